//! Tests of the built program, as its users run it. All traffic stays on loopback.

mod agent;
mod bmp;
mod cases;
mod commands;
mod docs;
mod files;
mod grpc;
mod http;
mod ingest;
mod interop;
mod sessions;
mod support;

//! Tests of the built program, as its users run it. All traffic stays on loopback.

mod bmp;
mod cases;
mod commands;
mod docs;
mod files;
mod grpc;
mod http;
mod interop;
mod sessions;
mod support;

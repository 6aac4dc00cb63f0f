//! tedd keeps a Traffic Engineering Database: each link's delay, loss and utilization, as the
//! network advertises them.
//!
//! This crate is mainly the `tedd` program. Its library offers the [`api`]: the types of the gRPC
//! service and a client for it.

pub mod api;
#[doc(hidden)]
pub mod cli;
mod collect;
mod config;
mod daemon;
mod demo;
#[doc(hidden)]
pub mod model;
mod serve;
mod ted;
#[doc(hidden)]
pub mod wire;

//! tedd keeps a Traffic Engineering Database: each link's delay, loss and utilization, as the
//! network advertises them.
//!
//! This crate is mainly the `tedd` program. Its library offers the [`api`]: the types of the gRPC
//! services and a client for them.

pub mod api;
#[doc(hidden)]
pub mod bench;
#[doc(hidden)]
pub mod cli;
mod collect;
mod config;
mod daemon;
mod demo;
mod formats;
#[doc(hidden)]
pub mod fuzz;
#[doc(hidden)]
pub mod model;
mod nats;
#[doc(hidden)]
pub mod path;
mod render;
mod serve;
mod store;
mod ted;
#[doc(hidden)]
pub mod wire;

//! An OSPF collector: adjacencies on one version 2 interface, and a database for either version.

mod adjacency;
mod circuit;
mod database;
mod flooding;
mod lans;
mod neighbors;
mod restarts;
#[cfg(test)]
mod tests;

pub use circuit::Circuit;
pub use database::Database;

use crate::wire::ospf::Sender;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub sender: Sender,
    /// In seconds.
    pub hello_interval: u16,
    pub dead_interval: u32,
}

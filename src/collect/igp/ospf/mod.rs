//! An OSPF collector: adjacencies on one version 2 interface, and an LSDB for either version.

mod adjacency;
mod circuit;
mod flooding;
mod graceful_restart;
mod lsdb;
mod neighbors;
mod passive_links;
mod pseudonodes;
#[cfg(test)]
mod tests;

pub(super) use circuit::Circuit;
pub use lsdb::Lsdb;

use crate::wire::ospf::Sender;

/// An LSA's flooding scope: its area, or `None` for the whole AS.
type Area = Option<std::net::Ipv4Addr>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub sender: Sender,
    /// Both intervals are in seconds.
    pub hello_interval: u16,
    pub dead_interval: u32,
}

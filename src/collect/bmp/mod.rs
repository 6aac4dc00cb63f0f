//! A BMP station that collects the BGP-LS routes of the routers that it monitors.

mod listener;
mod registry;
mod station;

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    time::Duration,
};

use ipnet::IpNet;
pub use listener::Listener;
pub use registry::SourceRegistry;
pub use station::Station;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub listen: SocketAddr,
    pub policy: Policy,
    pub stale_time: Duration,
    pub end_of_rib_wait: Duration,
    pub max_objects: u32,
}

/// The settings that a reload applies.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    /// The routers that may connect.
    pub allow: Vec<IpNet>,
    /// The AS of nodes that name none, in place of a guess.
    pub default_asn: Option<u32>,
    /// tedd's router id if it has consumers, by which its own routes are known.
    pub producer_id: Option<Ipv4Addr>,
}

impl Policy {
    fn allows(&self, address: IpAddr) -> bool {
        self.allow.iter().any(|range| range.contains(&address))
    }
}

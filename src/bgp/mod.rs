//! A BGP speaker that receives BGP-LS and never advertises a route.

mod capabilities;
mod default_asn;
mod inbound;
mod listener;
#[allow(dead_code, unused_imports)]
pub mod outbound;
mod peer;
mod retry;
mod session;
mod socket;
mod speaker;
mod task;
#[cfg(test)]
mod tests;

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    time::Duration,
};

pub(super) use default_asn::{AsnMemory, DefaultAsn, MonitoredTable};
pub(super) use inbound::{Inbound, PathIds};
use ipnet::IpNet;
#[cfg(any(test, feature = "fuzz"))]
pub use peer::Peer;
pub use speaker::{ReloadRequest, Speaker};

use crate::{ted::DEFAULT_END_OF_RIB_WAIT, util::tcp::Password};

pub const PORT: u16 = 179;
pub const DEFAULT_STALE_TIME: Duration = Duration::from_secs(120);
/// About ten times the largest networks that BGP-LS carries today.
pub const DEFAULT_MAX_OBJECTS: u32 = 2_000_000;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub listen: Vec<SocketAddr>,
    pub peers: Vec<PeerSettings>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerSettings {
    /// One address, or for passive peers a range of them.
    pub address: IpNet,
    pub port: u16,
    pub asn: u32,
    /// The AS of nodes that name none, if it is not the peer's.
    pub default_asn: Option<u32>,
    pub passive: bool,
    pub local_asn: u32,
    pub router_id: Ipv4Addr,
    pub local_address: Option<IpAddr>,
    /// The hold time that tedd proposes, in seconds.
    pub hold_time: u16,
    /// The longest delay between attempts to connect.
    pub connect_retry: Duration,
    pub stale_time: Duration,
    pub end_of_rib_wait: Duration,
    pub max_objects: u32,
    pub password: Option<Password>,
    /// The most hops that the peer may be away (RFC 5082).
    pub ttl_security: Option<u8>,
}

impl PeerSettings {
    /// An internal peer that tedd connects to, with every default.
    pub fn new(address: IpNet, asn: u32, router_id: Ipv4Addr) -> Self {
        Self {
            address,
            port: PORT,
            asn,
            default_asn: None,
            passive: false,
            local_asn: asn,
            router_id,
            local_address: None,
            hold_time: 90,
            connect_retry: Duration::from_secs(30),
            stale_time: DEFAULT_STALE_TIME,
            end_of_rib_wait: DEFAULT_END_OF_RIB_WAIT,
            max_objects: DEFAULT_MAX_OBJECTS,
            password: None,
            ttl_security: None,
        }
    }

    pub fn is_range(&self) -> bool {
        self.address.prefix_len() < self.address.max_prefix_len()
    }

    /// Whether a session that was set up under `other` may continue under these settings.
    fn keeps_session_of(&self, other: &Self) -> bool {
        let Self {
            address, passive, connect_retry, stale_time, end_of_rib_wait, max_objects, ..
        } = *self;
        *self
            == Self {
                address,
                passive,
                connect_retry,
                stale_time,
                end_of_rib_wait,
                max_objects,
                ..other.clone()
            }
    }

    /// The lowest TTL that the peer's packets may arrive with.
    fn min_ttl(&self) -> Option<u8> {
        self.ttl_security.map(|hops| u8::MAX - hops.saturating_sub(1))
    }
}

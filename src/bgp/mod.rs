//! A BGP speaker that receives BGP-LS from peers, and sends the TED to consumers. A peer never gets a
//! route.

mod capabilities;
mod default_asn;
mod feed;
mod inbound;
mod listener;
pub mod outbound;
mod own_routes;
mod peer;
mod registry;
mod retry;
mod send_queue;
mod session;
mod socket;
mod speaker;
mod stream;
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
pub(super) use own_routes::OwnRoute;
#[cfg(any(test, feature = "fuzz"))]
pub use peer::Peer;
pub use speaker::{ReloadRequest, Speaker};

use self::outbound::FeedSettings;
use crate::{ted::DEFAULT_END_OF_RIB_WAIT, util::tcp::Password};

pub const PORT: u16 = 179;
pub const DEFAULT_STALE_TIME: Duration = Duration::from_secs(120);
/// About ten times the largest networks that BGP-LS carries today.
pub const DEFAULT_MAX_OBJECTS: u32 = 2_000_000;
/// A network has a few PCEs. Each consumer that falls behind takes memory for its backlog.
pub const MAX_CONSUMERS: usize = 128;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub listen: Vec<SocketAddr>,
    pub peers: Vec<PeerSettings>,
    /// Each has a `feed`, and an address that no peer has.
    pub consumers: Vec<PeerSettings>,
}

impl Settings {
    /// The peers, and then the consumers.
    pub fn entries(&self) -> impl Iterator<Item = &PeerSettings> {
        self.peers.iter().chain(&self.consumers)
    }

    /// The router id under which tedd sends routes, if it has consumers.
    pub fn producer_id(&self) -> Option<Ipv4Addr> {
        self.consumers.first().map(|consumer| consumer.router_id)
    }
}

/// The settings of a peer or a consumer.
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
    /// How long the peer may read nothing, if not the default of RFC 9687. Zero means for ever.
    pub send_hold_time: Option<Duration>,
    /// The longest delay between attempts to connect.
    pub connect_retry: Duration,
    /// How long the routes of a lost session are kept: a peer's by tedd, or tedd's by a consumer.
    pub stale_time: Duration,
    pub end_of_rib_wait: Duration,
    pub max_objects: u32,
    pub password: Option<Password>,
    /// The most hops that the peer may be away (RFC 5082).
    pub ttl_security: Option<u8>,
    /// tedd has consumers, so the peer may send tedd's own routes back.
    pub may_echo: bool,
    /// What a consumer is sent. A peer has none.
    pub feed: Option<FeedSettings>,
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
            send_hold_time: None,
            connect_retry: Duration::from_secs(30),
            stale_time: DEFAULT_STALE_TIME,
            end_of_rib_wait: DEFAULT_END_OF_RIB_WAIT,
            max_objects: DEFAULT_MAX_OBJECTS,
            password: None,
            ttl_security: None,
            may_echo: false,
            feed: None,
        }
    }

    pub fn is_consumer(&self) -> bool {
        self.feed.is_some()
    }

    pub fn is_range(&self) -> bool {
        self.address.prefix_len() < self.address.max_prefix_len()
    }

    /// Whether a session that was set up under `other` may continue under these settings.
    fn keeps_session_of(&self, other: &Self) -> bool {
        *self
            == Self {
                address: self.address,
                passive: self.passive,
                send_hold_time: self.send_hold_time,
                connect_retry: self.connect_retry,
                stale_time: self.stale_time,
                end_of_rib_wait: self.end_of_rib_wait,
                max_objects: self.max_objects,
                may_echo: self.may_echo,
                feed: self.feed.clone(),
                ..other.clone()
            }
    }

    /// The lowest TTL that the peer's packets may arrive with.
    fn min_ttl(&self) -> Option<u8> {
        self.ttl_security.map(|hops| u8::MAX - hops.saturating_sub(1))
    }
}

//! What the operator can set, for all routers and for each.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use ipnet::IpNet;

use super::tls::Identity;
use crate::util::{tcp::Password, tls::Tls};

#[derive(Clone, Debug)]
pub struct Settings {
    pub listen: SocketAddr,
    /// Sorted with the longest prefix first.
    pub peers: Vec<Peer>,
    /// The certificate and key of the server, and the authorities of its routers.
    pub tls: Option<Tls>,
    pub limits: Limits,
    pub pacing: Pacing,
    /// The topology for end points that are IPv6 addresses.
    pub ipv6_topology: u16,
}

impl Settings {
    pub fn peer(&self, address: IpAddr) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.address.contains(&address))
    }

    /// The routers that are listed by their own address, not by a wider prefix.
    pub fn listed_routers(&self) -> impl Iterator<Item = IpAddr> {
        let prefixes = self.peers.iter().map(|peer| peer.address);
        prefixes.filter(|net| net.prefix_len() == net.max_prefix_len()).map(|net| net.addr())
    }

    pub fn keys(&self) -> Vec<(IpNet, &Password)> {
        self.peers.iter().filter_map(|peer| Some((peer.address, peer.password.as_ref()?))).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub address: IpNet,
    /// In seconds.
    pub keepalive: u8,
    pub password: Option<Password>,
    /// If this is set, the router must use TLS.
    pub identity: Option<Identity>,
    /// Whether tedd may change and create its LSPs.
    pub is_active: bool,
    /// Features that the router is told are unsupported.
    pub disabled: Vec<Feature>,
    /// Features that the router is told are not allowed.
    pub denied: Vec<Feature>,
}

impl Peer {
    pub fn new(address: IpNet) -> Self {
        Self {
            address,
            keepalive: 30,
            password: None,
            identity: None,
            is_active: true,
            disabled: Vec::new(),
            denied: Vec::new(),
        }
    }

    pub fn offers(&self, feature: Feature) -> bool {
        !self.disabled.contains(&feature) && !self.denied.contains(&feature)
    }
}

/// A feature that the operator can disable or deny (RFC 8233 section 9.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Feature {
    Delay,
    DelayVariation,
    Loss,
    Lbu,
    Lrbu,
    Mplp,
    Mup,
    Mrup,
    P2mp,
}

/// A request or an LSP counts once for every [`Limits::UNIT`] bytes of its objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub sessions: usize,
    /// The unanswered requests and the LSPs of one session.
    pub requests: usize,
    pub lsps: usize,
    pub total_lsps: usize,
}

impl Limits {
    /// A report with 20 hops, both explicit and recorded with labels, takes 600 bytes.
    pub const UNIT: usize = 1024;
}

impl Default for Limits {
    fn default() -> Self {
        Self { sessions: 2048, requests: 1024, lsps: 32_768, total_lsps: 262_144 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pacing {
    /// How much better a path must be for a healthy LSP to move.
    pub margin_percent: f64,
    /// The least time between two updates of one LSP.
    pub min_interval: Duration,
    /// How long a link's metrics take to show the LSPs that were moved onto it.
    pub settle_time: Duration,
    pub updates_per_second: usize,
}

impl Default for Pacing {
    fn default() -> Self {
        Self {
            margin_percent: 10.0,
            min_interval: Duration::from_secs(10),
            // Twice the measurement interval that RFC 7471 section 7 gives as the default.
            settle_time: Duration::from_secs(60),
            updates_per_second: 20,
        }
    }
}

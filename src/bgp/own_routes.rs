//! Recognises the routes that tedd has sent to a consumer when they come back. Taken in, they would
//! keep a link alive that the routers have withdrawn.

use std::net::Ipv4Addr;

use super::PeerSettings;
use crate::wire::bgp::{AsnWidth, Open, Update};

/// What shows that a route is tedd's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OwnRoute {
    #[error("it has the Route Origin community with tedd's router id")]
    Community,
    #[error("its ORIGINATOR_ID is tedd's router id")]
    Originator,
    #[error("its AS_PATH has tedd's AS number")]
    AsLoop,
    #[error("the monitored peer has tedd's router id")]
    MonitoredPeer,
}

impl OwnRoute {
    /// Examines an UPDATE from a peer that sent `open`.
    pub fn from_peer(update: &Update<'_>, peer: &PeerSettings, open: &Open) -> Option<Self> {
        if !peer.may_echo {
            return None;
        }
        // If an external peer has removed the community, only the AS loop shows (RFC 4271 section
        // 9.1.2). A route with the community of another daemon in this AS is no loop.
        let width = if open.four_byte_as { AsnWidth::Four } else { AsnWidth::Two };
        let is_loop =
            update.has_crossed(peer.local_asn, width) && update.route_origins().next().is_none();
        Self::by_router_id(update, peer.router_id).or(is_loop.then_some(Self::AsLoop))
    }

    /// Examines an UPDATE that a router reports over BMP from its peer with `peer_id`. That router may
    /// be in any AS, so tedd's AS in the path proves nothing.
    pub fn from_monitored(
        update: &Update<'_>,
        peer_id: Ipv4Addr,
        own_id: Ipv4Addr,
    ) -> Option<Self> {
        (peer_id == own_id).then_some(Self::MonitoredPeer).or(Self::by_router_id(update, own_id))
    }

    /// Looks for the marks that name tedd: its community, or a reflector's (RFC 4456 section 8).
    fn by_router_id(update: &Update<'_>, router_id: Ipv4Addr) -> Option<Self> {
        if update.route_origins().any(|origin| origin == router_id) {
            return Some(Self::Community);
        }
        (update.originator_id == Some(&router_id.octets()[..])).then_some(Self::Originator)
    }
}

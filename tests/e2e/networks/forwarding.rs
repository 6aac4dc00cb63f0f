//! A model of MPLS forwarding: each router's label table, and a packet's way through them.

use std::collections::BTreeMap;

use super::{
    network::*,
    routing::{Route, Routing},
};

/// A packet that has taken this many hops is in a loop.
const TIME_TO_LIVE: usize = 64;

enum Entry {
    Adjacency(Hop),
    Prefix(Route),
    /// Two prefixes have the label, and the router's choice is its own (RFC 8660 section 2.5).
    Collision,
}

/// Why a packet does not take one certain path.
#[derive(Debug, PartialEq, Eq)]
pub enum ForwardingError {
    UnknownLabel { router: usize, label: u32 },
    Collision { router: usize, label: u32 },
    Ecmp { router: usize, label: u32 },
    Loop,
}

pub struct Forwarding<'a> {
    network: &'a Network,
    /// By router and incoming label.
    entries: BTreeMap<(usize, u32), Entry>,
}

impl<'a> Forwarding<'a> {
    pub fn new(network: &'a Network) -> Self {
        let mut entries = BTreeMap::new();
        for link in &network.links {
            for sid in &link.sids {
                let from = link.near.unwrap().router;
                let hop = Hop { from, to: sid.neighbor, circuit: link.circuit };
                entries.insert((from, sid.label), Entry::Adjacency(hop));
            }
        }
        for route in Routing::new(network).routes {
            let label = network.igps[route.igp].speakers[&route.router].label(route.sid_index);
            let key = (route.router, label);
            match entries.get(&key) {
                None => drop(entries.insert(key, Entry::Prefix(route))),
                // The earlier IGP has the lower administrative distance.
                Some(Entry::Prefix(earlier)) if earlier.address == route.address => {}
                Some(_) => drop(entries.insert(key, Entry::Collision)),
            }
        }
        Self { network, entries }
    }

    /// The hops of a packet to which `router` gives these labels, the top one first.
    pub fn send(&self, mut router: usize, labels: &[u32]) -> Result<Vec<Hop>, ForwardingError> {
        let mut stack = Vec::from_iter(labels.iter().rev().copied());
        let mut hops = Vec::new();
        while let Some(label) = stack.pop() {
            let hop = match self.entries.get(&(router, label)) {
                None => return Err(ForwardingError::UnknownLabel { router, label }),
                Some(Entry::Collision) => return Err(ForwardingError::Collision { router, label }),
                Some(Entry::Adjacency(hop)) => *hop,
                Some(Entry::Prefix(route)) if route.next_hops.len() > 1 => {
                    return Err(ForwardingError::Ecmp { router, label });
                }
                Some(Entry::Prefix(route)) => {
                    let Some(&hop) = route.next_hops.first() else { continue };
                    stack.extend(self.outgoing_label(route, hop.to));
                    hop
                }
            };
            hops.push(hop);
            router = hop.to;
            if hops.len() == TIME_TO_LIVE {
                return Err(ForwardingError::Loop);
            }
        }
        Ok(hops)
    }

    pub fn has_collision(&self) -> bool {
        self.entries.values().any(|entry| matches!(entry, Entry::Collision))
    }

    /// The label from the next router's SRGB; `None` at the penultimate hop.
    fn outgoing_label(&self, route: &Route, next: usize) -> Option<u32> {
        let is_owner = self.network.loopbacks(route.igp, next).contains(&route.address);
        (!is_owner).then(|| self.network.igps[route.igp].speakers[&next].label(route.sid_index))
    }
}

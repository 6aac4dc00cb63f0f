//! A path from router to router, and the names that signalling has for each hop.

use std::net::{IpAddr, Ipv4Addr};

use super::{
    Graph,
    shape::{Edge, Vertex},
    trace::ways_between,
};
use crate::{
    model::{Ends, Hop, IgpId},
    ted::View,
};

/// The way from one router to the next: a link, or those into a LAN and out of it.
#[derive(Clone, Copy)]
pub struct Crossing<'a> {
    graph: &'a Graph,
    pub edges: &'a [Edge],
}

pub fn crossings<'a>(graph: &'a Graph, path: &'a [Edge]) -> impl Iterator<Item = Crossing<'a>> {
    path.chunk_by(|_, &next| graph.is_free(next)).map(move |edges| Crossing { graph, edges })
}

/// Whether two paths take the same wires, in whichever levels, areas and protocols.
pub fn is_same_way(graph: &Graph, one: &[Edge], other: &[Edge]) -> bool {
    crossings(graph, one).count() == crossings(graph, other).count()
        && crossings(graph, one).zip(crossings(graph, other)).all(|(a, b)| a.is_same(b))
}

impl<'a> Crossing<'a> {
    pub(super) fn new(graph: &'a Graph, edges: &'a [Edge]) -> Self {
        Self { graph, edges }
    }

    pub fn is_same(self, other: Crossing<'_>) -> bool {
        self.head() == other.head() && self.graph.is_copy(self.first(), other.first())
    }

    /// The receiving interface, or else the receiving router if no other way leads there.
    pub fn strict_hop(self, wants_ipv6: bool) -> Option<Hop> {
        let is_only = || {
            let all = ways_between(self.graph, self.tail(), self.head());
            all.iter().all(|way| self.is_same(Crossing::new(self.graph, way)))
        };
        self.interface(wants_ipv6).or_else(|| self.router(wants_ipv6).filter(|_| is_only()))
    }

    /// The one that has the values.
    pub fn first(self) -> Edge {
        self.edges[0]
    }

    pub fn last(self) -> Edge {
        self.edges[self.edges.len() - 1]
    }

    pub fn tail(self) -> Vertex {
        self.graph.shape.tails[self.first() as usize]
    }

    pub fn head(self) -> Vertex {
        self.graph.shape.heads[self.last() as usize]
    }

    pub fn local_addresses(self) -> &'a [IpAddr] {
        &self.graph.link(self.first()).ends.local_addresses
    }

    pub fn remote_addresses(self) -> impl Iterator<Item = IpAddr> {
        let advertised = self.direct().into_iter().flat_map(|ends| &ends.remote_addresses);
        advertised.chain(self.back().into_iter().flat_map(|ends| &ends.local_addresses)).copied()
    }

    /// The receiving interface, by an address of the wanted family if it has one.
    pub fn interface(self, wants_ipv6: bool) -> Option<Hop> {
        let address = self.remote_addresses().min_by_key(|address| address.is_ipv6() != wants_ipv6);
        address.map(|address| Hop::Prefix(address.into())).or_else(|| {
            // A far end that is not known is advertised as 0 (RFC 4202 section 2.1).
            let advertised = self.direct().and_then(|ends| ends.remote_id).filter(|&id| id != 0);
            let router = self.router_ids().find_map(|id| match id {
                IpAddr::V4(id) => Some::<Ipv4Addr>(id),
                IpAddr::V6(_) => None,
            });
            Some(Hop::Unnumbered(router?, advertised.or(self.back()?.local_id)?))
        })
    }

    /// The receiving router. Unlike its interface, it does not tell parallel links apart.
    pub fn router(self, wants_ipv6: bool) -> Option<Hop> {
        let id = self.router_ids().min_by_key(|id| id.is_ipv6() != wants_ipv6);
        id.map(|id| Hop::Prefix(id.into()))
    }

    fn router_ids(self) -> impl Iterator<Item = IpAddr> {
        let key = self.graph.entry(self.last()).key.remote;
        let node = self.graph.snapshot.nodes.get(&key).map(|node| node.value(View::Announced));
        let own: Vec<IpAddr> = node.into_iter().flat_map(|node| node.router_ids(&key)).collect();
        own.into_iter().chain(IgpId::address(key.igp_id)).filter(|id| !id.is_unspecified())
    }

    /// What a link to a LAN says of its far end is arbitrary.
    fn direct(self) -> Option<&'a Ends> {
        (self.edges.len() == 1).then(|| &self.graph.link(self.first()).ends)
    }

    /// The receiving router's own link, if it is certain which that is.
    fn back(self) -> Option<&'a Ends> {
        let node = self.graph.entry(self.last()).key.remote;
        let mut backs =
            self.graph.backs(self.last()).filter(|&back| self.graph.entry(back).key.local == node);
        let back = backs.next().filter(|_| self.edges.len() > 1 || backs.next().is_none())?;
        Some(&self.graph.link(back).ends)
    }
}

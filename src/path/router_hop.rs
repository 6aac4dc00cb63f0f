//! A path as hops from router to router, and the ERO subobject that names each hop.

use std::net::IpAddr;

use super::{Edge, Graph, Vertex, abstract_node::router_at};
use crate::{
    model::{Hop, LinkEnds},
    ted::View,
};

/// One hop from a router to the next: a direct link, or the edges into a LAN and out of it.
#[derive(Clone, Copy)]
pub struct RouterHop<'a> {
    graph: &'a Graph,
    pub edges: &'a [Edge],
}

pub fn router_hops<'a>(graph: &'a Graph, path: &'a [Edge]) -> impl Iterator<Item = RouterHop<'a>> {
    path.chunk_by(|_, &next| graph.leaves_pseudonode(next))
        .map(move |edges| RouterHop { graph, edges })
}

/// Whether two paths take the same physical links, in whichever levels, areas and protocols.
pub fn is_same_path(graph: &Graph, one: &[Edge], other: &[Edge]) -> bool {
    router_hops(graph, one).count() == router_hops(graph, other).count()
        && router_hops(graph, one).zip(router_hops(graph, other)).all(|(a, b)| a.is_same(b))
}

impl<'a> RouterHop<'a> {
    pub(super) fn new(graph: &'a Graph, edges: &'a [Edge]) -> Self {
        Self { graph, edges }
    }

    pub fn is_same(self, other: RouterHop<'_>) -> bool {
        self.head() == other.head()
            && self.graph.is_same_link(self.first_edge(), other.first_edge())
    }

    pub(super) fn has_same_link(self, edges: &[Edge]) -> bool {
        self.is_same(RouterHop::new(self.graph, edges))
    }

    /// Names the hop by its remote interface, or else by its remote router if no parallel link exists.
    pub fn strict_hop(self, wants_ipv6: bool) -> Option<Hop> {
        let parallels = || self.graph.topology.hops_between(self.tail(), self.head());
        let is_sole = |_: &Hop| parallels().iter().all(|edges| self.has_same_link(edges));
        self.remote_interface(wants_ipv6).or_else(|| self.remote_router(wants_ipv6).filter(is_sole))
    }

    /// The edge that leaves the router, and has the link's attributes.
    pub fn first_edge(self) -> Edge {
        self.edges[0]
    }

    pub fn last_edge(self) -> Edge {
        self.edges[self.edges.len() - 1]
    }

    pub fn tail(self) -> Vertex {
        self.graph.tail(self.first_edge())
    }

    pub fn head(self) -> Vertex {
        self.graph.head(self.last_edge())
    }

    pub fn local_addresses(self) -> &'a [IpAddr] {
        &self.graph.link(self.first_edge()).ends.local_addresses
    }

    pub fn remote_addresses(self) -> impl Iterator<Item = IpAddr> {
        let advertised = self.direct_ends().into_iter().flat_map(|ends| &ends.remote_addresses);
        let reverse = self.reverse_ends().into_iter().flat_map(|ends| &ends.local_addresses);
        advertised.chain(reverse).copied()
    }

    /// Names the remote interface, by an address of the wanted family if it has one.
    pub fn remote_interface(self, wants_ipv6: bool) -> Option<Hop> {
        let address = self.remote_addresses().min_by_key(|address| address.is_ipv6() != wants_ipv6);
        address.map(|address| Hop::Prefix(address.into())).or_else(|| {
            // An unknown remote link id is advertised as 0 (RFC 4202 section 2.1).
            let advertised =
                self.direct_ends().and_then(|ends| ends.remote_id).filter(|&id| id != 0);
            let router = self.remote_ids().find_map(|id| match id {
                IpAddr::V4(id) => Some(id),
                IpAddr::V6(_) => None,
            });
            Some(Hop::Unnumbered(router?, advertised.or(self.reverse_ends()?.local_id)?))
        })
    }

    /// Names the remote router. Unlike its interface, that does not tell parallel links apart.
    pub fn remote_router(self, wants_ipv6: bool) -> Option<Hop> {
        let id = self.remote_ids().min_by_key(|id| id.is_ipv6() != wants_ipv6);
        id.map(|id| Hop::Prefix(id.into()))
    }

    /// The remote router's ids in the link's IGP, without those that other routers have too.
    fn remote_ids(self) -> impl Iterator<Item = IpAddr> {
        let graph = self.graph;
        let key = graph.entry(self.last_edge()).key.remote;
        let node = graph.snapshot.nodes.get(&key).map(|node| node.value(View::Announced));
        let own: Vec<IpAddr> = node.into_iter().flat_map(|node| node.router_ids(&key)).collect();
        let is_own = move |&id: &IpAddr| {
            !graph.snapshot.routers().is_anycast(&key, id)
                || router_at(graph, id) == Some(self.head())
        };
        own.into_iter().chain(key.igp_id.address()).filter(|id| !id.is_unspecified()).filter(is_own)
    }

    /// The link's own descriptors, unless it leads to a LAN: then its remote end is arbitrary.
    fn direct_ends(self) -> Option<&'a LinkEnds> {
        (self.edges.len() == 1).then(|| &self.graph.link(self.first_edge()).ends)
    }

    /// The descriptors of the remote router's reverse link, if it is certain which link that is.
    fn reverse_ends(self) -> Option<&'a LinkEnds> {
        let node = self.graph.entry(self.last_edge()).key.remote;
        let candidates = self.graph.reverse_edges(self.last_edge());
        let mut reverses = candidates.filter(|&edge| self.graph.entry(edge).key.local == node);
        let edge = reverses.next().filter(|_| self.edges.len() > 1 || reverses.next().is_none())?;
        Some(&self.graph.link(edge).ends)
    }
}

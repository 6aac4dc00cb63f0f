//! Encodes a path as an SR-MPLS segment list, and decodes a list to its path (RFC 8402, RFC 8660).
//! The encoding is greedy: from the end back, each node SID covers as many hops as the IGP forwards
//! along the path without ECMP. A hop that none covers takes an adjacency SID.

use std::net::IpAddr;

use super::{
    Edge, Graph, RouterHop, TraceError, Vertex,
    igp::{IgpRouting, is_same_domain},
    router_at, router_hops,
    sids::{NodeSid, index_of, is_label, label_of, srgb},
    trace::{sole_link, trace},
};
use crate::{
    model::{AdjacencyKind, AdjacencySid, Hop, Msd, NodeKey, Sid},
    ted::View,
};

/// The address family flag of an adjacency SID (RFC 8667 section 2.2.1).
const ISIS_IPV6: u8 = 0x80;

/// The MSD type that limits how many labels a router can push (RFC 8491).
const BASE_MPLS_IMPOSITION: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    /// The label in the label space of the router at the segment's start.
    pub label: u32,
    /// The address of a node SID; `None` for an adjacency.
    pub node: Option<IpAddr>,
    pub edges: Vec<Edge>,
}

/// A segment as a router reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReportedSegment {
    Sid(Sid),
    Node(IpAddr),
    /// An adjacency, named by its remote end.
    Link(Hop),
}

pub struct SegmentCodec<'a> {
    graph: &'a Graph,
    igp: IgpRouting<'a>,
    pub is_ipv6: bool,
    /// Whether to prefer the protected SID where a link also has an unprotected one.
    pub wants_protection: bool,
}

impl<'a> SegmentCodec<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, igp: IgpRouting::new(graph), is_ipv6: false, wants_protection: false }
    }

    /// The segment list that forces the path. The error is an edge that no SID can force.
    pub fn encode(&mut self, path: &[Edge]) -> Result<Vec<Segment>, Edge> {
        let hops: Vec<RouterHop<'_>> = router_hops(self.graph, path).collect();
        let mut rest = &hops[..];
        let mut segments = Vec::new();
        while let Some(&last) = rest.last() {
            let mut best: Option<(usize, _, _)> = None;
            for sid in self.graph.sids().of_router(last.head()) {
                if sid.address.is_ipv6() == self.is_ipv6
                    && let Some((count, label)) = self.covered_hops(rest, sid)
                    && best.is_none_or(|(most, ..)| count > most)
                {
                    best = Some((count, label, Some(sid.address)));
                }
            }
            let (count, label, node) = best
                .or_else(|| Some((1, self.adjacency_label(last)?, None)))
                .ok_or(last.last_edge())?;
            let (earlier, covered) = rest.split_at(rest.len() - count);
            rest = earlier;
            let edges = covered.iter().flat_map(|hop| hop.edges).copied().collect();
            segments.push(Segment { label, node, edges });
        }
        segments.reverse();
        Ok(segments)
    }

    /// The edges that no SID could force, whatever the IGP does.
    pub fn edges_without_sid(&self) -> impl Iterator<Item = Edge> {
        let graph = self.graph;
        let lacks_srgb =
            |key: &NodeKey| !key.is_pseudonode() && srgb(&graph.snapshot, key).is_empty();
        let has_no_sid = move |edge| {
            let key = &graph.entry(edge).key;
            graph.link(edge).adjacency_sids().is_empty()
                && (lacks_srgb(&key.local) || lacks_srgb(&key.remote))
        };
        let from_routers = graph.edges().filter(move |&edge| !graph.leaves_pseudonode(edge));
        from_routers.filter(move |&edge| graph.copies(edge).all(has_no_sid))
    }

    /// The maximum SID depth of the path's first link or else its first router, if advertised.
    pub fn max_sid_depth(&self, path: &[Edge]) -> Option<u8> {
        let graph = self.graph;
        let first = *path.first()?;
        let links = graph.copies(first).filter_map(|copy| graph.link(copy).details.as_ref());
        let keys = graph.copies(first).map(|copy| &graph.entry(copy).key.local);
        let nodes = keys.filter_map(|key| graph.snapshot.nodes.get(key));
        let min_depth = |msds: &mut dyn Iterator<Item = &Msd>| {
            msds.filter(|msd| msd.kind == BASE_MPLS_IMPOSITION).map(|msd| msd.depth).min()
        };
        min_depth(&mut links.flat_map(|details| &details.msds))
            .or_else(|| min_depth(&mut nodes.flat_map(|node| &node.value(View::Announced).msds)))
    }

    /// The path that a segment list forces from `router`.
    pub fn decode(
        &mut self,
        mut router: Vertex,
        list: &[ReportedSegment],
    ) -> Result<Vec<Edge>, TraceError> {
        let graph = self.graph;
        let mut path = Vec::new();
        for (&segment, number) in list.iter().zip(1..) {
            let adjacency = match segment {
                ReportedSegment::Sid(Sid::Label(label)) => {
                    self.adjacency_edges(router, label, number)?
                }
                ReportedSegment::Link(hop) => {
                    Some(trace(graph, router, &[hop]).or(Err(TraceError::Unknown(number)))?)
                }
                _ => None,
            };
            let edges = match adjacency {
                Some(edges) => edges,
                None => self.igp_path(router, self.node_sid(router, segment, number)?, number)?,
            };
            router = edges.last().map_or(router, |&edge| graph.head(edge));
            path.extend(edges);
        }
        Ok(path)
    }

    /// How many of the last hops the SID forces, and its label at the first of them.
    fn covered_hops(&mut self, hops: &[RouterHop<'_>], sid: &NodeSid) -> Option<(usize, u32)> {
        let graph = self.graph;
        let label_at = |node| {
            let label = label_of(srgb(&graph.snapshot, node), sid.index)?;
            (!graph.sids().collides(&graph.snapshot, node, label, sid)).then_some(label)
        };
        label_at(&sid.node)?;
        let labels = hops.iter().rev().map_while(|&hop| {
            let edges = self.igp.next_hop(hop.tail(), sid)?;
            RouterHop::new(graph, &edges).is_same(hop).then_some(())?;
            label_at(&graph.entry(edges[0]).key.local)
        });
        (1..).zip(labels).last()
    }

    /// The label of the best adjacency SID that forces the hop.
    fn adjacency_label(&self, hop: RouterHop<'_>) -> Option<u32> {
        let graph = self.graph;
        let parallels = graph.topology.hops_between(hop.tail(), hop.head());
        let copies = parallels.iter().filter(|edges| RouterHop::new(graph, edges).is_same(hop));
        let candidates = copies.flat_map(|edges| {
            let node = graph.entry(edges[0]).key.local;
            adjacency_labels(graph, edges).filter_map(move |(label, sid)| {
                let is_isis = sid.kind == AdjacencyKind::Igp && node.protocol.is_isis();
                let is_other_family = is_isis && (sid.flags & ISIS_IPV6 != 0) != self.is_ipv6;
                let is_second_choice = sid.is_backup(node.protocol) != self.wants_protection;
                (!is_other_family).then_some((is_second_choice, node, label))
            })
        });
        // A label that is on two links forces neither.
        let is_unique = |label| matches!(self.adjacency_edges(hop.tail(), label, 0), Ok(Some(_)));
        candidates.filter(|&(.., label)| is_unique(label)).min().map(|(.., label)| label)
    }

    /// The hop that the router's adjacency SID forces; `None` if it has no such SID.
    fn adjacency_edges(
        &self,
        router: Vertex,
        label: u32,
        number: usize,
    ) -> Result<Option<Vec<Edge>>, TraceError> {
        let graph = self.graph;
        let has_label = |sid: &AdjacencySid| sid.sid == Sid::Label(label);
        let mut hops = Vec::new();
        for first in graph.topology.out_edges(router) {
            let next = graph.head(first);
            let is_labelled = graph.link(first).adjacency_sids().iter().any(has_label);
            match (is_labelled, graph.topology.is_lan(next)) {
                (true, true) => hops.extend(graph.topology.out_edges(next).map(|e| vec![first, e])),
                (true, false) => hops.push(vec![first]),
                (false, _) => {}
            }
        }
        hops.retain(|edges| adjacency_labels(graph, edges).any(|(own, _)| own == label));
        (!hops.is_empty()).then(|| sole_link(graph, &hops, number).map(Vec::from)).transpose()
    }

    /// The node SID that the segment means at `router`.
    fn node_sid(
        &self,
        router: Vertex,
        segment: ReportedSegment,
        number: usize,
    ) -> Result<NodeSid, TraceError> {
        let graph = self.graph;
        let sids = graph.sids();
        let mut nodes =
            Vec::from_iter(graph.topology.out_edges(router).map(|e| graph.entry(e).key.local));
        nodes.sort_unstable();
        nodes.dedup();
        let index = |node: &NodeKey| match segment {
            ReportedSegment::Sid(Sid::Label(label)) => index_of(srgb(&graph.snapshot, node), label),
            ReportedSegment::Sid(Sid::Index(index)) => Some(index),
            _ => None,
        };
        let found = nodes.iter().find_map(|node| {
            let candidates = match segment {
                ReportedSegment::Node(address) => sids.of_router(router_at(graph, address)?),
                _ => sids.with_index(index(node)?),
            };
            let sid = candidates.iter().find(|sid| is_same_domain(node, &sid.node))?;
            let is_ambiguous = matches!(segment, ReportedSegment::Sid(Sid::Label(label)) if sids.collides(&graph.snapshot, node, label, sid));
            (!is_ambiguous).then_some(*sid)
        });
        found.ok_or_else(|| {
            let is_other = nodes.iter().filter_map(index).any(|i| sids.is_of_other_algorithm(i));
            if is_other { TraceError::OtherAlgorithm(number) } else { TraceError::Unknown(number) }
        })
    }

    /// The IGP's one shortest path from `router` to the SID's router.
    fn igp_path(
        &mut self,
        mut router: Vertex,
        sid: NodeSid,
        number: usize,
    ) -> Result<Vec<Edge>, TraceError> {
        let graph = self.graph;
        if !self.igp.reaches(router, &sid.node) {
            return Err(TraceError::Unknown(number));
        }
        let mut path = Vec::new();
        while router != sid.router {
            // Metrics of 0 can make a forwarding loop.
            let is_looping = path.len() >= graph.topology.nodes.len();
            let edges = self.igp.next_hop(router, &sid).filter(|_| !is_looping);
            let edges = edges.ok_or(TraceError::Ecmp(number))?;
            let hop = RouterHop::new(graph, &edges);
            let parallels = graph.topology.hops_between(router, hop.head());
            let copies = parallels.iter().filter(|edges| RouterHop::new(graph, edges).is_same(hop));
            path.extend(sole_link(graph, copies, number)?);
            router = hop.head();
        }
        Ok(path)
    }
}

/// The labels and adjacency SIDs for exactly this hop, and not for a set of adjacencies.
fn adjacency_labels<'a>(
    graph: &'a Graph,
    hop: &[Edge],
) -> impl Iterator<Item = (u32, AdjacencySid)> + use<'a> {
    let key = graph.entry(hop[0]).key;
    let remote = graph.entry(hop[hop.len() - 1]).key.remote;
    graph.link(hop[0]).adjacency_sids().iter().filter_map(move |&sid| {
        let is_single = sid.is_for_one_link(key.local.protocol);
        // On a LAN, OSPF's SID without a neighbour is for the designated router.
        let designated = key.remote.igp_id.designated_router();
        let neighbor = sid.neighbor.or(designated.filter(|_| !key.local.protocol.is_isis()));
        let leads_there = neighbor.map_or(!key.remote.is_pseudonode(), |id| id == remote.igp_id);
        match sid.sid {
            Sid::Label(label) if is_single && leads_there && is_label(label) => Some((label, sid)),
            _ => None,
        }
    })
}

//! The MPLS labels that force a path (RFC 8402, RFC 8660), and the path that given labels force.

use std::net::IpAddr;

use super::{
    Astray, Crossing, Graph, crossings,
    igp::{Igp, is_same_domain},
    router_at,
    shape::{Edge, Vertex},
    sids::{NodeSid, index_of, is_label, label_of, srgb},
    trace::{only_way, trace, ways_between},
};
use crate::{
    model::{AdjacencyKind, AdjacencySid, Hop, Msd, NodeKey, Sid},
    ted::View,
};

/// The flags of an adjacency SID (RFC 8667 section 2.2.1, RFC 8665 section 6.1).
const ISIS_IPV6: u8 = 0x80;
const ISIS_SET: u8 = 0x08;
const OSPF_GROUP: u8 = 0x10;
/// The type of MSD that limits the labels which a router pushes (RFC 8491).
const BASE_IMPOSITION: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    /// As the router at its start knows it.
    pub label: u32,
    /// The address of a node SID; `None` for an adjacency.
    pub node: Option<IpAddr>,
    pub edges: Vec<Edge>,
}

/// A segment as a router reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    Sid(Sid),
    Node(IpAddr),
    /// By its far end.
    Link(Hop),
}

pub struct Segmenter<'a> {
    graph: &'a Graph,
    igp: Igp<'a>,
    pub is_ipv6: bool,
    /// Which to take where a link has both a protected SID and an unprotected one.
    pub wants_protection: bool,
}

impl<'a> Segmenter<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, igp: Igp::new(graph), is_ipv6: false, wants_protection: false }
    }

    /// From the end back, each segment covers as much as it can. The error is an edge that no SID forces.
    pub fn encode(&mut self, path: &[Edge]) -> Result<Vec<Segment>, Edge> {
        let hops: Vec<Crossing<'_>> = crossings(self.graph, path).collect();
        let (mut rest, mut segments) = (&hops[..], Vec::new());
        while let Some(&last) = rest.last() {
            let mut best: Option<(usize, _, _)> = None;
            for sid in self.graph.sids().of(last.head()) {
                let cover = (sid.address.is_ipv6() == self.is_ipv6).then(|| self.cover(rest, sid));
                if let Some((count, label)) = cover.flatten()
                    && best.is_none_or(|(most, ..)| count > most)
                {
                    best = Some((count, label, Some(sid.address)));
                }
            }
            let (count, label, node) =
                best.or_else(|| Some((1, self.adjacency(last)?, None))).ok_or(last.last())?;
            let covered;
            (rest, covered) = rest.split_at(rest.len() - count);
            let edges = covered.iter().flat_map(|hop| hop.edges).copied().collect();
            segments.push(Segment { label, node, edges });
        }
        segments.reverse();
        Ok(segments)
    }

    /// The edges that no SID could force, whatever the IGP does.
    pub fn hopeless(&self) -> impl Iterator<Item = Edge> {
        let graph = self.graph;
        graph.edges().filter(|&edge| !graph.is_free(edge)).filter(move |&edge| {
            graph.copies(edge).all(|copy| {
                let key = &graph.entry(copy).key;
                let lacks_srgb =
                    |node: &NodeKey| !node.is_pseudonode() && srgb(graph, node).is_empty();
                adjacency_sids(graph, copy).is_empty()
                    && (lacks_srgb(&key.local) || lacks_srgb(&key.remote))
            })
        })
    }

    /// How many labels the first router can push for the path, if it advertises that.
    pub fn depth(&self, path: &[Edge]) -> Option<u8> {
        let (graph, first) = (self.graph, *path.first()?);
        let links = graph.copies(first).filter_map(|copy| graph.link(copy).details.as_ref());
        let nodes = graph
            .copies(first)
            .filter_map(|copy| graph.snapshot.nodes.get(&graph.entry(copy).key.local));
        let least = |all: &mut dyn Iterator<Item = &Msd>| {
            all.filter(|msd| msd.kind == BASE_IMPOSITION).map(|msd| msd.depth).min()
        };
        least(&mut links.flat_map(|details| &details.msds))
            .or_else(|| least(&mut nodes.flat_map(|node| &node.value(View::Announced).msds)))
    }

    pub fn follow(&mut self, mut router: Vertex, all: &[Instruction]) -> Result<Vec<Edge>, Astray> {
        let (graph, mut path) = (self.graph, Vec::new());
        for (&instruction, step) in all.iter().zip(1..) {
            let neighbor = match instruction {
                Instruction::Sid(Sid::Label(label)) => self.neighbor(router, label, step)?,
                Instruction::Link(hop) => {
                    Some(trace(graph, router, &[hop]).or(Err(Astray::Unknown(step)))?)
                }
                _ => None,
            };
            let edges = match neighbor {
                Some(way) => way,
                None => {
                    let sid = self.node_sid(router, instruction, step)?;
                    self.shortest(router, &sid, step)?
                }
            };
            router = edges.last().map_or(router, |&edge| graph.shape.heads[edge as usize]);
            path.extend(edges);
        }
        Ok(path)
    }

    /// How many of the last hops the SID forces, and its label at the first of them.
    fn cover(&mut self, hops: &[Crossing<'_>], sid: &NodeSid) -> Option<(usize, u32)> {
        let (graph, mut found) = (self.graph, None);
        label_of(srgb(graph, &sid.node), sid.index)?;
        for (&hop, count) in hops.iter().rev().zip(1..) {
            let way = self.igp.next(hop.tail(), &sid.node);
            let way = way.filter(|way| Crossing::new(graph, way).is_same(hop));
            let own = way.map(|way| srgb(graph, &graph.entry(way[0]).key.local));
            let Some(label) = own.and_then(|own| label_of(own, sid.index)) else { break };
            found = Some((count, label));
        }
        found
    }

    fn adjacency(&self, hop: Crossing<'_>) -> Option<u32> {
        let graph = self.graph;
        let ways = ways_between(graph, hop.tail(), hop.head());
        let copies = ways.iter().filter(|way| Crossing::new(graph, way).is_same(hop));
        let offers = copies.flat_map(|way| {
            let node = graph.entry(way[0]).key.local;
            labels(graph, way).filter_map(move |(label, sid)| {
                let is_isis = sid.kind == AdjacencyKind::Igp && node.protocol.is_isis();
                let is_foreign = is_isis && (sid.flags & ISIS_IPV6 != 0) != self.is_ipv6;
                let is_unwanted = sid.backup(node.protocol) != self.wants_protection;
                (!is_foreign).then_some((is_unwanted, node, label))
            })
        });
        // A label that is on two links stands for either.
        let is_its_own = |label| self.neighbor(hop.tail(), label, 0).is_ok_and(|way| way.is_some());
        offers.filter(|&(.., label)| is_its_own(label)).min().map(|(.., label)| label)
    }

    /// `None` if the label is no adjacency SID of the router.
    fn neighbor(
        &self,
        router: Vertex,
        label: u32,
        step: usize,
    ) -> Result<Option<Vec<Edge>>, Astray> {
        let (graph, shape) = (self.graph, &self.graph.shape);
        let has_it = |&edge: &Edge| {
            adjacency_sids(graph, edge).iter().any(|sid| sid.sid == Sid::Label(label))
        };
        let mut ways = Vec::new();
        for first in shape.out_of(router).filter(has_it) {
            match shape.heads[first as usize] {
                lan if shape.is_lan(lan) => {
                    ways.extend(shape.out_of(lan).map(|last| vec![first, last]))
                }
                _ => ways.push(vec![first]),
            }
        }
        ways.retain(|way| labels(graph, way).any(|(own, _)| own == label));
        (!ways.is_empty()).then(|| only_way(graph, &ways, step).map(Vec::from)).transpose()
    }

    fn node_sid(
        &self,
        router: Vertex,
        instruction: Instruction,
        step: usize,
    ) -> Result<NodeSid, Astray> {
        let (graph, sids) = (self.graph, self.graph.sids());
        let mut nodes: Vec<NodeKey> =
            graph.shape.out_of(router).map(|edge| graph.entry(edge).key.local).collect();
        nodes.sort_unstable();
        nodes.dedup();
        let index = |node: &NodeKey| match instruction {
            Instruction::Sid(Sid::Label(label)) => index_of(srgb(graph, node), label),
            Instruction::Sid(Sid::Index(index)) => Some(index),
            _ => None,
        };
        let found = nodes.iter().find_map(|node| {
            let all = match instruction {
                Instruction::Node(address) => sids.of(router_at(graph, address)?),
                _ => sids.with_index(index(node)?),
            };
            all.iter().find(|sid| is_same_domain(node, &sid.node)).copied()
        });
        let is_foreign = || nodes.iter().filter_map(index).any(|index| sids.is_foreign(index));
        found
            .ok_or_else(|| if is_foreign() { Astray::Foreign(step) } else { Astray::Unknown(step) })
    }

    fn shortest(
        &mut self,
        mut router: Vertex,
        sid: &NodeSid,
        step: usize,
    ) -> Result<Vec<Edge>, Astray> {
        let (graph, mut path) = (self.graph, Vec::new());
        if !self.igp.reaches(router, &sid.node) {
            return Err(Astray::Unknown(step));
        }
        while router != sid.router {
            // Metrics of 0 can lead in a circle.
            let way =
                self.igp.next(router, &sid.node).filter(|_| path.len() < graph.shape.nodes.len());
            let way = way.ok_or(Astray::Spread(step))?;
            let hop = Crossing::new(graph, &way);
            let all = ways_between(graph, router, hop.head());
            path.extend(only_way(
                graph,
                all.iter().filter(|way| Crossing::new(graph, way).is_same(hop)),
                step,
            )?);
            router = hop.head();
        }
        Ok(path)
    }
}

fn adjacency_sids(graph: &Graph, edge: Edge) -> &[AdjacencySid] {
    graph.link(edge).details.as_ref().map_or(&[], |details| &details.adjacency_sids)
}

/// The adjacency SIDs that are for this way and no set of them.
fn labels<'a>(
    graph: &'a Graph,
    way: &[Edge],
) -> impl Iterator<Item = (u32, AdjacencySid)> + use<'a> {
    let (key, far) = (graph.entry(way[0]).key, graph.entry(way[way.len() - 1]).key.remote);
    adjacency_sids(graph, way[0]).iter().filter_map(move |&sid| {
        let is_single = match sid.kind {
            AdjacencyKind::Igp if key.local.protocol.is_isis() => sid.flags & ISIS_SET == 0,
            AdjacencyKind::Igp => sid.flags & OSPF_GROUP == 0,
            kind => kind != AdjacencyKind::PeerSet,
        };
        // On a LAN, OSPF's SID without a neighbour is for the designated router.
        let neighbor = sid.neighbor.or(key
            .remote
            .igp_id
            .designated_router()
            .filter(|_| !key.local.protocol.is_isis()));
        let leads_there = neighbor.map_or(!key.remote.is_pseudonode(), |id| id == far.igp_id);
        match sid.sid {
            Sid::Label(label) if is_single && leads_there && is_label(label) => Some((label, sid)),
            _ => None,
        }
    })
}

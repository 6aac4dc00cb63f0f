//! Which routers and LANs there are, and which links join them. Values are no part of it.

use std::{hash::BuildHasher, net::IpAddr, sync::Arc};

use foldhash::{HashMap, quality::FixedState};

use super::arcs::Arcs;
use crate::{
    model::{IgpId, Link, LinkKey, LocalEnd, NodeKey},
    ted::{Entry, Snapshot, View},
};

/// A router with all its nodes, or a pseudonode.
pub type Vertex = u32;
/// A link.
pub type Edge = u32;

#[derive(Default)]
pub struct Shape {
    /// A node of each vertex.
    pub nodes: Vec<NodeKey>,
    pub(super) is_overloaded: Vec<bool>,
    /// Whether it has advertised anything.
    pub(super) is_heard: Vec<bool>,
    pub tails: Vec<Vertex>,
    /// Edges are in the order of their heads, and then of their tails.
    pub heads: Vec<Vertex>,
    /// A number drawn from each link's id. Their sum decides between paths that are equal in all
    /// else, whatever the order of the search and whatever changes elsewhere.
    pub(super) lots: Vec<u32>,
    /// Forward and backward.
    pub(super) arcs: [Arcs; 2],
    /// Rings of edges that may be one physical link.
    next_copy: Vec<Edge>,
    by_key: HashMap<NodeKey, Vertex>,
    /// With each vertex, the AS and instance in which it has that id.
    by_id: HashMap<IgpId, Vec<(u32, u64, Vertex)>>,
}

impl Shape {
    /// Also gives each edge's link.
    pub fn new(snapshot: &Snapshot, topology: u16) -> (Self, Vec<Arc<Entry<Link>>>) {
        let mut shape = Self::default();
        for entry in snapshot.nodes.iter() {
            let (key, node) = (entry.key, entry.value(View::Announced));
            let siblings = snapshot.routers().siblings(&key).filter(|_| !key.is_pseudonode());
            let first = siblings.map_or(key, |all| all[0]);
            let vertex = shape.by_key.get(&first).copied().unwrap_or_else(|| shape.add(first));
            shape.by_key.insert(key, vertex);
            shape.is_heard[vertex as usize] = true;
            if !key.is_pseudonode() {
                let ids = node.router_ids(&key).filter(|id| !id.is_unspecified()).map(IgpId::from);
                ids.chain([key.igp_id])
                    .for_each(|id| shape.name(NodeKey { igp_id: id, ..key }, vertex));
                shape.is_overloaded[vertex as usize] |= node.is_overloaded_in(topology);
            }
        }
        let links = snapshot.links.iter().filter(|entry| entry.key.topology == topology);
        let mut edges: Vec<_> =
            links.map(|entry| (0, shape.place(entry.key.local, false), entry)).collect();
        for (head, tail, entry) in &mut edges {
            shape.is_heard[*tail as usize] = true;
            *head = shape.place(entry.key.remote, entry.key.local.asn != entry.key.remote.asn);
        }
        edges.sort_unstable_by_key(|&(head, tail, _)| (head, tail));
        (shape.heads, shape.tails) = edges.iter().map(|&(head, tail, _)| (head, tail)).unzip();
        shape.lots = edges.iter().map(|(.., entry)| lot(&entry.key)).collect();
        let arcs: Vec<_> =
            edges.iter().zip(0..).map(|(&(head, tail, _), edge)| (tail, head, edge)).collect();
        shape.arcs = Arcs::both(shape.nodes.len(), &arcs);
        let links: Vec<_> = edges.into_iter().map(|(.., entry)| Arc::clone(entry)).collect();
        shape.next_copy = shape.rings(&links);
        (shape, links)
    }

    pub fn vertex(&self, key: &NodeKey) -> Option<Vertex> {
        self.by_key.get(key).copied()
    }

    /// In any AS.
    pub fn with_id(&self, id: IgpId) -> impl Iterator<Item = Vertex> {
        self.by_id.get(&id).into_iter().flatten().map(|&(.., vertex)| vertex)
    }

    pub fn router_ids(&self) -> impl Iterator<Item = (IpAddr, Vertex)> {
        let ids = self.by_id.keys().filter_map(|id| id.address().zip(Some(*id)));
        ids.flat_map(|(address, id)| self.with_id(id).map(move |vertex| (address, vertex)))
    }

    pub fn is_lan(&self, vertex: Vertex) -> bool {
        self.nodes[vertex as usize].is_pseudonode()
    }

    pub fn entering(&self, vertex: Vertex) -> impl Iterator<Item = Edge> {
        self.arcs[1].of(vertex).iter().map(|&(_, edge)| edge)
    }

    pub fn out_of(&self, vertex: Vertex) -> impl Iterator<Item = Edge> {
        self.arcs[0].of(vertex).iter().map(|&(_, edge)| edge)
    }

    pub fn between(&self, tail: Vertex, head: Vertex) -> impl Iterator<Item = Edge> {
        let arcs = self.arcs[1].of(head);
        let parallels = arcs[arcs.partition_point(|&(other, _)| other < tail)..].iter();
        parallels.take_while(move |&&(other, _)| other == tail).map(|&(_, edge)| edge)
    }

    /// The edge, and the others in its ring.
    pub fn ring(&self, edge: Edge) -> impl Iterator<Item = Edge> {
        let next =
            move |&other: &Edge| Some(self.next_copy[other as usize]).filter(|&next| next != edge);
        std::iter::successors(Some(edge), next)
    }

    /// The vertex of a link's node, which may not have been advertised. A link into another AS names
    /// the router there by a router id, and cannot know its instance.
    fn place(&mut self, key: NodeKey, is_abroad: bool) -> Vertex {
        if let Some(vertex) = self.vertex(&key) {
            return vertex;
        }
        let owners =
            || self.by_id.get(&key.igp_id).into_iter().flatten().filter(|owner| owner.0 == key.asn);
        let only = || {
            owners().next().filter(|first| is_abroad && owners().all(|other| other.2 == first.2))
        };
        let known =
            owners().find(|owner| owner.1 == key.instance).or_else(only).map(|owner| owner.2);
        let vertex = known.unwrap_or_else(|| self.add(key));
        self.by_key.insert(key, vertex);
        if !key.is_pseudonode() {
            self.name(key, vertex);
        }
        vertex
    }

    fn add(&mut self, key: NodeKey) -> Vertex {
        let vertex = self.nodes.len() as Vertex;
        self.nodes.push(key);
        self.is_overloaded.push(false);
        self.is_heard.push(false);
        self.by_key.insert(key, vertex);
        vertex
    }

    fn name(&mut self, key: NodeKey, vertex: Vertex) {
        let (owners, owner) =
            (self.by_id.entry(key.igp_id).or_default(), (key.asn, key.instance, vertex));
        if owners.last() != Some(&owner) {
            owners.push(owner);
        }
    }

    /// Links of different nodes of one router are joined if they go the same way from the same address.
    fn rings(&self, links: &[Arc<Entry<Link>>]) -> Vec<Edge> {
        let mut next: Vec<Edge> = (0..links.len() as Edge).collect();
        let key = |edge: &Edge| &links[*edge as usize].key;
        let wire = |edge: &Edge| {
            let head = Some(self.heads[*edge as usize]).filter(|&head| !self.is_lan(head));
            (
                head,
                if let LocalEnd::Address(address) = key(edge).end { Some(address) } else { None },
            )
        };
        let are_mixed =
            |edges: &[Edge]| edges.iter().any(|edge| key(edge).local != key(&edges[0]).local);
        for mut edges in (0..self.nodes.len() as Vertex)
            .map(|vertex| Vec::from_iter(self.out_of(vertex)))
            .filter(|edges| are_mixed(edges))
        {
            edges.sort_unstable_by_key(wire);
            for ring in edges.chunk_by(|a, b| wire(a) == wire(b)).filter(|ring| are_mixed(ring)) {
                ring.iter()
                    .zip(ring.iter().cycle().skip(1))
                    .for_each(|(&edge, &other)| next[edge as usize] = other);
            }
        }
        next
    }
}

/// Never 0, so that no cycle is free.
fn lot(key: &LinkKey) -> u32 {
    (FixedState::default().hash_one(key) >> 40) as u32 + 1
}

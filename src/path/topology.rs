//! The routers and LANs of a graph, and the links that join them, without the links' attributes.

use std::{hash::BuildHasher, net::IpAddr, sync::Arc};

use foldhash::{HashMap, HashSet, quality::FixedState};

use super::{Edge, Vertex, adjacency::Digraph};
use crate::{
    model::{IgpId, Link, LinkKey, LocalEnd, NodeKey, Protocol},
    ted::{Entry, Snapshot, View},
};

#[derive(Default)]
pub struct Topology {
    /// One node of each vertex.
    pub nodes: Vec<NodeKey>,
    pub(super) is_overloaded: Vec<bool>,
    /// Whether each vertex has advertised anything itself, other than BGP peerings. A BGP node may
    /// have been advertised by its peer.
    pub(super) is_in_igp: Vec<bool>,
    /// Each edge's tail and head. Edges are sorted by head, and then by tail.
    pub tails: Vec<Vertex>,
    pub heads: Vec<Vertex>,
    /// A hash of each link's id. Their sum decides between paths that are otherwise equal, so the
    /// choice depends neither on the order of the search nor on changes elsewhere.
    pub(super) tie_breakers: Vec<u32>,
    pub(super) digraph: Digraph,
    /// Circular lists of the edges that may be copies of one physical link.
    next_copy: Vec<Edge>,
    by_key: HashMap<NodeKey, Vertex>,
    by_id: HashMap<IgpId, Vec<Vertex>>,
}

impl Topology {
    /// Builds one topology of the snapshot, and returns each edge's link with it.
    pub fn new(snapshot: &Snapshot, topology_id: u16) -> (Self, Vec<Arc<Entry<Link>>>) {
        let mut this = Self::default();
        let routers = snapshot.routers();
        for entry in snapshot.nodes.iter() {
            let key = entry.key;
            let vertex = this
                .add_node(key, if key.is_pseudonode() { key } else { routers.first_node(&key) });
            this.is_in_igp[vertex as usize] |= key.protocol != Protocol::BGP;
            if !key.is_pseudonode() {
                let node = entry.value(View::Announced);
                let ids = node.router_ids(&key).filter(|id| !id.is_unspecified()).map(IgpId::from);
                ids.for_each(|id| this.add_id(id, vertex));
                this.is_overloaded[vertex as usize] |= node.is_overloaded_in(topology_id);
            }
        }
        // A router that only links mention has one IGP id in all its levels and areas.
        let mut unadvertised = HashMap::default();
        let mut vertex_of = |key: NodeKey| {
            this.vertex(&key).unwrap_or_else(|| {
                let first = match routers.first_node(&key) {
                    _ if key.is_pseudonode() => key,
                    first if first != key => first,
                    _ => *unadvertised.entry((key.asn, key.instance, key.igp_id)).or_insert(key),
                };
                this.add_node(key, first)
            })
        };
        let links = links_in(snapshot, topology_id).into_iter();
        let mut edges = Vec::from_iter(links.map(|entry| (0, vertex_of(entry.key.local), entry)));
        edges.iter_mut().for_each(|(head, _, entry)| *head = vertex_of(entry.key.remote));
        for &(_, tail, entry) in &edges {
            this.is_in_igp[tail as usize] |= entry.key.local.protocol != Protocol::BGP;
        }
        edges.sort_unstable_by_key(|&(head, tail, _)| (head, tail));
        (this.heads, this.tails) = edges.iter().map(|&(head, tail, _)| (head, tail)).unzip();
        this.tie_breakers = edges.iter().map(|(.., entry)| tie_breaker(&entry.key)).collect();
        let arcs = edges.iter().zip(0..).map(|(&(head, tail, _), edge)| (tail, head, edge));
        this.digraph = Digraph::new(this.nodes.len(), &Vec::from_iter(arcs));
        let links: Vec<_> = edges.into_iter().map(|(.., entry)| Arc::clone(entry)).collect();
        this.next_copy = this.link_copies(&links);
        (this, links)
    }

    pub fn vertex(&self, key: &NodeKey) -> Option<Vertex> {
        self.by_key.get(key).copied()
    }

    /// The routers with that router id or IGP id, in any AS.
    pub fn routers_with_id(&self, id: IgpId) -> impl Iterator<Item = Vertex> {
        self.by_id.get(&id).into_iter().flatten().copied()
    }

    pub fn router_ids(&self) -> impl Iterator<Item = (IpAddr, Vertex)> {
        let ids = self.by_id.keys().filter_map(|id| id.address().zip(Some(*id)));
        ids.flat_map(|(address, id)| self.routers_with_id(id).map(move |vertex| (address, vertex)))
    }

    pub fn is_lan(&self, vertex: Vertex) -> bool {
        self.nodes[vertex as usize].is_pseudonode()
    }

    pub fn in_edges(&self, vertex: Vertex) -> impl Iterator<Item = Edge> {
        self.digraph.backward.arcs_of(vertex).iter().map(|&(_, edge)| edge)
    }

    pub fn out_edges(&self, vertex: Vertex) -> impl Iterator<Item = Edge> {
        self.digraph.forward.arcs_of(vertex).iter().map(|&(_, edge)| edge)
    }

    pub fn incident_edges(&self, vertex: Vertex) -> impl Iterator<Item = Edge> {
        self.out_edges(vertex).chain(self.in_edges(vertex))
    }

    pub fn edges_between(&self, tail: Vertex, head: Vertex) -> impl Iterator<Item = Edge> {
        let arcs = self.digraph.backward.arcs_of(head);
        let parallels = arcs[arcs.partition_point(|&(other, _)| other < tail)..].iter();
        parallels.take_while(move |&&(other, _)| other == tail).map(|&(_, edge)| edge)
    }

    /// The edges of every hop from one router to the other: a direct link, or two across a LAN.
    pub fn hops_between(&self, tail: Vertex, head: Vertex) -> Vec<Vec<Edge>> {
        let mut hops = Vec::from_iter(self.edges_between(tail, head).map(|edge| vec![edge]));
        for first in self.out_edges(tail) {
            let next = self.heads[first as usize];
            if self.is_lan(next) {
                hops.extend(self.edges_between(next, head).map(|last| vec![first, last]));
            }
        }
        hops
    }

    /// The edge itself, and then the others that may be the same physical link.
    pub fn copy_candidates(&self, edge: Edge) -> impl Iterator<Item = Edge> {
        let next = move |&last: &Edge| Some(self.next_copy[last as usize]).filter(|&e| e != edge);
        std::iter::successors(Some(edge), next)
    }

    /// Adds a node to the vertex of `first`, the node that stands for its router.
    fn add_node(&mut self, key: NodeKey, first: NodeKey) -> Vertex {
        let vertex = self.vertex(&first).unwrap_or_else(|| self.add_vertex(first));
        self.by_key.insert(key, vertex);
        if !key.is_pseudonode() {
            self.add_id(key.igp_id, vertex);
        }
        vertex
    }

    fn add_vertex(&mut self, key: NodeKey) -> Vertex {
        let vertex = self.nodes.len() as Vertex;
        self.nodes.push(key);
        self.is_overloaded.push(false);
        self.is_in_igp.push(false);
        self.by_key.insert(key, vertex);
        vertex
    }

    fn add_id(&mut self, id: IgpId, vertex: Vertex) {
        let owners = self.by_id.entry(id).or_default();
        if owners.last() != Some(&vertex) {
            owners.push(vertex);
        }
    }

    /// Builds `next_copy`. Links of different nodes of one router may be copies if they have the
    /// same local address, and lead to the same router or each to a LAN.
    fn link_copies(&self, links: &[Arc<Entry<Link>>]) -> Vec<Edge> {
        let mut next: Vec<Edge> = (0..links.len() as Edge).collect();
        let key = |edge: &Edge| &links[*edge as usize].key;
        let ends = |edge: &Edge| {
            let head = Some(self.heads[*edge as usize]).filter(|&head| !self.is_lan(head));
            let LocalEnd::Address(address) = key(edge).local_end else { return (head, None) };
            (head, Some(address))
        };
        let span_nodes =
            |edges: &[Edge]| edges.iter().any(|e| key(e).local != key(&edges[0]).local);
        let routers =
            (0..self.nodes.len() as Vertex).map(|tail| Vec::from_iter(self.out_edges(tail)));
        for mut edges in routers.filter(|edges| span_nodes(edges)) {
            edges.sort_unstable_by_key(ends);
            for group in edges.chunk_by(|a, b| ends(a) == ends(b)).filter(|all| span_nodes(all)) {
                for (&edge, &successor) in group.iter().zip(group.iter().cycle().skip(1)) {
                    next[edge as usize] = successor;
                }
            }
        }
        next
    }
}

/// The links of one topology. Where a router reaches an IS-IS LAN in it and the LAN has no link back
/// in it, the LAN's link for all topologies serves.
fn links_in(snapshot: &Snapshot, topology_id: u16) -> Vec<&Arc<Entry<Link>>> {
    let mut links =
        Vec::from_iter(snapshot.links.iter().filter(|link| link.key.topology == topology_id));
    if topology_id != 0 {
        let keys = || links.iter().map(|link| link.key);
        let onto_lans = keys().filter(|key| key.remote.is_pseudonode());
        let mut missing = HashSet::from_iter(onto_lans.map(|key| (key.remote, key.local)));
        for key in keys().filter(|key| key.local.is_pseudonode()) {
            missing.remove(&(key.local, key.remote));
        }
        let shared = snapshot.links.iter().filter(|link| link.key.is_in_all_topologies());
        links.extend(shared.filter(|link| missing.contains(&(link.key.local, link.key.remote))));
    }
    links
}

/// A 24-bit hash of the link's id, plus 1 so that no cycle costs nothing.
fn tie_breaker(key: &LinkKey) -> u32 {
    (FixedState::default().hash_one(key) >> 40) as u32 + 1
}

//! Predicts the routers' own IGP forwarding, by a reverse SPF from each destination node.
//! It uses the advertised metrics, as routers know nothing of drains and overrides.

use foldhash::HashMap;

use super::{
    Edge, Graph, RouterHop, Vertex,
    adjacency::INFINITY,
    sids::{LeakedRoute, NodeSid, igp},
};
use crate::{
    model::{LinkKey, NodeKey, Protocol},
    ted::View,
};

/// IS-IS leaves a link with this metric out of its SPF (RFC 5305 section 3).
const ISIS_MAX_LINK_METRIC: u32 = (1 << 24) - 1;
/// The most destinations that are cached. Each takes a cost for every vertex.
const MAX_CACHED: usize = 128;

pub struct IgpRouting<'a> {
    graph: &'a Graph,
    /// Every vertex's cost to each destination, within the destination's level or area.
    cache: HashMap<NodeKey, Vec<u64>>,
}

impl<'a> IgpRouting<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, cache: HashMap::default() }
    }

    /// The edges of the router's next hop for a node SID, in the SID's level or area. `None` with
    /// ECMP, or if the router may prefer a route with a different next hop: one in another level,
    /// area or IGP that both routers are in, or one that a border router has leaked.
    pub fn next_hop(&mut self, router: Vertex, sid: &NodeSid) -> Option<Vec<Edge>> {
        let graph = self.graph;
        let hop = self.next_hop_in_domain(router, &sid.node)?;
        let mut rivals = Vec::new();
        for other in graph.snapshot.routers().router_nodes(&sid.node).unwrap_or_default() {
            if *other != sid.node && is_igp(other.protocol) && self.reaches(router, other) {
                rivals.push(other);
            }
        }
        let leaked = graph.sids().leaked_routes(sid.address).iter();
        rivals.extend(
            leaked.filter(|route| self.may_prefer(router, route, sid)).map(|route| &route.node),
        );
        for rival in rivals {
            let other_hop = self.next_hop_in_domain(router, rival)?;
            RouterHop::new(graph, &hop).has_same_link(&other_hop).then_some(())?;
        }
        Some(hop)
    }

    pub fn reaches(&mut self, router: Vertex, target: &NodeKey) -> bool {
        self.cost(router, target).is_some()
    }

    fn cost(&mut self, router: Vertex, target: &NodeKey) -> Option<u64> {
        self.costs_to(target).get(router as usize).copied().filter(|&cost| cost != INFINITY)
    }

    /// Whether the router may use a leaked route instead of the SID's own, or beside it.
    fn may_prefer(&mut self, router: Vertex, route: &LeakedRoute, sid: &NodeSid) -> bool {
        let graph = self.graph;
        if graph.topology.vertex(&route.node) == Some(router) {
            return false;
        }
        if igp(&route.node) != igp(&sid.node) {
            // The TED cannot tell which of its IGPs a router prefers.
            let nodes =
                graph.snapshot.routers().router_nodes(&graph.topology.nodes[router as usize]);
            return nodes.unwrap_or_default().iter().any(|node| is_same_domain(node, &route.node))
                && self.reaches(router, &route.node);
        }
        if !route.competes || !is_same_domain(&route.node, &sid.node) {
            return false;
        }
        let leaked = self.cost(router, &route.node).map(|cost| cost + u64::from(route.metric));
        let own = self.cost(router, &sid.node).map(|cost| cost + u64::from(sid.metric));
        leaked.zip(own).is_some_and(|(leaked, own)| leaked <= own)
    }

    fn next_hop_in_domain(&mut self, router: Vertex, target: &NodeKey) -> Option<Vec<Edge>> {
        let graph = self.graph;
        let costs = self.costs_to(target);
        let sole_best_edge = |vertex: Vertex| {
            let cost = costs.get(vertex as usize).filter(|&&cost| cost != INFINITY)?;
            let mut best = graph.topology.out_edges(vertex).filter(|&edge| {
                let rest = costs[graph.head(edge) as usize];
                spf_metric(graph, edge, target).is_some_and(|own| rest.saturating_add(own) == *cost)
            });
            best.next().filter(|_| best.next().is_none())
        };
        let first = sole_best_edge(router)?;
        let next = graph.head(first);
        let crosses_lan = graph.topology.is_lan(next);
        Some(if crosses_lan { vec![first, sole_best_edge(next)?] } else { vec![first] })
    }

    /// Every vertex's cost to `target`; empty if a link lacks its metric, so that none is known.
    fn costs_to(&mut self, target: &NodeKey) -> &[u64] {
        let graph = self.graph;
        if self.cache.len() >= MAX_CACHED && !self.cache.contains_key(target) {
            self.cache.clear();
        }
        self.cache.entry(*target).or_insert_with(|| {
            let root = graph.topology.vertex(target);
            let mut is_known = true;
            let backward = &graph.topology.digraph.backward;
            let tree = backward.dijkstra(root.as_slice(), None, |(_, cost), edge, _| {
                let Some(metric) = spf_metric(graph, edge, target) else { return INFINITY };
                is_known &= graph.leaves_pseudonode(edge)
                    || graph.entry(edge).advertised_igp_metric().is_some();
                cost + metric
            });
            if is_known { tree.costs } else { Vec::new() }
        })
    }
}

fn is_igp(protocol: Protocol) -> bool {
    protocol.is_isis() || matches!(protocol, Protocol::OSPFV2 | Protocol::OSPFV3)
}

/// Whether the nodes are in the same protocol, level or area, instance and AS.
pub fn is_same_domain(one: &NodeKey, other: &NodeKey) -> bool {
    NodeKey { igp_id: other.igp_id, ..*one } == *other
}

/// The edge's metric in the SPF to `target`; `None` if that SPF does not use the edge.
fn spf_metric(graph: &Graph, edge: Edge, target: &NodeKey) -> Option<u64> {
    let entry = graph.entry(edge);
    let LinkKey { local, remote, .. } = &entry.key;
    let is_node_overloaded = || {
        let node = graph.snapshot.nodes.get(remote);
        node.is_some_and(|node| node.value(View::Announced).is_overloaded_in(graph.key.topology_id))
    };
    let is_router_overloaded = graph.topology.is_overloaded[graph.head(edge) as usize];
    let is_used = graph.is_two_way(edge)
        && is_same_domain(local, target)
        && is_same_domain(remote, target)
        && (remote == target || !is_router_overloaded || !is_node_overloaded());
    let metric = if local.is_pseudonode() { 0 } else { entry.advertised_igp_metric().unwrap_or(0) };
    let is_excluded = metric == ISIS_MAX_LINK_METRIC && local.protocol.is_isis();
    (is_used && !is_excluded).then_some(metric.into())
}

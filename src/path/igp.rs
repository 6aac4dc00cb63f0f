//! Where the routers themselves send traffic for a node. They know nothing of drains and overrides.

use foldhash::HashMap;

use super::{
    Crossing, Graph,
    arcs::FAR,
    shape::{Edge, Vertex},
};
use crate::{
    model::{NodeKey, Protocol},
    ted::View,
};

/// IS-IS routes nothing over a link with this metric (RFC 5305 section 3).
const UNROUTED: u32 = (1 << 24) - 1;
/// Each holds a cost for every vertex.
const MAX_TREES: usize = 128;

pub struct Igp<'a> {
    graph: &'a Graph,
    /// The costs to each node, within its level or area.
    trees: HashMap<NodeKey, Vec<u64>>,
}

impl<'a> Igp<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, trees: HashMap::default() }
    }

    /// The one way by which a router sends to the next on its way to `target`, in the target's level
    /// or area. `None` if there are several, or if the routers have another level, area or IGP in
    /// common that differs, as the TED cannot tell which they prefer.
    pub fn next(&mut self, router: Vertex, target: &NodeKey) -> Option<Vec<Edge>> {
        let graph = self.graph;
        let way = self.way(router, target)?;
        let others = graph.snapshot.routers().siblings(target).unwrap_or_default().iter();
        for other in others.filter(|other| *other != target && is_routed(other.protocol)) {
            if self.costs(other).get(router as usize).is_some_and(|&cost| cost != FAR) {
                let theirs = self.way(router, other)?;
                Crossing::new(graph, &way).is_same(Crossing::new(graph, &theirs)).then_some(())?;
            }
        }
        Some(way)
    }

    pub fn reaches(&mut self, router: Vertex, target: &NodeKey) -> bool {
        self.costs(target).get(router as usize).is_some_and(|&cost| cost != FAR)
    }

    fn way(&mut self, router: Vertex, target: &NodeKey) -> Option<Vec<Edge>> {
        let (graph, costs) = (self.graph, self.costs(target));
        let head = |edge: Edge| graph.shape.heads[edge as usize];
        let only = |vertex: Vertex| {
            let cost = costs.get(vertex as usize).filter(|&&cost| cost != FAR)?;
            let mut best = graph.shape.out_of(vertex).filter(|&edge| {
                let rest = costs[head(edge) as usize];
                weight(graph, edge, target).is_some_and(|own| rest.saturating_add(own) == *cost)
            });
            best.next().filter(|_| best.next().is_none())
        };
        let first = only(router)?;
        Some(if graph.shape.is_lan(head(first)) {
            vec![first, only(head(first))?]
        } else {
            vec![first]
        })
    }

    /// Empty if a metric is missing, so that nothing can be known.
    fn costs(&mut self, target: &NodeKey) -> &[u64] {
        let graph = self.graph;
        if self.trees.len() >= MAX_TREES && !self.trees.contains_key(target) {
            self.trees.clear();
        }
        self.trees.entry(*target).or_insert_with(|| {
            let (start, mut is_known) = (graph.shape.vertex(target), true);
            let ways = graph.shape.arcs[1].search(start.as_slice(), None, |(_, cost), edge, _| {
                let weight = weight(graph, edge, target);
                is_known &= weight.is_none()
                    || graph.is_free(edge)
                    || graph.entry(edge).advertised_igp_metric().is_some();
                weight.map_or(FAR, |weight| cost + weight)
            });
            if is_known { ways.costs } else { Vec::new() }
        })
    }
}

fn is_routed(protocol: Protocol) -> bool {
    protocol.is_isis() || matches!(protocol, Protocol::OSPFV2 | Protocol::OSPFV3)
}

pub fn is_same_domain(one: &NodeKey, other: &NodeKey) -> bool {
    NodeKey { igp_id: other.igp_id, ..*one } == *other
}

/// `None` if no traffic for `target` takes the edge.
fn weight(graph: &Graph, edge: Edge, target: &NodeKey) -> Option<u64> {
    let entry = graph.entry(edge);
    let (local, remote) = (&entry.key.local, &entry.key.remote);
    let is_overloaded = || {
        let node = graph.snapshot.nodes.get(remote);
        node.is_some_and(|node| node.value(View::Announced).is_overloaded_in(graph.lens.topology))
    };
    let is_open = entry.two_way
        && is_same_domain(local, target)
        && is_same_domain(remote, target)
        && (remote == target
            || !graph.shape.is_overloaded[graph.shape.heads[edge as usize] as usize]
            || !is_overloaded());
    let metric = if local.is_pseudonode() { 0 } else { entry.advertised_igp_metric().unwrap_or(0) };
    (is_open && (metric != UNROUTED || !local.protocol.is_isis())).then_some(metric.into())
}

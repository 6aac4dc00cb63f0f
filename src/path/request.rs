//! A request for a path or a tree, and the resolution of its names to vertices and edges.

use super::{Edge, Graph, GraphKey, Metric, Vertex};
use crate::model::{
    NodeKey, Protocol,
    text::{Printable, ambiguity_message, quoted},
};

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub from: String,
    /// The destination of a path, or the leaves of a tree.
    pub to: Vec<String>,
    /// The waypoints of a path, in order. A tree has none.
    pub via: Vec<String>,
    pub policy: Policy,
}

/// A request's objectives and constraints.
#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub graph_key: GraphKey,
    /// The metrics to optimize, the most important first. Empty means the IGP metric.
    pub objectives: Vec<Metric>,
    /// The worst acceptable value of each bounded metric.
    pub bounds: Vec<(Metric, f64)>,
    /// The setup priority, which selects the unreserved bandwidth.
    pub priority: u8,
    /// Affinities, as masks of 32 admin groups a word (RFC 3209 section 4.7.4, RFC 7308).
    pub exclude_any: Vec<u32>,
    pub include_any: Vec<u32>,
    pub include_all: Vec<u32>,
    pub exclude_routers: Vec<String>,
    pub exclude_links: Vec<String>,
    pub exclude_srlgs: Vec<u32>,
    pub avoid_anomalous: bool,
    /// The protocols whose links may be used. Empty means all.
    pub protocols: Vec<Protocol>,
    pub missing_as_zero: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            graph_key: GraphKey::default(),
            objectives: Vec::new(),
            bounds: Vec::new(),
            priority: 7,
            exclude_any: Vec::new(),
            include_any: Vec::new(),
            include_all: Vec::new(),
            exclude_routers: Vec::new(),
            exclude_links: Vec::new(),
            exclude_srlgs: Vec::new(),
            avoid_anomalous: false,
            protocols: Vec::new(),
            missing_as_zero: false,
        }
    }
}

impl Policy {
    pub fn objectives(&self) -> &[Metric] {
        if self.objectives.is_empty() { &[Metric::Igp] } else { &self.objectives }
    }

    pub fn needs(&self, metric: Metric) -> bool {
        self.objectives().contains(&metric) || self.bounds.iter().any(|bound| bound.0 == metric)
    }
}

/// Why a request's name for a router cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("no router has the id, name or address {}", quoted(.0))]
    Unknown(String),
    #[error("{}", ambiguity_message(name, candidates, |(key, label)| format!("{key} = {}", Printable(label))))]
    Ambiguous { name: String, candidates: Vec<(NodeKey, String)> },
    #[error("{} is a LAN; name a router", quoted(.0))]
    Lan(String),
    #[error("{} is named twice, but a path cannot visit a router twice", Printable(.0))]
    Repeated(String),
}

/// A request's routers and links, as vertices and edges of one graph.
#[derive(Clone, Debug, Default)]
pub struct ResolvedRequest {
    pub source: Vertex,
    pub via: Vec<Vertex>,
    /// A tree must reach all targets. A path may end at any one, and its targets are sorted.
    pub targets: Vec<Vertex>,
    pub is_tree: bool,
    pub excluded: Exclusions,
    /// The edges that would bypass a waypoint's interface, or put a hop before a strict one.
    pub detours: Vec<Edge>,
    pub own_reservation: OwnReservation,
}

/// The bandwidth that the LSP being rerouted has reserved itself, and so can use again.
#[derive(Clone, Debug, Default)]
pub struct OwnReservation {
    pub edges: Vec<Edge>,
    pub bps: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Exclusions {
    pub routers: Vec<Vertex>,
    /// The routers on the rest of an explicit route, which would make a loop.
    pub loop_routers: Vec<Vertex>,
    pub links: Vec<Edge>,
    pub srlgs: Vec<u32>,
    /// The edges that no ERO subobject or SID can name.
    pub unsignallable: Vec<Edge>,
    /// The names that match nothing. That is no error, as the excluded resource may be down.
    pub unknown_names: Vec<String>,
}

impl ResolvedRequest {
    pub fn new(graph: &Graph, request: &Request) -> Result<Self, NameError> {
        let resolve = |names: &[String]| -> Result<Vec<Vertex>, NameError> {
            names.iter().map(|name| resolve_router(graph, name)).collect()
        };
        let source = resolve_router(graph, &request.from)?;
        let mut via = resolve(&request.via)?;
        let targets = resolve(&request.to)?;
        // A waypoint may repeat the source or the waypoint before it, or be the destination.
        via.dedup();
        via.pop_if(|last| targets == [*last]);
        via.drain(..usize::from(via.first() == Some(&source)));
        let mut routers = [&[source][..], &via, &targets].concat();
        routers.sort_unstable();
        if let Some(pair) = routers.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(NameError::Repeated(graph.label(pair[0])));
        }
        let excluded = Exclusions::new(graph, &request.policy);
        Ok(Self { source, via, is_tree: targets.len() > 1, targets, excluded, ..Self::default() })
    }
}

impl Exclusions {
    /// Resolves the policy's exclusions. An ambiguous name excludes all that it matches.
    pub fn new(graph: &Graph, policy: &Policy) -> Self {
        let mut unknown_names = Vec::new();
        let mut resolve = |names: &[String], find: fn(&Graph, &str) -> Vec<u32>| {
            let mut found = Vec::new();
            for name in names {
                let matches = find(graph, name);
                unknown_names.extend(matches.is_empty().then(|| name.clone()));
                found.extend(matches);
            }
            found.sort_unstable();
            found.dedup();
            found
        };
        let routers = resolve(&policy.exclude_routers, Graph::find_vertices);
        let links = resolve(&policy.exclude_links, Graph::find_links);
        let srlgs = policy.exclude_srlgs.clone();
        Self { routers, links, unknown_names, srlgs, ..Self::default() }
    }
}

pub fn resolve_router(graph: &Graph, name: &str) -> Result<Vertex, NameError> {
    sole_router(graph, name, graph.find_vertices(name))
}

/// The one router among those that `name` can mean.
pub(super) fn sole_router(
    graph: &Graph,
    name: &str,
    mut found: Vec<Vertex>,
) -> Result<Vertex, NameError> {
    let describe = |&vertex: &Vertex| (graph.topology.nodes[vertex as usize], graph.label(vertex));
    let name = name.to_owned();
    graph.prefer_reachable(&mut found);
    match found[..] {
        [] => Err(NameError::Unknown(name)),
        [vertex] if graph.topology.is_lan(vertex) => Err(NameError::Lan(name)),
        [vertex] => Ok(vertex),
        _ => Err(NameError::Ambiguous { name, candidates: found.iter().map(describe).collect() }),
    }
}

//! Turns paths and trees into response messages.

use std::collections::{BTreeSet, HashSet};

use super::no_path;
use crate::{
    api::{self, compute_path_response, compute_tree_response},
    compute::reasons::{self, Explanation},
    model::{
        Delay, Loss,
        text::{counted, quoted},
    },
    path::{
        Answer, Edge, Exclusions, Graph, Metric, MetricValues, MissingMetrics, OtherApplications,
        Policy, Vertex, router_hops,
    },
};

/// The most unknown exclusions that a note lists.
const MAX_LISTED: usize = 10;

/// A message with the fields that `Path` and `PathValues` share.
macro_rules! with_values {
    ($message:ident, $values:expr, $($rest:tt)*) => {{
        let values: MetricValues = $values;
        let integer = |metric| values[metric].and_then(|value| u32::try_from(value as u64).ok());
        api::$message {
            igp_metric: integer(Metric::Igp),
            te_metric: integer(Metric::Te),
            hops: integer(Metric::Hops).unwrap_or(0),
            delay_us: integer(Metric::Delay),
            min_delay_us: integer(Metric::MinDelay),
            delay_variation_us: integer(Metric::DelayVariation),
            loss_percent: values[Metric::Loss],
            max_lbu_percent: values[Metric::Lbu],
            max_lrbu_percent: values[Metric::Lrbu],
            max_reservation_use_percent: values[Metric::ReservationUse],
            max_load_percent: values[Metric::Load],
            min_residual_bandwidth_bps: values[Metric::Residual],
            min_bandwidth_bps: values[Metric::Bandwidth],
            $($rest)*
        }
    }};
}

/// A path with nothing but its values.
pub fn totals(values: MetricValues) -> api::Path {
    with_values!(Path, values, ..Default::default())
}

/// Builds one response, and collects its notes.
pub struct ResponseBuilder<'a> {
    graph: &'a Graph,
    policy: &'a Policy,
    pub notes: Vec<String>,
}

impl<'a> ResponseBuilder<'a> {
    pub fn new(graph: &'a Graph, policy: &'a Policy, excluded: &Exclusions) -> Self {
        let mut notes = Vec::new();
        if !graph.snapshot.synced() {
            notes.push("the TED is not synced yet, so links may be missing".to_owned());
        }
        if !excluded.unknown_names.is_empty() {
            let names: Vec<_> =
                excluded.unknown_names.iter().take(MAX_LISTED).map(|name| quoted(name)).collect();
            let more = if excluded.unknown_names.len() > MAX_LISTED { " and more" } else { "" };
            let names = names.join(", ");
            notes.push(format!("ignored exclusions that match nothing in the TED: {names}{more}"));
        }
        Self { graph, policy, notes }
    }

    pub fn path_response(mut self, answer: Answer) -> api::ComputePathResponse {
        use compute_path_response::Result::{GaveUp, NoPath, Path};
        let result = match answer {
            Answer::Found { paths, is_optimal, missing } => {
                self.add_notes(&paths, is_optimal, missing);
                Path(self.path(&paths[0], is_optimal).into())
            }
            Answer::NoPath(why) => NoPath(no_path::message(&Explanation::new(why, self.policy))),
            Answer::GaveUp => GaveUp(no_path::gave_up()),
        };
        self.with_result(result)
    }

    pub fn with_result(self, result: compute_path_response::Result) -> api::ComputePathResponse {
        let snapshot = &self.graph.snapshot;
        api::ComputePathResponse {
            epoch: snapshot.epoch,
            version: snapshot.version,
            synced: snapshot.synced(),
            notes: self.notes,
            result: Some(result),
        }
    }

    /// `leaves` pairs each leaf with its name in the request.
    pub fn tree_response(
        mut self,
        answer: Answer,
        leaves: &[(Vertex, String)],
    ) -> api::ComputeTreeResponse {
        use compute_tree_response::Result::{GaveUp, NoPath, Tree};
        let result = match answer {
            Answer::Found { paths, is_optimal, missing } => {
                self.add_notes(&paths, is_optimal, missing);
                Tree(self.tree(&paths, is_optimal))
            }
            Answer::NoPath(why) => {
                let unreachable = leaves.iter().filter(|(leaf, _)| why.unreachable.contains(leaf));
                let unreachable = unreachable.map(|(_, name)| name.clone()).collect();
                let message = no_path::message(&Explanation::new(why, self.policy));
                NoPath(api::NoPath { unreachable, ..message })
            }
            Answer::GaveUp => GaveUp(no_path::gave_up()),
        };
        let snapshot = &self.graph.snapshot;
        api::ComputeTreeResponse {
            epoch: snapshot.epoch,
            version: snapshot.version,
            synced: snapshot.synced(),
            notes: self.notes,
            result: Some(result),
        }
    }

    pub fn path(&self, edges: &[Edge], optimal: bool) -> api::Path {
        api::Path { steps: self.steps(edges, &mut HashSet::new()), ..self.summary(edges, optimal) }
    }

    /// Adds the notes that depend only on the path's links, and not on how it was found.
    pub fn add_path_notes(&mut self, edges: &[Edge]) {
        self.add_notes(&[edges.to_vec()], true, MissingMetrics::default());
    }

    /// Adds a note for each thing about the paths that could mislead the caller.
    pub fn add_notes(&mut self, paths: &[Vec<Edge>], is_optimal: bool, missing: MissingMetrics) {
        let graph = self.graph;
        let policy = self.policy;
        let notes = &mut self.notes;
        if !is_optimal {
            let note = "the search ran out of time or memory, so a better path may exist";
            notes.push(note.to_owned());
        }
        let edges: BTreeSet<Edge> = paths.iter().flatten().copied().collect();
        let count = |predicate: &dyn Fn(Edge) -> bool| {
            let count = edges.iter().filter(|&&edge| predicate(edge)).count();
            (count > 0).then(|| counted(count, "link", "links"))
        };
        if let Some(links) = count(&|edge| graph.entry(edge).stale) {
            notes.push(format!("the path uses {links} that no live source advertises (stale)"));
        }
        notes.extend((missing.links > 0).then(|| reasons::missing_data(missing)));
        let all_edges = Vec::from_iter(edges.iter().copied());
        for (what, applications) in [
            ("SRLG", OtherApplications::with_excluded_srlg(graph, policy, &all_edges)),
            ("admin group", OtherApplications::with_group(graph, &policy.exclude_any, &all_edges)),
        ] {
            notes.extend(applications.names().map(|names| {
                format!("the path crosses an excluded {what} that counts only for {names}")
            }));
        }
        let worst = MetricValues::of_tree(graph, policy, paths);
        for metric in Metric::ALL {
            let name = metric.name();
            let link_value = |edge| MetricValues::of_link(graph, policy, edge)[metric];
            if policy.missing_as_zero && policy.needs(metric) {
                let is_missing =
                    |edge| !graph.leaves_pseudonode(edge) && link_value(edge).is_none();
                if let Some(links) = count(&is_missing) {
                    notes.push(format!("the {name} of {links} is missing, and counts as 0"));
                    let names = OtherApplications::with_metric(graph, metric, &all_edges).names();
                    notes.extend(
                        names.map(|names| {
                            format!("the missing {name} is advertised only for {names}")
                        }),
                    );
                }
            }
            let is_saturated = |edge| match metric {
                Metric::Delay | Metric::MinDelay | Metric::DelayVariation => {
                    link_value(edge) == Some(Delay::SATURATED.0.into())
                }
                Metric::Loss => {
                    link_value(edge).and_then(Loss::from_percent).is_some_and(Loss::is_saturated)
                }
                _ => false,
            };
            let links = count(&is_saturated).filter(|_| worst[metric].is_some());
            notes.extend(links.map(|links| {
                format!(
                    "the {name} may be higher: on {links} it is the maximum that an IGP can advertise"
                )
            }));
            let overflow =
                worst[metric].filter(|&total| metric.is_additive() && total > u32::MAX.into());
            notes.extend(overflow.map(|total| {
                format!("the {name} adds up to {total}, which does not fit its field")
            }));
        }
    }

    fn tree(&self, paths: &[Vec<Edge>], optimal: bool) -> api::Tree {
        let mut seen_links = HashSet::new();
        let mut seen_steps = HashSet::new();
        let edges: Vec<Edge> =
            paths.iter().flatten().copied().filter(|&edge| seen_links.insert(edge)).collect();
        let worst = MetricValues::of_tree(self.graph, self.policy, paths);
        api::Tree {
            links: self.link_ids(&edges),
            worst: Some(with_values!(PathValues, worst,)),
            paths: paths.iter().map(|path| self.summary(path, false)).collect(),
            steps: paths.iter().flat_map(|path| self.steps(path, &mut seen_steps)).collect(),
            optimal,
            stale: self.is_stale(&edges),
        }
    }

    /// A path without its steps.
    fn summary(&self, edges: &[Edge], optimal: bool) -> api::Path {
        let values = MetricValues::of_path(self.graph, self.policy, edges);
        api::Path {
            links: self.link_ids(edges),
            optimal,
            stale: self.is_stale(edges),
            ..totals(values)
        }
    }

    /// Leaves out the hops that end with an edge in `seen`, and adds the others to it.
    fn steps(&self, edges: &[Edge], seen: &mut HashSet<Edge>) -> Vec<api::PathStep> {
        let graph = self.graph;
        let policy = self.policy;
        let totals = MetricValues::cumulative(graph, policy, edges)
            .zip(edges)
            .filter(|(_, edge)| !graph.leaves_pseudonode(**edge));
        let hops =
            router_hops(graph, edges).zip(totals).filter(|(hop, _)| seen.insert(hop.last_edge()));
        let text = |address: Option<std::net::IpAddr>| {
            address.map(|ip| ip.to_string()).unwrap_or_default()
        };
        let own = |edge| with_values!(PathValues, MetricValues::of_link(graph, policy, edge),);
        hops.map(|(hop, (total, _))| api::PathStep {
            links: self.link_ids(hop.edges),
            from: graph.label(hop.tail()),
            to: graph.label(hop.head()),
            local_address: text(hop.local_addresses().first().copied()),
            remote_address: text(hop.remote_addresses().next()),
            own: Some(own(hop.first_edge())),
            total: Some(with_values!(PathValues, total,)),
            stale: self.is_stale(hop.edges),
            anomalous: graph.link(hop.first_edge()).attributes.is_anomalous(),
        })
        .collect()
    }

    fn link_ids(&self, edges: &[Edge]) -> Vec<String> {
        edges.iter().map(|&edge| self.graph.entry(edge).key.to_string()).collect()
    }

    fn is_stale(&self, edges: &[Edge]) -> bool {
        edges.iter().any(|&edge| self.graph.entry(edge).stale)
    }
}

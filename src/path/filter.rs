//! The pruning step of constrained SPF: which links a request may use, and why not the others.

use super::{
    Edge, Graph, Metric, OtherApplications, Policy, ResolvedRequest, Vertex,
    admin_groups::{common_groups, trim_mask},
    graph::{DRAINED, ONE_WAY, OVERLOADED, PruneFlags, missing_flag},
};
use crate::model::LinkAttributes;

const ANY_MISSING: PruneFlags = ONE_WAY - 1;

/// A constraint that can rule a path out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    Bound(Metric, f64),
    Waypoints,
    Protocols,
    Affinities,
    ExcludedRouters,
    /// The routers that an explicit route passes elsewhere.
    Loop,
    ExcludedLinks,
    ExcludedSrlgs,
    Anomalous,
    /// Links that the LSP's signalling cannot name.
    Unsignallable,
    MissingData,
    Drained,
    OneWay,
    Overloaded,
}

impl Rule {
    /// The rules that apply to every request.
    pub const IMPLICIT: [Self; 3] = [Self::Drained, Self::OneWay, Self::Overloaded];

    /// The flags of the links that the rule prunes. The graph sets the bits below 19.
    fn flags(self) -> PruneFlags {
        match self {
            Self::Bound(..) => 0,
            Self::MissingData => ANY_MISSING,
            Self::OneWay => ONE_WAY,
            Self::Drained => DRAINED,
            Self::Overloaded => OVERLOADED,
            Self::Protocols => 1 << 19,
            Self::Affinities => 1 << 20,
            Self::ExcludedRouters => 1 << 21,
            Self::ExcludedLinks => 1 << 22,
            Self::ExcludedSrlgs => 1 << 23,
            Self::Anomalous => 1 << 24,
            Self::Loop => 1 << 25,
            Self::Waypoints => 1 << 26,
            Self::Unsignallable => 1 << 27,
        }
    }
}

/// Counts the links that are pruned only because they lack a metric that the request needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MissingMetrics {
    pub links: u32,
    /// How many of those links lack each metric.
    pub by_metric: [u32; Metric::ALL.len()],
    /// How many of those that lack the delay have a minimum delay.
    pub with_only_min_delay: u32,
    /// The applications for which some of them have what they lack.
    pub elsewhere: OtherApplications,
}

/// Each link's prune flags and costs under one request.
pub struct LinkFilter<'a> {
    pub graph: &'a Graph,
    /// The rules that the request itself states.
    pub requested: Vec<Rule>,
    flags: Vec<PruneFlags>,
    /// Each edge's cost in [`Metric::Bandwidth`]; empty unless the request needs that metric.
    bandwidth_costs: Vec<u64>,
}

impl<'a> LinkFilter<'a> {
    pub fn new(graph: &'a Graph, policy: &Policy, request: &ResolvedRequest) -> Self {
        let is_required = |metric: &Metric| policy.needs(*metric) && !policy.missing_as_zero;
        let required = Metric::ALL.into_iter().filter(is_required).map(missing_flag);
        let relevant = required.sum::<PruneFlags>() | !ANY_MISSING;
        let flags = graph.prune_flags.iter().map(|flags| flags & relevant).collect();
        let requested = policy.bounds.iter().map(|bound| Rule::Bound(bound.0, bound.1)).collect();
        let mut filter = Self { graph, requested, flags, bandwidth_costs: Vec::new() };
        let ResolvedRequest { source, via, detours, excluded, .. } = request;
        for edge in graph.topology.out_edges(*source) {
            filter.flags[edge as usize] &= !OVERLOADED;
        }
        filter.prune(Rule::Waypoints, detours.iter().copied());
        filter.requested.extend((!via.is_empty() && detours.is_empty()).then_some(Rule::Waypoints));
        filter.prune(Rule::Unsignallable, excluded.unsignallable.iter().copied());
        if policy.needs(Metric::Bandwidth) {
            filter.set_bandwidths(policy, request, missing_flag(Metric::Bandwidth) & relevant);
        }
        let incident = |&vertex: &Vertex| graph.topology.incident_edges(vertex);
        filter.prune(Rule::ExcludedRouters, excluded.routers.iter().flat_map(incident));
        filter.prune(Rule::Loop, excluded.loop_routers.iter().flat_map(incident));
        let copies = excluded.links.iter().flat_map(|&edge| graph.copies(edge));
        let both_ways = copies.flat_map(|edge| graph.reverse_edges(edge).chain([edge]));
        filter.prune(
            Rule::ExcludedLinks,
            both_ways.flat_map(|edge| graph.peer_node_edges(edge).chain([edge])),
        );
        if !policy.protocols.is_empty() {
            let is_allowed =
                |edge| policy.protocols.contains(&graph.entry(edge).key.local.protocol);
            filter.prune(Rule::Protocols, graph.edges().filter(|&edge| !is_allowed(edge)));
        }
        filter.prune_by_attributes(policy, excluded.srlgs.clone());
        filter
    }

    /// All rules that apply to the request.
    pub fn rules(&self) -> Vec<Rule> {
        [&self.requested[..], &Rule::IMPLICIT, &[Rule::MissingData]].concat()
    }

    pub fn costs(&self, metric: Metric) -> &[u64] {
        self.graph.costs.get(metric as usize).unwrap_or(&self.bandwidth_costs)
    }

    /// For each edge, whether `rules` let a path use it.
    pub fn usable_edges(&self, rules: &[Rule]) -> Vec<bool> {
        let forbidden = rules.iter().fold(0, |flags, rule| flags | rule.flags());
        let mut usable: Vec<bool> = self.flags.iter().map(|flags| flags & forbidden == 0).collect();
        for rule in rules {
            if let Rule::Bound(metric, value) = *rule
                && !metric.is_additive()
            {
                prune_above(&mut usable, self.costs(metric), metric.cost(value));
            }
        }
        usable
    }

    /// The rules that a path violates. A link that lacks a metric violates no bound on it, only
    /// [`Rule::MissingData`].
    pub fn violations(&self, path: &[Edge]) -> Vec<Rule> {
        let flags = path.iter().fold(0, |flags, &edge| flags | self.flags[edge as usize]);
        self.rules().into_iter().filter(|&rule| self.violates(rule, flags, path)).collect()
    }

    pub fn path_cost(&self, metric: Metric, path: &[Edge]) -> u64 {
        let costs = self.costs(metric);
        path.iter().fold(0, |cost, &edge| metric.compose_costs(cost, costs[edge as usize]))
    }

    pub fn missing(&self) -> MissingMetrics {
        let mut missing = MissingMetrics::default();
        let mut left_out = Vec::new();
        for (edge, &flags) in (0..).zip(&self.flags) {
            if (1..=ANY_MISSING).contains(&flags)
                && !self.requested.iter().any(|&rule| self.violates(rule, flags, &[edge]))
            {
                missing.links += 1;
                left_out.push(edge);
                let has_only_min_delay = flags & missing_flag(Metric::Delay) != 0
                    && self.graph.prune_flags[edge as usize] & missing_flag(Metric::MinDelay) == 0;
                missing.with_only_min_delay += u32::from(has_only_min_delay);
                for (bit, count) in (0..).zip(&mut missing.by_metric) {
                    *count += flags >> bit & 1;
                }
            }
        }
        for (metric, _) in Metric::ALL.into_iter().zip(missing.by_metric).filter(|(_, n)| *n > 0) {
            let found = OtherApplications::with_metric(self.graph, metric, &left_out);
            missing.elsewhere = missing.elsewhere.union(found);
        }
        missing
    }

    fn violates(&self, rule: Rule, flags: PruneFlags, path: &[Edge]) -> bool {
        let Rule::Bound(metric, value) = rule else { return flags & rule.flags() != 0 };
        flags & missing_flag(metric) == 0
            && self.path_cost(metric, path) > metric.with_tolerance(metric.cost(value))
    }

    fn set_bandwidths(&mut self, policy: &Policy, request: &ResolvedRequest, missing: PruneFlags) {
        let graph = self.graph;
        let unreserved = |edge| Metric::Bandwidth.of(graph.link(edge), policy.priority);
        self.bandwidth_costs = vec![0; self.flags.len()];
        for edge in graph.edges().filter(|&edge| !graph.leaves_pseudonode(edge)) {
            let bps = unreserved(edge);
            self.bandwidth_costs[edge as usize] = Metric::Bandwidth.cost(bps.unwrap_or(0.0));
            self.flags[edge as usize] |= if bps.is_none() { missing } else { 0 };
        }
        // Routers round the unreserved bandwidth to a float, so the sum could fall just short.
        let own = &request.own_reservation;
        let own_bps = own.bps * (1.0 + f64::from(f32::EPSILON));
        let own_edges = own.edges.iter().filter(|&&edge| !graph.leaves_pseudonode(edge));
        for edge in own_edges.flat_map(|&edge| graph.copies(edge)) {
            let bps = unreserved(edge).unwrap_or(0.0) + own_bps;
            self.bandwidth_costs[edge as usize] = Metric::Bandwidth.cost(bps);
        }
    }

    /// Prunes by SRLGs, the anomalous flag and affinities. If one copy of a link has an excluded
    /// attribute, all its copies are pruned.
    fn prune_by_attributes(&mut self, policy: &Policy, mut srlgs: Vec<u32>) {
        let graph = self.graph;
        let copies = |edge| graph.copies(edge);
        srlgs.sort_unstable();
        let is_excluded = |srlg: &u32| srlgs.binary_search(srlg).is_ok();
        let at_risk = edges_where(graph, !srlgs.is_empty(), |link| {
            link.srlgs.as_ref().is_some_and(|own| own.iter().any(is_excluded))
        });
        self.prune(Rule::ExcludedSrlgs, at_risk.flat_map(copies));
        let anomalous = edges_where(graph, policy.avoid_anomalous, LinkAttributes::is_anomalous);
        self.prune(Rule::Anomalous, anomalous.flat_map(copies));
        let exclude_any = trim_mask(&policy.exclude_any);
        let excluded = edges_where(graph, !exclude_any.is_empty(), |link| {
            common_groups(exclude_any, link).any(|word| word != 0)
        });
        let include_any = trim_mask(&policy.include_any);
        let not_any = edges_where(graph, !include_any.is_empty(), |link| {
            common_groups(include_any, link).all(|word| word == 0)
        });
        let include_all = trim_mask(&policy.include_all);
        let not_all = edges_where(graph, !include_all.is_empty(), |link| {
            common_groups(include_all, link).ne(include_all.iter().copied())
        });
        self.prune(Rule::Affinities, excluded.flat_map(copies).chain(not_any).chain(not_all));
    }

    /// Flags the edges. The rule counts as requested only if it prunes at least one.
    fn prune(&mut self, rule: Rule, edges: impl Iterator<Item = Edge>) {
        let count = edges.inspect(|&edge| self.flags[edge as usize] |= rule.flags()).count();
        self.requested.extend((count > 0).then_some(rule));
    }
}

/// Prunes the edges that cost more than `limit`.
pub fn prune_above(usable: &mut [bool], costs: &[u64], limit: u64) {
    usable.iter_mut().zip(costs).for_each(|(usable, cost)| *usable &= *cost <= limit);
}

/// The edges whose attributes match. No edge is read unless the constraint `is_requested`.
fn edges_where(
    graph: &Graph,
    is_requested: bool,
    matches: impl Fn(&LinkAttributes) -> bool,
) -> impl Iterator<Item = Edge> {
    let edges = if is_requested { graph.edges() } else { 0..0 };
    edges.filter(move |&edge| {
        !graph.leaves_pseudonode(edge) && matches(&graph.link(edge).attributes)
    })
}

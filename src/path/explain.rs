//! Explains why there is no path, by searching again with some rules relaxed. If no single rule is
//! at fault, a deletion filter finds an irreducible infeasible subset of the rules.

use super::{
    Graph, MetricValues, OtherApplications, Policy, ResolvedRequest, Vertex,
    filter::{MissingMetrics, Rule},
    search::Outcome,
    solver::Solver,
};

#[derive(Debug, PartialEq)]
pub struct NoPath {
    /// The rules at fault; empty if no links at all connect the endpoints.
    pub unmet: Vec<UnmetRule>,
    /// The leaves of a tree that have no path even by themselves.
    pub unreachable: Vec<Vertex>,
    pub missing: MissingMetrics,
    /// If the affinities are at fault, the applications for which more links have an included group.
    pub included_elsewhere: OtherApplications,
}

#[derive(Debug, PartialEq)]
pub struct UnmetRule {
    pub rule: Rule,
    pub blame: Blame,
    /// For a bound, the best value that can be met: under the other rules for
    /// [`Blame::Decisive`], and without them for [`Blame::Alone`].
    pub best_possible: Option<f64>,
}

/// How a rule contributes to there being no path, as `Blame` in the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blame {
    /// There is a path without the rule.
    Decisive,
    /// The rule cannot be met even by itself.
    Alone,
    /// The rule cannot be met together with the others that are listed.
    Shared,
}

pub fn explain(solver: &Solver<'_>, policy: &Policy) -> NoPath {
    let ResolvedRequest { is_tree, targets, .. } = solver.request;
    let is_unreachable = |&leaf: &Vertex| {
        let path =
            ResolvedRequest { targets: vec![leaf], is_tree: false, ..solver.request.clone() };
        !solver.budget.is_past_deadline()
            && is_infeasible(&Solver { request: &path, ..*solver }, &solver.filter.rules())
    };
    let unmet = unmet_rules(solver, policy);
    let unreachable = targets.iter().copied().filter(|_| *is_tree).filter(is_unreachable).collect();
    let included_elsewhere = match unmet.iter().any(|unmet| unmet.rule == Rule::Affinities) {
        true => with_included_group(solver.filter.graph, policy),
        false => OtherApplications::default(),
    };
    NoPath { unmet, unreachable, missing: solver.filter.missing(), included_elsewhere }
}

fn with_included_group(graph: &Graph, policy: &Policy) -> OtherApplications {
    let edges = Vec::from_iter(graph.edges());
    let with_any = OtherApplications::with_group(graph, &policy.include_any, &edges);
    with_any.union(OtherApplications::with_group(graph, &policy.include_all, &edges))
}

/// The decisive rules. If there are none, the suspects are the first of these groups that
/// disconnects the endpoints: the implicit rules, missing data, or else the requested rules.
fn unmet_rules(solver: &Solver<'_>, policy: &Policy) -> Vec<UnmetRule> {
    if !solver.is_connected(&[]) {
        return Vec::new();
    }
    // Blames `rule` if there is a path under `others`.
    let blame = |rule: Rule, blame: Blame, others: &[Rule]| {
        let Rule::Bound(metric, _) = rule else {
            let has_path = solver.find_any(others).best.is_some();
            return has_path.then_some(UnmetRule { rule, blame, best_possible: None });
        };
        let Outcome { best, is_proven } = solver.find_best_by(others, metric);
        let values = MetricValues::of_tree(solver.filter.graph, policy, &best?);
        Some(UnmetRule { rule, blame, best_possible: values[metric].filter(|_| is_proven) })
    };
    let all = solver.filter.rules();
    let decisive =
        all.iter().filter_map(|&rule| blame(rule, Blame::Decisive, &without(&all, rule)));
    let mut unmet: Vec<UnmetRule> = decisive.collect();
    if !unmet.is_empty() {
        return unmet;
    }
    let mut cleared = Vec::new();
    let mut suspects = &Rule::IMPLICIT[..];
    for next in [&[Rule::MissingData], &solver.filter.requested[..]] {
        if solver.is_connected(&[&cleared, suspects].concat()) {
            cleared.extend(std::mem::replace(&mut suspects, next));
        }
    }
    let fails = |rules: &[Rule]| is_infeasible(solver, &[&cleared, rules].concat());
    let alone = suspects.iter().filter(|&&rule| fails(&[rule]));
    unmet.extend(alone.filter_map(|&rule| blame(rule, Blame::Alone, &cleared)));
    if !unmet.is_empty() {
        return unmet;
    }
    let mut subset = suspects.to_vec();
    for &rule in suspects {
        if fails(&without(&subset, rule)) {
            subset = without(&subset, rule);
        }
    }
    let shared = |rule| UnmetRule { rule, blame: Blame::Shared, best_possible: None };
    subset.into_iter().map(shared).collect()
}

fn without(rules: &[Rule], rule: Rule) -> Vec<Rule> {
    rules.iter().copied().filter(|other| *other != rule).collect()
}

fn is_infeasible(solver: &Solver<'_>, rules: &[Rule]) -> bool {
    matches!(solver.find_any(rules), Outcome { best: None, is_proven: true })
}

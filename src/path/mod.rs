//! Constrained shortest paths and trees (RFC 8233) over one announced version. No I/O, and no clock.
//!
//! A request's names are resolved in a [`Graph`] (`request`), links are pruned (`filter`), and the
//! objectives are optimized in order (`solver`), each by a `search` or a `tree` of searches.
//! Every answer is the true optimum, or says that it may not be.

mod abstract_node;
mod adjacency;
mod admin_groups;
mod expand;
mod explain;
mod filter;
mod graph;
mod igp;
mod iro_xro;
mod metric;
mod other_applications;
mod reoptimize;
mod request;
mod router_hop;
mod search;
mod segments;
mod sids;
mod solver;
#[cfg(test)]
mod tests;
mod topology;
mod trace;
mod tree;
mod values;

pub use self::{
    abstract_node::{members, resolve_address, router_at},
    expand::{
        ExpandError, ExpandRequest, ExpandedRoute, OBJECTIVE_CODES, RouteError, RouteErrorKind,
        expand,
    },
    explain::{Blame, NoPath, UnmetRule},
    filter::{MissingMetrics, Rule},
    graph::{Graph, GraphKey},
    iro_xro::HopError,
    metric::Metric,
    other_applications::OtherApplications,
    reoptimize::{Margin, PathStatus, Review, is_better, review, violations},
    request::{
        Exclusions, NameError, OwnReservation, Policy, Request, ResolvedRequest, resolve_router,
    },
    router_hop::{RouterHop, is_same_path, router_hops},
    segments::{ReportedSegment, Segment, SegmentCodec},
    trace::{TraceError, remaining_edges, trace},
    values::MetricValues,
};
use self::{
    filter::LinkFilter,
    search::{LABEL_BYTES, Outcome},
    solver::Solver,
};

/// The index of a router with all its nodes, or of a pseudonode.
pub type Vertex = u32;
/// The index of a link, which leads from its tail to its head.
pub type Edge = u32;
/// The path to each destination, in the order of the destinations.
pub type Paths = Vec<Vec<Edge>>;

/// A search's limits on memory and time. One path without bounds or waypoints is found regardless.
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    max_labels: usize,
    is_late: &'a dyn Fn() -> bool,
}

impl<'a> Budget<'a> {
    pub fn new(bytes: usize, is_late: &'a dyn Fn() -> bool) -> Self {
        Self { max_labels: (bytes / LABEL_BYTES).min(i32::MAX as usize), is_late }
    }

    pub fn is_past_deadline(&self) -> bool {
        (self.is_late)()
    }
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    Found {
        paths: Paths,
        is_optimal: bool,
        missing: MissingMetrics,
    },
    NoPath(NoPath),
    /// The budget ran out before a path was found, or shown not to exist.
    GaveUp,
}

pub fn compute(
    graph: &Graph,
    policy: &Policy,
    request: &ResolvedRequest,
    budget: Budget<'_>,
) -> Answer {
    let filter = LinkFilter::new(graph, policy, request);
    answer(&Solver { filter: &filter, request, budget }, policy)
}

/// Whether any path meets the request; `None` if the budget runs out first.
pub fn exists(
    graph: &Graph,
    policy: &Policy,
    request: &ResolvedRequest,
    budget: Budget<'_>,
) -> Option<bool> {
    let filter = LinkFilter::new(graph, policy, request);
    let outcome = Solver { filter: &filter, request, budget }.find_any(&filter.rules());
    (outcome.is_proven || outcome.best.is_some()).then_some(outcome.best.is_some())
}

fn answer(solver: &Solver<'_>, policy: &Policy) -> Answer {
    match solver.find_best(&solver.filter.rules(), policy.objectives()) {
        Outcome { best: Some(paths), is_proven } => {
            Answer::Found { paths, is_optimal: is_proven, missing: solver.filter.missing() }
        }
        Outcome { is_proven: true, .. } => Answer::NoPath(explain::explain(solver, policy)),
        Outcome { .. } => Answer::GaveUp,
    }
}

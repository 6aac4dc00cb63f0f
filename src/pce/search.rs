//! Finds a path that the router can signal: with a strict hop for each link, or with few enough SIDs.

use std::{collections::HashSet, net::IpAddr, sync::Arc};

use super::{constraints::Constraints, ero};
use crate::{
    compute::{
        Job, SearchOutcome,
        reasons::{Explanation, GAVE_UP},
    },
    model::{Hop, text::counted},
    path::{
        self, Answer, Edge, Exclusions, Graph, HopError, Metric, MetricValues, Policy,
        ResolvedRequest, SegmentCodec, TraceError, Vertex,
    },
    wire::pcep::{EroSubobject, Exclusion, PathSetupType, Resource},
};

/// How often the search is repeated without a link that the ERO cannot name.
const MAX_RETRIES: usize = 32;
/// The bisection steps that bring a path with too many segments nearer to the IGP's shortest path.
const BISECTIONS: usize = 6;
/// The most desired exclusions that are tried one by one, when they cannot all be kept.
const MAX_DESIRED_EXCLUSIONS: usize = 16;

/// A path, and the ERO that signals it.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub edges: Vec<Edge>,
    pub ero: Vec<EroSubobject>,
}

pub struct Found {
    /// The route to each destination.
    pub routes: Vec<Route>,
    pub is_optimal: bool,
}

/// Why a search has no route to offer.
#[derive(Clone, Debug, thiserror::Error)]
pub enum NoRoute {
    #[error("{GAVE_UP}")]
    GaveUp,
    #[error("{0}")]
    Infeasible(Arc<Explanation>),
    #[error(transparent)]
    UnknownEndpoint(path::NameError),
    #[error("the source and the destination are the same router")]
    SameRouter,
    #[error(transparent)]
    UnknownWaypoint(#[from] path::NameError),
    #[error("the IRO's hop {0} does not belong to exactly one router in the TED")]
    UnknownIroHop(Hop),
    #[error("the IRO's hop {0} would make a loop")]
    IroLoop(Hop),
    #[error("the best path needs {}, and none was found within the MSD of {msd}", counted(*.needed, "segment", "segments"))]
    TooManySegments { needed: usize, msd: usize },
    #[error("a leaf must keep its path, but {0}")]
    FixedLeafLost(TraceError),
}

pub struct Search<'a, 'j> {
    pub job: &'a Job<'j>,
    pub codec: &'a mut SegmentCodec<'j>,
    pub constraints: &'a Constraints,
    pub setup: PathSetupType,
    pub is_ipv6: bool,
    /// The MSD of the session.
    pub msd: Option<u8>,
}

/// The router that has this address.
pub fn endpoint(graph: &Graph, address: IpAddr) -> Result<Vertex, NoRoute> {
    path::resolve_address(graph, address).map_err(NoRoute::UnknownEndpoint)
}

impl Search<'_, '_> {
    /// Resolves the waypoints and the mandatory exclusions in the graph.
    pub fn resolve(
        &self,
        source: Vertex,
        targets: Vec<Vertex>,
    ) -> Result<ResolvedRequest, NoRoute> {
        let graph = self.job.graph;
        let constraints = self.constraints;
        if targets.contains(&source) {
            return Err(NoRoute::SameRouter);
        }
        let mut resolved = ResolvedRequest {
            source,
            is_tree: targets.len() > 1,
            targets,
            excluded: Exclusions::new(graph, &constraints.policy),
            ..ResolvedRequest::default()
        };
        for name in &constraints.via {
            let router = path::resolve_router(graph, name)?;
            if router != source && !resolved.via.contains(&router) {
                resolved.via.push(router);
            }
        }
        for subobject in constraints.iro() {
            let EroSubobject::Hop { hop, is_loose } = *subobject else { continue };
            resolved.include_hop(graph, hop, !is_loose).map_err(|error| match error {
                HopError::Loop => NoRoute::IroLoop(hop),
                _ => NoRoute::UnknownIroHop(hop),
            })?;
        }
        resolved.finish_waypoints();
        let mandatory = constraints.xro().iter().filter(|exclusion| !exclusion.is_desired);
        self.exclude(&mut resolved, mandatory)?;
        Ok(resolved)
    }

    pub fn run(&mut self, resolved: &ResolvedRequest) -> Result<Found, NoRoute> {
        self.codec.is_ipv6 = self.is_ipv6;
        self.codec.wants_protection = self.constraints.wants_protection();
        let result = self.with_desired_exclusions(resolved).and_then(|mut resolved| {
            let found = self.best_routes(&self.constraints.policy, &mut resolved)?;
            let best = &found.routes[0];
            if self.is_within_msd(best) { Ok(found) } else { self.shorten(best, &mut resolved) }
        });
        self.job.count_outcome(match &result {
            Ok(found) => SearchOutcome::found(found.is_optimal),
            Err(NoRoute::GaveUp) => SearchOutcome::GaveUp,
            Err(_) => SearchOutcome::NoPath,
        });
        result
    }

    /// Adds the desired exclusions that still leave a path. Earlier ones take precedence.
    fn with_desired_exclusions(
        &self,
        resolved: &ResolvedRequest,
    ) -> Result<ResolvedRequest, NoRoute> {
        let policy = &self.constraints.policy;
        let desired: Vec<_> =
            self.constraints.xro().iter().filter(|exclusion| exclusion.is_desired).collect();
        let attempts =
            [&desired[..]].into_iter().chain(desired.chunks(1).take(MAX_DESIRED_EXCLUSIONS));
        let mut resolved = resolved.clone();
        for exclusions in attempts.filter(|exclusions| !exclusions.is_empty()) {
            let mut stricter = resolved.clone();
            self.exclude(&mut stricter, exclusions.iter().copied())?;
            if path::exists(self.job.graph, policy, &stricter, self.job.budget) == Some(true) {
                resolved = stricter;
                if exclusions.len() == desired.len() {
                    break;
                }
            }
        }
        Ok(resolved)
    }

    fn exclude<'e>(
        &self,
        resolved: &mut ResolvedRequest,
        exclusions: impl Iterator<Item = &'e Exclusion>,
    ) -> Result<(), NoRoute> {
        let graph = self.job.graph;
        let mut seen = HashSet::new();
        for exclusion in exclusions.filter(|exclusion| seen.insert(&exclusion.resource)) {
            match exclusion.resource {
                _ if self.job.budget.is_past_deadline() => return Err(NoRoute::GaveUp),
                Resource::Interfaces(hop) => resolved.exclude_interfaces(graph, hop),
                Resource::Nodes(hop) => resolved.exclude_routers(graph, hop),
                Resource::SrlgsOf(hop) => resolved.exclude_srlgs(graph, hop),
                Resource::Srlg(number) => resolved.excluded.srlgs.push(number),
                Resource::Other(_) => {}
            }
        }
        Ok(())
    }

    /// The best routes over the links that an ERO can name.
    fn best_routes(
        &mut self,
        policy: &Policy,
        resolved: &mut ResolvedRequest,
    ) -> Result<Found, NoRoute> {
        let graph = self.job.graph;
        for _ in 0..MAX_RETRIES {
            let answer = path::compute(graph, policy, resolved, self.job.budget);
            let (paths, is_optimal) = match answer {
                Answer::Found { paths, is_optimal, .. } => (paths, is_optimal),
                Answer::NoPath(no_path) => {
                    let topology = policy.graph_key.topology_id;
                    let excluded_srlgs = resolved.excluded.srlgs.clone();
                    let explanation = Explanation { no_path, topology, excluded_srlgs };
                    return Err(NoRoute::Infeasible(explanation.into()));
                }
                Answer::GaveUp => break,
            };
            let to_route = |edges: Vec<Edge>| {
                let ero = match self.setup {
                    PathSetupType::SR => {
                        ero::segments(graph, &self.codec.encode(&edges)?, self.is_ipv6)
                    }
                    _ => ero::strict_hops(graph, &edges, self.is_ipv6)?,
                };
                Ok(Route { edges, ero })
            };
            let failed_edge = match paths.into_iter().map(to_route).collect() {
                Ok(routes) => return Ok(Found { routes, is_optimal }),
                Err(edge) => edge,
            };
            // The first failure excludes all the edges that are known to be unusable, to save retries.
            let unusable = &mut resolved.excluded.unsignallable;
            if unusable.is_empty() && self.setup == PathSetupType::SR {
                unusable.extend(self.codec.edges_without_sid());
            } else if unusable.is_empty() {
                unusable.extend(graph.edges().filter(|&edge| {
                    !graph.leaves_pseudonode(edge)
                        && !graph.topology.is_lan(graph.topology.heads[edge as usize])
                        && ero::strict_hops(graph, &[edge], self.is_ipv6).is_err()
                }));
            }
            unusable.push(failed_edge);
            if self.job.budget.is_past_deadline() {
                break;
            }
        }
        Err(NoRoute::GaveUp)
    }

    /// The lowest of the session's, the TED's and the request's MSD, for an SR route.
    fn effective_msd(&self, route: &Route) -> Option<usize> {
        let limits =
            [self.msd, self.codec.max_sid_depth(&route.edges)].map(|msd| msd.map(usize::from));
        let lowest = limits.into_iter().chain([self.constraints.msd()]).flatten().min();
        lowest.filter(|_| self.setup == PathSetupType::SR)
    }

    fn is_within_msd(&self, route: &Route) -> bool {
        self.effective_msd(route).is_none_or(|msd| route.ero.len() <= msd)
    }

    /// Searches the paths that tend to need fewer segments: those with few hops, and those near the
    /// IGP's shortest path. It is a heuristic, and may miss a path that is within the MSD.
    fn shorten(&mut self, best: &Route, resolved: &mut ResolvedRequest) -> Result<Found, NoRoute> {
        let graph = self.job.graph;
        let policy = &self.constraints.policy;
        let msd = self.effective_msd(best).unwrap_or(0);
        let value =
            |route: &Route, metric| MetricValues::of_path(graph, policy, &route.edges)[metric];
        let with_bound = |metric, max: f64| Policy {
            bounds: [&policy.bounds[..], &[(metric, max)]].concat(),
            ..policy.clone()
        };
        let mut candidates = Vec::new();
        let mut has_given_up = false;
        // Returns the IGP metric of the best path under a policy, and whether it is within the MSD.
        let mut attempt = |policy: Policy| {
            let found = self.best_routes(&policy, resolved);
            has_given_up |= matches!(found, Err(NoRoute::GaveUp));
            let route = found.ok()?.routes.swap_remove(0);
            let igp = value(&route, Metric::Igp);
            let is_within_msd = self.is_within_msd(&route);
            candidates.extend(is_within_msd.then_some(route));
            Some((igp?, is_within_msd))
        };
        attempt(with_bound(Metric::Hops, msd as f64));
        let shortest = attempt(Policy { objectives: vec![Metric::Igp], ..policy.clone() });
        if let Some(((mut low, _), mut high)) = shortest.zip(value(best, Metric::Igp)) {
            for _ in 0..BISECTIONS {
                let middle = ((low + high) / 2.0).floor();
                match (middle > low).then(|| attempt(with_bound(Metric::Igp, middle))).flatten() {
                    Some((_, true)) => low = middle,
                    Some((igp, false)) => high = igp,
                    None => break,
                }
            }
        }
        let costs = |route: &Route| -> Vec<f64> {
            let cost = |&metric: &Metric| {
                let sign = if metric.higher_is_better() { -1.0 } else { 1.0 };
                value(route, metric).map_or(f64::MAX, |value| sign * value)
            };
            policy.objectives().iter().map(cost).collect()
        };
        let by_cost = |a: &Route, b: &Route| {
            costs(a).partial_cmp(&costs(b)).unwrap_or(std::cmp::Ordering::Equal)
        };
        match candidates.into_iter().min_by(by_cost) {
            Some(route) => Ok(Found { routes: vec![route], is_optimal: false }),
            None if has_given_up => Err(NoRoute::GaveUp),
            None => Err(NoRoute::TooManySegments { needed: best.ero.len(), msd }),
        }
    }
}

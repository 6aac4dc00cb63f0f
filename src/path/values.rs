//! The values of a link, a path or a tree, in their own units.

use std::ops::Index;

use super::{Graph, Metric, Policy, shape::Edge};

/// A value is absent if a link lacks it, unless the request needs it and counts that as 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Values([Option<f64>; 13]);

impl Values {
    /// As advertised. The way out of a LAN has none.
    pub fn of_link(graph: &Graph, policy: &Policy, edge: Edge) -> Self {
        Self(Metric::ALL.map(|metric| {
            metric.of(graph.link(edge), policy.priority).filter(|_| !graph.is_free(edge))
        }))
    }

    /// Those of the path up to and with each of its links.
    pub fn running(graph: &Graph, policy: &Policy, path: &[Edge]) -> impl Iterator<Item = Self> {
        let mut total = None::<Self>;
        path.iter().map(move |&edge| {
            let own = Self::of_link(graph, policy, edge);
            let own = Self(Metric::ALL.map(|metric| {
                own[metric].or((policy.missing_as_zero && policy.needs(metric)).then_some(0.0))
            }));
            let next = match total {
                Some(total) if graph.is_free(edge) => total,
                Some(total) => total.combine(own, Metric::compose),
                None => own,
            };
            let mut shown = *total.insert(next);
            // Products of decimals pick up digits that mean nothing.
            shown.0[Metric::Loss as usize] =
                next[Metric::Loss].map(|percent| (percent * 1e12).round() / 1e12);
            shown
        })
    }

    pub fn of_path(graph: &Graph, policy: &Policy, path: &[Edge]) -> Self {
        Self::running(graph, policy, path).last().unwrap_or(Self([None; 13]))
    }

    /// Each value of the leaf that has the worst (RFC 8233 section 3.1.6).
    pub fn worst(graph: &Graph, policy: &Policy, legs: &[Vec<Edge>]) -> Self {
        let all = legs.iter().map(|leg| Self::of_path(graph, policy, leg));
        all.reduce(|worst, leg| worst.combine(leg, Metric::worse)).unwrap_or(Self([None; 13]))
    }

    fn combine(self, other: Self, combine: fn(Metric, f64, f64) -> f64) -> Self {
        Self(Metric::ALL.map(|metric| Some(combine(metric, self[metric]?, other[metric]?))))
    }
}

impl Index<Metric> for Values {
    type Output = Option<f64>;

    fn index(&self, metric: Metric) -> &Option<f64> {
        &self.0[metric as usize]
    }
}

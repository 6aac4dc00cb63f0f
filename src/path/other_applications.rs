//! Finds the applications (ASLA) that have a value which a request's own application lacks.

use super::{
    Edge, Graph, Metric, Policy,
    admin_groups::{common_groups, trim_mask},
};
use crate::{
    model::{Application, Field, LinkAttributes},
    ted::View,
};

const APPLICATIONS: [Application; 4] =
    [Application::RsvpTe, Application::SrPolicy, Application::Lfa, Application::FlexAlgo];

/// The applications for which some links have the value that was looked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OtherApplications(u8);

/// The bit for the classic attributes, which a request without an application uses. The bits below it
/// are those of [`APPLICATIONS`].
const CLASSIC: u8 = 1 << APPLICATIONS.len();

impl OtherApplications {
    /// Those for which the edges have the metric.
    pub fn with_metric(graph: &Graph, metric: Metric, edges: &[Edge]) -> Self {
        let field = match metric {
            Metric::Te => Field::TeMetric,
            Metric::Delay => Field::Delay,
            Metric::MinDelay => Field::DelayRange,
            Metric::DelayVariation => Field::DelayVariation,
            Metric::Loss => Field::Loss,
            _ => return Self::default(),
        };
        Self::find(graph, edges, |values| values.has(field))
    }

    /// Those for which the edges are in an SRLG that the policy excludes.
    pub fn with_excluded_srlg(graph: &Graph, policy: &Policy, edges: &[Edge]) -> Self {
        let mut excluded = policy.exclude_srlgs.clone();
        excluded.sort_unstable();
        let is_excluded = |srlg: &u32| excluded.binary_search(srlg).is_ok();
        Self::find(graph, edges, |values| {
            values.srlgs.as_ref().is_some_and(|own| own.iter().any(is_excluded))
        })
    }

    /// Those for which the edges are in one of the admin groups of `mask`.
    pub fn with_group(graph: &Graph, mask: &[u32], edges: &[Edge]) -> Self {
        let mask = trim_mask(mask);
        Self::find(graph, edges, |values| common_groups(mask, values).any(|word| word != 0))
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Their names, as in "only for SR Policy and Flex-Algo (ASLA)". `None` if there are none.
    pub fn names(self) -> Option<String> {
        let named = APPLICATIONS.into_iter().zip(0..).filter(|(_, bit)| self.0 >> bit & 1 != 0);
        let named = Vec::from_iter(named.map(|(application, _)| application.label()));
        let named = (!named.is_empty()).then(|| format!("{} (ASLA)", named.join(" and ")));
        let classic = (self.0 & CLASSIC != 0).then(|| "requests without an application".to_owned());
        named.into_iter().chain(classic).reduce(|named, classic| format!("{named} and {classic}"))
    }

    /// Looks at those of the edges whose values in this graph do not match.
    fn find(graph: &Graph, edges: &[Edge], matches: impl Fn(&LinkAttributes) -> bool) -> Self {
        let mut found = 0;
        for &edge in edges.iter().filter(|&&edge| !matches(&graph.link(edge).attributes)) {
            let link = graph.entry(edge).value(View::Announced);
            found |= if matches(&link.attributes) { CLASSIC } else { 0 };
            for (application, bit) in APPLICATIONS.into_iter().zip(0..) {
                let is_other = graph.key.application != Some(application);
                found |= u8::from(is_other && link.sets_for(application).any(&matches)) << bit;
            }
        }
        Self(found)
    }
}

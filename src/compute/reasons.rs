//! The text that says why there is no path, and which constraint a path violates.

use std::fmt;

use crate::{
    model::text::counted,
    path::{Blame, Metric, MetricValues, MissingMetrics, NoPath, Policy, Rule, UnmetRule},
    util::units,
};

pub const GAVE_UP: &str = "the search ran out of time or memory before it could tell whether there is a path; \
    use fewer constraints, or raise the request's time limit or the daemon's [paths] settings";
/// More excluded SRLGs than this are not listed in a message.
const MAX_LISTED_SRLGS: usize = 8;

/// Why a search found no path, with the parts of its request that the message names.
#[derive(Debug)]
pub struct Explanation {
    pub no_path: NoPath,
    pub topology: u16,
    pub excluded_srlgs: Vec<u32>,
}

impl Explanation {
    pub fn new(no_path: NoPath, policy: &Policy) -> Self {
        let excluded_srlgs = policy.exclude_srlgs.clone();
        Self { no_path, topology: policy.graph_key.topology_id, excluded_srlgs }
    }

    /// The message for one of the unmet constraints.
    pub fn describe(&self, &UnmetRule { rule, blame, best_possible }: &UnmetRule) -> String {
        let srlgs = &self.excluded_srlgs;
        let paths =
            if blame == Blame::Alone { "every path" } else { "every otherwise usable path" };
        match (rule, best_possible) {
            (Rule::Bound(metric, _), Some(best)) => format!(
                "{} cannot be met{}: the {} possible {} is {}",
                name(rule),
                if blame == Blame::Alone { " even by itself" } else { "" },
                if metric.higher_is_better() { "most" } else { "least" },
                metric.name(),
                format_value(metric, best),
            ),
            _ if blame == Blame::Shared => {
                format!("{} and the other constraints together leave no path", name(rule))
            }
            (Rule::MissingData, _) => missing_data(self.no_path.missing),
            (Rule::ExcludedSrlgs, _) if (1..=MAX_LISTED_SRLGS).contains(&srlgs.len()) => {
                let numbers: Vec<_> = srlgs.iter().map(u32::to_string).collect();
                format!("{paths} {} ({})", predicate(rule), numbers.join(" or "))
            }
            _ => format!("{paths} {}", predicate(rule)),
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let NoPath { unmet, missing, included_elsewhere, .. } = &self.no_path;
        match unmet.first() {
            None if self.topology == 0 => write!(f, "no links join the routers")?,
            None => write!(f, "no links of topology {} join the routers", self.topology)?,
            Some(UnmetRule { blame: Blame::Shared, .. }) => {
                let names: Vec<_> = unmet.iter().map(|unmet| name(unmet.rule)).collect();
                write!(f, "these constraints together leave no path: {}", names.join(", "))?;
            }
            Some(_) => {
                let messages: Vec<_> = unmet.iter().map(|unmet| self.describe(unmet)).collect();
                f.write_str(&messages.join("; "))?;
            }
        }
        if let Some(names) = included_elsewhere.names() {
            write!(f, "; some links have an included admin group only for {names}")?;
        }
        if missing.links > 0 && unmet.iter().all(|unmet| unmet.rule != Rule::MissingData) {
            write!(f, "; {}", missing_data(*missing))?;
        }
        Ok(())
    }
}

/// Says how many links a search left out, and which metrics they lack.
pub fn missing_data(missing: MissingMetrics) -> String {
    let lacking = Metric::ALL.into_iter().zip(missing.by_metric).filter(|(_, count)| *count > 0);
    let metrics: Vec<_> = lacking.map(|(metric, _)| metric.name()).collect();
    let links =
        counted(missing.links, "link was left out, as it has", "links were left out, as they have");
    let only_min_delay = match missing.with_only_min_delay {
        0 => None,
        count if count == missing.links => Some("only min-delay is advertised".to_owned()),
        count => Some(format!("on {count} of them only min-delay is advertised")),
    };
    let elsewhere =
        missing.elsewhere.names().map(|names| format!("values are advertised only for {names}"));
    let hints = only_min_delay.into_iter().chain(elsewhere).map(|hint| format!("; {hint}"));
    format!("{links} no {}{}", metrics.join(" or no "), String::from_iter(hints))
}

/// Says how a path with these `values` violates the rule.
pub fn violation(rule: Rule, values: &MetricValues) -> String {
    let Rule::Bound(metric, _) = rule else { return format!("the path {}", predicate(rule)) };
    let value = values[metric].map_or("unknown".to_owned(), |value| format_value(metric, value));
    format!("the path's {} is {value}, which violates {}", metric.name(), name(rule))
}

/// The rule as a noun, such as "the delay bound of 6 ms".
pub fn name(rule: Rule) -> String {
    match rule {
        Rule::Bound(metric @ Metric::Bandwidth, bps) => {
            format!("the demand for {}", format_value(metric, bps))
        }
        Rule::Bound(metric, value) => {
            format!("the {} bound of {}", metric.name(), format_value(metric, value))
        }
        _ => phrases(rule).0.to_owned(),
    }
}

/// What a path does that violates the rule, such as "crosses a drained link".
fn predicate(rule: Rule) -> String {
    match rule {
        Rule::Bound(..) => format!("violates {}", name(rule)),
        _ => phrases(rule).1.to_owned(),
    }
}

/// The noun and the predicate of a rule.
fn phrases(rule: Rule) -> (&'static str, &'static str) {
    match rule {
        Rule::Bound(..) => ("a bound", "violates a bound"),
        Rule::Waypoints => ("the waypoints", "misses a waypoint, or takes them out of order"),
        Rule::Protocols => ("the choice of protocols", "crosses a link of another protocol"),
        Rule::Affinities => ("the affinities", "crosses a link that the affinities rule out"),
        Rule::ExcludedRouters => ("the excluded routers", "crosses an excluded router"),
        Rule::Loop => ("loop avoidance", "crosses a router that is already on the route"),
        Rule::ExcludedLinks => ("the excluded links", "crosses an excluded link"),
        Rule::ExcludedSrlgs => ("the excluded SRLGs", "crosses an excluded SRLG"),
        Rule::Anomalous => ("anomalous links", "crosses an anomalous link"),
        Rule::Unsignallable => (
            "links without a usable SID or address",
            "crosses a link without a usable SID or address",
        ),
        Rule::MissingData => ("missing values", "crosses a link that lacks a required metric"),
        Rule::Drained => ("drained links", "crosses a drained link"),
        Rule::OneWay => {
            ("one-way links", "crosses a link that is advertised in one direction only")
        }
        Rule::Overloaded => ("overloaded routers", "crosses an overloaded router"),
    }
}

/// Formats a value with all its digits, so that a user can copy it as a bound.
fn format_value(metric: Metric, value: f64) -> String {
    match metric {
        Metric::Igp | Metric::Te | Metric::Hops => value.to_string(),
        Metric::Delay | Metric::MinDelay | Metric::DelayVariation => units::exact_delay(value),
        Metric::Residual | Metric::Bandwidth => units::exact_bandwidth(value),
        _ => units::percent_at_least(value),
    }
}

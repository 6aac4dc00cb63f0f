//! `[damping]`, and its tables for each group.

use serde::Deserialize;
use toml::Value;

use super::{
    locate::Problem,
    values::{self, Span},
};
use crate::{
    model::Group,
    ted::damping::{Damping, Policy},
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Section {
    enabled: Option<bool>,
    min_interval: Option<Span>,
    hold: Option<Span>,
    refresh: Option<Span>,
    relative: Option<Value>,
    absolute: Option<Value>,
    upper_bound: Option<Value>,
    delay: Figures,
    delay_variation: Figures,
    loss: Figures,
    bandwidth: Figures,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
struct Figures {
    enabled: Option<bool>,
    min_interval: Option<Span>,
    hold: Option<Span>,
    refresh: Option<Span>,
    relative: Option<Value>,
    absolute: Option<Value>,
    upper_bound: Option<Value>,
}

impl Section {
    pub fn check(self, warnings: &mut Vec<String>) -> Result<Damping, Problem> {
        let Self { enabled, min_interval, hold, refresh, relative, absolute, upper_bound, .. } =
            self;
        let common =
            Figures { enabled, min_interval, hold, refresh, relative, absolute, upper_bound };
        let own = [self.delay, self.delay_variation, self.loss, self.bandwidth];
        let mut damping = Damping::default();
        for ((group, own), policy) in Group::ALL.into_iter().zip(own).zip(&mut damping.0) {
            common.apply("damping", group, policy)?;
            own.apply(&format!("damping.{}", group.name()), group, policy)?;
            if policy.enabled && policy.refresh < policy.hold {
                warnings.push(format!(
                    "damping of {}: refresh is shorter than hold, so a small improvement is announced sooner than a large one",
                    group.name()
                ));
            }
        }
        Ok(damping)
    }
}

impl Figures {
    fn apply(&self, table: &str, group: Group, policy: &mut Policy) -> Result<(), Problem> {
        let read = |key: &str, value: &Value, is_time: bool| {
            let amount = match value {
                Value::String(text) if is_time => values::micros(text),
                Value::String(text) => values::percent(text),
                Value::Integer(_) | Value::Float(_) => {
                    values::percent(&value.to_string()).map_err(|_| "expected 0 or more".to_owned())
                }
                _ => Err("expected a number".to_owned()),
            };
            amount.map_err(|expected| {
                Problem::new(
                    format!("{table}.{key}"),
                    format!("is wrong for {}; {expected}", group.name()),
                )
            })
        };
        let is_time = matches!(group, Group::Delay | Group::DelayVariation);
        policy.enabled &= self.enabled.unwrap_or(true);
        policy.min_interval = self.min_interval.map_or(policy.min_interval, |span| span.0);
        policy.hold = self.hold.map_or(policy.hold, |span| span.0);
        policy.refresh = self.refresh.map_or(policy.refresh, |span| span.0);
        if let Some(value) = &self.relative {
            policy.relative = read("relative", value, false)?;
        }
        if let Some(value) = &self.absolute {
            policy.absolute = read("absolute", value, is_time)?;
        }
        if let Some(value) = &self.upper_bound {
            let none = value.as_str() == Some("none");
            policy.upper_bound =
                if none { None } else { Some(read("upper_bound", value, is_time)?) };
        }
        Ok(())
    }
}

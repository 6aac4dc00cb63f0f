//! Decides whether each group of a link's attributes is announced now or held back, and until when.

use std::sync::Arc;

use super::{
    Damping, DampingStats, Policy,
    classify::{ChangeClass, classify, differences},
};
use crate::{
    model::{DampingGroup, FieldSet, Link, LinkAttributes, Tick},
    ted::Reason,
};

impl Damping {
    /// Copies the groups that are due from `observed` to `announced`, and returns the reason if
    /// anything was announced. `previous` is the observed value at the last call.
    pub(in crate::ted) fn decide(
        &self,
        announced: &mut Arc<Link>,
        observed: &Arc<Link>,
        previous: &Link,
        timers: &mut Option<Box<HoldTimers>>,
        stats: &mut DampingStats,
        now: Tick,
    ) -> Option<Reason> {
        if timers.is_none() && Arc::ptr_eq(announced, observed) {
            return None;
        }
        let mut state = timers.as_deref().copied().unwrap_or_default();
        let mut reason = None;
        let mut held = [false; 4];
        let unannounced = differences(announced, observed);
        let new = differences(previous, observed);
        for (index, group) in DampingGroup::ALL.into_iter().enumerate() {
            let policy = &self.0[index];
            let hold = &mut state.0[index];
            if !unannounced[index] {
                hold.reset(policy, now);
            } else if let Some(cause) =
                hold.advance(policy, classify(group, policy, announced, observed), now)
            {
                stats.announcements[index] += 1;
                reason = reason.into_iter().chain([cause]).min();
            } else {
                stats.suppressions[index] += u64::from(new[index]);
                held[index] = true;
            }
        }
        match timers {
            _ if state == HoldTimers::default() => *timers = None,
            Some(timers) => **timers = state,
            None => *timers = Some(Box::new(state)),
        }
        // Attributes outside the groups are never damped. Held groups keep their old values.
        let ungrouped_change = differs_outside_groups(announced, observed);
        if held == [false; 4] {
            *announced = Arc::clone(observed);
        } else if reason.is_some() || ungrouped_change {
            let mut next = Link::clone(observed);
            for group in DampingGroup::ALL.into_iter().filter(|&group| held[group as usize]) {
                keep_announced(group, announced, &mut next);
            }
            *announced = Arc::new(next);
        }
        reason.into_iter().chain(ungrouped_change.then_some(Reason::Changed)).min()
    }
}

/// Puts the group's announced values into `next`.
pub fn keep_announced(group: DampingGroup, announced: &Link, next: &mut Link) {
    let copy_group = |into: &mut LinkAttributes, from: &LinkAttributes| {
        group.fields().iter().for_each(|&field| into.copy_field(from, field));
    };
    copy_group(&mut next.attributes, &announced.attributes);
    if group == DampingGroup::Bandwidth {
        next.lrbu_inputs.clone_from(&announced.lrbu_inputs);
    }
    if next.details != announced.details && !next.sets().is_empty() {
        for set in &mut next.details_mut().sets {
            if let Some(old) = announced.sets().iter().find(|old| old.scope == set.scope) {
                copy_group(&mut set.attributes, &old.attributes);
            }
        }
    }
}

fn differs_outside_groups(announced: &Link, observed: &Link) -> bool {
    let Link { ends, attributes, lrbu_inputs: _, drained, has_ids_in_nlri, details } = observed;
    let ungrouped = |fields: FieldSet, group| fields.difference(fields.in_group(group));
    let changed = attributes.differences(&announced.attributes);
    let fields = DampingGroup::ALL.into_iter().fold(changed, ungrouped);
    let in_details = || {
        let mut rest = observed.clone();
        DampingGroup::ALL.into_iter().for_each(|group| keep_announced(group, announced, &mut rest));
        rest.details != announced.details
    };
    !fields.is_empty()
        || (ends, *drained) != (&announced.ends, announced.drained)
        || *has_ids_in_nlri != announced.has_ids_in_nlri
        || *details != announced.details && in_details()
}

/// A change that is held back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeldChange {
    pub group: DampingGroup,
    pub reason: Reason,
    pub until: Tick,
}

/// One link's timers, for each of [`DampingGroup::ALL`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HoldTimers([GroupTimers; 4]);

impl HoldTimers {
    pub fn held(&self) -> impl Iterator<Item = HeldChange> {
        let held = |(group, hold): (DampingGroup, &GroupTimers)| {
            hold.due.map(|(until, reason)| HeldChange { group, reason, until })
        };
        DampingGroup::ALL.into_iter().zip(&self.0).filter_map(held)
    }

    pub fn next_due(&self) -> Option<Tick> {
        self.held().map(|held| held.until).min()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct GroupTimers {
    last_worsening: Option<Tick>,
    differs_since: Option<Tick>,
    better_since: Option<Tick>,
    cleared_since: Option<Tick>,
    due: Option<(Tick, Reason)>,
}

impl GroupTimers {
    /// Stops the timers, as the announced and observed values agree.
    fn reset(&mut self, policy: &Policy, now: Tick) {
        let last_worsening = self.last_worsening.filter(|&last| now < last + policy.min_interval);
        *self = Self { last_worsening, ..Self::default() };
    }

    /// Runs the timers while the two views differ. Returns the reason if it is time to announce.
    fn advance(&mut self, policy: &Policy, class: ChangeClass, now: Tick) -> Option<Reason> {
        let since = |timer: Option<Tick>, running: bool| running.then(|| timer.unwrap_or(now));
        self.better_since = since(self.better_since, class.better);
        self.cleared_since = since(self.cleared_since, class.cleared);
        let differs_since = *self.differs_since.get_or_insert(now);
        // A group is announced together, so each improvement in it must have lasted the hold time.
        let good_since = self.better_since.max(self.cleared_since);
        let latest = differs_since + policy.refresh + policy.hold;

        let immediate = class.immediate || !policy.enabled;
        let (due, reason) = match (class.worse, good_since) {
            (Some(worse), _) if immediate => (now, worse),
            _ if immediate => (now, Reason::Changed),
            (Some(worse), _) => {
                (self.last_worsening.map_or(now, |last| last + policy.min_interval), worse)
            }
            (None, Some(since)) => {
                (since + policy.hold, Reason::Better).min((latest, Reason::Refresh))
            }
            (None, None) => (differs_since + policy.refresh, Reason::Refresh),
        };
        if due > now {
            self.due = Some((due, reason));
            return None;
        }
        if class.worse.is_some() && !immediate {
            self.last_worsening = Some(now);
        }
        self.reset(policy, now);
        Some(reason)
    }
}

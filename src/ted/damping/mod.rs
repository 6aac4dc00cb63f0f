//! Decides when an observed change is announced: bad news fast, good news slow, noise never
//! (after RFC 7471 sections 5 to 9).

mod judge;

use std::{sync::Arc, time::Duration};

pub use judge::differences;

use self::judge::{Verdict, judge};
use super::Reason;
use crate::model::{Fields, Group, Link, LinkAttributes, Tick};

/// How one group is damped. Amounts are in microseconds, or for loss and bandwidth in points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Policy {
    pub enabled: bool,
    pub min_interval: Duration,
    pub hold: Duration,
    pub refresh: Duration,
    /// In percent of the announced value. A significant change reaches both this and `absolute`.
    pub relative: f64,
    pub absolute: f64,
    pub upper_bound: Option<f64>,
}

/// A policy for each of [`Group::ALL`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Damping(pub [Policy; 4]);

impl Default for Damping {
    fn default() -> Self {
        Self(Group::ALL.map(|group| {
            let (relative, absolute, upper_bound) = match group {
                Group::Delay => (10.0, 50.0, None),
                Group::DelayVariation => (20.0, 50.0, None),
                Group::Loss => (20.0, 0.001, None),
                Group::Bandwidth => (0.0, 5.0, Some(90.0)),
            };
            let [min_interval, hold, refresh] = [1, 120, 900].map(Duration::from_secs);
            Policy { enabled: true, min_interval, hold, refresh, relative, absolute, upper_bound }
        }))
    }
}

impl Damping {
    pub fn off() -> Self {
        Self(Self::default().0.map(|policy| Policy { enabled: false, ..policy }))
    }

    /// Announces as much of `observed` as is due, and says why if that is anything. `previous` is
    /// what was observed at the last step.
    pub(super) fn step(
        &self,
        announced: &mut Arc<Link>,
        observed: &Arc<Link>,
        previous: &Link,
        holds: &mut Option<Box<Holds>>,
        tally: &mut Tally,
        now: Tick,
    ) -> Option<Reason> {
        if holds.is_none() && Arc::ptr_eq(announced, observed) {
            return None;
        }
        let mut state = holds.as_deref().copied().unwrap_or_default();
        let (mut reason, mut kept) = (None, [false; 4]);
        let (unannounced, new) =
            (differences(announced, observed), differences(previous, observed));
        for (index, group) in Group::ALL.into_iter().enumerate() {
            let (policy, hold) = (&self.0[index], &mut state.0[index]);
            if !unannounced[index] {
                hold.rest(policy, now);
            } else if let Some(why) =
                hold.advance(policy, judge(group, policy, announced, observed), now)
            {
                tally.announcements[index] += 1;
                reason = reason.into_iter().chain([why]).min();
            } else {
                tally.suppressions[index] += u64::from(new[index]);
                kept[index] = true;
            }
        }
        match holds {
            _ if state == Holds::default() => *holds = None,
            Some(holds) => **holds = state,
            None => *holds = Some(Box::new(state)),
        }
        // Anything outside the groups goes at once, and is then all the news or the first of it.
        let other_news = is_more_than_groups(announced, observed);
        if kept == [false; 4] {
            *announced = Arc::clone(observed);
        } else if reason.is_some() || other_news {
            let mut next = Link::clone(observed);
            for group in Group::ALL.into_iter().filter(|&group| kept[group as usize]) {
                keep(group, announced, &mut next);
            }
            *announced = Arc::new(next);
        }
        reason.into_iter().chain(other_news.then_some(Reason::Changed)).min()
    }
}

/// Puts the group's announced values into `next`.
pub(super) fn keep(group: Group, announced: &Link, next: &mut Link) {
    let take = |into: &mut LinkAttributes, from: &LinkAttributes| {
        group.fields().iter().for_each(|&field| into.take(from, field));
    };
    take(&mut next.attributes, &announced.attributes);
    if group == Group::Bandwidth {
        next.basis.clone_from(&announced.basis);
    }
    if next.details != announced.details && !next.sets().is_empty() {
        for set in &mut next.details_mut().sets {
            if let Some(old) = announced.sets().iter().find(|old| old.scope == set.scope) {
                take(&mut set.attributes, &old.attributes);
            }
        }
    }
}

fn is_more_than_groups(announced: &Link, observed: &Link) -> bool {
    let Link { ends, attributes, basis: _, drained, details } = observed;
    let ungrouped = |fields: Fields, group| fields.without(fields.within(group));
    let fields =
        Group::ALL.into_iter().fold(attributes.differences(&announced.attributes), ungrouped);
    let in_details = || {
        let mut rest = observed.clone();
        Group::ALL.into_iter().for_each(|group| keep(group, announced, &mut rest));
        rest.details != announced.details
    };
    !fields.is_empty()
        || (ends, *drained) != (&announced.ends, announced.drained)
        || *details != announced.details && in_details()
}

/// What damping has done in each of [`Group::ALL`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub announcements: [u64; 4],
    pub suppressions: [u64; 4],
}

/// A change that is held back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Held {
    pub group: Group,
    pub reason: Reason,
    pub until: Tick,
}

/// One link's timers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Holds([Hold; 4]);

impl Holds {
    pub fn held(&self) -> impl Iterator<Item = Held> {
        let held = |(group, hold): (Group, &Hold)| {
            hold.due.map(|(until, reason)| Held { group, reason, until })
        };
        Group::ALL.into_iter().zip(&self.0).filter_map(held)
    }

    pub fn next_due(&self) -> Option<Tick> {
        self.held().map(|held| held.until).min()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Hold {
    last_bad_news: Option<Tick>,
    differs_since: Option<Tick>,
    better_since: Option<Tick>,
    cleared_since: Option<Tick>,
    due: Option<(Tick, Reason)>,
}

impl Hold {
    /// The two views agree.
    fn rest(&mut self, policy: &Policy, now: Tick) {
        let last_bad_news = self.last_bad_news.filter(|&last| now < last + policy.min_interval);
        *self = Self { last_bad_news, ..Self::default() };
    }

    /// The two views differ. Gives the reason if it is time to announce.
    fn advance(&mut self, policy: &Policy, verdict: Verdict, now: Tick) -> Option<Reason> {
        let since = |timer: Option<Tick>, running: bool| running.then(|| timer.unwrap_or(now));
        self.better_since = since(self.better_since, verdict.better);
        self.cleared_since = since(self.cleared_since, verdict.cleared);
        let differs_since = *self.differs_since.get_or_insert(now);
        // The group goes out whole, so each piece of good news in it must have lasted.
        let good_since = self.better_since.max(self.cleared_since);
        let latest = differs_since + policy.refresh + policy.hold;

        let at_once = verdict.at_once || !policy.enabled;
        let (due, reason) = match (verdict.bad, good_since) {
            (Some(bad), _) if at_once => (now, bad),
            _ if at_once => (now, Reason::Changed),
            (Some(bad), _) => {
                (self.last_bad_news.map_or(now, |last| last + policy.min_interval), bad)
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
        if verdict.bad.is_some() && !at_once {
            self.last_bad_news = Some(now);
        }
        self.rest(policy, now);
        Some(reason)
    }
}

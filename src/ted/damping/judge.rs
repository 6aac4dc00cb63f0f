//! Says what kind of news an observed group is, measured against the announced one.

use super::Policy;
use crate::{
    model::{Bandwidth, Delay, Field, Group, Link, LinkAttributes, Percent, Traffic, Utilization},
    ted::Reason,
};

/// Keeps a change of exactly the threshold significant, whatever floating point makes of it.
const TOLERANCE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Default)]
pub struct Verdict {
    /// Rule 1: a value appeared or left, or what the group is measured against changed.
    pub at_once: bool,
    /// Rule 2.
    pub bad: Option<Reason>,
    /// Rule 3: a value is significantly better, or a delay variation has fallen to 0.
    pub better: bool,
    /// Rule 3: an anomalous bit is cleared.
    pub cleared: bool,
}

/// For each of [`Group::ALL`], whether the two differ in it.
pub fn differences(a: &Link, b: &Link) -> [bool; 4] {
    let mut fields = a.attributes.differences(&b.attributes);
    if a.details != b.details {
        fields = set_pairs(a, b).fold(fields, |all, (a, b)| all.with(a.differences(b)));
    }
    Group::ALL.map(|group| fields.meets(group) || group == Group::Bandwidth && a.basis != b.basis)
}

pub fn judge(group: Group, policy: &Policy, announced: &Link, observed: &Link) -> Verdict {
    let mut judge = Judge { policy, verdict: Verdict::default() };
    let classic = (&announced.attributes, &observed.attributes);
    for (old, new) in [classic].into_iter().chain(set_pairs(announced, observed)) {
        judge.presence(group, old, new);
        judge.values(group, old, new, observed);
    }
    if group == Group::Bandwidth {
        judge.verdict.at_once |=
            announced.basis != observed.basis && observed.attributes.followed.meets(group);
        judge.utilization(announced.utilization(), observed.utilization());
        for (old, new) in set_pairs(announced, observed) {
            let figures = |set| Utilization::new(set, Traffic::of(set));
            judge.utilization(figures(old), figures(new));
        }
    }
    judge.verdict
}

/// The sets of the two links, paired by scope. A set that only one has is paired with nothing.
fn set_pairs<'a>(
    a: &'a Link,
    b: &'a Link,
) -> impl Iterator<Item = (&'a LinkAttributes, &'a LinkAttributes)> {
    static NOTHING: std::sync::LazyLock<LinkAttributes> =
        std::sync::LazyLock::new(Default::default);
    let find = |link: &'a Link, scope| {
        link.sets().iter().find(|set| set.scope == scope).map(|set| &set.attributes)
    };
    let kept =
        a.sets().iter().map(move |set| (&set.attributes, find(b, set.scope).unwrap_or(&NOTHING)));
    let added = b.sets().iter().filter(move |set| find(a, set.scope).is_none());
    kept.chain(added.map(|set| (&*NOTHING, &set.attributes)))
}

struct Judge<'a> {
    policy: &'a Policy,
    verdict: Verdict,
}

impl Judge<'_> {
    fn presence(&mut self, group: Group, old: &LinkAttributes, new: &LinkAttributes) {
        let (had, has) = (old.present().within(group), new.present().within(group));
        for field in had.without(has).with(has.without(had)).iter() {
            if field == Field::DelayVariation && new.unusable.has(field) {
                self.verdict.better = true;
            } else {
                self.verdict.at_once = true;
            }
        }
        // An override is no noise, nor a measurement's coming or going, nor what was damped elsewhere.
        let set =
            old.overridden.with(old.followed).with(new.overridden).with(new.followed).within(group);
        self.verdict.at_once |= set.iter().any(|field| old.differences(new).has(field))
            || old.measured.within(group) != new.measured.within(group);
        let capacity = |set: &LinkAttributes| (set.max_bandwidth, set.max_reservable);
        self.verdict.at_once |= group == Group::Bandwidth && capacity(old) != capacity(new);
    }

    fn values(&mut self, group: Group, old: &LinkAttributes, new: &LinkAttributes, link: &Link) {
        let micros = |delay: Delay| f64::from(delay.0);
        match group {
            Group::Delay => {
                if let Some((old, new)) = old.delay.zip(new.delay) {
                    self.flag(old.anomalous, new.anomalous);
                    self.bounded(micros(old.value), micros(new.value));
                }
                if let Some((old, new)) = old.delay_range.zip(new.delay_range) {
                    self.flag(old.anomalous, new.anomalous);
                    for (old, new) in old.value.into_iter().zip(new.value) {
                        self.bounded(micros(old), micros(new));
                    }
                }
            }
            Group::DelayVariation => {
                if let Some((old, new)) = old.delay_variation.zip(new.delay_variation) {
                    self.bounded(micros(old), micros(new));
                }
            }
            Group::Loss => {
                if let Some((old, new)) = old.loss.zip(new.loss) {
                    self.flag(old.anomalous, new.anomalous);
                    self.bounded(old.value.percent().0, new.value.percent().0);
                }
            }
            Group::Bandwidth => self.bandwidths(old, new, &link.attributes),
        }
    }

    fn bandwidths(&mut self, old: &LinkAttributes, new: &LinkAttributes, classic: &LinkAttributes) {
        let capacities =
            [new.max_bandwidth, classic.max_bandwidth, new.max_reservable, classic.max_reservable];
        let capacity = capacities.into_iter().flatten().find(|rate| rate.bps() > 0);
        // Without a capacity to measure by, the greater of the two values stands in.
        let points = |old: Bandwidth, new: Bandwidth| {
            let whole = capacity.unwrap_or(old.max(new));
            old.percent_of(whole)
                .zip(new.percent_of(whole))
                .map_or((0.0, 0.0), |(old, new)| (old.0, new.0))
        };
        if let Some((old, new)) = old.utilized.zip(new.utilized).map(|(old, new)| points(old, new))
        {
            self.amount(old, new, new > old);
        }
        let free = |judge: &mut Self, old: Bandwidth, new: Bandwidth| {
            if old != new {
                let (old, new) = points(old, new);
                judge.amount(old, new, new < old);
            }
        };
        for (old, new) in
            [old.residual.zip(new.residual), old.available.zip(new.available)].into_iter().flatten()
        {
            free(self, old, new);
        }
        if let (Some(old), Some(new)) = (&old.unreserved, &new.unreserved)
            && old != new
        {
            for (&old, &new) in old.iter().zip(new) {
                free(self, old, new);
                // Any fall here is a reservation, not noise.
                if new < old {
                    self.bad(Reason::Worse);
                }
            }
        }
    }

    fn utilization(&mut self, old: Utilization, new: Utilization) {
        let known =
            |u: Utilization| [u.lbu, u.lrbu, u.reservation_use].map(|figure| figure.is_some());
        self.verdict.at_once |= known(old) != known(new);
        for (Percent(old), Percent(new)) in
            [old.lbu.zip(new.lbu), old.lrbu.zip(new.lrbu)].into_iter().flatten()
        {
            self.bounded(old, new);
        }
    }

    fn flag(&mut self, old: bool, new: bool) {
        self.verdict.cleared |= old && !new;
        if new && !old {
            self.bad(Reason::Anomalous);
        }
    }

    /// A value that is worse when higher, and to which the upper bound applies.
    fn bounded(&mut self, old: f64, new: f64) {
        let past =
            |value: f64| self.policy.upper_bound.is_some_and(|bound| value > bound + TOLERANCE);
        if past(new) && !past(old) {
            self.bad(Reason::UpperBound);
        }
        self.amount(old, new, new > old);
    }

    fn amount(&mut self, old: f64, new: f64, worse: bool) {
        let threshold = self.policy.absolute.max(old * self.policy.relative / 100.0);
        if new == old || (new - old).abs() + TOLERANCE < threshold {
            return;
        }
        if worse { self.bad(Reason::Worse) } else { self.verdict.better = true }
    }

    fn bad(&mut self, reason: Reason) {
        self.verdict.bad = Some(self.verdict.bad.map_or(reason, |other| other.min(reason)));
    }
}

//! Runs damping on the links, and keeps the deadlines of the changes that it holds back.

use std::{collections::BTreeSet, sync::Arc};

use super::{
    Entry,
    damping::{Damping, DampingStats, HoldTimers},
    table::Slot,
};
use crate::model::{Link, Tick};

pub struct Damper {
    pub settings: Damping,
    pub stats: DampingStats,
    /// The next deadline of each link that has a change held back.
    deadlines: BTreeSet<(Tick, Slot)>,
}

impl Damper {
    pub fn new(settings: Damping) -> Self {
        Self { settings, stats: DampingStats::default(), deadlines: BTreeSet::new() }
    }

    /// The links that have a change held back, the earliest deadline first.
    pub fn deadlines(&self) -> impl Iterator<Item = (Tick, Slot)> {
        self.deadlines.iter().copied()
    }

    /// Updates a link's announced view. `previous` is the observed value that damping saw last;
    /// without one, everything is announced at once.
    pub fn damp(&mut self, entry: &mut Entry<Link>, previous: Option<&Link>, now: Tick) {
        let due =
            |timers: &Option<Box<HoldTimers>>| timers.as_ref().and_then(|timers| timers.next_due());
        let was_due = due(&entry.timers);
        match previous {
            Some(previous) => {
                let Entry { announced, observed, timers, .. } = entry;
                let stats = &mut self.stats;
                let reason =
                    self.settings.decide(announced, observed, previous, timers, stats, now);
                entry.cause = entry.cause.into_iter().chain(reason).min();
            }
            None => {
                if !Arc::ptr_eq(&entry.announced, &entry.observed) {
                    entry.announced = Arc::clone(&entry.observed);
                }
                entry.timers = None;
            }
        }
        let is_due = due(&entry.timers);
        if was_due != is_due {
            was_due.map(|due| self.deadlines.remove(&(due, entry.slot)));
            self.deadlines.extend(is_due.map(|due| (due, entry.slot)));
        }
    }
}

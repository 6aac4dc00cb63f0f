//! The advertisements that a neighbour has and tedd lacks, asked for a batch at a time.

use std::{collections::BTreeMap, ops::Bound, time::Duration};

use crate::model::Tick;

/// Less than the protocols' 5s, as the TED waits for the last answer.
pub const REQUEST_RETRY: Duration = Duration::from_secs(2);

pub struct Requests<K, V> {
    waiting: BTreeMap<K, V>,
    asked: BTreeMap<K, V>,
    /// The last key asked for. Going round from it, what never comes holds nothing else up.
    last: Option<K>,
    again_at: Tick,
}

impl<K: Copy + Ord, V: Copy> Requests<K, V> {
    pub fn new() -> Self {
        Self { waiting: BTreeMap::new(), asked: BTreeMap::new(), last: None, again_at: Tick::START }
    }

    pub fn count(&self) -> usize {
        self.waiting.len() + self.asked.len()
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.asked.get(key).or(self.waiting.get(key))
    }

    pub fn add(&mut self, key: K, value: V) {
        match self.asked.get_mut(&key) {
            Some(asked) => *asked = value,
            None => drop(self.waiting.insert(key, value)),
        }
    }

    pub fn remove(&mut self, key: &K) {
        self.asked.remove(key).or_else(|| self.waiting.remove(key));
    }

    /// Drops those in `range` that are not to be kept.
    pub fn retain(&mut self, range: std::ops::RangeInclusive<K>, keep: impl Fn(&K) -> bool) {
        for map in [&mut self.waiting, &mut self.asked] {
            map.extract_if(range.clone(), |key, _| !keep(key)).for_each(drop);
        }
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        (self.count() > 0).then(|| if self.asked.is_empty() { Tick::START } else { self.again_at })
    }

    /// The next batch, once the last has been answered or waited for.
    pub fn batch(&mut self, most: usize, now: Tick) -> Vec<(K, V)> {
        if self.poll_timeout().is_none_or(|due| due > now) {
            return Vec::new();
        }
        self.waiting.extend(std::mem::take(&mut self.asked));
        let after = self.last.map_or(Bound::Unbounded, Bound::Excluded);
        let round = self.waiting.range((after, Bound::Unbounded)).chain(&self.waiting);
        let batch: Vec<(K, V)> =
            round.take(most.min(self.waiting.len())).map(|(k, v)| (*k, *v)).collect();
        self.asked.extend(batch.iter().filter_map(|(key, _)| self.waiting.remove_entry(key)));
        (self.last, self.again_at) = (batch.last().map(|(key, _)| *key), now + REQUEST_RETRY);
        batch
    }
}

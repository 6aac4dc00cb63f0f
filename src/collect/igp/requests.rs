//! The advertisements that a neighbour has and tedd lacks, asked for a batch at a time.

use std::{collections::BTreeMap, ops::Bound, time::Duration};

use crate::model::Tick;

/// Less than the protocols' 5s, as the TED waits for the last answer.
pub const REQUEST_RETRY: Duration = Duration::from_secs(2);

/// A neighbour whose answers never arrive is asked ever more rarely.
const LONGEST_RETRY: Duration = Duration::from_secs(60);
const PROMPT_TRIES: u32 = 8;

pub struct Requests<K, V> {
    waiting: BTreeMap<K, V>,
    asked: BTreeMap<K, V>,
    /// The last key asked for. Going round from it, what never comes holds nothing else up.
    last: Option<K>,
    again_at: Tick,
    /// Batches since the last answer.
    tries: u32,
}

impl<K: Copy + Ord, V: Copy> Requests<K, V> {
    pub fn new() -> Self {
        Self {
            waiting: BTreeMap::new(),
            asked: BTreeMap::new(),
            last: None,
            again_at: Tick::START,
            tries: 0,
        }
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
        if self.asked.remove(key).or_else(|| self.waiting.remove(key)).is_some() {
            self.tries = 0;
        }
    }

    /// Drops those in `range` that are not to be kept.
    pub fn retain(&mut self, range: std::ops::RangeInclusive<K>, keep: impl Fn(&K) -> bool) {
        for map in [&mut self.waiting, &mut self.asked] {
            map.extract_if(range.clone(), |key, _| !keep(key)).for_each(drop);
        }
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        (self.count() > 0).then_some(if self.asked.is_empty() {
            Tick::START
        } else {
            self.again_at
        })
    }

    /// The next batch, once the last has been answered or waited for.
    pub fn batch(&mut self, most: usize, now: Tick) -> Vec<(K, V)> {
        if self.poll_timeout().is_none_or(|due| due > now) {
            return Vec::new();
        }
        self.tries = self.tries.saturating_add(1);
        let pause = LONGEST_RETRY
            .min(REQUEST_RETRY * (1 << self.tries.saturating_sub(PROMPT_TRIES).min(8)));
        self.waiting.extend(std::mem::take(&mut self.asked));
        let after = self.last.map_or(Bound::Unbounded, Bound::Excluded);
        let round = self.waiting.range((after, Bound::Unbounded)).chain(&self.waiting);
        let batch: Vec<(K, V)> =
            round.take(most.min(self.waiting.len())).map(|(k, v)| (*k, *v)).collect();
        self.asked.extend(batch.iter().filter_map(|(key, _)| self.waiting.remove_entry(key)));
        (self.last, self.again_at) = (batch.last().map(|(key, _)| *key), now + pause);
        batch
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_never_comes_is_asked_for_in_turn_and_ever_more_rarely() {
        let (mut requests, mut now, mut asked) = (Requests::new(), Tick::START, Vec::new());
        (0..3).for_each(|key| requests.add(key, ()));
        for _ in 0..20 {
            asked.extend(requests.batch(2, now).into_iter().map(|(key, ())| key));
            now = requests.poll_timeout().unwrap();
        }
        assert_eq!(asked[..6], [0, 1, 2, 0, 1, 2]);
        requests.batch(2, now);
        assert_eq!(requests.poll_timeout(), Some(now + LONGEST_RETRY));
    }
}

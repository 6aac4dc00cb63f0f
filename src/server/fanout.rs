//! Encodes each change once for all watchers.
//!
//! Watchers with the same filter and version share one delta to a later version, so they stay together.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, OnceLock, Weak},
    time::Duration,
};

use tokio::time::{Instant, sleep, sleep_until};

use super::quota::Quota;
use crate::{
    api,
    render::{self, Event},
    ted::{CatchUp, ChangeCursor, Filter, ResumeError, Snapshot, SnapshotCell},
    util::{clock, lock},
};

/// The pause between two deltas, for each watcher. A message costs about 20 µs of system calls whatever
/// it holds, so sending stays under a fifth of one core.
const PAUSE: Duration = Duration::from_micros(100);
/// The pause for each change and watcher while the TED has a backlog. It is five times what sending
/// the change costs, so the sources keep most of the cores.
const BACKLOG_PAUSE: Duration = Duration::from_micros(2);
const MAX_PAUSE: Duration = Duration::from_secs(15);
/// How often a paused watcher checks whether the backlog is gone.
const BACKLOG_POLL: Duration = Duration::from_millis(20);
/// A pause ends early once the backlog has been gone for this fraction of it. Sending a large delta
/// to many watchers can stall the sources for a moment, and that must not start the next one.
const QUIET_FRACTION: u32 = 20;
/// Shorter pauses are skipped, as the timers are no finer.
const MIN_PAUSE: Duration = Duration::from_millis(1);
/// How long a delta is kept for watchers that are a little behind.
const RETENTION: Duration = Duration::from_millis(100);

pub type Events = Box<dyn Iterator<Item = Event> + Send>;

/// A delta that the first watcher to need it computes. The error says why a full snapshot is needed.
pub type SharedDelta = OnceLock<Result<Delta, ResumeError>>;

/// The version that a delta starts from, and its filter.
type DeltaKey = (u64, Arc<Filter>);

pub struct Fanout {
    watchers: Arc<Quota>,
    /// The deltas that some watcher is still sending.
    deltas: Mutex<HashMap<DeltaKey, Weak<SharedDelta>>>,
}

/// The changes from one version to a later one.
pub struct Delta {
    /// The cursor at the later version.
    pub cursor: ChangeCursor,
    /// False if the filter lets no change through, so that only the cursor moves.
    pub has_changes: bool,
    pub throttle: Throttle,
    /// The messages that are encoded, and those that are not yet.
    events: Mutex<(Vec<Event>, Events)>,
}

/// The earliest time for the next delta.
#[derive(Clone, Copy, Default)]
pub struct Throttle {
    always: Option<Instant>,
    in_backlog: Option<Instant>,
    /// How long the backlog must have been gone.
    quiet_time: Duration,
}

impl Fanout {
    pub fn new(watchers: Arc<Quota>) -> Arc<Self> {
        Arc::new(Self { watchers, deltas: Mutex::default() })
    }

    /// The delta from `cursor` to `snapshot`, or to the version that other watchers have gone to.
    pub fn delta(
        &self,
        filter: &Arc<Filter>,
        cursor: &ChangeCursor,
        snapshot: &Snapshot,
    ) -> Arc<SharedDelta> {
        let watchers = self.watchers.held() as u32;
        let delta = match watchers {
            ..=1 => Arc::default(),
            _ => self.share((cursor.version(), Arc::clone(filter))),
        };
        delta.get_or_init(|| Delta::new(cursor.clone(), snapshot, watchers));
        delta
    }

    fn share(&self, key: DeltaKey) -> Arc<SharedDelta> {
        let mut deltas = lock(&self.deltas);
        if let Some(delta) = deltas.get(&key).and_then(Weak::upgrade) {
            return delta;
        }
        if deltas.len() == deltas.capacity() {
            deltas.retain(|_, delta| delta.strong_count() > 0);
            let held = deltas.len();
            deltas.reserve(held);
        }
        let delta = Arc::default();
        deltas.insert(key, Arc::downgrade(&delta));
        let kept = Arc::clone(&delta);
        tokio::spawn(async move { (sleep(RETENTION).await, drop(kept)) });
        delta
    }
}

impl Delta {
    fn new(
        mut cursor: ChangeCursor,
        snapshot: &Snapshot,
        watchers: u32,
    ) -> Result<Self, ResumeError> {
        let was_synced = snapshot.was_synced_at(cursor.version());
        let (changes, coalesced) = match cursor.advance(snapshot) {
            Some(CatchUp::Reset(cause)) => return Err(cause),
            Some(CatchUp::Changes { changes, coalesced }) => (changes, coalesced),
            None => (Vec::new(), false),
        };
        let sources_synced = snapshot.synced();
        let has_changes = !changes.is_empty() || sources_synced != was_synced;
        let last = api::ChangeSet {
            changes: Vec::new(),
            cursor: Some(render::cursor(snapshot)),
            sources_synced,
            coalesced,
        };
        let throttle = Throttle::new(watchers, changes.len());
        let events =
            render::change_sets(changes.into_iter().map(|change| render::change(&change)), last);
        let events: Events = Box::new(events);
        Ok(Self { cursor, has_changes, throttle, events: Mutex::new((Vec::new(), events)) })
    }

    pub fn event(&self, index: usize) -> Option<Event> {
        let (encoded, pending) = &mut *lock(&self.events);
        encoded.extend(pending.take((index + 1).saturating_sub(encoded.len())));
        encoded.get(index).cloned()
    }
}

impl Throttle {
    fn new(watchers: u32, changes: usize) -> Self {
        let backlog = BACKLOG_PAUSE.saturating_mul(changes.try_into().unwrap_or(u32::MAX));
        let pauses = [PAUSE, backlog].map(|each| each.saturating_mul(watchers).min(MAX_PAUSE));
        let [always, in_backlog] =
            pauses.map(|pause| (pause >= MIN_PAUSE).then(|| Instant::now() + pause));
        Self { always, in_backlog, quiet_time: pauses[1] / QUIET_FRACTION }
    }

    pub async fn wait(self, snapshots: &SnapshotCell) {
        let Self { always, in_backlog, quiet_time } = self;
        if let Some(end) = always.filter(|end| *end > Instant::now()) {
            sleep_until(end).await;
        }
        while let Some(end) = in_backlog.filter(|end| *end > Instant::now())
            && snapshots.latest().had_backlog_within(quiet_time, clock::now().tick)
        {
            sleep_until(end.min(Instant::now() + BACKLOG_POLL)).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::Now,
        server::quota::Limits,
        ted::{
            damping::Damping,
            tests::{Lab, delayed},
        },
    };

    #[tokio::test]
    async fn watchers_with_one_version_and_filter_share_a_delta_even_after_a_later_commit() {
        let quota = Quota::new("watchers", Limits::default().watchers);
        let _permits = [(); 2].map(|()| quota.take([127, 0, 0, 1].into()).unwrap());
        let fanout = Fanout::new(quota);
        let mut lab = Lab::starting_at(1, Damping::off(), vec![], Now::START);
        let peer = lab.peer('a');
        let start = lab.ted.snapshot();
        let [first, second] = [1000, 2000].map(|micros| {
            lab.advertise(&peer, delayed(micros));
            lab.ted.snapshot()
        });
        let delta = |filter: Filter, from: &Snapshot, to: &Snapshot| {
            let filter = Arc::new(filter);
            fanout.delta(&filter, &ChangeCursor::new(Arc::clone(&filter), from), to)
        };
        let end = |delta: Arc<SharedDelta>| delta.get().unwrap().as_ref().unwrap().cursor.version();

        let first_delta = delta(Filter::default(), &start, &first);
        assert!(Arc::ptr_eq(&first_delta, &delta(Filter::default(), &start, &second)));
        assert_eq!(end(first_delta), first.version);
        assert_eq!(end(delta(Filter::default(), &first, &second)), second.version);
        let other = Filter { topologies: vec![0], ..Filter::default() };
        assert_eq!(end(delta(other, &start, &second)), second.version);
    }

    #[test]
    fn few_watchers_never_wait_and_many_not_without_end() {
        let few = Throttle::new(9, 50);
        assert_eq!([few.always, few.in_backlog], [None; 2]);
        let start = Instant::now();
        let many = Throttle::new(1000, usize::MAX);
        assert_eq!(many.quiet_time, Duration::from_millis(750));
        let [always, in_backlog] = [many.always, many.in_backlog].map(Option::unwrap);
        assert!(start + 1000 * PAUSE <= always && always < in_backlog);
        assert!(in_backlog <= Instant::now() + MAX_PAUSE);
    }
}

//! Who tells the TED things, how they rank, and how they are doing.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use super::{LogLimit, Miss, lock};
use crate::model::{Fault, FaultKind, Kind, Now, Target, Tick, text::Printable};

/// Far above the handful of reflectors in real use; it bounds peers that a prefix admits.
pub const MAX_SOURCES: usize = 1024;

/// In the order of rank, the highest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SourceKind {
    Override,
    Netlink,
    Published,
    Isis,
    Ospf,
    BgpLs,
    Bmp,
    /// What another daemon has announced.
    Site,
    Topology,
    /// What an earlier run had announced.
    Restored,
}

impl SourceKind {
    /// Whether it lays values over links, and makes none itself.
    pub fn lays_over(self) -> bool {
        self <= Self::Published
    }
}

#[derive(Clone, Debug)]
pub struct SourceSettings {
    pub name: String,
    pub kind: SourceKind,
    /// It comes from a file, and ranks below everything live.
    pub recorded: bool,
    /// Its place in the settings, which decides between equals.
    pub order: u32,
    pub stale_time: Duration,
    pub max_objects: u32,
}

impl SourceSettings {
    /// For a source of overlays, which has no sessions.
    pub fn laying(name: String, kind: SourceKind, order: u32) -> Self {
        Self { name, kind, recorded: false, order, stale_time: Duration::ZERO, max_objects: 0 }
    }
}

#[derive(Debug)]
pub struct Source {
    name: String,
    pub kind: SourceKind,
    pub recorded: bool,
    /// These three follow the settings. Only the TED's thread writes them.
    order: AtomicU32,
    stale_nanos: AtomicU64,
    max_objects: AtomicU32,
    health: Mutex<Health>,
    pub(super) holdings: Holdings,
}

/// What the TED holds from a source. Only the TED's thread writes it.
#[derive(Debug, Default)]
pub(super) struct Holdings {
    pub objects: [AtomicU32; 4],
    pub stale: AtomicU32,
    pub links_with_metrics: AtomicU32,
    pub synced: AtomicBool,
    pub overlays: AtomicU32,
    /// The targets of its overlays that have no link.
    pub waiting: Mutex<BTreeMap<Arc<Target>, Miss>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Down,
    Connecting,
    Up,
}

/// What a source's collector says of it.
#[derive(Clone, Debug)]
pub struct Health {
    pub state: State,
    pub protocol_state: &'static str,
    pub since: SystemTime,
    pub last_error: Option<(SystemTime, String)>,
    pub messages: u64,
    pub sessions: u64,
    /// In the order of [`FaultKind::ALL`].
    pub faults: [u64; FaultKind::ALL.len()],
    pub last_fault: Option<String>,
    pub agreed: Vec<String>,
    pub hints: Vec<String>,
    log: LogLimit,
}

impl Source {
    pub fn new(settings: SourceSettings, now: SystemTime) -> Arc<Self> {
        let health = Health {
            state: State::Down,
            protocol_state: "Idle",
            since: now,
            last_error: None,
            messages: 0,
            sessions: 0,
            faults: Default::default(),
            last_fault: None,
            agreed: Vec::new(),
            hints: Vec::new(),
            log: LogLimit::default(),
        };
        let (order, stale_nanos, max_objects, holdings) = Default::default();
        let (name, kind, recorded) = (settings.name.clone(), settings.kind, settings.recorded);
        let health = health.into();
        let source =
            Self { name, kind, recorded, order, stale_nanos, max_objects, health, holdings };
        source.adopt(&settings);
        Arc::new(source)
    }

    fn adopt(&self, settings: &SourceSettings) {
        self.order.store(settings.order, Relaxed);
        self.stale_nanos
            .store(settings.stale_time.as_nanos().try_into().unwrap_or(u64::MAX), Relaxed);
        self.max_objects.store(settings.max_objects, Relaxed);
    }

    pub fn order(&self) -> u32 {
        self.order.load(Relaxed)
    }

    pub fn stale_time(&self) -> Duration {
        Duration::from_nanos(self.stale_nanos.load(Relaxed))
    }

    pub fn max_objects(&self) -> u32 {
        self.max_objects.load(Relaxed)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The lower, the higher the source ranks.
    pub fn rank(&self) -> impl Ord + '_ {
        (self.recorded, self.kind, self.order(), &self.name)
    }

    pub fn health(&self) -> MutexGuard<'_, Health> {
        lock(&self.health)
    }

    /// Counts a fault in what the source sent, and logs it.
    pub fn record(&self, fault: &Fault, now: Now) {
        let text = fault.to_string();
        self.warn(&text, now);
        let mut health = self.health();
        health.faults[fault.kind as usize] += 1;
        health.last_fault = Some(text);
    }

    /// Notes why a session failed or ended, and logs it unless it is the same as last time.
    pub fn fail(&self, error: String, now: Now) {
        let mut health = self.health();
        let repeated = health.last_error.as_ref().is_some_and(|(then, last)| {
            // A session that has come and gone since makes it news again.
            *last == error && *then >= health.since
        });
        health.last_error = Some((now.wall, error.clone()));
        drop(health);
        if !repeated {
            self.warn(&error, now);
        }
    }

    pub fn warn(&self, text: &str, now: Now) {
        // A file's clock runs fast, so a file gets one window in all.
        let tick = if self.recorded { Tick::START } else { now.tick };
        let Some(skipped) = self.health().log.admit(tick) else { return };
        let (source, text) = (Printable(self.name()), Printable(text));
        match skipped {
            0 => tracing::warn!("{source}: {text}"),
            _ => tracing::warn!("{source}: {text} (after {skipped} more that were not logged)"),
        }
    }

    /// Stale ones included.
    pub fn objects(&self, kind: Kind) -> u32 {
        self.holdings.objects[kind as usize].load(Relaxed)
    }

    pub fn all_objects(&self) -> u32 {
        self.holdings.objects.iter().map(|count| count.load(Relaxed)).sum()
    }

    pub fn stale_objects(&self) -> u32 {
        self.holdings.stale.load(Relaxed)
    }

    pub(super) fn live_objects(&self) -> u32 {
        self.all_objects() - self.stale_objects()
    }

    pub fn links_with_metrics(&self) -> u32 {
        self.holdings.links_with_metrics.load(Relaxed)
    }

    /// Whether the present session has finished its first transfer.
    pub fn is_synced(&self) -> bool {
        self.holdings.synced.load(Relaxed) || self.kind.lays_over()
    }

    pub fn overlays(&self) -> u32 {
        self.holdings.overlays.load(Relaxed)
    }

    /// The targets of its overlays that have no link.
    pub fn waiting(&self) -> MutexGuard<'_, BTreeMap<Arc<Target>, Miss>> {
        lock(&self.holdings.waiting)
    }
}

impl Health {
    pub fn enter(&mut self, state: State, protocol_state: &'static str, now: SystemTime) {
        if (state == State::Up) != (self.state == State::Up) {
            self.since = now;
            self.sessions += u64::from(state == State::Up);
        }
        (self.state, self.protocol_state) = (state, protocol_state);
    }
}

/// All sources, for status and metrics.
#[derive(Debug, Default)]
pub struct Sources {
    list: Mutex<Vec<Arc<Source>>>,
    hints: Mutex<BTreeMap<String, String>>,
}

impl Sources {
    pub fn add(&self, source: Arc<Source>) {
        self.set_listed(&source, true);
    }

    pub fn remove(&self, source: &Arc<Source>) {
        self.set_listed(source, false);
    }

    pub fn set_listed(&self, source: &Arc<Source>, listed: bool) {
        let mut all = lock(&self.list);
        all.retain(|other| !Arc::ptr_eq(other, source));
        if listed {
            let place = all.partition_point(|other| other.rank() <= source.rank());
            all.insert(place, Arc::clone(source));
        }
    }

    pub(super) fn adopt(&self, revised: &[(Arc<Source>, SourceSettings)]) {
        let mut all = lock(&self.list);
        revised.iter().for_each(|(source, settings)| source.adopt(settings));
        all.sort_by(|a, b| a.rank().cmp(&b.rank()));
    }

    /// The highest ranking first.
    pub fn all(&self) -> Vec<Arc<Source>> {
        lock(&self.list).clone()
    }

    /// Sets or clears what there is to say on a topic that concerns no one source.
    pub fn set_hint(&self, topic: &str, hint: Option<String>) {
        match hint {
            Some(hint) => lock(&self.hints).insert(topic.to_owned(), hint),
            None => lock(&self.hints).remove(topic),
        };
    }

    pub fn hints(&self) -> Vec<String> {
        lock(&self.hints).values().cloned().collect()
    }
}

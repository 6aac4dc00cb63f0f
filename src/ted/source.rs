//! The sources of the TED's objects: their identity, rank, health and counters.

use std::{
    collections::BTreeMap,
    fmt::Display,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use tracing::Level;

use super::ResolveError;
use crate::{
    model::{Fault, FaultKind, LinkTarget, Now, ObjectKind, Tick},
    util::{Hints, LogLimit, lock, log::Part},
};

/// The most sources, which bounds the peers that an address range admits. Real networks have a few.
pub const MAX_SOURCES: usize = 1024;
/// Routers defer their routes after a restart for up to two to six minutes by default.
pub const DEFAULT_END_OF_RIB_WAIT: Duration = Duration::from_secs(600);

/// The kinds of sources, the highest ranking first.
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
    /// The part of the log that sources of this kind write to.
    pub fn log_part(self) -> Part {
        match self {
            Self::Override => Part::Overrides,
            Self::Netlink => Part::Netlink,
            Self::Published => Part::Server,
            Self::Isis => Part::Isis,
            Self::Ospf => Part::Ospf,
            Self::BgpLs => Part::Bgp,
            Self::Bmp => Part::Bmp,
            Self::Site => Part::Nats,
            Self::Topology => Part::Files,
            Self::Restored => Part::Store,
        }
    }

    /// Whether such a source only sets values on existing links, and advertises no objects.
    pub fn is_overlay(self) -> bool {
        self <= Self::Published
    }
}

/// The entry of the settings, or the part of the daemon, that a source comes from. The peers of one
/// address range share an id, as do the routers that one BMP listener accepts. It has no bearing on
/// the source's rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceId {
    /// The overrides that are set over gRPC.
    Overrides,
    SettingsOverrides,
    /// A `[[netlink]]` entry, by its index.
    Netlink(usize),
    /// A client of `Publish`.
    Publisher,
    /// An IS-IS level or an OSPF interface, by its index among all of those.
    Igp(usize),
    /// A `[[bgp.peer]]` entry, by its index.
    BgpPeer(usize),
    Bmp,
    /// A site in `nats.follow`, by its index.
    Site(usize),
    /// The captures and topology files that were named at the start.
    Files,
    /// The TED that an earlier run saved.
    Restored,
}

#[derive(Clone, Debug)]
pub struct SourceSettings {
    pub id: SourceId,
    pub name: String,
    pub kind: SourceKind,
    /// The source is read from a file, and ranks below every live one.
    pub recorded: bool,
    /// Among sources of one kind, the lowest number ranks highest.
    pub priority: usize,
    pub stale_time: Duration,
    /// How long after a session has begun its end marker is awaited, and stale objects kept for it.
    pub end_of_rib_wait: Duration,
    pub max_objects: u32,
}

impl SourceSettings {
    /// A live source with the first priority, no stale time and no limit on objects.
    pub fn new(id: SourceId, kind: SourceKind, name: impl Into<String>) -> Self {
        Self {
            id,
            name: name.into(),
            kind,
            recorded: false,
            priority: 0,
            stale_time: Duration::ZERO,
            end_of_rib_wait: DEFAULT_END_OF_RIB_WAIT,
            max_objects: u32::MAX,
        }
    }
}

#[derive(Debug)]
pub struct Source {
    name: String,
    pub kind: SourceKind,
    pub recorded: bool,
    /// This field and the next four change on a reload. Only the TED's thread writes them.
    id: Mutex<SourceId>,
    priority: AtomicUsize,
    stale_nanos: AtomicU64,
    end_of_rib_nanos: AtomicU64,
    max_objects: AtomicU32,
    health: Mutex<Health>,
    pub(super) counters: SourceCounters,
}

/// Counts of what the TED holds from a source. Only the TED's thread writes them.
#[derive(Debug, Default)]
pub(super) struct SourceCounters {
    pub objects: [AtomicU32; 4],
    pub stale: AtomicU32,
    pub links_with_metrics: AtomicU32,
    pub synced: AtomicBool,
    pub awaits_end_marker: AtomicBool,
    pub overlays: AtomicU32,
    /// The targets of the source's overlays that resolve to no link.
    pub unresolved: Mutex<BTreeMap<Arc<LinkTarget>, ResolveError>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceState {
    Down,
    Connecting,
    Up,
}

/// A source's state, as its collector reports it.
#[derive(Clone, Debug)]
pub struct Health {
    pub state: SourceState,
    pub protocol_state: &'static str,
    pub since: SystemTime,
    pub last_error: Option<(SystemTime, String)>,
    pub messages: u64,
    pub sessions: u64,
    /// In the order of [`FaultKind::ALL`].
    pub faults: [u64; FaultKind::ALL.len()],
    pub last_fault: Option<String>,
    /// What the session has negotiated, one line each.
    pub negotiated: Vec<String>,
    pub hints: Vec<String>,
    /// The first few AS numbers that the last session gave to nodes which name none.
    pub default_asns: Vec<u32>,
    /// Whether those come from the session or the routes, and not from the settings.
    pub guesses_asn: bool,
    log: LogLimit,
}

impl Source {
    pub fn new(settings: SourceSettings, now: SystemTime) -> Arc<Self> {
        let health = Health {
            state: SourceState::Down,
            protocol_state: "Idle",
            since: now,
            last_error: None,
            messages: 0,
            sessions: 0,
            faults: Default::default(),
            last_fault: None,
            negotiated: Vec::new(),
            hints: Vec::new(),
            default_asns: Vec::new(),
            guesses_asn: false,
            log: LogLimit::default(),
        };
        let source = Self {
            name: settings.name.clone(),
            kind: settings.kind,
            recorded: settings.recorded,
            id: settings.id.into(),
            priority: AtomicUsize::default(),
            stale_nanos: AtomicU64::default(),
            end_of_rib_nanos: AtomicU64::default(),
            max_objects: AtomicU32::default(),
            health: health.into(),
            counters: SourceCounters::default(),
        };
        source.reconfigure(&settings);
        Arc::new(source)
    }

    fn reconfigure(&self, settings: &SourceSettings) {
        *lock(&self.id) = settings.id;
        self.priority.store(settings.priority, Relaxed);
        let nanos = |time: Duration| time.as_nanos().try_into().unwrap_or(u64::MAX);
        self.stale_nanos.store(nanos(settings.stale_time), Relaxed);
        self.end_of_rib_nanos.store(nanos(settings.end_of_rib_wait), Relaxed);
        self.max_objects.store(settings.max_objects, Relaxed);
    }

    pub fn id(&self) -> SourceId {
        *lock(&self.id)
    }

    pub fn priority(&self) -> usize {
        self.priority.load(Relaxed)
    }

    pub fn stale_time(&self) -> Duration {
        Duration::from_nanos(self.stale_nanos.load(Relaxed))
    }

    pub fn end_of_rib_wait(&self) -> Duration {
        Duration::from_nanos(self.end_of_rib_nanos.load(Relaxed))
    }

    pub fn max_objects(&self) -> u32 {
        self.max_objects.load(Relaxed)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The source's sort key: lower keys take precedence.
    pub fn rank(&self) -> impl Ord + '_ {
        (self.recorded, self.kind, self.priority(), &self.name)
    }

    pub fn health(&self) -> MutexGuard<'_, Health> {
        lock(&self.health)
    }

    /// Counts a fault in what the source sent, and logs it.
    pub fn record_fault(&self, fault: &Fault, now: Now) {
        let text = fault.to_string();
        self.warn(&text, now);
        let mut health = self.health();
        health.faults[fault.kind as usize] += 1;
        health.last_fault = Some(text);
    }

    /// Notes why a session failed or ended, and logs it unless it is the same as last time.
    pub fn record_error(&self, error: String, now: Now) {
        let mut health = self.health();
        let repeated = health.last_error.as_ref().is_some_and(|(then, last)| {
            // The error is logged again if a session has been up since.
            *last == error && *then >= health.since
        });
        health.last_error = Some((now.wall, error.clone()));
        drop(health);
        if !repeated {
            self.warn(&error, now);
        }
    }

    /// Logs a warning, subject to the source's rate limit.
    pub fn warn(&self, text: &str, now: Now) {
        // A file's clock runs fast, so all its warnings share one window of the rate limit.
        let tick = if self.recorded { Tick::START } else { now.tick };
        let Some(skipped) = self.health().log.admit(tick) else { return };
        match skipped {
            0 => self.log(Level::WARN, text),
            n => {
                self.log(Level::WARN, format_args!("{text} (after {n} more that were not logged)"))
            }
        }
    }

    pub fn info(&self, text: impl Display) {
        self.log(Level::INFO, text);
    }

    /// Logs a state change or a message. `text` is formatted only if debug lines are wanted.
    pub fn debug(&self, text: impl Display) {
        self.log(Level::DEBUG, text);
    }

    fn log(&self, level: Level, text: impl Display) {
        self.kind.log_part().log(level, &self.name, &text);
    }

    /// The number of the source's objects of one kind, stale ones included.
    pub fn objects(&self, kind: ObjectKind) -> u32 {
        self.counters.objects[kind as usize].load(Relaxed)
    }

    pub fn all_objects(&self) -> u32 {
        self.counters.objects.iter().map(|count| count.load(Relaxed)).sum()
    }

    pub fn stale_objects(&self) -> u32 {
        self.counters.stale.load(Relaxed)
    }

    pub(super) fn live_objects(&self) -> u32 {
        self.all_objects() - self.stale_objects()
    }

    pub fn links_with_metrics(&self) -> u32 {
        self.counters.links_with_metrics.load(Relaxed)
    }

    /// Whether the present session has finished its first transfer.
    pub fn is_synced(&self) -> bool {
        self.counters.synced.load(Relaxed) || self.kind.is_overlay()
    }

    /// Whether the present session has promised an end marker, and has yet to finish.
    pub fn awaits_end_marker(&self) -> bool {
        self.counters.awaits_end_marker.load(Relaxed)
    }

    pub fn overlays(&self) -> u32 {
        self.counters.overlays.load(Relaxed)
    }

    /// The targets of the source's overlays that resolve to no link.
    pub fn unresolved_targets(&self) -> MutexGuard<'_, BTreeMap<Arc<LinkTarget>, ResolveError>> {
        lock(&self.counters.unresolved)
    }
}

impl Health {
    pub fn set_state(&mut self, state: SourceState, protocol_state: &'static str, now: SystemTime) {
        if (state == SourceState::Up) != (self.state == SourceState::Up) {
            self.since = now;
            self.sessions += u64::from(state == SourceState::Up);
        }
        self.state = state;
        self.protocol_state = protocol_state;
    }
}

/// All sources, for status and metrics.
#[derive(Debug, Default)]
pub struct Sources {
    list: Mutex<Vec<Arc<Source>>>,
    pub hints: Arc<Hints>,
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
            let index = all.partition_point(|other| other.rank() <= source.rank());
            all.insert(index, Arc::clone(source));
        }
    }

    pub(super) fn reconfigure(&self, changes: &[(Arc<Source>, SourceSettings)]) {
        let mut all = lock(&self.list);
        changes.iter().for_each(|(source, settings)| source.reconfigure(settings));
        all.sort_by(|a, b| a.rank().cmp(&b.rank()));
    }

    /// The highest ranking first.
    pub fn all(&self) -> Vec<Arc<Source>> {
        lock(&self.list).clone()
    }
}

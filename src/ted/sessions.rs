//! Tracks the sources' sessions: when a transfer has finished, when a lost session's objects
//! expire, and when the TED is synced.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use super::{Session, Source, SourceId, SourceKind};
use crate::model::Tick;

/// A source that sends no End-of-RIB has finished when it has added nothing for this long.
const QUIET_TIME: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Sessions {
    live: Vec<LiveSession>,
    lost: Vec<LostSession>,
    /// Sessions whose copies are live while a successor repeats them.
    renewed: Vec<Arc<Session>>,
    /// The ids for which no source has finished a transfer yet.
    awaited: Vec<SourceId>,
    sync_wait: Duration,
    all: SyncState,
    /// The sync of all sources but followed sites, which may in turn be waiting for this site.
    local: SyncState,
    /// A source other than files is awaited, and none has delivered a network yet.
    awaits_network: bool,
}

#[derive(Default)]
struct SyncState {
    /// When to stop waiting for the other sources. It is set when the first one finishes.
    deadline: Option<Tick>,
    synced: bool,
}

impl SyncState {
    fn is_synced(&mut self, all_finished: bool, now: Tick) -> bool {
        self.synced |= all_finished || self.deadline.is_some_and(|until| until <= now);
        self.synced
    }

    fn poll_timeout(&self) -> Option<Tick> {
        self.deadline.filter(|_| !self.synced)
    }
}

struct LiveSession {
    session: Arc<Session>,
    /// `None` once the session has finished its first transfer.
    transfer: Option<Transfer>,
}

/// A session's first transfer, while it runs.
#[derive(Clone, Copy)]
struct Transfer {
    began: Tick,
    sends_end_marker: bool,
    /// When the session last added an object.
    last_object: Option<Tick>,
}

impl LiveSession {
    /// When the transfer counts as finished without an end marker. `None` for a site, which always
    /// sends one.
    fn deadline(&self, has_restored: bool) -> Option<Tick> {
        let source = &self.session.source;
        let transfer = self.transfer.filter(|_| source.kind != SourceKind::Site)?;
        let quiet = transfer.last_object.unwrap_or(transfer.began) + QUIET_TIME;
        // A speaker that has restarted first waits for its own peers (RFC 4724 section 4.1), so its
        // silence means nothing before its first object, or while earlier ones are unconfirmed.
        let expects_more =
            transfer.last_object.is_none() || source.stale_objects() > 0 || has_restored;
        if transfer.sends_end_marker && expects_more {
            Some(quiet.max(transfer.began + source.end_of_rib_wait()))
        } else {
            Some(quiet)
        }
    }
}

/// A session that has ended, and whose copies are stale.
struct LostSession {
    session: Arc<Session>,
    /// The end of its stale time.
    expiry: Tick,
    /// When the source's running transfer began, if it has one.
    successor_began: Option<Tick>,
}

impl LostSession {
    fn new(session: Arc<Session>, now: Tick) -> Self {
        Self { expiry: now + session.source.stale_time(), session, successor_began: None }
    }

    fn is_restored(&self) -> bool {
        self.session.source.kind == SourceKind::Restored
    }

    /// When the copies are removed. A transfer that begins within their stale time may confirm them,
    /// so they are kept while it runs. A later one does not count, or a source that kept restarting
    /// would keep them for ever.
    fn deadline(&self, live: &[LiveSession]) -> Tick {
        let kept_until = |began: Tick, source: &Source| {
            (began < self.expiry).then(|| began + source.end_of_rib_wait())
        };
        let latest = if self.is_restored() {
            let by_any =
                |live: &LiveSession| kept_until(live.transfer?.began, &live.session.source);
            live.iter().filter_map(by_any).max()
        } else {
            self.successor_began.and_then(|began| kept_until(began, &self.session.source))
        };
        latest.map_or(self.expiry, |until| until.max(self.expiry))
    }
}

impl Sessions {
    pub fn new(awaited: Vec<SourceId>, sync_wait: Duration) -> Self {
        let awaits_network =
            awaited.iter().any(|id| !matches!(id, SourceId::Files | SourceId::Restored));
        Self { awaited, sync_wait, awaits_network, ..Self::default() }
    }

    pub fn live(&self, source: &Arc<Source>) -> Option<Arc<Session>> {
        let live = self.live.iter().find(|live| Arc::ptr_eq(&live.session.source, source))?;
        Some(Arc::clone(&live.session))
    }

    pub fn is_live(&self, session: &Arc<Session>) -> bool {
        self.live.iter().any(|live| Arc::ptr_eq(&live.session, session))
    }

    pub fn begin(&mut self, session: Arc<Session>, sends_end_marker: bool, now: Tick) {
        session.source.counters.awaits_end_marker.store(sends_end_marker, Relaxed);
        self.set_successor(&session.source, Some(now));
        let transfer = Transfer { began: now, sends_end_marker, last_object: None };
        self.live.push(LiveSession { session, transfer: Some(transfer) });
    }

    pub fn renew(&mut self, session: Arc<Session>, now: Tick) {
        let previous =
            self.live.extract_if(.., |live| Arc::ptr_eq(&live.session.source, &session.source));
        self.renewed.extend(previous.map(|live| live.session));
        self.begin(session, true, now);
    }

    /// Moves the source's renewed sessions to the lost ones, and returns them.
    pub fn end_renewals(&mut self, source: &Arc<Source>, now: Tick) -> Vec<Arc<Session>> {
        let is_own = |session: &mut Arc<Session>| Arc::ptr_eq(&session.source, source);
        let ended = Vec::from_iter(self.renewed.extract_if(.., is_own));
        self.lost.extend(ended.iter().map(|session| LostSession::new(Arc::clone(session), now)));
        ended
    }

    /// Called when the source has added objects. Updates of existing ones do not count, as a busy
    /// network would then never finish.
    pub fn restart_quiet_timer(&mut self, source: &Arc<Source>, now: Tick) {
        if let Some(LiveSession { transfer: Some(transfer), .. }) = self.find(source) {
            transfer.last_object = Some(now);
        }
    }

    /// Handles the source's end marker. Returns its earlier sessions, to be swept.
    pub fn finish(&mut self, source: &Arc<Source>, now: Tick) -> Vec<Arc<Session>> {
        self.mark_finished(source, now);
        self.end_renewals(source, now);
        self.take_lost(|session, _| Arc::ptr_eq(&session.source, source))
    }

    /// Ends a session. Returns the source's earlier sessions if keeping them would pass its limits.
    pub fn end(&mut self, session: &Arc<Session>, now: Tick) -> Vec<Arc<Session>> {
        let source = &session.source;
        source.counters.synced.store(false, Relaxed);
        self.stop_waiting(source);
        self.live.retain(|live| !Arc::ptr_eq(&live.session, session));
        let earlier: u64 = self.sessions_of(source).map(|older| older.bytes.load(Relaxed)).sum();
        let over_limit = source.all_objects() > source.max_objects()
            || earlier + session.bytes.load(Relaxed) > super::source_copies::MAX_BYTES;
        let older = self.take_lost(|older, _| {
            older.copies() == 0 || over_limit && Arc::ptr_eq(&older.source, source)
        });
        self.lost.push(LostSession::new(Arc::clone(session), now));
        older
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        let has_restored = self.has_restored();
        let transfers = self.live.iter().filter_map(|live| live.deadline(has_restored));
        let expiries = self.lost.iter().map(|lost| lost.deadline(&self.live));
        let sync_deadlines = self.all.poll_timeout().into_iter().chain(self.local.poll_timeout());
        transfers.chain(expiries).chain(sync_deadlines).min()
    }

    /// Returns the sessions whose stale copies have expired.
    pub fn handle_timeouts(&mut self, now: Tick) -> Vec<Arc<Session>> {
        let has_restored = self.has_restored();
        let is_quiet =
            |live: &&LiveSession| live.deadline(has_restored).is_some_and(|at| at <= now);
        while let Some(live) = self.live.iter().find(is_quiet) {
            let source = Arc::clone(&live.session.source);
            source.debug("end of transfer assumed, as no new objects are arriving");
            self.mark_finished(&source, now);
        }
        let all_finished = self.all_finished();
        let is_restored = |session: &Arc<Session>| session.source.kind == SourceKind::Restored;
        let ended =
            self.take_lost(|session, expiry| expiry <= now || all_finished && is_restored(session));
        if ended.iter().any(is_restored) {
            self.awaited.retain(|&id| id != SourceId::Restored);
        }
        self.is_synced(now);
        self.is_local_synced(now);
        ended
    }

    /// Keeps the restored copies until every source has finished, or else as those of a lost session.
    pub fn keep_restored(&mut self, session: Arc<Session>, now: Tick) {
        self.lost.push(LostSession::new(session, now));
    }

    /// Replaces the awaited BGP peers after a reload.
    pub fn await_peers(&mut self, peers: Vec<SourceId>) {
        self.awaited.retain(|id| match id {
            SourceId::BgpPeer(_) => false,
            SourceId::Restored => peers.is_empty(),
            _ => true,
        });
        self.awaited.extend(peers);
    }

    /// The source's live and lost sessions.
    pub fn sessions_of(&self, source: &Arc<Source>) -> impl Iterator<Item = Arc<Session>> {
        let live = self.live.iter().map(|live| &live.session);
        let all = live.chain(self.lost.iter().map(|lost| &lost.session));
        all.filter(|session| Arc::ptr_eq(&session.source, source)).cloned()
    }

    fn all_finished(&self) -> bool {
        self.awaited.is_empty() && self.live.iter().all(|live| live.transfer.is_none())
    }

    /// Whether the TED is synced. Once true, it stays true: later outages show as stale objects.
    pub fn is_synced(&mut self, now: Tick) -> bool {
        self.all.is_synced(self.all_finished(), now)
    }

    pub fn is_local_synced(&mut self, now: Tick) -> bool {
        let is_site = |live: &LiveSession| live.session.source.kind == SourceKind::Site;
        let all_finished = self.awaited.iter().all(|id| matches!(id, SourceId::Site(_)))
            && self.live.iter().all(|live| live.transfer.is_none() || is_site(live));
        self.local.is_synced(all_finished, now)
    }

    /// Whether no source but files has finished a transfer and holds objects, since the start. The TED
    /// may be synced all the same: by a file, or by a peer that has been silent.
    pub fn awaits_network(&mut self) -> bool {
        let has_network = |live: &LiveSession| {
            live.transfer.is_none() && !live.session.source.recorded && live.session.objects() > 0
        };
        self.awaits_network &= !self.live.iter().any(has_network);
        self.awaits_network
    }

    pub fn finish_replay(&mut self, now: Tick) {
        let recordings = self.live.drain(..).map(|live| live.session);
        for session in recordings.chain(self.lost.drain(..).map(|lost| lost.session)) {
            session.source.counters.synced.store(true, Relaxed);
            session.source.counters.awaits_end_marker.store(false, Relaxed);
        }
        self.note_finished(SourceId::Files, now);
    }

    fn mark_finished(&mut self, source: &Arc<Source>, now: Tick) {
        if let Some(live) = self.find(source) {
            live.transfer = None;
        }
        self.stop_waiting(source);
        source.counters.synced.store(true, Relaxed);
        if !source.recorded {
            self.note_finished(source.id(), now);
        }
    }

    /// Leaves the source's stale copies to their stale time, as its transfer is over.
    fn stop_waiting(&mut self, source: &Arc<Source>) {
        source.counters.awaits_end_marker.store(false, Relaxed);
        self.set_successor(source, None);
    }

    fn set_successor(&mut self, source: &Arc<Source>, began: Option<Tick>) {
        let earlier = self.lost.iter_mut().filter(|lost| Arc::ptr_eq(&lost.session.source, source));
        earlier.for_each(|lost| lost.successor_began = began);
    }

    /// Whether any restored object has yet to be confirmed.
    fn has_restored(&self) -> bool {
        self.lost.iter().any(|lost| lost.is_restored() && lost.session.objects() > 0)
    }

    fn note_finished(&mut self, id: SourceId, now: Tick) {
        if self.awaited.extract_if(.., |awaited| *awaited == id).count() > 0 {
            self.all.deadline.get_or_insert(now + self.sync_wait);
            if !matches!(id, SourceId::Site(_)) {
                self.local.deadline.get_or_insert(now + self.sync_wait);
            }
        }
    }

    fn find(&mut self, source: &Arc<Source>) -> Option<&mut LiveSession> {
        self.live.iter_mut().find(|live| Arc::ptr_eq(&live.session.source, source))
    }

    fn take_lost(&mut self, matches: impl Fn(&Arc<Session>, Tick) -> bool) -> Vec<Arc<Session>> {
        let taken =
            self.lost.extract_if(.., |lost| matches(&lost.session, lost.deadline(&self.live)));
        taken.map(|lost| lost.session).collect()
    }
}

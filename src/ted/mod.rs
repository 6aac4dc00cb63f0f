//! The database: each source's observations, their merging and damping, and versions.
//!
//! [`Ted`] is a state machine that is handed events and the time. One thread owns it; all others
//! read the immutable [`Snapshot`]s that it commits.

mod active_overlay;
mod border_links;
mod change;
mod change_cursor;
mod damper;
pub mod damping;
mod entry;
mod filter;
mod handle;
mod link_identity;
mod link_index;
mod links;
mod local_origin;
mod merge;
mod names;
mod overlay;
mod position;
mod provenance;
pub mod publishers;
mod regroup;
mod resolve_error;
mod sessions;
mod snapshot;
mod snapshot_cell;
mod source;
mod source_copies;
mod source_event;
mod stamp;
mod table;
#[cfg(test)]
pub mod tests;

use std::{sync::Arc, time::Duration};

pub use active_overlay::ActiveOverlay;
pub use change::{Change, ChangedObject};
pub use change_cursor::{CatchUp, ChangeCursor, Cursor, ResumeError};
pub use entry::{Entry, Item, Object, View};
pub use filter::{Area, Filter, Selection};
pub use handle::{Command, Stopped, TedHandle};

pub use overlay::{
    LimitError, MAX_OVERRIDES, OverlayPlan, OverrideRows, ResolvedOverlay, StoredOverride,
};
pub use position::Position;
pub use provenance::Contribution;
pub use resolve_error::ResolveError;
pub use snapshot::Snapshot;
pub use snapshot_cell::SnapshotCell;
pub use source::{
    DEFAULT_END_OF_RIB_WAIT, MAX_SOURCES, Source, SourceId, SourceKind, SourceSettings,
    SourceState, Sources,
};
pub use source_event::{Event, EventSender, Session, SourceEvent};
pub use stamp::{Reason, Stamp};
pub use table::MAX_PARALLEL_LINKS;

use self::{
    damping::Damping,
    links::Links,
    names::Names,
    overlay::OverlayTable,
    sessions::Sessions,
    source_copies::{AdmitError, SessionEdits},
    table::Table,
};
use crate::model::{
    Fault, FaultKind, IgpId, Node, NodeKey, Now, Observation, Prefix, Protocol, RouterSettings,
    Srv6Sid, Tick,
};

/// An event with this many objects comes from a full receive buffer, even if the objects are large.
const BACKLOG_OBJECTS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub damping: Damping,
    /// How long the other sources are awaited once one has finished its first transfer.
    pub sync_wait: Duration,
    pub routers: RouterSettings,
    /// The nodes that are tedd itself. They are ignored, with their links, prefixes and SIDs.
    pub own_nodes: Vec<(Protocol, IgpId)>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            damping: Damping::default(),
            sync_wait: Duration::from_secs(30),
            routers: RouterSettings::default(),
            own_nodes: Vec::new(),
        }
    }
}

pub struct Ted {
    nodes: Table<Node>,
    links: Links,
    prefixes: Table<Prefix>,
    sids: Table<Srv6Sid>,
    sessions: Sessions,
    overrides: OverlayTable,
    measurements: OverlayTable,
    own_nodes: Vec<(Protocol, IgpId)>,
    last_backlog: Option<Tick>,
    latest: Arc<Snapshot>,
}

impl Ted {
    /// An empty TED. It is synced once a source with each `awaited` id has finished its transfer.
    pub fn new(epoch: u64, settings: Settings, awaited: Vec<SourceId>, now: Now) -> Self {
        let nodes = Table::new();
        let prefixes = Table::new();
        let sids = Table::new();
        let links = Links::new(settings.damping);
        let mut sessions = Sessions::new(awaited, settings.sync_wait);
        let latest = Arc::new(Snapshot {
            epoch,
            version: 0,
            synced_since: None,
            is_local_synced: false,
            awaits_network: sessions.awaits_network(),
            addresses_version: 0,
            committed: now,
            last_backlog: None,
            changed: [now.wall; 2],
            nodes: nodes.objects().clone(),
            links: links.table.objects().clone(),
            prefixes: prefixes.objects().clone(),
            sids: sids.objects().clone(),
            damping_stats: links.damper.stats,
            names: Arc::new(Names::new(0, settings.routers.into(), Default::default())),
            log: change::ChangeLog::default(),
        });
        Self {
            nodes,
            links,
            prefixes,
            sids,
            sessions,
            overrides: OverlayTable::for_overrides(),
            measurements: OverlayTable::default(),
            own_nodes: settings.own_nodes,
            last_backlog: None,
            latest,
        }
    }

    pub fn handle(&mut self, SourceEvent { session, event }: SourceEvent, now: Now) {
        match event {
            Event::Up { sends_end_marker } => {
                if let Some(previous) = self.sessions.live(&session.source) {
                    self.end_session(&previous, now);
                }
                self.sessions.begin(session, sends_end_marker, now.tick);
            }
            Event::Renewed => self.sessions.renew(session, now.tick),
            _ if !self.sessions.is_live(&session) => {}
            Event::Down => self.end_session(&session, now),
            // Objects were rejected, so the transfer can never be complete.
            _ if session.rejection().is_some() => {}
            Event::Observed(observations) => self.observe(&session, observations, now),
            Event::Replaced(mut withdrawals) => {
                withdrawals.retain(|withdrawal| self.has_copy(&session, withdrawal));
                self.observe(&session, withdrawals, now);
            }
            Event::EndOfTransfer => {
                let count = session.source.live_objects();
                session.source.debug(format_args!("end of transfer; objects: {count}"));
                for lost in self.sessions.finish(&session.source, now.tick) {
                    self.edit_copies(&lost, now, |copies| copies.sweep(&lost, &session));
                }
            }
        }
    }

    /// When [`Self::handle_timeouts`] next has work.
    pub fn poll_timeout(&self) -> Option<Tick> {
        let overlays = [&self.overrides, &self.measurements].map(OverlayTable::poll_timeout);
        let others = [self.sessions.poll_timeout(), self.links.poll_timeout()];
        overlays.into_iter().chain(others).flatten().min()
    }

    pub fn handle_timeouts(&mut self, now: Now) {
        for expired in self.sessions.handle_timeouts(now.tick) {
            let count = expired.objects();
            if count > 0 {
                expired.source.debug(format_args!("stale objects expired: {count}"));
            }
            self.edit_copies(&expired, now, |copies| copies.forget(&expired));
        }
        self.overrides.handle_timeouts(&mut self.links, now);
        self.measurements.handle_timeouts(&mut self.links, now);
        self.links.handle_timeouts(now.tick);
    }

    /// Ends the replay of files, which ran on their own clock. Their objects never expire.
    pub fn finish_replay(&mut self, damping: Damping, now: Now) {
        self.sessions.finish_replay(now.tick);
        self.links.damper.settings = damping;
    }

    /// Loads what an earlier run had announced, as stale. Each object is replaced when a live
    /// source advertises it. The rest are removed when all sources have finished, or after
    /// `stale_time` unless a transfer is still running.
    pub fn restore(
        &mut self,
        objects: Vec<Observation>,
        stale_time: Duration,
        now: Now,
    ) -> Arc<Source> {
        let settings = SourceSettings::new(SourceId::Restored, SourceKind::Restored, "state");
        let source =
            Source::new(SourceSettings { recorded: true, stale_time, ..settings }, now.wall);
        let session = Session::new(Arc::clone(&source));
        self.observe(&session, objects.iter().map(Observation::marked_stale).collect(), now);
        self.sessions.keep_restored(session, now.tick);
        self.handle_timeouts(now);
        source
    }

    pub fn set_damping(&mut self, damping: Damping, now: Now) {
        self.links.set_damping(damping, now.tick);
    }

    /// Applies new settings to the peers that remain after a reload. The `awaited` ones have not
    /// finished their transfer yet.
    pub fn reconfigure_peers(
        &mut self,
        remaining: &[(Arc<Source>, SourceSettings)],
        awaited: Vec<SourceId>,
        sources: &Sources,
        now: Now,
    ) {
        let reranked =
            remaining.iter().filter(|(source, settings)| source.priority() != settings.priority);
        let sessions: Vec<_> =
            reranked.flat_map(|(source, _)| self.sessions.sessions_of(source)).collect();
        sources.reconfigure(remaining);
        for session in &sessions {
            self.edit_copies(session, now, |copies| copies.rerank());
        }
        self.sessions.await_peers(awaited);
        self.handle_timeouts(now);
    }

    /// Makes a snapshot of all changes since the last commit. Returns `None` if there are none.
    pub fn commit(&mut self, now: Now) -> Option<Arc<Snapshot>> {
        let synced = self.sessions.is_synced(now.tick);
        let newly_synced = synced && !self.latest.synced();
        let edited = self.nodes.is_edited()
            || self.links.table.is_edited()
            || self.prefixes.is_edited()
            || self.sids.is_edited();
        let is_local_synced = self.sessions.is_local_synced(now.tick);
        let awaits_network = self.sessions.awaits_network();
        let is_same_state = is_local_synced == self.latest.is_local_synced
            && awaits_network == self.latest.awaits_network;
        if !edited && !newly_synced && is_same_state {
            return None;
        }
        let version = self.latest.version + 1;
        let mut changes = Vec::new();
        self.nodes.commit(version, now.wall, &mut changes);
        let mut renamed: Vec<NodeKey> = changes
            .iter()
            .filter(|change| self.latest.is_renamed_by(change))
            .map(|change| *change.subject.key().nodes()[0])
            .collect();
        renamed.append(&mut self.links.border.changed_nodes);
        let mut names = Arc::clone(&self.latest.names);
        if !renamed.is_empty() {
            let border_nodes = self.links.border.nodes.clone();
            names = Arc::new(Names::new(version, Arc::clone(&names.settings), border_nodes));
        }
        self.links.pair_inter_as(self.nodes.objects(), &names, !renamed.is_empty());
        // Overlays are rebound within the commit, so no reader sees a link without its overlays.
        self.rebind_overlays(&renamed, &names, synced, now.tick);
        self.links.table.commit(version, now.wall, &mut changes);
        self.prefixes.commit(version, now.wall, &mut changes);
        self.sids.commit(version, now.wall, &mut changes);

        let mut next = Snapshot {
            committed: now,
            last_backlog: self.last_backlog,
            is_local_synced,
            awaits_network,
            nodes: self.nodes.objects().clone(),
            links: self.links.table.objects().clone(),
            prefixes: self.prefixes.objects().clone(),
            sids: self.sids.objects().clone(),
            damping_stats: self.links.damper.stats,
            names,
            log: self.latest.log.clone(),
            ..*self.latest
        };
        next.changed[View::Observed as usize] = now.wall;
        if newly_synced || !changes.is_empty() {
            next.version = version;
            next.changed[View::Announced as usize] = now.wall;
            next.synced_since = next.synced_since.or(synced.then_some((version, now.wall)));
            next.log.push(version, changes);
            if std::mem::take(&mut self.links.ends_changed) {
                next.addresses_version = version;
            }
        }
        self.latest = Arc::new(next);
        Some(self.snapshot())
    }

    /// The last commit.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        Arc::clone(&self.latest)
    }

    fn observe(&mut self, session: &Arc<Session>, observations: Vec<Observation>, now: Now) {
        if observations.len() >= BACKLOG_OBJECTS {
            self.last_backlog = Some(now.tick);
        }
        let objects_before = session.source.live_objects();
        for observation in observations {
            let object = observation.key();
            let is_own = |node: &&NodeKey| self.own_nodes.contains(&(node.protocol, node.igp_id));
            if object.nodes().iter().any(is_own) {
                continue;
            }
            let result = match observation {
                Observation::Node(advert) => self.nodes.apply(session, advert),
                Observation::Link(advert) => self.links.apply(session, advert, now.tick),
                Observation::Prefix(advert) => self.prefixes.apply(session, advert),
                Observation::Sid(advert) => self.sids.apply(session, advert),
            };
            let Err(error) = result else { continue };
            let fault = Fault { object: Some(object), ..Fault::new(FaultKind::OverLimit, error) };
            session.source.record_fault(&fault, now);
            if let AdmitError::Objects(_) | AdmitError::Bytes = error {
                session.reject(error.to_string());
                return;
            }
        }
        if session.source.live_objects() > objects_before {
            self.sessions.restart_quiet_timer(&session.source, now.tick);
        }
    }

    fn has_copy(&self, session: &Arc<Session>, observation: &Observation) -> bool {
        match observation {
            Observation::Node(advert) => self.nodes.has_copy(session, advert),
            Observation::Link(advert) => self.links.table.has_copy(session, advert),
            Observation::Prefix(advert) => self.prefixes.has_copy(session, advert),
            Observation::Sid(advert) => self.sids.has_copy(session, advert),
        }
    }

    fn end_session(&mut self, session: &Arc<Session>, now: Now) {
        for renewed in self.sessions.end_renewals(&session.source, now.tick) {
            self.edit_copies(&renewed, now, |copies| copies.mark_stale(&renewed));
        }
        // A peer that reconnects with new objects each time must not accumulate them.
        for older in self.sessions.end(session, now.tick) {
            self.edit_copies(&older, now, |copies| copies.forget(&older));
        }
        self.edit_copies(session, now, |copies| copies.mark_stale(session));
    }

    /// Applies `edit` to every object of which `session` has a copy.
    fn edit_copies(
        &mut self,
        session: &Arc<Session>,
        now: Now,
        edit: impl Fn(&mut dyn SessionEdits),
    ) {
        if session.copies() == 0 {
            return;
        }
        self.nodes.edit_copies(session, &edit);
        self.links.edit_copies(session, &edit, now.tick);
        self.prefixes.edit_copies(session, &edit);
        self.sids.edit_copies(session, &edit);
    }
}

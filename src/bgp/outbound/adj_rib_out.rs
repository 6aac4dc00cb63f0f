//! One session's Adj-RIB-Out (RFC 4271 sections 3.2 and 9.2), as a state machine without I/O.
//!
//! It stores no routes. The consumer holds those of one snapshot, apart from what a transfer has not
//! reached and what is in the backlog. So a consumer that keeps up costs no memory for each object.
//! A comparison with a later snapshot adds to the backlog, and sending takes from it. Both work in
//! slices, so that many consumers can share a thread.

use std::{
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Duration,
};

use super::{
    backlog::{Backlog, Digest, Pending},
    export::{Difference, Export, Outcome},
    id_cache::IdCache,
    routes::Route,
    settings::{Encoding, FeedSettings},
    unsendable::{Unsendable, UnsendableSet},
};
use crate::{
    model::Tick,
    ted::{Position, Snapshot},
    wire::bgp::{self, Packer, PathAttributes},
};

/// The most objects in one step: a fraction of a millisecond.
const SLICE_OBJECTS: usize = 256;
/// A step ends when it has made this many bytes. A keepalive may find that much ahead of it.
const SLICE_BYTES: usize = 64 << 10;
/// The pause between comparisons while a consumer is behind, so that they cannot crowd out sending.
const BUSY_INTERVAL: Duration = Duration::from_secs(1);

/// How long End-of-RIB still waits once a late source has delivered, as it may have only begun.
const SETTLE_TIME: Duration = Duration::from_secs(5);

pub struct AdjRibOut {
    settings: FeedSettings,
    path: PathAttributes,
    max_length: usize,
    packer: Packer,
    /// Decides what is too large. It does not change with the settings, so it also tells what was sent.
    gauge: Packer,
    latest: Arc<Snapshot>,
    export: Export,
    comparison: Option<Comparison>,
    last_comparison: Tick,
    backlog: Backlog,
    burst: Burst,
    transfer: Option<Transfer>,
    /// Another transfer is due after the present one.
    wants_refresh: bool,
    /// The earliest time for End-of-RIB, which then follows a transfer. `None` once it is sent.
    end_of_rib_due: Option<Tick>,
    unsendable: UnsendableSet,
    routes: usize,
    hasher: RandomState,
    /// Buffers for an object's old and new route.
    old: Route,
    new: Route,
}

/// A move from `AdjRibOut::export` to a later one. Nothing is sent until it is complete.
struct Comparison {
    target: Export,
    difference: Difference,
    /// The new routes, which enter the backlog once all old ones have left.
    added: Vec<(Box<[u8]>, Digest, Position)>,
}

/// A pass over all objects.
#[derive(Clone, Copy)]
struct Transfer {
    next: Position,
    /// The consumer has none of the objects from `next` on.
    is_first: bool,
}

/// When the backlog may be sent.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Burst {
    /// The backlog is empty.
    Idle,
    Due(Tick),
    Open,
}

/// What one step has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sent {
    pub announced: u64,
    pub withdrawn: u64,
    pub end_of_rib: bool,
}

impl AdjRibOut {
    /// Begins the first transfer.
    pub fn new(
        snapshot: Arc<Snapshot>,
        id_cache: Arc<IdCache>,
        settings: FeedSettings,
        encoding: Encoding,
        now: Tick,
    ) -> Self {
        let Encoding { path, max_length, needs_link_descriptor } = encoding;
        let path = PathAttributes { no_advertise: settings.no_advertise, ..path };
        Self {
            export: Export::new(Arc::clone(&snapshot), id_cache, &settings, needs_link_descriptor),
            settings,
            path,
            max_length,
            packer: Packer::new(path, max_length),
            gauge: Packer::new(PathAttributes { no_advertise: true, ..path }, max_length),
            latest: snapshot,
            comparison: None,
            last_comparison: now,
            backlog: Backlog::default(),
            burst: Burst::Idle,
            transfer: Some(Transfer { next: Position::FIRST, is_first: true }),
            wants_refresh: false,
            end_of_rib_due: Some(now),
            unsendable: UnsendableSet::default(),
            routes: 0,
            hasher: RandomState::new(),
            old: Route::default(),
            new: Route::default(),
        }
    }

    /// Holds End-of-RIB back while the TED awaits its network, until `limit` at most. It would make a
    /// consumer drop the table that it has kept over tedd's restart.
    pub fn defer_end_of_rib(&mut self, limit: Tick) {
        if self.latest.awaits_network {
            self.end_of_rib_due = self.end_of_rib_due.max(Some(limit));
        }
    }

    pub fn handle_snapshot(&mut self, snapshot: Arc<Snapshot>) {
        if snapshot.version == self.export.snapshot.version {
            // The routes are the same, and the older observed values can be freed.
            self.export.snapshot = Arc::clone(&snapshot);
        }
        self.latest = snapshot;
    }

    /// Has every route sent again (RFC 2918 section 4).
    pub fn handle_refresh(&mut self) {
        self.wants_refresh = self.transfer.is_some();
        self.transfer.get_or_insert(Transfer { next: Position::FIRST, is_first: false });
        // The transfer sends the changes of a batch, so its withdrawals must go too.
        if !self.backlog.is_empty() {
            self.burst = Burst::Open;
        }
    }

    /// Applies new settings. Only the routes that they alter are sent.
    pub fn reconfigure(&mut self, settings: FeedSettings, now: Tick) {
        if settings.no_advertise != self.path.no_advertise {
            self.path.no_advertise = settings.no_advertise;
            self.packer = Packer::new(self.path, self.max_length);
            self.handle_refresh();
        }
        if let Burst::Due(at) = &mut self.burst {
            *at = (*at).min(now + settings.batch);
        }
        self.settings = settings;
        self.last_comparison = Tick::START;
    }

    /// When [`Self::step`] next has work. `has_room` says whether the session would take UPDATEs.
    pub fn poll_timeout(&self, has_room: bool) -> Option<Tick> {
        let may_send = self.transfer.is_some() || self.burst == Burst::Open;
        if self.comparison.is_some() || has_room && may_send {
            return Some(Tick::START);
        }
        let end_of_rib = self.end_of_rib_due.filter(|_| self.transfer.is_none());
        [self.comparison_time(), self.burst_time(), end_of_rib].into_iter().flatten().min()
    }

    /// Does one slice of work, and writes whole UPDATEs to the empty `out` if the session has room.
    pub fn step(&mut self, out: Option<&mut Vec<u8>>, now: Tick) -> Sent {
        let mut sent = Sent::default();
        if self.comparison.is_none() && self.comparison_time().is_some_and(|at| at <= now) {
            let (target, difference) = self.export.next(Arc::clone(&self.latest), &self.settings);
            self.comparison = Some(Comparison { target, difference, added: Vec::new() });
        }
        self.compare_slice(now);
        if self.comparison.is_some() {
            return sent;
        }
        self.update_end_of_rib(now);
        self.update_burst(now);
        if let Some(out) = out {
            self.send_backlog(out, &mut sent);
            self.send_transfer(out, &mut sent, now);
            self.packer.flush(out);
            self.update_burst(now);
        }
        sent
    }

    /// Whether End-of-RIB has been sent.
    pub fn is_synced(&self) -> bool {
        self.end_of_rib_due.is_none()
    }

    /// The number of routes that the consumer holds once the backlog is sent.
    pub fn routes(&self) -> usize {
        self.routes
    }

    /// The number of routes to send or withdraw. Objects that are still to be examined count too.
    pub fn backlog(&self) -> usize {
        let to_compare =
            self.comparison.as_ref().map_or(0, |c| c.difference.positions.len() + c.added.len());
        let snapshot = &self.export.snapshot;
        let to_transfer =
            self.transfer.map_or(0, |transfer| snapshot.positions_left(transfer.next));
        self.backlog.len() + to_compare + to_transfer
    }

    /// What cannot be sent, if that has changed since the last call.
    pub fn poll_unsendable(&mut self) -> Option<Unsendable> {
        self.comparison.is_none().then(|| self.unsendable.poll(&self.export.snapshot)).flatten()
    }

    fn comparison_time(&self) -> Option<Tick> {
        if !self.export.is_behind(&self.latest, &self.settings) {
            return None;
        }
        if self.transfer.is_none() && self.burst == Burst::Idle {
            return Some(Tick::START);
        }
        self.burst_time().into_iter().chain([self.last_comparison + BUSY_INTERVAL]).min()
    }

    fn burst_time(&self) -> Option<Tick> {
        if let Burst::Due(at) = self.burst { Some(at) } else { None }
    }

    /// A deferred End-of-RIB gets a transfer of its own, so that no batch holds a route back from it.
    fn update_end_of_rib(&mut self, now: Tick) {
        let Some(due) = &mut self.end_of_rib_due else { return };
        if !self.latest.awaits_network {
            *due = (*due).min(now + SETTLE_TIME);
        }
        if *due <= now && self.transfer.is_none() {
            self.handle_refresh();
        }
    }

    fn update_burst(&mut self, now: Tick) {
        if self.backlog.is_empty() {
            self.burst = Burst::Idle;
        } else if self.burst == Burst::Idle {
            self.burst = Burst::Due(now + self.settings.batch);
        }
        if self.burst_time().is_some_and(|at| at <= now) {
            self.burst = Burst::Open;
        }
    }

    fn compare_slice(&mut self, now: Tick) {
        let Some(mut comparison) = self.comparison.take() else { return };
        for _ in 0..SLICE_OBJECTS {
            if let Some(position) = comparison.difference.positions.next() {
                self.compare(position, &mut comparison);
            } else if let Some((nlri, attribute, position)) = comparison.added.pop() {
                self.backlog.add(nlri, attribute, position);
            } else {
                self.export = comparison.target;
                self.last_comparison = now;
                return;
            }
        }
        self.comparison = Some(comparison);
    }

    fn compare(&mut self, position: Position, comparison: &mut Comparison) {
        let Comparison { target, difference, added } = comparison;
        if !self.is_transferred(position)
            || difference.has_same_rules && target.is_unchanged(position, &self.export)
        {
            return;
        }
        let had_route = self.export.encode(position, &self.gauge, &mut self.old) == Outcome::Route;
        let outcome = target.encode(position, &self.gauge, &mut self.new);
        self.unsendable.update(position, outcome);
        let has_route = outcome == Outcome::Route;
        let digest = |route: &Route| self.hasher.hash_one(&route.attribute);
        if had_route && has_route && self.old.nlri == self.new.nlri {
            if self.old.attribute != self.new.attribute {
                self.backlog.change(&self.old.nlri, digest(&self.old), digest(&self.new), position);
            }
            return;
        }
        if has_route {
            added.push((self.new.nlri[..].into(), digest(&self.new), position));
            self.routes += 1;
        }
        if had_route {
            self.backlog.remove(&self.old.nlri, digest(&self.old), position);
            self.routes = self.routes.saturating_sub(1);
        }
    }

    /// Whether the first transfer has passed `position`.
    fn is_transferred(&self, position: Position) -> bool {
        self.transfer.is_none_or(|transfer| !transfer.is_first || position < transfer.next)
    }

    fn send_backlog(&mut self, out: &mut Vec<u8>, sent: &mut Sent) {
        if self.burst != Burst::Open {
            return;
        }
        for _ in 0..SLICE_OBJECTS {
            match self.backlog.pop() {
                Some(Pending::Announce(position)) => {
                    if self.export.encode(position, &self.gauge, &mut self.new) == Outcome::Route {
                        self.announce(out, sent);
                    }
                }
                Some(Pending::Withdraw(nlri)) => {
                    self.packer.withdraw(&nlri, out);
                    sent.withdrawn += 1;
                }
                None => return,
            }
            // Half of a slice is left for a transfer.
            if out.len() >= SLICE_BYTES / 2 {
                return;
            }
        }
    }

    fn send_transfer(&mut self, out: &mut Vec<u8>, sent: &mut Sent, now: Tick) {
        let Some(Transfer { next, is_first }) = self.transfer else { return };
        for (count, position) in self.export.snapshot.positions_from(next).enumerate() {
            if count == SLICE_OBJECTS || count > 0 && out.len() >= SLICE_BYTES {
                self.transfer = Some(Transfer { next: position, is_first });
                return;
            }
            let outcome = self.export.encode(position, &self.gauge, &mut self.new);
            if outcome == Outcome::Route {
                // The first transfer meets an NLRI again if it has moved to a later position.
                let held = self.backlog.settle(&self.new.nlri, position).filter(|_| is_first);
                if held.is_none_or(|held| held != self.hasher.hash_one(&self.new.attribute)) {
                    self.announce(out, sent);
                }
                self.routes += usize::from(is_first);
            } else if is_first {
                self.unsendable.update(position, outcome);
            }
        }
        if self.end_of_rib_due.take_if(|due| *due <= now).is_some() {
            self.packer.flush(out);
            out.extend(bgp::end_of_rib());
            sent.end_of_rib = true;
        }
        let refresh = Transfer { next: Position::FIRST, is_first: false };
        self.transfer = std::mem::take(&mut self.wants_refresh).then_some(refresh);
    }

    /// Announces the route in `self.new`.
    fn announce(&mut self, out: &mut Vec<u8>, sent: &mut Sent) {
        let result = self.packer.announce(&self.new.nlri, &self.new.attribute, out);
        sent.announced += u64::from(result.is_ok());
    }
}

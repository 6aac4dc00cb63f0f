//! Joins a consumer's session to the TED's snapshots. No other code gives a session an UPDATE with
//! routes, and the task of a `[[bgp.peer]]` has no [`Feed`].

use std::{sync::Arc, time::Duration};

use tokio::sync::watch;

use super::{
    outbound::{AdjRibOut, Consumer, Encoding, FeedSettings, Mapping, Sent, Unsendable},
    peer::Peer,
    session::ConnectionId,
    stream::Stream,
};
use crate::{
    model::{Now, Tick, text::counted},
    ted::SnapshotCell,
    util::clock,
    wire::bgp::{self, Open, PathAttributes},
};

/// Observed values change without a new version. A feed takes the latest snapshot this often even
/// so, so that it keeps no old values in memory.
const SNAPSHOT_INTERVAL: Duration = Duration::from_secs(1);

pub struct Feed {
    consumer: Arc<Consumer>,
    snapshots: Arc<SnapshotCell>,
    versions: watch::Receiver<()>,
    settings: FeedSettings,
    /// The Adj-RIB-Out of the established session, once the TED is synced.
    table: Option<(ConnectionId, AdjRibOut)>,
    /// When to poll next, or `None` without a session.
    deadline: Option<Tick>,
    created: Tick,
}

impl Feed {
    pub fn new(
        consumer: Arc<Consumer>,
        snapshots: Arc<SnapshotCell>,
        settings: FeedSettings,
        now: Now,
    ) -> Self {
        let versions = snapshots.subscribe();
        Self {
            consumer,
            snapshots,
            versions,
            settings,
            table: None,
            deadline: None,
            created: now.tick,
        }
    }

    pub fn reconfigure(&mut self, settings: FeedSettings, now: Now) {
        self.consumer.progress().description.clone_from(&settings.description);
        if let Some((_, table)) = &mut self.table {
            table.reconfigure(settings.clone(), now.tick);
        }
        self.settings = settings;
    }

    /// Does a slice of work for the established session, and writes the UPDATEs that result.
    pub fn poll(&mut self, peer: &mut Peer, streams: &mut [Stream], now: Now) {
        let wants_refresh = std::mem::take(&mut peer.wants_refresh);
        let session = peer.session().filter(|(_, open)| open.link_state);
        let session = session.and_then(|(id, open)| {
            Some((streams.iter_mut().find(|stream| stream.id == id)?, open))
        });
        let id = session.as_ref().map(|(stream, _)| stream.id);
        if self.table.take_if(|(own, _)| Some(*own) != id).is_some() {
            self.consumer.progress().unsendable = Unsendable::default();
        }
        self.deadline = id.map(|_| now.tick + SNAPSHOT_INTERVAL);
        let mut sent = Sent::default();
        if let Some((stream, open)) = session {
            self.versions.mark_unchanged();
            match &mut self.table {
                Some((_, table)) if wants_refresh => table.handle_refresh(),
                Some(_) => {}
                None => self.table = self.begin(stream, open, peer, now),
            }
            if let Some((_, table)) = &mut self.table {
                table.handle_snapshot(self.snapshots.latest());
                sent = table.step(stream.queue.room(), now.tick);
                peer.handle_flush(stream.id, stream.flush(), stream.queue.is_empty(), now);
                let deadline = table.poll_timeout(stream.queue.is_empty());
                self.deadline = self.deadline.into_iter().chain(deadline).min();
            }
        }
        self.consumer.progress().dropped_updates = peer.dropped_updates;
        self.report(sent, wants_refresh, now);
    }

    /// Waits until [`Self::poll`] has work, other than through room in the socket.
    pub async fn ready(&mut self) {
        let Some(deadline) = self.deadline else { return std::future::pending().await };
        if deadline <= clock::now().tick {
            // Other consumers, timers and sockets get their turn between slices.
            return tokio::task::yield_now().await;
        }
        tokio::select! {
            Ok(()) = self.versions.changed() => {}
            () = clock::sleep_until(Some(deadline)) => {}
        }
    }

    /// Makes the Adj-RIB-Out of a session, unless the TED is not synced.
    fn begin(
        &self,
        stream: &Stream,
        open: &Open,
        peer: &Peer,
        now: Now,
    ) -> Option<(ConnectionId, AdjRibOut)> {
        let snapshot = Some(self.snapshots.latest()).filter(|snapshot| snapshot.synced())?;
        let session = &peer.settings;
        let path = PathAttributes {
            local_asn: session.local_asn,
            external: session.asn != session.local_asn,
            four_byte_as: open.four_byte_as,
            next_hop: stream.socket.local_addr().ok()?.ip(),
            no_advertise: self.settings.no_advertise,
            route_origin: Some(session.router_id),
        };
        let max_length =
            if open.extended_messages { bgp::MAX_EXTENDED_LENGTH } else { bgp::MAX_LENGTH };
        let Mapping { te_metric, unreserved, drained } = self.settings.mapping;
        self.consumer.session.debug(format_args!(
            "sending version {} of the TED: te_metric {}, unreserved {}, drained {}",
            snapshot.version,
            te_metric.name(),
            unreserved.name(),
            drained.name()
        ));
        let encoding =
            Encoding { path, max_length, needs_link_descriptor: peer.has_refused_update };
        let id_cache = Arc::clone(&self.consumer.id_cache);
        let mut table =
            AdjRibOut::new(snapshot, id_cache, self.settings.clone(), encoding, now.tick);
        if open.graceful_restart.is_some() {
            table.defer_end_of_rib(self.created + session.stale_time);
        }
        Some((stream.id, table))
    }

    /// Updates the status and the log.
    fn report(&mut self, sent: Sent, is_refresh: bool, now: Now) {
        let mut table = self.table.as_mut().map(|(_, table)| table);
        let unsendable = table.as_mut().and_then(|table| table.poll_unsendable());
        let routes = table.as_ref().map_or(0, |table| table.routes());
        let backlog = table.as_ref().map_or(0, |table| table.backlog());
        let mut progress = self.consumer.progress();
        progress.is_synced = table.as_ref().is_some_and(|table| table.is_synced());
        progress.is_waiting = self.deadline.is_some() && table.is_none();
        progress.routes = routes;
        progress.backlog = backlog;
        progress.announced += sent.announced;
        progress.withdrawn += sent.withdrawn;
        progress.refreshes += u64::from(is_refresh);
        let mut newly_unsendable = None;
        if let Some(unsendable) = unsendable {
            let known = std::mem::replace(&mut progress.unsendable, unsendable).examples;
            let mut examples = progress.unsendable.examples.iter();
            newly_unsendable =
                examples.find(|(key, _)| known.iter().all(|(old, _)| old != key)).copied();
        }
        drop(progress);

        let log = &self.consumer.session;
        let Sent { announced, withdrawn, end_of_rib } = sent;
        if announced + withdrawn > 0 {
            log.debug(format_args!(
                "sent UPDATEs: {announced} announced, {withdrawn} withdrawn; backlog {backlog}"
            ));
        }
        if end_of_rib {
            log.info(format_args!("sent {} and End-of-RIB", counted(routes, "route", "routes")));
        }
        if let Some((key, reason)) = newly_unsendable {
            log.warn(&format!("cannot send {key}: {reason}"), now);
        }
    }
}

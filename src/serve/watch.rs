//! One `Watch` call: a snapshot or a resumption, the synced mark, and then changes.

use std::{net::IpAddr, sync::Arc, time::Duration};

use tokio::time::{Instant, sleep_until};
use tonic::Status;

use super::{
    Service,
    outlet::{Interrupted, Outlet, Pieces},
};
use crate::{
    api::{self, WatchResponse, watch_response::Event},
    render,
    ted::{Cursor, Filter, Follower, Published, Snapshot, Step, View},
};

/// A reader whose filter lets nothing through is told of new versions this often at most, so that
/// its cursor stays young enough to resume from.
const PROGRESS: Duration = Duration::from_secs(1);

type Messages = Box<dyn Iterator<Item = Event> + Send>;

impl Service {
    pub(super) fn watch(
        &self,
        client: IpAddr,
        request: api::WatchRequest,
    ) -> Result<Pieces<WatchResponse>, Status> {
        let filter = super::query::filter(request.filter)?;
        let cursor = request.cursor.map(|api::Cursor { epoch, version }| Cursor { epoch, version });
        let place = self.watchers.take(client)?;
        let (outlet, pieces) = Outlet::new();
        let (published, stop) = (Arc::clone(&self.published), self.stop.clone());
        tokio::spawn(async move {
            tokio::select! {
                _ = run(&published, filter, cursor, &outlet) => {}
                () = outlet.0.closed() => {}
                () = stop.cancelled() => {}
            }
            drop(place);
            outlet.fail(super::shutting_down()).await;
        });
        Ok(pieces)
    }
}

/// Ends only when the reader or the TED has gone.
async fn run(
    published: &Published,
    filter: Arc<Filter>,
    cursor: Option<Cursor>,
    outlet: &Outlet<WatchResponse>,
) -> Option<()> {
    let mut versions = published.subscribe();
    let (mut reader, mut messages) = Reader::start(filter, cursor, &published.latest());
    loop {
        let sent =
            outlet.send_all(messages.map(|event| WatchResponse { event: Some(event) })).await;
        // Waiting for room first means that no snapshot is kept for a reader who is not reading.
        drop(outlet.0.reserve().await.ok()?);
        messages = match sent {
            Err(Interrupted::Gone) => return None,
            Err(Interrupted::Stalled) => {
                reader.restart("nothing was read for too long", &published.latest())
            }
            Ok(()) => loop {
                versions.mark_unchanged();
                if let Some(messages) = reader.catch_up(&published.latest()) {
                    break messages;
                }
                tokio::select! {
                    changed = versions.changed() => changed.ok()?,
                    () = sleep_until(reader.told + PROGRESS), if reader.is_owed_progress() => {}
                }
            },
        };
    }
}

struct Reader {
    filter: Arc<Filter>,
    follower: Follower,
    /// The last cursor sent, and when.
    version: u64,
    told: Instant,
}

impl Reader {
    fn start(filter: Arc<Filter>, cursor: Option<Cursor>, snapshot: &Snapshot) -> (Self, Messages) {
        let mut follower = Follower::new(Arc::clone(&filter), snapshot);
        let resumed = cursor.map(|cursor| follower.rewind(cursor, snapshot));
        let reader = Self { filter, version: follower.version(), follower, told: Instant::now() };
        let messages = match resumed {
            Some(Ok(())) => Box::new([reader.mark(snapshot)].into_iter()),
            Some(Err(cause)) => reader.whole(Some(cause), snapshot),
            None => reader.whole(None, snapshot),
        };
        (reader, messages)
    }

    fn restart(&mut self, cause: &str, snapshot: &Snapshot) -> Messages {
        self.follower = Follower::new(Arc::clone(&self.filter), snapshot);
        self.version = snapshot.version;
        self.whole(Some(cause), snapshot)
    }

    fn catch_up(&mut self, snapshot: &Snapshot) -> Option<Messages> {
        let (changes, coalesced) = match self.follower.advance(snapshot) {
            Some(Step::Reset(cause)) => return Some(self.restart(cause, snapshot)),
            Some(Step::Changes { changes, coalesced }) => (changes, coalesced),
            None => (Vec::new(), false),
        };
        let sources_synced = snapshot.synced();
        let news = !changes.is_empty() || sources_synced != snapshot.was_synced_at(self.version);
        let progress = self.is_owed_progress() && self.told.elapsed() >= PROGRESS;
        if !news && !progress {
            return None;
        }
        (self.version, self.told) = (snapshot.version, Instant::now());
        let cursor = self.cursor(snapshot);
        Some(Box::new(render::change_parts(changes).map(move |(changes, last)| {
            Event::Changes(api::ChangeSet {
                changes,
                cursor: last.then_some(cursor),
                sources_synced,
                coalesced,
            })
        })))
    }

    fn is_owed_progress(&self) -> bool {
        self.version < self.follower.version()
    }

    fn whole(&self, reset: Option<&str>, snapshot: &Snapshot) -> Messages {
        let reset = reset.map(|cause| Event::Reset(api::Reset { cause: cause.to_owned() }));
        let items = snapshot.items(self.follower.selection()).collect();
        let chunks = render::chunks(
            render::heading(snapshot, View::Announced),
            render::objects(items, View::Announced),
        );
        Box::new(reset.into_iter().chain(chunks.map(Event::Snapshot)).chain([self.mark(snapshot)]))
    }

    fn mark(&self, snapshot: &Snapshot) -> Event {
        let sources_synced = snapshot.was_synced_at(self.version);
        Event::Synced(api::SyncedMark { cursor: Some(self.cursor(snapshot)), sources_synced })
    }

    fn cursor(&self, snapshot: &Snapshot) -> api::Cursor {
        api::Cursor { epoch: snapshot.epoch, version: self.version }
    }
}

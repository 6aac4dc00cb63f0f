//! The events that collectors send to the TED, and the sessions that they belong to.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
};

use super::Source;
use crate::model::Observation;

/// The channel to the TED's thread. When it is full a collector stops reading, so that TCP slows
/// the sender down and nothing is dropped.
pub type EventSender = tokio::sync::mpsc::Sender<SourceEvent>;

#[derive(Debug)]
pub struct SourceEvent {
    pub session: Arc<Session>,
    pub event: Event,
}

#[derive(Debug)]
pub enum Event {
    /// The session begins, and ends the source's previous one.
    Up {
        /// The source will send an end marker, so it is given longer to begin its transfer.
        sends_end_marker: bool,
    },
    /// The session replaces the source's previous one, whose objects stay live until the end of the
    /// transfer.
    Renewed,
    /// Complete updates, which readers see all at once.
    Observed(Vec<Observation>),
    /// Withdrawals for routes that refused ones have replaced. Each counts only if the session holds the
    /// route, so that it ends no other source's stale copy.
    Replaced(Vec<Observation>),
    /// The source has sent all that it holds, so what it held before and did not repeat is gone.
    EndOfTransfer,
    Down,
}

/// One period in which a source is up.
#[derive(Debug)]
pub struct Session {
    pub source: Arc<Source>,
    /// The session's objects in the TED, stale or not. Only the TED's thread writes the counters.
    pub(super) objects: AtomicU32,
    pub(super) bytes: AtomicU64,
    /// The objects and the withdrawals.
    pub(super) copies: AtomicU32,
    rejection: OnceLock<String>,
    rejected: tokio::sync::Notify,
}

impl Session {
    pub fn new(source: Arc<Source>) -> Arc<Self> {
        Arc::new(Self {
            source,
            objects: 0.into(),
            bytes: 0.into(),
            copies: 0.into(),
            rejection: OnceLock::new(),
            rejected: tokio::sync::Notify::new(),
        })
    }

    pub fn event(self: &Arc<Self>, event: Event) -> SourceEvent {
        SourceEvent { session: Arc::clone(self), event }
    }

    /// The limit that the session has reached, if any. The TED then accepts nothing more from it.
    pub fn rejection(&self) -> Option<&str> {
        self.rejection.get().map(String::as_str)
    }

    /// Waits until the session has reached a limit, and returns which.
    pub async fn rejected(&self) -> &str {
        loop {
            if let Some(reason) = self.rejection() {
                return reason;
            }
            self.rejected.notified().await;
        }
    }

    pub(super) fn reject(&self, reason: String) {
        self.rejection.get_or_init(|| reason);
        self.rejected.notify_one();
    }

    pub(super) fn objects(&self) -> u32 {
        self.objects.load(Relaxed)
    }

    pub(super) fn copies(&self) -> u32 {
        self.copies.load(Relaxed)
    }
}

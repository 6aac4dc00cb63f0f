//! How each consumer is doing, for the status and the metrics.

use std::sync::{Arc, Mutex, MutexGuard};

use super::{id_cache::IdCache, unsendable::Unsendable};
use crate::{ted::Source, util::lock};

#[derive(Debug, Default)]
pub struct Consumers {
    list: Mutex<Vec<Arc<Consumer>>>,
    id_cache: Arc<IdCache>,
}

#[derive(Debug)]
pub struct Consumer {
    /// The name, the session's health and the log, kept as for a peer. The TED never learns of it.
    pub session: Arc<Source>,
    pub id_cache: Arc<IdCache>,
    progress: Mutex<Progress>,
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    pub description: String,
    /// The present session has had its End-of-RIB.
    pub is_synced: bool,
    /// The present session is waiting for the TED to be synced.
    pub is_waiting: bool,
    pub routes: usize,
    pub backlog: usize,
    pub unsendable: Unsendable,
    /// This count and the next three span the sessions.
    pub announced: u64,
    pub withdrawn: u64,
    pub refreshes: u64,
    pub dropped_updates: u64,
}

impl Consumers {
    pub fn add(&self, session: Arc<Source>, description: &str) {
        let progress = Progress { description: description.to_owned(), ..Progress::default() };
        let id_cache = Arc::clone(&self.id_cache);
        lock(&self.list).push(Arc::new(Consumer { session, id_cache, progress: progress.into() }));
    }

    pub fn find(&self, session: &Arc<Source>) -> Option<Arc<Consumer>> {
        lock(&self.list).iter().find(|consumer| Arc::ptr_eq(&consumer.session, session)).cloned()
    }

    pub fn remove(&self, session: &Arc<Source>) {
        lock(&self.list).retain(|consumer| !Arc::ptr_eq(&consumer.session, session));
    }

    pub fn all(&self) -> Vec<Arc<Consumer>> {
        lock(&self.list).clone()
    }
}

impl Consumer {
    /// The address, with the port if two consumers share it.
    pub fn address(&self) -> &str {
        self.session.name().trim_start_matches("bgp:")
    }

    pub fn progress(&self) -> MutexGuard<'_, Progress> {
        lock(&self.progress)
    }
}

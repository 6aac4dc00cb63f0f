//! The sources that BMP creates: one for each router, and one for each table that it monitors. They
//! outlive a connection, so that the next connection replaces their objects.

use std::{
    collections::HashMap,
    fmt::Display,
    sync::{Arc, Mutex},
};

use tokio_util::sync::CancellationToken;

use crate::{
    bgp::AsnMemory,
    model::Now,
    ted::{MAX_SOURCES, Source, SourceSettings, SourceState, Sources},
    util::lock,
};

pub struct SourceRegistry {
    /// The settings of every source. The name is a prefix for the source's own.
    template: SourceSettings,
    sources: Arc<Sources>,
    entries: Mutex<HashMap<String, Entry>>,
    pub(super) asns: AsnMemory,
}

struct Entry {
    source: Arc<Source>,
    /// The number of connections that have acquired the source.
    users: usize,
    /// For a table, the token that closes the connection which feeds it.
    feeder: Option<CancellationToken>,
    /// Whether the table has ever had End-of-RIB, or a peer that promises one. Not all routers send it.
    sends_end_of_rib: bool,
}

impl SourceRegistry {
    pub fn new(template: SourceSettings, sources: Arc<Sources>) -> Arc<Self> {
        Arc::new(Self { template, sources, entries: Mutex::default(), asns: AsnMemory::default() })
    }

    /// Finds or adds a source and marks it as up, or returns `None` at the limit on sources. A table
    /// has one `feeder`: the previous one is cancelled, as the TED no longer listens to it.
    pub fn acquire(
        &self,
        name: &str,
        feeder: Option<&CancellationToken>,
        now: Now,
    ) -> Option<Arc<Source>> {
        let name = self.source_name(name);
        let mut entries = lock(&self.entries);
        if entries.len() >= MAX_SOURCES && !entries.contains_key(&name) {
            let unused =
                entries.extract_if(|_, entry| entry.users == 0 && entry.source.all_objects() == 0);
            unused.for_each(|(_, entry)| self.sources.remove(&entry.source));
            if entries.len() >= MAX_SOURCES {
                return None;
            }
        }
        let entry = entries.entry(name.clone()).or_insert_with(|| {
            let source = Source::new(SourceSettings { name, ..self.template.clone() }, now.wall);
            self.sources.add(Arc::clone(&source));
            Entry { source, users: 0, feeder: None, sends_end_of_rib: false }
        });
        let previous_feeder = std::mem::replace(&mut entry.feeder, feeder.cloned());
        if entry.users == 0 {
            entry.source.debug("Down -> Up");
        } else if let Some(previous) = previous_feeder {
            previous.cancel();
        }
        entry.users += 1;
        entry.source.health().set_state(SourceState::Up, "Up", now.wall);
        Some(Arc::clone(&entry.source))
    }

    /// Marks a source as down, unless a later connection has acquired it.
    pub fn release(&self, source: &Source, cause: &dyn Display, now: Now) {
        let mut entries = lock(&self.entries);
        let Some(Entry { users, .. }) = entries.get_mut(source.name()) else { return };
        *users -= 1;
        if *users == 0 {
            source.debug("Up -> Down");
            if !source.recorded {
                source.record_error(cause.to_string(), now);
            }
            source.health().set_state(SourceState::Down, "Down", now.wall);
        }
    }

    pub(super) fn expect_end_of_rib(&self, source: &Source) {
        if let Some(entry) = lock(&self.entries).get_mut(source.name()) {
            entry.sends_end_of_rib = true;
        }
    }

    pub(super) fn sends_end_of_rib(&self, source: &Source) -> bool {
        lock(&self.entries).get(source.name()).is_some_and(|entry| entry.sends_end_of_rib)
    }

    /// Whether a table is down, and has left stale objects for its next End-of-RIB to settle.
    pub(super) fn is_resumable(&self, name: &str) -> bool {
        lock(&self.entries).get(&self.source_name(name)).is_some_and(|entry| {
            // A recording is read ahead of the TED, so its counts say nothing yet.
            let has_objects = entry.source.recorded || entry.source.all_objects() > 0;
            entry.users == 0 && entry.sends_end_of_rib && has_objects
        })
    }

    fn source_name(&self, name: &str) -> String {
        format!("{}{name}", self.template.name)
    }
}

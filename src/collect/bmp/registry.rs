//! The sources that BMP brings about. They outlive a connection, so that the next one replaces
//! what they hold.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use tokio_util::sync::CancellationToken;

use crate::{
    model::Now,
    ted::{MAX_SOURCES, Source, SourceSettings, Sources, State},
};

pub struct Registry {
    /// Its name comes before each source's own.
    template: SourceSettings,
    sources: Arc<Sources>,
    known: Mutex<HashMap<String, Known>>,
}

struct Known {
    source: Arc<Source>,
    /// The number of connections that have it up.
    users: usize,
    /// Ends the connection that feeds a table.
    feeder: Option<CancellationToken>,
}

impl Registry {
    pub fn new(template: SourceSettings, sources: Arc<Sources>) -> Arc<Self> {
        Arc::new(Self { template, sources, known: Mutex::default() })
    }

    /// Marks a source as up. `None` if there is no room for another. A table has one
    /// `feeder`: the TED no longer listens to the one before, which is told so.
    pub fn take(
        &self,
        name: &str,
        feeder: Option<&CancellationToken>,
        now: Now,
    ) -> Option<Arc<Source>> {
        let name = format!("{}{name}", self.template.name);
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= MAX_SOURCES && !known.contains_key(&name) {
            let unused =
                known.extract_if(|_, known| known.users == 0 && known.source.all_objects() == 0);
            unused.for_each(|(_, known)| self.sources.remove(&known.source));
            if known.len() >= MAX_SOURCES {
                return None;
            }
        }
        let Known { source, users, feeder: last } =
            known.entry(name.clone()).or_insert_with(|| {
                let source =
                    Source::new(SourceSettings { name, ..self.template.clone() }, now.wall);
                self.sources.add(Arc::clone(&source));
                Known { source, users: 0, feeder: None }
            });
        if let Some(last) = std::mem::replace(last, feeder.cloned()).filter(|_| *users > 0) {
            last.cancel();
        }
        *users += 1;
        source.health().enter(State::Up, "Up", now.wall);
        Some(Arc::clone(source))
    }

    /// Marks a source as down, unless a later connection has it.
    pub fn release(&self, source: &Source, cause: &str, now: Now) {
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(Known { users, .. }) = known.get_mut(source.name()) else { return };
        *users -= 1;
        if *users == 0 {
            if !source.recorded {
                source.fail(cause.to_owned(), now);
            }
            source.health().enter(State::Down, "Down", now.wall);
        }
    }
}

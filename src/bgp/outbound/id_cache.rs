//! Shares one version's [`NodeIds`] among the consumers, as making them takes a pass over the TED.

use std::sync::Mutex;

use super::routes::NodeIds;
use crate::{ted::Snapshot, util::lock};

/// The ids that were made last, and their version.
#[derive(Debug, Default)]
pub struct IdCache(Mutex<Option<(u64, NodeIds)>>);

impl IdCache {
    pub fn get(&self, snapshot: &Snapshot) -> NodeIds {
        let mut last = lock(&self.0);
        last.take_if(|(version, _)| *version != snapshot.version);
        let (_, ids) = last.get_or_insert_with(|| (snapshot.version, NodeIds::new(snapshot)));
        ids.clone()
    }
}

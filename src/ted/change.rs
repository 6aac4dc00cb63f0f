//! Announcements, and the bounded log of recent ones.

use std::sync::Arc;

use super::{Item, Stamp, entry::Slot};
use crate::model::ObjectKey;

/// A watcher that is further behind gets each object's latest state instead. About 10 MB.
const MAX_CHANGES: usize = 16_384;
/// A watcher that has missed more removals than this needs a new snapshot. About 12 MB.
const MAX_REMOVALS: usize = 65_536;

#[derive(Clone, Debug)]
pub struct Change {
    pub stamp: Stamp,
    pub subject: ChangedObject,
}

#[derive(Clone, Debug)]
pub enum ChangedObject {
    Present(Item),
    Removed(Arc<Removal>),
}

impl ChangedObject {
    pub fn key(&self) -> ObjectKey {
        match self {
            Self::Present(item) => item.key(),
            Self::Removed(removal) => removal.key,
        }
    }
}

#[derive(Debug)]
pub struct Removal {
    pub key: ObjectKey,
    pub(super) slot: Slot,
    /// The version in which the object was added.
    pub(super) added: u64,
    pub(super) stamp: Stamp,
}

/// The recent changes and removals. Every snapshot carries the log up to its own version.
#[derive(Clone)]
pub struct ChangeLog {
    max_changes: usize,
    max_removals: usize,
    /// The changes of consecutive versions. The latest is kept, however large.
    versions: imbl::Vector<Arc<[Change]>>,
    /// The version just before the first one in `versions`.
    versions_after: u64,
    change_count: usize,
    removals: imbl::Vector<Arc<Removal>>,
    /// `removals` has every removal after this version.
    removals_after: u64,
}

impl Default for ChangeLog {
    fn default() -> Self {
        Self::new(MAX_CHANGES, MAX_REMOVALS)
    }
}

impl ChangeLog {
    pub fn new(max_changes: usize, max_removals: usize) -> Self {
        Self {
            max_changes,
            max_removals,
            versions: imbl::Vector::new(),
            versions_after: 0,
            change_count: 0,
            removals: imbl::Vector::new(),
            removals_after: 0,
        }
    }

    pub fn push(&mut self, version: u64, changes: Vec<Change>) {
        debug_assert_eq!(version, self.versions_after + self.versions.len() as u64 + 1);
        for change in &changes {
            if let ChangedObject::Removed(removal) = &change.subject {
                self.removals.push_back(Arc::clone(removal));
            }
        }
        while self.removals.len() > self.max_removals {
            self.removals_after =
                self.removals.pop_front().map_or(0, |removal| removal.stamp.version);
        }
        self.change_count += changes.len();
        self.versions.push_back(changes.into());
        while self.change_count > self.max_changes && self.versions.len() > 1 {
            self.change_count -= self.versions.pop_front().map_or(0, |changes| changes.len());
            self.versions_after += 1;
        }
    }

    /// Every change after `version`, if the log reaches back that far.
    pub fn changes_after(&self, version: u64) -> Option<impl Iterator<Item = &Change>> {
        let first = usize::try_from(version.checked_sub(self.versions_after)?).ok()?;
        let versions = (first..self.versions.len()).filter_map(|index| self.versions.get(index));
        Some(versions.flat_map(|changes| changes.iter()))
    }

    /// The removals of objects that existed at `version`, if the log still has them all.
    pub fn removals_after(&self, version: u64) -> Option<impl Iterator<Item = &Arc<Removal>>> {
        let since =
            self.removals.iter().rev().take_while(move |removal| removal.stamp.version > version);
        (version >= self.removals_after)
            .then(|| since.filter(move |removal| removal.added <= version))
    }
}

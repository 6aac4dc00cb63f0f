//! Announcements, and the bounded log of recent ones.

use std::{sync::Arc, time::SystemTime};

use super::Entry;
use crate::model::{Key, Link, Node, Prefix, Srv6Sid};

/// A watcher that is further behind gets each object's latest state instead. About 10 MB.
const MAX_CHANGES: usize = 16_384;
/// A watcher that has missed more removals than this must start anew. About 12 MB.
const MAX_REMOVALS: usize = 65_536;

/// Why a change is announced. Where several reasons apply, the least is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Added,
    Removed,
    Anomalous,
    UpperBound,
    Worse,
    Changed,
    Stale,
    TwoWay,
    Better,
    Refresh,
    Sources,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub version: u64,
    pub time: SystemTime,
    pub reason: Reason,
    /// For each damped group, whether its values changed.
    pub groups: [bool; 4],
}

impl Stamp {
    pub(super) const NEVER: Self = Self {
        version: 0,
        time: SystemTime::UNIX_EPOCH,
        reason: Reason::Added,
        groups: [false; 4],
    };
}

/// An object of any kind.
#[derive(Clone, Debug)]
pub enum Item {
    Node(Arc<Entry<Node>>),
    Link(Arc<Entry<Link>>),
    Prefix(Arc<Entry<Prefix>>),
    Sid(Arc<Entry<Srv6Sid>>),
}

impl Item {
    pub fn key(&self) -> Key {
        match self {
            Self::Node(entry) => Key::Node(entry.key),
            Self::Link(entry) => Key::Link(entry.key),
            Self::Prefix(entry) => Key::Prefix(entry.key),
            Self::Sid(entry) => Key::Sid(entry.key),
        }
    }

    /// The version in which it appeared, and its last announcement.
    pub fn history(&self) -> (u64, Stamp) {
        match self {
            Self::Node(entry) => (entry.added, entry.stamp),
            Self::Link(entry) => (entry.added, entry.stamp),
            Self::Prefix(entry) => (entry.added, entry.stamp),
            Self::Sid(entry) => (entry.added, entry.stamp),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Change {
    pub stamp: Stamp,
    pub subject: Subject,
}

#[derive(Clone, Debug)]
pub enum Subject {
    Present(Item),
    Removed(Arc<Removal>),
}

impl Subject {
    pub fn key(&self) -> Key {
        match self {
            Self::Present(item) => item.key(),
            Self::Removed(removal) => removal.key,
        }
    }
}

#[derive(Debug)]
pub struct Removal {
    pub key: Key,
    /// The version in which the object had appeared.
    pub(super) added: u64,
    pub(super) stamp: Stamp,
}

/// Every snapshot carries the log up to its own version.
#[derive(Clone)]
pub struct Log {
    max_changes: usize,
    max_removals: usize,
    /// The changes of consecutive versions. The latest is kept, however large.
    versions: imbl::Vector<Arc<[Change]>>,
    /// The version before the first of those.
    versions_after: u64,
    size: usize,
    removals: imbl::Vector<Arc<Removal>>,
    /// No removal after this version has been forgotten.
    removals_after: u64,
}

impl Default for Log {
    fn default() -> Self {
        Self::new(MAX_CHANGES, MAX_REMOVALS)
    }
}

impl Log {
    pub fn new(max_changes: usize, max_removals: usize) -> Self {
        let (versions, versions_after, size, removals, removals_after) = Default::default();
        Self { max_changes, max_removals, versions, versions_after, size, removals, removals_after }
    }

    pub fn push(&mut self, version: u64, changes: Vec<Change>) {
        debug_assert_eq!(version, self.versions_after + self.versions.len() as u64 + 1);
        for change in &changes {
            if let Subject::Removed(removal) = &change.subject {
                self.removals.push_back(Arc::clone(removal));
            }
        }
        while self.removals.len() > self.max_removals {
            self.removals_after =
                self.removals.pop_front().map_or(0, |removal| removal.stamp.version);
        }
        self.size += changes.len();
        self.versions.push_back(changes.into());
        while self.size > self.max_changes && self.versions.len() > 1 {
            self.size -= self.versions.pop_front().map_or(0, |changes| changes.len());
            self.versions_after += 1;
        }
    }

    /// Every change after `version`, if the log reaches back that far.
    pub fn changes_after(&self, version: u64) -> Option<impl Iterator<Item = &Change>> {
        let first = usize::try_from(version.checked_sub(self.versions_after)?).ok()?;
        let versions = (first..self.versions.len()).filter_map(|index| self.versions.get(index));
        Some(versions.flat_map(|changes| changes.iter()))
    }

    /// The removals of objects that existed at `version`, if none of them has been forgotten.
    pub fn removals_after(&self, version: u64) -> Option<impl Iterator<Item = &Arc<Removal>>> {
        let since =
            self.removals.iter().rev().take_while(move |removal| removal.stamp.version > version);
        (version >= self.removals_after)
            .then(|| since.filter(move |removal| removal.added <= version))
    }
}

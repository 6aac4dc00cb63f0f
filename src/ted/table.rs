//! The objects of one kind, laid out so that a snapshot costs nothing.
//!
//! Entries are in numbered slots of a persistent vector, which a commit shares with readers. An
//! index, shared by the writer and all readers, maps digests of keys to slots. The index may be
//! newer than a reader's slots, so a reader checks each key that it finds, and scans its slots for
//! a key that may have left the index since.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::SystemTime,
};

use dashmap::DashMap;
use foldhash::fast::RandomState;
use smallvec::SmallVec;

pub use super::entry::Slot;
use super::{
    Change, ChangedObject, Entry, Object, Reason, Session, Stamp,
    change::Removal,
    source_copies::{AdmitError, KeyedBy, SessionEdits},
};
use crate::model::Advert;

pub type Bucket = SmallVec<[Slot; 4]>;

/// The most links between two nodes in one topology, both directions counted: they share a bucket.
/// The largest bundles that are run as separate links have 64 members.
pub const MAX_PARALLEL_LINKS: usize = 512;

/// The objects of one kind at one commit.
#[derive(Clone)]
pub struct Objects<O: Object> {
    slots: imbl::Vector<Option<Arc<Entry<O>>>>,
    index: Arc<DashMap<u64, Bucket, RandomState>>,
    count: usize,
    /// How many slots have left the index in all, and how many had at this commit.
    released: Arc<AtomicU64>,
    released_at_commit: u64,
}

impl<O: Object> Objects<O> {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Entry<O>>> {
        self.slots.iter().flatten().filter(|entry| entry.is_visible())
    }

    pub fn to_entries(&self) -> impl Iterator<Item = Arc<Entry<O>>> + use<O> {
        self.slots.clone().into_iter().flatten().filter(|entry| entry.is_visible())
    }

    pub fn get(&self, key: &O::Key) -> Option<&Arc<Entry<O>>> {
        let mut candidates = self.bucket(key).into_iter().filter_map(|slot| self.at(slot));
        candidates.find(|entry| entry.key == *key && entry.is_visible()).or_else(|| {
            let outdated = self.released.load(SeqCst) != self.released_at_commit;
            outdated.then(|| self.iter().find(|entry| entry.key == *key)).flatten()
        })
    }

    pub(super) fn visible_at(&self, slot: Slot) -> Option<&Arc<Entry<O>>> {
        self.at(slot).filter(|entry| entry.is_visible())
    }

    pub(super) fn slot_count(&self) -> Slot {
        self.slots.len() as Slot
    }

    fn at(&self, slot: Slot) -> Option<&Arc<Entry<O>>> {
        self.slots.get(slot as usize)?.as_ref()
    }

    fn bucket(&self, key: &O::Key) -> Bucket {
        let bucket = self.index.get(&self.digest(key));
        bucket.map(|bucket| Bucket::from_slice(&bucket)).unwrap_or_default()
    }

    fn digest(&self, key: &O::Key) -> u64 {
        O::digest(key, self.index.hasher())
    }
}

/// The writer's side of [`Objects`]: the pending edits and the last commit.
pub struct Table<O: Object> {
    current: Objects<O>,
    committed: Objects<O>,
    /// Slots that were edited since the last commit, some of them more than once.
    edited: Vec<Slot>,
    free: Vec<Slot>,
}

impl<O: Object> Table<O> {
    pub fn new() -> Self {
        let empty = Objects {
            slots: imbl::Vector::new(),
            index: Arc::default(),
            count: 0,
            released: Arc::default(),
            released_at_commit: 0,
        };
        Self { current: empty.clone(), committed: empty, edited: Vec::new(), free: Vec::new() }
    }

    pub fn objects(&self) -> &Objects<O> {
        &self.committed
    }

    pub fn is_edited(&self) -> bool {
        !self.edited.is_empty()
    }

    /// Applies an advertisement without damping. Links go through `Links::apply` instead.
    pub fn apply(
        &mut self,
        session: &Arc<Session>,
        advert: Advert<O::Key, O>,
    ) -> Result<(), AdmitError> {
        let found =
            self.bucket(&advert.key).into_iter().find(|&slot| self.entry(slot).key == advert.key);
        let Some(slot) = found.or_else(|| Some(self.insert(advert.key, advert.value.as_ref()?)))
        else {
            return Ok(());
        };
        let entry = self.edit(slot);
        entry.copies.apply(session, advert, KeyedBy::Entry)?;
        Self::announce(entry);
        Ok(())
    }

    /// Edits the session's copies without damping. Links go through `Links::edit_copies` instead.
    pub fn edit_copies(&mut self, session: &Arc<Session>, edit: &impl Fn(&mut dyn SessionEdits)) {
        for slot in self.slots_of(session) {
            let entry = self.edit(slot);
            edit(&mut entry.copies);
            Self::announce(entry);
        }
    }

    /// Whether the session holds the copy that `advert` would replace.
    pub fn has_copy(&self, session: &Arc<Session>, advert: &Advert<O::Key, O>) -> bool {
        let mut slots = self.bucket(&advert.key).into_iter();
        slots.any(|slot| self.entry(slot).copies.find(session, advert.copy_id).is_some())
    }

    pub fn slots_of(&self, session: &Arc<Session>) -> Vec<Slot> {
        let entries = self.entries().filter(|(_, entry)| entry.copies.has_session(session));
        entries.map(|(slot, _)| slot).collect()
    }

    pub fn visible(&self) -> impl Iterator<Item = (Slot, &Entry<O>)> {
        self.entries().filter(|(_, entry)| entry.is_visible())
    }

    fn entries(&self) -> impl Iterator<Item = (Slot, &Entry<O>)> {
        (0..).zip(&self.current.slots).filter_map(|(slot, entry)| Some((slot, entry.as_deref()?)))
    }

    pub fn bucket(&self, key: &O::Key) -> Bucket {
        self.current.bucket(key)
    }

    pub fn entry(&self, slot: Slot) -> &Entry<O> {
        self.current.at(slot).expect("slots are freed only at a commit, and leave the index then")
    }

    pub fn edit(&mut self, slot: Slot) -> &mut Entry<O> {
        if self.edited.last() != Some(&slot) {
            self.edited.push(slot);
        }
        self.unshare(slot)
    }

    /// Makes an entry without copies. It is gone at the next commit unless it gets one.
    pub fn insert(&mut self, key: O::Key, value: &Arc<O>) -> Slot {
        let slots = &mut self.current.slots;
        let slot = self.free.pop().unwrap_or(slots.len() as Slot);
        let entry = Some(Arc::new(Entry::new(key, slot, value)));
        match slots.get_mut(slot as usize) {
            Some(free) => *free = entry,
            None => slots.push_back(entry),
        }
        self.current.index.entry(self.current.digest(&key)).or_default().push(slot);
        self.edited.push(slot);
        slot
    }

    /// Adds each object's net change since the last commit to `changes`.
    pub fn commit(&mut self, version: u64, time: SystemTime, changes: &mut Vec<Change>) {
        if !self.is_edited() {
            return;
        }
        let mut edited = std::mem::take(&mut self.edited);
        edited.sort_unstable();
        edited.dedup();
        for slot in edited {
            let before = self.committed.at(slot).filter(|entry| entry.is_visible()).cloned();
            let entry = self.unshare(slot);
            let stamp = |reason, groups| Stamp { version, time, reason, groups };
            let stamp = match (&before, entry.is_visible()) {
                (None, false) => None,
                (None, true) => {
                    entry.added = version;
                    Some(stamp(Reason::Added, [false; 4]))
                }
                (Some(before), true) => {
                    let groups = || entry.announced.differences(&before.announced);
                    entry.reason_since(before).map(|reason| stamp(reason, groups()))
                }
                (Some(_), false) => Some(stamp(Reason::Removed, [false; 4])),
            };
            entry.stamp = stamp.unwrap_or(entry.stamp);
            entry.cause = None;
            let visible = entry.is_visible();
            let abandoned = entry.copies.is_empty();
            self.current.count =
                self.current.count + usize::from(visible) - usize::from(before.is_some());
            if let Some((stamp, entry)) = stamp.zip(self.current.at(slot)) {
                let subject = match before.filter(|_| !visible) {
                    Some(old) => {
                        let removal =
                            Removal { key: O::key(old.key), slot, added: old.added, stamp };
                        ChangedObject::Removed(Arc::new(removal))
                    }
                    None => ChangedObject::Present(O::item(Arc::clone(entry))),
                };
                changes.push(Change { stamp, subject });
            }
            if abandoned {
                self.release(slot);
            }
        }
        self.committed = self.current.clone();
    }

    fn announce(entry: &mut Entry<O>) {
        entry.merge();
        entry.announced = Arc::clone(&entry.observed);
    }

    fn unshare(&mut self, slot: Slot) -> &mut Entry<O> {
        let entry = self.current.slots.get_mut(slot as usize).and_then(Option::as_mut);
        Arc::make_mut(entry.expect("slots are freed only at a commit, and leave the index then"))
    }

    fn release(&mut self, slot: Slot) {
        let digest = self.current.digest(&self.entry(slot).key);
        self.current.released_at_commit = self.current.released.fetch_add(1, SeqCst) + 1;
        self.current.index.remove_if_mut(&digest, |_, bucket| {
            bucket.retain(|other| *other != slot);
            bucket.is_empty()
        });
        self.current.slots.set(slot as usize, None);
        self.free.push(slot);
    }
}

//! Each source's copy of one object.
//!
//! A withdrawal is kept for as long as another copy remains, so that neither a stale copy nor a
//! file can keep alive what a live source has withdrawn.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use smallvec::SmallVec;

use super::{Session, Source, SourceKind};
use crate::model::{Advert, FieldSet, Link, LinkKey, LocalEnd, ObjectKind};

/// The most paths to one object in a session. ADD-PATH gives one for each router that exports the
/// IGP, which is a few.
const MAX_PATHS: usize = 64;
/// The most attribute bytes in a session. Two million objects with their usual attributes fit.
pub const MAX_BYTES: u64 = 512 << 20;

/// The limit that made the TED reject an advertisement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AdmitError {
    #[error("the source has reached its max_objects of {0}")]
    Objects(u32),
    #[error("the source's attributes have reached {} MiB", MAX_BYTES >> 20)]
    Bytes,
    #[error("the source has {MAX_PATHS} paths for the object already")]
    Paths,
    #[error("the link's two nodes have {0} links between them already")]
    ParallelLinks(usize),
    #[error("the source has {0} advertisements from the link's node to its neighbour already")]
    Descriptions(usize),
}

/// What the counters and the copy lists need to know of a kind of object.
pub trait Advertised: Clone + PartialEq {
    const KIND: ObjectKind;

    fn has_metrics(&self) -> bool {
        false
    }

    /// The link attributes that are advertised.
    fn fields(&self) -> FieldSet {
        FieldSet::default()
    }
}

/// Where to find the local end by which a link was advertised. Its entry may have another one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyedBy {
    /// The copy stays under the key that it came with.
    Entry,
    FirstAddress,
    LinkId,
    Nothing,
}

impl KeyedBy {
    pub fn new(key: &LinkKey, link: &Link) -> Self {
        match key.local_end {
            LocalEnd::Unidentified => Self::Nothing,
            LocalEnd::LinkId(id) if link.ends.local_id == Some(id) => Self::LinkId,
            end if end == link.ends.local_end() => Self::FirstAddress,
            _ => Self::Entry,
        }
    }

    /// The local end of `link`, which is held under `entry_key`.
    pub fn local_end(self, entry_key: &LinkKey, link: &Link) -> LocalEnd {
        match self {
            Self::Entry => entry_key.local_end,
            Self::FirstAddress => link.ends.local_end(),
            Self::LinkId => link.ends.local_id.map_or(LocalEnd::Unidentified, LocalEnd::LinkId),
            Self::Nothing => LocalEnd::Unidentified,
        }
    }
}

/// One path's advertisement or withdrawal of an object, in one session.
#[derive(Debug)]
pub struct SourceCopy<O> {
    session: Arc<Session>,
    copy_id: u64,
    /// `None` records a withdrawal.
    pub value: Option<Arc<O>>,
    /// The advertisement's [`Advert::descriptor_digest`].
    pub variant: u32,
    pub may_repeat: bool,
    pub keyed_by: KeyedBy,
    wire_size: u16,
    /// The attributes that the source has stopped advertising.
    pub retracted: FieldSet,
    pub stale: bool,
}

impl<O> Clone for SourceCopy<O> {
    fn clone(&self) -> Self {
        Self { session: Arc::clone(&self.session), value: self.value.clone(), ..*self }
    }
}

impl<O: Advertised> SourceCopy<O> {
    pub fn source(&self) -> &Arc<Source> {
        &self.session.source
    }

    pub fn session(&self) -> &Arc<Session> {
        &self.session
    }

    /// The copy's precedence, 0 first: network sources before files, and within each, live before
    /// stale.
    pub fn tier(&self) -> usize {
        2 * usize::from(self.is_recorded()) + usize::from(self.stale)
    }

    pub fn is_restored(&self) -> bool {
        self.source().kind == SourceKind::Restored
    }

    pub fn is_followed(&self) -> bool {
        self.source().kind == SourceKind::Site
    }

    fn is_recorded(&self) -> bool {
        self.source().recorded
    }

    fn is_from(&self, session: &Session) -> bool {
        Arc::ptr_eq(self.source(), &session.source)
    }

    /// Adds the copy to its source's counters, or with a `delta` of -1 subtracts it.
    fn update_counters(&self, delta: i8) {
        let counters = &self.source().counters;
        let step = delta as u32;
        self.session.copies.fetch_add(step, Relaxed);
        let Some(value) = &self.value else { return };
        counters.objects[O::KIND as usize].fetch_add(step, Relaxed);
        if value.has_metrics() {
            counters.links_with_metrics.fetch_add(step, Relaxed);
        }
        if self.stale {
            counters.stale.fetch_add(step, Relaxed);
        }
        self.session.objects.fetch_add(step, Relaxed);
        let bytes = i64::from(delta) * i64::from(self.wire_size);
        self.session.bytes.fetch_add(bytes as u64, Relaxed);
    }
}

/// The copies of one object, sorted by tier and then by their sources' rank.
#[derive(Clone, Debug)]
pub struct CopyList<O>(SmallVec<[SourceCopy<O>; 1]>);

impl<O: Advertised> CopyList<O> {
    pub fn new() -> Self {
        Self(SmallVec::new())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The advertisements, each with its value.
    pub fn values(&self) -> impl Iterator<Item = (&SourceCopy<O>, &Arc<O>)> + Clone {
        self.0.iter().filter_map(|copy| Some((copy, copy.value.as_ref()?)))
    }

    /// A read-only list of the matching copies. It is not added to the sources' counters.
    pub fn filtered(&self, matches: impl Fn(&SourceCopy<O>) -> bool) -> Self {
        Self(self.0.iter().filter(|copy| matches(copy)).cloned().collect())
    }

    pub fn has_session(&self, session: &Arc<Session>) -> bool {
        self.0.iter().any(|copy| Arc::ptr_eq(&copy.session, session))
    }

    /// The number of the session's advertisements.
    pub fn count_of(&self, session: &Arc<Session>) -> usize {
        self.values().filter(|(copy, _)| Arc::ptr_eq(&copy.session, session)).count()
    }

    /// The advertisement of the session's source that has this copy id.
    pub fn find(&self, session: &Session, copy_id: u64) -> Option<&SourceCopy<O>> {
        let mut values = self.values().map(|(copy, _)| copy);
        values.find(|copy| copy.copy_id == copy_id && copy.is_from(session))
    }

    pub fn apply<K>(
        &mut self,
        session: &Arc<Session>,
        advert: Advert<K, O>,
        keyed_by: KeyedBy,
    ) -> Result<(), AdmitError> {
        let Advert { mut value, copy_id, may_repeat, wire_size, stale, .. } = advert;
        let replaced = |copy: &SourceCopy<O>| {
            copy.is_from(session) && (copy.copy_id == copy_id || copy.value.is_none())
        };
        let mut retracted = FieldSet::default();
        if let Some(new) = &mut value {
            let previous = self.values().find(|(copy, _)| replaced(copy));
            if let Some((copy, old)) = previous {
                retracted = copy.retracted.union(old.fields()).difference(new.fields());
            }
            self.check_limits(session, previous.map(|(copy, _)| copy), wire_size)?;
            // Reflectors of one network send equal values, which can share their memory.
            if let Some((_, same)) = self.values().find(|(_, other)| ***other == **new) {
                *new = Arc::clone(same);
            }
        }
        let variant = advert.descriptor_digest;
        // Most advertisements only update the sole copy, and leave its counters as they are.
        if let ([copy], Some(new)) = (&mut self.0[..], &value)
            && Arc::ptr_eq(&copy.session, session)
            && (copy.copy_id, copy.stale, copy.wire_size) == (copy_id, stale, wire_size)
            && copy.value.as_ref().is_some_and(|old| old.has_metrics() == new.has_metrics())
        {
            copy.value = value;
            copy.variant = variant;
            copy.keyed_by = keyed_by;
            copy.retracted = retracted;
            return Ok(());
        }
        // When a site removes a stale object it has expired there, which is no withdrawal.
        let was_stale = self.remove(replaced).iter().any(|copy| copy.is_followed() && copy.stale);
        if value.is_some() || !was_stale {
            let session = Arc::clone(session);
            self.add(SourceCopy {
                session,
                copy_id,
                value,
                variant,
                may_repeat,
                keyed_by,
                wire_size,
                retracted,
                stale,
            });
        }
        self.prune();
        Ok(())
    }

    /// Removes and returns the matching copies.
    pub fn remove(
        &mut self,
        matches: impl Fn(&SourceCopy<O>) -> bool,
    ) -> SmallVec<[SourceCopy<O>; 1]> {
        let mut removed = SmallVec::new();
        while let Some(index) = self.0.iter().position(&matches) {
            let copy = self.0.remove(index);
            copy.update_counters(-1);
            removed.push(copy);
        }
        removed
    }

    /// Removes and returns the copy at this position of [`Self::values`].
    pub fn take_value(&mut self, position: usize) -> Option<SourceCopy<O>> {
        let indexes = self.0.iter().enumerate().filter(|(_, copy)| copy.value.is_some());
        let index = indexes.map(|(index, _)| index).nth(position)?;
        let copy = self.0.remove(index);
        copy.update_counters(-1);
        Some(copy)
    }

    pub fn add(&mut self, copy: SourceCopy<O>) {
        copy.update_counters(1);
        let index = self.0.partition_point(|other| {
            (other.tier(), other.source().rank(), other.copy_id)
                < (copy.tier(), copy.source().rank(), copy.copy_id)
        });
        self.0.insert(index, copy);
    }

    /// Drops the copies that a withdrawal supersedes, and the withdrawals that no longer matter.
    pub fn prune(&mut self) {
        while let Some(index) = self.0.iter().position(|copy| self.is_obsolete(copy)) {
            self.0.remove(index).update_counters(-1);
        }
    }

    fn is_obsolete(&self, copy: &SourceCopy<O>) -> bool {
        if copy.value.is_none() {
            // A source that still has another path to the object has not withdrawn it.
            let is_readvertised = |(other, _): (&SourceCopy<O>, _)| {
                Arc::ptr_eq(&other.session, &copy.session)
                    || !other.stale && other.is_from(&copy.session)
            };
            return self.values().next().is_none() || self.values().any(is_readvertised);
        }
        if copy.is_restored() && self.0.iter().any(|other| other.tier() == 0) {
            return true;
        }
        // There are copies in higher tiers, and all of them are withdrawals.
        let higher = || self.0.iter().filter(|other| other.tier() < copy.tier());
        higher().next().is_some() && higher().all(|other| other.value.is_none())
    }

    /// Checks the limits. They apply to each session alone, so that a new session can replace all
    /// that the previous one held.
    fn check_limits(
        &self,
        session: &Session,
        previous: Option<&SourceCopy<O>>,
        wire_size: u16,
    ) -> Result<(), AdmitError> {
        let is_own = |copy: &&SourceCopy<O>| std::ptr::eq(&*copy.session, session);
        let previous = previous.filter(is_own);
        let max_objects = session.source.max_objects();
        let other_bytes =
            session.bytes.load(Relaxed) - previous.map_or(0, |copy| copy.wire_size.into());
        if other_bytes + u64::from(wire_size) > MAX_BYTES {
            return Err(AdmitError::Bytes);
        }
        if previous.is_some() {
            return Ok(());
        }
        if session.objects.load(Relaxed) >= max_objects {
            return Err(AdmitError::Objects(max_objects));
        }
        let paths = self.values().map(|(copy, _)| copy).filter(is_own);
        if paths.count() >= MAX_PATHS { Err(AdmitError::Paths) } else { Ok(()) }
    }
}

/// The edits of a [`CopyList`] that apply to a full session, whatever the kind of object.
pub trait SessionEdits {
    fn mark_stale(&mut self, session: &Arc<Session>);
    fn forget(&mut self, session: &Arc<Session>);
    /// Sorts the copies again after the sources' ranks have changed.
    fn rerank(&mut self);
    /// Withdraws the copy of `lost`, as `successor` has finished its transfer without it.
    fn sweep(&mut self, lost: &Arc<Session>, successor: &Arc<Session>);
}

impl<O: Advertised> SessionEdits for CopyList<O> {
    fn mark_stale(&mut self, session: &Arc<Session>) {
        for copy in self.remove(|copy| Arc::ptr_eq(&copy.session, session)) {
            self.add(SourceCopy { stale: true, ..copy });
        }
        self.prune();
    }

    fn forget(&mut self, session: &Arc<Session>) {
        self.remove(|copy| Arc::ptr_eq(&copy.session, session));
        self.prune();
    }

    fn rerank(&mut self) {
        self.remove(|_| true).into_iter().for_each(|copy| self.add(copy));
    }

    fn sweep(&mut self, lost: &Arc<Session>, successor: &Arc<Session>) {
        if let Some(copy) = self.remove(|copy| Arc::ptr_eq(&copy.session, lost)).pop() {
            self.remove(|other| other.value.is_none() && other.is_from(successor));
            let session = Arc::clone(successor);
            self.add(SourceCopy { session, value: None, stale: false, ..copy });
        }
        self.prune();
    }
}

//! What each source says of one object.
//!
//! A withdrawal is remembered for as long as another copy remains, so that neither a stale copy
//! nor a file can keep alive what a live source has withdrawn.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use smallvec::SmallVec;

use super::{Object, Session, Source, SourceKind};
use crate::model::{Advert, Fields};

/// ADD-PATH gives one for each router that exports the IGP, which is a few.
const MAX_ROUTES: usize = 64;
/// Two million objects with all their usual attributes stay under it.
pub const MAX_BYTES: u64 = 512 << 20;

/// Why an advertisement was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the source has reached its max_objects of {0}")]
    Objects(u32),
    #[error("the source's attributes have reached {} MiB", MAX_BYTES >> 20)]
    Bytes,
    #[error("the source has {MAX_ROUTES} paths for it already")]
    Routes,
    #[error("its two nodes have {0} links between them already")]
    Parallels(usize),
}

#[derive(Debug)]
pub struct SourceCopy<O> {
    session: Arc<Session>,
    route: u64,
    /// `None` records a withdrawal.
    pub value: Option<Arc<O>>,
    pub variant: u32,
    bytes: u16,
    /// What the source advertised once and no longer does.
    pub retracted: Fields,
    pub stale: bool,
}

impl<O> Clone for SourceCopy<O> {
    fn clone(&self) -> Self {
        Self { session: Arc::clone(&self.session), value: self.value.clone(), ..*self }
    }
}

impl<O: Object> SourceCopy<O> {
    pub fn source(&self) -> &Arc<Source> {
        &self.session.source
    }

    pub fn session(&self) -> &Arc<Session> {
        &self.session
    }

    /// What was heard ranks above files, and within each, live copies rank above stale ones.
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

    fn is_live_value(&self) -> bool {
        !self.stale && self.value.is_some()
    }

    /// Adds the copy to its source's counts, or with `-1` takes it out.
    fn count(&self, sign: i8) {
        let (holdings, step) = (&self.source().holdings, sign as u32);
        self.session.copies.fetch_add(step, Relaxed);
        let Some(value) = &self.value else { return };
        holdings.objects[O::KIND as usize].fetch_add(step, Relaxed);
        if value.has_metrics() {
            holdings.links_with_metrics.fetch_add(step, Relaxed);
        }
        if self.stale {
            holdings.stale.fetch_add(step, Relaxed);
        }
        self.session.objects.fetch_add(step, Relaxed);
        self.session.bytes.fetch_add((i64::from(sign) * i64::from(self.bytes)) as u64, Relaxed);
    }
}

/// By tier, and then by their sources' rank.
#[derive(Clone, Debug)]
pub struct CopyList<O>(SmallVec<[SourceCopy<O>; 1]>);

impl<O: Object> CopyList<O> {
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

    /// A list that is only read, so its copies count for no source.
    pub fn only(&self, chosen: impl Fn(&SourceCopy<O>) -> bool) -> Self {
        Self(self.0.iter().filter(|copy| chosen(copy)).cloned().collect())
    }

    pub fn mentions(&self, session: &Arc<Session>) -> bool {
        self.0.iter().any(|copy| Arc::ptr_eq(&copy.session, session))
    }

    pub fn has_route(&self, session: &Session, route: u64) -> bool {
        self.values().any(|(copy, _)| copy.route == route && copy.is_from(session))
    }

    pub fn apply<K>(
        &mut self,
        session: &Arc<Session>,
        advert: Advert<K, O>,
    ) -> Result<(), Refusal> {
        let Advert { mut value, route, variant, bytes, stale, .. } = advert;
        let replaced = |copy: &SourceCopy<O>| {
            copy.is_from(session) && (copy.route == route || copy.value.is_none())
        };
        let mut retracted = Fields::default();
        if let Some(new) = &mut value {
            let previous = self.values().find(|(copy, _)| replaced(copy));
            if let Some((copy, old)) = previous {
                retracted = copy.retracted.with(old.fields()).without(new.fields());
            }
            self.admit(session, previous.map(|(copy, _)| copy), bytes)?;
            // Reflectors of one network say the same, and need not cost twice the memory.
            if let Some((_, same)) = self.values().find(|(_, other)| ***other == **new) {
                *new = Arc::clone(same);
            }
        }
        // A site removes a stale object when it gives up on it, which says nothing of the network.
        let was_stale = self.remove(replaced).iter().any(|copy| copy.is_followed() && copy.stale);
        if value.is_some() || !was_stale {
            let session = Arc::clone(session);
            self.add(SourceCopy { session, route, value, variant, bytes, retracted, stale });
        }
        self.prune();
        Ok(())
    }

    /// Takes out the advertisements that are `chosen`.
    pub fn remove(
        &mut self,
        chosen: impl Fn(&SourceCopy<O>) -> bool,
    ) -> SmallVec<[SourceCopy<O>; 1]> {
        let mut removed = SmallVec::new();
        while let Some(place) = self.0.iter().position(&chosen) {
            let copy = self.0.remove(place);
            copy.count(-1);
            removed.push(copy);
        }
        removed
    }

    pub fn add(&mut self, copy: SourceCopy<O>) {
        copy.count(1);
        let place = self.0.partition_point(|other| {
            (other.tier(), other.source().rank(), other.route)
                < (copy.tier(), copy.source().rank(), copy.route)
        });
        self.0.insert(place, copy);
    }

    /// Drops the copies that withdrawals have overtaken, and the withdrawals that no longer matter.
    pub fn prune(&mut self) {
        while let Some(place) = self.0.iter().position(|copy| self.is_obsolete(copy)) {
            self.0.remove(place).count(-1);
        }
    }

    fn is_obsolete(&self, copy: &SourceCopy<O>) -> bool {
        if copy.value.is_none() {
            // A source that still has another path to the object has not withdrawn it.
            let revoked =
                |other: &SourceCopy<O>| other.is_live_value() && other.is_from(&copy.session);
            return self.values().next().is_none() || self.0.iter().any(revoked);
        }
        if copy.is_restored() && self.0.iter().any(|other| other.tier() == 0) {
            return true;
        }
        // Of the copies in higher tiers, some withdraw it and none has it.
        let higher = || self.0.iter().filter(|other| other.tier() < copy.tier());
        higher().next().is_some() && higher().all(|other| other.value.is_none())
    }

    /// Each session has the limits to itself, so that it can replace all that the last one held.
    fn admit(
        &self,
        session: &Session,
        previous: Option<&SourceCopy<O>>,
        bytes: u16,
    ) -> Result<(), Refusal> {
        let is_own = |copy: &&SourceCopy<O>| std::ptr::eq(&*copy.session, session);
        let (previous, most) = (previous.filter(is_own), session.source.max_objects());
        let others = session.bytes.load(Relaxed) - previous.map_or(0, |copy| copy.bytes.into());
        if others + u64::from(bytes) > MAX_BYTES {
            return Err(Refusal::Bytes);
        }
        if previous.is_some() {
            return Ok(());
        }
        if session.objects.load(Relaxed) >= most {
            return Err(Refusal::Objects(most));
        }
        let routes = self.values().map(|(copy, _)| copy).filter(is_own);
        if routes.count() >= MAX_ROUTES { Err(Refusal::Routes) } else { Ok(()) }
    }
}

/// The edits that concern a whole session, for objects of every kind.
pub trait Copies {
    fn mark_stale(&mut self, session: &Arc<Session>);
    fn forget(&mut self, session: &Arc<Session>);
    /// The sources' ranks have changed.
    fn rerank(&mut self);
    /// `successor` has finished its transfer without what `lost` held, which withdraws it.
    fn sweep(&mut self, lost: &Arc<Session>, successor: &Arc<Session>);
}

impl<O: Object> Copies for CopyList<O> {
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
            self.add(SourceCopy {
                session: Arc::clone(successor),
                value: None,
                stale: false,
                ..copy
            });
        }
        self.prune();
    }
}

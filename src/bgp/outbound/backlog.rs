//! The NLRI for which a consumer holds something other than it should.
//!
//! It is keyed by NLRI, since one can pass from object to object, and it has one small entry for each,
//! however often that changes.

use std::{
    collections::{BTreeMap, btree_map},
    ops::Bound::{Excluded, Unbounded},
};

use crate::ted::Position;

/// A hash of a route's attribute.
pub type Digest = u64;

#[derive(Default)]
pub struct Backlog {
    entries: BTreeMap<Box<[u8]>, Entry>,
    /// The NLRI that was sent last. They are taken in turn, so that busy ones starve no others.
    last_taken: Vec<u8>,
}

struct Entry {
    /// The attribute that the consumer holds for the NLRI, if it holds the NLRI.
    held: Option<Digest>,
    /// The object to announce, or `None` to withdraw.
    wanted: Option<Position>,
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Notes that a route has left the Adj-RIB-Out. Of the changes between two versions, all of these
    /// must come before any [`Self::add`].
    pub fn remove(&mut self, nlri: &[u8], attribute: Digest) {
        match self.entries.get_mut(nlri) {
            Some(Entry { held: None, .. }) => drop(self.entries.remove(nlri)),
            Some(entry) => entry.wanted = None,
            None => {
                let entry = Entry { held: Some(attribute), wanted: None };
                self.entries.insert(nlri.into(), entry);
            }
        }
    }

    /// Notes that a route has entered the Adj-RIB-Out.
    pub fn add(&mut self, nlri: Box<[u8]>, attribute: Digest, position: Position) {
        match self.entries.entry(nlri) {
            btree_map::Entry::Occupied(entry) if entry.get().held == Some(attribute) => {
                entry.remove();
            }
            entry => {
                entry.or_insert(Entry { held: None, wanted: None }).wanted = Some(position);
            }
        }
    }

    /// Takes an NLRI out, as a transfer has reached it. Returns the attribute that the consumer holds
    /// for it, if the backlog knows of one.
    pub fn settle(&mut self, nlri: &[u8]) -> Option<Digest> {
        self.entries.remove(nlri)?.held
    }

    /// Takes the next NLRI, with the object to announce under it or `None` to withdraw it.
    pub fn pop(&mut self) -> Option<(Box<[u8]>, Option<Position>)> {
        let mut later = self.entries.range::<[u8], _>((Excluded(&self.last_taken[..]), Unbounded));
        let (next, _) = later.next().or(self.entries.first_key_value())?;
        self.last_taken.clear();
        self.last_taken.extend_from_slice(next);
        let (nlri, entry) = self.entries.remove_entry(&self.last_taken[..])?;
        if self.entries.is_empty() {
            // The next burst begins with nodes, whose NLRI sort first.
            self.last_taken.clear();
        }
        Some((nlri, entry.wanted))
    }
}

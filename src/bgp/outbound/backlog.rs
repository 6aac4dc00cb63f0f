//! The routes for which a consumer holds something other than it should. Each has one small entry,
//! however often it changes.

use std::{
    collections::{BTreeMap, btree_map},
    ops::Bound::{Excluded, Unbounded},
};

use crate::ted::Position;

/// A hash of a route's attribute.
pub type Digest = u64;

#[derive(Default)]
pub struct Backlog {
    /// The NLRI that have come or gone. One can pass from object to object, so it is the key.
    moved: BTreeMap<Box<[u8]>, Entry>,
    /// The other objects whose attribute has changed, each with the one that the consumer holds.
    /// Most changes are of this kind, and it takes a sixth of the memory.
    changed: BTreeMap<Position, Digest>,
    /// What was last taken from each. Their entries go in turn, so that busy ones starve no others.
    last_moved: Option<Box<[u8]>>,
    last_changed: Option<Position>,
    takes_changed_next: bool,
}

struct Entry {
    /// The attribute that the consumer holds for the NLRI, if it holds the NLRI.
    held: Option<Digest>,
    /// The object to announce, or `None` to withdraw.
    wanted: Option<Position>,
}

/// What to send for one route.
pub enum Pending {
    Announce(Position),
    Withdraw(Box<[u8]>),
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.moved.len() + self.changed.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Notes that an object's route has a `new` attribute under the same NLRI.
    pub fn change(&mut self, nlri: &[u8], old: Digest, new: Digest, position: Position) {
        let held = match self.moved.get(nlri) {
            Some(entry) => entry.held,
            None => Some(*self.changed.entry(position).or_insert(old)),
        };
        if held == Some(new) {
            self.settle(nlri, position);
        }
    }

    /// Notes that a route has left the Adj-RIB-Out. Of the changes between two versions, all of these
    /// must come before any [`Self::add`].
    pub fn remove(&mut self, nlri: &[u8], attribute: Digest, position: Position) {
        match self.moved.get_mut(nlri) {
            Some(Entry { held: None, .. }) => drop(self.moved.remove(nlri)),
            Some(entry) => entry.wanted = None,
            None => {
                let held = Some(self.changed.remove(&position).unwrap_or(attribute));
                self.moved.insert(nlri.into(), Entry { held, wanted: None });
            }
        }
    }

    /// Notes that a route has entered the Adj-RIB-Out.
    pub fn add(&mut self, nlri: Box<[u8]>, attribute: Digest, position: Position) {
        match self.moved.entry(nlri) {
            btree_map::Entry::Occupied(entry) if entry.get().held == Some(attribute) => {
                entry.remove();
            }
            entry => entry.or_insert(Entry { held: None, wanted: None }).wanted = Some(position),
        }
    }

    /// Takes a route out. Returns the attribute that the consumer holds for it, if the backlog knows of one.
    pub fn settle(&mut self, nlri: &[u8], position: Position) -> Option<Digest> {
        self.changed.remove(&position).or_else(|| self.moved.remove(nlri)?.held)
    }

    pub fn pop(&mut self) -> Option<Pending> {
        let takes_changed =
            self.moved.is_empty() || self.takes_changed_next && !self.changed.is_empty();
        self.takes_changed_next = !takes_changed;
        let pending = if takes_changed {
            let (position, _) = pop_next(&mut self.changed, &mut self.last_changed)?;
            Pending::Announce(position)
        } else {
            let (nlri, entry) = pop_next(&mut self.moved, &mut self.last_moved)?;
            entry.wanted.map_or(Pending::Withdraw(nlri), Pending::Announce)
        };
        if self.is_empty() {
            // The next burst begins with nodes, which sort first.
            *self = Self::default();
        }
        Some(pending)
    }
}

/// Takes the entry that follows the `last` one taken, or else the first.
fn pop_next<K: Ord + Clone, V>(map: &mut BTreeMap<K, V>, last: &mut Option<K>) -> Option<(K, V)> {
    let later = last.as_ref().and_then(|last| map.range((Excluded(last), Unbounded)).next());
    let (key, _) = later.or(map.first_key_value())?;
    let key = last.insert(key.clone());
    map.remove_entry(key)
}

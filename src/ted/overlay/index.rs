//! Finds links by a local address or node, and notes where they have changed.

use std::{hash::BuildHasher, net::IpAddr};

use foldhash::{HashMap, HashSet, fast::FixedState};

use crate::{
    model::{Ends, Link, LinkKey, NodeKey, text::folded},
    ted::table::{Bucket, Slot, Table},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Place {
    /// A digest of what a router may be called.
    Name(u64),
    Address(IpAddr),
    Node(NodeKey),
}

impl Place {
    pub fn name(name: &str) -> Self {
        let id = name.parse::<NodeKey>().map(|key| key.igp_id).or(name.parse());
        let text = id.map_or_else(|_| folded(name), |id| id.to_string());
        Self::Name(FixedState::default().hash_one(text))
    }
}

#[derive(Default)]
pub struct Index {
    slots: HashMap<Place, Bucket>,
    /// Where links have come, gone or got other ends.
    pub touched: HashSet<Place>,
}

impl Index {
    pub fn new(table: &Table<Link>) -> Self {
        let mut index = Self::default();
        for (slot, entry) in table.visible() {
            index.update(slot, &entry.key, None, Some(&entry.observed.ends));
        }
        Self { touched: HashSet::default(), ..index }
    }

    pub fn at(&self, place: Place) -> impl Iterator<Item = Slot> {
        self.slots.get(&place).into_iter().flatten().copied()
    }

    /// `None` stands for a link that is not there.
    pub fn update(
        &mut self,
        slot: Slot,
        key: &LinkKey,
        before: Option<&Ends>,
        after: Option<&Ends>,
    ) {
        let places = |ends: Option<&Ends>| {
            // A pseudonode has no interface, whatever addresses its links come with.
            let addresses = ends.filter(|_| !key.local.is_pseudonode()).into_iter();
            let addresses =
                addresses.flat_map(|ends| &ends.local_addresses).copied().map(Place::Address);
            addresses.chain(ends.map(|_| Place::Node(key.local))).collect::<Vec<_>>()
        };
        for place in places(before) {
            self.touched.insert(place);
            let slots = self.slots.entry(place).or_default();
            slots.retain(|other| *other != slot);
            if slots.is_empty() {
                self.slots.remove(&place);
            }
        }
        for place in places(after) {
            self.touched.insert(place);
            self.slots.entry(place).or_default().push(slot);
        }
        self.touched.insert(Place::Node(key.remote));
    }
}

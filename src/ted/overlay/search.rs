//! Finds every copy of the physical link that a target names: in each level, area, protocol and
//! topology. Where the target could mean two links, it means none.

use std::fmt;

use super::index::{Index, Place};
use crate::{
    model::{Ends, Link, LinkKey, NodeKey, Routers, Target, text::Printable},
    ted::table::{Slot, Table},
};

/// Why a target has no link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Miss {
    NoLink,
    NoRouter(String),
    Namesakes(String),
    /// Two of the links that it could mean.
    Several(Box<[LinkKey; 2]>),
}

impl Miss {
    pub fn is_ambiguous(&self) -> bool {
        matches!(self, Self::Namesakes(_) | Self::Several(_))
    }
}

impl fmt::Display for Miss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoLink => write!(f, "the TED has no such link"),
            Self::NoRouter(name) => write!(f, "the TED has no router {}", Printable(name)),
            Self::Namesakes(name) => write!(f, "several routers are called {}", Printable(name)),
            Self::Several(links) => {
                write!(f, "it is ambiguous: it fits {} and {}", links[0], links[1])
            }
        }
    }
}

pub struct Search<'a> {
    pub table: &'a Table<Link>,
    pub index: &'a Index,
    pub routers: &'a Routers,
    /// Where a change of the links can change the result.
    pub places: Vec<Place>,
}

impl Search<'_> {
    /// The slots are sorted.
    pub fn find(&mut self, target: &Target) -> Result<Vec<Slot>, Miss> {
        let mut found = match target.key {
            Some(key) => self.by_key(key),
            None => self.by_description(target)?,
        };
        found.sort_unstable();
        found.dedup();
        if found.is_empty() { Err(Miss::NoLink) } else { Ok(found) }
    }

    /// One protocol may lack a link that another has.
    fn by_key(&mut self, key: LinkKey) -> Vec<Slot> {
        let has_key = |&slot: &Slot| self.key(slot) == key && self.table.entry(slot).visible;
        match self.table.bucket(&key).into_iter().find(has_key) {
            Some(slot) => self.with_copies(slot),
            None => self.copies(&key, &key.end.into(), false),
        }
    }

    fn by_description(&mut self, target: &Target) -> Result<Vec<Slot>, Miss> {
        let named =
            |name: &Option<String>| name.as_deref().map(|name| self.named(name)).transpose();
        let (from, to) = (named(&target.from)?, named(&target.to)?);
        let places: Vec<Place> = match &target.addresses[..] {
            [] => from.iter().flatten().copied().map(Place::Node).collect(),
            addresses => addresses.iter().copied().map(Place::Address).collect(),
        };
        let mut seeds: Vec<Slot> = places.iter().flat_map(|&place| self.index.at(place)).collect();
        self.places.extend(places);
        seeds.retain(|&slot| {
            let (LinkKey { local, remote, .. }, ends) = (self.key(slot), self.ends(slot));
            from.as_ref().is_none_or(|nodes| nodes.contains(&local))
                && to.as_ref().is_none_or(|nodes| nodes.contains(&remote))
                && target.local_id.is_none_or(|id| ends.local_id == Some(id))
        });
        seeds.sort_unstable_by_key(|&slot| self.key(slot));
        let Some(&first) = seeds.first() else { return Err(Miss::NoLink) };
        let several = |search: &Self, slots: [Slot; 2]| {
            Miss::Several(slots.map(|slot| search.key(slot)).into())
        };
        if target.addresses.is_empty() {
            let copies = self.with_copies(first);
            return match seeds.iter().find(|seed| !copies.contains(seed)) {
                Some(&other) => Err(several(self, [first, other])),
                None => Ok(copies),
            };
        }
        // Within one network, two IGPs may not show that their nodes are one router.
        let mut owners: Vec<Slot> = Vec::new();
        for &seed in &seeds {
            let node = self.key(seed).local;
            let is_stranger = |&&owner: &&Slot| {
                let owner = self.key(owner).local;
                !self.router(&owner).contains(&node)
                    && (owner.protocol == node.protocol
                        || owner.protocol.is_isis() && node.protocol.is_isis()
                        || (owner.asn, owner.instance) != (node.asn, node.instance))
            };
            if let Some(&owner) = owners.iter().find(is_stranger) {
                return Err(several(self, [owner, seed]));
            }
            if owners.iter().all(|&owner| self.key(owner).local != node) {
                owners.push(seed);
            }
        }
        Ok(seeds.into_iter().flat_map(|seed| self.with_copies(seed)).collect())
    }

    fn with_copies(&mut self, slot: Slot) -> Vec<Slot> {
        let link = self.table.entry(slot);
        let mut copies = self.copies(&link.key, &link.observed.ends, true);
        copies.push(slot);
        copies
    }

    /// The router's other links over the same interface. Where the interfaces cannot be compared,
    /// the only link to a neighbour is taken for the only one to it elsewhere.
    fn copies(&mut self, key: &LinkKey, ends: &Ends, exists: bool) -> Vec<Slot> {
        let (nodes, neighbor) = (self.router(&key.local), self.router(&key.remote));
        self.places.extend(nodes.iter().copied().map(Place::Node));
        let layer = |key: &LinkKey| (key.local, key.topology);
        let own = nodes.iter().flat_map(|&node| self.index.at(Place::Node(node)));
        let (to_neighbor, others): (Vec<Slot>, Vec<Slot>) =
            own.partition(|&slot| neighbor.contains(&self.key(slot).remote));
        let is_alone = |key: &LinkKey| {
            to_neighbor.iter().filter(|&&slot| layer(&self.key(slot)) == layer(key)).count() == 1
        };
        // Each protocol has its own pseudonode for a LAN.
        let on_lan =
            |slot: &Slot| key.remote.is_pseudonode() || self.key(*slot).remote.is_pseudonode();
        let candidates = to_neighbor.iter().copied().chain(others.into_iter().filter(on_lan));
        let is_copy = |&slot: &Slot| {
            let other = self.key(slot);
            let same_protocol = other.local.protocol == key.local.protocol;
            layer(&other) != layer(key)
                && ends.shares_interface(self.ends(slot), same_protocol).unwrap_or_else(|| {
                    exists && neighbor.contains(&other.remote) && is_alone(key) && is_alone(&other)
                })
        };
        candidates.filter(is_copy).collect()
    }

    fn named(&self, name: &str) -> Result<Vec<NodeKey>, Miss> {
        match self.routers.resolve(name)[..] {
            [] => name.parse().map(|key| vec![key]).map_err(|_| Miss::NoRouter(name.to_owned())),
            [nodes] => Ok(nodes.to_vec()),
            _ => Err(Miss::Namesakes(name.to_owned())),
        }
    }

    fn router(&self, node: &NodeKey) -> Vec<NodeKey> {
        self.routers.siblings(node).map_or(vec![*node], Vec::from)
    }

    fn key(&self, slot: Slot) -> LinkKey {
        self.table.entry(slot).key
    }

    fn ends(&self, slot: Slot) -> &Ends {
        &self.table.entry(slot).observed.ends
    }
}

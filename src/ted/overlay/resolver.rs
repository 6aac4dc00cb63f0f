//! Resolves a target to every copy of the physical link that it names: in each level, area,
//! protocol and topology. A target that matches two physical links is an error.

use crate::{
    model::{LinkEnds, LinkKey, LinkTarget, LocalEnd, NodeKey, Protocol, Routers},
    ted::{
        ResolveError,
        link_index::{IndexKey, LinkIndex},
        links::Links,
        regroup,
        table::Slot,
    },
};

pub struct Resolver<'a> {
    links: &'a Links,
    index: &'a LinkIndex,
    routers: &'a Routers,
    /// An override names one link. A measurement names an interface, which may have several
    /// neighbours.
    pub is_override: bool,
    lookups: Vec<IndexKey>,
}

impl<'a> Resolver<'a> {
    pub fn new(links: &'a Links, routers: &'a Routers, is_override: bool) -> Self {
        let index = links.index.get_or_init(|| LinkIndex::new(&links.table));
        Self { links, index, routers, is_override, lookups: Vec::new() }
    }

    /// The keys that were looked up. Only a change at one of them can change the result.
    pub fn into_lookups(self) -> Vec<IndexKey> {
        let mut lookups = sorted(self.lookups);
        lookups.shrink_to_fit();
        lookups
    }

    /// The target's links, sorted by slot.
    pub fn find(&mut self, target: &LinkTarget) -> Result<Vec<Slot>, ResolveError> {
        match target.key {
            Some(key) => self.find_keys(&[key]),
            None => self.by_description(target).map(sorted),
        }
    }

    pub fn find_keys(&mut self, keys: &[LinkKey]) -> Result<Vec<Slot>, ResolveError> {
        let mut found: Vec<Slot> = keys.iter().flat_map(|&key| self.by_key(key)).collect();
        // An advertisement without descriptors may stand for a parallel link once this one is down.
        let is_anonymous = |key: &LinkKey| key.local_end == LocalEnd::Unidentified;
        let has_only_anonymous = keys.iter().all(is_anonymous);
        for key in keys.iter().filter(|key| has_only_anonymous || !is_anonymous(key)) {
            found.extend(
                self.slot_of_alias(key).into_iter().flat_map(|slot| self.with_copies(slot)),
            );
        }
        if found.is_empty() { Err(ResolveError::NoLink) } else { Ok(sorted(found)) }
    }

    /// The links that may be the reverse of these. Each protocol has its own pseudonode for a LAN,
    /// so the copies of a link from a pseudonode are found through its reverse link.
    pub fn reverse_links(&mut self, slots: &[Slot]) -> Vec<Slot> {
        let links = self.links;
        let direct = sorted(slots.iter().flat_map(|&slot| links.reverse_links(slot)).collect());
        let mut reverse: Vec<Slot> =
            direct.into_iter().flat_map(|link| self.with_copies(link)).collect();
        let onto_lan =
            reverse.iter().copied().filter(|&link| self.key(link).remote.is_pseudonode());
        reverse.extend(onto_lan.flat_map(|link| links.reverse_links(link)).collect::<Vec<_>>());
        reverse.retain(|link| !slots.contains(link));
        sorted(reverse)
    }

    /// The links that a drain of these takes out of use too: their reverse links, and the multihop
    /// peer-node links that run over either.
    pub fn drained_with(&mut self, slots: &[Slot]) -> Vec<Slot> {
        let mut others = self.reverse_links(slots);
        for slot in [slots, &others].concat().into_iter().filter(|&slot| self.layer(slot).2) {
            let key = self.key(slot);
            let mut parallels =
                regroup::parallels(&self.links.table, &self.links.table.bucket(&key), &key);
            parallels.retain(|other| self.links.table.entry(*other).is_visible());
            let all_ends = || parallels.iter().map(|&other| self.ends(other));
            others.extend(
                parallels.iter().filter(|&&other| self.ends(other).is_multihop_peering(all_ends())),
            );
        }
        others.retain(|other| !slots.contains(other));
        sorted(others)
    }

    /// Whether two links are certainly distinct, rather than one link that has moved or whose
    /// copies have not been matched yet.
    pub fn are_distinct(&self, keys: &[LinkKey; 2]) -> bool {
        let is_live =
            |key: &LinkKey| self.slot(key).is_some_and(|slot| !self.links.table.entry(slot).stale);
        let [one, other] = keys.each_ref().map(|key| key.local);
        one.protocol == other.protocol
            && (one == other || one.igp_id != other.igp_id)
            && keys.iter().all(is_live)
            && !(one == other && keys.iter().all(|key| key.remote.is_pseudonode()))
    }

    fn slot(&self, key: &LinkKey) -> Option<Slot> {
        let has_key =
            |&slot: &Slot| self.key(slot) == *key && self.links.table.entry(slot).is_visible();
        self.links.table.bucket(key).into_iter().find(has_key)
    }

    /// The link that a source advertises under `key`, if the TED holds it under another.
    fn slot_of_alias(&self, key: &LinkKey) -> Option<Slot> {
        let entry = |slot: Slot| self.links.table.entry(slot);
        let has_alias = |&slot: &Slot| entry(slot).is_visible() && entry(slot).has_alias(key);
        self.links.table.bucket(key).into_iter().find(has_alias)
    }

    /// The link with this key and its copies. The copies are found even if the link itself is
    /// absent, as one protocol may lack a link that another has.
    fn by_key(&mut self, key: LinkKey) -> Vec<Slot> {
        match self.slot(&key) {
            Some(slot) => self.with_copies(slot),
            None => self.copies(&key, &key.local_end.into(), false),
        }
    }

    fn by_description(&mut self, target: &LinkTarget) -> Result<Vec<Slot>, ResolveError> {
        let mut nodes_named =
            |name: &Option<String>| name.as_deref().map(|name| self.nodes_named(name)).transpose();
        let from = nodes_named(&target.from)?;
        let to = nodes_named(&target.to)?;
        let lookups: Vec<IndexKey> = match &target.addresses[..] {
            [] => from.iter().flatten().copied().map(IndexKey::Node).collect(),
            addresses => addresses.iter().copied().map(IndexKey::Address).collect(),
        };
        let mut seeds: Vec<Slot> =
            lookups.iter().flat_map(|&lookup| self.index.get(lookup)).collect();
        self.lookups.extend(lookups);
        seeds.retain(|&slot| {
            let LinkKey { local, remote, .. } = self.key(slot);
            from.as_ref().is_none_or(|nodes| nodes.contains(&local))
                && to.as_ref().is_none_or(|nodes| nodes.contains(&remote))
                && target.local_id.is_none_or(|id| self.ends(slot).local_id == Some(id))
        });
        seeds.sort_unstable_by_key(|&slot| (self.layer(slot), self.key(slot)));
        let Some(&first) = seeds.first() else { return Err(ResolveError::NoLink) };
        let ambiguous = |resolver: &Self, slots: [Slot; 2]| {
            ResolveError::AmbiguousLink(slots.map(|slot| resolver.key(slot)).into())
        };
        if target.addresses.is_empty() {
            let copies = self.with_copies(first);
            return match seeds.iter().find(|seed| !copies.contains(seed)) {
                Some(&other) => Err(ambiguous(self, [first, other])),
                None => Ok(copies),
            };
        }
        // Within one network, two IGPs may not show that their nodes are one router.
        let mut owners: Vec<Slot> = Vec::new();
        for &seed in &seeds {
            let node = self.key(seed).local;
            let router = self.router(&node);
            let is_other_router = |&&owner: &&Slot| {
                let owner = self.key(owner).local;
                !router.contains(&owner)
                    && (owner.protocol == node.protocol
                        || owner.protocol.is_isis() && node.protocol.is_isis()
                        || (owner.asn, owner.instance) != (node.asn, node.instance))
            };
            if let Some(&owner) = owners.iter().find(is_other_router) {
                return Err(ambiguous(self, [owner, seed]));
            }
            if owners.iter().all(|&owner| self.key(owner).local != node) {
                owners.push(seed);
            }
        }
        // Unnumbered links borrow one address.
        for pair in seeds.windows(2).filter(|pair| self.layer(pair[0]) == self.layer(pair[1])) {
            let [one, other] = [pair[0], pair[1]].map(|slot| self.ends(slot));
            let ids_differ =
                one.local_id.zip(other.local_id).is_some_and(|(one, other)| one != other);
            if pair[0] != pair[1] && (self.is_override || ids_differ) {
                return Err(ambiguous(self, [pair[0], pair[1]]));
            }
        }
        Ok(seeds.into_iter().flat_map(|seed| self.with_copies(seed)).collect())
    }

    fn with_copies(&mut self, slot: Slot) -> Vec<Slot> {
        let link = self.links.table.entry(slot);
        let mut copies = self.copies(&link.key, &link.observed.ends, true);
        copies.push(slot);
        copies
    }

    /// The router's other links over the same interface. If the interfaces cannot be compared, two
    /// links match when each is its layer's only link to the neighbour.
    fn copies(&mut self, key: &LinkKey, ends: &LinkEnds, exists: bool) -> Vec<Slot> {
        let nodes = self.router(&key.local);
        let neighbor = self.router(&key.remote);

        let outgoing = nodes.iter().flat_map(|&node| self.index.get(IndexKey::Node(node)));
        let (to_neighbor, others): (Vec<Slot>, Vec<Slot>) =
            outgoing.partition(|&slot| neighbor.contains(&self.key(slot).remote));
        let own_layer = layer(key, ends);
        let is_alone = |layer: Layer| {
            to_neighbor.iter().filter(|&&slot| self.layer(slot) == layer).count() == 1
        };
        // Each protocol has its own pseudonode for a LAN.
        let on_lan =
            |slot: &Slot| key.remote.is_pseudonode() || self.key(*slot).remote.is_pseudonode();
        let candidates = to_neighbor.iter().copied().chain(others.into_iter().filter(on_lan));
        let is_copy = |&slot: &Slot| {
            let other = self.key(slot);
            let same_protocol = other.local.protocol == key.local.protocol
                || other.local.protocol.is_isis() && key.local.protocol.is_isis();
            // A LAN's pseudonode changes with its designated router.
            let is_renamed = !exists && key.remote.is_pseudonode() && other.remote.is_pseudonode();
            (self.layer(slot) != own_layer || is_renamed)
                && ends.shares_interface(self.ends(slot), same_protocol).unwrap_or_else(|| {
                    exists
                        && neighbor.contains(&other.remote)
                        && is_alone(own_layer)
                        && is_alone(self.layer(slot))
                })
        };
        candidates.filter(is_copy).collect()
    }

    fn nodes_named(&mut self, name: &str) -> Result<Vec<NodeKey>, ResolveError> {
        self.lookups.push(IndexKey::name(name));
        match self.routers.resolve(name)[..] {
            [] => {
                let key = name.parse().map_err(|_| ResolveError::NoRouter(name.to_owned()))?;
                Ok(self.router(&key))
            }
            [[node, ..]] => Ok(self.router(node)),
            ref several => {
                let describe = |nodes: &&[NodeKey]| {
                    format!("{} = {}", nodes[0], self.routers.label(&nodes[0]))
                };
                Err(ResolveError::AmbiguousRouter(
                    name.to_owned(),
                    several.iter().map(describe).collect(),
                ))
            }
        }
    }

    fn router(&mut self, node: &NodeKey) -> Vec<NodeKey> {
        let nodes = self.routers.router_nodes(node).map_or(vec![*node], Vec::from);
        self.lookups.extend(nodes.iter().copied().map(IndexKey::Node));
        nodes
    }

    pub fn key(&self, slot: Slot) -> LinkKey {
        self.links.table.entry(slot).key
    }

    /// The link's key, and the others under which sources advertise it.
    pub fn keys(&self, slot: Slot) -> impl Iterator<Item = LinkKey> {
        [self.key(slot)].into_iter().chain(self.links.table.entry(slot).aliases())
    }

    fn layer(&self, slot: Slot) -> Layer {
        layer(&self.key(slot), self.ends(slot))
    }

    fn ends(&self, slot: Slot) -> &'a LinkEnds {
        &self.links.table.entry(slot).observed.ends
    }
}

/// A link's local node, its topology, and whether it is a peer-adjacency link rather than a peer-node
/// link (RFC 9086). Each layer has at most one copy of a physical link.
type Layer = (NodeKey, u16, bool);

fn layer(key: &LinkKey, ends: &LinkEnds) -> Layer {
    (key.local, key.topology, key.local.protocol == Protocol::BGP && ends.local_id.is_some())
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items.dedup();
    items
}

//! Decides which advertisements from one node to another are the same link, and each link's id.
//!
//! Producers describe one link in different words: one adds link ids, another IPv6 addresses. The
//! result depends only on the advertisements that are held, so every replica gives the same ids.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use crate::model::{Link, LocalEnd, Protocol};

/// The discriminator of advertisements that could be any of several parallel links. They add no
/// link, and are kept out of sight until they are the only ones or fit a single link.
pub const HIDDEN: u32 = u32::MAX;

/// One advertisement of a link.
pub struct Description<'a> {
    pub link: &'a Link,
    /// The local end in the advertisement's own key.
    pub local_end: LocalEnd,
    /// The advertisement cannot be held under a key with another local end.
    pub is_fixed: bool,
    /// The digest of its descriptors, or the number that its source gave it.
    pub variant: u32,
    pub may_repeat: bool,
    /// Its precedence, 0 first.
    pub tier: usize,
    /// Any number that tells the sessions apart.
    pub session: usize,
    /// Links with one local end get discriminators only if one speaker advertises them together.
    pub speaker: usize,
}

/// The descriptions of one link, the one that says most first.
type Cluster<'a, 'b> = Vec<(usize, &'a Description<'b>)>;

/// The local end and the discriminator of the link that each description belongs to.
pub fn identify(protocol: Protocol, descriptions: &[Description<'_>]) -> Vec<(LocalEnd, u32)> {
    let mut ids = Vec::from_iter(descriptions.iter().map(|one| (one.local_end, HIDDEN)));
    let mut clusters = cluster(protocol, descriptions);
    join_sole_candidates(protocol, &mut clusters);
    let mut families = BTreeMap::<LocalEnd, Vec<(u32, Cluster<'_, '_>)>>::new();
    for cluster in clusters {
        let keys = cluster.iter().map(|(_, one)| (rank(one.local_end), one.local_end, one.variant));
        let Some((_, local_end, variant)) = keys.min() else { continue };
        families.entry(local_end).or_default().push((variant.min(HIDDEN - 1), cluster));
    }
    for (local_end, family) in families {
        let split = split_variants(&family);
        for (variant, cluster) in family {
            let discriminator = if split.contains(&variant) { variant } else { 0 };
            cluster.iter().for_each(|&(index, _)| ids[index] = (local_end, discriminator));
        }
    }
    ids
}

/// Whether two values of one advertisement give it the same identity.
pub fn has_same_identity(old: &Link, new: &Link) -> bool {
    let both =
        [old, new].map(|link| (&link.ends, link.unknown_descriptors(), link.adjacency_sids()));
    both[0] == both[1]
}

/// Puts each description with those that it shares an identifier with. The ones that say most come
/// first, so that a vague one finds every link that it could be.
fn cluster<'a, 'b>(protocol: Protocol, all: &'a [Description<'b>]) -> Vec<Cluster<'a, 'b>> {
    let mut sorted = Vec::from_iter(all.iter().enumerate());
    sorted.sort_by_key(|(_, one)| (Reverse(one.descriptor_count()), one.local_end, one.variant));
    let mut clusters: Vec<Cluster<'_, '_>> = Vec::new();
    for (index, new) in sorted {
        let is_anonymous = new.descriptor_count() == 0;
        let mut candidates = Vec::from_iter(clusters.iter_mut().filter(|cluster| {
            !cluster.iter().any(|(_, old)| new.conflicts_with(old, protocol))
                && (is_anonymous || cluster.iter().any(|(_, old)| new.agrees_with(old, protocol)))
        }));
        let is_repeated =
            |cluster: &Cluster<'_, '_>| cluster.iter().any(|(_, old)| new.repeats(old));
        if let Some(same) = candidates.iter().position(|cluster| is_repeated(cluster)) {
            candidates = vec![candidates.swap_remove(same)];
        }
        // One without descriptors may still have the adjacency SID of one of its candidates.
        let agrees = |cluster: &&mut Cluster<'_, '_>| {
            cluster.iter().any(|(_, old)| new.agrees_with(old, protocol))
        };
        if is_anonymous && candidates.iter().any(agrees) {
            candidates.retain(agrees);
        }
        // Stale or recorded links do not hide a live one.
        let mut members = candidates.iter().flat_map(|cluster| cluster.iter());
        let is_hidden = candidates.len() > 1 && members.any(|(_, old)| old.tier <= new.tier);
        match &mut candidates[..] {
            [only] => only.push((index, new)),
            _ if is_hidden => {}
            _ => clusters.push(vec![(index, new)]),
        }
    }
    clusters
}

/// Joins two links that have nothing to compare, such as addresses and link ids, if they come from
/// different sessions and neither could be any other link. Within one session they may well be a
/// numbered and an unnumbered link.
fn join_sole_candidates(protocol: Protocol, clusters: &mut [Cluster<'_, '_>]) {
    let pairs = |a: usize, b: usize, test: &dyn Fn(&Description<'_>, &Description<'_>) -> bool| {
        clusters[a].iter().any(|(_, one)| clusters[b].iter().any(|(_, other)| test(one, other)))
    };
    let sole_candidate = |own: usize| {
        let mut others = (0..clusters.len()).filter(|&other| {
            other != own && !pairs(own, other, &|a, b| a.contradicts(b, protocol))
        });
        let first = others.next().filter(|_| others.next().is_none())?;
        let are_two =
            pairs(own, first, &|a, b| a.session == b.session || a.conflicts_with(b, protocol));
        (!are_two).then_some(first)
    };
    let candidates = Vec::from_iter((0..clusters.len()).map(sole_candidate));
    for (own, &other) in candidates.iter().enumerate() {
        if let Some(other) = other.filter(|&other| own < other && candidates[other] == Some(own)) {
            let moved = std::mem::take(&mut clusters[other]);
            clusters[own].extend(moved);
        }
    }
}

/// The variants that need a discriminator, among links with one local end. The lowest keeps the
/// plain id. A link that no speaker advertises beside another is that one too, as sources may differ
/// in its remote address.
fn split_variants(family: &[(u32, Cluster<'_, '_>)]) -> BTreeSet<u32> {
    let advertised: BTreeSet<(usize, u32)> = family
        .iter()
        .flat_map(|(variant, cluster)| cluster.iter().map(|(_, one)| (one.speaker, *variant)))
        .collect();
    let together = advertised.iter().zip(advertised.iter().skip(1)).filter(|(a, b)| a.0 == b.0);
    // A file gives the ids explicitly, and variant 0 to the link with the plain id.
    let (explicit, learned): (Vec<_>, Vec<_>) =
        together.partition(|(a, _)| advertised.contains(&(a.0, 0)));
    let mut variants: BTreeSet<u32> = learned.iter().flat_map(|(a, b)| [a.1, b.1]).collect();
    variants.pop_first();
    variants.extend(explicit.iter().map(|(_, b)| b.1));
    variants
}

/// The order in which local ends are preferred for a link's id.
fn rank(local_end: LocalEnd) -> u8 {
    match local_end {
        LocalEnd::Address(_) => 0,
        LocalEnd::LinkId(_) => 1,
        LocalEnd::Unidentified => 2,
    }
}

impl Description<'_> {
    fn descriptor_count(&self) -> usize {
        let ends = &self.link.ends;
        let ids = ends.local_id.iter().chain(&ends.remote_id).count();
        let addresses = ends.local_addresses.len() + ends.remote_addresses.len();
        ids + addresses + self.link.unknown_descriptors().len()
    }

    fn repeats(&self, other: &Self) -> bool {
        (self.local_end, self.variant) == (other.local_end, other.variant)
    }

    /// Whether the two have an identifier in common. A router's adjacency SID is one, too.
    fn agrees_with(&self, other: &Self, protocol: Protocol) -> bool {
        let own_sid = self.link.adjacency_sids().iter().find(|sid| sid.is_for_one_link(protocol));
        self.repeats(other)
            || self.link.ends.shares_identifier(&other.link.ends)
            || own_sid.is_some_and(|sid| other.link.adjacency_sids().contains(sid))
    }

    /// Whether the two cannot be held as one link.
    fn conflicts_with(&self, other: &Description<'_>, protocol: Protocol) -> bool {
        self.session == other.session && !(self.may_repeat && other.may_repeat)
            || (self.is_fixed || other.is_fixed) && self.local_end != other.local_end
            || self.contradicts(other, protocol)
    }

    fn contradicts(&self, other: &Description<'_>, protocol: Protocol) -> bool {
        let [ours, theirs] = [self.link, other.link];
        let unknown = [ours, theirs].map(Link::unknown_descriptors);
        // A peer-adjacency link has link ids, and a peer-node link has none (RFC 9086 section 5).
        ours.ends.contradicts(&theirs.ends)
            || protocol == Protocol::BGP
                && ours.ends.local_id.is_some() != theirs.ends.local_id.is_some()
            || unknown.iter().all(|tlvs| !tlvs.is_empty()) && unknown[0] != unknown[1]
    }
}

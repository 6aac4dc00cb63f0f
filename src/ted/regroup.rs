//! Moves the sources' copies of parallel links to the entries that their identities call for.

use std::sync::Arc;

use super::{
    Entry,
    link_identity::{Description, identify},
    source_copies::{KeyedBy, SourceCopy},
    table::{Bucket, Slot, Table},
};
use crate::model::{Link, LinkKey};

/// The slots of `bucket` that have the nodes, direction and topology of `key`.
pub fn parallels(table: &Table<Link>, bucket: &[Slot], key: &LinkKey) -> Bucket {
    let is_parallel = |slot: &Slot| table.entry(*slot).key.is_parallel_to(key);
    bucket.iter().copied().filter(is_parallel).collect()
}

pub fn insert(
    table: &mut Table<Link>,
    key: LinkKey,
    value: &Arc<Link>,
    bucket: &mut Bucket,
) -> Slot {
    let slot = table.insert(key, value);
    bucket.push(slot);
    slot
}

/// Whether an edit of the copies in `slot` can have changed which of the `parallels` are one link.
/// The entry's observed value is still the one from before the edit.
pub fn is_needed(table: &Table<Link>, slot: Slot, parallels: &[Slot]) -> bool {
    let edited = table.entry(slot);
    let is_related = |other: &Entry<Link>| {
        let own = edited.copies.values().map(|(_, link)| link).chain([&edited.observed]);
        let may_be_same =
            |link: &Arc<Link>| own.clone().any(|own| !own.ends.contradicts(&link.ends));
        other.key.local_end == edited.key.local_end
            || other.copies.values().any(|(_, link)| may_be_same(link))
    };
    let mut variants = edited.copies.values().map(|(copy, _)| copy.variant);
    variants.next().is_some_and(|first| variants.any(|variant| variant != first))
        || edited.key.discriminator != 0
        || edited.aliases().next().is_some()
        || parallels.iter().any(|&other| other != slot && is_related(table.entry(other)))
}

/// Moves the copies of the links that are parallel to `key`. Returns the slots that lost or got one.
pub fn move_copies(table: &mut Table<Link>, key: &LinkKey, bucket: &mut Bucket) -> Vec<Slot> {
    let mut moved = Vec::new();
    loop {
        let slots = parallels(table, bucket, key);
        let targets = targets(table, &slots);
        let count = targets.len();
        let mut targets = targets.into_iter();
        let mut in_transit = Vec::new();
        for &from in &slots {
            let entry = table.entry(from);
            let own = entry.key;
            let wanted = Vec::from_iter(targets.by_ref().take(entry.copies.values().count()));
            for (position, &target) in wanted.iter().enumerate().rev().filter(|(_, to)| **to != own)
            {
                in_transit.extend(
                    table.edit(from).copies.take_value(position).map(|copy| (target, copy)),
                );
                moved.push(from);
            }
        }
        for (key, copy) in in_transit {
            let Some(value) = &copy.value else { continue };
            let found = bucket.iter().copied().find(|&slot| table.entry(slot).key == key);
            let to = found.unwrap_or_else(|| insert(table, key, value, bucket));
            table.edit(to).copies.add(copy);
            moved.push(to);
        }
        moved.sort_unstable();
        moved.dedup();
        moved.iter().for_each(|&slot| table.edit(slot).copies.prune());
        // A copy that has moved may supersede another, whose descriptors then no longer count.
        let slots = parallels(table, bucket, key).into_iter();
        if slots.map(|slot| table.entry(slot).copies.values().count()).sum::<usize>() == count {
            return moved;
        }
    }
}

/// The key that each advertisement in `slots` belongs under, in the order of the slots and copies.
fn targets(table: &Table<Link>, slots: &[Slot]) -> Vec<LinkKey> {
    let entries = || slots.iter().map(|&slot| table.entry(slot));
    let Some(key) = entries().next().map(|entry| entry.key) else { return Vec::new() };
    // A link may return in a new session with another remote address, and is then the same link as
    // its stale copy. But links stay apart while a new session repeats them one by one.
    let is_split = entries().any(|entry| entry.key.discriminator != 0 && entry.is_visible());
    let session = |copy: &SourceCopy<Link>| Arc::as_ptr(copy.session()).addr();
    let mut descriptions = Vec::new();
    for entry in entries() {
        descriptions.extend(entry.copies.values().map(|(copy, link)| Description {
            link,
            local_end: copy.keyed_by.local_end(&entry.key, link),
            is_fixed: copy.keyed_by == KeyedBy::Entry,
            variant: copy.variant,
            may_repeat: copy.may_repeat,
            tier: copy.tier(),
            session: session(copy),
            speaker: if is_split { Arc::as_ptr(copy.source()).addr() } else { session(copy) },
        }));
    }
    let ids = identify(key.local.protocol, &descriptions).into_iter();
    ids.map(|(local_end, discriminator)| LinkKey { local_end, discriminator, ..key }).collect()
}

//! What links need beyond other objects: their identity, the two-way check, and damping.

use std::{cell::OnceCell, hash::BuildHasher, sync::Arc};

use foldhash::{HashSet, fast::FixedState};

use super::{
    ActiveOverlay, Entry, Session,
    border_links::BorderLinks,
    damper::Damper,
    damping::Damping,
    entry::Presence,
    link_identity::{HIDDEN, has_same_identity},
    link_index::{IndexKey, LinkIndex},
    names::Names,
    regroup,
    source_copies::{AdmitError, KeyedBy, SessionEdits},
    table::{Bucket, MAX_PARALLEL_LINKS, Objects, Slot, Table},
};
use crate::model::{Advert, Link, LinkEnds, LinkKey, Node, Tick};

/// The most advertisements of one session from one node to another. Eight producers can each describe
/// 64 parallel links.
const MAX_DESCRIPTIONS: usize = 512;

pub struct Links {
    pub table: Table<Link>,
    pub damper: Damper,
    /// Set when a link is added, removed or readdressed.
    pub ends_changed: bool,
    /// Built when the first overlay needs it, and maintained from then on.
    pub index: OnceCell<LinkIndex>,
    pub border: BorderLinks,
}

impl Links {
    pub fn new(damping: Damping) -> Self {
        Self {
            table: Table::new(),
            damper: Damper::new(damping),
            ends_changed: false,
            index: OnceCell::new(),
            border: BorderLinks::default(),
        }
    }

    pub fn apply(
        &mut self,
        session: &Arc<Session>,
        mut advert: Advert<LinkKey, Link>,
        now: Tick,
    ) -> Result<(), AdmitError> {
        let key = advert.key;
        // Only BGP-LS has copy ids that differ between keys, and one entry may hold several keys.
        if !advert.may_repeat {
            advert.copy_id ^= FixedState::default().hash_one(key.local_end) >> 40 << 40;
        }
        let mut bucket = self.table.bucket(&key);
        let parallels = regroup::parallels(&self.table, &bucket, &key);
        let entries = || parallels.iter().map(|&slot| (slot, self.table.entry(slot)));
        let previous = entries()
            .find_map(|(slot, entry)| Some((slot, entry.copies.find(session, advert.copy_id)?)));
        let keeps_identity = previous.is_some_and(|(_, old)| {
            let values = old.value.as_ref().zip(advert.value.as_ref());
            Arc::ptr_eq(old.session(), session)
                && old.stale == advert.stale
                && values.is_some_and(|(old, new)| has_same_identity(old, new))
        });
        let find = |wanted: &dyn Fn(&Entry<Link>) -> bool| {
            let mut family = entries().filter(|(_, entry)| entry.key.local_end == key.local_end);
            family.find(|(_, entry)| wanted(entry)).map(|(slot, _)| slot)
        };
        let found = previous.map(|(slot, _)| slot).or_else(|| {
            find(&|entry| {
                entry.copies.values().any(|(copy, _)| copy.variant == advert.descriptor_digest)
            })
        });
        if found.is_none() && advert.value.is_some() && bucket.len() >= MAX_PARALLEL_LINKS {
            return Err(AdmitError::ParallelLinks(MAX_PARALLEL_LINKS));
        }
        // Many descriptions can be one link, so the number of links does not bound them.
        let own_copies =
            || entries().map(|(_, entry)| entry.copies.count_of(session)).sum::<usize>();
        if previous.is_none() && advert.value.is_some() && own_copies() >= MAX_DESCRIPTIONS {
            return Err(AdmitError::Descriptions(MAX_DESCRIPTIONS));
        }
        let slot =
            match (found.or_else(|| find(&|entry| entry.key.discriminator == 0)), &advert.value) {
                (Some(slot), _) => slot,
                (None, Some(value)) => regroup::insert(&mut self.table, key, value, &mut bucket),
                (None, None) => return Ok(()),
            };
        let keyed_by =
            advert.value.as_ref().map_or(KeyedBy::Entry, |link| KeyedBy::new(&key, link));
        self.table.edit(slot).copies.apply(session, advert, keyed_by)?;
        let is_alone = parallels.is_empty();
        if !keeps_identity && !is_alone && regroup::is_needed(&self.table, slot, &parallels) {
            self.regroup(&key, &mut bucket, now);
        }
        self.update_views(slot, &bucket, false, now);
        Ok(())
    }

    pub fn edit_copies(
        &mut self,
        session: &Arc<Session>,
        edit: &impl Fn(&mut dyn SessionEdits),
        now: Tick,
    ) {
        // All edits come first, as regrouping moves copies between slots.
        let slots = self.table.slots_of(session);
        slots.iter().for_each(|&slot| edit(&mut self.table.edit(slot).copies));
        let mut regrouped = HashSet::default();
        for slot in slots {
            let key = self.table.entry(slot).key;
            let mut bucket = self.table.bucket(&key);
            let parallels = regroup::parallels(&self.table, &bucket, &key);
            if regroup::is_needed(&self.table, slot, &parallels) && regrouped.insert(parallels[0]) {
                self.regroup(&key, &mut bucket, now);
            }
            self.update_views(slot, &bucket, false, now);
        }
    }

    /// Pairs the directions of the inter-AS links. It runs within a commit, after the nodes'.
    pub fn pair_inter_as(&mut self, nodes: &Objects<Node>, names: &Names, routers_changed: bool) {
        for slot in self.border.pair(&mut self.table, nodes, names, routers_changed) {
            self.rebind_overlays_at(slot);
        }
    }

    /// Replaces the overlays on a link.
    pub fn set_overlays(&mut self, slot: Slot, overlays: Vec<Arc<ActiveOverlay>>, now: Tick) {
        let entry = self.table.edit(slot);
        // A value that moves to another source counts as a new measurement, so it is not damped.
        for field in entry.announced.attributes.measured.iter() {
            let source_of = |overlays: &[Arc<ActiveOverlay>]| {
                let top = overlays.iter().find(|active| active.overlay.values.has(field))?;
                Some(Arc::as_ptr(&top.source))
            };
            let sources = source_of(entry.overlays()).zip(source_of(&overlays));
            if sources.is_some_and(|(old, new)| old != new) {
                Arc::make_mut(&mut entry.announced).attributes.measured.set(field, false);
            }
        }
        entry.overlays = (!overlays.is_empty()).then(|| Arc::new(overlays));
        // Overlays never change a link's ends, so no other link is affected.
        self.update_views(slot, &[], false, now);
    }

    /// The links that may be the reverse direction of this one. Of parallel links, only those that
    /// fit best count.
    pub fn reverse_links(&self, slot: Slot) -> impl Iterator<Item = Slot> {
        let link = self.table.entry(slot);
        let bucket = self.table.bucket(&link.key).into_iter();
        let by_key =
            bucket.filter(move |&other| other != slot && is_reverse(link, self.table.entry(other)));
        let by_router = self.border.reverse_links(slot).iter().copied();
        let all = Bucket::from_iter(
            by_key.chain(by_router.filter(|&other| self.table.entry(other).is_visible())),
        );
        all.clone().into_iter().filter(move |&candidate| {
            let reverse = self.table.entry(candidate);
            let others = all.iter().map(|&other| self.table.entry(other));
            let rivals = others.filter(|other| other.key.is_parallel_to(&reverse.key));
            let rivals = rivals.map(|rival| &rival.observed.ends);
            is_on_lan(&link.key)
                || !link.observed.ends.has_better_reverse(&reverse.observed.ends, rivals)
        })
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        self.damper.deadlines().next().map(|(due, _)| due)
    }

    pub fn handle_timeouts(&mut self, now: Tick) {
        let first_due = |damper: &Damper| damper.deadlines().next().filter(|(due, _)| *due <= now);
        while let Some((_, slot)) = first_due(&self.damper) {
            self.reevaluate(slot, now);
        }
    }

    /// Re-evaluates the held changes under new settings. The time already waited still counts.
    pub fn set_damping(&mut self, damping: Damping, now: Tick) {
        self.damper.settings = damping;
        let held: Vec<Slot> = self.damper.deadlines().map(|(_, slot)| slot).collect();
        held.into_iter().for_each(|slot| self.reevaluate(slot, now));
    }

    fn reevaluate(&mut self, slot: Slot, now: Tick) {
        let entry = self.table.edit(slot);
        let observed = Arc::clone(&entry.observed);
        self.damper.damp(entry, Some(&observed), now);
    }

    /// Sorts the copies of the links that are parallel to `key` into links again.
    fn regroup(&mut self, key: &LinkKey, bucket: &mut Bucket, now: Tick) {
        for slot in regroup::move_copies(&mut self.table, key, bucket) {
            self.update_views(slot, bucket, true, now);
            self.rebind_overlays_at(slot);
        }
    }

    /// Makes the next commit resolve again the targets that depend on the link.
    fn rebind_overlays_at(&mut self, slot: Slot) {
        if let Some(index) = self.index.get_mut() {
            index.changed.insert(IndexKey::Node(self.table.entry(slot).key.local));
        }
    }

    /// Updates both views from the copies. If copies have `moved`, the slot may now stand for
    /// another physical link, whose values must not be held back.
    fn update_views(&mut self, slot: Slot, bucket: &[Slot], moved: bool, now: Tick) {
        let entry = self.table.edit(slot);
        let before = entry.is_visible().then(|| Arc::clone(&entry.observed));
        let was_restored = entry.presence == Presence::Restored;
        entry.merge();
        if entry.key.discriminator == HIDDEN {
            entry.presence = Presence::Absent;
        }
        // Restored values may be of any age, so the first live ones are not damped against them.
        let confirmed = was_restored && entry.presence != Presence::Restored;
        let continues = entry.is_visible() && !moved && !confirmed;
        self.damper.damp(entry, before.as_deref().filter(|_| continues), now);
        let old_ends = before.as_ref().map(|link| &link.ends);
        let new_ends = entry.is_visible().then_some(&entry.observed.ends);
        if old_ends != new_ends {
            self.ends_changed = true;
            let key = &entry.key;
            if let Some(index) = self.index.get_mut() {
                index.update(slot, key, old_ends, new_ends);
            }
            self.border.update(slot, key, old_ends.is_some(), new_ends.is_some());
            if !key.is_inter_as() {
                self.update_two_way(slot, old_ends, bucket);
            }
        }
    }

    /// Updates `two_way` for a link whose ends have changed, and for its reverse links.
    fn update_two_way(&mut self, slot: Slot, before: Option<&LinkEnds>, bucket: &[Slot]) {
        let link = self.table.entry(slot);
        let mut updates = smallvec::SmallVec::<[(Slot, bool); 4]>::new();
        let mut has_reverse = false;
        for &other in bucket.iter().filter(|&&other| other != slot) {
            let reverse = self.table.entry(other);
            let is_paired = is_reverse(link, reverse);
            has_reverse |= is_paired;
            if is_paired && !reverse.two_way {
                updates.push((other, true));
            } else if !is_paired
                && reverse.two_way
                && before.is_some_and(|ends| has_reverse_ends(&link.key, ends, reverse))
            {
                let mut others = bucket.iter().filter(|&&third| third != other);
                if !others.any(|&third| is_reverse(reverse, self.table.entry(third))) {
                    updates.push((other, false));
                }
            }
        }
        if has_reverse != link.two_way {
            updates.push((slot, has_reverse));
        }
        for (slot, two_way) in updates {
            self.table.edit(slot).two_way = two_way;
        }
    }
}

fn is_reverse(link: &Entry<Link>, reverse: &Entry<Link>) -> bool {
    link.is_visible() && has_reverse_ends(&link.key, &link.observed.ends, reverse)
}

/// Whether `reverse` is the reverse direction of a link with this key and these ends.
fn has_reverse_ends(key: &LinkKey, ends: &LinkEnds, reverse: &Entry<Link>) -> bool {
    let other = &reverse.key;
    let opposed = (key.local, key.remote) == (other.remote, other.local)
        && (key.topology == other.topology
            || key.is_in_all_topologies()
            || other.is_in_all_topologies());
    reverse.is_visible()
        && opposed
        && (is_on_lan(key) || ends.matches_reverse(&reverse.observed.ends))
}

/// Whether one end is a pseudonode, whose addresses are not compared.
fn is_on_lan(key: &LinkKey) -> bool {
    key.local.is_pseudonode() || key.remote.is_pseudonode()
}

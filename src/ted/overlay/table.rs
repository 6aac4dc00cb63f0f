//! The overrides, or the measurements, by target, with the times at which they expire.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, SystemTime},
};

use foldhash::{HashMap, HashSet};
use tracing::Level;

use super::{OverrideRows, ResolvedOverlay, StoredOverride, binding::Binding, resolver::Resolver};
use crate::{
    model::{LinkKey, LinkTarget, Now, Overlay, OverlayParts, Routers, Tick},
    ted::{
        ActiveOverlay, ResolveError, Source, SourceId, SourceKind, SourceState,
        link_index::IndexKey, links::Links, table::Slot,
    },
    util::log::Part,
};

/// A few for each link of the largest network. Each further address in a target counts as one.
const MAX_MEASUREMENTS: usize = 500_000;
/// Far more than people can keep track of.
pub const MAX_OVERRIDES: u32 = 10_000;
/// Enough for a few sources to set every attribute separately.
const MAX_PER_TARGET: usize = 64;

/// The limit that a new overlay would pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LimitError {
    #[error("the daemon holds {MAX_MEASUREMENTS} measurements already")]
    Measurements,
    #[error("there are {MAX_OVERRIDES} overrides already")]
    Overrides,
    #[error("the link has {MAX_PER_TARGET} values already under this name")]
    PerTarget,
}

/// An edit of the overlays that has passed the limits. Applying it cannot fail, and gives the same
/// overlays even if the links have changed in between, so it can be saved first.
#[derive(Debug)]
pub struct OverlayPlan {
    /// The new overlays, which share one target.
    pub(super) added: Vec<Arc<ActiveOverlay>>,
    /// The ids of the link that new overrides are pinned to.
    pinned_to: Vec<LinkKey>,
    /// The existing overlays that lose `parts`.
    pub(super) trimmed: Vec<Arc<ActiveOverlay>>,
    pub(super) parts: OverlayParts,
}

#[derive(Default)]
pub struct OverlayTable {
    holds_overrides: bool,
    /// Whether the TED was synced at the last commit.
    is_synced: bool,
    bindings: HashMap<Arc<LinkTarget>, Binding>,
    /// The targets to resolve again when the links at an index key change.
    dependents: HashMap<IndexKey, HashSet<Arc<LinkTarget>>>,
    /// The targets of the overlays that expire, by deadline and number.
    expiries: BTreeMap<(Tick, u64), Arc<LinkTarget>>,
    /// Each override by its number. Measurements are not listed.
    by_number: BTreeMap<u64, Arc<ActiveOverlay>>,
    /// The numbers of the saved overrides whose rows are out of date.
    unsaved: BTreeSet<u64>,
    /// What counts toward [`MAX_MEASUREMENTS`].
    count: usize,
    last_number: u64,
}

impl OverlayTable {
    pub fn for_overrides() -> Self {
        Self { holds_overrides: true, ..Self::default() }
    }

    pub fn plan_set(
        &mut self,
        source: &Arc<Source>,
        overlay: Overlay,
        time: SystemTime,
        links: &Links,
        routers: &Routers,
        now: Now,
    ) -> Result<OverlayPlan, LimitError> {
        self.check_limits(source, &overlay)?;
        let target = &overlay.target;
        let replaced = self.plan_clear(source, target, overlay.parts(), links, routers);
        let mut pinned_to = Vec::new();
        if self.holds_overrides {
            let mut new = Binding::new(Vec::new());
            // A target without a link stays unpinned.
            let _ = new.resolve(target, &mut Resolver::new(links, routers, true), self.is_synced);
            pinned_to.extend(self.bindings.get(target).unwrap_or(&new).pinned_to());
        }
        let stored = StoredOverride { overlay, time, pinned_to };
        Ok(self.plan_add(source, stored, replaced.trimmed, now))
    }

    /// Plans to remove `parts` from the source's overlays on `target`. People name one link in
    /// several ways, so that includes the overrides that apply only to links of `target`.
    pub fn plan_clear(
        &self,
        source: &Arc<Source>,
        target: &LinkTarget,
        parts: OverlayParts,
        links: &Links,
        routers: &Routers,
    ) -> OverlayPlan {
        let mut aliases = Vec::new();
        if self.holds_overrides {
            let mut resolver = Resolver::new(links, routers, true);
            let slots = match self.bindings.get(target) {
                Some(binding) => binding.slots.clone().unwrap_or_default(),
                None => resolver.find(target).unwrap_or_default(),
            };
            // If parallel links cannot be paired, the drains of the two directions stay separate.
            let reverse = resolver.reverse_links(&slots);
            let is_paired = resolver.reverse_links(&reverse).iter().all(|at| slots.contains(at));
            let is_alias = |active: &&Arc<ActiveOverlay>| {
                let is_two_way = active.overlay.drain && is_paired;
                let is_within = |slot| slots.contains(slot) || is_two_way && reverse.contains(slot);
                active.is_from(source) && self.binding(active).slots.iter().flatten().all(is_within)
            };
            let on_links = slots.iter().flat_map(|&slot| links.table.entry(slot).overlays());
            aliases.extend(on_links.filter(is_alias));
        }
        let found = self.with_target(target).iter().chain(aliases);
        let trimmed = oldest_first(found.filter(|old| old.is_from(source) && old.has_any(parts)));
        OverlayPlan { added: Vec::new(), pinned_to: Vec::new(), trimmed, parts }
    }

    /// Numbers a new overlay, and splits a drain off from its values.
    fn plan_add(
        &mut self,
        source: &Arc<Source>,
        stored: StoredOverride,
        trimmed: Vec<Arc<ActiveOverlay>>,
        now: Now,
    ) -> OverlayPlan {
        let StoredOverride { overlay, time, pinned_to } = stored;
        let remaining =
            |lifetime: Duration| (time + lifetime).duration_since(now.wall).unwrap_or_default();
        let deadline = overlay.lifetime.map(|lifetime| now.tick + remaining(lifetime));
        let drain = OverlayParts { drain: true, ..OverlayParts::default() };
        let pieces = [overlay.only(drain), overlay.without(drain)].into_iter().flatten();
        let added = pieces.map(|overlay| {
            self.last_number += 1;
            let number = self.last_number;
            Arc::new(ActiveOverlay { source: Arc::clone(source), overlay, time, deadline, number })
        });
        OverlayPlan { added: added.collect(), pinned_to, trimmed, parts: overlay.parts() }
    }

    /// An overlay that fully replaces one of the source's is always accepted.
    fn check_limits(&self, source: &Arc<Source>, overlay: &Overlay) -> Result<(), LimitError> {
        let existing = self.with_target(&overlay.target);
        let parts = overlay.parts();
        if existing.iter().any(|old| old.is_from(source) && old.overlay.without(parts).is_none()) {
            Ok(())
        } else if self.holds_overrides && source.overlays() >= MAX_OVERRIDES {
            Err(LimitError::Overrides)
        } else if !self.holds_overrides && self.count >= MAX_MEASUREMENTS {
            Err(LimitError::Measurements)
        } else if existing.len() >= MAX_PER_TARGET {
            Err(LimitError::PerTarget)
        } else {
            Ok(())
        }
    }

    pub fn apply(&mut self, plan: OverlayPlan, links: &mut Links, routers: &Routers, now: Tick) {
        let OverlayPlan { mut added, pinned_to, trimmed, parts } = plan;
        // The new overlay is added first, so that damping never sees the link with neither.
        if let Some(first) = added.first() {
            let target = self.bind(&first.overlay.target, &pinned_to, links, routers, now);
            for active in &mut added {
                Arc::make_mut(active).overlay.target = Arc::clone(&target);
            }
            if self.holds_overrides && self.bindings[&target].pinned_to() != pinned_to {
                mark_unsaved(&mut self.unsaved, &added);
            }
            self.edit(&target, links, now, |overlays| overlays.extend(added));
        }
        trimmed.iter().for_each(|old| self.trim(old, parts, links, now));
    }

    /// Replaces all overrides of `source`. The new ones have passed the limits before, and replace
    /// each other only if they have the same target.
    pub fn replace(
        &mut self,
        source: &Arc<Source>,
        new: Vec<StoredOverride>,
        links: &mut Links,
        routers: &Routers,
        now: Now,
    ) {
        let old: Vec<_> = self.after(0).filter(|old| old.is_from(source)).cloned().collect();
        for stored in new {
            let same_target = self.with_target(&stored.overlay.target).iter();
            let trimmed = same_target.filter(|old| old.is_from(source)).cloned().collect();
            let plan = self.plan_add(source, stored, trimmed, now);
            self.apply(plan, links, routers, now.tick);
        }
        old.iter().for_each(|old| self.trim(old, OverlayParts::all(), links, now.tick));
    }

    pub fn planned_rows(&self, plan: &OverlayPlan) -> OverrideRows {
        let added = plan.added.iter().map(|new| (new.number, Some(row(new, &plan.pinned_to))));
        let trimmed = plan.trimmed.iter().map(|old| {
            let rest = old.with(old.overlay.without(plan.parts));
            (old.number, rest.map(|rest| self.stored(&rest)))
        });
        added.chain(trimmed).collect()
    }

    pub fn take_unsaved(&mut self) -> OverrideRows {
        let numbers = std::mem::take(&mut self.unsaved).into_iter();
        let current = |number| self.by_number.get(&number).map(|active| self.stored(active));
        numbers.map(|number| (number, current(number))).collect()
    }

    pub fn stored(&self, active: &ActiveOverlay) -> StoredOverride {
        row(active, self.binding(active).pinned_to())
    }

    pub fn resolved(&self, active: &Arc<ActiveOverlay>, links: &Links) -> ResolvedOverlay {
        let binding = self.binding(active);
        let keys = binding.covered(active.overlay.drain).map(|slot| links.table.entry(slot).key);
        (Arc::clone(active), binding.slots.clone().map(|_| keys.collect()))
    }

    /// Why the overlays on `target` wait for a link, if they do.
    pub fn resolve_error(&self, target: &LinkTarget) -> Option<ResolveError> {
        self.bindings.get(target)?.slots.as_ref().err().cloned()
    }

    pub fn with_target(&self, target: &LinkTarget) -> &[Arc<ActiveOverlay>] {
        self.bindings.get(target).map_or(&[], |binding| &binding.overlays)
    }

    /// The overrides whose numbers are above `number`, the oldest first.
    pub fn after(&self, number: u64) -> impl Iterator<Item = &Arc<ActiveOverlay>> {
        self.by_number.range((Bound::Excluded(number), Bound::Unbounded)).map(|(_, active)| active)
    }

    /// Resolves again the targets that depend on the `changed` keys. When the TED becomes synced,
    /// all overrides are resolved again, which pins them.
    pub fn rebind_changed<'a>(
        &mut self,
        changed: &HashSet<IndexKey>,
        is_synced: bool,
        links: &mut Links,
        routers: impl Fn() -> &'a Routers,
        now: Tick,
    ) {
        let rebind_all = self.holds_overrides && is_synced != self.is_synced;
        self.is_synced = is_synced;
        let affected = changed.iter().filter_map(|key| self.dependents.get(key)).flatten();
        let targets: HashSet<Arc<LinkTarget>> = match rebind_all {
            true => self.bindings.keys().cloned().collect(),
            false => affected.cloned().collect(),
        };
        targets.iter().for_each(|target| self.rebind(target, rebind_all, links, routers(), now));
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        self.expiries.first_key_value().map(|((deadline, _), _)| *deadline)
    }

    pub fn handle_timeouts(&mut self, links: &mut Links, now: Now) {
        while let Some(entry) =
            self.expiries.first_entry().filter(|entry| entry.key().0 <= now.tick)
        {
            let ((_, number), target) = entry.remove_entry();
            let mut expired = None;
            self.edit(&target, links, now.tick, |overlays| {
                expired = overlays.extract_if(.., |active| active.number == number).next();
            });
            let Some(ActiveOverlay { source, .. }) = expired.as_deref() else { continue };
            match source.kind {
                SourceKind::Override => {
                    mark_unsaved(&mut self.unsaved, expired.as_slice());
                    source.info(format_args!("the override on {target} has expired"));
                }
                SourceKind::Published if source.overlays() == 0 => {
                    source.record_error("its values have expired".to_owned(), now);
                    source.health().set_state(SourceState::Down, "Silent", now.wall);
                }
                _ => {}
            }
        }
    }

    fn binding(&self, active: &ActiveOverlay) -> &Binding {
        &self.bindings[&active.overlay.target]
    }

    /// Creates the binding for `target` unless there is one. Returns the table's own copy of the
    /// target, as links tell targets apart by their address in memory.
    fn bind(
        &mut self,
        target: &LinkTarget,
        pinned_to: &[LinkKey],
        links: &mut Links,
        routers: &Routers,
        now: Tick,
    ) -> Arc<LinkTarget> {
        if let Some((known, _)) = self.bindings.get_key_value(target) {
            return Arc::clone(known);
        }
        let target = Arc::new(target.clone());
        self.count += target.addresses.len().saturating_sub(1);
        self.bindings.insert(Arc::clone(&target), Binding::new(pinned_to.to_vec()));
        self.rebind(&target, true, links, routers, now);
        target
    }

    /// Removes `parts` from an overlay, unless it is gone already.
    fn trim(&mut self, old: &ActiveOverlay, parts: OverlayParts, links: &mut Links, now: Tick) {
        self.edit(&old.overlay.target, links, now, |overlays| {
            let found = overlays.extract_if(.., |active| active.number == old.number).next();
            overlays.extend(found.and_then(|old| old.with(old.overlay.without(parts))));
        });
    }

    /// Edits a target's overlays, and updates the indexes, counters and links to match.
    fn edit(
        &mut self,
        target: &Arc<LinkTarget>,
        links: &mut Links,
        now: Tick,
        edit: impl FnOnce(&mut Vec<Arc<ActiveOverlay>>),
    ) {
        let Some(binding) = self.bindings.get_mut(target) else { return };
        for old in &binding.overlays {
            old.deadline.and_then(|deadline| self.expiries.remove(&(deadline, old.number)));
            self.by_number.remove(&old.number);
        }
        let before = binding.overlays.clone();
        edit(&mut binding.overlays);
        for new in &binding.overlays {
            self.expiries.extend(new.deadline.map(|at| ((at, new.number), Arc::clone(target))));
            if self.holds_overrides {
                self.by_number.insert(new.number, Arc::clone(new));
            }
            new.source.counters.overlays.fetch_add(1, Relaxed);
        }
        for old in &before {
            old.source.counters.overlays.fetch_sub(1, Relaxed);
            if binding.overlays.iter().all(|new| !new.is_from(&old.source)) {
                old.source.unresolved_targets().remove(target);
            }
        }
        self.count = self.count + binding.overlays.len() - before.len();
        binding.write_to_links(target, &[], links, now);
        if binding.overlays.is_empty() {
            self.set_lookups(target, Vec::new());
            self.bindings.remove(target);
            self.count -= target.addresses.len().saturating_sub(1);
        }
    }

    /// Resolves a target again and moves its overlays. An override without a link is logged when
    /// the reason changes, or if this `is_first` attempt in a synced TED.
    fn rebind(
        &mut self,
        target: &Arc<LinkTarget>,
        is_first: bool,
        links: &mut Links,
        routers: &Routers,
        now: Tick,
    ) {
        let Some(binding) = self.bindings.get_mut(target) else { return };
        let mut resolver = Resolver::new(links, routers, self.holds_overrides);
        let was_pinned_to = binding.pinned_to().to_vec();
        let slots = binding.resolve(target, &mut resolver, self.is_synced);
        if binding.pinned_to() != was_pinned_to {
            mark_unsaved(&mut self.unsaved, &binding.overlays);
        }
        let reverse_slots = match &slots {
            Ok(slots) if self.holds_overrides => resolver.drained_with(slots),
            _ => Vec::new(),
        };
        let lookups = resolver.into_lookups();
        if let Err(error) = &slots
            && (self.holds_overrides && self.is_synced && (is_first || binding.slots != slots))
        {
            let text = format_args!("the override on {target} applies to no link: {error}");
            Part::Overrides.log(Level::WARN, "override", &text);
        }
        if binding.slots != slots || binding.reverse_slots != reverse_slots {
            let previous: Vec<Slot> = binding.covered(true).collect();
            binding.slots = slots;
            binding.reverse_slots = reverse_slots;
            binding.write_to_links(target, &previous, links, now);
        }
        self.set_lookups(target, lookups);
    }

    fn set_lookups(&mut self, target: &Arc<LinkTarget>, lookups: Vec<IndexKey>) {
        let outdated = self.bindings.get_mut(target).filter(|old| old.lookups != lookups);
        let Some(binding) = outdated else { return };
        for key in std::mem::replace(&mut binding.lookups, lookups) {
            let dependents = self.dependents.entry(key).or_default();
            dependents.remove(target);
            if dependents.is_empty() {
                self.dependents.remove(&key);
            }
        }
        for &key in &binding.lookups {
            self.dependents.entry(key).or_default().insert(Arc::clone(target));
        }
    }
}

/// The overlays sorted by number, each once.
pub fn oldest_first<'a>(
    overlays: impl Iterator<Item = &'a Arc<ActiveOverlay>>,
) -> Vec<Arc<ActiveOverlay>> {
    let mut sorted: Vec<_> = overlays.cloned().collect();
    sorted.sort_unstable_by_key(|active| active.number);
    sorted.dedup_by_key(|active| active.number);
    sorted
}

fn row(active: &ActiveOverlay, pinned_to: &[LinkKey]) -> StoredOverride {
    let overlay = active.overlay.clone();
    StoredOverride { overlay, time: active.time, pinned_to: pinned_to.to_vec() }
}

/// Only the overrides that are set over gRPC are saved.
fn mark_unsaved(unsaved: &mut BTreeSet<u64>, overlays: &[Arc<ActiveOverlay>]) {
    let saved = overlays.iter().filter(|active| active.source.id() == SourceId::Overrides);
    unsaved.extend(saved.map(|active| active.number));
}

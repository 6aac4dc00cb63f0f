//! The overlays that share one target, and the links that they apply to.

use std::{
    cmp::Reverse,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use super::resolver::Resolver;
use crate::{
    model::{LinkKey, LinkTarget, ObjectKind, Tick},
    ted::{ActiveOverlay, ResolveError, link_index::IndexKey, links::Links, table::Slot},
};

/// The most link ids that an override remembers. A link has fewer copies.
const MAX_PINNED_IDS: usize = 64;

/// A target's overlays and links. A drain is an overlay of its own, as it alone also applies to the
/// reverse links.
pub struct Binding {
    pub overlays: Vec<Arc<ActiveOverlay>>,
    pub slots: Result<Vec<Slot>, ResolveError>,
    pub reverse_slots: Vec<Slot>,
    /// The index keys at which a change requires the target to be resolved again.
    pub lookups: Vec<IndexKey>,
    pin: Pin,
}

/// Keeps a value from moving to another link when its own link is gone.
enum Pin {
    None,
    /// An override stays on the link that it first resolved to, known by the ids it has had.
    Link(Vec<LinkKey>),
    /// A measurement's target has matched two links at once, so it is applied to neither.
    Ambiguous(ResolveError),
}

impl Binding {
    pub fn new(pinned_to: Vec<LinkKey>) -> Self {
        let pin = if pinned_to.is_empty() { Pin::None } else { Pin::Link(pinned_to) };
        Self {
            overlays: Vec::new(),
            slots: Ok(Vec::new()),
            reverse_slots: Vec::new(),
            lookups: Vec::new(),
            pin,
        }
    }

    /// Resolves the target in the current TED. An override is only pinned to its link once the TED
    /// is synced.
    pub fn resolve(
        &mut self,
        target: &LinkTarget,
        resolver: &mut Resolver<'_>,
        is_synced: bool,
    ) -> Result<Vec<Slot>, ResolveError> {
        let found = match &self.pin {
            Pin::None => resolver.find(target),
            Pin::Link(keys) => {
                resolver.find_keys(keys).map_err(|_| ResolveError::Gone(keys[0].into()))
            }
            Pin::Ambiguous(error) => return Err(error.clone()),
        };
        match &found {
            Ok(slots) if is_synced && resolver.is_override => {
                let mut keys: Vec<LinkKey> =
                    slots.iter().flat_map(|&slot| resolver.keys(slot)).collect();
                keys.dedup();
                if let Pin::Link(before) = &mut self.pin {
                    before.retain(|key| !keys.contains(key));
                    keys.append(before);
                }
                keys.truncate(MAX_PINNED_IDS);
                self.pin = Pin::Link(keys);
            }
            Err(error @ ResolveError::AmbiguousLink(keys))
                if !resolver.is_override && resolver.are_distinct(keys) =>
            {
                self.pin = Pin::Ambiguous(error.clone());
            }
            _ => {}
        }
        found
    }

    /// The ids of the link that an override is pinned to, if any.
    pub fn pinned_to(&self) -> &[LinkKey] {
        if let Pin::Link(keys) = &self.pin { keys } else { &[] }
    }

    pub fn covered(&self, with_reverse: bool) -> impl Iterator<Item = Slot> {
        let reverse = self.reverse_slots.iter().filter(move |_| with_reverse);
        self.slots.iter().flatten().chain(reverse).copied()
    }

    /// Writes the overlays to their links, and removes them from the links in `previous`.
    pub fn write_to_links(
        &self,
        target: &Arc<LinkTarget>,
        previous: &[Slot],
        links: &mut Links,
        now: Tick,
    ) {
        for active in &self.overlays {
            let mut unresolved = active.source.unresolved_targets();
            match &self.slots {
                Ok(_) => unresolved.remove(target),
                Err(error) => unresolved.insert(Arc::clone(target), error.clone()),
            };
        }
        for slot in self.covered(true).chain(previous.iter().copied()) {
            let before = links.table.entry(slot).overlays();
            let others =
                before.iter().filter(|active| !Arc::ptr_eq(&active.overlay.target, target));
            let covers = |is_drain| self.covered(is_drain).any(|covered| covered == slot);
            let own = self.overlays.iter().filter(|active| covers(active.overlay.drain));
            let mut after: Vec<_> = others.chain(own).cloned().collect();
            after.sort_by(|a, b| {
                (a.source.rank(), Reverse(a.number)).cmp(&(b.source.rank(), Reverse(b.number)))
            });
            if !before.iter().map(Arc::as_ptr).eq(after.iter().map(Arc::as_ptr)) {
                count_link(&after, 1);
                count_link(before, -1);
                links.set_overlays(slot, after, now);
            }
        }
    }
}

/// Adds a link to the counters of its overlays' sources, or with a `delta` of -1 subtracts it.
fn count_link(overlays: &[Arc<ActiveOverlay>], delta: i8) {
    for own in overlays.chunk_by(|a, b| a.is_from(&b.source)) {
        let counters = &own[0].source.counters;
        counters.objects[ObjectKind::Link as usize].fetch_add(delta as u32, Relaxed);
        if own.iter().any(|active| active.overlay.values.has_performance_metrics()) {
            counters.links_with_metrics.fetch_add(delta as u32, Relaxed);
        }
    }
}

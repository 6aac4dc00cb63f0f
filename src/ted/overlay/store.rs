//! The overlays by target, each target's links, and the times at which overlays end.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use foldhash::{HashMap, HashSet};

use super::{Index, Laid, Miss, Placed, index::Place, search::Search};
use crate::{
    model::{Kind, Now, Overlay, Parts, Routers, Target, Tick, text::Printable},
    ted::{Source, SourceKind, State, links::Links, table::Slot},
};

/// A few for each link of the largest network.
const MAX_MEASUREMENTS: usize = 1_000_000;
/// Far more than people can keep track of.
const MAX_OVERRIDES: u32 = 10_000;
/// Every attribute by itself, from a few sources.
const MAX_PER_TARGET: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TooMany {
    #[error("the daemon holds {MAX_MEASUREMENTS} measurements already")]
    Measurements,
    #[error("there are {MAX_OVERRIDES} overrides already")]
    Overrides,
    #[error("the link has {MAX_PER_TARGET} measurements and overrides already")]
    OnLink,
}

#[derive(Default)]
pub struct Overlays {
    aims: HashMap<Arc<Target>, Aim>,
    /// The targets whose links may change with those at a place.
    watchers: HashMap<Place, HashSet<Arc<Target>>>,
    expiries: BTreeMap<(Tick, u64), Arc<Target>>,
    count: usize,
    numbers: u64,
}

/// All that has one target. A drain has an overlay to itself, as it also lies on the `backs`.
struct Aim {
    overlays: Vec<Arc<Laid>>,
    slots: Result<Vec<Slot>, Miss>,
    backs: Vec<Slot>,
    places: Vec<Place>,
}

impl Overlays {
    pub fn lay(
        &mut self,
        source: &Arc<Source>,
        mut overlay: Overlay,
        links: &mut Links,
        routers: &Routers,
        now: Now,
    ) -> Result<Option<Miss>, TooMany> {
        let (parts, known) = (overlay.parts(), self.aims.get_key_value(&overlay.target));
        let held = known.map_or(&[][..], |(_, aim)| &aim.overlays);
        let is_renewal =
            held.iter().any(|old| old.is_from(source) && old.overlay.without(parts).is_none());
        let is_override = source.settings.kind == SourceKind::Override;
        match () {
            _ if is_renewal => {}
            _ if is_override && source.overlays() >= MAX_OVERRIDES => {
                return Err(TooMany::Overrides);
            }
            _ if !is_override && self.count >= MAX_MEASUREMENTS => {
                return Err(TooMany::Measurements);
            }
            _ if held.len() >= MAX_PER_TARGET => return Err(TooMany::OnLink),
            _ => {}
        }
        let target = Arc::clone(known.map_or(&overlay.target, |(target, _)| target));
        overlay.target = Arc::clone(&target);
        if known.is_none() {
            let aim = Aim {
                overlays: Vec::new(),
                slots: Err(Miss::NoLink),
                backs: Vec::new(),
                places: Vec::new(),
            };
            self.aims.insert(Arc::clone(&target), aim);
            self.aim_anew(&target, links, routers, now.tick);
        }
        let older = self.said_by(source, &target, links, routers);
        let drain = Parts { drain: true, ..Parts::default() };
        let pieces = [overlay.only(drain), overlay.without(drain)].into_iter().flatten();
        let laid = pieces.map(|overlay| {
            self.numbers += 1;
            let due = overlay.lifetime.map(|lifetime| now.tick + lifetime);
            Laid { source: Arc::clone(source), overlay, time: now.wall, due, number: self.numbers }
        });
        // The new one comes first, so that damping never sees the link without either.
        let laid: Vec<_> = laid.map(Arc::new).collect();
        self.edit(&target, links, now.tick, |overlays| overlays.extend(laid));
        older.iter().for_each(|old| self.strip(old, parts, links, now.tick));
        Ok(self.aims.get(&target).and_then(|aim| aim.slots.clone().err()))
    }

    pub fn lift(
        &mut self,
        source: &Arc<Source>,
        target: &Target,
        parts: Parts,
        links: &mut Links,
        routers: &Routers,
        now: Now,
    ) -> Vec<Placed> {
        let mut lifted = Vec::new();
        for old in self.said_by(source, target, links, routers) {
            let Some(overlay) = old.overlay.only(parts) else { continue };
            lifted.push(self.placed(&Arc::new(Laid { overlay, ..Laid::clone(&old) }), links));
            self.strip(&old, parts, links, now.tick);
        }
        lifted
    }

    pub fn on(&self, target: &Target, links: &Links) -> Vec<Placed> {
        let overlays = self.aims.get(target).into_iter().flat_map(|aim| &aim.overlays);
        overlays.map(|laid| self.placed(laid, links)).collect()
    }

    pub fn overrides(&self, links: &Links) -> Vec<Placed> {
        let all = self.aims.values().flat_map(|aim| &aim.overlays);
        let mut overrides: Vec<_> =
            all.filter(|laid| laid.kind() == SourceKind::Override).collect();
        overrides.sort_unstable_by_key(|laid| laid.number);
        overrides.into_iter().map(|laid| self.placed(laid, links)).collect()
    }

    /// Moves overlays to where their links now are. If nodes are `renamed`, any may have moved.
    pub fn follow<'a>(
        &mut self,
        links: &mut Links,
        routers: impl Fn() -> &'a Routers,
        renamed: bool,
        now: Tick,
    ) {
        let Some(index) = &mut links.index else { return };
        let touched = std::mem::take(&mut index.touched);
        let moved: HashSet<Arc<Target>> = match renamed {
            true => self.aims.keys().cloned().collect(),
            false => touched
                .iter()
                .filter_map(|place| self.watchers.get(place))
                .flatten()
                .cloned()
                .collect(),
        };
        moved.iter().for_each(|target| self.aim_anew(target, links, routers(), now));
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        self.expiries.first_key_value().map(|((due, _), _)| *due)
    }

    pub fn handle_timeouts(&mut self, links: &mut Links, now: Now) {
        while let Some(entry) =
            self.expiries.first_entry().filter(|entry| entry.key().0 <= now.tick)
        {
            let ((_, number), target) = entry.remove_entry();
            let mut ended = None;
            self.edit(&target, links, now.tick, |overlays| {
                ended = overlays.extract_if(.., |laid| laid.number == number).next();
            });
            let Some(Laid { source, .. }) = ended.as_deref() else { continue };
            match source.settings.kind {
                SourceKind::Override => {
                    tracing::info!("the override on {} has expired", Printable(&target.to_string()))
                }
                SourceKind::Published if source.overlays() == 0 => {
                    source.fail("its values have expired".to_owned(), now);
                    source.health().enter(State::Down, "Silent", now.wall);
                }
                _ => {}
            }
        }
    }

    /// What `source` has on `target`. People name one link in several ways, so for overrides it is
    /// also what lies on no other links than the target's.
    fn said_by(
        &self,
        source: &Arc<Source>,
        target: &Target,
        links: &mut Links,
        routers: &Routers,
    ) -> Vec<Arc<Laid>> {
        let mut said: Vec<_> =
            self.aims.get(target).into_iter().flat_map(|aim| &aim.overlays).collect();
        if source.settings.kind == SourceKind::Override {
            let slots = search(target, links, routers).0.unwrap_or_default();
            let backs: Vec<Slot> = slots.iter().flat_map(|&slot| links.backs(slot)).collect();
            let is_within = |laid: &&Arc<Laid>| {
                let fits =
                    |slot| slots.contains(slot) || laid.overlay.drain && backs.contains(slot);
                self.aims[&laid.overlay.target].slots.iter().flatten().all(fits)
            };
            said.extend(
                slots.iter().flat_map(|&slot| links.table.entry(slot).overlays()).filter(is_within),
            );
        }
        said.retain(|laid| laid.is_from(source));
        said.sort_unstable_by_key(|laid| laid.number);
        said.dedup_by_key(|laid| laid.number);
        said.into_iter().cloned().collect()
    }

    fn strip(&mut self, old: &Laid, parts: Parts, links: &mut Links, now: Tick) {
        let rest =
            old.overlay.without(parts).map(|overlay| Arc::new(Laid { overlay, ..old.clone() }));
        self.edit(&old.overlay.target, links, now, |overlays| {
            overlays.retain(|laid| laid.number != old.number);
            overlays.extend(rest);
        });
    }

    /// Changes a target's overlays, and all that follows from them.
    fn edit(
        &mut self,
        target: &Arc<Target>,
        links: &mut Links,
        now: Tick,
        edit: impl FnOnce(&mut Vec<Arc<Laid>>),
    ) {
        let Some(aim) = self.aims.get_mut(target) else { return };
        for laid in &aim.overlays {
            laid.due.and_then(|due| self.expiries.remove(&(due, laid.number)));
        }
        let before = aim.overlays.clone();
        edit(&mut aim.overlays);
        for laid in &aim.overlays {
            self.expiries.extend(laid.due.map(|due| ((due, laid.number), Arc::clone(target))));
            laid.source.holdings.overlays.fetch_add(1, Relaxed);
        }
        for laid in &before {
            laid.source.holdings.overlays.fetch_sub(1, Relaxed);
            if aim.overlays.iter().all(|left| !left.is_from(&laid.source)) {
                laid.source.waiting().remove(target);
            }
        }
        self.count = self.count + aim.overlays.len() - before.len();
        aim.spread(target, &[], links, now);
        if aim.overlays.is_empty() {
            self.watch(target, Vec::new());
            self.aims.remove(target);
        }
    }

    fn aim_anew(&mut self, target: &Arc<Target>, links: &mut Links, routers: &Routers, now: Tick) {
        let (slots, places) = search(target, links, routers);
        let backs: Vec<Slot> = slots.iter().flatten().flat_map(|&slot| links.backs(slot)).collect();
        self.watch(target, places);
        let Some(aim) = self.aims.get_mut(target) else { return };
        if (&aim.slots, &aim.backs) != (&slots, &backs) {
            let before: Vec<Slot> = aim.covered(aim.has_drain()).collect();
            (aim.slots, aim.backs) = (slots, backs);
            aim.spread(target, &before, links, now);
        }
    }

    fn watch(&mut self, target: &Arc<Target>, places: Vec<Place>) {
        let Some(aim) = self.aims.get_mut(target).filter(|aim| aim.places != places) else {
            return;
        };
        for place in std::mem::replace(&mut aim.places, places) {
            let watchers = self.watchers.entry(place).or_default();
            watchers.remove(target);
            if watchers.is_empty() {
                self.watchers.remove(&place);
            }
        }
        for &place in &aim.places {
            self.watchers.entry(place).or_default().insert(Arc::clone(target));
        }
    }

    fn placed(&self, laid: &Arc<Laid>, links: &Links) -> Placed {
        let aim = &self.aims[&laid.overlay.target];
        let keys = aim.covered(laid.overlay.drain).map(|slot| links.table.entry(slot).key);
        (Arc::clone(laid), aim.slots.clone().map(|_| keys.collect()))
    }
}

impl Aim {
    fn has_drain(&self) -> bool {
        self.overlays.iter().any(|laid| laid.overlay.drain)
    }

    fn covered(&self, with_backs: bool) -> impl Iterator<Item = Slot> {
        self.slots.iter().flatten().chain(self.backs.iter().filter(move |_| with_backs)).copied()
    }

    /// Brings its links, and those that it has `left`, up to date.
    fn spread(&self, target: &Arc<Target>, left: &[Slot], links: &mut Links, now: Tick) {
        for laid in &self.overlays {
            match &self.slots {
                Ok(_) => laid.source.waiting().remove(target),
                Err(miss) => laid.source.waiting().insert(Arc::clone(target), miss.clone()),
            };
        }
        for slot in self.covered(true).chain(left.iter().copied()) {
            let before = links.table.entry(slot).overlays();
            let others = before.iter().filter(|laid| !Arc::ptr_eq(&laid.overlay.target, target));
            let own = self
                .overlays
                .iter()
                .filter(|laid| self.covered(laid.overlay.drain).any(|at| at == slot));
            let mut after: Vec<_> = others.chain(own).cloned().collect();
            after.sort_by(|a, b| {
                (a.source.rank(), Reverse(a.number)).cmp(&(b.source.rank(), Reverse(b.number)))
            });
            if !before.iter().map(Arc::as_ptr).eq(after.iter().map(Arc::as_ptr)) {
                count_link(&after, 1);
                count_link(before, -1);
                links.cover(slot, after, now);
            }
        }
    }
}

impl Laid {
    fn is_from(&self, source: &Arc<Source>) -> bool {
        Arc::ptr_eq(&self.source, source)
    }
}

/// The links of `target`, and the places where a change can make them others.
pub fn search(
    target: &Target,
    links: &mut Links,
    routers: &Routers,
) -> (Result<Vec<Slot>, Miss>, Vec<Place>) {
    let Links { table, index, .. } = links;
    let index = index.get_or_insert_with(|| Index::new(table));
    let mut search = Search { table, index, routers, places: Vec::new() };
    (search.find(target), search.places)
}

/// Adds a link to the counts of the sources that lie on it, or with `-1` takes it out.
fn count_link(overlays: &[Arc<Laid>], sign: i8) {
    for own in overlays.chunk_by(|a, b| a.is_from(&b.source)) {
        let holdings = &own[0].source.holdings;
        holdings.objects[Kind::Link as usize].fetch_add(sign as u32, Relaxed);
        if own.iter().any(|laid| laid.overlay.values.has_performance_metrics()) {
            holdings.links_with_metrics.fetch_add(sign as u32, Relaxed);
        }
    }
}

//! The routes that one version of the TED makes for one consumer. They are encoded on demand.

use std::sync::Arc;

use super::{
    NodeIds, NotSent, Route, bare_links, id_cache::IdCache, mapping::Mapping,
    settings::FeedSettings,
};
use crate::{
    model::Link,
    ted::{Item, Position, Selection, Snapshot, View},
    wire::bgp::Packer,
};

pub struct Export {
    pub snapshot: Arc<Snapshot>,
    selection: Arc<Selection>,
    ids: NodeIds,
    id_cache: Arc<IdCache>,
    mapping: Mapping,
    needs_link_descriptor: bool,
}

/// Where the routes of two exports may differ.
pub struct Difference {
    pub positions: std::vec::IntoIter<Position>,
    /// An object that has not changed makes the same route in both.
    pub has_same_rules: bool,
}

/// What an object means for the consumer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Route,
    /// There is no object, or the settings leave it out.
    Absent,
    Unsendable(NotSent),
}

impl Export {
    pub fn new(
        snapshot: Arc<Snapshot>,
        id_cache: Arc<IdCache>,
        settings: &FeedSettings,
        needs_link_descriptor: bool,
    ) -> Self {
        Self {
            needs_link_descriptor,
            selection: Selection::new(Arc::clone(&settings.filter), &snapshot).into(),
            ids: id_cache.get(&snapshot),
            id_cache,
            mapping: settings.mapping,
            snapshot,
        }
    }

    /// Whether `snapshot` or `settings` may make other routes.
    pub fn is_behind(&self, snapshot: &Snapshot, settings: &FeedSettings) -> bool {
        snapshot.version != self.snapshot.version || !self.has_settings(settings)
    }

    /// The export of a later snapshot, and where its routes may differ.
    pub fn next(&self, snapshot: Arc<Snapshot>, settings: &FeedSettings) -> (Self, Difference) {
        let version = self.snapshot.version;
        let changes = || snapshot.changed_positions(version);
        let may_select_others = self.selection.may_differ_at(version, &snapshot);
        let selection = match may_select_others || !self.has_settings(settings) {
            true => Selection::new(Arc::clone(&settings.filter), &snapshot).into(),
            false => Arc::clone(&self.selection),
        };
        let alters_ids = |(position, key)| {
            self.ids.depends_on(&key) && !self.keeps_link_descriptors(position, &snapshot)
        };
        let ids = match changes().is_none_or(|mut all| all.any(alters_ids)) {
            true => self.id_cache.get(&snapshot),
            false => self.ids.clone(),
        };
        let mapping = settings.mapping;
        let has_same_rules =
            selection == self.selection && ids == self.ids && mapping == self.mapping;
        let positions = match changes().filter(|_| has_same_rules) {
            Some(changes) => {
                let mut positions = Vec::from_iter(changes.map(|(position, _)| position));
                positions.sort_unstable();
                positions.dedup();
                positions
            }
            None => snapshot.positions_from(Position::FIRST).collect(),
        };
        let difference = Difference { positions: positions.into_iter(), has_same_rules };
        let id_cache = Arc::clone(&self.id_cache);
        (Self { snapshot, selection, ids, id_cache, mapping, ..*self }, difference)
    }

    /// Whether there is an object at `position` that has not changed since the `earlier` export.
    pub fn is_unchanged(&self, position: Position, earlier: &Self) -> bool {
        let is_old = |item: Item| item.added_and_stamp().1.version <= earlier.snapshot.version;
        self.snapshot.item_at(position).is_some_and(is_old)
    }

    /// Encodes the object at `position` into `route`, for a session with `packer`.
    pub fn encode(&self, position: Position, packer: &Packer, route: &mut Route) -> Outcome {
        let item = self.snapshot.item_at(position);
        let Some(item) = item.filter(|item| self.selection.matches(&item.key())) else {
            return Outcome::Absent;
        };
        let encoded = route.encode(&item, &self.ids, self.mapping);
        if self.needs_link_descriptor {
            bare_links::add_topology(&mut route.nlri);
        }
        match encoded.and_then(|()| Ok(packer.check(&route.nlri, &route.attribute)?)) {
            Ok(()) => Outcome::Route,
            Err(NotSent::Drained) => Outcome::Absent,
            Err(reason) => Outcome::Unsendable(reason),
        }
    }

    /// Whether the link at `position` has changed in no more than its attributes.
    fn keeps_link_descriptors(&self, position: Position, later: &Snapshot) -> bool {
        let (Some(Item::Link(old)), Some(Item::Link(new))) =
            (self.snapshot.item_at(position), later.item_at(position))
        else {
            return false;
        };
        let descriptors = |link: &Link| {
            let unknown = link.details.as_ref().map(|details| details.unknown_descriptors.clone());
            (link.ends.clone(), unknown.unwrap_or_default())
        };
        old.key == new.key
            && descriptors(old.value(View::Announced)) == descriptors(new.value(View::Announced))
    }

    fn has_settings(&self, settings: &FeedSettings) -> bool {
        self.mapping == settings.mapping && *self.selection.filter() == settings.filter
    }
}

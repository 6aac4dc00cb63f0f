//! Finds objects by where they are stored, for readers that walk the TED in slices or compare two
//! of its versions.

use std::sync::Arc;

use super::{ChangedObject, Item, Snapshot, table::Slot};
use crate::model::{ObjectKey, ObjectKind};

/// Where an object is in every snapshot that has it. After its removal, another may take its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    kind: ObjectKind,
    slot: Slot,
}

impl Position {
    pub const FIRST: Self = Self { kind: ObjectKind::Node, slot: 0 };
}

impl Snapshot {
    pub fn item_at(&self, Position { kind, slot }: Position) -> Option<Item> {
        Some(match kind {
            ObjectKind::Node => Item::Node(Arc::clone(self.nodes.visible_at(slot)?)),
            ObjectKind::Link => Item::Link(Arc::clone(self.links.visible_at(slot)?)),
            ObjectKind::Prefix => Item::Prefix(Arc::clone(self.prefixes.visible_at(slot)?)),
            ObjectKind::Sid => Item::Sid(Arc::clone(self.sids.visible_at(slot)?)),
        })
    }

    /// The positions from `start` on, in order, empty ones included. No earlier snapshot has others.
    pub fn positions_from(&self, start: Position) -> impl Iterator<Item = Position> + use<> {
        let positions = |(kind, slots): (_, std::ops::Range<Slot>)| {
            slots.map(move |slot| Position { kind, slot })
        };
        self.slots_from(start).into_iter().flat_map(positions)
    }

    /// The number of positions from `start` on.
    pub fn positions_left(&self, start: Position) -> usize {
        self.slots_from(start).iter().map(|(_, slots)| slots.len()).sum()
    }

    /// The position and key of every change after `version`, if the log reaches back that far.
    pub fn changed_positions(
        &self,
        version: u64,
    ) -> Option<impl Iterator<Item = (Position, ObjectKey)>> {
        Some(self.log.changes_after(version)?.map(|change| {
            let slot = match &change.subject {
                ChangedObject::Present(item) => item.slot(),
                ChangedObject::Removed(removal) => removal.slot,
            };
            let key = change.subject.key();
            (Position { kind: key.kind(), slot }, key)
        }))
    }

    fn slots_from(&self, start: Position) -> [(ObjectKind, std::ops::Range<Slot>); 4] {
        let tables = [
            (ObjectKind::Node, self.nodes.slot_count()),
            (ObjectKind::Link, self.links.slot_count()),
            (ObjectKind::Prefix, self.prefixes.slot_count()),
            (ObjectKind::Sid, self.sids.slot_count()),
        ];
        tables.map(|(kind, count)| match kind.cmp(&start.kind) {
            std::cmp::Ordering::Less => (kind, 0..0),
            std::cmp::Ordering::Equal => (kind, start.slot..count),
            std::cmp::Ordering::Greater => (kind, 0..count),
        })
    }
}

impl Item {
    pub(super) fn slot(&self) -> Slot {
        match self {
            Self::Node(entry) => entry.slot,
            Self::Link(entry) => entry.slot,
            Self::Prefix(entry) => entry.slot,
            Self::Sid(entry) => entry.slot,
        }
    }
}

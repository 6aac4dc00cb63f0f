//! The objects that a consumer should get, and that no UPDATE can carry.

use std::collections::BTreeMap;

use super::{export::Outcome, routes::NotSent};
use crate::{
    model::ObjectKey,
    ted::{Position, Snapshot},
};

/// The names of the reasons, for metrics.
pub const UNSENDABLE_REASONS: [&str; 4] =
    ["too_large", "invalid", "no_router_id", "shared_router_id"];

/// The most objects that the status names, for each reason.
const MAX_NAMED: usize = 5;

/// The objects by the name of their reason.
#[derive(Default)]
pub struct UnsendableSet {
    objects: BTreeMap<&'static str, BTreeMap<Position, NotSent>>,
    has_changed: bool,
}

/// A summary for the status.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Unsendable {
    /// The number of objects, by the name of their reason.
    pub counts: Vec<(&'static str, usize)>,
    pub examples: Vec<(ObjectKey, NotSent)>,
}

impl UnsendableSet {
    pub fn update(&mut self, position: Position, outcome: Outcome) {
        for objects in self.objects.values_mut() {
            self.has_changed |= objects.remove(&position).is_some();
        }
        if let Outcome::Unsendable(reason) = outcome {
            self.objects.entry(reason.name()).or_default().insert(position, reason);
            self.has_changed = true;
        }
    }

    /// The summary, if it may have changed since the last call.
    pub fn poll(&mut self, snapshot: &Snapshot) -> Option<Unsendable> {
        if !std::mem::take(&mut self.has_changed) {
            return None;
        }
        self.objects.retain(|_, objects| !objects.is_empty());
        let first = self.objects.values().flat_map(|objects| objects.iter().take(MAX_NAMED));
        let examples =
            first.filter_map(|(&at, &reason)| Some((snapshot.item_at(at)?.key(), reason)));
        Some(Unsendable {
            counts: self.objects.iter().map(|(&name, objects)| (name, objects.len())).collect(),
            examples: examples.collect(),
        })
    }
}

//! Keeps overrides and measurements, and lays each over the links that its target names, as those
//! come and go. An overlay never makes a link.

mod cover;
mod index;
mod search;
mod store;

use std::{sync::Arc, time::SystemTime};

pub use self::{
    cover::{Contribution, cover},
    index::Index,
    search::Miss,
    store::{Overlays, TooMany},
};
use super::{Source, SourceKind, Ted};
use crate::model::{LinkKey, Now, Overlay, Parts, Target, Tick};

/// An overlay that the TED has taken.
#[derive(Clone, Debug)]
pub struct Laid {
    pub source: Arc<Source>,
    pub overlay: Overlay,
    pub time: SystemTime,
    due: Option<Tick>,
    /// A later one has a higher number.
    pub number: u64,
}

impl Laid {
    pub fn expiry(&self) -> Option<SystemTime> {
        self.time.checked_add(self.overlay.lifetime?)
    }

    fn kind(&self) -> SourceKind {
        self.source.settings.kind
    }
}

/// An overlay, and the links that it lies on.
pub type Placed = (Arc<Laid>, Result<Vec<LinkKey>, Miss>);

/// Routers are known by their names at the last commit.
impl Ted {
    /// Replaces what `source` has said of the same attributes and link. Says why it must wait for a
    /// link, if it must.
    pub fn lay(
        &mut self,
        source: &Arc<Source>,
        overlay: Overlay,
        now: Now,
    ) -> Result<Option<Miss>, TooMany> {
        self.overlays.lay(source, overlay, &mut self.links, self.latest.routers(), now)
    }

    /// Takes away `parts` of what `source` has said of a link, and gives them.
    pub fn lift(
        &mut self,
        source: &Arc<Source>,
        target: &Target,
        parts: Parts,
        now: Now,
    ) -> Vec<Placed> {
        self.overlays.lift(source, target, parts, &mut self.links, self.latest.routers(), now)
    }

    /// The links that an overlay on `target` would lie on.
    pub fn find(&mut self, target: &Target) -> Result<Vec<LinkKey>, Miss> {
        let slots = store::search(target, &mut self.links, self.latest.routers()).0?;
        Ok(slots.into_iter().map(|slot| self.links.table.entry(slot).key).collect())
    }

    pub fn overlays_on(&self, target: &Target) -> Vec<Placed> {
        self.overlays.on(target, &self.links)
    }

    /// The oldest first.
    pub fn overrides(&self) -> Vec<Placed> {
        self.overlays.overrides(&self.links)
    }
}

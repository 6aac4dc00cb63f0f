//! Holds the overlays (overrides and measurements), and applies each to the links that its target
//! names, as those links come and go. An overlay never creates a link.

mod binding;
mod resolver;
mod table;

use std::{collections::BTreeMap, sync::Arc, time::SystemTime};

use self::resolver::Resolver;
pub use self::table::{LimitError, MAX_OVERRIDES, OverlayPlan, OverlayTable};
use super::{
    ActiveOverlay, ResolveError, Source, SourceKind, Ted, link_index::IndexKey, links::Links,
    names::Names, table::Objects,
};
use crate::model::{LinkKey, LinkTarget, Node, NodeKey, Now, Overlay, OverlayParts, Routers, Tick};

/// An override with all that is needed to restore it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredOverride {
    pub overlay: Overlay,
    /// When the override was set. Its lifetime runs from here.
    pub time: SystemTime,
    /// The ids of the link that the override is pinned to, if any.
    pub pinned_to: Vec<LinkKey>,
}

/// Overrides to be saved, by number. `None` deletes the row.
pub type OverrideRows = BTreeMap<u64, Option<StoredOverride>>;

/// An overlay, and the links that it applies to.
pub type ResolvedOverlay = (Arc<ActiveOverlay>, Result<Vec<LinkKey>, ResolveError>);

/// Router names in targets are resolved as of the last commit.
impl Ted {
    /// Sets an overlay, replacing the source's values for the same attributes of the link. If the
    /// target has no link yet, the overlay waits for one, and the reason is returned.
    pub fn set_overlay(
        &mut self,
        source: &Arc<Source>,
        overlay: Overlay,
        now: Now,
    ) -> Result<Option<ResolveError>, LimitError> {
        let (table, links, routers) = self.overlay_table(source.kind);
        let target = Arc::clone(&overlay.target);
        let plan = table.plan_set(source, overlay, now.wall, links, routers, now)?;
        table.apply(plan, links, routers, now.tick);
        Ok(table.resolve_error(&target))
    }

    /// Removes `parts` from the source's overlays on a link. Returns how many overlays had some.
    pub fn clear_overlay(
        &mut self,
        source: &Arc<Source>,
        target: &LinkTarget,
        parts: OverlayParts,
        now: Now,
    ) -> usize {
        let (table, links, routers) = self.overlay_table(source.kind);
        let plan = table.plan_clear(source, target, parts, links, routers);
        let count = plan.trimmed.len();
        table.apply(plan, links, routers, now.tick);
        count
    }

    /// Plans to set an override whose lifetime runs from `time`. Readers see no change yet.
    pub fn plan_set_override(
        &mut self,
        source: &Arc<Source>,
        overlay: Overlay,
        time: SystemTime,
        now: Now,
    ) -> Result<OverlayPlan, LimitError> {
        self.overrides.plan_set(source, overlay, time, &self.links, self.latest.routers(), now)
    }

    pub fn plan_clear_override(
        &self,
        source: &Arc<Source>,
        target: &LinkTarget,
        parts: OverlayParts,
    ) -> OverlayPlan {
        self.overrides.plan_clear(source, target, parts, &self.links, self.latest.routers())
    }

    /// The rows that a plan changes. The TED must not have changed since the plan was made.
    pub fn planned_rows(&self, plan: &OverlayPlan) -> OverrideRows {
        self.overrides.planned_rows(plan)
    }

    /// The values that a plan removes. The TED must not have changed since the plan was made.
    pub fn planned_removals(&self, plan: &OverlayPlan) -> Vec<ResolvedOverlay> {
        let removed = plan.trimmed.iter().filter_map(|old| old.with(old.overlay.only(plan.parts)));
        removed.map(|removed| self.overrides.resolved(&removed, &self.links)).collect()
    }

    /// Applies a plan, whatever has become of the links since. Returns the overrides that it adds.
    pub fn apply_override_plan(&mut self, plan: OverlayPlan, now: Now) -> Vec<ResolvedOverlay> {
        let added = plan.added.clone();
        self.overrides.apply(plan, &mut self.links, self.latest.routers(), now.tick);
        added.iter().map(|active| self.overrides.resolved(active, &self.links)).collect()
    }

    /// The rows of all overrides of `source`.
    pub fn override_rows(&self, source: &Arc<Source>) -> OverrideRows {
        let own = self.overrides.after(0).filter(|active| active.is_from(source));
        own.map(|active| (active.number, Some(self.overrides.stored(active)))).collect()
    }

    /// The rows that have changed without an edit since the last call: overrides that have expired,
    /// or were pinned to other link ids.
    pub fn take_unsaved_overrides(&mut self) -> OverrideRows {
        self.overrides.take_unsaved()
    }

    /// Replaces all overrides of `source` with those in `stored` that have not expired.
    pub fn replace_overrides(
        &mut self,
        source: &Arc<Source>,
        stored: Vec<StoredOverride>,
        now: Now,
    ) {
        self.overrides.replace(source, stored, &mut self.links, self.latest.routers(), now);
        self.overrides.handle_timeouts(&mut self.links, now);
    }

    /// Fails if a new override on `target` would apply to no link.
    pub fn check_target(&self, target: &LinkTarget) -> Result<(), ResolveError> {
        Resolver::new(&self.links, self.latest.routers(), true).find(target).map(drop)
    }

    /// Every source's overrides that have this target or apply to its links, the oldest first.
    pub fn overrides_on(&self, target: &LinkTarget) -> Vec<Arc<ActiveOverlay>> {
        let slots = Resolver::new(&self.links, self.latest.routers(), true).find(target);
        let on_links =
            slots.iter().flatten().flat_map(|&slot| self.links.table.entry(slot).overlays());
        let found = on_links.filter(|active| active.is_override());
        table::oldest_first(found.chain(self.overrides.with_target(target)))
    }

    /// The overrides whose numbers are above `number`, the oldest first.
    pub fn overrides_after(&self, number: u64) -> impl Iterator<Item = ResolvedOverlay> {
        self.overrides.after(number).map(|active| self.overrides.resolved(active, &self.links))
    }

    /// Moves overlays to where their links are now. It runs within a commit, after the nodes are
    /// committed. The `renamed` nodes were added, removed or given other `names`.
    pub(super) fn rebind_overlays(
        &mut self,
        renamed: &[NodeKey],
        names: &Names,
        is_synced: bool,
        now: Tick,
    ) {
        let nodes = self.nodes.objects();
        let index = self.links.index.get_mut();
        let needs_names = index.is_some() && !renamed.is_empty();
        let routers = || names.routers(nodes);
        let mut changed = index.map(|index| std::mem::take(&mut index.changed)).unwrap_or_default();
        if needs_names {
            let before = self.latest.routers();
            // A new node can make an id anycast, and so part routers that it is not in itself.
            let regrouped = routers().regrouped_since(before);
            for key in renamed.iter().chain(&regrouped) {
                changed.extend(router_lookups(before, &self.latest.nodes, key));
                changed.extend(router_lookups(routers(), nodes, key));
            }
        }
        for table in [&mut self.overrides, &mut self.measurements] {
            table.rebind_changed(&changed, is_synced, &mut self.links, routers, now);
        }
    }

    fn overlay_table(&mut self, kind: SourceKind) -> (&mut OverlayTable, &mut Links, &Routers) {
        let table = match kind {
            SourceKind::Override => &mut self.overrides,
            _ => &mut self.measurements,
        };
        (table, &mut self.links, self.latest.routers())
    }
}

/// The index keys under which targets find the router of `key`: its nodes, names and ids.
fn router_lookups(routers: &Routers, nodes: &Objects<Node>, key: &NodeKey) -> Vec<IndexKey> {
    let mut lookups = Vec::new();
    for key in routers.router_nodes(key).into_iter().flatten() {
        lookups.extend([IndexKey::Node(*key), IndexKey::name(&key.to_string())]);
        let Some(entry) = nodes.get(key) else { continue };
        let ids = entry.announced.router_ids(key);
        lookups.extend(ids.map(|id| IndexKey::name(&id.to_string())));
        lookups.extend(entry.announced.name.as_deref().map(IndexKey::name));
    }
    lookups
}

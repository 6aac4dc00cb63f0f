//! Which objects a reader wants.

use std::{
    collections::HashSet,
    net::{IpAddr, Ipv4Addr},
    ops::Deref,
    str::FromStr,
    sync::Arc,
};

use super::{Item, Object, Snapshot, table::Objects};
use crate::model::{IgpId, IsisArea, NodeKey, ObjectKey, ObjectKind, ParseIdError, Protocol};

/// An object passes if it matches one item of every list that is not empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Filter {
    pub protocols: Vec<Protocol>,
    pub areas: Vec<Area>,
    pub topologies: Vec<u16>,
    pub nodes: Vec<String>,
    pub kinds: Vec<ObjectKind>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Area {
    /// Both are set for text such as `49`, which either protocol could mean.
    ospf: Option<Ipv4Addr>,
    isis: Option<IsisArea>,
}

impl FromStr for Area {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        let dotted = text.parse().ok();
        let ospf = dotted.or(text.parse::<u32>().ok().map(Ipv4Addr::from));
        let isis = text.parse().ok().filter(|_| dotted.is_none());
        if ospf.is_none() && isis.is_none() { Err(ParseIdError) } else { Ok(Self { ospf, isis }) }
    }
}

/// A filter whose names are resolved in one snapshot, so that an object's key decides if it passes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    filter: Arc<Filter>,
    named: HashSet<NodeKey>,
    /// IGP ids, which match even if no node is advertised for them.
    named_ids: HashSet<IgpId>,
    /// Addresses that are no router's id, and so may be an interface's.
    addresses: HashSet<IpAddr>,
    in_isis_areas: HashSet<NodeKey>,
}

impl Selection {
    pub fn new(filter: Arc<Filter>, snapshot: &Snapshot) -> Self {
        let mut selection = Self::default();
        for name in &filter.nodes {
            if let Ok(key) = name.parse() {
                selection.named.insert(key);
                continue;
            }
            let routers = snapshot.routers().resolve(name);
            selection.addresses.extend(name.parse::<IpAddr>().ok().filter(|_| routers.is_empty()));
            selection.named.extend(routers.into_iter().flatten());
            selection.named_ids.extend(name.parse::<IgpId>());
        }
        if !selection.addresses.is_empty() {
            for (node, addresses) in snapshot.links.iter().flat_map(|link| link.interfaces()) {
                if addresses.iter().any(|address| selection.addresses.contains(address)) {
                    let nodes = snapshot.routers().router_nodes(&node);
                    selection.named.extend(nodes.unwrap_or(&[node]));
                }
            }
        }
        let areas: HashSet<&IsisArea> = filter.areas.iter().flat_map(|area| &area.isis).collect();
        if !areas.is_empty() {
            let is_wanted = |area: &IsisArea| areas.contains(area);
            let nodes = snapshot.nodes.iter();
            let inside = nodes.filter(|node| node.announced.isis_areas.iter().any(is_wanted));
            selection.in_isis_areas = inside.map(|node| node.key).collect();
        }
        Self { filter, ..selection }
    }

    /// The same filter, resolved in another snapshot.
    pub(super) fn resolved_in(&self, snapshot: &Snapshot) -> Self {
        Self::new(Arc::clone(&self.filter), snapshot)
    }

    /// Whether the filter's names may have matched other nodes at an earlier `version`.
    pub fn may_differ_at(&self, version: u64, snapshot: &Snapshot) -> bool {
        let has_names = || {
            self.filter.areas.iter().any(|area| area.isis.is_some())
                || self.filter.nodes.iter().any(|name| name.parse::<NodeKey>().is_err())
        };
        version < snapshot.names.version && has_names()
            || version < snapshot.addresses_version && !self.addresses.is_empty()
    }

    pub fn filter(&self) -> &Arc<Filter> {
        &self.filter
    }

    pub fn wants(&self, kind: ObjectKind) -> bool {
        self.filter.kinds.is_empty() || self.filter.kinds.contains(&kind)
    }

    pub fn matches(&self, key: &ObjectKey) -> bool {
        let Filter { protocols, areas, topologies, nodes, .. } = &*self.filter;
        let ends = key.nodes();
        let named =
            |node: &&NodeKey| self.named.contains(node) || self.named_ids.contains(&node.igp_id);
        self.wants(key.kind())
            && (protocols.is_empty() || protocols.contains(&ends[0].protocol))
            && (topologies.is_empty()
                || key.topology().is_none_or(|id| topologies.contains(&id))
                || matches!(key, ObjectKey::Link(link) if link.is_in_all_topologies()))
            && (nodes.is_empty() || ends.iter().any(named))
            && (areas.is_empty() || ends.iter().any(|node| self.is_in_area(node)))
    }

    fn is_in_area(&self, node: &NodeKey) -> bool {
        // A pseudonode advertises no areas, so it counts as in those of its designated router.
        let igp_id = node.igp_id.designated_router().unwrap_or(node.igp_id);
        node.area.is_some() && self.filter.areas.iter().any(|area| area.ospf == node.area)
            || self.in_isis_areas.contains(&NodeKey { igp_id, ..*node })
    }
}

impl Snapshot {
    /// The selected nodes, links, prefixes and SIDs, each kind in no particular order. The iterator
    /// frees what it has passed, so a slow reader holds less and less of an old version.
    pub fn items<S>(&self, selection: S) -> impl Iterator<Item = Item> + use<S>
    where
        S: Deref<Target = Selection> + Clone,
    {
        fn selected<O: Object, S: Deref<Target = Selection>>(
            objects: &Objects<O>,
            selection: S,
        ) -> impl Iterator<Item = Item> + use<O, S> {
            let all = selection.wants(O::KIND).then(|| objects.to_entries()).into_iter().flatten();
            all.filter(move |entry| selection.matches(&O::key(entry.key))).map(O::item)
        }
        selected(&self.nodes, selection.clone())
            .chain(selected(&self.links, selection.clone()))
            .chain(selected(&self.prefixes, selection.clone()))
            .chain(selected(&self.sids, selection))
    }
}

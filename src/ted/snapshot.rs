//! The TED at one commit, immutable and shared.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    Change, ChangedObject, Item, View, change::ChangeLog, damping::DampingStats, names::Names,
    table::Objects,
};
use crate::model::{Link, Node, NodeKey, Now, Prefix, RouterSettings, Routers, Srv6Sid, Tick};

/// How long a backlog counts after its last event.
const BACKLOG_TIMEOUT: Duration = Duration::from_millis(100);

pub struct Snapshot {
    pub epoch: u64,
    pub version: u64,
    /// The first version at which the sources were synced, and its time. It may change no object.
    pub synced_since: Option<(u64, SystemTime)>,
    /// The sources other than followed sites are synced.
    pub is_local_synced: bool,
    /// Live sources are configured, and none has delivered a network since the start.
    pub awaits_network: bool,
    /// The last version in which an interface address was added, removed or moved.
    pub(super) addresses_version: u64,
    pub(super) committed: Now,
    /// When a source last had a backlog.
    pub(super) last_backlog: Option<Tick>,
    /// When each view last changed.
    pub(super) changed: [SystemTime; 2],
    pub nodes: Objects<Node>,
    pub links: Objects<Link>,
    pub prefixes: Objects<Prefix>,
    pub sids: Objects<Srv6Sid>,
    pub damping_stats: DampingStats,
    pub(super) names: Arc<Names>,
    pub(super) log: ChangeLog,
}

impl Snapshot {
    pub fn synced(&self) -> bool {
        self.was_synced_at(self.version)
    }

    pub fn was_synced_at(&self, version: u64) -> bool {
        self.synced_since.is_some_and(|(since, _)| since <= version)
    }

    /// Whether some source is sending faster than the TED can process.
    pub fn is_backlogged(&self, now: Tick) -> bool {
        self.had_backlog_within(Duration::ZERO, now)
    }

    /// Whether the TED has a backlog, or had one less than `span` ago.
    pub fn had_backlog_within(&self, span: Duration, now: Tick) -> bool {
        self.last_backlog.is_some_and(|last| now < last + span.max(BACKLOG_TIMEOUT))
    }

    pub fn time(&self, view: View) -> SystemTime {
        self.changed[view as usize]
    }

    /// The time of day at which a timer of this snapshot is due.
    pub fn wall_time(&self, tick: Tick) -> SystemTime {
        self.committed.advanced_to(tick).wall
    }

    /// The routers that the nodes form. Built on first use, and shared by later snapshots until a
    /// node's names change.
    pub fn routers(&self) -> &Routers {
        self.names.routers(&self.nodes)
    }

    pub fn router_settings(&self) -> Arc<RouterSettings> {
        Arc::clone(&self.names.settings)
    }

    /// The last version in which a router, a link or an interface was added, removed or renamed.
    pub fn topology_version(&self) -> u64 {
        self.names.version.max(self.addresses_version)
    }

    /// The routers that `name` can mean, each as its nodes. Beyond what nodes advertise, it may be
    /// an interface address, or the id of a node that only links mention.
    pub fn find_routers(&self, name: &str) -> Vec<Vec<NodeKey>> {
        let routers = self.routers();
        let mut found: Vec<Vec<NodeKey>> =
            routers.resolve(name).into_iter().map(Vec::from).collect();
        if !found.is_empty() {
            return found;
        }
        let key = name.parse().ok();
        let igp_id = name.parse().ok();
        let address = name.parse::<IpAddr>().ok();
        for (node, addresses) in self.links.iter().flat_map(|link| link.interfaces()) {
            let owns = address.is_some_and(|address| addresses.contains(&address));
            if owns || Some(node) == key || Some(node.igp_id) == igp_id {
                found.push(routers.router_nodes(&node).map_or(vec![node], Vec::from));
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Whether a node's `change` after this snapshot alters what names and areas resolve to.
    pub(super) fn is_renamed_by(&self, change: &Change) -> bool {
        let ChangedObject::Present(Item::Node(new)) = &change.subject else { return true };
        self.nodes.get(&new.key).is_none_or(|old| {
            let old = &old.announced;
            let new = &new.announced;
            (&old.name, &old.te_router_ids, &old.isis_areas)
                != (&new.name, &new.te_router_ids, &new.isis_areas)
        })
    }
}

//! The routers of a snapshot, which are worked out on first use and shared by later snapshots.

use std::sync::{Arc, OnceLock};

use super::{Entry, table::Objects};
use crate::model::{Node, NodeKey, NodeNames, RouterSettings, Routers};

/// The ends of inter-AS and egress peering links, each with the number of its links.
pub type BorderNodes = imbl::OrdMap<NodeKey, u32>;

pub struct Names {
    /// The version in which the names last changed.
    pub version: u64,
    pub settings: Arc<RouterSettings>,
    border_nodes: BorderNodes,
    routers: OnceLock<Routers>,
}

impl Names {
    pub fn new(version: u64, settings: Arc<RouterSettings>, border_nodes: BorderNodes) -> Self {
        Self { version, settings, border_nodes, routers: OnceLock::new() }
    }

    pub fn routers(&self, nodes: &Objects<Node>) -> &Routers {
        self.routers.get_or_init(|| {
            let names = |entry: &Arc<Entry<Node>>| NodeNames {
                key: entry.key,
                name: entry.announced.name.clone(),
                router_ids: entry.announced.router_ids(&entry.key).collect(),
            };
            let border_nodes = self.border_nodes.keys().copied();
            Routers::new(nodes.iter().map(names).collect(), border_nodes, &self.settings)
        })
    }
}

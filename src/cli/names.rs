//! What people call the nodes that ids stand for.

use std::time::SystemTime;

use crate::{
    api::{self, Client, ObjectKind, View, words},
    model::{LinkKey, NodeKey, NodeNames, Routers},
};

pub struct Names {
    routers: Routers,
    /// By id, for the nodes that were advertised.
    labels: foldhash::HashMap<String, String>,
}

impl Names {
    pub fn new<'a>(nodes: impl IntoIterator<Item = &'a api::Node>) -> Self {
        let names = |node: &api::Node| {
            Some(NodeNames {
                key: node.id.parse().ok()?,
                name: (!node.name.is_empty()).then(|| node.name.as_str().into()),
                router_ids: node.router_ids.iter().filter_map(|id| id.parse().ok()).collect(),
            })
        };
        let nodes: Vec<NodeNames> = nodes.into_iter().filter_map(names).collect();
        let keys: Vec<NodeKey> = nodes.iter().map(|node| node.key).collect();
        let routers = Routers::new(nodes, &[]);
        Self {
            labels: keys.iter().map(|key| (key.to_string(), routers.label(key))).collect(),
            routers,
        }
    }

    pub async fn fetch(client: &mut Client) -> Result<Self, api::Error> {
        Ok(Self::new(&nodes_at(client, None).await?))
    }

    pub fn node(&self, id: &str) -> String {
        let parsed = || id.parse().map_or_else(|_| id.to_owned(), |key| self.routers.label(&key));
        self.labels.get(id).cloned().unwrap_or_else(parsed)
    }

    /// Its routers, and the id.
    pub fn link_id(&self, id: &str) -> String {
        let ends = id
            .parse()
            .map(|key: LinkKey| [key.local, key.remote].map(|node| self.node(&node.to_string())));
        format!("{}  {id}", ends.unwrap_or_default().join(" -> "))
    }

    pub fn link(&self, link: &api::Link) -> String {
        format!("{} -> {}", self.node(&link.local_node), self.node(&link.remote_node))
    }
}

/// Without a time, those there are now.
pub async fn nodes_at(
    client: &mut Client,
    time: Option<SystemTime>,
) -> Result<Vec<api::Node>, api::Error> {
    let filter = api::Filter { kinds: vec![ObjectKind::Node.into()], ..Default::default() };
    Ok(match time {
        Some(time) => client.snapshot_at(time, filter).await?.nodes,
        None => client.snapshot(View::Announced, filter).await?.nodes,
    })
}

/// The protocol, with the topology and area where they are not the usual ones.
pub fn place(protocol: api::Protocol, topology: u32, node_id: &str) -> String {
    let mut words = words::word(protocol.as_str_name(), "PROTOCOL_");
    if let Ok(NodeKey { area, instance, .. }) = node_id.parse() {
        words.extend((instance != 0).then(|| format!(" instance {instance}")));
        words.extend(area.map(|area| format!(" area {area}")));
    }
    words.extend((topology != 0).then(|| format!(" topology {topology}")));
    words
}

/// Sorts `r2` before `r10`.
pub fn natural(text: &str) -> Vec<(usize, String)> {
    let lower = text.to_lowercase();
    let runs = lower.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| {
        (
            if run[0].is_ascii_digit() { run.len() } else { usize::MAX },
            String::from_utf8_lossy(run).into_owned(),
        )
    })
    .collect()
}

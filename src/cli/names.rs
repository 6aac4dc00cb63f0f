//! Readable names for the ids of nodes and links.

use std::{net::IpAddr, time::SystemTime};

use crate::{
    api::{self, Client, ObjectKind, View, enum_names},
    model::{LinkKey, NodeKey, NodeNames, RouterSettings, Routers},
};

pub struct Names {
    routers: Routers,
    /// The names of the advertised nodes, by id.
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
        let routers = Routers::new(nodes, [], &RouterSettings::default());
        let labels = keys.iter().map(|key| (key.to_string(), routers.label(key))).collect();
        Self { routers, labels }
    }

    pub async fn fetch(client: &mut Client) -> Result<Self, api::Error> {
        Ok(Self::new(&nodes_at(client, None).await?))
    }

    pub fn node(&self, id: &str) -> String {
        let parsed = || id.parse().map_or_else(|_| id.to_owned(), |key| self.routers.label(&key));
        self.labels.get(id).cloned().unwrap_or_else(parsed)
    }

    /// The node's first router id that is not anycast.
    pub fn router_id(&self, node_id: &str) -> Option<IpAddr> {
        self.routers.own_ids(&node_id.parse().ok()?).next()
    }

    /// The routers of a link that is known only by its id, followed by that id.
    pub fn link_with_id(&self, id: &str) -> String {
        let ends = |key: LinkKey| [key.local, key.remote].map(|node| self.node(&node.to_string()));
        format!("{}  {id}", id.parse().map(ends).unwrap_or_default().join(" -> "))
    }

    pub fn link(&self, link: &api::Link) -> String {
        format!("{} -> {}", self.node(&link.local_node), self.node(&link.remote_node))
    }
}

/// All announced nodes at `time`, or the current ones without a time.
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

/// The protocol's name, with the instance, area and topology unless they are absent or 0.
pub fn protocol(protocol: api::Protocol, topology: u32, node_id: &str) -> String {
    let mut name = enum_names::short_name(protocol.as_str_name(), "PROTOCOL_");
    if let Ok(NodeKey { area, instance, .. }) = node_id.parse() {
        name.extend((instance != 0).then(|| format!(" instance {instance}")));
        name.extend(area.map(|area| format!(" area {area}")));
    }
    name.extend((topology != 0).then(|| format!(" topology {topology}")));
    name
}

/// A key that ignores case, and sorts `r2` before `r10`.
pub fn natural_sort_key(text: &str) -> Vec<(usize, String)> {
    let lower = text.to_lowercase();
    let runs = lower.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let digits = |run: &[u8]| if run[0].is_ascii_digit() { run.len() } else { usize::MAX };
    runs.map(|run| (digits(run), String::from_utf8_lossy(run).into_owned())).collect()
}

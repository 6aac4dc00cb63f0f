//! The routers that the nodes form, and their names for people.

mod grouping;
#[cfg(test)]
mod tests;

use std::{net::IpAddr, sync::OnceLock};

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use self::grouping::Grouping;
pub use self::grouping::{Doubt, DoubtKind, host_names_differ};
use super::{IgpId, NodeKey, text::normalized_name};

/// The names and ids by which a user can refer to a node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeNames {
    pub key: NodeKey,
    pub name: Option<Box<str>>,
    pub router_ids: Vec<IpAddr>,
}

/// What the operator has said about which nodes are one router.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RouterSettings {
    /// Lists of node names. The nodes in each list are one router.
    pub joins: Vec<Vec<String>>,
    /// The instances that reuse the addresses of others.
    pub separate_instances: Vec<u64>,
    /// The router ids that several routers may have.
    pub anycast: Vec<IpNet>,
}

/// The nodes among which an address means one thing: an AS, or a separate instance in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AddressSpace(u32, Option<u64>);

impl RouterSettings {
    pub fn address_space(&self, node: &NodeKey) -> AddressSpace {
        let is_separate = self.separate_instances.contains(&node.instance);
        AddressSpace(node.asn, is_separate.then_some(node.instance))
    }
}

#[derive(Debug, Default)]
pub struct Routers {
    settings: RouterSettings,
    /// The advertised nodes, and then the border nodes that are not advertised. Each part is sorted.
    nodes: Vec<NodeNames>,
    advertised_count: usize,
    /// For each node, the index of its router's first node.
    router_of: Vec<usize>,
    /// Each router's nodes, at the index of its first node.
    members: Vec<Vec<NodeKey>>,
    labels: OnceLock<Vec<String>>,
    by_key: HashMap<NodeKey, usize>,
    by_name: HashMap<String, Vec<usize>>,
    by_id: HashMap<IgpId, Vec<usize>>,
    anycast: HashSet<(AddressSpace, IpAddr)>,
    doubts: Vec<Doubt>,
}

impl Routers {
    /// Groups the advertised `nodes`, and the `border_nodes`: the ends of inter-AS and egress peering
    /// links, which name a router by a router id and often have no advertisement of their own.
    pub fn new(
        mut nodes: Vec<NodeNames>,
        border_nodes: impl IntoIterator<Item = NodeKey>,
        settings: &RouterSettings,
    ) -> Self {
        nodes.sort_unstable_by_key(|node| node.key);
        let mut routers =
            Self { settings: settings.clone(), advertised_count: nodes.len(), ..Self::default() };
        nodes.into_iter().for_each(|node| routers.add(node));
        let mut border_nodes = Vec::from_iter(border_nodes);
        border_nodes.retain(|key| !routers.by_key.contains_key(key));
        border_nodes.sort_unstable();
        for key in border_nodes {
            let router_ids = Vec::from_iter(key.igp_id.address());
            routers.add(NodeNames { key, name: None, router_ids });
        }
        routers.group();
        routers
    }

    /// The routers that have `name` as a node id, router id or host name, each as its nodes.
    pub fn resolve(&self, name: &str) -> Vec<&[NodeKey]> {
        let mut roots = Vec::from_iter(self.matching(name).iter().map(|&i| self.router_of[i]));
        roots.sort_unstable();
        roots.dedup();
        roots.iter().map(|&root| self.members[root].as_slice()).collect()
    }

    /// All nodes of the router that `key` belongs to, the advertised ones first. `None` unless the
    /// node is advertised or is a border node.
    pub fn router_nodes(&self, key: &NodeKey) -> Option<&[NodeKey]> {
        self.by_key.get(key).map(|&index| self.members[self.router_of[index]].as_slice())
    }

    /// One node of each router that had other nodes in `earlier`.
    pub fn regrouped_since(&self, earlier: &Self) -> Vec<NodeKey> {
        let is_regrouped = |nodes: &&Vec<NodeKey>| {
            nodes.first().is_some_and(|first| earlier.router_nodes(first) != Some(nodes))
        };
        self.members.iter().filter(is_regrouped).map(|nodes| nodes[0]).collect()
    }

    /// The node that stands for the router of any node, also of one that only a link mentions.
    pub fn first_node(&self, key: &NodeKey) -> NodeKey {
        self.index_of(key).map_or(*key, |index| self.nodes[self.router_of[index]].key)
    }

    pub fn address_space(&self, node: &NodeKey) -> AddressSpace {
        self.settings.address_space(node)
    }

    /// Whether other routers may have this router id of the node too.
    pub fn is_anycast(&self, node: &NodeKey, id: IpAddr) -> bool {
        self.anycast.contains(&(self.address_space(node), id))
    }

    /// The node's router ids that are not anycast.
    pub fn own_ids(&self, key: &NodeKey) -> impl Iterator<Item = IpAddr> {
        let ids = self.by_key.get(key).into_iter().flat_map(|&i| &self.nodes[i].router_ids);
        ids.copied().filter(|&id| !self.is_anycast(key, id))
    }

    /// Where the grouping rests on a guess, or the nodes contradict each other.
    pub fn doubts(&self) -> &[Doubt] {
        &self.doubts
    }

    /// A node's host name, or else its router id. A name that several routers share gets the id too.
    pub fn label(&self, key: &NodeKey) -> String {
        if let Some(igp_id) = key.igp_id.designated_router() {
            let circuit = key.igp_id.to_string().split_off(igp_id.to_string().len());
            return format!("LAN {}{circuit}", self.label(&NodeKey { igp_id, ..*key }));
        }
        match self.index_of(key) {
            Some(index) => self.labels.get_or_init(|| self.make_labels())[index].clone(),
            None => key.igp_id.to_string(),
        }
    }

    fn add(&mut self, mut node: NodeNames) {
        let index = self.nodes.len();
        node.router_ids.retain(|id| !id.is_unspecified());
        // A pseudonode may carry its designated router's name and ids, but is not that router.
        if node.key.is_pseudonode() {
            node.name = None;
            node.router_ids.clear();
        }
        self.by_key.insert(node.key, index);
        if let Some(name) = &node.name {
            self.by_name.entry(normalized_name(name)).or_default().push(index);
        }
        for id in node.router_ids.iter().map(|&id| IgpId::from(id)).chain([node.key.igp_id]) {
            let holders = self.by_id.entry(id).or_default();
            holders.extend((holders.last() != Some(&index)).then_some(index));
        }
        self.nodes.push(node);
    }

    fn group(&mut self) {
        let mut grouping = Grouping::new(&self.nodes, &self.settings);
        for names in &self.settings.joins {
            let nodes = names.iter().flat_map(|name| self.matching(name)).copied();
            grouping.join_by_setting(nodes.collect(), self.advertised_count);
        }
        grouping.join_advertised(self.advertised_count);
        self.router_of = grouping.roots();
        let mut unknown_routers = HashMap::default();
        for (index, NodeNames { key, .. }) in (0..).zip(&self.nodes).skip(self.advertised_count) {
            let id = key.igp_id.address().map_or(key.igp_id, IgpId::from);
            let owner = self.owner(key, true);
            let owner = owner.unwrap_or(*unknown_routers.entry((key.asn, id)).or_insert(index));
            grouping.join([owner, index]);
        }
        self.router_of = grouping.roots();
        self.anycast = grouping.anycast;
        self.doubts = grouping.doubts;
        self.members = vec![Vec::new(); self.nodes.len()];
        for (node, &root) in self.nodes.iter().zip(&self.router_of) {
            self.members[root].push(node.key);
        }
    }

    fn index_of(&self, key: &NodeKey) -> Option<usize> {
        self.by_key.get(key).copied().or_else(|| self.owner(key, false))
    }

    /// An advertised node of the one router that has the id of `key`, which is not advertised. The
    /// instance of a border node says nothing about its router's, so separate ones count for it too.
    fn owner(&self, key: &NodeKey, is_border: bool) -> Option<usize> {
        let address = key.igp_id.address();
        let holders = self.by_id.get(&address.map_or(key.igp_id, IgpId::from))?.iter().copied();
        let node = |index: usize| &self.nodes[index].key;
        let in_as = holders.filter(|&i| i < self.advertised_count && node(i).asn == key.asn);
        let mut candidates =
            Vec::from_iter(in_as.clone().filter(|&i| node(i).instance == key.instance));
        if candidates.is_empty() && address.is_some() {
            let space = self.address_space(key);
            candidates.extend(in_as.filter(|&i| is_border || self.address_space(node(i)) == space));
        }
        let first = *candidates.first()?;
        candidates.iter().all(|&i| self.router_of[i] == self.router_of[first]).then_some(first)
    }

    /// The nodes that have the name. An id means a border node only if no advertised node has it.
    fn matching(&self, name: &str) -> &[usize] {
        if let Ok(key) = name.parse() {
            return self.by_key.get(&key).map_or(&[], std::slice::from_ref);
        }
        let by_id = name.parse().ok().and_then(|id| self.by_id.get(&id));
        let found = by_id.or_else(|| self.by_name.get(&normalized_name(name)));
        let found = found.map_or(&[][..], Vec::as_slice);
        match found.partition_point(|&index| index < self.advertised_count) {
            0 => found,
            advertised => &found[..advertised],
        }
    }

    fn make_labels(&self) -> Vec<String> {
        let mut names = HashMap::default();
        for (node, root) in self.nodes.iter().zip(&self.router_of) {
            if let Some(name) = node.name.as_deref() {
                names.entry(root).or_insert(name);
            }
        }
        let spans_routers = |nodes: &Vec<usize>| {
            nodes.iter().any(|&i| self.router_of[i] != self.router_of[nodes[0]])
        };
        let shared = self.by_name.iter().filter(|(_, nodes)| spans_routers(nodes));
        let shared: HashSet<&String> = shared.map(|(name, _)| name).collect();
        let label = |(node, root): (&NodeNames, &usize)| {
            let id = self.own_ids(&node.key).next().map_or(node.key.igp_id, IgpId::from);
            match node.name.as_deref().or(names.get(root).copied()) {
                None => id.to_string(),
                Some(name) if shared.contains(&normalized_name(name)) => format!("{name} ({id})"),
                Some(name) => name.to_owned(),
            }
        };
        self.nodes.iter().zip(&self.router_of).map(label).collect()
    }
}

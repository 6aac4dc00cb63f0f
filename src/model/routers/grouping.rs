//! The rules by which nodes are one router. Their result does not depend on the order of the nodes.
//!
//! Joins are made in rounds, from the strongest evidence to the weakest. A round's joins are refused
//! where, taken together, they would unite nodes that cannot be one router.

use std::{collections::BTreeMap, net::IpAddr};

use foldhash::HashSet;

use super::{AddressSpace, NodeNames, RouterSettings};
use crate::model::{Forest, IgpId, NodeKey, Protocol, text::normalized_name};

/// A guess or a contradiction that the operator should know of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Doubt {
    pub kind: DoubtKind,
    /// The id that the nodes share.
    pub id: IgpId,
    /// One node of each router concerned, or of each part of one.
    pub nodes: Vec<NodeKey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DoubtKind {
    /// Routers with different names and router ids have one IGP id, in different levels or areas.
    DuplicateIgpId,
    /// A setting joins nodes that have different IGP ids in one level or area.
    Overruled,
    /// Different routers of one IGP share a router id, so it is taken for anycast.
    Anycast,
    /// Nodes share a router id, but their host names differ. They are not joined.
    NamesDiffer,
    /// Shared router ids would join different routers by way of a third node. They are not joined.
    Contradiction,
    /// Nodes of different instances are joined by a router id that no host name confirms.
    InstancesJoined,
}

/// Nodes that have an id in common, and so claim to be one router.
struct Claim {
    id: IgpId,
    nodes: Vec<usize>,
}

pub struct Grouping<'a> {
    nodes: &'a [NodeNames],
    settings: &'a RouterSettings,
    /// Each node's host name, in the form in which names are compared.
    names: Vec<Option<String>>,
    forest: Forest,
    /// For the root of each router, a node that has the router's host name.
    named_node: Vec<Option<usize>>,
    pub anycast: HashSet<(AddressSpace, IpAddr)>,
    pub doubts: Vec<Doubt>,
}

impl<'a> Grouping<'a> {
    pub fn new(nodes: &'a [NodeNames], settings: &'a RouterSettings) -> Self {
        let names = Vec::from_iter(nodes.iter().map(|n| n.name.as_deref().map(normalized_name)));
        Self {
            nodes,
            settings,
            forest: Forest::new(nodes.len()),
            named_node: (0..).zip(&names).map(|(i, name)| name.as_ref().map(|_| i)).collect(),
            names,
            anycast: HashSet::default(),
            doubts: Vec::new(),
        }
    }

    /// Makes the nodes one router, whatever they advertise.
    pub fn join(&mut self, nodes: impl IntoIterator<Item = usize>) {
        let mut nodes = nodes.into_iter();
        let Some(first) = nodes.next() else { return };
        for node in nodes {
            let roots = [first, node].map(|node| self.forest.root(node));
            let root = self.forest.join(first, node);
            self.named_node[root] = roots.iter().filter_map(|&old| self.named_node[old]).min();
        }
    }

    /// Makes the nodes one router, as a setting asks. Of those, the first `count` are advertised.
    pub fn join_by_setting(&mut self, nodes: Vec<usize>, count: usize) {
        let advertised = nodes.iter().copied().filter(|&node| node < count);
        let level = |node| (igp(self.key(node)), self.key(node).protocol, self.key(node).area);
        for (_, rivals) in groups_by(advertised.map(|node| (level(node), node)).collect()) {
            self.add_doubt(DoubtKind::Overruled, self.key(rivals[0]).igp_id, &rivals);
        }
        self.join(nodes);
    }

    /// Applies the rules to the first `count` nodes.
    pub fn join_advertised(&mut self, count: usize) {
        self.join_levels_and_areas(count);
        let shared_ids = self.shared_router_ids(count);
        for only_first_ids in [true, false] {
            for only_one_instance in [true, false] {
                let mut claims = Vec::new();
                for Claim { id, nodes } in &shared_ids {
                    let holders = nodes.iter().copied();
                    let holders = holders.filter(|&i| !only_first_ids || self.is_first_id(i, *id));
                    let instance = |i: usize| only_one_instance.then_some(self.key(i).instance);
                    let groups = groups_by(holders.map(|i| (instance(i), i)).collect());
                    claims.extend(groups.into_iter().map(|(_, nodes)| Claim { id: *id, nodes }));
                }
                self.join_round(claims);
            }
        }
        let claims = self.same_system_id_and_name(count);
        self.join_round(claims);
        for Claim { id, nodes } in shared_ids {
            let routers = self.one_node_each(&nodes);
            let is_duplicate = routers.iter().all(|&i| self.key(i).igp_id == id)
                && routers.iter().all(|&i| igp(self.key(i)) == igp(self.key(routers[0])));
            if routers.len() > 1 && !is_duplicate {
                let kind = match self.router_names_differ(&routers) {
                    true => DoubtKind::NamesDiffer,
                    false => DoubtKind::Contradiction,
                };
                self.add_doubt(kind, id, &routers);
            }
        }
    }

    /// For each node, the first node of its router.
    pub fn roots(&self) -> Vec<usize> {
        (0..self.nodes.len()).map(|node| self.forest.root(node)).collect()
    }

    /// Joins the nodes that have one IGP id in one instance.
    fn join_levels_and_areas(&mut self, count: usize) {
        let identity = |node: usize| {
            let key = self.key(node);
            // An address is also a router id, and joins other protocols as such.
            ((key.asn, key.instance, key.igp_id, key.igp_id.address().map(|_| key.protocol)), node)
        };
        for ((_, _, id, _), nodes) in groups_by((0..count).map(identity).collect()) {
            let routers = self.one_node_each(&nodes);
            let te_ids = |i: usize| self.nodes[i].router_ids.iter().filter(|&&a| id != a.into());
            let first_ids = HashSet::from_iter(te_ids(routers[0]));
            // While a router is renamed, its levels differ in name but not in router id.
            let share_id = routers[1..].iter().all(|&i| te_ids(i).any(|a| first_ids.contains(a)));
            match !share_id && self.router_names_differ(&routers) {
                true => self.add_doubt(DoubtKind::DuplicateIgpId, id, &routers),
                false => self.join(nodes),
            }
        }
    }

    /// The router ids that several routers have so far. Anycast ones are recorded, and left out.
    fn shared_router_ids(&mut self, count: usize) -> Vec<Claim> {
        let mut holders = Vec::new();
        for (index, node) in self.nodes[..count].iter().enumerate() {
            let space = self.settings.address_space(&node.key);
            for &id in &node.router_ids {
                match self.settings.anycast.iter().any(|prefix| prefix.contains(&id)) {
                    true => drop(self.anycast.insert((space, id))),
                    false => holders.push(((space, id), index)),
                }
            }
        }
        let mut claims = Vec::new();
        for ((space, address), nodes) in groups_by(holders) {
            let routers = self.one_node_each(&nodes);
            if self.are_different_routers(&nodes) {
                self.anycast.insert((space, address));
                self.add_doubt(DoubtKind::Anycast, address.into(), &routers);
            } else if routers.len() > 1 {
                claims.push(Claim { id: address.into(), nodes });
            }
        }
        claims
    }

    /// A border router may have another router id in each instance, or none.
    fn same_system_id_and_name(&self, count: usize) -> Vec<Claim> {
        let identity = |node: usize| {
            let key = self.key(node);
            let name = self.names[node].as_deref().filter(|_| key.protocol.is_isis())?;
            Some(((key.igp_id, self.settings.address_space(key), name), node))
        };
        let groups = groups_by((0..count).filter_map(identity).collect());
        groups.into_iter().map(|((id, ..), nodes)| Claim { id, nodes }).collect()
    }

    /// Makes the joins that the claims ask for, as far as they are consistent.
    fn join_round(&mut self, claims: Vec<Claim>) {
        let claims = Vec::from_iter(claims.into_iter().flat_map(|claim| self.split_by_name(claim)));
        if claims.is_empty() {
            return;
        }
        let mut tentative = self.forest.clone();
        for pair in claims.iter().flat_map(|claim| claim.nodes.windows(2)) {
            tentative.join(pair[0], pair[1]);
        }
        let all = (0..self.nodes.len()).map(|node| (tentative.root(node), node));
        let mut refused = HashSet::default();
        for (root, nodes) in groups_by(all.collect()) {
            if self.are_different_routers(&nodes) || self.router_names_differ(&nodes) {
                refused.insert(root);
            }
        }
        for Claim { id, nodes } in claims {
            if refused.contains(&tentative.root(nodes[0])) {
                continue;
            }
            // Egress peering is in instance 0 by custom, whichever instance the IGP has.
            let mut parts = nodes.clone();
            parts.retain(|&node| self.key(node).protocol != Protocol::BGP);
            let parts = self.one_node_each(&parts);
            if parts.iter().any(|&node| self.key(node).instance != self.key(parts[0]).instance)
                && parts.iter().any(|&node| self.router_name(node).is_none())
            {
                self.add_doubt(DoubtKind::InstancesJoined, id, &parts);
            }
            self.join(nodes);
        }
    }

    /// The parts of a claim that join something and agree in their host names. If the names differ,
    /// a router without a name belongs to no part.
    fn split_by_name(&self, Claim { id, nodes }: Claim) -> Vec<Claim> {
        let mut parts = vec![nodes];
        if self.router_names_differ(&parts[0]) {
            let named = parts[0].iter().filter_map(|&node| Some((self.router_name(node)?, node)));
            parts = groups_by(named.collect()).into_iter().map(|(_, nodes)| nodes).collect();
        }
        parts.retain(|nodes| self.one_node_each(nodes).len() > 1);
        parts.into_iter().map(|nodes| Claim { id, nodes }).collect()
    }

    /// Whether two of the nodes have different IGP ids in one IGP and instance. Only in different
    /// levels or areas can they still be one router, if they have the same host name.
    fn are_different_routers(&self, nodes: &[usize]) -> bool {
        let mut nodes = nodes.to_vec();
        let level = |node: usize| (self.key(node).protocol, self.key(node).area);
        nodes.sort_unstable_by_key(|&node| (igp(self.key(node)), level(node), node));
        nodes.array_windows().any(|&[a, b]| {
            let has_same_name =
                || self.router_name(a).is_some_and(|n| self.router_name(b) == Some(n));
            igp(self.key(a)) == igp(self.key(b))
                && self.key(a).igp_id != self.key(b).igp_id
                && self.forest.root(a) != self.forest.root(b)
                && (level(a) == level(b) || !has_same_name())
        })
    }

    fn router_names_differ(&self, nodes: &[usize]) -> bool {
        let names = || nodes.iter().filter_map(|&node| self.router_name(node));
        let Some(longest) = names().max_by_key(|name| name.len()) else { return false };
        names().any(|name| !is_short_for(name, longest))
    }

    fn router_name(&self, node: usize) -> Option<&str> {
        self.names[self.named_node[self.forest.root(node)]?].as_deref()
    }

    /// Whether `id` is the node's IGP id or its first router id, rather than a further one.
    fn is_first_id(&self, node: usize, id: IgpId) -> bool {
        let NodeNames { key, router_ids, .. } = &self.nodes[node];
        key.igp_id == id || router_ids.first().is_some_and(|&first| id == first.into())
    }

    /// The first of `nodes` from each router that they are in so far.
    fn one_node_each(&self, nodes: &[usize]) -> Vec<usize> {
        let by_root = nodes.iter().rev().map(|&node| (self.forest.root(node), node));
        BTreeMap::from_iter(by_root).into_values().collect()
    }

    fn add_doubt(&mut self, kind: DoubtKind, id: IgpId, nodes: &[usize]) {
        let nodes = nodes.iter().map(|&node| *self.key(node)).collect();
        self.doubts.push(Doubt { kind, id, nodes });
    }

    fn key(&self, node: usize) -> &'a NodeKey {
        &self.nodes[node].key
    }
}

/// Whether two host names are not the same one, with or without its domain.
pub fn host_names_differ(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(normalized_name);
    !is_short_for(&one, &other) && !is_short_for(&other, &one)
}

fn is_short_for(name: &str, full_name: &str) -> bool {
    full_name.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// The IGP that a node is in, with all its levels or areas.
fn igp(key: &NodeKey) -> (u32, u64, Protocol) {
    (key.asn, key.instance, if key.protocol.is_isis() { Protocol::ISIS_L2 } else { key.protocol })
}

/// The nodes of each value that more than one node has, in order.
fn groups_by<T: Ord + Copy>(mut pairs: Vec<(T, usize)>) -> Vec<(T, Vec<usize>)> {
    pairs.sort_unstable();
    pairs.dedup();
    let groups = pairs.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1);
    groups.map(|group| (group[0].0, group.iter().map(|pair| pair.1).collect())).collect()
}

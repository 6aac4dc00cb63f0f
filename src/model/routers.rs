//! Groups nodes into routers, and names them for people.

use std::{
    collections::{HashMap, hash_map::Entry},
    net::IpAddr,
};

use super::{IgpId, NodeKey, text::folded};

/// What a node can be called by.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeNames {
    pub key: NodeKey,
    pub name: Option<Box<str>>,
    pub router_ids: Vec<IpAddr>,
}

/// Nodes that share a router id within one AS and instance are one router.
#[derive(Debug, Default)]
pub struct Routers {
    /// Sorted by key.
    nodes: Vec<NodeNames>,
    /// For each node, the first node of its router.
    router: Vec<usize>,
    labels: Vec<String>,
    by_key: HashMap<NodeKey, usize>,
    by_name: HashMap<String, Vec<usize>>,
    by_id: HashMap<IgpId, Vec<usize>>,
    members: HashMap<usize, Vec<NodeKey>>,
}

impl Routers {
    /// Each list in `joins` names further nodes that are one router.
    pub fn new(mut nodes: Vec<NodeNames>, joins: &[Vec<String>]) -> Self {
        nodes.sort_unstable_by_key(|node| node.key);
        let mut routers = Self { router: (0..nodes.len()).collect(), ..Self::default() };
        let mut owners = HashMap::new();
        for (index, node) in nodes.iter().enumerate() {
            routers.by_key.insert(node.key, index);
            // A pseudonode may carry its designated router's name and ids, but is not that router.
            let own = !node.key.is_pseudonode();
            if let Some(name) = node.name.as_ref().filter(|_| own) {
                routers.by_name.entry(folded(name)).or_default().push(index);
            }
            let addresses = node.router_ids.iter().filter(|id| own && !id.is_unspecified());
            for id in addresses.map(|&id| IgpId::from(id)).chain([node.key.igp_id]) {
                routers.by_id.entry(id).or_default().push(index);
                match owners.entry((node.key.asn, node.key.instance, id)) {
                    Entry::Occupied(owner) => routers.join(*owner.get(), index),
                    Entry::Vacant(free) => drop(free.insert(index)),
                }
            }
        }
        routers.nodes = nodes;
        for names in joins {
            let named: Vec<usize> = names.iter().flat_map(|name| routers.named(name)).collect();
            named.windows(2).for_each(|pair| routers.join(pair[0], pair[1]));
        }
        for index in 0..routers.nodes.len() {
            let first = routers.root(index);
            routers.router[index] = first;
            routers.members.entry(first).or_default().push(routers.nodes[index].key);
        }
        routers.labels = routers.make_labels();
        routers
    }

    /// The routers that have `name` as a node id, router id or host name, each as its nodes.
    pub fn resolve(&self, name: &str) -> Vec<&[NodeKey]> {
        let mut firsts: Vec<usize> = self.named(name).iter().map(|&i| self.router[i]).collect();
        firsts.sort_unstable();
        firsts.dedup();
        firsts.iter().map(|first| self.members[first].as_slice()).collect()
    }

    /// All nodes of the router that `key` belongs to; `None` if it was not advertised.
    pub fn siblings(&self, key: &NodeKey) -> Option<&[NodeKey]> {
        self.by_key.get(key).map(|&index| self.members[&self.router[index]].as_slice())
    }

    /// The host name, with a router id where several routers have it; or else a router id.
    pub fn label(&self, key: &NodeKey) -> String {
        if let Some(igp_id) = key.igp_id.designated_router() {
            let circuit = key.igp_id.to_string().split_off(igp_id.to_string().len());
            return format!("LAN {}{circuit}", self.label(&NodeKey { igp_id, ..*key }));
        }
        match self.by_key.get(key) {
            Some(&index) => self.labels[index].clone(),
            None => key.igp_id.to_string(),
        }
    }

    fn named(&self, name: &str) -> Vec<usize> {
        if let Ok(key) = name.parse() {
            return self.by_key.get(&key).copied().into_iter().collect();
        }
        let by_id = name.parse().ok().and_then(|id| self.by_id.get(&id));
        by_id.or_else(|| self.by_name.get(&folded(name))).cloned().unwrap_or_default()
    }

    fn make_labels(&self) -> Vec<String> {
        let mut names = HashMap::new();
        for (node, first) in self.nodes.iter().zip(&self.router) {
            if let Some(name) = node.name.as_deref() {
                names.entry(first).or_insert(name);
            }
        }
        let several =
            |nodes: &Vec<usize>| nodes.iter().any(|&i| self.router[i] != self.router[nodes[0]]);
        let shared: HashMap<&str, bool> =
            self.by_name.iter().map(|(name, nodes)| (name.as_str(), several(nodes))).collect();
        let label = |(node, first): (&NodeNames, &usize)| {
            let id = node.router_ids.first().map_or(node.key.igp_id, |&id| IgpId::from(id));
            match node.name.as_deref().or(names.get(first).copied()) {
                None => id.to_string(),
                Some(name) if shared.get(folded(name).as_str()) == Some(&true) => {
                    format!("{name} ({id})")
                }
                Some(name) => name.to_owned(),
            }
        };
        self.nodes.iter().zip(&self.router).map(label).collect()
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.router[a.max(b)] = a.min(b);
    }

    fn root(&mut self, mut index: usize) -> usize {
        while self.router[index] != index {
            self.router[index] = self.router[self.router[index]];
            index = self.router[index];
        }
        index
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(id: &str, name: &str, router_id: &str) -> NodeNames {
        NodeNames {
            key: id.parse().unwrap(),
            name: (!name.is_empty()).then(|| name.into()),
            router_ids: router_id.parse().into_iter().collect(),
        }
    }

    fn network() -> Vec<NodeNames> {
        vec![
            node("isis-l1:1:0000.0000.0001", "", ""),
            node("isis-l2:1:0000.0000.0001", "core", "10.0.0.1"),
            node("ospfv2:1:area0.0.0.0:10.0.0.1", "", ""),
            node("ospfv2:2:area0.0.0.0:10.0.0.1", "", ""),
            node("isis-l2:1:0000.0000.0001.03", "core", "10.0.0.1"),
            node("isis-l2:1:0000.0000.0002", "edge", "10.0.0.2"),
            node("isis-l2:1:0000.0000.0003", "edge", "10.0.0.3"),
        ]
    }

    fn sizes(routers: &Routers, name: &str) -> Vec<usize> {
        routers.resolve(name).iter().map(|nodes| nodes.len()).collect()
    }

    #[test]
    fn levels_and_protocols_are_one_router_within_an_as() {
        let routers = Routers::new(network(), &[]);
        assert_eq!(sizes(&routers, "CORE"), [3]);
        assert_eq!(sizes(&routers, "0000.0000.0001"), [3]);
        assert_eq!(sizes(&routers, "10.0.0.1"), [3, 1]);
        assert_eq!(sizes(&routers, "edge"), [1, 1]);
        assert_eq!(sizes(&routers, "nobody"), [0; 0]);
    }

    #[test]
    fn settings_join_more() {
        let join = vec!["core".to_owned(), "ospfv2:2:area0.0.0.0:10.0.0.1".to_owned()];
        assert_eq!(sizes(&Routers::new(network(), &[join]), "10.0.0.1"), [4]);
    }

    #[test]
    fn labels_tell_namesakes_apart() {
        let routers = Routers::new(network(), &[]);
        let label = |id: &str| routers.label(&id.parse().unwrap());
        assert_eq!(label("ospfv2:1:area0.0.0.0:10.0.0.1"), "core");
        assert_eq!(label("isis-l2:1:0000.0000.0003"), "edge (10.0.0.3)");
        assert_eq!(label("isis-l2:1:0000.0000.0001.03"), "LAN core.03");
        assert_eq!(label("isis-l2:1:0000.0000.0009"), "0000.0000.0009");
    }
}

//! Gathers the objects of one file, and checks that they make one network.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::Topology;
use crate::{
    api::{self, parse},
    model::{
        Advert, Delay, Field, Flagged, Gap, IgpId, Key, Link, LinkKey, LocalEnd, Node, NodeKey,
        Observation, Protocol,
        text::{counted, folded, quoted},
    },
};

/// Light in glass fibre covers about 200 km in a millisecond.
const MICROS_PER_KM: f64 = 5.0;

pub struct Network {
    nodes: BTreeMap<NodeKey, (Node, bool)>,
    /// Each with whether it is stale.
    links: Vec<(LinkKey, Link, bool)>,
    others: Vec<Observation>,
    keys: HashSet<Key>,
    /// The number of links between two nodes in one topology.
    parallels: HashMap<(NodeKey, NodeKey, u16), usize>,
    /// The last number that a link's twins have got.
    twins: HashMap<LinkKey, u32>,
    max_objects: usize,
    max_parallels: usize,
    pub warnings: Vec<String>,
}

impl Network {
    pub fn new(max_objects: usize, max_parallels: usize) -> Self {
        let (nodes, links, others, keys, parallels, twins, warnings) = Default::default();
        Self { nodes, links, others, keys, parallels, twins, max_objects, max_parallels, warnings }
    }

    /// The node that a file calls `name`, unless that is a node id.
    pub fn key_of(name: &str) -> NodeKey {
        let named = || NodeKey {
            igp_id: IgpId::named(name),
            protocol: Protocol::STATIC,
            asn: 0,
            instance: 0,
            area: None,
        };
        name.parse().unwrap_or_else(|_| named())
    }

    pub fn add_node(&mut self, key: NodeKey, node: Node, stale: bool) -> Result<(), String> {
        self.admit(Key::Node(key))?;
        self.nodes.insert(key, (node, stale));
        Ok(())
    }

    /// Adds a node that only links tell of, if it is new.
    pub fn mention(&mut self, key: NodeKey, name: &str) -> Result<(), String> {
        let is_name = name.parse::<NodeKey>().is_err() && !key.is_pseudonode();
        let name = parse::name(name.to_owned())?.filter(|_| is_name);
        let Some((known, _)) = self.nodes.get(&key) else {
            return self.add_node(key, Node { name, ..Node::default() }, false);
        };
        match known.name.as_ref().zip(name) {
            Some((known, name)) if folded(known) != folded(&name) => Err(format!(
                "{} and {} are both the node {key}; spell them alike, or rename one",
                quoted(known),
                quoted(&name)
            )),
            _ => Ok(()),
        }
    }

    pub fn add_link(&mut self, link: api::Link, both_ways: bool) -> Result<(), String> {
        let (stale, has_id) = (link.stale, !link.id.is_empty());
        let (key, link) = parse::link(link)?;
        if both_ways && !has_id {
            let mut back = link.clone();
            std::mem::swap(&mut back.ends.local_addresses, &mut back.ends.remote_addresses);
            std::mem::swap(&mut back.ends.local_id, &mut back.ends.remote_id);
            let key =
                LinkKey { local: key.remote, remote: key.local, end: back.ends.local_end(), ..key };
            self.push_link(key, back, stale, true)?;
        }
        self.push_link(key, link, stale, !has_id)
    }

    pub fn add(&mut self, object: Observation) -> Result<(), String> {
        self.admit(object.key())?;
        self.others.push(object);
        Ok(())
    }

    /// Each warning is given once, and only the first few are.
    pub fn warn(&mut self, warning: String) {
        if self.warnings.len() < 20 && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// Whether any link has one that leads back.
    pub fn has_return(&self) -> bool {
        let pairs: HashSet<_> =
            self.links.iter().map(|(key, ..)| (key.local, key.remote)).collect();
        pairs.iter().any(|&(local, remote)| pairs.contains(&(remote, local)))
    }

    pub fn finish(mut self, estimate_delay: bool) -> Topology {
        if estimate_delay {
            self.estimate_delays();
        }
        let nodes = self
            .nodes
            .into_iter()
            .map(|(key, (node, stale))| Observation::Node(Advert::named(key, node, stale)));
        let links = self
            .links
            .into_iter()
            .map(|(key, link, stale)| Observation::Link(Advert::named_link(key, link, stale)));
        Topology {
            objects: nodes.chain(links).chain(self.others).collect(),
            warnings: self.warnings,
        }
    }

    /// Parallel links that nothing tells apart are numbered, as an IGP's are.
    fn push_link(
        &mut self,
        mut key: LinkKey,
        link: Link,
        stale: bool,
        may_number: bool,
    ) -> Result<(), String> {
        let count = self
            .parallels
            .entry((key.local.min(key.remote), key.local.max(key.remote), key.topology))
            .or_default();
        *count += 1;
        if *count > self.max_parallels {
            return Err(format!(
                "its two nodes have {} links between them already",
                self.max_parallels
            ));
        }
        if may_number && key.end == LocalEnd::Unnamed && self.keys.contains(&Key::Link(key)) {
            let last = self.twins.entry(key).or_insert(1);
            *last += 1;
            key.twin = *last;
        }
        self.admit(Key::Link(key))?;
        self.links.push((key, link, stale));
        Ok(())
    }

    fn admit(&mut self, key: Key) -> Result<(), String> {
        if self.keys.len() >= self.max_objects {
            return Err(format!(
                "the file has more objects than the max_objects of {}",
                self.max_objects
            ));
        }
        if self.keys.insert(key) { Ok(()) } else { Err(format!("{key} is in the file already")) }
    }

    fn estimate_delays(&mut self) {
        let (place, mut left) = (|key| self.nodes.get(&key).and_then(|(node, _)| node.location), 0);
        for (key, link, _) in
            self.links.iter_mut().filter(|(_, link, _)| link.attributes.delay.is_none())
        {
            let Some((from, to)) = place(key.local).zip(place(key.remote)) else {
                let note = "no delay estimated: one of its nodes has no coordinates".to_owned();
                let mut notes = link.details_mut().gap.as_ref().map(Gap::notes).unwrap_or_default();
                notes.extend((!notes.contains(&note)).then_some(note));
                (link.details_mut().gap, left) = (Some(Gap::Noted(notes.into())), left + 1);
                continue;
            };
            let value = Delay((from.kilometres_to(to) * MICROS_PER_KM).round() as u32);
            link.attributes.delay = Some(Flagged { value, anomalous: false });
            link.attributes.estimated.set(Field::Delay, true);
        }
        let left = (left > 0).then(|| counted(left, "link", "links"));
        self.warnings.extend(
            left.map(|left| format!("no delay was estimated for {left}, for want of coordinates")),
        );
    }
}

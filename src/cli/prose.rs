//! Objects and their changes in a line of words each.

use std::collections::HashMap;

use super::{
    link, links,
    names::Names,
    nodes,
    output::{flags, or_dash},
};
use crate::{
    api::{self, change::Object},
    model::Kind,
};

/// The values that a line shows of a link that has no earlier line.
const MAIN_VALUES: [&str; 4] = ["delay", "loss", "LBU", "LRBU"];

pub struct Prose {
    nodes: HashMap<String, api::Node>,
    /// Rebuilt when next needed after a node has changed.
    names: Option<Names>,
    values: HashMap<String, Vec<link::Row>>,
}

impl Prose {
    pub fn new(nodes: Vec<api::Node>) -> Self {
        let nodes = nodes.into_iter().map(|node| (node.id.clone(), node)).collect();
        Self { nodes, names: None, values: HashMap::new() }
    }

    /// The object with its flags, and a link with the values that differ from its last line.
    pub fn describe(&mut self, object: &Object) -> String {
        let state = match object {
            Object::Node(node) => {
                let same =
                    |old: api::Node| (&old.name, &old.router_ids) == (&node.name, &node.router_ids);
                if !self.nodes.insert(node.id.clone(), node.clone()).is_some_and(same) {
                    self.names = None;
                }
                nodes::node_flags(node)
            }
            Object::Link(link) => format!("{}  {}", self.news(link), links::link_flags(link)),
            Object::Prefix(api::Prefix { stale, .. })
            | Object::Srv6Sid(api::Srv6Sid { stale, .. }) => flags([(*stale, "stale")]),
            Object::RemovedLink(id) => {
                self.values.remove(id);
                String::new()
            }
            _ => String::new(),
        };
        format!("{}  {state}", self.title(object))
    }

    pub fn title(&mut self, object: &Object) -> String {
        match object {
            // Without a look at all the other nodes, which a burst of them would make slow.
            Object::Node(api::Node { id, .. }) | Object::RemovedNode(id) => {
                format!("node {}  {id}", Names::new(self.nodes.get(id)).node(id))
            }
            Object::Link(link) => {
                let end = links::local_end(link).map(|end| format!(" ({end})")).unwrap_or_default();
                format!("link {}{end}", self.names().link(link))
            }
            Object::Prefix(prefix) => {
                format!("prefix {} at {}", prefix.prefix, self.names().node(&prefix.node))
            }
            Object::Srv6Sid(sid) => format!("SID {} at {}", sid.sid, self.names().node(&sid.node)),
            Object::RemovedLink(id) => format!("link {}", self.names().link_id(id)),
            Object::RemovedPrefix(id) => format!("prefix {id}"),
            Object::RemovedSrv6Sid(id) => format!("SID {id}"),
        }
    }

    fn news(&mut self, link: &api::Link) -> String {
        let rows = link::rows(link);
        let parts = match self.values.insert(link.id.clone(), rows.clone()) {
            Some(earlier) => differences(earlier, rows, |_| true),
            None => {
                let main = rows.into_iter().filter(|(name, ..)| MAIN_VALUES.contains(name));
                main.filter_map(|(name, _, value)| Some(format!("{name} {}", value?))).collect()
            }
        };
        parts.join(", ")
    }

    fn names(&mut self) -> &Names {
        self.names.get_or_insert_with(|| Names::new(self.nodes.values()))
    }
}

/// Such as `delay 1 ms -> 2 ms`, for the values whose names are `wanted`.
pub fn differences(
    old: Vec<link::Row>,
    new: Vec<link::Row>,
    wanted: impl Fn(&str) -> bool,
) -> Vec<String> {
    let changed = old.into_iter().zip(new).filter(|(old, new)| old != new && wanted(old.0));
    changed
        .map(|((name, _, old), (.., new))| format!("{name} {} -> {}", or_dash(old), or_dash(new)))
        .collect()
}

pub fn objects(snapshot: api::Snapshot) -> impl Iterator<Item = Object> {
    (snapshot.nodes.into_iter().map(Object::Node))
        .chain(snapshot.links.into_iter().map(|link| Object::Link(link.into())))
        .chain(snapshot.prefixes.into_iter().map(Object::Prefix))
        .chain(snapshot.srv6_sids.into_iter().map(Object::Srv6Sid))
}

/// Its kind, its id, and whether it exists.
pub fn identity(object: &Object) -> (Kind, &String, bool) {
    match object {
        Object::Node(node) => (Kind::Node, &node.id, true),
        Object::Link(link) => (Kind::Link, &link.id, true),
        Object::Prefix(prefix) => (Kind::Prefix, &prefix.id, true),
        Object::Srv6Sid(sid) => (Kind::Sid, &sid.id, true),
        Object::RemovedNode(id) => (Kind::Node, id, false),
        Object::RemovedLink(id) => (Kind::Link, id, false),
        Object::RemovedPrefix(id) => (Kind::Prefix, id, false),
        Object::RemovedSrv6Sid(id) => (Kind::Sid, id, false),
    }
}

pub fn removal(kind: Kind, id: String) -> Object {
    match kind {
        Kind::Node => Object::RemovedNode(id),
        Kind::Link => Object::RemovedLink(id),
        Kind::Prefix => Object::RemovedPrefix(id),
        Kind::Sid => Object::RemovedSrv6Sid(id),
    }
}

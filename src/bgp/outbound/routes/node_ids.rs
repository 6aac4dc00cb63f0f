//! What an object's route depends on outside the object.

use std::{net::IpAddr, sync::Arc};

use foldhash::HashMap;

use super::{not_sent::NotSent, origin::origin, parallel_links::ParallelLinks};
use crate::{
    model::{IgpId, Link, LinkKey, NodeKey, ObjectKey, Protocol},
    ted::{Selection, Snapshot, View},
    wire::bgpls::encode::{LinkIds, Origin},
};

/// The ids that routes take from other objects: the router ids of nodes, and the link ids that tell
/// parallel links apart. There are few or none for objects that were heard as BGP-LS.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NodeIds(Arc<Tables>);

#[derive(Debug, Default, PartialEq, Eq)]
struct Tables {
    /// The TE router ids of the nodes that tedd is the first to put into BGP-LS.
    router_ids: HashMap<NodeKey, Vec<IpAddr>>,
    /// The id under which a node with a name for its id is sent. `None` if it shares all of them.
    named: HashMap<NodeKey, Option<IpAddr>>,
    parallel_links: ParallelLinks,
}

impl NodeIds {
    pub fn new(snapshot: &Snapshot) -> Self {
        let mut router_ids = HashMap::default();
        for entry in snapshot.nodes.iter().filter(|entry| origin(entry) != Origin::BgpLs) {
            let node = entry.value(View::Announced);
            // PCEs look routers up by their TE router id, and a file may give only the node's id.
            let ids = match entry.key.protocol {
                Protocol::STATIC if node.te_router_ids.is_empty() => {
                    Vec::from_iter(entry.key.igp_id.address())
                }
                _ => node.te_router_ids.clone(),
            };
            router_ids.extend((!ids.is_empty()).then_some((entry.key, ids)));
        }
        let named = choose_ids_for_names(&router_ids, snapshot);
        Self(Arc::new(Tables { router_ids, named, parallel_links: ParallelLinks::new(snapshot) }))
    }

    /// Whether a change of this object may change the ids.
    pub fn depends_on(&self, key: &ObjectKey) -> bool {
        let may_take_id = |node: &&NodeKey| node.protocol == Protocol::STATIC && !is_named(node);
        match key {
            ObjectKey::Node(_) => true,
            ObjectKey::Link(link) if self.0.parallel_links.depends_on(link) => true,
            _ => !self.0.named.is_empty() && key.nodes().iter().any(may_take_id),
        }
    }

    /// The key under which a node is sent.
    pub(super) fn sent_key(&self, key: &NodeKey) -> Result<NodeKey, NotSent> {
        if !is_named(key) {
            return Ok(*key);
        }
        let id = self.0.named.get(key).ok_or(NotSent::NoRouterId)?;
        Ok(with_id(key, id.ok_or(NotSent::SharedRouterId)?))
    }

    pub(super) fn router_ids(&self, key: &NodeKey) -> Option<&[IpAddr]> {
        self.0.router_ids.get(key).map(Vec::as_slice)
    }

    pub(super) fn link_ids(&self, key: &LinkKey, link: &Link) -> LinkIds {
        self.0.parallel_links.link_ids(key, link)
    }
}

/// Gives each named node a router id of its own that no other node has, if possible an IPv4 one.
fn choose_ids_for_names(
    router_ids: &HashMap<NodeKey, Vec<IpAddr>>,
    snapshot: &Snapshot,
) -> HashMap<NodeKey, Option<IpAddr>> {
    let named = || router_ids.iter().filter(|(key, _)| is_named(key));
    // The node that wants each key, or `None` if several do.
    let mut claims = HashMap::<NodeKey, Option<NodeKey>>::default();
    for (key, ids) in named() {
        for &id in ids {
            claims.entry(with_id(key, id)).or_insert(Some(*key)).take_if(|other| other != key);
        }
    }
    if !claims.is_empty() {
        for item in snapshot.items(&Selection::default()) {
            item.key().nodes().into_iter().for_each(|node| _ = claims.remove(node));
        }
    }
    let choose = |(key, ids): (&NodeKey, &Vec<IpAddr>)| {
        let is_own = |&id: &IpAddr| claims.get(&with_id(key, id)) == Some(&Some(*key));
        (*key, ids.iter().copied().filter(is_own).min_by_key(IpAddr::is_ipv6))
    };
    named().map(choose).collect()
}

fn is_named(key: &NodeKey) -> bool {
    matches!(key.igp_id, IgpId::Name(_))
}

fn with_id(key: &NodeKey, id: IpAddr) -> NodeKey {
    NodeKey { igp_id: id.into(), ..*key }
}

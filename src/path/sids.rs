//! Each router's host routes and node SIDs (RFC 8402 section 3.2), and the labels that stand for them.

use std::net::IpAddr;

use foldhash::HashMap;

use super::{Graph, shape::Vertex};
use crate::{
    model::{LabelRange, NodeKey, Prefix, PrefixKey, Sid},
    ted::View,
};

/// The flags of IS-IS for a prefix that comes from another level: on a SID (RFC 8667 section 2.1.1),
/// and on the prefix (RFC 9552 section 5.3.3.1, RFC 7794 section 2.1).
const READVERTISED_SID: u8 = 0x80;
const DOWN: u8 = 0x80;
const READVERTISED: u8 = 0x40;
const INTRA_AREA: u8 = 1;

/// A SID of the shortest-path algorithm that leads to one router only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeSid {
    pub node: NodeKey,
    pub router: Vertex,
    pub index: u32,
    pub address: IpAddr,
}

#[derive(Default)]
pub struct Sids {
    /// `None` where several routers have the address.
    owners: HashMap<IpAddr, Option<Vertex>>,
    by_router: HashMap<Vertex, Vec<NodeSid>>,
    by_index: HashMap<u32, Vec<NodeSid>>,
}

impl Sids {
    pub fn new(graph: &Graph) -> Self {
        let mut sids = Self::default();
        for entry in graph.snapshot.prefixes.iter() {
            let (key, prefix) = (&entry.key, entry.value(View::Announced));
            let is_wanted = key.topology == graph.lens.topology && is_own_host(key, prefix);
            let Some(router) = graph.shape.vertex(&key.node).filter(|_| is_wanted) else {
                continue;
            };
            let address = key.prefix.addr();
            sids.owners.entry(address).or_insert(Some(router)).take_if(|owner| *owner != router);
            for sid in prefix.sids.iter().filter(|sid| sid.algorithm == 0) {
                if let Sid::Index(index) = sid.sid {
                    let sid = NodeSid { node: key.node, router, index, address };
                    sids.by_index.entry(index).or_default().push(sid);
                }
            }
        }
        for all in sids.by_index.values_mut() {
            // An index that two routers claim is in conflict, or is anycast.
            let mut claims = HashMap::default();
            let scope =
                |sid: &NodeSid| (sid.node.protocol.is_isis(), sid.node.asn, sid.node.instance);
            for sid in &*all {
                claims
                    .entry(scope(sid))
                    .or_insert(Some(sid.router))
                    .take_if(|one| *one != sid.router);
            }
            all.retain(|sid| claims[&scope(sid)].and(sids.owners[&sid.address]).is_some());
            all.iter().for_each(|sid| sids.by_router.entry(sid.router).or_default().push(*sid));
        }
        let order = |sid: &NodeSid| (sid.node, sid.index, sid.address);
        sids.by_router.values_mut().for_each(|all| all.sort_unstable_by_key(order));
        sids
    }

    pub fn owner(&self, address: IpAddr) -> Option<Vertex> {
        *self.owners.get(&address)?
    }

    pub fn of(&self, router: Vertex) -> &[NodeSid] {
        self.by_router.get(&router).map_or(&[], Vec::as_slice)
    }

    pub fn with_index(&self, index: u32) -> &[NodeSid] {
        self.by_index.get(&index).map_or(&[], Vec::as_slice)
    }
}

fn is_own_host(key: &PrefixKey, prefix: &Prefix) -> bool {
    let has = |flags: Option<u8>, flag| flags.is_some_and(|flags| flags & flag != 0);
    let is_leaked = key.node.protocol.is_isis()
        && (has(prefix.igp_flags, DOWN)
            || has(
                prefix.attribute_flags.as_ref().and_then(|all| all.first().copied()),
                READVERTISED,
            )
            || prefix.sids.iter().any(|sid| sid.flags & READVERTISED_SID != 0));
    key.prefix.prefix_len() == key.prefix.max_prefix_len()
        && key.ospf_route_type.is_none_or(|kind| kind == INTRA_AREA)
        && !is_leaked
}

/// A router's SRGB may be advertised in only one of its levels or areas.
pub fn srgb<'a>(graph: &'a Graph, node: &NodeKey) -> &'a [LabelRange] {
    let siblings = graph.snapshot.routers().siblings(node).unwrap_or_default().iter();
    let kin = siblings.filter(|other| {
        (other.igp_id, other.asn, other.instance) == (node.igp_id, node.asn, node.instance)
    });
    let nodes = [node].into_iter().chain(kin).filter_map(|key| graph.snapshot.nodes.get(key));
    nodes
        .map(|entry| &entry.value(View::Announced).srgb[..])
        .find(|srgb| !srgb.is_empty())
        .unwrap_or(&[])
}

/// RFC 8660 section 2.4.
pub fn label_of(srgb: &[LabelRange], mut index: u32) -> Option<u32> {
    for range in srgb {
        match index.checked_sub(range.size) {
            Some(rest) => index = rest,
            None => return range.first.checked_add(index).filter(|&label| is_label(label)),
        }
    }
    None
}

pub fn index_of(srgb: &[LabelRange], label: u32) -> Option<u32> {
    let mut before = 0u32;
    for range in srgb {
        if let Some(offset) = label.checked_sub(range.first).filter(|&offset| offset < range.size) {
            return before.checked_add(offset);
        }
        before = before.checked_add(range.size)?;
    }
    None
}

/// Those below 16 have special meanings.
pub fn is_label(number: u32) -> bool {
    (16..1 << 20).contains(&number)
}

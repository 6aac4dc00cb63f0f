//! Each router's host routes and node SIDs (RFC 8402 section 3.2), and the labels that stand for them.

use std::net::IpAddr;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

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
    /// Each router's own host routes, in order.
    hosts: Vec<(IpAddr, Vertex)>,
    by_router: HashMap<Vertex, Vec<NodeSid>>,
    by_index: HashMap<u32, Vec<NodeSid>>,
    /// The indices of SIDs of other algorithms.
    foreign: HashSet<u32>,
}

impl Sids {
    pub fn new(graph: &Graph) -> Self {
        let (mut sids, mut own, mut claims) = (Self::default(), Vec::new(), HashMap::default());
        let scope =
            |node: &NodeKey, index| (node.protocol.is_isis(), node.asn, node.instance, index);
        for entry in graph.snapshot.prefixes.iter() {
            let (key, prefix) = (&entry.key, entry.value(View::Announced));
            let is_wanted = key.topology == graph.lens.topology && is_own_host(key, prefix);
            let (router, address) =
                (graph.shape.vertex(&key.node).filter(|_| is_wanted), key.prefix.addr());
            sids.hosts.extend(router.map(|router| (address, router)));
            for sid in &prefix.sids {
                let Sid::Index(index) = sid.sid else { continue };
                // An index that stands for two things is in conflict (RFC 8660 section 2.5).
                let meaning = (key.prefix, key.topology, sid.algorithm);
                claims
                    .entry(scope(&key.node, index))
                    .or_insert(Some(meaning))
                    .take_if(|one| *one != meaning);
                match sid.algorithm {
                    0 => own.extend(router.map(|router| NodeSid {
                        node: key.node,
                        router,
                        index,
                        address,
                    })),
                    _ => drop(sids.foreign.insert(index)),
                }
            }
        }
        sids.hosts.sort_unstable();
        sids.hosts.dedup();
        own.retain(|sid| {
            claims[&scope(&sid.node, sid.index)].and(sids.owner(sid.address)).is_some()
        });
        own.sort_unstable_by_key(|sid| (sid.node, sid.index, sid.address));
        for sid in own {
            sids.by_index.entry(sid.index).or_default().push(sid);
            sids.by_router.entry(sid.router).or_default().push(sid);
        }
        sids
    }

    pub fn hosts_in(&self, prefix: IpNet) -> impl Iterator<Item = Vertex> {
        let rest = &self.hosts[self.hosts.partition_point(|host| host.0 < prefix.network())..];
        rest.iter().take_while(move |host| prefix.contains(&host.0)).map(|host| host.1)
    }

    /// `None` too where several routers have the address.
    pub fn owner(&self, address: IpAddr) -> Option<Vertex> {
        let mut all = self.hosts_in(address.into());
        all.next().filter(|_| all.next().is_none())
    }

    pub fn is_foreign(&self, index: u32) -> bool {
        self.foreign.contains(&index)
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

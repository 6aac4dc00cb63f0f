//! Each router's host routes and node SIDs (RFC 8402 section 3.2), and their MPLS labels.

use std::net::IpAddr;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::{Vertex, topology::Topology};
use crate::{
    model::{AddressSpace, LabelRange, NodeKey, Prefix, PrefixKey, Sid},
    ted::{Snapshot, View},
};

/// The IS-IS flags of a prefix leaked from another level: on a SID (RFC 8667 section 2.1.1),
/// and on the prefix (RFC 9552 section 5.3.3.1, RFC 7794 section 2.1).
const READVERTISED_SID: u8 = 0x80;
const DOWN: u8 = 0x80;
const READVERTISED: u8 = 0x40;
const OSPF_INTRA_AREA: u8 = 1;

/// A SID of the shortest-path algorithm that leads to one router only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeSid {
    pub node: NodeKey,
    pub router: Vertex,
    pub index: u32,
    pub address: IpAddr,
    /// The metric of the SID's prefix.
    pub metric: u32,
}

/// A host route with a SID that a border router passes on from another level, area or IGP.
#[derive(Clone, Copy, Debug)]
pub struct LeakedRoute {
    pub node: NodeKey,
    pub metric: u32,
    /// Whether routers compare it by cost with the owner's route in the same level, as IS-IS does
    /// unless it was leaked down (RFC 5302 section 3.2). OSPF prefers the owner's.
    pub competes: bool,
}

/// An IGP: whether it is IS-IS, its AS and its instance. Each has SID indices of its own.
pub type Igp = (bool, u32, u64);
/// What a SID leads to: a prefix, in a topology, by an algorithm (RFC 8660 section 2.5).
type Fec = (IpNet, u16, u8);

#[derive(Default)]
pub struct SidTable {
    /// The FEC of each index; `None` if it has several, and so collides.
    fecs: HashMap<(Igp, u32), Option<Fec>>,
    /// Each router's own host routes, sorted by address.
    hosts: Vec<(IpAddr, Vertex)>,
    leaked: HashMap<IpAddr, Vec<LeakedRoute>>,
    by_router: HashMap<Vertex, Vec<NodeSid>>,
    by_index: HashMap<u32, Vec<NodeSid>>,
    /// The indices of the SIDs of algorithms other than SPF.
    other_algorithms: HashSet<u32>,
}

impl SidTable {
    pub fn new(snapshot: &Snapshot, topology: &Topology, topology_id: u16) -> Self {
        let mut sids = Self::default();
        let mut node_sids = Vec::new();
        // The one router with each address; `None` if the address is anycast.
        let mut owners = HashMap::<(AddressSpace, IpAddr), _>::default();
        let space = |node: &NodeKey| snapshot.routers().address_space(node);
        for entry in snapshot.prefixes.iter() {
            let key @ PrefixKey { node, .. } = entry.key;
            let prefix = entry.value(View::Announced);
            let is_wanted = key.topology == topology_id && is_own_host(&key, prefix);
            let router = topology.vertex(&node).filter(|_| is_wanted);
            let address = key.prefix.addr();
            let metric = prefix.metric.unwrap_or(0);
            if key.topology == topology_id && is_host(&key) && !is_wanted && !prefix.sids.is_empty()
            {
                let competes = node.protocol.is_isis() && !has(prefix.igp_flags, DOWN);
                sids.leaked.entry(address).or_default().push(LeakedRoute {
                    node,
                    metric,
                    competes,
                });
            }
            if let Some(router) = router {
                sids.hosts.push((address, router));
                owners
                    .entry((space(&node), address))
                    .or_insert(Some(router))
                    .take_if(|first| *first != router);
            }
            for sid in &prefix.sids {
                let Sid::Index(index) = sid.sid else { continue };
                let fec = (key.prefix, key.topology, sid.algorithm);
                sids.fecs
                    .entry((igp(&node), index))
                    .or_insert(Some(fec))
                    .take_if(|first| *first != fec);
                if sid.algorithm == 0 {
                    node_sids.extend(router.map(|router| NodeSid {
                        node,
                        router,
                        index,
                        address,
                        metric,
                    }));
                } else {
                    sids.other_algorithms.insert(index);
                }
            }
        }
        sids.hosts.sort_unstable();
        sids.hosts.dedup();
        node_sids.retain(|sid| {
            sids.fecs[&(igp(&sid.node), sid.index)]
                .and(owners[&(space(&sid.node), sid.address)])
                .is_some()
        });
        node_sids.sort_unstable_by_key(|sid| (sid.node, sid.index, sid.address));
        for sid in node_sids {
            sids.by_index.entry(sid.index).or_default().push(sid);
            sids.by_router.entry(sid.router).or_default().push(sid);
        }
        sids
    }

    pub fn hosts_in(&self, prefix: IpNet) -> impl Iterator<Item = Vertex> {
        let rest = &self.hosts[self.hosts.partition_point(|host| host.0 < prefix.network())..];
        rest.iter().take_while(move |host| prefix.contains(&host.0)).map(|host| host.1)
    }

    /// Whether another IGP of the router of `node` binds `label` to something else than `sid`. The
    /// router then forwards only one of them.
    pub fn collides(&self, snapshot: &Snapshot, node: &NodeKey, label: u32, sid: &NodeSid) -> bool {
        let own = self.fecs.get(&(igp(&sid.node), sid.index));
        let siblings = snapshot.routers().router_nodes(node).unwrap_or_default().iter();
        siblings.filter(|other| igp(other) != igp(&sid.node)).any(|other| {
            let index = index_of(srgb(snapshot, other), label);
            index
                .and_then(|index| self.fecs.get(&(igp(other), index)))
                .is_some_and(|fec| Some(fec) != own)
        })
    }

    pub fn leaked_routes(&self, address: IpAddr) -> &[LeakedRoute] {
        self.leaked.get(&address).map_or(&[], Vec::as_slice)
    }

    pub fn is_of_other_algorithm(&self, index: u32) -> bool {
        self.other_algorithms.contains(&index)
    }

    pub fn of_router(&self, router: Vertex) -> &[NodeSid] {
        self.by_router.get(&router).map_or(&[], Vec::as_slice)
    }

    pub fn with_index(&self, index: u32) -> &[NodeSid] {
        self.by_index.get(&index).map_or(&[], Vec::as_slice)
    }
}

pub fn igp(node: &NodeKey) -> Igp {
    (node.protocol.is_isis(), node.asn, node.instance)
}

fn has(flags: Option<u8>, flag: u8) -> bool {
    flags.is_some_and(|flags| flags & flag != 0)
}

fn is_host(key: &PrefixKey) -> bool {
    key.prefix.prefix_len() == key.prefix.max_prefix_len()
}

fn is_own_host(key: &PrefixKey, prefix: &Prefix) -> bool {
    let attribute_flags = prefix.attribute_flags.as_ref().and_then(|flags| flags.first().copied());
    let is_leaked = key.node.protocol.is_isis()
        && (has(prefix.igp_flags, DOWN)
            || has(attribute_flags, READVERTISED)
            || prefix.sids.iter().any(|sid| sid.flags & READVERTISED_SID != 0));
    is_host(key) && key.ospf_route_type.is_none_or(|kind| kind == OSPF_INTRA_AREA) && !is_leaked
}

/// The node's SRGB, which its router may advertise in only one of its levels or areas.
pub fn srgb<'a>(snapshot: &'a Snapshot, node: &NodeKey) -> &'a [LabelRange] {
    let identity = |key: &NodeKey| (key.igp_id, key.asn, key.instance);
    let siblings = snapshot.routers().router_nodes(node).unwrap_or_default().iter();
    let same_igp = siblings.filter(|other| identity(other) == identity(node));
    let nodes = [node].into_iter().chain(same_igp).filter_map(|key| snapshot.nodes.get(key));
    let mut srgbs = nodes.map(|entry| &entry.value(View::Announced).srgb[..]);
    srgbs.find(|srgb| !srgb.is_empty()).unwrap_or(&[])
}

/// The label for a SID's index (RFC 8660 section 2.4).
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

/// Whether the number is an MPLS label, and not one of the special-purpose labels below 16.
pub fn is_label(number: u32) -> bool {
    (16..1 << 20).contains(&number)
}

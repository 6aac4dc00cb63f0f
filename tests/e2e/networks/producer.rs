//! A network as the BGP-LS routes of one producer (RFC 9552, RFC 9085, RFC 9086, RFC 8571).

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{
    bytes::{join, tlv, u24},
    network::*,
    routing::{Prefix, PrefixKind, Routing},
};

const NODE_NLRI: u16 = 1;
const LINK_NLRI: u16 = 2;
const IPV4_PREFIX_NLRI: u16 = 3;
const IPV6_PREFIX_NLRI: u16 = 4;

const LOCAL_NODE: u16 = 256;
const REMOTE_NODE: u16 = 257;
const LINK_IDS: u16 = 258;
const IPV4_INTERFACE: u16 = 259;
const IPV4_NEIGHBOR: u16 = 260;
const IPV6_INTERFACE: u16 = 261;
const IPV6_NEIGHBOR: u16 = 262;
const TOPOLOGY: u16 = 263;
const OSPF_ROUTE_TYPE: u16 = 264;
const REACHABILITY: u16 = 265;
const AUTONOMOUS_SYSTEM: u16 = 512;
const BGP_LS_IDENTIFIER: u16 = 513;
const OSPF_AREA: u16 = 514;
const IGP_ROUTER_ID: u16 = 515;
const BGP_ROUTER_ID: u16 = 516;
const NODE_NAME: u16 = 1026;
const ISIS_AREA: u16 = 1027;
/// The IPv6 forms of these two have the next number.
const LOCAL_ROUTER_ID: u16 = 1028;
const REMOTE_ROUTER_ID: u16 = 1030;
const SR_CAPABILITIES: u16 = 1034;
const TE_METRIC: u16 = 1092;
const IGP_METRIC: u16 = 1095;
const ADJACENCY_SID: u16 = 1099;
const LAN_ADJACENCY_SID: u16 = 1100;
const PEER_NODE_SID: u16 = 1101;
const PEER_ADJACENCY_SID: u16 = 1102;
const DELAY: u16 = 1114;
const IGP_FLAGS: u16 = 1152;
const PREFIX_METRIC: u16 = 1155;
const PREFIX_SID: u16 = 1158;
const SID_LABEL: u16 = 1161;

/// The protocol and the instance of egress peering.
const BGP_HEADER: [u8; 9] = [7, 0, 0, 0, 0, 0, 0, 0, 0];

/// The id of the node that a [`marker`] is on.
pub const MARKER_NODE: &str = "isis-l2:65000:inst999:ffff.ffff.ffff";

/// The ways in which implementations differ. The default says no more than RFC 9552 asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Habits {
    /// Where numbered links have link ids. Unnumbered ones have them in the descriptors.
    pub link_ids: LinkIds,
    pub adds_ipv6_addresses: bool,
    pub omits_borrowed_addresses: bool,
    /// The IGP's links have no descriptors but their topology, so parallel ones are one route.
    pub omits_descriptors: bool,
    pub reverses_tlvs: bool,
    pub omits_home_as: bool,
    pub identifier: Option<u32>,
    pub adds_router_ids_to_links: bool,
    /// A pseudonode's links are sent for each topology, and not just once.
    pub repeats_lan_links: bool,
    pub bgp_nodes: BgpNodes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkIds {
    #[default]
    Nowhere,
    InDescriptors,
    InAttribute,
}

/// Which ends of a peering get a node NLRI.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BgpNodes {
    #[default]
    Neither,
    Local,
    Both,
}

impl Habits {
    /// The habits of two producers. The first always tells parallel links apart.
    pub fn pair(random: &mut Rng) -> [Self; 2] {
        let link_ids = [LinkIds::Nowhere, LinkIds::InDescriptors, LinkIds::InAttribute];
        [false, true].map(|is_second| Self {
            link_ids: random.choice(link_ids).unwrap(),
            adds_ipv6_addresses: random.bool(),
            omits_borrowed_addresses: random.u8(..3) == 0,
            omits_descriptors: is_second && random.u8(..3) == 0,
            reverses_tlvs: random.u8(..4) == 0,
            omits_home_as: random.u8(..4) == 0,
            identifier: random.bool().then(|| random.u32(..2)),
            adds_router_ids_to_links: random.bool(),
            repeats_lan_links: random.bool(),
            bgp_nodes: random.choice([BgpNodes::Neither, BgpNodes::Local, BgpNodes::Both]).unwrap(),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub attribute: Vec<u8>,
    /// The index of the link that the route describes.
    pub link: Option<usize>,
}

/// Routes by their NLRI.
pub type Table = BTreeMap<Vec<u8>, Route>;

pub fn table(network: &Network, habits: Habits) -> Table {
    let mut producer = Producer { network, habits, table: Table::new() };
    for area in 0..network.areas.len() {
        network.vertices(area).into_iter().for_each(|vertex| producer.add_node(area, vertex));
    }
    for (index, link) in network.links.iter().enumerate() {
        match link.origin.area() {
            Some(area) => producer.add_igp_link(index, area),
            None => producer.add_peering(index),
        }
    }
    Routing::new(network).prefixes.iter().for_each(|prefix| producer.add_prefix(prefix));
    producer.table
}

/// The NLRI of a prefix that belongs to no network, by which a test sees how far tedd has read.
pub fn marker(number: u8) -> Vec<u8> {
    let node = join![tlv(AUTONOMOUS_SYSTEM, HOME_AS), tlv(IGP_ROUTER_ID, [0xff; 6])];
    let prefix = tlv(REACHABILITY, [24, 240, 0, number]);
    tlv(IPV4_PREFIX_NLRI, join![2u8, 999u64, tlv(LOCAL_NODE, node), prefix])
}

struct Producer<'a> {
    network: &'a Network,
    habits: Habits,
    table: Table,
}

impl Producer<'_> {
    fn ordered(&self, mut tlvs: Vec<Vec<u8>>) -> Vec<u8> {
        tlvs.sort_by_key(|tlv| u16::from_be_bytes([tlv[0], tlv[1]]) ^ self.order_mask());
        tlvs.concat()
    }

    fn order_mask(&self) -> u16 {
        if self.habits.reverses_tlvs { u16::MAX } else { 0 }
    }

    fn add(&mut self, nlri: Vec<u8>, attribute: Vec<Vec<u8>>, link: Option<usize>) {
        self.table.insert(nlri, Route { attribute: self.ordered(attribute), link });
    }

    /// The protocol and the instance.
    fn header(&self, area: usize) -> Vec<u8> {
        let igp = self.network.igp_of(area);
        let protocol: u8 = match (igp.is_isis, self.network.areas[area].number) {
            (true, 0) => 2,
            (true, _) => 1,
            (false, _) => 3,
        };
        join![protocol, igp.instance]
    }

    fn node_descriptors(&self, area: usize, asn: u32, igp_id: Vec<u8>) -> Vec<u8> {
        let igp = self.network.igp_of(area);
        let mut tlvs = vec![tlv(IGP_ROUTER_ID, igp_id)];
        if asn != HOME_AS || !self.habits.omits_home_as || igp.asn != asn {
            tlvs.push(tlv(AUTONOMOUS_SYSTEM, asn));
        }
        tlvs.extend(self.habits.identifier.map(|number| tlv(BGP_LS_IDENTIFIER, number)));
        // The area of a router in another AS is not known.
        if !igp.is_isis && igp.asn == asn {
            tlvs.push(tlv(OSPF_AREA, u32::from(self.network.areas[area].number)));
        }
        self.ordered(tlvs)
    }

    fn vertex(&self, area: usize, vertex: Vertex) -> Vec<u8> {
        self.node_descriptors(area, self.network.igp_of(area).asn, self.igp_id(area, vertex))
    }

    fn igp_id(&self, area: usize, vertex: Vertex) -> Vec<u8> {
        let network = self.network;
        match (vertex, network.igp_of(area).is_isis) {
            (Vertex::Router(router), true) => join![network.speaker(area, router).system_id],
            (Vertex::Router(router), false) => join![network.speaker(area, router).loopback],
            (Vertex::Lan(circuit), is_isis) => {
                let designated = network.designated(circuit);
                let id = self.igp_id(area, Vertex::Router(designated.router));
                if is_isis { join![id, designated.index as u8] } else { join![id, designated.ipv4] }
            }
        }
    }

    fn router_ids(&self, kind: u16, area: usize, vertex: Vertex) -> Vec<Vec<u8>> {
        let Vertex::Router(router) = vertex else { return Vec::new() };
        let ids = self.network.loopbacks(self.network.areas[area].igp, router).into_iter();
        ids.map(|id| tlv(kind + u16::from(id.is_ipv6()), id)).collect()
    }

    fn add_node(&mut self, area: usize, vertex: Vertex) {
        let network = self.network;
        let index = network.areas[area].igp;
        let igp = &network.igps[index];
        let mut attribute = self.router_ids(LOCAL_ROUTER_ID, area, vertex);
        if let Vertex::Router(router) = vertex {
            let name = network.routers[router].name.clone();
            attribute.extend(igp.has_names.then(|| tlv(NODE_NAME, name)));
            let address = [0x49, 0, network.home_area(index, router)];
            attribute.extend(igp.is_isis.then(|| tlv(ISIS_AREA, address)));
            if network.ipv6_topology_of(index) == Some(IPV6_TOPOLOGY) {
                attribute.push(tlv(TOPOLOGY, vec![0, IPV6_TOPOLOGY]));
            }
            let range = |&(first, size): &(u32, u32)| join![u24(size), tlv(SID_LABEL, u24(first))];
            let ranges = Vec::from_iter(igp.speakers[&router].srgb.iter().map(range));
            let flags = if igp.is_isis { 0xc0 } else { 0 };
            attribute.push(tlv(SR_CAPABILITIES, join![[flags, 0], ranges]));
        }
        let node = tlv(LOCAL_NODE, self.vertex(area, vertex));
        self.add(tlv(NODE_NLRI, join![self.header(area), node]), attribute, None);
    }

    fn add_igp_link(&mut self, index: usize, area: usize) {
        let network = self.network;
        let link = &network.links[index];
        let habits = self.habits;
        if link.near.is_none() && link.topology != 0 && !habits.repeats_lan_links {
            return;
        }
        let is_isis = network.igp_of(area).is_isis;
        let is_inter_as = link.origin == Origin::InterAs(area);
        let remote = if is_inter_as {
            let asn = network.routers[link.far.unwrap().router].asn;
            self.node_descriptors(area, asn, join![network.far_router_id(link)])
        } else {
            self.vertex(area, link.to)
        };
        let mut descriptors = Vec::new();
        let mut attribute = Vec::new();
        if let Some(near) = link.near {
            let is_numbered = network.circuits[link.circuit].numbering == Numbering::Numbered;
            let far_index = link.far.filter(|_| !is_inter_as).map_or(0, |far| far.index);
            let ids = tlv(LINK_IDS, join![near.index, far_index]);
            if !is_numbered || habits.link_ids == LinkIds::InDescriptors {
                descriptors.push(ids.clone());
            }
            // With only a link id, and no SID, it would look like a further, unnumbered link.
            let would_mislead = habits.omits_descriptors && link.sids.is_empty();
            if habits.link_ids == LinkIds::InAttribute && !would_mislead {
                attribute.push(ids);
            }
            if link.topology == 0 && (is_numbered || !habits.omits_borrowed_addresses) {
                descriptors.extend(ipv4_addresses(link));
            }
            if link.topology != 0 || habits.adds_ipv6_addresses {
                descriptors.extend(near.ipv6.map(|address| tlv(IPV6_INTERFACE, address)));
                let far = link.far.and_then(|far| far.ipv6);
                descriptors.extend(far.map(|address| tlv(IPV6_NEIGHBOR, address)));
            }
            attribute.extend([tlv(TE_METRIC, link.metric()), tlv(DELAY, near.delay)]);
        }
        if habits.omits_descriptors {
            descriptors.clear();
        }
        descriptors.extend((link.topology != 0).then(|| tlv(TOPOLOGY, link.topology)));
        if is_isis {
            attribute.push(tlv(IGP_METRIC, u24(link.metric())));
        } else if !is_inter_as {
            attribute.push(tlv(IGP_METRIC, link.metric() as u16));
        }
        if habits.adds_router_ids_to_links {
            attribute.extend(self.router_ids(LOCAL_ROUTER_ID, area, link.from));
            if is_inter_as {
                attribute.push(tlv(REMOTE_ROUTER_ID, network.far_router_id(link)));
            } else {
                attribute.extend(self.router_ids(REMOTE_ROUTER_ID, area, link.to));
            }
        }
        attribute.extend(link.sids.iter().map(|sid| self.adjacency_sid(area, link, sid)));
        let nodes = join![tlv(LOCAL_NODE, self.vertex(area, link.from)), tlv(REMOTE_NODE, remote)];
        let nlri = tlv(LINK_NLRI, join![self.header(area), nodes, self.ordered(descriptors)]);
        self.add(nlri, attribute, Some(index));
    }

    fn adjacency_sid(&self, area: usize, link: &Link, sid: &AdjacencySid) -> Vec<u8> {
        let is_isis = self.network.igp_of(area).is_isis;
        let head = [sid.flags(is_isis), 0, 0, 0];
        let is_designated = self.network.designated(link.circuit).router == sid.neighbor;
        if link.far.is_some() || !is_isis && is_designated {
            return tlv(ADJACENCY_SID, join![head, u24(sid.label)]);
        }
        let neighbor = self.igp_id(area, Vertex::Router(sid.neighbor));
        tlv(LAN_ADJACENCY_SID, join![head, neighbor, u24(sid.label)])
    }

    fn add_peering(&mut self, index: usize) {
        let link = &self.network.links[index];
        let near = link.near.unwrap();
        let [local, remote] = [near, link.far.unwrap()].map(|end| {
            let router = &self.network.routers[end.router];
            self.ordered(vec![tlv(AUTONOMOUS_SYSTEM, router.asn), tlv(BGP_ROUTER_ID, router.id)])
        });
        let nodes = match self.habits.bgp_nodes {
            BgpNodes::Neither => Vec::new(),
            BgpNodes::Local => vec![&local],
            BgpNodes::Both => vec![&local, &remote],
        };
        for node in nodes {
            let nlri = tlv(NODE_NLRI, join![BGP_HEADER, tlv(LOCAL_NODE, node.clone())]);
            self.add(nlri, Vec::new(), None);
        }
        let mut descriptors = ipv4_addresses(link);
        let mut kind = PEER_NODE_SID;
        if link.origin == Origin::PeerAdjacency {
            descriptors.push(tlv(LINK_IDS, join![near.index, 0u32]));
            kind = PEER_ADJACENCY_SID;
        }
        let sid = tlv(kind, join![[0xc0, 0, 0, 0], u24(link.sids[0].label)]);
        let mut attribute = vec![sid, tlv(DELAY, near.delay)];
        attribute.extend((near.metric != 0).then(|| tlv(TE_METRIC, near.metric)));
        let nodes = join![tlv(LOCAL_NODE, local), tlv(REMOTE_NODE, remote)];
        let nlri = tlv(LINK_NLRI, join![BGP_HEADER, nodes, self.ordered(descriptors)]);
        self.add(nlri, attribute, Some(index));
    }

    fn add_prefix(&mut self, prefix: &Prefix) {
        let is_isis = self.network.igp_of(prefix.area).is_isis;
        let reachability = join![prefix.length, prefix.significant_bytes()];
        let mut descriptors = vec![tlv(REACHABILITY, reachability)];
        descriptors.extend((prefix.topology != 0).then(|| tlv(TOPOLOGY, prefix.topology)));
        let route_type: u8 = if prefix.kind == PrefixKind::Own { 1 } else { 2 };
        descriptors.extend((!is_isis).then(|| tlv(OSPF_ROUTE_TYPE, route_type)));
        let mut attribute = vec![tlv(PREFIX_METRIC, prefix.metric)];
        let is_down = is_isis && prefix.kind == PrefixKind::FromBackbone;
        attribute.extend(is_down.then(|| tlv(IGP_FLAGS, 0x80u8)));
        let head = [prefix.sid_flags(is_isis), 0, 0, 0];
        attribute.extend(prefix.sid_index.map(|index| tlv(PREFIX_SID, join![head, index])));
        let kind = if prefix.address.is_ipv4() { IPV4_PREFIX_NLRI } else { IPV6_PREFIX_NLRI };
        let node = tlv(LOCAL_NODE, self.vertex(prefix.area, Vertex::Router(prefix.router)));
        let nlri = tlv(kind, join![self.header(prefix.area), node, self.ordered(descriptors)]);
        self.add(nlri, attribute, None);
    }
}

fn ipv4_addresses(link: &Link) -> Vec<Vec<u8>> {
    let ends = [(IPV4_INTERFACE, link.near), (IPV4_NEIGHBOR, link.far)];
    ends.into_iter().filter_map(|(kind, end)| Some(tlv(kind, end?.ipv4?))).collect()
}

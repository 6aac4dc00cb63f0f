//! An IGP as IS-IS LSPs (RFC 5305, RFC 5120, RFC 5307, RFC 5316, RFC 6119, RFC 8570, RFC 8667).

use fastrand::Rng;

use super::{
    bytes::{join, set_fletcher_checksum, short_tlv, u24, with_length},
    network::*,
    routing::{Prefix, PrefixKind, Routing},
};

const AREA_ADDRESSES: u8 = 1;
const IS_REACHABILITY: u8 = 22;
const PROTOCOLS: u8 = 129;
const IPV4_ADDRESSES: u8 = 132;
const TE_ROUTER_ID: u8 = 134;
const IPV4_REACHABILITY: u8 = 135;
const HOST_NAME: u8 = 137;
const IPV6_TE_ROUTER_ID: u8 = 140;
const INTER_AS_REACHABILITY: u8 = 141;
const MT_IS_REACHABILITY: u8 = 222;
const TOPOLOGIES: u8 = 229;
const IPV6_ADDRESSES: u8 = 232;
const IPV6_REACHABILITY: u8 = 236;
const MT_IPV6_REACHABILITY: u8 = 237;
const ROUTER_CAPABILITY: u8 = 242;

/// The sub-TLVs of a link.
const LINK_IDS: u8 = 4;
const IPV4_INTERFACE: u8 = 6;
const IPV4_NEIGHBOR: u8 = 8;
const IPV6_INTERFACE: u8 = 12;
const IPV6_NEIGHBOR: u8 = 13;
const TE_METRIC: u8 = 18;
const REMOTE_AS: u8 = 24;
const REMOTE_ASBR: u8 = 25;
const ADJACENCY_SID: u8 = 31;
const LAN_ADJACENCY_SID: u8 = 32;
const DELAY: u8 = 33;

/// The sub-TLVs of Segment Routing elsewhere.
const SID_LABEL: u8 = 1;
const SR_CAPABILITIES: u8 = 2;
const PREFIX_SID: u8 = 3;

const HEADER_LENGTH: u8 = 27;

/// The Ethernet frames of all LSPs. Each node spreads its TLVs over fragments at random.
pub fn frames(network: &Network, igp: usize, random: &mut Rng) -> Vec<Vec<u8>> {
    let prefixes = Routing::new(network).prefixes;
    let mut frames = Vec::new();
    for area in network.areas_of(igp) {
        for vertex in network.vertices(area) {
            let links = network.links.iter().filter(|link| link.origin.area() == Some(area));
            // A pseudonode's links serve all topologies (RFC 5120 section 3).
            let links = links.filter(|link| link.near.is_some() || link.topology == 0);
            let links = links.filter(|link| link.from == vertex);
            let mut tlvs = Vec::from_iter(links.map(|link| link_tlv(network, area, link)));
            let mut first = Vec::new();
            if let Vertex::Router(router) = vertex {
                first = router_tlvs(network, igp, router);
                let own = prefixes.iter().filter(|own| own.area == area && own.router == router);
                tlvs.extend(own.map(prefix_tlv));
            }
            random.shuffle(&mut tlvs);
            let fragments = tlvs.chunks(random.usize(2..=6)).map(<[_]>::concat);
            for (fragment, number) in fragments.zip(0u8..) {
                let id = join![node_id(network, area, vertex), number];
                let tlvs = join![std::mem::take(&mut first), fragment];
                frames.push(frame(network.areas[area].number == 0, id, tlvs));
            }
        }
    }
    frames
}

fn frame(is_level_2: bool, id: Vec<u8>, tlvs: Vec<u8>) -> Vec<u8> {
    let mut checked = join![id, 1u32, 0u16, 3u8, tlvs];
    set_fletcher_checksum(&mut checked, 12);
    let length = u16::from(HEADER_LENGTH) + tlvs.len() as u16;
    let kind = if is_level_2 { 20 } else { 18 };
    let lsp = join![[0x83, HEADER_LENGTH, 1, 0, kind, 1, 0, 0], length, 1200u16, checked];
    let destination = [1, 0x80, 0xc2, 0, 0, 0x14 + u8::from(is_level_2)];
    join![destination, [2; 6], length + 3, [0xfe, 0xfe, 3], lsp]
}

fn node_id(network: &Network, area: usize, vertex: Vertex) -> Vec<u8> {
    match vertex {
        Vertex::Router(router) => join![network.speaker(area, router).system_id, 0u8],
        Vertex::Lan(circuit) => {
            let designated = network.designated(circuit);
            join![network.speaker(area, designated.router).system_id, designated.index as u8]
        }
    }
}

fn router_tlvs(network: &Network, igp: usize, router: usize) -> Vec<u8> {
    let speaker = &network.igps[igp].speakers[&router];
    let loopbacks = network.loopbacks(igp, router).into_iter();
    let (ipv4, ipv6): (Vec<_>, Vec<_>) = loopbacks.partition(|address| address.is_ipv4());
    let range = |&(first, size): &(u32, u32)| join![u24(size), short_tlv(SID_LABEL, u24(first))];
    let ranges = Vec::from_iter(speaker.srgb.iter().map(range));
    let capabilities = short_tlv(SR_CAPABILITIES, join![0xc0u8, ranges]);
    let name = network.routers[router].name.clone();
    let mut tlvs = join![
        short_tlv(AREA_ADDRESSES, [3, 0x49, 0, network.home_area(igp, router)]),
        short_tlv(PROTOCOLS, join![0xccu8, network.ipv6_topology.map(|_| 0x8eu8)]),
        network.igps[igp].has_names.then(|| short_tlv(HOST_NAME, name)),
        short_tlv(IPV4_ADDRESSES, ipv4),
        short_tlv(TE_ROUTER_ID, speaker.loopback),
        short_tlv(ROUTER_CAPABILITY, join![speaker.loopback, 0u8, capabilities]),
    ];
    if let Some(topology) = network.ipv6_topology {
        tlvs.extend(short_tlv(IPV6_ADDRESSES, ipv6));
        tlvs.extend(short_tlv(IPV6_TE_ROUTER_ID, speaker.ipv6_loopback()));
        tlvs.extend(join![(topology != 0).then(|| short_tlv(TOPOLOGIES, vec![0, topology]))]);
    }
    tlvs
}

fn link_tlv(network: &Network, area: usize, link: &Link) -> Vec<u8> {
    let metric = u24(link.metric());
    let values = link.near.map(|near| link_sub_tlvs(network, area, link, near));
    if link.origin == Origin::InterAs(area) {
        let remote_as = short_tlv(REMOTE_AS, network.routers[link.far.unwrap().router].asn);
        let remote_id = short_tlv(REMOTE_ASBR, network.far_router_id(link));
        let own_id = network.speaker(area, link.near.unwrap().router).loopback;
        let values = with_length(join![remote_as, remote_id, values]);
        return short_tlv(INTER_AS_REACHABILITY, join![own_id, metric, 0u8, values]);
    }
    let neighbor = join![node_id(network, area, link.to), metric, with_length(values)];
    match link.topology {
        0 => short_tlv(IS_REACHABILITY, neighbor),
        topology => short_tlv(MT_IS_REACHABILITY, join![topology, neighbor]),
    }
}

fn link_sub_tlvs(network: &Network, area: usize, link: &Link, near: Interface) -> Vec<u8> {
    let mut tlvs = Vec::new();
    let is_numbered = network.circuits[link.circuit].numbering == Numbering::Numbered;
    if !is_numbered || network.igp_of(area).has_link_ids {
        let far = link.far.filter(|_| link.origin == Origin::Igp(area));
        tlvs.push(short_tlv(LINK_IDS, join![near.index, far.map_or(0, |far| far.index)]));
    }
    let ends =
        [(Some(near), IPV4_INTERFACE, IPV6_INTERFACE), (link.far, IPV4_NEIGHBOR, IPV6_NEIGHBOR)];
    for (end, ipv4_kind, ipv6_kind) in ends {
        let ipv4 = end.and_then(|end| end.ipv4).filter(|_| link.topology == 0);
        tlvs.extend(ipv4.map(|address| short_tlv(ipv4_kind, address)));
        let ipv6 = end.and_then(|end| end.ipv6);
        let ipv6 = ipv6.filter(|_| network.ipv6_topology == Some(link.topology));
        tlvs.extend(ipv6.map(|address| short_tlv(ipv6_kind, address)));
    }
    tlvs.extend([short_tlv(TE_METRIC, u24(link.metric())), short_tlv(DELAY, near.delay)]);
    for sid in &link.sids {
        let neighbor = link.far.is_none().then(|| network.speaker(area, sid.neighbor).system_id);
        let kind = if neighbor.is_some() { LAN_ADJACENCY_SID } else { ADJACENCY_SID };
        tlvs.push(short_tlv(kind, join![[sid.flags(true), 0], neighbor, u24(sid.label)]));
    }
    tlvs.concat()
}

fn prefix_tlv(prefix: &Prefix) -> Vec<u8> {
    let sid = |index| short_tlv(PREFIX_SID, join![[prefix.sid_flags(true), 0], index]);
    let sub_tlvs = prefix.sid_index.map(|index: u32| with_length(sid(index)));
    let down = u8::from(prefix.kind == PrefixKind::FromBackbone) << 7;
    let has_sub_tlvs = u8::from(sub_tlvs.is_some());
    let rest = join![prefix.significant_bytes(), sub_tlvs];
    if prefix.address.is_ipv4() {
        let control = down | has_sub_tlvs << 6 | prefix.length;
        return short_tlv(IPV4_REACHABILITY, join![prefix.metric, control, rest]);
    }
    let entry = join![prefix.metric, down | has_sub_tlvs << 5, prefix.length, rest];
    match prefix.topology {
        0 => short_tlv(IPV6_REACHABILITY, entry),
        topology => short_tlv(MT_IPV6_REACHABILITY, join![topology, entry]),
    }
}

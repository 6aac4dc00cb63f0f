//! An IGP as OSPFv2 LSAs (RFC 2328, RFC 3630, RFC 4203, RFC 5392, RFC 7471, RFC 7684, RFC 8665).

use std::net::Ipv4Addr;

use super::{
    bytes::{Field, join, padded_tlv, set_fletcher_checksum, set_internet_checksum, u24},
    network::*,
    routing::{Prefix, PrefixKind, Routing},
};

const ROUTER_LSA: u8 = 1;
const NETWORK_LSA: u8 = 2;
const SUMMARY_LSA: u8 = 3;
const AREA_OPAQUE_LSA: u8 = 10;

/// The types of opaque LSAs.
const TE: u8 = 1;
const ROUTER_INFORMATION: u8 = 4;
const INTER_AS_TE: u8 = 6;
const EXTENDED_PREFIX: u8 = 7;
const EXTENDED_LINK: u8 = 8;

/// The types of links in a Router-LSA.
const POINT_TO_POINT: u8 = 1;
const TRANSIT: u8 = 2;
const STUB: u8 = 3;

/// The TLVs of a TE LSA, and the sub-TLVs of its link.
const ROUTER_ADDRESS: u16 = 1;
const LINK: u16 = 2;
const LINK_TYPE: u16 = 1;
const LINK_ID: u16 = 2;
const LOCAL_ADDRESS: u16 = 3;
const REMOTE_ADDRESS: u16 = 4;
const TE_METRIC: u16 = 5;
const LINK_IDS: u16 = 11;
const REMOTE_AS: u16 = 21;
const REMOTE_ASBR: u16 = 22;
const DELAY: u16 = 27;

/// The TLVs and sub-TLVs of the other opaque LSAs.
const HOST_NAME: u16 = 7;
const SR_ALGORITHMS: u16 = 8;
const LABEL_RANGE: u16 = 9;
const SID_LABEL: u16 = 1;
const EXTENDED_TLV: u16 = 1;
const PREFIX_SID: u16 = 2;
const ADJACENCY_SID: u16 = 2;
const LAN_ADJACENCY_SID: u16 = 3;

const SUBNET_MASK: [u8; 4] = [255, 255, 255, 0];

/// The Ethernet frames of all LSAs, each in an update of its own.
pub fn frames(network: &Network, igp: usize) -> Vec<Vec<u8>> {
    let prefixes = Routing::new(network).prefixes;
    let mut frames = Vec::new();
    for area in network.areas_of(igp) {
        for &router in &network.areas[area].routers {
            let mut originator = Originator { network, area, router, frames: &mut frames };
            let own = prefixes.iter().filter(|own| own.area == area && own.router == router);
            originator.add_all(&Vec::from_iter(own));
        }
    }
    frames
}

/// One router in one area.
struct Originator<'a> {
    network: &'a Network,
    area: usize,
    router: usize,
    frames: &'a mut Vec<Vec<u8>>,
}

impl Originator<'_> {
    fn id_of(&self, router: usize) -> Ipv4Addr {
        self.network.speaker(self.area, router).loopback
    }

    fn add_all(&mut self, prefixes: &[&Prefix]) {
        let network = self.network;
        let mut entries = Vec::new();
        for link in &network.links {
            if link.origin.area() == Some(self.area) && link.from == Vertex::Router(self.router) {
                entries.extend(self.add_link(link, link.near.unwrap()));
            }
        }
        for (prefix, number) in prefixes.iter().zip(1..) {
            entries.extend(self.add_prefix(prefix, number));
        }
        let areas = network.areas_of(network.areas[self.area].igp);
        let count =
            areas.filter(|&area| network.areas[area].routers.contains(&self.router)).count();
        let body = join![[u8::from(count > 1), 0], entries.len() as u16, entries];
        self.add(ROUTER_LSA, self.id_of(self.router), body);
        self.add_opaque(TE, 0, padded_tlv(ROUTER_ADDRESS, self.id_of(self.router)));
        self.add_router_information();
    }

    fn add_router_information(&mut self) {
        let igp = self.network.igp_of(self.area);
        let name = self.network.routers[self.router].name.clone();
        let range = |&(first, size): &(u32, u32)| {
            padded_tlv(LABEL_RANGE, join![u24(size), 0u8, padded_tlv(SID_LABEL, u24(first))])
        };
        let body = join![
            igp.has_names.then(|| padded_tlv(HOST_NAME, name)),
            padded_tlv(SR_ALGORITHMS, 0u8),
            Vec::from_iter(igp.speakers[&self.router].srgb.iter().map(range)),
        ];
        self.add_opaque(ROUTER_INFORMATION, 0, body);
    }

    /// Adds a link's own LSAs, and returns its entries for the Router-LSA.
    fn add_link(&mut self, link: &Link, near: Interface) -> Vec<Vec<u8>> {
        let network = self.network;
        let circuit = &network.circuits[link.circuit];
        let is_numbered = circuit.numbering == Numbering::Numbered;
        let far_index = link.far.filter(|_| link.origin == Origin::Igp(self.area)).map(|i| i.index);
        let has_ids = !is_numbered || network.igp_of(self.area).has_link_ids;
        let kind = if link.far.is_some() { POINT_TO_POINT } else { TRANSIT };
        let values = join![
            padded_tlv(LINK_TYPE, kind),
            near.ipv4.map(|address| padded_tlv(LOCAL_ADDRESS, address)),
            link.far.and_then(|far| far.ipv4).map(|address| padded_tlv(REMOTE_ADDRESS, address)),
            padded_tlv(TE_METRIC, near.metric),
            has_ids.then(|| padded_tlv(LINK_IDS, join![near.index, far_index.unwrap_or(0)])),
            padded_tlv(DELAY, near.delay),
        ];
        if link.origin == Origin::InterAs(self.area) {
            let remote_as = padded_tlv(REMOTE_AS, network.routers[link.far.unwrap().router].asn);
            let remote_id = padded_tlv(REMOTE_ASBR, network.far_router_id(link));
            let body = padded_tlv(LINK, join![values, remote_as, remote_id]);
            self.add_opaque(INTER_AS_TE, near.index, body);
            return Vec::new();
        }

        let designated = network.designated(link.circuit);
        let id = link.far.map_or_else(|| designated.ipv4.unwrap(), |far| self.id_of(far.router));
        let data = if is_numbered { near.ipv4.unwrap() } else { Ipv4Addr::from(near.index) };
        self.add_opaque(TE, near.index, padded_tlv(LINK, join![padded_tlv(LINK_ID, id), values]));
        let sids = Vec::from_iter(link.sids.iter().map(|sid| {
            let is_named = kind == TRANSIT && sid.neighbor != designated.router;
            let neighbor = is_named.then(|| self.id_of(sid.neighbor));
            let value = join![[sid.flags(false), 0, 0, 0], neighbor, u24(sid.label)];
            padded_tlv(if is_named { LAN_ADJACENCY_SID } else { ADJACENCY_SID }, value)
        }));
        let extended = padded_tlv(EXTENDED_TLV, join![[kind, 0, 0, 0], id, data, sids]);
        self.add_opaque(EXTENDED_LINK, near.index, extended);
        if kind == TRANSIT && designated.router == self.router {
            let members = circuit.interfaces.iter().map(|end| self.id_of(end.router));
            self.add(NETWORK_LSA, id, join![SUBNET_MASK, Vec::from_iter(members)]);
        }

        let metric = near.metric as u16;
        let mut entries = vec![join![id, data, [kind, 0], metric]];
        if kind == POINT_TO_POINT && is_numbered {
            let subnet = data & Ipv4Addr::from(SUBNET_MASK);
            entries.push(join![subnet, SUBNET_MASK, [STUB, 0], metric]);
        }
        entries
    }

    /// Adds a prefix's own LSAs, and returns its entry for the Router-LSA if it has one.
    fn add_prefix(&mut self, prefix: &Prefix, number: u32) -> Option<Vec<u8>> {
        let is_own = prefix.kind == PrefixKind::Own;
        if let Some(index) = prefix.sid_index {
            let sid = padded_tlv(PREFIX_SID, join![[prefix.sid_flags(false), 0, 0, 0], index]);
            let flags = if prefix.is_anycast { 0 } else { 0x40 };
            let head = [if is_own { 1 } else { 3 }, prefix.length, 0, flags];
            let body = padded_tlv(EXTENDED_TLV, join![head, prefix.address, sid]);
            self.add_opaque(EXTENDED_PREFIX, number, body);
        }
        let mask = u32::MAX << (32 - prefix.length);
        if !is_own {
            self.add(SUMMARY_LSA, prefix.address, join![mask, prefix.metric]);
        }
        is_own.then(|| join![prefix.address, mask, [STUB, 0], prefix.metric as u16])
    }

    fn add_opaque(&mut self, kind: u8, number: u32, body: Vec<u8>) {
        self.add(AREA_OPAQUE_LSA, join![kind, u24(number)], body);
    }

    fn add(&mut self, kind: u8, id: impl Field, body: Vec<u8>) {
        let router = self.id_of(self.router);
        let length = 20 + body.len() as u16;
        let mut checked = join![[0x42, kind], id, router, 0x8000_0001u32, 0u16, length, body];
        set_fletcher_checksum(&mut checked, 14);
        let area = u32::from(self.network.areas[self.area].number);
        let mut update = join![[2, 4], 28 + length, router, area, [0; 12], 1u32, 1u16, checked];
        set_internet_checksum(&mut update, 12);
        let mut ip = join![[0x45, 0xc0], 48 + length, 0u32, [1, 89, 0, 0], router, [224, 0, 0, 5]];
        set_internet_checksum(&mut ip, 10);
        self.frames.push(join![[1, 0, 0x5e, 0, 0, 5], [2; 6], [8, 0], ip, update]);
    }
}

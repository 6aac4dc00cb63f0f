//! Nodes, links and prefixes as BGP-LS, with their main attributes. For the demo's speaker and for
//! benchmarks: the daemon itself never advertises anything.

use std::net::IpAddr;

use super::{link::SHARED_LAYOUT, nlri};
use crate::{
    model::{Ends, IgpId, LinkAttributes, LinkKey, Node, NodeKey, PrefixKey},
    wire::{performance, tlv::octets},
};

pub fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    [&kind.to_be_bytes()[..], &(value.len() as u16).to_be_bytes(), value].concat()
}

pub fn node_nlri(key: &NodeKey) -> Vec<u8> {
    any_nlri(nlri::NODE, key, Vec::new())
}

pub fn link_nlri(key: &LinkKey, ends: &Ends) -> Vec<u8> {
    let mut descriptors = vec![node_descriptors(257, &key.remote)];
    if let Some(local) = ends.local_id {
        descriptors.push(words(258, &[local, ends.remote_id.unwrap_or(0)]));
    }
    descriptors.extend(ends.local_addresses.iter().map(|&local| address([259, 261], local)));
    descriptors.extend(ends.remote_addresses.iter().map(|&remote| address([260, 262], remote)));
    descriptors.extend(topology(key.topology));
    any_nlri(nlri::LINK, &key.local, descriptors)
}

pub fn prefix_nlri(key: &PrefixKey) -> Vec<u8> {
    let bits = key.prefix.prefix_len();
    let covered = octets(key.prefix.addr()).into_iter().take(bits.div_ceil(8).into());
    let reachability: Vec<u8> = [bits].into_iter().chain(covered).collect();
    let kind = if key.prefix.addr().is_ipv4() { nlri::IPV4_PREFIX } else { nlri::IPV6_PREFIX };
    any_nlri(
        kind,
        &key.node,
        topology(key.topology).into_iter().chain([tlv(265, &reachability)]).collect(),
    )
}

pub fn node_attribute(node: &Node) -> Vec<u8> {
    let name = node.name.iter().map(|name| tlv(1026, name.as_bytes()));
    let areas = node.isis_areas.iter().map(|area| tlv(1027, &area.0));
    let ids = node.te_router_ids.iter().map(|&id| address([1028, 1029], id));
    name.chain(areas).chain(ids).flatten().collect()
}

pub fn link_attribute(attributes: &LinkAttributes) -> Vec<u8> {
    let mut tlvs: Vec<Vec<u8>> = Vec::new();
    tlvs.extend(attributes.admin_group.map(|mask| words(1088, &[mask])));
    tlvs.extend(attributes.te_metric.map(|metric| words(1092, &[metric])));
    tlvs.extend(attributes.igp_metric.map(|metric| tlv(1095, &metric.to_be_bytes()[1..])));
    tlvs.extend(attributes.srlgs.iter().map(|srlgs| words(1096, srlgs)));
    for (kind, field) in SHARED_LAYOUT {
        let value = performance::write(field, attributes);
        tlvs.extend((!value.is_empty()).then(|| words(kind, &value)));
    }
    tlvs.sort();
    tlvs.concat()
}

pub fn prefix_attribute(metric: u32) -> Vec<u8> {
    words(1155, &[metric])
}

fn any_nlri(kind: u16, node: &NodeKey, mut descriptors: Vec<Vec<u8>>) -> Vec<u8> {
    descriptors.push(node_descriptors(256, node));
    descriptors.sort();
    tlv(
        kind,
        &[&[node.protocol.0][..], &node.instance.to_be_bytes(), &descriptors.concat()].concat(),
    )
}

fn node_descriptors(kind: u16, node: &NodeKey) -> Vec<u8> {
    let area = node.area.map(|area| tlv(514, &area.octets())).unwrap_or_default();
    let id = match node.igp_id {
        IgpId::Name(_) => tlv(515, node.igp_id.to_string().as_bytes()),
        IgpId::System(system) => tlv(515, &system),
        IgpId::SystemLan(system, circuit) => tlv(515, &[&system[..], &[circuit]].concat()),
        IgpId::V4(id) => tlv(515, &id.octets()),
        IgpId::V4Lan(router, interface) => words(515, &[router.into(), interface.into()]),
        IgpId::V6(id) => tlv(515, &id.octets()),
        IgpId::Member(id, asn) => [tlv(516, &id.octets()), tlv(517, &asn)].concat(),
        IgpId::Opaque(length, bytes) => tlv(515, bytes.get(..length.into()).unwrap_or(&bytes)),
    };
    tlv(kind, &[words(512, &[node.asn]), area, id].concat())
}

fn topology(id: u16) -> Option<Vec<u8>> {
    (id != 0).then(|| tlv(263, &id.to_be_bytes()))
}

fn words(kind: u16, words: &[u32]) -> Vec<u8> {
    tlv(kind, &words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<u8>>())
}

fn address([ipv4, ipv6]: [u16; 2], address: IpAddr) -> Vec<u8> {
    tlv(if address.is_ipv4() { ipv4 } else { ipv6 }, &octets(address))
}

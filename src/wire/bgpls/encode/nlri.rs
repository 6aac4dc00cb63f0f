//! The Link-State NLRI in canonical order (RFC 9552 section 5.2, RFC 9086 section 4, RFC 9514
//! section 6). `unknown` is always the object's list of unknown TLVs that holds its descriptors.

use std::net::IpAddr;

use super::{
    EncodeError, Result,
    writer::{Order, Writer},
};
use crate::{
    model::{
        IgpId, Link, LinkEnds, LinkKey, NodeKey, PrefixKey, Protocol, RawTlv, SidKey, TlvContainer,
    },
    wire::bgpls::codes::*,
};

/// Which link ids an NLRI has among its descriptors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkIds {
    /// None. If the link has ids, they are in its attribute.
    None,
    /// The link's own, if it has any.
    Own,
    /// This local id, which tells the link from a parallel one with the same descriptors.
    Invented(u32),
}

impl LinkIds {
    /// Ids are descriptors only of a link without addresses (RFC 9552 section 5.2.2), of an egress
    /// peering link (RFC 9086 section 5.2), and where a router has sent them so.
    pub fn usual(protocol: Protocol, link: &Link) -> Self {
        let is_unnumbered = link.ends.local_addresses.is_empty();
        match is_unnumbered || link.has_ids_in_nlri || protocol == Protocol::BGP {
            true => Self::Own,
            false => Self::None,
        }
    }
}

pub fn write_node_nlri(out: &mut Vec<u8>, key: &NodeKey, unknown: &[RawTlv]) -> Result {
    write_nlri(out, NODE_NLRI, key, unknown, |_| Ok(()))
}

pub fn write_link_nlri(
    out: &mut Vec<u8>,
    key: &LinkKey,
    ends: &LinkEnds,
    ids: LinkIds,
    unknown: &[RawTlv],
) -> Result {
    write_nlri(out, LINK_NLRI, &key.local, unknown, |writer| {
        add_node(writer, TlvContainer::RemoteNode, &key.remote, unknown)?;
        // The NLRI's header names one protocol and one instance for both nodes.
        if (key.local.protocol, key.local.instance) != (key.remote.protocol, key.remote.instance) {
            return Err(EncodeError::MixedProtocols);
        }
        match ids {
            LinkIds::None => {}
            LinkIds::Own => add_link_ids(writer, ends),
            LinkIds::Invented(id) => writer.add_u32s(LINK_IDENTIFIERS, &[id, 0]),
        }
        writer.add_each_ipv4(IPV4_INTERFACE_ADDRESS, &ends.local_addresses);
        writer.add_each_ipv4(IPV4_NEIGHBOR_ADDRESS, &ends.remote_addresses);
        writer.add_each_ipv6(IPV6_INTERFACE_ADDRESS, &ends.local_addresses);
        writer.add_each_ipv6(IPV6_NEIGHBOR_ADDRESS, &ends.remote_addresses);
        add_topology(writer, key.topology);
        Ok(())
    })
}

pub fn write_prefix_nlri(out: &mut Vec<u8>, key: &PrefixKey, unknown: &[RawTlv]) -> Result {
    if key.prefix != key.prefix.trunc() {
        return Err(EncodeError::HostBits);
    }
    let (kind, address) = match key.prefix.addr() {
        IpAddr::V4(address) => (IPV4_PREFIX_NLRI, u128::from(address.to_bits()) << 96),
        IpAddr::V6(address) => (IPV6_PREFIX_NLRI, address.to_bits()),
    };
    let bits = key.prefix.prefix_len();
    write_nlri(out, kind, &key.node, unknown, |writer| {
        add_topology(writer, key.topology);
        writer.add_items(OSPF_ROUTE_TYPE, key.ospf_route_type.map(u8::to_be_bytes));
        writer.add(IP_REACHABILITY, &[&[bits], &address.to_be_bytes()[..bits.div_ceil(8).into()]]);
        Ok(())
    })
}

pub fn write_sid_nlri(out: &mut Vec<u8>, key: &SidKey, unknown: &[RawTlv]) -> Result {
    write_nlri(out, SRV6_SID_NLRI, &key.node, unknown, |writer| {
        add_topology(writer, key.topology);
        writer.add(SRV6_SID_INFORMATION, &[&key.sid.octets()]);
        Ok(())
    })
}

/// Adds the link's ids, if it has any. An unknown one is 0 (RFC 5307 section 1.1).
pub fn add_link_ids(writer: &mut Writer<'_>, ends: &LinkEnds) {
    if ends.local_id.or(ends.remote_id).is_some() {
        let ids = [ends.local_id, ends.remote_id].map(Option::unwrap_or_default);
        writer.add_u32s(LINK_IDENTIFIERS, &ids);
    }
}

fn write_nlri(
    out: &mut Vec<u8>,
    kind: u16,
    node: &NodeKey,
    unknown: &[RawTlv],
    add_descriptors: impl FnOnce(&mut Writer<'_>) -> Result,
) -> Result {
    let header: [&[u8]; 2] = [&[node.protocol.0], &node.instance.to_be_bytes()];
    Writer::list(out, Order::Canonical, |writer| {
        writer.add_nested(kind, &header, |writer| {
            add_node(writer, TlvContainer::LocalNode, node, unknown)?;
            add_descriptors(writer)?;
            let others = unknown.iter().filter(|tlv| tlv.container == TlvContainer::Nlri);
            for tlv in others.filter(|tlv| !is_known_descriptor(kind, tlv.kind)) {
                writer.add(tlv.kind, &[&tlv.value]);
            }
            Ok(())
        })
    })
}

/// Whether the type has a meaning in this kind of NLRI. A file may list it as unknown all the same,
/// but that must not turn the NLRI into another object's.
fn is_known_descriptor(nlri: u16, kind: u16) -> bool {
    matches!(
        (nlri, kind),
        (_, LOCAL_NODE_DESCRIPTORS)
            | (LINK_NLRI, REMOTE_NODE_DESCRIPTORS..=MULTI_TOPOLOGY_ID)
            | (IPV4_PREFIX_NLRI | IPV6_PREFIX_NLRI, MULTI_TOPOLOGY_ID..=IP_REACHABILITY)
            | (SRV6_SID_NLRI, MULTI_TOPOLOGY_ID | SRV6_SID_INFORMATION)
    )
}

fn add_node(
    writer: &mut Writer<'_>,
    container: TlvContainer,
    node: &NodeKey,
    unknown: &[RawTlv],
) -> Result {
    let kind = match container {
        TlvContainer::RemoteNode => REMOTE_NODE_DESCRIPTORS,
        _ => LOCAL_NODE_DESCRIPTORS,
    };
    writer.add_nested(kind, &[], |writer| {
        writer.add(AUTONOMOUS_SYSTEM, &[&node.asn.to_be_bytes()]);
        writer.add_items(OSPF_AREA_ID, node.area.map(|area| area.octets()));
        add_router_id(writer, node)?;
        // No type may repeat in a node's descriptors.
        let mut previous = None;
        for tlv in unknown.iter().filter(|tlv| tlv.container == container) {
            let is_known = (AUTONOMOUS_SYSTEM..=BGP_CONFEDERATION_MEMBER).contains(&tlv.kind);
            if !is_known && previous < Some(tlv.kind) {
                writer.add(tlv.kind, &[&tlv.value]);
                previous = Some(tlv.kind);
            }
        }
        Ok(())
    })
}

fn add_router_id(writer: &mut Writer<'_>, node: &NodeKey) -> Result {
    match &node.igp_id {
        IgpId::Name(_) => return Err(EncodeError::NoRouterId),
        IgpId::System(system) => writer.add(IGP_ROUTER_ID, &[system]),
        IgpId::IsisPseudonode(system, circuit) => writer.add(IGP_ROUTER_ID, &[system, &[*circuit]]),
        IgpId::V4(id) if node.protocol == Protocol::BGP => {
            writer.add(BGP_ROUTER_ID, &[&id.octets()])
        }
        IgpId::V4(id) => writer.add(IGP_ROUTER_ID, &[&id.octets()]),
        IgpId::OspfPseudonode(router, interface) => {
            writer.add(IGP_ROUTER_ID, &[&router.octets(), &interface.octets()])
        }
        IgpId::V6(id) => writer.add(IGP_ROUTER_ID, &[&id.octets()]),
        IgpId::ConfederationMember(id, asn) => {
            writer.add(BGP_ROUTER_ID, &[&id.octets()]);
            writer.add(BGP_CONFEDERATION_MEMBER, &[asn]);
        }
        IgpId::Opaque(length, bytes) => {
            writer.add(IGP_ROUTER_ID, &[bytes.get(..usize::from(*length)).unwrap_or(bytes)])
        }
    }
    Ok(())
}

fn add_topology(writer: &mut Writer<'_>, topology: u16) {
    if topology != 0 {
        writer.add(MULTI_TOPOLOGY_ID, &[&topology.to_be_bytes()]);
    }
}

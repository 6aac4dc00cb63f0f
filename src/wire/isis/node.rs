//! Joins an LSP's fragments into one node (RFC 1195, 5120, 5301, 5305, 6119, 7981, 8491, 8667).

use std::net::{IpAddr, Ipv4Addr};

use super::{
    area_addresses,
    codes::{ATTACHED, OVERLOAD, capability_sub_tlv::*, tlv_type::*},
    link::Links,
    prefix, push_tlv,
};
use crate::{
    model::{LabelRange, Node, NodeAdvertisement, NodeKey, NodeTopology, Sid},
    wire::{
        Reader,
        bgpls::codes::node_flag,
        tlv::{Tlv, TlvError, read_each, set_once, short_tlvs, sid, skipped_note},
    },
};

/// Decodes a node with its links and prefixes. `fragments` has the number and
/// [content](super::Lsp::content) of each of its LSP fragments, in order.
pub fn decode_node<'a>(
    key: NodeKey,
    fragments: impl Iterator<Item = (u8, &'a [u8])>,
) -> NodeAdvertisement {
    let mut node = Node::default();
    let mut links = Links::new(key);
    let mut prefixes = Vec::new();
    let mut capabilities = Vec::new();
    let mut result = Ok(());
    for (number, content) in fragments {
        let Some((&flags, tlvs)) = content.split_first() else { continue };
        // These bits count only in a router's first fragment.
        if number == 0 && !key.is_pseudonode() {
            let convert = |bits, flag| if flags & bits != 0 { flag } else { 0 };
            let overload = convert(OVERLOAD, node_flag::OVERLOAD);
            node.flags = Some(overload | convert(ATTACHED, node_flag::ATTACHED));
        }
        result = result.and(read_each(short_tlvs(tlvs), |tlv| {
            match tlv.kind {
                AREA_ADDRESSES => node.isis_areas.extend(area_addresses(tlv)?),
                TE_ROUTER_ID => node.te_router_ids.insert(0, tlv.ipv4()?),
                IPV6_TE_ROUTER_ID => node.te_router_ids.push(tlv.ipv6()?),
                DYNAMIC_HOSTNAME => node.name = node.name.take().or(tlv.name()),
                MULTI_TOPOLOGY if number > 0 => {}
                MULTI_TOPOLOGY => node.topologies.extend(tlv.list()?.map(NodeTopology::from)),
                ROUTER_CAPABILITY => capabilities.push(tlv),
                IS_REACHABILITY
                | EXTENDED_IS_REACHABILITY
                | MT_IS_REACHABILITY
                | INTER_AS_REACHABILITY => links.read_neighbors(tlv)?,
                SRLG | IPV6_SRLG | APPLICATION_SRLG => links.read_srlgs(tlv)?,
                IP_INTERNAL_REACHABILITY
                | IP_EXTERNAL_REACHABILITY
                | EXTENDED_IP_REACHABILITY
                | MT_IP_REACHABILITY
                | IPV6_REACHABILITY
                | MT_IPV6_REACHABILITY => prefix::read(key, tlv, &mut prefixes)?,
                // These are not shown as unknown TLVs; the first may hold a password.
                AUTHENTICATION | INSTANCE_IDENTIFIER | PADDING | LSP_BUFFER_SIZE => {}
                PROTOCOLS_SUPPORTED | IP_INTERFACE_ADDRESS | IPV6_INTERFACE_ADDRESS => {}
                _ => node.unknown.push(tlv.raw()),
            }
            Ok(())
        }));
    }
    let capabilities = capabilities.into_iter().map(Ok);
    result = result.and(read_each(capabilities, |tlv| read_capability(tlv, &mut node)));
    node.te_router_ids.dedup();
    // A router in transition sends narrow and wide metrics. The wide ones, which have flags, win.
    prefixes.sort_by_key(|(_, prefix)| prefix.igp_flags.is_none());
    prefix::join_parts(&mut prefixes);
    let (links, links_result) = links.finish(&node.te_router_ids);
    node.missing_reason = skipped_note(result.and(links_result));
    NodeAdvertisement { node: Some(node), links, prefixes, ..NodeAdvertisement::default() }
}

fn read_capability(tlv: Tlv<'_>, node: &mut Node) -> Result<(), TlvError> {
    // The S and D flags (RFC 7981 section 2).
    const DOMAIN_WIDE: u8 = 1;
    const LEAKED_DOWN: u8 = 2;
    let ([a, b, c, d, flags], rest) = tlv.split_head("at least 5")?;
    let id = IpAddr::from(Ipv4Addr::new(a, b, c, d));
    // A router leaks other routers' capabilities between the levels.
    let is_known = |id: IpAddr| node.te_router_ids.contains(&id);
    let has_known_ipv6_id =
        |sub: Tlv<'_>| sub.kind == IPV6_ROUTER_ID && sub.ipv6().is_ok_and(is_known);
    let is_own = node.te_router_ids.is_empty()
        || is_known(id)
        || short_tlvs(rest).flatten().any(has_known_ipv6_id);
    if flags & LEAKED_DOWN != 0 || flags & DOMAIN_WIDE != 0 && !is_own {
        return Ok(());
    }
    // Only a capability that stays in its level is certain to be the router's own.
    let is_local = flags & DOMAIN_WIDE == 0;
    if is_local {
        add_router_id(node, id);
    }
    let mut unknown = Vec::new();
    let result = read_each(short_tlvs(rest), |sub| {
        match sub.kind {
            SR_CAPABILITIES if node.sr_flags.is_none() => {
                node.sr_flags = Some(label_block(sub, &mut node.srgb)?)
            }
            SR_LOCAL_BLOCK if node.srlb.is_empty() => drop(label_block(sub, &mut node.srlb)?),
            SR_ALGORITHM if node.sr_algorithms.is_empty() => node.sr_algorithms.extend(sub.value),
            SR_CAPABILITIES | SR_LOCAL_BLOCK | SR_ALGORITHM => {}
            IPV4_ROUTER_ID if is_local => add_router_id(node, sub.ipv4()?),
            IPV6_ROUTER_ID if is_local => add_router_id(node, sub.ipv6()?),
            NODE_MSD => node.msds.extend(sub.msds()?),
            SRMS_PREFERENCE => set_once(&mut node.srms_preference, sub.u8()?),
            _ => push_tlv(&mut unknown, sub.kind, &[sub.value]),
        }
        Ok(())
    });
    // Unknown sub-TLVs stay inside their TLV, so that their types are not mistaken for TLV types.
    if !unknown.is_empty() {
        node.unknown.push(Tlv { value: &[&tlv.value[..5], &unknown].concat(), ..tlv }.raw());
    }
    result
}

/// Adds a capability's router id, if the router has none of that family. The IPv4 id comes first.
fn add_router_id(node: &mut Node, id: IpAddr) {
    let ids = &mut node.te_router_ids;
    if !id.is_unspecified() && ids.iter().all(|known| known.is_ipv4() != id.is_ipv4()) {
        ids.insert(if id.is_ipv4() { 0 } else { ids.len() }, id);
    }
}

/// Sets the label ranges of an SRGB or SRLB, and returns its flags (RFC 8667 section 3.1).
fn label_block(tlv: Tlv<'_>, into: &mut Vec<LabelRange>) -> Result<u8, TlvError> {
    const EXPECTED: &str = "1, and 8 for each range";
    let ([flags], rest) = tlv.split_head(EXPECTED)?;
    let mut reader = Reader(rest);
    let mut ranges = Vec::new();
    while !reader.is_empty() {
        let mut range = || {
            let size = reader.u24()?;
            reader.u8().filter(|&kind| kind == SID_LABEL)?;
            let (Sid::Label(first) | Sid::Index(first)) = sid(reader.length_prefixed8()?)?;
            Some(LabelRange { first, size })
        };
        ranges.push(range().ok_or(tlv.bad_length(EXPECTED))?);
    }
    *into = ranges;
    Ok(flags)
}

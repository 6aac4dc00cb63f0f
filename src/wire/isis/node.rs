//! What the fragments of one LSP say together (RFC 1195, 5120, 5301, 5305, 6119, 7981, 8491, 8667).

use std::net::{IpAddr, Ipv4Addr};

use super::{link::Links, lsp::OVERLOAD, prefix};
use crate::{
    model::{Description, IsisArea, LabelRange, Node, NodeKey, NodeTopology, Sid},
    wire::{
        Reader,
        tlv::{Malformed, Tlv, each, gap, once, short_tlvs, sid},
    },
};

/// `fragments` has each one's number and [content](super::Lsp::content), in order.
pub fn describe<'a>(key: NodeKey, fragments: impl Iterator<Item = (u8, &'a [u8])>) -> Description {
    let (mut node, mut links, mut prefixes) = (Node::default(), Links::new(key), Vec::new());
    let (mut capabilities, mut result) = (Vec::new(), Ok(()));
    for (number, content) in fragments {
        let Some((&flags, tlvs)) = content.split_first() else { continue };
        // These bits count only in a router's first fragment.
        if number == 0 && !key.is_pseudonode() {
            let (overload, attached) = (flags & OVERLOAD != 0, flags & 0x78 != 0);
            node.flags = Some(u8::from(overload) << 7 | u8::from(attached) << 6);
        }
        result = result.and(each(short_tlvs(tlvs), |tlv| {
            match tlv.kind {
                1 => node.isis_areas.extend(areas(tlv)?),
                134 => node.te_router_ids.insert(0, tlv.ipv4()?),
                140 => node.te_router_ids.push(tlv.ipv6()?),
                137 => node.name = node.name.take().or(tlv.name()),
                229 if number == 0 => node.topologies.extend(tlv.list()?.map(NodeTopology::from)),
                242 => capabilities.push(tlv),
                2 | 22 | 222 | 141 | 138 | 139 | 238 => links.read(tlv)?,
                128 | 130 | 135 | 235 | 236 | 237 => prefix::read(key, tlv, &mut prefixes)?,
                // Padding, the key, the buffer size, protocols and interface addresses.
                7 | 8 | 10 | 14 | 129 | 132 | 232 | 229 => {}
                _ => node.unknown.push(tlv.raw()),
            }
            Ok(())
        }));
    }
    let capabilities = capabilities.into_iter().map(Ok);
    result = result.and(each(capabilities, |tlv| capability(tlv, &mut node)));
    node.te_router_ids.dedup();
    // A router in transition sends both kinds of metric. The wide ones, which have flags, count.
    prefixes.sort_by_key(|(_, prefix)| prefix.igp_flags.is_none());
    node.gap = gap(result);
    let links = links.finish(&node.te_router_ids);
    Description { node: Some(node), links, prefixes, ..Description::default() }
}

pub fn areas(tlv: Tlv<'_>) -> Result<Vec<IsisArea>, Malformed> {
    let (mut reader, mut areas) = (Reader(tlv.value), Vec::new());
    while !reader.is_empty() {
        let area = reader.counted8().ok_or(tlv.bad_length("that of its areas"))?;
        areas.extend(IsisArea::new(area));
    }
    Ok(areas)
}

fn capability(tlv: Tlv<'_>, node: &mut Node) -> Result<(), Malformed> {
    const WIDE_SCOPE: u8 = 1;
    const LEAKED_DOWN: u8 = 2;
    let ([a, b, c, d, flags], rest) = tlv.head("at least 5")?;
    let id = IpAddr::from(Ipv4Addr::new(a, b, c, d));
    // A router passes on other routers' capabilities between the levels.
    let is_own = node.te_router_ids.is_empty() || node.te_router_ids.contains(&id);
    if flags & LEAKED_DOWN != 0 || flags & WIDE_SCOPE != 0 && !is_own {
        return Ok(());
    }
    if node.te_router_ids.is_empty() && flags & WIDE_SCOPE == 0 && !id.is_unspecified() {
        node.te_router_ids.push(id);
    }
    let mut unknown = Vec::new();
    let result = each(short_tlvs(rest), |sub| {
        match sub.kind {
            2 if node.sr_flags.is_none() => node.sr_flags = Some(label_block(sub, &mut node.srgb)?),
            22 if node.srlb.is_empty() => drop(label_block(sub, &mut node.srlb)?),
            19 if node.sr_algorithms.is_empty() => node.sr_algorithms.extend(sub.value),
            23 => node.msds.extend(sub.msds()?),
            24 => once(&mut node.srms_preference, sub.u8()?),
            2 | 19 | 22 => {}
            _ => super::push_tlv(&mut unknown, sub.kind as u8, &[sub.value]),
        }
        Ok(())
    });
    // They stay inside their TLV, so that their numbers are not taken for those of TLVs.
    if !unknown.is_empty() {
        node.unknown.push(Tlv { value: &[&tlv.value[..5], &unknown].concat(), ..tlv }.raw());
    }
    result
}

/// Sets the ranges of a global or local block, and gives its flags (RFC 8667 section 3.1).
fn label_block(tlv: Tlv<'_>, into: &mut Vec<LabelRange>) -> Result<u8, Malformed> {
    const EXPECTED: &str = "1, and 8 for each range";
    let ([flags], rest) = tlv.head(EXPECTED)?;
    let (mut reader, mut ranges) = (Reader(rest), Vec::new());
    while !reader.is_empty() {
        let mut range = || {
            let (size, 1) = (reader.u24()?, reader.u8()?) else { return None };
            let (Sid::Label(first) | Sid::Index(first)) = sid(reader.counted8()?)?;
            Some(LabelRange { first, size })
        };
        ranges.push(range().ok_or(tlv.bad_length(EXPECTED))?);
    }
    *into = ranges;
    Ok(flags)
}

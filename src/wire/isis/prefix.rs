//! Prefixes (RFC 1195 section 5, RFC 5305 section 4, RFC 5308, 5120, 5130, 7794 and 8667).

use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;

use super::codes::{TOPOLOGY_MASK, prefix_sub_tlv::*, tlv_type::*};
use crate::{
    model::{FillMissing, NodeKey, Prefix, PrefixKey, PrefixSid},
    wire::{
        Reader,
        sid::correct_prefix_sids,
        tlv::{Tlv, TlvError, masked_prefix, read_each, set_once, short_tlvs, sid, skipped_note},
    },
};

/// The up/down bit, which has the same position in IS-IS and in the IGP flags of BGP-LS.
const LEAKED_DOWN: u8 = 0x80;

/// Adds the prefixes of one reachability TLV.
pub fn read(
    node: NodeKey,
    tlv: Tlv<'_>,
    into: &mut Vec<(PrefixKey, Prefix)>,
) -> Result<(), TlvError> {
    let mut reader = Reader(tlv.value);
    let bad = tlv.bad_length("a whole number of valid prefixes");
    let topology = match tlv.kind {
        MT_IP_REACHABILITY | MT_IPV6_REACHABILITY => reader.u16().ok_or(bad)? & TOPOLOGY_MASK,
        _ => 0,
    };
    while !reader.is_empty() {
        let (prefix, value) = read_prefix(tlv.kind, &mut reader).ok_or(bad)?;
        let key = PrefixKey { node, topology, ospf_route_type: None, prefix };
        into.push((key, value));
    }
    Ok(())
}

/// Gives the first entry of each prefix the sub-TLVs of later ones with the same metric and flags. A
/// prefix with many sub-TLVs is split over several entries.
pub fn join_parts(prefixes: &mut [(PrefixKey, Prefix)]) {
    if prefixes.iter().skip(1).all(|(_, prefix)| prefix.sids.is_empty()) {
        return;
    }
    let mut first_parts = HashMap::<_, &mut Prefix>::default();
    for (key, part) in prefixes {
        let key = (key.topology, key.prefix, part.metric, part.igp_flags);
        let Some(first) = first_parts.get_mut(&key) else {
            first_parts.insert(key, part);
            continue;
        };
        for sid in &part.sids {
            if first.sids.iter().all(|known| known.algorithm != sid.algorithm) {
                first.sids.push(*sid);
            }
        }
        let reason = first.missing_reason.take().or(part.missing_reason.clone());
        first.fill_missing(part);
        first.missing_reason = reason;
    }
}

fn read_prefix(kind: u16, reader: &mut Reader<'_>) -> Option<(IpNet, Prefix)> {
    let metric = reader.u32()?;
    if matches!(kind, IP_INTERNAL_REACHABILITY | IP_EXTERNAL_REACHABILITY) {
        let narrow = Prefix { metric: Some(metric >> 24 & 0x3f), ..Prefix::default() };
        return Some((masked_prefix(reader.u32()?, reader.u32()?)?, narrow));
    }
    let control = reader.u8()?;
    let (prefix, has_sub_tlvs) = match kind {
        EXTENDED_IP_REACHABILITY | MT_IP_REACHABILITY => {
            (address::<4>(control & 0x3f, reader)?, control & 0x40 != 0)
        }
        _ => (address::<16>(reader.u8()?, reader)?, control & 0x20 != 0),
    };
    let igp_flags = Some(control & LEAKED_DOWN);
    let mut value = Prefix { metric: Some(metric), igp_flags, ..Prefix::default() };
    if has_sub_tlvs {
        let sub_tlvs = short_tlvs(reader.length_prefixed8()?);
        value.missing_reason =
            skipped_note(read_each(sub_tlvs, |tlv| read_sub_tlv(tlv, &mut value)));
        correct_prefix_sids(&mut value);
    }
    Some((prefix, value))
}

fn address<const N: usize>(bits: u8, reader: &mut Reader<'_>) -> Option<IpNet>
where
    IpAddr: From<[u8; N]>,
{
    crate::wire::tlv::prefix::<N>(bits, reader.take(bits.div_ceil(8))?)
}

fn read_sub_tlv(tlv: Tlv<'_>, prefix: &mut Prefix) -> Result<(), TlvError> {
    match tlv.kind {
        ADMIN_TAG_32 => prefix.route_tags.extend(tlv.u32s()?),
        ADMIN_TAG_64 => prefix.extended_route_tags.extend(tlv.list()?.map(u64::from_be_bytes)),
        PREFIX_SID => {
            let ([flags, algorithm], rest) = tlv.split_head("5 or 6")?;
            let sid = sid(rest).ok_or(tlv.bad_length("5 or 6"))?;
            prefix.sids.push(PrefixSid { flags, algorithm, sid });
        }
        PREFIX_ATTRIBUTE_FLAGS => set_once(&mut prefix.attribute_flags, tlv.value.into()),
        IPV4_SOURCE_ROUTER_ID | IPV6_SOURCE_ROUTER_ID => {
            prefix.source_router_ids.push(tlv.address()?)
        }
        _ => prefix.unknown.push(tlv.raw()),
    }
    Ok(())
}

//! Prefixes (RFC 1195 section 5, RFC 5305 section 4, RFC 5308, 5120, 5130, 7794 and 8667).

use std::net::IpAddr;

use ipnet::IpNet;

use crate::{
    model::{NodeKey, Prefix, PrefixKey, PrefixSid},
    wire::{
        Reader,
        tlv::{Malformed, Tlv, each, gap, masked, once, short_tlvs, sid},
    },
};

/// In the IGP flags of BGP-LS.
const LEAKED_DOWN: u8 = 0x80;

pub fn read(
    node: NodeKey,
    tlv: Tlv<'_>,
    into: &mut Vec<(PrefixKey, Prefix)>,
) -> Result<(), Malformed> {
    let (mut reader, bad) = (Reader(tlv.value), tlv.bad_length("that of its prefixes"));
    let topology = if matches!(tlv.kind, 235 | 237) { reader.u16().ok_or(bad)? & 0xfff } else { 0 };
    while !reader.is_empty() {
        let (prefix, value) = entry(tlv.kind, &mut reader).ok_or(bad)?;
        let key = PrefixKey { node, topology, ospf_route_type: None, prefix };
        into.push((key, value));
    }
    Ok(())
}

fn entry(kind: u16, reader: &mut Reader<'_>) -> Option<(IpNet, Prefix)> {
    let (metric, control) = (reader.u32()?, if kind <= 130 { 0 } else { reader.u8()? });
    let (prefix, has_subs) = match kind {
        128 | 130 => {
            let prefix = masked(reader.u32()?, reader.u32()?)?;
            return Some((
                prefix,
                Prefix { metric: Some(metric >> 24 & 0x3f), ..Prefix::default() },
            ));
        }
        135 | 235 => (address::<4>(control & 0x3f, reader)?, control & 0x40 != 0),
        _ => (address::<16>(reader.u8()?, reader)?, control & 0x20 != 0),
    };
    let igp_flags = Some(control & LEAKED_DOWN);
    let mut value = Prefix { metric: Some(metric), igp_flags, ..Prefix::default() };
    if has_subs {
        value.gap = gap(each(short_tlvs(reader.counted8()?), |tlv| sub_tlv(tlv, &mut value)));
    }
    Some((prefix, value))
}

fn address<const N: usize>(bits: u8, reader: &mut Reader<'_>) -> Option<IpNet>
where
    IpAddr: From<[u8; N]>,
{
    crate::wire::tlv::prefix::<N>(bits, reader.take(bits.div_ceil(8))?)
}

fn sub_tlv(tlv: Tlv<'_>, prefix: &mut Prefix) -> Result<(), Malformed> {
    match tlv.kind {
        1 => prefix.route_tags.extend(tlv.words()?),
        2 => prefix.extended_route_tags.extend(tlv.list()?.map(u64::from_be_bytes)),
        3 => {
            let ([flags, algorithm], rest) = tlv.head("5 or 6")?;
            let sid = sid(rest).ok_or(tlv.bad_length("5 or 6"))?;
            prefix.sids.push(PrefixSid { flags, algorithm, sid });
        }
        4 => once(&mut prefix.attribute_flags, tlv.value.into()),
        11 | 12 => prefix.source_router_ids.push(tlv.address()?),
        _ => prefix.unknown.push(tlv.raw()),
    }
    Ok(())
}

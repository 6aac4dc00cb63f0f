//! Prefixes (RFC 2328 A.4, RFC 3101, RFC 5340 A.4, RFC 7684 section 2, RFC 8665 sections 4 and 5).

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;

use super::{LsaKey, Role, Version};
use crate::{
    model::{Description, Node, NodeKey, Prefix, PrefixKey, PrefixRange, PrefixSid, RawTlv},
    wire::{
        Reader,
        tlv::{self, Malformed, Tlv, each, gap, masked, padded_tlvs, sid},
    },
};

/// Route types as BGP-LS numbers them (RFC 9552 section 5.2.3.1).
const INTRA_AREA: u8 = 1;
const INTER_AREA: u8 = 2;
/// The metric of a route that is withdrawn.
const INFINITY: u32 = 0xff_ffff;

/// Gathers the prefixes of one node.
pub struct Prefixes {
    node: NodeKey,
    found: BTreeMap<(IpNet, Option<u8>), Prefix>,
}

impl Prefixes {
    pub fn new(node: NodeKey) -> Self {
        Self { node, found: BTreeMap::new() }
    }

    pub fn add_intra_area(&mut self, prefix: IpNet, metric: u16) {
        let known = &mut self.found.entry((prefix, Some(INTRA_AREA))).or_default().metric;
        *known = Some(known.unwrap_or(u32::MAX).min(metric.into()));
    }

    /// Reads an Intra-Area-Prefix-LSA, if it refers to the LSA with this type and id.
    pub fn read_intra_area(&mut self, body: &[u8], owner: (u16, u32)) -> Result<(), Malformed> {
        let mut reader = Reader(body);
        let mut read = || {
            let (count, referenced, _router) =
                (reader.u16()?, (reader.u16()?, reader.u32()?), reader.u32()?);
            for _ in 0..if referenced == owner { count } else { 0 } {
                let (prefix, metric) = ipv6_prefix(&mut reader)?;
                self.add_intra_area(prefix, metric);
            }
            Some(())
        };
        read().ok_or(Malformed::Missing("room for the last prefix of its Intra-Area-Prefix-LSA"))
    }

    /// Reads a TLV of an Extended Prefix LSA.
    fn extend(&mut self, tlv: Tlv<'_>) -> Result<(), Malformed> {
        let (mut reader, bad) =
            (Reader(tlv.value), tlv.bad_length("that of its header and prefix"));
        let (route, bits, family, flags, size) = match tlv.kind {
            1 => {
                let [route, bits, family, flags] = reader.array().ok_or(bad)?;
                (route, bits, family, flags, None)
            }
            2 => {
                let [bits, family, high, low, flags, _, _, _] = reader.array().ok_or(bad)?;
                (0, bits, family, flags, Some(u16::from_be_bytes([high, low])))
            }
            _ => return Ok(()),
        };
        // Only IPv4 is defined.
        if family != 0 {
            return Ok(());
        }
        let address =
            reader.take(4 * bits.div_ceil(32)).and_then(|bytes| tlv::prefix::<4>(bits, bytes));
        // An external route's type depends on its own LSA, which this one does not repeat.
        let route = [(1, INTRA_AREA), (3, INTER_AREA)]
            .iter()
            .find(|(wire, _)| *wire == route)
            .map(|row| row.1);
        let prefix = self.found.entry((address.ok_or(bad)?, route)).or_default();
        let (mut sids, mut unknown) = (Vec::new(), Vec::new());
        prefix.gap = gap(each(padded_tlvs(reader.0), |tlv| sub_tlv(tlv, &mut sids, &mut unknown)));
        match size {
            Some(size) => prefix.ranges.push(PrefixRange { flags, size, sids, unknown }),
            None => {
                (prefix.attribute_flags, prefix.sids, prefix.unknown) =
                    (Some([flags].into()), sids, unknown)
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Vec<(PrefixKey, Prefix)> {
        let key = |(prefix, ospf_route_type)| PrefixKey {
            node: self.node,
            topology: 0,
            ospf_route_type,
            prefix,
        };
        self.found.into_iter().map(|(name, value)| (key(name), value)).collect()
    }
}

/// The prefixes in a summary, external, NSSA or Extended Prefix LSA. `None` if the LSA is malformed.
pub fn describe_route(
    version: Version,
    node: NodeKey,
    lsa: LsaKey,
    body: &[u8],
) -> Option<Description> {
    if lsa.role(version) == Role::ExtendedPrefix {
        let mut prefixes = Prefixes::new(node);
        let gap = gap(each(padded_tlvs(body), |tlv| prefixes.extend(tlv)));
        let node = gap.is_some().then(|| Node { gap, ..Node::default() });
        return Some(Description { node, prefixes: prefixes.finish(), ..Description::default() });
    }
    let (Role::Route(mut route), mut reader) = (lsa.role(version), Reader(body)) else {
        return None;
    };
    let (mut value, is_external) = (Prefix::default(), route != INTER_AREA);
    let (prefix, word) = if version == Version::V2 {
        let (prefix, word) = (masked(lsa.id, reader.u32()?)?, reader.u32()?);
        if is_external {
            value.forwarding_address = Some(IpAddr::from(reader.array::<4>()?));
            value.route_tags.extend(Some(reader.u32()?).filter(|&tag| tag != 0));
            route += (word >> 31) as u8;
        }
        (prefix, word)
    } else {
        let (word, (prefix, _)) = (reader.u32()?, ipv6_prefix(&mut reader)?);
        let has = |bit: u32| is_external && word >> 24 & bit != 0;
        value.forwarding_address = if has(2) { Some(reader.array::<16>()?.into()) } else { None };
        value.route_tags.extend(if has(1) { Some(reader.u32()?) } else { None });
        route += u8::from(has(4));
        (prefix, word)
    };
    value.forwarding_address.take_if(|address| address.is_unspecified());
    value.metric = Some(word & INFINITY);
    let key = PrefixKey { node, topology: 0, ospf_route_type: Some(route), prefix };
    let prefixes = Vec::from_iter((word & INFINITY != INFINITY).then_some((key, value)));
    Some(Description { prefixes, ..Description::default() })
}

/// A prefix of version 3, and the 16 bits that come with it.
fn ipv6_prefix(reader: &mut Reader<'_>) -> Option<(IpNet, u16)> {
    let ([bits, _options], more) = (reader.array()?, reader.u16()?);
    Some((tlv::prefix::<16>(bits, reader.take(4 * bits.div_ceil(32))?)?, more))
}

fn sub_tlv(
    tlv: Tlv<'_>,
    sids: &mut Vec<PrefixSid>,
    unknown: &mut Vec<RawTlv>,
) -> Result<(), Malformed> {
    if tlv.kind != 2 {
        unknown.push(tlv.raw());
        return Ok(());
    }
    let ([flags, _, _, algorithm], rest) = tlv.head("7 or 8")?;
    sids.push(PrefixSid { flags, algorithm, sid: sid(rest).ok_or(tlv.bad_length("7 or 8"))? });
    Ok(())
}

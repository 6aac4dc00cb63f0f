//! Prefixes (RFC 2328 A.4, RFC 3101, RFC 5340 A.4, RFC 7684 section 2, RFC 8665 sections 4 and 5).

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;

use super::{LsaKey, LsaKind, Version, codes::extended_prefix};
use crate::{
    model::{Node, NodeAdvertisement, NodeKey, Prefix, PrefixKey, PrefixRange, PrefixSid, RawTlv},
    wire::{
        Reader,
        bgpls::codes::route_type::{INTER_AREA, INTRA_AREA},
        sid::correct_prefix_sids,
        tlv::{self, Tlv, TlvError, masked_prefix, padded_tlvs, read_each, sid, skipped_note},
    },
};

/// LSInfinity, the metric of an unreachable route. It is also the mask of the metric's 24 bits.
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

    /// Whether an intra-area prefix, other than a host or default route, contains `address`.
    pub fn has_subnet_of(&self, address: IpAddr) -> bool {
        let supernets = std::iter::successors(IpNet::from(address).supernet(), IpNet::supernet);
        supernets
            .take_while(|subnet| subnet.prefix_len() > 0)
            .any(|subnet| self.found.contains_key(&(subnet, Some(INTRA_AREA))))
    }

    /// Reads an Intra-Area-Prefix-LSA, if it refers to the LSA with this type and id.
    pub fn read_intra_area(&mut self, body: &[u8], owner: (u16, u32)) -> Result<(), TlvError> {
        let mut reader = Reader(body);
        let mut read = || {
            let count = reader.u16()?;
            let referenced = (reader.u16()?, reader.u32()?);
            let _referenced_router = reader.u32()?;
            for _ in 0..if referenced == owner { count } else { 0 } {
                let (prefix, metric) = ipv6_prefix(&mut reader)?;
                self.add_intra_area(prefix, metric);
            }
            Some(())
        };
        read().ok_or(TlvError::Truncated("last prefix of the Intra-Area-Prefix-LSA"))
    }

    /// Reads a TLV of an Extended Prefix LSA.
    fn read_extended_prefix(&mut self, tlv: Tlv<'_>) -> Result<(), TlvError> {
        let mut reader = Reader(tlv.value);
        let bad = tlv.bad_length("a header and a valid IPv4 prefix");
        let (route, bits, family, flags, size) = match tlv.kind {
            extended_prefix::TLV => {
                let [route, bits, family, flags] = reader.array().ok_or(bad)?;
                (route, bits, family, flags, None)
            }
            extended_prefix::RANGE_TLV => {
                let [bits, family, high, low, flags, _, _, _] = reader.array().ok_or(bad)?;
                let size = u16::from_be_bytes([high, low]);
                (extended_prefix::ROUTE_UNSPECIFIED, bits, family, flags, Some(size))
            }
            _ => return Ok(()),
        };
        if family != extended_prefix::IPV4_UNICAST {
            return Ok(());
        }
        let address =
            reader.take(4 * bits.div_ceil(32)).and_then(|bytes| tlv::prefix::<4>(bits, bytes));
        // An external route's type depends on its own LSA, which this one does not repeat.
        let route = match route {
            extended_prefix::ROUTE_INTRA_AREA => Some(INTRA_AREA),
            extended_prefix::ROUTE_INTER_AREA => Some(INTER_AREA),
            _ => None,
        };
        let prefix = self.found.entry((address.ok_or(bad)?, route)).or_default();
        let mut sids = Vec::new();
        let mut unknown = Vec::new();
        let result =
            read_each(padded_tlvs(reader.0), |tlv| read_sub_tlv(tlv, &mut sids, &mut unknown));
        prefix.missing_reason = prefix.missing_reason.take().or(skipped_note(result));
        match size {
            Some(size) => prefix.ranges.push(PrefixRange { flags, size, sids, unknown }),
            None => {
                prefix.attribute_flags = Some([flags].into());
                prefix.sids = sids;
                prefix.unknown = unknown;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Vec<(PrefixKey, Prefix)> {
        let node = self.node;
        let keyed = |((prefix, ospf_route_type), mut value)| {
            correct_prefix_sids(&mut value);
            (PrefixKey { node, topology: 0, ospf_route_type, prefix }, value)
        };
        self.found.into_iter().map(keyed).collect()
    }
}

/// The prefixes in a summary, external, NSSA or Extended Prefix LSA. `None` if it is malformed.
pub fn decode_route(
    version: Version,
    node: NodeKey,
    lsa: LsaKey,
    body: &[u8],
) -> Option<NodeAdvertisement> {
    if lsa.lsa_kind(version) == LsaKind::ExtendedPrefix {
        let mut prefixes = Prefixes::new(node);
        let result = read_each(padded_tlvs(body), |tlv| prefixes.read_extended_prefix(tlv));
        let node = result
            .is_err()
            .then(|| Node { missing_reason: skipped_note(result), ..Node::default() });
        let prefixes = prefixes.finish();
        return Some(NodeAdvertisement { node, prefixes, ..NodeAdvertisement::default() });
    }
    let LsaKind::Route(mut route) = lsa.lsa_kind(version) else { return None };
    let mut reader = Reader(body);
    let mut value = Prefix::default();
    let is_external = route != INTER_AREA;
    // The word has the metric, and above it an external route's flags. The E flag makes it type 2.
    let (prefix, word) = if version == Version::V2 {
        let prefix = masked_prefix(lsa.id, reader.u32()?)?;
        let word = reader.u32()?;
        if is_external {
            value.forwarding_address = Some(IpAddr::from(reader.array::<4>()?));
            value.route_tags.extend(Some(reader.u32()?).filter(|&tag| tag != 0));
            route += (word >> 31) as u8;
        }
        (prefix, word)
    } else {
        const FLAG_T: u32 = 1;
        const FLAG_F: u32 = 2;
        const FLAG_E: u32 = 4;
        let word = reader.u32()?;
        let (prefix, _) = ipv6_prefix(&mut reader)?;
        let has = |bit: u32| is_external && word >> 24 & bit != 0;
        value.forwarding_address = if has(FLAG_F) { Some(reader.address(true)?) } else { None };
        value.route_tags.extend(if has(FLAG_T) { Some(reader.u32()?) } else { None });
        route += u8::from(has(FLAG_E));
        (prefix, word)
    };
    value.forwarding_address.take_if(|address| address.is_unspecified());
    value.metric = Some(word & INFINITY);
    let key = PrefixKey { node, topology: 0, ospf_route_type: Some(route), prefix };
    let prefixes = Vec::from_iter((word & INFINITY != INFINITY).then_some((key, value)));
    Some(NodeAdvertisement { prefixes, ..NodeAdvertisement::default() })
}

/// Reads a version 3 prefix and its 16-bit field, which in an Intra-Area-Prefix-LSA is the metric.
fn ipv6_prefix(reader: &mut Reader<'_>) -> Option<(IpNet, u16)> {
    let [bits, _options] = reader.array()?;
    let metric = reader.u16()?;
    Some((tlv::prefix::<16>(bits, reader.take(4 * bits.div_ceil(32))?)?, metric))
}

fn read_sub_tlv(
    tlv: Tlv<'_>,
    sids: &mut Vec<PrefixSid>,
    unknown: &mut Vec<RawTlv>,
) -> Result<(), TlvError> {
    if tlv.kind != extended_prefix::PREFIX_SID {
        unknown.push(tlv.raw());
        return Ok(());
    }
    let ([flags, _, _, algorithm], rest) = tlv.split_head("7 or 8")?;
    sids.push(PrefixSid { flags, algorithm, sid: sid(rest).ok_or(tlv.bad_length("7 or 8"))? });
    Ok(())
}

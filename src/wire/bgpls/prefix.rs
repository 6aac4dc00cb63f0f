//! Attributes of prefixes (RFC 9552 section 5.3.3, RFC 9085 section 2.3, RFC 9351 section 4,
//! RFC 9514 section 5) and of SRv6 SIDs (RFC 9514 sections 7 and 8).

use super::{
    FromAttribute,
    codes::*,
    tlv::{Tlv, TlvError, raw_tlvs, set_once, sid, tlvs},
};
use crate::{
    model::{
        Behavior, FlexAlgoMetric, Locator, MissingReason, Prefix, PrefixRange, PrefixSid, RawTlv,
        SidStructure, Srv6Peer, Srv6Sid,
    },
    wire::sid::correct_prefix_sids,
};

impl FromAttribute for Prefix {
    fn decode(attribute: &[u8]) -> Result<Self, TlvError> {
        let mut prefix = Self::default();
        for tlv in tlvs(attribute) {
            let tlv = tlv?;
            match tlv.kind {
                FLEX_ALGO_PREFIX_METRIC => {
                    let [algorithm, flags, _, _, metric @ ..] = tlv.exact::<8>()?;
                    let metric = u32::from_be_bytes(metric);
                    prefix.flex_algo_metrics.push(FlexAlgoMetric { algorithm, flags, metric });
                }
                IGP_FLAGS => set_once(&mut prefix.igp_flags, tlv.u8()?),
                IGP_ROUTE_TAG => prefix.route_tags.extend(tlv.u32s()?),
                IGP_EXTENDED_ROUTE_TAG => {
                    prefix.extended_route_tags.extend(tlv.list()?.map(u64::from_be_bytes))
                }
                PREFIX_METRIC => set_once(&mut prefix.metric, tlv.u32()?),
                OSPF_FORWARDING_ADDRESS => set_once(&mut prefix.forwarding_address, tlv.address()?),
                PREFIX_SID => prefix.sids.push(prefix_sid(tlv)?),
                RANGE => prefix.ranges.push(range(tlv)?),
                SRV6_LOCATOR => {
                    let ([flags, algorithm, _, _, metric @ ..], rest) =
                        tlv.split_head::<8>("at least 8")?;
                    let metric = u32::from_be_bytes(metric);
                    let locator = Locator { flags, algorithm, metric, unknown: raw_tlvs(rest)? };
                    set_once(&mut prefix.locator, Box::new(locator));
                }
                PREFIX_ATTRIBUTE_FLAGS => set_once(&mut prefix.attribute_flags, tlv.value.into()),
                SOURCE_ROUTER_ID => prefix.source_router_ids.push(tlv.address()?),
                SOURCE_OSPF_ROUTER_ID => prefix.source_router_ids.push(tlv.ipv4()?),
                _ => prefix.unknown.push(tlv.raw()),
            }
        }
        correct_prefix_sids(&mut prefix);
        Ok(prefix)
    }

    fn without_attribute(reason: MissingReason) -> Self {
        Self { missing_reason: Some(reason), ..Self::default() }
    }

    fn add_unknown_descriptors(&mut self, unknown: Vec<RawTlv>) {
        self.unknown.extend(unknown);
    }
}

fn prefix_sid(tlv: Tlv<'_>) -> Result<PrefixSid, TlvError> {
    let ([flags, algorithm, _, _], rest) = tlv.split_head("7 or 8")?;
    Ok(PrefixSid { flags, algorithm, sid: sid(rest).ok_or(tlv.bad_length("7 or 8"))? })
}

fn range(tlv: Tlv<'_>) -> Result<PrefixRange, TlvError> {
    let ([flags, _, size @ ..], rest) = tlv.split_head::<4>("at least 4")?;
    let size = u16::from_be_bytes(size);
    let mut range = PrefixRange { flags, size, sids: Vec::new(), unknown: Vec::new() };
    for tlv in tlvs(rest) {
        match tlv? {
            tlv if tlv.kind == PREFIX_SID => range.sids.push(prefix_sid(tlv)?),
            tlv => range.unknown.push(tlv.raw()),
        }
    }
    Ok(range)
}

impl FromAttribute for Srv6Sid {
    fn decode(attribute: &[u8]) -> Result<Self, TlvError> {
        let mut sid = Self::default();
        for tlv in tlvs(attribute) {
            let tlv = tlv?;
            match tlv.kind {
                SRV6_ENDPOINT_BEHAVIOR => set_once(&mut sid.behavior, behavior(tlv.exact()?)),
                SRV6_BGP_PEER_NODE_SID => {
                    let [flags, weight, _, _, asn @ .., a, b, c, d] = tlv.exact::<12>()?;
                    let asn = u32::from_be_bytes(asn);
                    let router_id = [a, b, c, d].into();
                    sid.peers.push(Srv6Peer { flags, weight, asn, router_id });
                }
                SRV6_SID_STRUCTURE => set_once(&mut sid.structure, SidStructure(tlv.exact()?)),
                _ => sid.unknown.push(tlv.raw()),
            }
        }
        Ok(sid)
    }

    fn without_attribute(reason: MissingReason) -> Self {
        Self { missing_reason: Some(reason), ..Self::default() }
    }

    fn add_unknown_descriptors(&mut self, unknown: Vec<RawTlv>) {
        self.unknown.extend(unknown);
    }
}

/// Decodes an SRv6 endpoint behavior with its flags and algorithm.
pub(super) fn behavior([high, low, flags, algorithm]: [u8; 4]) -> Behavior {
    Behavior { code: u16::from_be_bytes([high, low]), flags, algorithm }
}

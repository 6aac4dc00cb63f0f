//! Attributes of prefixes (RFC 9552 section 5.3.3, RFC 9085 section 2.3, RFC 9351 section 4,
//! RFC 9514 section 5) and of SRv6 SIDs (RFC 9514 sections 7 and 8).

use super::{
    Described,
    tlv::{Malformed, Tlv, all_raw, once, sid, tlvs},
};
use crate::model::{
    Behavior, FlexAlgoMetric, Gap, Locator, Prefix, PrefixRange, PrefixSid, RawTlv, SidStructure,
    Srv6Peer, Srv6Sid,
};

impl Described for Prefix {
    fn decode(attribute: &[u8]) -> Result<Self, Malformed> {
        let mut prefix = Self::default();
        for tlv in tlvs(attribute) {
            let tlv = tlv?;
            match tlv.kind {
                1044 => {
                    let [algorithm, flags, _, _, metric @ ..] = tlv.exact::<8>()?;
                    let metric = u32::from_be_bytes(metric);
                    prefix.flex_algo_metrics.push(FlexAlgoMetric { algorithm, flags, metric });
                }
                1152 => once(&mut prefix.igp_flags, tlv.u8()?),
                1153 => prefix.route_tags.extend(tlv.words()?),
                1154 => prefix.extended_route_tags.extend(tlv.list()?.map(u64::from_be_bytes)),
                1155 => once(&mut prefix.metric, tlv.u32()?),
                1156 => once(&mut prefix.forwarding_address, tlv.address()?),
                1158 => prefix.sids.push(prefix_sid(tlv)?),
                1159 => prefix.ranges.push(range(tlv)?),
                1162 => {
                    let ([flags, algorithm, _, _, metric @ ..], rest) =
                        tlv.head::<8>("at least 8")?;
                    let (metric, unknown) = (u32::from_be_bytes(metric), all_raw(rest)?);
                    once(
                        &mut prefix.locator,
                        Box::new(Locator { flags, algorithm, metric, unknown }),
                    );
                }
                1170 => once(&mut prefix.attribute_flags, tlv.value.into()),
                1171 => prefix.source_router_ids.push(tlv.address()?),
                1174 => prefix.source_router_ids.push(tlv.ipv4()?),
                _ => prefix.unknown.push(tlv.raw()),
            }
        }
        Ok(prefix)
    }

    fn lacking(gap: Gap) -> Self {
        Self { gap: Some(gap), ..Self::default() }
    }

    fn keep_descriptors(&mut self, unknown: Vec<RawTlv>) {
        self.unknown.extend(unknown);
    }
}

fn prefix_sid(tlv: Tlv<'_>) -> Result<PrefixSid, Malformed> {
    let ([flags, algorithm, _, _], rest) = tlv.head("7 or 8")?;
    Ok(PrefixSid { flags, algorithm, sid: sid(rest).ok_or(tlv.bad_length("7 or 8"))? })
}

fn range(tlv: Tlv<'_>) -> Result<PrefixRange, Malformed> {
    let ([flags, _, size @ ..], rest) = tlv.head::<4>("at least 4")?;
    let size = u16::from_be_bytes(size);
    let mut range = PrefixRange { flags, size, sids: Vec::new(), unknown: Vec::new() };
    for tlv in tlvs(rest) {
        match tlv? {
            tlv if tlv.kind == 1158 => range.sids.push(prefix_sid(tlv)?),
            tlv => range.unknown.push(tlv.raw()),
        }
    }
    Ok(range)
}

impl Described for Srv6Sid {
    fn decode(attribute: &[u8]) -> Result<Self, Malformed> {
        let mut sid = Self::default();
        for tlv in tlvs(attribute) {
            let tlv = tlv?;
            match tlv.kind {
                1250 => once(&mut sid.behavior, behavior(tlv.exact()?)),
                1251 => {
                    let [flags, weight, _, _, peer @ ..] = tlv.exact::<12>()?;
                    let peer = u64::from_be_bytes(peer);
                    let (asn, router_id) = ((peer >> 32) as u32, (peer as u32).into());
                    sid.peers.push(Srv6Peer { flags, weight, asn, router_id });
                }
                1252 => once(&mut sid.structure, SidStructure(tlv.exact()?)),
                _ => sid.unknown.push(tlv.raw()),
            }
        }
        Ok(sid)
    }

    fn lacking(gap: Gap) -> Self {
        Self { gap: Some(gap), ..Self::default() }
    }

    fn keep_descriptors(&mut self, unknown: Vec<RawTlv>) {
        self.unknown.extend(unknown);
    }
}

pub(super) fn behavior([high, low, flags, algorithm]: [u8; 4]) -> Behavior {
    Behavior { code: u16::from_be_bytes([high, low]), flags, algorithm }
}

//! Node attributes (RFC 9552 section 5.3.1, RFC 8814, RFC 9085 section 2.1, RFC 9351, RFC 9514).

use super::{
    Described,
    tlv::{Malformed, Tlv, once, sid, tlvs},
};
use crate::{
    model::{FlexAlgoDefinition, Gap, IsisArea, LabelRange, Node, NodeTopology, RawTlv, Sid},
    wire::Reader,
};

impl Described for Node {
    fn decode(attribute: &[u8]) -> Result<Self, Malformed> {
        let mut node = Self::default();
        for tlv in tlvs(attribute) {
            let tlv = tlv?;
            match tlv.kind {
                263 => node.topologies.extend(tlv.list()?.map(NodeTopology::from)),
                266 => node.msds.extend(tlv.msds()?),
                1024 => once(&mut node.flags, tlv.u8()?),
                1026 => node.name = node.name.or(tlv.name()),
                1027 => node.isis_areas.extend(IsisArea::new(tlv.value)),
                1028 => node.te_router_ids.push(tlv.ipv4()?),
                1029 => node.te_router_ids.push(tlv.ipv6()?),
                1034 => once(&mut node.sr_flags, label_block(tlv, &mut node.srgb)?),
                1035 => node.sr_algorithms.extend(tlv.value),
                1036 => drop(label_block(tlv, &mut node.srlb)?),
                1037 => once(&mut node.srms_preference, tlv.u8()?),
                1038 => once(&mut node.srv6_flags, (tlv.u32()? >> 16) as u16),
                1039 => node.flex_algos.push(flex_algo(tlv)?),
                _ => node.unknown.push(tlv.raw()),
            }
        }
        Ok(node)
    }

    fn lacking(gap: Gap) -> Self {
        Self { gap: Some(gap), ..Self::default() }
    }

    fn keep_descriptors(&mut self, unknown: Vec<RawTlv>) {
        self.unknown.extend(unknown);
    }
}

/// Adds the ranges of a global or local block, and gives its flags.
fn label_block(tlv: Tlv<'_>, ranges: &mut Vec<LabelRange>) -> Result<u8, Malformed> {
    const EXPECTED: &str = "2, and 10 for each range with its TLV 1161";
    const SID_LABEL: u16 = 1161;
    let ([flags, _], rest) = tlv.head(EXPECTED)?;
    let mut reader = Reader(rest);
    while !reader.is_empty() {
        let mut range = || {
            let (size, SID_LABEL) = (reader.u24()?, reader.u16()?) else { return None };
            let (Sid::Label(first) | Sid::Index(first)) = sid(reader.counted16()?)?;
            Some(LabelRange { first, size })
        };
        ranges.push(range().ok_or(tlv.bad_length(EXPECTED))?);
    }
    Ok(flags)
}

fn flex_algo(tlv: Tlv<'_>) -> Result<FlexAlgoDefinition, Malformed> {
    let ([algorithm, metric_type, calculation_type, priority], rest) = tlv.head("at least 4")?;
    let mut definition = FlexAlgoDefinition {
        algorithm,
        metric_type,
        calculation_type,
        priority,
        ..Default::default()
    };
    for tlv in tlvs(rest) {
        let tlv = tlv?;
        match tlv.kind {
            1040 if definition.exclude_any.is_empty() => {
                definition.exclude_any.extend(tlv.words()?)
            }
            1041 if definition.include_any.is_empty() => {
                definition.include_any.extend(tlv.words()?)
            }
            1042 if definition.include_all.is_empty() => {
                definition.include_all.extend(tlv.words()?)
            }
            1043 if definition.flags.is_empty() => definition.flags.extend(tlv.value),
            1045 => definition.exclude_srlgs.extend(tlv.words()?),
            _ => definition.unknown.push(tlv.raw()),
        }
    }
    Ok(definition)
}

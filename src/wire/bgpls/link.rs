//! Link attributes (RFC 9552 section 5.3.2, RFC 8571, 8814, 9085, 9086, 9104, 9294 and 9514).

use super::{
    Described,
    prefix::behavior,
    tlv::{Malformed, Tlv, once, sid, tlvs},
};
use crate::{
    model::{
        AdjacencyKind, AdjacencySid, AttributeSet, EndXSid, Field, Gap, IgpId, Link,
        LinkAttributes, RawTlv, SetScope, SidStructure,
    },
    wire::{Reader, te},
};

/// The TLVs whose values have the layout that all protocols share.
pub const SHARED_LAYOUT: [(u16, Field); 10] = [
    (1089, Field::MaxBandwidth),
    (1090, Field::MaxReservable),
    (1091, Field::Unreserved),
    (1114, Field::Delay),
    (1115, Field::DelayRange),
    (1116, Field::DelayVariation),
    (1117, Field::Loss),
    (1118, Field::Residual),
    (1119, Field::Available),
    (1120, Field::Utilized),
];

impl Described for Link {
    fn decode(attribute: &[u8]) -> Result<Self, Malformed> {
        let mut link = Self::default();
        for tlv in tlvs(attribute) {
            let tlv = tlv?;
            if read_value(tlv, &mut link.attributes)? {
                continue;
            }
            if tlv.kind == 258 {
                te::link_ids(tlv, &mut link.ends)?;
                continue;
            }
            let details = link.details_mut();
            match tlv.kind {
                267 => details.msds.extend(tlv.msds()?),
                1028 => details.local_router_ids.push(tlv.ipv4()?),
                1029 => details.local_router_ids.push(tlv.ipv6()?),
                1030 => details.remote_router_ids.push(tlv.ipv4()?),
                1031 => details.remote_router_ids.push(tlv.ipv6()?),
                1093 => once(&mut details.protection, tlv.exact::<2>()?[0]),
                1094 => once(&mut details.mpls_protocols, tlv.u8()?),
                1098 => details.name = details.name.take().or(tlv.name()),
                1099..=1103 => details.adjacency_sids.push(adjacency_sid(tlv)?),
                1106..=1108 => details.end_x_sids.push(end_x_sid(tlv)?),
                1122 | 1172 => {
                    if !read_set(tlv, &mut details.sets)? {
                        details.unknown.push(tlv.raw());
                    }
                }
                _ => details.unknown.push(tlv.raw()),
            }
        }
        link.borrow_from_applications();
        Ok(link)
    }

    fn lacking(gap: Gap) -> Self {
        let mut link = Self::default();
        link.details_mut().gap = Some(gap);
        link
    }

    fn keep_descriptors(&mut self, unknown: Vec<RawTlv>) {
        self.details_mut().unknown_descriptors = unknown;
    }
}

/// Reads a traffic engineering value, if `tlv` is one.
fn read_value(tlv: Tlv<'_>, into: &mut LinkAttributes) -> Result<bool, Malformed> {
    const OTHERS: [(u16, Field); 5] = [
        (1088, Field::AdminGroup),
        (1092, Field::TeMetric),
        (1095, Field::IgpMetric),
        (1096, Field::Srlgs),
        (1173, Field::ExtendedAdminGroups),
    ];
    Ok(te::read(&SHARED_LAYOUT, tlv, into)? || te::read(&OTHERS, tlv, into)?)
}

/// Reads the values of some applications or of a bundle member, unless there are too many sets.
fn read_set(tlv: Tlv<'_>, sets: &mut Vec<AttributeSet>) -> Result<bool, Malformed> {
    let mut reader = Reader(tlv.value);
    let scope = match tlv.kind {
        1172 => reader.u32().map(SetScope::BundleMember).ok_or(tlv.bad_length("at least 4"))?,
        _ => applications(&mut reader).ok_or(tlv.bad_length("4 and two masks of up to 8 bytes"))?,
    };
    let Some(set) = te::set(sets, scope) else { return Ok(false) };
    let member = tlv.kind == 1172;
    for tlv in tlvs(reader.0) {
        let tlv = tlv?;
        match tlv.kind {
            1099..=1103 if member => set.adjacency_sids.push(adjacency_sid(tlv)?),
            1106..=1108 if member => set.end_x_sids.push(end_x_sid(tlv)?),
            _ if read_value(tlv, &mut set.attributes)? => {}
            _ => set.unknown.push(tlv.raw()),
        }
    }
    Ok(true)
}

/// RFC 9294 section 2.
fn applications(reader: &mut Reader<'_>) -> Option<SetScope> {
    let [standard, user_defined, _, _] = reader.array()?;
    te::applications([standard, user_defined], reader)
}

fn adjacency_sid(tlv: Tlv<'_>) -> Result<AdjacencySid, Malformed> {
    let expected = if tlv.kind == 1100 { "11 to 14" } else { "7 or 8" };
    let ([flags, weight, _, _], rest) = tlv.head(expected)?;
    let neighbor_length = match (tlv.kind, rest.len()) {
        (1100, 7 | 8) => 4,
        (1100, _) => 6,
        _ => 0,
    };
    let (neighbor, rest) =
        rest.split_at_checked(neighbor_length).ok_or(tlv.bad_length(expected))?;
    let kind = match tlv.kind {
        1101 => AdjacencyKind::PeerNode,
        1102 => AdjacencyKind::PeerAdjacency,
        1103 => AdjacencyKind::PeerSet,
        _ => AdjacencyKind::Igp,
    };
    let sid = sid(rest).ok_or(tlv.bad_length(expected))?;
    Ok(AdjacencySid { kind, flags, weight, neighbor: IgpId::from_bytes(neighbor), sid })
}

fn end_x_sid(tlv: Tlv<'_>) -> Result<EndXSid, Malformed> {
    let (neighbor_length, expected) = match tlv.kind {
        1107 => (6u8, "at least 28"),
        1108 => (4, "at least 26"),
        _ => (0, "at least 22"),
    };
    let mut reader = Reader(tlv.value);
    let mut fixed = || {
        Some(EndXSid {
            behavior: behavior(reader.array()?),
            weight: reader.array::<2>()?[0],
            neighbor: IgpId::from_bytes(reader.take(neighbor_length)?),
            sid: reader.array::<16>()?.into(),
            structure: None,
            unknown: Vec::new(),
        })
    };
    let mut sid = fixed().ok_or(tlv.bad_length(expected))?;
    for tlv in tlvs(reader.0) {
        match tlv? {
            tlv if tlv.kind == 1252 => once(&mut sid.structure, SidStructure(tlv.exact()?)),
            tlv => sid.unknown.push(tlv.raw()),
        }
    }
    Ok(sid)
}

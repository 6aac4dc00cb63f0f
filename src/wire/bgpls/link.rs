//! Link attributes (RFC 9552 section 5.3.2, RFC 8571, 8814, 9085, 9086, 9104, 9294 and 9514).

use super::{
    FromAttribute,
    codes::*,
    prefix::behavior,
    tlv::{self, Tlv, TlvError, set_once, tlvs},
};
use crate::{
    model::{
        AdjacencyKind, AdjacencySid, AttributeSet, EndXSid, IgpId, Link, MissingReason, Protocol,
        RawTlv, SetScope, SidStructure,
    },
    wire::{Reader, sid::correct_adjacency_sids, te},
};

impl FromAttribute for Link {
    fn decode(attribute: &[u8]) -> Result<Self, TlvError> {
        let mut link = Self::default();
        for tlv in tlvs(attribute) {
            let tlv = tlv?;
            if te::read_attribute(&TE_ATTRIBUTES, tlv, &mut link.attributes)? {
                continue;
            }
            if tlv.kind == LINK_IDENTIFIERS {
                te::read_link_ids(tlv, &mut link.ends)?;
                continue;
            }
            let details = link.details_mut();
            match tlv.kind {
                LINK_MSD => details.msds.extend(tlv.msds()?),
                LOCAL_IPV4_ROUTER_ID => details.local_router_ids.push(tlv.ipv4()?),
                LOCAL_IPV6_ROUTER_ID => details.local_router_ids.push(tlv.ipv6()?),
                REMOTE_IPV4_ROUTER_ID => details.remote_router_ids.push(tlv.ipv4()?),
                REMOTE_IPV6_ROUTER_ID => details.remote_router_ids.push(tlv.ipv6()?),
                LINK_PROTECTION_TYPE => set_once(&mut details.protection, tlv.exact::<2>()?[0]),
                MPLS_PROTOCOL_MASK => set_once(&mut details.mpls_protocols, tlv.u8()?),
                LINK_NAME => details.name = details.name.take().or(tlv.name()),
                ADJACENCY_SID | LAN_ADJACENCY_SID | PEER_NODE_SID | PEER_ADJ_SID | PEER_SET_SID => {
                    details.adjacency_sids.push(adjacency_sid(tlv)?)
                }
                SRV6_END_X_SID | ISIS_SRV6_LAN_END_X_SID | OSPFV3_SRV6_LAN_END_X_SID => {
                    details.end_x_sids.push(end_x_sid(tlv)?)
                }
                ASLA | L2_BUNDLE_MEMBER_ATTRIBUTES => {
                    if !read_attribute_set(tlv, &mut details.sets)? {
                        details.unknown.push(tlv.raw());
                    }
                }
                _ => details.unknown.push(tlv.raw()),
            }
        }
        link.fill_from_asla();
        Ok(link)
    }

    fn without_attribute(reason: MissingReason) -> Self {
        let mut link = Self::default();
        link.details_mut().missing_reason = Some(reason);
        link
    }

    fn add_unknown_descriptors(&mut self, unknown: Vec<RawTlv>) {
        self.details_mut().unknown_descriptors = unknown;
    }
}

/// Finishes a decoded link, whose SIDs have flags that differ by protocol.
pub(super) fn for_protocol(mut link: Link, protocol: Protocol) -> Link {
    correct_adjacency_sids(&mut link, protocol);
    link
}

/// Reads an ASLA or L2 bundle member TLV into `sets`. Returns false if there are too many sets.
fn read_attribute_set(tlv: Tlv<'_>, sets: &mut Vec<AttributeSet>) -> Result<bool, TlvError> {
    let is_member = tlv.kind == L2_BUNDLE_MEMBER_ATTRIBUTES;
    let (scope, sub_tlvs) = if is_member {
        let (link_id, sub_tlvs) = tlv.split_head("at least 4")?;
        (SetScope::BundleMember(u32::from_be_bytes(link_id)), sub_tlvs)
    } else {
        te::split_asla(tlv)?
    };
    let Some(set) = te::attribute_set(sets, scope) else { return Ok(false) };
    for tlv in tlvs(sub_tlvs) {
        let tlv = tlv?;
        match tlv.kind {
            ADJACENCY_SID..=PEER_SET_SID if is_member => {
                set.adjacency_sids.push(adjacency_sid(tlv)?)
            }
            SRV6_END_X_SID..=OSPFV3_SRV6_LAN_END_X_SID if is_member => {
                set.end_x_sids.push(end_x_sid(tlv)?)
            }
            _ if te::read_attribute(&TE_ATTRIBUTES, tlv, &mut set.attributes)? => {}
            _ => set.unknown.push(tlv.raw()),
        }
    }
    Ok(true)
}

fn adjacency_sid(tlv: Tlv<'_>) -> Result<AdjacencySid, TlvError> {
    let expected = if tlv.kind == LAN_ADJACENCY_SID { "11 to 14" } else { "7 or 8" };
    let ([flags, weight, _, _], rest) = tlv.split_head(expected)?;
    // A LAN neighbour is an OSPF router id or an IS-IS system id.
    let neighbor_length = match (tlv.kind, rest.len()) {
        (LAN_ADJACENCY_SID, 7 | 8) => 4,
        (LAN_ADJACENCY_SID, _) => 6,
        _ => 0,
    };
    let kind = match tlv.kind {
        PEER_NODE_SID => AdjacencyKind::PeerNode,
        PEER_ADJ_SID => AdjacencyKind::PeerAdjacency,
        PEER_SET_SID => AdjacencyKind::PeerSet,
        _ => AdjacencyKind::Igp,
    };
    let sid = tlv::adjacency_sid(flags, weight, neighbor_length, rest);
    Ok(AdjacencySid { kind, ..sid.ok_or(tlv.bad_length(expected))? })
}

fn end_x_sid(tlv: Tlv<'_>) -> Result<EndXSid, TlvError> {
    let (neighbor_length, expected) = match tlv.kind {
        ISIS_SRV6_LAN_END_X_SID => (6u8, "at least 28"),
        OSPFV3_SRV6_LAN_END_X_SID => (4, "at least 26"),
        _ => (0, "at least 22"),
    };
    let mut reader = Reader(tlv.value);
    let mut read_fixed_part = || {
        Some(EndXSid {
            behavior: behavior(reader.array()?),
            weight: reader.array::<2>()?[0],
            neighbor: IgpId::from_bytes(reader.take(neighbor_length)?),
            sid: reader.array::<16>()?.into(),
            structure: None,
            unknown: Vec::new(),
        })
    };
    let mut sid = read_fixed_part().ok_or(tlv.bad_length(expected))?;
    for tlv in tlvs(reader.0) {
        match tlv? {
            tlv if tlv.kind == SRV6_SID_STRUCTURE => {
                set_once(&mut sid.structure, SidStructure(tlv.exact()?))
            }
            tlv => sid.unknown.push(tlv.raw()),
        }
    }
    Ok(sid)
}

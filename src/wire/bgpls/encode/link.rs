//! Link attributes (RFC 9552 section 5.3.2, RFC 8571, 8814, 9085, 9086, 9104, 9294 and 9514).

use std::{net::IpAddr, ops::RangeInclusive, sync::LazyLock};

use super::{
    EncodeError, Result,
    dialect::{Dialect, Origin},
    nlri::{LinkIds, add_link_ids},
    sr::{SidField, add_msds, behavior_bytes},
    writer::{Order, Writer},
};
use crate::{
    model::{
        AdjacencyKind, AdjacencySid, AttributeSet, EndXSid, Field, IgpId, Link, LinkAttributes,
        LinkDetails, SetScope,
    },
    wire::{bgpls::codes::*, performance, sid::adjacency_flags},
};

/// The highest IGP metric in three bytes. In IS-IS it takes a link out of use (RFC 5305 section 3).
const MAX_WIDE_METRIC: u32 = 0xff_ffff;
const MAX_OSPF_METRIC: u32 = 0xffff;

static NO_DETAILS: LazyLock<LinkDetails> = LazyLock::new(LinkDetails::default);

/// A link, and the values that are sent in place of some of its own.
pub struct LinkParts<'a> {
    pub link: &'a Link,
    /// The ids in the link's NLRI.
    pub ids: LinkIds,
    /// The values of the top-level TLVs.
    pub values: &'a LinkAttributes,
    /// Gives the values of an ASLA or bundle member set.
    pub set_values: &'a dyn Fn(&AttributeSet) -> LinkAttributes,
    pub local_router_ids: &'a [IpAddr],
    pub remote_router_ids: &'a [IpAddr],
}

pub fn write_link_attribute(out: &mut Vec<u8>, parts: &LinkParts<'_>, dialect: Dialect) -> Result {
    let LinkParts { link, values, .. } = *parts;
    let details = link.details.as_deref().unwrap_or(&NO_DETAILS);
    Writer::list(out, Order::ByType, |writer| {
        if parts.ids != LinkIds::Own {
            add_link_ids(writer, &link.ends);
        }
        add_msds(writer, LINK_MSD, &details.msds);
        writer.add_each_ipv4(LOCAL_IPV4_ROUTER_ID, parts.local_router_ids);
        writer.add_each_ipv6(LOCAL_IPV6_ROUTER_ID, parts.local_router_ids);
        writer.add_each_ipv4(REMOTE_IPV4_ROUTER_ID, parts.remote_router_ids);
        writer.add_each_ipv6(REMOTE_IPV6_ROUTER_ID, parts.remote_router_ids);
        add_values(writer, ADMIN_GROUP..=TE_DEFAULT_METRIC, values, dialect);
        writer.add_items(LINK_PROTECTION_TYPE, details.protection.map(|bits| [bits, 0]));
        writer.add_items(MPLS_PROTOCOL_MASK, details.mpls_protocols.map(u8::to_be_bytes));
        add_values(writer, IGP_METRIC..=SHARED_RISK_LINK_GROUP, values, dialect);
        dialect.add_opaque(writer, OPAQUE_LINK_ATTRIBUTE, &details.unknown);
        details.name.iter().for_each(|name| writer.add(LINK_NAME, &[name.as_bytes()]));
        add_sids(writer, &details.adjacency_sids, &details.end_x_sids, dialect)?;
        add_values(writer, LINK_DELAY..=UTILIZED_BANDWIDTH, values, dialect);
        for set in &details.sets {
            add_set(writer, set, &(parts.set_values)(set), dialect)?;
        }
        add_values(writer, EXTENDED_ADMIN_GROUP..=EXTENDED_ADMIN_GROUP, values, dialect);
        dialect.add_unknown(writer, &details.unknown);
        Ok(())
    })
}

/// Adds those of `values` whose TLVs have a type in `kinds`.
fn add_values(
    writer: &mut Writer<'_>,
    kinds: RangeInclusive<u16>,
    values: &LinkAttributes,
    dialect: Dialect,
) {
    for &(kind, field) in TE_ATTRIBUTES.iter().filter(|(kind, _)| kinds.contains(kind)) {
        match field {
            Field::AdminGroup => writer.add_u32s(kind, values.admin_group.as_slice()),
            Field::TeMetric => writer.add_u32s(kind, values.te_metric.as_slice()),
            Field::IgpMetric => {
                values.igp_metric.into_iter().for_each(|metric| add_metric(writer, metric, dialect))
            }
            Field::Srlgs => values.srlgs.iter().for_each(|srlgs| writer.add_u32s(kind, srlgs)),
            Field::ExtendedAdminGroups => {
                values.extended_admin_groups.iter().for_each(|masks| writer.add_u32s(kind, masks))
            }
            _ => writer.add_u32s(kind, &performance::write(field, values)),
        }
    }
}

/// Adds the IGP metric in the width of its protocol (RFC 9552 section 5.3.2.4). Some routers send
/// OSPF's in three bytes, and a greater value from them is kept.
fn add_metric(writer: &mut Writer<'_>, metric: u32, dialect: Dialect) {
    let is_short =
        dialect.is_ospf() && (metric <= MAX_OSPF_METRIC || dialect.origin != Origin::BgpLs);
    let clamped = match metric {
        _ if is_short => metric.min(MAX_OSPF_METRIC),
        ..=MAX_WIDE_METRIC => metric,
        _ if dialect.protocol.is_isis() => MAX_WIDE_METRIC - 1,
        _ => MAX_WIDE_METRIC,
    };
    writer.add(IGP_METRIC, &[&clamped.to_be_bytes()[if is_short { 2 } else { 1 }..]]);
}

/// Adds an ASLA or an L2 bundle member TLV.
fn add_set(
    writer: &mut Writer<'_>,
    set: &AttributeSet,
    values: &LinkAttributes,
    dialect: Dialect,
) -> Result {
    let fill = |writer: &mut Writer<'_>| {
        add_values(writer, ADMIN_GROUP..=SHARED_RISK_LINK_GROUP, values, dialect);
        add_sids(writer, &set.adjacency_sids, &set.end_x_sids, dialect)?;
        add_values(writer, LINK_DELAY..=EXTENDED_ADMIN_GROUP, values, dialect);
        dialect.add_unknown(writer, &set.unknown);
        Ok(())
    };
    match set.scope {
        SetScope::BundleMember(id) => {
            writer.add_nested(L2_BUNDLE_MEMBER_ATTRIBUTES, &[&id.to_be_bytes()], fill)
        }
        SetScope::AllApplications => writer.add_nested(ASLA, &[&[0; 4]], fill),
        SetScope::Applications { standard, user_defined } => {
            // A mask has 0, 4 or 8 bytes (RFC 9294 section 2), and two empty ones would stand for
            // all applications.
            let length = |mask: u64| 4 * (64 - mask.trailing_zeros()).div_ceil(32) as u8;
            let user_length = length(user_defined);
            let standard_length = length(standard).max(if user_length == 0 { 4 } else { 0 });
            let head: [&[u8]; 3] = [
                &[standard_length, user_length, 0, 0],
                &standard.to_be_bytes()[..standard_length.into()],
                &user_defined.to_be_bytes()[..user_length.into()],
            ];
            writer.add_nested(ASLA, &head, fill)
        }
    }
}

fn add_sids(
    writer: &mut Writer<'_>,
    adjacency_sids: &[AdjacencySid],
    end_x_sids: &[EndXSid],
    dialect: Dialect,
) -> Result {
    adjacency_sids.iter().try_for_each(|sid| add_adjacency_sid(writer, sid, dialect))?;
    end_x_sids.iter().try_for_each(|sid| add_end_x_sid(writer, sid, dialect))
}

fn add_adjacency_sid(writer: &mut Writer<'_>, sid: &AdjacencySid, dialect: Dialect) -> Result {
    let (kind, neighbor): (u16, &[u8]) = match (sid.kind, &sid.neighbor) {
        (AdjacencyKind::PeerNode, _) => (PEER_NODE_SID, &[]),
        (AdjacencyKind::PeerAdjacency, _) => (PEER_ADJ_SID, &[]),
        (AdjacencyKind::PeerSet, _) => (PEER_SET_SID, &[]),
        (AdjacencyKind::Igp, None) => (ADJACENCY_SID, &[]),
        (AdjacencyKind::Igp, Some(IgpId::System(system))) => (LAN_ADJACENCY_SID, system),
        (AdjacencyKind::Igp, Some(IgpId::V4(id))) => (LAN_ADJACENCY_SID, &id.octets()),
        (AdjacencyKind::Igp, Some(_)) => return Err(EncodeError::LanNeighbor),
    };
    let mask = adjacency_flags(sid.kind, dialect.protocol).unwrap_or(0);
    let field = SidField::new(sid.sid)?;
    let flags = field.flags(sid.flags, mask, dialect);
    writer.add(kind, &[&[flags, sid.weight, 0, 0], neighbor, field.bytes()]);
    Ok(())
}

fn add_end_x_sid(writer: &mut Writer<'_>, sid: &EndXSid, dialect: Dialect) -> Result {
    let (kind, neighbor): (u16, &[u8]) = match &sid.neighbor {
        None => (SRV6_END_X_SID, &[]),
        Some(IgpId::System(system)) => (ISIS_SRV6_LAN_END_X_SID, system),
        Some(IgpId::V4(id)) => (OSPFV3_SRV6_LAN_END_X_SID, &id.octets()),
        Some(_) => return Err(EncodeError::LanNeighbor),
    };
    let head: [&[u8]; 4] =
        [&behavior_bytes(sid.behavior), &[sid.weight, 0], neighbor, &sid.sid.octets()];
    writer.add_nested(kind, &head, |writer| {
        writer.add_items(SRV6_SID_STRUCTURE, sid.structure.map(|structure| structure.0));
        dialect.add_unknown(writer, &sid.unknown);
        Ok(())
    })
}

//! The sub-TLVs that give a link's ends and its traffic engineering values, wherever they occur.

use super::codes::link_sub_tlv::*;
use crate::{
    model::{Field, LinkAttributes, LinkEnds},
    wire::{
        te,
        tlv::{Tlv, TlvError, read_each, short_tlvs},
    },
};

/// The field of the model that each traffic engineering sub-TLV fills.
const TE_ATTRIBUTES: [(u16, Field); 13] = [
    (ADMIN_GROUP, Field::AdminGroup),
    (MAX_LINK_BANDWIDTH, Field::MaxBandwidth),
    (MAX_RESERVABLE_BANDWIDTH, Field::MaxReservable),
    (UNRESERVED_BANDWIDTH, Field::Unreserved),
    (EXTENDED_ADMIN_GROUP, Field::ExtendedAdminGroups),
    (TE_DEFAULT_METRIC, Field::TeMetric),
    (LINK_DELAY, Field::Delay),
    (MIN_MAX_LINK_DELAY, Field::DelayRange),
    (DELAY_VARIATION, Field::DelayVariation),
    (LINK_LOSS, Field::Loss),
    (RESIDUAL_BANDWIDTH, Field::Residual),
    (AVAILABLE_BANDWIDTH, Field::Available),
    (UTILIZED_BANDWIDTH, Field::Utilized),
];

pub fn read_ends(sub_tlvs: &[u8], ends: &mut LinkEnds) -> Result<(), TlvError> {
    read_each(short_tlvs(sub_tlvs), |tlv| read_end(tlv, ends))
}

/// Reads `tlv` if it is an address or id of the link's ends.
pub fn read_end(tlv: Tlv<'_>, ends: &mut LinkEnds) -> Result<(), TlvError> {
    match tlv.kind {
        LINK_IDENTIFIERS => te::read_link_ids(tlv, ends)?,
        LOCAL_IPV4_ADDRESS => ends.local_addresses.push(tlv.ipv4()?),
        REMOTE_IPV4_ADDRESS => ends.remote_addresses.push(tlv.ipv4()?),
        LOCAL_IPV6_ADDRESS => ends.local_addresses.push(tlv.ipv6()?),
        REMOTE_IPV6_ADDRESS => ends.remote_addresses.push(tlv.ipv6()?),
        _ => {}
    }
    Ok(())
}

pub fn read_te_attribute(mut tlv: Tlv<'_>, into: &mut LinkAttributes) -> Result<bool, TlvError> {
    // A figure in RFC 7810 showed a reserved byte first, and some routers send it (RFC 8570 A).
    if matches!(tlv.kind, RESIDUAL_BANDWIDTH..=UTILIZED_BANDWIDTH) && tlv.value.len() == 5 {
        tlv.value = &tlv.value[1..];
    }
    te::read_attribute(&TE_ATTRIBUTES, tlv, into)
}

/// Adds the SRLGs that make up the value of `tlv`.
pub fn read_srlgs(tlv: Tlv<'_>, into: &mut LinkAttributes) -> Result<(), TlvError> {
    te::read_attribute(&[(tlv.kind, Field::Srlgs)], tlv, into).map(drop)
}

//! A link's traffic engineering values, which BGP-LS, IS-IS and OSPF lay out alike under their own
//! type numbers.

use std::sync::Arc;

use super::{
    Reader, performance,
    tlv::{Malformed, Tlv, once},
};
use crate::model::{AttributeSet, Ends, Field, LinkAttributes, LinkDetails, SetScope};

/// Reads `tlv`, if `types` lists it. Of a value that comes twice, the first counts.
pub fn read(
    types: &[(u16, Field)],
    tlv: Tlv<'_>,
    into: &mut LinkAttributes,
) -> Result<bool, Malformed> {
    let Some(&(_, field)) = types.iter().find(|(known, _)| *known == tlv.kind) else {
        return Ok(false);
    };
    let number = || tlv.value.iter().fold(0, |number, &byte| number << 8 | u32::from(byte));
    match (field, tlv.value.len()) {
        (Field::AdminGroup, _) => once(&mut into.admin_group, tlv.u32()?),
        // IS-IS has three bytes, and some routers pass them on without padding.
        (Field::TeMetric, 3 | 4) => once(&mut into.te_metric, number()),
        (Field::TeMetric, _) => return Err(tlv.bad_length("3 or 4")),
        // RFC 9552 masks the top two bits of a one-byte metric, but FRR uses all eight.
        (Field::IgpMetric, 1..=3) => once(&mut into.igp_metric, number()),
        (Field::IgpMetric, _) => return Err(tlv.bad_length("1 to 3")),
        (Field::Srlgs | Field::ExtendedAdminGroups, 0) => {}
        (Field::Srlgs, _) => {
            let groups = tlv.words()?;
            Arc::make_mut(into.srlgs.get_or_insert_default()).extend(groups);
        }
        (Field::ExtendedAdminGroups, _) => {
            once(&mut into.extended_admin_groups, Arc::new(tlv.words()?.collect()));
        }
        _ => {
            let read = |into: &mut _| performance::read(field, tlv.value, into);
            let first = !into.mentions(field);
            let result = if first { read(into) } else { read(&mut LinkAttributes::default()) };
            result.map_err(|expected| tlv.bad_length(expected))?;
        }
    }
    Ok(true)
}

/// Reads the two application masks, given their lengths (RFC 9294 section 2).
pub fn applications(lengths: [u8; 2], reader: &mut Reader<'_>) -> Option<SetScope> {
    if lengths == [0, 0] {
        return Some(SetScope::AllApplications);
    }
    let mut mask = |length: u8| {
        let mut mask = [0; 8];
        mask.get_mut(..length.into())?.copy_from_slice(reader.take(length)?);
        Some(u64::from_be_bytes(mask))
    };
    Some(SetScope::Applications { standard: mask(lengths[0])?, user_defined: mask(lengths[1])? })
}

/// The set for `scope`, which is made if there is room.
pub fn set(sets: &mut Vec<AttributeSet>, scope: SetScope) -> Option<&mut AttributeSet> {
    if sets.len() < LinkDetails::MAX_SETS && sets.iter().all(|set| set.scope != scope) {
        sets.push(AttributeSet::new(scope));
    }
    sets.iter_mut().find(|set| set.scope == scope)
}

/// The local and remote link ids, in which 0 stands for one that is not known (RFC 5307 1.1).
pub fn link_ids(tlv: Tlv<'_>, ends: &mut Ends) -> Result<(), Malformed> {
    let both = u64::from_be_bytes(tlv.exact()?);
    let known = |id: u64| Some(id as u32).filter(|&id| id != 0);
    ends.local_id = ends.local_id.or(known(both >> 32));
    ends.remote_id = ends.remote_id.or(known(both));
    Ok(())
}

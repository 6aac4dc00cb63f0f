//! Turns a link's ASLA sub-TLVs and Application-Specific SRLG TLVs (RFC 9479 section 4) into the sets
//! that a BGP-LS producer makes of them (RFC 9294 section 4).

use super::attributes::{read_srlgs, read_te_attribute};
use crate::{
    model::{AttributeSet, Link, LinkAttributes, SetScope},
    wire::{
        Reader, te,
        tlv::{Tlv, TlvError, read_each, short_tlvs},
    },
};

/// The L flag, in the first byte of the masks' lengths.
const LEGACY: u8 = 0x80;

/// The Application Identifier Bit Mask (RFC 9479 section 4.1).
#[derive(Clone, Copy)]
pub struct Applications {
    scope: SetScope,
    /// Whether the applications use the link's legacy advertisements.
    is_legacy: bool,
}

impl Applications {
    pub fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let lengths = reader.array::<2>()?;
        let scope = te::application_scope(lengths.map(|length| length & !LEGACY), reader)?;
        Some(Self { scope, is_legacy: lengths[0] & LEGACY != 0 })
    }
}

/// An ASLA sub-TLV.
pub struct Asla<'a> {
    applications: Applications,
    sub_tlvs: &'a [u8],
    whole: Tlv<'a>,
}

impl<'a> Asla<'a> {
    pub fn decode(tlv: Tlv<'a>) -> Result<Self, TlvError> {
        let mut reader = Reader(tlv.value);
        let applications = Applications::read(&mut reader);
        let applications =
            applications.ok_or(tlv.bad_length("2 and two masks of up to 8 bytes"))?;
        Ok(Self { applications, sub_tlvs: reader.0, whole: tlv })
    }
}

/// Adds the sets to a link that has all its legacy attributes. `srlgs` has the applications and the
/// values of each Application-Specific SRLG TLV.
pub fn add_sets(
    link: &mut Link,
    aslas: &[Asla<'_>],
    srlgs: &[(Applications, Tlv<'_>)],
) -> Result<(), TlvError> {
    if aslas.is_empty() && srlgs.is_empty() {
        return Ok(());
    }
    let mut legacy = LinkAttributes { igp_metric: None, ..link.attributes.clone() };
    let legacy_srlgs = legacy.srlgs.take();
    let with_attributes = Coverage::of(aslas.iter().map(|asla| asla.applications));
    let with_srlgs = Coverage::of(srlgs.iter().map(|(applications, _)| *applications));
    let details = link.details_mut();
    let mut result = Ok(());
    for Asla { applications, sub_tlvs, whole } in aslas {
        let Some(scope) = with_attributes.effective_scope(*applications) else { continue };
        match te::attribute_set(&mut details.sets, scope) {
            Some(set) if applications.is_legacy => set.attributes = legacy.clone(),
            Some(set) => result = result.and(read_attributes(sub_tlvs, set)),
            None => details.unknown.push(whole.raw()),
        }
    }
    let sets = &mut details.sets;
    for &(applications, values) in srlgs {
        match set_values(sets, with_srlgs.effective_scope(applications)) {
            Some(set) if applications.is_legacy => set.srlgs.clone_from(&legacy_srlgs),
            Some(set) => result = result.and(read_srlgs(values, set)),
            None => {}
        }
    }
    // Applications that use the legacy attributes take the legacy SRLGs too, unless they have others.
    if legacy_srlgs.is_some() && !with_srlgs.has_empty_masks {
        for asla in aslas.iter().filter(|asla| asla.applications.is_legacy) {
            if let Some(set) = set_values(sets, without(asla.applications.scope, with_srlgs.named))
            {
                set.srlgs.clone_from(&legacy_srlgs);
            }
        }
    }
    collate(sets, &with_attributes, &with_srlgs);
    result
}

/// Gives an application that is named in only one of the two encodings what the other one advertises
/// with empty masks (rule 2C).
fn collate(sets: &mut Vec<AttributeSet>, with_attributes: &Coverage, with_srlgs: &Coverage) {
    let Some(for_all) = sets.iter().find(|set| set.scope == SetScope::AllApplications) else {
        return;
    };
    let mut for_all = for_all.attributes.clone();
    let srlgs = for_all.srlgs.take();
    let lack_srlgs = scope_of(with_attributes.named & !with_srlgs.named);
    if let Some(set) = set_values(sets, lack_srlgs.filter(|_| with_srlgs.has_empty_masks)) {
        set.srlgs = srlgs;
    }
    let lack_attributes = scope_of(with_srlgs.named & !with_attributes.named);
    let lack_attributes = lack_attributes.filter(|_| with_attributes.has_empty_masks);
    if let Some(set) = set_values(sets, lack_attributes) {
        *set = LinkAttributes { srlgs: set.srlgs.take(), ..for_all };
    }
}

/// The applications that a link's advertisements in one of the two encodings are for.
#[derive(Default)]
struct Coverage {
    /// The applications that are named, and those that are named with the L flag, as by [`mask_of`].
    named: u128,
    named_legacy: u128,
    has_empty_masks: bool,
    has_empty_legacy_masks: bool,
}

impl Coverage {
    fn of(all: impl Iterator<Item = Applications>) -> Self {
        let mut coverage = Self::default();
        for Applications { scope, is_legacy } in all {
            let is_empty = scope == SetScope::AllApplications;
            coverage.named |= mask_of(scope);
            coverage.has_empty_masks |= is_empty;
            if is_legacy {
                coverage.named_legacy |= mask_of(scope);
                coverage.has_empty_legacy_masks |= is_empty;
            }
        }
        coverage
    }

    /// The applications for which an advertisement counts. For any application, one with the L flag
    /// overrules those without.
    fn effective_scope(&self, Applications { scope, is_legacy }: Applications) -> Option<SetScope> {
        match scope {
            _ if is_legacy => Some(scope),
            SetScope::AllApplications if self.has_empty_legacy_masks => None,
            _ => without(scope, self.named_legacy),
        }
    }
}

/// The standard mask, followed by the user-defined one.
fn mask_of(scope: SetScope) -> u128 {
    let SetScope::Applications { standard, user_defined } = scope else { return 0 };
    u128::from(standard) << 64 | u128::from(user_defined)
}

fn scope_of(mask: u128) -> Option<SetScope> {
    let scope = SetScope::Applications { standard: (mask >> 64) as u64, user_defined: mask as u64 };
    (mask != 0).then_some(scope)
}

/// The scope without the applications in `mask`. `None` if that removes its last one.
fn without(scope: SetScope, mask: u128) -> Option<SetScope> {
    if mask_of(scope) & mask == 0 { Some(scope) } else { scope_of(mask_of(scope) & !mask) }
}

fn set_values(
    sets: &mut Vec<AttributeSet>,
    scope: Option<SetScope>,
) -> Option<&mut LinkAttributes> {
    Some(&mut te::attribute_set(sets, scope?)?.attributes)
}

fn read_attributes(sub_tlvs: &[u8], set: &mut AttributeSet) -> Result<(), TlvError> {
    read_each(short_tlvs(sub_tlvs), |tlv| {
        let known = read_te_attribute(tlv, &mut set.attributes)?;
        set.unknown.extend((!known).then(|| tlv.raw()));
        Ok(())
    })
}

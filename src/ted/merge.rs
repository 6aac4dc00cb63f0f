//! Merges the sources' copies into one object, attribute by attribute.

use std::sync::Arc;

use super::source_copies::{Advertised, CopyList, SourceCopy};
use crate::model::{Field, FieldSet, FillMissing, Link, LinkDetails, Node, Traffic};

/// Merges a node, prefix or SID: copies in the top tier fill each other's gaps. Lower tiers are
/// ignored, as these objects have no notes that could say where a value came from.
pub fn fill_gaps<O: Advertised + FillMissing>(copies: &CopyList<O>) -> Option<Arc<O>> {
    let mut values = copies.values();
    let (top, value) = values.next()?;
    let mut merged = Arc::clone(value);
    let same_tier = values.filter(|(copy, _)| copy.tier() == top.tier());
    for (_, lower) in same_tier.filter(|(_, lower)| !Arc::ptr_eq(lower, value)) {
        Arc::make_mut(&mut merged).fill_missing(lower);
    }
    Some(if merged == *value { Arc::clone(value) } else { merged })
}

/// Merges a node. Its name is only for display, so any tier may give it.
pub fn node(copies: &CopyList<Node>) -> Option<Arc<Node>> {
    let mut merged = fill_gaps(copies)?;
    let name = copies.values().find_map(|(_, node)| node.name.as_ref());
    if merged.name.is_none() && name.is_some() {
        Arc::make_mut(&mut merged).name = name.cloned();
    }
    Some(merged)
}

pub fn link(copies: &CopyList<Link>) -> Option<Arc<Link>> {
    let (top, value) = copies.values().next()?;
    if copies.values().all(|(_, other)| Arc::ptr_eq(other, value)) {
        return Some(Arc::clone(value));
    }
    let candidates = MergeCandidates::new(copies);
    let mut merged = Link::clone(value);
    for (_, lower) in candidates.usable().filter(|(copy, _)| copy.tier() == top.tier()) {
        merged.ends.fill_missing(&lower.ends);
        match (&mut merged.details, &lower.details) {
            (Some(ours), Some(theirs)) if ours != theirs => {
                fill_details(Arc::make_mut(ours), theirs)
            }
            (Some(ours), None) if ours.missing_reason.is_some() => {
                Arc::make_mut(ours).missing_reason = None
            }
            (None, Some(theirs)) if theirs.missing_reason.is_none() => {
                merged.details = Some(Arc::clone(theirs))
            }
            _ => {}
        }
    }
    merged.details.take_if(|details| **details == Default::default());
    for &field in Field::ALL {
        if let Some((copy, link)) = candidates.best(field) {
            merged.attributes.copy_field(&link.attributes, field);
            let is_outdated = link.attributes.outdated.contains(field)
                || copy.stale && !top.stale && link.attributes.has(field);
            merged.attributes.outdated.set(field, is_outdated);
        }
    }
    // A drain applies here too, whichever site set it.
    merged.drained |= candidates.usable().any(|(copy, link)| copy.is_followed() && link.drained);
    if Traffic::from_attributes(&merged.attributes).is_some() {
        let mut with_traffic = candidates.for_field(Field::Utilized);
        merged.set_traffic(with_traffic.find_map(|(_, link)| link.traffic()));
    }
    Some(if merged == **value { Arc::clone(value) } else { Arc::new(merged) })
}

/// Which copies of a link may give which attribute.
pub struct MergeCandidates<'a> {
    copies: &'a CopyList<Link>,
    /// For each tier, the attributes that a higher tier has stopped advertising.
    retracted: [FieldSet; 4],
}

type Candidate<'a> = (&'a SourceCopy<Link>, &'a Arc<Link>);

impl<'a> MergeCandidates<'a> {
    pub fn new(copies: &'a CopyList<Link>) -> Self {
        let retracted = std::array::from_fn(|tier| {
            let higher = copies.values().filter(|(copy, _)| copy.tier() < tier);
            higher.fold(FieldSet::default(), |all, (copy, _)| all.union(copy.retracted))
        });
        Self { copies, retracted }
    }

    /// The copy whose value for `field` is used. In a tie, the highest ranking source wins.
    pub fn best(&self, field: Field) -> Option<Candidate<'a>> {
        self.for_field(field).min_by_key(|(copy, link)| {
            let values = &link.attributes;
            let [overridden, measured, borrowed] =
                [values.overridden, values.measured, values.borrowed]
                    .map(|marks| marks.contains(field));
            (copy.tier(), copy.is_followed(), !overridden, !measured, borrowed)
        })
    }

    fn for_field(&self, field: Field) -> impl Iterator<Item = Candidate<'a>> {
        self.usable().filter(move |(copy, link)| {
            link.attributes.is_advertised(field) && !self.retracted[copy.tier()].contains(field)
        })
    }

    /// All copies but the stale ones of a source that also has a live one.
    fn usable(&self) -> impl Iterator<Item = Candidate<'a>> {
        let live = || self.copies.values().map(|(copy, _)| copy).filter(|copy| !copy.stale);
        self.copies.values().filter(move |(copy, _)| {
            !copy.stale || !live().any(|other| Arc::ptr_eq(other.source(), copy.source()))
        })
    }
}

/// Each attribute set comes from a single source, so that its bandwidths are consistent. Only SRLGs
/// fill a gap, as IS-IS advertises them apart and not every producer passes them on.
fn fill_details(ours: &mut LinkDetails, theirs: &LinkDetails) {
    ours.fill_missing(theirs);
    for set in &theirs.sets {
        let has_room = ours.sets.len() < LinkDetails::MAX_SETS;
        match ours.sets.iter_mut().find(|known| known.scope == set.scope) {
            Some(known) => known.attributes.srlgs.fill_missing(&set.attributes.srlgs),
            None if has_room => ours.sets.push(set.clone()),
            None => {}
        }
    }
}

//! Makes one object of its copies, attribute by attribute.

use std::sync::Arc;

use super::{
    Object,
    copies::{CopyList, SourceCopy},
};
use crate::model::{Basis, Field, Fields, Fill, Link, LinkDetails, Node, Traffic};

/// For nodes, prefixes and SIDs. A lower tier adds nothing, as no note could say so.
pub fn by_filling<O: Object + Fill>(copies: &CopyList<O>) -> Option<Arc<O>> {
    let mut values = copies.values();
    let (top, value) = values.next()?;
    let mut merged = Arc::clone(value);
    for (_, lower) in
        values.filter(|(copy, lower)| copy.tier() == top.tier() && !Arc::ptr_eq(lower, value))
    {
        Arc::make_mut(&mut merged).fill(lower);
    }
    Some(if merged == *value { Arc::clone(value) } else { merged })
}

/// A name only helps people, so any copy may give it.
pub fn node(copies: &CopyList<Node>) -> Option<Arc<Node>> {
    let mut merged = by_filling(copies)?;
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
    let offers = Offers::new(copies);
    let mut merged = Link::clone(value);
    for (_, lower) in offers.usable().filter(|(copy, _)| copy.tier() == top.tier()) {
        merged.ends.fill(&lower.ends);
        match (&mut merged.details, &lower.details) {
            (Some(ours), Some(theirs)) if ours != theirs => {
                fill_details(Arc::make_mut(ours), theirs)
            }
            (Some(ours), None) if ours.gap.is_some() => Arc::make_mut(ours).gap = None,
            (None, Some(theirs)) if theirs.gap.is_none() => {
                merged.details = Some(Arc::clone(theirs))
            }
            _ => {}
        }
    }
    merged.details.take_if(|details| **details == Default::default());
    for &field in Field::ALL {
        if let Some((copy, link)) = offers.best(field) {
            merged.attributes.take(&link.attributes, field);
            merged.attributes.outdated.set(
                field,
                link.attributes.outdated.has(field)
                    || copy.stale && !top.stale && link.attributes.has(field),
            );
        }
    }
    // A drain holds wherever it was set.
    merged.drained |= offers.usable().any(|(copy, link)| copy.is_followed() && link.drained);
    if let Some(mixed) = Traffic::of(&merged.attributes) {
        let whole = offers.of(Field::Utilized).find_map(|(_, link)| link.traffic());
        merged.basis = if whole == Some(mixed) { Basis::Own } else { Basis::Apart(whole.into()) };
    }
    Some(if merged == **value { Arc::clone(value) } else { Arc::new(merged) })
}

/// Which copies of a link may give which attribute.
pub struct Offers<'a> {
    copies: &'a CopyList<Link>,
    /// For each tier, what a higher one has stopped advertising.
    retracted: [Fields; 4],
}

type Offer<'a> = (&'a SourceCopy<Link>, &'a Arc<Link>);

impl<'a> Offers<'a> {
    pub fn new(copies: &'a CopyList<Link>) -> Self {
        let retracted = std::array::from_fn(|tier| {
            let higher = copies.values().filter(|(copy, _)| copy.tier() < tier);
            higher.fold(Fields::default(), |all, (copy, _)| all.with(copy.retracted))
        });
        Self { copies, retracted }
    }

    /// Of equals the first is taken, which is the highest in rank.
    pub fn best(&self, field: Field) -> Option<Offer<'a>> {
        self.of(field).min_by_key(|(copy, link)| {
            let values = &link.attributes;
            let [overridden, measured, borrowed] =
                [values.overridden, values.measured, values.borrowed].map(|marks| marks.has(field));
            (copy.tier(), copy.is_followed(), !overridden, !measured, borrowed)
        })
    }

    fn of(&self, field: Field) -> impl Iterator<Item = Offer<'a>> {
        self.usable().filter(move |(copy, link)| {
            link.attributes.mentions(field) && !self.retracted[copy.tier()].has(field)
        })
    }

    /// A source's new session replaces what its old one said.
    fn usable(&self) -> impl Iterator<Item = Offer<'a>> {
        let live = || self.copies.values().map(|(copy, _)| copy).filter(|copy| !copy.stale);
        self.copies.values().filter(move |(copy, _)| {
            !copy.stale || !live().any(|other| Arc::ptr_eq(other.source(), copy.source()))
        })
    }
}

/// Each set comes whole from one source, so that its bandwidths agree with each other.
fn fill_details(ours: &mut LinkDetails, theirs: &LinkDetails) {
    ours.fill(theirs);
    for set in &theirs.sets {
        if ours.sets.len() < LinkDetails::MAX_SETS
            && ours.sets.iter().all(|known| known.scope != set.scope)
        {
            ours.sets.push(set.clone());
        }
    }
}

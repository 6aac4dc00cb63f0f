//! Makes one object of its copies, attribute by attribute.

use std::sync::Arc;

use super::{Object, copies::CopyList};
use crate::model::{Basis, Field, Fields, Fill, Link, Traffic};

/// For nodes, prefixes and SIDs. A stale copy adds nothing to a live one.
pub fn by_filling<O: Object + Fill>(copies: &CopyList<O>) -> Option<Arc<O>> {
    let mut values = copies.values();
    let (top, value) = values.next()?;
    let mut merged = Arc::clone(value);
    for (_, lower) in
        values.filter(|(copy, lower)| copy.stale == top.stale && !Arc::ptr_eq(lower, value))
    {
        Arc::make_mut(&mut merged).fill(lower);
    }
    Some(if merged == *value { Arc::clone(value) } else { merged })
}

pub fn link(copies: &CopyList<Link>) -> Option<Arc<Link>> {
    let (top, value) = copies.values().next()?;
    if copies.values().all(|(_, other)| Arc::ptr_eq(other, value)) {
        return Some(Arc::clone(value));
    }
    let live = || copies.values().map(|(copy, _)| copy).filter(|copy| !copy.stale);
    let heard = live().filter(|copy| !copy.is_recorded());
    let retracted = heard.fold(Fields::default(), |all, copy| all.with(copy.retracted));
    // A source's new session replaces what its old one said.
    let usable = copies.values().filter(|(copy, _)| {
        !copy.stale || !live().any(|other| Arc::ptr_eq(other.source(), copy.source()))
    });
    let offering = |field: Field| {
        let overtaken =
            move |stale: bool, recorded: bool| retracted.has(field) && (stale || recorded);
        usable.clone().filter(move |(copy, link)| {
            link.attributes.mentions(field) && !overtaken(copy.stale, copy.is_recorded())
        })
    };

    let mut merged = Link::clone(value);
    for (_, lower) in usable.clone().filter(|(copy, _)| copy.stale == top.stale) {
        merged.ends.fill(&lower.ends);
        match (&mut merged.details, &lower.details) {
            (Some(ours), Some(theirs)) if ours != theirs => Arc::make_mut(ours).fill(theirs),
            (Some(ours), None) if ours.gap.is_some() => Arc::make_mut(ours).gap = None,
            (None, Some(theirs)) if theirs.gap.is_none() => {
                merged.details = Some(Arc::clone(theirs))
            }
            _ => {}
        }
    }
    merged.details.take_if(|details| **details == Default::default());
    for &field in Field::ALL {
        // Of equals the first is taken, which is the highest in rank.
        let best = offering(field)
            .min_by_key(|(copy, link)| (copy.stale, link.attributes.borrowed.has(field)));
        if let Some((copy, link)) = best {
            merged.attributes.take(&link.attributes, field);
            merged
                .attributes
                .outdated
                .set(field, copy.stale && !top.stale && link.attributes.has(field));
        }
    }
    if let Some(mixed) = Traffic::of(&merged.attributes) {
        let whole = offering(Field::Utilized).find_map(|(_, link)| Traffic::of(&link.attributes));
        if whole != Some(mixed) {
            merged.basis = Basis::Apart(whole.map(Arc::new));
        }
    }
    Some(if merged == **value { Arc::clone(value) } else { Arc::new(merged) })
}

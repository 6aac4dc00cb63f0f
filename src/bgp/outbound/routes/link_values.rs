//! Which of a link's values go into its top-level TLVs, and which into its sets (RFC 9294).

use std::borrow::Cow;

use super::collation::collated;
use crate::{
    bgp::outbound::mapping::Mapping,
    model::{Application, AttributeSet, Field, Link, LinkAttributes, SetScope},
    ted::{Entry, View},
    wire::bgpls::encode::{Dialect, Origin},
};

/// The values that the IGPs allow in ASLA, and BGP-LS does not (RFC 9294 section 4, 2F and 2G).
const TOP_LEVEL_ONLY: [Field; 3] = [Field::MaxBandwidth, Field::MaxReservable, Field::Unreserved];

pub struct LinkValues<'a> {
    entry: &'a Entry<Link>,
    pub link: Cow<'a, Link>,
    mapping: Mapping,
    /// Whether tedd is the first to put the link into BGP-LS.
    is_originated: bool,
}

impl<'a> LinkValues<'a> {
    pub fn new(entry: &'a Entry<Link>, dialect: Dialect, mapping: Mapping) -> Self {
        let link = entry.value(View::Announced);
        let is_originated = dialect.origin != Origin::BgpLs;
        let link = match is_originated && dialect.protocol.is_isis() {
            true => collated(link),
            false => Cow::Borrowed(link),
        };
        Self { entry, link, mapping, is_originated }
    }

    pub fn top_level(&self) -> LinkAttributes {
        let mut values = self.link.attributes.clone();
        values.igp_metric = self.entry.advertised_igp_metric();
        if !self.link.sets().is_empty() {
            self.take_from_sets(&mut values);
        }
        self.map(&mut values, None);
        values
    }

    pub fn of_set(&self, set: &AttributeSet) -> LinkAttributes {
        let mut values = set.attributes.clone();
        if is_asla(set) {
            let own = &self.link.attributes;
            for field in own.overridden.union(own.measured).iter() {
                if values.is_advertised(field) {
                    values.copy_field(own, field);
                }
            }
            if values.is_overlaid(Field::IgpMetric) {
                values.igp_metric = self.entry.advertised_igp_metric();
            }
            if self.is_originated {
                TOP_LEVEL_ONLY.into_iter().for_each(|field| clear(&mut values, field));
            }
        }
        self.map(&mut values, Some(set.scope));
        values
    }

    /// Settles which values of the sets are top-level too. Borrowed measurements stay, for PCEs
    /// that read no ASLA. Administrative values stay in their sets, but for those of RSVP-TE that
    /// come from an IGP (RFC 9294 section 4, 2B).
    fn take_from_sets(&self, values: &mut LinkAttributes) {
        let sets = || self.link.sets().iter().filter(|set| is_asla(set));
        for field in values.borrowed.iter().filter(|field| field.is_administrative()) {
            clear(values, field);
            if self.is_originated {
                fill(values, field, sets().filter(|set| set.scope.covers(Application::RsvpTe)));
            }
        }
        if self.is_originated {
            TOP_LEVEL_ONLY.into_iter().for_each(|field| fill(values, field, sets()));
        }
    }

    fn map(&self, values: &mut LinkAttributes, scope: Option<SetScope>) {
        self.mapping.apply(values, scope, &self.link, self.entry.key.local.is_pseudonode());
    }
}

fn is_asla(set: &AttributeSet) -> bool {
    !matches!(set.scope, SetScope::BundleMember(_))
}

fn clear(values: &mut LinkAttributes, field: Field) {
    values.copy_field(&LinkAttributes::default(), field);
}

/// Takes `field` from the first of `sets` that has it, unless `values` has it.
fn fill<'a>(
    values: &mut LinkAttributes,
    field: Field,
    mut sets: impl Iterator<Item = &'a AttributeSet>,
) {
    if !values.has(field)
        && let Some(set) = sets.find(|set| set.attributes.has(field))
    {
        values.copy_field(&set.attributes, field);
    }
}

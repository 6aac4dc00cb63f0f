//! A link's traffic engineering values, and access to them field by field.

use std::sync::Arc;

use super::{Bandwidth, Delay, Loss};

/// A measured value and its anomalous bit (RFC 7471 section 4.1.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flagged<T> {
    pub value: T,
    pub anomalous: bool,
}

/// Link values that are damped together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DampingGroup {
    Delay,
    DelayVariation,
    Loss,
    Bandwidth,
}

impl DampingGroup {
    pub const ALL: [Self; 4] = [Self::Delay, Self::DelayVariation, Self::Loss, Self::Bandwidth];

    pub fn name(self) -> &'static str {
        match self {
            Self::Delay => "delay",
            Self::DelayVariation => "delay_variation",
            Self::Loss => "loss",
            Self::Bandwidth => "bandwidth",
        }
    }

    pub const fn fields(self) -> &'static [Field] {
        match self {
            Self::Delay => &[Field::Delay, Field::DelayRange],
            Self::DelayVariation => &[Field::DelayVariation],
            Self::Loss => &[Field::Loss],
            Self::Bandwidth => {
                &[Field::Utilized, Field::Residual, Field::Available, Field::Unreserved]
            }
        }
    }
}

/// Declares each attribute once: its [`Field`], its member of [`LinkAttributes`], and its name.
macro_rules! link_attributes {
    ($($field:ident, $member:ident: $type:ty, $label:literal;)*) => {
        /// One attribute: the unit in which links are merged.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Field { $($field),* }

        impl Field {
            pub const ALL: &[Self] = &[$(Self::$field),*];

            pub fn label(self) -> &'static str {
                match self { $(Self::$field => $label),* }
            }
        }

        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub struct LinkAttributes {
            $(pub $member: Option<$type>,)*
            /// Advertised but absent fields: an invalid bandwidth, or a delay variation of 0.
            pub unusable: FieldSet,
            /// Fields taken from an application-specific set (ASLA).
            pub borrowed: FieldSet,
            /// Fields taken from a stale copy, on a link that is not stale.
            pub outdated: FieldSet,
            /// Fields estimated from the distance between the link's nodes.
            pub estimated: FieldSet,
            /// Fields that an operator's override has set, and those that a measurement has.
            pub overridden: FieldSet,
            pub measured: FieldSet,
            /// Fields announced by another daemon, which has already damped them.
            pub followed: FieldSet,
        }

        impl LinkAttributes {
            pub fn has(&self, field: Field) -> bool {
                match field { $(Field::$field => self.$member.is_some()),* }
            }

            pub fn present_fields(&self) -> FieldSet {
                FieldSet($(u16::from(self.$member.is_some()) << Field::$field as u16)|*)
            }

            /// The fields that differ in value or in origin.
            pub fn differences(&self, other: &Self) -> FieldSet {
                let values = $(u16::from(self.$member != other.$member) << Field::$field as u16)|*;
                let origins = self.origins().into_iter().zip(other.origins());
                FieldSet(origins.fold(values, |all, (ours, theirs)| all | (ours.0 ^ theirs.0)))
            }

            pub fn has_same_value(&self, other: &Self, field: Field) -> bool {
                match field { $(Field::$field => self.$member == other.$member),* }
            }

            fn copy_value(&mut self, other: &Self, field: Field) {
                match field { $(Field::$field => self.$member.clone_from(&other.$member)),* }
            }
        }
    };
}

link_attributes! {
    IgpMetric, igp_metric: u32, "IGP metric";
    TeMetric, te_metric: u32, "TE metric";
    AdminGroup, admin_group: u32, "admin group";
    ExtendedAdminGroups, extended_admin_groups: Arc<Vec<u32>>, "extended admin group";
    Srlgs, srlgs: Arc<Vec<u32>>, "SRLG list";
    MaxBandwidth, max_bandwidth: Bandwidth, "maximum bandwidth";
    MaxReservable, max_reservable: Bandwidth, "maximum reservable bandwidth";
    Unreserved, unreserved: [Bandwidth; 8], "unreserved bandwidth";
    Delay, delay: Flagged<Delay>, "delay";
    DelayRange, delay_range: Flagged<[Delay; 2]>, "minimum and maximum delay";
    DelayVariation, delay_variation: Delay, "delay variation";
    Loss, loss: Flagged<Loss>, "loss";
    Residual, residual: Bandwidth, "residual bandwidth";
    Available, available: Bandwidth, "available bandwidth";
    Utilized, utilized: Bandwidth, "utilized bandwidth";
}

impl Field {
    /// The seven performance metrics of RFC 7471.
    pub const PERFORMANCE: [Self; 7] = [
        Self::Delay,
        Self::DelayRange,
        Self::DelayVariation,
        Self::Loss,
        Self::Residual,
        Self::Available,
        Self::Utilized,
    ];
}

impl LinkAttributes {
    fn origins(&self) -> [FieldSet; 7] {
        let Self {
            unusable, borrowed, outdated, estimated, overridden, measured, followed, ..
        } = *self;
        [unusable, borrowed, outdated, estimated, overridden, measured, followed]
    }

    /// Copies the field's value and origin from `other`.
    pub fn copy_field(&mut self, other: &Self, field: Field) {
        self.copy_value(other, field);
        self.unusable.set(field, other.unusable.contains(field));
        self.borrowed.set(field, other.borrowed.contains(field));
        self.outdated.set(field, other.outdated.contains(field));
        self.estimated.set(field, other.estimated.contains(field));
        self.overridden.set(field, other.overridden.contains(field));
        self.measured.set(field, other.measured.contains(field));
        self.followed.set(field, other.followed.contains(field));
    }

    /// Whether the field was advertised, usable or not.
    pub fn is_advertised(&self, field: Field) -> bool {
        self.has(field) || self.unusable.contains(field)
    }

    pub fn has_performance_metrics(&self) -> bool {
        self.present_fields().0 & const { FieldSet::of(&Field::PERFORMANCE) }.0 != 0
    }

    pub fn advertised_fields(&self) -> FieldSet {
        self.present_fields().union(self.unusable)
    }

    /// Whether an override or a measurement has set the field.
    pub fn is_overlaid(&self, field: Field) -> bool {
        self.overridden.union(self.measured).contains(field)
    }

    pub fn is_anomalous(&self) -> bool {
        self.anomalous_bits().contains(&Some(true))
    }

    /// The anomalous bits of the average delay, the delay range and the loss.
    pub fn anomalous_bits(&self) -> [Option<bool>; 3] {
        [
            self.delay.map(|delay| delay.anomalous),
            self.delay_range.map(|range| range.anomalous),
            self.loss.map(|loss| loss.anomalous),
        ]
    }
}

/// A set of fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FieldSet(u16);

impl FieldSet {
    const fn of(fields: &[Field]) -> Self {
        match fields {
            [] => Self(0),
            [first, rest @ ..] => Self(1 << *first as u16 | Self::of(rest).0),
        }
    }

    pub fn contains(self, field: Field) -> bool {
        self.0 & 1 << field as u16 != 0
    }

    pub fn set(&mut self, field: Field, member: bool) {
        self.0 = self.0 & !(1 << field as u16) | u16::from(member) << field as u16;
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn intersects(self, group: DampingGroup) -> bool {
        !self.in_group(group).is_empty()
    }

    pub fn in_group(self, group: DampingGroup) -> Self {
        let members = match group {
            DampingGroup::Delay => const { Self::of(DampingGroup::Delay.fields()) },
            DampingGroup::DelayVariation => {
                const { Self::of(DampingGroup::DelayVariation.fields()) }
            }
            DampingGroup::Loss => const { Self::of(DampingGroup::Loss.fields()) },
            DampingGroup::Bandwidth => const { Self::of(DampingGroup::Bandwidth.fields()) },
        };
        Self(self.0 & members.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn difference(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn iter(self) -> impl Iterator<Item = Field> {
        let candidates = if self.0 == 0 { &[] } else { Field::ALL };
        candidates.iter().copied().filter(move |&field| self.contains(field))
    }
}

impl FromIterator<Field> for FieldSet {
    fn from_iter<I: IntoIterator<Item = Field>>(fields: I) -> Self {
        Self(fields.into_iter().fold(0, |bits, field| bits | 1 << field as u16))
    }
}

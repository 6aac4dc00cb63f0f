//! Nodes, links and prefixes, with their identities and units. No I/O and no clock.

mod advertisement;
mod asla;
mod attributes;
mod deviation;
mod forest;
mod id;
mod key;
mod link;
mod link_ends;
mod node;
mod notes;
mod observation;
mod overlay;
mod prefix;
mod route;
mod routers;
mod sr;
pub mod text;
mod time;
mod units;
mod utilization;

pub use advertisement::{AdvertisedLink, NodeAdvertisement};
pub use attributes::{DampingGroup, Field, FieldSet, Flagged, LinkAttributes};
pub use deviation::{Deviation, Deviations};
pub use forest::Forest;
pub use id::ParseIdError;
pub use key::{
    IgpId, LinkKey, LocalEnd, NodeKey, ObjectKey, ObjectKind, PrefixKey, Protocol, SidKey,
};
pub use link::{Application, AttributeSet, Link, LinkDetails, SetScope};
pub use link_ends::LinkEnds;
pub use node::{IsisArea, Location, Node, NodeTopology};
pub use notes::{HasDeviations, is_harmless_note, stored_notes};
pub use observation::{Advert, Fault, FaultKind, Observation};
pub use overlay::{LinkTarget, Overlay, OverlayParts};
pub use prefix::{Prefix, Srv6Sid};
pub use route::{Hop, Subobject};
pub use routers::{
    AddressSpace, Doubt, DoubtKind, NodeNames, RouterSettings, Routers, host_names_differ,
};
pub use sr::*;
pub use time::{Now, Tick};
pub use units::{Bandwidth, Delay, Loss, Percent};
pub use utilization::{LrbuInputs, Traffic, Utilization};

/// A TLV that tedd does not decode, kept so that it can be shown and passed on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RawTlv {
    pub kind: u16,
    pub container: TlvContainer,
    pub value: Box<[u8]>,
}

/// The part of a BGP-LS route that holds a TLV. An IGP's TLVs count as attributes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlvContainer {
    Attribute,
    /// The NLRI, outside its nodes' descriptors.
    Nlri,
    LocalNode,
    RemoteNode,
}

impl RawTlv {
    pub fn new(kind: u16, value: &[u8]) -> Self {
        Self { kind, container: TlvContainer::Attribute, value: value.into() }
    }
}

/// Why an object lacks some or all of its attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MissingReason {
    /// No BGP-LS attribute came with the NLRI.
    NoAttribute,
    /// The BGP-LS attribute was malformed, for the reason given.
    AttributeDiscarded(Box<str>),
    /// One TLV was malformed, for the reason given.
    TlvSkipped(Box<str>),
    /// An advertisement has yet to arrive. The note says which.
    Pending(&'static str),
    /// The notes that came with the object in a file or a feed.
    Imported(Box<[String]>),
}

impl MissingReason {
    pub fn notes(&self) -> Vec<String> {
        vec![match self {
            Self::Imported(notes) => return notes.to_vec(),
            Self::NoAttribute => {
                "received without a BGP-LS attribute; a BGP speaker on the way may \
                 have discarded a malformed one"
                    .to_owned()
            }
            Self::AttributeDiscarded(why) => format!("discarded the BGP-LS attribute: {why}"),
            Self::TlvSkipped(why) => format!("skipped a TLV: {why}"),
            Self::Pending(what) => (*what).to_owned(),
        }]
    }
}

/// Merges by attribute: each value that `self` lacks is taken from a lower-ranking copy.
pub trait FillMissing {
    fn fill_missing(&mut self, lower: &Self);
}

impl<T: Clone> FillMissing for Option<T> {
    fn fill_missing(&mut self, lower: &Self) {
        if self.is_none() {
            self.clone_from(lower);
        }
    }
}

impl<T: Clone> FillMissing for Vec<T> {
    fn fill_missing(&mut self, lower: &Self) {
        if self.is_empty() {
            self.clone_from(lower);
        }
    }
}

/// Implements [`FillMissing`] field by field. Every field must be listed, so none can be forgotten.
/// The reason for missing values stays only if the lower copy has one too.
macro_rules! fill_each {
    ($type:ty { $($field:ident),* }) => {
        impl $crate::model::FillMissing for $type {
            fn fill_missing(&mut self, lower: &Self) {
                let Self { missing_reason, $($field),* } = self;
                $($field.fill_missing(&lower.$field);)*
                if lower.missing_reason.is_none() {
                    *missing_reason = None;
                }
            }
        }
    };
}
use fill_each;

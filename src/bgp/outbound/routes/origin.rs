//! The protocol in which an object was heard.

use crate::{
    ted::{Entry, Object, SourceKind},
    wire::bgpls::encode::Origin,
};

pub fn origin<O: Object>(entry: &Entry<O>) -> Origin {
    let origins = entry.sources().filter_map(|source| match source.kind {
        SourceKind::BgpLs | SourceKind::Bmp => Some(Origin::BgpLs),
        SourceKind::Isis | SourceKind::Ospf => Some(Origin::Igp),
        SourceKind::Site => Some(Origin::Unknown),
        // The others add only values to what the sources above give.
        _ => None,
    });
    let shared = origins.reduce(|one, other| if one == other { one } else { Origin::Unknown });
    shared.unwrap_or(Origin::Unknown)
}

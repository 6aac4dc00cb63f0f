//! Why an overlay's target resolves to no link.

use crate::model::{
    LinkKey,
    text::{Printable, ambiguity_message},
};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ResolveError {
    #[error("the TED has no such link")]
    NoLink,
    /// The link that the override is pinned to has left the TED.
    #[error("its link {0} is gone")]
    Gone(Box<LinkKey>),
    #[error("the TED has no router {}", Printable(.0))]
    NoRouter(String),
    /// A name, and the labels of the routers that have it.
    #[error("{}", ambiguity_message(.0, .1, |label| Printable(label).to_string()))]
    AmbiguousRouter(String, Box<[String]>),
    /// Two of the links that the target matches.
    #[error("it is ambiguous: it has matched both {} and {}", .0[0], .0[1])]
    AmbiguousLink(Box<[LinkKey; 2]>),
}

impl ResolveError {
    pub fn is_ambiguous(&self) -> bool {
        matches!(self, Self::AmbiguousRouter(..) | Self::AmbiguousLink(_))
    }
}

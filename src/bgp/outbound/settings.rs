//! What a consumer is sent.

use std::{sync::Arc, time::Duration};

use super::mapping::Mapping;
use crate::{ted::Filter, wire::bgp::PathAttributes};

/// How one session's routes are written.
#[derive(Clone, Copy, Debug)]
pub struct Encoding {
    /// The settings decide on NO_ADVERTISE, whatever this says.
    pub path: PathAttributes,
    /// The longest message that the consumer takes.
    pub max_length: usize,
    /// A link without link descriptors gets the id of the default topology as one.
    pub needs_link_descriptor: bool,
}

/// The settings that only a `[[bgp.consumer]]` has. Changing them resets no session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FeedSettings {
    pub mapping: Mapping,
    pub filter: Arc<Filter>,
    /// How long changes are collected before they go in one burst. Zero sends each at once.
    pub batch: Duration,
    /// Whether routes carry the community NO_ADVERTISE (RFC 1997).
    pub no_advertise: bool,
    pub description: String,
}

impl Default for FeedSettings {
    fn default() -> Self {
        Self {
            mapping: Mapping::default(),
            filter: Arc::default(),
            batch: Duration::ZERO,
            no_advertise: true,
            description: String::new(),
        }
    }
}

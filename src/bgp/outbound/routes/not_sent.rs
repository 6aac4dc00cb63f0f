//! Why an object has no route.

use crate::wire::{bgp::TooLarge, bgpls::encode::EncodeError};

/// Why a consumer does not get an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotSent {
    /// This is what `drained = "withdraw"` asks for, and no fault.
    #[error("it is drained")]
    Drained,
    #[error("BGP-LS needs a router id for each node, and the file gives none")]
    NoRouterId,
    #[error("BGP-LS needs a router id for each node, and the file gives two nodes the same")]
    SharedRouterId,
    #[error("{0}")]
    Invalid(EncodeError),
    #[error("{0}")]
    TooLarge(#[from] TooLarge),
}

impl NotSent {
    /// The name in the API and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Drained => "drained",
            Self::NoRouterId => "no_router_id",
            Self::SharedRouterId => "shared_router_id",
            Self::Invalid(_) => "invalid",
            Self::TooLarge(_) => "too_large",
        }
    }
}

impl From<EncodeError> for NotSent {
    fn from(error: EncodeError) -> Self {
        match error {
            EncodeError::NoRouterId => Self::NoRouterId,
            other => Self::Invalid(other),
        }
    }
}

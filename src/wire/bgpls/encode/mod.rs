//! Encodes the model's objects as BGP-LS (RFC 9552): the inverse of the decoder.
//!
//! Each `write_*` function appends to a buffer that the caller reuses. After an error, what it has
//! appended is of no use.

mod dialect;
mod link;
mod nlri;
mod node;
mod prefix;
mod simple;
mod sr;
mod writer;

pub use self::{
    dialect::{Dialect, Origin},
    link::{LinkParts, write_link_attribute},
    nlri::{LinkIds, write_link_nlri, write_node_nlri, write_prefix_nlri, write_sid_nlri},
    node::write_node_attribute,
    prefix::{write_prefix_attribute, write_sid_attribute},
    simple::*,
};

/// Why BGP-LS cannot express an object. Only topology files hold such objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    #[error("BGP-LS needs a router id, and the node has only a name")]
    NoRouterId,
    #[error("its two nodes are in different protocols or instances")]
    MixedProtocols,
    #[error("its address has bits set past the prefix length")]
    HostBits,
    #[error("the label {0} has more than 20 bits")]
    Label(u32),
    #[error("the neighbor in a LAN SID is no IS-IS system id and no OSPF router id")]
    LanNeighbor,
}

type Result<T = ()> = std::result::Result<T, EncodeError>;

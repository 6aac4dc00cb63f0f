//! Segment Routing values (RFC 8814, 9085, 9086, 9351 and 9514).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{IgpId, Protocol, RawTlv};

/// A Maximum SID Depth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Msd {
    pub kind: u8,
    pub depth: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelRange {
    pub first: u32,
    pub size: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sid {
    Label(u32),
    Index(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AdjacencyKind {
    Igp,
    PeerNode,
    PeerAdjacency,
    PeerSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AdjacencySid {
    pub kind: AdjacencyKind,
    pub flags: u8,
    pub weight: u8,
    pub neighbor: Option<IgpId>,
    pub sid: Sid,
}

impl AdjacencySid {
    /// The B flag, whose bit differs by protocol (RFC 8667 2.2.1, RFC 8665 6.1, RFC 9086 5).
    pub fn is_backup(&self, protocol: Protocol) -> bool {
        let mask = match self.kind {
            AdjacencyKind::Igp if protocol.is_isis() => 0x40,
            AdjacencyKind::Igp => 0x80,
            _ => 0x20,
        };
        self.flags & mask != 0
    }

    /// Whether the SID is for one link, and not for a set of them (RFC 8667 section 2.2.1, RFC 8665
    /// section 6.1).
    pub fn is_for_one_link(&self, protocol: Protocol) -> bool {
        const ISIS_SET: u8 = 0x08;
        const OSPF_GROUP: u8 = 0x10;
        match self.kind {
            AdjacencyKind::Igp if protocol.is_isis() => self.flags & ISIS_SET == 0,
            AdjacencyKind::Igp => self.flags & OSPF_GROUP == 0,
            kind => kind != AdjacencyKind::PeerSet,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrefixSid {
    pub flags: u8,
    pub algorithm: u8,
    pub sid: Sid,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrefixRange {
    pub flags: u8,
    pub size: u16,
    pub sids: Vec<PrefixSid>,
    pub unknown: Vec<RawTlv>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlexAlgoDefinition {
    pub algorithm: u8,
    pub metric_type: u8,
    pub calculation_type: u8,
    pub priority: u8,
    pub exclude_any: Vec<u32>,
    pub include_any: Vec<u32>,
    pub include_all: Vec<u32>,
    pub flags: Vec<u8>,
    pub exclude_srlgs: Vec<u32>,
    pub unknown: Vec<RawTlv>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlexAlgoMetric {
    pub algorithm: u8,
    pub flags: u8,
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Behavior {
    pub code: u16,
    pub flags: u8,
    pub algorithm: u8,
}

/// The lengths in bits of an SRv6 SID's locator block, locator node, function and argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SidStructure(pub [u8; 4]);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EndXSid {
    pub behavior: Behavior,
    pub weight: u8,
    pub neighbor: Option<IgpId>,
    pub sid: Ipv6Addr,
    pub structure: Option<SidStructure>,
    pub unknown: Vec<RawTlv>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Locator {
    pub flags: u8,
    pub algorithm: u8,
    pub metric: u32,
    pub unknown: Vec<RawTlv>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Srv6Peer {
    pub flags: u8,
    pub weight: u8,
    pub asn: u32,
    pub router_id: Ipv4Addr,
}

//! The attributes of IP prefixes and SRv6 SIDs.

use std::net::IpAddr;

use super::{
    Behavior, Deviations, FlexAlgoMetric, Locator, MissingReason, PrefixRange, PrefixSid, RawTlv,
    SidStructure, Srv6Peer, fill_each,
};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Prefix {
    pub metric: Option<u32>,
    pub igp_flags: Option<u8>,
    pub route_tags: Vec<u32>,
    pub extended_route_tags: Vec<u64>,
    pub forwarding_address: Option<IpAddr>,
    pub sids: Vec<PrefixSid>,
    pub ranges: Vec<PrefixRange>,
    pub attribute_flags: Option<Box<[u8]>>,
    pub source_router_ids: Vec<IpAddr>,
    pub flex_algo_metrics: Vec<FlexAlgoMetric>,
    pub locator: Option<Box<Locator>>,
    pub unknown: Vec<RawTlv>,
    pub deviations: Deviations,
    pub missing_reason: Option<MissingReason>,
}

fill_each!(Prefix {
    metric,
    igp_flags,
    route_tags,
    extended_route_tags,
    forwarding_address,
    sids,
    ranges,
    attribute_flags,
    source_router_ids,
    flex_algo_metrics,
    locator,
    unknown,
    deviations
});

/// An SRv6 SID of a node (RFC 9514 sections 6 and 7).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Srv6Sid {
    pub behavior: Option<Behavior>,
    pub structure: Option<SidStructure>,
    pub peers: Vec<Srv6Peer>,
    pub unknown: Vec<RawTlv>,
    pub deviations: Deviations,
    pub missing_reason: Option<MissingReason>,
}

fill_each!(Srv6Sid { behavior, structure, peers, unknown, deviations });

//! The code points of OSPFv2 and OSPFv3: one module for each IANA registry.

/// The authentication types of OSPFv2 (RFC 2328 appendix D).
pub mod auth_type {
    pub const NULL: u8 = 0;
    pub const SIMPLE_PASSWORD: u8 = 1;
    pub const CRYPTOGRAPHIC: u8 = 2;
}

/// The LS types of OSPFv2 (RFC 2328, 3101 and 5250), and the types of its opaque LSAs.
pub mod lsa_v2 {
    pub const ROUTER: u16 = 1;
    pub const NETWORK: u16 = 2;
    pub const SUMMARY: u16 = 3;
    pub const AS_EXTERNAL: u16 = 5;
    pub const NSSA: u16 = 7;
    pub const LINK_OPAQUE: u16 = 9;
    pub const AREA_OPAQUE: u16 = 10;
    pub const AS_OPAQUE: u16 = 11;
    // The first byte of an opaque LSA's id (RFC 3623, 3630, 5392, 7684 and 7770).
    pub const OPAQUE_TE: u32 = 1;
    pub const OPAQUE_GRACE: u32 = 3;
    pub const OPAQUE_ROUTER_INFORMATION: u32 = 4;
    pub const OPAQUE_INTER_AS_TE: u32 = 6;
    pub const OPAQUE_EXTENDED_PREFIX: u32 = 7;
    pub const OPAQUE_EXTENDED_LINK: u32 = 8;
}

/// The LS types of OSPFv3, with their U and scope bits (RFC 5329, 5340, 5392 and 7770).
pub mod lsa_v3 {
    pub const ROUTER: u16 = 0x2001;
    pub const NETWORK: u16 = 0x2002;
    pub const INTER_AREA_PREFIX: u16 = 0x2003;
    pub const AS_EXTERNAL: u16 = 0x4005;
    pub const NSSA: u16 = 0x2007;
    pub const INTRA_AREA_PREFIX: u16 = 0x2009;
    pub const INTRA_AREA_TE: u16 = 0xa00a;
    pub const AREA_ROUTER_INFORMATION: u16 = 0xa00c;
    pub const AS_ROUTER_INFORMATION: u16 = 0xc00c;
    pub const AREA_INTER_AS_TE: u16 = 0xa00d;
    pub const AS_INTER_AS_TE: u16 = 0xc00d;
    pub const SCOPE_MASK: u16 = 0x6000;
    pub const AS_SCOPE: u16 = 0x4000;
}

/// The link types of a Router-LSA (RFC 2328 A.4.2). TE links have the first two.
pub mod link_type {
    pub const POINT_TO_POINT: u8 = 1;
    pub const TRANSIT: u8 = 2;
    pub const STUB: u8 = 3;
    pub const VIRTUAL: u8 = 4;
}

/// The TLV of a Grace-LSA that tedd reads (RFC 3623 appendix A).
pub const GRACE_PERIOD: u16 = 1;

/// The TLVs of a TE LSA (RFC 3630 and 5329).
pub mod te_lsa {
    pub const ROUTER_ADDRESS: u16 = 1;
    pub const LINK: u16 = 2;
    pub const ROUTER_IPV6_ADDRESS: u16 = 3;
}

/// The sub-TLVs of a TE LSA's Link TLV.
pub mod te_link {
    // RFC 3630.
    pub const LINK_TYPE: u16 = 1;
    pub const LINK_ID: u16 = 2;
    pub const LOCAL_IPV4_ADDRESS: u16 = 3;
    pub const REMOTE_IPV4_ADDRESS: u16 = 4;
    pub const TE_METRIC: u16 = 5;
    pub const MAX_BANDWIDTH: u16 = 6;
    pub const MAX_RESERVABLE_BANDWIDTH: u16 = 7;
    pub const UNRESERVED_BANDWIDTH: u16 = 8;
    pub const ADMIN_GROUP: u16 = 9;
    // RFC 4203.
    pub const LINK_IDENTIFIERS: u16 = 11;
    pub const LINK_PROTECTION_TYPE: u16 = 14;
    pub const SRLG: u16 = 16;
    // RFC 5329.
    pub const NEIGHBOR_ID: u16 = 18;
    pub const LOCAL_IPV6_ADDRESS: u16 = 19;
    pub const REMOTE_IPV6_ADDRESS: u16 = 20;
    // RFC 5392.
    pub const REMOTE_AS: u16 = 21;
    pub const IPV4_REMOTE_ASBR: u16 = 22;
    pub const IPV6_REMOTE_ASBR: u16 = 24;
    /// The number that section 3.2.1 gives the same sub-TLV by mistake.
    pub const MISNUMBERED_IPV6_REMOTE_ASBR: u16 = 23;
    // RFC 7308 and 7471.
    pub const EXTENDED_ADMIN_GROUP: u16 = 26;
    pub const LINK_DELAY: u16 = 27;
    pub const MIN_MAX_LINK_DELAY: u16 = 28;
    pub const DELAY_VARIATION: u16 = 29;
    pub const LINK_LOSS: u16 = 30;
    pub const RESIDUAL_BANDWIDTH: u16 = 31;
    pub const AVAILABLE_BANDWIDTH: u16 = 32;
    pub const UTILIZED_BANDWIDTH: u16 = 33;
}

/// The Extended Link TLV (RFC 7684) and its sub-TLVs.
pub mod extended_link {
    pub const TLV: u16 = 1;
    // RFC 8379, 8476 and 8665.
    pub const ADJACENCY_SID: u16 = 2;
    pub const LAN_ADJACENCY_SID: u16 = 3;
    pub const LINK_MSD: u16 = 6;
    pub const REMOTE_IPV4_ADDRESS: u16 = 8;
    pub const LINK_IDENTIFIERS: u16 = 9;
    // RFC 9492.
    pub const ASLA: u16 = 10;
    pub const SRLG: u16 = 11;
    pub const LINK_DELAY: u16 = 12;
    pub const MIN_MAX_LINK_DELAY: u16 = 13;
    pub const DELAY_VARIATION: u16 = 14;
    pub const LINK_LOSS: u16 = 15;
    pub const RESIDUAL_BANDWIDTH: u16 = 16;
    pub const AVAILABLE_BANDWIDTH: u16 = 17;
    pub const UTILIZED_BANDWIDTH: u16 = 18;
    pub const ADMIN_GROUP: u16 = 19;
    pub const EXTENDED_ADMIN_GROUP: u16 = 20;
    pub const TE_METRIC: u16 = 22;
    pub const MAX_BANDWIDTH: u16 = 23;
}

/// The TLVs of an Extended Prefix LSA, and the values within them (RFC 7684 and 8665).
pub mod extended_prefix {
    pub const TLV: u16 = 1;
    pub const RANGE_TLV: u16 = 2;
    pub const PREFIX_SID: u16 = 2;
    pub const IPV4_UNICAST: u8 = 0;
    pub const ROUTE_UNSPECIFIED: u8 = 0;
    pub const ROUTE_INTRA_AREA: u8 = 1;
    pub const ROUTE_INTER_AREA: u8 = 3;
}

/// The TLVs of a Router Information LSA (RFC 5642, 8476 and 8665).
pub mod router_information {
    /// Only within a label range.
    pub const SID_LABEL: u16 = 1;
    pub const DYNAMIC_HOSTNAME: u16 = 7;
    pub const SR_ALGORITHM: u16 = 8;
    pub const SID_LABEL_RANGE: u16 = 9;
    pub const NODE_MSD: u16 = 12;
    pub const SR_LOCAL_BLOCK: u16 = 14;
    pub const SRMS_PREFERENCE: u16 = 15;
}

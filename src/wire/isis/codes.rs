//! The code points of IS-IS: one module for each IANA registry.

/// The overload bit in an LSP's flags.
pub const OVERLOAD: u8 = 0x04;
/// The four attached bits in an LSP's flags, one for each kind of metric.
pub const ATTACHED: u8 = 0x78;
/// The bits of a Multi-Topology field that hold the topology's id (RFC 5120).
pub const TOPOLOGY_MASK: u16 = 0xfff;

pub mod tlv_type {
    // ISO 10589.
    pub const AREA_ADDRESSES: u16 = 1;
    pub const IS_REACHABILITY: u16 = 2;
    pub const LAN_NEIGHBORS: u16 = 6;
    pub const PADDING: u16 = 8;
    pub const LSP_ENTRIES: u16 = 9;
    pub const AUTHENTICATION: u16 = 10;
    pub const LSP_BUFFER_SIZE: u16 = 14;
    // RFC 1195.
    pub const IP_INTERNAL_REACHABILITY: u16 = 128;
    pub const PROTOCOLS_SUPPORTED: u16 = 129;
    pub const IP_EXTERNAL_REACHABILITY: u16 = 130;
    pub const IP_INTERFACE_ADDRESS: u16 = 132;
    // RFC 5120.
    pub const MT_IS_REACHABILITY: u16 = 222;
    pub const MULTI_TOPOLOGY: u16 = 229;
    pub const MT_IP_REACHABILITY: u16 = 235;
    pub const MT_IPV6_REACHABILITY: u16 = 237;
    // RFC 5305 and 5307.
    pub const EXTENDED_IS_REACHABILITY: u16 = 22;
    pub const TE_ROUTER_ID: u16 = 134;
    pub const EXTENDED_IP_REACHABILITY: u16 = 135;
    pub const SRLG: u16 = 138;
    // RFC 5308 and 6119.
    pub const IPV6_SRLG: u16 = 139;
    pub const IPV6_TE_ROUTER_ID: u16 = 140;
    pub const IPV6_INTERFACE_ADDRESS: u16 = 232;
    pub const IPV6_REACHABILITY: u16 = 236;
    // RFC 5301, 5303, 7981, 8202, 9346 and 9479, in this order.
    pub const DYNAMIC_HOSTNAME: u16 = 137;
    pub const THREE_WAY_ADJACENCY: u16 = 240;
    pub const ROUTER_CAPABILITY: u16 = 242;
    pub const INSTANCE_IDENTIFIER: u16 = 7;
    pub const INTER_AS_REACHABILITY: u16 = 141;
    pub const APPLICATION_SRLG: u16 = 238;
}

/// The sub-TLVs of a neighbour. Those within ASLA have the same numbers.
pub mod link_sub_tlv {
    // RFC 5305.
    pub const ADMIN_GROUP: u16 = 3;
    pub const LOCAL_IPV4_ADDRESS: u16 = 6;
    pub const REMOTE_IPV4_ADDRESS: u16 = 8;
    pub const MAX_LINK_BANDWIDTH: u16 = 9;
    pub const MAX_RESERVABLE_BANDWIDTH: u16 = 10;
    pub const UNRESERVED_BANDWIDTH: u16 = 11;
    pub const TE_DEFAULT_METRIC: u16 = 18;
    // RFC 5307 and 6119.
    pub const LINK_IDENTIFIERS: u16 = 4;
    pub const LINK_PROTECTION_TYPE: u16 = 20;
    pub const LOCAL_IPV6_ADDRESS: u16 = 12;
    pub const REMOTE_IPV6_ADDRESS: u16 = 13;
    // RFC 7308, 8491 and 9479, in this order.
    pub const EXTENDED_ADMIN_GROUP: u16 = 14;
    pub const LINK_MSD: u16 = 15;
    pub const ASLA: u16 = 16;
    // RFC 8570.
    pub const LINK_DELAY: u16 = 33;
    pub const MIN_MAX_LINK_DELAY: u16 = 34;
    pub const DELAY_VARIATION: u16 = 35;
    pub const LINK_LOSS: u16 = 36;
    pub const RESIDUAL_BANDWIDTH: u16 = 37;
    pub const AVAILABLE_BANDWIDTH: u16 = 38;
    pub const UTILIZED_BANDWIDTH: u16 = 39;
    // RFC 8667.
    pub const ADJACENCY_SID: u16 = 31;
    pub const LAN_ADJACENCY_SID: u16 = 32;
    // RFC 9346.
    pub const REMOTE_AS: u16 = 24;
    pub const IPV4_REMOTE_ASBR: u16 = 25;
    pub const IPV6_REMOTE_ASBR: u16 = 26;
    pub const IPV6_LOCAL_ASBR: u16 = 45;
}

/// The sub-TLVs of a prefix (RFC 5130, 7794 and 8667).
pub mod prefix_sub_tlv {
    pub const ADMIN_TAG_32: u16 = 1;
    pub const ADMIN_TAG_64: u16 = 2;
    pub const PREFIX_SID: u16 = 3;
    pub const PREFIX_ATTRIBUTE_FLAGS: u16 = 4;
    pub const IPV4_SOURCE_ROUTER_ID: u16 = 11;
    pub const IPV6_SOURCE_ROUTER_ID: u16 = 12;
}

/// The sub-TLVs of the Router Capability TLV (RFC 8491, 8667 and 9346).
pub mod capability_sub_tlv {
    /// Only within a label range.
    pub const SID_LABEL: u8 = 1;
    pub const SR_CAPABILITIES: u16 = 2;
    pub const IPV4_ROUTER_ID: u16 = 11;
    pub const IPV6_ROUTER_ID: u16 = 12;
    pub const SR_ALGORITHM: u16 = 19;
    pub const SR_LOCAL_BLOCK: u16 = 22;
    pub const NODE_MSD: u16 = 23;
    pub const SRMS_PREFERENCE: u16 = 24;
}

/// The first byte of the Authentication TLV (ISO 10589, RFC 5304 and 5310).
pub mod auth_type {
    pub const CLEARTEXT: u8 = 1;
    pub const GENERIC_CRYPTO: u8 = 3;
    pub const HMAC_MD5: u8 = 54;
}

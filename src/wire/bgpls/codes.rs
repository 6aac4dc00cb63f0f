//! The code points of BGP-LS, for the decoder and the encoder. All TLVs and sub-TLVs share one
//! IANA registry, whose names these follow.

use crate::model::Field;

// NLRI types (RFC 9552 section 5.2, RFC 9514 section 6).
pub const NODE_NLRI: u16 = 1;
pub const LINK_NLRI: u16 = 2;
pub const IPV4_PREFIX_NLRI: u16 = 3;
pub const IPV6_PREFIX_NLRI: u16 = 4;
pub const SRV6_SID_NLRI: u16 = 6;

// RFC 9552: descriptors.
pub const LOCAL_NODE_DESCRIPTORS: u16 = 256;
pub const REMOTE_NODE_DESCRIPTORS: u16 = 257;
pub const LINK_IDENTIFIERS: u16 = 258;
pub const IPV4_INTERFACE_ADDRESS: u16 = 259;
pub const IPV4_NEIGHBOR_ADDRESS: u16 = 260;
pub const IPV6_INTERFACE_ADDRESS: u16 = 261;
pub const IPV6_NEIGHBOR_ADDRESS: u16 = 262;
pub const MULTI_TOPOLOGY_ID: u16 = 263;
pub const OSPF_ROUTE_TYPE: u16 = 264;
pub const IP_REACHABILITY: u16 = 265;
pub const AUTONOMOUS_SYSTEM: u16 = 512;
pub const BGP_LS_IDENTIFIER: u16 = 513;
pub const OSPF_AREA_ID: u16 = 514;
pub const IGP_ROUTER_ID: u16 = 515;

// RFC 9552: node, link and prefix attributes.
pub const NODE_FLAG_BITS: u16 = 1024;
pub const OPAQUE_NODE_ATTRIBUTE: u16 = 1025;
pub const NODE_NAME: u16 = 1026;
pub const ISIS_AREA_ID: u16 = 1027;
pub const LOCAL_IPV4_ROUTER_ID: u16 = 1028;
pub const LOCAL_IPV6_ROUTER_ID: u16 = 1029;
pub const REMOTE_IPV4_ROUTER_ID: u16 = 1030;
pub const REMOTE_IPV6_ROUTER_ID: u16 = 1031;
pub const ADMIN_GROUP: u16 = 1088;
pub const MAX_LINK_BANDWIDTH: u16 = 1089;
pub const MAX_RESERVABLE_BANDWIDTH: u16 = 1090;
pub const UNRESERVED_BANDWIDTH: u16 = 1091;
pub const TE_DEFAULT_METRIC: u16 = 1092;
pub const LINK_PROTECTION_TYPE: u16 = 1093;
pub const MPLS_PROTOCOL_MASK: u16 = 1094;
pub const IGP_METRIC: u16 = 1095;
pub const SHARED_RISK_LINK_GROUP: u16 = 1096;
pub const OPAQUE_LINK_ATTRIBUTE: u16 = 1097;
pub const LINK_NAME: u16 = 1098;
pub const IGP_FLAGS: u16 = 1152;
pub const IGP_ROUTE_TAG: u16 = 1153;
pub const IGP_EXTENDED_ROUTE_TAG: u16 = 1154;
pub const PREFIX_METRIC: u16 = 1155;
pub const OSPF_FORWARDING_ADDRESS: u16 = 1156;
pub const OPAQUE_PREFIX_ATTRIBUTE: u16 = 1157;

// RFC 8571: performance metrics.
pub const LINK_DELAY: u16 = 1114;
pub const MIN_MAX_LINK_DELAY: u16 = 1115;
pub const DELAY_VARIATION: u16 = 1116;
pub const LINK_LOSS: u16 = 1117;
pub const RESIDUAL_BANDWIDTH: u16 = 1118;
pub const AVAILABLE_BANDWIDTH: u16 = 1119;
pub const UTILIZED_BANDWIDTH: u16 = 1120;

// RFC 8814: maximum SID depth.
pub const NODE_MSD: u16 = 266;
pub const LINK_MSD: u16 = 267;

// RFC 9085: Segment Routing.
pub const SR_CAPABILITIES: u16 = 1034;
pub const SR_ALGORITHM: u16 = 1035;
pub const SR_LOCAL_BLOCK: u16 = 1036;
pub const SRMS_PREFERENCE: u16 = 1037;
pub const ADJACENCY_SID: u16 = 1099;
pub const LAN_ADJACENCY_SID: u16 = 1100;
pub const PREFIX_SID: u16 = 1158;
pub const RANGE: u16 = 1159;
pub const SID_LABEL: u16 = 1161;
pub const PREFIX_ATTRIBUTE_FLAGS: u16 = 1170;
pub const SOURCE_ROUTER_ID: u16 = 1171;
pub const L2_BUNDLE_MEMBER_ATTRIBUTES: u16 = 1172;
pub const SOURCE_OSPF_ROUTER_ID: u16 = 1174;

// RFC 9086: egress peer engineering.
pub const BGP_ROUTER_ID: u16 = 516;
pub const BGP_CONFEDERATION_MEMBER: u16 = 517;
pub const PEER_NODE_SID: u16 = 1101;
pub const PEER_ADJ_SID: u16 = 1102;
pub const PEER_SET_SID: u16 = 1103;

// RFC 9104, and RFC 9294: application-specific link attributes.
pub const EXTENDED_ADMIN_GROUP: u16 = 1173;
pub const ASLA: u16 = 1122;

// RFC 9351: Flexible Algorithm.
pub const FLEX_ALGO_DEFINITION: u16 = 1039;
pub const FLEX_ALGO_EXCLUDE_ANY: u16 = 1040;
pub const FLEX_ALGO_INCLUDE_ANY: u16 = 1041;
pub const FLEX_ALGO_INCLUDE_ALL: u16 = 1042;
pub const FLEX_ALGO_DEFINITION_FLAGS: u16 = 1043;
pub const FLEX_ALGO_PREFIX_METRIC: u16 = 1044;
pub const FLEX_ALGO_EXCLUDE_SRLG: u16 = 1045;

// RFC 9514: SRv6.
pub const SRV6_SID_INFORMATION: u16 = 518;
pub const SRV6_CAPABILITIES: u16 = 1038;
pub const SRV6_END_X_SID: u16 = 1106;
pub const ISIS_SRV6_LAN_END_X_SID: u16 = 1107;
pub const OSPFV3_SRV6_LAN_END_X_SID: u16 = 1108;
pub const SRV6_LOCATOR: u16 = 1162;
pub const SRV6_ENDPOINT_BEHAVIOR: u16 = 1250;
pub const SRV6_BGP_PEER_NODE_SID: u16 = 1251;
pub const SRV6_SID_STRUCTURE: u16 = 1252;

/// The field of the model that each traffic engineering TLV fills, in the order of their types.
pub const TE_ATTRIBUTES: [(u16, Field); 15] = [
    (ADMIN_GROUP, Field::AdminGroup),
    (MAX_LINK_BANDWIDTH, Field::MaxBandwidth),
    (MAX_RESERVABLE_BANDWIDTH, Field::MaxReservable),
    (UNRESERVED_BANDWIDTH, Field::Unreserved),
    (TE_DEFAULT_METRIC, Field::TeMetric),
    (IGP_METRIC, Field::IgpMetric),
    (SHARED_RISK_LINK_GROUP, Field::Srlgs),
    (LINK_DELAY, Field::Delay),
    (MIN_MAX_LINK_DELAY, Field::DelayRange),
    (DELAY_VARIATION, Field::DelayVariation),
    (LINK_LOSS, Field::Loss),
    (RESIDUAL_BANDWIDTH, Field::Residual),
    (AVAILABLE_BANDWIDTH, Field::Available),
    (UTILIZED_BANDWIDTH, Field::Utilized),
    (EXTENDED_ADMIN_GROUP, Field::ExtendedAdminGroups),
];

/// The node flag bits (RFC 9552 section 5.3.1.1), to which IS-IS and OSPF convert theirs.
pub mod node_flag {
    pub const OVERLOAD: u8 = 0x80;
    pub const ATTACHED: u8 = 0x40;
    pub const EXTERNAL: u8 = 0x20;
    pub const ABR: u8 = 0x10;
    pub const ROUTER: u8 = 0x08;
    pub const V6: u8 = 0x04;
}

/// OSPF route types (RFC 9552 section 5.2.3.1). External 2 and NSSA 2 each follow their type 1.
pub mod route_type {
    pub const INTRA_AREA: u8 = 1;
    pub const INTER_AREA: u8 = 2;
    pub const EXTERNAL_1: u8 = 3;
    pub const NSSA_1: u8 = 5;
}

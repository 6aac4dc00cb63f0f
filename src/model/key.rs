//! The keys of objects. Advertisements with equal keys are one object (RFC 9552 section 5.2).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

/// A BGP-LS Protocol-ID (RFC 9552 table 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Protocol(pub u8);

impl Protocol {
    pub const ISIS_L1: Self = Self(1);
    pub const ISIS_L2: Self = Self(2);
    pub const OSPFV2: Self = Self(3);
    pub const DIRECT: Self = Self(4);
    pub const STATIC: Self = Self(5);
    pub const OSPFV3: Self = Self(6);
    pub const BGP: Self = Self(7);

    pub fn is_isis(self) -> bool {
        matches!(self, Self::ISIS_L1 | Self::ISIS_L2)
    }
}

/// A node's id in its own protocol (RFC 9552 section 5.2.1.4, RFC 9086 section 4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum IgpId {
    System([u8; 6]),
    /// An IS-IS pseudonode: the designated router and its circuit number.
    IsisPseudonode([u8; 6], u8),
    V4(Ipv4Addr),
    /// An OSPF pseudonode: the designated router and its interface's address or number.
    OspfPseudonode(Ipv4Addr, Ipv4Addr),
    V6(Ipv6Addr),
    /// A BGP speaker in a confederation, and its member AS in network byte order.
    ConfederationMember(Ipv4Addr, [u8; 4]),
    /// An id of any other form: its length, and its bytes padded with zeros.
    Opaque(u8, [u8; 15]),
    /// A node that a file knows only by name: ASCII text, padded with zeros.
    Name([u8; 21]),
}

impl IgpId {
    /// Reads an id by its length. `None` if it is empty or longer than 16 bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Some(match *bytes {
            [] => return None,
            [a, b, c, d] => Self::V4([a, b, c, d].into()),
            [a, b, c, d, e, f] | [a, b, c, d, e, f, 0] => Self::System([a, b, c, d, e, f]),
            [a, b, c, d, e, f, circuit] => Self::IsisPseudonode([a, b, c, d, e, f], circuit),
            [a, b, c, d, e, f, g, h] => {
                Self::OspfPseudonode([a, b, c, d].into(), [e, f, g, h].into())
            }
            _ => match <[u8; 16]>::try_from(bytes) {
                Ok(address) => Self::V6(address.into()),
                Err(_) => {
                    let mut padded = [0; 15];
                    padded.get_mut(..bytes.len())?.copy_from_slice(bytes);
                    Self::Opaque(bytes.len() as u8, padded)
                }
            },
        })
    }

    /// For a pseudonode, the LAN's DIS or DR.
    pub fn designated_router(self) -> Option<Self> {
        match self {
            Self::IsisPseudonode(system, _) => Some(Self::System(system)),
            Self::OspfPseudonode(router, _) => Some(Self::V4(router)),
            _ => None,
        }
    }

    /// The id as a router id, where it has that form.
    pub fn address(self) -> Option<IpAddr> {
        match self {
            Self::V4(address) | Self::ConfederationMember(address, _) => Some(address.into()),
            Self::V6(address) => Some(address.into()),
            _ => None,
        }
    }
}

impl From<IpAddr> for IgpId {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::V4(address),
            IpAddr::V6(address) => Self::V6(address),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeKey {
    pub igp_id: IgpId,
    pub protocol: Protocol,
    pub asn: u32,
    pub instance: u64,
    pub area: Option<Ipv4Addr>,
}

impl NodeKey {
    pub fn is_pseudonode(&self) -> bool {
        self.igp_id.designated_router().is_some()
    }
}

/// The local interface, which distinguishes parallel links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LocalEnd {
    Unidentified,
    Address(IpAddr),
    LinkId(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkKey {
    pub local: NodeKey,
    pub remote: NodeKey,
    pub topology: u16,
    pub local_end: LocalEnd,
    /// Distinguishes links of one source that agree in all the fields above: all but one have a
    /// digest of their other descriptors here. Otherwise it is 0.
    pub discriminator: u32,
}

impl LinkKey {
    /// Whether the two have the same nodes, direction and topology.
    pub fn is_parallel_to(&self, other: &Self) -> bool {
        (&self.local, &self.remote, self.topology) == (&other.local, &other.remote, other.topology)
    }

    pub fn is_inter_as(&self) -> bool {
        self.local.asn != self.remote.asn
    }

    /// Whether the link serves every topology. An IS-IS pseudonode lists its routers once for all of
    /// them (RFC 5120 section 3).
    pub fn is_in_all_topologies(&self) -> bool {
        self.topology == 0 && matches!(self.local.igp_id, IgpId::IsisPseudonode(..))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PrefixKey {
    pub node: NodeKey,
    pub topology: u16,
    pub ospf_route_type: Option<u8>,
    pub prefix: IpNet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SidKey {
    pub node: NodeKey,
    pub topology: u16,
    pub sid: Ipv6Addr,
}

/// A kind of object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ObjectKind {
    Node,
    Link,
    Prefix,
    Sid,
}

/// The key of an object of any kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ObjectKey {
    Node(NodeKey),
    Link(LinkKey),
    Prefix(PrefixKey),
    Sid(SidKey),
}

impl ObjectKey {
    pub fn kind(&self) -> ObjectKind {
        match self {
            Self::Node(_) => ObjectKind::Node,
            Self::Link(_) => ObjectKind::Link,
            Self::Prefix(_) => ObjectKind::Prefix,
            Self::Sid(_) => ObjectKind::Sid,
        }
    }

    /// A link's two nodes; for other objects, their one node twice.
    pub fn nodes(&self) -> [&NodeKey; 2] {
        match self {
            Self::Link(link) => [&link.local, &link.remote],
            Self::Node(node)
            | Self::Prefix(PrefixKey { node, .. })
            | Self::Sid(SidKey { node, .. }) => [node, node],
        }
    }

    /// The multi-topology id. `None` for a node, which belongs to all topologies.
    pub fn topology(&self) -> Option<u16> {
        match self {
            Self::Node(_) => None,
            Self::Link(LinkKey { topology, .. })
            | Self::Prefix(PrefixKey { topology, .. })
            | Self::Sid(SidKey { topology, .. }) => Some(*topology),
        }
    }
}

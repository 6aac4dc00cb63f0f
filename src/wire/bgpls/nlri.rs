//! The Link-State NLRI and its descriptors (RFC 9552 section 5.2, RFC 9086 section 4, RFC 9514
//! section 6).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::{
    codes::*,
    tlv::{Tlv, TlvError, set_once, tlvs},
};
use crate::{
    model::{IgpId, LinkEnds, LinkKey, NodeKey, PrefixKey, Protocol, RawTlv, SidKey, TlvContainer},
    wire::{Reader, te::read_link_ids},
};

pub enum Nlri {
    Node(NodeKey),
    Link { key: LinkKey, ends: LinkEnds, descriptor_digest: u32 },
    Prefix(PrefixKey),
    Sid(SidKey),
}

/// An NLRI, and what its key does not tell of its descriptors.
pub struct DecodedNlri {
    pub nlri: Nlri,
    /// The descriptors that tedd does not know.
    pub unknown: Vec<RawTlv>,
    pub is_out_of_order: bool,
    /// Whether the descriptors of the local and of the remote node lack an AS.
    lacks_asn: [bool; 2],
}

/// A node in an NLRI.
pub struct NlriNode<'a> {
    pub key: &'a mut NodeKey,
    /// Whether its descriptors name no AS, so that its key has a default.
    pub lacks_asn: bool,
}

impl DecodedNlri {
    /// Calls `edit` with the NLRI's one or two nodes, if any of them lacks an AS.
    pub fn edit_default_asns(&mut self, edit: impl FnOnce(&mut [NlriNode<'_>])) {
        if !self.lacks_asn.contains(&true) {
            return;
        }
        let [local_lacks_asn, remote_lacks_asn] = self.lacks_asn;
        let local = |key| NlriNode { key, lacks_asn: local_lacks_asn };
        match &mut self.nlri {
            Nlri::Node(node)
            | Nlri::Prefix(PrefixKey { node, .. })
            | Nlri::Sid(SidKey { node, .. }) => edit(&mut [local(node)]),
            Nlri::Link { key, .. } => {
                let remote = NlriNode { key: &mut key.remote, lacks_asn: remote_lacks_asn };
                edit(&mut [local(&mut key.local), remote]);
            }
        }
    }
}

/// Decodes an NLRI, or returns `None` if its type is unknown. Descriptors that are out of order,
/// as FRR and GoBGP send some, are read as if they were sorted.
pub fn decode(kind: u16, bytes: &[u8], peer_asn: u32) -> Result<Option<DecodedNlri>, TlvError> {
    if !matches!(kind, NODE_NLRI..=IPV6_PREFIX_NLRI | SRV6_SID_NLRI) {
        return Ok(None);
    }
    let mut reader = Reader(bytes);
    let (protocol_id, instance) =
        reader.u8().zip(reader.u64()).ok_or(TlvError::Truncated("header"))?;
    let read = |bytes| {
        let descriptors = Descriptors { protocol_id, instance, peer_asn, ..Descriptors::default() };
        descriptors.read_all(kind, bytes)
    };
    match read(reader.0) {
        Err(TlvError::Order { .. }) => {
            let mut sorted = Vec::with_capacity(reader.0.len());
            append_sorted(reader.0, true, &mut sorted)?;
            Ok(Some(DecodedNlri { is_out_of_order: true, ..read(&sorted)? }))
        }
        result => result.map(Some),
    }
}

/// Appends the TLVs in `bytes` to `sorted` by type, and so the sub-TLVs of their nodes if they are
/// `top_level`. TLVs of one type keep their order.
fn append_sorted(bytes: &[u8], top_level: bool, sorted: &mut Vec<u8>) -> Result<(), TlvError> {
    let mut all = tlvs(bytes).collect::<Result<Vec<_>, _>>()?;
    all.sort_by_key(|tlv| tlv.kind);
    for tlv in all {
        sorted.extend(tlv.kind.to_be_bytes());
        sorted.extend((tlv.value.len() as u16).to_be_bytes());
        if top_level && is_node(tlv) {
            append_sorted(tlv.value, false, sorted)?;
        } else {
            sorted.extend(tlv.value);
        }
    }
    Ok(())
}

#[derive(Default)]
struct Descriptors {
    protocol_id: u8,
    instance: u64,
    peer_asn: u32,
    /// Each node, and whether it lacks an AS.
    local: Option<(NodeKey, bool)>,
    remote: Option<(NodeKey, bool)>,
    ends: LinkEnds,
    topology: Option<u16>,
    ospf_route_type: Option<u8>,
    prefix: Option<IpNet>,
    sid: Option<Ipv6Addr>,
    unknown: Vec<RawTlv>,
    /// A hash of the descriptors that tell parallel links apart.
    digest: Digest,
}

impl Descriptors {
    /// Reads all descriptors, which must be in order.
    fn read_all(mut self, nlri: u16, bytes: &[u8]) -> Result<DecodedNlri, TlvError> {
        let mut previous = 0;
        for tlv in tlvs(bytes) {
            let tlv = tlv?;
            if tlv.kind < previous {
                return Err(TlvError::Order { kind: tlv.kind, previous });
            }
            if tlv.kind == previous && is_node(tlv) {
                return Err(TlvError::Repeated(tlv.kind));
            }
            self.read(nlri, tlv)?;
            previous = tlv.kind;
        }
        self.finish(nlri)
    }

    fn read(&mut self, nlri: u16, tlv: Tlv<'_>) -> Result<(), TlvError> {
        let usable = |address: IpAddr| Some(address).filter(|address| !address.is_unspecified());
        let LinkEnds { local_addresses, remote_addresses, .. } = &mut self.ends;
        match (nlri, tlv.kind) {
            (_, LOCAL_NODE_DESCRIPTORS) => self.local = Some(self.node(tlv)?),
            (LINK_NLRI, REMOTE_NODE_DESCRIPTORS) => self.remote = Some(self.node(tlv)?),
            (LINK_NLRI, LINK_IDENTIFIERS) => read_link_ids(tlv, &mut self.ends)?,
            (LINK_NLRI, IPV4_INTERFACE_ADDRESS) => local_addresses.extend(usable(tlv.ipv4()?)),
            (LINK_NLRI, IPV4_NEIGHBOR_ADDRESS) => remote_addresses.extend(usable(tlv.ipv4()?)),
            (LINK_NLRI, IPV6_INTERFACE_ADDRESS) => local_addresses.extend(usable(tlv.ipv6()?)),
            (LINK_NLRI, IPV6_NEIGHBOR_ADDRESS) => remote_addresses.extend(usable(tlv.ipv6()?)),
            (LINK_NLRI.., MULTI_TOPOLOGY_ID) => {
                set_once(&mut self.topology, u16::from_be_bytes(tlv.exact()?) & 0xfff)
            }
            (IPV4_PREFIX_NLRI | IPV6_PREFIX_NLRI, OSPF_ROUTE_TYPE) => {
                set_once(&mut self.ospf_route_type, tlv.u8()?)
            }
            (IPV4_PREFIX_NLRI, IP_REACHABILITY) => set_once(&mut self.prefix, prefix::<4>(tlv)?),
            (IPV6_PREFIX_NLRI, IP_REACHABILITY) => set_once(&mut self.prefix, prefix::<16>(tlv)?),
            (SRV6_SID_NLRI, SRV6_SID_INFORMATION) => {
                set_once(&mut self.sid, tlv.exact::<16>()?.into())
            }
            _ => self.unknown.push(RawTlv { container: TlvContainer::Nlri, ..tlv.raw() }),
        }
        if !is_node(tlv) && tlv.kind != MULTI_TOPOLOGY_ID {
            self.digest.add(tlv);
        }
        Ok(())
    }

    fn node(&mut self, descriptors: Tlv<'_>) -> Result<(NodeKey, bool), TlvError> {
        let mut asn = None;
        let mut area = None;
        let mut igp_id = None;
        let mut bgp_id = None;
        let mut member = None;
        let mut previous = None;
        for tlv in tlvs(descriptors.value) {
            let tlv = tlv?;
            match previous.replace(tlv.kind) {
                Some(kind) if kind == tlv.kind => return Err(TlvError::Repeated(kind)),
                Some(previous) if previous > tlv.kind => {
                    return Err(TlvError::Order { kind: tlv.kind, previous });
                }
                _ => {}
            }
            match tlv.kind {
                AUTONOMOUS_SYSTEM => asn = Some(tlv.u32()?),
                // The obsolete BGP-LS Identifier differs between reflectors of one network.
                BGP_LS_IDENTIFIER => {}
                OSPF_AREA_ID => area = Some(Ipv4Addr::from(tlv.u32()?)),
                IGP_ROUTER_ID => {
                    igp_id = Some(IgpId::from_bytes(tlv.value).ok_or(tlv.bad_length("1 to 16"))?)
                }
                BGP_ROUTER_ID => bgp_id = Some(Ipv4Addr::from(tlv.u32()?)),
                BGP_CONFEDERATION_MEMBER => member = Some(tlv.exact()?),
                _ => {
                    let container = match descriptors.kind {
                        LOCAL_NODE_DESCRIPTORS => TlvContainer::LocalNode,
                        _ => TlvContainer::RemoteNode,
                    };
                    self.unknown.push(RawTlv { container, ..tlv.raw() });
                    self.digest.add(tlv);
                }
            }
        }
        let bgp_id = bgp_id
            .map(|id| member.map_or(IgpId::V4(id), |asn| IgpId::ConfederationMember(id, asn)));
        let protocol = Protocol(self.protocol_id);
        let id = if protocol == Protocol::BGP { bgp_id.or(igp_id) } else { igp_id.or(bgp_id) };
        let key = NodeKey {
            igp_id: id.ok_or(missing("router id", IGP_ROUTER_ID))?,
            protocol,
            asn: asn.unwrap_or(self.peer_asn),
            instance: self.instance,
            area,
        };
        Ok((key, asn.is_none()))
    }

    fn finish(self, kind: u16) -> Result<DecodedNlri, TlvError> {
        let (node, local_lacks_asn) =
            self.local.ok_or(missing("local node descriptors", LOCAL_NODE_DESCRIPTORS))?;
        let topology = self.topology.unwrap_or(0);
        let nlri = match kind {
            NODE_NLRI => Nlri::Node(node),
            LINK_NLRI => {
                let no_remote = missing("remote node descriptors", REMOTE_NODE_DESCRIPTORS);
                let (remote, _) = self.remote.ok_or(no_remote)?;
                let local_end = self.ends.local_end();
                let key = LinkKey { local: node, remote, topology, local_end, discriminator: 0 };
                Nlri::Link { key, ends: self.ends, descriptor_digest: self.digest.0.max(1) }
            }
            SRV6_SID_NLRI => {
                let sid = self.sid.ok_or(missing("SID", SRV6_SID_INFORMATION))?;
                Nlri::Sid(SidKey { node, topology, sid })
            }
            _ => {
                let prefix = self.prefix.ok_or(missing("prefix", IP_REACHABILITY))?;
                let ospf_route_type = self.ospf_route_type;
                Nlri::Prefix(PrefixKey { node, topology, ospf_route_type, prefix })
            }
        };
        let lacks_asn = [local_lacks_asn, matches!(self.remote, Some((_, true)))];
        Ok(DecodedNlri { nlri, unknown: self.unknown, is_out_of_order: false, lacks_asn })
    }
}

fn is_node(tlv: Tlv<'_>) -> bool {
    matches!(tlv.kind, LOCAL_NODE_DESCRIPTORS | REMOTE_NODE_DESCRIPTORS)
}

fn missing(name: &'static str, kind: u16) -> TlvError {
    TlvError::Missing { name, kind }
}

fn prefix<const N: usize>(tlv: Tlv<'_>) -> Result<IpNet, TlvError>
where
    IpAddr: From<[u8; N]>,
{
    let prefix = tlv.value.split_first().and_then(|(&bits, bytes)| super::tlv::prefix(bits, bytes));
    prefix.ok_or(tlv.bad_length("a prefix length and the address bytes that it covers"))
}

/// An FNV-1a hash. It becomes part of link ids, so the algorithm must never change.
struct Digest(u32);

impl Default for Digest {
    /// The offset basis of FNV-1a.
    fn default() -> Self {
        Self(0x811c_9dc5)
    }
}

impl Digest {
    fn add(&mut self, tlv: Tlv<'_>) {
        for &byte in tlv.kind.to_be_bytes().iter().chain(tlv.value) {
            self.0 = (self.0 ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        }
    }
}

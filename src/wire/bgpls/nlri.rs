//! The Link-State NLRI and its descriptors (RFC 9552 section 5.2, RFC 9086 section 4, RFC 9514
//! section 6).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::tlv::{Malformed, Tlv, once, tlvs};
use crate::{
    model::{Ends, IgpId, LinkKey, NodeKey, PrefixKey, Protocol, RawTlv, SidKey},
    wire::{Reader, te::link_ids},
};

pub const NODE: u16 = 1;
pub const LINK: u16 = 2;
pub const IPV4_PREFIX: u16 = 3;
pub const IPV6_PREFIX: u16 = 4;
const SRV6_SID: u16 = 6;

pub enum Nlri {
    Node(NodeKey),
    Link { key: LinkKey, ends: Ends, variant: u32 },
    Prefix(PrefixKey),
    Sid(SidKey),
}

/// The NLRI and the descriptors that tedd does not know; `None` for an unknown type.
pub fn decode(
    kind: u16,
    bytes: &[u8],
    peer_asn: u32,
) -> Result<Option<(Nlri, Vec<RawTlv>)>, Malformed> {
    if !matches!(kind, NODE | LINK | IPV4_PREFIX | IPV6_PREFIX | SRV6_SID) {
        return Ok(None);
    }
    let mut reader = Reader(bytes);
    let (protocol, instance) =
        reader.u8().zip(reader.u64()).ok_or(Malformed::Missing("protocol and instance"))?;
    let mut found = Descriptors::new(Protocol(protocol), instance, peer_asn);
    let mut previous = Tlv { kind: 0, value: &[] };
    for tlv in tlvs(reader.0) {
        let tlv = tlv?;
        if tlv.kind < previous.kind {
            return Err(Malformed::Order(tlv.kind));
        }
        if tlv.kind == previous.kind && matches!(tlv.kind, 256 | 257) {
            return Err(Malformed::Repeated(tlv.kind));
        }
        found.read(kind, tlv)?;
        previous = tlv;
    }
    found.finish(kind).map(Some)
}

struct Descriptors {
    protocol: Protocol,
    instance: u64,
    peer_asn: u32,
    local: Option<NodeKey>,
    remote: Option<NodeKey>,
    ends: Ends,
    topology: Option<u16>,
    ospf_route_type: Option<u8>,
    prefix: Option<IpNet>,
    sid: Option<Ipv6Addr>,
    unknown: Vec<RawTlv>,
    digest: Digest,
}

impl Descriptors {
    fn new(protocol: Protocol, instance: u64, peer_asn: u32) -> Self {
        Self {
            protocol,
            instance,
            peer_asn,
            local: None,
            remote: None,
            ends: Ends::default(),
            topology: None,
            ospf_route_type: None,
            prefix: None,
            sid: None,
            unknown: Vec::new(),
            digest: Digest::new(),
        }
    }

    fn read(&mut self, nlri: u16, tlv: Tlv<'_>) -> Result<(), Malformed> {
        let usable = |address: IpAddr| Some(address).filter(|address| !address.is_unspecified());
        match (nlri, tlv.kind) {
            (_, 256) => self.local = Some(self.node(tlv)?),
            (LINK, 257) => self.remote = Some(self.node(tlv)?),
            (LINK, 258) => link_ids(tlv, &mut self.ends)?,
            (LINK, 259) => self.ends.local_addresses.extend(usable(tlv.ipv4()?)),
            (LINK, 260) => self.ends.remote_addresses.extend(usable(tlv.ipv4()?)),
            (LINK, 261) => self.ends.local_addresses.extend(usable(tlv.ipv6()?)),
            (LINK, 262) => self.ends.remote_addresses.extend(usable(tlv.ipv6()?)),
            (LINK.., 263) => once(&mut self.topology, u16::from_be_bytes(tlv.exact()?) & 0xfff),
            (IPV4_PREFIX | IPV6_PREFIX, 264) => once(&mut self.ospf_route_type, tlv.u8()?),
            (IPV4_PREFIX, 265) => once(&mut self.prefix, prefix::<4>(tlv)?),
            (IPV6_PREFIX, 265) => once(&mut self.prefix, prefix::<16>(tlv)?),
            (SRV6_SID, 518) => once(&mut self.sid, tlv.exact::<16>()?.into()),
            _ => self.unknown.push(tlv.raw()),
        }
        if !matches!(tlv.kind, 256 | 257 | 263) {
            self.digest.add(tlv);
        }
        Ok(())
    }

    fn node(&mut self, descriptors: Tlv<'_>) -> Result<NodeKey, Malformed> {
        let (mut asn, mut area, mut igp_id, mut bgp_id, mut member) =
            (None, None, None, None, None);
        let mut previous = None;
        for tlv in tlvs(descriptors.value) {
            let tlv = tlv?;
            match previous.replace(tlv.kind) {
                Some(kind) if kind == tlv.kind => return Err(Malformed::Repeated(kind)),
                Some(kind) if kind > tlv.kind => return Err(Malformed::Order(tlv.kind)),
                _ => {}
            }
            match tlv.kind {
                512 => asn = Some(tlv.u32()?),
                // The obsolete BGP-LS Identifier differs between reflectors of one network.
                513 => {}
                514 => area = Some(Ipv4Addr::from(tlv.u32()?)),
                515 => {
                    igp_id = Some(IgpId::from_bytes(tlv.value).ok_or(tlv.bad_length("1 to 16"))?)
                }
                516 => bgp_id = Some(Ipv4Addr::from(tlv.u32()?)),
                517 => member = Some(tlv.exact()?),
                _ => {
                    self.unknown.push(tlv.raw());
                    self.digest.add(tlv);
                }
            }
        }
        let bgp_id = bgp_id.map(|id| member.map_or(IgpId::V4(id), |asn| IgpId::Member(id, asn)));
        let id = if self.protocol == Protocol::BGP { bgp_id.or(igp_id) } else { igp_id.or(bgp_id) };
        Ok(NodeKey {
            igp_id: id.ok_or(Malformed::Missing("router id in its node descriptors"))?,
            protocol: self.protocol,
            asn: asn.unwrap_or(self.peer_asn),
            instance: self.instance,
            area,
        })
    }

    fn finish(self, kind: u16) -> Result<(Nlri, Vec<RawTlv>), Malformed> {
        let node = self.local.ok_or(Malformed::Missing("local node descriptors (TLV 256)"))?;
        let topology = self.topology.unwrap_or(0);
        let nlri = match kind {
            NODE => Nlri::Node(node),
            LINK => {
                let remote =
                    self.remote.ok_or(Malformed::Missing("remote node descriptors (TLV 257)"))?;
                let end = self.ends.local_end();
                let key = LinkKey { local: node, remote, topology, end, twin: 0 };
                Nlri::Link { key, ends: self.ends, variant: self.digest.0.max(1) }
            }
            SRV6_SID => {
                let sid = self.sid.ok_or(Malformed::Missing("SID (TLV 518)"))?;
                Nlri::Sid(SidKey { node, topology, sid })
            }
            _ => {
                let prefix = self.prefix.ok_or(Malformed::Missing("prefix (TLV 265)"))?;
                let ospf_route_type = self.ospf_route_type;
                Nlri::Prefix(PrefixKey { node, topology, ospf_route_type, prefix })
            }
        };
        Ok((nlri, self.unknown))
    }
}

fn prefix<const N: usize>(tlv: Tlv<'_>) -> Result<IpNet, Malformed>
where
    IpAddr: From<[u8; N]>,
{
    let prefix = tlv.value.split_first().and_then(|(&bits, bytes)| super::tlv::prefix(bits, bytes));
    prefix.ok_or(tlv.bad_length("a prefix length and the address bytes that it covers"))
}

/// FNV-1a. It ends up in ids, so it must never change.
struct Digest(u32);

impl Digest {
    fn new() -> Self {
        Self(0x811c_9dc5)
    }

    fn add(&mut self, tlv: Tlv<'_>) {
        for &byte in tlv.kind.to_be_bytes().iter().chain(tlv.value) {
            self.0 = (self.0 ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        }
    }
}

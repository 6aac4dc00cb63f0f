//! Finds TCP, IS-IS or OSPF in a captured frame, whatever its link layer and tunnels.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpFragOffset, Ipv6ExtensionSlice, LaxIpSlice, TcpSlice};

use super::{Reader, isis, ospf};

/// Before an IS-IS PDU on Ethernet.
pub const LLC: [u8; 3] = [0xfe, 0xfe, 0x03];
/// The greatest EtherType that is a length, and the one for longer LLC frames.
pub const MAX_LLC_LENGTH: u16 = 1500;
pub const JUMBO_LLC: u16 = 0x8870;
/// Tags and tunnels within one another. Real frames have two or three.
const MAX_DEPTH: u8 = 16;

const TCP: u8 = 6;
const GRE: u8 = 47;
const ESP: u8 = 50;

/// The link layers that tedd reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkLayer {
    Ethernet,
    CookedV1,
    CookedV2,
    Loopback,
    RawIp,
    CiscoHdlc,
}

impl LinkLayer {
    /// From a pcap LINKTYPE number.
    pub fn from_number(number: u32) -> Option<Self> {
        // The upper bits tell of a frame check sequence, which the IP length cuts off anyway.
        Some(match number & 0xffff {
            0 | 108 => Self::Loopback,
            1 => Self::Ethernet,
            12 | 14 | 101 | 228 | 229 => Self::RawIp,
            50 | 104 => Self::CiscoHdlc,
            113 => Self::CookedV1,
            276 => Self::CookedV2,
            _ => return None,
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub sequence: u32,
    pub acknowledged: Option<u32>,
    pub syn: bool,
    pub fin: bool,
    pub rst: bool,
    pub payload: &'a [u8],
}

#[derive(Clone, Copy, Debug)]
pub enum Payload<'a> {
    Tcp(Segment<'a>),
    Isis(&'a [u8]),
    Ospf(&'a [u8]),
    /// Part of an IP packet that may hold an IGP's. [`Datagram::payload`] reads the whole.
    Fragment {
        of: Datagram,
        offset: IpFragOffset,
        more: bool,
        bytes: &'a [u8],
    },
}

/// What names an IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram {
    from: IpAddr,
    to: IpAddr,
    protocol: u8,
    id: u32,
}

pub fn payload(layer: LinkLayer, frame: &[u8]) -> Option<Payload<'_>> {
    // The bytes before and after the EtherType.
    let (before, after) = match layer {
        LinkLayer::Ethernet => (12, 0),
        LinkLayer::CookedV1 => (14, 0),
        LinkLayer::CookedV2 => (0, 18),
        LinkLayer::CiscoHdlc => (2, 0),
        LinkLayer::Loopback => return ip(frame.get(4..)?, MAX_DEPTH),
        LinkLayer::RawIp => return ip(frame, MAX_DEPTH),
    };
    typed(frame, [before, after], MAX_DEPTH)
}

fn typed(bytes: &[u8], [before, after]: [u8; 2], depth: u8) -> Option<Payload<'_>> {
    let (mut reader, depth) = (Reader(bytes), depth.checked_sub(1)?);
    let (_, kind, _) = (reader.take(before)?, reader.u16()?, reader.take(after)?);
    let pdu = match kind {
        0x0800 | 0x86dd => return ip(reader.0, depth),
        0x8100 | 0x88a8 | 0x9100 => return typed(reader.0, [2, 0], depth),
        // Ethernet in GRE.
        0x6558 => return typed(reader.0, [12, 0], depth),
        // Cisco HDLC may put a byte of padding first.
        0xfefe if reader.0.get(1) == Some(&isis::DISCRIMINATOR) => &reader.0[1..],
        0xfefe | 0x00fe if reader.0.first() == Some(&isis::DISCRIMINATOR) => reader.0,
        ..=MAX_LLC_LENGTH | JUMBO_LLC => reader.0.strip_prefix(&LLC)?,
        _ => return None,
    };
    pdu.starts_with(&[isis::DISCRIMINATOR]).then_some(Payload::Isis(pdu))
}

fn ip(bytes: &[u8], depth: u8) -> Option<Payload<'_>> {
    let (packet, _) = LaxIpSlice::from_slice(bytes).ok()?;
    let (id, offset, more) = match &packet {
        LaxIpSlice::Ipv4(v4) => {
            let header = v4.header();
            (header.identification().into(), header.fragments_offset(), header.more_fragments())
        }
        LaxIpSlice::Ipv6(v6) => {
            let fragment =
                v6.extensions().clone().into_iter().find_map(|extension| match extension {
                    Ipv6ExtensionSlice::Fragment(f) => {
                        Some((f.identification(), f.fragment_offset(), f.more_fragments()))
                    }
                    _ => None,
                });
            fragment.unwrap_or_default()
        }
    };
    let (protocol, bytes) = (packet.payload().ip_number.0, packet.payload().payload);
    let of = Datagram { from: packet.source_addr(), to: packet.destination_addr(), protocol, id };
    if !packet.payload().fragmented {
        return of.read(bytes, depth);
    }
    matches!(protocol, ospf::IP_PROTOCOL | GRE | ESP).then_some(Payload::Fragment {
        of,
        offset,
        more,
        bytes,
    })
}

impl Datagram {
    pub fn payload(self, whole: &[u8]) -> Option<Payload<'_>> {
        self.read(whole, MAX_DEPTH)
    }

    fn read(self, bytes: &[u8], depth: u8) -> Option<Payload<'_>> {
        match self.protocol {
            TCP => TcpSlice::from_slice(bytes).ok().map(|tcp| Payload::Tcp(self.segment(&tcp))),
            ospf::IP_PROTOCOL => Some(Payload::Ospf(bytes)),
            // RFC 2890: a checksum, a key and a sequence number may follow the type.
            GRE => typed(bytes, [2, 4 * (bytes.first()? & 0xb0).count_ones() as u8], depth),
            // OSPFv3 authenticates with ESP that encrypts nothing (RFC 4552).
            ESP => {
                let is_v3 = |inner: &&[u8]| {
                    ospf::Packet::decode(inner).is_ok_and(|p| p.version == ospf::Version::V3)
                };
                bytes.get(8..).filter(is_v3).map(Payload::Ospf)
            }
            _ => None,
        }
    }

    fn segment<'a>(self, tcp: &TcpSlice<'a>) -> Segment<'a> {
        Segment {
            from: (self.from, tcp.source_port()).into(),
            to: (self.to, tcp.destination_port()).into(),
            sequence: tcp.sequence_number(),
            acknowledged: tcp.ack().then(|| tcp.acknowledgment_number()),
            syn: tcp.syn(),
            fin: tcp.fin(),
            rst: tcp.rst(),
            payload: tcp.payload(),
        }
    }
}

//! Finds the transport in a captured frame, whatever its link layer.

use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};

use super::Reader;

/// The link layers that tedd reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkLayer {
    Ethernet,
    CookedV1,
    CookedV2,
    Loopback,
    RawIp,
}

impl LinkLayer {
    /// From a pcap LINKTYPE number.
    pub fn from_number(number: u32) -> Option<Self> {
        // The upper bits tell of a frame check sequence, which the IP length cuts off anyway.
        Some(match number & 0xffff {
            0 | 108 => Self::Loopback,
            1 => Self::Ethernet,
            12 | 14 | 101 | 228 | 229 => Self::RawIp,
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

/// The TCP segment in `frame`, if it has one.
pub fn segment(layer: LinkLayer, frame: &[u8]) -> Option<Segment<'_>> {
    let packet = packet(layer, frame)?;
    let (from, to): (IpAddr, IpAddr) = match packet.net? {
        LaxNetSlice::Ipv4(ip) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into())
        }
        LaxNetSlice::Ipv6(ip) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into())
        }
        LaxNetSlice::Arp(_) => return None,
    };
    let TransportSlice::Tcp(tcp) = packet.transport? else { return None };
    Some(Segment {
        from: (from, tcp.source_port()).into(),
        to: (to, tcp.destination_port()).into(),
        sequence: tcp.sequence_number(),
        acknowledged: tcp.ack().then(|| tcp.acknowledgment_number()),
        syn: tcp.syn(),
        fin: tcp.fin(),
        rst: tcp.rst(),
        payload: tcp.payload(),
    })
}

fn packet(layer: LinkLayer, frame: &[u8]) -> Option<LaxSlicedPacket<'_>> {
    // The bytes before and after the EtherType.
    let (before, after) = match layer {
        LinkLayer::Ethernet => (12u8, 0u8),
        LinkLayer::CookedV1 => (14, 0),
        LinkLayer::CookedV2 => (0, 18),
        LinkLayer::Loopback => return LaxSlicedPacket::from_ip(frame.get(4..)?).ok(),
        LinkLayer::RawIp => return LaxSlicedPacket::from_ip(frame).ok(),
    };
    let mut reader = Reader(frame);
    let (_, kind, _) = (reader.take(before)?, reader.u16()?, reader.take(after)?);
    Some(LaxSlicedPacket::from_ether_type(EtherType(kind), reader.0))
}

//! The MRT records that can hold BGP-LS (RFC 6396, RFC 8050).

use std::{net::IpAddr, time::Duration};

use super::{Reader, bgp::Family};

pub const HEADER_LENGTH: usize = 12;

const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;
const ESTABLISHED: u16 = 6;

#[derive(Clone, Copy, Debug)]
pub struct Header {
    seconds: u32,
    kind: u16,
    subtype: u16,
    pub length: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: IpAddr,
    pub asn: u32,
}

#[derive(Debug)]
pub enum Record<'a> {
    /// A whole BGP message of the session with `peer`.
    Message {
        peer: Peer,
        /// The recording speaker, if it sent the message.
        local: Option<Peer>,
        add_path: bool,
        bytes: &'a [u8],
    },
    SessionEnded(IpAddr),
    /// The peers that the routes of a table dump refer to.
    Peers(Vec<Peer>),
    /// One NLRI of a table dump, with each peer's index and path attributes.
    Route {
        nlri: &'a [u8],
        add_path: bool,
        entries: Vec<(u16, &'a [u8])>,
    },
    Other,
}

impl Header {
    /// `None` unless the type is one that RFC 6396 defines or lists as deprecated.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let (seconds, kind, subtype) = (reader.u32()?, reader.u16()?, reader.u16()?);
        let known = matches!(kind, 5..=13 | 16 | 17 | 32 | 33 | 48 | 49) && subtype < 256;
        known.then_some(Self { seconds, kind, subtype, length: reader.u32()? })
    }

    /// The record and its time since 1970; `None` if its lengths do not add up.
    pub fn record<'a>(&self, body: &'a [u8]) -> Option<(Duration, Record<'a>)> {
        let mut reader = Reader(body);
        let mut time = Duration::from_secs(self.seconds.into());
        if self.kind == BGP4MP_ET {
            time += Duration::from_micros(reader.u32()?.into());
        }
        let record = match (self.kind, self.subtype) {
            (BGP4MP | BGP4MP_ET, 0 | 1 | 4..=11) => self.session_record(reader)?,
            (TABLE_DUMP_V2, 1) => Record::Peers(peers(reader)?),
            (TABLE_DUMP_V2, 6 | 12) => route(reader, self.subtype == 12)?,
            _ => Record::Other,
        };
        Some((time, record))
    }

    fn session_record<'a>(&self, mut reader: Reader<'a>) -> Option<Record<'a>> {
        let four_bytes = matches!(self.subtype, 4 | 5 | 7 | 9 | 11);
        let (peer_asn, local_asn) = (asn(&mut reader, four_bytes)?, asn(&mut reader, four_bytes)?);
        let (_interface, ipv6) = (reader.u16()?, reader.u16()? == 2);
        let peer = Peer { address: address(&mut reader, ipv6)?, asn: peer_asn };
        let local = Peer { address: address(&mut reader, ipv6)?, asn: local_asn };
        let local = match self.subtype {
            0 | 5 if reader.u16()? == ESTABLISHED => {
                return Some(Record::SessionEnded(peer.address));
            }
            0 | 5 => return Some(Record::Other),
            6 | 7 | 10 | 11 => Some(local),
            _ => None,
        };
        Some(Record::Message { peer, local, add_path: self.subtype >= 8, bytes: reader.0 })
    }
}

fn peers(mut reader: Reader<'_>) -> Option<Vec<Peer>> {
    let (_collector, _view, count) = (reader.u32()?, reader.counted16()?, reader.u16()?);
    let peer = |_| {
        let (kind, _router_id) = (reader.u8()?, reader.u32()?);
        let address = address(&mut reader, kind & 1 != 0)?;
        Some(Peer { address, asn: asn(&mut reader, kind & 2 != 0)? })
    };
    (0..count).map(peer).collect()
}

fn route(mut reader: Reader<'_>, add_path: bool) -> Option<Record<'_>> {
    let (_sequence, family) = (reader.u32()?, Family(reader.u16()?, reader.u8()?));
    if family != Family::LINK_STATE {
        return Some(Record::Other);
    }
    let mut ahead = reader;
    let (_path_id_and_type, _value) =
        (ahead.take(if add_path { 6u8 } else { 2 })?, ahead.counted16()?);
    let nlri = reader.take(reader.0.len() - ahead.0.len())?;
    let count = reader.u16()?;
    let entry = |_| {
        let (peer, _originated) = (reader.u16()?, reader.u32()?);
        Some((peer, reader.counted16()?))
    };
    Some(Record::Route { nlri, add_path, entries: (0..count).map(entry).collect::<Option<_>>()? })
}

fn asn(reader: &mut Reader<'_>, four_bytes: bool) -> Option<u32> {
    if four_bytes { reader.u32() } else { reader.u16().map(u32::from) }
}

fn address(reader: &mut Reader<'_>, ipv6: bool) -> Option<IpAddr> {
    if ipv6 {
        reader.array::<16>().map(IpAddr::from)
    } else {
        reader.array::<4>().map(IpAddr::from)
    }
}

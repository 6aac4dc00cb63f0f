//! The MRT records that can hold BGP-LS (RFC 6396, RFC 8050).

use std::{
    io::{self, Write},
    net::IpAddr,
    time::{Duration, SystemTime},
};

use super::{
    Reader,
    bgp::{self, AsnWidth, Family, Message},
    tlv::{be_bytes, octets},
};

pub const HEADER_LENGTH: usize = 12;

// Record types (RFC 6396 section 4). Those from `DEPRECATED_BGP` to 10 are in its appendix B.
const DEPRECATED_BGP: u16 = 5;
const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;
const ISIS: u16 = 32;
const ISIS_ET: u16 = 33;
const OSPFV3: u16 = 48;
const OSPFV3_ET: u16 = 49;

// Subtypes of TABLE_DUMP_V2 (RFC 6396 section 4.3, RFC 8050 section 4).
const PEER_INDEX_TABLE: u16 = 1;
const RIB_GENERIC: u16 = 6;
const RIB_GENERIC_ADDPATH: u16 = 12;

// Subtypes of BGP4MP (RFC 6396 section 4.4, RFC 8050 section 3).
const STATE_CHANGE: u16 = 0;
const MESSAGE: u16 = 1;
const MESSAGE_AS4: u16 = 4;
const STATE_CHANGE_AS4: u16 = 5;
const MESSAGE_LOCAL: u16 = 6;
const MESSAGE_AS4_LOCAL: u16 = 7;
const MESSAGE_ADDPATH: u16 = 8;
const MESSAGE_AS4_ADDPATH: u16 = 9;
const MESSAGE_LOCAL_ADDPATH: u16 = 10;
const MESSAGE_AS4_LOCAL_ADDPATH: u16 = 11;

const STATE_ESTABLISHED: u16 = 6;
const AFI_IPV4: u16 = 1;
const AFI_IPV6: u16 = 2;
// The bits of a peer's type in the PEER_INDEX_TABLE.
const PEER_IPV6: u8 = 0x01;
const PEER_AS4: u8 = 0x02;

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
    /// A complete BGP message of the session with `peer`.
    Message {
        peer: Peer,
        /// The recording speaker, if it sent the message.
        local: Option<Peer>,
        add_path: bool,
        asn_width: AsnWidth,
        bytes: &'a [u8],
    },
    SessionEnded(IpAddr),
    /// The peers that the routes of a table dump refer to.
    PeerIndexTable(Vec<Peer>),
    /// One NLRI of a table dump, with each peer's index and path attributes.
    Route {
        nlri: &'a [u8],
        add_path: bool,
        entries: Vec<(u16, &'a [u8])>,
    },
    Other,
}

impl Header {
    /// Returns `None` unless the type is one that RFC 6396 defines or lists as deprecated.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let seconds = reader.u32()?;
        let kind = reader.u16()?;
        let subtype = reader.u16()?;
        let is_known = (DEPRECATED_BGP..=TABLE_DUMP_V2).contains(&kind)
            || [BGP4MP, BGP4MP_ET, ISIS, ISIS_ET, OSPFV3, OSPFV3_ET].contains(&kind);
        let length = reader.u32()?;
        (is_known && subtype < 256).then_some(Self { seconds, kind, subtype, length })
    }

    /// Decodes the record's Unix time and its body. `None` if the body is truncated.
    pub fn record<'a>(&self, body: &'a [u8]) -> Option<(Duration, Record<'a>)> {
        let mut reader = Reader(body);
        let mut time = Duration::from_secs(self.seconds.into());
        if self.kind == BGP4MP_ET {
            time += Duration::from_micros(reader.u32()?.into());
        }
        let record = match (self.kind, self.subtype) {
            (
                BGP4MP | BGP4MP_ET,
                STATE_CHANGE | MESSAGE | MESSAGE_AS4..=MESSAGE_AS4_LOCAL_ADDPATH,
            ) => self.bgp4mp(reader)?,
            (TABLE_DUMP_V2, PEER_INDEX_TABLE) => Record::PeerIndexTable(peer_index_table(reader)?),
            (TABLE_DUMP_V2, RIB_GENERIC) => rib_generic(reader, false)?,
            (TABLE_DUMP_V2, RIB_GENERIC_ADDPATH) => rib_generic(reader, true)?,
            _ => Record::Other,
        };
        Some((time, record))
    }

    fn bgp4mp<'a>(&self, mut reader: Reader<'a>) -> Option<Record<'a>> {
        let is_as4 = matches!(
            self.subtype,
            MESSAGE_AS4
                | STATE_CHANGE_AS4
                | MESSAGE_AS4_LOCAL
                | MESSAGE_AS4_ADDPATH
                | MESSAGE_AS4_LOCAL_ADDPATH
        );
        let peer_asn = asn(&mut reader, is_as4)?;
        let local_asn = asn(&mut reader, is_as4)?;
        let _interface = reader.u16()?;
        let is_ipv6 = reader.u16()? == AFI_IPV6;
        let peer = Peer { address: reader.address(is_ipv6)?, asn: peer_asn };
        let local = Peer { address: reader.address(is_ipv6)?, asn: local_asn };
        let local = match self.subtype {
            STATE_CHANGE | STATE_CHANGE_AS4 => {
                let was_up = reader.u16()? == STATE_ESTABLISHED;
                let ended = Record::SessionEnded(peer.address);
                return Some(if was_up { ended } else { Record::Other });
            }
            MESSAGE_LOCAL | MESSAGE_AS4_LOCAL => Some(local),
            MESSAGE_LOCAL_ADDPATH | MESSAGE_AS4_LOCAL_ADDPATH => Some(local),
            _ => None,
        };
        let add_path = self.subtype >= MESSAGE_ADDPATH;
        let asn_width = if is_as4 { AsnWidth::Four } else { AsnWidth::Two };
        Some(Record::Message { peer, local, add_path, asn_width, bytes: reader.0 })
    }
}

/// Writes a record for each BGP message in `messages`, as if an internal `peer` had sent it at `time`
/// (RFC 6396 section 4.4.3). The receiver's address is unspecified.
pub fn write_messages(
    out: &mut dyn Write,
    time: SystemTime,
    peer: Peer,
    mut messages: &[u8],
) -> io::Result<()> {
    if messages.is_empty() {
        return Ok(());
    }
    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    let seconds = u32::try_from(seconds).unwrap_or(u32::MAX);
    let family = if peer.address.is_ipv4() { AFI_IPV4 } else { AFI_IPV6 };
    let address = octets(peer.address);
    // The interface index, which is 0, stands before the family.
    let mut session = be_bytes([peer.asn, peer.asn, family.into()]);
    session.extend(&address);
    session.resize(session.len() + address.len(), 0);
    let kind = u32::from(BGP4MP) << 16 | u32::from(MESSAGE_AS4);
    while let Ok(Some(message)) = Message::first(messages, bgp::MAX_EXTENDED_LENGTH) {
        let (bytes, rest) = messages.split_at(message.length());
        let header = [seconds, kind, (session.len() + bytes.len()) as u32].map(u32::to_be_bytes);
        [header.as_flattened(), &session, bytes].iter().try_for_each(|part| out.write_all(part))?;
        messages = rest;
    }
    Ok(())
}

fn peer_index_table(mut reader: Reader<'_>) -> Option<Vec<Peer>> {
    let _collector_id = reader.u32()?;
    let _view_name = reader.length_prefixed16()?;
    let count = reader.u16()?;
    let peer = |_| {
        let [kind, _router_id @ ..] = reader.array::<5>()?;
        let address = reader.address(kind & PEER_IPV6 != 0)?;
        Some(Peer { address, asn: asn(&mut reader, kind & PEER_AS4 != 0)? })
    };
    (0..count).map(peer).collect()
}

fn rib_generic(mut reader: Reader<'_>, add_path: bool) -> Option<Record<'_>> {
    let _sequence = reader.u32()?;
    if Family(reader.u16()?, reader.u8()?) != Family::LINK_STATE {
        return Some(Record::Other);
    }
    // The NLRI is a path id with ADD-PATH, then a type, a length and a value.
    let mut after_nlri = reader;
    after_nlri.skip(if add_path { 6 } else { 2 })?;
    after_nlri.length_prefixed16()?;
    let nlri = reader.take(reader.0.len() - after_nlri.0.len())?;
    let count = reader.u16()?;
    let entry = |_| {
        let peer_index = reader.u16()?;
        let _originated_time = reader.u32()?;
        Some((peer_index, reader.length_prefixed16()?))
    };
    Some(Record::Route { nlri, add_path, entries: (0..count).map(entry).collect::<Option<_>>()? })
}

fn asn(reader: &mut Reader<'_>, is_as4: bool) -> Option<u32> {
    if is_as4 { reader.u32() } else { reader.u16().map(u32::from) }
}

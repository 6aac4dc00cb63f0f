//! BMP messages (RFC 7854 section 4, RFC 8671, RFC 9069), as far as they concern BGP-LS.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{
    Reader,
    bgp::{self, Notification},
    tlv::tlvs,
};

pub const VERSION: u8 = 3;
const HEADER_LENGTH: usize = 6;
/// The common and the per-peer header.
pub const UPDATE_AT: usize = HEADER_LENGTH + 42;
/// Sixteen times the longest message that holds one BGP message.
pub const MAX_LENGTH: usize = 1 << 20;

/// Why the stream cannot be followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("it has BMP version {0}, and tedd reads version 3")]
    Version(u8),
    #[error("a message has length {0}, expected 6 to {MAX_LENGTH}")]
    Length(u32),
}

/// A message whose header has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub kind: u8,
    body: &'a [u8],
}

#[derive(Debug)]
pub enum Content<'a> {
    /// The body of an UPDATE.
    Route(Peer, Rib, &'a [u8]),
    PeerUp(Peer),
    PeerDown(Peer, String),
    /// The router's name, if it gives one.
    Initiation(Option<Box<str>>),
    Termination,
    Other,
}

/// A neighbour of the monitored router, or one of its own tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    /// `None` for a Loc-RIB.
    pub address: Option<IpAddr>,
    pub distinguisher: u64,
    pub asn: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rib {
    /// A Loc-RIB counts as this too.
    BeforePolicy,
    AfterPolicy,
}

impl<'a> Message<'a> {
    /// The message at the front of `bytes`, or `None` if more must arrive.
    pub fn first(bytes: &'a [u8]) -> Result<Option<Self>, Error> {
        if let Some(&version) = bytes.first().filter(|&&version| version != VERSION) {
            return Err(Error::Version(version));
        }
        let Some(&[_, a, b, c, d, kind]) = bytes.first_chunk() else { return Ok(None) };
        let length = u32::from_be_bytes([a, b, c, d]);
        if !(HEADER_LENGTH..=MAX_LENGTH).contains(&(length as usize)) {
            return Err(Error::Length(length));
        }
        Ok(bytes.get(HEADER_LENGTH..length as usize).map(|body| Self { kind, body }))
    }

    /// The length with the header.
    pub fn length(&self) -> usize {
        HEADER_LENGTH + self.body.len()
    }

    /// `None` if the message is malformed, which does not spoil the next.
    pub fn content(&self) -> Option<Content<'a>> {
        const LOC_RIB: u8 = 3;
        const IPV6: u8 = 0x80;
        const AFTER_POLICY: u8 = 0x40;
        const ADJ_RIB_OUT: u8 = 0x10;
        let mut reader = Reader(self.body);
        match self.kind {
            0 | 2 | 3 => {}
            4 => {
                let name = tlvs(self.body).map_while(Result::ok).find(|tlv| tlv.kind == 2);
                return Some(Content::Initiation(name.and_then(|tlv| tlv.name())));
            }
            5 => return Some(Content::Termination),
            _ => return Some(Content::Other),
        }
        let ([kind, flags], distinguisher) = (reader.array()?, reader.u64()?);
        let (address, asn, _id_and_time) =
            (Ipv6Addr::from(reader.array::<16>()?), reader.u32()?, reader.take(12u8)?);
        // A Loc-RIB's flags mean other things.
        let flags = if kind == LOC_RIB { 0 } else { flags };
        let address = if flags & IPV6 != 0 {
            address.into()
        } else {
            Ipv4Addr::from(address.to_bits() as u32).into()
        };
        let peer = Peer { address: (kind != LOC_RIB).then_some(address), distinguisher, asn };
        let first = |bytes| bgp::Message::first(bytes, bgp::MAX_EXTENDED_LENGTH).ok().flatten();
        Some(match self.kind {
            0 | 3 if flags & ADJ_RIB_OUT != 0 => Content::Other,
            0 => {
                let rib =
                    if flags & AFTER_POLICY != 0 { Rib::AfterPolicy } else { Rib::BeforePolicy };
                let update = first(reader.0).filter(|message| message.kind == bgp::Type::Update)?;
                Content::Route(peer, rib, update.body)
            }
            3 => Content::PeerUp(peer),
            _ => {
                let reason = reader.u8()?;
                let notification =
                    first(reader.0).map(|message| Notification::decode(message.body));
                Content::PeerDown(
                    peer,
                    match (reason, notification) {
                        (1, Some(notification)) => format!("the router sent {notification}"),
                        (3, Some(notification)) => format!("the router received {notification}"),
                        (3 | 4, _) => "the peer closed the session".to_owned(),
                        (5, _) => "the router no longer monitors it".to_owned(),
                        _ => "the router closed the session".to_owned(),
                    },
                )
            }
        })
    }
}

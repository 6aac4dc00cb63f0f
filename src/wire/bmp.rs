//! BMP messages (RFC 7854 section 4, RFC 8671, RFC 9069), as far as they concern BGP-LS.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{
    Reader,
    bgp::{self, AsnWidth, Notification, Open},
    tlv::tlvs,
};

pub const VERSION: u8 = 3;
const HEADER_LENGTH: usize = 6;
/// Where the BGP message begins in Route Monitoring: after the common and the per-peer header.
pub const UPDATE_OFFSET: usize = HEADER_LENGTH + 42;
/// Sixteen times the longest message that holds one BGP message.
pub const MAX_LENGTH: usize = 1 << 20;

// Message types (RFC 7854 section 4.1).
pub const ROUTE_MONITORING: u8 = 0;
pub const PEER_DOWN: u8 = 2;
pub const PEER_UP: u8 = 3;
pub const INITIATION: u8 = 4;
const TERMINATION: u8 = 5;
/// The Initiation TLV with the router's name.
const SYS_NAME: u16 = 2;

// A peer type (RFC 9069), and the flags of the per-peer header (RFC 7854 section 4.2, RFC 8671).
const LOC_RIB_PEER: u8 = 3;
const FLAG_IPV6: u8 = 0x80;
const FLAG_POST_POLICY: u8 = 0x40;
const FLAG_TWO_BYTE_AS_PATH: u8 = 0x20;
const FLAG_ADJ_RIB_OUT: u8 = 0x10;

// The reasons in Peer Down (RFC 7854 section 4.9).
const LOCAL_NOTIFICATION: u8 = 1;
const REMOTE_NOTIFICATION: u8 = 3;
const REMOTE_NO_DATA: u8 = 4;
const PEER_DECONFIGURED: u8 = 5;

/// A bad common header, after which the stream cannot be split into messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HeaderError {
    #[error("a message has BMP version {0}, expected {VERSION}")]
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
    /// Route Monitoring, with the body of its UPDATE.
    RouteMonitoring(Peer, Rib, &'a [u8]),
    /// With the OPEN that the peer has sent, if it can be read.
    PeerUp(Peer, Option<Open>),
    /// With the reason, as text for the log.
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
    pub router_id: Ipv4Addr,
    /// The form of the AS_PATH in this message.
    pub asn_width: AsnWidth,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rib {
    /// The pre-policy Adj-RIB-In, or a Loc-RIB.
    PrePolicy,
    PostPolicy,
}

impl<'a> Message<'a> {
    /// The message at the front of `bytes`, or `None` if more must arrive.
    pub fn first(bytes: &'a [u8]) -> Result<Option<Self>, HeaderError> {
        if let Some(&version) = bytes.first().filter(|&&version| version != VERSION) {
            return Err(HeaderError::Version(version));
        }
        let Some(&[_, a, b, c, d, kind]) = bytes.first_chunk() else { return Ok(None) };
        let length = u32::from_be_bytes([a, b, c, d]);
        if !(HEADER_LENGTH..=MAX_LENGTH).contains(&(length as usize)) {
            return Err(HeaderError::Length(length));
        }
        Ok(bytes.get(HEADER_LENGTH..length as usize).map(|body| Self { kind, body }))
    }

    /// The length with the header.
    pub fn length(&self) -> usize {
        HEADER_LENGTH + self.body.len()
    }

    /// Decodes the body. `None` if it is malformed; the next message can still be read.
    pub fn content(&self) -> Option<Content<'a>> {
        let mut reader = Reader(self.body);
        match self.kind {
            ROUTE_MONITORING | PEER_DOWN | PEER_UP => {}
            INITIATION => {
                let name = tlvs(self.body).map_while(Result::ok).find(|tlv| tlv.kind == SYS_NAME);
                return Some(Content::Initiation(name.and_then(|tlv| tlv.name())));
            }
            TERMINATION => return Some(Content::Termination),
            _ => return Some(Content::Other),
        }
        let (peer, flags) = per_peer_header(&mut reader)?;
        Some(match self.kind {
            PEER_DOWN => Content::PeerDown(peer, peer_down_reason(reader.u8()?, reader.0)),
            _ if flags & FLAG_ADJ_RIB_OUT != 0 => Content::Other,
            PEER_UP => Content::PeerUp(peer, received_open(reader)),
            _ => {
                let rib =
                    if flags & FLAG_POST_POLICY != 0 { Rib::PostPolicy } else { Rib::PrePolicy };
                let update = bgp_message(reader.0).filter(|m| m.kind == bgp::Type::Update)?;
                Content::RouteMonitoring(peer, rib, update.body)
            }
        })
    }
}

/// Reads the peer and its flags.
fn per_peer_header(reader: &mut Reader<'_>) -> Option<(Peer, u8)> {
    let [kind, flags] = reader.array()?;
    let distinguisher = reader.u64()?;
    let address = Ipv6Addr::from(reader.array::<16>()?);
    let asn = reader.u32()?;
    let router_id = reader.u32()?.into();
    let _time = reader.u64()?;
    if kind == LOC_RIB_PEER {
        // A Loc-RIB's flags have other meanings.
        return Some((
            Peer { address: None, distinguisher, asn, router_id, asn_width: AsnWidth::Four },
            0,
        ));
    }
    let ipv4 = Ipv4Addr::from(address.to_bits() as u32);
    let address = Some(if flags & FLAG_IPV6 != 0 { address.into() } else { ipv4.into() });
    let asn_width = if flags & FLAG_TWO_BYTE_AS_PATH != 0 { AsnWidth::Two } else { AsnWidth::Four };
    Some((Peer { address, distinguisher, asn, router_id, asn_width }, flags))
}

/// The second OPEN in Peer Up (RFC 7854 section 4.10).
fn received_open(mut reader: Reader<'_>) -> Option<Open> {
    let _local_address_and_ports = reader.array::<20>()?;
    let sent = bgp_message(reader.0)?;
    reader.skip(sent.length())?;
    Open::decode(bgp_message(reader.0)?.body).ok()
}

fn peer_down_reason(reason: u8, data: &[u8]) -> String {
    match (reason, bgp_message(data).map(|message| Notification::decode(message.body))) {
        (LOCAL_NOTIFICATION, Some(notification)) => format!("the router sent {notification}"),
        (REMOTE_NOTIFICATION, Some(notification)) => format!("the router received {notification}"),
        (REMOTE_NOTIFICATION | REMOTE_NO_DATA, _) => "the peer closed the session".to_owned(),
        (PEER_DECONFIGURED, _) => "the router no longer monitors the peer".to_owned(),
        _ => "the router closed the session".to_owned(),
    }
}

fn bgp_message(bytes: &[u8]) -> Option<bgp::Message<'_>> {
    bgp::Message::first(bytes, bgp::MAX_EXTENDED_LENGTH).ok().flatten()
}

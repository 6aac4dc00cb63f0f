//! The subobjects of EROs, RROs and IROs (RFC 5440, RFC 8664 section 4.3), and of XROs (RFC 5521).

use std::net::{IpAddr, Ipv4Addr};

use super::{
    Code, Malformed, Reader,
    tlv::{address, words},
};
use crate::{
    model::{Hop, Sid, Subobject},
    wire::{ero, tlv::octets},
};

const SR: u8 = 36;
const SRLG: u8 = 34;
/// The L bit, or in an XRO the X bit.
const HIGH: u8 = 0x80;
const NO_NAI: u16 = 8;
const NO_SID: u16 = 4;
const LABEL: u16 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Hop {
        hop: Hop,
        is_loose: bool,
    },
    Segment(SrStep),
    /// With its header.
    Other(Box<[u8]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SrStep {
    pub sid: Option<Sid>,
    /// `None` too if it is of a kind that is not known here.
    pub nai: Option<Nai>,
}

/// What a SID stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nai {
    Node(IpAddr),
    /// The local and the remote address, of one family.
    Adjacency(IpAddr, IpAddr),
    /// The local and the remote router, each with its number for the interface.
    Unnumbered([(Ipv4Addr, u32); 2]),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exclusion {
    pub resource: Resource,
    /// Otherwise it is mandatory.
    pub is_desired: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Resource {
    Interfaces(Hop),
    Nodes(Hop),
    /// All that shares an SRLG with those interfaces.
    RisksOf(Hop),
    Srlg(u32),
    /// With its header.
    Other(Box<[u8]>),
}

impl Step {
    pub fn strict(hop: Hop) -> Self {
        Self::Hop { hop, is_loose: false }
    }

    /// Whether it only gives the hop before it a label, or attributes (RFC 5420).
    pub fn is_detail(&self) -> bool {
        matches!(self, Self::Other(bytes) if matches!(bytes.first(), Some(3 | 5 | 35 | 197)))
    }

    pub(super) fn decode_all(body: Reader<'_>, is_recorded: bool) -> Result<Vec<Self>, Malformed> {
        subobjects(body, |bytes| match bytes[0] & !HIGH {
            SR => segment(Reader(&bytes[2..]), is_recorded).map(Self::Segment),
            // In an RRO that type is no AS.
            5 if is_recorded => Ok(Self::Other(bytes.into())),
            _ => Ok(match hop(bytes)? {
                Some(hop) => Self::Hop { hop, is_loose: bytes[0] & HIGH != 0 },
                None => Self::Other(bytes.into()),
            }),
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        match *self {
            Self::Hop { hop, is_loose } => encode_hop(hop, is_loose),
            Self::Other(ref bytes) => bytes.to_vec(),
            Self::Segment(SrStep { sid, nai }) => {
                let (flags, sid) = match sid {
                    Some(Sid::Label(label)) => (LABEL, words([label << 12])),
                    Some(Sid::Index(index)) => (0, words([index])),
                    None => (NO_SID, Vec::new()),
                };
                let family = |address: IpAddr| u16::from(address.is_ipv6());
                let (kind, nai) = match nai {
                    None => (0, Vec::new()),
                    Some(Nai::Node(id)) => (1 + family(id), octets(id)),
                    Some(Nai::Adjacency(local, remote)) => {
                        (3 + family(local), [octets(local), octets(remote)].concat())
                    }
                    Some(Nai::Unnumbered(ends)) => {
                        (5, words(ends.into_iter().flat_map(|(id, number)| [id.into(), number])))
                    }
                };
                let flags = kind << 12 | flags | if kind == 0 { NO_NAI } else { 0 };
                let length = (4 + sid.len() + nai.len()) as u8;
                [&[SR, length][..], &flags.to_be_bytes(), &sid, &nai].concat()
            }
        }
    }
}

impl Exclusion {
    pub(super) fn decode_all(body: Reader<'_>) -> Result<Vec<Self>, Malformed> {
        subobjects(body, |bytes| {
            let resource = match (hop(bytes)?, bytes) {
                (None, &[first, _, a, b, c, d, _, _]) if first & !HIGH == SRLG => {
                    Resource::Srlg(u32::from_be_bytes([a, b, c, d]))
                }
                (Some(hop @ Hop::As(_)), _) => Resource::Nodes(hop),
                (Some(hop), _) => match bytes[attribute_place(hop, bytes)] {
                    0 => Resource::Interfaces(hop),
                    1 => Resource::Nodes(hop),
                    2 => Resource::RisksOf(hop),
                    _ => Resource::Other(bytes.into()),
                },
                (None, _) => Resource::Other(bytes.into()),
            };
            Ok(Self { resource, is_desired: bytes[0] & HIGH != 0 })
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let (hop, attribute) = match self.resource {
            Resource::Other(ref bytes) => return bytes.to_vec(),
            Resource::Srlg(number) => {
                let first = if self.is_desired { SRLG | HIGH } else { SRLG };
                return [&[first, 8][..], &number.to_be_bytes(), &[0, 2]].concat();
            }
            Resource::Interfaces(hop) => (hop, 0),
            Resource::Nodes(hop) => (hop, 1),
            Resource::RisksOf(hop) => (hop, 2),
        };
        let mut bytes = encode_hop(hop, self.is_desired);
        if !matches!(hop, Hop::As(_)) {
            let place = attribute_place(hop, &bytes);
            bytes[place] = attribute;
        }
        bytes
    }
}

fn attribute_place(hop: Hop, bytes: &[u8]) -> usize {
    if matches!(hop, Hop::Prefix(_)) { bytes.len() - 1 } else { 3 }
}

/// `read` is given each with its header, and so at least four bytes.
fn subobjects<T>(
    mut body: Reader<'_>,
    read: impl Fn(&[u8]) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    let mut all = Vec::new();
    while let [first, length, ..] = *body.0 {
        let bytes = body.take(length).filter(|_| length >= 4 && length % 4 == 0);
        let one = bytes.ok_or_else(|| format!("has the wrong length {length}").into());
        all.push(one.and_then(&read).map_err(|fault| Malformed {
            cause: format!("has a subobject of type {} that {fault}", first & !HIGH),
            ..fault
        })?);
    }
    Ok(all)
}

fn hop(bytes: &[u8]) -> Result<Option<Hop>, Malformed> {
    let kind = bytes[0] & !HIGH;
    if kind == Subobject::LABEL || !ero::TAKEN.contains(&kind) {
        return Ok(None);
    }
    match ero::decode(bytes, ero::Types::default()).as_deref() {
        Ok([(Subobject::Hop { hop, .. }, _)]) => Ok(Some(*hop)),
        _ => Err("has a wrong length or prefix length".into()),
    }
}

fn encode_hop(hop: Hop, is_loose: bool) -> Vec<u8> {
    ero::encode(&Subobject::Hop { hop, is_loose }, ero::Types::default())
}

/// RFC 8664 sections 5.2.1 and 5.3.
fn segment(mut value: Reader<'_>, is_recorded: bool) -> Result<SrStep, Malformed> {
    let wrong = || Malformed::with(Code::MALFORMED_OBJECT, "is not as long as its flags say");
    let flags = value.u16().ok_or_else(wrong)?;
    if flags & NO_NAI != 0 && flags & NO_SID != 0 {
        let code = if is_recorded { Code::EMPTY_SR_RRO } else { Code::EMPTY_SR_ERO };
        return Err(Malformed::with(code, "has neither SID nor NAI"));
    }
    let sid = (flags & NO_SID == 0).then(|| value.u32().ok_or_else(wrong)).transpose()?;
    let sid =
        sid.map(|word| if flags & LABEL == 0 { Sid::Index(word) } else { Sid::Label(word >> 12) });
    let (kind, value) = (if flags & NO_NAI == 0 { flags >> 12 } else { 0 }, &mut value);
    let mut end = || Some((value.u32()?.into(), value.u32()?));
    let nai = match kind {
        0 => Some(None),
        5 => end().zip(end()).map(|ends| Some(Nai::Unnumbered(ends.into()))),
        1 | 2 => address(value, kind == 2).map(|id| Some(Nai::Node(id))),
        3 | 4 => address(value, kind == 4)
            .zip(address(value, kind == 4))
            .map(|(local, remote)| Some(Nai::Adjacency(local, remote))),
        _ => return Ok(SrStep { sid, nai: None }),
    };
    nai.filter(|_| value.is_empty()).map(|nai| SrStep { sid, nai }).ok_or_else(wrong)
}

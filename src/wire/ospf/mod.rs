//! OSPF packets (RFC 2328 appendices A and D, RFC 5340 appendix A), and what LSAs say.

mod body;
mod link;
mod lsa;
mod node;
mod prefix;
mod te;
#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;

pub use body::{DatabaseDescription, Hello, Options};
pub use lsa::{Header, Lsa, LsaKey, MAX_AGE, Role};
use md5::Digest;
pub use node::{describe_network, describe_router};
pub use prefix::describe_route;

use super::{
    Reader, checksum,
    key::{self, Algorithm, Key, Mismatch, Proof},
};

pub const IP_PROTOCOL: u8 = 89;
pub const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 5);
pub const DESIGNATED_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 6);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V2,
    V3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Hello = 1,
    DatabaseDescription = 2,
    Request = 3,
    Update = 4,
    Acknowledgement = 5,
}

/// Why a whole packet or LSA is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadPacket {
    #[error("it is cut short")]
    Short,
    #[error("it has OSPF version {0} and type {1}")]
    Unknown(u8, u8),
    #[error("its checksum is wrong")]
    Checksum,
    #[error("the {0} has a wrong checksum")]
    LsaChecksum(LsaKey),
}

/// A packet whose header and length have been checked.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub version: Version,
    pub kind: Kind,
    pub router_id: Ipv4Addr,
    pub area: Ipv4Addr,
    /// RFC 5340 and RFC 6549.
    pub instance: u8,
    pub body: &'a [u8],
    header: &'a [u8],
    trailer: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn decode(bytes: &'a [u8]) -> Result<Self, BadPacket> {
        let mut reader = Reader(bytes);
        let mut fixed = || {
            Some((reader.array()?, reader.u16()?, reader.u32()?, reader.u32()?, reader.array()?))
        };
        let ([version, kind], length, router_id, area, [_, _, instance, _]) =
            fixed().ok_or(BadPacket::Short)?;
        let kinds = [
            Kind::Hello,
            Kind::DatabaseDescription,
            Kind::Request,
            Kind::Update,
            Kind::Acknowledgement,
        ];
        let (version, header_length, kind) =
            match (version, kinds.into_iter().find(|k| *k as u8 == kind)) {
                (2, Some(kind)) => (Version::V2, 24, kind),
                (3, Some(kind)) => (Version::V3, 16, kind),
                _ => return Err(BadPacket::Unknown(version, kind)),
            };
        let (packet, trailer) = bytes.split_at_checked(length.into()).ok_or(BadPacket::Short)?;
        let (header, body) = packet.split_at_checked(header_length).ok_or(BadPacket::Short)?;
        let (router_id, area) = (router_id.into(), area.into());
        Ok(Self { version, kind, router_id, area, instance, body, header, trailer })
    }

    /// For version 2, in which a packet with a digest has no checksum.
    pub fn check_sum(&self) -> Result<(), BadPacket> {
        let holds =
            self.sequence().is_some() || checksum::internet(&[&self.header[..16], self.body]) == 0;
        holds.then_some(()).ok_or(BadPacket::Checksum)
    }

    /// The number that keeps a packet with a digest from being replayed.
    pub fn sequence(&self) -> Option<u32> {
        let [2, _, _, _, _, a, b, c, d] = self.header[15..] else { return None };
        Some(u32::from_be_bytes([a, b, c, d]))
    }

    pub fn verify(&self, key: Option<&Key>) -> Result<(), Mismatch> {
        let proof = match self.header[15..] {
            [0, ..] => None,
            [1, ref value @ ..] => {
                Some(Proof { algorithm: Some(Algorithm::Clear), key_id: None, value })
            }
            [2, _, _, id, length, ..] => Some(Proof {
                algorithm: Algorithm::with_length(length.into()),
                key_id: Some(id.into()),
                value: self.trailer.get(..length.into()).unwrap_or_default(),
            }),
            _ => Some(Proof { algorithm: None, key_id: None, value: &[] }),
        };
        key::verify(proof, key, |key| digest(&[self.header, self.body], key))
    }
}

/// What stands in the header of every version 2 packet that a router sends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sender {
    pub router_id: Ipv4Addr,
    pub area: Ipv4Addr,
    pub key: Option<Key>,
}

impl Sender {
    /// The most that IP, the header and a digest add to a body.
    pub const OVERHEAD: usize = 20 + 24 + 64;

    pub fn encode(&self, kind: Kind, body: &[u8], sequence: u32) -> Vec<u8> {
        let length = (24 + body.len() as u16).to_be_bytes();
        let (id, area) = (self.router_id.octets(), self.area.octets());
        let mut packet = [&[2, kind as u8][..], &length, &id, &area, &[0; 12], body].concat();
        match &self.key {
            Some(key) if key.algorithm != Algorithm::Clear => {
                let about = [2, 0, 0, key.id as u8, key.algorithm.length() as u8];
                packet[15..24].copy_from_slice(&[&about[..], &sequence.to_be_bytes()].concat());
                packet.extend(digest(&[&packet, &[]], key));
            }
            clear => {
                packet[15] = clear.is_some().into();
                let sum = checksum::internet(&[&packet]);
                packet[12..14].copy_from_slice(&sum.to_be_bytes());
                clear
                    .as_ref()
                    .inspect(|key| packet[16..24].copy_from_slice(&digest(&[&[], &[]], key)));
            }
        }
        packet
    }
}

/// RFC 2328 D.4.2 and D.4.3, RFC 5709 section 3.3.
fn digest([header, body]: &[&[u8]; 2], key: &Key) -> Vec<u8> {
    let padded =
        |length| key.secret.iter().copied().chain([0; 16]).take(length).collect::<Vec<u8>>();
    match key.algorithm {
        Algorithm::Clear => padded(8),
        Algorithm::Md5 => md5::Md5::digest([header, body, &padded(16)[..]].concat()).to_vec(),
        algorithm => key.hmac(&[header, body, &algorithm.filler()]),
    }
}

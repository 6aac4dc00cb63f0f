//! IS-IS PDUs (ISO 10589 section 9, as in RFC 1142), and what LSPs say.

mod hello;
mod link;
mod lsp;
mod node;
mod prefix;
mod snp;
#[cfg(test)]
mod tests;

pub use hello::{Handshake, Hello, ThreeWay};
pub use lsp::{Lsp, LspId, NodeId, Summary};
pub use node::describe;
pub use snp::Snp;

use super::{
    checksum,
    key::{self, Algorithm, Key, Mismatch, Proof},
    tlv::{Tlv, short_tlvs},
};

pub const DISCRIMINATOR: u8 = 0x83;
pub const IPV4: u8 = 0xcc;
pub const IPV6: u8 = 0x8e;

const INSTANCE: u16 = 7;
const AUTHENTICATION: u8 = 10;
/// In an LSP.
const LIFETIME_AT: usize = 10;
const CHECKSUM_AT: usize = 24;

pub type SystemId = [u8; 6];

/// The numbers are those of the bits in a circuit type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    One = 1,
    Two = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    LanHello(Level),
    PointToPointHello,
    Lsp(Level),
    Csnp(Level),
    Psnp(Level),
}

/// Each kind with its type number, the length of its header, and where its own length stands.
const KINDS: [(Kind, u8, u8, usize); 9] = [
    (Kind::Lsp(Level::Two), 20, 27, 8),
    (Kind::Lsp(Level::One), 18, 27, 8),
    (Kind::LanHello(Level::One), 15, 27, 17),
    (Kind::LanHello(Level::Two), 16, 27, 17),
    (Kind::PointToPointHello, 17, 20, 17),
    (Kind::Csnp(Level::One), 24, 33, 8),
    (Kind::Csnp(Level::Two), 25, 33, 8),
    (Kind::Psnp(Level::One), 26, 17, 8),
    (Kind::Psnp(Level::Two), 27, 17, 8),
];

/// Why a whole PDU is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadPdu {
    #[error("it is cut short")]
    Short,
    #[error("its header is not that of IS-IS version 1 with system ids of 6 bytes")]
    Header,
    #[error("LSP {0} has a wrong checksum")]
    Checksum(LspId),
    #[error("TLV {0} is malformed")]
    Tlv(u16),
}

/// A PDU whose header and length have been checked.
#[derive(Clone, Copy, Debug)]
pub struct Pdu<'a> {
    pub kind: Kind,
    bytes: &'a [u8],
    header_length: usize,
}

impl<'a> Pdu<'a> {
    /// `None` for a type that tedd does not know, or for another instance (RFC 8202).
    pub fn decode(bytes: &'a [u8]) -> Result<Option<Self>, BadPdu> {
        let &[DISCRIMINATOR, header, 1, 0 | 6, number, 1, _, _] =
            bytes.first_chunk().ok_or(BadPdu::Short)?
        else {
            return Err(BadPdu::Header);
        };
        let Some(&(kind, _, expected, at)) = KINDS.iter().find(|row| row.1 == number & 0x1f) else {
            return Ok(None);
        };
        let length = bytes.get(at..).and_then(<[u8]>::first_chunk).ok_or(BadPdu::Short)?;
        let bytes = bytes.get(..u16::from_be_bytes(*length).into()).ok_or(BadPdu::Short)?;
        if header != expected || bytes.len() < header.into() {
            return Err(BadPdu::Header);
        }
        let pdu = Self { kind, bytes, header_length: header.into() };
        let foreign = |tlv: Tlv<'_>| tlv.kind == INSTANCE && !tlv.value.starts_with(&[0, 0]);
        Ok((!pdu.tlvs().any(foreign)).then_some(pdu))
    }

    pub fn is_authenticated(&self) -> bool {
        self.proof().is_some()
    }

    pub fn verify(&self, key: Option<&Key>) -> Result<(), Mismatch> {
        let proof = self.proof();
        key::verify(proof.map(|(proof, _)| proof), key, |key| {
            digest(self.kind, self.bytes.to_vec(), proof.map_or(0, |(_, at)| at), key)
        })
    }

    /// The fields after the eight bytes that all kinds share.
    fn fields(&self) -> &'a [u8] {
        &self.bytes[8..self.header_length]
    }

    fn body(&self) -> &'a [u8] {
        &self.bytes[self.header_length..]
    }

    /// The TLVs up to the first that overruns.
    fn tlvs(&self) -> impl Iterator<Item = Tlv<'a>> + use<'a> {
        short_tlvs(self.body()).flatten()
    }

    /// The proof, and where its value begins.
    fn proof(&self) -> Option<(Proof<'a>, usize)> {
        let tlv = self.tlvs().find(|tlv| tlv.kind == u16::from(AUTHENTICATION))?;
        let (algorithm, key_id, value) = match tlv.value {
            [1, value @ ..] => (Some(Algorithm::Clear), None, value),
            [54, value @ ..] if value.len() == 16 => (Some(Algorithm::Md5), None, value),
            [3, high, low, value @ ..] => {
                let algorithm =
                    Algorithm::with_length(value.len()).filter(|a| *a != Algorithm::Md5);
                (algorithm, Some(u16::from_be_bytes([*high, *low])), value)
            }
            value => (None, None, value),
        };
        let at = value.as_ptr().addr() - self.bytes.as_ptr().addr();
        Some((Proof { algorithm, key_id, value }, at))
    }
}

/// Puts a PDU together. `fields` leaves zeros for its length and checksum.
fn encode(kind: Kind, fields: &[u8], tlvs: &[u8], key: Option<&Key>) -> Vec<u8> {
    let &(_, number, header, length_at) =
        KINDS.iter().find(|row| row.0 == kind).expect("every kind has its row");
    let mut pdu = [&[DISCRIMINATOR, header, 1, 0, number, 1, 0, 0], fields].concat();
    let signed = key.map(|key| {
        let (head, value) = match key.algorithm {
            Algorithm::Clear => (vec![1], key.secret.clone()),
            Algorithm::Md5 => (vec![54], key.algorithm.filler()),
            _ => ([&[3][..], &key.id.to_be_bytes()].concat(), key.algorithm.filler()),
        };
        push_tlv(&mut pdu, AUTHENTICATION, &[&head, &value]);
        (key, pdu.len() - value.len()..pdu.len())
    });
    pdu.extend(tlvs);
    let length = pdu.len() as u16;
    pdu[length_at..length_at + 2].copy_from_slice(&length.to_be_bytes());
    if let Some((key, place)) = signed {
        let digest = digest(kind, pdu.clone(), place.start, key);
        pdu[place].copy_from_slice(&digest);
    }
    if matches!(kind, Kind::Lsp(_)) {
        checksum::set_fletcher(&mut pdu[LIFETIME_AT + 2..], CHECKSUM_AT - LIFETIME_AT - 2);
    }
    pdu
}

/// The value that belongs at `at` (RFC 5304 section 2, RFC 5310 section 3.4).
fn digest(kind: Kind, mut pdu: Vec<u8>, at: usize, key: &Key) -> Vec<u8> {
    if matches!(kind, Kind::Lsp(_)) {
        [LIFETIME_AT, CHECKSUM_AT].into_iter().for_each(|at| pdu[at..at + 2].fill(0));
    }
    key.hmac(&[&pdu[..at], &key.algorithm.filler(), &pdu[at + key.algorithm.length()..]])
}

/// Adds a TLV whose parts have 255 bytes at most.
pub fn push_tlv(into: &mut Vec<u8>, kind: u8, parts: &[&[u8]]) {
    let value = parts.concat();
    into.extend([kind, value.len() as u8].into_iter().chain(value));
}

//! IS-IS PDUs (ISO 10589 section 9, as in RFC 1142), and the nodes, links and prefixes in LSPs.

mod asla;
mod attributes;
mod codes;
mod hello;
mod inter_as;
mod link;
mod lsp;
mod node;
mod prefix;
mod snp;
mod srlg;
#[cfg(test)]
mod tests;

pub use hello::{Hello, ThreeWay, ThreeWayState};
pub use lsp::{Lsp, LspEntry, LspId, NodeId};
pub use node::decode_node;
pub use snp::Snp;

use self::codes::{auth_type, tlv_type::*};
use super::{
    Reader, checksum,
    key::{self, Algorithm, AuthData, AuthError, Key},
    tlv::{Tlv, TlvError, short_tlvs},
};
use crate::model::{IsisArea, text::Hex};

// Network layer protocol ids (NLPIDs). That of IS-IS is the first byte of every PDU.
pub const DISCRIMINATOR: u8 = 0x83;
pub const NLPID_IPV4: u8 = 0xcc;
pub const NLPID_IPV6: u8 = 0x8e;

// Offsets within an LSP.
const LIFETIME_OFFSET: usize = 10;
const LSP_ID_OFFSET: usize = 12;
const CHECKSUM_OFFSET: usize = 24;

pub type SystemId = [u8; 6];

/// An IS-IS level. Its number is its bit in a circuit type.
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

/// The PDU types: kind, type number, header length, and the offset of the PDU Length field.
const PDU_TYPES: [(Kind, u8, u8, usize); 9] = [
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
pub enum PduError {
    #[error("the IS-IS PDU is truncated after {0} bytes")]
    Truncated(usize),
    #[error("the header {} is not that of IS-IS version 1 with 6-byte system ids", Hex(.0))]
    Header([u8; 8]),
    #[error("the header of PDU type {number} has length {length}, expected {expected}")]
    HeaderLength { number: u8, length: usize, expected: u8 },
    #[error("LSP {0} has a wrong checksum")]
    Checksum(LspId),
    #[error(transparent)]
    Tlv(#[from] TlvError),
    #[error("the three-way adjacency TLV has the unknown state {0}")]
    ThreeWayState(u8),
}

/// A PDU whose header and length have been checked.
#[derive(Clone, Copy, Debug)]
pub struct Pdu<'a> {
    pub kind: Kind,
    bytes: &'a [u8],
    header_length: usize,
}

impl<'a> Pdu<'a> {
    /// Returns `None` for an unknown PDU type, or for a PDU of another instance (RFC 8202).
    pub fn decode(bytes: &'a [u8]) -> Result<Option<Self>, PduError> {
        let truncated = PduError::Truncated(bytes.len());
        let common = *bytes.first_chunk().ok_or(truncated)?;
        let [DISCRIMINATOR, header_length, 1, 0 | 6, number, 1, _, _] = common else {
            return Err(PduError::Header(common));
        };
        let row = PDU_TYPES.iter().find(|row| row.1 == number & 0x1f);
        let Some(&(kind, number, expected, length_offset)) = row else { return Ok(None) };
        let length =
            bytes.get(length_offset..).and_then(|rest| Reader(rest).u16()).ok_or(truncated)?;
        let bytes = bytes.get(..length.into()).ok_or(truncated)?;
        if header_length != expected {
            return Err(PduError::HeaderLength { number, length: header_length.into(), expected });
        } else if bytes.len() < header_length.into() {
            return Err(PduError::Truncated(bytes.len()));
        }
        let pdu = Self { kind, bytes, header_length: header_length.into() };
        let other_instance =
            |tlv: Tlv<'_>| tlv.kind == INSTANCE_IDENTIFIER && !tlv.value.starts_with(&[0, 0]);
        Ok((!pdu.tlvs().any(other_instance)).then_some(pdu))
    }

    pub fn is_authenticated(&self) -> bool {
        self.auth_data().is_some()
    }

    pub fn verify(&self, key: Option<&Key>) -> Result<(), AuthError> {
        let auth_data = self.auth_data();
        key::verify(auth_data.map(|(auth_data, _)| auth_data), key, |key| {
            digest(self.kind, self.bytes.to_vec(), auth_data.map_or(0, |(_, offset)| offset), key)
        })
    }

    fn truncated(&self) -> PduError {
        PduError::Truncated(self.bytes.len())
    }

    /// The header fields after the eight bytes that all kinds share.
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

    /// The authentication fields, and the offset of the password or digest in the PDU.
    fn auth_data(&self) -> Option<(AuthData<'a>, usize)> {
        let tlv = self.tlvs().find(|tlv| tlv.kind == AUTHENTICATION)?;
        let (algorithm, key_id, value) = match tlv.value {
            [auth_type::CLEARTEXT, value @ ..] => (Some(Algorithm::Cleartext), None, value),
            [auth_type::HMAC_MD5, value @ ..] if value.len() == 16 => {
                (Some(Algorithm::Md5), None, value)
            }
            [auth_type::GENERIC_CRYPTO, high, low, value @ ..] => {
                let algorithm =
                    Algorithm::with_digest_length(value.len()).filter(|a| *a != Algorithm::Md5);
                (algorithm, Some(u16::from_be_bytes([*high, *low])), value)
            }
            value => (None, None, value),
        };
        let offset = value.as_ptr().addr() - self.bytes.as_ptr().addr();
        Some((AuthData { algorithm, key_id, value }, offset))
    }
}

/// Encodes and signs a PDU. `fields` holds zeros for its length and checksum.
fn encode(kind: Kind, fields: &[u8], tlvs: &[u8], key: Option<&Key>) -> Vec<u8> {
    let &(_, number, header, length_offset) =
        PDU_TYPES.iter().find(|row| row.0 == kind).expect("every kind has its row");
    let mut pdu = [&[DISCRIMINATOR, header, 1, 0, number, 1, 0, 0], fields].concat();
    let signature = key.map(|key| {
        let (head, value) = match key.algorithm {
            Algorithm::Cleartext => (vec![auth_type::CLEARTEXT], key.secret.clone()),
            Algorithm::Md5 => (vec![auth_type::HMAC_MD5], key.algorithm.digest_placeholder()),
            _ => {
                let [high, low] = key.id.to_be_bytes();
                (vec![auth_type::GENERIC_CRYPTO, high, low], key.algorithm.digest_placeholder())
            }
        };
        push_tlv(&mut pdu, AUTHENTICATION, &[&head, &value]);
        (key, pdu.len() - value.len()..pdu.len())
    });
    pdu.extend(tlvs);
    let length = pdu.len() as u16;
    pdu[length_offset..length_offset + 2].copy_from_slice(&length.to_be_bytes());
    if let Some((key, digest_range)) = signature {
        let digest = digest(kind, pdu.clone(), digest_range.start, key);
        pdu[digest_range].copy_from_slice(&digest);
    }
    if matches!(kind, Kind::Lsp(_)) {
        checksum::set_fletcher(&mut pdu[LSP_ID_OFFSET..], CHECKSUM_OFFSET - LSP_ID_OFFSET);
    }
    pdu
}

/// The password or digest that belongs at `offset` (RFC 5304 section 2, RFC 5310 section 3.4).
fn digest(kind: Kind, mut pdu: Vec<u8>, offset: usize, key: &Key) -> Vec<u8> {
    if matches!(kind, Kind::Lsp(_)) {
        pdu[LIFETIME_OFFSET..][..2].fill(0);
        pdu[CHECKSUM_OFFSET..][..2].fill(0);
    }
    let end = offset + key.algorithm.digest_length();
    key.hmac(&[&pdu[..offset], &key.algorithm.digest_placeholder(), &pdu[end..]])
}

/// Appends a TLV. Its type and the length of its `parts` must each fit in a byte.
pub fn push_tlv(into: &mut Vec<u8>, kind: u16, parts: &[&[u8]]) {
    let value = parts.concat();
    into.extend([kind as u8, value.len() as u8].into_iter().chain(value));
}

/// Appends the TLVs that both hellos and LSPs have.
fn push_common_tlvs(tlvs: &mut Vec<u8>, areas: &[IsisArea], protocols: &[u8], topologies: &[u16]) {
    areas.iter().for_each(|area| push_tlv(tlvs, AREA_ADDRESSES, &[&[area.0.len() as u8], &area.0]));
    push_tlv(tlvs, PROTOCOLS_SUPPORTED, &[protocols]);
    if !topologies.is_empty() {
        let ids: Vec<u8> = topologies.iter().take(127).flat_map(|id| id.to_be_bytes()).collect();
        push_tlv(tlvs, MULTI_TOPOLOGY, &[&ids]);
    }
}

fn area_addresses(tlv: Tlv<'_>) -> Result<Vec<IsisArea>, TlvError> {
    let mut reader = Reader(tlv.value);
    let mut areas = Vec::new();
    while !reader.is_empty() {
        let area =
            reader.length_prefixed8().ok_or(tlv.bad_length("a whole number of area addresses"))?;
        areas.extend(IsisArea::new(area));
    }
    Ok(areas)
}

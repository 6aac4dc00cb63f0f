//! A link NLRI needs no link descriptors, and those from a LAN's pseudonode have none. FRR 10.7 ends
//! the session at such an NLRI, but accepts it with a topology id of 0, which means the same.

use crate::wire::bgpls::codes::{LINK_NLRI, MULTI_TOPOLOGY_ID};

/// The NLRI's type and length, the Protocol-ID and the Identifier (RFC 9552 section 5.2).
const HEAD_LENGTH: usize = 13;

/// Adds the default topology's id to `nlri`, if it is that of a link without link descriptors.
pub fn add_topology(nlri: &mut Vec<u8>) {
    let descriptors = nlri.get(HEAD_LENGTH..).and_then(skip_tlv).and_then(skip_tlv);
    if nlri.starts_with(&LINK_NLRI.to_be_bytes()) && descriptors.is_some_and(<[u8]>::is_empty) {
        nlri.extend(MULTI_TOPOLOGY_ID.to_be_bytes());
        nlri.extend([0, 2, 0, 0]);
        let length = (nlri.len() - 4) as u16;
        nlri[2..4].copy_from_slice(&length.to_be_bytes());
    }
}

fn skip_tlv(bytes: &[u8]) -> Option<&[u8]> {
    let (&[_, _, high, low], rest) = bytes.split_first_chunk()?;
    rest.get(u16::from_be_bytes([high, low]).into()..)
}

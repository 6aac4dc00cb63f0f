//! The link-state parts of UPDATE messages (RFC 4271 section 4.3, RFC 4760, RFC 7606).

use std::net::Ipv4Addr;

use super::{DecodeError, Family};
use crate::wire::Reader;

// Path attribute types.
pub const AS_PATH: u8 = 2;
const ORIGINATOR_ID: u8 = 9;
pub const MP_REACH_NLRI: u8 = 14;
pub const MP_UNREACH_NLRI: u8 = 15;
pub const EXTENDED_COMMUNITIES: u8 = 16;
pub const AS4_PATH: u8 = 17;
pub const LINK_STATE: u8 = 29;

/// The path attribute flag for a length of two bytes.
pub const EXTENDED_LENGTH: u8 = 0x10;
/// The type of a Route Origin community that holds an IPv4 address (RFC 4360 section 5).
pub const ROUTE_ORIGIN: [u8; 2] = [1, 3];

/// The link-state NLRI and attribute of an UPDATE. Other address families are left out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Update<'a> {
    pub announced: Option<&'a [u8]>,
    pub withdrawn: Option<&'a [u8]>,
    /// The BGP-LS attribute, which every announced NLRI shares.
    pub attribute: Option<&'a [u8]>,
    pub as_path: Option<&'a [u8]>,
    pub as4_path: Option<&'a [u8]>,
    pub originator_id: Option<&'a [u8]>,
    pub extended_communities: Option<&'a [u8]>,
    /// A path attribute overran the list, so the announced NLRI are treated as withdrawn.
    pub overrun: bool,
}

impl<'a> Update<'a> {
    pub fn decode(body: &'a [u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader(body);
        let attributes =
            reader.length_prefixed16().and_then(|_ipv4_withdrawals| reader.length_prefixed16());
        let attributes = attributes.ok_or(DecodeError::UpdateLengths(body.len()))?;
        let mut update = Self::default();
        let mut seen_reach = false;
        let mut seen_unreach = false;
        for attribute in path_attributes(attributes) {
            // RFC 7606 sections 4 and 5.2: the session survives if the NLRI came before the fault.
            if attribute.is_err() && seen_reach {
                return Ok(Self { overrun: true, ..update });
            }
            let (kind, value) = attribute?;
            match kind {
                // RFC 7606 section 3 (g): the two attributes that hold NLRI must not repeat.
                MP_REACH_NLRI | MP_UNREACH_NLRI => {
                    let seen =
                        if kind == MP_REACH_NLRI { &mut seen_reach } else { &mut seen_unreach };
                    if std::mem::replace(seen, true) {
                        return Err(DecodeError::RepeatedAttribute(kind));
                    }
                    let truncated = DecodeError::TruncatedAttribute { kind, length: value.len() };
                    update.read_nlri(kind, Reader(value)).ok_or(truncated)?;
                }
                _ => update.keep_attribute(kind, value),
            }
        }
        Ok(update)
    }

    /// One route of a table dump, whose attributes hold no NLRI (RFC 6396 section 4.3.4).
    pub fn from_rib_entry(nlri: &'a [u8], attributes: &'a [u8]) -> Result<Self, DecodeError> {
        let mut update = Self { announced: Some(nlri), ..Self::default() };
        for attribute in path_attributes(attributes) {
            let (kind, value) = attribute?;
            update.keep_attribute(kind, value);
        }
        Ok(update)
    }

    pub fn is_link_state(&self) -> bool {
        self.announced.is_some() || self.withdrawn.is_some()
    }

    /// Whether this is the End-of-RIB marker (RFC 4724 section 2).
    pub fn is_end_of_rib(&self) -> bool {
        self.announced.is_none() && self.withdrawn.is_some_and(<[u8]>::is_empty)
    }

    /// The addresses in the Route Origin communities of the form that tedd sends, which ends in 0.
    pub fn route_origins(&self) -> impl Iterator<Item = Ipv4Addr> {
        let (communities, _) = self.extended_communities.unwrap_or_default().as_chunks();
        communities.iter().filter_map(|&[kind, subtype, a, b, c, d, high, low]| {
            ([kind, subtype] == ROUTE_ORIGIN && [high, low] == [0, 0])
                .then_some([a, b, c, d].into())
        })
    }

    /// Keeps an attribute that tedd uses. Of repeated ones the first counts (RFC 7606 section 3 (g)).
    fn keep_attribute(&mut self, kind: u8, value: &'a [u8]) {
        let slot = match kind {
            LINK_STATE => &mut self.attribute,
            AS_PATH => &mut self.as_path,
            AS4_PATH => &mut self.as4_path,
            ORIGINATOR_ID => &mut self.originator_id,
            EXTENDED_COMMUNITIES => &mut self.extended_communities,
            _ => return,
        };
        slot.get_or_insert(value);
    }

    fn read_nlri(&mut self, kind: u8, mut value: Reader<'a>) -> Option<()> {
        if Family(value.u16()?, value.u8()?) != Family::LINK_STATE {
            return Some(());
        }
        if kind == MP_REACH_NLRI {
            let _next_hop = value.length_prefixed8()?;
            let _reserved = value.u8()?;
            self.announced = Some(value.0);
        } else {
            self.withdrawn = Some(value.0);
        }
        Some(())
    }
}

fn path_attributes(bytes: &[u8]) -> impl Iterator<Item = Result<(u8, &[u8]), DecodeError>> {
    let mut reader = Reader(bytes);
    std::iter::from_fn(move || {
        let left = reader.0.len();
        let flags = reader.u8()?;
        let read_value = if flags & EXTENDED_LENGTH == 0 {
            Reader::length_prefixed8
        } else {
            Reader::length_prefixed16
        };
        let attribute = reader.u8().and_then(|kind| Some((kind, read_value(&mut reader)?)));
        Some(attribute.ok_or(DecodeError::AttributeOverrun(left)))
    })
}

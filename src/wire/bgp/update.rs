//! The link-state parts of UPDATE messages (RFC 4271 section 4.3, RFC 4760, RFC 7606).

use super::{Code, Error, Family, Type, message};
use crate::wire::Reader;

const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;
const LINK_STATE: u8 = 29;
const EXTENDED_LENGTH: u8 = 0x10;
const OPTIONAL: u8 = 0x80;

/// An UPDATE without what it says of other families.
#[derive(Clone, Copy, Debug, Default)]
pub struct Update<'a> {
    pub announced: Option<&'a [u8]>,
    pub withdrawn: Option<&'a [u8]>,
    /// The BGP-LS attribute, which every announced NLRI shares.
    pub attribute: Option<&'a [u8]>,
    /// A path attribute overran the list, so what is announced counts as withdrawn.
    pub overrun: bool,
}

impl<'a> Update<'a> {
    pub fn decode(body: &'a [u8]) -> Result<Self, Error> {
        let mut reader = Reader(body);
        let attributes = reader.counted16().and_then(|_ipv4_withdrawals| reader.counted16());
        let attributes = attributes.ok_or_else(|| malformed("the UPDATE's lengths exceed it"))?;
        let (mut update, mut seen) = (Self::default(), [false; 2]);
        for attribute in path_attributes(attributes) {
            // RFC 7606 sections 4 and 5.2: the session survives if the NLRI came before the fault.
            if attribute.is_err() && seen[1] {
                return Ok(Self { overrun: true, ..update });
            }
            let (kind, value) = attribute?;
            match kind {
                // RFC 7606 section 3 (g): the first one counts, but these two must not repeat.
                LINK_STATE => update.attribute = update.attribute.or(Some(value)),
                MP_REACH | MP_UNREACH => {
                    if std::mem::replace(&mut seen[usize::from(kind == MP_REACH)], true) {
                        return Err(malformed(format!("path attribute {kind} appears twice")));
                    }
                    update.read_nlri(kind, Reader(value)).ok_or_else(|| {
                        let cause = format!("path attribute {kind} is cut short");
                        Error::new(Code::BAD_OPTIONAL_ATTRIBUTE, cause)
                    })?;
                }
                _ => {}
            }
        }
        Ok(update)
    }

    /// One route of a table dump, whose attributes hold no NLRI (RFC 6396 section 4.3.4).
    pub fn of_route(nlri: &'a [u8], attributes: &'a [u8]) -> Result<Self, Error> {
        let mut update = Self { announced: Some(nlri), ..Self::default() };
        for attribute in path_attributes(attributes) {
            if let (LINK_STATE, value) = attribute? {
                update.attribute = update.attribute.or(Some(value));
            }
        }
        Ok(update)
    }

    pub fn is_link_state(&self) -> bool {
        self.announced.is_some() || self.withdrawn.is_some()
    }

    /// RFC 4724 section 2.
    pub fn is_end_of_rib(&self) -> bool {
        self.announced.is_none() && self.withdrawn.is_some_and(<[u8]>::is_empty)
    }

    fn read_nlri(&mut self, kind: u8, mut value: Reader<'a>) -> Option<()> {
        if Family(value.u16()?, value.u8()?) != Family::LINK_STATE {
            return Some(());
        }
        if kind == MP_REACH {
            let (_next_hop, _reserved) = (value.counted8()?, value.u8()?);
            self.announced = Some(value.0);
        } else {
            self.withdrawn = Some(value.0);
        }
        Some(())
    }
}

fn path_attributes(bytes: &[u8]) -> impl Iterator<Item = Result<(u8, &[u8]), Error>> {
    let mut reader = Reader(bytes);
    std::iter::from_fn(move || {
        let flags = reader.u8()?;
        let counted =
            if flags & EXTENDED_LENGTH == 0 { Reader::counted8 } else { Reader::counted16 };
        let attribute = reader.u8().and_then(|kind| Some((kind, counted(&mut reader)?)));
        Some(attribute.ok_or_else(|| malformed("a path attribute runs past the end of their list")))
    })
}

fn malformed(cause: impl Into<String>) -> Error {
    Error::new(Code::MALFORMED_ATTRIBUTE_LIST, cause)
}

/// An UPDATE for an internal peer. The demo's speaker sends these; the daemon never does.
pub fn announcement(nlri: &[u8], attribute: &[u8]) -> Vec<u8> {
    const ORIGIN_PATH_PREFERENCE: [u8; 14] = [0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 5, 4, 0, 0, 0, 100];
    const NEXT_HOP: [u8; 6] = [4, 192, 0, 2, 1, 0];
    let reach = [&Family::LINK_STATE.bytes()[..], &NEXT_HOP, nlri].concat();
    let mut attributes = [&ORIGIN_PATH_PREFERENCE[..], &optional(MP_REACH, &reach)].concat();
    if !attribute.is_empty() {
        attributes.extend(optional(LINK_STATE, attribute));
    }
    update(&attributes)
}

pub fn withdrawal(nlri: &[u8]) -> Vec<u8> {
    update(&optional(MP_UNREACH, &[&Family::LINK_STATE.bytes()[..], nlri].concat()))
}

pub fn end_of_rib() -> Vec<u8> {
    withdrawal(&[])
}

fn optional(kind: u8, value: &[u8]) -> Vec<u8> {
    match (value.len() as u16).to_be_bytes() {
        [0, length] => [&[OPTIONAL, kind, length], value].concat(),
        [high, low] => [&[OPTIONAL | EXTENDED_LENGTH, kind, high, low], value].concat(),
    }
}

fn update(attributes: &[u8]) -> Vec<u8> {
    message(Type::Update, &[&[0, 0], &(attributes.len() as u16).to_be_bytes(), attributes].concat())
}

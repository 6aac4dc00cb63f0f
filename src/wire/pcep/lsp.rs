//! The SRP and LSP objects (RFC 8231 sections 7.2 and 7.3, RFC 8281 sections 5.2 and 5.3).

use std::net::IpAddr;

use super::{
    Malformed, Reader, Setup,
    tlv::{Tlvs, address, short, tlv, words},
};
use crate::wire::tlv::octets;

const NAME: u16 = 17;
const IPV4_IDENTIFIERS: u16 = 18;
const IPV6_IDENTIFIERS: u16 = 19;
const ERROR_CODE: u16 = 20;
const SPEAKER: u16 = 24;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Srp {
    pub id: u32,
    pub is_removal: bool,
    pub setup: Setup,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lsp {
    /// The PLSP-ID.
    pub id: u32,
    pub flags: u16,
    pub name: Option<Box<[u8]>>,
    pub identifiers: Option<Identifiers>,
    pub error: Option<u32>,
    /// The PCE that has created it.
    pub speaker: Option<Box<[u8]>>,
}

/// Both addresses are of one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identifiers {
    pub from: IpAddr,
    pub to: IpAddr,
    /// RSVP's LSP ID. It tells the old path from the new while both exist.
    pub instance: u16,
    pub tunnel: u16,
}

impl Lsp {
    pub const DELEGATED: u16 = 0x01;
    pub const SYNCING: u16 = 0x02;
    pub const REMOVED: u16 = 0x04;
    pub const ENABLED: u16 = 0x08;
    pub const CREATED: u16 = 0x80;

    pub fn is(&self, flag: u16) -> bool {
        self.flags & flag != 0
    }

    /// From 0: down, up, active, going down, going up.
    pub fn state(&self) -> u8 {
        (self.flags >> 4 & 7) as u8
    }

    pub(super) fn decode(mut body: Reader<'_>) -> Result<Self, Malformed> {
        let (word, tlvs) = (body.u32().ok_or_else(short)?, Tlvs::read(body)?);
        let ipv4 = tlvs.fixed::<16>(IPV4_IDENTIFIERS)?.and_then(|all| identifiers(&all, false));
        let ipv6 = tlvs.fixed::<52>(IPV6_IDENTIFIERS)?.and_then(|all| identifiers(&all, true));
        Ok(Self {
            id: word >> 12,
            flags: word as u16 & 0xfff,
            name: tlvs.first(NAME).map(Into::into),
            identifiers: ipv4.or(ipv6),
            error: tlvs.word(ERROR_CODE)?,
            speaker: tlvs.first(SPEAKER).map(Into::into),
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut parts = vec![words([self.id << 12 | u32::from(self.flags)])];
        parts.extend(self.name.iter().map(|name| tlv(NAME, name)));
        parts.extend(self.identifiers.map(|Identifiers { from, to, instance, tunnel }| {
            let numbers = words([u32::from(instance) << 16 | u32::from(tunnel)]);
            let kind = if from.is_ipv4() { IPV4_IDENTIFIERS } else { IPV6_IDENTIFIERS };
            tlv(kind, &[octets(from), numbers, octets(from), octets(to)].concat())
        }));
        parts.extend(self.error.map(|code| tlv(ERROR_CODE, &code.to_be_bytes())));
        parts.extend(self.speaker.iter().map(|speaker| tlv(SPEAKER, speaker)));
        parts.concat()
    }
}

fn identifiers(value: &[u8], is_ipv6: bool) -> Option<Identifiers> {
    let value = &mut Reader(value);
    let (from, instance, tunnel) = (address(value, is_ipv6)?, value.u16()?, value.u16()?);
    let (_extended_tunnel, to) = (address(value, is_ipv6)?, address(value, is_ipv6)?);
    Some(Identifiers { from, to, instance, tunnel })
}

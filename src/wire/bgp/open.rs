//! OPEN messages and their capabilities (RFC 4271 section 4.2, RFC 5492, RFC 9072).

use std::net::Ipv4Addr;

use super::{DecodeError, Family, Type, VERSION, message};
use crate::wire::Reader;

/// Stands in for an AS number that needs four bytes (RFC 6793).
const AS_TRANS: u16 = 23456;

// Optional parameter types.
const CAPABILITIES: u8 = 2;
const EXTENDED_PARAMETERS: u8 = 255;

// Capability codes (RFC 4760, 2918, 8654, 4724, 6793 and 7911).
const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const EXTENDED_MESSAGE: u8 = 6;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_BYTE_AS: u8 = 65;
const ADD_PATH: u8 = 69;

// The flags of Graceful Restart: one beside the restart time, and one for each family.
const RESTART_STATE: u16 = 0x8000;
const FORWARDING_STATE: u8 = 0x80;

/// An OPEN, with the capabilities that concern the link-state family.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Open {
    pub asn: u32,
    pub hold_time: u16,
    pub router_id: Ipv4Addr,
    pub link_state: bool,
    pub four_byte_as: bool,
    pub route_refresh: bool,
    pub extended_messages: bool,
    pub graceful_restart: Option<GracefulRestart>,
    /// The two directions of ADD-PATH.
    pub add_path_receive: bool,
    pub add_path_send: bool,
}

/// The Graceful Restart capability (RFC 4724 section 3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GracefulRestart {
    /// Whether it lists an address family. Without one, the speaker only helps others to restart.
    pub has_family: bool,
    pub seconds: u16,
    pub has_restarted: bool,
    /// The receiver need not drop the stale link-state routes before End-of-RIB.
    pub has_forwarding_state: bool,
}

impl GracefulRestart {
    /// The capability with the link-state family, and no flags.
    pub fn new(seconds: u16) -> Self {
        Self { has_family: true, seconds, ..Self::default() }
    }

    fn decode(mut value: Reader<'_>) -> Self {
        // Speakers that follow the RFC's drafts send it empty.
        let head = value.u16().unwrap_or(0);
        let has_family = !value.is_empty();
        let is_preserved = |[family @ .., flags]: [u8; 4]| {
            family == Family::LINK_STATE.bytes() && flags & FORWARDING_STATE != 0
        };
        Self {
            has_family,
            seconds: head & 0xfff,
            has_restarted: head & RESTART_STATE != 0,
            has_forwarding_state: std::iter::from_fn(|| value.array()).any(is_preserved),
        }
    }

    fn encode(self) -> Vec<u8> {
        let head = self.seconds.min(0xfff) | if self.has_restarted { RESTART_STATE } else { 0 };
        let mut value = head.to_be_bytes().to_vec();
        if self.has_family {
            value.extend(Family::LINK_STATE.bytes());
            value.push(if self.has_forwarding_state { FORWARDING_STATE } else { 0 });
        }
        value
    }
}

impl Open {
    /// An OPEN that offers the link-state family and four-byte AS numbers, and nothing else.
    pub fn new(asn: u32, router_id: Ipv4Addr, hold_time: u16) -> Self {
        Self {
            asn,
            hold_time,
            router_id,
            link_state: true,
            four_byte_as: true,
            route_refresh: false,
            extended_messages: false,
            graceful_restart: None,
            add_path_receive: false,
            add_path_send: false,
        }
    }

    pub fn decode(body: &[u8]) -> Result<Self, DecodeError> {
        let malformed = || DecodeError::OpenLengths(body.len());
        let mut reader = Reader(body);
        let version = reader.u8().ok_or_else(malformed)?;
        if version != VERSION {
            return Err(DecodeError::Version(version));
        }
        let mut fixed = || Some((reader.u16()?, reader.u16()?, reader.u32()?));
        let (asn, hold_time, router_id) = fixed().ok_or_else(malformed)?;
        let mut open = Self {
            link_state: false,
            four_byte_as: false,
            ..Self::new(asn.into(), router_id.into(), hold_time)
        };
        for (kind, value) in parameters(reader).ok_or_else(malformed)? {
            if kind != CAPABILITIES {
                return Err(DecodeError::Parameter(kind));
            }
            open.read_capabilities(Reader(value)).ok_or_else(malformed)?;
        }
        Ok(open)
    }

    pub fn encode(&self) -> Vec<u8> {
        let family = Family::LINK_STATE.bytes();
        let mut capabilities = Vec::new();
        let mut add = |code: u8, parts: &[&[u8]]| {
            let value = parts.concat();
            capabilities.extend([code, value.len() as u8].into_iter().chain(value));
        };
        if self.link_state {
            add(MULTIPROTOCOL, &[&family[..2], &[0], &family[2..]]);
        }
        if self.route_refresh {
            add(ROUTE_REFRESH, &[]);
        }
        if self.extended_messages {
            add(EXTENDED_MESSAGE, &[]);
        }
        if let Some(restart) = self.graceful_restart {
            add(GRACEFUL_RESTART, &[&restart.encode()]);
        }
        if self.four_byte_as {
            add(FOUR_BYTE_AS, &[&self.asn.to_be_bytes()]);
        }
        let add_path_mode = u8::from(self.add_path_receive) | u8::from(self.add_path_send) << 1;
        if add_path_mode != 0 {
            add(ADD_PATH, &[&family, &[add_path_mode]]);
        }
        let length = capabilities.len() as u8;
        let body = [
            &[VERSION][..],
            &u16::try_from(self.asn).unwrap_or(AS_TRANS).to_be_bytes(),
            &self.hold_time.to_be_bytes(),
            &self.router_id.octets(),
            &[length + 2, CAPABILITIES, length],
            &capabilities,
        ];
        message(Type::Open, &body.concat())
    }

    fn read_capabilities(&mut self, mut capabilities: Reader<'_>) -> Option<()> {
        while !capabilities.is_empty() {
            let code = capabilities.u8()?;
            let mut value = Reader(capabilities.length_prefixed8()?);
            match code {
                MULTIPROTOCOL => {
                    let afi = value.u16()?;
                    let [_reserved, safi] = value.array()?;
                    self.link_state |= Family(afi, safi) == Family::LINK_STATE;
                }
                EXTENDED_MESSAGE => self.extended_messages = true,
                ROUTE_REFRESH => self.route_refresh = true,
                GRACEFUL_RESTART => self.graceful_restart = Some(GracefulRestart::decode(value)),
                FOUR_BYTE_AS => {
                    self.asn = value.u32()?;
                    self.four_byte_as = true;
                }
                ADD_PATH => {
                    while let Some([family @ .., mode]) = value.array::<4>() {
                        // RFC 7911 section 4: any other mode is ignored.
                        if family == Family::LINK_STATE.bytes() && mode <= 3 {
                            self.add_path_receive = mode & 1 != 0;
                            self.add_path_send = mode & 2 != 0;
                        }
                    }
                }
                _ => {}
            }
        }
        Some(())
    }
}

/// The optional parameters, in their short or their extended form.
fn parameters(mut reader: Reader<'_>) -> Option<Vec<(u8, &[u8])>> {
    let extended = matches!(reader.0, [1..=255, EXTENDED_PARAMETERS, ..]);
    if extended {
        reader.u16()?;
    }
    let read_value = if extended { Reader::length_prefixed16 } else { Reader::length_prefixed8 };
    let mut list = Reader(read_value(&mut reader)?);
    let mut parameters = Vec::new();
    while !list.is_empty() {
        parameters.push((list.u8()?, read_value(&mut list)?));
    }
    reader.is_empty().then_some(parameters)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{
        bgp::{Code, HEADER_LENGTH},
        testing,
    };

    fn decode(hex: &str) -> Result<Open, Code> {
        Open::decode(&testing::hex(hex)).map_err(|e| e.notification().code)
    }

    #[test]
    fn a_large_as_number_travels_in_its_capability() {
        let open = Open {
            extended_messages: true,
            graceful_restart: Some(GracefulRestart {
                has_restarted: true,
                has_forwarding_state: true,
                ..GracefulRestart::new(120)
            }),
            route_refresh: true,
            add_path_receive: true,
            ..Open::new(4_200_000_000, [192, 0, 2, 1].into(), 90)
        };
        let body = &open.encode()[HEADER_LENGTH..];
        assert_eq!(body[1..3], AS_TRANS.to_be_bytes());
        assert_eq!(Open::decode(body), Ok(open));
    }

    #[test]
    fn extended_parameters_are_read() {
        let open = decode("04 fde8 005a c0000201 ff ff 0009 02 0006 01 04 4004 00 47").unwrap();
        assert_eq!(
            open,
            Open { four_byte_as: false, ..Open::new(65000, [192, 0, 2, 1].into(), 90) }
        );
    }

    #[test]
    fn each_fault_has_its_code() {
        assert_eq!(decode("03 fde8 005a c0000201 00"), Err(Code::BAD_VERSION));
        assert_eq!(decode("04 fde8 005a c0000201 02 0100"), Err(Code::UNSUPPORTED_PARAMETER));
        assert_eq!(decode("04 fde8 005a c0000201 04 0202 4104"), Err(Code::MALFORMED_OPEN));
        assert_eq!(decode("04 fde8 005a c0000201 00 00"), Err(Code::MALFORMED_OPEN));
    }
}

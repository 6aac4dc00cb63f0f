//! BGP-4 messages (RFC 4271 section 4), as far as BGP-LS needs them.

mod as_path;
mod error;
mod notification;
mod open;
mod packer;
mod update;

pub use as_path::AsnWidth;
pub use error::DecodeError;
pub use notification::{Code, Notification};
pub use open::{GracefulRestart, Open};
pub use packer::{Packer, PathAttributes, TooLarge, announcement, end_of_rib, withdrawal};
pub use update::Update;

const VERSION: u8 = 4;
pub const MARKER: [u8; 16] = [0xff; 16];
pub const HEADER_LENGTH: usize = 19;
pub const MAX_LENGTH: usize = 4096;
/// The longest message with the Extended Message capability (RFC 8654).
pub const MAX_EXTENDED_LENGTH: usize = 65535;

/// An address family and subsequent address family (RFC 4760).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Family(pub u16, pub u8);

impl Family {
    pub const LINK_STATE: Self = Self(16388, 71);

    pub fn bytes(self) -> [u8; 3] {
        let [high, low] = self.0.to_be_bytes();
        [high, low, self.1]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Open = 1,
    Update = 2,
    Notification = 3,
    Keepalive = 4,
    RouteRefresh = 5,
}

impl Type {
    const ALL: [Self; 5] =
        [Self::Open, Self::Update, Self::Notification, Self::Keepalive, Self::RouteRefresh];

    pub fn name(self) -> &'static str {
        match self {
            Self::Open => "OPEN",
            Self::Update => "UPDATE",
            Self::Notification => "NOTIFICATION",
            Self::Keepalive => "KEEPALIVE",
            Self::RouteRefresh => "ROUTE-REFRESH",
        }
    }
}

/// A message whose header has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub kind: Type,
    pub body: &'a [u8],
}

impl<'a> Message<'a> {
    /// The message at the front of `bytes`, or `None` if more must arrive (RFC 4271 section 6.1).
    pub fn first(bytes: &'a [u8], max_length: usize) -> Result<Option<Self>, DecodeError> {
        if bytes.iter().take(MARKER.len()).any(|&byte| byte != 0xff) {
            return Err(DecodeError::Marker);
        }
        let Some(&[.., high, low, number]) = bytes.first_chunk::<HEADER_LENGTH>() else {
            return Ok(None);
        };
        let kind = Type::ALL.into_iter().find(|&kind| kind as u8 == number);
        let kind = kind.ok_or(DecodeError::UnknownType(number))?;
        let (min, max) = match kind {
            Type::Open => (29, MAX_LENGTH),
            Type::Update | Type::RouteRefresh => (23, max_length),
            Type::Notification => (21, max_length),
            Type::Keepalive => (HEADER_LENGTH, HEADER_LENGTH),
        };
        let length = u16::from_be_bytes([high, low]);
        if !(min..=max).contains(&length.into()) {
            return Err(DecodeError::Length { kind, length, min, max });
        }
        Ok(bytes.get(HEADER_LENGTH..length.into()).map(|body| Self { kind, body }))
    }

    /// The length with the header.
    pub fn length(&self) -> usize {
        HEADER_LENGTH + self.body.len()
    }
}

/// Whether the body of a ROUTE-REFRESH asks for the link-state family (RFC 2918 section 3).
pub fn is_link_state_refresh(body: &[u8]) -> bool {
    matches!(*body, [high, low, _, safi, ..] if [high, low, safi] == Family::LINK_STATE.bytes())
}

pub fn keepalive() -> Vec<u8> {
    message(Type::Keepalive, &[])
}

fn message(kind: Type, body: &[u8]) -> Vec<u8> {
    let length = (HEADER_LENGTH + body.len()) as u16;
    [&MARKER[..], &length.to_be_bytes(), &[kind as u8], body].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn code(bytes: &[u8], max_length: usize) -> Option<Code> {
        Message::first(bytes, max_length).err().map(|error| error.notification().code)
    }

    #[test]
    fn a_message_is_complete_only_with_its_last_byte() {
        let bytes = end_of_rib();
        for cut in 0..bytes.len() {
            assert!(Message::first(&bytes[..cut], MAX_LENGTH).unwrap().is_none());
        }
        assert_eq!(Message::first(&bytes, MAX_LENGTH).unwrap().unwrap().length(), bytes.len());
    }

    #[test]
    fn a_bad_length_is_named_in_the_log_and_in_the_notification() {
        let error = Message::first(&message(Type::Update, &[0; 5000]), MAX_LENGTH).unwrap_err();
        assert_eq!(error.to_string(), "the UPDATE has length 5019, expected 23 to 4096");
        assert_eq!(error.notification().data, 5019u16.to_be_bytes());
    }

    #[test]
    fn a_bad_header_is_refused_before_the_body_arrives() {
        assert_eq!(code(b"GET", MAX_LENGTH), Some(Code::NOT_SYNCHRONIZED));
        let long = message(Type::Update, &[0; 5000]);
        assert_eq!(code(&long[..HEADER_LENGTH], MAX_LENGTH), Some(Code::BAD_LENGTH));
        assert_eq!(code(&long, MAX_EXTENDED_LENGTH), None);
        assert_eq!(code(&message(Type::Open, &[0; 5000]), 65535), Some(Code::BAD_LENGTH));
        assert_eq!(code(&message(Type::Keepalive, &[0]), MAX_LENGTH), Some(Code::BAD_LENGTH));
        assert_eq!(code(&[&MARKER[..], &[0, 19, 9]].concat(), MAX_LENGTH), Some(Code::BAD_TYPE));
    }
}

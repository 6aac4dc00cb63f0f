//! BGP-4 messages (RFC 4271 section 4), as far as a receiver of BGP-LS needs them.

mod notification;
mod open;
mod update;

pub use notification::{Code, Notification};
pub use open::{GracefulRestart, Open};
pub use update::{Update, announcement, end_of_rib, withdrawal};

pub const MARKER: [u8; 16] = [0xff; 16];
pub const HEADER_LENGTH: usize = 19;
pub const MAX_LENGTH: usize = 4096;
/// With extended messages (RFC 8654).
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

/// A message whose header has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub kind: Type,
    pub body: &'a [u8],
}

impl<'a> Message<'a> {
    /// The message at the front of `bytes`, or `None` if more must arrive (RFC 4271 section 6.1).
    pub fn first(bytes: &'a [u8], max_length: usize) -> Result<Option<Self>, Error> {
        if bytes.iter().take(MARKER.len()).any(|&byte| byte != 0xff) {
            return Err(Error::new(Code::NOT_SYNCHRONIZED, "it does not begin with BGP's marker"));
        }
        let Some(&[.., high, low, number]) = bytes.first_chunk::<HEADER_LENGTH>() else {
            return Ok(None);
        };
        let (kind, lengths) = match number {
            1 => (Type::Open, 29..=MAX_LENGTH),
            2 => (Type::Update, 23..=max_length),
            3 => (Type::Notification, 21..=max_length),
            4 => (Type::Keepalive, HEADER_LENGTH..=HEADER_LENGTH),
            5 => (Type::RouteRefresh, 23..=max_length),
            _ => {
                let cause = format!("its type is {number}");
                return Err(Error::new(Code::BAD_TYPE, cause).with_data(&[number]));
            }
        };
        let length = usize::from(u16::from_be_bytes([high, low]));
        if !lengths.contains(&length) {
            let (least, most) = lengths.into_inner();
            let cause = format!("type {number} has length {length}, expected {least} to {most}");
            return Err(Error::new(Code::BAD_LENGTH, cause).with_data(&[high, low]));
        }
        Ok(bytes.get(HEADER_LENGTH..length).map(|body| Self { kind, body }))
    }

    /// The length with the header.
    pub fn length(&self) -> usize {
        HEADER_LENGTH + self.body.len()
    }
}

/// A fault that ends the session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub notification: Notification,
    pub cause: String,
}

impl Error {
    pub fn new(code: Code, cause: impl Into<String>) -> Self {
        Self { notification: Notification { code, data: Vec::new() }, cause: cause.into() }
    }

    pub fn with_data(mut self, data: &[u8]) -> Self {
        self.notification.data = data.to_vec();
        self
    }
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
        Message::first(bytes, max_length).err().map(|error| error.notification.code)
    }

    #[test]
    fn a_message_is_whole_only_with_its_last_byte() {
        let bytes = end_of_rib();
        for cut in 0..bytes.len() {
            assert!(Message::first(&bytes[..cut], MAX_LENGTH).unwrap().is_none());
        }
        assert_eq!(Message::first(&bytes, MAX_LENGTH).unwrap().unwrap().length(), bytes.len());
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

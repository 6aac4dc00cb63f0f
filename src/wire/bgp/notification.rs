//! NOTIFICATION messages (RFC 4271 section 4.5, RFC 4486, 6608, 8538 and 9003).

use std::fmt;

use super::{Type, message};
use crate::{model::text::Printable, wire::Reader};

/// An error code and its subcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u8, pub u8);

impl Code {
    pub const NOT_SYNCHRONIZED: Self = Self(1, 1);
    pub const BAD_LENGTH: Self = Self(1, 2);
    pub const BAD_TYPE: Self = Self(1, 3);
    pub const MALFORMED_OPEN: Self = Self(2, 0);
    pub const BAD_VERSION: Self = Self(2, 1);
    pub const BAD_PEER_AS: Self = Self(2, 2);
    pub const BAD_IDENTIFIER: Self = Self(2, 3);
    pub const UNSUPPORTED_PARAMETER: Self = Self(2, 4);
    pub const BAD_HOLD_TIME: Self = Self(2, 6);
    pub const UNSUPPORTED_CAPABILITY: Self = Self(2, 7);
    pub const MALFORMED_ATTRIBUTE_LIST: Self = Self(3, 1);
    pub const BAD_OPTIONAL_ATTRIBUTE: Self = Self(3, 9);
    pub const HOLD_TIMER_EXPIRED: Self = Self(4, 0);
    pub const UNEXPECTED_IN_OPEN_SENT: Self = Self(5, 1);
    pub const UNEXPECTED_IN_OPEN_CONFIRM: Self = Self(5, 2);
    pub const UNEXPECTED_IN_ESTABLISHED: Self = Self(5, 3);
    pub const TOO_MANY_PREFIXES: Self = Self(6, 1);
    pub const SHUTDOWN: Self = Self(6, 2);
    pub const DECONFIGURED: Self = Self(6, 3);
    pub const ADMINISTRATIVE_RESET: Self = Self(6, 4);
    pub const CONNECTION_REJECTED: Self = Self(6, 5);
    pub const CONFIGURATION_CHANGE: Self = Self(6, 6);
    pub const COLLISION: Self = Self(6, 7);

    /// A header or an UPDATE could not be read.
    pub fn is_malformed_message(self) -> bool {
        matches!(self.0, 1 | 3)
    }

    fn words(self) -> &'static str {
        match (self.0, self.1) {
            (1, 1) => "connection not synchronized",
            (1, 2) => "bad message length",
            (1, 3) => "bad message type",
            (1, _) => "message header error",
            (2, 1) => "unsupported version",
            (2, 2) => "bad peer AS",
            (2, 3) => "bad BGP identifier",
            (2, 4) => "unsupported optional parameter",
            (2, 6) => "unacceptable hold time",
            (2, 7) => "unsupported capability",
            (2, 11) => "role mismatch",
            (2, _) => "OPEN message error",
            (3, 1) => "malformed attribute list",
            (3, 9) => "optional attribute error",
            (3, _) => "UPDATE message error",
            (4, _) => "hold timer expired",
            (5, _) => "unexpected message",
            (6, 1) => "maximum number of prefixes reached",
            (6, 2) => "administrative shutdown",
            (6, 3) => "peer de-configured",
            (6, 4) => "administrative reset",
            (6, 5) => "connection rejected",
            (6, 6) => "other configuration change",
            (6, 7) => "connection collision resolution",
            (6, 8) => "out of resources",
            (6, 9) => "hard reset",
            (6, _) => "cease",
            _ => "unknown error",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub code: Code,
    pub data: Vec<u8>,
}

impl Notification {
    pub fn decode(body: &[u8]) -> Self {
        let (&[code, subcode], data) = body.split_first_chunk().unwrap_or((&[0, 0], &[]));
        Self { code: Code(code, subcode), data: data.to_vec() }
    }

    pub fn encode(&self) -> Vec<u8> {
        message(Type::Notification, &[&[self.code.0, self.code.1], &self.data[..]].concat())
    }

    /// The operator's words in a shutdown or reset (RFC 9003).
    fn communication(&self) -> Option<&str> {
        let carries = matches!(self.code, Code::SHUTDOWN | Code::ADMINISTRATIVE_RESET);
        let text = Reader(&self.data).counted8().filter(|text| carries && !text.is_empty())?;
        str::from_utf8(text).ok()
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NOTIFICATION {}/{} ({})", self.code.0, self.code.1, self.code.words())?;
        self.communication().map_or(Ok(()), |text| write!(f, " \"{}\"", Printable(text)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shutdown_message_is_shown_as_text() {
        let shown = Notification::decode(b"\x06\x02\x07ticket\n").to_string();
        assert_eq!(shown, r#"NOTIFICATION 6/2 (administrative shutdown) "ticket\n""#);
    }
}

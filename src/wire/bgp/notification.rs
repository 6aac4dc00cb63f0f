//! NOTIFICATION messages (RFC 4271 section 4.5, RFC 4486, 6608, 8538, 9003 and 9687).

use std::fmt;

use super::{Type, message};
use crate::{
    model::text::Printable,
    wire::{Reader, code_table::error_codes},
};

/// An error code and its subcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u8, pub u8);

const HEADER_ERROR: u8 = 1;
const OPEN_ERROR: u8 = 2;
const UPDATE_ERROR: u8 = 3;
const HOLD_TIMER: u8 = 4;
const FSM_ERROR: u8 = 5;
const CEASE: u8 = 6;
const SEND_HOLD_TIMER: u8 = 8;

error_codes! {
    NOT_SYNCHRONIZED = HEADER_ERROR/1, "connection not synchronized";
    BAD_LENGTH = HEADER_ERROR/2, "bad message length";
    BAD_TYPE = HEADER_ERROR/3, "bad message type";
    MALFORMED_OPEN = OPEN_ERROR/0, "OPEN message error";
    BAD_VERSION = OPEN_ERROR/1, "unsupported version";
    BAD_PEER_AS = OPEN_ERROR/2, "bad peer AS";
    BAD_IDENTIFIER = OPEN_ERROR/3, "bad BGP identifier";
    UNSUPPORTED_PARAMETER = OPEN_ERROR/4, "unsupported optional parameter";
    BAD_HOLD_TIME = OPEN_ERROR/6, "unacceptable hold time";
    UNSUPPORTED_CAPABILITY = OPEN_ERROR/7, "unsupported capability";
    ROLE_MISMATCH = OPEN_ERROR/11, "role mismatch";
    MALFORMED_ATTRIBUTE_LIST = UPDATE_ERROR/1, "malformed attribute list";
    BAD_OPTIONAL_ATTRIBUTE = UPDATE_ERROR/9, "optional attribute error";
    HOLD_TIMER_EXPIRED = HOLD_TIMER/0, "hold timer expired";
    UNEXPECTED_IN_OPEN_SENT = FSM_ERROR/1, "unexpected message";
    UNEXPECTED_IN_OPEN_CONFIRM = FSM_ERROR/2, "unexpected message";
    UNEXPECTED_IN_ESTABLISHED = FSM_ERROR/3, "unexpected message";
    TOO_MANY_PREFIXES = CEASE/1, "maximum number of prefixes reached";
    SHUTDOWN = CEASE/2, "administrative shutdown";
    DECONFIGURED = CEASE/3, "peer de-configured";
    ADMINISTRATIVE_RESET = CEASE/4, "administrative reset";
    CONNECTION_REJECTED = CEASE/5, "connection rejected";
    CONFIGURATION_CHANGE = CEASE/6, "other configuration change";
    COLLISION = CEASE/7, "connection collision resolution";
    OUT_OF_RESOURCES = CEASE/8, "out of resources";
    HARD_RESET = CEASE/9, "hard reset";
    SEND_HOLD_TIMER_EXPIRED = SEND_HOLD_TIMER/0, "send hold timer expired";
}

impl Code {
    /// Whether the code says that a header or an UPDATE could not be decoded.
    pub fn is_malformed_message(self) -> bool {
        matches!(self.0, HEADER_ERROR | UPDATE_ERROR)
    }

    /// Describes the error code alone, for a subcode that is not in the table.
    fn category(self) -> &'static str {
        match self.0 {
            HEADER_ERROR => "message header error",
            OPEN_ERROR => "OPEN message error",
            UPDATE_ERROR => "UPDATE message error",
            HOLD_TIMER => "hold timer expired",
            FSM_ERROR => "unexpected message",
            CEASE => "cease",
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

    /// The operator's message in a shutdown or reset (RFC 9003).
    fn shutdown_communication(&self) -> Option<&str> {
        let may_have_text = matches!(self.code, Code::SHUTDOWN | Code::ADMINISTRATIVE_RESET);
        let text = Reader(&self.data)
            .length_prefixed8()
            .filter(|text| may_have_text && !text.is_empty())?;
        str::from_utf8(text).ok()
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let description = self.code.description().unwrap_or(self.code.category());
        write!(f, "NOTIFICATION {}/{} ({description})", self.code.0, self.code.1)?;
        self.shutdown_communication().map_or(Ok(()), |text| write!(f, " \"{}\"", Printable(text)))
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

//! JSON as the command line and HTTP write it.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Serializer, ser::Formatter};

use crate::model::text::is_active;

/// Writes `value` on one line, without a line break.
pub fn write(out: impl Write, value: &impl Serialize) -> io::Result<()> {
    Ok(value.serialize(&mut Serializer::with_formatter(out, Inert))?)
}

/// Also escapes what JSON allows in a string but a terminal would act on.
struct Inert;

impl Formatter for Inert {
    #[inline]
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        if text.bytes().fold(0, u8::max) < 0x7f {
            return out.write_all(text.as_bytes());
        }
        text.chars().try_for_each(|c| {
            if is_active(c) { write!(out, "\\u{:04x}", u32::from(c)) } else { write!(out, "{c}") }
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn control_characters_are_escaped_and_come_back() {
        let (name, mut out) = ("Köln\u{9b}2J\u{202e}\x1b", Vec::new());
        super::write(&mut out, &name).unwrap();
        assert_eq!(str::from_utf8(&out).unwrap(), r#""Köln\u009b2J\u202e\u001b""#);
        assert_eq!(serde_json::from_slice::<String>(&out).unwrap(), name);
    }
}

//! Bytes and untrusted strings as text.

use std::{
    fmt::{self, Write},
    net::IpAddr,
};

use unicode_normalization::UnicodeNormalization;

/// Shows bytes as lower-case hex digits.
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
        for bytes in self.0.chunks(16) {
            let mut pairs = [[0; 2]; 16];
            pairs
                .iter_mut()
                .zip(bytes)
                .for_each(|(pair, byte)| *pair = [digit(byte >> 4), digit(byte & 0xf)]);
            f.write_str(
                str::from_utf8(pairs[..bytes.len()].as_flattened()).map_err(|_| fmt::Error)?,
            )?;
        }
        Ok(())
    }
}

/// Shows an address as the standard library does, in a fraction of its time. Ids are full of them.
pub struct Address<A>(pub A);

impl<A: Copy + Into<IpAddr>> fmt::Display for Address<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let IpAddr::V4(address) = self.0.into() else { return self.0.into().fmt(f) };
        let (mut text, mut length) = ([b'.'; 16], 0);
        for octet in address.octets() {
            for (digit, least) in [(octet / 100, 100), (octet / 10 % 10, 10), (octet % 10, 0)] {
                text[length] = b'0' + digit;
                length += usize::from(octet >= least);
            }
            text[length] = b'.';
            length += 1;
        }
        f.write_str(str::from_utf8(&text[..length - 1]).map_err(|_| fmt::Error)?)
    }
}

/// As `to_string`, with room for the usual id from the start.
pub fn id(key: &impl fmt::Display) -> String {
    let mut text = String::with_capacity(80);
    // Writing to a string cannot fail.
    let _ = write!(text, "{key}");
    text
}

/// `None` unless `digits` holds pairs of hex digits and nothing else.
pub fn from_hex(digits: &str) -> Option<Vec<u8>> {
    let (pairs, []) = digits.as_bytes().as_chunks::<2>() else { return None };
    let nibble = |digit: u8| char::from(digit).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((nibble(high)? << 4 | nibble(low)?) as u8)).collect()
}

/// A name as it is compared: in lower case, with single plain spaces, and with accents apart from
/// their letters, as systems differ in that.
pub fn folded(name: &str) -> String {
    if name.bytes().all(|byte| byte.is_ascii_graphic()) {
        return name.to_ascii_lowercase();
    }
    name.split_whitespace().collect::<Vec<_>>().join(" ").nfd().collect::<String>().to_lowercase()
}

/// The start of a user's text, as an error can carry it.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", Printable(&text.chars().take(200).collect::<String>()))
}

/// Says that a name fits all of `found`, and describes the first of them.
pub fn ambiguous<T>(name: &str, found: &[T], describe: impl Fn(&T) -> String) -> String {
    const MOST: usize = 20;
    let mut candidates: Vec<String> = found.iter().take(MOST).map(describe).collect();
    candidates.sort();
    candidates.extend((found.len() > MOST).then(|| format!("and {} more", found.len() - MOST)));
    format!("{} is ambiguous; the candidates are: {}", quoted(name), candidates.join(", "))
}

/// Shows a router's or user's text with every character escaped that a terminal or log would act on.
pub struct Printable<'a>(pub &'a str);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for c in self.0.chars() {
            if is_active(c) {
                write!(f, "{}", c.escape_default())?;
            } else {
                f.write_char(c)?;
            }
        }
        Ok(())
    }
}

/// Control characters, line separators, and the marks that hide or reorder text.
pub fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `count` and the noun that goes with it: "1 link", "2 links".
pub fn counted(count: impl TryInto<u64>, one: &str, many: &str) -> String {
    match count.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {one}"),
        count => format!("{count} {many}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_look_as_usual() {
        let ipv4 = (0..=255).map(|octet| IpAddr::from([octet, 0, 255, 255 - octet]));
        for address in ipv4.chain(["2001:db8::1".parse().unwrap(), [255; 4].into()]) {
            assert_eq!(Address(address).to_string(), address.to_string());
        }
    }

    #[test]
    fn escape_sequences_and_line_breaks_become_text() {
        let shown = Printable("Zürich\x1b[2J\n\u{9b}\u{202e}").to_string();
        assert_eq!(shown, r"Zürich\u{1b}[2J\n\u{9b}\u{202e}");
    }
}

//! Finds BGP messages in hex digits that may be wrapped over lines. A message that is cut off must
//! never be completed with what follows it, as that would make up values.

use crate::{
    model::text::counted,
    wire::bgp::{self, HEADER_LENGTH, MARKER, Message},
};

pub const MARKER_DIGITS: usize = 2 * MARKER.len();
const HEADER_DIGITS: usize = 2 * HEADER_LENGTH;

#[derive(Clone, Copy)]
pub struct Digit {
    pub value: u8,
    pub begins_word: bool,
    pub line: u64,
}

pub enum Found {
    Message(Vec<u8>),
    Skipped { line: u64, what: String },
}

/// Takes from the front of `digits` all that can be decided. With `end`, no more will follow, and
/// it may say why.
pub fn take(digits: &mut Vec<Digit>, end: Option<Option<&str>>) -> Vec<Found> {
    let (mut rest, mut found) = (&digits[..], Vec::new());
    while let Some(used) = step(rest, end, &mut found) {
        rest = &rest[used..];
    }
    digits.drain(..digits.len() - rest.len());
    found
}

/// Where the first marker begins. In a longer run of ones, that is where a header fits.
pub fn marker_start(digits: &[Digit]) -> Option<usize> {
    let first = digits.windows(MARKER_DIGITS).position(is_ones)?;
    let surplus = digits[first + MARKER_DIGITS..].iter().take_while(|d| d.value == 0xf).count();
    let fits = |start: &usize| has_header(&digits[*start..]);
    (first..=first + surplus).rev().take(5).find(fits).or(Some(first + surplus))
}

pub fn is_ones(digits: &[Digit]) -> bool {
    digits.iter().all(|digit| digit.value == 0xf)
}

/// Deals with the front of `digits`, and gives how many that took; `None` if it must wait.
fn step(digits: &[Digit], end: Option<Option<&str>>, found: &mut Vec<Found>) -> Option<usize> {
    let line = digits.first()?.line;
    let mut skip = |what: String| found.push(Found::Skipped { line, what });
    let cut_off = |count: usize| {
        let count = counted(count, "hex digit", "hex digits");
        format!("a message that is cut off (truncated) after {count}")
    };
    let length = match header(digits) {
        Ok(length) => length.unwrap_or(HEADER_DIGITS),
        Err(cause) => {
            let next = next_start(digits);
            if digits.len() >= MARKER_DIGITS && is_ones(&digits[..MARKER_DIGITS]) {
                skip(format!("a message: {cause}"));
            } else if digits.get(next).is_none_or(|next| next.line > line) {
                skip("hex digits that belong to no message".to_owned());
            }
            return Some(next);
        }
    };
    if digits.len() < length + HEADER_DIGITS && end.is_none() {
        return None;
    }
    let (message, after) = digits.split_at(length.min(digits.len()));
    let fits = message.len() == length && header(after).is_ok();
    // A message may itself end in ones, so a header that overlaps its end proves less.
    let interrupts = |&at: &usize| {
        digits[at].line > digits[at - 1].line
            && has_header(&digits[at..])
            && (at + HEADER_DIGITS <= length || !fits)
    };
    if let Some(at) = (1..message.len()).find(interrupts) {
        skip(cut_off(at));
        return Some(at);
    }
    if message.len() < length {
        match end.flatten() {
            _ if message.len() < MARKER_DIGITS / 2 => {}
            Some(cause) => skip(format!("a message: {cause}")),
            None => skip(cut_off(message.len())),
        }
        return Some(next_start(digits));
    }
    let last_line = message[length - 1].line;
    let ends_there = |next: &Digit| next.line > last_line || next.begins_word && last_line == line;
    if !fits && !after.first().is_some_and(ends_there) {
        skip(format!("a message: it has more than the {} bytes that its header says", length / 2));
        return Some(next_start(digits));
    }
    found.push(Found::Message(bytes(message)));
    // Words after a message, such as its length, are no part of the next.
    let words = after.iter().take_while(|digit| digit.line == last_line).count();
    Some(length + if fits { 0 } else { next_start(after).min(words) })
}

/// The message's length in digits; `None` if the header is right so far but not whole.
fn header(digits: &[Digit]) -> Result<Option<usize>, String> {
    if !is_ones(&digits[..digits.len().min(MARKER_DIGITS)]) {
        return Err(String::new());
    }
    let Some(header) = digits.get(..HEADER_DIGITS).map(bytes) else { return Ok(None) };
    Message::first(&header, bgp::MAX_EXTENDED_LENGTH).map_err(|error| error.cause)?;
    Ok(Some(2 * usize::from(u16::from_be_bytes([header[16], header[17]]))))
}

fn has_header(digits: &[Digit]) -> bool {
    matches!(header(digits), Ok(Some(_)))
}

/// The next place where a message may begin.
fn next_start(digits: &[Digit]) -> usize {
    (1..digits.len()).find(|&at| header(&digits[at..]).is_ok()).unwrap_or(digits.len())
}

fn bytes(digits: &[Digit]) -> Vec<u8> {
    digits.as_chunks().0.iter().map(|[high, low]| high.value << 4 | low.value).collect()
}

//! Finds the BGP messages in a stream that may begin anywhere, have gaps, or not be BGP at all.

use crate::wire::bgp::{self, MARKER, Message};

/// A stream with no message in this many bytes, four of the longest, is not BGP.
const MAX_SEARCH: u64 = 4 * bgp::MAX_EXTENDED_LENGTH as u64;

#[derive(Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// The buffer begins where a message must.
    aligned: bool,
    /// Bytes were passed over since the last message or gap.
    searching: bool,
    pub is_bgp: bool,
    pub is_foreign: bool,
    /// Bytes that belong to no whole message.
    pub skipped: u64,
}

impl Framer {
    pub fn new(from_start: bool) -> Self {
        Self { aligned: from_start, ..Self::default() }
    }

    pub fn buffered(&self) -> usize {
        self.buffer.len()
    }

    pub fn push(&mut self, bytes: &[u8], each: &mut impl FnMut(Message<'_>)) {
        if !self.is_foreign {
            self.buffer.extend_from_slice(bytes);
            self.scan(false, each);
        }
    }

    /// What follows does not continue what came before.
    pub fn interrupt(&mut self, each: &mut impl FnMut(Message<'_>)) {
        self.scan(true, each);
        self.skipped += std::mem::take(&mut self.buffer).len() as u64;
        (self.aligned, self.searching) = (false, false);
    }

    fn scan(&mut self, last: bool, each: &mut impl FnMut(Message<'_>)) {
        let mut rest = &self.buffer[..];
        while !rest.is_empty() && !self.is_foreign {
            // In a longer run of ones, the marker is the last sixteen.
            let early = !self.aligned && rest.get(MARKER.len()) == Some(&0xff);
            let candidate = if early || rest[0] != 0xff {
                None
            } else {
                Message::first(rest, bgp::MAX_EXTENDED_LENGTH).ok()
            };
            match candidate {
                Some(None) if self.aligned || !last => break,
                Some(Some(message)) => {
                    let after = &rest[message.length()..];
                    // What was searched for is believed when another marker follows it.
                    if !self.aligned && after.is_empty() && self.searching && !last {
                        break;
                    }
                    if self.aligned || after.iter().take(MARKER.len()).all(|&byte| byte == 0xff) {
                        (self.aligned, self.searching, self.is_bgp, rest) =
                            (true, false, true, after);
                        each(message);
                        continue;
                    }
                }
                _ => {}
            }
            let step =
                rest.iter().skip(1).position(|&byte| byte == 0xff).map_or(rest.len(), |at| at + 1);
            self.skipped += step as u64;
            self.is_foreign = !self.is_bgp && (self.aligned || self.skipped > MAX_SEARCH);
            (self.aligned, self.searching, rest) = (false, true, &rest[step..]);
        }
        self.buffer = if self.is_foreign { Vec::new() } else { rest.to_vec() };
    }
}

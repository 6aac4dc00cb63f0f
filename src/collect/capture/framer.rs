//! Finds the BGP or BMP messages in a stream that may begin anywhere, have gaps, or be neither.

use crate::wire::{
    bgp::{self, MARKER},
    bmp,
};

/// A stream with no message in this many bytes, four of BGP's longest, is neither.
const MAX_SEARCH: u64 = 4 * bgp::MAX_EXTENDED_LENGTH as u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Bgp,
    Bmp,
}

#[derive(Clone, Copy)]
pub enum Message<'a> {
    Bgp(bgp::Message<'a>),
    Bmp(bmp::Message<'a>),
}

#[derive(Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// The buffer begins where a message must.
    aligned: bool,
    /// Bytes were passed over since the last message or gap.
    searching: bool,
    /// That of the first message.
    pub protocol: Option<Protocol>,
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
        let mut buffer = std::mem::take(&mut self.buffer);
        let mut rest = &buffer[..];
        while !rest.is_empty() && !self.is_foreign {
            match self.candidate(rest) {
                Some(None) if self.aligned || !last => break,
                Some(Some(message)) => {
                    let (protocol, length, next): (_, _, &[u8]) = match message {
                        Message::Bgp(message) => (Protocol::Bgp, message.length(), &MARKER),
                        Message::Bmp(message) => {
                            (Protocol::Bmp, message.length(), &[bmp::VERSION, 0])
                        }
                    };
                    let after = &rest[length..];
                    // What was searched for is believed when another message follows it.
                    if !self.aligned && after.is_empty() && self.searching && !last {
                        break;
                    }
                    if self.aligned
                        || after.iter().zip(next).all(|(byte, expected)| byte == expected)
                    {
                        (self.aligned, self.searching, self.protocol, rest) =
                            (true, false, Some(protocol), after);
                        each(message);
                        continue;
                    }
                }
                _ => {}
            }
            let may_begin = |&byte: &u8| byte == 0xff || byte == bmp::VERSION;
            let step = rest.iter().skip(1).position(may_begin).map_or(rest.len(), |at| at + 1);
            self.skipped += step as u64;
            self.is_foreign =
                self.protocol.is_none() && (self.aligned || self.skipped > MAX_SEARCH);
            (self.aligned, self.searching, rest) = (false, true, &rest[step..]);
        }
        if !self.is_foreign {
            buffer.drain(..buffer.len() - rest.len());
            buffer.shrink_to(2 * buffer.len());
            self.buffer = buffer;
        }
    }

    /// `None` if no message begins here, and `Some(None)` if more must arrive to tell.
    fn candidate<'a>(&self, bytes: &'a [u8]) -> Option<Option<Message<'a>>> {
        if bytes[0] == 0xff && self.protocol != Some(Protocol::Bmp) {
            // In a longer run of ones, the marker is the last sixteen.
            let early = !self.aligned && bytes.get(MARKER.len()) == Some(&0xff);
            let message =
                bgp::Message::first(bytes, bgp::MAX_EXTENDED_LENGTH).ok().filter(|_| !early)?;
            // A BMP Peer Up holds two OPENs in a row.
            let doubtful =
                self.searching && message.is_some_and(|message| message.kind == bgp::Type::Open);
            return (!doubtful).then_some(message.map(Message::Bgp));
        }
        let message =
            bmp::Message::first(bytes).ok().filter(|_| self.protocol != Some(Protocol::Bgp))?;
        // BMP has no marker, so a search looks for the one in a monitored UPDATE.
        let kind = bytes.get(5).copied().unwrap_or(0);
        let has_update = kind == 0
            && bytes.iter().skip(bmp::UPDATE_AT).take(MARKER.len()).all(|&byte| byte == 0xff);
        let plausible = match self.protocol {
            Some(_) if self.aligned => true,
            _ => has_update || !self.searching && (1..=6).contains(&kind),
        };
        plausible.then_some(message.map(Message::Bmp))
    }
}

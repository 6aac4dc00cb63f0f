//! Puts one direction of a recorded TCP connection in order.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    model::{Now, Tick},
    wire::frame::Segment,
};

/// Where the SYN is missing, an earlier segment may still arrive for this long.
const START_WAIT: Duration = Duration::from_millis(100);
/// Bytes that the receiver has acknowledged will not be sent again: the capture missed them.
const ACKNOWLEDGED_WAIT: Duration = Duration::from_secs(1);
/// TCP's longest retransmission timeout.
const RETRANSMISSION_WAIT: Duration = Duration::from_secs(120);
/// The greatest window without scaling, which leaves room for segments that the capture missed.
const RESET_WINDOW: u64 = 65_535;
/// What a waiting segment costs beside its bytes.
const OVERHEAD: usize = 128;

#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    Bytes(Vec<u8>, Now),
    Missing(u64),
    End,
}

/// Positions are sequence numbers widened so that they do not wrap.
pub struct Reassembly {
    pub initial_sequence: Option<u32>,
    next: u64,
    anchored: bool,
    /// Where the data of a SYN ends, until more data comes.
    after_syn: Option<u64>,
    acknowledged: u64,
    end: Option<u64>,
    waiting: BTreeMap<u64, (Vec<u8>, Now)>,
    pub waiting_bytes: usize,
}

impl Reassembly {
    pub fn new(first: &Segment<'_>) -> Self {
        let next = (1 << 32) + u64::from(first.sequence) + u64::from(first.syn);
        Self {
            initial_sequence: first.syn.then_some(first.sequence),
            next,
            anchored: first.syn,
            after_syn: None,
            acknowledged: 0,
            end: None,
            waiting: BTreeMap::new(),
            waiting_bytes: 0,
        }
    }

    pub fn push(&mut self, segment: &Segment<'_>, now: Now) {
        let start = self.position(segment.sequence) + u64::from(segment.syn);
        let length = segment.payload.len();
        if segment.syn && length > 0 {
            self.after_syn = Some(start + length as u64);
        } else if length > 1 && self.after_syn.take() == Some(self.next) && start + 1 == self.next {
            // Tools that make captures of saved streams may not count the SYN as a byte.
            self.next = start;
        }
        if segment.fin {
            self.end = Some(start + length as u64);
        }
        // A FIN waits like data, so that a gap before it is found.
        let is_news = self.waiting.get(&start).is_none_or(|(known, _)| known.len() < length);
        if (length > 0 || segment.fin) && is_news {
            let replaced = self.waiting.insert(start, (segment.payload.to_vec(), now));
            self.waiting_bytes += length + OVERHEAD;
            self.waiting_bytes -= replaced.map_or(0, |(bytes, _)| bytes.len() + OVERHEAD);
        }
    }

    /// Whether the receiver would heed a reset with this number (RFC 9293 section 3.5.3).
    pub fn expects(&self, sequence: u32) -> bool {
        let least =
            if self.acknowledged > 0 { self.acknowledged.min(self.next) } else { self.next };
        let last = self.waiting.last_key_value().map_or(0, |(start, _)| *start);
        let most = last.max(self.next).max(self.acknowledged) + RESET_WINDOW;
        (least..=most).contains(&self.position(sequence))
    }

    /// Bytes at the end that the receiver got and the capture did not. One alone is a FIN.
    pub fn unseen(&self) -> u64 {
        Some(self.acknowledged.saturating_sub(self.next)).filter(|&bytes| bytes > 1).unwrap_or(0)
    }

    /// The other direction has acknowledged all before `sequence`.
    pub fn acknowledge(&mut self, sequence: u32) {
        self.acknowledged = self.acknowledged.max(self.position(sequence));
    }

    /// When to stop waiting for what comes before the first waiting segment.
    pub fn deadline(&self) -> Option<Tick> {
        let (&start, (_, arrival)) = self.waiting.first_key_value()?;
        let wait = match self.anchored {
            false => START_WAIT,
            true if self.acknowledged >= start => ACKNOWLEDGED_WAIT,
            true => RETRANSMISSION_WAIT,
        };
        Some(arrival.tick + wait)
    }

    /// The next piece in order. Without `now`, it waits for nothing.
    pub fn pop(&mut self, now: Option<Tick>) -> Option<Piece> {
        loop {
            let Some(&start) = self.waiting.keys().next() else {
                return self
                    .end
                    .take_if(|end| *end <= self.next || now.is_none())
                    .map(|_| Piece::End);
            };
            if !self.anchored || start > self.next {
                if now.is_some_and(|now| Some(now) < self.deadline()) {
                    return None;
                }
                let before = std::mem::replace(&mut self.next, start);
                if std::mem::replace(&mut self.anchored, true) {
                    return Some(Piece::Missing(start - before));
                }
            }
            let (_, (mut bytes, arrival)) = self.waiting.pop_first()?;
            self.waiting_bytes -= bytes.len() + OVERHEAD;
            let repeated = usize::try_from(self.next - start).unwrap_or(usize::MAX);
            if repeated < bytes.len() {
                bytes.drain(..repeated);
                self.next += bytes.len() as u64;
                return Some(Piece::Bytes(bytes, arrival));
            }
        }
    }

    fn position(&self, sequence: u32) -> u64 {
        self.next.saturating_add_signed((sequence.wrapping_sub(self.next as u32) as i32).into())
    }
}

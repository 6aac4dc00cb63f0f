//! Puts fragmented IP packets together. OSPF leaves long LSAs to IP to divide.

use std::collections::VecDeque;

use etherparse::{IpFragOffset, IpNumber, defrag::IpDefragBuf};

use crate::wire::frame::Datagram;

/// Fragments follow each other closely, so the oldest of this many will not be completed.
const MAX_DATAGRAMS: usize = 64;

#[derive(Default)]
pub struct Fragments {
    waiting: VecDeque<(Datagram, IpDefragBuf)>,
    abandoned: usize,
}

impl Fragments {
    /// Gives the whole payload with its last part.
    pub fn add(
        &mut self,
        of: Datagram,
        offset: IpFragOffset,
        more: bool,
        bytes: &[u8],
    ) -> Option<Vec<u8>> {
        let known = self
            .waiting
            .iter()
            .position(|(datagram, _)| *datagram == of)
            .and_then(|at| self.waiting.remove(at));
        let mut buffer = known.map_or_else(
            || IpDefragBuf::new(IpNumber(0), Vec::new(), Vec::new()),
            |(_, buffer)| buffer,
        );
        if buffer.add(offset, more, bytes).is_ok() && buffer.is_complete() {
            return Some(buffer.take_bufs().0);
        }
        self.waiting.push_back((of, buffer));
        self.abandoned +=
            self.waiting.drain(..self.waiting.len().saturating_sub(MAX_DATAGRAMS)).count();
        None
    }

    /// The number of packets that lack a part.
    pub fn incomplete(&self) -> usize {
        self.abandoned + self.waiting.len()
    }
}

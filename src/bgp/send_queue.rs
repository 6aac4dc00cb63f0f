//! The bytes that wait for room in one connection's socket. It has no socket and no clock.

use crate::wire::bgp::{self, Message};

/// Whole messages, of which the first may be partly written. UPDATEs are added only while it is
/// empty, so it stays small however slowly the peer reads.
#[derive(Default)]
pub struct SendQueue {
    bytes: Vec<u8>,
    written: usize,
    /// Where the messages that go ahead of UPDATEs end.
    control_end: usize,
}

impl SendQueue {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn unwritten(&self) -> &[u8] {
        &self.bytes[self.written..]
    }

    pub fn handle_written(&mut self, length: usize) {
        self.written += length;
        if self.written >= self.bytes.len() {
            self.clear();
        }
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.written = 0;
        self.control_end = 0;
    }

    /// The buffer to append UPDATEs to, if all earlier messages are written.
    pub fn room(&mut self) -> Option<&mut Vec<u8>> {
        self.bytes.is_empty().then_some(&mut self.bytes)
    }

    /// Queues a message ahead of the UPDATEs that have not begun. A KEEPALIVE is left out if it would
    /// only wait behind another.
    pub fn push_control(&mut self, message: &[u8]) {
        let waiting = self.bytes.get(self.written..self.control_end).unwrap_or_default();
        if message == bgp::keepalive() && waiting.ends_with(message) {
            return;
        }
        let at = self.first_movable();
        self.bytes.splice(at..at, message.iter().copied());
        self.control_end = at + message.len();
    }

    /// Drops the UPDATEs that have not begun, as none may follow a NOTIFICATION.
    pub fn drop_updates(&mut self) {
        self.bytes.truncate(self.first_movable());
        self.handle_written(0);
    }

    /// Where the UPDATEs begin of which no byte is written.
    fn first_movable(&self) -> usize {
        let mut at = self.control_end;
        while at < self.written {
            match Message::first(&self.bytes[at..], bgp::MAX_EXTENDED_LENGTH) {
                Ok(Some(message)) => at += message.length(),
                _ => return self.bytes.len(),
            }
        }
        at
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::bgp::{Code, Notification, keepalive, withdrawal};

    fn updates() -> [Vec<u8>; 3] {
        [1, 2, 3].map(|byte| withdrawal(&[byte; 10]))
    }

    /// A queue of the three UPDATEs, and the first `length` bytes, which it has written.
    fn queue_after(length: usize) -> (SendQueue, Vec<u8>) {
        let mut queue = SendQueue::default();
        queue.room().unwrap().extend(updates().concat());
        let written = queue.unwritten()[..length].to_vec();
        queue.handle_written(length);
        (queue, written)
    }

    #[test]
    fn one_keepalive_waits_only_for_the_message_that_has_begun() {
        let size = updates()[0].len();
        for length in 0..3 * size {
            let (mut queue, written) = queue_after(length);
            (0..5).for_each(|_| queue.push_control(&keepalive()));
            let mut expected = updates().to_vec();
            expected.insert(length.div_ceil(size), keepalive());
            assert_eq!([&written, queue.unwritten()].concat(), expected.concat());
            assert!(queue.room().is_none());
        }
    }

    #[test]
    fn a_notification_is_the_last_message() {
        let cease = Notification { code: Code::SHUTDOWN, data: Vec::new() }.encode();
        let (mut queue, written) = queue_after(5);
        queue.push_control(&keepalive());
        queue.push_control(&cease);
        queue.drop_updates();
        let expected = [updates()[0].clone(), keepalive(), cease];
        assert_eq!([&written, queue.unwritten()].concat(), expected.concat());
    }
}

//! One connection's socket, with the messages that it has not taken yet.

use std::{
    io,
    task::{Context, Poll},
    time::Duration,
};

use socket2::SockRef;
use tokio::{
    io::{AsyncWriteExt, Interest},
    net::TcpStream,
    time::timeout,
};

use super::{send_queue::SendQueue, session::ConnectionId};
use crate::util::sockopt::set_number;

/// The most bytes that the kernel queues beyond those in flight. Left to itself it takes megabytes,
/// which a keepalive would wait behind, and which may be outdated when they arrive.
const MAX_UNSENT_BYTES: i32 = 64 << 10;
const LINGER_TIME: Duration = Duration::from_secs(1);

pub struct Stream {
    pub id: ConnectionId,
    pub socket: TcpStream,
    pub queue: SendQueue,
    /// The last write found the socket full.
    is_full: bool,
}

impl Stream {
    pub fn new(id: ConnectionId, socket: TcpStream) -> Self {
        limit_unsent(&socket, MAX_UNSENT_BYTES);
        Self { id, socket, queue: SendQueue::default(), is_full: false }
    }

    /// Writes as much as the socket takes without waiting, and returns whether it took any.
    pub fn flush(&mut self) -> bool {
        let mut has_written = false;
        while !self.queue.is_empty() {
            let bytes = self.queue.unwritten();
            let send = || SockRef::from(&self.socket).send_with_flags(bytes, libc::MSG_NOSIGNAL);
            // The runtime does not know yet that a new socket is writable.
            let result =
                if self.is_full { self.socket.try_io(Interest::WRITABLE, send) } else { send() };
            self.is_full = result.as_ref().is_err_and(|e| e.kind() == io::ErrorKind::WouldBlock);
            match result {
                Ok(length) => self.queue.handle_written(length),
                Err(_) if self.is_full => break,
                // A peer that has closed may have sent more first, so a read is left to find the end.
                Err(_) => self.queue.clear(),
            }
            has_written = true;
        }
        has_written
    }

    /// Is ready when messages are waiting, and the socket may take more of them.
    pub fn poll_writable(&self, context: &mut Context<'_>) -> Poll<()> {
        match self.queue.is_empty() {
            true => Poll::Pending,
            false => self.socket.poll_write_ready(context).map(drop),
        }
    }

    /// Whether input is waiting, as the peer's keepalives may be after tedd itself was held up.
    pub fn has_unread_input(&self) -> bool {
        let peeked = SockRef::from(&self.socket).peek(&mut [std::mem::MaybeUninit::uninit()]);
        peeked.is_ok_and(|length| length > 0)
    }

    /// Hands the last messages to the kernel, even if the peer is not reading.
    pub fn finish(&mut self) {
        self.queue.drop_updates();
        limit_unsent(&self.socket, i32::MAX);
        self.is_full = false;
        self.flush();
    }

    /// Drains the connection before it is closed. Unread input would cause a TCP reset, and the peer
    /// might then lose the NOTIFICATION.
    pub async fn linger(mut self) {
        let drain = async {
            self.socket.write_all(self.queue.unwritten()).await?;
            self.socket.shutdown().await?;
            tokio::io::copy(&mut self.socket, &mut tokio::io::sink()).await
        };
        // The connection is closed whether or not this succeeds.
        let _ = timeout(LINGER_TIME, drain).await;
    }
}

fn limit_unsent(socket: &TcpStream, bytes: i32) {
    // Without this option, the size of the send buffer is the limit.
    let _ = set_number(&SockRef::from(socket), libc::IPPROTO_TCP, libc::TCP_NOTSENT_LOWAT, bytes);
}

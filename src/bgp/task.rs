//! Drives one peer's state machine with sockets and the clock.

use std::{future::poll_fn, io, pin::Pin, sync::Arc, task::Poll, time::Duration};

use tokio::{
    io::{AsyncRead, ReadBuf},
    net::TcpStream,
    sync::{mpsc, watch},
    task::JoinSet,
    time::timeout,
};

use super::{
    PeerSettings,
    feed::Feed,
    peer::{Action, ConnectError, Peer},
    session::{CloseReason, ConnectionId},
    socket,
    stream::Stream,
};
use crate::{
    ted::{EventSender, Source},
    util::{clock, when_some},
};

/// About 200 links, or a fifth of a millisecond of decoding between checks of the timers.
const READ_BYTES: usize = 64 << 10;
/// Long enough for three retransmissions of the SYN.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_LINGERING: usize = 4;

type Connecting = Pin<Box<dyn Future<Output = Result<TcpStream, ConnectError>> + Send>>;

/// Runs until `accepted` closes or `reloads` gives `None`, and then closes the connections. Only a
/// consumer has a `feed`.
pub async fn run(
    settings: Arc<PeerSettings>,
    source: Arc<Source>,
    mut feed: Option<Feed>,
    mut accepted: mpsc::Receiver<std::net::TcpStream>,
    mut reloads: watch::Receiver<Option<Arc<PeerSettings>>>,
    events: EventSender,
) {
    let mut peer = Peer::new(settings, source, fastrand::u64(..), clock::now());
    let mut sockets = Sockets::default();
    let mut buffer = vec![0; READ_BYTES];
    loop {
        sockets.perform_actions(&mut peer);
        if let Some(feed) = &mut feed {
            feed.poll(&mut peer, &mut sockets.streams, clock::now());
        }
        let Sockets { streams, connecting, .. } = &mut sockets;
        let is_backlogged = !peer.events.is_empty();
        let session = peer.ted_session().cloned();
        tokio::select! {
            // Timers come first, so that no load delays a keepalive.
            biased;
            () = clock::sleep_until(peer.poll_timeout()) => {
                if is_backlogged || streams.iter().any(Stream::has_unread_input) {
                    peer.restart_hold_timers(clock::now());
                }
                peer.handle_timeouts(clock::now());
            }
            cause = when_some(session.as_ref().map(|session| session.rejected())) => {
                peer.handle_over_limit(cause.to_string(), clock::now());
            }
            Ok(()) = reloads.changed() => match reloads.borrow_and_update().clone() {
                Some(settings) => {
                    if let Some((feed, settings)) = feed.as_mut().zip(settings.feed.clone()) {
                        feed.reconfigure(settings, clock::now());
                    }
                    peer.reconfigure(settings, clock::now());
                }
                None => break,
            },
            stream = accepted.recv() => match stream.map(TcpStream::from_std) {
                Some(Ok(stream)) => {
                    streams.push(Stream::new(peer.handle_connected(false, clock::now()), stream));
                }
                Some(Err(error)) => peer.source.debug(format_args!("lost a connection: {error}")),
                None => break,
            },
            result = when_some(connecting.as_mut()) => {
                *connecting = None;
                match result {
                    Ok(stream) => {
                        streams.push(Stream::new(peer.handle_connected(true, clock::now()), stream));
                    }
                    Err(error) => peer.handle_connect_error(&error, clock::now()),
                }
            }
            permit = events.reserve(), if is_backlogged => match (permit, peer.events.pop_front()) {
                (Ok(permit), Some(event)) => permit.send(event),
                _ => break,
            },
            input = next_io(streams, &mut buffer, !is_backlogged) => {
                match input {
                    Some((id, Ok(0))) => peer.close(id, CloseReason::ClosedByPeer, clock::now()),
                    Some((id, Ok(length))) => peer.handle_bytes(id, &buffer[..length], clock::now()),
                    Some((id, Err(error))) => peer.close(id, CloseReason::Io(error), clock::now()),
                    None => {}
                }
                // The runtime polls timers and other peers only between tasks.
                tokio::task::yield_now().await;
            }
            () = when_some(feed.as_mut().map(Feed::ready)) => {}
        }
    }
    let is_deconfigured = reloads.borrow().is_none();
    if is_deconfigured {
        peer.deconfigure(clock::now());
    }
    peer.shut_down();
    sockets.perform_actions(&mut peer);
    for event in peer.events.drain(..).filter(|_| is_deconfigured) {
        // This fails only when the daemon is stopping.
        let _ = events.send(event).await;
    }
    sockets.lingering.join_all().await;
}

#[derive(Default)]
struct Sockets {
    streams: Vec<Stream>,
    connecting: Option<Connecting>,
    lingering: JoinSet<()>,
}

impl Sockets {
    /// Performs the actions of `peer`, and writes what the sockets take.
    fn perform_actions(&mut self, peer: &mut Peer) {
        while let Some(action) = peer.poll_action() {
            match action {
                Action::Connect => {
                    self.connecting = Some(Box::pin(connect(Arc::clone(&peer.settings))));
                }
                Action::CancelConnect => self.connecting = None,
                Action::Send(id, message) => {
                    if let Some(stream) = self.streams.iter_mut().find(|stream| stream.id == id) {
                        stream.queue.push_control(&message);
                    }
                }
                Action::Close(id) => self.close(id),
            }
        }
        for stream in self.streams.iter_mut().filter(|stream| !stream.queue.is_empty()) {
            peer.handle_flush(stream.id, stream.flush(), stream.queue.is_empty(), clock::now());
        }
    }

    fn close(&mut self, id: ConnectionId) {
        while self.lingering.try_join_next().is_some() {}
        for mut stream in self.streams.extract_if(.., |stream| stream.id == id) {
            stream.finish();
            if self.lingering.len() < MAX_LINGERING {
                self.lingering.spawn(stream.linger());
            }
        }
    }
}

async fn connect(settings: Arc<PeerSettings>) -> Result<TcpStream, ConnectError> {
    let result = timeout(CONNECT_TIMEOUT, socket::connect(&settings)).await;
    Ok(result.map_err(|_| ConnectError::TimedOut)??)
}

/// Waits until a connection has input, or gives `None` once one has room for its waiting messages.
/// The newest is read first, so a busy session cannot starve its successor.
async fn next_io(
    streams: &mut [Stream],
    buffer: &mut [u8],
    may_read: bool,
) -> Option<(ConnectionId, io::Result<usize>)> {
    poll_fn(|context| {
        for stream in streams.iter_mut().rev().filter(|_| may_read) {
            let mut unfilled = ReadBuf::new(buffer);
            let read = Pin::new(&mut stream.socket).poll_read(context, &mut unfilled);
            if let Poll::Ready(result) = read {
                return Poll::Ready(Some((stream.id, result.map(|()| unfilled.filled().len()))));
            }
        }
        let has_room = streams.iter().any(|stream| stream.poll_writable(context).is_ready());
        if has_room { Poll::Ready(None) } else { Poll::Pending }
    })
    .await
}

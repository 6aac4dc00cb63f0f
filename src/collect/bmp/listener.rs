//! Accepts the routers that are allowed, and drives a station for each connection.

use std::{
    collections::VecDeque,
    io,
    net::{IpAddr, SocketAddr},
    ops::ControlFlow,
    sync::Arc,
};

use tokio::{io::AsyncReadExt, net::TcpStream, sync::watch};
use tokio_util::sync::CancellationToken;

use super::{Policy, Settings, SourceRegistry, Station};
use crate::{
    model::{Fault, FaultKind, Now},
    ted::{EventSender, MAX_SOURCES, SourceEvent, SourceId, SourceKind, SourceSettings, Sources},
    util::{Acceptor, clock, log::Part, tcp},
    wire::bmp::{self, Message},
};

/// A router has a connection for each of its BGP instances, and perhaps a dead one.
const CONNECTIONS_PER_ROUTER: usize = 8;
const READ_BYTES: usize = 64 << 10;

/// The station with its port bound, before it runs.
pub struct Listener {
    listener: std::net::TcpListener,
    registry: Arc<SourceRegistry>,
    sources: Arc<Sources>,
}

impl Listener {
    pub fn bind(settings: &Settings, sources: Arc<Sources>) -> io::Result<Self> {
        let Settings { listen, stale_time, end_of_rib_wait, max_objects, .. } = *settings;
        let listener = tcp::listen("BMP", listen, true, |_| Ok(()))?;
        let template = SourceSettings {
            stale_time,
            end_of_rib_wait,
            max_objects,
            ..SourceSettings::new(SourceId::Bmp, SourceKind::Bmp, "bmp:")
        };
        sources.hints.set("bmp", Some("no router has connected over BMP yet".to_owned()));
        let registry = SourceRegistry::new(template, Arc::clone(&sources));
        Ok(Self { listener, registry, sources })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Runs until `stop`. A router loses its connections when `policy` changes for it.
    pub async fn run(
        self,
        policy: watch::Receiver<Policy>,
        events: EventSender,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let hints = Arc::clone(&self.sources.hints);
        let mut acceptor = Acceptor::new(Part::Bmp, self.listener, CONNECTIONS_PER_ROUTER, hints)?;
        while let Some(next) = stop.run_until_cancelled(acceptor.next()).await {
            let (stream, from) = next?;
            let default_asn = policy.borrow().default_asn;
            if !policy.borrow().allows(from) {
                acceptor.refusals.refuse(from, "it is not in bmp.allow");
            } else if acceptor.connections() < MAX_SOURCES
                && let Some(station) =
                    Station::new(from, default_asn, Arc::clone(&self.registry), clock::now())
            {
                self.sources.hints.set("bmp", None);
                acceptor.serve(from, serve(stream, from, station, policy.clone(), events.clone()));
            } else {
                let reason = format!("there are {MAX_SOURCES} BMP connections or sources already");
                acceptor.refusals.refuse(from, &reason);
            }
        }
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
enum CloseReason {
    #[error("the router is no longer in bmp.allow")]
    Disallowed,
    #[error("bmp.default_asn has changed, so the router must send its tables again")]
    Reconfigured,
    #[error("a later connection from the router's address sends the same table")]
    Replaced,
    #[error("the router ended the BMP session")]
    Terminated,
    #[error("the router closed the connection")]
    ClosedByRouter,
    #[error("the router's BMP stream cannot be read: {0}")]
    Malformed(bmp::HeaderError),
    #[error("the connection broke: {0}")]
    Io(io::Error),
}

async fn serve(
    mut stream: TcpStream,
    from: IpAddr,
    mut station: Station,
    mut policy: watch::Receiver<Policy>,
    events: EventSender,
) {
    station.source.debug("accepted a connection");
    let default_asn = station.default_asn;
    let current = policy.clone();
    let mut revoked = std::pin::pin!(async {
        let revokes = |policy: &Policy| !policy.allows(from) || policy.default_asn != default_asn;
        match policy.wait_for(revokes).await {
            Ok(policy) if policy.allows(from) => CloseReason::Reconfigured,
            _ => CloseReason::Disallowed,
        }
    });
    let mut buffer = Vec::new();
    let reason = loop {
        buffer.reserve(READ_BYTES);
        let mut chunk = (&mut stream).take(READ_BYTES as u64);
        let read = tokio::select! {
            reason = &mut revoked => break reason,
            read = station.replaced.run_until_cancelled(chunk.read_buf(&mut buffer)) => read,
        };
        match read {
            // If the router still uses this connection, it reconnects and sends its tables again.
            None => {
                station.source.record_error(CloseReason::Replaced.to_string(), clock::now());
                break CloseReason::Replaced;
            }
            Some(Ok(0)) => break CloseReason::ClosedByRouter,
            Some(Ok(_)) => {}
            Some(Err(error)) => break CloseReason::Io(error),
        }
        station.producer_id = current.borrow().producer_id;
        if let Err(reason) = handle_messages(&mut buffer, &mut station, clock::now()) {
            break reason;
        }
        send_all(&mut station.events, &events).await;
        tokio::task::yield_now().await;
    };
    let mut last_events = station.end(&reason, clock::now());
    send_all(&mut last_events, &events).await;
}

/// Hands the station the complete messages in `buffer`, and removes them.
fn handle_messages(
    buffer: &mut Vec<u8>,
    station: &mut Station,
    now: Now,
) -> Result<(), CloseReason> {
    let mut rest = &buffer[..];
    loop {
        match Message::first(rest) {
            Ok(Some(message)) => match station.handle(message, now) {
                ControlFlow::Continue(()) => rest = &rest[message.length()..],
                ControlFlow::Break(()) => return Err(CloseReason::Terminated),
            },
            Ok(None) => break,
            Err(error) => {
                station.source.record_fault(&Fault::new(FaultKind::MalformedMessage, error), now);
                return Err(CloseReason::Malformed(error));
            }
        }
    }
    buffer.drain(..buffer.len() - rest.len());
    station.flush(now);
    Ok(())
}

async fn send_all(queue: &mut VecDeque<SourceEvent>, events: &EventSender) {
    for event in queue.drain(..) {
        // This fails only when the daemon is stopping.
        let _ = events.send(event).await;
    }
}

//! Starts a task for each peer, and hands it the connections that come from its address.

use std::{
    cmp::Reverse,
    future::poll_fn,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    task::Poll,
};

use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use super::{PeerSettings, Settings, socket, task};
use crate::{
    collect::{Intake, Refusals, clock},
    ted::{MAX_SOURCES, Source, SourceKind, SourceSettings, Sources, State},
};

/// The speaker with its ports bound, before it runs.
pub struct Speaker {
    listeners: Vec<std::net::TcpListener>,
    peers: Vec<Arc<PeerSettings>>,
    /// The sources of single peers, by their place in the settings.
    singles: Vec<(usize, Arc<Source>)>,
    sources: Arc<Sources>,
}

impl Speaker {
    pub fn bind(settings: Settings, sources: Arc<Sources>) -> io::Result<Self> {
        let Settings { listen, peers } = settings;
        let bind = |address: &SocketAddr| {
            let alone =
                !listen.iter().any(|other| other.is_ipv4() && other.port() == address.port());
            let dual_stack = address.is_ipv6() && address.ip().is_unspecified() && alone;
            socket::listen(*address, dual_stack, &peers).map_err(|error| {
                let advice = match error.kind() {
                    io::ErrorKind::PermissionDenied => {
                        "; a port below 1024 needs CAP_NET_BIND_SERVICE"
                    }
                    _ => "",
                };
                io::Error::new(
                    error.kind(),
                    format!("cannot listen for BGP on {address}: {error}{advice}"),
                )
            })
        };
        let listeners = listen.iter().map(bind).collect::<io::Result<_>>()?;
        let mut singles = Vec::new();
        for (order, peer) in peers.iter().enumerate() {
            if peer.is_range() {
                let hint = format!("no peer in {} has connected yet", peer.address);
                sources.set_hint(&peer.address.to_string(), Some(hint));
                continue;
            }
            let address = peer.address.addr();
            let shared = peers.iter().filter(|other| other.address == peer.address).count() > 1;
            let name = if shared {
                SocketAddr::new(address, peer.port).to_string()
            } else {
                address.to_string()
            };
            singles.push((order, add_source(&sources, &name, order, peer)));
        }
        Ok(Self { listeners, peers: peers.into_iter().map(Arc::new).collect(), singles, sources })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().filter_map(|listener| listener.local_addr().ok()).collect()
    }

    /// Runs until `stop`, and then ends every session with a Cease.
    pub async fn run(self, intake: Intake, stop: CancellationToken) -> io::Result<()> {
        let Self { listeners, peers, singles, sources } = self;
        let listeners =
            listeners.into_iter().map(TcpListener::from_std).collect::<io::Result<Vec<_>>>()?;
        let ((running, tasks), refusals) =
            (Default::default(), Refusals::new("BGP", Arc::clone(&sources)));
        let mut door = Door { peers, sources, intake, running, tasks, refusals };
        for (order, source) in singles {
            door.start(order, door.peers[order].address.addr(), source);
        }
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                Some(ended) = door.tasks.join_next() => ended?,
                accepted = accept_any(&listeners) => match accepted {
                    Ok((stream, from)) => door.admit(stream, from.ip().to_canonical()),
                    Err(error) => door.refusals.cannot_accept(&error).await,
                },
            }
        }
        door.running.clear();
        door.tasks.join_all().await;
        Ok(())
    }
}

struct Door {
    peers: Vec<Arc<PeerSettings>>,
    sources: Arc<Sources>,
    intake: Intake,
    running: Vec<Running>,
    tasks: JoinSet<()>,
    refusals: Refusals,
}

struct Running {
    order: usize,
    address: IpAddr,
    source: Arc<Source>,
    connections: mpsc::Sender<TcpStream>,
}

impl Door {
    fn admit(&mut self, stream: TcpStream, from: IpAddr) {
        let matching =
            self.peers.iter().enumerate().filter(|(_, peer)| peer.address.contains(&from));
        let best =
            matching.min_by_key(|(_, peer)| (Reverse(peer.address.prefix_len()), !peer.passive));
        let Some((order, peer)) = best.map(|(order, peer)| (order, Arc::clone(peer))) else {
            return self.refusals.refuse(from, "it is not a configured peer");
        };
        let known = self
            .running
            .iter()
            .position(|running| (running.order, running.address) == (order, from));
        if let Err(error) = socket::guard(&stream, from, &peer) {
            return match known {
                Some(known) => self.running[known]
                    .source
                    .fail(format!("refused a connection: {error}"), clock::now()),
                None => self.refusals.refuse(from, &error.to_string()),
            };
        }
        if known.is_none() && !self.make_room() {
            return self.refusals.refuse(from, &format!("there are {MAX_SOURCES} peers already"));
        }
        let place = known.unwrap_or_else(|| {
            self.sources.set_hint(&peer.address.to_string(), None);
            self.start(order, from, add_source(&self.sources, &from.to_string(), order, &peer))
        });
        // A peer that connects faster than its task can answer loses the surplus.
        let _ = self.running[place].connections.try_send(stream);
    }

    fn start(&mut self, order: usize, address: IpAddr, source: Arc<Source>) -> usize {
        let (connections, accepted) = mpsc::channel(4);
        let settings = Arc::clone(&self.peers[order]);
        self.tasks.spawn(task::run(settings, Arc::clone(&source), accepted, self.intake.clone()));
        self.running.push(Running { order, address, source, connections });
        self.running.len() - 1
    }

    /// At the limit, forgets the peers from a range that have left and hold nothing.
    fn make_room(&mut self) -> bool {
        if self.running.len() >= MAX_SOURCES {
            let gone = |peer: &mut Running| {
                self.peers[peer.order].is_range()
                    && peer.source.all_objects() == 0
                    && peer.source.health().state == State::Down
            };
            self.running.extract_if(.., gone).for_each(|peer| self.sources.remove(&peer.source));
        }
        self.running.len() < MAX_SOURCES
    }
}

fn add_source(sources: &Sources, name: &str, order: usize, peer: &PeerSettings) -> Arc<Source> {
    let settings = SourceSettings {
        name: format!("bgp:{name}"),
        kind: SourceKind::BgpLs,
        recorded: false,
        order: order as u32,
        stale_time: peer.stale_time,
        max_objects: peer.max_objects,
    };
    let source = Source::new(settings, clock::now().wall);
    sources.add(Arc::clone(&source));
    source
}

async fn accept_any(listeners: &[TcpListener]) -> io::Result<(TcpStream, SocketAddr)> {
    poll_fn(|context| {
        listeners
            .iter()
            .map(|listener| listener.poll_accept(context))
            .find(Poll::is_ready)
            .unwrap_or(Poll::Pending)
    })
    .await
}

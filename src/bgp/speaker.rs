//! Runs a task for each peer and consumer in the settings, and hands it the connections from its
//! address. Consumers share a thread of their own, so that encoding delays no peer.

use std::{
    cmp::Reverse,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use tokio::{
    net::TcpStream,
    runtime::Runtime,
    sync::{mpsc, oneshot, watch},
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use super::{
    MAX_CONSUMERS, PeerSettings, Settings,
    feed::Feed,
    listener::{self, Listener},
    outbound::Consumers,
    registry::{Registry, SinglePeers, source_settings},
    socket, task,
};
use crate::{
    ted::{
        EventSender, MAX_SOURCES, SnapshotCell, Source, SourceId, SourceState, Sources, TedHandle,
    },
    util::{Refusals, clock, log::Part},
};

/// New settings, and the channel for the result. After an error, the old settings stay in force.
pub type ReloadRequest = (Settings, oneshot::Sender<io::Result<()>>);

/// The speaker with its ports bound, before it runs.
pub struct Speaker {
    listeners: Vec<Listener<std::net::TcpListener>>,
    settings: Settings,
    single_peers: SinglePeers,
    registry: Registry,
}

impl Speaker {
    pub fn bind(settings: Settings, sources: Arc<Sources>) -> io::Result<Self> {
        let bind = |&address| Listener::bind(address, &settings);
        let listeners = settings.listen.iter().map(bind).collect::<io::Result<_>>()?;
        let registry = Registry { sources, consumers: Arc::default() };
        let entries = Vec::from_iter(settings.entries().cloned());
        let single_peers = registry.add_entries(&entries, 0..entries.len());
        Ok(Self { listeners, settings, single_peers, registry })
    }

    pub fn consumers(&self) -> Arc<Consumers> {
        Arc::clone(&self.registry.consumers)
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().filter_map(|listener| listener.local_address().ok()).collect()
    }

    /// Runs until `stop`, and then ends every session.
    pub async fn run(
        self,
        events: EventSender,
        ted_handle: TedHandle,
        snapshots: Arc<SnapshotCell>,
        mut reloads: mpsc::Receiver<ReloadRequest>,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let Self { listeners, mut settings, single_peers, registry } = self;
        let mut listeners =
            listeners.into_iter().map(Listener::start).collect::<io::Result<Vec<_>>>()?;
        let mut manager = PeerManager {
            rejections: Refusals::new(Part::Bgp, Arc::clone(&registry.sources.hints)),
            entries: settings.entries().cloned().collect(),
            registry,
            snapshots,
            events,
            consumer_thread: ConsumerThread::default(),
            peers: Vec::new(),
            tasks: JoinSet::new(),
        };
        manager.consumer_thread.start_for(&settings)?;
        manager.spawn_single_peers(single_peers);
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                Some(ended) = manager.tasks.join_next() => ended?,
                Some((new, reply)) = reloads.recv() => {
                    let started = manager.consumer_thread.start_for(&new);
                    let result =
                        started.and_then(|()| listener::reconfigure(&mut listeners, &settings, &new));
                    if result.is_ok() {
                        settings = new;
                        manager.reconfigure(&settings, &ted_handle).await;
                    }
                    drop(reply.send(result));
                }
                accepted = listener::accept(&listeners) => match accepted {
                    Ok((stream, from)) => manager.handle_connection(stream, from.ip().to_canonical()),
                    Err(error) => manager.rejections.cannot_accept(&error).await,
                },
            }
        }
        manager.peers.clear();
        manager.tasks.join_all().await;
        Ok(())
    }
}

struct PeerManager {
    /// The entries of the peers, and then those of the consumers.
    entries: Vec<PeerSettings>,
    registry: Registry,
    snapshots: Arc<SnapshotCell>,
    consumer_thread: ConsumerThread,
    events: EventSender,
    peers: Vec<PeerHandle>,
    tasks: JoinSet<()>,
    rejections: Refusals,
}

/// The channels to a peer's task, which ends when they are dropped.
struct PeerHandle {
    /// The index of the peer's entry in the settings.
    entry: usize,
    address: IpAddr,
    source: Arc<Source>,
    connections: mpsc::Sender<std::net::TcpStream>,
    /// The peer's current settings, or `None` once it has been removed from them.
    settings: watch::Sender<Option<Arc<PeerSettings>>>,
}

impl PeerManager {
    fn handle_connection(&mut self, stream: TcpStream, from: IpAddr) {
        let Some(entry) = best_entry(&self.entries, from) else {
            return self.reject(from, "it is not a configured peer");
        };
        let settings = self.entries[entry].clone();
        let known = self.find(entry, from);
        if let Err(error) = socket::enforce_ttl(&stream, from, &settings) {
            let Some(known) = known else { return self.reject(from, &error.to_string()) };
            let error = format!("refused a connection: {error}");
            self.peers[known].source.debug(&error);
            return self.peers[known].source.record_error(error, clock::now());
        }
        let is_consumer = settings.is_consumer();
        let (limit, role) =
            if is_consumer { (MAX_CONSUMERS, "consumers") } else { (MAX_SOURCES, "peers") };
        if known.is_none() && !self.make_room(is_consumer, limit) {
            return self.reject(from, &format!("there are {limit} {role} already"));
        }
        let index = known.unwrap_or_else(|| {
            self.registry.sources.hints.set(&settings.address.to_string(), None);
            self.spawn(entry, from, self.registry.add(&from.to_string(), entry, &settings))
        });
        // A peer that connects faster than its task can answer loses the extra connections.
        let _ = stream.into_std().map(|stream| self.peers[index].connections.try_send(stream));
    }

    fn reject(&mut self, from: IpAddr, reason: &str) {
        tracing::debug!("bgp:{from}: refused a connection: {reason}");
        self.rejections.refuse(from, reason);
    }

    fn find(&self, entry: usize, address: IpAddr) -> Option<usize> {
        self.peers.iter().position(|peer| peer.entry == entry && peer.address == address)
    }

    /// Applies new settings. A peer keeps its task and its source while an entry matches it.
    async fn reconfigure(&mut self, settings: &Settings, ted_handle: &TedHandle) {
        let old = std::mem::replace(&mut self.entries, settings.entries().cloned().collect());
        old.iter()
            .for_each(|entry| self.registry.sources.hints.set(&entry.address.to_string(), None));
        for removed in self.reassign_entries(&old) {
            removed.source.info("the peer is no longer in the settings");
            self.registry.remove(&removed.source);
            removed.settings.send_replace(None);
        }
        let new = &self.entries;
        let peers_of = |entry| self.peers.iter().filter(move |peer| peer.entry == entry);
        let is_synced = |entry| peers_of(entry).any(|peer| peer.source.is_synced());
        let unsynced =
            (0..settings.peers.len()).filter(|&e| !is_synced(e)).map(SourceId::BgpPeer).collect();
        let kept = self.peers.iter().filter(|peer| !new[peer.entry].is_consumer());
        let kept = Vec::from_iter(kept.map(|PeerHandle { entry, source, .. }| {
            (Arc::clone(source), source_settings(source.name(), *entry, &new[*entry]))
        }));
        let sources = Arc::clone(&self.registry.sources);
        // This fails only when the daemon is stopping.
        let _ = ted_handle
            .call(move |ted, now| ted.reconfigure_peers(&kept, unsynced, &sources, now))
            .await;
        for peer in &self.peers {
            if peer.settings.borrow().as_deref() != Some(&new[peer.entry]) {
                peer.settings.send_replace(Some(new[peer.entry].clone().into()));
            }
        }
        let added = (0..new.len()).filter(|&entry| peers_of(entry).next().is_none());
        self.spawn_single_peers(self.registry.add_entries(new, added));
    }

    /// Gives each peer its entry in the new settings, and returns the peers that have none.
    fn reassign_entries(&mut self, old: &[PeerSettings]) -> Vec<PeerHandle> {
        let new = &self.entries;
        let mut unassigned = std::mem::take(&mut self.peers);
        // Of several peers at one address, each first looks for the entry with its own port.
        for by_port in [true, false] {
            for peer in std::mem::take(&mut unassigned) {
                let is_same = |entry: &PeerSettings| {
                    entry.address == peer.address.into() && entry.port == old[peer.entry].port
                };
                let entry = match by_port {
                    true => new.iter().position(is_same),
                    false => best_entry(new, peer.address),
                };
                let entry = entry
                    .filter(|&entry| new[entry].is_consumer() == old[peer.entry].is_consumer());
                match entry.filter(|&entry| self.find(entry, peer.address).is_none()) {
                    Some(entry) => self.peers.push(PeerHandle { entry, ..peer }),
                    None => unassigned.push(peer),
                }
            }
        }
        unassigned
    }

    fn spawn_single_peers(&mut self, peers: SinglePeers) {
        for (entry, source) in peers {
            self.spawn(entry, self.entries[entry].address.addr(), source);
        }
    }

    /// Starts a peer's task, and returns its index in `self.peers`.
    fn spawn(&mut self, entry: usize, address: IpAddr, source: Arc<Source>) -> usize {
        let (connections, accepted) = mpsc::channel(4);
        let initial = Arc::new(self.entries[entry].clone());
        let (settings, reloads) = watch::channel(Some(Arc::clone(&initial)));
        let events = self.events.clone();
        let consumer = self.registry.consumers.find(&source).zip(initial.feed.clone());
        let feed = consumer.map(|(consumer, settings)| {
            Feed::new(consumer, Arc::clone(&self.snapshots), settings, clock::now())
        });
        let runtime = self.consumer_thread.0.as_ref().filter(|_| feed.is_some());
        let task = task::run(initial, Arc::clone(&source), feed, accepted, reloads, events);
        match runtime {
            Some(runtime) => self.tasks.spawn_on(task, runtime.handle()),
            None => self.tasks.spawn(task),
        };
        self.peers.push(PeerHandle { entry, address, source, connections, settings });
        self.peers.len() - 1
    }

    /// Returns whether another peer or consumer fits. At the limit, it evicts those from a range that
    /// are down and have no objects.
    fn make_room(&mut self, is_consumer: bool, limit: usize) -> bool {
        let has_role = |peer: &PeerHandle| self.entries[peer.entry].is_consumer() == is_consumer;
        if self.peers.iter().filter(|peer| has_role(peer)).count() >= limit {
            let is_unused = |peer: &mut PeerHandle| {
                has_role(peer)
                    && self.entries[peer.entry].is_range()
                    && peer.source.all_objects() == 0
                    && peer.source.health().state == SourceState::Down
            };
            self.peers
                .extract_if(.., is_unused)
                .for_each(|peer| self.registry.remove(&peer.source));
        }
        self.peers.iter().filter(|peer| has_role(peer)).count() < limit
    }
}

/// The thread of the consumers' tasks, from the first settings on that have a consumer.
#[derive(Default)]
struct ConsumerThread(Option<Runtime>);

impl ConsumerThread {
    fn start_for(&mut self, settings: &Settings) -> io::Result<()> {
        if self.0.is_none() && !settings.consumers.is_empty() {
            let mut builder = tokio::runtime::Builder::new_multi_thread();
            self.0 = Some(builder.worker_threads(1).thread_name("consumers").enable_all().build()?);
        }
        Ok(())
    }
}

impl Drop for ConsumerThread {
    fn drop(&mut self) {
        // A plain drop would block, which a task must not.
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// The index of the entry that takes connections from `address`.
fn best_entry(entries: &[PeerSettings], address: IpAddr) -> Option<usize> {
    let matching = entries.iter().enumerate().filter(|(_, peer)| peer.address.contains(&address));
    matching
        .min_by_key(|(_, peer)| (Reverse(peer.address.prefix_len()), !peer.passive))
        .map(|(index, _)| index)
}

//! Runs a task for each peer in the settings, and hands it the connections from its address.

use std::{
    cmp::Reverse,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use tokio::{
    net::TcpStream,
    sync::{mpsc, oneshot, watch},
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use super::{
    PeerSettings, Settings,
    listener::{self, Listener},
    socket, task,
};
use crate::{
    ted::{
        EventSender, MAX_SOURCES, Source, SourceId, SourceKind, SourceSettings, SourceState,
        Sources, TedHandle,
    },
    util::{Refusals, clock, log::Part},
};

/// New settings, and the channel for the result. After an error, the old settings stay in force.
pub type ReloadRequest = (Settings, oneshot::Sender<io::Result<()>>);

/// The sources of peers with a single address, each with the index of its entry in the settings.
type SinglePeers = Vec<(usize, Arc<Source>)>;

/// The speaker with its ports bound, before it runs.
pub struct Speaker {
    listeners: Vec<Listener<std::net::TcpListener>>,
    settings: Settings,
    single_peers: SinglePeers,
    sources: Arc<Sources>,
}

impl Speaker {
    pub fn bind(settings: Settings, sources: Arc<Sources>) -> io::Result<Self> {
        let bind = |&address| Listener::bind(address, &settings);
        let listeners = settings.listen.iter().map(bind).collect::<io::Result<_>>()?;
        let single_peers = register_entries(&settings.peers, 0..settings.peers.len(), &sources);
        Ok(Self { listeners, settings, single_peers, sources })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().filter_map(|listener| listener.local_address().ok()).collect()
    }

    /// Runs until `stop`, and then ends every session with a Cease.
    pub async fn run(
        self,
        events: EventSender,
        ted_handle: TedHandle,
        mut reloads: mpsc::Receiver<ReloadRequest>,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let Self { listeners, settings, single_peers, sources } = self;
        let mut listeners =
            listeners.into_iter().map(Listener::start).collect::<io::Result<Vec<_>>>()?;
        let mut manager = PeerManager {
            rejections: Refusals::new(Part::Bgp, Arc::clone(&sources.hints)),
            settings,
            sources,
            events,
            peers: Vec::new(),
            tasks: JoinSet::new(),
        };
        manager.spawn_single_peers(single_peers);
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                Some(ended) = manager.tasks.join_next() => ended?,
                Some((settings, reply)) = reloads.recv() => {
                    let result = listener::reconfigure(&mut listeners, &manager.settings, &settings);
                    if result.is_ok() {
                        manager.reconfigure(settings, &ted_handle).await;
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
    settings: Settings,
    sources: Arc<Sources>,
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
    connections: mpsc::Sender<TcpStream>,
    /// The peer's current settings, or `None` once it has been removed from them.
    settings: watch::Sender<Option<Arc<PeerSettings>>>,
}

impl PeerManager {
    fn handle_connection(&mut self, stream: TcpStream, from: IpAddr) {
        let Some(entry) = best_entry(&self.settings.peers, from) else {
            return self.reject(from, "it is not a configured peer");
        };
        let settings = self.settings.peers[entry].clone();
        let known = self.find(entry, from);
        if let Err(error) = socket::enforce_ttl(&stream, from, &settings) {
            let Some(known) = known else { return self.reject(from, &error.to_string()) };
            let error = format!("refused a connection: {error}");
            self.peers[known].source.debug(&error);
            return self.peers[known].source.record_error(error, clock::now());
        }
        if known.is_none() && !self.make_room() {
            return self.reject(from, &format!("there are {MAX_SOURCES} peers already"));
        }
        let index = known.unwrap_or_else(|| {
            self.sources.hints.set(&settings.address.to_string(), None);
            self.spawn(entry, from, add_source(&self.sources, &from.to_string(), entry, &settings))
        });
        // A peer that connects faster than its task can answer loses the extra connections.
        let _ = self.peers[index].connections.try_send(stream);
    }

    fn reject(&mut self, from: IpAddr, reason: &str) {
        tracing::debug!("bgp:{from}: refused a connection: {reason}");
        self.rejections.refuse(from, reason);
    }

    fn find(&self, entry: usize, address: IpAddr) -> Option<usize> {
        self.peers.iter().position(|peer| peer.entry == entry && peer.address == address)
    }

    /// Applies new settings. A peer keeps its task and its source while an entry matches it.
    async fn reconfigure(&mut self, settings: Settings, ted_handle: &TedHandle) {
        let old = std::mem::replace(&mut self.settings, settings).peers;
        old.iter().for_each(|entry| self.sources.hints.set(&entry.address.to_string(), None));
        for removed in self.reassign_entries(&old) {
            removed.source.info("the peer is no longer in the settings");
            self.sources.remove(&removed.source);
            removed.settings.send_replace(None);
        }
        let new = &self.settings.peers;
        let peers_of = |entry| self.peers.iter().filter(move |peer| peer.entry == entry);
        let is_synced = |entry| peers_of(entry).any(|peer| peer.source.is_synced());
        let unsynced = (0..new.len()).filter(|&e| !is_synced(e)).map(SourceId::BgpPeer).collect();
        let kept = Vec::from_iter(self.peers.iter().map(|PeerHandle { entry, source, .. }| {
            (Arc::clone(source), source_settings(source.name(), *entry, &new[*entry]))
        }));
        let sources = Arc::clone(&self.sources);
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
        self.spawn_single_peers(register_entries(new, added, &self.sources));
    }

    /// Gives each peer its entry in the new settings, and returns the peers that have none.
    fn reassign_entries(&mut self, old: &[PeerSettings]) -> Vec<PeerHandle> {
        let new = &self.settings.peers;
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
            self.spawn(entry, self.settings.peers[entry].address.addr(), source);
        }
    }

    /// Starts a peer's task, and returns its index in `self.peers`.
    fn spawn(&mut self, entry: usize, address: IpAddr, source: Arc<Source>) -> usize {
        let (connections, accepted) = mpsc::channel(4);
        let initial = Arc::new(self.settings.peers[entry].clone());
        let (settings, reloads) = watch::channel(Some(Arc::clone(&initial)));
        let events = self.events.clone();
        self.tasks.spawn(task::run(initial, Arc::clone(&source), accepted, reloads, events));
        self.peers.push(PeerHandle { entry, address, source, connections, settings });
        self.peers.len() - 1
    }

    /// Returns whether another peer fits. At the limit, it evicts the peers from a range that are
    /// down and have no objects.
    fn make_room(&mut self) -> bool {
        if self.peers.len() >= MAX_SOURCES {
            let is_unused = |peer: &mut PeerHandle| {
                self.settings.peers[peer.entry].is_range()
                    && peer.source.all_objects() == 0
                    && peer.source.health().state == SourceState::Down
            };
            self.peers.extract_if(.., is_unused).for_each(|peer| self.sources.remove(&peer.source));
        }
        self.peers.len() < MAX_SOURCES
    }
}

/// The index of the entry that takes connections from `address`.
fn best_entry(entries: &[PeerSettings], address: IpAddr) -> Option<usize> {
    let matching = entries.iter().enumerate().filter(|(_, peer)| peer.address.contains(&address));
    matching
        .min_by_key(|(_, peer)| (Reverse(peer.address.prefix_len()), !peer.passive))
        .map(|(index, _)| index)
}

/// Adds the entries at `indices` to the status: a hint for a range, and a source for any other.
fn register_entries(
    entries: &[PeerSettings],
    indices: impl Iterator<Item = usize>,
    sources: &Sources,
) -> SinglePeers {
    let mut single_peers = Vec::new();
    for (entry, peer) in indices.map(|entry| (entry, &entries[entry])) {
        if peer.is_range() {
            let hint = format!("no peer in {} has connected yet", peer.address);
            sources.hints.set(&peer.address.to_string(), Some(hint));
            continue;
        }
        let address = SocketAddr::new(peer.address.addr(), peer.port);
        let is_shared = entries.iter().filter(|other| other.address == peer.address).count() > 1;
        let name = if is_shared { address.to_string() } else { address.ip().to_string() };
        single_peers.push((entry, add_source(sources, &name, entry, peer)));
    }
    single_peers
}

fn add_source(sources: &Sources, name: &str, entry: usize, peer: &PeerSettings) -> Arc<Source> {
    let settings = source_settings(&format!("bgp:{name}"), entry, peer);
    let source = Source::new(settings, clock::now().wall);
    sources.add(Arc::clone(&source));
    source
}

pub(super) fn source_settings(name: &str, entry: usize, peer: &PeerSettings) -> SourceSettings {
    SourceSettings {
        priority: entry,
        stale_time: peer.stale_time,
        end_of_rib_wait: peer.end_of_rib_wait,
        max_objects: peer.max_objects,
        ..SourceSettings::new(SourceId::BgpPeer(entry), SourceKind::BgpLs, name)
    }
}

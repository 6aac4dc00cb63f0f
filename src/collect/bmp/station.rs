//! The state of one BMP connection (RFC 7854 section 3.3). It has no socket and no clock.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fmt::{self, Display},
    net::{IpAddr, Ipv4Addr},
    ops::ControlFlow,
    sync::Arc,
};

use tokio_util::sync::CancellationToken;

use super::SourceRegistry;
use crate::{
    bgp::{DefaultAsn, Inbound, MonitoredTable, OwnRoute, PathIds},
    model::{Fault, FaultKind, Now},
    ted::{MAX_SOURCES, Source, SourceEvent},
    wire::{
        bgp::Update,
        bmp::{Content, Message, Peer, Rib},
    },
};

const NO_ROUTES_HINT: &str = "the router has sent no BGP-LS route: it must have a link-state \
    session, and monitor that neighbour or its Loc-RIB";

pub struct Station {
    router: IpAddr,
    pub(super) default_asn: Option<u32>,
    /// The router id of the routes that tedd itself has sent, if it sends any.
    pub(super) producer_id: Option<Ipv4Addr>,
    registry: Arc<SourceRegistry>,
    /// The source that stands for the connection. It has no objects.
    pub source: Arc<Source>,
    /// The tables that have had BGP-LS routes. `None` marks one that has exceeded its limit.
    tables: BTreeMap<(PeerKey, Rib), Option<Inbound>>,
    /// The peers that are up with BGP-LS and graceful restart.
    graceful_peers: BTreeSet<PeerKey>,
    pub link_state_updates: u64,
    /// Cancelled when a later connection takes over one of the tables.
    pub replaced: CancellationToken,
    /// The events that have yet to be sent to the TED.
    pub events: VecDeque<SourceEvent>,
}

/// A monitored peer's address and distinguisher.
type PeerKey = (Option<IpAddr>, u64);

impl Station {
    /// Returns `None` at the limit on sources.
    pub fn new(
        router: IpAddr,
        default_asn: Option<u32>,
        registry: Arc<SourceRegistry>,
        now: Now,
    ) -> Option<Self> {
        let source = registry.acquire(&router.to_string(), None, now)?;
        source.health().hints = vec![NO_ROUTES_HINT.to_owned()];
        Some(Self {
            router,
            default_asn,
            producer_id: None,
            registry,
            source,
            tables: BTreeMap::new(),
            graceful_peers: BTreeSet::new(),
            link_state_updates: 0,
            replaced: CancellationToken::new(),
            events: VecDeque::new(),
        })
    }

    /// Handles a message, and breaks at a Termination. Routes wait for [`Self::flush`].
    pub fn handle(&mut self, message: Message<'_>, now: Now) -> ControlFlow<()> {
        self.source.health().messages += 1;
        match message.content() {
            Some(Content::RouteMonitoring(peer, rib, body)) => match Update::decode(body) {
                Ok(update) if update.is_link_state() => self.handle_update(peer, rib, &update, now),
                Ok(_) => self.log("ignored an UPDATE without BGP-LS", peer),
                Err(error) => {
                    self.log("ignored a malformed UPDATE", peer);
                    self.source.record_fault(&Fault::new(FaultKind::MalformedMessage, error), now)
                }
            },
            Some(Content::PeerUp(peer, open)) => {
                self.log("received Peer Up", peer);
                let is_graceful =
                    open.is_some_and(|open| open.link_state && open.graceful_restart.is_some());
                if is_graceful && self.graceful_peers.len() < MAX_SOURCES {
                    self.graceful_peers.insert(peer_key(peer));
                }
                // A router may repeat this for each family or table, so it ends no running session.
                // A table that exceeded its limit gets another try.
                self.tables.retain(|(key, _), table| *key != peer_key(peer) || table.is_some());
                self.resume_tables(peer, now);
            }
            Some(Content::PeerDown(peer, cause)) => {
                self.log(format_args!("received Peer Down: {cause}"), peer);
                self.graceful_peers.remove(&peer_key(peer));
                self.end_tables(|key| *key == peer_key(peer), &cause, now);
            }
            Some(Content::Initiation(name)) => {
                let shown = name.as_deref().unwrap_or("(none)");
                self.source.debug(format_args!("received Initiation: name {shown}"));
                self.source.health().negotiated =
                    Vec::from_iter(name.map(|name| format!("name {name}")))
            }
            Some(Content::Termination) => {
                self.source.debug("received Termination");
                return ControlFlow::Break(());
            }
            Some(Content::Other) => {
                self.source.debug(format_args!("ignored a message of type {}", message.kind));
            }
            None => {
                let cause = format!("a BMP message of type {} is malformed", message.kind);
                self.source.debug(&cause);
                self.source.record_fault(&Fault::new(FaultKind::MalformedMessage, cause), now);
            }
        }
        ControlFlow::Continue(())
    }

    /// Turns the routes that have been handled into events.
    pub fn flush(&mut self, now: Now) {
        for table in self.tables.values_mut() {
            // BMP cannot tell the router to stop, and what is no longer updated must turn stale.
            if let Some(inbound) = table.take_if(|inbound| inbound.session.rejection().is_some()) {
                if let Some(cause) = inbound.session.rejection() {
                    self.registry.release(&inbound.session.source, &cause, now);
                }
                inbound.end(&mut self.events);
            }
            table.iter_mut().for_each(|inbound| inbound.flush(&mut self.events));
        }
    }

    /// Ends all tables, and returns the last events.
    pub fn end(mut self, cause: &dyn Display, now: Now) -> VecDeque<SourceEvent> {
        self.source.debug(format_args!("closing the connection: {cause}"));
        self.end_tables(|_| true, cause, now);
        self.registry.release(&self.source, cause, now);
        self.events
    }

    fn handle_update(&mut self, peer: Peer, rib: Rib, update: &Update<'_>, now: Now) {
        self.link_state_updates += 1;
        let key = (peer_key(peer), rib);
        if !self.tables.contains_key(&key) && !self.begin_table(peer, rib, now) {
            return;
        }
        let Some(Some(inbound)) = self.tables.get_mut(&key) else {
            return self.log("ignored an UPDATE, as its table has exceeded max_objects", peer);
        };
        inbound.session.source.health().messages += 1;
        if update.is_end_of_rib() {
            self.registry.expect_end_of_rib(&inbound.session.source);
        }
        let table = MonitoredTable {
            memory: &self.registry.asns,
            router: Some(self.router),
            peer_asn: peer.asn,
            asn_width: peer.asn_width,
        };
        let asn = self.default_asn.map_or(DefaultAsn::Monitored(table), DefaultAsn::Configured);
        // Routers differ on whether a table keeps the path ids that its session negotiated.
        let path_ids = PathIds::Expected(false);
        let start = inbound.pending().len();
        if let Err(error) = inbound.handle(update, asn, path_ids, &mut self.events, now) {
            let fault = Fault::new(FaultKind::MalformedMessage, error);
            inbound.session.source.record_fault(&fault, now);
        }
        let own =
            self.producer_id.and_then(|id| OwnRoute::from_monitored(update, peer.router_id, id));
        if let Some(own) = own {
            inbound.refuse(start, own, &mut self.events, now);
        }
    }

    /// Begins the tables that the peer had before, so that their stale objects are kept while it
    /// defers its routes (RFC 4724 section 4.1).
    fn resume_tables(&mut self, peer: Peer, now: Now) {
        for rib in [Rib::PrePolicy, Rib::PostPolicy] {
            if self.registry.is_resumable(&self.table_name(peer, rib)) {
                self.begin_table(peer, rib, now);
            }
        }
    }

    /// Returns false at the limit on sources.
    fn begin_table(&mut self, peer: Peer, rib: Rib, now: Now) -> bool {
        let name = self.table_name(peer, rib);
        let source = (self.tables.len() < MAX_SOURCES)
            .then(|| self.registry.acquire(&name, Some(&self.replaced), now));
        let Some(source) = source.flatten() else {
            let cause = format!("there are {MAX_SOURCES} BMP sources already");
            self.source.record_fault(&Fault::new(FaultKind::OverLimit, cause), now);
            return false;
        };
        self.source.health().hints.clear();
        if self.graceful_peers.contains(&peer_key(peer)) {
            self.registry.expect_end_of_rib(&source);
        }
        let sends_end_of_rib = self.registry.sends_end_of_rib(&source);
        let inbound = Inbound::begin(source, sends_end_of_rib, &mut self.events);
        self.tables.insert((peer_key(peer), rib), Some(inbound));
        true
    }

    fn table_name(&self, peer: Peer, rib: Rib) -> String {
        let suffix = if rib == Rib::PostPolicy { "/post-policy" } else { "" };
        format!("{}/{}{suffix}", self.router, peer_name(peer))
    }

    fn end_tables(&mut self, matches: impl Fn(&PeerKey) -> bool, cause: &dyn Display, now: Now) {
        let ended = self.tables.extract_if(.., |(key, _), _| matches(key));
        for inbound in ended.filter_map(|(_, table)| table) {
            self.registry.release(&inbound.session.source, cause, now);
            inbound.end(&mut self.events);
        }
    }

    /// Logs a debug line about a monitored peer.
    fn log(&self, text: impl Display, peer: Peer) {
        self.source.debug(format_args!("peer {} (AS {}): {text}", peer_name(peer), peer.asn));
    }
}

fn peer_key(peer: Peer) -> PeerKey {
    (peer.address, peer.distinguisher)
}

fn peer_name(peer: Peer) -> impl Display {
    fmt::from_fn(move |f| {
        match peer.address {
            Some(address) => write!(f, "{address}")?,
            None => f.write_str("loc-rib")?,
        }
        if peer.distinguisher == 0 { Ok(()) } else { write!(f, "/{:x}", peer.distinguisher) }
    })
}

//! Follows the BGP sessions in a recording, whatever its format, and keeps its clock and sources.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv4Addr},
    ops::ControlFlow,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{Settings, Summary};
use crate::{
    bgp::{AsnMemory, DefaultAsn, Inbound, MonitoredTable, PathIds},
    collect::{bmp::SourceRegistry, igp::Domain},
    model::{Fault, FaultKind, Now, Observation, Tick},
    ted::{Event, MAX_SOURCES, Session, Source, SourceEvent, SourceKind, SourceState, Sources},
    wire::bgp::{self, AsnWidth, Message, Open, Type, Update},
};

/// Packets from several interfaces or processors are written out of order by less than this.
const MAX_REORDERING: Duration = Duration::from_secs(5);

/// Where a stream comes from: an address, or a hex file, which has none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    Speaker { from: IpAddr, to: Option<IpAddr> },
    File(String),
}

/// One direction of a recorded session.
pub struct Stream {
    origin: Origin,
    pub open: Option<Open>,
    /// The sender's AS and the form of its AS_PATH, as an MRT record gives them.
    pub mrt_sender: Option<(u32, AsnWidth)>,
    pub path_ids: PathIds,
    /// When the first message arrived.
    opened: Option<Tick>,
    inbound: Option<Inbound>,
    /// The messages that have not yet been counted for a source.
    messages: u64,
}

impl Stream {
    pub fn new(origin: Origin) -> Self {
        let path_ids = PathIds::Expected(false);
        Self {
            origin,
            open: None,
            mrt_sender: None,
            path_ids,
            opened: None,
            inbound: None,
            messages: 0,
        }
    }

    pub fn is_running(&self) -> bool {
        self.inbound.is_some()
    }
}

struct Speaker {
    origin: Origin,
    router_id: Option<Ipv4Addr>,
    source: Arc<Source>,
    /// The latest session, and when its stream opened.
    latest: Option<(Arc<Session>, Tick)>,
}

pub struct Recording<'a> {
    pub settings: Settings,
    sink: &'a mut dyn FnMut(SourceEvent, Now),
    pub events: VecDeque<SourceEvent>,
    speakers: Vec<Speaker>,
    sources: Arc<Sources>,
    pub bmp_sources: Arc<SourceRegistry>,
    mrt_asns: AsnMemory,
    /// The AS of the first node that BGP-LS has given.
    bgp_ls_asn: Option<u32>,
    /// The latest time so far. Its tick never goes back, although a file's timestamps may.
    now: Now,
    pub summary: Summary,
}

impl<'a> Recording<'a> {
    pub fn new(settings: Settings, sink: &'a mut dyn FnMut(SourceEvent, Now)) -> Self {
        let sources = Arc::<Sources>::default();
        let template = settings.source("bmp:", SourceKind::Bmp, 0);
        let bmp_sources = SourceRegistry::new(template, Arc::clone(&sources));
        Self {
            settings,
            sink,
            events: VecDeque::new(),
            speakers: Vec::new(),
            sources,
            bmp_sources,
            mrt_asns: AsnMemory::default(),
            bgp_ls_asn: None,
            now: Now::START,
            summary: Summary::default(),
        }
    }

    /// The domain of an IGP's nodes: the one in the settings, or else that of the BGP-LS nodes.
    pub fn domain(&self, kind: SourceKind) -> Domain {
        let configured =
            if kind == SourceKind::Isis { self.settings.isis } else { self.settings.ospf };
        let asn = self.settings.asn.or(self.bgp_ls_asn).unwrap_or(0);
        configured.unwrap_or(Domain { asn, instance: 0 })
    }

    /// Adds a source, with a number after its name if that is taken.
    pub fn add_source(&mut self, name: &str, kind: SourceKind, now: Now) -> Arc<Source> {
        let known = self.sources.all();
        let mut settings = self.settings.source(name, kind, known.len());
        let base_name = settings.name.clone();
        let mut number = 1;
        while known.iter().any(|source| source.name() == settings.name) {
            number += 1;
            settings.name = format!("{base_name}#{number}");
        }
        let source = Source::new(settings, now.wall);
        source.health().set_state(SourceState::Up, "Recorded", now.wall);
        self.sources.add(Arc::clone(&source));
        source
    }

    pub fn now(&self) -> Now {
        self.now
    }

    /// Moves the clock to a timestamp, given as the time since 1970.
    pub fn advance(&mut self, timestamp: Duration) -> Now {
        /// No real timestamp is later (2106), and the ticks would overflow.
        const LATEST: Duration = Duration::from_secs(u32::MAX as u64);
        let wall = SystemTime::UNIX_EPOCH + timestamp.min(LATEST);
        match wall.duration_since(self.now.wall) {
            Ok(elapsed) => self.now = self.now + elapsed,
            Err(error) if error.duration() > MAX_REORDERING => {
                self.now.wall = wall;
                self.summary.warn("its timestamps go back; messages were read in the file's order");
            }
            Err(_) => {}
        }
        self.now
    }

    /// Moves the clock for a message without a timestamp: by a second, damping's minimum interval.
    pub fn advance_untimed(&mut self) -> Now {
        self.now = self.now + Duration::from_secs(1);
        self.now
    }

    /// Handles a BGP message, and breaks at a NOTIFICATION.
    pub fn handle_message(
        &mut self,
        stream: &mut Stream,
        message: Message<'_>,
        now: Now,
    ) -> ControlFlow<()> {
        self.summary.bgp_messages += 1;
        stream.messages += 1;
        match message.kind {
            Type::Open => {
                self.end_session(stream, now);
                stream.open = Open::decode(message.body).ok();
                stream.opened = Some(now.tick);
                stream.path_ids = match &stream.open {
                    Some(open) if !open.add_path_send => PathIds::Certain(false),
                    _ => PathIds::Expected(false),
                };
            }
            Type::Update => self.handle_update(stream, Update::decode(message.body), now),
            Type::Notification => self.end_session(stream, now),
            Type::Keepalive if self.is_graceful_return(stream) => {
                self.begin_session(stream, now);
                self.deliver(now);
            }
            Type::Keepalive | Type::RouteRefresh => {}
        }
        if let Some(inbound) = &stream.inbound {
            inbound.session.source.health().messages += std::mem::take(&mut stream.messages);
        }
        match message.kind {
            Type::Notification => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    }

    /// Handles an UPDATE. A malformed one does not end the session, as the receiver in the recording
    /// may have coped with it.
    pub fn handle_update(
        &mut self,
        stream: &mut Stream,
        update: Result<Update<'_>, bgp::DecodeError>,
        now: Now,
    ) {
        if update.as_ref().is_ok_and(|update| !update.is_link_state()) {
            return;
        }
        if stream.inbound.is_none() {
            self.begin_session(stream, now);
        }
        let Some(inbound) = &mut stream.inbound else { return };
        let mrt_asn = stream.mrt_sender.map(|(asn, _)| asn);
        let asn = stream.open.as_ref().map(|open| open.asn).or(mrt_asn).or(self.settings.asn);
        let peer_asn = asn.unwrap_or(0);
        let default_asn = match (self.settings.bgp_default_asn, stream.mrt_sender) {
            (Some(asn), _) => DefaultAsn::Configured(asn),
            (None, Some((_, asn_width))) => {
                let memory = &self.mrt_asns;
                DefaultAsn::Monitored(MonitoredTable { memory, router: None, peer_asn, asn_width })
            }
            (None, None) => DefaultAsn::Peer(peer_asn),
        };
        let result = update.and_then(|update| {
            self.summary.link_state_updates += 1;
            inbound.handle(&update, default_asn, stream.path_ids, &mut self.events, now)
        });
        if let Err(error) = result {
            let fault = Fault::new(FaultKind::MalformedMessage, error);
            inbound.session.source.record_fault(&fault, now);
        }
        let lacks_asn =
            |observation: &Observation| observation.key().nodes().iter().any(|node| node.asn == 0);
        if asn.is_none() && inbound.pending().iter().any(lacks_asn) {
            let warning = "some nodes come without an AS and the OPEN is missing, so they are in AS 0; \
                           give them one with --default-asn, or with bgp.asn in the settings";
            self.summary.warn(warning);
        }
        inbound.flush(&mut self.events);
        self.deliver(now);
    }

    /// Begins a session, unless the speaker has opened a later one.
    pub fn begin_session(&mut self, stream: &mut Stream, now: Now) {
        let opened = *stream.opened.get_or_insert(now.tick);
        let Some(index) = self.find_or_add_speaker(stream, now) else { return };
        let speaker = &mut self.speakers[index];
        if speaker.latest.as_ref().is_some_and(|(_, latest)| *latest > opened) {
            return;
        }
        let graceful = stream.open.as_ref().is_some_and(|open| open.graceful_restart.is_some());
        let inbound = Inbound::begin(Arc::clone(&speaker.source), graceful, &mut self.events);
        speaker.source.health().set_state(SourceState::Up, "Recorded", now.wall);
        speaker.latest = Some((Arc::clone(&inbound.session), opened));
        stream.inbound = Some(inbound);
    }

    /// Marks the end of the stream's initial transfer, as an End-of-RIB would.
    pub fn end_transfer(&mut self, stream: &mut Stream, now: Now) {
        if let Some(inbound) = &mut stream.inbound {
            inbound.end_transfer(&mut self.events);
            self.deliver(now);
        }
    }

    pub fn end_session(&mut self, stream: &mut Stream, now: Now) {
        let Some(inbound) = stream.inbound.take() else { return };
        stream.opened = None;
        let mut latest = self.speakers.iter().flat_map(|speaker| &speaker.latest);
        if latest.any(|(session, _)| Arc::ptr_eq(session, &inbound.session)) {
            inbound.session.source.health().set_state(SourceState::Down, "Ended", now.wall);
        }
        inbound.end(&mut self.events);
        self.deliver(now);
    }

    pub fn finish(self) -> (Vec<Arc<Source>>, Now) {
        (self.sources.all(), self.now)
    }

    /// Passes the queued events to the sink.
    pub fn deliver(&mut self, now: Now) {
        for event in self.events.drain(..) {
            if self.bgp_ls_asn.is_none()
                && let Event::Observed(objects) = &event.event
                && matches!(event.session.source.kind, SourceKind::BgpLs | SourceKind::Bmp)
            {
                self.bgp_ls_asn =
                    objects.iter().map(|object| object.key().nodes()[0].asn).find(|&asn| asn != 0);
            }
            (self.sink)(event, now);
        }
    }

    /// Whether `stream` has opened a session with graceful restart for a speaker that is down. Such a
    /// session begins before its first UPDATE, which the speaker may defer.
    fn is_graceful_return(&self, stream: &Stream) -> bool {
        let Some(open) = &stream.open else { return false };
        let is_same_and_down = |speaker: &Speaker| {
            speaker.origin == stream.origin
                && speaker.router_id.is_none_or(|id| id == open.router_id)
                && speaker.source.health().state == SourceState::Down
        };
        let has_just_opened = stream.opened.is_some() && !stream.is_running();
        has_just_opened
            && open.link_state
            && open.graceful_restart.is_some()
            && self.speakers.iter().any(is_same_and_down)
    }

    /// The index of the speaker that a new session continues, or of a new speaker.
    fn find_or_add_speaker(&mut self, stream: &Stream, now: Now) -> Option<usize> {
        let router_id = stream.open.as_ref().map(|open| open.router_id);
        let continues = |speaker: &Speaker| {
            let same_id = speaker.router_id.zip(router_id).is_none_or(|(old, new)| old == new);
            // Without an OPEN, a second stream beside a running one is no reconnection.
            let may_reconnect =
                router_id.is_some() || speaker.source.health().state != SourceState::Up;
            speaker.origin == stream.origin && same_id && may_reconnect
        };
        if let Some(index) = self.speakers.iter().position(continues) {
            let known = &mut self.speakers[index].router_id;
            *known = router_id.or(*known);
            return Some(index);
        }
        if self.speakers.len() >= MAX_SOURCES {
            self.summary.warn(format!("only the first {MAX_SOURCES} BGP-LS speakers were read"));
            return None;
        }
        let origin = stream.origin.clone();
        let name = match &origin {
            Origin::Speaker { from, .. } => format!("bgp:{from}"),
            Origin::File(name) => name.clone(),
        };
        let source = self.add_source(&name, SourceKind::BgpLs, now);
        self.speakers.push(Speaker { origin, router_id, source, latest: None });
        Some(self.speakers.len() - 1)
    }
}

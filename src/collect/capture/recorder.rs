//! Follows the BGP sessions in a recording, whatever its format, and keeps its clock.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{Settings, Summary};
use crate::{
    collect::bgp::Inbound,
    model::{Fault, FaultKind, Now, Observation},
    ted::{MAX_SOURCES, Report, Source, SourceKind, SourceSettings, State},
    wire::{
        bgp::{self, Message, Open, Type, Update},
        bgpls::{self, Context},
    },
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    Speaker { from: IpAddr, to: Option<IpAddr> },
    File(String),
}

/// One direction of a recorded session.
pub struct Stream {
    origin: Origin,
    pub open: Option<Open>,
    /// What the file's format says, where the OPENs are missing.
    pub asn: Option<u32>,
    pub add_path: Option<bool>,
    inbound: Option<Inbound>,
    messages: u64,
}

impl Stream {
    pub fn new(origin: Origin) -> Self {
        Self { origin, open: None, asn: None, add_path: None, inbound: None, messages: 0 }
    }
}

struct Speaker {
    origin: Origin,
    router_id: Option<Ipv4Addr>,
    source: Arc<Source>,
}

pub struct Recorder<'a> {
    settings: Settings,
    sink: &'a mut dyn FnMut(Report, Now),
    reports: VecDeque<Report>,
    speakers: Vec<Speaker>,
    /// The latest time so far. Its tick never goes back, although a file's timestamps may.
    now: Now,
    first_in_file: bool,
    pub summary: Summary,
}

impl<'a> Recorder<'a> {
    pub fn new(settings: Settings, sink: &'a mut dyn FnMut(Report, Now)) -> Self {
        let (reports, speakers, summary) = Default::default();
        Self { settings, sink, reports, speakers, now: Now::START, first_in_file: true, summary }
    }

    pub fn begin_file(&mut self) {
        self.first_in_file = true;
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
            Err(_) if self.first_in_file => self.now.wall = wall,
            Err(_) => {}
        }
        self.first_in_file = false;
        self.now
    }

    /// Gives `false` if the message ends the session.
    pub fn message(&mut self, stream: &mut Stream, message: Message<'_>, now: Now) -> bool {
        self.summary.messages += 1;
        stream.messages += 1;
        match message.kind {
            Type::Open => {
                self.end(stream, now);
                stream.open = Open::decode(message.body).ok();
                stream.add_path =
                    stream.open.as_ref().and_then(|open| (!open.sends_paths).then_some(false));
            }
            Type::Update => self.update(stream, Update::decode(message.body), now),
            Type::Notification => self.end(stream, now),
            Type::Keepalive | Type::RouteRefresh => {}
        }
        if let Some(inbound) = &stream.inbound {
            inbound.session.source.health().messages += std::mem::take(&mut stream.messages);
        }
        message.kind != Type::Notification
    }

    /// The receiver in the recording may have coped with an UPDATE that cannot be read, so the
    /// session goes on without it.
    pub fn update(
        &mut self,
        stream: &mut Stream,
        update: Result<Update<'_>, bgp::Error>,
        now: Now,
    ) {
        if update.as_ref().is_ok_and(|update| !update.is_link_state()) {
            return;
        }
        if stream.inbound.is_none() {
            let restart = stream.open.as_ref().and_then(|open| open.graceful_restart);
            let restarting = restart.is_some_and(|restart| restart.restarting);
            stream.inbound = self
                .source(stream, now)
                .map(|source| Inbound::begin(source, restarting, &mut self.reports));
        }
        let Some(inbound) = &mut stream.inbound else { return };
        let asn = stream.open.as_ref().map(|open| open.asn).or(stream.asn).or(self.settings.asn);
        let result = update.and_then(|update| {
            self.summary.link_state_updates += 1;
            stream.add_path = stream.add_path.or_else(|| bgpls::has_path_ids(&update));
            let context =
                Context { peer_asn: asn.unwrap_or(0), add_path: stream.add_path == Some(true) };
            inbound.handle(&update, context, &mut self.reports, now)
        });
        if let Err(error) = result {
            inbound
                .session
                .source
                .record(&Fault::new(FaultKind::MalformedMessage, error.cause), now);
        }
        let lacks_asn =
            |observation: &Observation| observation.key().nodes().iter().any(|node| node.asn == 0);
        if asn.is_none() && inbound.pending().iter().any(lacks_asn) {
            let warning = "some nodes come without an AS and the OPEN is missing, so they are in AS 0; \
                           settings with BGP peers would lend them the AS that those share";
            self.summary.warn(warning.to_owned());
        }
        inbound.flush(&mut self.reports);
        self.deliver(now);
    }

    pub fn end(&mut self, stream: &mut Stream, now: Now) {
        let Some(inbound) = stream.inbound.take() else { return };
        inbound.session.source.health().enter(State::Down, "Ended", now.wall);
        inbound.end(&mut self.reports);
        self.deliver(now);
    }

    pub fn finish(self) -> (Vec<Arc<Source>>, Now) {
        (self.speakers.into_iter().map(|speaker| speaker.source).collect(), self.now)
    }

    fn deliver(&mut self, now: Now) {
        self.reports.drain(..).for_each(|report| (self.sink)(report, now));
    }

    /// The source that a new session continues, or a new one.
    fn source(&mut self, stream: &Stream, now: Now) -> Option<Arc<Source>> {
        let router_id = stream.open.as_ref().map(|open| open.router_id);
        let continues = |speaker: &&mut Speaker| {
            let same = speaker.router_id.zip(router_id).is_none_or(|(old, new)| old == new);
            // Without an OPEN, a second stream beside a running one is no reconnection.
            let free = router_id.is_some() || speaker.source.health().state != State::Up;
            speaker.origin == stream.origin && same && free
        };
        let source = match self.speakers.iter_mut().find(continues) {
            Some(speaker) => {
                speaker.router_id = router_id.or(speaker.router_id);
                Arc::clone(&speaker.source)
            }
            None => self.add_speaker(&stream.origin, router_id, now)?,
        };
        source.health().enter(State::Up, "Recorded", now.wall);
        Some(source)
    }

    fn add_speaker(
        &mut self,
        origin: &Origin,
        router_id: Option<Ipv4Addr>,
        now: Now,
    ) -> Option<Arc<Source>> {
        if self.speakers.len() >= MAX_SOURCES {
            self.summary.warn(format!("only the first {MAX_SOURCES} BGP-LS speakers were read"));
            return None;
        }
        let base = match origin {
            Origin::Speaker { from, .. } => format!("file:bgp:{from}"),
            Origin::File(name) => format!("file:{name}"),
        };
        let mut names =
            [base.clone()].into_iter().chain((2..).map(|number| format!("{base}#{number}")));
        let name =
            names.find(|name| self.speakers.iter().all(|speaker| speaker.source.name() != name))?;
        let Settings { stale_time, max_objects, .. } = self.settings;
        let order = self.speakers.len() as u32;
        let settings = SourceSettings {
            name,
            kind: SourceKind::BgpLs,
            recorded: true,
            order,
            stale_time,
            max_objects,
        };
        let source = Source::new(settings, now.wall);
        self.speakers.push(Speaker {
            origin: origin.clone(),
            router_id,
            source: Arc::clone(&source),
        });
        Some(source)
    }
}

//! The state machine of one peer and its connections (RFC 4271 sections 6.8 and 8, RFC 4724
//! section 4.2). It has no socket and no clock.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use super::{Inbound, PeerSettings};
use crate::{
    model::{Fault, FaultKind, Now, Tick},
    ted::{Report, Session, Source, State},
    wire::{
        bgp::{self, Code, Error, GracefulRestart, Message, Notification, Open, Type, Update},
        bgpls::Context,
    },
};

/// A session, and one connection each way that collides with it.
const MAX_CONNECTIONS: usize = 3;
/// RFC 4271 suggests four minutes, but no new attempt starts while tedd waits.
const OPEN_WAIT: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_secs(1);
/// A session that lasts this long ends the back-off, so a flapping peer is dialled ever slower.
const STABLE: Duration = Duration::from_secs(30);

pub type ConnectionId = u64;

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Dial,
    Send(ConnectionId, Vec<u8>),
    Close(ConnectionId),
}

pub struct Peer {
    settings: Arc<PeerSettings>,
    source: Arc<Source>,
    connections: Vec<Connection>,
    next_id: ConnectionId,
    dialling: bool,
    dial_at: Option<Tick>,
    retry: Duration,
    jitter: fastrand::Rng,
    actions: VecDeque<Action>,
    pub reports: VecDeque<Report>,
}

struct Connection {
    id: ConnectionId,
    dialled: bool,
    /// The start of a message whose end has not arrived.
    partial: Vec<u8>,
    /// The peer's OPEN; `None` in OpenSent.
    open: Option<Open>,
    established: Option<Tick>,
    /// `None` also if the peer has no BGP-LS.
    inbound: Option<Inbound>,
    /// Zero turns both timers off.
    hold_time: Duration,
    heard: Tick,
    keepalive_at: Option<Tick>,
}

impl Connection {
    fn hold_deadline(&self) -> Option<Tick> {
        (!self.hold_time.is_zero()).then(|| self.heard + self.hold_time)
    }
}

/// Why a connection ends.
enum Ending {
    /// tedd tells the peer.
    Ours(Error),
    Theirs(Notification),
    Lost(String),
}

impl From<Error> for Ending {
    fn from(error: Error) -> Self {
        Self::Ours(error)
    }
}

impl Peer {
    pub fn new(settings: Arc<PeerSettings>, source: Arc<Source>, seed: u64, now: Now) -> Self {
        let peer = Self {
            dial_at: (!settings.passive).then_some(now.tick),
            settings,
            source,
            connections: Vec::new(),
            next_id: 0,
            dialling: false,
            retry: FIRST_RETRY,
            jitter: fastrand::Rng::with_seed(seed),
            actions: VecDeque::new(),
            reports: VecDeque::new(),
        };
        peer.show_state(now);
        peer
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        let timers = self.connections.iter().flat_map(|c| [c.hold_deadline(), c.keepalive_at]);
        timers.chain([self.dial_at]).flatten().min()
    }

    pub fn session(&self) -> Option<&Arc<Session>> {
        self.connections.iter().find_map(|c| Some(&c.inbound.as_ref()?.session))
    }

    pub fn handle_connected(&mut self, dialled: bool, now: Now) -> ConnectionId {
        self.dialling &= !dialled;
        let oldest = self.connections.iter().find(|c| c.established.is_none()).map(|c| c.id);
        if let Some(oldest) = oldest.filter(|_| self.connections.len() >= MAX_CONNECTIONS) {
            self.end(oldest, collision().into(), now);
        }
        let id = self.next_id;
        self.next_id += 1;
        self.connections.push(Connection {
            id,
            dialled,
            partial: Vec::new(),
            open: None,
            established: None,
            inbound: None,
            hold_time: OPEN_WAIT,
            heard: now.tick,
            keepalive_at: None,
        });
        let PeerSettings { local_asn, router_id, hold_time, stale_time, .. } = *self.settings;
        let seconds = stale_time.as_secs().try_into().unwrap_or(u16::MAX);
        let open = Open {
            extended_messages: true,
            graceful_restart: Some(GracefulRestart { restarting: false, seconds }),
            receives_paths: true,
            ..Open::new(local_asn, router_id, hold_time)
        };
        self.actions.push_back(Action::Send(id, open.encode()));
        self.show_state(now);
        id
    }

    pub fn handle_dial_failure(&mut self, error: String, now: Now) {
        self.dialling = false;
        if self.established().is_none() {
            self.source.fail(error, now);
        }
        self.plan_dial(now);
    }

    pub fn handle_bytes(&mut self, id: ConnectionId, bytes: &[u8], now: Now) {
        let Some(connection) = find(&mut self.connections, id) else { return };
        let mut buffer = std::mem::take(&mut connection.partial);
        buffer.extend_from_slice(bytes);
        let (mut rest, mut messages) = (&buffer[..], 0);
        let ending = loop {
            match Message::first(rest, bgp::MAX_EXTENDED_LENGTH) {
                Ok(Some(message)) => {
                    (rest, messages) = (&rest[message.length()..], messages + 1);
                    if let Err(ending) = self.handle_message(id, message, now) {
                        break Some(ending);
                    }
                }
                Ok(None) => break None,
                Err(error) => break Some(error.into()),
            }
        };
        self.source.health().messages += messages;
        if let Some(ending) = ending {
            return self.end(id, ending, now);
        }
        let Some(connection) = find(&mut self.connections, id) else { return };
        buffer.drain(..buffer.len() - rest.len());
        connection.partial = buffer;
        if let Some(inbound) = &mut connection.inbound {
            inbound.flush(&mut self.reports);
        }
    }

    pub fn handle_lost(&mut self, id: ConnectionId, error: String, now: Now) {
        self.end(id, Ending::Lost(error), now);
    }

    /// tedd is not reading, so the peer's silence is not the peer's fault.
    pub fn handle_stall(&mut self, now: Now) {
        self.connections.iter_mut().for_each(|connection| connection.heard = now.tick);
    }

    /// The TED takes no more from the session.
    pub fn handle_refusal(&mut self, why: &str, now: Now) {
        let Some(id) = self.established().map(|connection| connection.id) else { return };
        // RFC 4486 section 4: the family and the limit.
        let data = [&bgp::Family::LINK_STATE.bytes()[..], &self.settings.max_objects.to_be_bytes()]
            .concat();
        if let Some(connection) = find(&mut self.connections, id) {
            // The next transfer would end the same way, and costs the router work.
            (connection.established, self.retry) = (Some(now.tick), self.settings.connect_retry);
        }
        self.end(id, Error::new(Code::TOO_MANY_PREFIXES, why).with_data(&data).into(), now);
    }

    pub fn handle_timeouts(&mut self, now: Now) {
        let due = |timer: Option<Tick>| timer.is_some_and(|at| at <= now.tick);
        while let Some(silent) = self.connections.iter().find(|c| due(c.hold_deadline())) {
            let awaited = if silent.open.is_some() { "nothing" } else { "no OPEN" };
            let cause = format!("the peer sent {awaited} for {}s", silent.hold_time.as_secs());
            self.end(silent.id, Error::new(Code::HOLD_TIMER_EXPIRED, cause).into(), now);
        }
        for connection in self.connections.iter_mut().filter(|c| due(c.keepalive_at)) {
            connection.keepalive_at = Some(now.tick + connection.hold_time / 3);
            self.actions.push_back(Action::Send(connection.id, bgp::keepalive()));
        }
        if due(self.dial_at) {
            (self.dial_at, self.dialling) = (None, true);
            self.actions.push_back(Action::Dial);
            self.show_state(now);
        }
    }

    pub fn shut_down(&mut self) {
        let notification = Notification { code: Code::SHUTDOWN, data: Vec::new() }.encode();
        for Connection { id, .. } in self.connections.drain(..) {
            self.actions.extend([Action::Send(id, notification.clone()), Action::Close(id)]);
        }
    }

    fn handle_message(
        &mut self,
        id: ConnectionId,
        message: Message<'_>,
        now: Now,
    ) -> Result<(), Ending> {
        let Some(connection) = find(&mut self.connections, id) else { return Ok(()) };
        connection.heard = now.tick;
        let unexpected = match (message.kind, &connection.open, connection.established) {
            (Type::Update, Some(open), Some(_)) => {
                let Some(inbound) = &mut connection.inbound else { return Ok(()) };
                let context = Context { peer_asn: open.asn, add_path: open.sends_paths };
                let update = Update::decode(message.body)?;
                return Ok(inbound.handle(&update, context, &mut self.reports, now)?);
            }
            (Type::Notification, ..) => {
                return Err(Ending::Theirs(Notification::decode(message.body)));
            }
            (Type::Open, None, _) => {
                return Ok(self.handle_open(id, Open::decode(message.body)?, now)?);
            }
            (Type::Keepalive, Some(_), None) => {
                self.establish(id, now);
                return Ok(());
            }
            // tedd has no routes to send again.
            (Type::Keepalive | Type::RouteRefresh, _, Some(_)) => return Ok(()),
            (_, None, _) => Code::UNEXPECTED_IN_OPEN_SENT,
            (_, _, None) => Code::UNEXPECTED_IN_OPEN_CONFIRM,
            _ => Code::UNEXPECTED_IN_ESTABLISHED,
        };
        let cause = format!("the peer sent a message of type {} out of turn", message.kind as u8);
        Err(Error::new(unexpected, cause).with_data(&[message.kind as u8]).into())
    }

    fn handle_open(&mut self, id: ConnectionId, open: Open, now: Now) -> Result<(), Error> {
        self.check(&open)?;
        // A peer with graceful restart may have lost the old session without a word. It is
        // replaced only when the new one is confirmed, which a mere collision never is.
        if self
            .established()
            .and_then(|c| c.open.as_ref())
            .is_some_and(|old| old.graceful_restart.is_none())
        {
            return Err(collision());
        }
        let dialled = find(&mut self.connections, id).is_some_and(|connection| connection.dialled);
        let confirming =
            self.connections.iter().find(|c| c.open.is_some() && c.established.is_none());
        if let Some(other) = confirming {
            // The connection that the greater speaker dialled stays (RFC 6286 section 2.3).
            let greater =
                (self.settings.router_id, self.settings.local_asn) > (open.router_id, open.asn);
            if other.dialled != dialled && dialled != greater {
                return Err(collision());
            }
            self.end(other.id, collision().into(), now);
        }
        let Some(connection) = find(&mut self.connections, id) else { return Ok(()) };
        connection.hold_time =
            Duration::from_secs(open.hold_time.min(self.settings.hold_time).into());
        connection.keepalive_at =
            connection.hold_deadline().map(|_| now.tick + connection.hold_time / 3);
        connection.open = Some(open);
        self.actions.push_back(Action::Send(id, bgp::keepalive()));
        self.show_state(now);
        Ok(())
    }

    /// RFC 4271 section 6.2 and RFC 6286 section 2.2.
    fn check(&self, open: &Open) -> Result<(), Error> {
        let ours = &self.settings;
        let (code, cause) = if open.asn != ours.asn {
            (
                Code::BAD_PEER_AS,
                format!("the peer is in AS {}, but the settings say {}", open.asn, ours.asn),
            )
        } else if matches!(open.hold_time, 1 | 2) {
            (Code::BAD_HOLD_TIME, format!("the peer's hold time is {}s", open.hold_time))
        } else if open.router_id.is_unspecified() {
            (Code::BAD_IDENTIFIER, "the peer's router id is 0.0.0.0".to_owned())
        } else if open.router_id == ours.router_id && open.asn == ours.local_asn {
            (Code::BAD_IDENTIFIER, format!("the peer has tedd's own router id {}", open.router_id))
        } else {
            return Ok(());
        };
        Err(Error::new(code, cause))
    }

    fn establish(&mut self, id: ConnectionId, now: Now) {
        if let Some(old) = self.established() {
            self.end(old.id, Ending::Lost("the peer restarted".to_owned()), now);
        }
        let Some(connection) = find(&mut self.connections, id) else { return };
        let Some(open) = &connection.open else { return };
        (connection.established, self.dial_at) = (Some(now.tick), None);
        let mut hints = Vec::new();
        if open.link_state {
            let restarting = open.graceful_restart.is_some_and(|restart| restart.restarting);
            connection.inbound =
                Some(Inbound::begin(Arc::clone(&self.source), restarting, &mut self.reports));
            if open.graceful_restart.is_some() {
                // A restarting peer holds its routes back until it has this (RFC 4724 section 4.1).
                self.actions.push_back(Action::Send(id, bgp::end_of_rib()));
            }
        } else {
            let hint = "the peer does not offer the BGP-LS family (AFI 16388, SAFI 71), so it will \
                        send nothing: activate link-state for this neighbour on the router";
            self.source.warn(hint, now);
            hints.push(hint.to_owned());
        }
        let agreed = describe(open, connection.hold_time, &self.settings);
        tracing::info!("{}: session established: {}", self.source.name(), agreed.join(", "));
        let mut health = self.source.health();
        (health.agreed, health.hints) = (agreed, hints);
        drop(health);
        self.show_state(now);
    }

    fn end(&mut self, id: ConnectionId, ending: Ending, now: Now) {
        let Some(connection) = self.connections.extract_if(.., |c| c.id == id).next() else {
            return;
        };
        let (code, error) = match ending {
            Ending::Ours(Error { notification, cause }) => {
                self.actions.push_back(Action::Send(id, notification.encode()));
                if notification.code.is_malformed_message() {
                    self.source.record(&Fault::new(FaultKind::MalformedMessage, &cause), now);
                }
                (Some(notification.code), format!("sent {notification}: {cause}"))
            }
            Ending::Theirs(notification) => {
                (Some(notification.code), format!("received {notification}"))
            }
            Ending::Lost(error) => (None, error),
        };
        self.actions.push_back(Action::Close(id));
        // Losing a spare connection is how collisions end, and no error.
        let spare = connection.established.is_none()
            && (self.established().is_some()
                || code == Some(Code::COLLISION) && !self.connections.is_empty());
        if !spare {
            self.source.fail(error, now);
        }
        if let Some(since) = connection.established {
            if now.tick.since(since) >= STABLE {
                self.retry = FIRST_RETRY;
            }
            self.source.health().agreed.clear();
        }
        if let Some(inbound) = connection.inbound {
            inbound.end(&mut self.reports);
        }
        self.plan_dial(now);
    }

    fn plan_dial(&mut self, now: Now) {
        let busy =
            self.dialling || self.connections.iter().any(|c| c.dialled || c.established.is_some());
        if !self.settings.passive && !busy && self.dial_at.is_none() {
            // RFC 4271 section 10: jitter keeps two speakers from colliding again and again.
            let pause = self.retry.min(self.settings.connect_retry);
            self.dial_at = Some(now.tick + pause.mul_f64(0.75 + self.jitter.f64() / 4.0));
            self.retry = pause * 2;
        }
        self.show_state(now);
    }

    fn established(&self) -> Option<&Connection> {
        self.connections.iter().find(|connection| connection.established.is_some())
    }

    fn show_state(&self, now: Now) {
        let furthest =
            self.connections.iter().map(|c| (c.established.is_some(), c.open.is_some())).max();
        let (state, word) = match furthest {
            Some((true, _)) => (State::Up, "Established"),
            Some((_, true)) => (State::Connecting, "OpenConfirm"),
            Some(_) => (State::Connecting, "OpenSent"),
            None if self.dialling => (State::Connecting, "Connect"),
            None => (State::Down, "Active"),
        };
        self.source.health().enter(state, word, now.wall);
    }
}

fn find(connections: &mut [Connection], id: ConnectionId) -> Option<&mut Connection> {
    connections.iter_mut().find(|connection| connection.id == id)
}

fn collision() -> Error {
    Error::new(Code::COLLISION, "the peer has another connection")
}

fn describe(open: &Open, hold_time: Duration, settings: &PeerSettings) -> Vec<String> {
    let features = [
        (open.link_state, "BGP-LS"),
        (open.graceful_restart.is_some(), "graceful restart"),
        (open.sends_paths, "ADD-PATH"),
        (open.extended_messages, "extended messages"),
        (settings.password.is_some(), "TCP-MD5"),
        (settings.ttl_security.is_some(), "TTL security"),
    ];
    let facts = [
        format!("AS {}", open.asn),
        format!("router id {}", open.router_id),
        format!("hold time {}s", hold_time.as_secs()),
    ];
    facts
        .into_iter()
        .chain(features.iter().filter(|(on, _)| *on).map(|(_, name)| (*name).to_owned()))
        .collect()
}

//! The state machine of one peer or consumer: it opens connections, and chooses among those that
//! collide (RFC 4271 sections 6.8 and 8, RFC 4724 section 4.2). It has no socket and no clock.

use std::{collections::VecDeque, fmt, io, sync::Arc};

use super::{
    DefaultAsn, Inbound, OwnRoute, PathIds, PeerSettings, capabilities,
    retry::ConnectRetry,
    session::{CloseReason, Connection, ConnectionId, Received, SessionState},
};
use crate::{
    model::{Fault, FaultKind, Now, Tick},
    ted::{Session, Source, SourceEvent, SourceState},
    wire::bgp::{self, Code, Message, Open, Update},
};

/// An established connection, and one in each direction that collides with it.
const MAX_CONNECTIONS: usize = 3;

/// What the state machine asks of the task that owns the sockets.
#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Connect,
    CancelConnect,
    Send(ConnectionId, Vec<u8>),
    Close(ConnectionId),
}

#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error(
        "no answer; check filters, and that the TCP-MD5 key and TTL security match the router's"
    )]
    TimedOut,
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub struct Peer {
    pub(super) settings: Arc<PeerSettings>,
    pub(super) source: Arc<Source>,
    /// The state of the most advanced connection, or else that of `retry`.
    state: SessionState,
    connections: Vec<Connection>,
    next_id: ConnectionId,
    retry: ConnectRetry,
    /// Takes the UPDATEs of the established session, if the peer has BGP-LS and is no consumer.
    inbound: Option<Inbound>,
    /// The last NOTIFICATION since a session was up. It explains more than the failures after it.
    last_notification: Option<String>,
    /// The established session has asked for tedd's routes again.
    pub(super) wants_refresh: bool,
    /// The UPDATEs that a consumer has sent, other than End-of-RIB.
    pub(super) dropped_updates: u64,
    /// A session has ended because the peer could not read an NLRI or an optional attribute.
    pub(super) has_refused_update: bool,
    actions: VecDeque<Action>,
    /// The events that have yet to be sent to the TED.
    pub events: VecDeque<SourceEvent>,
}

impl Peer {
    pub fn new(settings: Arc<PeerSettings>, source: Arc<Source>, seed: u64, now: Now) -> Self {
        let mut peer = Self {
            retry: ConnectRetry::new(&settings, seed, now.tick),
            settings,
            source,
            state: SessionState::Idle,
            connections: Vec::new(),
            next_id: 0,
            inbound: None,
            last_notification: None,
            wants_refresh: false,
            dropped_updates: 0,
            has_refused_update: false,
            actions: VecDeque::new(),
            events: VecDeque::new(),
        };
        peer.update_state(now);
        peer
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        let send_hold_time = self.settings.send_hold_time;
        let timers = self.connections.iter().flat_map(|c| {
            [c.hold_deadline(), c.keepalive_at, c.send_hold_deadline(send_hold_time)]
        });
        timers.chain([self.retry.connect_at]).flatten().min()
    }

    /// The established connection, and the peer's OPEN on it.
    pub fn session(&self) -> Option<(ConnectionId, &Open)> {
        let connection = self.established()?;
        Some((connection.id, connection.peer_open.as_ref()?))
    }

    /// The TED's record of the established session.
    pub fn ted_session(&self) -> Option<&Arc<Session>> {
        self.inbound.as_ref().map(|inbound| &inbound.session)
    }

    pub fn handle_connected(&mut self, is_outgoing: bool, now: Now) -> ConnectionId {
        let id = self.next_id;
        self.next_id += 1;
        self.source.debug(if is_outgoing { "connected" } else { "accepted a connection" });
        let mut connection = Connection::new(id, is_outgoing, now.tick);
        if is_outgoing {
            self.retry.state = SessionState::Active;
        } else {
            connection.predecessor = self.established().map(|established| established.id);
        }
        if self.retry.hold_down(now.tick).is_some() {
            self.disconnect(&connection, &CloseReason::HeldDown);
            return id;
        }
        let oldest = self.connections.iter().find(|c| !c.is_established()).map(|c| c.id);
        if let Some(oldest) = oldest.filter(|_| self.connections.len() >= MAX_CONNECTIONS) {
            self.close(oldest, CloseReason::Collision, now);
        }
        let is_first = self.source.health().sessions == 0;
        let open = capabilities::local_open(&self.settings, is_first);
        connection.asked_to_keep_routes =
            open.graceful_restart.is_some_and(|restart| restart.has_forwarding_state);
        self.connections.push(connection);
        self.log_open("sent", &open);
        self.actions.push_back(Action::Send(id, open.encode()));
        self.update_state(now);
        id
    }

    pub fn handle_connect_error(&mut self, error: &ConnectError, now: Now) {
        self.retry.state = SessionState::Active;
        let error = format!("could not connect to port {}: {error}", self.settings.port);
        self.source.debug(&error);
        if self.established().is_none() {
            self.record_failure(error, now);
        }
        self.schedule_connect(now);
    }

    pub fn handle_bytes(&mut self, id: ConnectionId, bytes: &[u8], now: Now) {
        let Some(connection) = find(&mut self.connections, id) else { return };
        let mut buffer = std::mem::take(&mut connection.partial_message);
        buffer.extend_from_slice(bytes);
        let mut rest = &buffer[..];
        let mut messages = 0;
        let close_reason = loop {
            match Message::first(rest, bgp::MAX_EXTENDED_LENGTH) {
                Ok(Some(message)) => {
                    rest = &rest[message.length()..];
                    messages += 1;
                    if let Err(reason) = self.handle_message(id, message, now) {
                        break Some(reason);
                    }
                }
                Ok(None) => break None,
                Err(error) => break Some(error.into()),
            }
        };
        self.source.health().messages += messages;
        if let Some(reason) = close_reason {
            return self.close(id, reason, now);
        }
        let Some(connection) = find(&mut self.connections, id) else { return };
        buffer.drain(..buffer.len() - rest.len());
        connection.partial_message = buffer;
        if let Some(inbound) = &mut self.inbound {
            inbound.flush(&mut self.events);
        }
    }

    /// Runs the send hold timer (RFC 9687), from what an attempt to write has achieved.
    pub fn handle_flush(&mut self, id: ConnectionId, has_written: bool, is_done: bool, now: Now) {
        let Some(connection) = find(&mut self.connections, id) else { return };
        let since = connection.blocked_since.filter(|_| !has_written).unwrap_or(now.tick);
        connection.blocked_since = (!is_done).then_some(since);
    }

    /// Restarts the hold timers, for when it is tedd that has not been reading.
    pub fn restart_hold_timers(&mut self, now: Now) {
        self.connections.iter_mut().for_each(|connection| connection.last_received = now.tick);
    }

    /// Ends the established session, from which the TED accepts no more objects.
    pub fn handle_over_limit(&mut self, cause: String, now: Now) {
        let Some(id) = self.established().map(|connection| connection.id) else { return };
        let max_objects = self.settings.max_objects;
        self.close(id, CloseReason::OverLimit { max_objects, cause }, now);
    }

    pub fn handle_timeouts(&mut self, now: Now) {
        let is_due = |timer: Option<Tick>| timer.is_some_and(|at| at <= now.tick);
        while let Some(silent) = self.connections.iter().find(|c| is_due(c.hold_deadline())) {
            let timeout = silent.hold_timeout().unwrap_or_default();
            let reason = CloseReason::HoldTimerExpired { state: silent.state, timeout };
            self.close(silent.id, reason, now);
        }
        let setting = self.settings.send_hold_time;
        while let Some(stuck) =
            self.connections.iter().find(|c| is_due(c.send_hold_deadline(setting)))
        {
            self.close(
                stuck.id,
                CloseReason::SendHoldTimerExpired(stuck.send_hold_time(setting)),
                now,
            );
        }
        for connection in self.connections.iter_mut().filter(|c| is_due(c.keepalive_at)) {
            connection.restart_keepalive_timer(now.tick);
            self.actions.push_back(Action::Send(connection.id, bgp::keepalive()));
        }
        if self.retry.connect_at.take_if(|at| *at <= now.tick).is_some() {
            self.source.debug(format_args!("connecting to port {}", self.settings.port));
            self.retry.state = SessionState::Connect;
            self.actions.push_back(Action::Connect);
            self.update_state(now);
        }
    }

    /// Applies new settings. A session ends only if it was set up with one that has changed.
    pub fn reconfigure(&mut self, settings: Arc<PeerSettings>, now: Now) {
        let old = std::mem::replace(&mut self.settings, settings);
        if !self.settings.keeps_session_of(&old) {
            while let Some(connection) = self.connections.first() {
                self.close(connection.id, CloseReason::Reconfigured, now);
            }
        }
        self.cancel_connect();
        self.retry.reconfigure(&self.settings, now.tick);
        self.schedule_connect(now);
    }

    /// Closes the connections of a peer that has left the settings. Its objects turn stale.
    pub fn deconfigure(&mut self, now: Now) {
        while let Some(connection) = self.connections.first() {
            self.close(connection.id, CloseReason::Deconfigured, now);
        }
    }

    /// Closes all connections without telling the TED. A consumer that would keep its routes gets
    /// no Cease, since that would make it drop them.
    pub fn shut_down(&mut self) {
        for connection in std::mem::take(&mut self.connections) {
            let reason = match connection.keeps_routes() && !self.settings.stale_time.is_zero() {
                true => CloseReason::GracefulShutdown,
                false => CloseReason::Shutdown,
            };
            self.disconnect(&connection, &reason);
        }
        self.enter(SessionState::Idle);
    }

    /// Closes a connection, records why, and schedules the next attempt.
    pub fn close(&mut self, id: ConnectionId, reason: CloseReason, now: Now) {
        let Some(connection) = self.connections.extract_if(.., |c| c.id == id).next() else {
            return;
        };
        self.disconnect(&connection, &reason);
        if let CloseReason::InvalidMessage(error) = &reason
            && error.notification().code.is_malformed_message()
        {
            self.source.record_fault(&Fault::new(FaultKind::MalformedMessage, error), now);
        }
        if connection.is_established() {
            let over_limit = matches!(reason, CloseReason::OverLimit { .. });
            self.retry.session_ended(now.tick.since(connection.state_since), over_limit, now.tick);
            self.source.health().negotiated.clear();
            self.wants_refresh = false;
            if let CloseReason::NotificationReceived(notification) = &reason {
                self.has_refused_update |= notification.code == Code::BAD_OPTIONAL_ATTRIBUTE;
            }
            if let Some(inbound) = self.inbound.take() {
                inbound.end(&mut self.events);
            }
        }
        // Losing a spare connection is how collisions end, and is no error.
        let lost_collision = reason.code() == Some(Code::COLLISION) && !self.connections.is_empty();
        if connection.is_established() || !lost_collision && self.established().is_none() {
            self.record_close(connection.state, &reason, now);
        }
        self.schedule_connect(now);
    }

    fn handle_message(
        &mut self,
        id: ConnectionId,
        message: Message<'_>,
        now: Now,
    ) -> Result<(), CloseReason> {
        let Some(connection) = find(&mut self.connections, id) else { return Ok(()) };
        match connection.receive(message, now.tick)? {
            Some(Received::Update(body)) if self.settings.is_consumer() => self.drop_update(body),
            Some(Received::Update(body)) => match (&mut self.inbound, &connection.peer_open) {
                (Some(inbound), Some(open)) => {
                    let path_ids = PathIds::negotiated(open.add_path_send);
                    let update = Update::decode(body)?;
                    let configured = self.settings.default_asn.map(DefaultAsn::Configured);
                    let asn = configured.unwrap_or(DefaultAsn::Peer(open.asn));
                    let start = inbound.pending().len();
                    inbound.handle(&update, asn, path_ids, &mut self.events, now)?;
                    if let Some(own) = OwnRoute::from_peer(&update, &self.settings, open) {
                        inbound.refuse(start, own, &mut self.events, now);
                    }
                }
                _ => self.source.debug("ignored an UPDATE, as BGP-LS was not negotiated"),
            },
            Some(Received::Open(open)) => self.handle_open(id, open, now)?,
            Some(Received::Refresh) => {
                self.source.debug("received ROUTE-REFRESH");
                self.wants_refresh = self.settings.is_consumer();
            }
            Some(Received::Confirmation) => self.establish(id, now),
            None => {}
        }
        Ok(())
    }

    /// Drops an UPDATE from a consumer. It is never used, so no fault in it matters.
    fn drop_update(&mut self, body: &[u8]) {
        // The End-of-RIB of IPv4 is an UPDATE of zeros.
        let is_end_of_rib =
            body == [0; 4] || Update::decode(body).is_ok_and(|update| update.is_end_of_rib());
        if !is_end_of_rib {
            self.source.debug("dropped an UPDATE, as a consumer's routes are not used");
            self.dropped_updates += 1;
        }
    }

    fn handle_open(&mut self, id: ConnectionId, open: Open, now: Now) -> Result<(), CloseReason> {
        self.log_open("received", &open);
        capabilities::check_open(&self.settings, &open)?;
        let Some(&mut Connection { is_outgoing, predecessor, .. }) =
            find(&mut self.connections, id)
        else {
            return Ok(());
        };
        if let Some(old) = self.established() {
            // A peer with graceful restart may have lost the old session silently. That session is
            // replaced only when the new one is confirmed, which never happens in a mere collision.
            let restart = old.peer_open.as_ref().and_then(|open| open.graceful_restart);
            if predecessor != Some(old.id) || !restart.is_some_and(|restart| restart.has_family) {
                // If the old connection is dead after all, the peer answers this with a TCP reset.
                self.actions.push_back(Action::Send(old.id, bgp::keepalive()));
                return Err(CloseReason::Collision);
            }
        } else {
            // Some routers close before the session is up when no family is shared.
            self.update_family_hint(open.link_state, now);
        }
        if let Some(other) = self.connections.iter().find(|c| c.state == SessionState::OpenConfirm)
        {
            // The connection that the speaker with the higher id opened stays (RFC 6286 section
            // 2.3). Of two in one direction, the later one stays.
            let local_is_higher =
                (self.settings.router_id, self.settings.local_asn) > (open.router_id, open.asn);
            let same_direction = other.is_outgoing == is_outgoing;
            let loses = if same_direction { other.id > id } else { is_outgoing != local_is_higher };
            if loses {
                return Err(CloseReason::Collision);
            }
            self.close(other.id, CloseReason::Collision, now);
        }
        let Some(connection) = find(&mut self.connections, id) else { return Ok(()) };
        connection.accept_open(open, self.settings.hold_time, now.tick);
        self.cancel_connect();
        self.actions.push_back(Action::Send(id, bgp::keepalive()));
        self.update_state(now);
        Ok(())
    }

    fn establish(&mut self, id: ConnectionId, now: Now) {
        let Some(open) = find(&mut self.connections, id).and_then(|c| c.peer_open.clone()) else {
            return;
        };
        if let Some(old) = self.established() {
            self.close(old.id, CloseReason::PeerRestarted { router_id: open.router_id }, now);
        }
        self.update_family_hint(open.link_state, now);
        let Some(connection) = find(&mut self.connections, id) else { return };
        connection.enter(SessionState::Established, now.tick);
        self.last_notification = None;
        let parameters = capabilities::describe_session(&open, &self.settings);
        self.source.info(format_args!("session established: {}", parameters.join(", ")));
        self.source.health().negotiated = parameters;
        self.update_state(now);
        if open.link_state && !self.settings.is_consumer() {
            let graceful = open.graceful_restart.is_some();
            self.inbound =
                Some(Inbound::begin(Arc::clone(&self.source), graceful, &mut self.events));
            if graceful {
                // A restarting peer holds its routes back until it has this (RFC 4724 section 4.1).
                self.source.debug("sent End-of-RIB");
                self.actions.push_back(Action::Send(id, bgp::end_of_rib()));
            }
        }
    }

    /// Sends the NOTIFICATION that `reason` calls for, and closes the socket.
    fn disconnect(&mut self, connection: &Connection, reason: &CloseReason) {
        let direction = if connection.is_outgoing { "outgoing" } else { "incoming" };
        self.source.debug(format_args!("closing the {direction} connection: {reason}"));
        if let Some(notification) = reason.notification() {
            self.actions.push_back(Action::Send(connection.id, notification.encode()));
        }
        self.actions.push_back(Action::Close(connection.id));
    }

    /// Shows in the status why a connection was closed in `state`.
    fn record_close(&mut self, state: SessionState, reason: &CloseReason, now: Now) {
        let mut error = reason.to_string();
        if let Some(hold_down) = self.retry.hold_down(now.tick) {
            error += &format!("; the peer is refused for {}s", hold_down.as_secs());
        }
        let Some(code) = reason.code() else { return self.record_failure(error, now) };
        if code == Code::UNSUPPORTED_CAPABILITY && state == SessionState::OpenSent {
            self.update_family_hint(false, now);
        }
        self.last_notification = Some(error.clone());
        self.source.record_error(error, now);
    }

    /// Shows in the status a failure that came without a NOTIFICATION.
    fn record_failure(&self, mut error: String, now: Now) {
        if let Some(notification) = &self.last_notification {
            error += &format!("; before that, {notification}");
        }
        self.source.record_error(error, now);
    }

    fn update_family_hint(&self, has_link_state: bool, now: Now) {
        let hint = capabilities::no_family_hint(&self.settings);
        let hints = Vec::from_iter((!has_link_state).then(|| hint.to_owned()));
        let before = std::mem::replace(&mut self.source.health().hints, hints);
        if !has_link_state && before != [hint] {
            self.source.warn(hint, now);
        }
    }

    fn log_open(&self, verb: &str, open: &Open) {
        let description = fmt::from_fn(|f| f.write_str(&capabilities::describe_open(open)));
        self.source.debug(format_args!("{verb} OPEN: {description}"));
    }

    fn schedule_connect(&mut self, now: Now) {
        if !self.connections.iter().any(|c| c.is_outgoing || c.state > SessionState::OpenSent) {
            self.retry.schedule(now.tick);
        }
        self.update_state(now);
    }

    /// Cancels the attempt to connect that is scheduled or under way.
    fn cancel_connect(&mut self) {
        self.retry.connect_at = None;
        if self.retry.state == SessionState::Connect {
            self.retry.state = SessionState::Active;
            self.actions.push_back(Action::CancelConnect);
        }
    }

    fn established(&self) -> Option<&Connection> {
        self.connections.iter().find(|connection| connection.is_established())
    }

    fn update_state(&mut self, now: Now) {
        self.enter(self.connections.iter().map(|c| c.state).max().unwrap_or(self.retry.state));
        let source_state = match self.state {
            SessionState::Idle | SessionState::Active => SourceState::Down,
            SessionState::Established => SourceState::Up,
            _ => SourceState::Connecting,
        };
        self.source.health().set_state(source_state, self.state.name(), now.wall);
    }

    fn enter(&mut self, state: SessionState) {
        if state != self.state {
            self.source.debug(format_args!("{} -> {}", self.state.name(), state.name()));
            self.state = state;
        }
    }
}

fn find(connections: &mut [Connection], id: ConnectionId) -> Option<&mut Connection> {
    connections.iter_mut().find(|connection| connection.id == id)
}

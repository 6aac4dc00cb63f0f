//! The session on one TCP connection: its state, its timers, and why it ends (RFC 4271 section 8).
//! It knows nothing of routes, and has no socket and no clock.

use std::{fmt, io, net::Ipv4Addr, time::Duration};

use crate::{
    model::Tick,
    wire::bgp::{self, Code, Family, Message, Notification, Open, Type},
};

/// The hold time until one is negotiated. RFC 4271 suggests four minutes, but no new attempt to
/// connect starts while tedd waits.
const INITIAL_HOLD_TIME: Duration = Duration::from_secs(60);
/// The least default for the send hold time (RFC 9687 section 6).
const SEND_HOLD_TIME: Duration = Duration::from_secs(480);

/// The states of RFC 4271 section 8.2.2. A [`Connection`] is in one of the last three.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SessionState {
    Idle,
    Connect,
    Active,
    OpenSent,
    OpenConfirm,
    Established,
}

impl SessionState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "Idle",
            Self::Connect => "Connect",
            Self::Active => "Active",
            Self::OpenSent => "OpenSent",
            Self::OpenConfirm => "OpenConfirm",
            Self::Established => "Established",
        }
    }
}

pub type ConnectionId = u64;

pub struct Connection {
    pub id: ConnectionId,
    pub is_outgoing: bool,
    /// The connection that was established when the peer opened this one.
    pub predecessor: Option<ConnectionId>,
    pub state: SessionState,
    pub state_since: Tick,
    /// The peer's OPEN, from OpenConfirm on.
    pub peer_open: Option<Open>,
    /// The negotiated hold time. Zero turns both timers off once the session is established.
    pub hold_time: Duration,
    pub last_received: Tick,
    pub keepalive_at: Option<Tick>,
    /// Since when messages have been waiting, and the socket has taken none of their bytes.
    pub blocked_since: Option<Tick>,
    /// tedd's OPEN has asked the peer to keep its routes over a restart.
    pub asked_to_keep_routes: bool,
    /// The start of a message whose end has not arrived.
    pub partial_message: Vec<u8>,
}

/// A received message that the owner of the connection must act on.
pub enum Received<'a> {
    Open(Open),
    /// The KEEPALIVE that confirms tedd's OPEN.
    Confirmation,
    /// The body of an UPDATE.
    Update(&'a [u8]),
    /// A ROUTE-REFRESH for the link-state family.
    Refresh,
}

impl Connection {
    /// A connection in OpenSent.
    pub fn new(id: ConnectionId, is_outgoing: bool, now: Tick) -> Self {
        Self {
            id,
            is_outgoing,
            predecessor: None,
            state: SessionState::OpenSent,
            state_since: now,
            peer_open: None,
            hold_time: Duration::ZERO,
            last_received: now,
            keepalive_at: None,
            blocked_since: None,
            asked_to_keep_routes: false,
            partial_message: Vec::new(),
        }
    }

    /// Restarts the hold timer, and checks that the state allows `message`.
    pub fn receive<'a>(
        &mut self,
        message: Message<'a>,
        now: Tick,
    ) -> Result<Option<Received<'a>>, CloseReason> {
        use SessionState::{Established, OpenConfirm, OpenSent};
        self.last_received = now;
        match (self.state, message.kind) {
            (Established, Type::Update) => Ok(Some(Received::Update(message.body))),
            (Established, Type::RouteRefresh) if bgp::is_link_state_refresh(message.body) => {
                Ok(Some(Received::Refresh))
            }
            (Established, Type::Keepalive | Type::RouteRefresh) => Ok(None),
            (OpenConfirm, Type::Keepalive) => Ok(Some(Received::Confirmation)),
            (OpenSent, Type::Open) => Ok(Some(Received::Open(Open::decode(message.body)?))),
            (_, Type::Notification) => {
                Err(CloseReason::NotificationReceived(Notification::decode(message.body)))
            }
            (state, kind) => Err(CloseReason::UnexpectedMessage { kind, state }),
        }
    }

    /// Moves from OpenSent to OpenConfirm.
    pub fn accept_open(&mut self, open: Open, local_hold_time: u16, now: Tick) {
        self.hold_time = Duration::from_secs(open.hold_time.min(local_hold_time).into());
        self.peer_open = Some(open);
        self.restart_keepalive_timer(now);
        self.enter(SessionState::OpenConfirm, now);
    }

    pub fn enter(&mut self, state: SessionState, now: Tick) {
        self.state = state;
        self.state_since = now;
    }

    pub fn is_established(&self) -> bool {
        self.state == SessionState::Established
    }

    pub fn restart_keepalive_timer(&mut self, now: Tick) {
        self.keepalive_at = (!self.hold_time.is_zero()).then(|| now + self.hold_time / 3);
    }

    /// How long the peer may be silent in the present state.
    pub fn hold_timeout(&self) -> Option<Duration> {
        let negotiated = Some(self.hold_time).filter(|time| !time.is_zero());
        negotiated.or((!self.is_established()).then_some(INITIAL_HOLD_TIME))
    }

    pub fn hold_deadline(&self) -> Option<Tick> {
        self.hold_timeout().map(|timeout| self.last_received + timeout)
    }

    /// How long the peer may take no bytes, given the `setting`. Zero means for ever.
    pub fn send_hold_time(&self, setting: Option<Duration>) -> Duration {
        setting.unwrap_or(SEND_HOLD_TIME.max(2 * self.hold_time))
    }

    pub fn send_hold_deadline(&self, setting: Option<Duration>) -> Option<Tick> {
        let time = Some(self.send_hold_time(setting)).filter(|time| !time.is_zero())?;
        Some(self.blocked_since? + time)
    }

    /// Whether the peer would keep tedd's routes if the connection ended without a NOTIFICATION.
    pub fn keeps_routes(&self) -> bool {
        let is_helper = self.peer_open.as_ref().is_some_and(|open| open.graceful_restart.is_some());
        self.asked_to_keep_routes && is_helper
    }
}

/// Why a connection is closed.
#[derive(Debug)]
pub enum CloseReason {
    InvalidMessage(bgp::DecodeError),
    UnexpectedMessage {
        kind: Type,
        state: SessionState,
    },
    BadPeerAs {
        asn: u32,
        expected: u32,
    },
    BadHoldTime(u16),
    ZeroRouterId,
    DuplicateRouterId(Ipv4Addr),
    HoldTimerExpired {
        state: SessionState,
        timeout: Duration,
    },
    SendHoldTimerExpired(Duration),
    Collision,
    OverLimit {
        max_objects: u32,
        cause: String,
    },
    HeldDown,
    Reconfigured,
    Deconfigured,
    Shutdown,
    /// tedd is stopping, and leaves its routes with the consumer (RFC 4724 section 4.2).
    GracefulShutdown,
    NotificationReceived(Notification),
    PeerRestarted {
        router_id: Ipv4Addr,
    },
    ClosedByPeer,
    Io(io::Error),
}

impl CloseReason {
    /// The NOTIFICATION that tedd sends for this reason, if any.
    pub fn notification(&self) -> Option<Notification> {
        let mut data = Vec::new();
        let code = match self {
            Self::InvalidMessage(error) => return Some(error.notification()),
            Self::UnexpectedMessage { kind, state } => {
                data.push(*kind as u8);
                match state {
                    SessionState::Established => Code::UNEXPECTED_IN_ESTABLISHED,
                    SessionState::OpenConfirm => Code::UNEXPECTED_IN_OPEN_CONFIRM,
                    _ => Code::UNEXPECTED_IN_OPEN_SENT,
                }
            }
            Self::BadPeerAs { .. } => Code::BAD_PEER_AS,
            Self::BadHoldTime(_) => Code::BAD_HOLD_TIME,
            Self::ZeroRouterId | Self::DuplicateRouterId(_) => Code::BAD_IDENTIFIER,
            Self::HoldTimerExpired { .. } => Code::HOLD_TIMER_EXPIRED,
            Self::SendHoldTimerExpired(_) => Code::SEND_HOLD_TIMER_EXPIRED,
            Self::Collision => Code::COLLISION,
            Self::OverLimit { max_objects, .. } => {
                // RFC 4486 section 4: the family and the limit.
                data = [&Family::LINK_STATE.bytes()[..], &max_objects.to_be_bytes()].concat();
                Code::TOO_MANY_PREFIXES
            }
            Self::HeldDown => Code::CONNECTION_REJECTED,
            Self::Reconfigured => Code::CONFIGURATION_CHANGE,
            Self::Deconfigured => Code::DECONFIGURED,
            Self::Shutdown => Code::SHUTDOWN,
            Self::NotificationReceived(_)
            | Self::PeerRestarted { .. }
            | Self::ClosedByPeer
            | Self::GracefulShutdown
            | Self::Io(_) => return None,
        };
        Some(Notification { code, data })
    }

    /// The code of the NOTIFICATION that is sent or was received.
    pub fn code(&self) -> Option<Code> {
        match self {
            Self::NotificationReceived(notification) => Some(notification.code),
            _ => self.notification().map(|notification| notification.code),
        }
    }
}

impl From<bgp::DecodeError> for CloseReason {
    fn from(error: bgp::DecodeError) -> Self {
        Self::InvalidMessage(error)
    }
}

impl fmt::Display for CloseReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(notification) = self.notification() {
            write!(f, "sent {notification}: ")?;
        }
        match self {
            Self::InvalidMessage(error) => error.fmt(f),
            Self::UnexpectedMessage { kind, state } => {
                write!(f, "the peer sent a message of type {} in {}", *kind as u8, state.name())
            }
            Self::BadPeerAs { asn, expected } => {
                let [asn, expected] = [*asn, *expected].map(crate::model::text::as_number);
                write!(f, "the peer is in AS {asn}, but the settings say {expected}")
            }
            Self::BadHoldTime(seconds) => {
                write!(f, "the peer's hold time is {seconds}s, and must be 0 or at least 3s")
            }
            Self::ZeroRouterId => f.write_str("the peer's router id is 0.0.0.0"),
            Self::DuplicateRouterId(id) => write!(f, "the peer has tedd's own router id {id}"),
            Self::HoldTimerExpired { state, timeout } => {
                let what = if *state == SessionState::OpenSent { "no OPEN" } else { "nothing" };
                write!(f, "the peer sent {what} for {}s", timeout.as_secs())
            }
            Self::SendHoldTimerExpired(time) => {
                write!(f, "the peer's TCP accepted no data for {}s", time.as_secs())
            }
            Self::Collision => f.write_str("the peer has another connection"),
            Self::OverLimit { cause, .. } => f.write_str(cause),
            Self::HeldDown => f.write_str("the peer's last sessions exceeded max_objects"),
            Self::Reconfigured => f.write_str("the peer's settings have changed"),
            Self::Deconfigured => f.write_str("the peer is no longer in the settings"),
            Self::Shutdown => f.write_str("tedd is stopping"),
            Self::GracefulShutdown => {
                f.write_str("tedd is stopping, and the consumer keeps its routes")
            }
            Self::NotificationReceived(notification) => write!(f, "received {notification}"),
            Self::PeerRestarted { router_id } => write!(
                f,
                "the peer restarted: a new session from router id {router_id} replaced this one"
            ),
            Self::ClosedByPeer => f.write_str("the peer closed the connection"),

            Self::Io(error) => write!(f, "the connection broke: {error}"),
        }
    }
}

//! The peer's state machine, on a clock that the tests hold.

use std::{collections::BTreeMap, io, sync::Arc, time::Duration};

use super::{
    PeerSettings,
    peer::{Action, Peer},
    registry::source_settings,
    session::ConnectionId,
};
use crate::{
    model::Now,
    ted::{Event, Source, SourceState},
    wire::bgp::{
        self, Code, GracefulRestart, Message, Notification, Open, Type, end_of_rib, keepalive,
    },
};

struct Harness {
    peer: Peer,
    source: Arc<Source>,
    now: Now,
    /// What tedd has sent on each connection, and "close" if it closed it.
    sent: BTreeMap<ConnectionId, Vec<String>>,
    /// When tedd tried to connect.
    attempts: Vec<Duration>,
}

impl Harness {
    /// A peer of a tedd with router id 10.0.0.5.
    fn new(passive: bool) -> Self {
        let settings = PeerSettings {
            passive,
            ..PeerSettings::new("192.0.2.1/32".parse().unwrap(), 1, [10, 0, 0, 5].into())
        };
        let source = Source::new(source_settings("peer", 0, &settings), Now::START.wall);
        let peer = Peer::new(settings.into(), Arc::clone(&source), 1, Now::START);
        Self { peer, source, now: Now::START, sent: BTreeMap::new(), attempts: Vec::new() }
    }

    fn connect(&mut self, outgoing: bool) -> ConnectionId {
        let id = self.peer.handle_connected(outgoing, self.now);
        assert_eq!(self.take_sent(id), ["Open"]);
        id
    }

    fn establish(&mut self, open: &Open) -> ConnectionId {
        let id = self.connect(false);
        self.send(id, &[open.encode(), keepalive()].concat());
        assert_eq!(self.state(), "Established");
        self.take_sent(id);
        id
    }

    fn send(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.peer.handle_bytes(id, bytes, self.now);
    }

    fn wait(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while let Some(due) = self.peer.poll_timeout().filter(|due| *due <= end.tick) {
            self.now = self.now.advanced_to(due);
            self.peer.handle_timeouts(self.now);
            self.perform_actions();
        }
        self.now = end;
    }

    fn perform_actions(&mut self) {
        while let Some(action) = self.peer.poll_action() {
            match action {
                Action::Connect => {
                    self.attempts.push(self.now.tick.since(Now::START.tick));
                    self.peer.handle_connect_error(&io::Error::other("refused").into(), self.now);
                }
                Action::CancelConnect => unreachable!("every attempt fails at once"),
                Action::Close(id) => self.sent.entry(id).or_default().push("close".into()),
                Action::Send(id, bytes) => {
                    let message = Message::first(&bytes, bgp::MAX_LENGTH).unwrap().unwrap();
                    let Code(code, subcode) = Notification::decode(message.body).code;
                    self.sent.entry(id).or_default().push(match message.kind {
                        Type::Notification => format!("{code}/{subcode}"),
                        Type::Update if bytes == end_of_rib() => "End-of-RIB".into(),
                        kind => format!("{kind:?}"),
                    });
                }
            }
        }
    }

    fn take_sent(&mut self, id: ConnectionId) -> Vec<String> {
        self.perform_actions();
        self.sent.remove(&id).unwrap_or_default()
    }

    fn take_events(&mut self) -> Vec<&'static str> {
        let name = |event| match event {
            Event::Up { .. } => "up",
            Event::Observed(_) => "observed",
            Event::Replaced(_) => "replaced",
            Event::EndOfTransfer => "end of transfer",
            Event::Down => "down",
            Event::Renewed => "renewed",
        };
        self.peer.events.drain(..).map(|event| name(event.event)).collect()
    }

    fn state(&self) -> &'static str {
        self.source.health().protocol_state
    }

    fn error(&self) -> String {
        self.source.health().last_error.clone().map(|(_, error)| error).unwrap_or_default()
    }
}

/// The OPEN of a peer with router id 10.0.0.`id`.
fn open(id: u8) -> Open {
    Open::new(1, [10, 0, 0, id].into(), 30)
}

fn graceful_open() -> Open {
    Open { graceful_restart: Some(GracefulRestart::new(120)), ..open(1) }
}

#[test]
fn a_session_comes_up_from_bytes_that_arrive_one_by_one() {
    let mut harness = Harness::new(true);
    let id = harness.connect(false);
    for byte in [open(1).encode(), keepalive(), end_of_rib()].concat() {
        harness.send(id, &[byte]);
    }
    assert_eq!(harness.take_sent(id), ["Keepalive"]);
    assert_eq!(harness.take_events(), ["up", "end of transfer"]);
    assert_eq!(harness.source.health().messages, 3);
}

#[test]
fn keepalives_go_at_a_third_of_the_lesser_hold_time_until_it_expires() {
    let mut harness = Harness::new(true);
    let id = harness.establish(&open(1));
    harness.wait(29);
    assert_eq!(harness.take_sent(id), ["Keepalive"; 2]);
    harness.wait(1);
    assert_eq!(harness.take_sent(id), ["4/0", "close"]);
    assert_eq!(harness.take_events(), ["up", "down"]);
    assert_eq!(
        harness.error(),
        "sent NOTIFICATION 4/0 (hold timer expired): the peer sent nothing for 30s"
    );
}

#[test]
fn the_hold_timer_does_not_run_while_tedd_is_not_reading() {
    let mut harness = Harness::new(true);
    harness.establish(&open(1));
    for _ in 0..10 {
        harness.wait(10);
        harness.peer.restart_hold_timers(harness.now);
    }
    assert_eq!(harness.state(), "Established");
}

#[test]
fn a_hold_time_of_zero_stops_both_timers() {
    let mut harness = Harness::new(true);
    harness.establish(&Open { hold_time: 0, ..open(1) });
    assert_eq!(harness.peer.poll_timeout(), None);
}

#[test]
fn an_unacceptable_open_gets_its_notification() {
    let cases = [
        (Open { asn: 2, ..open(1) }, "2/2", "the peer is in AS 2, but the settings say 1"),
        (Open { hold_time: 2, ..open(1) }, "2/6", "hold time is 2s"),
        (Open { router_id: 0.into(), ..open(1) }, "2/3", "0.0.0.0"),
        (open(5), "2/3", "tedd's own router id"),
    ];
    for (open, code, cause) in cases {
        let mut harness = Harness::new(true);
        let id = harness.connect(false);
        harness.send(id, &open.encode());
        assert_eq!(harness.take_sent(id), [code, "close"]);
        assert!(harness.error().contains(cause), "{}", harness.error());
    }
}

#[test]
fn an_unexpected_message_gets_the_subcode_of_the_state() {
    let open = open(1).encode();
    let cases = [
        (vec![keepalive()], "5/1"),
        (vec![open.clone(), end_of_rib()], "5/2"),
        (vec![open.clone(), keepalive(), open], "5/3"),
    ];
    for (messages, code) in cases {
        let mut harness = Harness::new(true);
        let id = harness.connect(false);
        harness.send(id, &messages.concat());
        assert!(harness.take_sent(id).ends_with(&[code.into(), "close".into()]));
    }
}

#[test]
fn a_collision_keeps_the_connection_that_the_higher_router_id_opened() {
    for (peer_id, outgoing_first) in [(1, false), (1, true), (9, false), (9, true)] {
        let mut harness = Harness::new(false);
        let ids = [harness.connect(outgoing_first), harness.connect(!outgoing_first)];
        ids.iter().for_each(|&id| harness.send(id, &open(peer_id).encode()));
        let kept = usize::from(outgoing_first != (peer_id < 5));
        assert!(harness.take_sent(ids[1 - kept]).ends_with(&["6/7".into(), "close".into()]));
        harness.send(ids[kept], &keepalive());
        assert_eq!((harness.state(), harness.error().as_str()), ("Established", ""));
    }
}

#[test]
fn a_second_connection_does_not_disturb_a_session() {
    let mut harness = Harness::new(true);
    let first = harness.establish(&open(1));
    let second = harness.connect(false);
    harness.send(second, &[open(1).encode(), keepalive()].concat());
    assert_eq!(harness.take_sent(second), ["6/7", "close"]);
    assert_eq!(harness.take_sent(first), ["Keepalive"]);
    assert_eq!(harness.take_events(), ["up"]);
}

#[test]
fn a_connection_that_was_made_before_the_session_never_replaces_it() {
    let mut harness = Harness::new(false);
    let late = harness.connect(false);
    let outgoing = harness.connect(true);
    harness.establish(&graceful_open());
    for id in [late, outgoing] {
        harness.send(id, &[graceful_open().encode(), keepalive()].concat());
        assert_eq!(harness.take_sent(id), ["6/7", "close"]);
    }
    assert_eq!(harness.take_events(), ["up"]);
}

#[test]
fn a_peer_that_only_helps_others_to_restart_cannot_replace_its_session() {
    let graceful_restart = Some(GracefulRestart { has_family: false, ..GracefulRestart::new(120) });
    let helper = Open { graceful_restart, ..open(1) };
    let mut harness = Harness::new(true);
    harness.establish(&helper);
    let second = harness.connect(false);
    harness.send(second, &[helper.encode(), keepalive()].concat());
    assert_eq!(harness.take_sent(second), ["6/7", "close"]);
}

#[test]
fn of_two_connections_from_the_peer_the_later_one_stays() {
    for later_speaks_first in [false, true] {
        let mut harness = Harness::new(true);
        let earlier = harness.connect(false);
        let later = harness.connect(false);
        let order = if later_speaks_first { [later, earlier] } else { [earlier, later] };
        order.iter().for_each(|&id| harness.send(id, &open(1).encode()));
        assert!(harness.take_sent(earlier).ends_with(&["6/7".into(), "close".into()]));
        assert_eq!(harness.take_sent(later), ["Keepalive"]);
    }
}

#[test]
fn an_open_from_the_peer_cancels_the_attempt_to_connect() {
    let mut harness = Harness::new(false);
    harness.peer.handle_timeouts(harness.now);
    assert_eq!(harness.peer.poll_action(), Some(Action::Connect));
    let id = harness.connect(false);
    harness.send(id, &open(1).encode());
    assert_eq!(harness.peer.poll_action(), Some(Action::CancelConnect));
    harness.wait(29);
    assert!(harness.attempts.is_empty());
}

#[test]
fn a_hold_time_of_zero_does_not_keep_an_unconfirmed_connection() {
    let mut harness = Harness::new(true);
    let id = harness.connect(false);
    harness.send(id, &Open { hold_time: 0, ..open(1) }.encode());
    harness.wait(60);
    assert_eq!(harness.take_sent(id), ["Keepalive", "4/0", "close"]);
}

#[test]
fn failures_to_connect_do_not_hide_the_notification_before_them() {
    let mut harness = Harness::new(false);
    let id = harness.connect(true);
    harness.send(id, &Notification { code: Code::BAD_PEER_AS, data: Vec::new() }.encode());
    harness.wait(100);
    assert_eq!(
        harness.error(),
        "could not connect to port 179: refused; before that, received NOTIFICATION 2/2 (bad peer AS)"
    );
}

#[test]
fn a_peer_that_closes_without_bgp_ls_has_a_hint_until_it_offers_the_family() {
    let notification =
        Notification { code: Code::UNSUPPORTED_CAPABILITY, data: Vec::new() }.encode();
    for first in [Open { link_state: false, ..open(1) }.encode(), Vec::new()] {
        let mut harness = Harness::new(true);
        let id = harness.connect(false);
        harness.send(id, &[first, notification.clone()].concat());
        assert!(harness.source.health().hints[0].contains("BGP-LS family"));
        harness.establish(&open(1));
        assert_eq!(harness.source.health().hints, [""; 0]);
    }
}

#[test]
fn path_ids_are_read_if_they_come_and_not_if_they_were_only_agreed() {
    let key = "isis-l2:1:0000.0000.0001".parse().unwrap();
    for path_id in [&[0, 0, 0, 0][..], &[0, 1, 0, 0], &[]] {
        let mut harness = Harness::new(true);
        let id = harness.establish(&Open { add_path_send: true, ..open(1) });
        let nlri = [path_id, &crate::wire::bgpls::encode::node_nlri(&key)].concat();
        harness.send(id, &bgp::announcement(&nlri, &[]));
        assert_eq!(harness.take_events(), ["up", "observed"]);
        let health = harness.source.health();
        assert_eq!(health.hints.len(), usize::from(path_id.is_empty()));
        assert!(health.faults.iter().all(|&count| count == 0));
    }
}

#[test]
fn a_peer_with_graceful_restart_replaces_its_session_once_the_new_one_is_confirmed() {
    let mut harness = Harness::new(true);
    let first = harness.establish(&graceful_open());
    let second = harness.connect(false);
    harness.send(second, &graceful_open().encode());
    assert_eq!(harness.take_events(), ["up"]);
    harness.send(second, &keepalive());
    assert_eq!(harness.take_sent(first), ["close"]);
    assert_eq!(harness.take_sent(second), ["Keepalive", "End-of-RIB"]);
    assert_eq!(harness.take_events(), ["down", "up"]);
    assert!(harness.error().contains("router id 10.0.0.1 replaced this one"));
}

#[test]
fn silent_connections_do_not_pile_up() {
    let mut harness = Harness::new(true);
    let session = harness.establish(&open(1));
    let spares: Vec<_> = (0..10).map(|_| harness.connect(false)).collect();
    assert_eq!(spares.iter().filter(|&&id| harness.take_sent(id).is_empty()).count(), 2);
    assert_eq!(harness.take_sent(session), [""; 0]);
}

#[test]
fn attempts_to_connect_back_off_to_connect_retry() {
    let mut harness = Harness::new(false);
    harness.wait(200);
    let delays = harness.attempts.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64());
    for (delay, max) in delays.zip([1.0, 2.0, 4.0, 8.0, 16.0, 30.0, 30.0, 30.0]) {
        assert!((0.75 * max..=max).contains(&delay), "{delay} for {max}");
    }
    assert!(harness.attempts.len() > 8 && harness.source.health().state == SourceState::Down);
}

#[test]
fn a_peer_without_the_family_stays_up_with_a_hint_and_feeds_nothing() {
    let mut harness = Harness::new(true);
    let id = harness.establish(&Open { link_state: false, ..open(1) });
    harness.send(id, &end_of_rib());
    assert_eq!(harness.take_events(), [""; 0]);
    assert!(harness.source.health().hints[0].contains("BGP-LS family"));
}

#[test]
fn a_peer_over_its_limit_gets_a_cease_and_the_longest_delay() {
    let mut harness = Harness::new(false);
    let id = harness.establish(&open(1));
    harness.peer.handle_over_limit("too many".into(), harness.now);
    assert_eq!(harness.take_sent(id), ["6/1", "close"]);
    harness.wait(22);
    assert!(harness.attempts.is_empty());
}

#[test]
fn a_peer_that_keeps_exceeding_its_limit_is_held_down_ever_longer() {
    let mut harness = Harness::new(true);
    for hold_down in [0, 30, 60, 120, 240, 480, 900, 900] {
        harness.establish(&open(1));
        harness.peer.handle_over_limit("too many".into(), harness.now);
        if hold_down > 0 {
            harness.wait(hold_down - 1);
            let id = harness.peer.handle_connected(false, harness.now);
            assert_eq!(harness.take_sent(id), ["6/5", "close"]);
            let expected = format!("too many; the peer is refused for {hold_down}s");
            assert!(harness.error().ends_with(&expected));
            harness.wait(1);
        }
    }
}

#[test]
fn a_peer_that_takes_no_bytes_for_the_send_hold_time_is_closed() {
    let mut harness = Harness::new(true);
    let id = harness.establish(&open(1));
    let wait = |harness: &mut Harness, seconds: u64| {
        for _ in 0..seconds {
            harness.send(id, &keepalive());
            harness.peer.handle_flush(id, false, false, harness.now);
            harness.wait(1);
        }
    };
    wait(&mut harness, 479);
    harness.peer.handle_flush(id, true, false, harness.now);
    wait(&mut harness, 479);
    assert_eq!(harness.state(), "Established");
    wait(&mut harness, 1);
    assert!(harness.take_sent(id).ends_with(&["8/0".into(), "close".into()]));
    assert!(
        harness
            .error()
            .ends_with("(send hold timer expired): the peer's TCP accepted no data for 480s")
    );
}

#[test]
fn the_send_hold_timer_stops_when_all_is_written() {
    let mut harness = Harness::new(true);
    let id = harness.establish(&Open { hold_time: 0, ..open(1) });
    harness.peer.handle_flush(id, false, false, harness.now);
    assert!(harness.peer.poll_timeout().is_some());
    harness.peer.handle_flush(id, true, true, harness.now);
    assert_eq!(harness.peer.poll_timeout(), None);
}

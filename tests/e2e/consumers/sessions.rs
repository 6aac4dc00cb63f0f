//! A consumer's session: its kinds, its end, and a consumer that does not read.

use std::{io::Write, net::TcpListener, time::Duration};

use tedd::{
    api::SourceState,
    wire::bgp::{Code, Notification, keepalive},
};

use super::*;

#[test]
fn a_peer_gets_no_route_even_if_it_asks_and_a_consumers_routes_are_dropped() {
    let mut daemon = Daemon::start(&settings(""), &[]);
    let open = Open { router_id: [192, 0, 2, 1].into(), ..Pce::graceful_open() };
    let mut router = Router::establish(daemon.bgp.unwrap(), "127.0.0.1", &open);
    router.send(&[link(1, 2, 1000), end_of_rib(), refresh()]);
    let mut pce = Pce::synced(&daemon);
    pce.session.send(&[link(7, 8, 1000), bgp::withdrawal(&link_nlri(1, 2)), end_of_rib()]);
    consumer_when(&daemon, "the dropped routes", |consumer| consumer.dropped_updates == 2);
    router.send(&[refresh(), link(2, 1, 1000)]);
    assert_eq!(pce.read(1), ["+64.2.0.1"]);
    let status = daemon.status_when("the status", |_| true);
    assert_eq!(
        (status.links, status.sources[status.sources.len() - 1].name.as_str()),
        (2, "bgp:127.0.0.1")
    );

    assert_eq!(daemon.terminate(), Some(0));
    let updates = std::iter::from_fn(|| router.receive()).filter(|(kind, _)| *kind == 2);
    assert_eq!(Vec::from_iter(updates), [(2, end_of_rib()[bgp::HEADER_LENGTH..].to_vec())]);
}

#[test]
fn nothing_goes_out_before_the_ted_is_synced() {
    let daemon = Daemon::start(&settings(""), &[]);
    let mut pce = Pce::join(&daemon, &Pce::open());
    let open = Open { router_id: [192, 0, 2, 1].into(), ..Pce::graceful_open() };
    let mut router = Router::establish(daemon.bgp.unwrap(), "127.0.0.1", &open);
    router.send(&[link(1, 2, 1000), link(1, 3, 1000)]);
    daemon.status_when("the links", |status| status.links == 2);
    pce.session.send(&[refresh()]);
    let waiting = consumer_when(&daemon, "the refresh", |consumer| consumer.refreshes == 1);
    assert!(!waiting.synced && waiting.announcements == 0 && waiting.hints[0].contains("synced"));
    router.send(&[bgp::withdrawal(&link_nlri(1, 3)), end_of_rib()]);
    assert_eq!(pce.read_transfer(), 1);
}

#[test]
fn routes_have_a_producers_attributes_for_internal_and_external_consumers() {
    let listener = TcpListener::bind("127.0.0.3:0").unwrap();
    let external = format!(
        "[[bgp.consumer]]\naddress = \"127.0.0.3\"\nasn = 65001\nport = {}\nno_advertise = false\n\
         local_address = \"127.0.0.9\"",
        listener.local_addr().unwrap().port()
    );
    let (daemon, _router) = start(&external);
    let mut attributes = path_attributes(&Pce::synced(&daemon).updates[0]);
    assert_eq!(attributes.remove(&14).unwrap()[3..8], [4, 127, 0, 0, 1]);
    assert!(attributes.remove(&29).is_some());
    let expected = [
        (1, vec![0]),
        (2, vec![]),
        (5, vec![0, 0, 0, 100]),
        (8, vec![0xff, 0xff, 0xff, 2]),
        (16, vec![1, 3, 192, 0, 2, 100, 0, 0]),
    ];
    assert_eq!(attributes, expected.into());

    for (four_byte_as, path) in
        [(true, vec![2, 1, 0, 0, 0xfd, 0xe8]), (false, vec![2, 1, 0xfd, 0xe8])]
    {
        let open = Open { asn: 65001, four_byte_as, ..Pce::open() };
        let mut pce = Pce::on(Router::on(listener.accept().unwrap().0).handshake(&open).unwrap());
        assert_eq!(pce.read_transfer(), 4);
        let attributes = path_attributes(&pce.updates[0]);
        assert_eq!(Vec::from_iter(attributes.keys().copied()), [1, 2, 14, 16, 29]);
        assert_eq!((&attributes[&2], &attributes[&14][4..8]), (&path, &[127, 0, 0, 9][..]));
    }
}

#[test]
fn ttl_security_and_a_range_apply_to_consumers() {
    let range = CONSUMER.replace("127.0.0.2", "127.0.1.0/24") + "ttl_security = 1";
    let (daemon, _router) = start(&range);
    let dial = |ttl| Router::dial(daemon.bgp.unwrap(), "127.0.1.7", ttl).handshake(&Pce::open());
    assert!(dial(254).is_none());
    assert_eq!(Pce::on(dial(255).unwrap()).read_transfer(), 4);
    assert_eq!(daemon.json("status")["consumers"][1]["address"], "127.0.1.7");
}

#[test]
fn a_consumer_without_the_family_gets_nothing_and_a_hint() {
    let (mut daemon, _router) = start("");
    let mut pce = Pce::join(&daemon, &Open { link_state: false, ..Pce::open() });
    let consumer =
        consumer_when(&daemon, "the session", |consumer| consumer.state() == SourceState::Up);
    assert!(consumer.hints[0].contains("BGP-LS family"));
    daemon.terminate();
    assert_eq!(pce.session.notification(), Code::SHUTDOWN);
}

#[test]
fn a_consumer_with_graceful_restart_keeps_its_table_when_tedd_stops() {
    let cases = [("", true, None), ("", false, Some(3)), ("stale_time = \"0s\"", true, Some(3))];
    for (more, is_helper, last_message) in cases {
        let (mut daemon, _router) = start(more);
        let mut session = Router::dial(daemon.bgp.unwrap(), "127.0.0.2", 64);
        let offer = Open::decode(&session.receive().unwrap().1).unwrap();
        let keeps = more.is_empty();
        let expected = GracefulRestart {
            has_family: keeps,
            seconds: if keeps { 120 } else { 0 },
            has_restarted: keeps,
            has_forwarding_state: keeps,
        };
        assert_eq!(offer.graceful_restart, Some(expected));
        assert!(offer.route_refresh && offer.extended_messages && !offer.add_path_receive);
        let open = if is_helper { Pce::graceful_open() } else { Pce::open() };
        session.send(&[open.encode(), keepalive()]);
        let mut pce = Pce::on(session);
        pce.read_transfer();
        assert_eq!(daemon.terminate(), Some(0));
        assert_eq!(pce.session.receive().map(|(kind, _)| kind), last_message);
    }
}

#[test]
fn a_stale_time_of_zero_applies_to_a_running_session() {
    let (mut daemon, _router) = start("");
    let mut pce = Pce::join(&daemon, &Pce::graceful_open());
    pce.read_transfer();
    daemon.reload(&settings("stale_time = \"0s\"\ndescription = \"new\""));
    consumer_when(&daemon, "the reload", |consumer| consumer.description == "new");
    assert_eq!(daemon.terminate(), Some(0));
    assert_eq!(pce.session.receive().map(|(kind, _)| kind), Some(3));
}

#[test]
fn a_file_alone_does_not_end_the_table_that_a_consumer_has_kept() {
    let file = project("tests/data/cases/all-metrics.hex");
    let settings = format!("sync_wait = \"0s\"\n{}", settings(""));
    let daemon = Daemon::start(&settings, &["--capture", file.to_str().unwrap()]);
    let mut pce = Pce::join(&daemon, &Pce::graceful_open());
    let status = consumer_when(&daemon, "the file", |c| c.announcements > 0 && c.backlog == 0);
    assert!(!status.synced);
    let mut router = daemon.router();
    router.send(&[link(7, 8, 1000), end_of_rib()]);
    pce.read_transfer();
    assert_eq!(pce.links.len(), daemon.status_when("a status", |_| true).links as usize);
}

#[test]
fn an_address_that_changes_its_role_at_a_reload_loses_its_session() {
    let (daemon, mut router) = start("");
    let mut pce = Pce::join(&daemon, &Pce::graceful_open());
    pce.read_transfer();
    let peer = PASSIVE_PEER.replace("127.0.0.1", "127.0.0.2");
    let consumer = CONSUMER.replace("127.0.0.2", "127.0.0.1");
    assert!(daemon.reload(&format!("{BGP}{peer}{consumer}")).contains("reloaded"));
    assert_eq!([router.notification(), pce.session.notification()], [Code::DECONFIGURED; 2]);
    assert_eq!(Pce::on(daemon.router()).read_transfer(), 4);
    let status = daemon.status_when("the status", |_| true);
    assert_eq!((status.consumers.len(), status.consumers[0].address.as_str()), (1, "127.0.0.1"));
}

#[test]
fn the_first_consumer_can_come_with_a_reload() {
    let daemon = Daemon::passive("");
    daemon.router().send(&[link(1, 2, 1000), end_of_rib()]);
    assert!(daemon.reload(&settings("")).contains("reloaded"));
    assert_eq!(Pce::join(&daemon, &Pce::open()).read_transfer(), 1);
}

#[test]
fn a_consumer_that_does_not_read_delays_no_other_and_is_closed_after_the_send_hold_time() {
    let other = CONSUMER.replace("127.0.0.2", "127.0.0.3");
    let (daemon, mut router) =
        start(&format!("hold_time = \"3s\"\nsend_hold_time = \"4s\"\n{other}"));
    let mut reader = Pce::on(Router::establish(daemon.bgp.unwrap(), "127.0.0.3", &Pce::open()));
    reader.read_transfer();
    let mut stuck = Pce::synced(&daemon).session;
    socket2::SockRef::from(&stuck.0).set_recv_buffer_size(16 << 10).unwrap();
    let mut writer = stuck.0.try_clone().unwrap();
    std::thread::spawn(move || {
        while writer.write_all(&keepalive()).is_ok() {
            std::thread::sleep(Duration::from_millis(100));
        }
    });
    router.send(&[ring(300, 5000)]);
    while reader.links.len() < 3000 {
        reader.read(1);
    }
    wait_for("the error", || daemon.process.log().contains("send hold timer").then_some(()));
    // The daemon still has what the socket took, and it ends with a whole message.
    let messages = Vec::from_iter(std::iter::from_fn(|| stuck.receive()));
    assert!(messages.len() < 3000);
    if let Some((3, body)) = messages.last() {
        assert_eq!(Notification::decode(body).code, Code::SEND_HOLD_TIMER_EXPIRED);
    }
    let consumer = consumer_when(&daemon, "the end", |consumer| consumer.backlog == 0);
    assert_eq!(
        consumer.last_error,
        "sent NOTIFICATION 8/0 (send hold timer expired): the peer's TCP accepted no data for 4s"
    );
}

#[test]
fn a_consumer_that_pauses_shows_a_backlog_and_then_gets_the_latest_state() {
    let (daemon, mut router) = start(UNDAMPED);
    let mut pce = Pce::synced(&daemon);
    for round in 1..=5 {
        router.send(&[ring(300, 10_000 * round)]);
        daemon.links_when("the round", |links| {
            links.len() == 3000 && links.iter().all(|link| delay(link) >= Some(10_000 * round))
        });
    }
    assert!(consumer_when(&daemon, "a backlog", |consumer| consumer.backlog > 0).synced);
    let is_latest = |link: &&Link| link.attributes.delay.unwrap().value.0 >= 50_000;
    let mut count = 0;
    while count < 3000 || pce.links.values().filter(is_latest).count() < 3000 {
        count += pce.read(1).len();
    }
    assert!(count < 3 * 3300, "{count}");
    consumer_when(&daemon, "no backlog", |consumer| {
        (consumer.objects, consumer.backlog) == (3300, 0)
    });
}

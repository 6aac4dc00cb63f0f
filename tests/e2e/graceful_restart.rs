//! Peers that come back and defer their routes (RFC 4724).

use std::io::Write;

use tedd::{
    api::{SourceStatus, Status},
    wire::bgp::{Code, GracefulRestart, Notification, Open, end_of_rib, keepalive},
};

use crate::{
    bmp,
    default_asn::replayed_links,
    files::pcap,
    support::{network::*, *},
};

fn graceful_open() -> Open {
    let graceful_restart = Some(GracefulRestart::new(120));
    Open { graceful_restart, ..Router::open() }
}

fn establish(daemon: &Daemon) -> Router {
    Router::establish(daemon.bgp.unwrap(), "127.0.0.1", &graceful_open())
}

fn dump() -> [Vec<u8>; 3] {
    [link(1, 2, 1000), link(1, 3, 1000), end_of_rib()]
}

fn source<'a>(status: &'a Status, name: &str) -> &'a SourceStatus {
    status.sources.iter().find(|source| source.name == name).unwrap()
}

#[track_caller]
fn check_waiting(status: &Status, name: &str) {
    let source = source(status, name);
    assert_eq!((source.synced, source.stale_objects), (false, 2));
    let hint = &source.hints[0];
    assert!(hint.starts_with("waiting for End-of-RIB, for up to 10m"), "{hint}");
    assert!(hint.ends_with("2 stale objects are kept until then"), "{hint}");
}

#[test]
fn a_peers_objects_outlast_their_stale_time_until_its_end_of_rib() {
    // The second peer does not come back, so its link shows when the stale time is over.
    let other_peer = PASSIVE_PEER.replace("127.0.0.1", "127.0.0.2");
    let daemon =
        Daemon::start(&format!("{BGP}stale_time = \"3s\"\n{PASSIVE_PEER}{other_peer}"), &[]);
    let mut router = establish(&daemon);
    router.send(&dump());
    let mut other = Router::establish(daemon.bgp.unwrap(), "127.0.0.2", &Router::open());
    other.send(&[link(1, 4, 1000), end_of_rib()]);
    daemon.status_when("the transfers", |status| status.synced);

    let mut router = establish(&daemon);
    daemon.links_when("the restart", |links| links[0].stale);
    drop(other);
    check_waiting(&daemon.status_when("the expiry", |status| status.links < 3), "bgp:127.0.0.1");

    router.send(&[link(1, 2, 1000), end_of_rib()]);
    daemon.links_when("the sweep", |links| links.len() == 1 && !links[0].stale);
    let status = daemon.status_when("a status", |_| true);
    assert!(status.sources[0].synced && status.sources[0].hints.is_empty());
}

#[test]
fn end_of_rib_wait_bounds_the_wait() {
    let daemon = Daemon::passive("stale_time = \"100ms\"\nend_of_rib_wait = \"300ms\"");
    let mut first = establish(&daemon);
    first.send(&dump());
    daemon.status_when("the transfer", |status| status.synced);
    let _second = establish(&daemon);
    daemon.links_when("the expiry", |links| links.is_empty());
}

#[test]
fn a_monitored_table_is_kept_from_peer_up_until_its_end_of_rib() {
    let daemon = bmp::station("stale_time = \"3s\"");
    // The second peer does not come back, so its link shows when the stale time is over.
    let other = [link(1, 4, 1000), end_of_rib()].map(|update| bmp::route(2, &update));
    let first = bmp::connect(&daemon, &[bmp::session(&dump()), other.concat()].concat());
    daemon.links_when("the tables", |links| links.len() == 3);
    drop(first);
    daemon.links_when("the loss", |links| links.iter().all(|link| link.stale));

    let mut second = bmp::connect(&daemon, &bmp::session(&[]));
    let status = daemon.status_when("the expiry", |status| status.links < 3);
    check_waiting(&status, "bmp:127.0.0.1/10.0.0.1");
    let rest = [link(1, 2, 1000), end_of_rib()].map(|update| bmp::route(1, &update));
    second.write_all(&rest.concat()).unwrap();
    daemon.links_when("the sweep", |links| links.len() == 1 && !links[0].stale);
}

#[test]
fn a_monitored_peer_with_graceful_restart_is_waited_for_before_its_first_end_of_rib() {
    let daemon = bmp::station("");
    let opens = [vec![0; 20], Router::open().encode(), graceful_open().encode()].concat();
    let up = bmp::peer_message(3, [0, 0], 1, &opens);
    let routes = [link(1, 2, 1000), link(1, 3, 1000)].map(|update| bmp::route(1, &update));
    let first = bmp::connect(&daemon, &[up.clone(), routes.concat()].concat());
    daemon.links_when("the table", |links| links.len() == 2);
    drop(first);
    daemon.links_when("the loss", |links| links.iter().all(|link| link.stale));

    let _second = bmp::connect(&daemon, &up);
    let name = "bmp:127.0.0.1/10.0.0.1";
    let status = daemon.status_when("the wait", |status| !source(status, name).hints.is_empty());
    check_waiting(&status, name);
}

#[test]
fn a_recorded_peer_is_waited_for_from_the_start_of_its_session() {
    let cease = Notification { code: Code::SHUTDOWN, data: Vec::new() }.encode();
    let opening = [graceful_open().encode(), keepalive()].concat();
    let first = [opening.clone(), dump().concat(), cease].concat();
    // Each part has its time in milliseconds and its offset. The second session has its own SYN.
    let parts = [
        (0, -1, Vec::new()),
        (1, 0, first),
        (60_000, -1, Vec::new()),
        (60_001, 0, opening.clone()),
        (400_000, opening.len() as i64, link(1, 2, 1000)),
    ];
    let links = replayed_links(&pcap(&parts), &[]);
    assert_eq!(Vec::from_iter(links.iter().map(|link| link.stale)), [false, true]);
}

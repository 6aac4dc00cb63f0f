//! BMP, over a connection and in captures.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use tedd::{
    api::{SourceKind, SourceState},
    wire::bgp::{self, end_of_rib},
};

use crate::support::{network::*, *};

/// A peer's type and flags.
const BEFORE_POLICY: [u8; 2] = [0, 0];
const AFTER_POLICY: [u8; 2] = [0, 0x40];
const OUTGOING: [u8; 2] = [0, 0x10];
const FILTERED_LOC_RIB: [u8; 2] = [3, 0x80];

pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[3][..], &(body.len() as u32 + 6).to_be_bytes(), &[kind], body].concat()
}

/// A message about the peer 10.0.0.`peer`.
pub fn peer_message(kind: u8, table: [u8; 2], peer: u8, body: &[u8]) -> Vec<u8> {
    message(
        kind,
        &[&table[..], &[0; 20], &[10, 0, 0, peer], &65000u32.to_be_bytes(), &[0; 12], body]
            .concat(),
    )
}

pub fn route(peer: u8, update: &[u8]) -> Vec<u8> {
    peer_message(0, BEFORE_POLICY, peer, update)
}

/// A router's first messages, with two OPENs in a row as in any Peer Up.
pub fn session(updates: &[Vec<u8>]) -> Vec<u8> {
    let up = peer_message(
        3,
        BEFORE_POLICY,
        1,
        &[vec![0; 20], Router::open().encode(), Router::open().encode()].concat(),
    );
    [message(4, b"\0\x02\0\x03rr1"), up]
        .into_iter()
        .chain(updates.iter().map(|update| route(1, update)))
        .flatten()
        .collect()
}

pub fn station(more: &str) -> Daemon {
    Daemon::start(
        &format!("[bmp]\nlisten = \"127.0.0.1:0\"\nallow = [\"127.0.0.0/31\"]\n{more}"),
        &[],
    )
}

pub fn connect(daemon: &Daemon, bytes: &[u8]) -> TcpStream {
    let mut stream = Router::dial(daemon.bmp.unwrap(), "127.0.0.1", 64).0;
    stream.write_all(bytes).unwrap();
    stream
}

#[test]
fn bgp_ls_routes_of_each_table_go_to_the_ted_and_all_else_is_passed_over() {
    let daemon = station("");
    assert_eq!(daemon.get("/readyz").0, 503);
    let ipv4_route = [&bgp::MARKER[..], &[0, 27, 2, 0, 0, 0, 0, 24, 10, 0, 0]].concat();
    let others = [
        route(7, &ipv4_route),
        message(200, b"unknown"),
        message(0, b"short"),
        peer_message(0, OUTGOING, 1, &link(1, 9, 1000)),
        peer_message(0, AFTER_POLICY, 1, &link(1, 2, 1000)),
        peer_message(0, FILTERED_LOC_RIB, 0, &link(1, 2, 1000)),
    ];
    let _stream =
        connect(&daemon, &[session(&[link(1, 2, 1000), end_of_rib()]), others.concat()].concat());
    let links = daemon.links_when("three sources", |links| {
        links.first().is_some_and(|link| link.sources.len() == 3)
    });
    let names =
        ["bmp:127.0.0.1/10.0.0.1", "bmp:127.0.0.1/10.0.0.1/post-policy", "bmp:127.0.0.1/loc-rib"];
    assert!(links.len() == 1 && links[0].sources == names && links[0].lbu_percent == Some(30.0));
    let router = daemon.status_when("the transfer", |status| status.synced).sources.remove(0);
    assert_eq!(
        (router.kind(), router.messages, router.faults["malformed_message"]),
        (SourceKind::Bmp, 10, 1)
    );
    assert_eq!((router.session, router.hints), (vec!["name rr1".to_owned()], vec![]));
}

#[test]
fn peer_down_makes_that_peers_objects_stale_and_the_next_connection_sweeps_them() {
    let daemon = station("");
    let cease = bgp::Notification { code: bgp::Code::SHUTDOWN, data: Vec::new() }.encode();
    let down = peer_message(2, BEFORE_POLICY, 1, &[&[3][..], &cease].concat());
    let first = connect(
        &daemon,
        &[session(&[link(1, 2, 1000), link(1, 3, 1000)]), route(2, &link(1, 4, 1000)), down]
            .concat(),
    );
    let stale = |expected: &[bool]| {
        drop(daemon.links_when("the stale links", |links| {
            links.iter().map(|link| &link.stale).eq(expected)
        }))
    };
    stale(&[true, true, false]);
    let peer = daemon.status_when("the peer", |_| true).sources.remove(1);
    assert!(
        peer.state() == SourceState::Down && peer.last_error.contains("received NOTIFICATION 6/2")
    );
    drop(first);
    stale(&[true; 3]);
    let _second = connect(&daemon, &session(&[link(1, 2, 1000), end_of_rib()]));
    stale(&[false, true]);
}

#[test]
fn bgp_outranks_bmp() {
    let daemon = station(&format!("{BGP}{PASSIVE_PEER}"));
    let _stream = connect(&daemon, &session(&[link(1, 2, 1000)]));
    let mut router = daemon.router();
    router.send(&[link(1, 2, 5000)]);
    let links = daemon.links_when("both sources", |links| {
        links.first().is_some_and(|link| link.sources.len() == 2)
    });
    assert_eq!((delay(&links[0]), links[0].sources[0].as_str()), (Some(5000), "bgp:127.0.0.1"));
}

#[test]
fn strangers_other_protocols_and_boundless_messages_are_refused_with_the_cause() {
    let daemon = station("");
    assert!(is_closed(Router::dial(daemon.bmp.unwrap(), "127.0.0.2", 64).0));
    daemon.status_when("the refusal", |status| {
        status.hints.concat().contains("127.0.0.2: it is not in bmp.allow")
    });
    for (bytes, cause) in
        [(&b"GET /"[..], "BMP version 71"), (&[3, 0, 16, 0, 1, 0], "length 1048577")]
    {
        assert!(is_closed(connect(&daemon, bytes)));
        daemon.status_when(cause, |status| status.sources[0].last_error.contains(cause));
    }
    let open: Vec<_> = (0..8).map(|_| connect(&daemon, &[])).collect();
    assert!(is_closed(connect(&daemon, &[])) && open.len() == 8);
    daemon.status_when("the hint", |status| {
        status.sources[0].hints.concat().contains("no BGP-LS route")
    });
}

#[test]
fn a_table_past_its_limit_turns_stale() {
    let daemon = station("max_objects = 1");
    let mut stream = connect(&daemon, &session(&[link(1, 2, 1000), link(1, 3, 1000)]));
    daemon.status_when("the fault", |status| {
        status.sources.get(1).is_some_and(|table| !table.faults.is_empty())
    });
    stream.write_all(&route(1, &link(1, 2, 9000))).unwrap();
    daemon.links_when("the stale link", |links| links.len() == 1 && links[0].stale);
    assert!(
        daemon.status_when("the cause", |_| true).sources[1]
            .last_error
            .contains("max_objects of 1")
    );
}

#[test]
fn a_connection_whose_table_a_later_one_takes_over_is_closed() {
    let daemon = station("");
    let mut first = connect(&daemon, &session(&[link(1, 2, 1000)]));
    daemon.links_when("the link", |links| links.len() == 1);
    let second = connect(&daemon, &session(&[link(1, 2, 1000)]));
    assert_eq!(first.read(&mut [0]).unwrap(), 0);
    assert!(daemon.status_when("the cause", |_| true).sources[0].last_error.contains("same table"));
    drop(second);
    daemon.status_when("the end", |status| status.sources[1].state() == SourceState::Down);
}

#[test]
fn connections_and_tables_are_limited_in_all() {
    raise_open_files();
    let daemon = Daemon::start("[bmp]\nlisten = \"127.0.0.1:0\"\nallow = [\"127.0.0.0/24\"]", &[]);
    let dial = |number: u32| {
        Router::dial(daemon.bmp.unwrap(), &format!("127.0.0.{}", 1 + number / 8), 64).0
    };
    let held = Vec::from_iter((0..1024).map(dial));
    assert!(is_closed(dial(1024)) && held.len() == 1024);
    daemon.status_when("the hint", |status| status.hints.concat().contains("1024 BMP connections"));

    // The router is a source too.
    let daemon = station("");
    let table = |number: u16| {
        let mut bytes = route(0, &link(1, 2, 1000));
        bytes[30..32].copy_from_slice(&number.to_be_bytes());
        bytes
    };
    let _stream = connect(&daemon, &Vec::from_iter((1..=1024).flat_map(table)));
    let status = daemon.status_when("the fault", |status| {
        status.sources.iter().any(|source| source.last_fault.contains("1024 BMP sources already"))
    });
    assert_eq!(status.sources.len(), 1024);
}

//! One client cannot starve the others.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::json;
use tedd::api::{ErrorKind, Filter, View};

use crate::support::*;

#[test]
fn connections_are_limited_for_each_address_and_in_all() {
    let daemon = Daemon::start("[limits]\nconnections = 4\nconnections_per_client = 2", &[]);
    let dial = |from| Router::dial(daemon.http, from, 64).0;
    let is_served = |stream: &mut TcpStream| {
        let _ = stream.write_all(b"GET /healthz HTTP/1.1\r\n\r\n");
        stream.read(&mut [0; 512]).is_ok_and(|length| length > 0)
    };
    let mut streams =
        ["127.0.0.2", "127.0.0.2", "127.0.0.2", "127.0.0.3", "127.0.0.3", "127.0.0.4"].map(dial);
    assert_eq!(streams.each_mut().map(is_served), [true, true, false, true, true, false]);
    drop(streams);
    wait_for("room", || is_served(&mut dial("127.0.0.2")).then_some(()));
    let log = daemon.process.log();
    assert!(
        log.contains("127.0.0.2 has reached its limit of 2 connections")
            && log.contains("its limit of 4 connections")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_that_does_not_get_to_a_request_is_closed_and_a_quiet_watcher_is_not() {
    let folder = folder_with(&format!("[http]\n{}", pki::TLS));
    pki::issue(folder.path(), "ca", &["server"]);
    let daemon = Daemon::within(folder);
    let mut client = daemon.client().await;
    let _watch = client.watch(Filter::default(), None).await.unwrap();
    let beginnings: [(_, &[u8]); 4] = [
        (daemon.grpc, b""),
        (daemon.grpc, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"),
        (daemon.http, b""),
        (daemon.http, &[22, 3, 1]),
    ];
    let streams = beginnings.map(|(address, bytes)| {
        let mut stream = Router::dial(address, "127.0.0.1", 64).0;
        stream.write_all(bytes).map(|()| stream).unwrap()
    });
    for mut stream in streams {
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    let status = client.status().await.unwrap();
    assert_eq!((status.watchers, status.listeners[1].refusals["handshake"]), (1, 2));
}

#[tokio::test]
async fn watchers_are_limited_and_leave_room_for_other_calls() {
    let daemon = Daemon::start("", &[]);
    let (mut client, mut watches) = (daemon.client().await, Vec::new());
    for _ in 0..256 {
        watches.push(client.watch(Filter::default(), None).await.unwrap());
    }
    let error = client.watch(Filter::default(), None).await.unwrap_err();
    assert!(
        error.kind() == ErrorKind::Unavailable
            && error.to_string().contains("limit of 256 watchers"),
        "{error}"
    );
    assert_eq!(client.status().await.unwrap().watchers, 256);
}

#[tokio::test]
async fn a_request_that_is_too_large_is_refused_with_the_limit() {
    let daemon = Daemon::start("", &[]);
    let mut client = daemon.client().await;
    for (nodes, cause) in [
        (vec!["r1".to_owned(); 1025], "more than 1024 items"),
        (vec!["r".repeat(1 << 20)], "limit is: 1048576"),
    ] {
        let error =
            client.snapshot(View::Announced, message(json!({ "nodes": nodes }))).await.unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidRequest && error.to_string().contains(cause),
            "{error:?}"
        );
    }
    let mut stream = Router::dial(daemon.http, "127.0.0.1", 64).0;
    let _ = write!(stream, "GET / HTTP/1.1\r\nFiller: {}\r\n\r\n", "x".repeat(64 << 10));
    let mut answer = [0; 12];
    stream.read_exact(&mut answer).unwrap();
    assert_eq!(&answer, b"HTTP/1.1 431");
}

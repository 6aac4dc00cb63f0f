//! Who gets a session, how it is secured, and what ends it.

use std::io::Write;

use sha2::{Digest, Sha256};
use tedd::model::text::Hex;
use tokio_rustls::rustls::pki_types::{CertificateDer, pem::PemObject};

use super::*;

#[test]
fn before_the_ted_is_synced_it_is_unavailable() {
    let daemon = Daemon::start(&Net::settings(PCEP), &[]);
    let mut pcc = Pcc::open(daemon.pcep.unwrap(), "127.0.0.1", stateless());
    assert_eq!(
        pcc.ask(&[]).objects[1].body,
        Body::NoPath(NoPath { lists_unmet: false, vector: NoPath::UNAVAILABLE })
    );
    assert!(
        run(daemon.write_command(&[]).args(initiated::CREATE.split(' '))).2.contains("not synced")
    );
    let mut net = Net::on(daemon);
    assert_eq!(route_of(&pcc.ask(&[])), "24");
    assert_eq!(net.daemon.terminate(), Some(0));
    pcc.expect_close(1);
}

#[test]
fn the_status_has_each_listed_router_with_its_description_and_counts() {
    let peer = |address: &str, text: &str| {
        format!("[[pcep.peer]]\naddress = \"{address}\"\ndescription = \"{text}\"\n")
    };
    let peers = [peer("127.0.0.2", "spare"), peer("127.0.0.0/30", "core")].concat();
    let daemon = Daemon::start(&Net::settings(&format!("{PCEP}{peers}")), &[]);
    // The first request finds the PCE unavailable, the second a path, and the third none.
    let mut pcc = Pcc::open(daemon.pcep.unwrap(), "127.0.0.1", stateless());
    pcc.ask(&[]);
    let net = Net::on(daemon);
    pcc.ask(&[]);
    pcc.ask(&[bound(12, 1.0)]);

    let printed = succeed(&mut net.daemon.command(&["status"]));
    let words = Vec::from_iter(printed.split_whitespace()).join(" ");
    for expected in [
        "REQUESTS NO PATH UPDATES ERRORS 127.0.0.1 Up",
        " 3 2 0 0 127.0.0.2 Down - 0 0 0 0 0 0 0 pcep:127.0.0.1 description core",
        "pcep:127.0.0.2 description spare hint no recent connection",
    ] {
        assert!(words.contains(expected), "{expected}: {printed}");
    }
    assert_eq!(words.matches("hint no recent").count(), 1, "{printed}");
    assert_eq!(net.daemon.metric("tedd_pcep_session_up{pcc=\"127.0.0.2\"}"), 0.0);

    let _spare = Pcc::open(net.daemon.pcep.unwrap(), "127.0.0.2", stateless());
    net.pcc_when("the session", |pcc| pcc.up && pcc.description == "spare");
}

#[test]
fn the_debug_log_has_a_line_for_each_change_of_state_and_each_message() {
    let net = Net::on(Daemon::start(&Net::settings(PCEP), &["--log-level", "pcep=debug"]));
    let mut pcc = net.pcc();
    let lspa = Lspa { exclude_any: 0x10, include_any: 3, include_all: 1, ..Lspa::default() };
    pcc.ask(&[
        Body::Lspa(lspa),
        Body::Bandwidth(125e6),
        bound(12, 25_000.0),
        minimize(2),
        bu(1, 90.0),
        Body::Objective(1),
    ]);
    pcc.report(Lsp { name: Some(b"a\x1bb"[..].into()), ..lsp(7) }, hops("124"), &[]);
    pcc.send(Kind(99), Vec::<Body>::new());
    pcc.errors();
    pcc.send(Kind::CLOSE, [Body::Close(1)]);
    let log = wait_for("the end", || {
        Some(net.daemon.process.log()).filter(|log| log.contains("Up -> Idle"))
    });
    let mut lines = log.lines().filter(|line| line.contains("DEBUG"));
    assert!(lines.clone().all(|line| line.contains("DEBUG pcep:127.0.0.1: ")), "{log}");
    for expected in [
        "sent Open: keepalive 30s, dead timer 120s, stateful, LSP update, LSP instantiation, P2MP",
        "session state Idle -> OpenWait",
        "received Open: keepalive 30s, dead timer 120s, stateful, LSP update, LSP instantiation, RSVP-TE, SR with MSD 8",
        "session state OpenWait -> KeepWait",
        "received Keepalive",
        "session state KeepWait -> Up",
        "received PCReq: request 7, from 10.255.0.1 to 10.255.0.4, \
         LSPA masks exclude-any 0x10 include-any 0x3 include-all 0x1, bandwidth 1 Gbit/s, \
         metric type 12 at most 25000, metric type 2 (0), BU type 1 at most 90 %, objective function 1",
        "sent PCRep: request ",
        "received PCRpt: SRP-ID 0, PLSP-ID 7 \"a",
        "received a message of type 99",
        "sent PCErr: error 2/0",
        "received Close: reason 1 (no reason given)",
    ] {
        assert!(lines.any(|line| line.contains(expected)), "{expected}: {log}");
    }
    assert!(!log.contains('\x1b'), "{log}");
}

#[test]
fn a_json_line_has_the_router_as_two_fields() {
    let net = Net::on(Daemon::start(&Net::settings(PCEP), &["--log-format", "json"]));
    let _pcc = net.pcc();
    let line: serde_json::Value = wait_for("the session", || {
        let log = net.daemon.process.log();
        log.lines().find(|line| line.contains("the PCEP session is up"))?.parse().ok()
    });
    assert_eq!([&line["peer"], &line["pcc"]], ["pcep:127.0.0.1", "127.0.0.1"]);
}

#[test]
fn strangers_second_sessions_and_those_over_the_limit_are_refused() {
    let net = Net::new("max_sessions = 2\n");
    let try_from = |from| Pcc::on(connect(net.daemon.pcep.unwrap(), from));
    let mut first = net.pcc();
    let second = try_from("127.0.0.2").handshake(stateless());
    assert!(second.is_some() && try_from("127.0.0.3").handshake(stateless()).is_none());
    net.daemon
        .status_when("a hint", |status| status.hints.concat().contains("pcep.max_sessions is 2"));
    assert!(try_from("127.0.1.1").handshake(stateless()).is_none());
    net.daemon.status_when("a hint", |status| {
        status.hints.concat().contains("127.0.1.1: it is not in pcep.allow")
    });
    let mut again = try_from("127.0.0.1");
    assert_eq!((again.errors(), again.next()), (vec![Code::SECOND_SESSION], None));
    assert_eq!(route_of(&first.ask(&[])), "24");
}

#[test]
fn a_malformed_message_ends_its_own_session_and_no_other() {
    let net = Net::new("");
    let mut bystander = Pcc::open(net.daemon.pcep.unwrap(), "127.0.0.2", stateless());
    for hex in [
        "20030003",
        "60020004",
        "2003000802100000",
        "200300100610000800000000ffffffff",
        "200200080f100004",
    ] {
        let mut pcc = net.pcc();
        pcc.stream.write_all(&tedd::model::text::from_hex(hex).unwrap()).unwrap();
        pcc.expect_close(3);
    }
    assert!(
        net.pcc_when("the cause", |pcc| !pcc.up)
            .last_error
            .contains("malformed: object 1 (class 15) is too short")
    );
    let mut web = Pcc::on(connect(net.daemon.pcep.unwrap(), "127.0.0.3"));
    web.stream.write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    web.expect(Kind::OPEN);
    assert_eq!((web.errors(), web.next()), (vec![Code::INVALID_OPEN], None));

    // A message may come in any pieces.
    for byte in Message::new(Kind::REQUEST, request(rp(0), ends(1, 4), &[])).encode().unwrap() {
        bystander.stream.write_all(&[byte]).unwrap();
    }
    assert_eq!(route_of(&bystander.expect(Kind::REPLY)), "24");
}

#[test]
fn a_router_that_does_not_read_holds_up_no_other() {
    let net = Net::new("");
    let stream = connect(net.daemon.pcep.unwrap(), "127.0.0.2");
    let _open = Pcc::on(stream.try_clone().unwrap()).handshake(stateless()).unwrap();
    stream.set_write_timeout(Some(std::time::Duration::from_secs(1))).unwrap();
    let wrong =
        Message::new(Kind::REQUEST, vec![Object::from(Body::Rp(rp(0))); 5000]).encode().unwrap();
    assert!((0..2000).any(|_| (&stream).write_all(&wrong).is_err()), "the daemon has read 120 MB");
    assert_eq!(route_of(&net.pcc().ask(&[])), "24");
}

#[test]
fn keepalives_come_and_a_silent_router_is_dropped() {
    let net = Net::new("keepalive = \"1s\"\n");
    let mut pcc = Pcc::open(
        net.daemon.pcep.unwrap(),
        "127.0.0.1",
        Open { keepalive: 1, dead_timer: 3, ..stateless() },
    );
    assert_eq!(
        (pcc.daemon_open.keepalive, pcc.daemon_open.dead_timer, pcc.next().unwrap().kind),
        (1, 4, Kind::KEEPALIVE)
    );
    pcc.expect_close(2);
}

#[test]
fn a_reload_ends_only_the_sessions_whose_settings_it_changes() {
    let net = Net::new("");
    let mut kept = net.pcc();
    let mut changed = Pcc::open(net.daemon.pcep.unwrap(), "127.0.0.2", stateless());
    let line = net.daemon.reload(&Net::settings(&format!(
        "{PCEP}[[pcep.peer]]\naddress = \"127.0.0.2\"\ndeny = [\"lbu\"]\n"
    )));
    assert!(line.contains("reloaded"), "{line}");
    changed.expect_close(1);
    let mut changed = Pcc::open(net.daemon.pcep.unwrap(), "127.0.0.2", stateless());
    assert_eq!(changed.request_errors(request(rp(0), ends(1, 4), &[bu(1, 50.0)])), [Code(5, 8)]);
    assert_eq!(route_of(&kept.ask(&[bu(1, 50.0)])), "34");
    net.daemon.reload(&Net::settings(""));
    kept.expect_close(1);
}

#[test]
fn with_tls_a_router_is_known_by_an_authority_a_name_or_a_fingerprint() {
    let folder = folder_with("");
    pki::issue(folder.path(), "ca", &["server", "router"]);
    pki::issue(folder.path(), "other", &["stranger"]);
    let fingerprint = Hex(&Sha256::digest(
        CertificateDer::from_pem_file(folder.path().join("stranger.pem")).unwrap(),
    ))
    .to_string();
    let peer =
        |last: u8, line: &str| format!("[[pcep.peer]]\naddress = \"127.0.0.{last}\"\n{line}\n");
    let peers = [
        peer(2, &format!("fingerprint = \"{fingerprint}\"")),
        peer(3, "name = \"r3.example.net\""),
        peer(4, "name = \"127.0.0.1\""),
        peer(5, "tls = false"),
    ];
    let settings = Net::settings(&format!(
        "{PCEP}{}client_ca_file = \"ca.pem\"\n{}",
        pki::TLS,
        peers.concat()
    ));
    std::fs::write(folder.path().join("tedd.toml"), settings).unwrap();
    let net = Net::on(Daemon::start_in(folder));
    let dial = |last: u8| connect(net.daemon.pcep.unwrap(), &format!("127.0.0.{last}"));
    let secured = |last, name| {
        let stream = dial(last);
        let mut plain = Pcc::on(stream.try_clone().unwrap());
        plain.send(Kind::START_TLS, [] as [Body; 0]);
        plain.expect(Kind::START_TLS);
        Pcc::on(pki::start_tls(stream, &net.daemon.path(""), name)).handshake(stateless())
    };
    for (last, name, is_taken) in [
        (1, Some("stranger"), false),
        (1, None, false),
        (1, Some("router"), true),
        (2, Some("router"), false),
        (2, Some("stranger"), true),
        (3, Some("router"), false),
        (4, Some("router"), true),
    ] {
        assert_eq!(
            secured(last, name).map(|mut pcc| route_of(&pcc.ask(&[]))),
            is_taken.then(|| "24".to_owned()),
            "{last} {name:?}"
        );
    }
    net.pcc_when("the cause", |pcc| {
        pcc.address == "127.0.0.3" && pcc.last_error.contains("r3.example.net")
    });

    for (message, code) in [
        (Message::new(Kind::OPEN, [Body::Open(stateless())]), Code::INVALID_OPEN),
        (Message::empty(Kind::KEEPALIVE), Code::MESSAGE_BEFORE_START_TLS),
    ] {
        let mut plain = Pcc::on(dial(6));
        plain.send(message.kind, message.objects);
        assert_eq!((plain.errors(), plain.next()), (vec![code], None));
    }
    let mut exempt = Pcc::on(dial(5)).handshake(stateless()).unwrap();
    exempt.send(Kind::START_TLS, [] as [Body; 0]);
    assert_eq!((exempt.errors(), exempt.next()), (vec![Code::LATE_START_TLS], None));
}

#[test]
#[ignore = "needs IPv6 on loopback, and TCP-MD5"]
fn both_ip_versions_share_a_port_and_a_router_without_its_key_gets_no_connection() {
    let folder = folder_with(&Net::settings(
        "[pcep]\nlisten = \"[::]:0\"\nallow = [\"::1\", \"127.0.0.1\"]\n[[pcep.peer]]\naddress = \"127.0.0.2\"\npassword_file = \"token\"\n",
    ));
    let net = Net::on(Daemon::start_in(folder));
    let at = |host: &str| {
        std::net::SocketAddr::new(host.parse().unwrap(), net.daemon.pcep.unwrap().port())
    };
    for host in ["::1", "127.0.0.1"] {
        assert_eq!(route_of(&Pcc::open(at(host), host, stateless()).ask(&[])), "24");
    }
    let keyless = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    keyless.bind(&std::net::SocketAddr::from(([127, 0, 0, 2], 0)).into()).unwrap();
    assert!(
        keyless
            .connect_timeout(&at("127.0.0.1").into(), std::time::Duration::from_secs(1))
            .is_err()
    );
}

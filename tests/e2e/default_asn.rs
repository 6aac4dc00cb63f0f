//! The AS of nodes whose descriptors name none (TLV 512).

use std::{collections::BTreeSet, io::Write, net::TcpStream};

use tedd::{
    api::{Link, Status},
    wire::{
        bgp::{self, Code, Open, announcement, end_of_rib, withdrawal},
        bgpls::encode::tlv,
    },
};

use crate::{
    bmp::{self, connect, station},
    files::{be_words, mrt, pcap, save, segments},
    support::*,
};

const OWN: u32 = 65000;
const PRODUCER: u32 = 65002;

/// A monitored table: its peer's type, flags and AS, and the AS_PATH of its routes.
#[derive(Clone, Copy)]
struct Table {
    header: [u8; 2],
    asn: u32,
    as_path: &'static [u8],
}

const VIA_NEIGHBOR: &[u8] = &[2, 2, 0, 0, 0xfd, 0xe9, 0, 0, 0xfd, 0xea];
const EXTERNAL: Table = Table { header: [0, 0], asn: 65001, as_path: VIA_NEIGHBOR };
const POST_POLICY: Table = Table { header: [0, 0x40], ..EXTERNAL };
const INTERNAL: Table = Table { header: [0, 0x20], asn: OWN, as_path: &[2, 1, 0xfd, 0xea] };
const LOC_RIB: Table = Table { header: [3, 0], asn: OWN, as_path: VIA_NEIGHBOR };
const PATHLESS_LOC_RIB: Table = Table { as_path: &[], ..LOC_RIB };

impl Table {
    fn message(self, update: &[u8]) -> Vec<u8> {
        let address = (10 << 24 | self.asn).to_be_bytes();
        let header = [&self.header[..], &[0; 20], &address, &self.asn.to_be_bytes(), &[0; 12]];
        bmp::message(0, &[&header.concat(), update].concat())
    }

    fn announce(self, from: u8, to: u8) -> Vec<u8> {
        self.message(&route(from, to, self.as_path))
    }

    fn withdraw(self, from: u8, to: u8) -> Vec<u8> {
        self.message(&withdrawal(&nlri(from, to)))
    }
}

fn nlri(from: u8, to: u8) -> Vec<u8> {
    let node = |kind, number| tlv(kind, &tlv(515, &[0, 0, 0, 0, 0, number]));
    tlv(2, &[vec![2, 0, 0, 0, 0, 0, 0, 0, 0], node(256, from), node(257, to)].concat())
}

/// An UPDATE for a link whose nodes name no AS.
fn route(from: u8, to: u8, as_path: &[u8]) -> Vec<u8> {
    let reach = [&[0x40, 0x04, 71, 4, 192, 0, 2, 1, 0][..], &nlri(from, to)].concat();
    let path_header = [0x40, 2, as_path.len() as u8];
    let attributes = [&path_header, as_path, &[0x80, 14, reach.len() as u8], &reach].concat();
    let length = attributes.len() as u8;
    [&bgp::MARKER[..], &[0, 23 + length, 2, 0, 0, 0, length], &attributes].concat()
}

/// The AS numbers in the ids of the links' nodes.
fn asns(links: &[Link]) -> Vec<u32> {
    let nodes = links.iter().flat_map(|link| [&link.local_node, &link.remote_node]);
    let asns = nodes.map(|node| node.split(':').nth(1).unwrap().parse().unwrap());
    Vec::from_iter(BTreeSet::from_iter(asns))
}

/// The sources whose hints name the setting.
fn hinted(status: Status) -> Vec<String> {
    let sources = status.sources.into_iter();
    let hinted = sources.filter(|source| source.hints.concat().contains("default_asn"));
    hinted.map(|source| source.name).collect()
}

/// Sends `messages`, and waits until the TED has all their `copies` of links.
fn send(daemon: &Daemon, stream: &mut TcpStream, messages: &[Vec<u8>], copies: usize) -> Vec<Link> {
    stream.write_all(&messages.concat()).unwrap();
    daemon.links_when("the copies", |links| {
        links.iter().map(|link| link.sources.len()).sum::<usize>() == copies
    })
}

#[test]
fn a_routers_tables_give_one_network_in_the_origins_as_in_any_order() {
    let daemon = Daemon::start("[bmp]\nlisten = \"127.0.0.1:0\"\nallow = [\"127.0.0.0/24\"]", &[]);
    let tables = [EXTERNAL, POST_POLICY, INTERNAL, LOC_RIB];
    let ends = [(1, 2), (2, 1), (3, 4), (2, 3)];
    let mut routes = Vec::from_iter(tables.iter().flat_map(|table| ends.map(|ends| (table, ends))));
    let mut rng = fastrand::Rng::with_seed(512);
    for router in 1..=8 {
        let mut stream = Router::dial(daemon.bmp.unwrap(), &format!("127.0.0.{router}"), 64).0;
        rng.shuffle(&mut routes);
        let all = routes.iter().map(|(table, (from, to))| table.announce(*from, *to));
        let links = send(&daemon, &mut stream, &Vec::from_iter(all), 16);
        assert_eq!((links.len(), asns(&links)), (4, vec![PRODUCER]));
        assert_eq!(hinted(daemon.status_when("a status", |_| true)), [""; 0]);
        rng.shuffle(&mut routes);
        let all = routes.iter().map(|(table, (from, to))| table.withdraw(*from, *to));
        send(&daemon, &mut stream, &Vec::from_iter(all), 0);
    }
}

#[test]
fn a_loc_rib_without_as_paths_agrees_with_the_other_tables_across_a_reconnect() {
    for (first, second, asn) in
        [(EXTERNAL, PATHLESS_LOC_RIB, PRODUCER), (PATHLESS_LOC_RIB, EXTERNAL, OWN)]
    {
        let daemon = station("");
        let mut stream = connect(&daemon, &[]);
        let routes = [first.announce(1, 2), second.announce(1, 2), second.announce(3, 4)];
        let links = send(&daemon, &mut stream, &routes, 3);
        assert_eq!((links.len(), asns(&links)), (2, vec![asn]));
        drop(stream);
        daemon.links_when("the loss", |links| links.iter().all(|link| link.stale));

        let routes = [second.announce(1, 2), first.announce(1, 2), second.withdraw(3, 4)];
        let _stream = connect(&daemon, &routes.concat());
        let links = daemon.links_when("the withdrawal", |links| links.len() == 1);
        assert_eq!((links[0].stale, asns(&links)), (false, vec![asn]));
    }
}

#[test]
fn a_new_default_asn_makes_the_routers_send_their_tables_again() {
    let settings = "[bmp]\nlisten = \"127.0.0.1:0\"\nallow = [\"127.0.0.1\"]\n";
    let daemon = Daemon::start(settings, &[]);
    let dump =
        [LOC_RIB.announce(1, 2), PATHLESS_LOC_RIB.announce(3, 4), LOC_RIB.message(&end_of_rib())];
    let mut stream = connect(&daemon, &[]);
    assert_eq!(asns(&send(&daemon, &mut stream, &dump, 2)), [OWN, PRODUCER]);
    assert_eq!(hinted(daemon.status_when("a status", |_| true)), ["bmp:127.0.0.1/loc-rib"]);

    daemon.reload(&format!("{settings}default_asn = 7"));
    assert!(is_closed(stream));
    let _stream = connect(&daemon, &dump.concat());
    daemon.links_when("the new ids", |links| links.len() == 2 && asns(links) == [7]);
    let status = daemon.status_when("a status", |_| true);
    assert!(!status.hints.concat().contains("restart"));
    assert_eq!(hinted(status), [""; 0]);
}

fn two_peers(second: &str) -> String {
    format!("{BGP}{PASSIVE_PEER}[[bgp.peer]]\naddress = \"127.0.0.2\"\npassive = true\n{second}")
}

fn join(daemon: &Daemon, from: &str, asn: u32, update: Vec<u8>) -> Router {
    let mut router = Router::establish(daemon.bgp.unwrap(), from, &Open { asn, ..Router::open() });
    router.send(&[update, end_of_rib()]);
    router
}

#[test]
fn peers_in_two_ases_get_a_hint_until_default_asn_joins_their_networks() {
    let daemon = Daemon::start(&two_peers("asn = 65001"), &[]);
    let _internal = join(&daemon, "127.0.0.1", OWN, route(1, 2, &[]));
    let mut external = join(&daemon, "127.0.0.2", 65001, route(1, 2, VIA_NEIGHBOR));
    assert_eq!(asns(&daemon.links_when("two links", |links| links.len() == 2)), [OWN, 65001]);
    assert_eq!(
        hinted(daemon.status_when("a status", |_| true)),
        ["bgp:127.0.0.1", "bgp:127.0.0.2"]
    );

    daemon.reload(&two_peers("asn = 65001\ndefault_asn = 65000"));
    assert_eq!(external.notification(), Code::CONFIGURATION_CHANGE);
    let _external = join(&daemon, "127.0.0.2", 65001, route(1, 2, VIA_NEIGHBOR));
    let links = daemon.links_when("one link", |links| links.len() == 1);
    assert_eq!((links[0].sources.len(), asns(&links)), (2, vec![OWN]));
    assert_eq!(hinted(daemon.status_when("a status", |_| true)), [""; 0]);
}

#[test]
fn a_guess_gets_a_hint_only_if_its_nodes_are_also_in_another_as() {
    // The first peer names AS 65000 for its node 1.
    for (asn, number, expected) in [(OWN, 1, 0), (65001, 3, 0), (65001, 1, 1)] {
        let daemon = Daemon::start(&two_peers(&format!("asn = {asn}")), &[]);
        let _first = join(&daemon, "127.0.0.1", OWN, network::node(1, "r1"));
        let descriptors = tlv(256, &tlv(515, &[0, 0, 0, 0, 0, number]));
        let node = tlv(1, &[vec![2, 0, 0, 0, 0, 0, 0, 0, 0], descriptors].concat());
        let _second = join(&daemon, "127.0.0.2", asn, announcement(&node, &[]));
        let status = daemon.status_when("both transfers", |status| status.synced);
        assert_eq!(hinted(status).len(), expected);
    }
}

#[test]
fn a_capture_of_bmp_gives_one_network_too() {
    let stream = [EXTERNAL.announce(1, 2), PATHLESS_LOC_RIB.announce(1, 2)].concat();
    let file = pcap(&segments(&stream, 1400));
    assert_eq!(asns(&replayed_links(&file, &["--default-asn", "7"])), [7]);
    let links = replayed_links(&file, &[]);
    assert_eq!((links.len(), links[0].sources.len(), asns(&links)), (1, 2, vec![PRODUCER]));
}

#[test]
fn the_peers_in_an_mrt_file_give_one_network() {
    let peers =
        [EXTERNAL, LOC_RIB].map(|table| [&[2][..], &be_words(&[1, table.asn, table.asn])].concat());
    let index = mrt(13, 1, &[be_words(&[1, 2]), peers.concat()].concat());
    let entries =
        [&[0, 2, 0, 0, 0, 0, 0, 0, 0, 13, 0x40, 2, 10], VIA_NEIGHBOR, &[0, 1, 0, 0, 0, 0, 0, 0]];
    let row = |to| {
        mrt(13, 6, &[&[0, 0, 0, 1, 0x40, 0x04, 71][..], &nlri(1, to), &entries.concat()].concat())
    };
    let withdraw = |Table { asn, .. }| {
        mrt(16, 4, &[be_words(&[asn, OWN, 1, asn, 2]), withdrawal(&nlri(1, 3))].concat())
    };
    let file = [index, row(2), row(3), withdraw(EXTERNAL), withdraw(LOC_RIB)].concat();
    assert_eq!(asns(&replayed_links(&file, &["--default-asn", "7"])), [7]);
    let links = replayed_links(&file, &[]);
    assert_eq!((links.len(), links[0].sources.len(), asns(&links)), (1, 2, vec![PRODUCER]));
}

/// The links that `replay` finds in `file`.
pub fn replayed_links(file: &[u8], flags: &[&str]) -> Vec<Link> {
    let (_folder, paths) = save(&[file]);
    let json = succeed(tedd().args(["replay", "--json"]).args(flags).args(paths));
    message(serde_json::from_str::<serde_json::Value>(&json).unwrap()["links"].take())
}

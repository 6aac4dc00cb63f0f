//! Recorded networks with anycast ids, several domains, egress peering and two producers, and the
//! hints at what tedd has to guess.

use serde_json::Value;
use tedd::{
    model::{LinkEnds, LinkKey, LocalEnd, Node, NodeKey},
    wire::{
        bgp::{self, end_of_rib},
        bgpls::encode,
    },
};

use crate::{
    pcep::{PCEP, client::*, route_of},
    support::{network::node_key, *},
};

/// A daemon that has been sent the UPDATEs, and the router that sent them.
fn daemon_with(updates: &[Vec<u8>], settings: &str) -> (Daemon, Router) {
    let daemon = Daemon::passive(&format!("{AUTH}{PCEP}{settings}"));
    let mut router = daemon.router();
    router.send(updates);
    router.send(&[end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    (daemon, router)
}

fn daemon(network: &str, settings: &str) -> (Daemon, Router) {
    daemon_with(&messages(&project(&format!("tests/data/networks/{network}.hex"))), settings)
}

/// The routers of the path that `tedd path` finds and its IGP metric, or else its error.
fn path(daemon: &Daemon, arguments: &str) -> String {
    let (_, output, errors) = run(daemon.command(&["path", "--json"]).args(arguments.split(' ')));
    let answer: Value = serde_json::from_str(&output).unwrap_or_default();
    let Some(steps) = answer["path"]["steps"].as_array() else { return output + &errors };
    let routers = [&steps[0]["from"]].into_iter().chain(steps.iter().map(|step| &step["to"]));
    let routers = Vec::from_iter(routers.map(|name| name.as_str().unwrap()));
    format!("{}: {}", routers.join(" "), answer["path"]["igp_metric"])
}

fn hints(daemon: &Daemon) -> Vec<String> {
    daemon.status_when("a status", |_| true).hints
}

#[track_caller]
fn assert_hint(daemon: &Daemon, phrases: &[&str]) {
    let [hint] = &hints(daemon)[..] else { panic!("{:?}", hints(daemon)) };
    phrases.iter().for_each(|phrase| assert!(hint.contains(phrase), "{hint}"));
}

fn pcc(daemon: &Daemon) -> Pcc {
    Pcc::open(daemon.pcep.unwrap(), "127.0.0.1", stateful(8))
}

#[test]
fn an_anycast_router_id_joins_no_routers_and_asking_for_it_names_them() {
    let (daemon, _router) = daemon("shared-anycast-id", "");
    assert_eq!(path(&daemon, "r1 r4"), "r1 r5 r4: 200");
    let layout: Value = serde_json::from_str(&daemon.get("/map/layout").1).unwrap();
    assert_eq!(layout["routers"].as_array().unwrap().len(), 5);
    let mut drain = daemon.write_command(&["override", "set", "--drain", "r1", "10.9.9.9"]);
    for error in [path(&daemon, "r1 10.9.9.9"), run(&mut drain).2] {
        assert!(error.contains("0002 = r2, isis-l2:65000:0000.0000.0003 = r3"), "{error}");
    }
    assert_hint(&daemon, &["10.9.9.9 is taken for anycast", "r2 [", "r3 [", "network.anycast"]);
}

#[test]
fn pcep_ends_at_the_router_that_is_asked_for_and_not_at_its_anycast_twin() {
    let (daemon, _router) = daemon("shared-anycast-pair", "[network]\nanycast = [\"10.9.9.9\"]");
    let mut pcc = pcc(&daemon);
    assert_eq!(route_of(&pcc.ask_with(sr(), ends(1, 3), &[])), "16003");
    assert_eq!(path(&daemon, "r1 r4 --exclude-node r2"), "r1 r3 r4: 100");
    assert_eq!(hints(&daemon), [""; 0]);
}

#[test]
fn paths_cross_instances_and_reach_an_egress_peer_without_settings() {
    let (daemon, _router) = daemon("two-instances-and-peering", "");
    assert_eq!(path(&daemon, "r1 10.255.0.3"), "r1 r2 r3: 20");
    assert_eq!(path(&daemon, "r1 192.0.2.9"), "r1 r2 r3 192.0.2.9: 20");
    assert_eq!(hints(&daemon), [""; 0]);
    assert!(!succeed(&mut daemon.command(&["links"])).contains("one-way"));
    succeed(&mut daemon.write_command(&["override", "set", "--drain", "r3", "192.0.2.9"]));
    assert!(path(&daemon, "r1 192.0.2.9").contains("drained"));
}

#[test]
fn a_setting_keeps_instances_apart() {
    let settings = "[network]\nseparate_instances = [101]";
    let (daemon, _router) = daemon("two-instances-and-peering", settings);
    assert!(path(&daemon, "r1 r3").contains("no links join the routers"));
    assert!(path(&daemon, "r2 r3").contains("ambiguous"));
    assert_eq!(hints(&daemon), [""; 0]);
}

#[test]
fn two_producers_give_each_link_once() {
    let (daemon, _router) = daemon("two-producers", "");
    assert_eq!(daemon.status_when("a status", |_| true).links, 4);
    assert_eq!(route_of(&pcc(&daemon).ask_with(sr(), ends(1, 3), &[])), "16003");
}

#[test]
fn a_lan_without_topology_ids_serves_the_topologies_that_reach_it() {
    let (daemon, _router) = daemon("multi-topology-lan", "");
    assert_eq!(path(&daemon, "r1 r2 --topology 2"), "r1 r2: 10");
    assert!(path(&daemon, "r1 r2").contains("no links join the routers"));
    let links = succeed(&mut daemon.command(&["links", "--topology", "2"]));
    assert_eq!(links.lines().skip(1).count(), 4, "{links}");
}

/// Two named nodes without router ids, and a link between them.
fn pair(keys: [NodeKey; 2], names: [&str; 2]) -> Vec<Vec<u8>> {
    let [local, remote] = keys;
    let key =
        LinkKey { local, remote, topology: 0, local_end: LocalEnd::Unidentified, discriminator: 0 };
    let node = |(key, name): (&NodeKey, &str)| {
        let node = Node { name: Some(name.into()), ..Node::default() };
        bgp::announcement(&encode::node_nlri(key), &encode::node_attribute(&node))
    };
    let link = bgp::announcement(&encode::link_nlri(&key, &LinkEnds::default()), &[]);
    keys.iter().zip(names).map(node).chain([link]).collect()
}

#[test]
fn islands_are_reported_with_the_setting_that_joins_them() {
    let first = pair([1, 2].map(node_key), ["a", "b"]);
    let with = |keys: [NodeKey; 2], names, settings| {
        daemon_with(&[first.clone(), pair(keys, names)].concat(), settings)
    };
    let in_instance = [3, 4].map(|number| NodeKey { instance: 7, ..node_key(number) });
    let apart = with(in_instance, ["c", "d"], "");
    assert_hint(&apart.0, &["no link joins 2 islands", "2 routers with c [", "if instance 7 is"]);
    let twins = with(in_instance, ["b", "d"], "");
    assert_hint(&twins.0, &["0002]", "inst7:0000.0000.0003]", "look like one router"]);
    let joined = with(in_instance, ["c", "d"], "[[router]]\nnodes = [\"b\", \"c\"]");
    assert_eq!(hints(&joined.0), [""; 0]);

    let in_other_as = |number| NodeKey { asn: 65001, ..node_key(number) };
    assert_hint(&with([1, 2].map(in_other_as), ["a", "b"], "").0, &["default_asn"]);
    assert_eq!(hints(&with([3, 4].map(in_other_as), ["c", "d"], "").0), [""; 0]);
}

#[test]
fn a_system_id_that_two_peers_name_differently_is_reported() {
    let keys = [1, 2].map(node_key);
    let second_peer = PASSIVE_PEER.replace("127.0.0.1", "127.0.0.2");
    let daemon = Daemon::passive(&second_peer);
    let mut routers = ["127.0.0.1", "127.0.0.2"]
        .map(|from| Router::establish(daemon.bgp.unwrap(), from, &Router::open()));
    for (router, name) in routers.iter_mut().zip(["b", "other\u{1b}"]) {
        router.send(&[pair(keys, ["a", name]), vec![end_of_rib()]].concat());
    }
    daemon.status_when("both transfers", |status| status.synced);
    assert_hint(&daemon, &["0002 is advertised both as b and as other\\u{1b}"]);
}

#[test]
fn a_setting_that_joins_neighbours_or_names_no_node_is_reported() {
    let with = |names| daemon("shared-anycast-id", &format!("[[router]]\nnodes = {names}"));
    assert_hint(&with("[\"r2\", \"r3\"]").0, &["a [[router]] joins r2 [", "different routers"]);
    let hints = hints(&with("[\"r2\", \"r33\"]").0);
    assert_eq!(hints[1], "no node has a name that a [[router]] lists: \"r33\"");
}

/// An egress peering link from the router with this BGP id to 192.0.2.9 in AS 65001.
fn peering(bgp_id: &str, address: &str, local_id: Option<u32>) -> Vec<u8> {
    let key = format!("bgp:65000:{bgp_id}_bgp:65001:192.0.2.9_{address}").parse().unwrap();
    let local_addresses = [address.parse().unwrap()].into();
    let ends = LinkEnds { local_addresses, local_id, ..LinkEnds::default() };
    bgp::announcement(&encode::link_nlri(&key, &ends), &[])
}

#[test]
fn egress_peering_whose_router_is_not_in_the_igp_is_reported() {
    let updates =
        [pair([1, 2].map(node_key), ["a", "b"]), vec![peering("10.0.0.2", "10.1.1.1", None)]];
    assert_hint(&daemon_with(&updates.concat(), "").0, &["egress peering of bgp:65000:10.0.0.2"]);
    let (daemon, _router) =
        daemon_with(&updates.concat(), "[[router]]\nnodes = [\"b\", \"10.0.0.2\"]");
    assert_eq!(hints(&daemon), [""; 0]);
    assert_eq!(path(&daemon, "b 192.0.2.9 --objective te --te-from-igp"), "b 192.0.2.9: 0");
}

#[test]
fn a_multihop_peer_node_link_is_no_way_around_a_drained_or_excluded_interface() {
    let links = [("10.0.0.2", None), ("10.1.1.1", Some(1)), ("10.1.2.1", Some(2))];
    let (daemon, _router) =
        daemon_with(&links.map(|(address, id)| peering("10.0.0.2", address, id)), "");
    let both = "10.0.0.2 192.0.2.9 --exclude-link 10.1.1.1 --exclude-link 10.1.2.1";
    assert!(path(&daemon, both).contains("excluded link"), "{}", path(&daemon, both));
    succeed(&mut daemon.write_command(&["override", "set", "--drain", "10.1.1.1"]));
    let links = daemon.links_when("the links", |_| true);
    assert_eq!(Vec::from_iter(links.iter().map(|link| link.drained)), [true, true, false]);
}

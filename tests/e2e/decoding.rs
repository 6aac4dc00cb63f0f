//! Flags, code points, admin groups and reasons in the commands' text output.

use serde_json::{Value, json};
use tedd::wire::{
    bgp::{announcement, end_of_rib},
    bgpls::encode::{node_nlri, tlv},
};

use crate::support::{network::*, *};

const ISIS: &str = "isis-l2:1:0000.0000.0001";
const OSPFV2: &str = "ospfv2:1:area0.0.0.0:192.0.2.1";
const OSPFV3: &str = "ospfv3:1:area0.0.0.0:192.0.2.1";
const BGP_PEER: &str = "bgp:1:192.0.2.1";

fn daemon_with_topology(topology: Value) -> Daemon {
    let file = tempfile::Builder::new().suffix(".json").tempfile().unwrap();
    std::fs::write(&file, topology.to_string()).unwrap();
    Daemon::start("", &["--topology", file.path().to_str().unwrap()])
}

/// A link from `node` to a neighbor whose id ends in 2, with the local address 10.0.0.1.
fn link_from(node: &str, details: Value) -> Value {
    let neighbor = format!("{}2", node.strip_suffix('1').unwrap());
    json!({ "local_node": node, "remote_node": neighbor, "local_addresses": ["10.0.0.1"], "details": details })
}

/// Asserts that a command prints each of `expected` as whole words, however it is aligned and wrapped.
#[track_caller]
fn assert_prints(daemon: &Daemon, command: &str, expected: &[&str]) {
    let printed = succeed(&mut daemon.command(&Vec::from_iter(command.split(' '))));
    let normalized = format!(" {} $ ", Vec::from_iter(printed.split_whitespace()).join(" "));
    for text in expected {
        assert!(normalized.contains(&format!(" {text} ")), "{text:?} is not in\n{printed}");
    }
    if command.starts_with("link ") {
        assert!(printed.lines().all(|line| line.len() <= 80), "{printed}");
    }
}

#[test]
fn the_flags_that_frr_sends_are_named() {
    let capture = |name: &str| {
        Daemon::start("", &["--capture", project(&format!("tests/data/{name}")).to_str().unwrap()])
    };
    let isis = capture("frr8-isis.pcap");
    let node = [
        "MSD base MPLS imposition: 8 SR flags IPv4, IPv6 SRGB 16000-23999 SRLB 15000-15999",
        "SR algorithms SPF",
        "10.255.0.3/32 10 SID: index 3 (node), algorithm SPF",
    ];
    assert_prints(&isis, "node r3", &node);
    assert_prints(&isis, "link 10.0.34.4", &["admin groups 7 7", "label 15000 (value, local),"]);
    let ospf = capture("frr8-ospf.pcap");
    assert_prints(
        &ospf,
        "node 10.255.0.3",
        &["route type: intra-area; flags: node; SID: index 3,"],
    );
    assert_prints(&ospf, "link 10.0.23.3", &["(backup, value, local),", "(value, local),"]);
}

#[test]
fn a_nodes_flags_msds_and_algorithms_are_named_and_unknown_ones_stay_visible() {
    let msds = [1, 2, 41, 42, 44, 45, 99].map(|kind| json!({ "type": kind, "value": kind + 1 }));
    let definitions = [(128, 0, 0), (129, 1, 1), (130, 2, 9), (131, 3, 0), (132, 77, 0), (133, 200, 0)]
        .map(|(algorithm, metric, calculation)| {
            json!({ "algorithm": algorithm, "metric_type": metric, "calculation_type": calculation })
        });
    let constrained = json!({
        "algorithm": 255, "priority": 7, "include_any": [0x11], "include_all": [0, 0x8000_0000u32],
        "exclude_srlgs": [5, 6], "flags": "c001", "unknown_tlvs": [{ "type": 9, "value": "" }],
    });
    let details = json!({
        "flags": 0xa9, "sr_flags": 0x41, "srv6_flags": 0x4001, "msds": msds,
        "sr_algorithms": [0, 1, 2, 128], "flex_algos": definitions,
        "topologies": [{ "topology_id": 0 }, { "topology_id": 2, "overload": true }],
    });
    let ospf_details =
        json!({ "flags": 0x54, "sr_flags": 0x80, "srv6_flags": 0, "flex_algos": [constrained] });
    let daemon = daemon_with_topology(json!({
        "nodes": [{ "id": ISIS, "details": details }, { "id": OSPFV3, "details": ospf_details }],
    }));
    let expected = [
        "node flags overload, ASBR, router, unknown 0x01 topologies 0, 2 (overload)",
        "MSD base MPLS imposition: 2; ERLD: 3; SRH max segments left: 42; SRH max End pop: 43;",
        "SRH max H.Encaps: 45; SRH max End D: 46; type 99: 100",
        "SR flags IPv6, unknown 0x01 SR algorithms SPF, strict SPF, unknown (2), Flex-Algo 128",
        "SRv6 supported (OAM, unknown 0x0001)",
        "Flex-Algo 128 metric: IGP; calculation: SPF;",
        "Flex-Algo 129 metric: minimum delay; calculation: strict SPF;",
        "Flex-Algo 130 metric: TE; calculation: unknown (9);",
        "Flex-Algo 131 metric: bandwidth;",
        "Flex-Algo 132 metric: unknown (77);",
        "Flex-Algo 133 metric: user-defined (200);",
    ];
    assert_prints(&daemon, &format!("node {ISIS}"), &expected);
    let expected = [
        "node flags attached, ABR, IPv6 SR flags unknown 0x80 SRv6 supported Flex-Algo 255",
        "priority: 7; include any: groups 0,4; include all: group 63; exclude SRLGs: 5, 6;",
        "flags: prefix metric, unknown 0x4001; unknown TLV 9: empty",
    ];
    assert_prints(&daemon, &format!("node {OSPFV3}"), &expected);
}

#[test]
fn adjacency_sid_flags_are_read_by_protocol_and_kind() {
    const OSPF: [&str; 2] = ["backup, local, persistent", "value, group, unknown 0x05"];
    const PEERING: [&str; 2] = ["value, backup, unknown 0x08", "local, persistent, unknown 0x05"];
    let isis = ["IPv6, value, set", "backup, local, persistent, unknown 0x01"];
    for (node, kind, name, flags) in [
        (ISIS, "IGP", "adjacency", isis),
        (OSPFV2, "IGP", "adjacency", OSPF),
        (OSPFV3, "IGP", "adjacency", OSPF),
        (BGP_PEER, "PEER_NODE", "PeerNode", PEERING),
        (BGP_PEER, "PEER_ADJACENCY", "PeerAdj", PEERING),
        (BGP_PEER, "PEER_SET", "PeerSet", PEERING),
    ] {
        let kind = format!("ADJACENCY_SID_KIND_{kind}");
        let sids = json!([
            { "kind": kind, "label": 24, "flags": 0xa8, "weight": 3 },
            { "kind": kind, "index": 7, "flags": 0x55 },
        ]);
        let daemon = daemon_with_topology(
            json!({ "links": [link_from(node, json!({ "adjacency_sids": sids }))] }),
        );
        let label = format!("{name} SID label 24 ({}), weight 3", flags[0]);
        let index = format!("{name} SID index 7 ({}), weight 0", flags[1]);
        assert_prints(&daemon, "link 10.0.0.1", &[&label, &index]);
    }
}

#[test]
fn prefix_flags_are_read_by_protocol() {
    let isis = [
        "flags: external, node, anycast, unknown 0x0280;",
        "flags: re-advertised, ELC, unknown 0x05;",
        "SID: index 1 (re-advertised, no-PHP, value, unknown 0x02), algorithm strict SPF;",
        "SID: index 1 (node, explicit null, local, unknown 0x01), algorithm strict SPF;",
        "size 4 (IPv6, domain-wide, attached, unknown 0x02); Flex-Algo 128: metric 5 (unknown 0xaa);",
        "size 4 (mirror context, down, unknown 0x05);",
        "SRv6 locator: metric 6 (down, unknown 0x2a), algorithm Flex-Algo 129",
    ];
    let ospfv2 = [
        "flags: attach, ELC, unknown 0x0a80;",
        "flags: node, anycast, unknown 0x05;",
        "size 4 (inter-area, unknown 0x2a);",
    ];
    let ospfv3 = [
        "flags: anycast, node, propagate NSSA, local address, unknown 0x0080;",
        "flags: ELC, down, no-unicast, unknown 0x04;",
        "size 4 (unknown 0xaa);",
        "SRv6 locator: metric 6 (anycast, node, propagate NSSA, local address),",
    ];
    let ospf = [
        "SID: index 1 (mapping server, value, unknown 0x82),",
        "SID: index 1 (no-PHP, explicit null, local, unknown 0x01),",
        "Flex-Algo 128: metric 5 (external type 2, unknown 0x2a);",
        "route type: inter-area;",
        "route type: NSSA 1;",
    ];
    let igp_flags = [
        "IGP flags: down, local address, unknown 0x0a;",
        "IGP flags: no-unicast, propagate NSSA, unknown 0x05;",
    ];
    for (node, expected) in [
        (ISIS, isis.to_vec()),
        (OSPFV2, [&ospf[..], &ospfv2].concat()),
        (OSPFV3, [&ospf[..], &ospfv3].concat()),
    ] {
        let prefixes = [(0xaa, "aa80", 2), (0x55, "55", 5)].map(|(flags, hex, route_type)| {
            let details = json!({
                "ospf_route_type": (node != ISIS).then_some(route_type),
                "igp_flags": flags, "attribute_flags": hex,
                "sids": [{ "index": 1, "flags": flags, "algorithm": 1 }],
                "ranges": [{ "size": 4, "flags": flags }],
                "flex_algo_metrics": [{ "algorithm": 128, "metric": 5, "flags": flags }],
                "srv6_locator": { "algorithm": 129, "metric": 6, "flags": flags },
            });
            json!({ "node": node, "prefix": format!("2001:db8:{flags}::/48"), "details": details })
        });
        let daemon =
            daemon_with_topology(json!({ "nodes": [{ "id": node }], "prefixes": prefixes }));
        assert_prints(&daemon, &format!("node {node}"), &[&expected[..], &igp_flags].concat());
    }
}

#[test]
fn srv6_behaviors_are_named_with_their_flavors() {
    let behaviors = [
        (1, "End"),
        (4, "End with PSP, USP"),
        (6, "End.X with PSP"),
        (11, "End.T with USP"),
        (13, "unknown (13)"),
        (14, "End.B6.Encaps"),
        (15, "End.BM"),
        (16, "End.DX6"),
        (19, "End.DT4"),
        (24, "End.DT2M"),
        (27, "End.B6.Encaps.Red"),
        (28, "End with USD"),
        (34, "End.X with USP, USD"),
        (39, "End.T with PSP, USP, USD"),
        (48, "End with NEXT-CSID, PSP, USD"),
        (52, "End.X with NEXT-CSID"),
        (64, "End.DT46 with NEXT-CSID"),
        (92, "End.T with NEXT-CSID, PSP, USP, USD"),
        (94, "End.B6.Encaps.Red with NEXT-CSID"),
        (97, "End.XLBS with NEXT-CSID"),
        (106, "End.X with REPLACE-CSID, PSP"),
        (115, "End.BM with REPLACE-CSID"),
        (118, "End.DT6 with REPLACE-CSID"),
        (136, "End.T with REPLACE-CSID, USD"),
        (140, "End.LBS with REPLACE-CSID"),
        (40000, "unknown (40000)"),
    ];
    let peers = json!([{ "router_id": "192.0.2.9", "asn": 2, "flags": 0xa0, "weight": 1 }]);
    let sids = behaviors.map(|(code, _)| {
        json!({ "node": ISIS, "sid": format!("fc00::{code:x}"), "behavior": code, "flags": 1, "peers": peers })
    });
    let daemon = daemon_with_topology(json!({ "nodes": [{ "id": ISIS }], "srv6_sids": sids }));
    let lines = behaviors.map(|(code, name)| format!("fc00::{code:x} behavior: {name};"));
    let mut expected = Vec::from_iter(lines.iter().map(String::as_str));
    expected.push("flags: unknown 0x01; algorithm: SPF;");
    expected.push("BGP peer: 192.0.2.9 in AS 2 (backup, persistent), weight 1");
    assert_prints(&daemon, &format!("node {ISIS}"), &expected);
}

#[test]
fn a_link_with_many_details_is_decoded_within_80_columns() {
    let structure = json!({ "block_bits": 32, "node_bits": 16, "function_bits": 16 });
    let end_x = json!({ "sid": "fc00::e002", "behavior": 57, "flags": 0xc1, "algorithm": 128, "structure": structure });
    let member = json!({
        "link_id": 4, "attributes": { "admin_group": 6 },
        "adjacency_sids": [{ "kind": "ADJACENCY_SID_KIND_IGP", "label": 9, "flags": 0x30 }],
    });
    let details = json!({
        "protection": 0x55, "mpls_protocols": 0xc0, "msds": [{ "type": 1, "value": 6 }],
        "srv6_end_x_sids": [end_x], "bundle_members": [member],
        "unknown_tlvs": [{ "type": 65000, "value": "0123abcd".repeat(20) }],
    });
    let mut link = link_from(ISIS, details);
    link["attributes"] = json!({
        "min_delay_us": 123_400, "max_delay_us": 234_500, "min_max_delay_anomalous": true,
        "admin_group": 0, "extended_admin_groups": [1, u32::MAX],
    });
    link["applications"] = json!([{
        "standard_bits": [0, 1, 2, 3, 9], "user_defined_bits": [0, 1, 2],
        "attributes": { "extended_admin_groups": [0, 0, 2] },
    }]);
    let expected = [
        "admin groups none none extended admin groups 0,32,33,34,35,36,37,38,39,",
        "ignored)",
        "extended admin groups 65 65",
        "protection dedicated 1+1, shared, extra traffic, unknown 0x40",
        "MPLS protocols LDP, RSVP-TE MSD base MPLS imposition: 6",
        "End.X SID fc00::e002 (backup, set, unknown 0x01); behavior: End.X with NEXT-CSID, PSP, USD;",
        "algorithm: Flex-Algo 128; weight: 0; structure: block 32, node 16, function 16, arg 0",
        "bundle member interface: 4; values: admin groups 1,2; adjacency SID: label 9 (value, local),",
        "unknown TLV 65000 0x0123abcd 0123abcd",
    ];
    assert_prints(&daemon_with_topology(json!({ "links": [link] })), "link 10.0.0.1", &expected);

    let link = link_from(ISIS, json!({ "protection": 0x2a, "mpls_protocols": 0 }));
    let expected = ["protection enhanced, dedicated 1:1, unprotected MPLS protocols none $"];
    assert_prints(&daemon_with_topology(json!({ "links": [link] })), "link 10.0.0.1", &expected);
}

#[test]
fn the_groups_that_node_and_link_show_exclude_the_same_links_in_a_path() {
    let mask =
        |normalized: &[u32]| Vec::from_iter(normalized.iter().flat_map(|word| word.to_be_bytes()));
    // From router 1 to 5, the paths through 2, 3 and 4 cost more in that order.
    let mut updates = Vec::new();
    for (via, groups) in
        [(2, tlv(1088, &mask(&[2]))), (3, tlv(1173, &mask(&[0, 4]))), (4, tlv(1088, &mask(&[4])))]
    {
        for (from, to) in [(1, via), (via, 1), (via, 5), (5, via)] {
            let attribute = [tlv(1095, &[0, 0, via as u8]), groups.clone()].concat();
            updates.push(announcement(&link_nlri(from, to), &attribute));
        }
    }
    let definition = tlv(1039, &[vec![128, 1, 0, 100], tlv(1040, &mask(&[2, 4]))].concat());
    updates.push(announcement(&node_nlri(&node_key(1)), &[tlv(1026, b"r1"), definition].concat()));
    updates.extend([node(5, "r5"), end_of_rib()]);
    let daemon = Daemon::passive("");
    let mut router = daemon.router();
    router.send(&updates);
    daemon.status_when("the transfer", |status| status.synced);

    let definition =
        "metric: minimum delay; calculation: SPF; priority: 100; exclude any: groups 1,34";
    assert_prints(&daemon, "node r1", &[definition]);
    assert_prints(&daemon, "link 64.1.0.2", &["admin groups 1 1 extended"]);
    assert_prints(&daemon, "link 64.1.0.3", &["extended admin groups 34 34"]);
    assert_prints(&daemon, "path r1 r5 --exclude-any 1", &["64.1.0.3"]);
    assert_prints(&daemon, "path r1 r5 --exclude-any 1,34", &["64.1.0.4"]);
}

#[test]
fn a_link_that_has_stopped_being_stale_says_so() {
    let daemon = Daemon::start(&format!("{STATE}{BGP}{PASSIVE_PEER}"), &[]);
    daemon.status_when("the history", |status| status.state.as_ref().unwrap().saved_time.is_some());
    let watch = Process::start(&mut daemon.command(&["watch"]));
    let watched = |text: &str| {
        let normalized = || Vec::from_iter(watch.log().split_whitespace()).join(" ");
        wait_for(text, || normalized().contains(text).then_some(()));
    };
    let mut router = daemon.router();
    router.send(&[node(1, "a"), link(1, 2, 1000), link(1, 3, 1000), end_of_rib()]);
    watched("(64.1.0.3)");
    drop(router);
    watched("Z stale link a -> 0000.0000.0002");
    daemon.links_when("staleness", |links| links.iter().all(|link| link.stale));
    assert_prints(&daemon, "link 64.1.0.2", &["(stale), version"]);
    let when_stale = humantime::format_rfc3339_nanos(std::time::SystemTime::now());

    let mut router = daemon.router();
    router.send(&[node(1, "a"), link(1, 2, 1000), link(1, 3, 9000), end_of_rib()]);
    watched("Z no longer stale node a");
    watched("Z no longer stale link a -> 0000.0000.0002");
    // The reason of this one is its delay.
    watched("8.99 ms / 9.01 ms, no longer stale");
    assert_prints(&daemon, "link 64.1.0.2", &["(no longer stale), version"]);
    assert_prints(&daemon, "history 64.1.0.2", &["no longer stale 1 ms"]);
    assert_prints(&daemon, "history 64.1.0.3", &["one-way no longer stale"]);
    assert_prints(&daemon, &format!("diff --since {when_stale}"), &["(64.1.0.2) no longer stale"]);

    router.send(&[link(2, 1, 1000)]);
    watched("Z two-way link a -> 0000.0000.0002");
    router.send(&[tedd::wire::bgp::withdrawal(&link_nlri(2, 1))]);
    watched("Z one-way link a -> 0000.0000.0002");
}

//! Snapshots out and in again, and GraphML from other tools.

use std::path::Path;

use serde_json::{Value, json};

use super::save;
use crate::support::*;

/// A snapshot's objects, without the names of their sources.
pub fn objects(mut snapshot: Value) -> Value {
    let lists = ["nodes", "links", "prefixes", "srv6_sids"].map(|name| {
        let mut list = snapshot[name].take();
        list.as_array_mut()
            .unwrap()
            .iter_mut()
            .for_each(|object| drop(object.as_object_mut().unwrap().remove("sources")));
        (name.to_owned(), list)
    });
    Value::Object(lists.into_iter().collect())
}

fn read(text: &str, flags: &[&str]) -> (i32, String, String) {
    let (_folder, paths) = save(&[text.as_bytes()]);
    run(tedd().arg("replay").args(paths).args(flags))
}

#[track_caller]
fn read_back(text: &str) -> Value {
    let (status, out, errors) = read(text, &["--json"]);
    assert!(status == 0 && !errors.contains("WARN"), "{errors}");
    objects(serde_json::from_str(&out).unwrap())
}

fn export(path: &Path, format: &str) -> String {
    succeed(tedd().arg("replay").arg(path).args(["--format", format]))
}

#[test]
fn json_gives_the_same_ted_and_csv_and_graphml_the_same_links() {
    let files = ["tests/data", "tests/data/cases"]
        .into_iter()
        .flat_map(|folder| project(folder).read_dir().unwrap());
    for path in files.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()) {
        let mut ted = objects(replay(&path));
        assert_eq!(read_back(&export(&path, "json")), ted, "{path:?}");
        for link in ted["links"].as_array_mut().unwrap() {
            link["applications"] = json!([]);
            let details = link.as_object_mut().unwrap().remove("details").unwrap_or_default();
            if details["name"].is_string() {
                link["details"] = json!({ "name": details["name"] });
            }
        }
        for format in ["csv", "graphml"].into_iter().filter(|_| ted["links"] != json!([])) {
            assert_eq!(
                read_back(&export(&path, format))["links"],
                ted["links"],
                "{path:?} {format}"
            );
        }
    }
}

#[test]
fn a_daemons_snapshot_comes_back_with_its_overrides_stale_links_and_lrbu() {
    let daemon = Daemon::passive(
        "[[override]]\nlink = \"64.1.0.2\"\nutilized_bandwidth = \"9G\"\ndrain = true\n",
    );
    daemon.router().send(&[network::node(1, "a"), network::link(1, 2, 1000)]);
    daemon.links_when("a stale link", |links| links.first().is_some_and(|link| link.stale));
    let snapshot = |format| succeed(&mut daemon.command(&["snapshot", "--format", format]));
    let ted = objects(serde_json::from_str(&snapshot("json")).unwrap());
    assert_eq!(
        ["lbu_percent", "lrbu_percent", "drained"].map(|name| &ted["links"][0][name]),
        [&json!(90.0), &json!(25.0), &json!(true)]
    );
    let (_folder, paths) = save(&[snapshot("json").as_bytes()]);
    assert_eq!(
        objects(Daemon::start("", &["--topology", paths[0].to_str().unwrap()]).json("snapshot")),
        ted
    );
    // A table lacks the inputs of that LRBU, and must not make another of what it has.
    assert_eq!(read_back(&snapshot("csv"))["links"][0].get("lrbu_percent"), None);
}

#[test]
fn wrong_json_is_named_by_object_and_field() {
    let link = |more: &str| {
        format!(r#"{{"links": [{{"id": "static:0:a_b"}}, {{"id": "static:0:b_a", {more}}}]}}"#)
    };
    for (text, expected) in [
        (link(r#""attributes": {"loss_percent": 200}"#), "links[1]: the loss is 200 %"),
        (link(r#""attributes": {"delay_us": "soon"}"#), "links[1]: invalid digit"),
        (
            link(r#""local_node": "static:0:c""#),
            r#"links[1]: local_node is "static:0:c", but the id has static:0:b"#,
        ),
        (
            link(r#""stale": true"#).replace("b_a", "a_b"),
            "links[1]: static:0:a_b is in the file already",
        ),
        (link(r#""stale": true"#).replace("]}", ""), "not one whole JSON document"),
        (r#"{"nodes": [{"id": "A"}]}"#.to_owned(), r#"nodes[0]: id cannot be "A""#),
        (r#"{"epoch": "1"}"#.to_owned(), "JSON without nodes or links"),
    ] {
        let (status, out, errors) = read(&text, &[]);
        assert!(status == 1 && out.is_empty() && errors.contains(expected), "{errors}");
    }
}

#[test]
fn a_field_that_tedd_does_not_know_is_skipped_with_a_warning() {
    let (status, _, errors) = read(
        r#"{"edges": [], "links": [{"id": "static:0:a_b", "attributes": {"delay_ms": 5}}]}"#,
        &[],
    );
    assert!(
        status == 0
            && ["edges", "delay_ms"]
                .iter()
                .all(|name| errors.contains(&format!("unknown field {name:?}"))),
        "{errors}"
    );
}

#[test]
fn an_undirected_edge_is_turned_as_its_data_says() {
    let graph = r#"<graphml><key id="from" for="edge"/><key id="local_address" for="edge"/><graph edgedefault="undirected"><node id="a"/><node id="b"/>
 <edge source="b" target="a"><data key="from">a</data><data key="local_address">10.0.0.1</data></edge></graph></graphml>"#;
    assert!(read(graph, &["--json"]).1.contains("static:0:a_b_10.0.0.1"));
    assert!(
        read(&graph.replace(">a<", "><"), &[]).2.contains("local end was taken to be its source")
    );
}

#[test]
fn an_as_number_in_a_file_may_have_a_dot() {
    let json = r#"{"nodes": [{"id": "static:1.10:a", "asn": "1.10"}], "links": [{"id": "static:1.10:a_b"}]}"#;
    let csv = "from,to,both_ways\nstatic:1.10:a,static:1.10:b,yes";
    let graphml = r#"<graphml><graph><node id="static:1.10:a"/><node id="static:65546:b"/>
        <edge source="static:1.10:a" target="static:1.10:b"/></graph></graphml>"#;
    for text in [json, csv, graphml] {
        let ted = read_back(text);
        assert_eq!(ted["nodes"][0]["asn"], 65546, "{text}");
        assert_eq!(ted["links"][0]["id"], "static:65546:a_b", "{text}");
    }
}

const GRAPH: &str = r#"<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label"/><key id="d1" for="node" attr.name="Latitude"/><key id="d2" for="node" attr.name="Longitude"/>
  <key id="d3" for="edge" attr.name="LinkSpeedRaw"><default>1e9</default></key>
  <graph edgedefault="undirected">
    <edge source="0" target="1"><data key="d3">10000000000.0</data></edge>
    <node id="0"><data key="d0">Quito &amp; Co</data><data key="d1">0</data><data key="d2">-78</data></node>
    <node id="1"><data key="d0">None</data><data key="d1">0</data><data key="d2">-69</data></node>
    <node id="2"><data key="d0"><![CDATA[None]]></data></node>
    <edge source="1" target="2" directed="true"/>
  </graph>
</graphml>"#;

#[test]
fn graphml_gives_coordinates_and_a_delay_only_on_request() {
    assert!(!read(GRAPH, &["--json"]).1.contains("delay"));
    let (_, out, errors) = read(GRAPH, &["--json", "--estimate-delay"]);
    let ted = objects(serde_json::from_str(&out).unwrap());
    assert_eq!(
        (&ted["nodes"][2]["name"], &ted["nodes"][2]["location"]),
        (&json!("Quito & Co"), &json!({ "latitude": 0.0, "longitude": -78.0 }))
    );
    let links: Vec<_> = ted["links"]
        .as_array()
        .unwrap()
        .iter()
        .map(|link| (link["attributes"].clone(), link["notes"][0].as_str().unwrap()))
        .collect();
    // Nine degrees of the equator are 1,000.8 km.
    let estimated = (
        json!({ "max_bandwidth_bps": 1e10, "delay_us": 5004 }),
        "delay estimated from the distance between the two nodes",
    );
    let unknown = (
        json!({ "max_bandwidth_bps": 1e9 }),
        "no delay estimated: one of its nodes has no coordinates",
    );
    assert_eq!(links, [unknown, estimated.clone(), estimated]);
    assert!(errors.contains("no delay was estimated for 1 link") && read_back(&out) == ted);
}

#[test]
fn wrong_graphml_is_named_by_line() {
    for (from, to, expected) in [
        (
            r#"target="2""#,
            r#"target="7""#,
            r#"line 10: the edge from "1" to "7": there is no node "7""#,
        ),
        ("-69", "-690", r#"line 8: node "1": latitude 0 and longitude -690 are not on the globe"#),
        (
            "10000000000.0",
            "fast",
            r#"line 6: the edge from "0" to "1": "fast" is wrong for "LinkSpeedRaw""#,
        ),
        (r#"node id="2""#, r#"node id="1""#, r#"line 9: node "1": its id is used twice"#),
        ("&amp;", "&bomb;", "line 7: "),
        ("</graphml>", "", "the file is cut off"),
        ("1e9", &"1".repeat(257), "line 4: a default is longer than 256 bytes"),
        (
            "<graph ",
            r#"<key id="bandwidth" for="edge"><default>1G</default></key><graph "#,
            r#""LinkSpeedRaw" and "bandwidth" give the same thing"#,
        ),
        ("<edge source=\"1\"", &"<a>".repeat(100), "nested over 64 deep"),
    ] {
        let (status, out, errors) = read(&GRAPH.replace(from, to), &[]);
        assert!(status == 1 && out.is_empty() && errors.contains(expected), "{errors}");
    }
}

#[test]
fn names_stay_text_in_a_spreadsheet_and_come_back() {
    let names = ["=1+1", "@SUM(A1)", "007", "1-2", "'x", "a;=b", "say \"hi\", twice", "10.0.0.1"];
    let node =
        |(number, name)| json!({ "id": format!("isis-l2:1:0000.0000.000{number}"), "name": name });
    let link = |number| json!({ "id": format!("isis-l2:1:0000.0000.000{number}_0000.0000.0007") });
    let ted = json!({ "nodes": (0..).zip(names).map(node).collect::<Vec<_>>(), "links": (0..7).map(link).collect::<Vec<_>>() });
    let csv = read(&ted.to_string(), &["--format", "csv"]).1;
    let cells = csv
        .lines()
        .skip(1)
        .map(|line| line.split_once(',').unwrap().1.split_once(",10.0.0.1,").unwrap().0);
    assert_eq!(
        cells.collect::<Vec<_>>(),
        ["'=1+1", "'@SUM(A1)", "'007", "'1-2", "''x", "\"a;=b\"", "\"say \"\"hi\"\", twice\""]
    );
    assert!(
        read_back(&csv)["nodes"].as_array().unwrap().iter().map(|node| &node["name"]).eq(names)
    );
}

#[test]
fn the_ietf_form_has_the_te_values_in_their_own_units() {
    let ietf: Value =
        serde_json::from_str(&export(&project("tests/data/frr10-bgpls.pcap"), "ietf")).unwrap();
    let network = &ietf["ietf-network:networks"]["network"][0];
    let node = &network["node"][0];
    let link = &network["ietf-network-topology:link"][0];
    assert_eq!(
        [
            &network["network-id"],
            &node["ietf-te-topology:te-node-id"],
            &link["source"]["source-tp"]
        ],
        ["isis-l2:65000", "10.255.0.1", "ip:10.0.12.1"]
    );
    assert_eq!(
        node["ietf-network-topology:termination-point"][0],
        json!({ "tp-id": "ip:10.0.12.1", "ietf-te-topology:te-tp-id": "10.0.12.1" })
    );
    let values = &link["ietf-te-topology:te"]["te-link-attributes"];
    assert_eq!(
        [
            &values["te-delay-metric"],
            &values["te-igp-metric"],
            &values["max-link-bandwidth"]["te-bandwidth"]["generic"],
            &values["unreserved-bandwidth"][7]["priority"]
        ],
        [&json!(1010), &json!(10), &json!("0x1.2a05f2p30"), &json!(7)]
    );
}

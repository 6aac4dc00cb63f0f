//! UPDATEs from real routers, against ExaBGP's decoding of them (Exa-Networks/exabgp,
//! `qa/decoding`, BSD-3-Clause). The files are not part of this project. And tedd's own UPDATEs, as
//! ExaBGP decodes them.

use serde_json::{Value, json};
use tedd::model::text::Hex;

use super::python::python;
use crate::support::*;

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// ExaBGP writes each flag apart, the first being the highest bit of a byte.
fn bits(flags: &Value, names: &str) -> u64 {
    names
        .chars()
        .zip((0..8).rev())
        .map(|(name, bit)| flags[name.to_string()].as_u64().unwrap() << bit)
        .sum()
}

fn node_id(nlri: &Value, descriptors: &Value) -> String {
    let field = |name: &str| list(descriptors).find_map(|descriptor| descriptor.get(name));
    let text = |name: &str| field(name).and_then(Value::as_str);
    let protocol =
        ["", "isis-l1", "isis-l2", "ospfv2"][nlri["protocol-id"].as_u64().unwrap() as usize];
    let instance =
        nlri["l3-routing-topology"].as_u64().filter(|&id| id != 0).map(|id| format!("inst{id}:"));
    let area = text("ospf-area-id").map(|area| format!("area{area}:"));
    let id = match (text("router-id").unwrap(), text("designated-router-id")) {
        (id, Some(interface)) => format!("{id}-{interface}"),
        (id, None) if id.contains('.') => id.to_owned(),
        (id, None) => id
            .as_bytes()
            .chunks(4)
            .map(|part| str::from_utf8(part).unwrap())
            .collect::<Vec<_>>()
            .join("."),
    };
    let asn = field("autonomous-system").unwrap_or(&json!(0)).clone();
    format!("{protocol}:{asn}:{}{}{id}", instance.unwrap_or_default(), area.unwrap_or_default())
}

/// What tedd says of one of ExaBGP's attributes, and what it should say.
fn compare(name: &str, theirs: &Value, ours: &Value) -> (Value, Value) {
    let values = &ours["attributes"];
    let details = &ours["details"];
    let bps = |bytes: &Value| json!(bytes.as_f64().unwrap() * 8.0);
    let each =
        |items: &Value, pick: &dyn Fn(&Value) -> Value| list(items).map(pick).collect::<Value>();
    let flag = |name: &str| values[name] == true;
    match name {
        "igp-metric" | "te-metric" => (values[name.replace('-', "_")].clone(), theirs.clone()),
        "admin-group-mask" => (values["admin_group"].clone(), theirs.clone()),
        "maximum-link-bandwidth" => (values["max_bandwidth_bps"].clone(), bps(theirs)),
        "maximum-reservable-link-bandwidth" => {
            (values["max_reservable_bandwidth_bps"].clone(), bps(theirs))
        }
        "unreserved-bandwidth" => (values["unreserved_bandwidth_bps"].clone(), each(theirs, &bps)),
        "link-local-remote-identifiers" => (
            json!({"local-id": ours["local_link_id"], "remote-id": ours["remote_link_id"]}),
            theirs.clone(),
        ),
        "unidirectional-link-delay" => (
            json!({"delay-us": values["delay_us"], "anomalous": flag("delay_anomalous")}),
            theirs.clone(),
        ),
        "minmax-unidirectional-link-delay" => {
            let min = &values["min_delay_us"];
            let max = &values["max_delay_us"];
            (
                json!({"min-delay-us": min, "max-delay-us": max, "anomalous": flag("min_max_delay_anomalous")}),
                theirs.clone(),
            )
        }
        // 0 means not measured.
        "unidirectional-delay-variation" => (
            values["delay_variation_us"].clone(),
            json!(theirs.as_u64().filter(|&micros| micros != 0)),
        ),
        "local-router-ids" => {
            (ours.get("router_ids").unwrap_or(&details["local_router_ids"]).clone(), theirs.clone())
        }
        "remote-router-ids" => (details["remote_router_ids"].clone(), theirs.clone()),
        "sr-adjs" => (
            each(&details["adjacency_sids"], &|sid| {
                json!([sid["label"], sid["flags"], sid["weight"]])
            }),
            each(theirs, &|sid| {
                json!([sid["sids"][0], bits(&sid["flags"], "FBVLSP"), sid["weight"]])
            }),
        ),
        "srv6-endx" | "srv6-lan-endx-isis" => {
            let sid =
                |sid: &Value, flags: Value, neighbor: &str, structure: &str, parts: [&str; 4]| {
                    let neighbor = sid[neighbor].as_str().map(|id| id.replace('.', ""));
                    json!([
                        sid["sid"],
                        sid["behavior"],
                        sid["algorithm"],
                        sid["weight"],
                        flags,
                        neighbor,
                        parts.map(|part| &sid[structure][part])
                    ])
                };
            let our_parts = ["block_bits", "node_bits", "function_bits", "argument_bits"];
            let their_parts = ["loc_block_len", "loc_node_len", "func_len", "arg_len"];
            (
                each(&details["srv6_end_x_sids"], &|one| {
                    sid(one, one["flags"].clone(), "neighbor", "structure", our_parts)
                }),
                each(theirs, &|one| {
                    sid(
                        one,
                        bits(&one["flags"], "BSP").into(),
                        "neighbor-id",
                        "srv6-sid-structure",
                        their_parts,
                    )
                }),
            )
        }
        "node-name" => (ours["name"].clone(), theirs.clone()),
        "node-flags" => (details["flags"].clone(), bits(theirs, "OTEBRV").into()),
        "area-ids" => {
            let decimal = |area: &Value| {
                json!(
                    u128::from_str_radix(&area.as_str().unwrap().replace('.', ""), 16)
                        .unwrap()
                        .to_string()
                )
            };
            (each(&details["isis_areas"], &decimal), theirs.clone())
        }
        "sr-capability-flags" => (details["sr_flags"].clone(), bits(theirs, "IV").into()),
        "sids" => (
            each(&details["srgb"], &|range| json!([range["size"], range["first"]])),
            theirs.clone(),
        ),
        "sr-algorithms" => (details["sr_algorithms"].clone(), theirs.clone()),
        "prefix-metric" => (ours["metric"].clone(), theirs.clone()),
        "sr-prefix-attribute-flags" => {
            (details["attribute_flags"].clone(), format!("{:02x}", bits(theirs, "XRN")).into())
        }
        // ExaBGP leaves these three in hex, so tedd's values are put back into that.
        "generic-lsid-266" => (
            each(&details["msds"], &|msd| {
                json!(format!("0x{:02X}{:02X}", number(&msd["type"]), number(&msd["value"])))
            }),
            theirs.clone(),
        ),
        "generic-lsid-1036" => {
            let block = |range: &Value| {
                json!(format!(
                    "0x0000{:06X}04890003{:06X}",
                    number(&range["size"]),
                    number(&range["first"])
                ))
            };
            (each(&details["srlb"], &block), theirs.clone())
        }
        "generic-lsid-1122" => {
            let set = |set: &Value| {
                let [te, min, max] = ["te_metric", "min_delay_us", "max_delay_us"]
                    .map(|name| number(&set["attributes"][name]));
                let mask: u64 =
                    list(&set["standard_bits"]).map(|bit| 1 << (31 - number(bit))).sum();
                json!(format!(
                    "0x04040000{mask:08X}0000000004440004{te:08X}045B0008{min:08X}{max:08X}"
                ))
            };
            (each(&ours["applications"], &set), theirs.clone())
        }
        _ => panic!("no comparison for {name}"),
    }
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

#[test]
#[ignore = "needs ExaBGP's samples"]
fn every_value_agrees_with_exabgp() {
    let samples = sample_folder();
    let read = |name| {
        std::fs::read_to_string(samples.join(name))
            .unwrap_or_else(|error| panic!("{name} in {samples:?}: {error}"))
    };
    let updates = read("bgpls-exabgp.hex");
    let decodings = read("bgpls-exabgp.expected.jsonl");
    let folder = tempfile::tempdir().unwrap();
    assert_eq!((updates.lines().count(), decodings.lines().count()), (9, 9));
    for (update, decoding) in updates.lines().zip(decodings.lines()) {
        std::fs::write(folder.path().join("update.hex"), update).unwrap();
        let snapshot = replay(&folder.path().join("update.hex"));
        let update =
            serde_json::from_str::<Value>(decoding).unwrap()["neighbor"]["message"]["update"]
                .take();
        let nlri =
            &update["announce"]["bgp-ls bgp-ls"].as_object().unwrap().values().next().unwrap()[0];
        let objects: Vec<&Value> =
            ["nodes", "links", "prefixes"].iter().flat_map(|kind| list(&snapshot[kind])).collect();
        let [ours] = objects[..] else { panic!("{snapshot}") };
        let id = |descriptors: &str| node_id(nlri, &nlri[descriptors]);
        match nlri["ls-nlri-type"].as_str().unwrap() {
            "bgpls-node" => assert_eq!(ours["id"], id("node-descriptors")),
            "bgpls-link" => {
                assert_eq!(
                    json!([ours["local_node"], ours["remote_node"]]),
                    json!([id("local-node-descriptors"), id("remote-node-descriptors")])
                );
                assert_eq!(
                    (&ours["local_addresses"], &ours["remote_addresses"]),
                    (&nlri["interface-addresses"], &nlri["neighbor-addresses"])
                );
                assert_eq!(
                    ours["topology_id"],
                    nlri["multi-topology-ids"][0].as_u64().unwrap_or(0)
                );
                list(&nlri["link-identifiers"])
                    .for_each(|ids| assert_eq!(ours["local_link_id"], ids["link-local-id"]));
            }
            _ => assert_eq!(
                json!([ours["node"], ours["prefix"]]),
                json!([id("node-descriptors"), nlri["ip-reach-prefix"]])
            ),
        }
        for (name, theirs) in update["attribute"]["bgp-ls"].as_object().unwrap() {
            let (found, expected) = compare(name, theirs, ours);
            assert_eq!(found, expected, "{name} of {}", ours["id"]);
        }
    }
}

/// What ExaBGP makes of an UPDATE: its NLRI, and its path attributes.
fn decode(message: &[u8]) -> (Value, Value) {
    let arguments = ["-m", "exabgp", "decode", "-f", "bgp-ls bgp-ls", &Hex(message).to_string()];
    let output = succeed(python().args(arguments));
    let mut decoded: Value = serde_json::from_str(output.lines().last().unwrap()).unwrap();
    let mut update = decoded["neighbor"]["message"]["update"].take();
    let by_next_hop = update["announce"]["bgp-ls bgp-ls"].as_object().unwrap();
    (by_next_hop.values().next().unwrap()[0].clone(), update["attribute"].take())
}

/// Whether `found` has all that `expected` has. Objects may have further members.
fn includes(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (_, Value::Object(members)) => {
            members.iter().all(|(name, value)| includes(&found[name], value))
        }
        (Value::Array(found), Value::Array(expected)) => {
            found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| includes(a, b))
        }
        _ => found == expected,
    }
}

#[test]
#[ignore = "needs ExaBGP and its samples"]
fn real_routers_updates_are_sent_on_with_their_nlri_and_values() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let samples = std::fs::read_to_string(sample_folder().join("bgpls-exabgp.hex")).unwrap();
    for line in samples.lines() {
        std::fs::write(&file, line).unwrap();
        assert_eq!(mrt::check_round_trip(file.path()), 1);
        let theirs = [tedd::model::text::from_hex(line).unwrap()];
        let ours = mrt::messages(&mrt::of_file(file.path()).0);
        assert_eq!(mrt::routes(&ours)[0].0, mrt::canonical_nlri(&mrt::routes(&theirs)[0].0, 0));
        // One router sends a user-defined mask without bits, and tedd sends none.
        let expected = decode(&theirs[0]).1["bgp-ls"].to_string();
        let expected = expected.replace("0x040400001000000000000000", "0x0400000010000000");
        assert_eq!(decode(&ours[0]).1["bgp-ls"], serde_json::from_str::<Value>(&expected).unwrap());
    }
    assert_eq!(samples.lines().count(), 9);
}

#[test]
#[ignore = "needs ExaBGP"]
fn exabgp_reads_every_kind_of_tlv_that_tedd_writes() {
    let expected =
        std::fs::read_to_string(project("tests/data/expected/every-tlv.exabgp.jsonl")).unwrap();
    let messages = mrt::messages(&mrt::of_file(&project("tests/data/every-tlv.json")).0);
    assert_eq!(messages.len(), expected.lines().count() + 1);
    for (message, expected) in messages.iter().zip(expected.lines()) {
        let (nlri, attributes) = decode(message);
        assert_eq!(attributes["community"], json!([[65535, 65282]]));
        let found = json!({"nlri": nlri, "attribute": attributes["bgp-ls"]});
        assert!(includes(&found, &serde_json::from_str(expected).unwrap()), "{found}\n{expected}");
    }
}

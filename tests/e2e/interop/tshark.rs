//! Other people's IGP and BMP captures give what `tshark` finds in them, and it finds the TED in
//! the BGP-LS that tedd writes.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;

use crate::support::*;

/// Each is a node's id without its protocol and AS, and something that it advertises.
type Facts = BTreeSet<String>;

fn samples(prefix: &str) -> Vec<PathBuf> {
    let paths = sample_folder().read_dir().expect("the samples").map(|entry| entry.unwrap().path());
    paths.filter(|path| path.file_name().unwrap().to_str().unwrap().starts_with(prefix)).collect()
}

fn dissect(path: &Path) -> Value {
    let arguments = ["-d", "tcp.port==1790,bmp", "-T", "json", "--no-duplicate-keys", "-r"];
    serde_json::from_str(&succeed(Command::new("tshark").args(arguments).arg(path))).unwrap()
}

/// The parts of `tree` that have `field`.
fn having<'a>(tree: &'a Value, field: &str) -> Vec<&'a Value> {
    match tree {
        Value::Object(map) if map.contains_key(field) => vec![tree],
        Value::Object(map) => map.values().flat_map(|inner| having(inner, field)).collect(),
        Value::Array(list) => list.iter().flat_map(|inner| having(inner, field)).collect(),
        _ => Vec::new(),
    }
}

fn list(value: &Value) -> Vec<&Value> {
    value.as_array().map_or_else(
        || Vec::from_iter(Some(value).filter(|value| !value.is_null())),
        |list| list.iter().collect(),
    )
}

fn text(value: &Value) -> String {
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    text.strip_prefix("0x")
        .map_or(text.clone(), |digits| u32::from_str_radix(digits, 16).unwrap().to_string())
}

fn all(tree: &Value, field: &str) -> Vec<String> {
    having(tree, field).into_iter().flat_map(|part| list(&part[field])).map(text).collect()
}

fn isis_facts(dissected: &Value) -> Facts {
    let mut newest = BTreeMap::new();
    for pdu in having(dissected, "isis.lsp") {
        newest
            .insert((all(pdu, "isis.type").remove(0), all(pdu, "isis.lsp.lsp_id").remove(0)), pdu);
    }
    let mut facts = Facts::new();
    for ((kind, id), lsp) in newest {
        let short = |id: &str| id[..17].strip_suffix(".00").unwrap_or(&id[..17]).to_owned();
        let node = format!("l{} {}", if kind == "18" { 1 } else { 2 }, short(&id));
        let field = |part: &Value, name: &str| all(part, &format!("isis.lsp.{name}"));
        let entries = |name: &str| having(lsp, &format!("isis.lsp.{name}"));
        let mut add = |what: &str, values: Vec<String>| {
            facts.extend(values.iter().map(|value| format!("{node} {what} {value}")))
        };
        for (entry, metric) in [
            ("eis_neighbors.is_neighbor", "eis_neighbors.default_metric"),
            ("ext_is_reachability.is_neighbor_id", "ext_is_reachability.metric"),
        ] {
            for link in entries(entry) {
                let what = format!("link {}", short(&field(link, entry)[0]));
                add(&format!("{what} metric"), field(link, metric));
                add(
                    &format!("{what} address"),
                    field(link, "ext_is_reachability.ipv4_interface_address"),
                );
                add(&format!("{what} megabits"), field(link, "maximum_link_bandwidth"));
                add(&format!("{what} label"), field(link, "sid.sli_label"));
            }
        }
        for tlv in entries("ip_reachability.ipv4_prefix") {
            for (prefix, metric) in field(tlv, "ip_reachability.ipv4_prefix")
                .iter()
                .zip(field(tlv, "ip_reachability.default_metric"))
            {
                add(&format!("prefix {prefix} metric"), vec![metric]);
            }
        }
        for entry in entries("ext_ip_reachability.ipv4_prefix") {
            let what = format!("prefix {}", field(entry, "ext_ip_reachability.ipv4_prefix")[0]);
            add(&format!("{what} metric"), field(entry, "ext_ip_reachability.metric"));
            add(&format!("{what} index"), field(entry, "sid.sli_index"));
        }
        add("name", field(lsp, "hostname"));
        add("block", field(lsp, "sr_cap.label"));
    }
    facts
}

fn ospf_facts(dissected: &Value) -> Facts {
    let updates =
        having(dissected, "ospf.ls.number_of_lsas").into_iter().filter_map(Value::as_object);
    let mut newest = BTreeMap::new();
    let mut facts = Facts::new();
    for lsa in
        updates.flat_map(|update| update.values()).flat_map(|part| having(part, "ospf.advrouter"))
    {
        let name = ["advrouter", "lsa", "v3.lsa", "lsa.id", "link_state_id", "lsid_opaque_type"]
            .map(|field| text(&lsa[format!("ospf.{field}")]));
        newest.insert((name, text(&lsa["ospf.lsa.seqnum"])), lsa);
    }
    let newest: BTreeMap<_, _> = newest.into_iter().map(|((name, _), lsa)| (name, lsa)).collect();
    for ([router, .., id, _], lsa) in newest
        .into_iter()
        .filter(|(_, lsa)| lsa["ospf.lsa.age"] != "3600" && lsa["ospf.v3.lsa"] != "0x0008")
    {
        let one = |part: &Value, name: &str| all(part, &format!("ospf.{name}")).pop();
        let mut add = |node: &str, fact: String| facts.insert(format!("ospf {node} {fact}"));
        for link in having(lsa, "ospf.lsa.router.linkid") {
            let [id, data, kind, metric] = ["linkid", "linkdata", "linktype", "metric0"]
                .map(|name| one(link, &format!("lsa.router.{name}")).unwrap());
            add(
                &router,
                format!("{} {id} metric {metric}", if kind == "3" { "prefix" } else { "link" }),
            );
            (kind != "3").then(|| add(&router, format!("link {id} address {data}")));
        }
        for link in having(lsa, "ospf.v3.lsa.neighbor_router_id") {
            let [to, interface, metric] =
                ["v3.lsa.neighbor_router_id", "v3.lsa.neighbor_interface_id", "metric"]
                    .map(|name| one(link, name).unwrap());
            add(&router, format!("link {to}-0.0.0.{interface} metric {metric}"));
        }
        for attached in all(lsa, "ospf.v3.lsa.attached_router") {
            add(&format!("{router}-{id}"), format!("link {attached} metric 0"));
        }
        if let Some((prefix, metric)) =
            one(lsa, "v3.address_prefix.ipv6").or(one(lsa, "lsa.id")).zip(lsa.get("ospf.metric"))
        {
            let lan = one(lsa, "v3.lsa.referenced_link_state_id").filter(|id| id != "0.0.0.0");
            add(
                &lan.map_or(router.clone(), |id| format!("{router}-{id}")),
                format!("prefix {prefix} metric {}", text(metric)),
            );
        }
        one(lsa, "dynhostname").map(|name| add(&router, format!("name {name}")));
        match (one(lsa, "v3.address_prefix.ipv4"), one(lsa, "tlv.sid_label")) {
            (Some(prefix), Some(index)) => add(&router, format!("prefix {prefix} index {index}")),
            (_, label) => label.is_some_and(|label| add(&router, format!("block {label}"))),
        };
    }
    facts
}

fn our_facts(snapshot: &Value) -> Facts {
    let last = |id: &Value| text(id).rsplit(':').next().unwrap().to_owned();
    let node = |id: &Value| {
        format!("{} {}", text(id).strip_prefix("isis-").map_or("ospf", |rest| &rest[..2]), last(id))
    };
    let mut facts = Facts::new();
    let mut add = |owner: &str, what: &str, values: Vec<String>| {
        facts.extend(
            values
                .iter()
                .filter(|value| !value.is_empty())
                .map(|value| format!("{owner} {what} {value}")),
        )
    };
    for one in list(&snapshot["nodes"]) {
        add(&node(&one["id"]), "name", all(one, "name"));
        add(&node(&one["id"]), "block", all(&one["details"]["srgb"], "first"));
    }
    for link in list(&snapshot["links"]) {
        let owner = format!("{} link {}", node(&link["local_node"]), last(&link["remote_node"]));
        add(&owner, "metric", all(link, "igp_metric"));
        add(&owner, "address", all(link, "local_addresses"));
        add(
            &owner,
            "megabits",
            link["attributes"]["max_bandwidth_bps"]
                .as_f64()
                .map(|rate| (rate / 1e6).to_string())
                .into_iter()
                .collect(),
        );
        add(&owner, "label", all(link, "label"));
    }
    for prefix in list(&snapshot["prefixes"]) {
        let owner = format!(
            "{} prefix {}",
            node(&prefix["node"]),
            text(&prefix["prefix"]).split('/').next().unwrap()
        );
        add(&owner, "metric", all(prefix, "metric"));
        add(&owner, "index", all(prefix, "index"));
    }
    facts
}

#[test]
#[ignore = "needs tshark and the samples"]
fn every_igp_sample_gives_what_tshark_finds() {
    let paths = samples("tcpdump-");
    assert!(paths.len() >= 6);
    for path in paths {
        let dissected = dissect(&path);
        let ours = our_facts(&replay(&path));
        let theirs: Facts =
            isis_facts(&dissected).into_iter().chain(ospf_facts(&dissected)).collect();
        assert!(theirs.len() >= 5);
        assert_eq!(
            Vec::from_iter(ours.symmetric_difference(&theirs)),
            [""; 0],
            "{path:?}: ours are {ours:#?}"
        );
    }
}

#[test]
#[ignore = "needs tshark and the samples"]
fn every_bmp_sample_has_as_many_messages_as_tshark_finds_and_no_fault() {
    let paths = samples("bmp-");
    assert!(paths.len() >= 3);
    for path in paths {
        let count = all(&dissect(&path), "bmp.type").len();
        let (_, _, errors) = run(tedd().arg("replay").arg(&path));
        assert!(
            errors.contains(&format!(": {count} BMP messages, 0 with BGP-LS\n"))
                && !errors.contains("faults"),
            "{count}: {errors}"
        );
    }
}

/// What `tshark` finds in each UPDATE that `replay` makes of a file.
fn dissect_as_bgp_ls(path: &Path) -> Vec<Value> {
    let mut sequence = 1;
    let packet = |message: Vec<u8>| {
        let ip = etherparse::PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64);
        let mut packet = Vec::new();
        ip.tcp(40000, 179, sequence, 512).write(&mut packet, &message).unwrap();
        sequence += message.len() as u32;
        (0, packet)
    };
    let packets = mrt::messages(&mrt::of_file(path).0).into_iter().map(packet);
    let file = tempfile::NamedTempFile::new().unwrap();
    const RAW_IP: u32 = 101;
    std::fs::write(&file, flood::pcap_of_frames(RAW_IP, packets)).unwrap();
    message(dissect(file.path()))
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_each_links_own_values_in_the_bgp_ls_made_of_the_lab() {
    for name in ["frr8-isis.pcap", "frr8-ospf.pcap", "frr10-bgpls.pcap"] {
        let path = project("tests/data").join(name);
        let updates = dissect_as_bgp_ls(&path);
        assert!(updates.iter().all(|update| having(update, "_ws.expert").is_empty()), "{name}");
        let ted = replay(&path);
        let links = list(&ted["links"]);
        let measured = links.iter().filter(|link| link["attributes"]["delay_us"].is_u64());
        assert!(measured.clone().count() >= 8, "{name}");
        for link in measured {
            let address = text(&link["local_addresses"][0]);
            let has_address = |update: &&Value| {
                all(update, "bgp.ls.nlri_ipv4_interface_address").contains(&address)
            };
            let update = updates.iter().find(has_address).unwrap();
            for (field, value) in [
                ("tlv.metric_value", "igp_metric"),
                ("igp_te_metric.delay_value", "delay_us"),
                ("igp_te_metric.delay_min", "min_delay_us"),
                ("igp_te_metric.delay_max", "max_delay_us"),
                ("igp_te_metric.delay_variation_value", "delay_variation_us"),
            ] {
                let expected = Vec::from_iter(link["attributes"].get(value).map(text));
                assert_eq!(all(update, &format!("bgp.ls.{field}")), expected, "{name} {address}");
            }
        }
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_tlvs_that_exabgp_leaves_in_hex() {
    let updates = Value::from(dissect_as_bgp_ls(&project("tests/data/every-tlv.json")));
    assert!(having(&updates, "_ws.malformed").is_empty());
    for (field, expected) in [
        ("tlv.igp_msd_value", "11 9"),
        ("sr.tlv.local_block.range_size", "1000"),
        ("sr.tlv.local_block.sid.label", "15000"),
        ("sr.tlv.flex_algo.priority", "99"),
        ("sr.tlv.peer.sid.label", "24101 24102 24103"),
        ("tlv.bgp_router_id.id", "10.255.0.1 192.0.2.9"),
        ("nlri_link_local_identifier", "31 33"),
        ("tlv.application_specific_link_attributes.sabm.x", "1"),
        ("tlv.te_default_metric_value", "21 22"),
        ("igp_te_metric.delay_min", "1400 1401"),
        ("igp_te_metric.link_loss_value", "100000"),
        ("igp_te_metric.flags.a", "0 1 1 1"),
    ] {
        let mut found = all(&updates, &format!("bgp.ls.{field}"));
        found.sort();
        assert_eq!(found.join(" "), expected, "{field}");
    }
}

#[test]
#[ignore = "needs tshark and the samples"]
fn other_peoples_networks_survive_the_way_through_bgp_ls() {
    let captures = samples("tcpdump-");
    assert_eq!(captures.len(), 6);
    for path in captures {
        assert!(mrt::check_round_trip(&path) > 0, "{path:?}");
        assert!(having(&dissect_as_bgp_ls(&path).into(), "_ws.malformed").is_empty(), "{path:?}");
    }
    samples("bmp-").iter().for_each(|path| assert_eq!(mrt::check_round_trip(path), 0));
    for path in samples("zoo-") {
        let (file, warnings) = mrt::of_file(&path);
        assert_eq!(mrt::messages(&file), [tedd::wire::bgp::end_of_rib()]);
        assert!(warnings.contains("BGP-LS needs a router id"), "{warnings}");
    }
}

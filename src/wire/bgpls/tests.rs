//! Attributes are written out in hex from the RFCs' figures, and checked in their JSON form.

use serde_json::{Value, json};

use super::{encode::tlv, *};
use crate::{
    api::{convert, parse},
    wire::{bgp::Code, testing::hex},
};

const SYSTEM_1: &str = "0100 000a 0203 0006 000000000001";
const SYSTEM_2: &str = "0101 000a 0203 0006 000000000002";

fn nlri(kind: u16, protocol: u8, descriptors: &[&str]) -> Vec<u8> {
    tlv(kind, &hex(&format!("{protocol:02x} 0000000000000000 {}", descriptors.join(""))))
}

fn link() -> Vec<u8> {
    nlri(2, 2, &[SYSTEM_1, SYSTEM_2])
}

fn decode(nlri: &[u8], attribute: &[u8]) -> Result<Decoded, bgp::DecodeError> {
    let mut decoded = Decoded::default();
    let update = Update { announced: Some(nlri), attribute: Some(attribute), ..Update::default() };
    decoded.add(&update, Context { peer_asn: 64500, add_path: false }).map(|()| decoded)
}

/// The JSON of the object that an NLRI with these attribute TLVs decodes to.
fn object(nlri: &[u8], tlvs: &[(u16, &str)]) -> Value {
    let attribute: Vec<u8> =
        tlvs.iter().flat_map(|(kind, value)| tlv(*kind, &hex(value))).collect();
    // Whatever is decoded must also survive a round trip through its API message.
    macro_rules! round_trip {
        ($kind:ident, $advert:ident) => {{
            let message = convert::$kind(&$advert.key, $advert.value.as_ref().unwrap());
            let (key, value) = parse::$kind(message.clone()).unwrap();
            assert_eq!(convert::$kind(&key, &value), message);
            serde_json::to_value(message).unwrap()
        }};
    }
    match &decode(nlri, &attribute).unwrap().observations[..] {
        [Observation::Node(advert)] => round_trip!(node, advert),
        [Observation::Link(advert)] => round_trip!(link, advert),
        [Observation::Prefix(advert)] => round_trip!(prefix, advert),
        [Observation::Sid(advert)] => round_trip!(srv6_sid, advert),
        other => panic!("{other:?}"),
    }
}

#[test]
fn classic_link_attributes() {
    let tlvs = [
        (267, "010a"),
        (1088, "00000005"),
        (1092, "000102"),
        (1093, "0800"),
        (1094, "c0"),
        (1095, "c8"),
        (1096, "00000007 00000008"),
        (1098, "6c616e00"),
        (1173, "00000005 80000000"),
        (65000, "beef"),
    ];
    let link = object(&link(), &tlvs);
    assert_eq!(link["id"], "isis-l2:64500:0000.0000.0001_0000.0000.0002");
    let values = json!({"igp_metric": 200, "te_metric": 258, "admin_group": 5, "extended_admin_groups": [5, 1u32 << 31], "srlgs": [7, 8]});
    assert_eq!(link["attributes"], values);
    let details = json!({
        "name": "lan", "protection": 8, "mpls_protocols": 192, "msds": [{"type": 1, "value": 10}],
        "unknown_tlvs": [{"type": 65000, "value": "beef"}]
    });
    assert_eq!(link["details"], details);
}

#[test]
fn missing_measured_values_are_taken_from_asla_in_order_of_application() {
    let link = object(
        &link(),
        &[
            (1122, "0400 0000 10000000 045a0004 00000001 04440004 00000001 04400004 00000001"),
            (1122, "0400 0000 40000000 045a0004 00000002 04440004 00000002"),
            (1122, "0000 0000 045a0004 00000003"),
            (1122, "0004 0000 80000001 045c0004 00000009"),
        ],
    );
    assert_eq!(link["attributes"], json!({"delay_us": 3}));
    assert_eq!(link["applications"][1]["applications"], json!(["APPLICATION_SR_POLICY"]));
    assert_eq!(link["applications"][3]["user_defined_bits"], json!([0, 31]));
    assert_eq!(link["notes"][0], "delay taken from the attributes for all applications (ASLA)");
}

#[test]
fn adjacency_and_peer_sids_are_labels_or_indexes_by_their_flags() {
    let link = object(&link(), &[(1099, "4000 0000 000016"), (1101, "c000 0000 00005dc1")]);
    let sids = &link["details"]["adjacency_sids"];
    assert_eq!([&sids[0]["index"], &sids[1]["label"]], [22, 24001]);
    assert_eq!(link["notes"].as_array().unwrap().len(), 2);
}

#[test]
fn lan_sids_and_bundle_members() {
    let link = object(
        &link(),
        &[
            (1100, "7001 0000 000000000009 f05dc1"),
            (1172, "00000011 044b0008 00000000 00000004 045a0004 80000064"),
        ],
    );
    let sid = json!({"kind": "ADJACENCY_SID_KIND_IGP", "label": 24001, "flags": 112, "backup": true, "weight": 1, "neighbor": "0000.0000.0009"});
    assert_eq!(link["details"]["adjacency_sids"], json!([sid]));
    let member = &link["details"]["bundle_members"][0];
    assert_eq!(member["link_id"], json!(17));
    assert_eq!(member["adjacency_sids"][0]["index"], json!(4));
    assert_eq!(member["attributes"], json!({"delay_us": 100, "delay_anomalous": true}));
    assert_eq!(link["attributes"], json!({}));
}

#[test]
fn egress_peering() {
    let ends = [
        "0100 0010 0200 0004 0000fde8 0204 0004 0a000001",
        "0101 0010 0200 0004 0000fde9 0204 0004 0a000002",
    ];
    let link = object(
        &nlri(2, 7, &ends),
        &[(1101, "e000 0000 0003e9"), (1102, "c000 0000 0003ea"), (1103, "c000 0000 0003eb")],
    );
    assert_eq!(link["id"], "bgp:65000:10.0.0.1_bgp:65001:10.0.0.2");
    let sids = link["details"]["adjacency_sids"].as_array().unwrap().iter();
    let sids: Vec<String> = sids
        .map(|sid| format!("{} {} {}", sid["kind"].as_str().unwrap(), sid["label"], sid["backup"]))
        .collect();
    let kinds = ["PEER_NODE 1001 true", "PEER_ADJACENCY 1002 false", "PEER_SET 1003 false"];
    assert_eq!(sids, kinds.map(|kind| format!("ADJACENCY_SID_KIND_{kind}")));
}

#[test]
fn node_attributes() {
    let node = object(
        &nlri(1, 2, &[SYSTEM_1]),
        &[
            (263, "0000 8002"),
            (1024, "80"),
            (1034, "8000 001f40 04890003 003e80 000064 04890003 0186a0"),
            (1037, "80"),
            (1038, "4000 0000"),
            (1039, "80 01 00 c8 04100004 00000002 04130004 80000000 04150004 00000063"),
        ],
    );
    assert_eq!(node["overload"], true);
    let details = &node["details"];
    assert_eq!(
        details["topologies"][1],
        json!({"topology_id": 2, "overload": true, "attached": false})
    );
    assert_eq!(
        details["srgb"],
        json!([{"first": 16000, "size": 8000}, {"first": 100_000, "size": 100}])
    );
    assert_eq!(details["srms_preference"], json!(128));
    assert_eq!(details["srv6_flags"], json!(0x4000));
    let definition = json!({
        "algorithm": 128, "metric_type": 1, "calculation_type": 0, "priority": 200, "exclude_any": [2],
        "include_any": [], "include_all": [], "flags": "80000000", "exclude_srlgs": [99], "unknown_tlvs": []
    });
    assert_eq!(details["flex_algos"], json!([definition]));
}

#[test]
fn an_ipv6_prefix_that_is_a_locator() {
    let prefix = object(
        &nlri(4, 2, &[SYSTEM_1, "0107 0002 0002", "0109 0007 30 20010db80001"]),
        &[
            (1044, "80 00 0000 00000021"),
            (1153, "00000001"),
            (1158, "4080 0000 00000007"),
            (1159, "0000 0010 04860008 00000000 00000064"),
            (1162, "00 80 0000 0000000a"),
        ],
    );
    assert_eq!(prefix["id"], "isis-l2:64500:0000.0000.0001_2001:db8:1::/48_mt2");
    let details = json!({
        "route_tags": [1],
        "sids": [{"index": 7, "flags": 64, "algorithm": 128}],
        "ranges": [{"flags": 0, "size": 16, "sids": [{"index": 100, "flags": 0, "algorithm": 0}], "unknown_tlvs": []}],
        "flex_algo_metrics": [{"algorithm": 128, "flags": 0, "metric": 33}],
        "srv6_locator": {"flags": 0, "algorithm": 128, "metric": 10, "unknown_tlvs": []}
    });
    assert_eq!(prefix["details"], details);
}

#[test]
fn an_srv6_sid() {
    let nlri = nlri(6, 2, &[SYSTEM_1, "0206 0010 20010db8000100000000000000000001"]);
    let sid = object(
        &nlri,
        &[(1250, "0030 00 80"), (1251, "80 01 0000 0000fde9 0a000002"), (1252, "20101000")],
    );
    assert_eq!(sid["sid"], json!("2001:db8:1::1"));
    assert_eq!(sid["behavior"], json!(48));
    assert_eq!(sid["algorithm"], json!(128));
    assert_eq!(
        sid["peers"],
        json!([{"flags": 128, "weight": 1, "asn": 65001, "router_id": "10.0.0.2"}])
    );
    assert_eq!(sid["structure"]["block_bits"], 32);
}

#[test]
fn unknown_descriptors_are_kept_and_the_bgp_ls_identifier_is_no_part_of_identity() {
    let with_identifier = "0100 0012 0201 0004 00000063 0203 0006 000000000001";
    let link = object(&nlri(2, 2, &[with_identifier, SYSTEM_2, "7000 0001 aa"]), &[]);
    assert_eq!(link["id"], "isis-l2:64500:0000.0000.0001_0000.0000.0002");
    let expected = json!([{"type": 0x7000, "value": "aa", "descriptor": "DESCRIPTOR_KIND_OBJECT"}]);
    assert_eq!(link["details"]["unknown_descriptors"], expected);
}

/// The only observation of an UPDATE that has no fault.
fn observation(nlri: &[u8]) -> Observation {
    let mut decoded = decode(nlri, &[]).unwrap();
    assert_eq!((decoded.observations.len(), decoded.faults), (1, vec![]));
    decoded.observations.remove(0)
}

#[test]
fn descriptors_in_any_order_give_the_link_of_the_sorted_ones() {
    let identity = |descriptors: &[&str]| {
        let Observation::Link(advert) = observation(&nlri(2, 2, descriptors)) else { panic!() };
        let link = advert.value.unwrap();
        ((advert.key, advert.descriptor_digest, link.ends.clone()), link.notes())
    };
    let local = "0100 0017 0200 0004 0000fde8 0203 0006 000000000001 7000 0001 aa";
    let unsorted_local = "0100 0017 7000 0001 aa 0203 0006 000000000001 0200 0004 0000fde8";
    // The two TLVs of one type are not sorted by their values.
    let addresses = "0103 0004 0a000009 0103 0004 0a000001";
    let mut descriptors =
        [local, SYSTEM_2, "0102 0008 00000001 00000002", addresses, "0104 0004 0a000002"];
    let (sorted, notes) = identity(&descriptors);
    assert_eq!((sorted.1, notes), (0xa76b_9072, vec![]));
    descriptors[0] = unsorted_local;
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        let (unsorted, notes) = identity(&descriptors);
        assert_eq!(unsorted, sorted);
        assert!(notes.len() == 1 && crate::model::is_harmless_note(&notes[0]), "{notes:?}");
        rng.shuffle(&mut descriptors);
    }
}

#[test]
fn the_prefixes_of_gobgp_and_the_srv6_sids_of_frr_are_read_with_a_note() {
    let read = |case: &str| {
        let message = hex(case.lines().last().unwrap());
        let update = Update::decode(&message[bgp::HEADER_LENGTH..]).unwrap();
        let mut decoded = Decoded::default();
        decoded.add(&update, Context { peer_asn: 65000, add_path: false }).unwrap();
        assert_eq!(decoded.faults, []);
        decoded.observations.remove(0)
    };
    let prefix = read(include_str!("../../../tests/data/networks/prefix-out-of-order.hex"));
    let Observation::Prefix(Advert { key, value: Some(prefix), .. }) = prefix else { panic!() };
    assert_eq!((key.prefix.to_string(), key.ospf_route_type), ("192.0.2.1/32".into(), Some(1)));
    assert_eq!((prefix.metric, convert::prefix(&key, &prefix).notes.len()), (Some(1), 1));

    let sid = read(include_str!("../../../tests/data/networks/srv6-sid-out-of-order.hex"));
    let Observation::Sid(Advert { key, value: Some(sid), .. }) = sid else { panic!() };
    assert_eq!((key.sid.to_string(), key.topology), ("fcbb:bbbb:1::".into(), 2));
    assert_eq!(convert::srv6_sid(&key, &sid).notes.len(), 1);
}

#[test]
fn the_note_on_order_stays_off_the_objects_that_share_the_attribute() {
    let unsorted = nlri(1, 2, &["0100 0012 0203 0006 000000000002 0200 0004 0000fde8"]);
    let decoded = decode(&[unsorted, nlri(1, 2, &[SYSTEM_1])].concat(), &[]).unwrap();
    let has_note = decoded.observations.iter().map(|observation| match observation {
        Observation::Node(Advert { value: Some(node), .. }) => !node.deviations.is_empty(),
        other => panic!("{other:?}"),
    });
    assert_eq!(Vec::from_iter(has_note), [true, false]);
}

#[test]
fn a_bad_attribute_is_discarded_whole_and_its_nlri_stays() {
    let cases = [
        ("0447 0001 0a 045a 0008 00000001", "TLV 1114 has length 8, but only 4 bytes are left"),
        ("0447 0001 0a 045a", "2 bytes after the last TLV are too few for another"),
        ("0447 0001 0a 0462 000b 00000000 045a0003 000001", "TLV 1114 has length 3, expected 4"),
    ];
    for (attribute, cause) in cases {
        let Decoded { observations, faults } = decode(&link(), &hex(attribute)).unwrap();
        let [Observation::Link(Advert { value: Some(link), .. })] = &observations[..] else {
            panic!()
        };
        assert_eq!(link.attributes.igp_metric, None);
        assert_eq!(link.notes(), vec![format!("discarded the BGP-LS attribute: {cause}")]);
        assert_eq!(faults[0].kind, FaultKind::AttributeDiscarded);
        assert_eq!(faults[0].cause.as_str(), cause);
    }
}

#[test]
fn a_label_range_is_read_only_from_its_own_tlv() {
    let block =
        |kind| crate::model::Node::decode(&hex(&format!("040a000c 8000 001f40 {kind}0003 003e80")));
    assert!(block("0489").is_ok() && block("0488").is_err());
}

#[test]
fn a_bad_or_unknown_nlri_is_skipped() {
    let cases = [
        (nlri(2, 2, &[SYSTEM_1]), "missing remote node descriptors (TLV 257) in an NLRI of type 2"),
        (nlri(2, 2, &[SYSTEM_1, SYSTEM_2, SYSTEM_1]), "TLV 256 appears twice"),
        (
            nlri(1, 2, &["0100 0018 0203 0004 0a000001 0200 0004 00000001 0203 0004 0a000002"]),
            "TLV 515 appears twice",
        ),
        (nlri(2, 2, &[SYSTEM_2, SYSTEM_1, "0103 0004 0a"]), "TLV 259 has length 4, but only 1"),
        (nlri(1, 2, &["0100 0010 0203 0004 0a000001 0203 0004 0a000002"]), "TLV 515 appears twice"),
        (nlri(3, 2, &[SYSTEM_1, "0109 0002 18 0a"]), "TLV 265 has length 2"),
        (tlv(5, b"policy"), "NLRI type 5 is not supported"),
    ];
    for (bad, cause) in cases {
        let Decoded { observations, faults } = decode(&[bad, link()].concat(), &[]).unwrap();
        assert_eq!((observations.len(), faults.len()), (1, 1));
        assert!(faults[0].cause.starts_with(cause), "{}", faults[0].cause);
    }
}

#[test]
fn a_path_attribute_that_overruns_after_the_nlri_withdraws_it() {
    let mut message = bgp::announcement(&link(), &hex("0447 0001 0a"));
    let length = message.len() - 6;
    message[length] += 1;
    let mut decoded = Decoded::default();
    let update = Update::decode(&message[bgp::HEADER_LENGTH..]).unwrap();
    decoded.add(&update, Context::default()).unwrap();
    assert!(matches!(&decoded.observations[..], [Observation::Link(Advert { value: None, .. })]));
    assert_eq!(decoded.faults[0].kind, FaultKind::NlriDiscarded);
    assert!(Update::decode(&hex("0000 0004 801d 09 00")).is_err());
}

#[test]
fn nlri_that_cannot_be_framed_reset_the_session() {
    let error = decode(&[link(), hex("0002 00ff 02")].concat(), &[]).unwrap_err();
    assert_eq!(error.notification().code, Code::BAD_OPTIONAL_ATTRIBUTE);
}

#[test]
fn path_ids_are_recognised_without_the_open() {
    for path_id in ["", "00000001", "00020000", "00000000"] {
        let list = [hex(path_id), link()].concat();
        assert_eq!(
            has_path_ids(&Update { announced: Some(&list), ..Update::default() }),
            Some(!path_id.is_empty())
        );
    }
}

#[test]
fn no_mutation_of_a_real_update_panics() {
    let cases = [
        include_str!("../../../tests/data/cases/all-metrics.hex"),
        include_str!("../../../tests/data/cases/delay-only-in-asla.hex"),
    ];
    let bodies = cases.map(|case| hex(case.lines().last().unwrap()).split_off(bgp::HEADER_LENGTH));
    let mut rng = fastrand::Rng::with_seed(3);
    let mut outcomes = std::collections::BTreeSet::new();
    for _ in 0..30_000 {
        let mut body = bodies[rng.usize(..2)].clone();
        for _ in 0..rng.usize(1..4) {
            let offset = rng.usize(..body.len());
            body[offset] = if rng.bool() {
                rng.u8(..)
            } else {
                body[offset].wrapping_add_signed(rng.i8(-4..=4))
            };
        }
        let mut decoded = Decoded::default();
        let result =
            Update::decode(&body).and_then(|update| decoded.add(&update, Context::default()));
        for observation in &decoded.observations {
            if let Observation::Link(Advert { key, value: Some(link), .. }) = observation {
                assert_eq!(convert::link(key, link).id.parse(), Ok(*key));
            }
        }
        outcomes.insert((result.is_ok(), decoded.faults.first().map(|fault| fault.kind.name())));
    }
    assert_eq!(outcomes.len(), 5, "{outcomes:?}");
}

//! Objects from IS-IS and OSPF get the TLVs that a router would give them.

use super::*;

const ISIS_NODE: &str = "isis-l2:1:0000.0000.0001";
const OSPF_NODE: &str = "ospfv2:1:area0.0.0.0:10.0.0.1";

fn unknown(kinds: &[u16]) -> Vec<RawTlv> {
    kinds.iter().map(|&kind| RawTlv::new(kind, &[0xaa])).collect()
}

#[test]
fn a_numbered_link_has_its_ids_and_its_nodes_router_ids_in_the_attribute() {
    let objects = vec![
        node_with_ids(ISIS_NODE, &["10.255.0.1", "::1"]),
        node_with_ids("isis-l2:1:0000.0000.0002", &["10.255.0.2"]),
        link(ISIS_LINK, |link| link.ends.local_id = Some(7)),
    ];
    let route = routes(SourceKind::Isis, objects.clone()).remove(2).unwrap();
    let nlri = "0002 003d 02 0000000000000000 \
                0100 0012 0200 0004 00000001 0203 0006 000000000001 \
                0101 0012 0200 0004 00000001 0203 0006 000000000002 0103 0004 0a000001";
    let link_ids = "0102 0008 00000007 00000000";
    let router_ids =
        "0404 0004 0aff0001 0405 0010 00000000000000000000000000000001 0406 0004 0aff0002";
    assert_eq!(route.nlri, hex(nlri));
    assert_eq!(route.attribute, hex(&format!("{link_ids} {router_ids}")));
    assert_eq!(routes(SourceKind::BgpLs, objects).remove(2).unwrap().attribute, hex(link_ids));
}

#[test]
fn an_ospf_prefix_has_its_area_and_route_type() {
    let route = route(SourceKind::Ospf, prefix(&format!("{OSPF_NODE}_10.1.2.0/23_type2"), |_| {}));
    let expected = "0003 0032 03 0000000000000000 \
                    0100 0018 0200 0004 00000001 0202 0004 00000000 0203 0004 0a000001 \
                    0108 0001 02 0109 0004 17 0a0102";
    assert_eq!(route.nlri, hex(expected));
}

#[test]
fn unknown_tlvs_of_is_is_go_into_the_opaque_attributes() {
    for kind in [SourceKind::Isis, SourceKind::Site, SourceKind::Topology] {
        for (object, envelope) in [
            (node(ISIS_NODE, |node| node.unknown = unknown(&[27, 242])), "0401"),
            (link(ISIS_LINK, |link| link.details_mut().unknown = unknown(&[27, 242])), "0449"),
            (prefix(&format!("{ISIS_NODE}_::/0"), |p| p.unknown = unknown(&[27, 242])), "0485"),
        ] {
            assert_eq!(
                route(kind, object).attribute,
                hex(&format!("{envelope} 0006 1b01aa f201aa"))
            );
        }
    }
}

#[test]
fn unknown_tlvs_of_ospf_never_pass_as_those_of_bgp_ls() {
    let attribute = |kind, object| route(kind, object).attribute;
    let ospf_link = |kinds: &[u16]| {
        link(&format!("{OSPF_NODE}_10.0.0.2"), |link| link.details_mut().unknown = unknown(kinds))
    };
    assert_eq!(attribute(SourceKind::Ospf, ospf_link(&[15, 1095, 32770])), [0; 0]);
    assert_eq!(attribute(SourceKind::Site, ospf_link(&[15, 1121, 32770])), hex("0461 0001 aa"));
    let ospf_node = node(OSPF_NODE, |node| node.unknown = unknown(&[1, 5, 1026]));
    assert_eq!(attribute(SourceKind::Ospf, ospf_node), hex("0401 0008 0001 0001 aa000000"));
}

#[test]
fn an_object_that_is_heard_both_ways_has_its_unknown_tlvs_sorted_by_their_types() {
    let object = node(ISIS_NODE, |node| node.unknown = unknown(&[27, 1200]));
    let mut lab = ted_of(SourceKind::BgpLs, vec![object.clone()]);
    let attribute =
        |lab: &Lab| routes_in(&lab.ted, Mapping::default()).remove(0).unwrap().attribute;
    assert_eq!(attribute(&lab), hex("001b 0001 aa 04b0 0001 aa"));
    add_source(&mut lab, SourceKind::Isis, vec![object]);
    assert_eq!(attribute(&lab), hex("0401 0003 1b01aa 04b0 0001 aa"));
}

#[test]
fn many_unknown_tlvs_do_not_make_a_node_too_large() {
    let object = node(ISIS_NODE, |node| node.unknown = vec![RawTlv::new(27, &[0; 254]); 400]);
    assert_eq!(route(SourceKind::Isis, object).attribute.len(), 4 + 1024);
}

#[test]
fn a_label_without_flags_gets_the_v_and_l_flags_of_its_protocol() {
    let ospf_link = format!("{OSPF_NODE}_10.0.0.2");
    for (id, flags) in [(ISIS_LINK, "31"), (&ospf_link, "61")] {
        let sid = Sid::Label(24000);
        let sid =
            AdjacencySid { kind: AdjacencyKind::Igp, flags: 1, weight: 2, neighbor: None, sid };
        let object = link(id, |link| link.details_mut().adjacency_sids.push(sid));
        let expected = format!("044b 0007 {flags} 02 0000 005dc0");
        assert_eq!(route(SourceKind::Topology, object).attribute, hex(&expected));
    }
}

#[test]
fn asla_values_are_top_level_too_if_measured_or_for_rsvp_te() {
    let object = link(ISIS_LINK, |link| {
        add_set(link, applications(0x80), |values| values.admin_group = Some(1));
        add_set(link, applications(0x40), |values| {
            values.te_metric = Some(2);
            values.max_bandwidth = Some(gigabits(8));
            values.delay = normal(Delay(3));
        });
    });
    let expected = "0440 0004 00000001 0441 0004 4e6e6b28 045a 0004 00000003 \
                    0462 0010 04000000 80000000 0440 0004 00000001 \
                    0462 0018 04000000 40000000 0444 0004 00000002 045a 0004 00000003";
    assert_eq!(route(SourceKind::Isis, object).attribute, hex(expected));
}

#[test]
fn an_applications_values_are_collated_with_those_for_all() {
    let object = link(ISIS_LINK, |link| {
        add_set(link, SetScope::AllApplications, |values| {
            values.srlgs = Some(Arc::new(vec![77]));
            values.te_metric = Some(5);
        });
        add_set(link, applications(0x60), |values| values.te_metric = Some(6));
        add_set(link, applications(0x30), |values| values.srlgs = Some(Arc::new(vec![88])));
    });
    let sent = decode_link(&route(SourceKind::Isis, object));
    let values = |set: &AttributeSet| {
        (set.scope, set.attributes.te_metric, set.attributes.srlgs.as_ref().map(|srlgs| srlgs[0]))
    };
    let added = Vec::from_iter(sent.sets()[3..].iter().map(values));
    assert_eq!(added, [(applications(0x10), Some(5), None), (applications(0x40), None, Some(77))]);
}

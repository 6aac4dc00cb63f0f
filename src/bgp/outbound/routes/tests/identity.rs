//! Which NLRI an object gets, and that no two get the same.

use std::collections::HashSet;

use super::*;
use crate::wire::bgpls::encode::EncodeError;

fn sent_ids(kind: SourceKind, objects: Vec<Observation>) -> Vec<String> {
    let id = |route: Result<Route, NotSent>| match route {
        Ok(route) => decode(&route).key().to_string(),
        Err(reason) => reason.name().to_owned(),
    };
    routes(kind, objects).into_iter().map(id).collect()
}

#[test]
fn a_named_node_and_its_objects_are_sent_under_its_router_id() {
    let objects = vec![
        node_with_ids("static:0:a", &["2001:db8::1", "10.0.0.1"]),
        node_with_ids("static:0:b", &["2001:db8::2"]),
        node_with_ids("static:0:c", &[]),
        link("static:0:a_b", |_| {}),
        link("static:0:a_c", |_| {}),
        link("static:0:d_a", |_| {}),
        prefix("static:0:a_10.1.0.0/16", |_| {}),
    ];
    let expected = [
        "static:0:10.0.0.1",
        "static:0:2001:db8::2",
        "no_router_id",
        "static:0:10.0.0.1_2001:db8::2",
        "no_router_id",
        "no_router_id",
        "static:0:10.0.0.1_10.1.0.0/16",
    ];
    assert_eq!(sent_ids(SourceKind::Topology, objects), expected);
}

#[test]
fn a_router_id_that_another_node_has_names_no_node() {
    let objects = vec![
        node_with_ids("static:0:a", &["10.9.9.9", "10.0.0.1"]),
        node_with_ids("static:0:b", &["10.9.9.9"]),
        node_with_ids("static:0:c", &["10.0.0.3"]),
        node_with_ids("static:0:10.0.0.3", &[]),
        node_with_ids("static:0:d", &["10.0.0.4"]),
        link("static:0:10.0.0.3_10.0.0.4", |_| {}),
    ];
    let shared = "shared_router_id";
    let expected = [
        "static:0:10.0.0.1",
        shared,
        shared,
        "static:0:10.0.0.3",
        shared,
        "static:0:10.0.0.3_10.0.0.4",
    ];
    assert_eq!(sent_ids(SourceKind::Topology, objects), expected);
}

#[test]
fn a_files_node_with_an_address_for_its_id_has_that_as_its_router_id() {
    let route = route(SourceKind::Topology, node_with_ids("static:0:10.0.0.3", &[]));
    assert_eq!(route.attribute, hex("0404 0004 0a000003"));
}

#[test]
fn what_bgp_ls_cannot_express_has_its_reason() {
    let adjacency = |neighbor, label| {
        let sid = Sid::Label(label);
        let sid = AdjacencySid { kind: AdjacencyKind::Igp, flags: 0, weight: 0, neighbor, sid };
        link(ISIS_LINK, |link| link.details_mut().adjacency_sids.push(sid))
    };
    for (object, error) in [
        (link("isis-l2:1:0000.0000.0001_ospfv2:1:10.0.0.2", |_| {}), EncodeError::MixedProtocols),
        (prefix("static:0:10.0.0.1_10.1.0.1/16", |_| {}), EncodeError::HostBits),
        (adjacency(None, 1 << 20), EncodeError::Label(1 << 20)),
        (adjacency("::1".parse().ok(), 16), EncodeError::LanNeighbor),
    ] {
        assert_eq!(routes(SourceKind::Topology, vec![object]), [Err(NotSent::Invalid(error))]);
    }
}

#[test]
fn parallel_links_without_descriptors_get_link_ids_that_no_other_has() {
    let ends = ["", "_x00000002", "_x00000003", "_if2147483650"];
    let objects = ends.map(|end| link(&format!("static:0:10.0.0.1_10.0.0.2{end}"), |_| {}));
    let ids = [2147483648u32, 2147483651, 2147483652, 2147483650];
    let expected = ids.map(|id| format!("static:0:10.0.0.1_10.0.0.2_if{id}"));
    assert_eq!(sent_ids(SourceKind::Topology, objects.into()), expected);
}

#[test]
fn parallel_links_with_one_borrowed_address_are_told_apart_by_their_own_ids() {
    let objects = [("", 7), ("_x00000002", 8)]
        .map(|(end, id)| link(&format!("{ISIS_LINK}{end}"), |link| link.ends.local_id = Some(id)));
    for (route, id) in routes(SourceKind::Isis, objects.into()).into_iter().zip(7..) {
        let expected = format!("0102 0008 0000000{id} 00000000 0103 0004 0a000001");
        assert!(route.unwrap().nlri.ends_with(&hex(&expected)));
    }
}

#[test]
fn no_two_links_share_an_nlri_whatever_a_file_says() {
    let mut rng = fastrand::Rng::with_seed(9552);
    for _ in 0..200 {
        let mut objects = Vec::new();
        for local_end in ["", "_10.0.0.1", "_10.0.0.2", "_if1", "_if2147483648"] {
            for suffix in ["", "_x00000002", "_x80000002"] {
                let id = format!("bgp:1:10.0.0.1_10.0.0.2{local_end}{suffix}");
                let id = if rng.bool() { id.replace("bgp", "static") } else { id };
                objects.push(link(&id, |link| {
                    let ends = &mut link.ends;
                    ends.local_addresses.extend(rng.bool().then_some(IpAddr::from([10, 0, 0, 1])));
                    ends.local_id = ends.local_id.or(rng.bool().then_some(1));
                    let descriptor = RawTlv::new(259, &[10, 0, 0, 2]);
                    let descriptor = RawTlv { container: TlvContainer::Nlri, ..descriptor };
                    link.details_mut().unknown_descriptors.extend(rng.bool().then_some(descriptor));
                }));
            }
        }
        let all = routes(SourceKind::Topology, objects);
        let distinct: HashSet<_> = all.iter().map(|route| &route.as_ref().unwrap().nlri).collect();
        assert!(distinct.len() == all.len() && all.len() > 5);
    }
}

#[test]
fn the_ids_depend_on_nodes_and_on_doubtful_parallel_links_only() {
    let other = "isis-l2:1:0000.0000.0001_0000.0000.0003";
    let twin = format!("{ISIS_LINK}_x00000002");
    let objects = [ISIS_LINK, &twin, other].map(|id| link(id, |_| {}));
    let ids = NodeIds::new(&ted_of(SourceKind::Isis, objects.into()).ted.snapshot());
    let depends = |object: Observation| ids.depends_on(&object.key());
    assert!(depends(node_with_ids("isis-l2:1:0000.0000.0009", &[])));
    assert!(depends(link(ISIS_LINK, |_| {})));
    assert!(ids.depends_on(&ObjectKey::Link(format!("{other}_x00000002").parse().unwrap())));
    assert!(!depends(link(other, |_| {})));
    assert!(!depends(prefix("isis-l2:1:0000.0000.0001_10.0.0.0/8", |_| {})));
}

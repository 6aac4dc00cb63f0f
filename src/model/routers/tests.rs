use super::*;

/// A node from its id, its host name or "", and its router ids with spaces between them.
fn node(id: &str, name: &str, router_ids: &str) -> NodeNames {
    let key: NodeKey = id.parse().unwrap();
    let ids = router_ids.split_whitespace().map(|id| id.parse().unwrap());
    NodeNames {
        key,
        name: (!name.is_empty()).then(|| name.into()),
        router_ids: ids.chain(key.igp_id.address()).collect(),
    }
}

fn network() -> Vec<NodeNames> {
    vec![
        node("isis-l1:1:0000.0000.0001", "", ""),
        node("isis-l2:1:0000.0000.0001", "core", "10.0.0.1"),
        node("ospfv2:1:area0.0.0.0:10.0.0.1", "", ""),
        node("ospfv2:2:area0.0.0.0:10.0.0.1", "", ""),
        node("isis-l2:1:0000.0000.0001.03", "core", "10.0.0.1"),
        node("isis-l2:1:0000.0000.0002", "edge", "10.0.0.2"),
        node("isis-l2:1:0000.0000.0003", "edge", "10.0.0.3"),
    ]
}

fn group(nodes: Vec<NodeNames>) -> Routers {
    Routers::new(nodes, [], &RouterSettings::default())
}

fn sizes(routers: &Routers, name: &str) -> Vec<usize> {
    routers.resolve(name).iter().map(|nodes| nodes.len()).collect()
}

fn doubts(routers: &Routers) -> Vec<(DoubtKind, usize)> {
    routers.doubts().iter().map(|doubt| (doubt.kind, doubt.nodes.len())).collect()
}

#[test]
fn levels_and_protocols_are_one_router_within_an_as() {
    let routers = group(network());
    assert_eq!(sizes(&routers, "CORE"), [3]);
    assert_eq!(sizes(&routers, "0000.0000.0001"), [3]);
    assert_eq!(sizes(&routers, "10.0.0.1"), [3, 1]);
    assert_eq!(sizes(&routers, "edge"), [1, 1]);
    assert_eq!(sizes(&routers, "nobody"), [0; 0]);
    assert_eq!(doubts(&routers), []);
}

#[test]
fn settings_join_more() {
    let join = vec!["core".to_owned(), "ospfv2:2:area0.0.0.0:10.0.0.1".to_owned()];
    let settings = RouterSettings { joins: vec![join], ..RouterSettings::default() };
    assert_eq!(sizes(&Routers::new(network(), [], &settings), "10.0.0.1"), [4]);
}

#[test]
fn labels_distinguish_routers_with_the_same_name() {
    let routers = group(network());
    let label = |id: &str| routers.label(&id.parse().unwrap());
    assert_eq!(label("ospfv2:1:area0.0.0.0:10.0.0.1"), "core");
    assert_eq!(label("isis-l2:1:0000.0000.0003"), "edge (10.0.0.3)");
    assert_eq!(label("isis-l2:1:0000.0000.0001.03"), "LAN core.03");
    assert_eq!(label("isis-l2:1:0000.0000.0009"), "0000.0000.0009");
    assert_eq!(label("bgp:1:10.0.0.1"), "core");
}

#[test]
fn an_anycast_id_joins_nothing_and_labels_no_router() {
    let routers = group(vec![
        node("isis-l2:1:0000.0000.0001", "", "2001:db8::9 10.0.0.1"),
        node("isis-l2:1:0000.0000.0002", "", "2001:db8::9 10.0.0.2"),
        node("isis-l1:1:0000.0000.0003", "", "2001:db8::9"),
        node("ospfv3:1:area0.0.0.0:10.0.0.2", "", "2001:db8::9"),
    ]);
    assert_eq!(sizes(&routers, "2001:db8::9"), [1, 2, 1]);
    let labels = routers.resolve("2001:db8::9").into_iter().map(|nodes| routers.label(&nodes[0]));
    assert_eq!(Vec::from_iter(labels), ["10.0.0.1", "10.0.0.2", "0000.0000.0003"]);
    assert_eq!(routers.doubts()[0].kind, DoubtKind::Anycast);
}

#[test]
fn other_system_ids_in_two_levels_are_one_router_only_under_one_name() {
    for (names, expected) in
        [(["", ""], vec![1, 1]), (["a", ""], vec![1, 1]), (["a", "a"], vec![2])]
    {
        let routers = group(vec![
            node("isis-l1:1:0000.0000.0001", names[0], "10.9.9.9"),
            node("isis-l2:1:0000.0000.0002", names[1], "10.9.9.9"),
        ]);
        assert_eq!(sizes(&routers, "10.9.9.9"), expected);
    }
}

#[test]
fn a_third_node_does_not_join_two_routers_of_one_level() {
    let isis = [
        node("isis-l2:1:0000.0000.0001", "", "10.0.0.1 10.1.1.1"),
        node("isis-l2:1:0000.0000.0002", "", "10.0.0.2 10.2.2.2"),
    ];
    let with = |third| group([&isis[..], &[third]].concat());
    let by_first_id = with(node("ospfv2:1:area0.0.0.0:10.0.0.2", "", "10.0.0.2 10.1.1.1"));
    assert_eq!([sizes(&by_first_id, "10.0.0.1"), sizes(&by_first_id, "10.0.0.2")], [[1], [2]]);
    assert_eq!(doubts(&by_first_id), [(DoubtKind::Contradiction, 2)]);
    let undecided = with(node("ospfv2:1:area0.0.0.0:10.0.0.7", "", "10.0.0.7 10.1.1.1 10.2.2.2"));
    assert_eq!(sizes(&undecided, "10.0.0.7"), [1]);
}

#[test]
fn instances_are_joined_by_a_router_id_unless_the_names_differ() {
    let nodes = |names: [&str; 3]| {
        let id = |instance| format!("isis-l2:1:inst{instance}:0000.0000.000{instance}");
        group((1..).zip(names).map(|(i, name)| node(&id(i), name, "10.0.0.1")).collect())
    };
    let confirmed = nodes(["r1", "R1.example.net", "r1"]);
    assert_eq!((sizes(&confirmed, "10.0.0.1"), doubts(&confirmed)), (vec![3], vec![]));
    let guessed = nodes(["r1", "", ""]);
    assert_eq!(sizes(&guessed, "10.0.0.1"), [3]);
    assert_eq!(doubts(&guessed), [(DoubtKind::InstancesJoined, 3)]);
    let reused = nodes(["r1", "r10", "r1"]);
    assert_eq!(sizes(&reused, "10.0.0.1"), [2, 1]);
    assert_eq!(doubts(&reused), [(DoubtKind::NamesDiffer, 2)]);
    assert_eq!(sizes(&nodes(["r1", "r2", ""]), "10.0.0.1"), [1, 1, 1]);
}

#[test]
fn one_system_id_and_name_join_instances_without_a_router_id() {
    for (name, expected) in [("abr", vec![2]), ("", vec![1, 1])] {
        let routers = group(vec![
            node("isis-l2:1:inst1:0000.0000.0001", name, "10.1.0.1"),
            node("isis-l2:1:inst2:0000.0000.0001", name, "10.2.0.1"),
        ]);
        assert_eq!(sizes(&routers, "0000.0000.0001"), expected);
    }
}

#[test]
fn settings_keep_instances_and_anycast_ids_apart_without_a_doubt() {
    let nodes = vec![
        node("isis-l2:1:inst1:0000.0000.0001", "r1", "10.0.0.1"),
        node("isis-l2:1:inst2:0000.0000.0001", "r1", "10.0.0.1"),
        node("isis-l2:1:inst1:0000.0000.0002", "", "10.9.9.9"),
        node("ospfv2:1:inst1:area0.0.0.0:10.0.0.3", "", "10.9.9.9"),
    ];
    let anycast = vec!["10.9.0.0/16".parse().unwrap()];
    let settings = RouterSettings { separate_instances: vec![2], anycast, joins: Vec::new() };
    let routers = Routers::new(nodes, [], &settings);
    assert_eq!([sizes(&routers, "r1"), sizes(&routers, "10.9.9.9")], [[1, 1]; 2]);
    assert_eq!(doubts(&routers), []);
}

#[test]
fn a_duplicate_system_id_is_two_routers_but_a_rename_is_not() {
    let levels = |router_id| {
        group(vec![
            node("isis-l1:1:0000.0000.0001", "old", "10.0.0.1"),
            node("isis-l2:1:0000.0000.0001", "new", router_id),
        ])
    };
    assert_eq!(sizes(&levels("10.0.0.1"), "0000.0000.0001"), [2]);
    assert_eq!(sizes(&levels("10.0.0.2"), "0000.0000.0001"), [1, 1]);
    assert_eq!(doubts(&levels("10.0.0.2")), [(DoubtKind::DuplicateIgpId, 2)]);
}

#[test]
fn border_nodes_belong_to_the_router_that_has_their_id() {
    let nodes = vec![
        node("isis-l2:1:inst101:0000.0000.0001", "r1", "10.0.0.1"),
        node("isis-l2:2:0000.0000.0002", "r2", "10.0.0.2"),
    ];
    let border = ["bgp:1:10.0.0.1", "isis-l2:2:10.0.0.2", "bgp:3:10.0.0.1", "bgp:3:192.0.2.9"];
    let border = border.into_iter().chain(["isis-l2:3:192.0.2.9"]).map(|id| id.parse().unwrap());
    let settings = RouterSettings { separate_instances: vec![101], ..RouterSettings::default() };
    let routers = Routers::new(nodes, border, &settings);
    for name in ["r1", "r2", "10.0.0.1", "192.0.2.9"] {
        assert_eq!(sizes(&routers, name), [2], "{name}");
    }
    assert_eq!(routers.resolve("r1")[0][0].instance, 101);
}

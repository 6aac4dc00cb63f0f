//! Cases that the random networks lack: levels, protocols, ASes, topologies and applications.

use super::*;
use crate::model::{Application, AttributeSet, NodeTopology, SetScope};

fn both_directions(
    [a, b]: [NodeKey; 2],
    [from, to]: [u8; 2],
    circuit: u8,
    values: &LinkAttributes,
) -> [Advert<LinkKey, Link>; 2] {
    let half = |nodes, numbers| link_between(nodes, numbers, circuit, values.clone());
    [half([a, b], [from, to]), half([b, a], [to, from])]
}

impl TestTed {
    /// Adds two routers, whose nodes `key` gives, and both directions of a link between them.
    fn connect(
        &mut self,
        key: fn(u8) -> NodeKey,
        ends: [u8; 2],
        circuit: u8,
        values: LinkAttributes,
    ) {
        self.observe(ends.map(|number| node(key(number), number, false)));
        self.observe(both_directions(ends.map(key), ends, circuit, &values).map(Observation::Link));
    }
}

fn in_ospf(number: u8) -> NodeKey {
    let igp_id = IgpId::V4([10, 255, 0, number].into());
    NodeKey { igp_id, protocol: Protocol::OSPFV2, area: Some([0; 4].into()), ..key(number) }
}

type Circuits = Result<Vec<u8>, Vec<(Rule, Blame, Option<f64>)>>;

fn blocked_by(rule: Rule) -> Circuits {
    Err(vec![(rule, Blame::Decisive, None)])
}

/// The circuits of the path from r1, or the rules that leave no path.
fn circuits(ted: &TestTed, to: u8, policy: Policy) -> Circuits {
    let graph = Graph::new(ted.lab.ted.snapshot(), policy.graph_key);
    let circuit = |&edge: &Edge| match graph.link(edge).ends.local_addresses[0] {
        IpAddr::V4(address) => address.octets()[2],
        IpAddr::V6(_) => 0,
    };
    match solve(&graph, &request(1, &[to], policy)) {
        Answer::Found { paths, .. } => Ok(paths[0].iter().map(circuit).collect()),
        Answer::NoPath(no_path) => {
            Err(no_path.unmet.iter().map(|one| (one.rule, one.blame, one.best_possible)).collect())
        }
        Answer::GaveUp => panic!("the search gave up"),
    }
}

#[test]
fn a_path_crosses_levels_and_protocols_at_routers_that_are_in_both() {
    let mut ted = TestTed::new();
    let in_level_1 = |number| NodeKey { protocol: Protocol::ISIS_L1, ..key(number) };
    ted.connect(in_level_1, [1, 2], 1, with_metric(1));
    ted.connect(key, [2, 3], 2, with_metric(1));
    ted.connect(in_ospf, [3, 4], 3, with_metric(1));
    assert_eq!(circuits(&ted, 4, Policy::default()), Ok(vec![1, 2, 3]));
    let isis =
        Policy { protocols: vec![Protocol::ISIS_L1, Protocol::ISIS_L2], ..Policy::default() };
    assert_eq!(circuits(&ted, 4, isis), blocked_by(Rule::Protocols));
}

#[test]
fn an_exclusion_holds_for_every_copy_of_a_link() {
    let mut ted = TestTed::new();
    let at_risk = LinkAttributes { srlgs: Some(vec![7].into()), ..with_metric(1) };
    ted.connect(key, [1, 2], 1, at_risk.clone());
    ted.connect(key, [1, 2], 2, with_metric(9));
    ted.connect(in_ospf, [1, 2], 1, with_metric(1));
    let policy = Policy { exclude_srlgs: vec![7], ..Policy::default() };
    assert_eq!(circuits(&ted, 2, policy), Ok(vec![2]));
    for name in [link([2, 1], 1, at_risk).key.to_string(), "10.0.1.2".to_owned()] {
        let policy = Policy { exclude_links: vec![name], ..Policy::default() };
        assert_eq!(circuits(&ted, 2, policy), Ok(vec![2]));
    }
}

#[test]
fn a_path_crosses_into_another_as_although_each_end_has_its_own_name_for_the_other() {
    let mut ted = TestTed::new();
    let in_as_2 = |number| NodeKey { asn: 2, ..in_ospf(number) };
    ted.connect(key, [1, 2], 1, with_metric(1));
    ted.connect(in_as_2, [3, 4], 3, with_metric(1));
    let by_id = |number, asn| NodeKey { igp_id: in_ospf(number).igp_id, asn, ..key(number) };
    let inter_as =
        |nodes, ends| Observation::Link(link_between(nodes, ends, 2, Default::default()));
    ted.observe([inter_as([key(2), by_id(3, 2)], [2, 3])]);
    assert_eq!(circuits(&ted, 4, Policy::default()), blocked_by(Rule::OneWay));
    ted.observe([inter_as([in_as_2(3), in_ospf(2)], [3, 2])]);
    assert_eq!(circuits(&ted, 4, Policy::default()), Ok(vec![1, 2, 3]));
}

#[test]
fn a_bgp_node_of_the_far_router_does_not_make_an_inter_as_link_one_way() {
    let mut ted = TestTed::new();
    ted.connect(key, [1, 2], 1, with_metric(1));
    let far = NodeKey { igp_id: in_ospf(3).igp_id, asn: 2, ..key(3) };
    ted.observe([
        Observation::Link(link_between([key(2), far], [2, 3], 2, Default::default())),
        node(NodeKey { protocol: Protocol::BGP, ..far }, 3, false),
    ]);
    assert_eq!(circuits(&ted, 3, Policy::default()), Ok(vec![1, 2]));
}

#[test]
fn each_topology_has_its_own_links_and_overload() {
    let mut ted = TestTed::new();
    ted.connect(key, [1, 3], 9, with_metric(1));
    for ends in [[1, 2], [2, 3]] {
        for mut half in both_directions(ends.map(key), ends, ends[0], &with_metric(1)) {
            half.key.topology = 2;
            ted.observe([Observation::Link(half)]);
        }
    }
    let graph_key = GraphKey { topology_id: 2, ..GraphKey::default() };
    let ipv6 = || Policy { graph_key, ..Policy::default() };
    ted.observe([node(key(2), 2, true)]);
    assert_eq!(circuits(&ted, 3, Policy::default()), Ok(vec![9]));
    assert_eq!(circuits(&ted, 3, ipv6()), Ok(vec![1, 2]));
    assert_eq!(circuits(&ted, 2, Policy::default()), Err(vec![]));
    let topologies = vec![NodeTopology { id: 2, overload: true, attached: false }];
    ted.observe([Observation::Node(advert(key(2), Node { topologies, ..Node::default() }))]);
    assert_eq!(circuits(&ted, 3, ipv6()), blocked_by(Rule::Overloaded));
}

#[test]
fn an_application_sees_its_own_values() {
    let mut ted = TestTed::new();
    let with_delay = |micros| LinkAttributes { delay: delay(micros), ..with_metric(1) };
    ted.connect(key, [1, 2], 1, with_delay(10));
    ted.connect(key, [1, 2], 2, with_delay(20));
    let mut first = link([1, 2], 1, with_delay(10));
    let scope = SetScope::Applications { standard: 0b0101 << 60, user_defined: 0 };
    let set = AttributeSet { attributes: with_delay(30), ..AttributeSet::new(scope) };
    Arc::make_mut(first.value.as_mut().unwrap()).details_mut().sets.push(set);
    ted.observe([Observation::Link(first)]);
    let fastest = |application| {
        let graph_key = GraphKey { application, ..GraphKey::default() };
        circuits(&ted, 2, Policy { graph_key, ..minimizing(Metric::Delay) })
    };
    assert_eq!([None, Some(Application::RsvpTe)].map(fastest), [Ok(vec![1]), Ok(vec![1])]);
    assert_eq!(fastest(Some(Application::SrPolicy)), Ok(vec![2]));
    // The other link has only a classic delay, which Flex-Algo may not use.
    assert_eq!(fastest(Some(Application::FlexAlgo)), Ok(vec![1]));
}

#[test]
fn the_igp_metric_stands_in_for_the_te_metric_only_on_request() {
    let mut ted = TestTed::new();
    ted.connect(key, [1, 2], 1, with_metric(5));
    let mut policy = minimizing(Metric::Te);
    assert_eq!(circuits(&ted, 2, policy.clone()), blocked_by(Rule::MissingData));
    policy.graph_key.te_from_igp = true;
    assert_eq!(circuits(&ted, 2, policy), Ok(vec![1]));
}

#[test]
fn admin_groups_go_on_past_the_first_word() {
    let mut ted = TestTed::new();
    let coloured =
        LinkAttributes { extended_admin_groups: Some(vec![0, 4].into()), ..with_metric(5) };
    ted.connect(key, [1, 2], 1, with_metric(1));
    ted.connect(key, [1, 2], 2, coloured);
    let with_masks = |include_all, exclude_any| {
        circuits(&ted, 2, Policy { include_all, exclude_any, ..Policy::default() })
    };
    assert_eq!(with_masks(vec![0, 4], vec![]), Ok(vec![2]));
    assert_eq!(with_masks(vec![0, 4, 0], vec![0, 0, 1]), Ok(vec![2]));
    assert!(with_masks(vec![0, 4, 1], vec![]).is_err());
    assert!(circuits(&ted, 2, Policy { include_any: vec![4], ..Policy::default() }).is_err());
}

#[test]
fn bounds_that_are_too_tight_each_by_itself_or_only_together_are_told_apart() {
    let mut ted = TestTed::new();
    let values = |[igp, te, micros]: [u32; 3]| LinkAttributes {
        te_metric: Some(te),
        delay: delay(micros),
        ..with_metric(igp)
    };
    for (circuit, metrics) in (1..).zip([[1, 9, 9], [9, 1, 9], [9, 9, 1]]) {
        ted.connect(key, [1, 2], circuit, values(metrics));
    }
    let metrics = [Metric::Igp, Metric::Te, Metric::Delay];
    let with_bounds = |limits: [f64; 3]| {
        let bounds = metrics.into_iter().zip(limits).collect();
        circuits(&ted, 2, Policy { bounds, ..Policy::default() })
    };
    let alone = |metric| (Rule::Bound(metric, 0.0), Blame::Alone, Some(1.0));
    assert_eq!(with_bounds([0.0, 0.0, 9.0]), Err(vec![alone(Metric::Igp), alone(Metric::Te)]));
    let shared = |metric| (Rule::Bound(metric, 5.0), Blame::Shared, None);
    assert_eq!(with_bounds([5.0; 3]), Err(vec![shared(Metric::Te), shared(Metric::Delay)]));
}

#[test]
fn a_router_may_be_named_twice_only_where_no_loop_is_meant() {
    let mut ted = TestTed::new();
    ted.connect(key, [1, 2], 1, with_metric(1));
    ted.connect(key, [2, 3], 2, with_metric(1));
    let graph = ted.graph();
    let through = |via: &[&str]| {
        let via = via.iter().map(|&name| name.to_owned()).collect();
        ResolvedRequest::new(&graph, &Request { via, ..request(1, &[3], Policy::default()) })
            .map(|resolved| resolved.via.len())
    };
    assert_eq!(through(&["r1", "r2", "10.0.1.2", "10.255.0.3"]), Ok(1));
    assert_eq!(through(&["r2", "r1"]), Err(NameError::Repeated("r1".to_owned())));
    assert_eq!(through(&["r9"]), Err(NameError::Unknown("r9".to_owned())));
}

//! Checks segment lists against a model of routers that forward them.

use std::collections::BTreeSet;

use super::*;
use crate::model::{AdjacencyKind, AdjacencySid, LabelRange, Prefix, PrefixKey, PrefixSid, Sid};

const ROUTERS: u8 = 7;

/// One direction of a link.
#[derive(Clone, Copy, Debug)]
struct TestLink {
    ends: [u8; 2],
    circuit: u8,
    metric: u32,
}

struct Network {
    links: Vec<TestLink>,
    overloaded: u8,
    /// The router whose SID collides with router 1's. The next router has no SID.
    colliding: u8,
}

/// Router 3's SRGB begins at 103,000. Its adjacency SID to router 5 on circuit 7 is 7,005.
fn srgb_base(router: u8) -> u32 {
    100_000 + 1000 * u32::from(router)
}

fn prefix(node: NodeKey, prefix: &str, sid: Option<PrefixSid>) -> Observation {
    let key =
        PrefixKey { node, topology: 0, ospf_route_type: None, prefix: prefix.parse().unwrap() };
    Observation::Prefix(advert(key, Prefix { sids: Vec::from_iter(sid), ..Prefix::default() }))
}

fn node_sid(index: u8) -> PrefixSid {
    PrefixSid { flags: 0x40, algorithm: 0, sid: Sid::Index(index.into()) }
}

fn adjacency_sid(label: u32, flags: u8, neighbor: Option<IgpId>) -> AdjacencySid {
    AdjacencySid { kind: AdjacencyKind::Igp, flags, weight: 0, neighbor, sid: Sid::Label(label) }
}

impl Network {
    fn new(random: &mut fastrand::Rng) -> Self {
        let mut links = Vec::new();
        for circuit in 1..=random.u8(7..14) {
            let [a, b] = [0; 2].map(|_| random.u8(1..=ROUTERS));
            let halves =
                [[a, b], [b, a]].map(|ends| TestLink { ends, circuit, metric: random.u32(1..4) });
            links.extend(halves.into_iter().filter(|_| a != b));
        }
        for router in (1..=ROUTERS).filter(|_| random.u8(..3) == 0).collect::<Vec<_>>() {
            links.push(TestLink { ends: [router, LAN], circuit: 50, metric: random.u32(1..4) });
            links.push(TestLink { ends: [LAN, router], circuit: 50, metric: 0 });
        }
        Self { links, overloaded: random.u8(..20), colliding: random.u8(2..20) }
    }

    fn graph(&self) -> Graph {
        let mut adverts = Vec::new();
        for number in 1..=ROUTERS {
            let name = Some(format!("r{number}").into());
            let srgb = vec![LabelRange { first: srgb_base(number), size: 100 }];
            let flags = (number == self.overloaded).then_some(0x80);
            let node = Node { name, srgb, flags, ..Node::default() };
            adverts.push(Observation::Node(advert(key(number), node)));
            let index = if number == self.colliding { 1 } else { number };
            let sid = (number != self.colliding + 1).then(|| node_sid(index));
            adverts.push(prefix(key(number), &format!("10.255.0.{number}/32"), sid));
        }
        for &TestLink { ends: [from, to], circuit, metric } in &self.links {
            let te_metric = Some(u32::from(circuit) % 5);
            let values = LinkAttributes { te_metric, ..with_metric(metric) };
            let mut advert = link([from, to], circuit, values);
            let neighbors = (1..=ROUTERS).filter(|&far| to == far || to == LAN && far != from);
            let sids = neighbors.map(|far| {
                let label = 1000 * u32::from(circuit) + u32::from(far);
                adjacency_sid(label, 0x30, (to == LAN).then(|| key(far).igp_id))
            });
            let link = Arc::make_mut(advert.value.as_mut().unwrap());
            link.details_mut().adjacency_sids = sids.collect();
            adverts.push(Observation::Link(advert));
        }
        TestTed::new().observe(adverts).graph()
    }

    /// Every loop-free path to `to` that begins with `start`, which has reached `from`.
    fn paths(&self, start: &[TestLink], from: u8, to: u8) -> Vec<Vec<TestLink>> {
        if from == to {
            return vec![start.to_vec()];
        }
        let forwards = start.is_empty() || from != self.overloaded;
        let is_new = |next: u8| start.iter().all(|earlier| earlier.ends[0] != next);
        let onward = self.links.iter().filter(|link| link.ends[0] == from && is_new(link.ends[1]));
        let extend = |&link: &TestLink| self.paths(&[start, &[link]].concat(), link.ends[1], to);
        onward.filter(|_| forwards).flat_map(extend).collect()
    }

    /// Every path that a packet with the labels may take, as the routers and circuits that it crosses.
    fn forward(&self, at: u8, labels: &[u32]) -> BTreeSet<Vec<(u8, u8)>> {
        let Some((&label, rest)) = labels.split_first() else { return [Vec::new()].into() };
        let end = (label % 1000) as u8;
        let mut firsts = vec![vec![(end, (label / 1000) as u8)]];
        if let Some(index) = label.checked_sub(srgb_base(at)) {
            assert!(index <= ROUTERS.into() && !self.collides(end));
            let cost = |path: &Vec<TestLink>| path.iter().map(|link| link.metric).sum::<u32>();
            let hops = |path: &Vec<TestLink>| {
                let hops = path.iter().map(|link| (link.ends[1], link.circuit));
                hops.filter(|&(head, _)| head != LAN).collect()
            };
            let paths = self.paths(&[], at, end);
            let least = paths.iter().map(cost).min();
            firsts = paths.iter().filter(|path| Some(cost(path)) == least).map(hops).collect();
        }
        let rests = self.forward(end, rest);
        firsts.iter().flat_map(|a| rests.iter().map(move |b| [&a[..], b].concat())).collect()
    }

    fn collides(&self, router: u8) -> bool {
        router == self.colliding || router == 1 && self.colliding <= ROUTERS
    }
}

#[test]
fn a_segment_list_forces_its_path_and_no_other() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut saved = 0;
    let mut adjacencies = 0;
    for _ in 0..1500 {
        let network = Network::new(&mut random);
        let graph = network.graph();
        let from = random.u8(1..=ROUTERS);
        let mut codec = SegmentCodec::new(&graph);
        let targets = (1..=ROUTERS).filter(|&to| to != from);
        for (to, metric) in targets.flat_map(|to| [(to, Metric::Te), (to, Metric::Igp)]) {
            let request = request(from, &[to], minimizing(metric));
            let Answer::Found { paths, .. } = solve(&graph, &request) else { continue };
            let segments = codec.encode(&paths[0]).unwrap();
            let labels: Vec<u32> = segments.iter().map(|segment| segment.label).collect();
            let circuit = |hop: RouterHop<'_>| match hop.local_addresses()[0] {
                IpAddr::V4(address) => {
                    (graph.label(hop.head())[1..].parse().unwrap(), address.octets()[2])
                }
                IpAddr::V6(_) => unreachable!(),
            };
            let wanted: Vec<(u8, u8)> = router_hops(&graph, &paths[0]).map(circuit).collect();
            let only_wanted = BTreeSet::from([wanted.clone()]);
            let forwarded = network.forward(from, &labels);
            assert_eq!(forwarded, only_wanted, "{labels:?} in {:?}", network.links);
            let reported: Vec<_> =
                labels.iter().map(|&label| ReportedSegment::Sid(Sid::Label(label))).collect();
            let decoded = codec.decode(graph.tail(paths[0][0]), &reported);
            assert_eq!(decoded.as_ref(), Ok(&paths[0]));
            // Where the destination's node SID alone would force the path, the list has one label.
            if labels.len() != 1 && !network.collides(to) && to != network.colliding + 1 {
                assert_ne!(network.forward(from, &[srgb_base(from) + u32::from(to)]), only_wanted);
            }
            saved += wanted.len() - labels.len();
            adjacencies += segments.iter().filter(|segment| segment.node.is_none()).count();
        }
    }
    assert!(saved > 3000 && adjacencies > 3000, "{saved} {adjacencies}");
}

#[test]
fn a_route_over_a_parallel_link_that_has_gone_is_not_taken_for_the_other() {
    let nodes = [1, 2].map(|number| node(key(number), number, false));
    let links = [([1, 2], 1), ([2, 1], 1), ([2, 1], 2)]
        .map(|(ends, circuit)| Observation::Link(link(ends, circuit, with_metric(1))));
    let graph = TestTed::new().observe(nodes).observe(links).graph();
    let traced = |address: [u8; 4]| {
        let hop = crate::model::Hop::Prefix(IpAddr::from(address).into());
        trace(&graph, graph.find_vertices("r1")[0], &[hop]).map(|path| path.len())
    };
    let lengths = [[10, 0, 1, 2], [10, 255, 0, 2], [10, 0, 2, 2]].map(traced);
    assert_eq!(lengths, [Ok(1), Ok(1), Err(TraceError::Unknown(1))]);
}

/// The labels that force each of two unnumbered links from router 1 to router 2. Both links are in
/// IS-IS level 2, and in the `other` protocol with these link ids. The first has the lower TE metric,
/// and the second the lower IGP metric. `extra_sid` is advertised for another prefix.
fn labels_of_parallels(
    other: Protocol,
    link_ids: [u32; 2],
    extra_sid: Option<PrefixSid>,
) -> [Vec<u32>; 2] {
    let mut adverts = Vec::new();
    let igps = [(Protocol::ISIS_L2, [1, 2], 100), (other, link_ids, 200)];
    for (protocol, link_ids, first_label) in igps {
        let nodes = [1, 2].map(|number| NodeKey { protocol, ..key(number) });
        for (node, number) in nodes.into_iter().zip(1..) {
            let name = Some(format!("r{number}").into());
            let te_router_ids = vec![[10, 255, 0, number].into()];
            let srgb = vec![LabelRange { first: 16_000, size: 100 }];
            let value = Node { name, te_router_ids, srgb, ..Node::default() };
            adverts.push(Observation::Node(advert(node, value)));
            adverts.push(prefix(node, &format!("10.255.0.{number}/32"), Some(node_sid(number))));
            adverts.push(prefix(node, "10.9.0.0/24", extra_sid));
        }
        for (nth, id) in (1..).zip(link_ids) {
            for [local, remote] in [nodes, [nodes[1], nodes[0]]] {
                let ends =
                    LinkEnds { local_id: Some(id), remote_id: Some(id), ..LinkEnds::default() };
                let local_end = ends.local_end();
                let key = LinkKey { local, remote, topology: 0, local_end, discriminator: 0 };
                let attributes = LinkAttributes { te_metric: Some(nth), ..with_metric(3 - nth) };
                let mut link = Link { ends, attributes, ..Link::default() };
                let flags = if protocol.is_isis() { 0x30 } else { 0x60 };
                link.details_mut().adjacency_sids =
                    vec![adjacency_sid(first_label + 10 - nth, flags, None)];
                adverts.push(Observation::Link(advert(key, link)));
            }
        }
    }
    let graph = TestTed::new().observe(adverts).graph();
    [Metric::Te, Metric::Igp].map(|metric| {
        let request = request(1, &[2], minimizing(metric));
        let Answer::Found { paths, .. } = solve(&graph, &request) else { panic!() };
        let label = |one: &Segment| if one.node.is_some() { one.label } else { one.label % 100 };
        SegmentCodec::new(&graph).encode(&paths[0]).unwrap().iter().map(label).collect()
    })
}

#[test]
fn unnumbered_parallels_in_several_levels_or_igps_keep_their_own_sids() {
    assert_eq!(labels_of_parallels(Protocol::ISIS_L1, [1, 2], None), [[9], [16_002]]);
    // Here nothing tells which of the other IGP's links is the shorter one.
    assert_eq!(labels_of_parallels(Protocol::OSPFV2, [7, 8], None), [[9], [8]]);
}

#[test]
fn a_node_sid_whose_index_any_other_prefix_has_is_not_used() {
    for algorithm in [0, 128] {
        let extra_sid = PrefixSid { flags: 0, algorithm, sid: Sid::Index(2) };
        assert_eq!(labels_of_parallels(Protocol::ISIS_L1, [1, 2], Some(extra_sid)), [[9], [8]]);
    }
}

/// Routers 1, 2 and 3 in a row, each with a loopback and the SRGB from 16,000. The link from 1 to 2
/// is in instance 101, and the other in instance 102. The routers have these SID indices there.
fn two_instances(indices: [[u8; 2]; 2]) -> TestTed {
    let mut ted = TestTed::new();
    for ((instance, numbers), indices) in [(101, [1, 2]), (102, [2, 3])].into_iter().zip(indices) {
        let keys = numbers.map(|number| NodeKey { instance, ..key(number) });
        for ((key, number), index) in keys.into_iter().zip(numbers).zip(indices) {
            let Observation::Node(mut router) = node(key, number, false) else { unreachable!() };
            let value = Arc::make_mut(router.value.as_mut().unwrap());
            value.srgb = vec![LabelRange { first: 16_000, size: 100 }];
            value.te_router_ids.insert(0, [10, 9, 9, 9].into());
            let loopback = prefix(key, &format!("10.255.0.{number}/32"), Some(node_sid(index)));
            ted.observe([Observation::Node(router), loopback]);
        }
        for [from, to] in [[0, 1], [1, 0]] {
            let ends = [numbers[from], numbers[to]];
            let mut link = link_between([keys[from], keys[to]], ends, numbers[0], with_metric(10));
            let details = Arc::make_mut(link.value.as_mut().unwrap()).details_mut();
            details.adjacency_sids.push(adjacency_sid(24_000 + u32::from(ends[1]), 0x30, None));
            ted.observe([Observation::Link(link)]);
        }
    }
    ted
}

#[test]
fn a_segment_list_crosses_instances_and_avoids_a_label_that_the_border_router_binds_twice() {
    for (indices, expected) in
        [([[1, 2], [2, 3]], [16_002, 16_003]), ([[1, 2], [2, 1]], [16_002, 24_003])]
    {
        let graph = two_instances(indices).graph();
        let answer = solve(&graph, &request(1, &[3], Policy::default()));
        let Answer::Found { paths, .. } = answer else { panic!("{answer:?}") };
        let segments = SegmentCodec::new(&graph).encode(&paths[0]).unwrap();
        assert_eq!(Vec::from_iter(segments.iter().map(|segment| segment.label)), expected);
    }
}

#[test]
fn an_ero_never_names_a_router_by_an_anycast_id() {
    let graph = two_instances([[1, 2], [2, 3]]).graph();
    let answer = solve(&graph, &request(1, &[3], Policy::default()));
    let Answer::Found { paths, .. } = answer else { panic!("{answer:?}") };
    let routers = router_hops(&graph, &paths[0]).map(|hop| hop.remote_router(false).unwrap());
    assert_eq!(
        Vec::from_iter(routers.map(|hop| hop.to_string())),
        ["10.255.0.2/32", "10.255.0.3/32"]
    );
}

#[test]
fn a_replaced_router_that_lingers_does_not_make_its_successors_address_ambiguous() {
    let mut ted = two_instances([[1, 2], [2, 3]]);
    ted.observe([node(NodeKey { instance: 102, ..key(9) }, 3, false)]);
    let graph = ted.graph();
    let successor = graph.topology.vertex(&NodeKey { instance: 102, ..key(3) });
    assert_eq!(router_at(&graph, [10, 255, 0, 3].into()), successor);
    assert_eq!(resolve_router(&graph, "r3").ok(), successor);
}

/// The labels from router 1 to router 3, its neighbour in level 2 at a metric of 30. Router 2 is at
/// 10 from router 1, and leaks router 3's loopback into level 2 with this metric.
fn labels_beside_a_leak(metric: u32, igp_flags: Option<u8>) -> Vec<u32> {
    let mut ted = TestTed::new();
    for number in 1..=3 {
        let name = Some(format!("r{number}").into());
        let srgb = vec![LabelRange { first: 16_000, size: 100 }];
        ted.observe([Observation::Node(advert(
            key(number),
            Node { name, srgb, ..Node::default() },
        ))]);
    }
    for (ends, metric) in [([1, 2], 10), ([2, 1], 10), ([1, 3], 30), ([3, 1], 30)] {
        let mut link = link(ends, ends[0] + ends[1], with_metric(metric));
        let details = Arc::make_mut(link.value.as_mut().unwrap()).details_mut();
        details.adjacency_sids.push(adjacency_sid(24_000 + u32::from(ends[1]), 0x30, None));
        ted.observe([Observation::Link(link)]);
    }
    let readvertised = PrefixSid { flags: 0xe0, ..node_sid(3) };
    let Observation::Prefix(mut leaked) = prefix(key(2), "10.255.0.3/32", Some(readvertised))
    else {
        unreachable!()
    };
    let value = Arc::make_mut(leaked.value.as_mut().unwrap());
    value.metric = Some(metric);
    value.igp_flags = igp_flags;
    ted.observe([Observation::Prefix(leaked), prefix(key(3), "10.255.0.3/32", Some(node_sid(3)))]);
    let graph = ted.graph();
    let answer = solve(&graph, &request(1, &[3], Policy::default()));
    let Answer::Found { paths, .. } = answer else { panic!("{answer:?}") };
    SegmentCodec::new(&graph).encode(&paths[0]).unwrap().iter().map(|one| one.label).collect()
}

#[test]
fn a_node_sid_is_not_used_where_a_leaked_route_to_it_is_as_short() {
    assert_eq!(labels_beside_a_leak(5, None), [24_003]);
    assert_eq!(labels_beside_a_leak(20, None), [24_003]);
    assert_eq!(labels_beside_a_leak(21, None), [16_003]);
    assert_eq!(labels_beside_a_leak(5, Some(0x80)), [16_003]);
}

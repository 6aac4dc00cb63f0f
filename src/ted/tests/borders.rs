//! Inter-AS links, whose far ends are named by router id.

use super::*;

/// Router `number` in AS `number`, with the router id 9.9.9.`number`.
fn router(number: u8) -> Observation {
    let node = Node { te_router_ids: vec![[9, 9, 9, number].into()], ..Node::default() };
    Observation::Node(plain(NodeKey { asn: number.into(), ..node_key(number) }, Some(node)))
}

fn inter_as([from, to]: [u8; 2], addresses: [u8; 2]) -> Advert<LinkKey, Link> {
    let mut advert = between([from, to], addresses, |_| {});
    advert.key.local.asn = from.into();
    advert.key.remote.asn = to.into();
    advert.key.remote.igp_id = IgpId::V4([9, 9, 9, to].into());
    advert
}

fn two_way(lab: &Lab) -> Vec<bool> {
    lab.links(View::Announced).iter().map(|link| link.two_way).collect()
}

#[test]
fn both_directions_are_paired_and_drained_in_any_order_of_arrival() {
    let links = [([1, 2], [1, 2]), ([1, 2], [3, 4]), ([2, 1], [2, 1]), ([2, 1], [4, 3])];
    let links = links.map(|(routers, addresses)| Observation::Link(inter_as(routers, addresses)));
    let mut objects = [&links[..], &[router(1), router(2)]].concat();
    let mut random = fastrand::Rng::with_seed(5316);
    for _ in 0..30 {
        let (mut lab, peer) = Lab::with_peer();
        lab.set(&overlay_source(SourceKind::Override), drain(at(1)));
        random.shuffle(&mut objects);
        objects.iter().for_each(|object| lab.send(&peer, Event::Observed(vec![object.clone()])));
        assert_eq!(two_way(&lab), [true; 4]);
        assert_eq!(lab.drained(), [true, false, true, false]);

        lab.send(&peer, Event::Observed(vec![links[3].withdrawal()]));
        assert_eq!(two_way(&lab), [true, false, true]);
        lab.send(&peer, Event::Observed(vec![router(2).withdrawal()]));
        assert_eq!(two_way(&lab), [false; 3]);
        assert_eq!(lab.drained(), [true, false, false]);
    }
}

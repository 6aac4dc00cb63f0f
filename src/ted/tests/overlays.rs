//! Overrides and measurements.

use proptest::prelude::*;

use super::*;
use crate::model::{LrbuInputs, ObjectKind, OverlayParts};

fn by_id(advert: &Advert<LinkKey, Link>) -> LinkTarget {
    LinkTarget { key: Some(advert.key), ..LinkTarget::default() }
}

fn lasting(seconds: u64, overlay: Overlay) -> Overlay {
    Overlay { lifetime: Some(Duration::from_secs(seconds)), ..overlay }
}

/// The same link between other nodes.
fn moved(mut advert: Advert<LinkKey, Link>, edit: impl Fn(&mut NodeKey)) -> Advert<LinkKey, Link> {
    [&mut advert.key.local, &mut advert.key.remote].into_iter().for_each(edit);
    advert
}

fn in_ospf(node: &mut NodeKey) {
    let IgpId::System([.., number]) = node.igp_id else { unreachable!() };
    node.protocol = Protocol::OSPFV2;
    node.igp_id = IgpId::V4([9, 9, 9, number].into());
}

/// The two nodes of one router, in IS-IS and in OSPF.
fn router(number: u8) -> Vec<Observation> {
    let node = Node {
        name: Some(format!("r{number}").into()),
        te_router_ids: vec![[9, 9, 9, number].into()],
        ..Node::default()
    };
    let mut other = node_key(number);
    in_ospf(&mut other);
    let advert = |key| plain(key, Some(node.clone()));
    [node_key(number), other].map(advert).map(Observation::Node).into()
}

impl Lab {
    fn clear(&mut self, source: &Arc<Source>, target: &LinkTarget) -> usize {
        let cleared = self.ted.clear_overlay(source, target, OverlayParts::all(), self.now);
        self.ted.commit(self.now);
        cleared
    }

    fn delays(&self) -> Vec<Option<u32>> {
        let links = self.links(View::Announced).into_iter();
        links.map(|link| link.attributes.unwrap().delay_us).collect()
    }

    fn drains(&self) -> Vec<bool> {
        self.links(View::Announced).iter().map(|link| link.drained).collect()
    }
}

#[test]
fn an_override_outranks_a_measurement_and_each_comes_and_goes_at_once() {
    let (mut lab, peer) = Lab::with_peer();
    let probe = overlay_source(SourceKind::Published);
    let operator = overlay_source(SourceKind::Override);
    lab.advertise(&peer, delayed(1000));

    lab.set(&operator, lasting(10, delay_overlay(at(1), 990)));
    lab.set(&probe, lasting(20, delay_overlay(at(1), 5000)));
    assert_eq!(lab.delays(), [Some(990)]);
    assert_eq!(lab.link().sources, ["Override", "Published", "a"]);
    assert_eq!(lab.link().notes, ["delay set by an override"]);
    lab.set(&operator, lasting(10, delay_overlay(at(1), 989)));
    for (seconds, micros) in [(9.9, 989), (0.1, 5000), (10.0, 1000)] {
        lab.advance(seconds);
        assert_eq!(lab.delays(), [Some(micros)]);
    }
    assert_eq!((lab.link().sources.len(), probe.all_objects(), probe.overlays()), (1, 0, 0));
    assert_eq!(lab.ted.poll_timeout(), None);
}

#[test]
fn measurements_are_damped_and_a_renewal_announces_nothing() {
    let (mut lab, peer) = Lab::with_peer();
    let probe = overlay_source(SourceKind::Published);
    lab.advertise(&peer, delayed(1000));
    lab.set(&probe, delay_overlay(at(1), 5000));
    lab.reasons();
    [5000, 5010, 100]
        .into_iter()
        .for_each(|micros| _ = lab.set(&probe, delay_overlay(at(1), micros)));
    assert_eq!((lab.reasons(), lab.delays(), probe.overlays()), (vec![], vec![Some(5000)], 1));
    lab.advance(120.0);
    assert_eq!((lab.reasons(), lab.delays()), (vec![Reason::Better], vec![Some(100)]));
}

#[test]
fn an_overlay_waits_for_its_link_appears_with_it_and_does_not_keep_it_alive() {
    let (mut lab, peer) = Lab::with_peer();
    let probe = overlay_source(SourceKind::Published);
    assert_eq!(lab.set(&probe, delay_overlay(at(1), 100)), Some(ResolveError::NoLink));
    for _ in 0..2 {
        assert_eq!(lab.delays(), []);
        assert_eq!((probe.unresolved_targets().len(), probe.objects(ObjectKind::Link)), (1, 0));
        lab.reasons();
        lab.advertise(&peer, delayed(1000));
        assert_eq!((lab.reasons(), lab.delays()), (vec![Reason::Added], vec![Some(100)]));
        assert_eq!(probe.unresolved_targets().len(), 0);
        lab.advertise(&peer, withdrawn(delayed(1000)));
    }
}

#[test]
fn any_name_of_a_link_matches_all_its_copies_and_no_parallel_link() {
    let ipv6 = |mut advert: Advert<LinkKey, Link>| {
        let address: IpAddr = "2001:db8::1".parse().unwrap();
        advert.key.topology = 2;
        advert.key.local_end = LocalEnd::Address(address);
        link_mut(&mut advert).ends =
            LinkEnds { local_id: Some(7), ..LocalEnd::Address(address).into() };
        advert
    };
    let mut first = link(|_| {});
    link_mut(&mut first).ends.local_id = Some(7);
    let copies = [
        first.clone(),
        ipv6(first.clone()),
        moved(first.clone(), in_ospf),
        moved(first.clone(), |node| node.protocol = Protocol::ISIS_L1),
    ];
    let numbered =
        LinkTarget { from: Some("R1".into()), local_id: Some(7), ..LinkTarget::default() };
    for target in [at(1), by_id(&copies[0]), by_id(&copies[2]), numbered] {
        let (mut lab, peer) = Lab::with_peer();
        let operator = overlay_source(SourceKind::Override);
        lab.set(&operator, delay_overlay(target.clone(), 100));
        let others = [between([1, 2], [5, 6], |_| {}), between([2, 1], [2, 1], |_| {})];
        copies.iter().chain(&others).for_each(|advert| lab.advertise(&peer, advert.clone()));
        let level_1 = |object: &Observation| {
            let Observation::Node(node) = object.clone() else { unreachable!() };
            let key = NodeKey { protocol: Protocol::ISIS_L1, ..node.key };
            Observation::Node(Advert { key, ..node })
        };
        let nodes =
            [router(1), router(2), vec![level_1(&router(1)[0]), level_1(&router(2)[0])]].concat();
        lab.send(&peer, Event::Observed(nodes));
        let links = lab.links(View::Announced).into_iter().filter(|link| link.sources.len() == 2);
        let mut expected = copies.each_ref().map(|advert| advert.key.to_string());
        expected.sort();
        assert_eq!(links.map(|link| link.id).collect::<Vec<_>>(), expected, "{target}");
    }
}

#[test]
fn an_ambiguous_name_matches_neither_link_and_no_value_moves_to_another() {
    let pair =
        LinkTarget { from: Some("r1".into()), to: Some("r2".into()), ..LinkTarget::default() };
    let reused = between([3, 2], [1, 2], |_| {});
    let from_r3 = LinkTarget { from: Some("r3".into()), ..at(1) };
    let parallel = between([1, 2], [5, 6], |_| {});
    // The links' delays while the rival link is there too, and once the first link is gone.
    for (kind, target, rival, both, left) in [
        (SourceKind::Override, at(1), &reused, [Some(100), None], None),
        (SourceKind::Override, pair.clone(), &parallel, [Some(100), None], None),
        (SourceKind::Published, at(1), &reused, [None, None], None),
        (SourceKind::Published, from_r3, &reused, [None, Some(100)], Some(100)),
        (SourceKind::Published, pair, &parallel, [None, None], None),
    ] {
        let (mut lab, peer) = Lab::with_peer();
        let source = overlay_source(kind);
        lab.send(&peer, Event::Observed([router(1), router(2), router(3)].concat()));
        lab.send(&peer, Event::EndOfTransfer);
        lab.advertise(&peer, link(|_| {}));
        lab.set(&source, delay_overlay(target.clone(), 100));
        lab.advertise(&peer, rival.clone());
        assert_eq!(lab.delays(), both, "{kind:?} {target}");
        lab.advertise(&peer, withdrawn(link(|_| {})));
        assert_eq!(lab.delays(), [left], "{kind:?} {target}");
        assert_eq!(source.unresolved_targets().is_empty(), left.is_some(), "{kind:?} {target}");
    }
}

#[test]
fn an_address_that_unnumbered_links_share_names_no_link() {
    for (kind, ids, is_accepted) in [
        (SourceKind::Override, false, false),
        (SourceKind::Published, true, false),
        (SourceKind::Published, false, true),
    ] {
        let (mut lab, peer) = Lab::with_peer();
        for neighbor in [2, 3] {
            let mut advert = between([1, neighbor], [1, neighbor], |_| {});
            link_mut(&mut advert).ends.local_id = ids.then_some(neighbor.into());
            lab.advertise(&peer, advert);
        }
        let error = lab.set(&overlay_source(kind), delay_overlay(at(1), 100));
        assert_eq!(error.is_none(), is_accepted);
    }
}

#[test]
fn when_a_publisher_ends_the_next_ones_value_is_announced_at_once() {
    let (mut lab, peer) = Lab::with_peer();
    let first = overlay_source(SourceKind::Netlink);
    let second = overlay_source(SourceKind::Published);
    lab.advertise(&peer, delayed(1000));
    lab.set(&second, delay_overlay(at(1), 100));
    lab.set(&first, delay_overlay(at(1), 9000));
    lab.clear(&first, &at(1));
    assert_eq!(lab.delays(), [Some(100)]);
}

#[test]
fn a_drain_on_a_lan_covers_each_protocols_links_and_outlasts_the_designated_router() {
    let directions = |protocol: fn(&mut NodeKey), lan: IgpId| {
        let mut onto = moved(link(|_| {}), protocol);
        onto.key.remote.igp_id = lan;
        let key = LinkKey {
            local: onto.key.remote,
            remote: onto.key.local,
            local_end: LocalEnd::Unidentified,
            ..onto.key
        };
        [Advert { key, value: Some(Arc::default()), ..onto.clone() }, onto]
    };
    let [old, new] =
        [2, 3].map(|number| directions(|_| {}, IgpId::IsisPseudonode([0, 0, 0, 0, 0, number], 1)));
    let ospf = directions(in_ospf, IgpId::OspfPseudonode([9; 4].into(), [10, 0, 0, 2].into()));
    for named in [0, 1] {
        let (mut lab, peer) = Lab::with_peer();
        let operator = overlay_source(SourceKind::Override);
        lab.send(&peer, Event::Observed(router(1)));
        old.iter().chain(&ospf).for_each(|advert| lab.advertise(&peer, advert.clone()));
        lab.set(&operator, drain(by_id(&old[named])));
        assert_eq!(lab.drains(), [true; 4]);
        let changes = old.iter().cloned().map(withdrawn).chain(new.clone());
        changes.for_each(|advert| lab.advertise(&peer, advert));
        assert_eq!(lab.drains(), [named == 1; 4]);
    }
}

#[test]
fn a_drain_does_not_replace_one_on_a_parallel_link_that_cannot_be_told_from_its_own() {
    let (mut lab, peer) = Lab::with_peer();
    let operator = overlay_source(SourceKind::Override);
    for (nodes, last) in [([1, 2], 1), ([1, 2], 5), ([2, 1], 2), ([2, 1], 6)] {
        let mut advert = between(nodes, [last, last], |_| {});
        link_mut(&mut advert).ends.remote_addresses.clear();
        lab.advertise(&peer, advert);
    }
    [1, 6].into_iter().for_each(|last| _ = lab.set(&operator, drain(at(last))));
    assert_eq!((lab.clear(&operator, &at(6)), lab.drains()), (1, vec![true, false, true, true]));
}

#[test]
fn a_drain_covers_both_directions_and_is_cleared_from_either() {
    let (mut lab, peer) = Lab::with_peer();
    let operator = overlay_source(SourceKind::Override);
    lab.advertise(&peer, link(|_| {}));
    lab.set(&operator, Overlay { drain: true, ..delay_overlay(at(1), 100) });
    [between([2, 1], [2, 1], |_| {}), between([2, 1], [6, 5], |_| {})]
        .into_iter()
        .for_each(|advert| lab.advertise(&peer, advert));
    assert_eq!(lab.drains(), [true, true, false]);
    assert_eq!(lab.delays(), [Some(100), None, None]);
    assert_eq!(lab.clear(&operator, &at(2)), 1);
    assert_eq!((lab.drains(), lab.delays()[0]), (vec![false; 3], Some(100)));
}

#[test]
fn an_override_replaces_the_same_attribute_under_any_name_of_the_link() {
    let (mut lab, peer) = Lab::with_peer();
    let operator = overlay_source(SourceKind::Override);
    lab.advertise(&peer, delayed(1000));
    let mut first = delay_overlay(at(1), 100);
    first.values.te_metric = Some(7);
    lab.set(&operator, first);
    lab.set(&operator, lasting(1, delay_overlay(by_id(&delayed(0)), 200)));
    assert_eq!(lab.delays(), [Some(200)]);
    lab.advance(1.0);
    assert_eq!((lab.delays(), lab.values().te_metric), (vec![Some(1000)], Some(7)));
    assert_eq!(lab.clear(&operator, &by_id(&delayed(0))), 1);
    assert_eq!(lab.ted.overrides_after(0).count(), 0);
}

#[test]
fn lbu_follows_a_measurement_and_lrbu_never_mixes_sources() {
    let mut lab = Lab::undamped();
    let probe = overlay_source(SourceKind::Published);
    let peer = lab.peer('a');
    let advertised = |values: &mut LinkAttributes| {
        values.max_reservable = rate(80);
        values.utilized = rate(30);
        values.residual = rate(60);
        values.available = rate(50);
    };
    let figures = |lab: &Lab| (lab.link().lbu_percent, lab.link().lrbu_percent);
    lab.advertise(&peer, link(advertised));
    let measured = overlay(at(1), |values| values.utilized = rate(70));
    lab.set(&probe, Overlay { speed: rate(200), ..measured });
    assert_eq!(figures(&lab), (Some(35.0), Some(25.0)));
    assert_eq!(lab.link().lrbu_inputs.unwrap().utilized_bandwidth_bps, Some(30.0));
    let mut advert = link(advertised);
    link_mut(&mut advert).attributes.max_bandwidth = rate(100);
    lab.advertise(&peer, advert);
    assert_eq!(figures(&lab), (Some(70.0), Some(25.0)));
    lab.set(&probe, overlay(at(1), |values| values.residual = rate(90)));
    assert_eq!(figures(&lab).1, Some(25.0));
    lab.set(&probe, overlay(at(1), |values| values.available = rate(60)));
    assert_eq!(figures(&lab).1, Some(50.0));
    for link in lab.ted.snapshot().links.iter() {
        assert_eq!(link.value(View::Observed).lrbu_inputs, LrbuInputs::FromAttributes);
    }
}

#[test]
fn an_override_holds_for_each_application_but_no_bundle_member() {
    let mut lab = Lab::new();
    let operator = overlay_source(SourceKind::Override);
    let mut advert = delayed(1000);
    let peer = lab.peer('a');
    let value = link_mut(&mut advert);
    let set =
        |scope| AttributeSet { attributes: value.attributes.clone(), ..AttributeSet::new(scope) };
    value.details_mut().sets =
        [SetScope::AllApplications, SetScope::BundleMember(1)].map(set).into();
    lab.advertise(&peer, advert);
    lab.set(&operator, delay_overlay(at(1), 100));
    let application = lab.link().applications.remove(0);
    let member = lab.link().details.unwrap().bundle_members.remove(0);
    assert_eq!(application.attributes.unwrap().delay_us, Some(100));
    assert_eq!(member.attributes.unwrap().delay_us, Some(1000));
}

#[test]
fn past_a_limit_only_renewals_are_accepted() {
    let mut lab = Lab::new();
    let sources: Vec<_> = (0..65).map(|_| overlay_source(SourceKind::Published)).collect();
    let results: Vec<_> = sources
        .iter()
        .chain(&sources[..1])
        .map(|source| lab.ted.set_overlay(source, delay_overlay(at(1), 1), lab.now).is_ok())
        .collect();
    assert_eq!((results[..64] == [true; 64], results[64], results[65]), (true, false, true));
}

#[test]
fn after_any_churn_overlays_are_on_the_same_links_as_if_they_were_set_last() {
    let pool: Vec<_> = [
        ([1, 2], [1, 2]),
        ([2, 1], [2, 1]),
        ([1, 2], [5, 6]),
        ([1, 2], [1, 9]),
        ([3, 2], [1, 2]),
        ([1, 3], [7, 8]),
    ]
    .map(|(nodes, addresses)| between(nodes, addresses, |_| {}))
    .into_iter()
    .flat_map(|advert| [moved(advert.clone(), in_ospf), advert])
    .collect();
    let pair =
        LinkTarget { from: Some("r1".into()), to: Some("r2".into()), ..LinkTarget::default() };
    let overlays = [
        delay_overlay(at(1), 1),
        delay_overlay(by_id(&pool[5]), 2),
        delay_overlay(pair, 3),
        drain(at(2)),
        drain(by_id(&pool[10])),
    ];
    let objects: Vec<_> =
        pool.iter().cloned().map(Observation::Link).chain((1..4).flat_map(router)).collect();
    let step = prop::collection::vec((0..objects.len(), prop::bool::weighted(0.65)), 1..4);
    let steps = prop::collection::vec(step, 1..30);
    let result = seeded(300).run(&steps, |steps| {
        let [early, late] = [true, false].map(|is_early| {
            // In a TED that is not synced, overrides are not pinned to a link yet.
            let mut lab = Lab::with(Damping::off(), vec![BgpPeer(9)]);
            let peer = lab.peer('a');
            // Each overlay has its own source, so that none replaces another.
            let ranked = |priority| SourceSettings {
                priority,
                ..SourceSettings::new(SourceId::Overrides, SourceKind::Override, "Override")
            };
            let sources: Vec<_> =
                (0..5).map(|priority| Source::new(ranked(priority), lab.now.wall)).collect();
            let set = |lab: &mut Lab| {
                for (overlay, source) in overlays.iter().zip(&sources) {
                    lab.set(source, overlay.clone());
                }
            };
            is_early.then(|| set(&mut lab));
            for step in &steps {
                let object = |&(index, stays): &(usize, bool)| {
                    if stays { objects[index].clone() } else { objects[index].withdrawal() }
                };
                lab.send(&peer, Event::Observed(step.iter().map(object).collect()));
            }
            (!is_early).then(|| set(&mut lab));
            let counts: Vec<_> = sources
                .iter()
                .map(|source| (source.unresolved_targets().clone(), source.all_objects()))
                .collect();
            (lab.links(View::Announced), counts)
        });
        prop_assert_eq!(early, late);
        Ok(())
    });
    result.unwrap();
}

/// One direction of an unnumbered link with this id at both ends, whose routers lend it their
/// numbers as addresses.
fn borrowing(nodes: [u8; 2], id: u8, protocol: Protocol) -> Advert<LinkKey, Link> {
    let mut advert = between(nodes, nodes, |_| {});
    advert.key.local.protocol = protocol;
    advert.key.remote.protocol = protocol;
    advert.copy_id = id.into();
    advert.descriptor_digest = id.into();
    let ends = &mut Arc::make_mut(advert.value.as_mut().unwrap()).ends;
    ends.local_id = Some(id.into());
    ends.remote_id = Some(id.into());
    advert
}

#[test]
fn a_drain_spares_parallel_links_that_borrow_the_same_address_in_either_level() {
    let (mut lab, peer) = Lab::with_peer();
    for protocol in [Protocol::ISIS_L1, Protocol::ISIS_L2] {
        let nodes = [1, 2].map(|number| NodeKey { protocol, ..node_key(number) });
        let nodes = nodes.map(|key| Observation::Node(plain(key, Some(Node::default()))));
        let links = [([1, 2], 7), ([2, 1], 7), ([1, 2], 8), ([2, 1], 8)];
        let links = links.map(|(nodes, id)| Observation::Link(borrowing(nodes, id, protocol)));
        lab.send(&peer, Event::Observed([&nodes[..], &links].concat()));
    }
    lab.set(
        &overlay_source(SourceKind::Override),
        drain(LinkTarget { local_id: Some(7), ..at(1) }),
    );
    let links = lab.links(View::Announced);
    assert_eq!(links.len(), 8);
    assert_eq!(
        lab.drained(),
        Vec::from_iter(links.iter().map(|link| link.local_link_id == Some(7)))
    );
}

//! What a router sent reaches a consumer unchanged, and values out of range are clamped.

use super::{random::Random, *};

/// The object without what only says how it arrived.
fn contents(object: Observation) -> Observation {
    fn plain<K, O>(advert: Advert<K, O>) -> Advert<K, O> {
        Advert::from_key(advert.key, Arc::into_inner(advert.value.unwrap()).unwrap(), false)
    }
    match object {
        Observation::Node(advert) => Observation::Node(plain(advert)),
        Observation::Prefix(advert) => Observation::Prefix(plain(advert)),
        Observation::Sid(advert) => Observation::Sid(plain(advert)),
        Observation::Link(mut advert) => {
            let link = Arc::make_mut(advert.value.as_mut().unwrap());
            link.attributes.borrowed = FieldSet::default();
            link.details_mut();
            Observation::Link(plain(advert))
        }
    }
}

#[test]
fn every_field_of_every_object_is_decoded_as_it_was_encoded() {
    for seed in 0..3000 {
        let object = || Random::new(seed).object();
        let route = route(SourceKind::BgpLs, object());
        assert_eq!(contents(decode(&route)), contents(object()), "seed {seed}");
    }
}

#[test]
fn all_tlvs_are_in_canonical_order() {
    for seed in 0..1000 {
        let kind = [SourceKind::BgpLs, SourceKind::Isis, SourceKind::Site][seed as usize % 3];
        let route = route(kind, Random::new(seed).object());
        let [(_, nlri)] = split(&route.nlri)[..] else { panic!("seed {seed}") };
        let descriptors = split(&nlri[9..]);
        assert!(
            descriptors.is_sorted_by_key(|&(kind, value)| (kind, value.len(), value)),
            "{seed}"
        );
        for (_, node) in descriptors.iter().filter(|(kind, _)| [256, 257].contains(kind)) {
            assert!(split(node).is_sorted_by(|a, b| a.0 < b.0), "{seed}");
        }
        assert!(split(&route.attribute).is_sorted_by_key(|(kind, _)| kind), "{seed}");
    }
}

#[test]
fn addresses_are_sorted_by_their_bytes() {
    let object = link(ISIS_LINK, |link| {
        link.ends
            .remote_addresses
            .extend(["::1", "10.0.0.9", "10.0.0.2"].map(|a| a.parse::<IpAddr>().unwrap()))
    });
    let expected = "0103 0004 0a000001 0104 0004 0a000002 0104 0004 0a000009 \
                    0106 0010 00000000000000000000000000000001";
    assert!(route(SourceKind::Topology, object).nlri.ends_with(&hex(expected)));
}

#[test]
fn delays_and_loss_past_their_range_become_the_highest_value() {
    let object = link(ISIS_LINK, |link| {
        let values = &mut link.attributes;
        values.delay = Some(Flagged { value: Delay(20_000_000), anomalous: true });
        values.delay_range = normal([Delay(1 << 24), Delay(u32::MAX)]);
        values.delay_variation = Some(Delay(1 << 31));
        values.loss = normal(Loss::from_percent(100.0).unwrap());
    });
    let expected =
        "045a 0004 80ffffff 045b 0008 00ffffff 00ffffff 045c 0004 00ffffff 045d 0004 00fffffe";
    assert_eq!(route(SourceKind::Topology, object).attribute, hex(expected));
}

#[test]
fn the_least_loss_does_not_become_none() {
    for (percent, units) in [(0.0, "00000000"), (0.000001, "00000001"), (1.5, "0007a120")] {
        let object = link(ISIS_LINK, |link| {
            link.attributes.loss = Loss::from_percent(percent).and_then(normal)
        });
        assert_eq!(route(SourceKind::Topology, object).attribute[4..], hex(units));
    }
}

#[test]
fn the_igp_metric_has_its_protocols_width_and_range() {
    const OSPF: &str = "ospfv2:1:area0.0.0.0:10.0.0.1_10.0.0.2";
    for (kind, id, metric, expected) in [
        (SourceKind::Isis, ISIS_LINK, 10, "0003 00000a"),
        (SourceKind::Isis, ISIS_LINK, 0xff_ffff, "0003 ffffff"),
        (SourceKind::Topology, ISIS_LINK, 1 << 24, "0003 fffffe"),
        (SourceKind::Ospf, OSPF, 10, "0002 000a"),
        (SourceKind::Topology, OSPF, 70_000, "0002 ffff"),
        (SourceKind::BgpLs, OSPF, 70_000, "0003 011170"),
        (SourceKind::Topology, "static:0:10.0.0.1_10.0.0.2", u32::MAX, "0003 ffffff"),
    ] {
        let object = link(id, |link| link.attributes.igp_metric = Some(metric));
        assert_eq!(
            route(kind, object).attribute,
            hex(&format!("0447 {expected}")),
            "{id} {metric}"
        );
    }
}

#[test]
fn an_object_whose_lengths_would_overflow_is_too_large() {
    let object = link(ISIS_LINK, |link| {
        link.attributes.srlgs = Some(Arc::new(vec![1; 20_000]));
        link.details_mut().unknown.push(RawTlv::new(300, &[]));
    });
    let reason = routes(SourceKind::Topology, vec![object]).remove(0).unwrap_err();
    assert!(matches!(reason, NotSent::TooLarge(TooLarge { length: 80_000.., .. })), "{reason}");
}

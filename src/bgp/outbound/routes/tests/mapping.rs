//! Delay as the TE metric, headroom as unreserved bandwidth, drains and overrides.

use super::*;
use crate::bgp::outbound::{TeMetric, Unreserved};

const FROM_LAN: &str = "isis-l2:1:0000.0000.0001.01_0000.0000.0002";
const DEFAULT: Mapping = Mapping {
    te_metric: TeMetric::Advertised,
    unreserved: Unreserved::Advertised,
    drained: Drained::MaxTeMetric,
};
const DELAY: Mapping = Mapping { te_metric: TeMetric::Delay, ..DEFAULT };
const MIN_DELAY: Mapping = Mapping { te_metric: TeMetric::MinDelay, ..DEFAULT };
const MEASURED: Mapping = Mapping { unreserved: Unreserved::Measured, ..DEFAULT };

fn mapped(mapping: Mapping, id: &str, edit: impl FnOnce(&mut Link)) -> Link {
    let lab = ted_of(SourceKind::BgpLs, vec![link(id, edit)]);
    decode_link(&routes_in(&lab.ted, mapping).remove(0).unwrap())
}

/// The TE metric at the top level, and then that of each set.
fn te_metrics(link: &Link) -> Vec<Option<u32>> {
    let sets = link.sets().iter().map(|set| set.attributes.te_metric);
    [link.attributes.te_metric].into_iter().chain(sets).collect()
}

#[test]
fn the_te_metric_is_the_delay_or_else_a_bound_on_it() {
    for (average, range, expected) in [
        (Some(500), Some([400, 700]), [500, 400]),
        (Some(500), None, [500, 500]),
        (None, Some([400, 700]), [700, 400]),
        (None, Some([400, 0]), [400, 400]),
        (Some(0), Some([0, 0]), [1, 1]),
        (Some(u32::MAX), None, [0xff_fffe, 0xff_fffe]),
        (None, None, [1_000_000, 1_000_000]),
    ] {
        let edit = |link: &mut Link| {
            link.attributes.igp_metric = Some(10);
            link.attributes.te_metric = Some(20);
            link.attributes.delay = average.map(Delay).and_then(normal);
            link.attributes.delay_range = range.and_then(|range| normal(range.map(Delay)));
        };
        let sent =
            [DELAY, MIN_DELAY, DEFAULT].map(|mapping| mapped(mapping, ISIS_LINK, edit).attributes);
        assert!(sent.iter().all(|values| values.igp_metric == Some(10)));
        assert_eq!(sent.map(|values| values.te_metric.unwrap()), [expected[0], expected[1], 20]);
    }
}

#[test]
fn a_link_out_of_a_lan_costs_nothing_and_limits_nothing() {
    let sent = mapped(Mapping { te_metric: TeMetric::Delay, ..MEASURED }, FROM_LAN, |_| {});
    assert_eq!((sent.attributes.te_metric, sent.attributes.unreserved), (Some(0), None));
}

#[test]
fn each_applications_te_metric_is_its_own_delay_or_else_the_links() {
    let sent = mapped(DELAY, ISIS_LINK, |link| {
        link.attributes.delay = normal(Delay(500));
        add_set(link, applications(0x40), |values| values.delay = normal(Delay(600)));
        add_set(link, applications(0x10), |values| values.te_metric = Some(1));
        add_set(link, SetScope::BundleMember(1), |values| values.te_metric = Some(1));
        add_set(link, SetScope::BundleMember(2), |_| {});
    });
    assert_eq!(te_metrics(&sent), [Some(500), Some(600), Some(500), Some(500), None]);
}

#[test]
fn unreserved_bandwidth_is_capped_by_what_is_measured_to_be_free() {
    const ADVERTISED: Option<[u64; 8]> = Some([8, 8, 8, 8, 2, 2, 2, 2]);
    for (unreserved, [max, reservable, utilized, available], expected) in [
        (ADVERTISED, [Some(10), None, Some(3), Some(1)], [7, 7, 7, 7, 2, 2, 2, 2]),
        (ADVERTISED, [Some(10), None, Some(11), None], [0; 8]),
        (ADVERTISED, [None, None, Some(3), Some(1)], [1; 8]),
        (ADVERTISED, [Some(10), Some(8), None, None], [0; 8]),
        (None, [Some(10), None, Some(3), None], [7; 8]),
        (None, [Some(10), Some(5), Some(3), None], [5; 8]),
        (None, [Some(10), None, None, None], [0; 8]),
    ] {
        let unreserved = unreserved.map(|all| all.map(gigabits));
        let edit = |link: &mut Link| {
            link.attributes.unreserved = unreserved;
            link.attributes.max_bandwidth = max.map(gigabits);
            link.attributes.max_reservable = reservable.map(gigabits);
            link.attributes.utilized = utilized.map(gigabits);
            link.attributes.available = available.map(gigabits);
        };
        let sent = mapped(MEASURED, ISIS_LINK, edit).attributes.unreserved;
        assert_eq!(sent, Some(expected.map(gigabits)));
        assert_eq!(mapped(DEFAULT, ISIS_LINK, edit).attributes.unreserved, unreserved);
    }
}

#[test]
fn a_drained_link_has_the_highest_te_metric_and_no_bandwidth_for_every_application() {
    let edit = |link: &mut Link| {
        link.drained = true;
        link.attributes.igp_metric = Some(10);
        link.attributes.delay = normal(Delay(500));
        add_set(link, applications(0x40), |values| values.unreserved = Some([gigabits(1); 8]));
    };
    for mapping in [DEFAULT, DELAY, MEASURED] {
        let sent = mapped(mapping, ISIS_LINK, edit);
        assert_eq!(te_metrics(&sent), [Some(0xff_ffff); 2]);
        let unreserved = [&sent.attributes, &sent.sets()[0].attributes].map(|set| set.unreserved);
        assert_eq!(unreserved, [Some([gigabits(0); 8]); 2]);
        assert_eq!(sent.attributes.igp_metric, Some(10));
    }
    let lab = ted_of(SourceKind::BgpLs, vec![link(ISIS_LINK, edit)]);
    let withdraw = Mapping { drained: Drained::Withdraw, ..DEFAULT };
    assert_eq!(routes_in(&lab.ted, withdraw), [Err(NotSent::Drained)]);
}

#[test]
fn a_drain_never_lowers_a_te_metric() {
    let sent = mapped(DEFAULT, ISIS_LINK, |link| {
        link.drained = true;
        link.attributes.te_metric = Some(1 << 30);
    });
    assert_eq!(sent.attributes.te_metric, Some(1 << 30));
}

#[test]
fn a_measured_value_replaces_its_copies_in_asla_but_not_in_bundle_members() {
    let sent = mapped(DEFAULT, ISIS_LINK, |link| {
        link.attributes.utilized = Some(gigabits(9));
        link.attributes.measured.set(Field::Utilized, true);
        add_set(link, applications(0x40), |values| values.utilized = Some(gigabits(1)));
        add_set(link, applications(0x10), |_| {});
        add_set(link, SetScope::BundleMember(1), |values| values.utilized = Some(gigabits(1)));
    });
    let utilized = Vec::from_iter(sent.sets().iter().map(|set| set.attributes.utilized));
    assert_eq!(utilized, [Some(gigabits(9)), None, Some(gigabits(1))]);
}

#[test]
fn the_igp_metric_is_the_routers_own_whatever_an_override_says() {
    let sent = mapped(DEFAULT, ISIS_LINK, |link| {
        link.attributes.igp_metric = Some(999);
        link.attributes.overridden.set(Field::IgpMetric, true);
        link.details_mut().advertised_igp_metric = Some(10);
    });
    assert_eq!(sent.attributes.igp_metric, Some(10));
}

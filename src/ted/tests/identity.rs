//! Which advertisements are one link, and the two-way check.

use super::*;

fn ids(lab: &Lab) -> Vec<String> {
    let links = lab.links(View::Announced);
    links.iter().map(|link| link.id.split_once("_10.").unwrap().1.to_owned()).collect()
}

fn two_way(lab: &Lab) -> Vec<bool> {
    lab.links(View::Announced).iter().map(|link| link.two_way).collect()
}

#[test]
fn sources_that_differ_in_the_remote_address_give_one_link() {
    let mut lab = Lab::new();
    let a = lab.peer('a');
    let b = lab.peer('b');
    lab.advertise(&a, between([1, 2], [1, 2], |_| {}));
    lab.advertise(&b, between([1, 2], [1, 3], |_| {}));
    assert_eq!(lab.link().sources, ["a", "b"]);
}

#[test]
fn two_links_of_one_source_stay_apart_with_ids_that_do_not_depend_on_order() {
    for order in [[2, 3], [3, 2]] {
        let (mut lab, a) = Lab::with_peer();
        for far in order {
            let micros = u32::from(far) * 1000;
            lab.advertise(&a, between([1, 2], [1, far], |values| values.delay = delay(micros)));
        }
        assert_eq!(ids(&lab), ["0.0.1", "0.0.1_x00000003"]);
        assert_eq!(lab.links(View::Announced)[0].attributes.as_ref().unwrap().delay_us, Some(2000));
        lab.advertise(&a, withdrawn(between([1, 2], [1, 2], |_| {})));
        assert_eq!((ids(&lab), lab.values().delay_us), (vec!["0.0.1".to_owned()], Some(3000)));
    }
}

#[test]
fn two_way_is_decided_for_each_of_several_parallel_links() {
    let (mut lab, a) = Lab::with_peer();
    lab.advertise(&a, between([1, 2], [1, 2], |_| {}));
    lab.advertise(&a, between([1, 2], [3, 4], |_| {}));
    lab.advertise(&a, between([2, 1], [4, 3], |_| {}));
    assert_eq!(two_way(&lab), [false, true, true]);
    lab.reasons();
    lab.advertise(&a, withdrawn(between([2, 1], [4, 3], |_| {})));
    assert_eq!(two_way(&lab), [false, false]);
    assert_eq!(lab.reasons(), [Reason::TwoWay, Reason::Removed]);
}

#[test]
fn links_past_the_limit_for_two_nodes_are_refused_and_counted() {
    let (mut lab, a) = Lab::with_peer();
    let numbered = |id| {
        let mut advert = link(|_| {});
        let key = LinkKey { local_end: LocalEnd::LinkId(id), ..advert.key };
        link_mut(&mut advert).ends = key.local_end.into();
        Observation::Link(Advert { key, copy_id: id.into(), ..advert })
    };
    lab.send(&a, Event::Observed((0..514).map(numbered).collect()));
    assert_eq!(lab.ted.snapshot().links.count(), 512);
    assert_eq!(a.source.health().faults[FaultKind::OverLimit as usize], 2);
    assert_eq!(a.rejection(), None);
}

#[test]
fn a_link_that_returns_with_another_remote_address_replaces_its_stale_copy() {
    let (mut lab, first) = Lab::with_peer();
    lab.advertise(&first, between([1, 2], [1, 2], |_| {}));
    let second = lab.up(&first.source);
    lab.advertise(&second, between([1, 2], [1, 3], |_| {}));
    assert_eq!((lab.link().remote_addresses, lab.link().stale), (vec!["10.0.0.3".into()], false));
}

#[test]
fn links_with_one_key_keep_their_ids_while_a_new_session_repeats_them() {
    let mut lab = Lab::new();
    let mut session = lab.peer('a');
    for order in [[2, 3], [3, 2], [2, 3]] {
        session = lab.up(&session.source);
        order
            .into_iter()
            .for_each(|far| lab.advertise(&session, between([1, 2], [1, far], |_| {})));
    }
    let reasons = lab.reasons().into_iter().filter(|reason| *reason != Reason::Stale);
    assert_eq!(reasons.collect::<Vec<_>>(), [Reason::Added; 2]);
}

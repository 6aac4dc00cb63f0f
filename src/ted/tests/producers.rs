//! Producers that describe the same links in different words.

use super::*;
use crate::model::{AdjacencyKind, AdjacencySid, Sid};

/// A link from node 1 to node 2 as BGP-LS relays it. `descriptors` has any of `a`, `6` and `i`: the
/// IPv4 addresses, IPv6 addresses and link ids of the circuit. With `b` it borrows the address .99.
fn described(circuit: u8, descriptors: &str) -> Advert<LinkKey, Link> {
    let mut ends = LinkEnds::default();
    for descriptor in descriptors.chars() {
        match descriptor {
            'a' => ends.local_addresses.push(address(circuit)),
            'b' => ends.local_addresses.push(address(99)),
            '6' => ends.local_addresses.push([0x2001, 0xdb8, 0, 0, 0, 0, 0, circuit.into()].into()),
            _ => ends.local_id = Some(circuit.into()),
        }
    }
    let digest =
        format!("{ends:?}").bytes().fold(1u32, |sum, byte| sum.wrapping_mul(31) ^ u32::from(byte));
    let mut advert = delayed(u32::from(circuit) * 1000);
    advert.key.local_end = ends.local_end();
    link_mut(&mut advert).ends = ends;
    Advert { copy_id: digest.into(), descriptor_digest: digest, ..advert }
}

/// Each link's id without its nodes and digest, and its delay in milliseconds.
fn summary(lab: &Lab) -> Vec<(String, u32)> {
    let summarize = |link: &api::Link| {
        let end = link.id.split('_').nth(2).unwrap_or_default();
        (end.to_owned(), link.attributes.as_ref().unwrap().delay_us.unwrap() / 1000)
    };
    let mut links = Vec::from_iter(lab.links(View::Announced).iter().map(summarize));
    links.sort();
    links
}

/// Asserts the links that the advertisements give in any order, and that each set of withdrawals
/// leaves what the remaining advertisements give by themselves.
#[track_caller]
fn assert_links(adverts: &[(u8, &str)], expected: &[(&str, u32)]) {
    let load = |adverts: &[(u8, &str)]| {
        let (mut lab, peer) = Lab::with_peer();
        adverts
            .iter()
            .for_each(|&(circuit, words)| lab.advertise(&peer, described(circuit, words)));
        (lab, peer)
    };
    let ids =
        |lab: &Lab| Vec::from_iter(lab.links(View::Announced).into_iter().map(|link| link.id));
    let expected = Vec::from_iter(expected.iter().map(|&(end, delay)| (end.to_owned(), delay)));
    let mut random = fastrand::Rng::with_seed(9552);
    for _ in 0..30 {
        let mut rest = adverts.to_vec();
        random.shuffle(&mut rest);
        let (mut lab, peer) = load(&rest);
        assert_eq!(summary(&lab), expected, "{rest:?}");
        random.shuffle(&mut rest);
        loop {
            assert_eq!(ids(&lab), ids(&load(&rest).0), "{rest:?}");
            let Some((circuit, words)) = rest.pop() else { break };
            lab.advertise(&peer, withdrawn(described(circuit, words)));
        }
        assert_eq!(peer.source.all_objects(), 0);
    }
}

#[test]
fn an_advertisement_that_only_says_more_adds_no_link() {
    for poorer in ["a", "6", "i", "a6", ""] {
        assert_links(&[(1, poorer), (1, "a6i")], &[("10.0.0.1", 1)]);
    }
    assert_links(&[(1, "a6"), (1, "ai")], &[("10.0.0.1", 1)]);
    assert_links(&[(1, "i"), (1, "")], &[("if1", 1)]);
}

#[test]
fn parallel_links_stay_apart_whatever_each_producer_adds() {
    let numbered = [("10.0.0.1", 1), ("10.0.0.2", 2)];
    assert_links(&[(1, "i"), (2, "i"), (1, "ai"), (2, "ai")], &numbered);
    let borrowed = [("10.0.0.99", 1), ("10.0.0.99", 2)];
    assert_links(&[(1, "i"), (2, "i"), (1, "bi"), (2, "bi")], &borrowed);
    assert_links(&[(1, "a"), (2, "i")], &[("10.0.0.1", 1), ("if2", 2)]);
}

#[test]
fn an_advertisement_that_could_be_either_of_two_links_gives_no_link_and_no_value() {
    assert_links(&[(7, ""), (1, "a"), (2, "a")], &[("10.0.0.1", 1), ("10.0.0.2", 2)]);
    assert_links(&[(7, "b"), (1, "bi"), (2, "bi")], &[("10.0.0.99", 1), ("10.0.0.99", 2)]);
}

#[test]
fn an_advertisement_without_descriptors_joins_the_parallel_link_with_its_adjacency_sid() {
    let with_sid = |circuit: u8, words| {
        let mut advert = described(circuit, words);
        let sid = Sid::Label(24_000 + u32::from(circuit));
        let sid =
            AdjacencySid { kind: AdjacencyKind::Igp, flags: 0x30, weight: 0, neighbor: None, sid };
        link_mut(&mut advert).details_mut().adjacency_sids.push(sid);
        advert
    };
    let (mut lab, a) = Lab::with_peer();
    let b = lab.peer('b');
    lab.advertise(&a, with_sid(1, "a"));
    lab.advertise(&a, with_sid(2, "a"));
    lab.advertise(&b, with_sid(2, ""));
    let sources = lab.links(View::Announced).into_iter().map(|link| link.sources.concat());
    assert_eq!(Vec::from_iter(sources), ["a", "ab"]);
}

#[test]
fn a_merged_link_has_the_descriptors_of_all_producers_and_outlives_each() {
    for gone in ["a6", "ai"] {
        let (mut lab, peer) = Lab::with_peer();
        ["a6", "ai"].into_iter().for_each(|words| lab.advertise(&peer, described(1, words)));
        assert_eq!(lab.link().local_addresses, ["10.0.0.1", "2001:db8::1"]);
        assert_eq!(lab.link().local_link_id, Some(1));
        lab.reasons();
        lab.advertise(&peer, withdrawn(described(1, gone)));
        assert_eq!(lab.reasons(), [Reason::Changed]);
    }
}

#[test]
fn two_sources_with_nothing_to_compare_give_one_link_if_each_has_only_one() {
    let (mut lab, a) = Lab::with_peer();
    let b = lab.peer('b');
    lab.advertise(&a, described(1, "a"));
    lab.advertise(&b, described(1, "i"));
    assert_eq!(lab.link().sources, ["a", "b"]);
    lab.advertise(&b, described(2, "i"));
    assert_eq!(summary(&lab).len(), 3);
}

#[test]
fn a_source_that_lists_each_link_once_is_believed() {
    let (mut lab, igp) = Lab::with_peer();
    for (circuit, words) in [(1, "a"), (2, "")] {
        let advert = described(circuit, words);
        lab.advertise(
            &igp,
            Advert { may_repeat: false, copy_id: 1, descriptor_digest: 1, ..advert },
        );
    }
    assert_eq!(summary(&lab), [(String::new(), 2), ("10.0.0.1".to_owned(), 1)]);
}

#[test]
fn a_peer_node_and_a_peer_adjacency_link_stay_two_and_are_drained_together() {
    let (mut lab, peer) = Lab::with_peer();
    for words in ["a", "ai"] {
        let mut advert = described(1, words);
        advert.key.local.protocol = Protocol::BGP;
        lab.advertise(&peer, advert);
    }
    assert_eq!(lab.set(&overlay_source(SourceKind::Override), drain(at(1))), None);
    assert_eq!(lab.drained(), [true, true]);
}

#[test]
fn a_drain_stays_on_a_link_whose_id_changes_with_its_producers() {
    for words in ["i", ""] {
        let (mut lab, peer) = Lab::with_peer();
        lab.advertise(&peer, described(1, words));
        let target = LinkTarget { key: Some(described(1, words).key), ..LinkTarget::default() };
        lab.set(&overlay_source(SourceKind::Override), drain(target));
        for advert in [described(1, "ai"), withdrawn(described(1, "ai"))] {
            lab.advertise(&peer, advert);
            assert_eq!(lab.drained(), [true]);
        }
    }
}

#[test]
fn a_stored_drain_on_the_digest_of_either_producer_finds_the_merged_link() {
    for words in ["a", "ai"] {
        let (mut lab, peer) = Lab::with_peer();
        ["a", "ai"].into_iter().for_each(|words| lab.advertise(&peer, described(1, words)));
        let advert = described(1, words);
        let key = LinkKey { discriminator: advert.descriptor_digest, ..advert.key };
        let overlay = drain(LinkTarget { key: Some(key), ..LinkTarget::default() });
        let stored = StoredOverride { overlay, time: lab.now.wall, pinned_to: vec![key] };
        lab.ted.replace_overrides(&overlay_source(SourceKind::Override), vec![stored], lab.now);
        lab.ted.commit(lab.now);
        assert_eq!(lab.drained(), [true]);
    }
}

#[test]
fn a_drain_does_not_move_to_a_parallel_link_by_way_of_a_producer_without_descriptors() {
    let (mut lab, peer) = Lab::with_peer();
    [(1, ""), (1, "a")]
        .into_iter()
        .for_each(|(circuit, words)| lab.advertise(&peer, described(circuit, words)));
    lab.set(&overlay_source(SourceKind::Override), drain(at(1)));
    lab.advertise(&peer, described(2, "a"));
    lab.advertise(&peer, withdrawn(described(1, "a")));
    assert_eq!(lab.drained(), [false]);
}

#[test]
fn advertisements_past_the_limit_for_two_nodes_are_refused_and_counted() {
    let (mut lab, peer) = Lab::with_peer();
    let path = |number: u64| Advert { copy_id: number, ..described(1 + (number % 10) as u8, "a") };
    lab.send(&peer, Event::Observed((0..514).map(path).map(Observation::Link).collect()));
    assert_eq!(lab.ted.snapshot().links.count(), 10);
    assert_eq!(peer.source.health().faults[FaultKind::OverLimit as usize], 2);
}

#[test]
fn an_application_gets_its_srlgs_from_whichever_producer_passes_them_on() {
    let (mut lab, a) = Lab::with_peer();
    let b = lab.peer('b');
    for (peer, srlgs) in [(&a, None), (&b, Some(vec![7].into()))] {
        let mut advert = described(1, "a");
        let mut set =
            AttributeSet::new(SetScope::Applications { standard: 1 << 62, user_defined: 0 });
        set.attributes = LinkAttributes { admin_group: Some(1), srlgs, ..set.attributes };
        link_mut(&mut advert).details_mut().sets.push(set);
        lab.advertise(peer, advert);
    }
    assert_eq!(lab.link().applications[0].attributes.as_ref().unwrap().srlgs, [7]);
}

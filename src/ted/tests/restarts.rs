//! A TED that an earlier run has left.

use super::{sessions::graceful, *};

const STALE_TIME: Duration = Duration::from_secs(120);

/// A TED with two restored links, to nodes 2 and 3.
fn restored(awaited: Vec<SourceId>) -> Lab {
    let mut lab = Lab::with(Damping::default(), awaited);
    let links = [delayed(9000), between([1, 3], [5, 6], |_| {})];
    lab.ted.restore(links.map(Observation::Link).into(), STALE_TIME, lab.now);
    lab.ted.commit(lab.now);
    lab
}

fn state(lab: &Lab) -> (Vec<bool>, bool) {
    let stale = lab.links(View::Announced).iter().map(|link| link.stale).collect();
    (stale, lab.ted.snapshot().synced())
}

#[test]
fn restored_objects_are_stale_until_confirmed_and_the_rest_go_when_all_sources_have_finished() {
    let mut lab = restored(vec![BgpPeer(0), BgpPeer(1)]);
    assert_eq!(state(&lab), (vec![true, true], false));
    let a = lab.peer('a');
    lab.advertise(&a, delayed(9000));
    lab.send(&a, Event::EndOfTransfer);
    assert_eq!(state(&lab), (vec![false, true], false));
    let b = lab.peer('b');
    lab.send(&b, Event::EndOfTransfer);
    assert_eq!(state(&lab), (vec![false], true));
}

#[test]
fn a_live_value_replaces_a_restored_one_at_once_even_if_it_is_better_or_absent() {
    for (advert, micros) in [(delayed(1000), Some(1000)), (link(|_| {}), None)] {
        let mut lab = restored(vec![BgpPeer(0)]);
        let a = lab.peer('a');
        lab.advertise(&a, advert);
        let link = lab.links(View::Announced).remove(0);
        assert_eq!(link.attributes.unwrap().delay_us, micros);
        assert_eq!(link.sources, ["a"]);
    }
}

#[test]
fn a_restored_link_does_not_come_back_after_its_withdrawal() {
    let mut lab = restored(vec![BgpPeer(0)]);
    let a = lab.peer('a');
    lab.advertise(&a, delayed(1000));
    lab.advertise(&a, withdrawn(delayed(1000)));
    assert_eq!(state(&lab), (vec![true], false));
}

#[test]
fn what_no_source_confirms_expires() {
    for (awaited, is_synced) in [(BgpPeer(0), false), (SourceId::Restored, true)] {
        let mut lab = restored(vec![awaited]);
        lab.advance(119.9);
        assert_eq!(state(&lab), (vec![true, true], false));
        lab.advance(0.1);
        assert_eq!(state(&lab), (vec![], is_synced));
    }
}

#[test]
fn restored_objects_are_kept_for_a_peer_that_defers_its_routes() {
    for sends_end_of_rib in [true, false] {
        let mut lab = restored(vec![BgpPeer(0)]);
        lab.advance(100.0);
        let a = graceful(&mut lab, &source('a', |_| {}));
        lab.advance(360.0);
        assert_eq!(state(&lab), (vec![true, true], false));
        lab.advertise(&a, delayed(9000));
        lab.advance(239.0);
        assert_eq!(state(&lab), (vec![false, true], false));
        if sends_end_of_rib {
            lab.send(&a, Event::EndOfTransfer);
        } else {
            lab.advance(1.0);
        }
        assert_eq!(state(&lab), (vec![false], true));
    }
}

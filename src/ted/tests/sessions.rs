//! Lost sessions, stale objects and the first sync.

use super::*;

fn other() -> Advert<LinkKey, Link> {
    between([1, 3], [5, 6], |_| {})
}

#[test]
fn what_a_lost_session_held_is_stale_until_it_expires() {
    let (mut lab, a) = Lab::with_peer();
    lab.advertise(&a, delayed(1000));
    lab.send(&a, Event::Down);
    lab.advance(119.9);
    assert!(lab.link().stale);
    lab.advance(0.1);
    assert_eq!(lab.reasons(), [Reason::Added, Reason::Stale, Reason::Removed]);
    assert_eq!((a.source.all_objects(), a.source.stale_objects()), (0, 0));
}

#[test]
fn end_of_rib_sweeps_what_the_new_session_did_not_repeat() {
    let (mut lab, first) = Lab::with_peer();
    lab.advertise(&first, delayed(1000));
    lab.advertise(&first, other());
    let second = lab.up(&first.source);
    lab.advertise(&second, delayed(1000));
    let stale: Vec<bool> = lab.links(View::Announced).iter().map(|link| link.stale).collect();
    assert_eq!(stale, [false, true]);
    lab.send(&second, Event::EndOfTransfer);
    lab.advance(1000.0);
    assert!(!lab.link().stale);
}

#[test]
fn flapping_does_not_prolong_what_is_stale() {
    let (mut lab, first) = Lab::with_peer();
    lab.advertise(&first, delayed(1000));
    lab.send(&first, Event::Down);
    lab.advance(100.0);
    let second = lab.up(&first.source);
    lab.advertise(&second, other());
    lab.send(&second, Event::Down);
    lab.advance(20.0);
    assert_eq!(lab.link().local_addresses, ["10.0.0.5"]);
}

#[test]
fn synced_waits_for_every_source() {
    let mut lab = Lab::with(Damping::default(), vec![BgpPeer(0), BgpPeer(1)]);
    let a = lab.peer('a');
    let b = lab.peer('b');
    lab.send(&a, Event::EndOfTransfer);
    assert!(!lab.ted.snapshot().synced());
    lab.send(&b, Event::EndOfTransfer);
    assert!(lab.ted.snapshot().synced());
    lab.send(&a, Event::Down);
    assert!(lab.ted.snapshot().synced());
}

#[test]
fn a_source_without_end_of_rib_finishes_after_five_seconds_without_new_objects() {
    let mut lab = Lab::with(Damping::default(), vec![BgpPeer(0)]);
    let a = lab.peer('a');
    lab.advance(4.0);
    lab.advertise(&a, delayed(1000));
    lab.advance(4.0);
    lab.advertise(&a, delayed(1001));
    lab.advance(0.9);
    assert!(!lab.ted.snapshot().synced());
    lab.advance(0.1);
    assert!(lab.ted.snapshot().synced() && a.source.is_synced());
}

#[test]
fn a_dead_source_is_awaited_for_sync_wait_after_the_first_has_finished() {
    let mut lab = Lab::with(Damping::default(), vec![BgpPeer(0), BgpPeer(1)]);
    lab.advance(1000.0);
    let a = lab.peer('a');
    lab.send(&a, Event::EndOfTransfer);
    lab.advance(29.9);
    assert!(!lab.ted.snapshot().synced());
    lab.advance(0.1);
    assert!(lab.ted.snapshot().synced());
}

#[test]
fn a_session_past_its_object_limit_is_refused_and_never_counts_as_finished() {
    let mut lab = Lab::with(Damping::default(), vec![BgpPeer(0)]);
    let a = lab.up(&source('a', |settings| settings.max_objects = 1));
    lab.advertise(&a, delayed(1000));
    lab.advertise(&a, delayed(2000));
    assert_eq!(a.rejection(), None);
    lab.advertise(&a, other());
    lab.send(&a, Event::EndOfTransfer);
    assert_eq!(a.rejection(), Some("the source has reached its max_objects of 1"));
    assert_eq!(lab.links(View::Announced).len(), 1);
    assert!(!lab.ted.snapshot().synced());
}

#[test]
fn a_source_that_sends_end_of_rib_has_ten_minutes_to_begin() {
    for (silence, has_object) in [(590.0, true), (595.0, false)] {
        let mut lab = Lab::with(Damping::default(), vec![BgpPeer(0)]);
        let a = graceful(&mut lab, &source('a', |_| {}));
        lab.advance(silence);
        if has_object {
            lab.advertise(&a, delayed(1000));
        }
        lab.advance(4.9);
        assert!(!lab.ted.snapshot().synced());
        lab.advance(0.1);
        assert!(lab.ted.snapshot().synced());
    }
}

/// Starts a session that promises End-of-RIB.
pub(super) fn graceful(lab: &mut Lab, source: &Arc<Source>) -> Arc<Session> {
    let session = Session::new(Arc::clone(source));
    lab.send(&session, Event::Up { sends_end_marker: true });
    session
}

/// A lab whose source had two links, and was lost 100s ago.
fn after_loss(edit: impl FnOnce(&mut SourceSettings)) -> (Lab, Arc<Source>) {
    let mut lab = Lab::new();
    let source = source('a', edit);
    let first = graceful(&mut lab, &source);
    lab.advertise(&first, delayed(1000));
    lab.advertise(&first, other());
    lab.send(&first, Event::EndOfTransfer);
    lab.send(&first, Event::Down);
    lab.advance(100.0);
    (lab, source)
}

fn stale_flags(lab: &Lab) -> Vec<bool> {
    lab.links(View::Announced).iter().map(|link| link.stale).collect()
}

#[test]
fn stale_objects_are_kept_until_end_of_rib_through_any_pause() {
    for kind in [SourceKind::BgpLs, SourceKind::Bmp, SourceKind::Isis, SourceKind::Site] {
        let (mut lab, source) = after_loss(|settings| settings.kind = kind);
        let second = graceful(&mut lab, &source);
        lab.advance(360.0);
        assert_eq!(stale_flags(&lab), [true, true]);
        lab.advertise(&second, delayed(1000));
        lab.advance(200.0);
        assert_eq!(stale_flags(&lab), [false, true]);
        assert!(!source.is_synced() && source.awaits_end_marker());
        lab.send(&second, Event::EndOfTransfer);
        assert_eq!(stale_flags(&lab), [false]);
        assert!(source.is_synced() && !source.awaits_end_marker());
    }
}

#[test]
fn the_wait_for_end_of_rib_is_bounded_and_never_shortens_the_stale_time() {
    for (wait, kept) in [(600, 600.0), (30, 30.0), (0, 20.0)] {
        let (mut lab, source) =
            after_loss(|settings| settings.end_of_rib_wait = Duration::from_secs(wait));
        graceful(&mut lab, &source);
        lab.advance(kept - 0.5);
        assert_eq!(stale_flags(&lab), [true, true]);
        lab.advance(0.5);
        assert_eq!((source.all_objects(), source.is_synced()), (0, true));
    }
}

#[test]
fn a_source_that_has_repeated_everything_needs_no_end_of_rib() {
    let (mut lab, source) = after_loss(|_| {});
    let second = graceful(&mut lab, &source);
    lab.advertise(&second, delayed(1000));
    lab.advertise(&second, other());
    lab.advance(5.0);
    assert!(source.is_synced());
}

#[test]
fn without_graceful_restart_stale_objects_are_kept_only_while_objects_arrive() {
    let (mut lab, source) = after_loss(|_| {});
    lab.advance(19.0);
    let second = lab.up(&source);
    lab.advance(4.0);
    lab.advertise(&second, delayed(1000));
    lab.advance(4.5);
    assert_eq!(stale_flags(&lab), [false, true]);
    lab.advance(0.5);
    assert_eq!(stale_flags(&lab), [false]);
}

#[test]
fn a_second_loss_ends_the_wait_for_end_of_rib() {
    let (mut lab, source) = after_loss(|_| {});
    let second = graceful(&mut lab, &source);
    lab.advertise(&second, delayed(1000));
    lab.advance(300.0);
    lab.send(&second, Event::Down);
    assert_eq!(lab.link().local_addresses, ["10.0.0.1"]);
    assert!(!source.awaits_end_marker());
    lab.advance(120.0);
    assert_eq!(source.all_objects(), 0);
}

#[test]
fn a_peer_that_keeps_restarting_without_end_of_rib_accumulates_nothing() {
    let (mut lab, source) = after_loss(|_| {});
    for number in 10..50 {
        // Each session replaces the last with no gap.
        let session = graceful(&mut lab, &source);
        lab.advertise(&session, between([1, number], [number, 1], |_| {}));
        lab.advance(200.0);
        assert_eq!(source.all_objects(), if number == 10 { 3 } else { 2 });
    }
}

#[test]
fn another_sources_transfer_keeps_nothing() {
    let (mut lab, lost) = after_loss(|_| {});
    graceful(&mut lab, &source('b', |_| {}));
    lab.advance(20.0);
    assert_eq!(lost.all_objects(), 0);
}

#[test]
fn a_reload_changes_a_running_wait() {
    let (mut lab, source) = after_loss(|_| {});
    graceful(&mut lab, &source);
    lab.advance(100.0);
    let shorter = SourceSettings { end_of_rib_wait: Duration::from_secs(50), ..settings('a') };
    let changes = [(Arc::clone(&source), shorter)];
    lab.ted.reconfigure_peers(&changes, Vec::new(), &Sources::default(), lab.now);
    assert_eq!(source.all_objects(), 0);
}

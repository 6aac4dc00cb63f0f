//! Followed sites as sources.

use super::*;

#[test]
fn a_site_has_finished_only_when_it_says_so() {
    let mut lab = Lab::with(Damping::default(), vec![SITES.start]);
    let site = lab.site('a');
    lab.say(&site, delayed(100));
    lab.wait(3600.0);
    assert!(!lab.ted.snapshot().synced());
    lab.tell(&site, Event::EndOfTransfer);
    assert!(lab.ted.snapshot().synced());
}

#[test]
fn own_sources_neither_wait_for_a_site_nor_are_given_up_for_one() {
    let mut lab = Lab::with(Damping::default(), vec![0, SITES.start, SITES.start + 1]);
    let site = lab.site('a');
    lab.tell(&site, Event::EndOfTransfer);
    lab.wait(3600.0);
    assert!(lab.ted.snapshot().synced() && !lab.ted.snapshot().is_own_synced);

    let mut lab = Lab::with(Damping::default(), vec![0, SITES.start]);
    let peer = lab.peer('a');
    lab.tell(&peer, Event::EndOfTransfer);
    assert!(!lab.ted.snapshot().synced() && lab.ted.snapshot().is_own_synced);
}

/// The lab has two links of a site, and has been told the first again in a new session.
fn renewing() -> (Lab, Arc<Session>) {
    let mut lab = Lab::new();
    let first = lab.site('a');
    lab.say(&first, delayed(100));
    lab.say(&first, between([1, 3], [5, 6], |_| {}));
    lab.reasons();
    let second = Session::new(Arc::clone(&first.source));
    lab.tell(&second, Event::Renewed);
    lab.say(&second, delayed(100));
    (lab, second)
}

#[test]
fn a_renewal_announces_only_what_differs() {
    let (mut lab, session) = renewing();
    lab.wait(3600.0);
    assert_eq!(lab.reasons(), []);
    lab.tell(&session, Event::EndOfTransfer);
    assert_eq!(lab.reasons(), [Reason::Removed]);
    assert!(!lab.link().stale);
}

#[test]
fn a_renewal_that_breaks_off_leaves_everything_stale_until_it_expires() {
    let (mut lab, session) = renewing();
    lab.tell(&session, Event::Down);
    assert_eq!(lab.reasons(), [Reason::Stale; 2]);
    lab.wait(120.0);
    assert_eq!(lab.links(View::Announced), []);
}

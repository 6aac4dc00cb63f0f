//! The Adj-RIB-Out against a consumer that keeps what it is sent.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{AdjRibOut, Encoding, FeedSettings, Mapping, NodeIds, Route, TeMetric};
use crate::{
    model::{Advert, Link, LinkKey, Now, ObjectKind, Observation, RawTlv},
    ted::{
        Event, Filter, Selection, Session, Source, SourceId, SourceKind, SourceSettings,
        damping::Damping,
        tests::{Lab, between, delay, withdrawn},
    },
    wire::bgp::{self, Message, PathAttributes, Update},
};

type Routes = BTreeMap<Vec<u8>, Vec<u8>>;

struct Harness {
    lab: Lab,
    router: Arc<Session>,
    settings: FeedSettings,
    table: AdjRibOut,
    held: Routes,
    /// What the consumer has got: `+` or `-` for a route, `=` for one that altered nothing, and `.`
    /// for End-of-RIB.
    log: String,
}

impl Harness {
    /// A session that begins when the TED has `links`.
    fn new(settings: FeedSettings, links: impl IntoIterator<Item = Advert<LinkKey, Link>>) -> Self {
        Self::awaiting(Vec::new(), settings, links)
    }

    fn awaiting(
        awaited: Vec<SourceId>,
        settings: FeedSettings,
        links: impl IntoIterator<Item = Advert<LinkKey, Link>>,
    ) -> Self {
        let mut lab = Lab::starting_at(1, Damping::off(), awaited, Now::START);
        let source = SourceSettings::new(SourceId::BgpPeer(0), SourceKind::BgpLs, "router");
        let router = Session::new(Source::new(source, Now::START.wall));
        lab.send(&router, Event::Up { sends_end_marker: false });
        lab.send(&router, Event::Observed(links.into_iter().map(Observation::Link).collect()));
        let encoding = Encoding {
            path: PathAttributes::INTERNAL,
            max_length: bgp::MAX_LENGTH,
            needs_link_descriptor: false,
        };
        let snapshot = lab.ted.snapshot();
        let table =
            AdjRibOut::new(snapshot, Arc::default(), settings.clone(), encoding, lab.now.tick);
        Self { lab, router, settings, table, held: Routes::new(), log: String::new() }
    }

    /// A session whose first transfer is over.
    fn synced(
        settings: FeedSettings,
        links: impl IntoIterator<Item = Advert<LinkKey, Link>>,
    ) -> Self {
        let mut harness = Self::new(settings, links);
        assert!(harness.run(0, true).ends_with('.'));
        harness
    }

    /// Makes one version.
    fn change(&mut self, links: impl IntoIterator<Item = Advert<LinkKey, Link>>) {
        let observations = links.into_iter().map(Observation::Link).collect();
        self.lab.send(&self.router, Event::Observed(observations));
        self.table.handle_snapshot(self.lab.ted.snapshot());
    }

    fn reconfigure(&mut self, edit: impl FnOnce(&mut FeedSettings)) {
        edit(&mut self.settings);
        self.table.reconfigure(self.settings.clone(), self.lab.now.tick);
    }

    /// Lets `seconds` pass, and returns the log since the last call.
    fn run(&mut self, seconds: u64, has_room: bool) -> String {
        let end = self.lab.now + Duration::from_secs(seconds);
        while let Some(due) = self.table.poll_timeout(has_room).filter(|due| *due <= end.tick) {
            self.lab.now = self.lab.now.advanced_to(due);
            self.step(has_room);
        }
        self.lab.now = end;
        std::mem::take(&mut self.log)
    }

    fn step(&mut self, has_room: bool) {
        let mut out = Vec::new();
        self.table.step(has_room.then_some(&mut out), self.lab.now.tick);
        assert!(out.len() < 80 << 10);
        let mut rest = &out[..];
        while let Some(message) = Message::first(rest, bgp::MAX_LENGTH).unwrap() {
            rest = &rest[message.length()..];
            let update = Update::decode(message.body).unwrap();
            self.log.extend(update.is_end_of_rib().then_some('.'));
            for nlri in split(update.withdrawn) {
                self.log.push(if self.held.remove(&nlri).is_some() { '-' } else { '=' });
            }
            for nlri in split(update.announced) {
                let attribute = update.attribute.unwrap_or_default().to_vec();
                let is_same = self.held.insert(nlri, attribute.clone()) == Some(attribute);
                self.log.push(if is_same { '=' } else { '+' });
            }
        }
        assert!(rest.is_empty());
    }

    /// The routes of the whole TED, encoded afresh.
    fn expected(&self) -> Routes {
        let snapshot = self.lab.ted.snapshot();
        let selection = Selection::new(Arc::clone(&self.settings.filter), &snapshot);
        let ids = NodeIds::new(&snapshot);
        let encode = |item| {
            let mut route = Route::default();
            route.encode(&item, &ids, self.settings.mapping).unwrap();
            (route.nlri, route.attribute)
        };
        snapshot.items(&selection).map(encode).filter(|(_, value)| value.len() < 4000).collect()
    }

    #[track_caller]
    fn assert_up_to_date(&self) {
        assert!(self.held == self.expected());
        assert_eq!((self.table.routes(), self.table.backlog()), (self.held.len(), 0));
    }
}

fn split(list: Option<&[u8]>) -> Vec<Vec<u8>> {
    let mut rest = list.unwrap_or_default();
    let next = || {
        let &[_, _, high, low] = rest.first_chunk()?;
        Some(rest.split_off(..4 + usize::from(u16::from_be_bytes([high, low])))?.to_vec())
    };
    std::iter::from_fn(next).collect()
}

/// A link whose remote address ends in `far`. Links that differ only in that are parallel.
fn link_to(number: u16, far: u8, micros: u32) -> Advert<LinkKey, Link> {
    between(number.to_be_bytes(), [1, far], |values| values.delay = delay(micros))
}

fn link(number: u16, micros: u32) -> Advert<LinkKey, Link> {
    link_to(number, 2, micros)
}

fn oversized(mut advert: Advert<LinkKey, Link>) -> Advert<LinkKey, Link> {
    let link = Arc::make_mut(advert.value.as_mut().unwrap());
    link.details_mut().unknown.push(RawTlv::new(65000, &[0; 5000]));
    advert
}

fn batched(seconds: u64) -> FeedSettings {
    FeedSettings { batch: Duration::from_secs(seconds), ..FeedSettings::default() }
}

#[test]
fn an_empty_ted_gives_end_of_rib_alone() {
    assert_eq!(Harness::new(batched(0), []).run(0, true), ".");
}

#[test]
fn a_change_goes_at_once_and_one_that_alters_no_byte_does_not_go() {
    let mut harness = Harness::synced(batched(0), [link(0x0102, 100)]);
    harness.change([link(0x0102, 200)]);
    assert_eq!(harness.run(0, true), "+");
    // The reverse link makes the first one two-way.
    harness.change([between([2, 1], [2, 1], |_| {})]);
    assert_eq!(harness.run(0, true), "+");
    let version = harness.lab.ted.snapshot().version;
    harness.change([Advert { stale: true, ..link(0x0102, 200) }]);
    assert!(harness.lab.ted.snapshot().version > version);
    assert_eq!(harness.run(10, true), "");
}

#[test]
fn a_slow_consumer_gets_only_the_latest_state_and_costs_one_entry_for_each_route() {
    let mut harness = Harness::synced(batched(0), [link(1, 100), link(2, 100), link(3, 100)]);
    for round in 1..100 {
        harness.change([link(1, 100 + round), link(2, 100 + round), link(10 + round as u16, 100)]);
        harness.run(2, false);
        harness.change([
            link(2, 100),
            withdrawn(link(3, 0)),
            withdrawn(link(10 + round as u16, 0)),
        ]);
        harness.run(2, false);
        assert_eq!(harness.table.backlog(), 2);
    }
    assert_eq!(harness.run(0, true), "-+");
    harness.assert_up_to_date();
}

#[test]
fn a_changed_nlri_withdraws_the_old_one() {
    let mut harness = Harness::synced(batched(0), [link_to(1, 2, 100)]);
    harness.change([withdrawn(link_to(1, 2, 0)), link_to(1, 3, 100)]);
    assert_eq!(harness.run(0, true), "-+");
    harness.assert_up_to_date();
}

#[test]
fn an_nlri_that_passes_to_another_object_is_left_alone() {
    let mut harness = Harness::synced(batched(0), [link_to(1, 2, 100), link_to(1, 3, 200)]);
    // The second link takes over the plain id.
    harness.change([withdrawn(link_to(1, 2, 0))]);
    assert_eq!(harness.run(0, true), "-");
    harness.change([link_to(1, 2, 100)]);
    assert_eq!(harness.run(0, true), "+");
    harness.assert_up_to_date();
}

#[test]
fn a_link_whose_nlri_depends_on_a_parallel_one_follows_its_removal() {
    let twin = |id: u32, micros| {
        let advert = link(1, micros);
        let key = LinkKey { discriminator: id, ..advert.key };
        Advert::from_link_key(key, (*advert.value.unwrap()).clone(), false)
    };
    for first in [0, 7] {
        let mut harness = Harness::synced(batched(0), [twin(0, 100), twin(7, 200)]);
        assert_eq!(harness.held.len(), 2);
        for id in [first, 7 - first] {
            harness.change([withdrawn(twin(id, 0))]);
            harness.run(0, true);
            harness.assert_up_to_date();
        }
    }
}

#[test]
fn a_batch_collects_changes_and_leaves_silence_between_bursts() {
    let mut harness = Harness::synced(batched(10), [link(1, 100), link(2, 100), link(3, 100)]);
    for burst in 1..4 {
        for second in 0..9 {
            harness.change([link(1, 1000 * burst + second), withdrawn(link(3, 0))]);
            assert_eq!(harness.run(1, true), "");
        }
        harness.change([link(2, 1000 * burst), link(3, 100)]);
        assert_eq!(harness.run(1, true), "++");
        harness.assert_up_to_date();
    }
}

#[test]
fn new_settings_send_only_the_difference() {
    let plain = between([9, 9], [1, 2], |values| {
        values.delay = delay(100);
        values.te_metric = Some(100);
    });
    let mut harness = Harness::synced(batched(0), [link(1, 100), plain]);
    harness.reconfigure(|settings| settings.mapping.te_metric = TeMetric::Delay);
    assert_eq!(harness.run(0, true), "+");
    let only = |kind| Arc::new(Filter { kinds: vec![kind], ..Filter::default() });
    for (kind, expected) in
        [(ObjectKind::Link, ""), (ObjectKind::Node, "--"), (ObjectKind::Link, "++")]
    {
        harness.reconfigure(|settings| settings.filter = only(kind));
        assert_eq!(harness.run(0, true), expected);
    }
    harness.reconfigure(|settings| settings.no_advertise = false);
    assert_eq!(harness.run(0, true), "==");
}

#[test]
fn any_number_of_refreshes_during_a_transfer_make_one_more() {
    let mut harness = Harness::new(batched(0), [link(1, 100), link(2, 100)]);
    (0..5).for_each(|_| harness.table.handle_refresh());
    assert_eq!(harness.run(10, true), "++.==");
}

#[test]
fn a_link_that_grows_too_large_is_withdrawn_and_named_until_it_fits() {
    let mut harness = Harness::synced(batched(0), [link(1, 100)]);
    harness.change([oversized(link(1, 100))]);
    assert_eq!(harness.run(0, true), "-");
    let unsendable = harness.table.poll_unsendable().unwrap();
    assert_eq!(unsendable.counts, [("too_large", 1)]);
    assert_eq!(unsendable.examples[0].0.to_string(), link(1, 0).key.to_string());
    harness.change([link(1, 100)]);
    assert_eq!(harness.run(0, true), "+");
    assert_eq!(harness.table.poll_unsendable(), Some(Default::default()));
}

#[test]
fn a_consumer_behind_the_change_log_gets_what_has_changed() {
    let mut harness = Harness::synced(batched(0), (0..1000).map(|number| link(number, 100)));
    for micros in 101..120 {
        harness.change((1..999).map(|number| link(number, micros)));
    }
    harness.change([withdrawn(link(0, 0))]);
    assert_eq!(harness.run(0, true), format!("-{}", "+".repeat(998)));
    harness.assert_up_to_date();
}

#[test]
fn a_transfer_ends_although_every_step_meets_new_changes() {
    let mut harness = Harness::new(batched(0), (0..2000).map(|number| link(number, 100)));
    for step in 0..200 {
        harness.change((0..300).map(|number| link(number, 101 + step)));
        harness.lab.now = harness.lab.now + Duration::from_millis(200);
        harness.step(true);
        if harness.table.is_synced() {
            return;
        }
    }
    panic!("the transfer has not ended");
}

#[test]
fn the_consumer_ends_with_the_teds_routes_whatever_happens_and_gets_none_needlessly() {
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        let any_link = |random: &mut fastrand::Rng| {
            let advert = link_to(random.u16(..400), random.u8(2..5), random.u32(100..103));
            match random.u8(..50) {
                0 => oversized(advert),
                1..20 => withdrawn(advert),
                _ => advert,
            }
        };
        let links = Vec::from_iter((0..1500).map(|_| any_link(&mut random)));
        let mut harness = Harness::new(batched(seed % 3), links);
        let refreshes = seed % 2 == 1;
        for _ in 0..120 {
            match random.u8(..20) {
                0 if refreshes => harness.table.handle_refresh(),
                1 => harness.reconfigure(|settings| {
                    let te_metric = [TeMetric::Advertised, TeMetric::Delay][random.usize(..2)];
                    let topologies = vec![u16::from(random.u8(..4) == 0)];
                    settings.mapping = Mapping { te_metric, ..settings.mapping };
                    settings.filter = Arc::new(Filter { topologies, ..Filter::default() });
                }),
                2..8 => {
                    let count = [1, 5, 300][random.usize(..3)];
                    harness.change(Vec::from_iter((0..count).map(|_| any_link(&mut random))));
                }
                8..11 => harness.lab.now = harness.lab.now + Duration::from_millis(700),
                _ => harness.step(random.u8(..3) > 0),
            }
        }
        let log = harness.run(10, true);
        harness.assert_up_to_date();
        assert_eq!(log.matches('.').count(), 1, "seed {seed}");
        assert!(refreshes || !log.contains('='), "seed {seed}");
    }
}

#[test]
fn a_refresh_sends_the_withdrawals_of_a_batch_too() {
    let settings = FeedSettings { batch: Duration::from_secs(3600), ..FeedSettings::default() };
    let mut harness = Harness::synced(settings, [link(1, 1000), link(2, 1000)]);
    harness.change([withdrawn(link(1, 1000))]);
    assert_eq!(harness.run(1, true), "");
    harness.table.handle_refresh();
    harness.run(0, true);
    harness.assert_up_to_date();
}

#[test]
fn end_of_rib_waits_for_a_late_source_but_not_past_its_limit() {
    for is_back in [true, false] {
        let mut harness =
            Harness::awaiting(vec![SourceId::BgpPeer(0)], FeedSettings::default(), []);
        harness.lab.send(&harness.router, Event::EndOfTransfer);
        harness.table.handle_snapshot(harness.lab.ted.snapshot());
        harness.table.defer_end_of_rib(harness.lab.now.tick + Duration::from_secs(120));
        assert_eq!(harness.run(100, true), "");
        if is_back {
            harness.change([link(1, 1000)]);
            assert_eq!(harness.run(4, true), "+");
            assert_eq!(harness.run(1, true), "=.");
        } else {
            assert_eq!(harness.run(19, true), "");
            assert_eq!(harness.run(1, true), ".");
        }
        assert!(harness.table.is_synced());
    }
}

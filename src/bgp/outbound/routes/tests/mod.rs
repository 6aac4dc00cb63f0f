//! Tests of routes, from a TED's objects to bytes and back.

mod identity;
mod igp;
mod mapping;
mod random;
mod round_trip;

use std::sync::Arc;

use super::*;
use crate::{
    model::*,
    ted::{
        Event, Selection, Session, Snapshot, Source, SourceId, SourceKind, SourceSettings, Ted,
        damping::Damping, tests::Lab,
    },
    wire::{bgp::Update, bgpls, testing::hex},
};

const ISIS_LINK: &str = "isis-l2:1:0000.0000.0001_0000.0000.0002_10.0.0.1";

/// A TED with the objects of one source.
fn ted_of(kind: SourceKind, objects: Vec<Observation>) -> Lab {
    let mut lab = Lab::starting_at(1, Damping::off(), Vec::new(), Now::START);
    add_source(&mut lab, kind, objects);
    lab
}

fn add_source(lab: &mut Lab, kind: SourceKind, objects: Vec<Observation>) {
    let settings = SourceSettings::new(SourceId::Files, kind, format!("{kind:?}"));
    let session = Session::new(Source::new(settings, Now::START.wall));
    lab.send(&session, Event::Up { sends_end_marker: false });
    lab.send(&session, Event::Observed(objects));
}

/// Each object's route, in the order in which the objects of each kind were added.
fn routes_in(ted: &Ted, mapping: Mapping) -> Vec<Result<Route, NotSent>> {
    let snapshot: Arc<Snapshot> = ted.snapshot();
    let ids = NodeIds::new(&snapshot);
    let mut route = Route::default();
    let encode = |item| route.encode(&item, &ids, mapping).map(|()| route.clone());
    snapshot.items(&Selection::default()).map(encode).collect()
}

fn routes(kind: SourceKind, objects: Vec<Observation>) -> Vec<Result<Route, NotSent>> {
    routes_in(&ted_of(kind, objects).ted, Mapping::default())
}

fn route(kind: SourceKind, object: Observation) -> Route {
    routes(kind, vec![object]).remove(0).unwrap()
}

fn decode(route: &Route) -> Observation {
    let attribute = Some(&route.attribute[..]);
    let update = Update { announced: Some(&route.nlri), attribute, ..Update::default() };
    let mut decoded = bgpls::Decoded::default();
    decoded.add(&update, bgpls::Context::default()).unwrap();
    assert_eq!(decoded.faults, []);
    let [object] = decoded.observations.try_into().unwrap();
    object
}

fn decode_link(route: &Route) -> Link {
    let Observation::Link(advert) = decode(route) else { panic!("{route:?}") };
    Arc::unwrap_or_clone(advert.value.unwrap())
}

/// The type and the value of each TLV.
fn split(mut bytes: &[u8]) -> Vec<(u16, &[u8])> {
    let mut all = Vec::new();
    while let [a, b, c, d, rest @ ..] = bytes {
        let (value, rest) = rest.split_at(u16::from_be_bytes([*c, *d]).into());
        all.push((u16::from_be_bytes([*a, *b]), value));
        bytes = rest;
    }
    assert!(bytes.is_empty());
    all
}

fn node(id: &str, edit: impl FnOnce(&mut Node)) -> Observation {
    let mut node = Node::default();
    edit(&mut node);
    Observation::Node(Advert::from_key(id.parse().unwrap(), node, false))
}

fn node_with_ids(id: &str, router_ids: &[&str]) -> Observation {
    node(id, |node| node.te_router_ids = router_ids.iter().map(|id| id.parse().unwrap()).collect())
}

fn link(id: &str, edit: impl FnOnce(&mut Link)) -> Observation {
    let key: LinkKey = id.parse().unwrap();
    let mut link = Link { ends: key.local_end.into(), ..Link::default() };
    edit(&mut link);
    link.fill_from_asla();
    Observation::Link(Advert::from_link_key(key, link, false))
}

fn prefix(id: &str, edit: impl FnOnce(&mut Prefix)) -> Observation {
    let mut prefix = Prefix::default();
    edit(&mut prefix);
    Observation::Prefix(Advert::from_key(id.parse().unwrap(), prefix, false))
}

/// The scope of the standard applications with these bits, of which RSVP-TE's is 0x80.
fn applications(bits: u8) -> SetScope {
    SetScope::Applications { standard: u64::from(bits) << 56, user_defined: 0 }
}

fn add_set(link: &mut Link, scope: SetScope, edit: impl FnOnce(&mut LinkAttributes)) {
    let mut set = AttributeSet::new(scope);
    edit(&mut set.attributes);
    link.details_mut().sets.push(set);
}

fn normal<T>(value: T) -> Option<Flagged<T>> {
    Some(Flagged { value, anomalous: false })
}

fn gigabits(number: u64) -> Bandwidth {
    Bandwidth::from_bps(number * 1_000_000_000)
}

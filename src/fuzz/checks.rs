//! A TED for the fuzzers, and the invariants that it must keep whatever its input.

use std::{collections::HashSet, io::sink, sync::LazyLock};

use crate::{
    api::{self, change::Object, convert, parse},
    bgp::outbound::{Mapping, NodeIds, Route, TeMetric, Unreserved},
    collect::capture::{self, Capture},
    config::Config,
    formats::{read::Options, write::Export},
    model::{LinkKey, Now, Observation},
    render,
    ted::{
        self, Event, Selection, Session, Snapshot, Source, SourceEvent, SourceId, SourceKind,
        SourceSettings, Ted, View,
    },
    wire::{bgp::Update, bgpls},
};

static CONFIG: LazyLock<Config> =
    LazyLock::new(|| Config::load(None).expect("the defaults are valid"));

pub fn source(kind: SourceKind) -> std::sync::Arc<Source> {
    let capture::Settings { stale_time, max_objects, .. } = CONFIG.capture;
    let defaults = SourceSettings::new(SourceId::BgpPeer(0), kind, "");
    Source::new(SourceSettings { stale_time, max_objects, ..defaults }, Now::START.wall)
}

pub struct FuzzTed(Ted);

impl FuzzTed {
    pub fn new() -> Self {
        Self(Ted::new(1, ted::Settings::default(), Vec::new(), Now::START))
    }

    pub fn from_observations(kind: SourceKind, observations: Vec<Observation>) -> Self {
        let mut ted = Self::new();
        let session = Session::new(source(kind));
        for event in [Event::Up { sends_end_marker: true }, Event::Observed(observations)] {
            ted.handle(session.event(event), Now::START);
        }
        ted
    }

    /// Reads a capture, or with `topology` a topology file. On error, keeps what was read.
    pub fn from_file(file: &[u8], topology: Option<Options>) -> Self {
        let settings = capture::Settings {
            publish_each_packet: true,
            topology: topology.unwrap_or_default(),
            ..CONFIG.capture
        };
        let mut ted = Self::new();
        let mut sink = |event, now| ted.handle(event, now);
        let _ = Capture::new(settings, &mut sink).read("", file, topology.is_some(), true);
        ted
    }

    pub fn handle(&mut self, event: SourceEvent, now: Now) {
        self.0.handle(event, now);
        self.0.handle_timeouts(now);
        self.0.commit(now);
    }

    pub fn api_snapshot(&self) -> api::Snapshot {
        render::full_snapshot(&self.0.snapshot(), View::Observed)
    }

    /// Asserts that every object can be exported in each format, and that a follower or the store
    /// would read it back unchanged, and a BGP-LS consumer without a fault. Returns the number of
    /// objects.
    pub fn check(self) -> usize {
        let snapshot = self.0.snapshot();
        let message = self.api_snapshot();
        let export = Export { snapshot: &message, label: &str::to_owned };
        for write in [Export::csv, Export::dot, Export::graphml, Export::ietf] {
            write(export, &mut sink()).expect("a sink takes everything");
        }
        serde_json::to_writer(sink(), &message).expect("every value has its JSON");
        let objects = Vec::from_iter(
            snapshot.items(&Selection::default()).map(|item| render::object(&item, View::Observed)),
        );
        for object in &objects {
            let read = parse::followed(object.clone()).and_then(|(_, read)| read);
            let read = read.unwrap_or_else(|error| panic!("{error}: {object:?}"));
            let read = to_api_object(read, object);
            assert_eq!(without_ted_fields(read), without_ted_fields(object.clone()));
        }
        check_routes(&snapshot);
        objects.len()
    }
}

/// Asserts that each object has an NLRI of its own, and that its route is read without a fault in
/// the NLRI. A file's unknown TLVs may make any attribute malformed.
fn check_routes(snapshot: &Snapshot) {
    let ids = NodeIds::new(snapshot);
    let mapping = Mapping {
        te_metric: TeMetric::Delay,
        unreserved: Unreserved::Measured,
        ..Mapping::default()
    };
    let mut seen = HashSet::new();
    let mut route = Route::default();
    for item in snapshot.items(&Selection::default()) {
        if route.encode(&item, &ids, mapping).is_err() {
            continue;
        }
        let key = item.key();
        assert!(seen.insert(route.nlri.clone()), "{key} has another object's NLRI");
        let attribute = Some(&route.attribute[..]);
        let update = Update { announced: Some(&route.nlri), attribute, ..Update::default() };
        let mut decoded = bgpls::Decoded::default();
        decoded.add(&update, bgpls::Context::default()).expect("what tedd writes, it reads");
        let [read] = &decoded.observations[..] else { panic!("{key}: {:?}", decoded.faults) };
        assert_eq!(read.key().kind(), key.kind());
    }
}

fn to_api_object(read: Observation, original: &Object) -> Object {
    let object = match read {
        Observation::Node(advert) => {
            advert.value.map(|value| Object::Node(convert::node(&advert.key, &value)))
        }
        Observation::Link(advert) => {
            let key = LinkKey { discriminator: advert.descriptor_digest, ..advert.key };
            advert.value.map(|value| Object::Link(convert::link(&key, &value).into()))
        }
        Observation::Prefix(advert) => {
            advert.value.map(|value| Object::Prefix(convert::prefix(&advert.key, &value)))
        }
        Observation::Sid(advert) => {
            advert.value.map(|value| Object::Srv6Sid(convert::srv6_sid(&advert.key, &value)))
        }
    };
    object.unwrap_or_else(|| panic!("it reads as a removal: {original:?}"))
}

/// Clears the fields that a TED adds to an advertised object.
fn without_ted_fields(mut object: Object) -> Object {
    let (sources, stale) = match &mut object {
        Object::Node(node) => (&mut node.sources, &mut node.stale),
        Object::Prefix(prefix) => (&mut prefix.sources, &mut prefix.stale),
        Object::Srv6Sid(sid) => (&mut sid.sources, &mut sid.stale),
        Object::Link(link) => {
            link.two_way = Default::default();
            link.notes.clear();
            (&mut link.sources, &mut link.stale)
        }
        _ => return object,
    };
    sources.clear();
    *stale = false;
    object
}

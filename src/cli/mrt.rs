//! `--format mrt`: the UPDATEs that a BGP-LS consumer with the default settings would get.

use std::{collections::BTreeMap, io, time::SystemTime};

use foldhash::HashSet;

use super::output::Output;
use crate::{
    api::{self, change::Object, convert, parse},
    bgp::outbound::{Mapping, NodeIds, NotSent, Route},
    model::{Field, Now, ObjectKey, Observation, text::counted},
    ted::{
        self, Event, Selection, Session, Snapshot, Source, SourceId, SourceKind, SourceSettings,
        Ted, damping::Damping,
    },
    wire::{
        bgp::{self, Packer, PathAttributes},
        mrt::{self, Peer},
    },
};

/// The most objects that are named for each reason why some were left out.
const MAX_NAMED: usize = 5;

/// Writes the `wanted` objects and End-of-RIB, as an internal peer's messages at `time`.
pub fn write(
    snapshot: &Snapshot,
    wanted: impl Fn(&ObjectKey) -> bool,
    time: SystemTime,
    out: &mut Output,
) -> io::Result<()> {
    let selection = Selection::default();
    let items = || snapshot.items(&selection).filter(|item| wanted(&item.key()));
    let asn = items().next().map_or(0, |item| item.key().nodes()[0].asn);
    let path = PathAttributes { local_asn: asn, no_advertise: true, ..PathAttributes::INTERNAL };
    let peer = Peer { address: path.next_hop, asn };
    let ids = NodeIds::new(snapshot);
    let mut packer = Packer::new(path, bgp::MAX_LENGTH);
    let mut route = Route::default();
    let mut updates = Vec::new();
    let mut left_out = LeftOut::default();
    for item in items() {
        let encoded = route.encode(&item, &ids, Mapping::default());
        let announce = |()| Ok(packer.announce(&route.nlri, &route.attribute, &mut updates)?);
        if let Err(reason) = encoded.and_then(announce) {
            left_out.add(item.key(), reason);
        }
        mrt::write_messages(out.writer(), time, peer, &updates)?;
        updates.clear();
    }
    packer.flush(&mut updates);
    updates.extend(bgp::end_of_rib());
    left_out.report();
    mrt::write_messages(out.writer(), time, peer, &updates)
}

/// Writes a daemon's snapshot, whose links should have their origins. `nodes` gives the router ids
/// of nodes that a filter has left out of it.
pub fn write_fetched(
    snapshot: api::Snapshot,
    nodes: Vec<api::Node>,
    out: &mut Output,
) -> anyhow::Result<()> {
    let time = snapshot.time.map_or_else(SystemTime::now, SystemTime::from);
    let mut by_kind = BTreeMap::<SourceKind, Vec<Observation>>::new();
    let mut add = |object: Object| {
        let kinds = source_kinds(&object);
        let (key, observation) = parse::followed(with_origins(object))?;
        let observation = observation?;
        kinds
            .into_iter()
            .for_each(|kind| by_kind.entry(kind).or_default().push(observation.clone()));
        anyhow::Ok(key)
    };
    let listed: HashSet<String> = snapshot.nodes.iter().map(|node| node.id.clone()).collect();
    for node in nodes.into_iter().filter(|node| !listed.contains(&node.id)) {
        add(Object::Node(node))?;
    }
    let wanted: HashSet<ObjectKey> = snapshot.into_objects().map(add).collect::<Result<_, _>>()?;

    let now = Now::START;
    let settings = ted::Settings { damping: Damping::off(), ..ted::Settings::default() };
    let mut ted = Ted::new(0, settings, Vec::new(), now);
    for (kind, observations) in by_kind {
        let source = Source::new(SourceSettings::new(SourceId::Files, kind, ""), now.wall);
        let session = Session::new(source);
        for event in [Event::Up { sends_end_marker: true }, Event::Observed(observations)] {
            ted.handle(session.event(event), now);
        }
    }
    ted.commit(now);
    Ok(write(&ted.snapshot(), |key| wanted.contains(key), time, out)?)
}

/// The kinds of an object's sources, by their names, as far as the encoding depends on them.
fn source_kinds(object: &Object) -> Vec<SourceKind> {
    let names = match object {
        Object::Node(node) => &node.sources[..],
        Object::Link(link) => &link.sources,
        Object::Prefix(prefix) => &prefix.sources,
        Object::Srv6Sid(sid) => &sid.sources,
        _ => &[],
    };
    let kind = |name: &String| match name.trim_start_matches("file:").split([':', '#']).next()? {
        "bgp" | "bmp" => Some(SourceKind::BgpLs),
        "isis" => Some(SourceKind::Isis),
        "ospf" | "ospfv3" => Some(SourceKind::Ospf),
        "nats" => Some(SourceKind::Site),
        _ => None,
    };
    let mut kinds = Vec::from_iter(names.iter().filter_map(kind));
    kinds.sort_unstable();
    kinds.dedup();
    if kinds.is_empty() { vec![SourceKind::Topology] } else { kinds }
}

/// Gives a link the origins that its notes tell, if it has none. The history keeps no others.
fn with_origins(mut object: Object) -> Object {
    if let Object::Link(link) = &mut object
        && link.origins.is_none()
    {
        let noted = |words: &str| {
            let is_noted = |field: &&Field| {
                let mut rests =
                    link.notes.iter().filter_map(|note| note.strip_prefix(field.label()));
                rests.any(|rest| rest.starts_with(words))
            };
            let fields = Field::ALL.iter().filter(is_noted);
            Vec::from_iter(fields.map(|&field| i32::from(convert::attribute(field))))
        };
        let overridden = noted(" set by an override");
        let borrowed = noted(" taken from the attributes for ");
        if overridden.contains(&api::Attribute::IgpMetric.into()) {
            tracing::warn!(
                "{}: left out the IGP metric, as the routers' own is not known",
                link.id
            );
        }
        link.origins = Some(Box::new(api::Origins { overridden, borrowed, ..Default::default() }));
    }
    object
}

/// The objects that were not written, by the name of their reason.
#[derive(Default)]
struct LeftOut(BTreeMap<&'static str, Tally>);

#[derive(Default)]
struct Tally {
    count: usize,
    /// The first few objects.
    named: Vec<(ObjectKey, NotSent)>,
}

impl LeftOut {
    fn add(&mut self, key: ObjectKey, reason: NotSent) {
        let Tally { count, named } = self.0.entry(reason.name()).or_default();
        *count += 1;
        named.extend((named.len() < MAX_NAMED).then_some((key, reason)));
    }

    fn report(&self) {
        for Tally { count, named } in self.0.values() {
            named.iter().for_each(|(key, reason)| tracing::warn!("left out {key}: {reason}"));
            if *count > named.len() {
                let more = counted(count - named.len(), "more object", "more objects");
                tracing::warn!("left out {more} like these");
            }
        }
    }
}

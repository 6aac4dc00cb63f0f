//! Converts the TED's entries, changes and snapshots to the API's messages.

mod stream;

pub use self::stream::{
    Chunk, Event, EventKind, change_sets, chunks, first_chunk, snapshot_events,
};
use crate::{
    api::{self, change::Object, convert},
    model::{DampingGroup, Link, Node, ObjectKey},
    ted::{
        self, ActiveOverlay, Change, ChangedObject, Contribution, Entry, Item, Reason,
        ResolvedOverlay, Snapshot, Stamp, View,
    },
};

/// The most link ids that are listed for one override.
const MAX_LINK_IDS: usize = 16;

pub fn node(entry: &Entry<Node>, view: View) -> api::Node {
    let node = convert::node(&entry.key, entry.value(view));
    api::Node { sources: sources(entry), stale: entry.stale, ..node }
}

pub fn link(entry: &Entry<Link>, view: View) -> api::Link {
    let link = convert::link(&entry.key, entry.value(view));
    api::Link { sources: sources(entry), stale: entry.stale, two_way: entry.two_way, ..link }
}

pub fn contribution(contribution: &Contribution<'_>) -> api::Contribution {
    let Contribution { source, values, used, stale, overlay } = contribution;
    let drain = overlay.filter(|active| active.overlay.drain).map(|_| api::Attribute::Drain);
    api::Contribution {
        source: source.name().to_owned(),
        attributes: Some(convert::attributes(values)),
        used: used.iter().map(convert::attribute).chain(drain).map(i32::from).collect(),
        stale: *stale,
        comment: overlay.map(|active| active.overlay.comment.clone()).unwrap_or_default(),
        expire_time: overlay.and_then(ActiveOverlay::expiry).map(Into::into),
    }
}

pub fn resolved_override((active, links): &ResolvedOverlay) -> api::Override {
    api::Override {
        link: Some(convert::selector(&active.overlay.target)),
        attributes: Some(convert::attributes(&active.overlay.values)),
        drain: active.overlay.drain,
        comment: active.overlay.comment.clone(),
        set_time: Some(active.time.into()),
        expire_time: active.expiry().map(Into::into),
        source: active.source.name().to_owned(),
        link_ids: links.iter().flatten().take(MAX_LINK_IDS).map(ToString::to_string).collect(),
        problem: links.as_ref().err().map(ToString::to_string).unwrap_or_default(),
    }
}

pub fn object(item: &Item, view: View) -> Object {
    match item {
        Item::Node(entry) => Object::Node(node(entry, view)),
        Item::Link(entry) => Object::Link(link(entry, view).into()),
        Item::Prefix(entry) => {
            let prefix = convert::prefix(&entry.key, entry.value(view));
            Object::Prefix(api::Prefix { sources: sources(entry), stale: entry.stale, ..prefix })
        }
        Item::Sid(entry) => {
            let sid = convert::srv6_sid(&entry.key, entry.value(view));
            Object::Srv6Sid(api::Srv6Sid { sources: sources(entry), stale: entry.stale, ..sid })
        }
    }
}

/// The object, and for a link also where its values come from.
pub fn object_with_origins(item: &Item, view: View) -> Object {
    let mut object = object(item, view);
    if let (Object::Link(link), Item::Link(entry)) = (&mut object, item) {
        let origins = convert::origins(entry.value(view), entry.advertised_igp_metric());
        link.origins = origins.map(Box::new);
    }
    object
}

pub fn removal(key: ObjectKey) -> Object {
    match key {
        ObjectKey::Node(key) => Object::RemovedNode(key.to_string()),
        ObjectKey::Link(key) => Object::RemovedLink(key.to_string()),
        ObjectKey::Prefix(key) => Object::RemovedPrefix(key.to_string()),
        ObjectKey::Sid(key) => Object::RemovedSrv6Sid(key.to_string()),
    }
}

pub fn change(Change { stamp, subject }: &Change) -> api::Change {
    match subject {
        ChangedObject::Present(item) => stamped_change(stamp, object(item, View::Announced)),
        ChangedObject::Removed(removed) => stamped_change(stamp, removal(removed.key)),
    }
}

pub fn stamped_change(stamp: &Stamp, object: Object) -> api::Change {
    let groups = DampingGroup::ALL.into_iter().zip(stamp.groups).filter(|(_, changed)| *changed);
    api::Change {
        time: Some(stamp.time.into()),
        version: stamp.version,
        reason: reason(stamp.reason).into(),
        groups: groups.map(|(group, _)| convert::group(group).into()).collect(),
        object: Some(object),
    }
}

pub fn reason(reason: Reason) -> api::Reason {
    match reason {
        Reason::Added => api::Reason::Added,
        Reason::Removed => api::Reason::Removed,
        Reason::Anomalous => api::Reason::Anomalous,
        Reason::UpperBound => api::Reason::UpperBound,
        Reason::Worse => api::Reason::Worse,
        Reason::Changed => api::Reason::Changed,
        Reason::Stale => api::Reason::Stale,
        Reason::TwoWay => api::Reason::TwoWay,
        Reason::Better => api::Reason::Better,
        Reason::Refresh => api::Reason::Refresh,
        Reason::Sources => api::Reason::Sources,
    }
}

/// The snapshot without its objects.
pub fn snapshot_header(snapshot: &Snapshot, view: View) -> api::Snapshot {
    api::Snapshot {
        epoch: snapshot.epoch,
        version: snapshot.version,
        time: Some(snapshot.time(view).into()),
        synced: snapshot.synced(),
        ..Default::default()
    }
}

/// The full snapshot in one message.
pub fn full_snapshot(snapshot: &Snapshot, view: View) -> api::Snapshot {
    let mut message = snapshot_header(snapshot, view);
    let everything = ted::Selection::default();
    snapshot.items(&everything).for_each(|item| add_object(&mut message, object(&item, view)));
    message.sort();
    message
}

pub fn cursor(snapshot: &Snapshot) -> api::Cursor {
    api::Cursor { epoch: snapshot.epoch, version: snapshot.version }
}

pub fn add_object(snapshot: &mut api::Snapshot, object: Object) {
    match object {
        Object::Node(node) => snapshot.nodes.push(node),
        Object::Link(link) => snapshot.links.push(*link),
        Object::Prefix(prefix) => snapshot.prefixes.push(prefix),
        Object::Srv6Sid(sid) => snapshot.srv6_sids.push(sid),
        _ => {}
    }
}

fn sources<O: ted::Object>(entry: &Entry<O>) -> Vec<String> {
    entry.sources().map(|source| source.name().to_owned()).collect()
}

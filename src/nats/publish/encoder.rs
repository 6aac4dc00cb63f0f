//! Encodes the messages that bring a feed up to each version of the TED. No I/O.

use std::{hash::BuildHasher, sync::Arc};

use foldhash::HashMap;

use crate::{
    api::{self, change::Object},
    model::ObjectKey,
    render::{self, Event},
    ted::{
        CatchUp, Change, ChangeCursor, ChangedObject, Item, Reason, Selection, Snapshot, Stamp,
        View,
    },
};

/// Messages that are encoded lazily.
pub type Events<'a> = Box<dyn Iterator<Item = Event> + Send + 'a>;

pub struct FeedEncoder {
    cursor: ChangeCursor,
    /// A digest of each object in the feed. Only a daemon that follows other sites needs it,
    /// to tell changes of its own objects from theirs.
    digests: Option<HashMap<ObjectKey, u64>>,
}

impl FeedEncoder {
    pub fn new(snapshot: &Snapshot, follows_sites: bool) -> Self {
        Self {
            cursor: ChangeCursor::new(Arc::default(), snapshot),
            digests: follows_sites.then(HashMap::default),
        }
    }

    /// A reset with that cause, and the full snapshot.
    pub fn snapshot(&mut self, cause: &str, snapshot: &Snapshot) -> Events<'_> {
        *self = Self::new(snapshot, self.digests.is_some());
        let objects = snapshot.items(Arc::<Selection>::default()).filter_map(|item| {
            let Some(digests) = &mut self.digests else { return Some(object(&item)) };
            let object = object(&item.local_only()?);
            digests.insert(item.key(), digest(&object, digests));
            Some(object)
        });
        let header =
            api::Snapshot { synced: true, ..render::snapshot_header(snapshot, View::Announced) };
        Box::new(render::snapshot_events(Some(cause), header, objects))
    }

    /// At least one change set, which may be empty; `None` if the feed is so far behind that it
    /// needs a full snapshot.
    pub fn changes(&mut self, snapshot: &Snapshot) -> Option<Events<'_>> {
        let (changes, coalesced) = match self.cursor.advance(snapshot) {
            Some(CatchUp::Reset(_)) => return None,
            Some(CatchUp::Changes { changes, coalesced }) => (changes, coalesced),
            None => (Vec::new(), false),
        };
        let cursor = Some(render::cursor(snapshot));
        let last = api::ChangeSet { changes: Vec::new(), cursor, sources_synced: true, coalesced };
        let changes = changes.into_iter().filter_map(|change| self.change(&change));
        Some(Box::new(render::change_sets(changes, last)))
    }

    /// How many objects the feed holds, once it has been brought to `snapshot`.
    pub fn object_count(&self, snapshot: &Snapshot) -> usize {
        let Snapshot { nodes, links, prefixes, sids, .. } = snapshot;
        let all = nodes.count() + links.count() + prefixes.count() + sids.count();
        self.digests.as_ref().map_or(all, HashMap::len)
    }

    fn change(&mut self, Change { stamp, subject }: &Change) -> Option<api::Change> {
        let key = subject.key();
        let stamp_for = |reason| Stamp { reason, groups: [false; 4], ..*stamp };
        let item = match subject {
            ChangedObject::Present(item) => Some(item),
            ChangedObject::Removed(_) => None,
        };
        let Some(digests) = &mut self.digests else {
            let object = item.map_or_else(|| render::removal(key), object);
            return Some(render::stamped_change(stamp, object));
        };
        let Some(object) = item.and_then(Item::local_only).as_ref().map(object) else {
            digests.remove(&key)?;
            return Some(render::stamped_change(&stamp_for(Reason::Removed), render::removal(key)));
        };
        let digest = digest(&object, digests);
        match digests.insert(key, digest) {
            None => Some(render::stamped_change(&stamp_for(Reason::Added), object)),
            Some(old) => (old != digest).then(|| render::stamped_change(stamp, object)),
        }
    }
}

fn object(item: &Item) -> Object {
    render::object_with_origins(item, View::Announced)
}

fn digest(object: &Object, digests: &HashMap<ObjectKey, u64>) -> u64 {
    let mut bytes = Vec::with_capacity(object.encoded_len());
    object.encode(&mut bytes);
    digests.hasher().hash_one(bytes)
}

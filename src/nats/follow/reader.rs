//! Turns a feed's messages into what the site holds. No I/O, no clock.
//!
//! Nothing is passed on before the reader has caught up, so the TED never sees the values that a
//! site had earlier, and then only by whole versions.

use foldhash::HashMap;
use prost::Message;

use crate::{
    api::{self, Cursor, change::Object, parse, watch_response::Event},
    model::{Fault, FaultKind, Key, Observation},
    nats::contract::{self, Label, MAX_MESSAGE_BYTES},
};

/// Of messages that are read and not yet passed on: twice what a source may hold.
const MAX_HELD_BYTES: usize = 1 << 30;

#[derive(Debug, PartialEq)]
pub enum News {
    /// All that the site holds.
    Whole(Vec<Observation>),
    Changes(Vec<Observation>),
}

/// Why nothing counts until the next snapshot.
#[derive(Debug, PartialEq)]
pub enum Break {
    /// Messages were deleted before they were read.
    Gap,
    /// The stream is not the one that was being read.
    Rewritten,
    Unreadable(String),
    TooLarge(String),
}

#[derive(Default)]
pub struct Reader {
    max_objects: usize,
    /// That of the last message.
    pub sequence: u64,
    phase: Phase,
    run: String,
    /// Set while what has been read is a whole version.
    cursor: Option<Cursor>,
    /// A snapshot that has not been passed on, and the latest of each change that has not.
    snapshot: Option<Vec<(Key, Observation)>>,
    changes: HashMap<Key, Observation>,
    held_bytes: usize,
    pub faults: Vec<Fault>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    /// For a reset.
    #[default]
    Seeking,
    Loading,
    Following,
    /// A snapshot of the version that the reader has.
    Skipping,
}

impl Reader {
    pub fn new(max_objects: u32) -> Self {
        Self { max_objects: max_objects as usize, ..Self::default() }
    }

    /// `kind` is the end of the subject.
    pub fn take(
        &mut self,
        sequence: u64,
        kind: &str,
        label: Option<Label>,
        payload: &[u8],
    ) -> Result<(), Break> {
        let is_next =
            std::mem::replace(&mut self.sequence, sequence).checked_add(1) == Some(sequence);
        let result = match label {
            Some(label) => self.step(is_next, kind, label, payload),
            None => Err(Break::Unreadable("it lacks tedd's headers".to_owned())),
        };
        if result.is_err() {
            self.forget();
        }
        result
    }

    /// The version that has been read, if it is whole.
    pub fn cursor(&self) -> Option<Cursor> {
        self.cursor
    }

    pub fn is_seeking(&self) -> bool {
        self.phase == Phase::Seeking
    }

    /// Whether the next news is all that the site holds.
    pub fn has_whole(&self) -> bool {
        self.snapshot.is_some()
    }

    /// What has been read since the last call. `None` within a version.
    pub fn news(&mut self) -> Option<News> {
        self.cursor?;
        self.held_bytes = 0;
        let changes = std::mem::take(&mut self.changes);
        let Some(mut snapshot) = self.snapshot.take() else {
            // A twin that leaves must be gone before another takes its id.
            let mut changes = Vec::from_iter(changes.into_values());
            changes.sort_by_key(|change| !change.is_withdrawal());
            return Some(News::Changes(changes));
        };
        if !changes.is_empty() {
            snapshot.retain(|(key, _)| !changes.contains_key(key));
        }
        let all = snapshot.into_iter().chain(changes).map(|(_, object)| object);
        Some(News::Whole(all.filter(|object| !object.is_withdrawal()).collect()))
    }

    fn step(
        &mut self,
        is_next: bool,
        kind: &str,
        label: Label,
        payload: &[u8],
    ) -> Result<(), Break> {
        let is_same_run = label.run == self.run;
        if kind == contract::RESET {
            if is_next && is_same_run && self.cursor == Some(label.cursor) {
                self.phase = Phase::Skipping;
            } else {
                self.forget();
                (self.phase, self.run, self.snapshot) =
                    (Phase::Loading, label.run, Some(Vec::new()));
            }
            return Ok(());
        }
        match self.phase {
            Phase::Seeking => return Ok(()),
            _ if !is_next => return Err(Break::Gap),
            _ if !is_same_run => return Err(Break::Rewritten),
            Phase::Skipping if kind != contract::CHANGES => return Ok(()),
            _ => {}
        }
        if payload.len() > MAX_MESSAGE_BYTES {
            return Err(Break::Unreadable(format!("it is larger than {MAX_MESSAGE_BYTES} bytes")));
        }
        let message = api::WatchResponse::decode(payload)
            .map_err(|error| Break::Unreadable(error.to_string()))?;
        self.held_bytes += payload.len();
        match (message.event, self.phase == Phase::Loading) {
            (Some(Event::Snapshot(chunk)), true) => {
                let objects = (chunk.nodes.into_iter().map(Object::Node))
                    .chain(chunk.links.into_iter().map(|link| Object::Link(link.into())))
                    .chain(chunk.prefixes.into_iter().map(Object::Prefix))
                    .chain(chunk.srv6_sids.into_iter().map(Object::Srv6Sid));
                self.snapshot
                    .get_or_insert_default()
                    .extend(objects.filter_map(|object| read(object, &mut self.faults)));
            }
            (Some(Event::Synced(_)), true) => {
                (self.phase, self.cursor) = (Phase::Following, Some(label.cursor))
            }
            (Some(Event::Changes(set)), false) => {
                let objects = set.changes.into_iter().filter_map(|change| change.object);
                self.changes.extend(objects.filter_map(|object| read(object, &mut self.faults)));
                (self.phase, self.cursor) = (Phase::Following, set.cursor);
            }
            // It is a later release's.
            (None, _) => {}
            _ => return Err(Break::Unreadable("it is out of order".to_owned())),
        }
        // A version may remove every object, and add as many.
        if self.snapshot.as_ref().map_or(0, Vec::len).max(self.changes.len() / 2) > self.max_objects
        {
            return Err(Break::TooLarge(format!(
                "the site has more than its max_objects of {}",
                self.max_objects
            )));
        }
        if self.held_bytes > MAX_HELD_BYTES {
            return Err(Break::TooLarge(format!(
                "the site's snapshot and changes are over {} MiB",
                MAX_HELD_BYTES >> 20
            )));
        }
        Ok(())
    }

    fn forget(&mut self) {
        let Self { max_objects, sequence, .. } = *self;
        *self = Self {
            max_objects,
            sequence,
            faults: std::mem::take(&mut self.faults),
            ..Self::default()
        };
    }
}

/// An object that cannot be read is withdrawn, as its old values no longer hold.
fn read(object: Object, faults: &mut Vec<Fault>) -> Option<(Key, Observation)> {
    let mut skip = |object, cause| {
        faults.push(Fault { object, ..Fault::new(FaultKind::ObjectSkipped, cause) })
    };
    let (key, read) = parse::followed(object).map_err(|cause| skip(None, cause)).ok()?;
    Some((
        key,
        read.unwrap_or_else(|cause| {
            skip(Some(key), cause);
            Observation::removal(key)
        }),
    ))
}

//! Tracks one reader's position among the versions. It keeps no queue: what a reader has missed is
//! computed from the latest snapshot, so a slow reader costs no memory.

use std::sync::Arc;

use super::{
    Change, ChangedObject, Filter, Reason, Selection, Snapshot, Stamp, View, change::Removal,
};

/// A position that a reader can resume from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    pub epoch: u64,
    pub version: u64,
}

/// What a reader needs in order to reach the latest version.
#[derive(Debug)]
pub enum CatchUp {
    Changes {
        changes: Vec<Change>,
        coalesced: bool,
    },
    /// The reader must discard its copy, for the reason given, and take the full snapshot.
    Reset(ResumeError),
}

/// Why a reader cannot continue from its cursor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ResumeError {
    #[error("the cursor is from another run of the daemon")]
    OtherEpoch,
    #[error("the cursor is from a version that does not exist")]
    FutureVersion,
    #[error("the filter's names may have matched other nodes at the cursor")]
    FilterChanged,
    #[error("the cursor is older than the change log")]
    TooFarBehind,
}

#[derive(Clone)]
pub struct ChangeCursor {
    selection: Arc<Selection>,
    version: u64,
}

impl ChangeCursor {
    /// A cursor for a reader that starts with the full `snapshot`.
    pub fn new(filter: Arc<Filter>, snapshot: &Snapshot) -> Self {
        Self { selection: Selection::new(filter, snapshot).into(), version: snapshot.version }
    }

    /// Moves back to the position where a reader left off.
    pub fn resume(&mut self, cursor: Cursor, snapshot: &Snapshot) -> Result<(), ResumeError> {
        if cursor.epoch != snapshot.epoch {
            return Err(ResumeError::OtherEpoch);
        }
        if cursor.version > snapshot.version {
            return Err(ResumeError::FutureVersion);
        }
        if self.selection.may_differ_at(cursor.version, snapshot) {
            return Err(ResumeError::FilterChanged);
        }
        if snapshot.log.changes_after(cursor.version).is_none()
            && snapshot.log.removals_after(cursor.version).is_none()
        {
            return Err(ResumeError::TooFarBehind);
        }
        self.version = cursor.version;
        Ok(())
    }

    pub fn selection(&self) -> Arc<Selection> {
        Arc::clone(&self.selection)
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    /// Moves to the snapshot's version. Returns `None` if the reader is there already.
    pub fn advance(&mut self, snapshot: &Snapshot) -> Option<CatchUp> {
        if snapshot.version <= self.version {
            return None;
        }
        let from = std::mem::replace(&mut self.version, snapshot.version);
        let may_differ = self.selection.may_differ_at(from, snapshot);
        let resolved = may_differ
            .then(|| Arc::new(self.selection.resolved_in(snapshot)))
            .filter(|new| *new != self.selection);
        let previous = resolved.map(|resolved| std::mem::replace(&mut self.selection, resolved));
        if let (None, Some(changes)) = (&previous, snapshot.log.changes_after(from)) {
            let changes = changes.filter(|change| self.selection.matches(&change.subject.key()));
            let changes = changes.cloned().collect();
            return Some(CatchUp::Changes { changes, coalesced: false });
        }
        let changes = self.coalesce(from, previous.as_ref().unwrap_or(&self.selection), snapshot);
        let Some(changes) = changes else { return Some(CatchUp::Reset(ResumeError::TooFarBehind)) };
        Some(CatchUp::Changes { changes, coalesced: snapshot.version > from + 1 })
    }

    /// The net change from what `previous` selected at version `from` to what is selected now.
    fn coalesce(
        &self,
        from: u64,
        previous: &Selection,
        snapshot: &Snapshot,
    ) -> Option<Vec<Change>> {
        let removals =
            snapshot.log.removals_after(from)?.filter(|removal| previous.matches(&removal.key));
        let removed = |removal: Arc<Removal>| Change {
            stamp: removal.stamp,
            subject: ChangedObject::Removed(removal),
        };
        let mut changes: Vec<Change> = removals.cloned().map(removed).collect();
        let time = snapshot.time(View::Announced);
        let new_stamp =
            |reason| Stamp { version: snapshot.version, time, reason, groups: [false; 4] };
        for item in snapshot.items(&Selection::default()) {
            let key = item.key();
            let (added, last) = item.added_and_stamp();
            let was_selected = added <= from && previous.matches(&key);
            let stamp = match (was_selected, self.selection.matches(&key)) {
                (true, true) if last.version > from => last,
                (false, true) if added > from => Stamp { reason: Reason::Added, ..last },
                (false, true) => new_stamp(Reason::Added),
                (true, false) => {
                    let stamp = new_stamp(Reason::Removed);
                    changes.push(removed(Arc::new(Removal {
                        key,
                        slot: item.slot(),
                        added,
                        stamp,
                    })));
                    continue;
                }
                _ => continue,
            };
            changes.push(Change { stamp, subject: ChangedObject::Present(item) });
        }
        changes.sort_by_key(|change| change.stamp.version);
        Some(changes)
    }
}

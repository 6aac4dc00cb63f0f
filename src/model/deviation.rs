//! Harmless departures from an RFC, which an object reports among its notes.

use super::FillMissing;

/// Starts the note of every deviation. Notes are read back from files and from other daemons' feeds,
/// so this and the text of each deviation are fixed.
pub(super) const NOTE_PREFIX: &str = "read anyway: ";

/// Something that an RFC does not allow, but that can be read without doubt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deviation {
    DescriptorOrder,
    IndexInThreeBytes,
    LabelInFourBytes,
    PassiveInterface,
    NoRemoteAsbrId,
}

/// Each deviation, with its note after [`NOTE_PREFIX`].
const TEXTS: &[(Deviation, &str)] = &[
    (Deviation::DescriptorOrder, "the NLRI's descriptors are out of order"),
    (Deviation::IndexInThreeBytes, "a SID index has three bytes instead of four"),
    (Deviation::LabelInFourBytes, "a SID label has four bytes instead of three"),
    (Deviation::PassiveInterface, "the TE link of a passive interface, which has no IGP metric"),
    (Deviation::NoRemoteAsbrId, "the remote border router has no id, so its address stands for it"),
];
const _: () = assert!(TEXTS.len() <= u16::BITS as usize);

/// A set of deviations. It fits into the padding of the objects that hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Deviations(u16);

impl Deviations {
    pub fn insert(&mut self, deviation: Deviation) {
        self.0 |= 1 << deviation as u16;
    }

    pub fn contains(self, deviation: Deviation) -> bool {
        self.0 & 1 << deviation as u16 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn notes(self) -> impl Iterator<Item = String> {
        let present = TEXTS.iter().filter(move |(deviation, _)| self.contains(*deviation));
        present.map(|(_, text)| format!("{NOTE_PREFIX}{text}"))
    }

    /// Removes the notes of known deviations from `notes`, and returns those deviations.
    pub fn take_from(notes: &mut Vec<String>) -> Self {
        let mut found = Self::default();
        notes.retain(|note| {
            let text = note.strip_prefix(NOTE_PREFIX);
            let known = TEXTS.iter().find(|(_, known)| text == Some(known));
            known.inspect(|(deviation, _)| found.insert(*deviation)).is_none()
        });
        found
    }
}

impl From<Deviation> for Deviations {
    fn from(deviation: Deviation) -> Self {
        Self(1 << deviation as u16)
    }
}

/// A merged object has the deviations of every copy that may have given it a value.
impl FillMissing for Deviations {
    fn fill_missing(&mut self, lower: &Self) {
        self.0 |= lower.0;
    }
}

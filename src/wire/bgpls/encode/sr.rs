//! The Segment Routing values that several TLVs share (RFC 8814, 9085 and 9514).

use super::{
    EncodeError, Result,
    dialect::{Dialect, Origin},
    writer::Writer,
};
use crate::{
    model::{Behavior, Msd, Sid},
    wire::sid::MAX_LABEL,
};

/// A label in three bytes or an index in four (RFC 9085 section 2.1.1).
pub struct SidField {
    bytes: [u8; 4],
    is_label: bool,
}

impl SidField {
    pub fn new(sid: Sid) -> Result<Self> {
        match sid {
            Sid::Label(label) if label > MAX_LABEL => Err(EncodeError::Label(label)),
            Sid::Label(label) => Ok(Self { bytes: label.to_be_bytes(), is_label: true }),
            Sid::Index(index) => Ok(Self { bytes: index.to_be_bytes(), is_label: false }),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[self.is_label.into()..]
    }

    /// The SID's `flags`, of which `mask` covers V and L. Receivers tell a label from an index by
    /// those two, and a file may leave them out, so they are turned if both say the opposite.
    pub fn flags(&self, flags: u8, mask: u8, dialect: Dialect) -> u8 {
        let opposite = if self.is_label { 0 } else { mask };
        if flags & mask == opposite && dialect.origin != Origin::BgpLs {
            flags ^ mask
        } else {
            flags
        }
    }
}

pub fn add_msds(writer: &mut Writer<'_>, kind: u16, msds: &[Msd]) {
    writer.add_items(kind, msds.iter().map(|msd| [msd.kind, msd.depth]));
}

/// An SRv6 endpoint behavior with its flags and algorithm.
pub fn behavior_bytes(behavior: Behavior) -> [u8; 4] {
    let [high, low] = behavior.code.to_be_bytes();
    [high, low, behavior.flags, behavior.algorithm]
}

//! What its AS_PATH says of a route (RFC 4271 sections 4.3 and 5.1.2, RFC 5065, RFC 6793).

use super::Update;
use crate::wire::Reader;

// Segment types.
const AS_SET: u8 = 1;
const AS_SEQUENCE: u8 = 2;
const AS_CONFED_SEQUENCE: u8 = 3;
const AS_CONFED_SET: u8 = 4;

/// What a two-byte AS_PATH has in place of a greater AS number.
const AS_TRANS: u32 = 23456;

/// The bytes of each AS number in an AS_PATH.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AsnWidth {
    Two = 2,
    Four = 4,
}

impl Update<'_> {
    /// The AS that the announced routes come from. `None` if they come from the speaker's own AS or
    /// confederation, or if the path does not tell. A path that does not fit `width` is read in the
    /// other.
    pub fn origin_asn(&self, width: AsnWidth) -> Option<u32> {
        let path = self.as_path?;
        let widths = [width, AsnWidth::Four, AsnWidth::Two];
        let origin = match widths.into_iter().find_map(|width| last_asn(path, width))? {
            AS_TRANS => last_asn(self.as4_path?, AsnWidth::Four)?,
            origin => origin,
        };
        (origin != 0).then_some(origin)
    }

    /// Whether the announced routes have passed through `asn`.
    pub fn has_crossed(&self, asn: u32, width: AsnWidth) -> bool {
        let paths = [(self.as_path, width), (self.as4_path, AsnWidth::Four)];
        paths.into_iter().any(|(path, width)| contains(path.unwrap_or_default(), width, asn))
    }
}

/// Whether `asn` is in a segment of the path, as far as that is well formed.
fn contains(path: &[u8], width: AsnWidth, asn: u32) -> bool {
    let mut reader = Reader(path);
    while let Some([_kind, count]) = reader.array() {
        let mut numbers = (0..count).map_while(|_| read_asn(&mut reader, width));
        if numbers.any(|number| number == asn) {
            return true;
        }
    }
    false
}

fn read_asn(reader: &mut Reader<'_>, width: AsnWidth) -> Option<u32> {
    match width {
        AsnWidth::Two => reader.u16().map(u32::from),
        AsnWidth::Four => reader.u32(),
    }
}

/// The last AS of a path, or 0 if there is no single one. `None` if the path is malformed.
fn last_asn(path: &[u8], width: AsnWidth) -> Option<u32> {
    let mut reader = Reader(path);
    let mut last = 0;
    while !reader.is_empty() {
        let [kind, count] = reader.array()?;
        reader.skip(usize::from(count.checked_sub(1)?) * width as usize)?;
        let asn = read_asn(&mut reader, width)?;
        match kind {
            AS_SET if count > 1 => last = 0,
            AS_SET | AS_SEQUENCE => last = asn,
            AS_CONFED_SEQUENCE | AS_CONFED_SET => {}
            _ => return None,
        }
    }
    Some(last)
}

#[cfg(test)]
mod tests {
    use super::{AsnWidth::*, *};
    use crate::wire::testing::hex;

    #[test]
    fn the_origin_is_the_last_as_outside_the_confederation() {
        let cases = [
            ("0202 0000fde9 0000fdea", Four, Some(65002)),
            ("0202 fde9 fdea", Two, Some(65002)),
            ("0202 fde9 fdea", Four, Some(65002)),
            ("0201 0000fde9", Two, Some(65001)),
            // This path fits both widths.
            ("0202 fde9 fdea 0201 fdeb", Two, Some(65003)),
            ("0202 fde9 5ba0", Two, Some(4_200_000_001)),
            ("0301 0000fde9 0201 0000fdea", Four, Some(65002)),
            ("0201 0000fde9 0101 0000fdea", Four, Some(65002)),
            ("0201 0000fde9 0102 0000fdea 0000fdeb", Four, None),
            ("0301 0000fde9", Four, None),
            ("", Four, None),
            ("0200", Four, None),
            ("0202 0000fde9 00", Four, None),
        ];
        let as4_path = hex("0201 fa56ea01");
        for (path, width, origin) in cases {
            let as_path = hex(path);
            let update =
                Update { as_path: Some(&as_path), as4_path: Some(&as4_path), ..Update::default() };
            assert_eq!(update.origin_asn(width), origin, "{path}");
        }
    }

    #[test]
    fn a_crossed_as_is_found_in_any_segment_and_in_as4_path() {
        let as_path = hex("0202 fde9 5ba0 0101 fdeb");
        let as4_path = hex("0201 fa56ea01");
        let update =
            Update { as_path: Some(&as_path), as4_path: Some(&as4_path), ..Update::default() };
        let crossed = [65001, 65002, 65003, 4_200_000_001].map(|asn| update.has_crossed(asn, Two));
        assert_eq!(crossed, [true, false, true, true]);
    }
}

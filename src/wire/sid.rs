//! Tells a SID's label from its index by the V and L flags, where its length says otherwise
//! (RFC 8667 sections 2.1 and 2.2, RFC 8665 sections 5 and 6, RFC 9086 section 5).

use crate::model::{AdjacencyKind, AdjacencySid, Deviation, Link, Prefix, Protocol, Sid};

// The V and L flags of each kind of SID. Both are set for a label, and clear for an index.
pub const PREFIX_FLAGS: u8 = 0x0c;
const ISIS_ADJACENCY_FLAGS: u8 = 0x30;
const OSPF_ADJACENCY_FLAGS: u8 = 0x60;
const PEER_FLAGS: u8 = 0xc0;

pub const MAX_LABEL: u32 = 0xf_ffff;

/// The V and L flags of an adjacency's SID, or `None` if its protocol defines none.
pub fn adjacency_flags(kind: AdjacencyKind, protocol: Protocol) -> Option<u8> {
    match (kind, protocol) {
        (AdjacencyKind::Igp, Protocol::ISIS_L1 | Protocol::ISIS_L2) => Some(ISIS_ADJACENCY_FLAGS),
        (AdjacencyKind::Igp, Protocol::OSPFV2 | Protocol::OSPFV3) => Some(OSPF_ADJACENCY_FLAGS),
        (AdjacencyKind::Igp, _) => None,
        _ => Some(PEER_FLAGS),
    }
}

/// Corrects the prefix's SIDs, which have been read by their length.
pub fn correct_prefix_sids(prefix: &mut Prefix) {
    let of_ranges = prefix.ranges.iter_mut().flat_map(|range| &mut range.sids);
    for sid in prefix.sids.iter_mut().chain(of_ranges) {
        if let Some((corrected, deviation)) = correction(sid.sid, sid.flags, PREFIX_FLAGS) {
            sid.sid = corrected;
            prefix.deviations.insert(deviation);
        }
    }
}

/// Corrects the SIDs of the link and its bundle members, which have been read by their length.
pub fn correct_adjacency_sids(link: &mut Link, protocol: Protocol) {
    let correction =
        |sid: &AdjacencySid| correction(sid.sid, sid.flags, adjacency_flags(sid.kind, protocol)?);
    // Links share their details, so those are copied only if they must change.
    let Some(details) = &link.details else { return };
    let of_members = details.sets.iter().flat_map(|set| &set.adjacency_sids);
    if details.adjacency_sids.iter().chain(of_members).all(|sid| correction(sid).is_none()) {
        return;
    }
    let details = link.details_mut();
    let of_members = details.sets.iter_mut().flat_map(|set| &mut set.adjacency_sids);
    for sid in details.adjacency_sids.iter_mut().chain(of_members) {
        if let Some((corrected, deviation)) = correction(sid) {
            sid.sid = corrected;
            details.deviations.insert(deviation);
        }
    }
}

/// What a SID is by its flags, if both flags in `mask` contradict its length.
fn correction(by_length: Sid, flags: u8, mask: u8) -> Option<(Sid, Deviation)> {
    match by_length {
        Sid::Label(index) if flags & mask == 0 => {
            Some((Sid::Index(index), Deviation::IndexInThreeBytes))
        }
        Sid::Index(label) if flags & mask == mask && label <= MAX_LABEL => {
            Some((Sid::Label(label), Deviation::LabelInFourBytes))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn corrected(protocol: Protocol, kind: AdjacencyKind, flags: u8, sid: Sid) -> (Sid, usize) {
        let mut link = Link::default();
        let sid = AdjacencySid { kind, flags, weight: 0, neighbor: None, sid };
        link.details_mut().adjacency_sids.push(sid);
        correct_adjacency_sids(&mut link, protocol);
        (link.details_mut().adjacency_sids[0].sid, link.notes().len())
    }

    #[test]
    fn each_kind_of_sid_goes_by_its_own_v_and_l_flags() {
        for (protocol, kind, both) in [
            (Protocol(2), AdjacencyKind::Igp, 0x30),
            (Protocol::OSPFV2, AdjacencyKind::Igp, 0x60),
            (Protocol::OSPFV3, AdjacencyKind::Igp, 0x60),
            (Protocol(7), AdjacencyKind::PeerNode, 0xc0),
            (Protocol(7), AdjacencyKind::PeerSet, 0xc0),
        ] {
            let read = |flags, sid| corrected(protocol, kind, flags, sid);
            assert_eq!(read(!both, Sid::Label(22)), (Sid::Index(22), 1));
            assert_eq!(read(!both, Sid::Index(22)), (Sid::Index(22), 0));
            assert_eq!(read(both, Sid::Index(22)), (Sid::Label(22), 1));
            assert_eq!(read(both, Sid::Label(22)), (Sid::Label(22), 0));
        }
    }

    #[test]
    fn the_length_decides_where_the_flags_leave_doubt() {
        let read = |flags, sid| corrected(Protocol(2), AdjacencyKind::Igp, flags, sid);
        assert_eq!(read(0x20, Sid::Index(22)), (Sid::Index(22), 0));
        assert_eq!(read(0x10, Sid::Label(22)), (Sid::Label(22), 0));
        assert_eq!(read(0x30, Sid::Index(1 << 20)), (Sid::Index(1 << 20), 0));
    }
}

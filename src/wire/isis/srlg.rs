//! SRLGs, which IS-IS advertises in TLVs of their own that name their link (RFC 5307 section 1.3,
//! RFC 6119 section 4.4, RFC 9479 section 4.3).

use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::{
    asla::Applications,
    attributes::{read_end, read_ends, read_srlgs},
    codes::{link_sub_tlv::*, tlv_type::*},
};
use crate::{
    model::{AdvertisedLink, IgpId, LinkAttributes, LinkEnds},
    wire::{
        Reader,
        tlv::{Tlv, TlvError},
    },
};

/// The most SRLG TLVs that are matched up for one neighbour and identifier.
const MAX_PER_IDENTIFIER: usize = 64;

/// A node's SRLG TLVs.
#[derive(Default)]
pub struct SrlgTlvs<'a> {
    tlvs: Vec<SrlgTlv<'a>>,
    by_identifier: HashMap<(IgpId, Identifier), Vec<usize>>,
}

pub struct SrlgTlv<'a> {
    neighbor: IgpId,
    ends: LinkEnds,
    /// `None` in a legacy TLV.
    applications: Option<Applications>,
    values: Tlv<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Identifier {
    LocalAddress(IpAddr),
    LocalId(u32),
    RemoteAddress(IpAddr),
}

impl<'a> SrlgTlvs<'a> {
    pub fn read(&mut self, tlv: Tlv<'a>) -> Result<(), TlvError> {
        let bad = tlv.bad_length("a link's identifiers, and 4 for each SRLG");
        let tlv = SrlgTlv::decode(tlv).ok_or(bad)?;
        let has_local_end = !tlv.ends.local_addresses.is_empty() || tlv.ends.local_id.is_some();
        // The links into one LAN may all give the same neighbour address.
        let is_usable =
            |id: &Identifier| !has_local_end || !matches!(id, Identifier::RemoteAddress(_));
        let mut result = Ok(());
        for identifier in identifiers(&tlv.ends).filter(is_usable) {
            let indexes = self.by_identifier.entry((tlv.neighbor, identifier)).or_default();
            match indexes.len() < MAX_PER_IDENTIFIER {
                true => indexes.push(self.tlvs.len()),
                false => result = Err(bad),
            }
        }
        self.tlvs.push(tlv);
        result
    }

    /// The TLVs of each link, or nothing if the node has no such TLVs.
    pub fn assign(&self, links: &[AdvertisedLink]) -> Vec<Vec<&SrlgTlv<'a>>> {
        if self.tlvs.is_empty() {
            return Vec::new();
        }
        let mut assigned = Vec::from_iter(links.iter().map(|link| self.naming(link)));
        self.add_unassigned(links, &mut assigned);
        let tlvs = |indexes: Vec<usize>| indexes.into_iter().filter_map(|at| self.tlvs.get(at));
        assigned.into_iter().map(|indexes| tlvs(indexes).collect()).collect()
    }

    /// The indexes of the TLVs that name the link. Unnumbered parallel links share an address, and
    /// differ in their ids.
    fn naming(&self, AdvertisedLink { remote, link, .. }: &AdvertisedLink) -> Vec<usize> {
        let lists =
            identifiers(&link.ends).filter_map(|id| self.by_identifier.get(&(remote.igp_id, id)));
        let mut indexes = Vec::from_iter(lists.flatten().copied());
        indexes.sort_unstable();
        indexes.dedup();
        indexes.retain(|&index| {
            let id = self.tlvs.get(index).and_then(|tlv| tlv.ends.local_id);
            id.zip(link.ends.local_id).is_none_or(|(named, own)| named == own)
        });
        indexes
    }

    /// Gives a TLV that names no link to the only link to its neighbour, unless their identifiers
    /// contradict each other. The router may have left the link's address out of its neighbour entry.
    fn add_unassigned(&self, links: &[AdvertisedLink], assigned: &mut [Vec<usize>]) {
        let taken = HashSet::from_iter(assigned.iter().flatten().copied());
        let mut unassigned = HashMap::<IgpId, Vec<_>>::default();
        for (index, tlv) in self.tlvs.iter().enumerate().filter(|(at, _)| !taken.contains(at)) {
            unassigned.entry(tlv.neighbor).or_default().push((index, &tlv.ends));
        }
        let mut link_counts = HashMap::<_, usize>::default();
        for link in links.iter().filter(|link| unassigned.contains_key(&link.remote.igp_id)) {
            *link_counts.entry((link.remote.igp_id, link.topology)).or_default() += 1;
        }
        for (AdvertisedLink { remote, topology, link }, indexes) in links.iter().zip(assigned) {
            let is_only = link_counts.get(&(remote.igp_id, *topology)) == Some(&1);
            let candidates = unassigned.get(&remote.igp_id).filter(|_| is_only);
            for (index, ends) in candidates.into_iter().flatten().take(MAX_PER_IDENTIFIER) {
                indexes.extend((!can_compare(ends, &link.ends)).then_some(index));
            }
        }
    }
}

impl<'a> SrlgTlv<'a> {
    fn decode(Tlv { kind, value }: Tlv<'a>) -> Option<Self> {
        let mut reader = Reader(value);
        let neighbor = IgpId::from_bytes(reader.take(7u8)?)?;
        let mut ends = LinkEnds::default();
        let mut applications = None;
        if kind == APPLICATION_SRLG {
            applications = Some(Applications::read(&mut reader)?);
            read_ends(reader.length_prefixed8()?, &mut ends).ok()?;
        } else {
            // The lowest flag means a numbered link in IPv4, and a neighbour's address in IPv6.
            let fields: &[(u16, u8)] = match (kind, reader.u8()? & 1) {
                (SRLG, 0) => &[(LINK_IDENTIFIERS, 8)],
                (SRLG, _) => &[(LOCAL_IPV4_ADDRESS, 4), (REMOTE_IPV4_ADDRESS, 4)],
                (_, 0) => &[(LOCAL_IPV6_ADDRESS, 16)],
                _ => &[(LOCAL_IPV6_ADDRESS, 16), (REMOTE_IPV6_ADDRESS, 16)],
            };
            for &(kind, length) in fields {
                read_end(Tlv { kind, value: reader.take(length)? }, &mut ends).ok()?;
            }
        }
        ends.normalize();
        let values = Tlv { kind, value: reader.0 };
        values.u32s().is_ok().then_some(Self { neighbor, ends, applications, values })
    }
}

/// Adds the SRLGs of a link's legacy TLVs. If there is an IPv4 one, the IPv6 one is ignored.
pub fn add_legacy(tlvs: &[&SrlgTlv<'_>], into: &mut LinkAttributes) -> Result<(), TlvError> {
    let kind = if tlvs.iter().any(|tlv| tlv.values.kind == SRLG) { SRLG } else { IPV6_SRLG };
    let mut legacy = tlvs.iter().filter(|tlv| tlv.values.kind == kind);
    legacy.try_for_each(|tlv| read_srlgs(tlv.values, into))
}

/// The applications and the values of each of a link's Application-Specific SRLG TLVs.
pub fn application_specific<'a>(tlvs: &[&SrlgTlv<'a>]) -> Vec<(Applications, Tlv<'a>)> {
    tlvs.iter().filter_map(|tlv| Some((tlv.applications?, tlv.values))).collect()
}

fn identifiers(ends: &LinkEnds) -> impl Iterator<Item = Identifier> {
    let local = ends.local_addresses.iter().copied().map(Identifier::LocalAddress);
    let remote = ends.remote_addresses.iter().copied().map(Identifier::RemoteAddress);
    local.chain(ends.local_id.map(Identifier::LocalId)).chain(remote)
}

/// Whether both have a local id, or addresses of one family at the same end.
fn can_compare(one: &LinkEnds, other: &LinkEnds) -> bool {
    let share_family = |ours: &[IpAddr], theirs: &[IpAddr]| {
        ours.iter().any(|own| theirs.iter().any(|known| known.is_ipv4() == own.is_ipv4()))
    };
    one.local_id.and(other.local_id).is_some()
        || share_family(&one.local_addresses, &other.local_addresses)
        || share_family(&one.remote_addresses, &other.remote_addresses)
}

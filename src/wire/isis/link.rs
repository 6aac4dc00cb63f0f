//! Links (RFC 5305 section 3, RFC 5120, 5307, 6119, 7308, 8570, 8667, 9346 and 9479).

use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use super::{
    asla::{self, Asla},
    attributes::{read_ends, read_te_attribute},
    codes::{TOPOLOGY_MASK, link_sub_tlv::*, tlv_type::*},
    inter_as,
    srlg::{self, SrlgTlvs},
};
use crate::{
    model::{AdvertisedLink, FillMissing, IgpId, Link, LinkEnds, LocalEnd, NodeKey},
    wire::{
        Reader,
        sid::correct_adjacency_sids,
        tlv::{Tlv, TlvError, adjacency_sid, read_each, set_once, short_tlvs, skipped_note},
    },
};

/// The most links that are matched up for one neighbour and local end. Unnumbered parallel links may
/// share both.
const MAX_PER_LOCAL_END: usize = 64;

/// Gathers a node's links, whose parts may be spread over several TLVs and fragments.
pub struct Links<'a> {
    local: NodeKey,
    entries: Vec<Entry<'a>>,
    srlg_tlvs: SrlgTlvs<'a>,
}

/// One neighbour in one TLV.
struct Entry<'a> {
    kind: u16,
    topology: u16,
    neighbor: IgpId,
    metric: u32,
    /// Only an inter-AS link has flags.
    flags: u8,
    sub_tlvs: &'a [u8],
}

impl Entry<'_> {
    fn is_own_inter_as_link(&self, router_ids: &[IpAddr]) -> bool {
        inter_as::is_own(self.neighbor, self.flags, self.sub_tlvs, router_ids)
    }
}

impl<'a> Links<'a> {
    pub fn new(local: NodeKey) -> Self {
        Self { local, entries: Vec::new(), srlg_tlvs: SrlgTlvs::default() }
    }

    /// Adds the neighbours in one reachability TLV.
    pub fn read_neighbors(&mut self, tlv: Tlv<'a>) -> Result<(), TlvError> {
        let mut reader = Reader(tlv.value);
        let bad = tlv.bad_length("a whole number of neighbors");
        let topology = match tlv.kind {
            IS_REACHABILITY => reader.u8().map(|_virtual| 0),
            MT_IS_REACHABILITY => reader.u16().map(|id| id & TOPOLOGY_MASK),
            _ => Some(0),
        };
        let topology = topology.ok_or(bad)?;
        while !reader.is_empty() {
            self.entries.push(read_entry(tlv.kind, topology, &mut reader).ok_or(bad)?);
        }
        Ok(())
    }

    pub fn read_srlgs(&mut self, tlv: Tlv<'a>) -> Result<(), TlvError> {
        self.srlg_tlvs.read(tlv)
    }

    /// Builds the links. `router_ids` tell the router's own inter-AS links from leaked ones. The
    /// error says why the first entry that makes no link was skipped.
    pub fn finish(self, router_ids: &[IpAddr]) -> (Vec<AdvertisedLink>, Result<(), TlvError>) {
        let is_wide = |entry: &&Entry<'_>| entry.kind == EXTENDED_IS_REACHABILITY;
        let has_narrow = self.entries.iter().any(|entry| entry.kind == IS_REACHABILITY);
        let wide: HashSet<IgpId> = match has_narrow {
            true => self.entries.iter().filter(is_wide).map(|entry| entry.neighbor).collect(),
            false => HashSet::default(),
        };
        let mut links = Vec::<AdvertisedLink>::with_capacity(self.entries.len());
        let mut aslas = HashMap::<usize, Vec<_>>::default();
        let mut first_error = Ok(());
        let mut by_local_end = HashMap::default();
        for entry in &self.entries {
            let remote = match entry.kind {
                IS_REACHABILITY if wide.contains(&entry.neighbor) => continue,
                INTER_AS_REACHABILITY if !entry.is_own_inter_as_link(router_ids) => continue,
                INTER_AS_REACHABILITY => inter_as::remote_node(self.local, entry.sub_tlvs),
                _ => Ok(NodeKey { igp_id: entry.neighbor, ..self.local }),
            };
            first_error = first_error.and(remote.map(drop));
            let Ok(remote) = remote else { continue };
            let mut ends = LinkEnds::default();
            let result = read_ends(entry.sub_tlvs, &mut ends);
            ends.normalize();
            // A link with many sub-TLVs is split over several entries that name the same ends.
            let candidates: &mut Vec<usize> =
                by_local_end.entry((remote.igp_id, entry.topology, ends.local_end())).or_default();
            let is_same = |&index: &usize| is_same_link(&links[index].link.ends, &ends);
            let same = candidates.iter().copied().find(is_same);
            let index = same.unwrap_or(links.len());
            if let Some(known) = links.get_mut(index).map(|known| &mut known.link.ends) {
                known.local_addresses.extend(ends.local_addresses.iter().copied());
                known.remote_addresses.extend(ends.remote_addresses.iter().copied());
                known.fill_missing(&ends);
                known.normalize();
            } else {
                if ends.local_end() != LocalEnd::Unidentified
                    && candidates.len() < MAX_PER_LOCAL_END
                {
                    candidates.push(index);
                }
                let link = Link { ends, ..Link::default() };
                links.push(AdvertisedLink { remote, topology: entry.topology, link });
            }
            let link = &mut links[index].link;
            set_once(&mut link.attributes.igp_metric, entry.metric);
            if entry.kind == INTER_AS_REACHABILITY {
                inter_as::add_remote_ids(link, entry.sub_tlvs);
            }
            let mut keep_asla = |asla| aslas.entry(index).or_default().push(asla);
            let read = |tlv| read_sub_tlv(tlv, link, &mut keep_asla);
            let result = result.and(read_each(short_tlvs(entry.sub_tlvs), read));
            if let Some(reason) = skipped_note(result) {
                link.details_mut().missing_reason = Some(reason);
            }
        }
        self.add_applications(&mut links, aslas);
        (links, first_error)
    }

    /// Adds what needs all of a link's entries: its SRLGs and its application-specific sets. `aslas`
    /// has the ASLA sub-TLVs by the index of their link.
    fn add_applications(&self, links: &mut [AdvertisedLink], aslas: HashMap<usize, Vec<Asla<'_>>>) {
        let srlg_tlvs = self.srlg_tlvs.assign(links);
        for (index, AdvertisedLink { link, .. }) in links.iter_mut().enumerate() {
            let srlg_tlvs = srlg_tlvs.get(index).map_or(&[][..], Vec::as_slice);
            let aslas = aslas.get(&index).map_or(&[][..], Vec::as_slice);
            let legacy = srlg::add_legacy(srlg_tlvs, &mut link.attributes);
            let sets = asla::add_sets(link, aslas, &srlg::application_specific(srlg_tlvs));
            if let Some(reason) = skipped_note(legacy.and(sets)) {
                link.details_mut().missing_reason.get_or_insert(reason);
            }
            link.fill_from_asla();
            correct_adjacency_sids(link, self.local.protocol);
        }
    }
}

/// Whether two entries with the same local end agree in every other id and address that both have.
fn is_same_link(a: &LinkEnds, b: &LinkEnds) -> bool {
    let ids = |a: Option<u32>, b: Option<u32>| a.zip(b).is_none_or(|(a, b)| a == b);
    let addresses = |v4: bool| {
        let [a, b] =
            [a, b].map(|ends| ends.remote_addresses.iter().find(|address| address.is_ipv4() == v4));
        a.zip(b).is_none_or(|(a, b)| a == b)
    };
    ids(a.local_id, b.local_id)
        && ids(a.remote_id, b.remote_id)
        && addresses(true)
        && addresses(false)
}

fn read_entry<'a>(kind: u16, topology: u16, reader: &mut Reader<'a>) -> Option<Entry<'a>> {
    let (neighbor, metric, flags, sub_tlvs) = match kind {
        IS_REACHABILITY => {
            let metric = reader.u32()? >> 24 & 0x3f;
            (reader.take(7u8)?, metric, 0, &[][..])
        }
        INTER_AS_REACHABILITY => {
            (reader.take(4u8)?, reader.u24()?, reader.u8()?, reader.length_prefixed8()?)
        }
        _ => (reader.take(7u8)?, reader.u24()?, 0, reader.length_prefixed8()?),
    };
    Some(Entry { kind, topology, neighbor: IgpId::from_bytes(neighbor)?, metric, flags, sub_tlvs })
}

/// Reads a sub-TLV other than those of the link's ends. An ASLA sub-TLV is handed to `keep_asla`.
fn read_sub_tlv<'a>(
    tlv: Tlv<'a>,
    link: &mut Link,
    keep_asla: &mut impl FnMut(Asla<'a>),
) -> Result<(), TlvError> {
    let identifies_link = matches!(
        tlv.kind,
        LINK_IDENTIFIERS
            | LOCAL_IPV4_ADDRESS
            | REMOTE_IPV4_ADDRESS
            | LOCAL_IPV6_ADDRESS
            | REMOTE_IPV6_ADDRESS
            | REMOTE_AS..=IPV6_REMOTE_ASBR
    );
    if identifies_link || read_te_attribute(tlv, &mut link.attributes)? {
        return Ok(());
    }
    let details = link.details_mut();
    match tlv.kind {
        LINK_MSD => details.msds.extend(tlv.msds()?),
        LINK_PROTECTION_TYPE => set_once(&mut details.protection, tlv.exact::<2>()?[0]),
        ADJACENCY_SID | LAN_ADJACENCY_SID => {
            let (neighbor_length, expected) =
                if tlv.kind == LAN_ADJACENCY_SID { (6, "11 or 12") } else { (0, "5 or 6") };
            let ([flags, weight], rest) = tlv.split_head(expected)?;
            let sid = adjacency_sid(flags, weight, neighbor_length, rest);
            details.adjacency_sids.push(sid.ok_or(tlv.bad_length(expected))?);
        }
        ASLA => keep_asla(Asla::decode(tlv)?),
        IPV6_LOCAL_ASBR => details.local_router_ids.push(tlv.ipv6()?),
        _ => details.unknown.push(tlv.raw()),
    }
    Ok(())
}

//! Links (RFC 5305 section 3, RFC 5120, 5307, 6119, 7308, 8570, 8667, 9346 and 9479).

use std::net::IpAddr;

use foldhash::{HashMap, HashSet};

use crate::{
    model::{
        AdjacencyKind, AdjacencySid, Adjacent, Ends, Field, Fill, IgpId, Link, LinkAttributes,
        LocalEnd, NodeKey, SetScope,
    },
    wire::{
        Reader, te,
        tlv::{Malformed, Tlv, each, gap, once, short_tlvs, sid},
    },
};

/// The same within ASLA.
const VALUES: [(u16, Field); 13] = [
    (3, Field::AdminGroup),
    (9, Field::MaxBandwidth),
    (10, Field::MaxReservable),
    (11, Field::Unreserved),
    (14, Field::ExtendedAdminGroups),
    (18, Field::TeMetric),
    (33, Field::Delay),
    (34, Field::DelayRange),
    (35, Field::DelayVariation),
    (36, Field::Loss),
    (37, Field::Residual),
    (38, Field::Available),
    (39, Field::Utilized),
];
/// In the first byte of an ASLA mask's lengths: these applications use the classic values.
const LEGACY: u8 = 0x80;

/// Links, or lists of SRLGs, that share a neighbour and a local end. Unnumbered parallel links may.
const MAX_NAMESAKES: usize = 64;

/// Gathers a node's links, whose parts may be spread over several TLVs and fragments.
pub struct Links<'a> {
    local: NodeKey,
    entries: Vec<Entry<'a>>,
    risks: HashMap<(IgpId, LocalEnd), Vec<Risks<'a>>>,
}

/// One neighbour in one TLV.
struct Entry<'a> {
    kind: u16,
    topology: u16,
    neighbor: IgpId,
    metric: u32,
    subs: &'a [u8],
}

/// SRLGs, which come apart from their link.
struct Risks<'a> {
    scope: Option<SetScope>,
    values: Tlv<'a>,
}

impl<'a> Links<'a> {
    pub fn new(local: NodeKey) -> Self {
        Self { local, entries: Vec::new(), risks: HashMap::default() }
    }

    pub fn read(&mut self, tlv: Tlv<'a>) -> Result<(), Malformed> {
        let (mut reader, bad) = (Reader(tlv.value), tlv.bad_length("that of its entries"));
        let topology = match tlv.kind {
            138 | 139 | 238 => return self.read_risks(tlv.kind, reader).ok_or(bad),
            2 => reader.u8().map(|_virtual| 0),
            222 => reader.u16().map(|id| id & 0xfff),
            _ => Some(0),
        };
        let topology = topology.ok_or(bad)?;
        while !reader.is_empty() {
            self.entries.push(entry(tlv.kind, topology, &mut reader).ok_or(bad)?);
        }
        Ok(())
    }

    /// `router_ids` tell the router's own inter-AS links from those that it passes on.
    pub fn finish(self, router_ids: &[IpAddr]) -> Vec<Adjacent> {
        let is_wide = |entry: &&Entry<'_>| entry.kind == 22;
        let wide: HashSet<IgpId> = match self.entries.iter().any(|entry| entry.kind == 2) {
            true => self.entries.iter().filter(is_wide).map(|entry| entry.neighbor).collect(),
            false => HashSet::default(),
        };
        let (mut links, mut legacy) =
            (Vec::<Adjacent>::with_capacity(self.entries.len()), Vec::new());
        let mut places = HashMap::default();
        for entry in &self.entries {
            let remote = match entry.kind {
                2 if wide.contains(&entry.neighbor) => continue,
                141 => self.foreign_node(entry, router_ids),
                _ => Some(NodeKey { igp_id: entry.neighbor, ..self.local }),
            };
            let Some(remote) = remote else { continue };
            let mut ends = Ends::default();
            let result = each(short_tlvs(entry.subs), |tlv| read_end(tlv, &mut ends).map(drop));
            ends.put_in_order();
            // A link with much to say comes in several entries that name the same ends.
            let namesakes: &mut Vec<usize> =
                places.entry((remote.igp_id, entry.topology, ends.local_end())).or_default();
            let same = namesakes
                .iter()
                .copied()
                .find(|&place| is_same_link(&links[place].link.ends, &ends));
            let place = same.unwrap_or(links.len());
            if let Some(known) = links.get_mut(place).map(|known| &mut known.link.ends) {
                known.local_addresses.extend(ends.local_addresses.iter().copied());
                known.remote_addresses.extend(ends.remote_addresses.iter().copied());
                known.fill(&ends);
                known.put_in_order();
            } else {
                if ends.local_end() != LocalEnd::Unnamed && namesakes.len() < MAX_NAMESAKES {
                    namesakes.push(place);
                }
                let link = Link { ends, ..Link::default() };
                links.push(Adjacent { remote, topology: entry.topology, link });
            }
            let link = &mut links[place].link;
            once(&mut link.attributes.igp_metric, entry.metric);
            let mut note_legacy = |scope| legacy.push((place, scope));
            let read = |tlv| sub_tlv(tlv, link, &mut note_legacy);
            if let Some(gap) = gap(result.and(each(short_tlvs(entry.subs), read))) {
                link.details_mut().gap = Some(gap);
            }
        }
        links.iter_mut().for_each(|adjacent| self.add_risks(adjacent));
        for (place, scope) in legacy {
            let link = &mut links[place].link;
            let classic = LinkAttributes { igp_metric: None, ..link.attributes.clone() };
            if let Some(set) = te::set(&mut link.details_mut().sets, scope) {
                let srlgs = set.attributes.srlgs.take().or(classic.srlgs.clone());
                set.attributes = LinkAttributes { srlgs, ..classic };
            }
        }
        links.iter_mut().for_each(|adjacent| adjacent.link.borrow_from_applications());
        links
    }

    fn foreign_node(&self, entry: &Entry<'_>, router_ids: &[IpAddr]) -> Option<NodeKey> {
        let origin = entry.neighbor.address()?;
        if !(router_ids.is_empty() || origin.is_unspecified() || router_ids.contains(&origin)) {
            return None;
        }
        let find = |kind| short_tlvs(entry.subs).flatten().find(|tlv| tlv.kind == kind);
        let igp_id = IgpId::from_bytes(find(25).or(find(26))?.value)?;
        Some(NodeKey { igp_id, asn: find(24)?.u32().ok()?, ..self.local })
    }

    fn read_risks(&mut self, kind: u16, mut reader: Reader<'a>) -> Option<()> {
        let neighbor = IgpId::from_bytes(reader.take(7u8)?)?;
        let (flags, mut ends, mut scope) = (reader.u8()?, Ends::default(), None);
        let mut end = |kind, value| read_end(Tlv { kind, value }, &mut ends).ok();
        match kind {
            138 if flags & 1 == 0 => drop(end(4, reader.take(8u8)?)?),
            138 => drop(end(6, &reader.take(8u8)?[..4])?),
            139 => drop(end(12, &reader.take(if flags & 1 == 0 { 16u8 } else { 32 })?[..16])?),
            _ if flags & LEGACY != 0 => return Some(()),
            _ => {
                scope = Some(te::applications([flags, reader.u8()? & 0x7f], &mut reader)?);
                each(short_tlvs(reader.counted8()?), |tlv| read_end(tlv, &mut ends).map(drop))
                    .ok()?;
            }
        }
        let values = Tlv { kind, value: reader.0 };
        values.words().ok().map(drop)?;
        ends.put_in_order();
        let list = self.risks.entry((neighbor, ends.local_end())).or_default();
        (list.len() < MAX_NAMESAKES).then(|| list.push(Risks { scope, values }))
    }

    fn add_risks(&self, Adjacent { remote, link, .. }: &mut Adjacent) {
        let addresses = link.ends.local_addresses.iter().map(|&address| LocalEnd::Address(address));
        let names = addresses.chain(link.ends.local_id.map(LocalEnd::LinkId));
        let found: Vec<&Risks<'_>> =
            names.filter_map(|name| self.risks.get(&(remote.igp_id, name))).flatten().collect();
        // RFC 6119 section 4.4: IPv4's list outranks that of IPv6.
        let has_ipv4 = found.iter().any(|risks| risks.values.kind == 138);
        for Risks { scope, values } in found {
            let into = match scope {
                None if has_ipv4 && values.kind == 139 => None,
                None => Some(&mut link.attributes),
                Some(scope) => {
                    te::set(&mut link.details_mut().sets, *scope).map(|set| &mut set.attributes)
                }
            };
            // Their length was checked when they were read.
            into.map(|into| te::read(&[(values.kind, Field::Srlgs)], *values, into));
        }
    }
}

/// For two entries with one local end: whether nothing else that both name differs.
fn is_same_link(a: &Ends, b: &Ends) -> bool {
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

fn entry<'a>(kind: u16, topology: u16, reader: &mut Reader<'a>) -> Option<Entry<'a>> {
    let (neighbor, metric, subs) = match kind {
        2 => {
            let metric = reader.u32()? >> 24 & 0x3f;
            (reader.take(7u8)?, metric, &[][..])
        }
        141 => (reader.take(4u8)?, reader.u32()? >> 8, reader.counted8()?),
        _ => (reader.take(7u8)?, reader.u24()?, reader.counted8()?),
    };
    Some(Entry { kind, topology, neighbor: IgpId::from_bytes(neighbor)?, metric, subs })
}

/// Reads a sub-TLV that names one of the link's ends, if `tlv` is one.
fn read_end(tlv: Tlv<'_>, ends: &mut Ends) -> Result<bool, Malformed> {
    match tlv.kind {
        4 => te::link_ids(tlv, ends)?,
        6 => ends.local_addresses.push(tlv.ipv4()?),
        8 => ends.remote_addresses.push(tlv.ipv4()?),
        12 => ends.local_addresses.push(tlv.ipv6()?),
        13 => ends.remote_addresses.push(tlv.ipv6()?),
        _ => return Ok(false),
    }
    Ok(true)
}

fn sub_tlv(
    tlv: Tlv<'_>,
    link: &mut Link,
    legacy: &mut impl FnMut(SetScope),
) -> Result<(), Malformed> {
    if matches!(tlv.kind, 4 | 6 | 8 | 12 | 13 | 24..=26) || read_value(tlv, &mut link.attributes)? {
        return Ok(());
    }
    let details = link.details_mut();
    match tlv.kind {
        15 => details.msds.extend(tlv.msds()?),
        20 => once(&mut details.protection, tlv.exact::<2>()?[0]),
        31 | 32 => {
            let (length, expected) = if tlv.kind == 32 { (6, "11 or 12") } else { (0, "5 or 6") };
            let ([flags, weight], rest) = tlv.head(expected)?;
            let (neighbor, rest) = rest.split_at_checked(length).ok_or(tlv.bad_length(expected))?;
            let (neighbor, sid) =
                (IgpId::from_bytes(neighbor), sid(rest).ok_or(tlv.bad_length(expected))?);
            details.adjacency_sids.push(AdjacencySid {
                kind: AdjacencyKind::Igp,
                flags,
                weight,
                neighbor,
                sid,
            });
        }
        16 => {
            const EXPECTED: &str = "2 and two masks of up to 8 bytes";
            let (lengths, rest) = tlv.head::<2>(EXPECTED)?;
            let mut reader = Reader(rest);
            let scope = te::applications(lengths.map(|length| length & 0x7f), &mut reader);
            let scope = scope.ok_or(tlv.bad_length(EXPECTED))?;
            match te::set(&mut details.sets, scope) {
                Some(_) if lengths[0] & LEGACY != 0 => legacy(scope),
                Some(set) => each(short_tlvs(reader.0), |tlv| {
                    let known = read_value(tlv, &mut set.attributes)?;
                    set.unknown.extend((!known).then(|| tlv.raw()));
                    Ok(())
                })?,
                None => details.unknown.push(tlv.raw()),
            }
        }
        _ => details.unknown.push(tlv.raw()),
    }
    Ok(())
}

fn read_value(mut tlv: Tlv<'_>, into: &mut LinkAttributes) -> Result<bool, Malformed> {
    // A figure in RFC 7810 showed a reserved byte first, and some routers send it (RFC 8570 A).
    if let (37..=39, [_, value @ ..], 5) = (tlv.kind, tlv.value, tlv.value.len()) {
        tlv.value = value;
    }
    te::read(&VALUES, tlv, into)
}

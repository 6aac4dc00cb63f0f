//! The LSDB of one OSPF version, from a circuit or from a recording (RFC 2328 sections 12 to 14).

use std::{
    cmp::Ordering,
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::Duration,
};

use foldhash::HashMap;

use super::{Area, passive_links::PassiveLinks, pseudonodes::Pseudonodes};
use crate::{
    collect::igp::{
        Domain,
        limits::{LsdbFull, LsdbLimit, MAX_ROUTER_BYTES, MAX_ROUTER_LSAS, Usage},
        publisher::Publisher,
    },
    model::{IgpId, NodeAdvertisement, NodeKey, Protocol, Tick},
    wire::ospf::{self, Lsa, LsaHeader, LsaKey, LsaKind, MAX_AGE, Version},
};

pub struct Lsdb {
    version: Version,
    domain: Domain,
    /// How long a flushed LSA keeps older instances out.
    flush_hold: Duration,
    lsas: BTreeMap<LsdbKey, StoredLsa>,
    deadlines: BTreeSet<(Tick, LsdbKey)>,
    pub(super) limit: LsdbLimit,
    /// What has changed since the last publication.
    dirty: BTreeSet<Part>,
    /// The routers whose Router-LSA has been seen, for as long as any of their LSAs is left.
    known_routers: BTreeSet<(Ipv4Addr, Area)>,
    /// The number and size of the LSAs that describe each router, without its prefixes.
    router_usage: HashMap<(Ipv4Addr, Area), Usage>,
    pseudonodes: Pseudonodes,
    passive_links: PassiveLinks,
}

/// The key of an LSA in the LSDB. Its order keeps the LSAs that describe one router together.
#[derive(Clone, Copy, PartialEq, Eq)]
struct LsdbKey {
    router: Ipv4Addr,
    area: Area,
    /// Whether the LSA has only prefixes, or nothing that tedd reads.
    is_route: bool,
    key: LsaKey,
}

impl Ord for LsdbKey {
    /// Compares addresses as numbers, which is much faster.
    fn cmp(&self, other: &Self) -> Ordering {
        let numbers = |Self { router, area, is_route, key }: &Self| {
            (router.to_bits(), area.map(Ipv4Addr::to_bits), *is_route, key.kind, key.id)
        };
        numbers(self).cmp(&numbers(other))
    }
}

impl PartialOrd for LsdbKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

struct StoredLsa {
    header: LsaHeader,
    /// `None` once the LSA is flushed, and empty if tedd reads nothing in it.
    body: Option<Box<[u8]>>,
    arrived: Tick,
    expires: Option<Tick>,
}

/// A unit of publication. Networks sort first, as the ids of routers' links depend on them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Network(LsdbKey),
    Router(Ipv4Addr, Area),
    Route(LsdbKey),
}

impl Lsdb {
    pub fn new(version: Version, domain: Domain, max_objects: u32, flush_hold: Duration) -> Self {
        Self {
            version,
            domain,
            flush_hold,
            lsas: BTreeMap::new(),
            deadlines: BTreeSet::new(),
            limit: LsdbLimit::new(max_objects),
            dirty: BTreeSet::new(),
            known_routers: BTreeSet::new(),
            router_usage: HashMap::default(),
            pseudonodes: Pseudonodes::default(),
            passive_links: PassiveLinks::default(),
        }
    }

    /// The header of the stored instance, with its current age.
    pub fn header(&self, area: Ipv4Addr, key: LsaKey, now: Tick) -> Option<LsaHeader> {
        let StoredLsa { header, arrived, .. } = self.lsas.get(&self.lsdb_key(area, key))?;
        let age = u64::from(header.age_seconds())
            + if header.is_aging() { now.since(*arrived).as_secs() } else { 0 };
        Some(LsaHeader { age: age.min(MAX_AGE.into()) as u16, ..*header })
    }

    /// The stored instance, unless it is flushed.
    pub fn lsa(&self, area: Ipv4Addr, key: LsaKey, now: Tick) -> Option<Lsa<'_>> {
        let body = self.lsas.get(&self.lsdb_key(area, key))?.body.as_deref()?;
        Some(Lsa { header: self.header(area, key, now)?, body })
    }

    /// Compares an instance with the stored one; the greater is the newer.
    pub fn compare(&self, area: Ipv4Addr, header: &LsaHeader, now: Tick) -> Ordering {
        self.header(area, header.key, now)
            .map_or(Ordering::Greater, |stored| header.compare(&stored))
    }

    /// Stores `lsa` if it is newer, and returns whether it was.
    pub fn install(&mut self, area: Ipv4Addr, lsa: Lsa<'_>, now: Tick) -> Result<bool, LsdbFull> {
        let header = lsa.header;
        if !self.compare(area, &header, now).is_gt() {
            return Ok(false);
        }
        let entry = self.lsdb_key(area, header.key);
        let body = if self.kind_of(entry) == LsaKind::Other { &[] } else { lsa.body };
        let body = (!header.is_flushed()).then_some(body);
        let size = |body: Option<&[u8]>| body.map_or(0, <[u8]>::len);
        let old = self.lsas.get(&entry);
        let has_changed = old.is_none_or(|old| old.body.as_deref() != body);
        let old_expiry = old.and_then(|old| old.expires);
        self.count_usage(entry, old.map(|old| size(old.body.as_deref())), Some(size(body)))?;
        old_expiry.map(|expires| self.deadlines.remove(&(expires, entry)));
        let remaining = Duration::from_secs((MAX_AGE - header.age_seconds()).into());
        let expires = if header.is_flushed() {
            Some(now + self.flush_hold)
        } else {
            header.is_aging().then(|| now + remaining)
        };
        self.deadlines.extend(expires.map(|expires| (expires, entry)));
        let stored = StoredLsa { header, body: body.map(Box::from), arrived: now, expires };
        self.lsas.insert(entry, stored);
        if self.kind_of(entry) == LsaKind::Router
            && self.known_routers.insert((entry.router, entry.area))
        {
            let facing = self.passive_links.routers_facing(entry.router, entry.area);
            self.dirty.extend(facing.map(|router| Part::Router(router, entry.area)));
        }
        self.update_pseudonode(entry, body.is_some());
        if has_changed {
            self.mark_dirty(entry);
        }
        self.handle_timeouts(now);
        Ok(true)
    }

    pub fn poll_timeout(&self) -> Option<Tick> {
        self.deadlines.first().map(|(due, _)| *due)
    }

    pub fn handle_timeouts(&mut self, now: Tick) {
        while self.poll_timeout().is_some_and(|due| due <= now) {
            let Some((_, entry)) = self.deadlines.pop_first() else { break };
            let body = self.lsas.remove(&entry).and_then(|old| old.body);
            // A removal cannot exceed a limit.
            let _ = self.count_usage(entry, Some(body.as_ref().map_or(0, |body| body.len())), None);
            if body.is_some() {
                self.mark_dirty(entry);
            }
            self.update_pseudonode(entry, false);
            let router = (entry.router, entry.area);
            if !self.router_usage.contains_key(&router) && self.known_routers.remove(&router) {
                self.dirty.insert(Part::Router(entry.router, None));
            }
        }
    }

    /// Moves all nodes to another domain. The next publication has them with their new keys.
    pub fn set_domain(&mut self, domain: Domain) {
        self.domain = domain;
        for entry in Vec::from_iter(self.lsas.keys().copied()) {
            self.mark_dirty(entry);
        }
    }

    pub fn node_key(&self, area: Area, igp_id: IgpId) -> NodeKey {
        let protocol =
            if self.version == Version::V2 { Protocol::OSPFV2 } else { Protocol::OSPFV3 };
        self.domain.node_key(protocol, area, igp_id)
    }

    pub fn publish(&mut self, publisher: &mut Publisher) {
        for part in std::mem::take(&mut self.dirty) {
            let body = |entry| self.lsas.get(&entry).and_then(|stored| stored.body.as_deref());
            match part {
                Part::Network(entry @ LsdbKey { router, area, key: LsaKey { id, .. }, .. }) => {
                    let key = self.node_key(area, IgpId::OspfPseudonode(router, id.into()));
                    let lsas = router_bodies(&self.lsas, router, area);
                    let network = body(entry)
                        .map(|body| ospf::decode_network(self.version, key, (id, body), lsas));
                    publisher.update_node(key, 0, network.unwrap_or_default());
                }
                Part::Route(entry @ LsdbKey { router, area, key: lsa, .. }) => {
                    let key = self.node_key(area, IgpId::V4(router));
                    let advertisement = body(entry)
                        .and_then(|body| ospf::decode_route(self.version, key, lsa, body));
                    let part = u64::from(lsa.kind) << 32 | u64::from(lsa.id);
                    publisher.update_node(key, part, advertisement.unwrap_or_default());
                }
                Part::Router(router, area) => {
                    let key = self.node_key(area, IgpId::V4(router));
                    publisher.update_node(key, 0, self.decode_router(key, router, area));
                }
            }
        }
    }

    /// Decodes a router's node in one area. Its AS-scope LSAs go with its node in each area where it
    /// is known, or else with a node that has no area.
    fn decode_router(&mut self, key: NodeKey, router: Ipv4Addr, area: Area) -> NodeAdvertisement {
        let is_known = self.known_routers.contains(&(router, area));
        let has_as_scope =
            if area.is_some() { is_known } else { self.areas_of(router).next().is_none() };
        let own = area.into_iter().flat_map(|_| router_bodies(&self.lsas, router, area));
        let lsas = own.chain(router_bodies(&self.lsas, router, None).filter(|_| has_as_scope));
        let mut transit_links = Vec::new();
        let mut advertisement =
            ospf::decode_router(self.version, key, lsas, is_known, &mut |address| {
                transit_links.push(address);
                self.pseudonodes.dr_id((area, address))
            });
        self.pseudonodes.set_transit_links(router, area, transit_links);
        let links = &mut advertisement.links;
        self.passive_links.remove_down_links(router, area, links, &self.known_routers);
        advertisement
    }

    fn update_pseudonode(&mut self, entry: LsdbKey, exists: bool) {
        let LsdbKey { router, area, key, .. } = entry;
        if self.version == Version::V2 && self.kind_of(entry) == LsaKind::Network {
            let renamed = self.pseudonodes.set_network_lsa((area, key.id.into()), router, exists);
            self.dirty.extend(renamed.into_iter().map(|router| Part::Router(router, area)));
        }
    }

    /// Counts the replacement of an LSA of `old` bytes by one of `new`. Each change decodes its whole
    /// router again, so the limit on a router bounds the work for one LSA.
    fn count_usage(
        &mut self,
        entry: LsdbKey,
        old: Option<usize>,
        new: Option<usize>,
    ) -> Result<(), LsdbFull> {
        if entry.is_route {
            return self.limit.replace(old, new);
        }
        let router = (entry.router, entry.area);
        let usage = self.router_usage.get(&router).copied().unwrap_or_default().replaced(old, new);
        if usage.entries > MAX_ROUTER_LSAS || usage.bytes > MAX_ROUTER_BYTES {
            return Err(LsdbFull::Router(entry.router));
        }
        self.limit.replace(old, new)?;
        match usage.entries {
            0 => self.router_usage.remove(&router),
            _ => self.router_usage.insert(router, usage),
        };
        Ok(())
    }

    fn mark_dirty(&mut self, entry @ LsdbKey { router, area, .. }: LsdbKey) {
        match self.kind_of(entry) {
            LsaKind::Other => {}
            LsaKind::Route(_) | LsaKind::ExtendedPrefix => {
                self.dirty.insert(Part::Route(entry));
            }
            LsaKind::Network => drop(self.dirty.insert(Part::Network(entry))),
            kind => {
                let mut parts = vec![Part::Router(router, area)];
                if area.is_none() {
                    parts.extend(self.areas_of(router).map(|area| Part::Router(router, area)));
                } else if kind == LsaKind::Router && self.router_usage.contains_key(&(router, None))
                {
                    parts.push(Part::Router(router, None));
                } else if kind == LsaKind::IntraAreaPrefix {
                    let entries = router_lsas(&self.lsas, router, area).map(|(entry, _)| *entry);
                    let networks = entries.filter(|&entry| self.kind_of(entry) == LsaKind::Network);
                    parts.extend(networks.map(Part::Network));
                }
                self.dirty.extend(parts);
            }
        }
    }

    fn areas_of(&self, router: Ipv4Addr) -> impl Iterator<Item = Area> {
        let all_areas = (router, None)..=(router, Some(Ipv4Addr::BROADCAST));
        self.known_routers.range(all_areas).map(|(_, area)| *area)
    }

    fn lsdb_key(&self, area: Ipv4Addr, key: LsaKey) -> LsdbKey {
        let kind = key.lsa_kind(self.version);
        let is_route = matches!(kind, LsaKind::Route(_) | LsaKind::ExtendedPrefix | LsaKind::Other);
        let area = (!key.has_as_scope(self.version)).then_some(area);
        LsdbKey { router: key.router, area, is_route, key }
    }

    fn kind_of(&self, entry: LsdbKey) -> LsaKind {
        entry.key.lsa_kind(self.version)
    }
}

/// The LSAs that describe a router in an area, without its prefixes.
fn router_lsas(
    lsas: &BTreeMap<LsdbKey, StoredLsa>,
    router: Ipv4Addr,
    area: Area,
) -> impl Iterator<Item = (&LsdbKey, &StoredLsa)> {
    let start =
        |is_route| LsdbKey { router, area, is_route, key: LsaKey { router, kind: 0, id: 0 } };
    lsas.range(start(false)..start(true))
}

fn router_bodies(
    lsas: &BTreeMap<LsdbKey, StoredLsa>,
    router: Ipv4Addr,
    area: Area,
) -> impl Iterator<Item = (LsaKey, &[u8])> {
    router_lsas(lsas, router, area)
        .filter_map(|(entry, stored)| Some((entry.key, stored.body.as_deref()?)))
}

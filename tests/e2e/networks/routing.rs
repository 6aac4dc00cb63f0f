//! What the IGPs compute: the prefixes in each area, and each router's next hops to them.
//! Route preference follows RFC 5302 section 3.2 and RFC 2328 section 11.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr},
};

use super::network::*;

/// The metric of a loopback.
const LOOPBACK_METRIC: u32 = 1;
/// What a speaker's IPv6 SID index has more than its IPv4 one.
const IPV6_INDEX_OFFSET: u32 = 300;

/// The least cost between all routers over a set of hops.
pub struct Distances(Vec<Vec<Option<u32>>>);

impl Distances {
    /// The algorithm of Floyd and Warshall.
    pub fn new(network: &Network, hops: &BTreeMap<Hop, u32>) -> Self {
        let count = network.routers.len();
        let mut costs = vec![vec![None; count]; count];
        let lower = |old: &mut Option<u32>, new: u32| *old = Some(old.unwrap_or(new).min(new));
        (0..count).for_each(|router| costs[router][router] = Some(0));
        hops.iter().for_each(|(hop, &cost)| lower(&mut costs[hop.from][hop.to], cost));
        for via in 0..count {
            let onward = costs[via].clone();
            for row in &mut costs {
                let Some(first) = row[via] else { continue };
                for (cost, rest) in row.iter_mut().zip(&onward) {
                    rest.inspect(|rest| lower(cost, first + rest));
                }
            }
        }
        Self(costs)
    }

    pub fn between(&self, from: usize, to: usize) -> Option<u32> {
        self.0[from][to]
    }
}

/// A prefix as one router advertises it into one area.
#[derive(Clone, Copy, Debug)]
pub struct Prefix {
    pub area: usize,
    pub router: usize,
    pub topology: u16,
    pub address: IpAddr,
    pub length: u8,
    pub metric: u32,
    pub sid_index: Option<u32>,
    pub is_anycast: bool,
    pub kind: PrefixKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrefixKind {
    Own,
    IntoBackbone,
    FromBackbone,
}

impl Prefix {
    /// The flags of its SID (RFC 8667 section 2.1.1, RFC 8665 section 5).
    pub fn sid_flags(&self, is_isis: bool) -> u8 {
        let node = if self.is_anycast { 0 } else { 0x40 };
        match (is_isis, self.kind) {
            (true, PrefixKind::Own) => node,
            (true, _) => 0x80 | node | 0x20,
            (false, PrefixKind::Own) => 0,
            (false, _) => 0x40,
        }
    }

    /// The bytes of the address that the length covers.
    pub fn significant_bytes(&self) -> Vec<u8> {
        let mut bytes = match self.address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        bytes.truncate(usize::from(self.length.div_ceil(8)));
        bytes
    }
}

/// A router's route to a loopback in one IGP.
#[derive(Clone, Debug)]
pub struct Route {
    pub igp: usize,
    pub router: usize,
    pub address: IpAddr,
    pub sid_index: u32,
    /// Empty if the loopback is the router's own.
    pub next_hops: BTreeSet<Hop>,
}

#[derive(Default)]
pub struct Routing {
    pub prefixes: Vec<Prefix>,
    pub routes: Vec<Route>,
}

impl Routing {
    pub fn new(network: &Network) -> Self {
        let mut routing = Self::default();
        for igp in 0..network.igps.len() {
            routing.add_family(&Spf::new(network, igp, 0), false);
            if let Some(topology) = network.ipv6_topology_of(igp) {
                routing.add_family(&Spf::new(network, igp, topology), true);
            }
            if network.igps[igp].leaking == Leaking::Summary {
                routing.add_summaries(network, igp);
            }
        }
        routing
    }

    fn add_family(&mut self, spf: &Spf<'_>, is_ipv6: bool) {
        let igp = spf.igp;
        for (address, mut prefixes) in spf.own_prefixes(is_ipv6) {
            let sid_index = prefixes[0].sid_index.unwrap();
            spf.leak(&mut prefixes, PrefixKind::IntoBackbone);
            spf.leak(&mut prefixes, PrefixKind::FromBackbone);
            for &router in spf.network.igps[igp].speakers.keys() {
                let best = spf.best(router, &prefixes);
                if !best.is_empty() {
                    let hops = best.iter().flat_map(|(_, prefix)| spf.next_hops(router, prefix));
                    let next_hops = hops.collect();
                    self.routes.push(Route { igp, router, address, sid_index, next_hops });
                }
            }
            self.prefixes.extend(prefixes);
        }
    }

    fn add_summaries(&mut self, network: &Network, igp: usize) {
        let backbone = network.areas_of(igp).next().unwrap();
        for &router in &network.areas[backbone].routers {
            let number = network.home_area(igp, router);
            self.prefixes.extend((number != 0).then_some(Prefix {
                area: backbone,
                router,
                topology: 0,
                address: Ipv4Addr::new(10, 100 + igp as u8, number, 0).into(),
                length: 24,
                metric: 10,
                sid_index: None,
                is_anycast: false,
                kind: PrefixKind::IntoBackbone,
            }));
        }
    }
}

/// The shortest paths of one IGP in one topology.
struct Spf<'a> {
    network: &'a Network,
    igp: usize,
    topology: u16,
    /// For each area, its hops with their metrics, and the distances over them.
    areas: BTreeMap<usize, (BTreeMap<Hop, u32>, Distances)>,
}

impl<'a> Spf<'a> {
    fn new(network: &'a Network, igp: usize, topology: u16) -> Self {
        let mut areas = BTreeMap::new();
        for area in network.areas_of(igp) {
            let mut hops = BTreeMap::new();
            for link in &network.links {
                if link.origin == Origin::Igp(area) && link.topology == topology {
                    hops.extend(network.hops(link).into_iter().map(|hop| (hop, link.metric())));
                }
            }
            let distances = Distances::new(network, &hops);
            areas.insert(area, (hops, distances));
        }
        Self { network, igp, topology, areas }
    }

    /// The areas of a router, the backbone first.
    fn areas_with(&self, router: usize) -> Vec<usize> {
        let areas = self.areas.keys().copied();
        areas.filter(|&area| self.network.areas[area].routers.contains(&router)).collect()
    }

    /// Each loopback, as its owners advertise it. In OSPF an interface is in one area only.
    fn own_prefixes(&self, is_ipv6: bool) -> BTreeMap<IpAddr, Vec<Prefix>> {
        let network = self.network;
        let igp = &network.igps[self.igp];
        let mut prefixes = BTreeMap::<_, Vec<_>>::new();
        for (&router, speaker) in &igp.speakers {
            let mut areas = self.areas_with(router);
            areas.truncate(if igp.is_isis { 2 } else { 1 });
            let own_index = speaker.sid_index + if is_ipv6 { IPV6_INDEX_OFFSET } else { 0 };
            let loopbacks = network.loopbacks(self.igp, router).into_iter();
            for address in loopbacks.filter(|address| address.is_ipv6() == is_ipv6) {
                let anycast = network.anycasts.iter().find(|anycast| anycast.address == address);
                prefixes.entry(address).or_default().extend(areas.iter().map(|&area| Prefix {
                    area,
                    router,
                    topology: self.topology,
                    address,
                    length: if is_ipv6 { 128 } else { 32 },
                    metric: LOOPBACK_METRIC,
                    sid_index: Some(anycast.map_or(own_index, |anycast| anycast.sid_index)),
                    is_anycast: anycast.is_some(),
                    kind: PrefixKind::Own,
                }));
            }
        }
        prefixes
    }

    /// Lets each area border router advertise its route to a loopback into its other area.
    fn leak(&self, prefixes: &mut Vec<Prefix>, kind: PrefixKind) {
        let igp = &self.network.igps[self.igp];
        let mut leaked = Vec::new();
        for &router in igp.speakers.keys() {
            let [backbone, other] = self.areas_with(router)[..] else { continue };
            let Some(&(metric, best)) = self.best(router, prefixes).first() else { continue };
            let area = if kind == PrefixKind::IntoBackbone { backbone } else { other };
            let is_wanted = match kind {
                PrefixKind::IntoBackbone => igp.leaking != Leaking::Summary,
                _ => !igp.is_isis || igp.leaking == Leaking::BothWays,
            };
            let is_there = prefixes.iter().any(|own| own.router == router && own.area == area);
            if is_wanted && best.area != area && !is_there {
                leaked.push(Prefix { area, router, metric, kind, ..best });
            }
        }
        prefixes.extend(leaked);
    }

    /// The advertisements of one loopback that the router prefers, with their cost.
    fn best(&self, router: usize, prefixes: &[Prefix]) -> Vec<(u32, Prefix)> {
        let is_isis = self.network.igps[self.igp].is_isis;
        let rank = |prefix: &Prefix| {
            let is_level_2 = is_isis && self.network.areas[prefix.area].number == 0;
            let preference = match prefix.kind {
                PrefixKind::Own if prefix.router == router => 0,
                _ if prefix.router == router => return None,
                PrefixKind::Own if !is_level_2 => 1,
                PrefixKind::Own | PrefixKind::IntoBackbone => 2,
                PrefixKind::FromBackbone => 3,
            };
            let distance = self.areas[&prefix.area].1.between(router, prefix.router)?;
            Some((preference, distance + prefix.metric))
        };
        let Some(least) = prefixes.iter().filter_map(rank).min() else { return Vec::new() };
        let best = prefixes.iter().filter(|prefix| rank(prefix) == Some(least));
        best.map(|&prefix| (least.1, prefix)).collect()
    }

    fn next_hops(&self, router: usize, prefix: &Prefix) -> Vec<Hop> {
        let (hops, distances) = &self.areas[&prefix.area];
        let is_shortest = |hop: &Hop, metric: u32| {
            let rest = distances.between(hop.to, prefix.router);
            rest.map(|rest| metric + rest) == distances.between(router, prefix.router)
        };
        let best =
            hops.iter().filter(|(hop, metric)| hop.from == router && is_shortest(hop, **metric));
        best.map(|(&hop, _)| hop).collect()
    }
}

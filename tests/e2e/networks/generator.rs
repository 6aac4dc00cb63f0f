//! Builds a network from a seed, by the steps in which operators build theirs.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use fastrand::Rng;

use super::network::*;

/// Any network: one or two ASes, each with up to three IGPs, and their peers.
pub fn any_network(seed: u64) -> Network {
    let mut builder = Builder::new(seed);
    let ases = if builder.chance(45) { 2 } else { 1 };
    for asn in HOME_AS..HOME_AS + ases {
        let first = builder.network.igps.len();
        for count in 0..builder.random.usize(1..=4 - ases as usize) {
            let is_isis = builder.chance(55);
            let igps = &builder.network.igps[first..];
            let is_zero_taken = igps.iter().any(|igp| igp.is_isis == is_isis && igp.instance == 0);
            let instance = if is_zero_taken || builder.chance(50) { 101 + count as u64 } else { 0 };
            builder.add_igp(asn, instance, is_isis);
        }
        builder.add_anycasts(asn);
    }
    if ases == 2 {
        for _ in 0..builder.random.usize(1..=2) {
            let ends = [HOME_AS, HOME_AS + 1].map(|asn| builder.border_router(asn));
            builder.join_ases(ends.map(|(router, area)| (router, Some(area))), true);
        }
    }
    builder.add_foreign_peers(true);
    builder.finish()
}

/// A network that captures show in full, with no settings: IS-IS, OSPF or both, in instance 0.
pub fn igp_network(seed: u64) -> Network {
    let mut builder = Builder::new(seed);
    for &is_isis in builder.pick(&[&[true][..], &[false], &[true, false], &[false, true]]) {
        builder.add_igp(HOME_AS, 0, is_isis);
    }
    builder.add_anycasts(HOME_AS);
    builder.add_foreign_peers(false);
    builder.finish()
}

/// How SID indexes are given out.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SidPlan {
    Unique,
    /// Each IGP counts from 1, and a router in two IGPs has an SRGB for each.
    Reused,
    /// Each IGP counts from 1, so labels collide at a router in two IGPs.
    Colliding,
}

struct Builder {
    random: Rng,
    network: Network,
    sid_plan: SidPlan,
    has_mixed_srgbs: bool,
    /// Whether each IGP counts its system ids from 1.
    reuses_system_ids: bool,
    /// The metrics to choose from. Few values make for many equal-cost paths.
    metrics: &'static [u32],
    loopbacks: u8,
}

impl Builder {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let plans = [SidPlan::Unique, SidPlan::Reused, SidPlan::Colliding];
        let ipv6_topology = random.choice([None, Some(0), Some(IPV6_TOPOLOGY)]).unwrap();
        Self {
            network: Network { ipv6_topology, ..Network::default() },
            sid_plan: random.choice(plans).unwrap(),
            has_mixed_srgbs: random.bool(),
            reuses_system_ids: random.bool(),
            metrics: random.choice([&[10][..], &[10, 20, 30], &[1, 5, 10, 40, 100, 1000]]).unwrap(),
            loopbacks: 0,
            random,
        }
    }

    fn finish(mut self) -> Network {
        self.network.derive_links();
        self.network
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.random.usize(..items.len())]
    }

    /// Up to `count` different items.
    fn pick_some(&mut self, items: &[usize], count: usize) -> Vec<usize> {
        let mut items = items.to_vec();
        self.random.shuffle(&mut items);
        items.truncate(count);
        items
    }

    /// Adds a backbone and its areas. It shares border routers with the IGP before it in its AS.
    fn add_igp(&mut self, asn: u32, instance: u64, is_isis: bool) {
        let igp = self.network.igps.len();
        let previous = igp.checked_sub(1).filter(|&other| self.network.igps[other].asn == asn);
        let leaking = self.pick(&[Leaking::IntoBackbone, Leaking::BothWays, Leaking::Summary]);
        let has_names = self.chance(if is_isis { 90 } else { 50 });
        let has_link_ids = self.chance(40);
        let speakers = BTreeMap::new();
        let settings = Igp { asn, instance, is_isis, has_names, has_link_ids, leaking, speakers };
        self.network.igps.push(settings);

        let mut routers = Vec::new();
        if let Some(previous) = previous {
            let candidates = Vec::from_iter(self.network.igps[previous].speakers.keys().copied());
            let count = self.random.usize(1..=2);
            routers = self.pick_some(&candidates, count);
            routers.iter().for_each(|&router| self.add_border_speaker(router, previous, igp));
        }
        let size = self.random.usize(3..=5);
        while routers.len() < size {
            routers.push(self.add_router(igp, 0));
        }
        let backbone = self.add_area(Area { igp, number: 0, routers: routers.clone() });

        self.random.shuffle(&mut routers);
        let most_areas = if self.network.routers.len() < 10 { 2 } else { 1 };
        for number in 1..=self.pick(&[0, 1, 1, 2]).min(most_areas) {
            let count = self.pick(&[1, 2, 2]).min(routers.len());
            let borders = routers.split_off(routers.len() - count);
            let inner = (0..self.random.usize(1..=2)).map(|_| self.add_router(igp, number));
            let routers = borders.iter().copied().chain(inner).collect();
            let area = self.add_area(Area { igp, number, routers });
            if is_isis && borders.len() == 2 && self.chance(60) {
                self.add_point_to_point(&borders, &[backbone, area]);
            }
        }
    }

    fn next_loopback(&mut self, igp: usize, area: u8) -> Ipv4Addr {
        self.loopbacks += 1;
        Ipv4Addr::new(10, 100 + igp as u8, area, self.loopbacks)
    }

    fn sid_index(&self, igp: usize, loopback: Ipv4Addr) -> u32 {
        match self.sid_plan {
            SidPlan::Unique => loopback.octets()[3].into(),
            _ => self.network.igps[igp].speakers.len() as u32 + 1,
        }
    }

    /// A system id that is free in the IGP.
    fn system_id(&self, igp: usize) -> [u8; 6] {
        let block = if self.reuses_system_ids { 0 } else { igp as u8 };
        let speakers = &self.network.igps[igp].speakers;
        let mut ids = (1..).map(|number| [0, 0, 0, block, 0, number]);
        ids.find(|id| speakers.values().all(|speaker| speaker.system_id != *id)).unwrap()
    }

    fn add_router(&mut self, igp: usize, area: u8) -> usize {
        let router = self.network.routers.len();
        let loopback = self.next_loopback(igp, area);
        let first = 100_000 + 2000 * self.random.u32(..4);
        let srgb = match self.has_mixed_srgbs.then(|| self.random.u8(..3)) {
            None | Some(0) => vec![(16_000, 8000)],
            Some(1) => vec![(first, 1000)],
            Some(_) => vec![(first + 1000, 3), (first, 997)],
        };
        let sid_index = self.sid_index(igp, loopback);
        let speaker = Speaker { system_id: self.system_id(igp), loopback, sid_index, srgb };
        self.network.igps[igp].speakers.insert(router, speaker);
        let asn = self.network.igps[igp].asn;
        let name = format!("r{router}");
        self.network.routers.push(Router { name, asn, id: loopback, is_foreign: false });
        router
    }

    /// Starts a second IGP on a router. It keeps its loopback, or else its system id and its name.
    fn add_border_speaker(&mut self, router: usize, previous: usize, igp: usize) {
        let igps = &self.network.igps;
        let mut speaker = igps[previous].speakers[&router].clone();
        let is_named_isis = [previous, igp].iter().all(|&i| igps[i].is_isis && igps[i].has_names);
        let is_taken =
            igps[igp].speakers.values().any(|other| other.system_id == speaker.system_id);
        if is_taken || self.chance(40) {
            speaker.system_id = self.system_id(igp);
        } else if is_named_isis && self.chance(50) {
            speaker.loopback = self.next_loopback(igp, 0);
        }
        speaker.sid_index = self.sid_index(igp, speaker.loopback);
        if self.sid_plan == SidPlan::Reused {
            speaker.srgb = vec![(900_000 + 1000 * igp as u32, 1000)];
        }
        self.network.igps[igp].speakers.insert(router, speaker);
    }

    /// Adds an area with a tree of circuits, some more across it, and perhaps a LAN.
    fn add_area(&mut self, area: Area) -> usize {
        let index = self.network.areas.len();
        let mut routers = area.routers.clone();
        self.network.areas.push(area);
        self.random.shuffle(&mut routers);
        let mut joined = 1;
        if self.chance(40) {
            joined = self.random.usize(2..=routers.len().min(4));
            let kind = CircuitKind::Lan { areas: vec![index] };
            self.add_circuit(kind, &routers[..joined], Numbering::Numbered);
        }
        for next in joined..routers.len() {
            let earlier = self.pick(&routers[..next]);
            self.add_point_to_point(&[earlier, routers[next]], &[index]);
        }
        for _ in 0..self.random.usize(..routers.len()) {
            let ends = self.pick_some(&routers, 2);
            self.add_point_to_point(&ends, &[index]);
        }
        index
    }

    /// Adds a circuit, or several in parallel.
    fn add_point_to_point(&mut self, ends: &[usize], areas: &[usize]) {
        // Each protocol may have its own link ids, so nothing would tell unnumbered circuits in
        // IS-IS and OSPF from one circuit that runs both.
        let is_isis = self.network.igp_of(areas[0]).is_isis;
        let has_both = |igp: &Igp| ends.iter().all(|end| igp.speakers.contains_key(end));
        let runs_both = self.network.igps.iter().any(|igp| igp.is_isis != is_isis && has_both(igp));
        let numbering = match self.random.u8(..10) {
            _ if runs_both => Numbering::Numbered,
            0..6 => Numbering::Numbered,
            6..8 => Numbering::Unnumbered,
            _ => Numbering::Borrowed,
        };
        for _ in 0..self.pick(&[1, 1, 1, 1, 1, 1, 2, 2, 3]) {
            self.add_circuit(CircuitKind::PointToPoint { areas: areas.to_vec() }, ends, numbering);
        }
    }

    fn add_circuit(&mut self, kind: CircuitKind, routers: &[usize], numbering: Numbering) {
        let number = self.network.circuits.len() as u8;
        let area = match &kind {
            CircuitKind::PointToPoint { areas } | CircuitKind::Lan { areas } => Some(areas[0]),
            CircuitKind::External(_) => None,
        };
        let igp = area.map(|area| self.network.areas[area].igp);
        let has_ipv6 = match igp.and_then(|igp| self.network.ipv6_topology_of(igp)) {
            None => false,
            Some(0) => true,
            Some(_) => self.chance(85),
        };
        let has_metric = match kind {
            CircuitKind::External(external) => external.in_igp || self.chance(50),
            _ => true,
        };
        let usual_metric = self.pick(self.metrics);
        let mut interfaces = Vec::new();
        for (&router, host) in routers.iter().zip(1..) {
            let others = self.network.circuits.iter().flat_map(|circuit| &circuit.interfaces);
            let loopback = area.map(|area| self.network.speaker(area, router).loopback);
            let ipv4 = match numbering {
                Numbering::Numbered => Some(Ipv4Addr::new(172, 16, number, host)),
                Numbering::Unnumbered => None,
                Numbering::Borrowed => loopback.or(Some(self.network.routers[router].id)),
            };
            let ipv6 = Ipv6Addr::new(0x2001, 0xdb8, 0xffff, number.into(), 0, 0, 0, host.into());
            let index = others.filter(|other| other.router == router).count() as u32 + 1;
            let metric = if self.chance(15) { self.pick(self.metrics) } else { usual_metric };
            interfaces.push(Interface {
                router,
                index,
                ipv4,
                ipv6: (has_ipv6 && numbering == Numbering::Numbered).then_some(ipv6),
                metric: if has_metric { metric } else { 0 },
                ipv6_metric: self.pick(self.metrics),
                delay: 1024 * self.random.u32(1..20) + 4 * u32::from(number) + u32::from(host),
            });
        }
        self.network.circuits.push(Circuit { kind, interfaces, numbering, has_ipv6 });
    }

    fn add_anycasts(&mut self, asn: u32) {
        for _ in 0..self.random.usize(0..=2) {
            let network = &self.network;
            let is_named = network.igps.iter().all(|igp| igp.asn != asn || igp.has_names);
            let areas = (0..network.areas.len()).filter(|&area| network.igp_of(area).asn == asn);
            let areas = Vec::from_iter(areas);
            let all = (0..network.routers.len()).filter(|&i| network.routers[i].asn == asn);
            let mut all = Vec::from_iter(all);
            // Without host names, only two members in one area show that an address is anycast.
            let mut routers = Vec::new();
            if !is_named || self.chance(60) {
                let area = self.pick(&areas);
                routers = self.pick_some(&self.network.areas[area].routers.clone(), 2);
            }
            all.retain(|router| !routers.contains(router));
            let size = self.pick(&[2, 2, 3, 4]);
            routers.extend(self.pick_some(&all, size - routers.len()));

            let number = self.network.anycasts.len() as u8 + 1;
            let address = if self.network.ipv6_topology.is_some() && is_named && self.chance(50) {
                IpAddr::from([0x2001, 0xdb8, 9, 9, 0, 0, 0, u16::from(number)])
            } else {
                IpAddr::from([10, self.pick(&[9, 250]), 9, number])
            };
            let sid_index = 200 + u32::from(number);
            let is_listed_first = self.chance(50);
            self.network.anycasts.push(Anycast { address, sid_index, routers, is_listed_first });
        }
    }

    /// A router in a backbone of the AS, and that backbone.
    fn border_router(&mut self, asn: u32) -> (usize, usize) {
        let mut candidates = Vec::new();
        for (index, area) in self.network.areas.iter().enumerate() {
            if area.number == 0 && self.network.igps[area.igp].asn == asn {
                candidates.extend(area.routers.iter().map(|&router| (router, index)));
            }
        }
        self.pick(&candidates)
    }

    fn add_foreign_peers(&mut self, may_use_bgp: bool) {
        for number in 1..=self.random.u8(0..=2) {
            let peer = self.network.routers.len();
            let id = Ipv4Addr::new(198, 51, 100, number);
            let asn = 64_500 + self.random.u32(..2);
            self.network.routers.push(Router { name: id.to_string(), asn, id, is_foreign: true });
            for _ in 0..self.random.usize(1..=2) {
                let (router, area) = self.border_router(HOME_AS);
                self.join_ases([(router, Some(area)), (peer, None)], may_use_bgp);
            }
        }
    }

    /// Adds one or two circuits between routers of two ASes, unless they have some already.
    fn join_ases(&mut self, ends: [(usize, Option<usize>); 2], may_use_bgp: bool) {
        let routers = ends.map(|(router, _)| router);
        let joins_them =
            |circuit: &Circuit| circuit.interfaces.iter().map(|i| i.router).eq(routers);
        if self.network.circuits.iter().any(joins_them) {
            return;
        }
        let areas = ends.map(|(_, area)| area);
        let count = self.pick(&[1, 1, 2]);
        let has_peering = may_use_bgp && self.chance(65);
        let is_multihop = has_peering && count > 1 && self.chance(60);
        let external = External {
            areas,
            in_igp: !has_peering || self.chance(35),
            peer_node: has_peering && !is_multihop,
            peer_adjacency: is_multihop || has_peering && self.chance(50),
        };
        for _ in 0..count {
            self.add_circuit(CircuitKind::External(external), &routers, Numbering::Numbered);
        }
        // A session between loopbacks is a link of its own, beside the circuits that carry it.
        if is_multihop {
            let session = External { areas, in_igp: false, peer_node: true, peer_adjacency: false };
            self.add_circuit(CircuitKind::External(session), &routers, Numbering::Borrowed);
        }
    }
}

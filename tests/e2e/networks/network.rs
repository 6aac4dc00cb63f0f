//! A network as it truly is: routers, IGPs and circuits, and the links that follow from them.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

/// The AS of tedd and of its peers.
pub const HOME_AS: u32 = 65000;
/// The IS-IS topology for IPv6 (RFC 5120).
pub const IPV6_TOPOLOGY: u16 = 2;

/// Routers, IGPs, areas and circuits refer to each other by their index here.
#[derive(Default)]
pub struct Network {
    pub routers: Vec<Router>,
    pub igps: Vec<Igp>,
    pub areas: Vec<Area>,
    pub circuits: Vec<Circuit>,
    pub anycasts: Vec<Anycast>,
    pub links: Vec<Link>,
    /// The topology in which IS-IS routes IPv6; `None` in a network without IPv6.
    pub ipv6_topology: Option<u16>,
}

#[derive(Debug)]
pub struct Router {
    pub name: String,
    pub asn: u32,
    /// The first loopback, which is also the BGP identifier.
    pub id: Ipv4Addr,
    /// Whether the router is in an AS whose IGP tedd does not hear.
    pub is_foreign: bool,
}

#[derive(Debug)]
pub struct Igp {
    pub asn: u32,
    pub instance: u64,
    /// Otherwise it is OSPFv2.
    pub is_isis: bool,
    pub has_names: bool,
    /// Whether numbered links are flooded with link ids too.
    pub has_link_ids: bool,
    pub leaking: Leaking,
    pub speakers: BTreeMap<usize, Speaker>,
}

/// What area border routers do with loopbacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leaking {
    IntoBackbone,
    BothWays,
    Summary,
}

/// A router's settings in one IGP.
#[derive(Clone, Debug)]
pub struct Speaker {
    pub system_id: [u8; 6],
    pub loopback: Ipv4Addr,
    pub sid_index: u32,
    /// The first label and the size of each range.
    pub srgb: Vec<(u32, u32)>,
}

/// An OSPF area, an IS-IS level 1 area, or IS-IS level 2.
#[derive(Debug)]
pub struct Area {
    pub igp: usize,
    /// 0 is the backbone, or level 2.
    pub number: u8,
    pub routers: Vec<usize>,
}

#[derive(Debug)]
pub struct Anycast {
    pub address: IpAddr,
    pub sid_index: u32,
    pub routers: Vec<usize>,
    pub is_listed_first: bool,
}

#[derive(Debug)]
pub struct Circuit {
    pub kind: CircuitKind,
    /// On a LAN, the first is the designated router's.
    pub interfaces: Vec<Interface>,
    pub numbering: Numbering,
    pub has_ipv6: bool,
}

#[derive(Clone, Debug)]
pub enum CircuitKind {
    PointToPoint { areas: Vec<usize> },
    Lan { areas: Vec<usize> },
    External(External),
}

/// How a circuit between two ASes is advertised.
#[derive(Clone, Copy, Debug)]
pub struct External {
    /// The backbone of the router at each end; `None` for a foreign router.
    pub areas: [Option<usize>; 2],
    pub in_igp: bool,
    pub peer_node: bool,
    pub peer_adjacency: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    Numbered,
    Unnumbered,
    /// The interfaces have the addresses of the loopbacks.
    Borrowed,
}

#[derive(Clone, Copy, Debug)]
pub struct Interface {
    pub router: usize,
    pub index: u32,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// 0 on a peering that has no metric.
    pub metric: u32,
    pub ipv6_metric: u32,
    /// In microseconds. No two interfaces have the same, so it tells which one a link stands for.
    pub delay: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Vertex {
    Router(usize),
    /// The pseudonode of a circuit.
    Lan(usize),
}

/// What advertises a link. The numbers are areas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Igp(usize),
    InterAs(usize),
    PeerNode,
    PeerAdjacency,
}

/// One direction of a circuit, in one area and topology.
#[derive(Clone, Debug)]
pub struct Link {
    pub circuit: usize,
    pub origin: Origin,
    pub topology: u16,
    pub from: Vertex,
    pub to: Vertex,
    /// The interfaces at both ends; a pseudonode has none.
    pub near: Option<Interface>,
    pub far: Option<Interface>,
    pub sids: Vec<AdjacencySid>,
}

#[derive(Clone, Copy, Debug)]
pub struct AdjacencySid {
    pub label: u32,
    pub neighbor: usize,
    pub is_ipv6: bool,
}

/// A step from one router to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hop {
    pub from: usize,
    pub to: usize,
    pub circuit: usize,
}

impl Network {
    pub fn igp_of(&self, area: usize) -> &Igp {
        &self.igps[self.areas[area].igp]
    }

    pub fn speaker(&self, area: usize, router: usize) -> &Speaker {
        &self.igp_of(area).speakers[&router]
    }

    pub fn areas_of(&self, igp: usize) -> impl Iterator<Item = usize> {
        (0..self.areas.len()).filter(move |&area| self.areas[area].igp == igp)
    }

    /// The areas of a router in all its IGPs, each backbone before its other area.
    pub fn areas_with(&self, router: usize) -> impl Iterator<Item = usize> {
        (0..self.areas.len()).filter(move |&area| self.areas[area].routers.contains(&router))
    }

    /// The number of the router's area beside the backbone, or else 0.
    pub fn home_area(&self, igp: usize, router: usize) -> u8 {
        let areas = self.areas_of(igp).map(|area| &self.areas[area]);
        areas.filter(|area| area.routers.contains(&router)).map(|area| area.number).max().unwrap()
    }

    /// The topology in which the IGP routes IPv6, if it does.
    pub fn ipv6_topology_of(&self, igp: usize) -> Option<u16> {
        self.ipv6_topology.filter(|_| self.igps[igp].is_isis)
    }

    /// The routers and the pseudonodes of an area.
    pub fn vertices(&self, area: usize) -> Vec<Vertex> {
        let is_lan = |&circuit: &usize| match &self.circuits[circuit].kind {
            CircuitKind::Lan { areas } => areas.contains(&area),
            _ => false,
        };
        let lans = (0..self.circuits.len()).filter(is_lan).map(Vertex::Lan);
        self.areas[area].routers.iter().copied().map(Vertex::Router).chain(lans).collect()
    }

    /// The interface of a LAN's designated router.
    pub fn designated(&self, circuit: usize) -> Interface {
        self.circuits[circuit].interfaces[0]
    }

    /// The addresses that a router has on its loopbacks in an IGP, anycast included.
    pub fn loopbacks(&self, igp: usize, router: usize) -> Vec<IpAddr> {
        let speaker = &self.igps[igp].speakers[&router];
        let mut addresses = vec![speaker.loopback.into(), speaker.ipv6_loopback().into()];
        for anycast in self.anycasts.iter().filter(|anycast| anycast.routers.contains(&router)) {
            let position = if anycast.is_listed_first { 0 } else { addresses.len() };
            addresses.insert(position, anycast.address);
        }
        addresses.retain(|address| address.is_ipv4() || self.ipv6_topology_of(igp).is_some());
        addresses
    }

    /// The router id by which an inter-AS link names its far end.
    pub fn far_router_id(&self, link: &Link) -> Ipv4Addr {
        let circuit = &self.circuits[link.circuit];
        let CircuitKind::External(external) = circuit.kind else { panic!("{link:?}") };
        let router = link.far.unwrap().router;
        let area = external.areas[usize::from(circuit.interfaces[1].router == router)];
        area.map_or(self.routers[router].id, |area| self.speaker(area, router).loopback)
    }

    /// The hops that begin with this link: one, or one for each other router on a LAN.
    pub fn hops(&self, link: &Link) -> Vec<Hop> {
        let Vertex::Router(from) = link.from else { return Vec::new() };
        let routers = self.circuits[link.circuit].interfaces.iter().map(|end| end.router);
        routers.filter(|&to| to != from).map(|to| Hop { from, to, circuit: link.circuit }).collect()
    }

    /// Whether another circuit joins the same two nodes as the link, in its area.
    pub fn has_parallel(&self, link: &Link) -> bool {
        let ends = |link: &Link| (link.from, link.to, link.origin);
        self.links.iter().any(|other| other.circuit != link.circuit && ends(other) == ends(link))
    }

    /// The interface that sends on a hop.
    pub fn interface(&self, hop: Hop) -> Interface {
        *self.circuits[hop.circuit].interfaces.iter().find(|end| end.router == hop.from).unwrap()
    }

    /// Fills `links` from the circuits.
    pub fn derive_links(&mut self) {
        let mut links = Vec::new();
        for (index, circuit) in self.circuits.iter().enumerate() {
            for (side, &near) in circuit.interfaces.iter().enumerate() {
                let is_lan = matches!(circuit.kind, CircuitKind::Lan { .. });
                let far = (!is_lan).then(|| circuit.interfaces[1 - side]);
                for (origin, topology) in self.origins(circuit, side) {
                    let from = Vertex::Router(near.router);
                    let to = far.map_or(Vertex::Lan(index), |far| Vertex::Router(far.router));
                    let near = Some(near);
                    let sids = Vec::new();
                    let link = Link { circuit: index, origin, topology, from, to, near, far, sids };
                    if is_lan {
                        links.push(Link {
                            from: to,
                            to: from,
                            near: None,
                            far: near,
                            ..link.clone()
                        });
                    }
                    links.push(link);
                }
            }
        }
        // Every router counts its labels from the same start, as routers do.
        let mut next_labels = vec![24_000; self.routers.len()];
        for link in &mut links {
            for hop in self.hops(link) {
                for is_ipv6 in self.sid_families(link) {
                    let label = next_labels[hop.from];
                    next_labels[hop.from] += 1;
                    link.sids.push(AdjacencySid { label, neighbor: hop.to, is_ipv6 });
                }
            }
        }
        self.links = links;
    }

    /// How one end advertises a circuit, and in which topologies.
    fn origins(&self, circuit: &Circuit, side: usize) -> Vec<(Origin, u16)> {
        match &circuit.kind {
            CircuitKind::PointToPoint { areas } | CircuitKind::Lan { areas } => {
                let has_both = circuit.has_ipv6 && self.ipv6_topology == Some(IPV6_TOPOLOGY);
                let topologies = if has_both { &[0, IPV6_TOPOLOGY][..] } else { &[0] };
                let in_area = |&area| topologies.iter().map(move |&id| (Origin::Igp(area), id));
                areas.iter().flat_map(in_area).collect()
            }
            CircuitKind::External(external) => {
                let Some(area) = external.areas[side] else { return Vec::new() };
                let origins = [
                    external.in_igp.then_some(Origin::InterAs(area)),
                    external.peer_node.then_some(Origin::PeerNode),
                    external.peer_adjacency.then_some(Origin::PeerAdjacency),
                ];
                origins.into_iter().flatten().map(|origin| (origin, 0)).collect()
            }
        }
    }

    /// For each adjacency SID that a link has to a neighbour, whether it is for IPv6.
    fn sid_families(&self, link: &Link) -> Vec<bool> {
        match link.origin {
            Origin::Igp(_) if link.topology == IPV6_TOPOLOGY => vec![true],
            Origin::Igp(area) if self.ipv6_topology_of(self.areas[area].igp) == Some(0) => {
                vec![false, true]
            }
            // OSPF has no SID for an inter-AS link.
            Origin::InterAs(area) if !self.igp_of(area).is_isis => Vec::new(),
            _ => vec![false],
        }
    }
}

impl Speaker {
    pub fn ipv6_loopback(&self) -> Ipv6Addr {
        let [_, igp, area, host] = self.loopback.octets().map(u16::from);
        Ipv6Addr::new(0x2001, 0xdb8, igp, area, 0, 0, 0, host)
    }

    /// The label for a SID's index (RFC 8660 section 2.4).
    pub fn label(&self, index: u32) -> u32 {
        self.srgb.iter().flat_map(|&(first, size)| first..first + size).nth(index as usize).unwrap()
    }
}

impl Interface {
    pub fn metric_in(&self, topology: u16) -> u32 {
        if topology == IPV6_TOPOLOGY { self.ipv6_metric } else { self.metric }
    }
}

impl AdjacencySid {
    /// The flags of a local label (RFC 8667 section 2.2.1, RFC 8665 section 6.1).
    pub fn flags(&self, is_isis: bool) -> u8 {
        match (is_isis, self.is_ipv6) {
            (true, true) => 0xb0,
            (true, false) => 0x30,
            (false, _) => 0x60,
        }
    }
}

impl Origin {
    pub fn area(self) -> Option<usize> {
        match self {
            Self::Igp(area) | Self::InterAs(area) => Some(area),
            Self::PeerNode | Self::PeerAdjacency => None,
        }
    }
}

impl Link {
    pub fn metric(&self) -> u32 {
        self.near.map_or(0, |near| near.metric_in(self.topology))
    }
}

impl std::fmt::Display for Network {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        fn list<T: std::fmt::Debug>(items: &[T]) -> String {
            let lines =
                items.iter().enumerate().map(|(index, item)| format!("{index}: {item:?}\n"));
            lines.collect()
        }
        let lists = [
            list(&self.routers),
            list(&self.igps),
            list(&self.areas),
            list(&self.anycasts),
            list(&self.circuits),
        ];
        write!(out, "{}IPv6 topology: {:?}", lists.concat(), self.ipv6_topology)
    }
}

//! Paths are the shortest over links that exist, and segment lists take packets along them.

use std::{cell::Cell, collections::BTreeMap, net::IpAddr};

use fastrand::Rng;
use serde_json::json;
use tedd::{
    api,
    model::Sid,
    wire::pcep::{Body, EndPoints, EroSubobject, SrSubobject},
};

use super::{
    comparison::check_all_links,
    for_each_seed,
    forwarding::{Forwarding, ForwardingError},
    generator::{any_network, igp_network},
    lab::{Lab, Setup},
    network::*,
    routing::Distances,
};
use crate::{
    pcep::client::{Pcc, minimize, sr, stateful},
    support::message,
};

#[derive(Clone, Copy, Debug)]
enum Objective {
    Igp,
    Delay,
}

/// The true costs by one objective, in one topology.
struct Costs<'a> {
    network: &'a Network,
    objective: Objective,
    topology: u16,
    least: Distances,
}

impl<'a> Costs<'a> {
    /// The costs by each objective, over the links of the topology that are `usable`.
    fn both(network: &'a Network, topology: u16, usable: impl Fn(&Link) -> bool) -> [Self; 2] {
        [Objective::Igp, Objective::Delay].map(|objective| {
            let links =
                network.links.iter().filter(|link| link.topology == topology && usable(link));
            let hops = links.flat_map(|link| network.hops(link));
            let hops = hops.map(|hop| (hop, objective.cost(network.interface(hop), topology)));
            Self { network, objective, topology, least: Distances::new(network, &hops.collect()) }
        })
    }

    fn of(&self, hops: &[Hop]) -> u32 {
        hops.iter()
            .map(|&hop| self.objective.cost(self.network.interface(hop), self.topology))
            .sum()
    }
}

impl Objective {
    fn cost(self, interface: Interface, topology: u16) -> u32 {
        match self {
            Self::Igp => interface.metric_in(topology),
            Self::Delay => interface.delay,
        }
    }
}

/// Every ordered pair of routers that begins in an AS that tedd hears.
fn pairs(network: &Network) -> impl Iterator<Item = (usize, usize)> {
    let count = network.routers.len();
    let all = (0..count).flat_map(move |from| (0..count).map(move |to| (from, to)));
    all.filter(|&(from, to)| from != to && !network.routers[from].is_foreign)
}

/// The hops of a path, whose links must follow one another from `from` to `to`.
fn hops_of(network: &Network, links: &[&Link], from: usize, to: usize) -> Vec<Hop> {
    let mut vertex = Vertex::Router(from);
    let mut router = from;
    let mut hops = Vec::new();
    for link in links {
        assert_eq!(link.from, vertex, "the path from {from} to {to} jumps: {links:?}");
        vertex = link.to;
        if let Vertex::Router(next) = vertex {
            hops.push(Hop { from: router, to: next, circuit: link.circuit });
            router = next;
        }
    }
    assert_eq!(vertex, Vertex::Router(to), "the path to {} ends elsewhere", network.routers[to].id);
    hops
}

fn check_paths(network: &Network, setup: &Setup, random: &mut Rng) {
    let mut lab = Lab::start(network, setup, random);
    let ids = check_all_links(network, &mut lab);
    let mut topologies = vec![Costs::both(network, 0, |_| true)];
    let has_second = network.links.iter().any(|link| link.topology == IPV6_TOPOLOGY);
    topologies.extend(has_second.then(|| Costs::both(network, IPV6_TOPOLOGY, |_| true)));
    for (from, to) in pairs(network) {
        // Links between ASes are in topology 0 only.
        let count = if network.routers[to].is_foreign { 1 } else { 2 };
        for both in topologies.iter().take(count) {
            let costs = &both[random.usize(..2)];
            let objective = match costs.objective {
                Objective::Igp => api::Objective::Igp,
                Objective::Delay => api::Objective::Delay,
            };
            let request = message(json!({
                "from": network.routers[from].id,
                "to": network.routers[to].id,
                "objectives": [objective.as_str_name()],
                "constraints": { "topology_id": costs.topology },
            }));
            let what = format!("r{from} to r{to} by {objective:?} in topology {}", costs.topology);
            let response = lab.call(|client| client.compute_path(request));
            let result = response.unwrap_or_else(|error| panic!("{what}: {error}")).result.unwrap();
            let cost = match &result {
                api::compute_path_response::Result::Path(path) => {
                    let links =
                        Vec::from_iter(path.links.iter().map(|id| true_link(network, &ids, id)));
                    Some(costs.of(&hops_of(network, &links, from, to)))
                }
                _ => None,
            };
            assert_eq!(cost, costs.least.between(from, to), "{what}: {result:?}");
        }
    }
}

fn true_link<'a>(network: &'a Network, ids: &BTreeMap<String, usize>, id: &str) -> &'a Link {
    &network.links[*ids.get(id).unwrap_or_else(|| panic!("{id} is not in the TED"))]
}

/// The labels of tedd's answer to a request for a Segment Routing path.
fn ask(pcc: &mut Pcc, from: IpAddr, to: IpAddr, objective: Objective) -> Option<Vec<u32>> {
    let metric_type = match objective {
        Objective::Igp => 1,
        Objective::Delay => 12,
    };
    let ends = Body::EndPoints(EndPoints { from, to: vec![to], leaf_type: None });
    let label = |step: &EroSubobject| match step {
        EroSubobject::Segment(SrSubobject { sid: Some(Sid::Label(label)), .. }) => *label,
        _ => panic!("{step:?}"),
    };
    pcc.ask_with(sr(), ends, &[minimize(metric_type)]).bodies().find_map(|body| match body {
        Body::Ero(steps) => Some(steps.iter().map(label).collect()),
        _ => None,
    })
}

/// A router's loopback; for IPv6, that in its first IS-IS instance.
fn end_point(network: &Network, router: usize, is_ipv6: bool) -> Option<IpAddr> {
    if !is_ipv6 {
        return Some(network.routers[router].id.into());
    }
    let mut igps = network.igps.iter().filter(|igp| igp.is_isis);
    igps.find_map(|igp| Some(igp.speakers.get(&router)?.ipv6_loopback().into()))
}

/// Sends a packet along the segment list of every pair. Returns how many labels node SIDs saved.
fn check_segment_lists(network: &Network, setup: &Setup, random: &mut Rng) -> usize {
    let lab = Lab::start(network, setup, random);
    let mut pcc = Pcc::open(lab.daemon.pcep.unwrap(), "127.0.0.1", stateful(32));
    let forwarding = Forwarding::new(network);
    let mut saved = 0;
    let families = [Some((false, 0)), network.ipv6_topology.map(|topology| (true, topology))];
    for (is_ipv6, topology) in families.into_iter().flatten() {
        let has_sid = |link: &Link| link.sids.iter().any(|sid| sid.is_ipv6 == is_ipv6);
        let both = Costs::both(network, topology, has_sid);
        for (from, to) in pairs(network) {
            let [Some(source), Some(destination)] =
                [from, to].map(|i| end_point(network, i, is_ipv6))
            else {
                continue;
            };
            let costs = &both[random.usize(..2)];
            let least = costs.least.between(from, to);
            let labels = ask(&mut pcc, source, destination, costs.objective);
            let what =
                format!("r{from} to r{to} ({destination}) by {:?}: {labels:?}", costs.objective);
            let Some(labels) = labels else {
                assert_eq!(least, None, "{what}");
                continue;
            };
            let hops =
                forwarding.send(from, &labels).unwrap_or_else(|error| panic!("{what}: {error:?}"));
            assert_eq!(hops.last().map(|hop| hop.to), Some(to), "{what} takes {hops:?}");
            // A label that is not tied to IPv4 may give IPv6 a shorter path than its own SIDs do.
            let cost = costs.of(&hops);
            let is_shortest =
                least == Some(cost) || is_ipv6 && least.is_none_or(|least| cost < least);
            assert!(is_shortest, "{what} takes {hops:?}, which costs {cost} and not {least:?}");
            saved += hops.len() - labels.len();
        }
    }
    saved
}

#[test]
fn every_connected_pair_has_a_path_of_the_least_cost() {
    for_each_seed(any_network, |network, random| check_paths(network, &Setup::any(random), random));
}

#[test]
fn every_segment_list_takes_a_packet_along_a_shortest_path_to_its_router() {
    let saved = Cell::new(0);
    for_each_seed(any_network, |network, random| {
        saved.set(saved.get() + check_segment_lists(network, &Setup::any(random), random));
    });
    assert!(saved.get() > 0, "no node SID covered several hops");
}

#[test]
fn captures_alone_give_right_paths_and_segment_lists() {
    for_each_seed(igp_network, |network, random| {
        check_paths(network, &Setup::captures(), random);
        check_segment_lists(network, &Setup::captures(), random);
    });
}

#[test]
fn the_model_of_forwarding_finds_wrong_labels() {
    let mut errors = Vec::new();
    for network in (0..16).map(any_network) {
        let forwarding = Forwarding::new(&network);
        for router in 0..network.routers.len() {
            errors.extend(
                (16_001..16_020).filter_map(|label| forwarding.send(router, &[label]).err()),
            );
        }
    }
    assert!(errors.iter().any(|error| matches!(error, ForwardingError::UnknownLabel { .. })));
    assert!(errors.iter().any(|error| matches!(error, ForwardingError::Ecmp { .. })));
    assert!(errors.iter().any(|error| matches!(error, ForwardingError::Collision { .. })));
    assert!(!errors.contains(&ForwardingError::Loop));
}

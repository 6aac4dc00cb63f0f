//! Compares what tedd holds with the true network.

use std::collections::{BTreeMap, BTreeSet};

use tedd::api;

use super::{lab::Lab, network::*};

/// A node's id, as the manual spells it.
pub fn node_id(network: &Network, area: usize, vertex: Vertex) -> String {
    let igp = network.igp_of(area);
    let instance = if igp.instance == 0 { String::new() } else { format!(":inst{}", igp.instance) };
    let number = network.areas[area].number;
    let (router, lan) = match vertex {
        Vertex::Router(router) => (router, None),
        Vertex::Lan(circuit) => {
            (network.designated(circuit).router, Some(network.designated(circuit)))
        }
    };
    let speaker = network.speaker(area, router);
    if igp.is_isis {
        let level = if number == 0 { 2 } else { 1 };
        let groups =
            speaker.system_id.chunks(2).map(|pair| format!("{:02x}{:02x}", pair[0], pair[1]));
        let groups = groups.chain(lan.map(|interface| format!("{:02x}", interface.index)));
        format!("isis-l{level}:{}{instance}:{}", igp.asn, Vec::from_iter(groups).join("."))
    } else {
        let suffix = lan.map_or(String::new(), |interface| format!("-{}", interface.ipv4.unwrap()));
        format!("ospfv2:{}{instance}:area0.0.0.{number}:{}{suffix}", igp.asn, speaker.loopback)
    }
}

/// Asserts that the snapshot has exactly the nodes of these areas, beside BGP's.
pub fn check_nodes(network: &Network, areas: &[usize], snapshot: &api::Snapshot) {
    let ids = |&area| network.vertices(area).into_iter().map(move |v| node_id(network, area, v));
    let expected = BTreeSet::from_iter(areas.iter().flat_map(ids));
    let nodes = snapshot.nodes.iter().filter(|node| node.protocol() != api::Protocol::Bgp);
    let found = BTreeSet::from_iter(nodes.map(|node| node.id.clone()));
    let different = Vec::from_iter(expected.symmetric_difference(&found));
    assert!(different.is_empty(), "missing or extra nodes: {different:?}");
}

/// Asserts that every name of a router gives its nodes and no others.
pub fn check_routers(network: &Network, lab: &mut Lab) {
    let advertised = BTreeSet::from_iter(lab.snapshot().nodes.into_iter().map(|node| node.id));
    for (index, router) in network.routers.iter().enumerate().filter(|(_, r)| !r.is_foreign) {
        let mut names = BTreeSet::new();
        for area in network.areas_with(index) {
            names.insert(network.speaker(area, index).loopback.to_string());
            names.extend(network.igp_of(area).has_names.then(|| router.name.clone()));
        }
        let mut expected = node_ids(network, index);
        expected.retain(|id| advertised.contains(id));
        for name in names.iter().chain(&expected) {
            let found = lab.call(|client| client.node(name));
            let found = found.unwrap_or_else(|error| panic!("router {name}: {error}")).node_ids;
            let found = BTreeSet::from_iter(found.into_iter().filter(|id| advertised.contains(id)));
            assert_eq!(found, expected, "the nodes of {name}");
        }
    }
}

/// Asserts that asking for an anycast router id is an error that names its routers.
pub fn check_anycasts(network: &Network, lab: &mut Lab) {
    for anycast in &network.anycasts {
        let lists_it = |router: &usize| {
            let mut igps = (0..network.igps.len())
                .filter(|&igp| network.igps[igp].speakers.contains_key(router));
            igps.any(|igp| network.loopbacks(igp, *router).contains(&anycast.address))
        };
        let routers = Vec::from_iter(anycast.routers.iter().copied().filter(lists_it));
        if routers.len() < 2 {
            continue;
        }
        let name = anycast.address.to_string();
        let error = lab.call(|client| client.node(&name)).expect_err("anycast names no router");
        assert_eq!(error.kind(), api::ErrorKind::InvalidRequest, "{error}");
        let text = error.to_string();
        let words = Vec::from_iter(text.split([' ', ',']));
        for router in routers {
            let is_named = node_ids(network, router).iter().any(|id| words.contains(&id.as_str()));
            assert!(is_named, "r{router} is not in: {text}");
        }
    }
}

/// The ids of all nodes that a router may have.
fn node_ids(network: &Network, router: usize) -> BTreeSet<String> {
    let ids = network.areas_with(router).map(|area| node_id(network, area, Vertex::Router(router)));
    ids.chain([bgp_node_id(&network.routers[router])]).collect()
}

fn bgp_node_id(router: &Router) -> String {
    format!("bgp:{}:{}", router.asn, router.id)
}

/// Whether tedd's link stands for the true one.
fn is_same(network: &Network, link: &Link, found: &api::Link) -> bool {
    let sids = found.details.iter().flat_map(|details| &details.adjacency_sids);
    let kinds = Vec::from_iter(sids.map(api::AdjacencySid::kind));
    let is_between = || match link.origin {
        Origin::Igp(area) => {
            found.local_node == node_id(network, area, link.from)
                && found.remote_node == node_id(network, area, link.to)
        }
        Origin::InterAs(area) => {
            let asn = network.routers[link.far.unwrap().router].asn;
            found.local_node == node_id(network, area, link.from)
                && found.remote_node.contains(&format!(":{asn}:"))
                && found.remote_node.ends_with(&format!(":{}", network.far_router_id(link)))
        }
        Origin::PeerNode | Origin::PeerAdjacency => {
            let kind = match link.origin {
                Origin::PeerNode => api::AdjacencySidKind::PeerNode,
                _ => api::AdjacencySidKind::PeerAdjacency,
            };
            found.local_node == bgp_node_id(&network.routers[link.near.unwrap().router])
                && found.remote_node == bgp_node_id(&network.routers[link.far.unwrap().router])
                && kinds == [kind]
        }
    };
    let delay = found.attributes.as_ref().and_then(|values| values.delay_us);
    delay == link.near.map(|near| near.delay)
        && found.topology_id == u32::from(link.topology)
        && is_between()
}

/// The index of the true link for each of tedd's link ids. It asserts that tedd has each of the
/// `expected` links once, with its metric and SIDs, and no other.
pub fn check_links(
    network: &Network,
    expected: &BTreeSet<usize>,
    snapshot: &api::Snapshot,
) -> BTreeMap<String, usize> {
    // A pseudonode's links serve all topologies, and may or may not be listed in each.
    let is_optional = |link: &Link| link.near.is_none() && link.topology != 0;
    let mut ids = BTreeMap::new();
    for found in &snapshot.links {
        let index = network.links.iter().position(|link| is_same(network, link, found));
        let index = index.unwrap_or_else(|| panic!("no such link exists: {found:?}"));
        let link = &network.links[index];
        assert!(expected.contains(&index) || is_optional(link), "{} was withdrawn", found.id);
        if let Some(other) = ids.insert(index, found.id.clone()) {
            panic!("one link is both {other} and {}", found.id);
        }
        let sids = found.details.iter().flat_map(|details| &details.adjacency_sids);
        let mut labels = Vec::from_iter(sids.filter_map(|sid| sid.label));
        labels.sort_unstable();
        assert_eq!(labels, Vec::from_iter(link.sids.iter().map(|sid| sid.label)), "{}", found.id);
        if matches!(link.origin, Origin::Igp(_)) {
            let metric = found.attributes.as_ref().and_then(|values| values.igp_metric);
            assert_eq!(metric, Some(link.metric()), "the metric of {}", found.id);
        }
        let is_reverse = |&other: &usize| {
            let other = &network.links[other];
            other.from == link.to && other.to == link.from
        };
        assert_eq!(found.two_way, expected.iter().any(is_reverse), "two_way of {}", found.id);
    }
    for link in expected.iter().filter(|index| !ids.contains_key(index)) {
        let link = &network.links[*link];
        assert!(is_optional(link), "a link is missing: {link:?}");
    }
    ids.into_iter().map(|(index, id)| (id, index)).collect()
}

/// As [`check_links`], for all links of the network.
pub fn check_all_links(network: &Network, lab: &mut Lab) -> BTreeMap<String, usize> {
    check_links(network, &(0..network.links.len()).collect(), &lab.snapshot())
}

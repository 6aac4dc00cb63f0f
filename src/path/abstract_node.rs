//! The routers and links that the hops of an explicit route name (RFC 3209 section 4.3.2).

use std::net::IpAddr;

use super::{
    Edge, Graph, Vertex,
    request::{NameError, sole_router},
};
use crate::model::{Hop, IgpId};

/// The routers of an abstract node, sorted.
pub fn members(graph: &Graph, hop: Hop) -> Vec<Vertex> {
    let topology = &graph.topology;
    let mut members: Vec<Vertex> = match hop {
        Hop::Prefix(host) if is_simple(hop) => {
            let by_id = topology.routers_with_id(host.addr().into());
            by_id.chain(graph.interface_owners(host.addr())).collect()
        }
        Hop::Prefix(prefix) => {
            let by_id = topology.router_ids().filter(|(id, _)| prefix.contains(id));
            let addresses = graph.edges_by_address().keys().filter(|ip| prefix.contains(*ip));
            let owners = addresses.flat_map(|&address| graph.interface_owners(address));
            by_id.map(|(_, router)| router).chain(owners).collect()
        }
        Hop::Unnumbered(router, id) => {
            // The router must have that interface (RFC 3477 section 4.2), if its link ids are known.
            let ids =
                |tail| topology.out_edges(tail).filter_map(|edge| graph.link(edge).ends.local_id);
            let has_id =
                |&tail: &Vertex| ids(tail).next().is_none() || ids(tail).any(|own| own == id);
            topology.routers_with_id(IgpId::V4(router)).filter(has_id).collect()
        }
        Hop::As(asn) => {
            let in_as = (0..).zip(&topology.nodes).filter(|(_, key)| key.asn == asn);
            in_as.map(|(router, _)| router).collect()
        }
    };
    members.retain(|&vertex| !topology.is_lan(vertex));
    members.sort_unstable();
    members.dedup();
    members
}

/// Whether the hop is a simple abstract node: one address or one unnumbered interface.
pub fn is_simple(hop: Hop) -> bool {
    match hop {
        Hop::Prefix(prefix) => prefix.prefix_len() == prefix.max_prefix_len(),
        Hop::Unnumbered(..) => true,
        Hop::As(_) => false,
    }
}

/// The router of a simple abstract node, if exactly one matches it.
pub fn sole_member(graph: &Graph, hop: Hop) -> Option<Vertex> {
    let mut routers = is_simple(hop).then(|| members(graph, hop))?;
    graph.prefer_reachable(&mut routers);
    routers.pop().filter(|_| routers.is_empty())
}

/// The members of an abstract node, and the routers that have a host route within its prefix.
pub fn members_and_hosts(graph: &Graph, hop: Hop) -> Vec<Vertex> {
    let mut routers = members(graph, hop);
    if let Hop::Prefix(prefix) = hop {
        routers.extend(graph.sids().hosts_in(prefix));
    }
    routers
}

/// The one router that has the address as its id, on an interface, or as a host route of its own.
pub fn router_at(graph: &Graph, address: IpAddr) -> Option<Vertex> {
    let mut routers = routers_at(graph, address);
    graph.prefer_reachable(&mut routers);
    routers.pop().filter(|_| routers.is_empty())
}

/// As [`router_at`], with an error that names the candidates.
pub fn resolve_address(graph: &Graph, address: IpAddr) -> Result<Vertex, NameError> {
    sole_router(graph, &address.to_string(), routers_at(graph, address))
}

fn routers_at(graph: &Graph, address: IpAddr) -> Vec<Vertex> {
    let mut routers = members(graph, Hop::Prefix(address.into()));
    if routers.is_empty() {
        routers.extend(graph.sids().hosts_in(address.into()));
    }
    routers
}

/// Whether the hop names the edge's outgoing interface.
pub fn names_outgoing(graph: &Graph, edge: Edge, hop: Hop) -> bool {
    let ends = &graph.link(edge).ends;
    !graph.leaves_pseudonode(edge)
        && names_interface(graph, hop, graph.tail(edge), &ends.local_addresses, ends.local_id)
}

/// Whether the hop names the interface by which the edge enters a router.
pub fn names_incoming(graph: &Graph, edge: Edge, hop: Hop) -> bool {
    let ends = &graph.link(edge).ends;
    !graph.topology.is_lan(graph.head(edge))
        && (names_interface(graph, hop, graph.head(edge), &ends.remote_addresses, ends.remote_id)
            || graph.reverse_edges(edge).any(|reverse| names_outgoing(graph, reverse, hop)))
}

/// The edges that leave or enter by the interfaces that the hop names.
pub fn named_edges(graph: &Graph, hop: Hop) -> Vec<Edge> {
    let edges = members(graph, hop).into_iter().flat_map(|one| graph.topology.incident_edges(one));
    edges.filter(|&e| names_outgoing(graph, e, hop) || names_incoming(graph, e, hop)).collect()
}

fn names_interface(
    graph: &Graph,
    hop: Hop,
    router: Vertex,
    addresses: &[IpAddr],
    link_id: Option<u32>,
) -> bool {
    match hop {
        Hop::Prefix(prefix) => addresses.iter().any(|address| prefix.contains(address)),
        Hop::Unnumbered(router_id, id) => {
            link_id == Some(id)
                && graph.topology.routers_with_id(IgpId::V4(router_id)).any(|one| one == router)
        }
        Hop::As(_) => false,
    }
}

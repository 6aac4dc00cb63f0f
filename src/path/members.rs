//! The routers and links that the hops of an explicit route name (RFC 3209 section 4.3.2).

use std::net::IpAddr;

use super::{
    Graph,
    shape::{Edge, Vertex},
};
use crate::model::{Hop, IgpId};

/// The routers of an abstract node, sorted.
pub fn members(graph: &Graph, hop: Hop) -> Vec<Vertex> {
    let shape = &graph.shape;
    let mut members: Vec<Vertex> = match hop {
        Hop::Prefix(host) if host.prefix_len() == host.max_prefix_len() => {
            shape.with_id(host.addr().into()).chain(graph.owners(host.addr())).collect()
        }
        Hop::Prefix(prefix) => {
            let by_id = shape.router_ids().filter(|(id, _)| prefix.contains(id));
            let addresses = graph.addresses().keys().filter(|address| prefix.contains(*address));
            let owners = addresses.flat_map(|&address| graph.owners(address));
            by_id.map(|(_, router)| router).chain(owners).collect()
        }
        Hop::Unnumbered(router, number) => {
            // It must have that interface (RFC 3477 section 4.2), if its numbers are known.
            let numbers =
                |vertex| shape.out_of(vertex).filter_map(|edge| graph.link(edge).ends.local_id);
            let has_it = |&vertex: &Vertex| {
                numbers(vertex).next().is_none() || numbers(vertex).any(|own| own == number)
            };
            shape.with_id(IgpId::V4(router)).filter(has_it).collect()
        }
        Hop::As(number) => (0..)
            .zip(&shape.nodes)
            .filter(|(_, key)| key.asn == number)
            .map(|(router, _)| router)
            .collect(),
    };
    members.retain(|&vertex| !shape.is_lan(vertex));
    members.sort_unstable();
    members.dedup();
    members
}

/// Its members, and the routers that have a host route in it.
pub fn holders(graph: &Graph, hop: Hop) -> Vec<Vertex> {
    let mut all = members(graph, hop);
    if let Hop::Prefix(prefix) = hop {
        all.extend(graph.sids().hosts_in(prefix));
    }
    all
}

/// The one router that has the address as its id, on an interface, or as a host route of its own.
pub fn router_at(graph: &Graph, address: IpAddr) -> Option<Vertex> {
    match members(graph, Hop::Prefix(address.into()))[..] {
        [] => graph.sids().owner(address),
        [only] => Some(only),
        _ => None,
    }
}

/// Whether the hop names the interface by which the edge leaves its router.
pub fn is_exit(graph: &Graph, edge: Edge, hop: Hop) -> bool {
    let (ends, tail) = (&graph.link(edge).ends, graph.shape.tails[edge as usize]);
    !graph.is_free(edge)
        && match hop {
            Hop::Prefix(prefix) => ends.local_addresses.iter().any(|own| prefix.contains(own)),
            Hop::Unnumbered(router, number) => {
                ends.local_id == Some(number)
                    && graph.shape.with_id(IgpId::V4(router)).any(|own| own == tail)
            }
            Hop::As(_) => false,
        }
}

/// Whether the hop names the interface by which the edge enters a router.
pub fn is_entrance(graph: &Graph, edge: Edge, hop: Hop) -> bool {
    let (ends, head) = (&graph.link(edge).ends, graph.shape.heads[edge as usize]);
    let is_advertised = match hop {
        Hop::Prefix(prefix) => ends.remote_addresses.iter().any(|far| prefix.contains(far)),
        Hop::Unnumbered(router, number) => {
            ends.remote_id == Some(number)
                && graph.shape.with_id(IgpId::V4(router)).any(|own| own == head)
        }
        Hop::As(_) => false,
    };
    !graph.shape.is_lan(head)
        && (is_advertised || graph.backs(edge).any(|back| is_exit(graph, back, hop)))
}

/// The edges that leave or enter by the interfaces that the hop names.
pub fn interfaces(graph: &Graph, hop: Hop) -> Vec<Edge> {
    let shape = &graph.shape;
    let touching = |router| shape.out_of(router).chain(shape.entering(router));
    let all = members(graph, hop).into_iter().flat_map(touching);
    all.filter(|&edge| is_exit(graph, edge, hop) || is_entrance(graph, edge, hop)).collect()
}

//! The links that an RSVP-TE LSP takes, from its explicit or its recorded route.

use std::fmt;

use super::{
    Crossing, Graph,
    members::{is_entrance, is_exit, members},
    shape::{Edge, Vertex},
};
use crate::model::Hop;

/// Why a route is no one path of the graph. Each has the number of the hop or segment, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Astray {
    /// What it names is not in the TED, or does not work both ways.
    Unknown(usize),
    /// Traffic may take any of several ways.
    Spread(usize),
    /// It is a SID of another algorithm than the shortest path.
    Foreign(usize),
}

impl fmt::Display for Astray {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown(step) => {
                write!(f, "step {step} of its route is no working link of the TED")
            }
            Self::Spread(step) => write!(f, "step {step} of its route may take several ways"),
            Self::Foreign(step) => {
                write!(f, "step {step} of its route is a SID of another algorithm")
            }
        }
    }
}

/// A router may be named several times in a row: by its id, and by the interface at either side.
pub fn trace(graph: &Graph, source: Vertex, hops: &[Hop]) -> Result<Vec<Edge>, Astray> {
    Ok(stretches(graph, source, hops).into_iter().collect::<Result<Vec<_>, _>>()?.concat())
}

/// The links of the route that the graph still has.
pub fn remains(graph: &Graph, source: Vertex, hops: &[Hop]) -> Vec<Edge> {
    stretches(graph, source, hops).into_iter().flatten().flatten().collect()
}

fn stretches(graph: &Graph, source: Vertex, hops: &[Hop]) -> Vec<Result<Vec<Edge>, Astray>> {
    let mut stops = vec![(Some(source), 0..0)];
    for (place, &hop) in hops.iter().enumerate() {
        let is_host = !matches!(hop, Hop::As(_))
            && !matches!(hop, Hop::Prefix(all) if all.prefix_len() < all.max_prefix_len());
        let router =
            is_host.then(|| members(graph, hop)).filter(|all| all.len() == 1).map(|all| all[0]);
        match stops.last_mut() {
            Some((last, names)) if *last == router => names.end = place + 1,
            _ => stops.push((router, place..place + 1)),
        }
    }
    let stretch = |place: usize| {
        let ((tail, exits), (head, entrances)) = (&stops[place - 1], &stops[place]);
        let step = entrances.start + 1;
        let (tail, head) = Option::zip(*tail, *head).ok_or(Astray::Unknown(step))?;
        let all = ways_between(graph, tail, head);
        let enters = |way: &&Vec<Edge>| {
            hops[entrances.clone()].iter().any(|&hop| is_entrance(graph, way[way.len() - 1], hop))
        };
        let leaves =
            |way: &&Vec<Edge>| hops[exits.clone()].iter().any(|&hop| is_exit(graph, way[0], hop));
        // An interface that leads neither back nor on is that of a link which has gone.
        let next = stops.get(place + 1).and_then(|(next, _)| *next);
        let onward = next.map(|next| ways_between(graph, head, next)).unwrap_or_default();
        let is_stray = |&hop: &Hop| {
            graph.shape.out_of(head).any(|edge| is_exit(graph, edge, hop))
                && !onward.iter().any(|way| is_exit(graph, way[0], hop))
        };
        let any = all.iter().filter(|_| !hops[entrances.clone()].iter().any(is_stray));
        let choices: [Vec<_>; 3] = [
            all.iter().filter(enters).collect(),
            all.iter().filter(leaves).collect(),
            any.collect(),
        ];
        let named = choices.into_iter().find(|ways| !ways.is_empty()).unwrap_or_default();
        only_way(graph, named, step).map(Vec::from)
    };
    (1..stops.len()).map(stretch).collect()
}

/// Each link between the routers, and each way across a LAN.
pub fn ways_between(graph: &Graph, tail: Vertex, head: Vertex) -> Vec<Vec<Edge>> {
    let shape = &graph.shape;
    let across = |first: Edge| {
        let lan = Some(shape.heads[first as usize]).filter(|&lan| shape.is_lan(lan));
        lan.into_iter()
            .flat_map(move |lan| shape.between(lan, head))
            .map(move |last| vec![first, last])
    };
    shape
        .between(tail, head)
        .map(|edge| vec![edge])
        .chain(shape.out_of(tail).flat_map(across))
        .collect()
}

/// The ways that work must be copies of one. It gives the one that has the most values.
pub fn only_way<'a>(
    graph: &'a Graph,
    ways: impl IntoIterator<Item = &'a Vec<Edge>>,
    step: usize,
) -> Result<&'a [Edge], Astray> {
    let works = |way: &&Vec<Edge>| way.iter().all(|&edge| graph.is_two_way(edge));
    let ways: Vec<Crossing<'_>> =
        ways.into_iter().filter(works).map(|way| Crossing::new(graph, way)).collect();
    let rank = |way: &&Crossing<'_>| {
        let entry = graph.entry(way.first());
        (entry.stale, graph.flaws[way.first() as usize].count_ones(), entry.key)
    };
    let best = ways.iter().min_by_key(rank).ok_or(Astray::Unknown(step))?;
    if ways.iter().all(|way| way.is_same(*best)) {
        Ok(best.edges)
    } else {
        Err(Astray::Spread(step))
    }
}

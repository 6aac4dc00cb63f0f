//! The states and arcs that one search may still use.
//!
//! A state is a vertex and the number of waypoints that have been passed. So one search covers all
//! the stretches of a path, and bounds hold for their sum.

use std::borrow::Cow;

use super::Ends;
use crate::path::{
    arcs::{Arcs, FAR, State, Ways},
    shape::{Edge, Shape, Vertex},
};

pub struct Space<'a> {
    pub shape: &'a Shape,
    pub ends: Ends<'a>,
    open: &'a [bool],
    /// Forward and backward.
    arcs: Cow<'a, [Arcs; 2]>,
    targets: Vec<State>,
    is_trimmed: bool,
}

impl<'a> Space<'a> {
    pub fn new(shape: &'a Shape, ends: Ends<'a>, open: &'a [bool]) -> Self {
        let last = (shape.nodes.len() * ends.via.len()) as State;
        let arcs = if ends.via.is_empty() {
            Cow::Borrowed(&shape.arcs)
        } else {
            Cow::Owned(layers(shape, ends, open))
        };
        let targets = ends.targets.iter().map(|target| last + target).collect();
        Self { shape, ends, open, arcs, targets, is_trimmed: false }
    }

    pub fn states(&self) -> usize {
        self.arcs[0].states()
    }

    pub fn arcs(&self) -> usize {
        self.arcs[0].count()
    }

    pub fn start(&self) -> State {
        self.ends.source
    }

    pub fn steps(&self, state: State) -> impl Iterator<Item = (State, Edge)> {
        self.arcs[0]
            .of(state)
            .iter()
            .copied()
            .filter(|&(_, edge)| self.is_trimmed || self.open[edge as usize])
    }

    /// The targets are sorted.
    pub fn is_target(&self, state: State) -> bool {
        self.targets.binary_search(&state).is_ok()
    }

    /// The best way from each state to a target; with `until_start`, only as far as the start needs it.
    pub fn ways(&self, join: impl Fn(u64, Edge) -> u64, until_start: bool) -> Ways {
        let step = self.step(join, |_, _| true);
        self.arcs[1].search(&self.targets, until_start.then_some(self.start()), step)
    }

    pub fn reached(&self) -> Vec<bool> {
        let ways = self.arcs[0].search(&[self.start()], None, self.step(|_, _| 0, |_, _| true));
        ways.costs.into_iter().map(|cost| cost != FAR).collect()
    }

    /// Keeps the arcs over which some path costs at most `limit`, and gives the ways over those.
    pub fn trim(&mut self, cost: impl Fn(Edge) -> u64, limit: u64) -> Ways {
        let join = |sum: u64, edge| sum.saturating_add(cost(edge));
        // Two searches that go half of the way see much less than one that goes all of it.
        let half = limit / 2;
        let near = (!self.is_trimmed).then(|| {
            self.arcs[1].search(&self.targets, None, self.step(join, |sum, _| sum <= half))
        });
        let rest = |state: usize| near.as_ref().map_or(0, |near| near.costs[state].min(half));
        let is_in_reach = |sum: u64, state| sum.saturating_add(rest(state)) <= limit;
        let before = self.arcs[0].search(&[self.start()], None, self.step(join, is_in_reach)).costs;
        let mut kept = Vec::new();
        let ways = self.arcs[1].search(&self.targets, None, |(head, sum), edge, (tail, _)| {
            let before = before[tail as usize];
            if before == FAR || !self.open[edge as usize] {
                return FAR;
            }
            let sum = join(sum, edge);
            if before.saturating_add(sum) > limit {
                return FAR;
            }
            kept.push((tail, head, edge));
            sum
        });
        (self.arcs, self.is_trimmed) = (Cow::Owned(Arcs::both(self.states(), &kept)), true);
        ways
    }

    /// The best way from the start. With waypoints it may pass a vertex twice.
    pub fn follow(&self, ways: &Ways) -> Option<Vec<Edge>> {
        let (mut state, mut edges) = (self.start(), Vec::new());
        if ways.costs[state as usize] == FAR {
            return None;
        }
        while !self.is_target(state) {
            let (next, edge) = ways.next[state as usize];
            edges.push(edge);
            state = next;
        }
        Some(edges)
    }

    /// The vertices that a walk passes more than once.
    pub fn repeats(&self, walk: &[Edge]) -> Vec<Vertex> {
        if self.ends.via.is_empty() {
            return Vec::new();
        }
        let mut heads: Vec<Vertex> =
            walk.iter().map(|&edge| self.shape.heads[edge as usize]).collect();
        heads.sort_unstable();
        heads.chunk_by(PartialEq::eq).filter(|same| same.len() > 1).map(|same| same[0]).collect()
    }

    /// An edge's cost is slow to fetch, so it is only where it can matter.
    fn step(
        &self,
        join: impl Fn(u64, Edge) -> u64,
        admits: impl Fn(u64, usize) -> bool,
    ) -> impl Fn((State, u64), Edge, (State, u64)) -> u64 {
        move |(_, sum), edge, (other, known)| {
            let sum = if sum < known { join(sum, edge) } else { FAR };
            if sum < known && self.open[edge as usize] && admits(sum, other as usize) {
                sum
            } else {
                FAR
            }
        }
    }
}

/// A copy of the graph for each stretch. The source, a waypoint and a target are in only one.
fn layers(shape: &Shape, ends: Ends<'_>, open: &[bool]) -> [Arcs; 2] {
    let (vertices, last) = (shape.nodes.len() as State, ends.via.len() as State);
    let mut own_layers = vec![None; vertices as usize];
    let fixed = [&ends.source].into_iter().chain(ends.via).zip(0..);
    for (&vertex, layer) in fixed.chain(ends.targets.iter().map(|target| (target, last))) {
        own_layers[vertex as usize] = Some(layer);
    }
    let state = |layer: State, vertex: Vertex| {
        own_layers[vertex as usize]
            .is_none_or(|own| own == layer)
            .then_some(layer * vertices + vertex)
    };
    let arc = |layer: State, edge: Edge| {
        let (tail, head) = (shape.tails[edge as usize], shape.heads[edge as usize]);
        let onward = layer + State::from(ends.via.get(layer as usize) == Some(&head));
        Some((state(layer, tail)?, state(onward, head)?, edge))
    };
    let edges = || (0..).zip(open).filter(|(_, is_open)| **is_open).map(|(edge, _)| edge);
    let all: Vec<_> =
        (0..=last).flat_map(|layer| edges().filter_map(move |edge| arc(layer, edge))).collect();
    Arcs::both(((last + 1) * vertices) as usize, &all)
}

//! The states of one search, and Dijkstra's algorithm over them.
//!
//! A state is a vertex and the number of waypoints that have been passed. So one search covers all
//! the stretches of a path, and bounds hold for their sum.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::Ends;
use crate::path::shape::{Edge, Shape, Vertex};

pub type State = u32;
pub const FAR: u64 = u64::MAX;
pub const NO_EDGE: Edge = Edge::MAX;

pub struct Space<'a> {
    pub shape: &'a Shape,
    pub ends: Ends<'a>,
    open: &'a [bool],
    vertices: u32,
    /// Whether a path that meets the bounds may still pass through each state.
    alive: Vec<bool>,
}

/// The best way from each state to a target.
pub struct Ways {
    pub costs: Vec<u64>,
    next: Vec<Edge>,
}

impl<'a> Space<'a> {
    pub fn new(shape: &'a Shape, ends: Ends<'a>, open: &'a [bool]) -> Self {
        let (vertices, last) = (shape.nodes.len(), ends.via.len());
        let mut alive = vec![true; vertices * (last + 1)];
        let fixed = [&ends.source]
            .into_iter()
            .chain(ends.via)
            .zip(0..)
            .chain(ends.targets.iter().map(|target| (target, last)));
        for (&vertex, own) in fixed {
            (0..=last).for_each(|layer| alive[layer * vertices + vertex as usize] = layer == own);
        }
        Self { shape, ends, open, vertices: vertices as u32, alive }
    }

    pub fn size(&self) -> usize {
        self.alive.len()
    }

    pub fn living(&self) -> usize {
        self.alive.iter().filter(|alive| **alive).count()
    }

    pub fn start(&self) -> State {
        self.ends.source
    }

    pub fn steps(&self, state: State) -> impl Iterator<Item = (Edge, State)> {
        let (layer, vertex) = (state / self.vertices, state % self.vertices);
        let steps = self
            .shape
            .neighbours(vertex)
            .map(move |(edge, head)| (edge, self.arrival(layer, head)));
        steps.filter(|&(edge, after)| self.alive[after as usize] && self.open[edge as usize])
    }

    /// The targets are sorted.
    pub fn is_target(&self, state: State) -> bool {
        let vertex = state.checked_sub(self.vertices * self.ends.via.len() as u32);
        vertex.is_some_and(|vertex| self.ends.targets.binary_search(&vertex).is_ok())
    }

    /// With `until_start`, states that cost more than the start are not worked out, and may seem to
    /// cost more than they do.
    pub fn ways(&self, join: impl Fn(u64, Edge) -> u64, until_start: bool) -> Ways {
        self.backward(join, |_, _| true, until_start)
    }

    /// Keeps the states through which some path costs at most `limit`, and gives their ways.
    pub fn trim(&mut self, cost: impl Fn(Edge) -> u64, limit: u64) -> Ways {
        let join = |sum: u64, edge| sum.saturating_add(cost(edge));
        // Two searches that go half of the way see much less than one that goes all of it.
        let half = limit / 2;
        let near = self.forward(join, |sum, _| sum <= half);
        let ways = self.backward(
            join,
            |sum, state| sum.saturating_add(near[state].min(half)) <= limit,
            false,
        );
        let best = self.forward(join, |sum, state| sum.saturating_add(ways.costs[state]) <= limit);
        self.alive.iter_mut().zip(best).for_each(|(alive, cost)| *alive = cost != FAR);
        ways
    }

    /// The best way from the start. With waypoints it may pass a vertex twice.
    pub fn follow(&self, ways: &Ways) -> Option<Vec<Edge>> {
        let (mut state, mut edges) = (self.start(), Vec::new());
        while let Some(edge) = Some(ways.next[state as usize]).filter(|&edge| edge != NO_EDGE) {
            edges.push(edge);
            state = self.arrival(state / self.vertices, self.shape.heads[edge as usize]);
        }
        self.is_target(state).then_some(edges)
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

    fn backward(
        &self,
        join: impl Fn(u64, Edge) -> u64,
        admits: impl Fn(u64, usize) -> bool,
        until_start: bool,
    ) -> Ways {
        let (mut costs, mut next) = (vec![FAR; self.size()], vec![NO_EDGE; self.size()]);
        let (mut queue, mut limit) = (Queue::default(), FAR);
        for target in self
            .ends
            .targets
            .iter()
            .map(|target| target + self.vertices * self.ends.via.len() as u32)
        {
            costs[target as usize] = 0;
            queue.push(0, target);
        }
        while let Some((cost, state)) = queue.pop().filter(|(cost, _)| *cost <= limit) {
            if cost > costs[state as usize] {
                continue;
            }
            if state == self.start() {
                limit = if until_start { cost } else { limit };
                continue;
            }
            let (layer, vertex) = (state / self.vertices, state % self.vertices);
            let has_passed = layer > 0 && self.ends.via[layer as usize - 1] == vertex;
            let (base, edges) =
                ((layer - u32::from(has_passed)) * self.vertices, self.shape.entering(vertex));
            for (tail, edge) in
                self.shape.tails[edges.start as usize..edges.end as usize].iter().zip(edges)
            {
                let before = (base + tail) as usize;
                let cost = join(cost, edge);
                if cost < costs[before]
                    && self.alive[before]
                    && self.open[edge as usize]
                    && admits(cost, before)
                {
                    (costs[before], next[before]) = (cost, edge);
                    queue.push(cost, before as State);
                }
            }
        }
        Ways { costs, next }
    }

    pub fn forward(
        &self,
        join: impl Fn(u64, Edge) -> u64,
        admits: impl Fn(u64, usize) -> bool,
    ) -> Vec<u64> {
        let (mut costs, mut queue) = (vec![FAR; self.size()], Queue::default());
        costs[self.start() as usize] = 0;
        queue.push(0, self.start());
        while let Some((cost, state)) = queue.pop() {
            if cost > costs[state as usize] {
                continue;
            }
            for (edge, after) in self.steps(state) {
                // Edges are stored by their heads, so this way their costs are slow to fetch.
                if cost < costs[after as usize] {
                    let cost = join(cost, edge);
                    if cost < costs[after as usize] && admits(cost, after as usize) {
                        costs[after as usize] = cost;
                        queue.push(cost, after);
                    }
                }
            }
        }
        costs
    }

    fn arrival(&self, layer: u32, head: Vertex) -> State {
        (layer + u32::from(self.ends.via.get(layer as usize) == Some(&head))) * self.vertices + head
    }
}

/// Gives the state of least cost. One number compares faster than a pair.
#[derive(Default)]
struct Queue(BinaryHeap<Reverse<u128>>);

impl Queue {
    fn push(&mut self, cost: u64, state: State) {
        self.0.push(Reverse(u128::from(cost) << 64 | u128::from(state)));
    }

    fn pop(&mut self) -> Option<(u64, State)> {
        self.0.pop().map(|Reverse(both)| ((both >> 64) as u64, both as State))
    }
}

//! Label setting: grows paths from the start, the most promising first, and drops each that cannot
//! meet a bound, or that another at the same state beats in every respect.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::{
    Problem, Rank,
    prices::{self, Estimate},
    space::Space,
};
use crate::path::{
    arcs::{FAR, State, Ways},
    shape::{Edge, Vertex},
};

const NO_EDGE: Edge = Edge::MAX;

/// Each has a bit in a label.
pub const MAX_GUARDED: usize = 64;
/// A label, its place in the queue and its figures in a front, with three bounds, in vectors that
/// are three quarters full.
pub const LABEL_BYTES: usize = 240;
/// Comparisons between looks at the clock: some tens of microseconds.
const WORK_BETWEEN_LOOKS: usize = 16_384;

pub struct Sweep<'a> {
    pub problem: &'a Problem<'a>,
    pub space: &'a Space<'a>,
    /// By the objective, and by each bound.
    pub ways: &'a Ways,
    pub bound_ways: &'a [Ways],
    pub estimates: &'a [Estimate],
    /// The vertices that no path may pass twice. Others may be, between waypoints.
    pub guarded: &'a [Vertex],
    /// No path that costs more is wanted.
    pub ceiling: u64,
    /// `None` for a search that needs no budget.
    pub max_labels: Option<usize>,
    /// With it, each state is left only so often and no vertex is passed twice. That is quick, and
    /// proves nothing.
    pub width: Option<usize>,
}

pub enum End {
    Found(Vec<Edge>),
    Exhausted,
    Spent,
}

struct Label {
    rank: Rank,
    state: State,
    edge: Edge,
    parent: u32,
    /// How many of its state's front it has been compared with.
    compared: u32,
}

impl Sweep<'_> {
    pub fn run(&self) -> End {
        let (Self { problem, space, .. }, bounds) = (self, self.problem.bounds);
        // What a label has used: of each bound, and last the bits of the guarded vertices.
        let stride = bounds.len() + 1;
        let (mut used, mut next) = (vec![0; stride], vec![0; stride]);
        let mut labels = vec![Label {
            rank: Rank::default(),
            state: space.start(),
            edge: NO_EDGE,
            parent: 0,
            compared: 0,
        }];
        let mut queue = BinaryHeap::from([Reverse((Rank::default(), 0))]);
        let (mut fronts, mut work) = (Fronts::new(space.states()), 0);
        while let Some(Reverse((_, number))) = queue.pop() {
            let (Label { rank, state, compared, .. }, own) =
                (&labels[number as usize], number as usize * stride);
            let (rank, state, compared) = (*rank, *state, *compared);
            if space.is_target(state) {
                let mut edges: Vec<Edge> = edges_back(&labels, number).collect();
                edges.reverse();

                return End::Found(edges);
            }
            if fronts.beat(state, compared, rank, &used[own..own + stride], self.width, &mut work) {
                continue;
            }
            fronts.add(state, rank, &used[own..own + stride]);
            if let Some(most) = self.max_labels {
                let is_time_to_look = work > WORK_BETWEEN_LOOKS;
                work = if is_time_to_look { 0 } else { work };
                if labels.len() > most || is_time_to_look && (problem.budget.is_late)() {
                    return End::Spent;
                }
            }
            for (after, edge) in space.steps(state) {
                let (rest, cost) = (
                    self.ways.costs[after as usize],
                    rank.0.saturating_add(problem.costs[edge as usize]),
                );
                if rest == FAR
                    || cost.saturating_add(rest) > self.ceiling
                    || !self.spend(&used[own..own + stride], edge, after, &mut next)
                {
                    continue;
                }
                let rank = problem.extend(rank, edge);
                if fronts.beat(after, 0, rank, &next, self.width, &mut work) {
                    continue;
                }
                let least = cost.saturating_add(rest).max(prices::least(
                    self.estimates,
                    cost,
                    &next,
                    after,
                ));
                let head = |edge: Edge| space.shape.heads[edge as usize];
                let is_loop =
                    || edges_back(&labels, number).any(|earlier| head(earlier) == head(edge));
                if least > self.ceiling.min(FAR - 1)
                    || self.width.is_some() && !space.ends.via.is_empty() && is_loop()
                {
                    continue;
                }
                queue.push(Reverse((Rank(least, rank.1, rank.2), labels.len() as u32)));
                labels.push(Label {
                    rank,
                    state: after,
                    edge,
                    parent: number,
                    compared: fronts.length(after),
                });
                used.extend_from_slice(&next);
            }
        }
        End::Exhausted
    }

    /// Works out what is used after `edge`, and gives whether a target is then still within reach.
    fn spend(&self, used: &[u64], edge: Edge, after: State, next: &mut [u64]) -> bool {
        let bounds = self.problem.bounds;
        for (((bound, ways), used), next) in
            bounds.iter().zip(self.bound_ways).zip(used).zip(&mut *next)
        {
            *next = used.saturating_add(bound.costs[edge as usize]);
            if next.saturating_add(ways.costs[after as usize]) > bound.limit {
                return false;
            }
        }
        let head = self.space.shape.heads[edge as usize];
        let bit =
            self.guarded.iter().position(|&vertex| vertex == head).map_or(0, |place| 1 << place);
        next[bounds.len()] = used[bounds.len()] | bit;
        used[bounds.len()] & bit == 0
    }
}

fn edges_back(labels: &[Label], last: u32) -> impl Iterator<Item = Edge> {
    let chain = std::iter::successors(Some(&labels[last as usize]), |label| {
        Some(&labels[label.parent as usize])
    });
    chain.map(|label| label.edge).take_while(|&edge| edge != NO_EDGE)
}

/// For each state, the rank and the use of the labels that have left it, side by side in memory.
struct Fronts {
    places: Vec<u32>,
    /// The first is that of all states without one.
    fronts: Vec<Vec<u64>>,
}

impl Fronts {
    fn new(states: usize) -> Self {
        Self { places: vec![0; states], fronts: vec![Vec::new()] }
    }

    fn length(&self, state: State) -> u32 {
        self.fronts[self.places[state as usize] as usize].len() as u32
    }

    fn add(&mut self, state: State, Rank(cost, igp, rest): Rank, used: &[u64]) {
        let place = &mut self.places[state as usize];
        if *place == 0 {
            *place = self.fronts.len() as u32;
            self.fronts.push(Vec::with_capacity(2 * (used.len() + 3)));
        }
        self.fronts[*place as usize].extend([cost, igp, rest].iter().chain(used));
    }

    fn beat(
        &self,
        state: State,
        from: u32,
        rank: Rank,
        used: &[u64],
        width: Option<usize>,
        work: &mut usize,
    ) -> bool {
        let whole = &self.fronts[self.places[state as usize] as usize];
        let front = whole[from as usize..].chunks_exact(used.len() + 3);
        let (passed, amounts) = (used[used.len() - 1], &used[..used.len() - 1]);
        *work += 16 + front.len();
        width.is_some_and(|width| whole.len() >= width * (used.len() + 3))
            || front.rev().any(|other| {
                other[3..]
                    .iter()
                    .zip(amounts)
                    .fold(true, |is_less, (theirs, ours)| is_less & (theirs <= ours))
                    && other[other.len() - 1] & !passed == 0
                    && Rank(other[0], other[1], other[2]) <= rank
            })
    }
}

//! Who leads to whom, laid out so that a search reads it in order, and Dijkstra's algorithm on that.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::shape::Edge;

/// A vertex, or in a search with waypoints a vertex and how many of those have been passed.
pub type State = u32;
pub const FAR: u64 = u64::MAX;

/// For each state its neighbours on one side, and the edges to them.
#[derive(Clone, Default)]
pub struct Arcs {
    first: Vec<u32>,
    arcs: Vec<(State, Edge)>,
}

/// The best way between each state and the nearest of those that the search began at.
pub struct Ways {
    pub costs: Vec<u64>,
    /// Its first step.
    pub next: Vec<(State, Edge)>,
}

impl Arcs {
    /// Those out of each state, and those into it. Each of `all` is a tail, a head and an edge.
    pub fn both(states: usize, all: &[(State, State, Edge)]) -> [Self; 2] {
        [false, true].map(|is_backward| {
            let turned = |&(tail, head, edge): &_| {
                if is_backward { (head, tail, edge) } else { (tail, head, edge) }
            };
            let (mut first, mut arcs) = (vec![0; states + 1], vec![(0, 0); all.len()]);
            all.iter()
                .map(turned)
                .for_each(|(own, ..): (State, State, Edge)| first[own as usize] += 1);
            let mut sum = 0;
            for count in &mut first {
                sum += *count;
                *count = sum;
            }
            for (own, other, edge) in all.iter().rev().map(turned) {
                first[own as usize] -= 1;
                arcs[first[own as usize] as usize] = (other, edge);
            }
            Self { first, arcs }
        })
    }

    pub fn states(&self) -> usize {
        self.first.len() - 1
    }

    pub fn count(&self) -> usize {
        self.arcs.len()
    }

    pub fn of(&self, state: State) -> &[(State, Edge)] {
        &self.arcs[self.first[state as usize] as usize..self.first[state as usize + 1] as usize]
    }

    /// `step` is given the cost of a state, and an arc from it with the best cost so far of its far end.
    /// It gives that end's cost this way, or [`FAR`]. States that cost more than `goal` are not worked
    /// out, and may seem to cost more than they do.
    pub fn search(
        &self,
        starts: &[State],
        goal: Option<State>,
        mut step: impl FnMut((State, u64), Edge, (State, u64)) -> u64,
    ) -> Ways {
        let (mut costs, mut next) = (vec![FAR; self.states()], vec![(0, 0); self.states()]);
        // One number compares faster than a pair.
        let entry = |cost: u64, state: State| Reverse(u128::from(cost) << 64 | u128::from(state));
        let mut queue: BinaryHeap<_> = starts.iter().map(|&start| entry(0, start)).collect();
        starts.iter().for_each(|&start| costs[start as usize] = 0);
        while let Some(Reverse(both)) = queue.pop() {
            let (cost, state) = ((both >> 64) as u64, both as State);
            if goal.is_some_and(|goal| cost > costs[goal as usize]) {
                break;
            }
            if cost > costs[state as usize] {
                continue;
            }
            for &(other, edge) in self.of(state) {
                let known = costs[other as usize];
                let cost = step((state, cost), edge, (other, known));
                if cost < known {
                    (costs[other as usize], next[other as usize]) = (cost, (state, edge));
                    queue.push(entry(cost, other));
                }
            }
        }
        Ways { costs, next }
    }
}

//! The best tree, by branch and bound. Each leaf takes its own best path. Where two enter a vertex by
//! different links, either one of those is closed, or all the others are.

use std::{cmp::Reverse, collections::BinaryHeap, rc::Rc};

use foldhash::HashMap;

use super::{
    Legs,
    search::{Ends, LABEL_BYTES, Outcome, Problem, Rank},
    shape::Edge,
};

type Leg = Rc<[Edge]>;

/// Paths that are each the best with some links closed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Branch {
    /// The worst leaf's cost, and the sum of all leaves' ranks. No tree in the branch has less.
    rank: (u64, Rank),
    legs: Vec<Leg>,
    closed: Vec<Edge>,
}

/// The budget has run out.
struct Spent;

/// The problem's targets are all to be reached, and need not be sorted.
pub fn solve(problem: &Problem<'_>) -> Outcome<Legs> {
    let mut grower = Grower { problem, open: problem.open.to_vec(), fallback: None };
    let result = grower.search();
    let plain = |branch: Branch| branch.legs.iter().map(|leg| leg.to_vec()).collect();
    match result {
        Ok(best) => Outcome::proven(best.map(plain)),
        Err(Spent) => Outcome::unproven(grower.fallback.map(plain)),
    }
}

struct Grower<'a> {
    problem: &'a Problem<'a>,
    open: Vec<bool>,
    /// The best tree so far.
    fallback: Option<Branch>,
}

impl Grower<'_> {
    fn search(&mut self) -> Result<Option<Branch>, Spent> {
        let unrouted = vec![Leg::default(); self.problem.ends.targets.len()];
        let Some(root) = self.branch(unrouted, Vec::new())? else { return Ok(None) };
        if self.conflict(&root.legs).is_some() {
            self.fallback = self.dive(&root)?;
        }
        let (mut queue, mut bytes) = (BinaryHeap::from([Reverse(root)]), 0);
        while let Some(Reverse(branch)) = queue.pop() {
            let Some(edge) = self.conflict(&branch.legs) else { return Ok(Some(branch)) };
            for more in [vec![edge], self.rivals(edge).collect()] {
                let Some(child) =
                    self.branch(branch.legs.clone(), [&branch.closed[..], &more].concat())?
                else {
                    continue;
                };
                if self.fallback.as_ref().is_some_and(|best| best.rank <= child.rank) {
                    continue;
                }
                if self.conflict(&child.legs).is_none() {
                    self.fallback = Some(child);
                    continue;
                }
                let own =
                    child.legs.iter().filter(|leg| Rc::strong_count(leg) == 1).map(|leg| leg.len());
                bytes += LABEL_BYTES
                    + 32 * child.legs.len()
                    + 4 * (child.closed.len() + own.sum::<usize>());
                queue.push(Reverse(child));
            }
            if queue
                .peek()
                .zip(self.fallback.as_ref())
                .is_some_and(|(next, best)| best.rank <= next.0.rank)
            {
                break;
            }
            if bytes / LABEL_BYTES > self.problem.budget.labels {
                return Err(Spent);
            }
        }
        Ok(self.fallback.take())
    }

    /// A tree that is found quickly, if any is: each path is fixed in turn, the worst leaf's first.
    fn dive(&mut self, root: &Branch) -> Result<Option<Branch>, Spent> {
        let mut order: Vec<usize> = (0..root.legs.len()).collect();
        order.sort_by_cached_key(|&leaf| Reverse(self.problem.rank(&root.legs[leaf])));
        let (mut legs, mut closed) = (root.legs.clone(), Vec::new());
        let mut is_whole = Ok(true);
        for leaf in order {
            is_whole = self.reroute(leaf, &mut legs[leaf]);
            if !matches!(is_whole, Ok(true)) {
                break;
            }
            let rivals: Vec<Edge> = legs[leaf].iter().flat_map(|&edge| self.rivals(edge)).collect();
            for edge in rivals {
                closed.extend(std::mem::take(&mut self.open[edge as usize]).then_some(edge));
            }
        }
        self.reopen(&closed);
        Ok(is_whole?.then(|| self.ranked(legs, closed)))
    }

    fn branch(&mut self, mut legs: Vec<Leg>, closed: Vec<Edge>) -> Result<Option<Branch>, Spent> {
        closed.iter().for_each(|&edge| self.open[edge as usize] = false);
        let failure = legs
            .iter_mut()
            .enumerate()
            .map(|(leaf, leg)| self.reroute(leaf, leg))
            .find(|result| !matches!(result, Ok(true)));
        self.reopen(&closed);
        Ok(failure.transpose()?.is_none().then(|| self.ranked(legs, closed)))
    }

    /// Gives whether the leaf has a path over the open links.
    fn reroute(&self, leaf: usize, leg: &mut Leg) -> Result<bool, Spent> {
        if !leg.is_empty() && leg.iter().all(|&edge| self.open[edge as usize]) {
            return Ok(true);
        }
        if (self.problem.budget.is_late)() {
            return Err(Spent);
        }
        let ends = Ends { targets: &self.problem.ends.targets[leaf..=leaf], ..self.problem.ends };
        let Outcome { best, is_proven } =
            Problem { ends, open: &self.open, ..*self.problem }.solve();
        is_proven.then(|| best.map(|path| *leg = path.into()).is_some()).ok_or(Spent)
    }

    fn reopen(&mut self, closed: &[Edge]) {
        closed.iter().for_each(|&edge| self.open[edge as usize] = self.problem.open[edge as usize]);
    }

    fn ranked(&self, legs: Vec<Leg>, closed: Vec<Edge>) -> Branch {
        let add = |(worst, sum): (u64, Rank), Rank(cost, igp, rest): Rank| {
            (
                worst.max(cost),
                Rank(sum.0.saturating_add(cost), sum.1 + igp, sum.2.saturating_add(rest)),
            )
        };
        Branch {
            rank: legs.iter().map(|leg| self.problem.rank(leg)).fold(Default::default(), add),
            legs,
            closed,
        }
    }

    /// A link into a vertex that another path enters by another.
    fn conflict(&self, legs: &[Leg]) -> Option<Edge> {
        let mut entries = HashMap::default();
        let head = |edge: Edge| self.problem.graph.shape.heads[edge as usize];
        legs.iter()
            .flat_map(|leg| leg.iter().copied())
            .find(|&edge| *entries.entry(head(edge)).or_insert(edge) != edge)
    }

    /// The other links into the same vertex.
    fn rivals(&self, edge: Edge) -> impl Iterator<Item = Edge> {
        let shape = &self.problem.graph.shape;
        shape.entering(shape.heads[edge as usize]).filter(move |&other| other != edge)
    }
}

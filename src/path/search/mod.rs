//! The best path by one metric that adds up, under bounds on others, with no vertex passed twice.

mod labels;
mod prices;
mod space;

pub use self::labels::LABEL_BYTES;
use self::{
    labels::{End, MAX_GUARDED, Sweep},
    prices::Estimate,
    space::Space,
};
use super::{
    Budget, Graph, Metric,
    arcs::{FAR, Ways},
    shape::{Edge, Vertex},
};

/// Most searches end before they have a label for so many arcs, and so many more. Only the others are
/// worth pricing the bounds for.
const EASY_LABELS: [usize; 2] = [5, 1000];
/// An arc of the layers for waypoints, while they are laid out.
const ARC_BYTES: usize = 32;
/// Of the quick sweep, which finds a path to fall back on.
const WIDTH: usize = 3;

#[derive(Clone, Copy)]
pub struct Ends<'a> {
    pub source: Vertex,
    pub via: &'a [Vertex],
    /// Any of them will do. Sorted.
    pub targets: &'a [Vertex],
}

#[derive(Clone, Copy)]
pub struct Bound<'a> {
    pub metric: Metric,
    pub costs: &'a [u64],
    pub limit: u64,
}

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub graph: &'a Graph,
    pub ends: Ends<'a>,
    pub open: &'a [bool],
    /// The objective's.
    pub costs: &'a [u64],
    pub bounds: &'a [Bound<'a>],
    pub budget: Budget<'a>,
}

/// The objective, the IGP metric, and then the hops above the sum of the lots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(pub u64, pub u64, pub u64);

/// What a search ends with. Unless it is proven, there may be a better one, or one at all.
pub struct Outcome<T> {
    pub best: Option<T>,
    pub is_proven: bool,
}

impl<T> Outcome<T> {
    pub fn proven(best: Option<T>) -> Self {
        Self { best, is_proven: true }
    }

    pub fn unproven(best: Option<T>) -> Self {
        Self { best, is_proven: false }
    }
}

pub fn total(costs: &[u64], path: &[Edge]) -> u64 {
    path.iter().fold(0, |sum, &edge| sum.saturating_add(costs[edge as usize]))
}

impl Problem<'_> {
    pub fn solve(&self) -> Outcome<Vec<Edge>> {
        let is_plain = self.ends.via.is_empty() && self.bounds.is_empty();
        if !is_plain && !self.is_affordable() {
            return Outcome::unproven(None);
        }
        let mut space = Space::new(&self.graph.shape, self.ends, self.open);
        if is_plain {
            return Outcome::proven(self.shortest(&space));
        }
        let (mut best, mut bound_ways, mut estimates) = (None, Vec::new(), Vec::new());
        if self.bounds.len() > 1 {
            estimates.push(Estimate::of_shares(self, &mut space));
            let Some(path) = space.follow(&estimates[0].ways) else { return Outcome::proven(None) };
            self.offer(&space, &mut best, path);
        }
        for Bound { costs, limit, .. } in self.bounds {
            // Where the bounds rule little out, the best path without them most often meets them.
            if bound_ways.is_empty()
                && self.ends.via.is_empty()
                && space.arcs() > self.open.len() / 2
            {
                match self.shortest(&space) {
                    Some(path) if !self.fits(&path) => {}
                    path => return Outcome::proven(path),
                }
            }
            let ways = space.trim(|edge| costs[edge as usize], *limit);
            let Some(path) = space.follow(&ways) else { return Outcome::proven(None) };
            self.offer(&space, &mut best, path);
            bound_ways.push(ways);
            if (self.budget.is_late)() {
                return Outcome::unproven(best);
            }
        }
        let ways = self.ways(&space, false);
        let Some(path) = space.follow(&ways) else { return Outcome::proven(None) };
        self.offer(&space, &mut best, path);
        self.refine(&mut space, &ways, &bound_ways, estimates, best)
    }

    /// A floor under what the worst link of any path costs, whatever the bounds.
    pub fn bottleneck(&self) -> Option<u64> {
        let via = if self.is_affordable() { self.ends.via } else { &[] };
        let space = Space::new(&self.graph.shape, Ends { via, ..self.ends }, self.open);
        let ways = space.ways(|cost, edge| cost.max(self.costs[edge as usize]), true);
        Some(ways.costs[space.start() as usize]).filter(|&cost| cost != FAR)
    }

    /// For each vertex, whether open links lead there from the source.
    pub fn reached(&self) -> Vec<bool> {
        let ends = Ends { via: &[], ..self.ends };
        Space::new(&self.graph.shape, ends, self.open).reached()
    }

    pub fn rank(&self, path: &[Edge]) -> Rank {
        path.iter().fold(Rank::default(), |rank, &edge| self.extend(rank, edge))
    }

    fn is_affordable(&self) -> bool {
        self.ends.via.len() * self.open.len() * ARC_BYTES / LABEL_BYTES <= self.budget.labels
            && !(self.budget.is_late)()
    }

    fn extend(&self, Rank(cost, igp, rest): Rank, edge: Edge) -> Rank {
        let of = |metric: Metric| self.graph.costs[metric as usize][edge as usize];
        let lot = u64::from(self.graph.shape.lots[edge as usize]);
        Rank(
            cost.saturating_add(self.costs[edge as usize]),
            igp + of(Metric::Igp),
            rest.saturating_add(of(Metric::Hops) << 40 | lot),
        )
    }

    fn ways(&self, space: &Space<'_>, until_start: bool) -> Ways {
        space.ways(|cost, edge| cost.saturating_add(self.costs[edge as usize]), until_start)
    }

    /// Without the bounds. Labels only choose among the paths of least cost.
    fn shortest(&self, space: &Space<'_>) -> Option<Vec<Edge>> {
        let (problem, ways) = (Problem { bounds: &[], ..*self }, self.ways(space, true));
        let ceiling = ways.costs[space.start() as usize];
        match (Sweep { ceiling, ..problem.sweep(space, &ways, &[]) }).run() {
            End::Found(path) => Some(path),
            _ => None,
        }
    }

    /// A path through waypoints is first sought as a walk. Each vertex that the best walk passes twice
    /// is guarded from then on, until that walk is a path.
    fn refine(
        &self,
        space: &mut Space<'_>,
        ways: &Ways,
        bound_ways: &[Ways],
        mut estimates: Vec<Estimate>,
        mut best: Option<Vec<Edge>>,
    ) -> Outcome<Vec<Edge>> {
        let (mut guarded, mut is_easy) = (Vec::new(), true);
        let easy_labels = (space.arcs() / EASY_LABELS[0] + EASY_LABELS[1]).min(self.budget.labels);
        let ceiling =
            |best: &Option<Vec<Edge>>| best.as_ref().map_or(FAR, |path| total(self.costs, path));
        loop {
            let base = self.sweep(space, ways, bound_ways);
            let max_labels = Some(if is_easy { easy_labels } else { self.budget.labels });
            match (Sweep {
                estimates: &estimates,
                guarded: &guarded,
                ceiling: ceiling(&best),
                max_labels,
                ..base
            })
            .run()
            {
                End::Exhausted => return Outcome::proven(best),
                End::Found(walk) => {
                    let repeats = space.repeats(&walk);
                    if repeats.is_empty() {
                        return Outcome::proven(Some(walk));
                    }
                    if guarded.len() < MAX_GUARDED && !(self.budget.is_late)() {
                        guarded.extend(repeats.into_iter().take(MAX_GUARDED - guarded.len()));
                        continue;
                    }
                }
                End::Spent if is_easy => {
                    let start = |ways: &Ways| ways.costs[space.start() as usize];
                    let floors: Vec<u64> = bound_ways.iter().map(start).collect();
                    estimates.extend(prices::estimates(
                        self,
                        space,
                        start(ways),
                        &floors,
                        |space, path| self.offer(space, &mut best, path),
                    ));
                    is_easy = false;
                    continue;
                }
                End::Spent => {}
            }
            if let End::Found(path) = (Sweep {
                estimates: &estimates,
                ceiling: ceiling(&best),
                width: Some(WIDTH),
                ..base
            })
            .run()
            {
                self.offer(space, &mut best, path);
            }
            return Outcome::unproven(best);
        }
    }

    fn sweep<'a>(
        &'a self,
        space: &'a Space<'a>,
        ways: &'a Ways,
        bound_ways: &'a [Ways],
    ) -> Sweep<'a> {
        Sweep {
            problem: self,
            space,
            ways,
            bound_ways,
            estimates: &[],
            guarded: &[],
            ceiling: FAR,
            max_labels: None,
            width: None,
        }
    }

    fn fits(&self, path: &[Edge]) -> bool {
        self.bounds.iter().all(|bound| total(bound.costs, path) <= bound.limit)
    }

    fn offer(&self, space: &Space<'_>, best: &mut Option<Vec<Edge>>, path: Vec<Edge>) {
        if self.fits(&path)
            && space.repeats(&path).is_empty()
            && best.as_ref().is_none_or(|best| self.rank(&path) < self.rank(best))
        {
            *best = Some(path);
        }
    }
}

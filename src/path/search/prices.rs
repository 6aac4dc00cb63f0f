//! Lagrangian relaxation: puts a price on what each bound limits. The cheapest way at those prices,
//! less what the bounds' remainders are worth, is a floor under any path that keeps to them.

use super::{
    Problem,
    space::{Space, State, Ways},
};
use crate::path::shape::Edge;

/// More rounds cost more than they saved on the benchmark's networks.
const ROUNDS: usize = 8;
/// Far more than the rounding of a sum of floats, so that no floor is too high.
const MARGIN: f64 = 1e-9;

/// What one whole bound is worth in [`Estimate::of_shares`]. Rounding is then far below the margin.
const SHARE: f64 = (1u64 << 48) as f64;

pub struct Estimate {
    prices: Vec<f64>,
    /// What all that the bounds allow is worth.
    allowance: f64,
    /// What one unit of the objective is worth. At 0 it only tells whether the bounds can be met.
    unit: f64,
    ways: Ways,
}

impl Estimate {
    /// The shares that a path takes of the bounds add up to no more than their number. Where the bounds
    /// pull apart, this trims the space far more than any of them does.
    pub fn of_shares(problem: &Problem<'_>, space: &mut Space<'_>) -> Self {
        let prices: Vec<f64> =
            problem.bounds.iter().map(|bound| SHARE / bound.limit.max(1) as f64).collect();
        let allowance = worth(&prices, problem.bounds.iter().map(|bound| bound.limit));
        let ways = space
            .trim(|edge| fee(problem, &prices, edge) as u64, (allowance * (1.0 + MARGIN)) as u64);
        Self { prices, allowance, unit: 0.0, ways }
    }

    pub fn path(&self, space: &Space<'_>) -> Option<Vec<Edge>> {
        space.follow(&self.ways)
    }

    /// A floor under the cost of the whole path, after `cost` and `used` up to `state`; the greatest
    /// number if it cannot meet the bounds.
    pub fn least(&self, cost: u64, used: &[u64], state: State) -> u64 {
        let whole = self.unit * cost as f64
            + worth(&self.prices, used.iter().copied())
            + self.ways.costs[state as usize] as f64;
        // The conversion makes 0 of what is negative or no number, and the greatest of infinity.
        ((whole * (1.0 - MARGIN) - self.allowance) / self.unit).ceil() as u64
    }
}

fn worth(prices: &[f64], amounts: impl Iterator<Item = u64>) -> f64 {
    prices.iter().zip(amounts).map(|(price, amount)| price * amount as f64).sum()
}

fn fee(problem: &Problem<'_>, prices: &[f64], edge: Edge) -> f64 {
    worth(prices, problem.bounds.iter().map(|bound| bound.costs[edge as usize]))
}

/// Raises the price of what the cheapest path uses too much of, and lowers that of the rest. Each
/// such path is shown to `offer`. `least` is the least cost, and `floors` the least use of each bound.
pub fn estimates(
    problem: &Problem<'_>,
    space: &Space<'_>,
    least: u64,
    floors: &[u64],
    mut offer: impl FnMut(Vec<Edge>),
) -> Vec<Estimate> {
    let bounds = problem.bounds;
    let slack: Vec<f64> = bounds
        .iter()
        .zip(floors)
        .map(|(bound, floor)| {
            ((bound.limit - floor) as f64).max(bound.limit as f64 / 100.0).max(1.0)
        })
        .collect();
    let mut prices: Vec<f64> =
        slack.iter().map(|slack| (least as f64).max(1.0) * 0.1 / slack).collect();
    let (mut steps, mut all) = (vec![(1.0f64, 0.0f64); bounds.len()], Vec::new());
    for _ in (0..ROUNDS).take_while(|_| !bounds.is_empty() && !(problem.budget.is_late)()) {
        // Scaled so that cutting off fractions loses little, and no sum overflows.
        let limits = || bounds.iter().map(|bound| bound.limit);
        let unit = SHARE / (worth(&prices, limits()) + least as f64);
        let scaled: Vec<f64> = prices.iter().map(|price| price * unit).collect();
        let cost = |edge: Edge| {
            (unit * problem.costs[edge as usize] as f64 + fee(problem, &scaled, edge)) as u64
        };
        let ways = space.ways(|sum, edge| sum.saturating_add(cost(edge)), false);
        let Some(path) = space.follow(&ways) else { break };
        all.push(Estimate { allowance: worth(&scaled, limits()), prices: scaled, unit, ways });
        for (((bound, price), slack), (step, last)) in
            bounds.iter().zip(&mut prices).zip(&slack).zip(&mut steps)
        {
            let excess = ((super::total(bound.costs, &path) as f64 - bound.limit as f64) / slack)
                .clamp(-1.0, 1.0);
            *step *= if excess * *last < 0.0 { 0.6 } else { 1.2 };
            *price *= (*step * excess.signum() * excess.abs().sqrt()).exp();
            *last = excess;
        }
        offer(path);
    }
    all
}

//! Puts a price on what each bound limits, and so makes one sum of several.
//!
//! What a path uses is worth no more than all that the bounds allow, which rules arcs out (surrogate
//! relaxation). The cheapest way at those prices, less what the bounds' remainders are worth, is a floor
//! under the objective (Lagrangian relaxation).

use super::{Problem, space::Space, total};
use crate::path::{
    arcs::{State, Ways},
    shape::Edge,
};

/// Rounds that trim, and rounds that raise the floor. On the benchmark's networks more of either saved
/// only about what they cost.
const TRIMS: usize = 3;
const FLOORS: usize = 5;
/// One for each metric that adds up.
const MAX_BOUNDS: usize = 7;
/// Far more than the rounding of a sum of floats, so that no floor is too high.
const MARGIN: f64 = 1e-9;
/// What a whole path is worth. Cutting off fractions then loses little, and no sum overflows.
const WHOLE: f64 = (1u64 << 48) as f64;

pub struct Estimate {
    prices: Vec<f64>,
    /// What all that the bounds allow is worth.
    allowance: f64,
    /// What one unit of the objective is worth. At 0 it only tells whether the bounds can be met.
    unit: f64,
    pub ways: Ways,
}

impl Estimate {
    /// Trims with each whole bound worth the same. Where they pull apart, that does far more than each
    /// does alone.
    pub fn of_shares(problem: &Problem<'_>, space: &mut Space<'_>) -> Self {
        let prices = Vec::from_iter(limits(problem).map(|limit| WHOLE / limit.max(1.0)));
        Self::trim(problem, space, &prices)
    }

    fn trim(problem: &Problem<'_>, space: &mut Space<'_>, prices: &[f64]) -> Self {
        let scale = WHOLE / worth(prices, limits(problem)).max(1.0);
        let prices: Vec<f64> = prices.iter().map(|price| price * scale).collect();
        let ways =
            space.trim(|edge| fee(problem, &prices, edge) as u64, (WHOLE * (1.0 + MARGIN)) as u64);
        Self { prices, allowance: WHOLE, unit: 0.0, ways }
    }

    /// `scale` is about what the objective comes to.
    fn floor(problem: &Problem<'_>, space: &Space<'_>, prices: &[f64], scale: f64) -> Self {
        let unit = WHOLE / (worth(prices, limits(problem)) + scale);
        let prices: Vec<f64> = prices.iter().map(|price| price * unit).collect();
        let cost =
            |edge: Edge| unit * problem.costs[edge as usize] as f64 + fee(problem, &prices, edge);
        let ways = space.ways(|sum, edge| sum.saturating_add(cost(edge) as u64), false);
        Self { allowance: worth(&prices, limits(problem)), prices, unit, ways }
    }
}

/// A floor under the cost of the whole path, after `cost` and `used` up to `state`; the greatest number
/// if it cannot meet the bounds.
pub fn least(estimates: &[Estimate], cost: u64, used: &[u64], state: State) -> u64 {
    let (mut amounts, mut least) = ([0.0; MAX_BOUNDS], 0.0f64);
    amounts.iter_mut().zip(used).for_each(|(amount, used)| *amount = *used as f64);
    for Estimate { prices, allowance, unit, ways } in estimates {
        let whole = unit * cost as f64
            + worth(prices, amounts.into_iter())
            + ways.costs[state as usize] as f64;
        let over = whole * (1.0 - MARGIN) - allowance;
        if over > least * unit {
            if *unit == 0.0 {
                return u64::MAX;
            }
            least = over / unit;
        }
    }
    least.ceil() as u64
}

/// Each path that is cheapest at some prices is shown to `offer`. `least` is the least cost, and `floors`
/// the least use of each bound.
pub fn estimates(
    problem: &Problem<'_>,
    space: &mut Space<'_>,
    least: u64,
    floors: &[u64],
    mut offer: impl FnMut(&Space<'_>, Vec<Edge>),
) -> Vec<Estimate> {
    let (mut market, mut all, scale) =
        (Market::new(problem, floors), Vec::new(), least.max(1) as f64);
    let first = if problem.bounds.len() > 1 { 0 } else { TRIMS };
    for round in (first..TRIMS + FLOORS)
        .take_while(|_| !problem.bounds.is_empty() && !(problem.budget.is_late)())
    {
        if round == TRIMS {
            market.restart(scale);
        }
        let estimate = if round < TRIMS {
            Estimate::trim(problem, space, &market.prices)
        } else {
            Estimate::floor(problem, space, &market.prices, scale)
        };
        let Some(path) = space.follow(&estimate.ways) else { break };
        market.adjust(problem, &path, round < TRIMS);
        offer(space, path);
        all.push(estimate);
    }
    all
}

/// Raises the price of what the cheapest path uses too much of, and lowers that of the rest.
struct Market {
    prices: Vec<f64>,
    /// How far each bound lies above the least that is needed of it.
    slacks: Vec<f64>,
    /// How far each price moves, and the excess that moved it last.
    steps: Vec<(f64, f64)>,
}

impl Market {
    fn new(problem: &Problem<'_>, floors: &[u64]) -> Self {
        let slack =
            |(limit, &floor): (f64, &u64)| (limit - floor as f64).max(limit / 100.0).max(1.0);
        let slacks: Vec<f64> = limits(problem).zip(floors).map(slack).collect();
        Self {
            prices: slacks.iter().map(|slack| WHOLE / slack).collect(),
            steps: vec![(0.5, 0.0); slacks.len()],
            slacks,
        }
    }

    /// Keeps the prices' proportions, and makes all the slack worth `sum`.
    fn restart(&mut self, sum: f64) {
        let scale = sum / worth(&self.prices, self.slacks.iter().copied());
        self.prices.iter_mut().for_each(|price| *price *= scale);
        self.steps.fill((1.0, 0.0));
    }

    /// Where only the proportions matter, what counts is how an excess compares with the others.
    fn adjust(&mut self, problem: &Problem<'_>, path: &[Edge], is_relative: bool) {
        let excesses = problem.bounds.iter().zip(&self.slacks);
        let excesses = excesses
            .map(|(bound, slack)| (total(bound.costs, path) as f64 - bound.limit as f64) / slack);
        let usual = if is_relative {
            excesses.clone().sum::<f64>() / self.slacks.len() as f64
        } else {
            0.0
        };
        for ((price, (step, last)), excess) in
            self.prices.iter_mut().zip(&mut self.steps).zip(excesses)
        {
            let excess = (excess - usual).clamp(-1.0, 1.0);
            *step *= if excess * *last < 0.0 { 0.6 } else { 1.2 };
            *price *= (*step * excess.signum() * excess.abs().sqrt()).exp();
            *last = excess;
        }
    }
}

fn limits(problem: &Problem<'_>) -> impl Iterator<Item = f64> {
    problem.bounds.iter().map(|bound| bound.limit as f64)
}

fn worth(prices: &[f64], amounts: impl Iterator<Item = f64>) -> f64 {
    prices.iter().zip(amounts).map(|(price, amount)| price * amount).sum()
}

fn fee(problem: &Problem<'_>, prices: &[f64], edge: Edge) -> f64 {
    worth(prices, problem.bounds.iter().map(|bound| bound.costs[edge as usize] as f64))
}

//! Damped Newton steps on the dual.

use super::dual::{Point, Term};
use super::problem::Problem;
use super::shortlist::Shortlist;
use alloc::vec::Vec;

/// Whether the given prices are likely to be close already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Cold,
    Warm,
}

#[derive(Clone, Debug)]
pub struct Solution {
    /// Each replica's share of the demand at the prices found.
    pub shares: Vec<f64>,
    pub converged: bool,
}

/// A hotter problem is smoother, and its solution is a good start for the next. Each step
/// has its heat, and how many groups it draws for each replica if the problem is large.
const LADDER: [(f64, usize); 3] = [(64.0, 4), (16.0, 16), (4.0, 48)];
const FEWEST_SAMPLED_GROUPS: usize = 1000;
/// The largest error left in any share.
const PRECISION: f64 = 1e-6;
const LADDER_PRECISION: f64 = 1e-3;
/// A warm start that needs more steps than this was not warm.
const WARM_STEPS: usize = 12;
const STEPS: usize = 200;

/// Moves `prices` to the optimum. There is one term and one price for each replica.
pub fn solve(
    problem: &Problem,
    terms: &[Term],
    temperature: f64,
    prices: &mut [f64],
    start: Start,
) -> Solution {
    if problem.total_demand() <= 0.0 {
        return Solution {
            shares: alloc::vec![0.0; prices.len()],
            converged: true,
        };
    }
    let descent = Descent {
        problem,
        terms,
        final_temperature: temperature,
    };
    if start == Start::Warm {
        let solution = descent.run(prices, temperature, PRECISION, WARM_STEPS);
        if solution.converged {
            return solution;
        }
        // Prices that have gone far astray come back slower than new ones are found.
        prices.fill(0.0);
    }
    // The hot steps only lead the way, so a sample of a large problem will do for them.
    for (heat, draws_per_replica) in LADDER {
        let draws = draws_per_replica * prices.len();
        let sample = (problem.rows().len() > (2 * draws).max(FEWEST_SAMPLED_GROUPS))
            .then(|| problem.sample(draws));
        let problem = sample.as_ref().unwrap_or(problem);
        Descent { problem, ..descent }.run(prices, heat * temperature, LADDER_PRECISION, STEPS);
    }
    descent.run(prices, temperature, PRECISION, STEPS)
}

struct Descent<'a> {
    problem: &'a Problem,
    terms: &'a [Term],
    final_temperature: f64,
}

impl Descent<'_> {
    fn run(&self, prices: &mut [f64], temperature: f64, precision: f64, steps: usize) -> Solution {
        let mut shortlist = Shortlist::new(self.problem, temperature);
        let evaluate = |shortlist: &mut Shortlist<'_>, prices: &[f64]| {
            Point::new(
                shortlist.evaluate(prices),
                self.terms,
                prices,
                temperature,
                self.final_temperature,
            )
        };
        let mut point = evaluate(&mut shortlist, prices);
        // How far a price may move where the dual is flat. It grows while steps succeed, which
        // crosses the wide plateaus that preferences and impossible bands make.
        let mut reach = 20.0 * temperature;
        for _ in 0..steps {
            let error = largest(&point.gradient);
            if error < precision {
                break;
            }
            let direction = newton_direction(&point, shortlist.hessian(), error / reach);
            let slope: f64 = direction
                .iter()
                .zip(&point.gradient)
                .map(|(d, g)| d * g)
                .sum();
            let accepted = (0..24).find_map(|halvings| {
                let length = 1.0 / f64::from(1 << halvings);
                let trial: Vec<f64> = prices
                    .iter()
                    .zip(&direction)
                    .map(|(p, d)| p + length * d)
                    .collect();
                let next = evaluate(&mut shortlist, &trial);
                // Skipping far replicas leaves jumps in the value that are not real increases.
                let is_level = next.value <= point.value + 3e-7 * temperature
                    && largest(&next.gradient) < error;
                (is_level || next.value <= point.value + 0.05 * length * slope)
                    .then_some((length, trial, next))
            });
            let Some((length, trial, next)) = accepted else {
                break;
            };
            let moved = length * largest(&direction);
            reach = if length == 1.0 {
                reach.max(3.0 * moved)
            } else {
                moved.max(temperature)
            };
            prices.copy_from_slice(&trial);
            point = next;
        }
        Solution {
            converged: largest(&point.gradient) < precision,
            shares: point.shares,
        }
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

/// Solves `(hessian + damping) * direction = -gradient` by Cholesky's method.
fn newton_direction(point: &Point, hessian: Vec<f64>, damping: f64) -> Vec<f64> {
    let n = point.gradient.len();
    let mut factor = hessian;
    point
        .curvature
        .iter()
        .enumerate()
        .for_each(|(i, curvature)| factor[i * n + i] += curvature);
    for i in 0..n {
        for j in 0..=i {
            let known: f64 = factor[i * n..][..j]
                .iter()
                .zip(&factor[j * n..][..j])
                .map(|(a, b)| a * b)
                .sum();
            let rest = factor[i * n + j] - known;
            factor[i * n + j] = if i == j {
                libm::sqrt((rest + damping).max(damping))
            } else {
                rest / factor[j * n + j]
            };
        }
    }
    let mut direction: Vec<f64> = point.gradient.iter().map(|g| -g).collect();
    for i in 0..n {
        let known: f64 = (0..i).map(|j| factor[i * n + j] * direction[j]).sum();
        direction[i] = (direction[i] - known) / factor[i * n + i];
    }
    for i in (0..n).rev() {
        let known: f64 = (i + 1..n).map(|j| factor[j * n + i] * direction[j]).sum();
        direction[i] = (direction[i] - known) / factor[i * n + i];
    }
    direction
}

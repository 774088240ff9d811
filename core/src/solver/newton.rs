//! Minimises the dual by damped Newton steps with a backtracking line search.
//!
//! A cold start first solves the problem at higher temperatures, where it is smoother. Each
//! solution is a good start for the next. See "Finding the prices" in `docs/solver.md`.

use super::cholesky::{self, dot};
use super::dual::{Point, Term};
use super::problem::Problem;
use super::shortlist::Shortlist;
use alloc::{vec, vec::Vec};

/// Whether the given prices are likely to be close already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// They are not, so the temperature is lowered in stages.
    Cold,
    /// They solved a similar problem, so the final temperature is tried first.
    Warm,
}

/// What [`solve`] found, besides the prices.
#[derive(Clone, Debug)]
pub struct Solution {
    /// Each replica's share of the demand at the prices found.
    pub shares: Vec<f64>,
    /// Whether every share is as precise as the solver aims for.
    pub converged: bool,
}

/// One of the smoother problems that a cold start solves first.
struct Stage {
    /// Its temperature, as a multiple of the final one.
    heat: f64,
    /// How many groups it samples for each replica, if the problem is large.
    draws_per_replica: usize,
}

const COLD_STAGES: [Stage; 3] = [
    Stage {
        heat: 64.0,
        draws_per_replica: 4,
    },
    Stage {
        heat: 16.0,
        draws_per_replica: 16,
    },
    Stage {
        heat: 4.0,
        draws_per_replica: 48,
    },
];
/// A problem with no more groups than this is never sampled.
const MOST_UNSAMPLED_GROUPS: usize = 1000;
/// The largest error left in any share.
const PRECISION: f64 = 1e-6;
/// The same for a stage, which only leads the way.
const STAGE_PRECISION: f64 = 1e-3;
/// A warm start that needs more steps than this was not warm.
const MOST_WARM_STEPS: usize = 12;
const MOST_STEPS: usize = 200;

/// The trust radius at the start, in temperatures.
const FIRST_RADIUS: f64 = 20.0;
/// After a full step, the trust radius is at least this many times that step.
const RADIUS_GROWTH: f64 = 3.0;
/// The line search tries this many lengths, each half of the last.
const MOST_TRIALS: u32 = 24;
/// Armijo's condition: a step must bring this part of the decrease that the slope promises.
const SUFFICIENT_DECREASE: f64 = 0.05;
/// In temperatures. Skipping far replicas leaves jumps in the value that are not real increases.
const VALUE_NOISE: f64 = 3e-7;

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
            shares: vec![0.0; prices.len()],
            converged: true,
        };
    }
    let descent = Descent {
        problem,
        terms,
        temperature,
        final_temperature: temperature,
    };
    if start == Start::Warm {
        let solution = descent.run(prices, PRECISION, MOST_WARM_STEPS);
        if solution.converged {
            return solution;
        }
        // Prices that have gone far astray come back slower than new ones are found.
        prices.fill(0.0);
    }
    for stage in COLD_STAGES {
        // The stages only lead the way, so a sample of a large problem will do for them.
        let draws = stage.draws_per_replica * prices.len();
        let is_large = problem.rows().len() > (2 * draws).max(MOST_UNSAMPLED_GROUPS);
        let sample = is_large.then(|| problem.sample(draws));
        let hotter = Descent {
            problem: sample.as_ref().unwrap_or(problem),
            temperature: stage.heat * temperature,
            ..descent
        };
        hotter.run(prices, STAGE_PRECISION, MOST_STEPS);
    }
    descent.run(prices, PRECISION, MOST_STEPS)
}

/// The minimisation of one problem at one temperature.
struct Descent<'a> {
    problem: &'a Problem,
    terms: &'a [Term],
    temperature: f64,
    final_temperature: f64,
}

/// A step that the line search has accepted.
struct Step {
    /// As a part of the full Newton step.
    length: f64,
    prices: Vec<f64>,
    point: Point,
}

impl Descent<'_> {
    fn run(&self, prices: &mut [f64], precision: f64, most_steps: usize) -> Solution {
        let mut shortlist = Shortlist::new(self.problem, self.temperature);
        let mut point = self.evaluate(&mut shortlist, prices);
        // The trust radius: how far a price may move where the dual is flat. It grows while steps
        // succeed, which crosses the wide plateaus that preferences and impossible bands make.
        let mut radius = FIRST_RADIUS * self.temperature;
        for _ in 0..most_steps {
            let error = max_norm(&point.gradient);
            if error < precision {
                break;
            }
            let direction = newton_direction(&point, shortlist.hessian(), error / radius);
            let Some(step) = self.line_search(&mut shortlist, prices, &point, &direction) else {
                break;
            };
            let moved = step.length * max_norm(&direction);
            radius = if step.length == 1.0 {
                radius.max(RADIUS_GROWTH * moved)
            } else {
                moved.max(self.temperature)
            };
            prices.copy_from_slice(&step.prices);
            point = step.point;
        }
        Solution {
            converged: max_norm(&point.gradient) < precision,
            shares: point.shares,
        }
    }

    /// Halves the step along `direction` until it improves on `from`, the dual at `prices`.
    fn line_search(
        &self,
        shortlist: &mut Shortlist<'_>,
        prices: &[f64],
        from: &Point,
        direction: &[f64],
    ) -> Option<Step> {
        let error = max_norm(&from.gradient);
        let slope = dot(direction, &from.gradient);
        for halvings in 0..MOST_TRIALS {
            let length = 1.0 / f64::from(1 << halvings);
            let trial: Vec<f64> = prices
                .iter()
                .zip(direction)
                .map(|(price, change)| price + length * change)
                .collect();
            let point = self.evaluate(shortlist, &trial);
            let is_lower = point.value <= from.value + SUFFICIENT_DECREASE * length * slope;
            let is_level = point.value <= from.value + VALUE_NOISE * self.temperature;
            if is_lower || (is_level && max_norm(&point.gradient) < error) {
                return Some(Step {
                    length,
                    prices: trial,
                    point,
                });
            }
        }
        None
    }

    fn evaluate(&self, shortlist: &mut Shortlist<'_>, prices: &[f64]) -> Point {
        let clients = shortlist.evaluate(prices);
        Point::new(
            clients,
            self.terms,
            prices,
            self.temperature,
            self.final_temperature,
        )
    }
}

/// The largest absolute value.
fn max_norm(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

/// Solves `(hessian + damping) * direction = -gradient`. `hessian` is the clients' part alone.
fn newton_direction(point: &Point, mut hessian: Vec<f64>, damping: f64) -> Vec<f64> {
    let replicas = point.gradient.len();
    for (replica, curvature) in point.curvature.iter().enumerate() {
        hessian[replica * replicas + replica] += curvature;
    }
    let mut direction: Vec<f64> = point.gradient.iter().map(|slope| -slope).collect();
    cholesky::solve(&mut hessian, damping, &mut direction);
    direction
}

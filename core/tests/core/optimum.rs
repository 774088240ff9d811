//! Holds the price solver against the exact optimum of the linear program.

use crate::fixtures::{cap, exactly, weight};
use donar_core::policy::Limit;
use donar_core::random::Random;
use donar_core::solver::{Band, Bands, Problem, Start, Term, solve};
use microlp::{ComparisonOp, OptimizationDirection};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const TEMPERATURE: f64 = 0.5;
const MOST_REPLICAS: usize = 8;
/// A little beyond the bound that the solver keeps prices near.
const LARGEST_PRICE: f64 = 17_000.0;

/// Groups of clients, and the limits of the replicas that they are split between.
#[derive(Clone, Debug)]
struct Instance {
    /// Each group's demand, with its cost for each replica.
    groups: Vec<(f64, Vec<f32>)>,
    limits: Vec<Limit>,
}

/// What the linear program minimises.
#[derive(Clone, Copy, PartialEq)]
enum Objective {
    /// The mean cost, with every share inside its band.
    MeanCost,
    /// The sum of how far the shares lie outside their bands.
    Miss,
}

/// The least mean cost of any split within the bands, if there is one.
pub fn least_mean_cost(problem: &Problem, bands: &[Band]) -> Option<f64> {
    minimise(Objective::MeanCost, problem, bands)
}

fn minimise(objective: Objective, problem: &Problem, bands: &[Band]) -> Option<f64> {
    const ROUNDING: f64 = 1e-9;
    const ANY_SHARE: (f64, f64) = (0.0, 1.0);
    let mut program = microlp::Problem::new(OptimizationDirection::Minimize);

    // A variable for each allowed pair of a group and a replica. A group's flows sum to its demand.
    let mut loads = vec![Vec::new(); bands.len()];
    for (demand, costs) in problem.rows() {
        let mut flows = Vec::new();
        for (load, cost) in loads.iter_mut().zip(costs) {
            if !cost.is_finite() {
                continue;
            }
            let coefficient = match objective {
                Objective::MeanCost => f64::from(*cost),
                Objective::Miss => 0.0,
            };
            let flow = program.add_var(coefficient, ANY_SHARE);
            flows.push((flow, 1.0));
            load.push((flow, 1.0));
        }
        program.add_constraint(flows, ComparisonOp::Eq, demand / problem.total_demand());
    }

    // A replica's flows sum to a share within its band, give or take any miss.
    for (mut load, band) in loads.into_iter().zip(bands) {
        let share = program.add_var(0.0, (band.low - ROUNDING, band.high + ROUNDING));
        load.push((share, -1.0));
        if objective == Objective::Miss {
            let shortfall = program.add_var(1.0, ANY_SHARE);
            let excess = program.add_var(1.0, ANY_SHARE);
            load.extend([(shortfall, 1.0), (excess, -1.0)]);
        }
        program.add_constraint(load, ComparisonOp::Eq, 0.0);
    }
    Some(program.solve().ok()?.solution()?.objective())
}

/// What clients do at some prices.
struct Outcome {
    mean_cost: f64,
    shares: Vec<f64>,
}

/// The outcome of these prices, worked out without the solver's code.
fn outcome(problem: &Problem, prices: &[f64]) -> Outcome {
    let mut mean_cost = 0.0;
    let mut shares = vec![0.0; prices.len()];
    for (demand, costs) in problem.rows() {
        let totals: Vec<f64> = costs
            .iter()
            .zip(prices)
            .map(|(cost, price)| f64::from(*cost) + price)
            .collect();
        let best = totals.iter().copied().fold(f64::INFINITY, f64::min);
        let weights: Vec<f64> = totals
            .iter()
            .map(|total| ((best - total) / TEMPERATURE).exp())
            .collect();
        let weight_sum: f64 = weights.iter().sum();
        for (replica, weight) in weights.into_iter().enumerate() {
            // A forbidden pair has no weight, and an infinite cost.
            if weight > 0.0 {
                let share = demand / problem.total_demand() * weight / weight_sum;
                shares[replica] += share;
                mean_cost += share * f64::from(costs[replica]);
            }
        }
    }
    Outcome { mean_cost, shares }
}

impl Instance {
    fn check_cold_start(&self) {
        self.check(Start::Cold, vec![0.0; self.limits.len()]);
    }

    /// Solves from these prices, and holds the result against the linear program.
    fn check(&self, start: Start, mut prices: Vec<f64>) {
        let replicas = self.limits.len();
        let mut problem = Problem::new(replicas);
        for (demand, costs) in &self.groups {
            problem.push(*demand, costs.iter().copied());
        }
        let bands = Bands::new(&self.limits, problem.total_demand()).bands;
        let terms: Vec<Term> = bands.iter().copied().map(Term::Band).collect();

        let solution = solve(&problem, &terms, TEMPERATURE, &mut prices, start);
        assert!(
            prices.iter().all(|price| price.abs() < LARGEST_PRICE),
            "{prices:?}"
        );
        if problem.total_demand() == 0.0 {
            assert_eq!(solution.shares, vec![0.0; replicas]);
            return;
        }
        assert!(solution.converged);
        let outcome = outcome(&problem, &prices);
        for (actual, claimed) in outcome.shares.iter().zip(&solution.shares) {
            assert!(
                (actual - claimed).abs() < 1e-6,
                "{actual} against {claimed}"
            );
        }
        assert_optimal(&outcome, &problem, &bands);
    }
}

/// Where the bands can be held, they are, at the least cost. Elsewhere they are missed the least.
fn assert_optimal(outcome: &Outcome, problem: &Problem, bands: &[Band]) {
    let Outcome { mean_cost, shares } = outcome;
    let miss: f64 = bands
        .iter()
        .zip(shares)
        .map(|(band, share)| band.miss(*share))
        .sum();
    if let Some(optimum) = least_mean_cost(problem, bands) {
        assert!(miss < 1e-4, "shares {shares:?} miss {bands:?}");
        // Smoothing costs at most the entropy of an even split.
        let smoothing = TEMPERATURE * (bands.len() as f64).ln();
        assert!(
            *mean_cost > optimum - 0.05 && *mean_cost < optimum + smoothing + 0.05,
            "{mean_cost} against {optimum}"
        );
    } else {
        let least_miss = minimise(Objective::Miss, problem, bands).unwrap();
        assert!(
            miss < least_miss + 1e-3,
            "missed by {miss} where {least_miss} is possible"
        );
    }
}

fn any_weight() -> BoxedStrategy<Limit> {
    (0.1..50.0, 0..3)
        .prop_map(|(share, percent)| weight(share, f64::from(percent) / 100.0))
        .boxed()
}

fn any_limit() -> BoxedStrategy<Limit> {
    let tolerance = prop_oneof![Just(0.0), 0.0..0.1];
    let cap_with_fallback = |(rate, weight)| Limit::Cap {
        rate,
        fallback_weight: Some(weight),
    };
    prop_oneof![
        (0.01..0.6, tolerance).prop_map(|(share, tolerance)| weight(share, tolerance)),
        (0.0..600.0).prop_map(cap),
        (1.0..50.0, 0.0..5.0).prop_map(cap_with_fallback),
        Just(Limit::None),
    ]
    .boxed()
}

fn plain_cost() -> BoxedStrategy<f32> {
    (1.0f32..350.0).boxed()
}

fn tied_cost() -> BoxedStrategy<f32> {
    (0..3u8).prop_map(|step| f32::from(step) * 50.0).boxed()
}

fn cost_or_forbidden() -> BoxedStrategy<f32> {
    prop_oneof![plain_cost(), Just(f32::INFINITY)].boxed()
}

fn instances(
    cost: BoxedStrategy<f32>,
    limit: BoxedStrategy<Limit>,
) -> impl Strategy<Value = Instance> {
    (1..MOST_REPLICAS + 1).prop_flat_map(move |replicas| {
        let demand = prop_oneof![1 => Just(0.0), 6 => 0.01..100.0];
        let group = (demand, prop::collection::vec(cost.clone(), replicas));
        let groups = prop::collection::vec(group, 0..30);
        let limits = prop::collection::vec(limit.clone(), replicas);
        (groups, limits).prop_map(|(groups, limits)| Instance { groups, limits })
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn weights(instance in instances(plain_cost(), any_weight())) {
        instance.check_cold_start();
    }

    #[test]
    fn mixed_limits_and_overloaded_caps(instance in instances(plain_cost(), any_limit())) {
        instance.check_cold_start();
    }

    #[test]
    fn tied_costs(instance in instances(tied_cost(), any_limit())) {
        instance.check_cold_start();
    }

    #[test]
    fn forbidden_pairs_and_impossible_bands(
        instance in instances(cost_or_forbidden(), any_limit()),
    ) {
        instance.check_cold_start();
    }

    #[test]
    fn any_warm_start(
        instance in instances(plain_cost(), any_limit()),
        prices in prop::collection::vec(-16e3..16e3, MOST_REPLICAS),
    ) {
        instance.check(Start::Warm, prices[..instance.limits.len()].to_vec());
    }
}

#[test]
fn one_replica_and_no_demand() {
    for (demand, costs, limits) in [
        (5.0, vec![80.0], vec![cap(1.0)]),
        (5.0, vec![80.0], vec![exactly(7.0)]),
        (0.0, vec![80.0, 9.0], vec![exactly(7.0), cap(1.0)]),
    ] {
        let groups = vec![(demand, costs)];
        Instance { groups, limits }.check_cold_start();
    }
}

/// At the optimum of the paper's local program, each price is the slope of its load term.
#[test]
fn a_quadratic_program_meets_its_optimality_conditions() {
    const REPLICAS: usize = 4;
    const LARGEST_STIFFNESSES: [f64; REPLICAS] = [0.0, 10.0, 300.0, 5000.0];
    let mut random = Random::new(1);
    for _ in 0..200 {
        let mut problem = Problem::new(REPLICAS);
        for _ in 0..20 {
            let demand = random.unit();
            let costs: [f32; REPLICAS] = std::array::from_fn(|_| 300.0 * random.unit() as f32);
            problem.push(demand, costs);
        }
        let quadratics = LARGEST_STIFFNESSES.map(|largest| {
            let stiffness = largest * random.unit();
            let ideal = random.unit() - 0.2;
            (stiffness, ideal)
        });
        let terms = quadratics.map(|(stiffness, ideal)| Term::Quadratic { stiffness, ideal });

        let mut prices = [0.0; REPLICAS];
        let solution = solve(&problem, &terms, TEMPERATURE, &mut prices, Start::Cold);
        assert!(solution.converged);
        let shares = outcome(&problem, &prices).shares;
        for (replica, (stiffness, ideal)) in quadratics.into_iter().enumerate() {
            let slope = 2.0 * stiffness * (shares[replica] - ideal);
            assert!((prices[replica] - slope).abs() < 0.02, "{prices:?}");
        }
    }
}

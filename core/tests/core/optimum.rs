//! Holds the price solver against the exact optimum of the linear program.

use crate::{cap, weight};
use donar_core::policy::Limit;
use donar_core::solver::{Band, Bands, Problem, Start, Term, solve};
use microlp::{ComparisonOp, OptimizationDirection};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const TEMPERATURE: f64 = 0.5;

type Rows = Vec<(f64, Vec<f32>)>;

/// The least mean cost. With a penalty, shares may leave their bands at that price.
pub fn exact(
    problem: &Problem,
    bands: &[Band],
    cost_scale: f64,
    penalty: Option<f64>,
) -> Option<f64> {
    let mut program = microlp::Problem::new(OptimizationDirection::Minimize);
    let mut loads = vec![Vec::new(); bands.len()];
    for (demand, costs) in problem.rows() {
        let mut flows = Vec::new();
        for (replica, cost) in costs
            .iter()
            .enumerate()
            .filter(|(_, cost)| cost.is_finite())
        {
            flows.push((
                program.add_var(cost_scale * f64::from(*cost), (0.0, 1.0)),
                1.0,
            ));
            loads[replica].extend(flows.last().copied());
        }
        program.add_constraint(flows, ComparisonOp::Eq, demand / problem.total_demand());
    }
    for (mut load, band) in loads.into_iter().zip(bands) {
        load.push((
            program.add_var(0.0, (band.low - 1e-9, band.high + 1e-9)),
            -1.0,
        ));
        load.extend(
            penalty
                .iter()
                .flat_map(|price| {
                    [1.0, -1.0].map(|sign| (program.add_var(*price, (0.0, 1.0)), sign))
                })
                .collect::<Vec<_>>(),
        );
        program.add_constraint(load, ComparisonOp::Eq, 0.0);
    }
    Some(program.solve().ok()?.solution()?.objective())
}

/// The mean cost and the shares that prices give, worked out without the solver's code.
fn outcome(problem: &Problem, prices: &[f64]) -> (f64, Vec<f64>) {
    let (mut mean, mut shares) = (0.0, vec![0.0; prices.len()]);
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
        for (replica, weight) in weights
            .iter()
            .enumerate()
            .filter(|(_, weight)| **weight > 0.0)
        {
            let share = demand / problem.total_demand() * weight / weights.iter().sum::<f64>();
            shares[replica] += share;
            mean += share * f64::from(costs[replica]);
        }
    }
    (mean, shares)
}

fn check(rows: &Rows, limits: &[Limit], start: Option<Vec<f64>>) {
    let mut problem = Problem::new(limits.len());
    rows.iter()
        .for_each(|(demand, costs)| problem.push(*demand, costs.iter().copied()));
    let bands = Bands::new(limits, problem.total_demand()).bands;
    let terms: Vec<Term> = bands.iter().copied().map(Term::Band).collect();
    let warmth = if start.is_some() {
        Start::Warm
    } else {
        Start::Cold
    };
    let mut prices = start.unwrap_or(vec![0.0; limits.len()]);
    let solution = solve(&problem, &terms, TEMPERATURE, &mut prices, warmth);
    assert!(
        prices.iter().all(|price| price.abs() < 17_000.0),
        "{prices:?}"
    );
    if problem.total_demand() == 0.0 {
        return assert_eq!(solution.shares, vec![0.0; limits.len()]);
    }
    let (mean, shares) = outcome(&problem, &prices);
    let miss: f64 = bands
        .iter()
        .zip(&shares)
        .map(|(band, share)| band.miss(*share))
        .sum();
    assert!(
        solution.converged
            && shares
                .iter()
                .zip(&solution.shares)
                .all(|(a, b)| (a - b).abs() < 1e-6)
    );
    match exact(&problem, &bands, 1.0, None) {
        Some(optimum) => {
            assert!(miss < 1e-4, "shares {shares:?} miss {bands:?}");
            // Smoothing costs at most the entropy of an even split.
            let smoothing = TEMPERATURE * (limits.len() as f64).ln();
            assert!(
                mean > optimum - 0.05 && mean < optimum + smoothing + 0.05,
                "{mean} against {optimum}"
            );
        }
        None => {
            let least_miss = exact(&problem, &bands, 0.0, Some(1.0)).unwrap();
            assert!(
                miss < least_miss + 1e-3,
                "missed by {miss} where {least_miss} is possible"
            );
        }
    }
}

fn limit() -> impl Strategy<Value = Limit> {
    prop_oneof![
        (0.01..0.6, prop_oneof![Just(0.0), 0.0..0.1])
            .prop_map(|(share, tolerance)| weight(share, tolerance)),
        (0.0..600.0).prop_map(cap),
        (1.0..50.0, 0.0..5.0).prop_map(|(rate, weight)| Limit::Cap {
            rate,
            fallback_weight: Some(weight)
        }),
        Just(Limit::None),
    ]
}

fn instance(
    cost: BoxedStrategy<f32>,
    limit: BoxedStrategy<Limit>,
) -> impl Strategy<Value = (Rows, Vec<Limit>)> {
    (1..9usize).prop_flat_map(move |replicas| {
        let demand = prop_oneof![1 => Just(0.0), 6 => 0.01..100.0];
        let row = (demand, prop::collection::vec(cost.clone(), replicas));
        (
            prop::collection::vec(row, 0..30),
            prop::collection::vec(limit.clone(), replicas),
        )
    })
}

fn plain() -> BoxedStrategy<f32> {
    (1.0f32..350.0).boxed()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn weights((rows, limits) in instance(plain(), (0.1..50.0, 0..3).prop_map(|(w, t)| weight(w, f64::from(t) / 100.0)).boxed())) {
        check(&rows, &limits, None);
    }

    #[test]
    fn mixed_limits_and_overloaded_caps((rows, limits) in instance(plain(), limit().boxed())) {
        check(&rows, &limits, None);
    }

    #[test]
    fn tied_costs((rows, limits) in instance((0..3u8).prop_map(|step| f32::from(step) * 50.0).boxed(), limit().boxed())) {
        check(&rows, &limits, None);
    }

    #[test]
    fn forbidden_pairs_and_impossible_bands(
        (rows, limits) in instance(prop_oneof![plain(), Just(f32::INFINITY)].boxed(), limit().boxed())
    ) {
        check(&rows, &limits, None);
    }

    #[test]
    fn any_warm_start((rows, limits) in instance(plain(), limit().boxed()), prices in prop::collection::vec(-16e3..16e3, 8)) {
        check(&rows, &limits, Some(prices[..limits.len()].to_vec()));
    }
}

#[test]
fn one_replica_and_no_demand() {
    check(&vec![(5.0, vec![80.0])], &[cap(1.0)], None);
    check(&vec![(5.0, vec![80.0])], &[weight(7.0, 0.0)], None);
    check(
        &vec![(0.0, vec![80.0, 9.0])],
        &[weight(7.0, 0.0), cap(1.0)],
        None,
    );
}

/// At the optimum of the paper's local program, each price is the slope of its load term.
#[test]
fn a_quadratic_program_meets_its_optimality_conditions() {
    let mut random = donar_core::random::Random::new(1);
    for _ in 0..200 {
        let mut problem = Problem::new(4);
        (0..20).for_each(|_| {
            problem.push(
                random.unit(),
                [(); 4].map(|()| 300.0 * random.unit() as f32),
            )
        });
        let loads = [0.0, 10.0, 300.0, 5000.0]
            .map(|stiffness| (stiffness * random.unit(), random.unit() - 0.2));
        let mut prices = [0.0; 4];
        let terms = loads.map(|(stiffness, ideal)| Term::Quadratic { stiffness, ideal });
        assert!(solve(&problem, &terms, TEMPERATURE, &mut prices, Start::Cold).converged);
        for ((price, share), (stiffness, ideal)) in
            prices.iter().zip(outcome(&problem, &prices).1).zip(loads)
        {
            assert!(
                (price - 2.0 * stiffness * (share - ideal)).abs() < 0.02,
                "{prices:?}"
            );
        }
    }
}

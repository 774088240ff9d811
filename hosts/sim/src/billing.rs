//! A modelled month under 95th-percentile billing.

use crate::mesh::{Scenario, Simulation};
use donar_core::Invalid;
use donar_core::billing::{self, Contract, Usage};
use donar_core::policy::Limit;
use donar_core::random::Random;

/// Thirty days of half hours.
const INTERVALS: usize = 30 * 48;
const MEAN_RATE: f64 = 1000.0;
/// For Virginia, Frankfurt, Singapore and California. They are made up.
const PRICES: [f64; 4] = [1.0, 1.0, 2.0, 1.2];
const COMMIT: f64 = 150.0;

pub struct Month {
    pub policy: &'static str,
    pub bill: f64,
    pub mean_latency_ms: f64,
}

/// Demand over two months, before day and night: quiet weekends, noise, and a surge every few days.
fn demand(seed: u64) -> Vec<f64> {
    let (mut random, mut drift) = (Random::new(seed), 0.0);
    let surges: Vec<(f64, f64)> = (0..16)
        .map(|_| {
            (
                random.unit() * 2.0 * INTERVALS as f64,
                0.2 + 0.6 * random.unit(),
            )
        })
        .collect();
    let rate = |at: usize| {
        drift = 0.95 * drift + 0.015 * random.normal();
        let surge = |(peak, height): &(f64, f64)| {
            height * libm::exp(-(at as f64 - peak) * (at as f64 - peak) / 50.0)
        };
        let week = 1.0 + 0.1 * libm::cos(at as f64 / (7.0 * 48.0) * std::f64::consts::TAU);
        MEAN_RATE * (week + drift + surges.iter().map(surge).sum::<f64>())
    };
    (0..2 * INTERVALS).map(rate).collect()
}

/// The second of two months under each policy; the first is the history.
pub fn compare(seed: u64) -> Result<Vec<Month>, Invalid> {
    let contracts = PRICES.map(|price| Contract {
        commit: COMMIT,
        price,
        capacity: f64::INFINITY,
    });
    let demand = demand(seed);
    let month = |policy: &'static str| {
        let mut scenario = Scenario {
            minutes_per_round: 30.0,
            ..Scenario::cities(200, 1, PRICES.len())
        };
        let (mut simulation, mut intervals) = (Simulation::new(scenario.clone())?, Vec::new());
        let (mut latency, mut requests) = (0.0, 0.0);
        for (at, rate) in demand.iter().enumerate() {
            let billed = at.checked_sub(INTERVALS);
            let plan = billed.filter(|_| policy == "billing").map(|billed| {
                billing::plan(
                    &contracts,
                    Usage {
                        intervals: &intervals,
                        billed,
                        remaining: INTERVALS - billed,
                    },
                )
            });
            let fixed = if policy == "equal split" {
                Limit::Weight {
                    weight: 1.0,
                    tolerance: 0.0,
                }
            } else {
                Limit::None
            };
            for (index, replica) in scenario.service.replicas.iter_mut().enumerate() {
                replica.limit = plan
                    .as_ref()
                    .map_or(fixed, |plan| plan.replicas[index].limit);
            }
            scenario.rate = *rate;
            simulation.change(scenario.clone())?;
            let outcome = simulation.step();
            intervals.push(
                outcome
                    .replicas
                    .iter()
                    .map(|replica| replica.share * outcome.rate)
                    .collect(),
            );
            if billed.is_some() {
                (latency, requests) = (
                    latency + outcome.mean_cost * outcome.rate,
                    requests + outcome.rate,
                );
            }
        }
        let bill = |at: usize| {
            billing::bill(
                contracts[at],
                intervals[INTERVALS..]
                    .iter()
                    .map(|interval: &Vec<f64>| interval[at]),
            )
        };
        Ok(Month {
            policy,
            bill: (0..PRICES.len()).map(bill).sum(),
            mean_latency_ms: latency / requests,
        })
    };
    ["billing", "equal split", "closest replica"]
        .into_iter()
        .map(month)
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn billing_is_the_cheapest_and_closest_the_fastest() {
        let [billing, equal, closest] = &super::compare(1).unwrap()[..] else {
            panic!()
        };
        assert!(
            billing.bill < 0.9 * equal.bill.min(closest.bill),
            "{} {} {}",
            billing.bill,
            equal.bill,
            closest.bill
        );
        assert!(closest.mean_latency_ms < billing.mean_latency_ms.min(equal.mean_latency_ms));
    }
}

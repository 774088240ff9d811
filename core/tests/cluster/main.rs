//! Runs whole clusters of engines through random faults, after TigerBeetle's simulator.
//!
//! A seed decides everything: the nodes, the policies, the demand, and which faults come when.
//! Every answer is checked as it is given. Then the network heals, and the nodes must agree on a
//! split that holds the policy. Raft and QUIC have tests of their own, and are stood in for here.
//!
//! `DONAR_SEED=17` replays one seed and prints its story. `DONAR_SEEDS=100000` tries that many.

mod checks;
mod cluster;
mod customer;
mod faults;
mod network;
mod node;
mod policies;
mod splits;
mod truth;
mod world;

use checks::Coverage;
use std::panic::catch_unwind;
use std::{env, thread};

const USUAL_SEEDS: u64 = 300;

fn number_in(variable: &str) -> Option<u64> {
    let text = env::var(variable).ok()?;
    Some(text.parse().expect("a whole number"))
}

#[test]
fn clusters_answer_rightly_under_faults_and_then_converge() {
    if let Some(seed) = number_in("DONAR_SEED") {
        world::run(seed, true);
        return;
    }
    let seeds = number_in("DONAR_SEEDS").unwrap_or(USUAL_SEEDS);
    let threads = thread::available_parallelism().map_or(1, usize::from);
    let run_share = |first: usize| -> Vec<(u64, Option<Coverage>)> {
        let own_seeds = (first as u64..seeds).step_by(threads);
        let run = |seed| catch_unwind(|| world::run(seed, false).coverage).ok();
        own_seeds.map(|seed| (seed, run(seed))).collect()
    };
    let results: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|first| scope.spawn(move || run_share(first)))
            .collect();
        let shares = workers.into_iter().map(|worker| worker.join().unwrap());
        shares.flatten().collect()
    });

    let mut failed = Vec::new();
    let mut total = Coverage::default();
    for (seed, coverage) in results {
        match coverage {
            Some(coverage) => total.add(&coverage),
            None => failed.push(seed),
        }
    }
    failed.sort();
    println!("{total:#?}");
    assert!(failed.is_empty(), "replay with DONAR_SEED: {failed:?}");
    total.assert_every_check_ran();
}

#[test]
fn a_seed_gives_the_same_answers_every_time() {
    let digest = |seed| world::run(seed, false).digest_of_answers;
    for seed in 0..5 {
        assert_eq!(digest(seed), digest(seed));
        assert_ne!(digest(seed), digest(seed + 1));
    }
}

//! Three planners whose clients move between them as nodes die and return.

use crate::replay::{Mesh, Visit, share};
use crate::{located, service, weight};
use donar_core::geo::{Atlas, Position, Region};
use donar_core::net::{Prefix, PrefixTable};
use donar_core::random::Random;
use std::sync::Arc;

const WEIGHTS: [f64; 4] = [0.4, 0.3, 0.2, 0.1];
const VISITS_PER_TICK: usize = 250;

/// Clients on three continents, each of which asks its own node.
fn world(random: &mut Random) -> (Mesh, Vec<Visit>) {
    let mut near =
        |longitude: f64| Position::new(random.unit() * 60.0, longitude + random.unit() * 70.0).ok();
    let regions = (0..300).map(|n| Region {
        position: near([-125.0, -15.0, 70.0][n % 3]),
        country: None,
    });
    let network = |n: usize| {
        format!("11.{}.{}.0/24", n / 256, n % 256)
            .parse::<Prefix>()
            .unwrap()
    };
    let table = PrefixTable::from_prefixes((0..300).map(|n| (network(n), n as u16 + 1)));
    let atlas = Atlas::new(regions.collect(), table);
    let replica = |n: usize| {
        (
            located(n, ["50,8", "39,-77", "1,104", "34,-118"][n]),
            weight(WEIGHTS[n], 0.01),
        )
    };
    let visits = (0..5000)
        .map(|_| (random.unit().powi(2) * 300.0) as usize)
        .map(|n| (network(n), n % 3));
    (
        Mesh::new(service((0..4).map(replica)), Arc::new(atlas), 1),
        visits.collect(),
    )
}

/// After a silence of up to six seconds, how long the split takes to come back.
fn seconds_to_settle(mesh: &mut Mesh, visits: &[Visit], random: &mut Random) -> f64 {
    (0..random.below(240)).for_each(|_| mesh.tick());
    let started = mesh.now;
    (0..60).any(|_| {
        let answers = mesh.pass(visits, VISITS_PER_TICK);
        (0..4).all(|replica| (share(&answers, replica) - WEIGHTS[replica]).abs() <= 0.01 + 1e-9)
    });
    (mesh.now - started).as_secs_f64()
}

#[test]
fn the_split_returns_soon_after_clients_move_between_nodes() {
    let mut seconds = Vec::new();
    for seed in 0..100 {
        let mut random = Random::new(seed);
        let (mut mesh, visits) = world(&mut random);
        (0..3).for_each(|node| mesh.start(node));
        seconds.push(seconds_to_settle(&mut mesh, &visits, &mut random));
        for _ in 0..3 {
            let victim = random.below(3);
            mesh.kill(victim);
            seconds.push(seconds_to_settle(&mut mesh, &visits, &mut random));
            mesh.start(victim);
            seconds.push(seconds_to_settle(&mut mesh, &visits, &mut random));
        }
    }
    seconds.sort_by(f64::total_cmp);
    let [median, most, worst] =
        [0.5, 0.99, 1.0].map(|part| seconds[((seconds.len() - 1) as f64 * part) as usize]);
    assert!(
        worst <= 7.0,
        "half take {median} s, 99% take {most} s, and the worst takes {worst} s"
    );
}

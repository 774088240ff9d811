//! A real access log, in its own order and so with its bursts, under a made-up clock.

use crate::replay::{Mesh, TICK, Visit, share};
use crate::{cap, located, service, weight};
use donar_core::net::Prefix;
use donar_core::policy::Limit;
use donar_core::random::Random;
use donar_core::solver::{Bands, Problem};
use std::{collections::BTreeMap, sync::Arc};

const PLACES: [&str; 4] = ["50.11,8.68", "39.04,-77.49", "1.35,103.82", "37.77,-122.42"];
const VISITS_PER_TICK: usize = 300;

#[test]
#[ignore = "needs data set access-log and DB-IP City"]
fn the_split_settles_and_no_burst_upsets_it() {
    let log = donar_test_data::find("access-log/access.log.gz");
    let geo = donar_test_data::dbip_city();
    let atlas = Arc::new(donar_geo::load(&geo[..1]).unwrap());
    let visit = |line: &str| {
        (
            Prefix::around(line.split(' ').next().unwrap().parse().unwrap(), 24),
            0,
        )
    };
    let mut visits: Vec<Visit> = String::from_utf8(donar_test_data::gunzip(&log))
        .unwrap()
        .lines()
        .map(visit)
        .collect();
    let mut networks: BTreeMap<Prefix, (f64, [f32; 4])> = BTreeMap::new();
    for (network, _) in &visits {
        let position = atlas.position_of(network.first()).unwrap();
        let km = PLACES.map(|place| position.distance_km(place.parse().unwrap()) as f32);
        networks.entry(*network).or_insert((0.0, km)).0 += 1.0;
    }
    let mut problem = Problem::new(4);
    networks
        .values()
        .for_each(|(requests, km)| problem.push(*requests, *km));
    let rate =
        visits.len() as f64 / (visits.len().div_ceil(VISITS_PER_TICK) as f64 * TICK.as_secs_f64());

    for limits in [
        [0.4, 0.3, 0.2, 0.1].map(|share| weight(share, 0.01)),
        [3600.0, 2900.0, 6000.0, 4800.0].map(cap),
        [cap(3600.0), Limit::None, weight(0.2, 0.01), cap(1400.0)],
    ] {
        let bands = Bands::new(&limits, rate).bands;
        let optimum = crate::optimum::exact(&problem, &bands, 1.0, None).unwrap();
        let (mut settled, mut worst_miss) = (Vec::new(), 0.0f64);
        for seed in 0..20 {
            let start = Random::new(seed).below(visits.len());
            visits.rotate_left(start);
            let mut mesh = Mesh::new(
                service((0..4).map(|n| (located(n, PLACES[n]), limits[n]))),
                atlas.clone(),
                seed,
            );
            mesh.start(0);
            let mut first = f64::INFINITY;
            while mesh.now.as_secs() < 40 {
                let answers = mesh.pass(&visits, VISITS_PER_TICK);
                let miss = (0..4)
                    .map(|replica| bands[replica].miss(share(&answers, replica)))
                    .fold(0.0, f64::max);
                let km = |((network, _), replica): (&Visit, &usize)| {
                    f64::from(networks[network].1[*replica])
                };
                let mean_km =
                    visits.iter().zip(&answers).map(km).sum::<f64>() / visits.len() as f64;
                if miss < 1e-9 && mean_km <= 1.02 * optimum {
                    first = first.min(mesh.now.as_secs_f64());
                }
                if mesh.now.as_secs() >= 10 {
                    worst_miss = worst_miss.max(miss);
                }
            }
            settled.push(first);
        }
        settled.sort_by(f64::total_cmp);
        println!(
            "settled after {settled:.1?} s, and later missed a band by at most {worst_miss:.4}"
        );
        assert!(settled[14] <= 10.0 && settled[19] <= 15.0 && worst_miss <= 0.003);
    }
}

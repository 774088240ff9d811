//! The paper's solver on three planners, of which one has no clients.

use crate::replay::{Mesh, Visit, share};
use crate::{located, service, weight};
use donar_core::geo::{Atlas, Region};
use donar_core::net::{Prefix, PrefixTable};
use donar_core::policy::{Service, Solver};
use std::sync::Arc;

#[test]
fn it_reaches_the_split_and_stays_there() {
    let places = ["50.11,8.68", "51.5,-0.1", "40.7,-74.0"];
    let network = |n: usize| format!("11.{n}.0.0/24").parse::<Prefix>().unwrap();
    let regions = places.map(|place| Region {
        position: place.parse().ok(),
        country: None,
    });
    let table = PrefixTable::from_prefixes((0..3).map(|n| (network(n), n as u16 + 1)));
    let atlas = Arc::new(Atlas::new(regions.into(), table));
    let visits: Vec<Visit> = (0..1000).map(|n| (network(n % 2 * 2), n % 2)).collect();
    let replicas = (0..3).map(|n| (located(n, places[n]), weight(1.0, 0.02)));
    let service = Service {
        solver: Solver::Paper { step: 50_000.0 },
        ..service(replicas)
    };
    for seed in 0..20 {
        let mut mesh = Mesh::new(service.clone(), atlas.clone(), seed);
        (0..3).for_each(|node| mesh.start(node));
        for second in 0..60 {
            let answers = mesh.pass(&visits, 25);
            let shares = [0, 1, 2].map(|replica| share(&answers, replica));
            let is_even = shares.iter().all(|share| (share - 1.0 / 3.0).abs() <= 0.02);
            assert!(
                second < 3 || is_even,
                "seed {seed}, second {second}: {shares:?}"
            );
        }
    }
}

//! Three planners under a made-up clock, whose clients move between them as nodes die and return.

use crate::{service, site, weight};
use donar_core::geo::{Atlas, Position, Region};
use donar_core::mesh::Presence;
use donar_core::net::{Prefix, PrefixTable};
use donar_core::plan::{Client, Family, Inputs, Moment, Picker, Planner};
use donar_core::policy::Site;
use donar_core::random::Random;
use std::{sync::Arc, time::Duration};

const WEIGHTS: [f64; 4] = [0.4, 0.3, 0.2, 0.1];
const TICK: Duration = Duration::from_millis(25);
const VISITS_PER_TICK: usize = 250;

struct Mesh {
    inputs: Inputs,
    nodes: [Option<(Planner, Presence)>; 3],
    /// Each request's network and continent.
    visits: Vec<(Prefix, usize)>,
    picker: Picker,
    now: Duration,
}

impl Mesh {
    fn new(random: &mut Random) -> Self {
        let mut near = |longitude: f64| Position::new(random.unit() * 60.0, longitude + random.unit() * 70.0).ok();
        let regions = (0..300).map(|n| Region { position: near([-125.0, -15.0, 70.0][n % 3]), country: None });
        let network = |n: usize| format!("11.{}.{}.0/24", n / 256, n % 256).parse::<Prefix>().unwrap();
        let table = PrefixTable::from_prefixes((0..300).map(|n| (network(n), n as u16 + 1)));
        let atlas = Atlas::new(regions.collect(), table);
        let replica = |n: usize| {
            let location = ["50,8", "39,-77", "1,104", "34,-118"][n].parse().ok();
            (Site { location, ..site(&format!("r{n}"), &format!("192.0.2.{n}")) }, weight(WEIGHTS[n], 0.01))
        };
        let visits = (0..5000).map(|_| (random.unit().powi(2) * 300.0) as usize).map(|n| (network(n), n % 3));
        Self {
            inputs: Inputs::new(Arc::new(service((0..4).map(replica))), Arc::new(atlas)),
            nodes: [None, None, None],
            visits: visits.collect(),
            picker: Picker::new(1),
            now: Duration::ZERO,
        }
    }

    fn start(&mut self, node: usize) {
        self.nodes[node] = Some((Planner::new(1, node as u64, self.inputs.clone()), Presence::default()));
        self.nodes.iter_mut().flatten().for_each(|(_, presence)| presence.forget(node as u64));
    }

    fn live(&self) -> Vec<usize> {
        (0..3).filter(|node| self.nodes[*node].is_some()).collect()
    }

    fn tick(&mut self) {
        self.now += TICK;
        let (now, live) = (self.now, self.live());
        for node in &live {
            let (planner, presence) = self.nodes[*node].as_mut().unwrap();
            live.iter().filter(|peer| *peer != node).for_each(|peer| presence.hear(*peer as u64, now));
            planner.round(Moment { now, presence });
            let Some(sketch) = planner.poll_sketch(now) else { continue };
            for peer in live.iter().filter(|peer| *peer != node) {
                let (planner, presence) = self.nodes[*peer].as_mut().unwrap();
                presence.hear(*node as u64, now);
                planner.hear(*node as u64, sketch.clone(), now).unwrap();
            }
        }
    }

    /// Sends every visit once, and tells whether the shares were inside their bands.
    fn pass(&mut self) -> bool {
        let (mut shares, live) = ([0.0; 4], self.live());
        for batch in self.visits.clone().chunks(VISITS_PER_TICK) {
            let rules: Vec<_> = live.iter().map(|node| self.nodes[*node].as_ref().unwrap().0.rules()).collect();
            for (subnet, continent) in batch {
                let (at, client) =
                    (continent % live.len(), Client { source: [127, 0, 0, 1].into(), subnet: Some(*subnet) });
                let pick = rules[at].pick(Family::V4, client, &mut self.picker).unwrap();
                shares[self.inputs.service.index_of(&pick.site.name).unwrap()] += 1.0 / self.visits.len() as f64;
                self.nodes[live[at]].as_mut().unwrap().0.record(pick.sighting, self.now);
            }
            self.tick();
        }
        shares.iter().zip(WEIGHTS).all(|(share, weight)| (share - weight).abs() <= 0.01 + 1e-9)
    }

    /// After a silence of up to six seconds, how long the split takes to come back.
    fn seconds_to_settle(&mut self, random: &mut Random) -> f64 {
        (0..random.below(240)).for_each(|_| self.tick());
        let started = self.now;
        (0..60).any(|_| self.pass());
        (self.now - started).as_secs_f64()
    }
}

#[test]
fn the_split_returns_soon_after_clients_move_between_nodes() {
    let mut seconds = Vec::new();
    for seed in 0..100 {
        let mut random = Random::new(seed);
        let mut mesh = Mesh::new(&mut random);
        (0..3).for_each(|node| mesh.start(node));
        seconds.push(mesh.seconds_to_settle(&mut random));
        for _ in 0..3 {
            let victim = random.below(3);
            mesh.nodes[victim] = None;
            seconds.push(mesh.seconds_to_settle(&mut random));
            mesh.start(victim);
            seconds.push(mesh.seconds_to_settle(&mut random));
        }
    }
    seconds.sort_by(f64::total_cmp);
    let [median, most, worst] = [0.5, 0.99, 1.0].map(|part| seconds[((seconds.len() - 1) as f64 * part) as usize]);
    assert!(worst <= 7.0, "half take {median} s, 99% take {most} s, and the worst takes {worst} s");
}

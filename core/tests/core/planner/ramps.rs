//! Drains that take time.

use super::*;
use donar_core::plan::Ramp;

impl World {
    /// Takes a replica half-way through a drain.
    fn ramp(&mut self, replica: usize) {
        let ramp = Ramp {
            left: 0.5,
            share: self.planner.largest_share(replica),
        };
        self.update(Inputs {
            ramps: vec![(replica, ramp)],
            ..self.planner.inputs().clone()
        });
    }

    #[track_caller]
    fn assert_gets(&mut self, traffic: &[(&str, usize)], expected: [usize; 3]) {
        let counts = self.settled(traffic);
        let totals = [0, 1, 2].map(|replica| counts.iter().map(|row| row[replica]).sum::<usize>());
        assert!(
            totals
                .iter()
                .zip(expected)
                .all(|(got, wanted)| got.abs_diff(wanted) <= 12),
            "{totals:?}"
        );
    }
}

#[test]
fn a_ramp_halves_a_share_under_any_mix_of_limits() {
    let (free, exactly) = (Limit::None, |share| weight(share, 0.0));
    for (limits, before, during) in [
        ([free; 3], [1000, 0, 0], [500, 500, 0]),
        ([cap(300.0), free, free], [300, 700, 0], [150, 850, 0]),
        (
            [exactly(40.0), exactly(60.0), cap(5000.0)],
            [400, 600, 0],
            [200, 800, 0],
        ),
        (
            [exactly(0.4), exactly(0.3), free],
            [400, 300, 300],
            [200, 300, 500],
        ),
        (
            [free, exactly(0.3), exactly(0.1)],
            [600, 300, 100],
            [300, 525, 175],
        ),
        ([free, cap(300.0), free], [1000, 0, 0], [500, 300, 200]),
    ] {
        let mut world = World::new(three(limits));
        world.assert_gets(&[(A, 1000)], before);
        world.ramp(0);
        world.assert_gets(&[(A, 1000)], during);
    }
}

#[test]
fn a_ramp_keeps_its_cap_and_draws_no_clients() {
    let mut world = World::new(three([cap(300.0), Limit::None, Limit::None]));
    world.settled(&[(A, 1000)]);
    world.ramp(0);
    world.assert_gets(&[(A, 4000)], [150, 3850, 0]);

    let mut idle = World::new(three([Limit::None; 3]));
    idle.ramp(0);
    idle.assert_gets(&[(C, 1000)], [0, 0, 1000]);
    idle.assert_gets(&[(A, 1000)], [500, 500, 0]);
}

#[test]
fn a_ramp_is_even_in_each_address_family() {
    let mut service = three([1.0, 2.0, 1.0].map(|share| weight(share, 0.0)));
    service.replicas[0]
        .site
        .addresses
        .push("2001:db8::1".parse().unwrap());
    service.replicas[2].site.addresses = vec!["2001:db8::3".parse().unwrap()];
    let mut world = World::new(service);
    world.ramp(0);
    world.assert_gets(&[(A, 1200)], [200, 1000, 0]);
    world.family = Family::V6;
    world.assert_gets(&[(A, 1200)], [300, 0, 900]);
}

#[test]
fn a_ramp_starts_from_the_family_in_use() {
    let mut service = three([Limit::None; 3]);
    service.replicas[..2]
        .iter_mut()
        .for_each(|replica| replica.site.addresses.push("2001:db8::1".parse().unwrap()));
    let mut world = World::new(service);
    world.settled(&[(A, 400), (C, 600)]);
    world.ramp(0);
    world.assert_gets(&[(A, 400), (C, 600)], [200, 200, 600]);
}

#[test]
fn a_scheduler_ramps_into_a_backup_of_any_weight() {
    let mut service = three([1.0, 100.0, 300.0].map(|share| weight(share, 0.0)));
    service.replicas[1..]
        .iter_mut()
        .for_each(|replica| replica.site.tier = Some(1));
    service.steering.scheduler = Some("dal".parse().unwrap());
    let mut world = World::new(service);
    world.ramp(0);
    world.assert_gets(&[(A, 800)], [400, 100, 300]);
}

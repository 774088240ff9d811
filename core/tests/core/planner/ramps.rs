//! Drains that take time.

use super::harness::{A, C, Node, Traffic, assert_near, three};
use crate::fixtures::{cap, exactly};
use donar_core::plan::{Family, Inputs, Ramp};
use donar_core::policy::Limit;

impl Node {
    pub fn drain_half_way(&mut self, replica: usize) {
        let ramp = Ramp {
            left: 0.5,
            share: self.planner.largest_share(replica),
        };
        self.update(Inputs {
            ramps: vec![(replica, ramp)],
            ..self.planner.inputs().clone()
        });
    }

    /// Checks each replica's answers over all clients, once the plan has settled.
    #[track_caller]
    pub fn assert_gets(&mut self, traffic: &Traffic<'_>, expected: [usize; 3]) {
        let counts = self.settled(traffic);
        let total = |replica: usize| counts.iter().map(|row| row[replica]).sum();
        assert_near(&[0, 1, 2].map(total), expected, 12);
    }
}

#[test]
fn a_ramp_halves_a_share_under_any_mix_of_limits() {
    let free = Limit::None;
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
        let mut node = Node::new(three(limits));
        node.assert_gets(&[(A, 1000)], before);
        node.drain_half_way(0);
        node.assert_gets(&[(A, 1000)], during);
    }
}

#[test]
fn a_ramp_keeps_its_cap_and_draws_no_clients() {
    let mut node = Node::new(three([cap(300.0), Limit::None, Limit::None]));
    node.settled(&[(A, 1000)]);
    node.drain_half_way(0);
    node.assert_gets(&[(A, 4000)], [150, 3850, 0]);

    let mut idle = Node::new(three([Limit::None; 3]));
    idle.drain_half_way(0);
    idle.assert_gets(&[(C, 1000)], [0, 0, 1000]);
    idle.assert_gets(&[(A, 1000)], [500, 500, 0]);
}

#[test]
fn a_ramp_is_even_in_each_address_family() {
    let mut service = three([1.0, 2.0, 1.0].map(exactly));
    let in_both_families = &mut service.replicas[0].endpoint;
    in_both_families
        .addresses
        .push("2001:db8::1".parse().unwrap());
    service.replicas[2].endpoint.addresses = vec!["2001:db8::3".parse().unwrap()];
    let mut node = Node::new(service);
    node.drain_half_way(0);
    node.assert_gets(&[(A, 1200)], [200, 1000, 0]);
    node.family = Family::V6;
    node.assert_gets(&[(A, 1200)], [300, 0, 900]);
}

#[test]
fn a_ramp_starts_from_the_family_in_use() {
    let mut service = three([Limit::None; 3]);
    for replica in &mut service.replicas[..2] {
        replica
            .endpoint
            .addresses
            .push("2001:db8::1".parse().unwrap());
    }
    let mut node = Node::new(service);
    node.settled(&[(A, 400), (C, 600)]);
    node.drain_half_way(0);
    node.assert_gets(&[(A, 400), (C, 600)], [200, 200, 600]);
}

#[test]
fn a_scheduler_ramps_into_a_backup_of_any_weight() {
    let mut service = three([1.0, 100.0, 300.0].map(exactly));
    for backup in &mut service.replicas[1..] {
        backup.endpoint.tier = Some(1);
    }
    service.steering.scheduler = Some("dal".parse().unwrap());
    let mut node = Node::new(service);
    node.drain_half_way(0);
    node.assert_gets(&[(A, 800)], [400, 100, 300]);
}

//! The DONAR paper's logistic penalty: it keeps as many clients as it can under a latency target,
//! instead of lowering the mean. The `target` tag sets it, in milliseconds; the default is 100.

use donar_plugin::{Region, Replica};

fn cost(replica: &Replica) -> impl Fn(&Region, f32) -> f32 {
    let target_ms = replica.number("target").unwrap_or(100.0);
    // The small linear part still tells apart replicas that are on one side of the target.
    move |_region, ms| 200.0 / (1.0 + (10.0 * (1.0 - ms / target_ms)).exp()) + ms / 10.0
}

donar_plugin::export!(cost);

#[test]
fn the_penalty_rises_steeply_at_the_target() {
    let replica = Replica::tagged(&[("target", "50")]);
    let costs = [10.0, 50.0, 200.0].map(|ms| cost(&replica)(&Region::default(), ms).round());
    assert_eq!(costs, [1.0, 105.0, 220.0]);
}

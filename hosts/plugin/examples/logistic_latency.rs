//! The DONAR paper's logistic penalty: it keeps as many clients as it can under a latency target,
//! instead of lowering the mean. The `target` tag sets it, in milliseconds; the default is 100.

use donar_plugin::{Region, Replica};

const DEFAULT_TARGET_MS: f32 = 100.0;
/// The penalty far past the target. At the target it is half of this.
const FULL_PENALTY_MS: f32 = 200.0;
/// How sharply the penalty rises: from 12% to 88% of its height between 0.8 and 1.2 targets.
const STEEPNESS: f32 = 10.0;
/// A tenth of the latency is added, to tell apart replicas that are on one side of the target.
const LATENCY_DIVISOR: f32 = 10.0;

fn cost(replica: &Replica) -> impl Fn(&Region, f32) -> f32 {
    let target_ms = replica.number("target").unwrap_or(DEFAULT_TARGET_MS);
    move |_region, latency_ms| {
        let headroom = 1.0 - latency_ms / target_ms;
        let penalty = FULL_PENALTY_MS / (1.0 + (STEEPNESS * headroom).exp());
        penalty + latency_ms / LATENCY_DIVISOR
    }
}

donar_plugin::export!(cost);

#[test]
fn the_penalty_rises_steeply_at_the_target() {
    let replica = Replica::tagged(&[("target", "50")]);
    let costs = [10.0, 50.0, 200.0].map(|ms| cost(&replica)(&Region::default(), ms).round());
    assert_eq!(costs, [1.0, 105.0, 220.0]);
}

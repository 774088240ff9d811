//! The anycast watchdog has BIRD announce a prefix for as long as a node answers.
//!
//! It is a process apart from the node, so that it can withdraw the route of a node that hangs.

mod bird;
mod health;

pub use bird::{Bird, is_protocol_name};
pub use health::WatchedNode;

use anyhow::Result;
use donar_core::health::Verdict;
use health::{CHECK_INTERVAL, NodeChecks};
use std::time::Duration;
use tokio::time::{Instant, MissedTickBehavior};

/// How often BIRD is told the same again, since it forgets when it restarts or reloads.
const REPEAT_INTERVAL: Duration = Duration::from_secs(2);

/// Keeps the route in step with the node's health until `stop` resolves, and then withdraws it.
pub async fn run(node: &WatchedNode, bird: &Bird, stop: impl Future<Output = ()>) -> Result<()> {
    let mut stop = std::pin::pin!(stop);
    tokio::select! {
        // Nothing has been announced yet, so there is nothing to withdraw.
        () = &mut stop => return Ok(()),
        checked = bird.wait_and_check() => checked?,
    }
    tokio::select! {
        () = stop => {}
        ended = watch(node, bird) => ended?,
    }
    bird.withdraw().await
}

async fn watch(node: &WatchedNode, bird: &Bird) -> Result<()> {
    let checks = NodeChecks::new(node)?;
    let mut verdict = Verdict::starting(checks.first_failure().await);
    let mut told_at = tell(bird, &verdict).await;
    tracing::info!(
        announced = !verdict.is_down(),
        cause = verdict.failure,
        "watching the node"
    );

    let mut ticks = tokio::time::interval(CHECK_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let failure = checks.first_failure().await;
        let has_changed = verdict.record(failure, checks.thresholds());
        if has_changed {
            tracing::warn!(
                announced = !verdict.is_down(),
                cause = verdict.failure,
                "the node's health changed"
            );
        }
        if has_changed || told_at.is_none_or(|at| at.elapsed() >= REPEAT_INTERVAL) {
            told_at = tell(bird, &verdict).await;
        }
    }
}

/// Announces or withdraws the route. Returns when BIRD was told, or `None` if that failed.
async fn tell(bird: &Bird, verdict: &Verdict) -> Option<Instant> {
    let told = if verdict.is_down() {
        bird.withdraw().await
    } else {
        bird.announce().await
    };
    match told {
        Ok(()) => Some(Instant::now()),
        Err(error) => {
            tracing::error!("{error:#}");
            None
        }
    }
}

//! Measures how long replies take.
//!
//! Queries go at a fixed pace whether replies come or not, so that a stall counts for every query
//! that it delays.

use super::{Options, REPLY_BYTES, SEED, read_id, write_id};
use anyhow::{Result, ensure};
use donar_core::random::Random;
use std::time::Instant;

/// How long to wait for the last replies.
const GRACE_SECONDS: f64 = 1.0;

/// Prints the number of lost queries and two percentiles of the waits, as JSON.
pub fn report(options: &Options) -> Result<()> {
    let socket = options.connect()?;
    let mut query = options.query();
    let mut random = Random::new(SEED);
    let count = (options.seconds * options.rate) as usize;
    ensure!(
        (1..=usize::from(u16::MAX)).contains(&count),
        "each query needs an id of its own"
    );
    socket.set_nonblocking(true)?;

    let started = Instant::now();
    // Both are indexed by the query's id.
    let mut sent_at: Vec<Instant> = Vec::new();
    let mut waits_us = vec![f64::INFINITY; count];
    let mut answered = 0;
    let mut reply = [0; REPLY_BYTES];
    while answered < count && started.elapsed().as_secs_f64() < options.seconds + GRACE_SECONDS {
        let due = (started.elapsed().as_secs_f64() * options.rate) as usize;
        if sent_at.len() < count.min(due) {
            options.vary(&mut query, &mut random);
            write_id(&mut query, sent_at.len() as u16);
            sent_at.push(Instant::now());
            socket.send(&query)?;
        }
        if socket.recv(&mut reply).is_ok() {
            let id = usize::from(read_id(&reply));
            waits_us[id] = sent_at[id].elapsed().as_secs_f64() * 1e6;
            answered += 1;
        }
    }

    waits_us.sort_by(f64::total_cmp);
    let percentile = |percent: usize| waits_us[count * percent / 100];
    let result = serde_json::json!({
        "lost": count - answered,
        "p50_us": percentile(50),
        "p99_us": percentile(99),
    });
    println!("{result}");
    Ok(())
}

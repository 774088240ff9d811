//! CUBIC, which slows down only for losses that look like congestion.
//!
//! Plain CUBIC takes every loss for congestion. On a long link that loses 3% of packets by chance,
//! it sends about ten packets a round trip, and a plugin takes minutes. Congestion shows as more
//! than that: a queue that lengthens the round trip, as TCP Veno observes, or heavy loss.

use quinn::congestion::{Controller, ControllerFactory, CubicConfig};
use quinn_proto::RttEstimator;
use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The size of a packet before QUIC has probed for larger ones.
const PACKET_BYTES: u64 = 1200;
/// With this window, most of a round's sketches leave at once on a new link.
const INITIAL_WINDOW_BYTES: u64 = 32 * PACKET_BYTES;
/// A round trip this much above the shortest one has met a queue.
const QUEUE_FACTOR: f64 = 1.25;
/// Above this share of bytes, loss counts as congestion even where queues are too short to show.
const HEAVY_LOSS: f64 = 0.1;
/// Loss is averaged over about this many bytes: 200 packets, among which 3% of chance stays well
/// below a tenth.
const LOSS_MEMORY_BYTES: f64 = 200.0 * PACKET_BYTES as f64;

/// Makes the congestion controller of each connection.
pub struct LossTolerantFactory;

impl ControllerFactory for LossTolerantFactory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let mut config = CubicConfig::default();
        config.initial_window(INITIAL_WINDOW_BYTES);
        Box::new(LossTolerant {
            cubic: Arc::new(config).build(now, mtu),
            signs: Signs::default(),
        })
    }
}

struct LossTolerant {
    cubic: Box<dyn Controller>,
    signs: Signs,
}

/// What tells congestion from chance.
#[derive(Clone, Copy, Default)]
struct Signs {
    /// The share of bytes that were lost, as a moving average.
    recent_loss: f64,
    has_queue: bool,
}

impl Signs {
    fn delivered(&mut self, bytes: u64, round_trip: Duration, shortest_round_trip: Duration) {
        self.recent_loss *= kept_after(bytes);
        self.has_queue = round_trip > shortest_round_trip.mul_f64(QUEUE_FACTOR);
    }

    fn lost(&mut self, bytes: u64) {
        self.recent_loss = 1.0 - (1.0 - self.recent_loss) * kept_after(bytes);
    }

    fn show_congestion(&self) -> bool {
        self.has_queue || self.recent_loss > HEAVY_LOSS
    }
}

/// The weight that the average so far keeps once this many more bytes are counted.
fn kept_after(bytes: u64) -> f64 {
    (-(bytes as f64) / LOSS_MEMORY_BYTES).exp()
}

impl Controller for LossTolerant {
    fn on_ack(
        &mut self,
        now: Instant,
        sent: Instant,
        bytes: u64,
        app_limited: bool,
        rtt: &RttEstimator,
    ) {
        self.signs.delivered(bytes, rtt.conservative(), rtt.min());
        self.cubic.on_ack(now, sent, bytes, app_limited, rtt);
    }

    fn on_congestion_event(
        &mut self,
        now: Instant,
        sent: Instant,
        is_persistent: bool,
        lost_bytes: u64,
    ) {
        self.signs.lost(lost_bytes);
        let is_marked_by_a_router = lost_bytes == 0;
        if is_persistent || is_marked_by_a_router || self.signs.show_congestion() {
            self.cubic
                .on_congestion_event(now, sent, is_persistent, lost_bytes);
        }
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        self.cubic.window()
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self {
            cubic: self.cubic.clone_box(),
            signs: self.signs,
        })
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use donar_core::random::Random;

    const SHORTEST: Duration = Duration::from_millis(500);

    /// Of the losses among many packets, the share that is taken for congestion.
    fn taken_for_congestion(loss: f64, round_trip: Duration) -> f64 {
        let mut random = Random::new(1);
        let mut signs = Signs::default();
        let mut verdicts = Vec::new();
        for _ in 0..100_000 {
            if random.unit() < loss {
                signs.lost(1200);
                verdicts.push(signs.show_congestion());
            } else {
                signs.delivered(1200, round_trip, SHORTEST);
            }
        }
        verdicts.iter().filter(|verdict| **verdict).count() as f64 / verdicts.len() as f64
    }

    #[test]
    fn chance_is_ignored_but_a_queue_or_heavy_loss_is_not() {
        assert_eq!(taken_for_congestion(0.03, SHORTEST), 0.0);
        assert!(taken_for_congestion(0.001, SHORTEST * 3 / 2) > 0.99);
        assert!(taken_for_congestion(0.2, SHORTEST) > 0.99);
    }
}

//! Dates one peer's gossip on this node's clock, and drops what newer news has overtaken.

use super::outbox::{Topic, classify};
use crate::messages::Dated;
use std::collections::BTreeMap;
use std::time::Duration;

/// Two clocks drift apart by less than this share of the time that passes.
const DRIFT: f64 = 0.001;
/// Nothing is overtaken by more than this, because its connection would have ended.
const MEMORY: Duration = Duration::from_secs(60);

/// What one connection has shown of the peer's clock and of its latest news.
#[derive(Default)]
pub struct Inbox {
    clock: Option<Clock>,
    /// When the latest news on each topic was made, on the peer's clock.
    latest: BTreeMap<Topic, Duration>,
    /// When `latest` was last pruned, on the peer's clock.
    pruned: Duration,
}

/// Relates the peer's clock to this node's. Wall clocks play no part, since they may be wrong.
#[derive(Clone, Copy)]
struct Clock {
    /// The least of arrival less sending, in seconds: the clocks' offset, and the quickest trip.
    least_lag: f64,
    measured: Duration,
}

impl Inbox {
    /// Notes that something sent at this time or later, on the peer's clock, has arrived now.
    /// Returns the least lag so far, in seconds.
    pub fn hear_time(&mut self, sent: Duration, now: Duration) -> f64 {
        let mut least_lag = now.as_secs_f64() - sent.as_secs_f64();
        if let Some(clock) = self.clock {
            let drift = DRIFT * now.saturating_sub(clock.measured).as_secs_f64();
            least_lag = least_lag.min(clock.least_lag + drift);
        }
        self.clock = Some(Clock {
            least_lag,
            measured: now,
        });
        least_lag
    }

    /// Dates news on this node's clock. `None` if it is overtaken. `trip` is how long a packet
    /// takes to come.
    pub fn receive(&mut self, news: Dated, trip: Duration, now: Duration) -> Option<Dated> {
        let least_lag = self.hear_time(news.made, now);
        if let (_, Some(topic)) = classify(&news.gossip) {
            let latest = self.latest.entry(topic).or_default();
            if news.made < *latest {
                return None;
            }
            *latest = news.made;
        }
        self.prune(news.made);
        let earliest_arrival =
            Duration::try_from_secs_f64(news.made.as_secs_f64() + least_lag).unwrap_or_default();
        Some(Dated {
            made: earliest_arrival.min(now).saturating_sub(trip),
            ..news
        })
    }

    fn prune(&mut self, peers_time: Duration) {
        if peers_time.saturating_sub(self.pruned) > MEMORY {
            self.latest
                .retain(|_, made| peers_time.saturating_sub(*made) < MEMORY);
            self.pruned = peers_time;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::tests::sketch;

    const TRIP: Duration = Duration::from_millis(250);

    fn seconds(seconds: f64) -> Duration {
        Duration::from_secs_f64(seconds)
    }

    fn receive(inbox: &mut Inbox, service: &str, made: f64, now: f64) -> Option<f64> {
        let news = Dated {
            made: seconds(made),
            gossip: sketch(service, &[0], 1.0),
        };
        inbox
            .receive(news, TRIP, seconds(now))
            .map(|news| news.made.as_secs_f64())
    }

    #[test]
    fn a_late_sketch_is_as_old_as_it_really_is() {
        // The peer's clock is 900 seconds ahead.
        let mut inbox = Inbox::default();
        inbox.hear_time(seconds(1000.0), seconds(100.25));
        let made = receive(&mut inbox, "a", 1001.0, 121.0).unwrap();
        assert!((made - 101.0).abs() < 0.05, "{made}");
    }

    #[test]
    fn a_sketch_that_was_overtaken_is_dropped() {
        let mut inbox = Inbox::default();
        assert!(receive(&mut inbox, "a", 5.0, 10.0).is_some());
        assert!(receive(&mut inbox, "a", 4.0, 10.1).is_none());
        assert!(receive(&mut inbox, "b", 4.0, 10.1).is_some());
    }
}

//! Round trips from client networks to replicas, as browsers and a service's owner measure them.

use crate::limits;
use crate::name::ReplicaName;
use crate::net::Prefix;
use crate::time::Timestamp;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

/// One measurement by a browser.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// The network that the browser is in.
    pub client: Prefix,
    /// The replica that it timed.
    pub replica: ReplicaName,
    /// The round trip, in milliseconds.
    pub ms: f32,
    /// When it was measured.
    pub taken: Timestamp,
}

/// The owner's own measurements: by client network and replica, a median in milliseconds and how
/// many samples it is of.
pub type Imported = BTreeMap<(Prefix, ReplicaName), (f32, u32)>;

/// Whether a number of milliseconds is a plausible round trip.
pub fn is_latency(ms: f32) -> bool {
    (0.0..=limits::LONGEST_LATENCY_MS).contains(&ms)
}

/// Sorts the values and returns their median, or zero if there are none.
pub fn median(values: &mut [f32]) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    values.sort_by(f32::total_cmp);
    let lower = values[(values.len() - 1) / 2];
    let upper = values[values.len() / 2];
    (lower + upper) / 2.0
}

/// A client network and a replica.
type Pair = (Prefix, ReplicaName);

/// How many of a network's latest samples are kept for each replica.
const SAMPLES_PER_NETWORK: usize = 5;

/// Browsers' latest samples.
#[derive(Clone, Debug, Default)]
pub struct Latencies {
    /// The date and the milliseconds of each sample, the latest last.
    by_pair: BTreeMap<Pair, Vec<(Timestamp, f32)>>,
    /// Each pair, by the date of its latest sample.
    by_age: BTreeSet<(Timestamp, Pair)>,
}

impl Latencies {
    /// Keeps a sample, unless it is implausible or known already.
    pub fn add(&mut self, sample: Sample) {
        let Sample {
            client,
            replica,
            ms,
            taken,
        } = sample;
        if !is_latency(ms) {
            return;
        }
        let pair = (client, replica);
        let samples = self.by_pair.entry(pair.clone()).or_default();
        let latest = samples.last().map_or(taken, |(latest, _)| *latest);
        if let Err(at) = samples.binary_search_by_key(&taken, |(taken, _)| *taken) {
            samples.insert(at, (taken, ms));
            samples.drain(..samples.len().saturating_sub(SAMPLES_PER_NETWORK));
        }
        self.by_age.remove(&(latest, pair.clone()));
        self.by_age.insert((latest.max(taken), pair));
        if self.by_pair.len() > limits::LATENCIES_PER_SERVICE {
            self.drop_oldest();
        }
    }

    /// Drops each pair whose latest sample is too old.
    pub fn expire(&mut self, now: Timestamp) {
        while let Some((taken, _)) = self.by_age.first()
            && now.since(*taken) > limits::OBSERVATION_AGE
        {
            self.drop_oldest();
        }
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.by_pair.is_empty()
    }

    /// Every sample that is kept.
    pub fn samples(&self) -> impl Iterator<Item = Sample> {
        self.by_pair
            .iter()
            .flat_map(|((client, replica), samples)| {
                samples.iter().map(|(taken, ms)| Sample {
                    client: *client,
                    replica: replica.clone(),
                    ms: *ms,
                    taken: *taken,
                })
            })
    }

    pub(crate) fn by_pair(&self) -> &BTreeMap<Pair, Vec<(Timestamp, f32)>> {
        &self.by_pair
    }

    fn drop_oldest(&mut self) {
        if let Some((_, pair)) = self.by_age.pop_first() {
            self.by_pair.remove(&pair);
        }
    }
}

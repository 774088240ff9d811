//! What the threads that answer share with the planner: rules go one way, picks the other.

use arc_swap::{ArcSwap, Guard};
use donar_core::observed::Observation;
use donar_core::plan::{Client, Family, Pick, PickRecord, Picker, Rules};
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// Holds a quarter of a second of the most that one thread can answer.
const LANE_PICKS: usize = 1 << 18;
/// Between two turns of the planner. Observations are a sample, so more are dropped.
const MOST_OBSERVATIONS: usize = 1000;

/// Each with the number of its service's planner.
type Observations = Arc<Mutex<Vec<(u32, Observation)>>>;

#[derive(Default)]
pub struct Directory<Snapshot: Default> {
    snapshot: ArcSwap<Snapshot>,
    /// Replaced snapshots wait here, so that no query thread has to free one.
    retired: Mutex<Vec<Arc<Snapshot>>>,
    lanes: Mutex<Vec<(rtrb::Consumer<PickRecord>, Arc<Counters>)>>,
    observations: Observations,
}

/// How a query ended. Each is counted once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tally {
    NoError,
    NxDomain,
    Refused,
    FormErr,
    OtherError,
    Truncated,
    Ignored,
    Limited,
    /// Not an ending: an answer that the planner was too slow to count as demand.
    Uncounted,
}

impl Tally {
    pub const ENDINGS: [Self; 8] = [
        Self::NoError,
        Self::NxDomain,
        Self::Refused,
        Self::FormErr,
        Self::OtherError,
        Self::Truncated,
        Self::Ignored,
        Self::Limited,
    ];
}

/// Aligned so that two threads never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Counters([AtomicU64; Tally::Uncounted as usize + 1]);

/// One thread's way to pick replicas and report them.
pub struct Lane {
    picker: Picker,
    picks: rtrb::Producer<PickRecord>,
    counters: Arc<Counters>,
    observations: Observations,
}

impl<Snapshot: Default> Directory<Snapshot> {
    pub fn snapshot(&self) -> Guard<Arc<Snapshot>> {
        self.snapshot.load()
    }

    pub fn publish(&self, snapshot: Snapshot) {
        let mut retired = self.retired.lock().unwrap_or_else(PoisonError::into_inner);
        retired.push(self.snapshot.swap(Arc::new(snapshot)));
        retired.retain(|snapshot| Arc::strong_count(snapshot) > 1);
    }

    pub fn lane(&self) -> Lane {
        let (picks, consumer) = rtrb::RingBuffer::new(LANE_PICKS);
        let counters: Arc<Counters> = Arc::default();
        self.lanes
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((consumer, counters.clone()));
        Lane {
            picker: Picker::new(std::hash::RandomState::new().hash_one(())),
            picks,
            counters,
            observations: self.observations.clone(),
        }
    }

    pub fn take_observations(&self) -> Vec<(u32, Observation)> {
        std::mem::take(
            &mut self
                .observations
                .lock()
                .unwrap_or_else(PoisonError::into_inner),
        )
    }

    /// Hands over every record made since the last call.
    pub fn collect(&self, mut take: impl FnMut(PickRecord)) {
        for (consumer, _) in self
            .lanes
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter_mut()
        {
            if let Ok(chunk) = consumer.read_chunk(consumer.slots()) {
                chunk.into_iter().for_each(&mut take);
            }
        }
    }

    pub fn total(&self, tally: Tally) -> u64 {
        let lanes = self.lanes.lock().unwrap_or_else(PoisonError::into_inner);
        lanes
            .iter()
            .map(|(_, counters)| counters.0[tally as usize].load(Relaxed))
            .sum()
    }
}

impl Lane {
    #[inline]
    pub fn pick<'a>(
        &mut self,
        rules: &'a Rules,
        family: Family,
        client: Client,
    ) -> Option<Pick<'a>> {
        rules.pick(family, client, &mut self.picker)
    }

    /// Counts a pick as demand, once it has really been given out.
    #[inline]
    pub fn report(&mut self, record: PickRecord) {
        if self.picks.push(record).is_err() {
            self.count(Tally::Uncounted);
        }
    }

    pub fn observe(&self, service: &Rules, observation: Observation) {
        let mut observations = self
            .observations
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if observations.len() < MOST_OBSERVATIONS {
            observations.push((service.planner(), observation));
        }
    }

    #[inline]
    pub fn count(&mut self, tally: Tally) {
        // This thread is the only writer, so no atomic addition is needed.
        let counter = &self.counters.0[tally as usize];
        counter.store(counter.load(Relaxed) + 1, Relaxed);
    }
}

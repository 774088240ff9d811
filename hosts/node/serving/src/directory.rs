//! What the threads that answer share with the planner: rules go one way, picks the other.

use arc_swap::{ArcSwap, Guard};
use donar_core::observed::Observation;
use donar_core::plan::{Client, Family, Pick, PickRecord, Picker, Rules};
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// How many picks a lane holds: a quarter of a second of the most that one thread can answer.
const LANE_PICKS: usize = 1 << 18;
/// How many observations wait for the planner's next turn. They are a sample, so more are dropped.
const MOST_OBSERVATIONS: usize = 1000;

/// Observations that wait for the planner, each with the number of its service's planner.
type Observations = Arc<Mutex<Vec<(u32, Observation)>>>;

/// The current snapshot, which threads read without a lock, and all that they report back.
#[derive(Default)]
pub struct Directory<Snapshot: Default> {
    snapshot: ArcSwap<Snapshot>,
    /// Replaced snapshots wait here, so that no query thread has to free one.
    retired: Mutex<Vec<Arc<Snapshot>>>,
    lanes: Mutex<Vec<LaneReader>>,
    observations: Observations,
}

/// What a thread counts: how each query ended, and the picks that it could not report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tally {
    /// An answer, a referral, or word that the name has no records of the type.
    NoError,
    /// The name does not exist.
    NxDomain,
    /// The name is in none of the zones, or the query is of a kind that is not served.
    Refused,
    /// The query is malformed.
    FormErr,
    /// A reply with any other error code.
    OtherError,
    /// A reply that sends the client to TCP, for its size or for the rate limit.
    Truncated,
    /// No reply, since the message is not a query.
    Ignored,
    /// No reply, because of the rate limit.
    Limited,
    /// Not an ending: an answer that the planner was too slow to count as demand.
    Uncounted,
}

impl Tally {
    /// The ways in which a query ends. Each query is counted under exactly one.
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

/// One counter for each [`Tally`], aligned so that two threads never write to one cache line.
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

/// The planner's end of a [`Lane`].
struct LaneReader {
    picks: rtrb::Consumer<PickRecord>,
    counters: Arc<Counters>,
}

impl<Snapshot: Default> Directory<Snapshot> {
    /// The current snapshot. It is meant to be held for one query or one batch.
    pub fn snapshot(&self) -> Guard<Arc<Snapshot>> {
        self.snapshot.load()
    }

    /// Replaces the snapshot, and frees the earlier ones that no thread holds any more.
    pub fn publish(&self, snapshot: Snapshot) {
        let mut retired = lock(&self.retired);
        let replaced = self.snapshot.swap(Arc::new(snapshot));
        retired.push(replaced);
        retired.retain(|snapshot| Arc::strong_count(snapshot) > 1);
    }

    /// Adds a lane, for one more thread.
    pub fn lane(&self) -> Lane {
        let (producer, consumer) = rtrb::RingBuffer::new(LANE_PICKS);
        let counters: Arc<Counters> = Arc::default();
        lock(&self.lanes).push(LaneReader {
            picks: consumer,
            counters: counters.clone(),
        });
        let random_seed = std::hash::RandomState::new().hash_one(());
        Lane {
            picker: Picker::new(random_seed),
            picks: producer,
            counters,
            observations: self.observations.clone(),
        }
    }

    /// Takes the observations made since the last call, each with the number of its planner.
    pub fn take_observations(&self) -> Vec<(u32, Observation)> {
        std::mem::take(&mut lock(&self.observations))
    }

    /// Hands over every pick reported since the last call.
    pub fn collect(&self, mut take: impl FnMut(PickRecord)) {
        for lane in lock(&self.lanes).iter_mut() {
            let waiting = lane.picks.slots();
            let Ok(records) = lane.picks.read_chunk(waiting) else {
                continue;
            };
            for record in records {
                take(record);
            }
        }
    }

    /// The sum of one counter over all lanes.
    pub fn total(&self, tally: Tally) -> u64 {
        lock(&self.lanes)
            .iter()
            .map(|lane| lane.counters.0[tally as usize].load(Relaxed))
            .sum()
    }
}

impl Lane {
    /// Picks a replica for a client. That is not demand until it is reported.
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
        let pushed = self.picks.push(record);
        if pushed.is_err() {
            self.count(Tally::Uncounted);
        }
    }

    /// Passes an observation to the service's planner. Unlike the other methods, it takes a lock.
    pub fn observe(&self, service: &Rules, observation: Observation) {
        let mut observations = lock(&self.observations);
        if observations.len() < MOST_OBSERVATIONS {
            observations.push((service.planner(), observation));
        }
    }

    /// Adds one to a counter.
    #[inline]
    pub fn count(&mut self, tally: Tally) {
        // This thread is the only writer, so no atomic addition is needed.
        let counter = &self.counters.0[tally as usize];
        counter.store(counter.load(Relaxed) + 1, Relaxed);
    }
}

/// Locks even after a panic, which cannot leave one of these lists half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

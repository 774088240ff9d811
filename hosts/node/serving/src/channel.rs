//! The channel between the engine and the threads that answer queries. Snapshots go out to the
//! threads; their picks, observations and counts come back.

use arc_swap::{ArcSwap, Guard};
use donar_core::observed::Observation;
use donar_core::plan::{Client, Family, Pick, PickRecord, Picker, Rules};
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// How many picks a recorder holds: a quarter of a second of the most that one thread can answer.
const MOST_PICKS: usize = 1 << 18;
/// How many observations may wait to be taken. They are a sample, so more are dropped.
const MOST_OBSERVATIONS: usize = 1000;

/// Observations that wait for the engine, each with the number of its service's planner.
type Observations = Arc<Mutex<Vec<(u32, Observation)>>>;

/// The current snapshot, which threads read without a lock, and all that they report back.
#[derive(Default)]
pub struct QueryChannel<Snapshot: Default> {
    snapshot: ArcSwap<Snapshot>,
    /// Replaced snapshots wait here, so that no query thread has to free one.
    retired: Mutex<Vec<Arc<Snapshot>>>,
    readers: Mutex<Vec<Reader>>,
    observations: Observations,
}

/// How a DNS query ended, for the metrics. Each query is counted under exactly one ending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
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
}

impl Ending {
    /// Every ending.
    pub const ALL: [Self; 8] = [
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

/// One thread's counters, aligned so that two threads never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Counters {
    endings: [AtomicU64; Ending::ALL.len()],
    /// The picks that found the queue full, and so were never counted as demand.
    dropped_picks: AtomicU64,
}

/// One thread's end of a [`QueryChannel`]: it picks replicas, and records what the thread answers.
pub struct Recorder {
    picker: Picker,
    picks: rtrb::Producer<PickRecord>,
    counters: Arc<Counters>,
    observations: Observations,
}

/// What one [`Recorder`] has recorded, as the engine's thread reads it.
struct Reader {
    picks: rtrb::Consumer<PickRecord>,
    counters: Arc<Counters>,
}

impl<Snapshot: Default> QueryChannel<Snapshot> {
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

    /// Adds a recorder, for one more thread.
    pub fn recorder(&self) -> Recorder {
        let (producer, consumer) = rtrb::RingBuffer::new(MOST_PICKS);
        let counters: Arc<Counters> = Arc::default();
        lock(&self.readers).push(Reader {
            picks: consumer,
            counters: counters.clone(),
        });
        let random_seed = std::hash::RandomState::new().hash_one(());
        Recorder {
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
        for reader in lock(&self.readers).iter_mut() {
            let waiting = reader.picks.slots();
            let Ok(records) = reader.picks.read_chunk(waiting) else {
                continue;
            };
            for record in records {
                take(record);
            }
        }
    }

    /// How many queries have ended in this way, on all threads.
    pub fn total(&self, ending: Ending) -> u64 {
        lock(&self.readers)
            .iter()
            .map(|reader| reader.counters.endings[ending as usize].load(Relaxed))
            .sum()
    }

    /// How many picks were dropped because the engine was too slow to collect them.
    pub fn dropped_picks(&self) -> u64 {
        lock(&self.readers)
            .iter()
            .map(|reader| reader.counters.dropped_picks.load(Relaxed))
            .sum()
    }
}

impl Recorder {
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
            increment(&self.counters.dropped_picks);
        }
    }

    /// Passes an observation to the service's planner. Unlike the other methods, it takes a lock.
    pub fn observe(&self, service: &Rules, observation: Observation) {
        let mut observations = lock(&self.observations);
        if observations.len() < MOST_OBSERVATIONS {
            observations.push((service.planner(), observation));
        }
    }

    /// Counts a query that has ended.
    #[inline]
    pub fn count(&mut self, ending: Ending) {
        increment(&self.counters.endings[ending as usize]);
    }
}

/// Adds one to a counter that only this thread writes, and so needs no atomic addition.
#[inline]
fn increment(counter: &AtomicU64) {
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}

/// Locks even after a panic, which cannot leave one of these lists half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

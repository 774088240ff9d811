//! The gossip that waits to be sent to one peer.
//!
//! Each kind has its own queue, so that none waits behind another. Where only the latest news on a
//! topic matters, it replaces the one that waits and keeps its turn. A slow link then carries fewer
//! messages, but none that is stale, and every service still gets its turn.

use super::Priority;
use crate::messages::Dated;
use crate::{lock, wire};
use donar_core::gossip::Gossip;
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::name::ReplicaName;
use donar_core::observed::Observation;
use donar_core::plan::ServiceSketch;
use donar_core::wire::Version;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use tokio::sync::Notify;

/// A frame is closed once it has this much. It is read only when all of its packets have arrived.
const FRAME_BYTES: usize = 16 << 10;
/// Urgent gossip is never dropped, so a peer that is this far behind has to be disconnected.
const MOST_URGENT: usize = 1_000_000;
/// Past this, the oldest observations are dropped. They are samples, and more will come.
const MOST_OBSERVATIONS: usize = 50_000;

/// The kinds of gossip that have a queue of their own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Drains and verdicts, which are said once, and in order.
    Urgent,
    Heartbeats,
    Loads,
    Sketches,
    Observations,
}

impl Kind {
    pub const ALL: [Self; 5] = [
        Self::Urgent,
        Self::Heartbeats,
        Self::Loads,
        Self::Sketches,
        Self::Observations,
    ];

    pub(super) fn priority(self) -> Priority {
        match self {
            Self::Urgent => Priority::Urgent,
            Self::Heartbeats => Priority::Normal,
            Self::Loads | Self::Sketches | Self::Observations => Priority::Bulk,
        }
    }
}

/// Something of which only the latest news matters.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Heartbeat(ReplicaId),
    Load(ServiceId, ReplicaName),
    Sketch { service: ServiceId, pool: u8 },
}

/// A message's queue, and its topic if newer news replaces it.
pub fn classify(gossip: &Gossip) -> (Kind, Option<Topic>) {
    match gossip {
        Gossip::Drain(..)
        | Gossip::SiteDrain(..)
        | Gossip::Verdict(..)
        | Gossip::AllDown(_)
        | Gossip::Ballot(..) => (Kind::Urgent, None),
        Gossip::Heartbeat(replica, _) => {
            (Kind::Heartbeats, Some(Topic::Heartbeat(replica.clone())))
        }
        Gossip::Sketch(service, ServiceSketch(pools)) => {
            let topic = pools.first().map(|part| Topic::Sketch {
                service: service.clone(),
                pool: part.pool,
            });
            (Kind::Sketches, topic)
        }
        Gossip::Observed(service, news) => match &news[..] {
            [Observation::Load(replica, ..)] => (
                Kind::Loads,
                Some(Topic::Load(service.clone(), replica.clone())),
            ),
            _ => (Kind::Observations, None),
        },
    }
}

/// One message, which the outboxes of all peers share. It is encoded only once, and only if it is
/// sent.
pub struct Item {
    news: Dated,
    in_version_1: OnceLock<Option<Vec<u8>>>,
    in_version_2: OnceLock<Option<Vec<u8>>>,
}

impl Item {
    /// A service's sketch holds only the pools that changed, so each pool becomes a message of its
    /// own.
    pub fn split(gossip: Gossip, made: Duration) -> Vec<Arc<Self>> {
        let item = |gossip| {
            let news = Dated { made, gossip };
            Arc::new(Self {
                news,
                in_version_1: OnceLock::new(),
                in_version_2: OnceLock::new(),
            })
        };
        match gossip {
            Gossip::Sketch(service, ServiceSketch(pools)) => pools
                .into_iter()
                .map(|part| item(Gossip::Sketch(service.clone(), ServiceSketch(vec![part]))))
                .collect(),
            other => vec![item(other)],
        }
    }

    /// `None` if the version lacks this message.
    pub fn bytes(&self, version: Version) -> Option<&[u8]> {
        let cache = match version {
            Version::V1 => &self.in_version_1,
            Version::V2 => &self.in_version_2,
        };
        cache
            .get_or_init(|| wire::gossip::encode(version, &self.news).ok())
            .as_deref()
    }
}

/// One queue for each [`Kind`].
#[derive(Default)]
pub struct Outbox {
    queues: [Mutex<Queue>; Kind::ALL.len()],
    arrivals: [Notify; Kind::ALL.len()],
}

impl Outbox {
    pub fn add(&self, items: &[Arc<Item>]) {
        for item in items {
            let (kind, topic) = classify(&item.news.gossip);
            let mut queue = lock(&self.queues[kind as usize]);
            queue.push(topic, item.clone());
            if kind == Kind::Observations && queue.turns.len() > MOST_OBSERVATIONS {
                queue.pop();
            }
        }
        // Only now, so that what came together leaves together.
        if !items.is_empty() {
            for arrival in &self.arrivals {
                arrival.notify_one();
            }
        }
    }

    pub fn is_overflowing(&self) -> bool {
        lock(&self.queues[Kind::Urgent as usize]).turns.len() > MOST_URGENT
    }

    /// Waits for gossip of this kind, and takes up to a frame of it.
    pub async fn take(&self, kind: Kind, version: Version) -> Vec<Arc<Item>> {
        let mut items = Vec::new();
        let mut bytes = 0;
        while bytes < FRAME_BYTES {
            let next = lock(&self.queues[kind as usize]).pop();
            match next {
                Some(item) => {
                    bytes += item.bytes(version).map_or(0, <[u8]>::len);
                    items.push(item);
                }
                None if items.is_empty() => self.arrivals[kind as usize].notified().await,
                None => break,
            }
        }
        items
    }
}

#[derive(Default)]
struct Queue {
    turns: VecDeque<Turn>,
    latest: BTreeMap<Topic, Arc<Item>>,
}

/// A place in a queue.
enum Turn {
    /// This very message.
    Only(Arc<Item>),
    /// Whichever message on the topic is the latest when the turn comes.
    Latest(Topic),
}

impl Queue {
    fn push(&mut self, topic: Option<Topic>, item: Arc<Item>) {
        let Some(topic) = topic else {
            self.turns.push_back(Turn::Only(item));
            return;
        };
        let replaced = self.latest.insert(topic.clone(), item);
        if replaced.is_none() {
            self.turns.push_back(Turn::Latest(topic));
        }
    }

    fn pop(&mut self) -> Option<Arc<Item>> {
        match self.turns.pop_front()? {
            Turn::Only(item) => Some(item),
            Turn::Latest(topic) => self.latest.remove(&topic),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::tests::{replica, sketch};

    fn outbox_with(news: impl IntoIterator<Item = Gossip>) -> Outbox {
        let outbox = Outbox::default();
        for gossip in news {
            outbox.add(&Item::split(gossip, Duration::ZERO));
        }
        outbox
    }

    async fn take(outbox: &Outbox, kind: Kind) -> Vec<Gossip> {
        outbox
            .take(kind, Version::V2)
            .await
            .iter()
            .map(|item| item.news.gossip.clone())
            .collect()
    }

    #[tokio::test]
    async fn a_newer_sketch_takes_the_turn_of_the_one_that_waits() {
        let outbox = outbox_with([
            sketch("a", &[0, 1], 1.0),
            sketch("b", &[0], 1.0),
            sketch("a", &[0], 2.0),
        ]);
        let expected = [
            sketch("a", &[0], 2.0),
            sketch("a", &[1], 1.0),
            sketch("b", &[0], 1.0),
        ];
        assert_eq!(take(&outbox, Kind::Sketches).await, expected);
    }

    #[tokio::test]
    async fn verdicts_all_leave_in_order_and_in_frames_of_their_own() {
        let verdicts: Vec<Gossip> = (0..10_000)
            .map(|turn| Gossip::Verdict(replica("a"), turn % 3 == 0))
            .collect();
        let outbox = outbox_with([vec![sketch("a", &[0], 1.0)], verdicts.clone()].concat());
        let mut taken = take(&outbox, Kind::Urgent).await;
        assert!(taken.len() < 1000);
        while taken.len() < verdicts.len() {
            taken.extend(take(&outbox, Kind::Urgent).await);
        }
        assert_eq!(taken, verdicts);
    }
}

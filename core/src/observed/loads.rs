//! What the agents beside the replicas report.

use super::network_of;
use crate::name::ReplicaName;
use crate::net::Prefix;
use crate::sharing::Alarm;
use crate::time::Timestamp;
use crate::{Invalid, limits, require};
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

/// The counts of hits that a report may hold.
const HIT_COUNTS: core::ops::RangeInclusive<f32> = 1e-3..=1e12;

/// One report of an agent about its replica.
#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    /// How hard pressed the replica is.
    pub alarm: Alarm,
    /// The time since the last report, which is also when the next is due.
    pub span: Duration,
    /// Hits in that time by client network; `None` from an agent that reads no log.
    pub hits: Option<Vec<(Prefix, f32)>>,
}

impl Load {
    /// Refuses a report that is too large or holds impossible numbers.
    pub fn validate(&self) -> Result<(), Invalid> {
        let hits = self.hits.as_deref().unwrap_or_default();
        require!(
            limits::REPORT_SPANS.contains(&self.span),
            "a report must span from 100 ms to 10 minutes"
        );
        require!(
            hits.len() <= limits::NETWORKS_PER_REPORT,
            "a report may have {} networks",
            limits::NETWORKS_PER_REPORT
        );
        let is_sound = |(network, count): &(Prefix, f32)| {
            *network == network_of(network.first()) && HIT_COUNTS.contains(count)
        };
        require!(
            hits.iter().all(is_sound),
            "hits are counts from 0.001 to 1e12, by /24 or /48"
        );
        Ok(())
    }
}

/// At most `most` networks with the same total. Busy ones stay exact, and the rest are sampled
/// in proportion to their hits, so that no part of the world is favoured.
pub fn condense(mut counts: Vec<(Prefix, f64)>, most: usize) -> Vec<(Prefix, f64)> {
    counts.sort_unstable_by_key(|(network, _)| *network);
    if counts.len() <= most {
        return counts;
    }
    // Every network that is kept has at least a step, except the last small one.
    let total: f64 = counts.iter().map(|(_, count)| count).sum();
    let step = total / (most - 1) as f64;
    let last_small = counts.iter().rposition(|(_, count)| *count < step);

    let mut kept = Vec::with_capacity(most);
    let mut carried = 0.0;
    for (index, (network, count)) in counts.into_iter().enumerate() {
        if count >= step {
            kept.push((network, count));
            continue;
        }
        carried += count;
        if carried >= step || Some(index) == last_small {
            kept.push((network, carried));
            carried = 0.0;
        }
    }
    kept
}

/// Each replica's recent reports.
#[derive(Clone, Debug, Default)]
pub struct Loads(BTreeMap<ReplicaName, Reported>);

/// What one replica's reports add up to.
#[derive(Clone, Debug, Default)]
pub(super) struct Reported {
    issued: Timestamp,
    stale_at: Duration,
    pub alarm: Alarm,
    /// Hits over `seconds`, with older ones fading. No seconds mean that no log is read.
    pub hits: BTreeMap<Prefix, f64>,
    pub seconds: f64,
    /// The last report's hits a second from IPv4 and from IPv6.
    pub latest: [f64; 2],
}

/// Hits fade to 1/e of their weight in this time.
const MEMORY_SECONDS: f64 = 20.0;
/// A network is dropped when its weight falls below this part of one hit.
const FORGOTTEN: f64 = 0.05;
/// A report stands for this many of its spans, so that a lost one does no harm.
const SPANS_UNTIL_STALE: u32 = 3;
/// And for this much longer, to allow for delays when spans are short.
const STALE_MARGIN: Duration = Duration::from_secs(2);

impl Reported {
    /// Fades the earlier hits and adds a report's. One that has read no log clears them.
    fn add_hits(&mut self, load: &Load) {
        self.latest = [0.0; 2];
        let Some(hits) = &load.hits else {
            self.hits.clear();
            self.seconds = 0.0;
            return;
        };
        let span = load.span.as_secs_f64();
        let kept_part = libm::exp(-span / MEMORY_SECONDS);
        for count in self.hits.values_mut() {
            *count *= kept_part;
        }
        self.hits.retain(|_, count| *count > FORGOTTEN);
        self.seconds = kept_part * self.seconds + span;

        for (network, count) in hits {
            let count = f64::from(*count);
            let family = usize::from(network.first().is_ipv6());
            *self.hits.entry(*network).or_default() += count;
            self.latest[family] += count / span;
        }
        if self.hits.len() > 2 * limits::NETWORKS_PER_REPORT {
            let all = core::mem::take(&mut self.hits).into_iter().collect();
            let condensed = condense(all, limits::NETWORKS_PER_REPORT);
            self.hits = condensed.into_iter().collect();
        }
    }
}

impl Loads {
    /// Takes in a report if it is newer than every one before, and returns whether it was.
    pub fn hear(
        &mut self,
        replica: &ReplicaName,
        issued: Timestamp,
        load: &Load,
        now: Duration,
    ) -> bool {
        let reported = self.0.entry(replica.clone()).or_default();
        if !issued.supersedes(reported.issued) {
            return false;
        }
        reported.add_hits(load);
        reported.issued = issued;
        reported.alarm = load.alarm;
        reported.stale_at = now + SPANS_UNTIL_STALE * load.span + STALE_MARGIN;
        true
    }

    /// Drops the hits and the alarm of each silent agent. Its date stays, so that no replay counts.
    pub fn expire(&mut self, now: Duration) {
        for reported in self
            .0
            .values_mut()
            .filter(|reported| now > reported.stale_at)
        {
            *reported = Reported {
                issued: reported.issued,
                ..Reported::default()
            };
        }
    }

    /// Forgets the replicas for which `keep` is false.
    pub fn retain(&mut self, keep: impl Fn(&ReplicaName) -> bool) {
        self.0.retain(|replica, _| keep(replica));
    }

    /// The alarm that a replica's agent last raised, or none if it is silent.
    pub fn alarm(&self, replica: &ReplicaName) -> Alarm {
        self.get(replica)
            .map_or(Alarm::Normal, |reported| reported.alarm)
    }

    /// Whether no report stands.
    pub fn is_empty(&self) -> bool {
        self.0.values().all(|reported| reported.stale_at.is_zero())
    }

    pub(super) fn get(&self, replica: &ReplicaName) -> Option<&Reported> {
        self.0.get(replica)
    }
}

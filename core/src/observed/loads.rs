//! What the agents beside the replicas report.

use super::network_of;
use crate::name::SiteName;
use crate::net::Prefix;
use crate::sharing::Alarm;
use crate::time::Timestamp;
use crate::{Invalid, limits, require};
use alloc::{collections::BTreeMap, vec::Vec};
use core::time::Duration;

#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    pub alarm: Alarm,
    /// The time since the last report, which is also when the next is due.
    pub span: Duration,
    /// Hits in that time by client network; `None` from an agent that reads no log.
    pub hits: Option<Vec<(Prefix, f32)>>,
}

impl Load {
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
            *network == network_of(network.first()) && (1e-3..=1e12).contains(count)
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
    let step = counts.iter().map(|(_, count)| count).sum::<f64>() / (most - 1) as f64;
    let (last_small, mut carried) = (counts.iter().rposition(|(_, count)| *count < step), 0.0);
    let keep = |(index, (network, count)): (usize, (Prefix, f64))| {
        if count >= step {
            return Some((network, count));
        }
        carried += count;
        (carried >= step || Some(index) == last_small)
            .then(|| (network, core::mem::take(&mut carried)))
    };
    counts.into_iter().enumerate().filter_map(keep).collect()
}

/// Each replica's recent reports.
#[derive(Clone, Debug, Default)]
pub struct Loads(BTreeMap<SiteName, Reported>);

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

const MEMORY_SECONDS: f64 = 20.0;
/// A network is dropped when its weight falls below this part of one hit.
const FORGOTTEN: f64 = 0.05;

impl Loads {
    /// Returns whether the report is newer than every one before.
    pub fn hear(
        &mut self,
        replica: &SiteName,
        issued: Timestamp,
        load: &Load,
        now: Duration,
    ) -> bool {
        let reported = self.0.entry(replica.clone()).or_default();
        if !issued.supersedes(reported.issued) {
            return false;
        }
        let span = load.span.as_secs_f64();
        let keep = if load.hits.is_some() {
            libm::exp(-span / MEMORY_SECONDS)
        } else {
            0.0
        };
        reported.hits.retain(|_, count| {
            *count *= keep;
            *count > FORGOTTEN
        });
        reported.latest = [0.0; 2];
        for (network, count) in load.hits.iter().flatten() {
            *reported.hits.entry(*network).or_default() += f64::from(*count);
            reported.latest[usize::from(network.first().is_ipv6())] += f64::from(*count) / span;
        }
        if reported.hits.len() > 2 * limits::NETWORKS_PER_REPORT {
            let all = core::mem::take(&mut reported.hits).into_iter().collect();
            reported.hits = condense(all, limits::NETWORKS_PER_REPORT)
                .into_iter()
                .collect();
        }
        reported.seconds = load
            .hits
            .as_ref()
            .map_or(0.0, |_| keep * reported.seconds + span);
        (reported.issued, reported.alarm) = (issued, load.alarm);
        reported.stale_at = now + 3 * load.span + Duration::from_secs(2);
        true
    }

    /// A silent agent's word lapses, alarm and all. Its date stays, so that no replay counts.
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

    pub fn retain(&mut self, keep: impl Fn(&SiteName) -> bool) {
        self.0.retain(|replica, _| keep(replica));
    }

    pub fn alarm(&self, replica: &SiteName) -> Alarm {
        self.get(replica)
            .map_or(Alarm::Normal, |reported| reported.alarm)
    }

    pub fn is_empty(&self) -> bool {
        self.0.values().all(|reported| reported.stale_at.is_zero())
    }

    pub(super) fn get(&self, replica: &SiteName) -> Option<&Reported> {
        self.0.get(replica)
    }
}

//! Lets the queries of one visit share a pick, for services that answer with a CNAME.
//!
//! A browser asks for A, AAAA and HTTPS records at once. A CNAME answers all three, so they should
//! name one replica and count as one request. A query therefore takes over its client's last pick
//! if that is recent and has not yet answered its type. Any other query is a new visit.

use donar_core::net::Prefix;
use donar_core::plan::{Client, Pick, PickRecord, Rules};
use donar_core::zone::kind;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

/// Enough that a visit is seldom displaced in the milliseconds between its queries.
const SLOTS: usize = 4096;
/// How far apart the queries of one visit may be.
const VISIT_TIME: Duration = Duration::from_secs(1);

/// Clients' last picks. All threads share them, since a visit's queries come from different ports.
pub(crate) struct RecentPicks(Box<[Mutex<Option<Visit>>]>);

struct Visit {
    /// A pick holds only under the rules that made it.
    rules: Weak<Rules>,
    client: (IpAddr, Option<Prefix>),
    began: Instant,
    /// Whether it has answered A, AAAA and any other type.
    has_answered: [bool; 3],
    scope: u8,
    ttl: u32,
    record: PickRecord,
}

/// The pick for one query.
pub(crate) struct VisitPick<'a> {
    pub pick: Pick<'a>,
    /// Whether it was made for this query, and so has yet to be counted.
    pub is_new: bool,
}

impl Default for RecentPicks {
    fn default() -> Self {
        Self((0..SLOTS).map(|_| Mutex::default()).collect())
    }
}

impl RecentPicks {
    /// The pick of the visit that this query belongs to. For a new visit, `pick_anew` makes it.
    pub fn pick<'a>(
        &self,
        rules: &'a Arc<Rules>,
        client: Client,
        asked: u16,
        pick_anew: impl FnOnce() -> Option<Pick<'a>>,
    ) -> Option<VisitPick<'a>> {
        let client = (client.source, client.subnet);
        let hash = foldhash::fast::FixedState::default().hash_one((rules.planner(), client));
        // A query never waits: if another thread has the slot, this one is a visit of its own.
        let mut slot = self.0[hash as usize % SLOTS].try_lock().ok();
        let column = match asked {
            kind::A => 0,
            kind::AAAA => 1,
            _ => 2,
        };
        if let Some(Some(visit)) = slot.as_deref_mut()
            && visit.is_under_way(rules, client)
            && !visit.has_answered[column]
        {
            visit.has_answered[column] = true;
            let pick = visit.pick(rules);
            return Some(VisitPick {
                pick,
                is_new: false,
            });
        }
        let pick = pick_anew()?;
        if let Some(slot) = slot.as_deref_mut() {
            *slot = Some(Visit {
                rules: Arc::downgrade(rules),
                client,
                began: Instant::now(),
                has_answered: std::array::from_fn(|index| index == column),
                scope: pick.scope,
                ttl: pick.ttl,
                record: pick.record,
            });
        }
        Some(VisitPick { pick, is_new: true })
    }
}

impl Visit {
    fn is_under_way(&self, rules: &Arc<Rules>, client: (IpAddr, Option<Prefix>)) -> bool {
        self.rules.as_ptr() == Arc::as_ptr(rules)
            && self.client == client
            && self.began.elapsed() < VISIT_TIME
    }

    fn pick<'a>(&self, rules: &'a Rules) -> Pick<'a> {
        Pick {
            endpoint: &rules.service().replicas[self.record.replica()].endpoint,
            scope: self.scope,
            ttl: self.ttl,
            record: self.record,
        }
    }
}

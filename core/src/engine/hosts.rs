//! Keeps host names resolved, for whichever parts of the engine use them.
//!
//! A name is looked up again when its addresses lapse. A lookup that fails leaves the last good
//! ones in force, since a resolver's fault should not take a service down. An answer that the
//! name is gone does not, since a cloud gives such addresses to its next customer.

use super::action::{Job, JobId};
use super::lookup::{Found, Lookup, Purpose};
use super::names::OutsideName;
use super::outbox::Outbox;
use super::timers::Timers;
use crate::id::{AccountId, ServiceId};
use crate::limits::{HOST_ADDRESSES_PER_FAMILY, HOST_LIFETIMES, LOOKUPS_AT_ONCE_PER_ACCOUNT};
use crate::plan::Family;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::{string::String, vec::Vec};
use core::{net::IpAddr, time::Duration};

/// The wait after a failure doubles from the first of these to the second.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(10);
/// How long a first lookup may hold up the reply to an update, or the start of a node.
const PATIENCE: Duration = Duration::from_secs(5);

const GONE: &str = "there is no such name, or it has no address";

/// Something that needs names resolved, and is told when their addresses change.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum User {
    Service(ServiceId),
    /// The ALIAS records of one owner that lead to one name.
    Aliases(OutsideName),
}

/// What is known of a name.
#[derive(Default)]
pub(super) struct Resolution {
    /// The latest that were found, in order. There are none while the name is not known to have any.
    pub addresses: Vec<IpAddr>,
    /// How long they held when they were found.
    pub lifetime: Duration,
    /// The family whose query failed then, if one did.
    pub unanswered: Option<Family>,
    /// Why the latest lookup failed, if it did.
    pub failure: Option<String>,
}

#[derive(Default)]
pub(super) struct Hosts {
    by_user: BTreeMap<User, BTreeSet<Lookup>>,
    kept: BTreeMap<Lookup, Kept>,
    timers: Timers<Lookup>,
    queues: BTreeMap<Option<AccountId>, Queue>,
}

/// A name that is kept resolved.
#[derive(Default)]
struct Kept {
    users: BTreeSet<User>,
    first_wanted: Duration,
    /// `None` until the first lookup has ended.
    resolution: Option<Resolution>,
    /// Whether it waits in its queue. A name that is released stays there, and is passed over.
    is_due: bool,
    job: Option<JobId>,
    /// The wait after the latest lookup, if that failed.
    retry: Option<Duration>,
}

/// One account's lookups. Each account has its own, so that slow names hold up no one else's.
#[derive(Default)]
struct Queue {
    due: VecDeque<Lookup>,
    under_way: usize,
}

impl Hosts {
    /// Starts and stops lookups, so that these are the ones kept up for the user.
    pub fn follow(
        &mut self,
        user: User,
        wanted: BTreeSet<Lookup>,
        now: Duration,
        out: &mut Outbox,
    ) {
        let earlier = self.by_user.remove(&user).unwrap_or_default();
        for lookup in earlier.difference(&wanted) {
            self.release(lookup, &user, out);
        }
        for lookup in wanted.difference(&earlier) {
            let kept = self.kept.entry(lookup.clone()).or_default();
            if kept.users.is_empty() {
                kept.first_wanted = now;
                self.timers.set(lookup.clone(), now);
            }
            kept.users.insert(user.clone());
        }
        if !wanted.is_empty() {
            self.by_user.insert(user, wanted);
        }
    }

    fn release(&mut self, lookup: &Lookup, user: &User, out: &mut Outbox) {
        let Some(kept) = self.kept.get_mut(lookup) else {
            return;
        };
        kept.users.remove(user);
        if !kept.users.is_empty() {
            return;
        }
        if let Some(queue) = self.queues.get_mut(&lookup.account) {
            queue.under_way -= usize::from(kept.job.is_some());
        }
        out.cancel(kept.job);
        self.timers.cancel(lookup);
        self.kept.remove(lookup);
    }

    /// What is known of a name, once its first lookup has ended.
    pub fn get(&self, lookup: &Lookup) -> Option<&Resolution> {
        self.kept.get(lookup)?.resolution.as_ref()
    }

    /// All that use a name.
    pub fn users(&self, lookup: &Lookup) -> impl Iterator<Item = &User> {
        self.kept
            .get(lookup)
            .into_iter()
            .flat_map(|kept| &kept.users)
    }

    /// Whether answers wait for a first lookup: those of one user, or with `None` of any.
    pub fn is_pending(&self, user: Option<&User>, now: Duration) -> bool {
        let is_awaited =
            |kept: &Kept| kept.resolution.is_none() && now < kept.first_wanted + PATIENCE;
        let is_pending = |lookup: &Lookup| {
            lookup.purpose == Purpose::Addresses && self.kept.get(lookup).is_some_and(is_awaited)
        };
        match user {
            Some(user) => self.by_user.get(user).into_iter().flatten().any(is_pending),
            None => self.kept.keys().any(is_pending),
        }
    }

    pub fn next_timeout(&self) -> Option<Duration> {
        self.timers.next()
    }

    pub fn start_due_lookups(&mut self, now: Duration, out: &mut Outbox) {
        while let Some((_, lookup)) = self.timers.pop_due(now) {
            if let Some(kept) = self.kept.get_mut(&lookup) {
                kept.is_due = true;
            }
            let queue = self.queues.entry(lookup.account).or_default();
            queue.due.push_back(lookup);
        }
        for queue in self.queues.values_mut() {
            while queue.under_way < LOOKUPS_AT_ONCE_PER_ACCOUNT
                && let Some(lookup) = queue.due.pop_front()
            {
                if let Some(kept) = self.kept.get_mut(&lookup).filter(|kept| kept.is_due) {
                    kept.is_due = false;
                    kept.job = Some(out.start(Job::Resolve(lookup)));
                    queue.under_way += 1;
                }
            }
        }
        self.queues.retain(|_, queue| queue.under_way > 0);
    }

    /// Takes the result of a lookup. Returns its users if the addresses have changed.
    pub fn take_result(
        &mut self,
        lookup: Lookup,
        job: JobId,
        result: Result<Found, String>,
        now: Duration,
    ) -> Vec<User> {
        let kept = self.kept.get_mut(&lookup);
        let Some(kept) = kept.filter(|kept| kept.job == Some(job)) else {
            return Vec::new();
        };
        kept.job = None;
        if let Some(queue) = self.queues.get_mut(&lookup.account) {
            queue.under_way -= 1;
        }
        let resolution = kept.resolution.get_or_insert_default();
        let earlier = resolution.addresses.clone();
        resolution.take(result);
        kept.retry = match (&resolution.failure, kept.retry) {
            (None, _) => None,
            (Some(_), None) => Some(FIRST_RETRY),
            (Some(_), Some(last)) => Some(LONGEST_RETRY.min(2 * last)),
        };
        let wait = kept.retry.unwrap_or(resolution.lifetime);
        self.timers.set(lookup, now + wait);
        if resolution.addresses == earlier {
            return Vec::new();
        }
        kept.users.iter().cloned().collect()
    }
}

impl Resolution {
    fn take(&mut self, result: Result<Found, String>) {
        match result {
            Ok(found) => {
                self.addresses = addresses_after(&self.addresses, &found);
                self.lifetime = lifetime_of(&found);
                self.unanswered = found.unanswered;
                self.failure = self.addresses.is_empty().then(|| GONE.into());
            }
            Err(cause) => self.failure = Some(cause),
        }
    }
}

/// How long to wait until the next lookup.
fn lifetime_of(found: &Found) -> Duration {
    let longest = match found.unanswered {
        Some(_) => LONGEST_RETRY,
        None => *HOST_LIFETIMES.end(),
    };
    found.lifetime.clamp(*HOST_LIFETIMES.start(), longest)
}

/// The addresses to keep. They are sorted, so that a server which rotates them changes nothing.
fn addresses_after(earlier: &[IpAddr], found: &Found) -> Vec<IpAddr> {
    let mut addresses = Vec::new();
    for family in Family::BOTH {
        let latest = if found.unanswered == Some(family) {
            earlier
        } else {
            &found.addresses[..]
        };
        let sorted: BTreeSet<IpAddr> = latest.iter().copied().collect();
        let of_family = sorted
            .into_iter()
            .filter(|address| Family::of(*address) == family);
        addresses.extend(of_family.take(HOST_ADDRESSES_PER_FAMILY));
    }
    addresses
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{account, found, jobs, seconds};

    fn user(number: u8, name: &str) -> User {
        User::Service(ServiceId {
            account: account(number),
            name: name.parse().unwrap(),
        })
    }

    fn lookup(number: u8, name: &str) -> Lookup {
        Lookup {
            account: Some(account(number)),
            name: name.into(),
            purpose: Purpose::Addresses,
        }
    }

    #[test]
    fn a_host_is_looked_up_as_its_addresses_lapse_and_a_failure_leaves_them() {
        let mut hosts = Hosts::default();
        let mut out = Outbox::default();
        let wanted = lookup(1, "a.test");
        for name in ["www", "api"] {
            hosts.follow(user(1, name), [wanted.clone()].into(), seconds(0), &mut out);
        }
        assert!(hosts.is_pending(Some(&user(1, "api")), seconds(0)));
        assert!(!hosts.is_pending(None, PATIENCE));
        let without_ipv6 = Found {
            unanswered: Some(Family::V6),
            ..found("192.0.2.2", 60)
        };
        for (result, users_told, wait, addresses) in [
            (Ok(found("::1 192.0.2.1", 60)), 2, 60, "192.0.2.1 ::1"),
            (Err(String::new()), 0, 1, "192.0.2.1 ::1"),
            (Err(String::new()), 0, 2, "192.0.2.1 ::1"),
            (Ok(found("192.0.2.1 ::1", 9999)), 0, 300, "192.0.2.1 ::1"),
            (Ok(without_ipv6), 2, 10, "192.0.2.2 ::1"),
            (Ok(found("192.0.2.2", 0)), 2, 1, "192.0.2.2"),
            (Ok(found("", 60)), 2, 1, ""),
            (Ok(found("", 60)), 0, 2, ""),
        ] {
            let now = hosts.next_timeout().unwrap();
            hosts.start_due_lookups(now, &mut out);
            let [(job, _)] = jobs(&mut out)[..] else {
                panic!("not one lookup")
            };
            let told = hosts.take_result(wanted.clone(), job, result, now);
            assert_eq!(told.len(), users_told);
            assert_eq!(hosts.next_timeout(), Some(now + seconds(wait)));
            let kept = &hosts.get(&wanted).unwrap().addresses;
            assert_eq!(*kept, found(addresses, 0).addresses);
            assert!(!hosts.is_pending(None, seconds(0)));
        }
        hosts.follow(user(1, "www"), [].into(), seconds(0), &mut out);
        assert!(hosts.next_timeout().is_some());
        hosts.follow(user(1, "api"), [].into(), seconds(0), &mut out);
        assert_eq!(hosts.next_timeout(), None);
    }

    #[test]
    fn an_accounts_many_lookups_wait_for_each_other_and_for_no_one_elses() {
        let mut hosts = Hosts::default();
        let mut out = Outbox::default();
        let many = (0..100).map(|number| lookup(1, &format!("{number}.test")));
        hosts.follow(user(1, "www"), many.collect(), seconds(0), &mut out);
        hosts.follow(
            user(2, "www"),
            [lookup(2, "a.test")].into(),
            seconds(0),
            &mut out,
        );
        hosts.start_due_lookups(seconds(0), &mut out);
        let started = jobs(&mut out);
        assert_eq!(started.len(), LOOKUPS_AT_ONCE_PER_ACCOUNT + 1);

        let (job, Job::Resolve(first)) = &started[0] else {
            panic!("not a lookup")
        };
        hosts.take_result(first.clone(), *job, Ok(found("192.0.2.1", 60)), seconds(0));
        hosts.start_due_lookups(seconds(0), &mut out);
        assert_eq!(jobs(&mut out).len(), 1);

        hosts.follow(
            user(1, "www"),
            [lookup(1, "b.test")].into(),
            seconds(0),
            &mut out,
        );
        hosts.start_due_lookups(seconds(0), &mut out);
        assert_eq!(jobs(&mut out).len(), 1);
    }
}

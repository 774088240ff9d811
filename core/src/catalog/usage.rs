//! What an account takes of every node, over all of its services and records.

use super::Entry;
use crate::update::RecordSet;
use crate::{Invalid, limits, require};

/// Small things take far more memory than their bytes on the wire.
const BYTES_PER_REPLICA: usize = 256;
const BYTES_PER_ITEM: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub bytes: u64,
    checks_per_day: u64,
}

impl Usage {
    pub fn of_service(entry: &Entry) -> Self {
        let (service, sites) = (&entry.service, entry.service.replicas.iter().map(|replica| &replica.site));
        let items =
            service.rules.len() + entry.latencies.len() + sites.clone().map(|site| site.tags.len()).sum::<usize>();
        let bytes = crate::encode(service).len() + BYTES_PER_REPLICA * sites.len() + BYTES_PER_ITEM * items;
        let intervals = sites.filter_map(|site| Some(site.check.as_ref()?.interval.as_millis().max(1)));
        Self { bytes: bytes as u64, checks_per_day: intervals.map(|millis| (86_400_000 / millis) as u64).sum() }
    }

    pub(super) fn of_records(set: &RecordSet) -> Self {
        let bytes = set.data.iter().map(|data| (data.len() + BYTES_PER_ITEM) as u64).sum();
        Self { bytes, checks_per_day: 0 }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self { bytes: self.bytes + other.bytes, checks_per_day: self.checks_per_day + other.checks_per_day }
    }

    /// Puts one part in the place of another, unless that goes past a limit.
    pub(super) fn exchange(&mut self, old: Option<Self>, new: Option<Self>) -> Result<(), Invalid> {
        let (old, sum) = (old.unwrap_or_default(), self.plus(new.unwrap_or_default()));
        let after = Self { bytes: sum.bytes - old.bytes, checks_per_day: sum.checks_per_day - old.checks_per_day };
        let (bytes, checks) = (limits::STORED_BYTES_PER_ACCOUNT, limits::CHECKS_PER_SECOND_PER_ACCOUNT);
        require!(after.bytes <= bytes, "an account's services and records may take {} MiB in all", bytes >> 20);
        require!(
            after.checks_per_day <= checks * 86_400,
            "an account's health checks may run {checks} times a second in all"
        );
        *self = after;
        Ok(())
    }
}

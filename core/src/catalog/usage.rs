//! What an account takes of every node, over all of its services and records.

use super::Entry;
use crate::limits::Limits;
use crate::update::RecordSet;
use crate::{Invalid, require, wire};

/// Small things take far more memory than their bytes on the wire.
const BYTES_PER_REPLICA: usize = 256;
const BYTES_PER_RECORD: usize = 256;
const BYTES_PER_ITEM: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub service_bytes: u64,
    pub record_bytes: u64,
    checks_per_day: u64,
}

impl Usage {
    pub fn of_service(entry: &Entry) -> Self {
        let (service, sites) = (
            &entry.service,
            entry.service.replicas.iter().map(|replica| &replica.site),
        );
        let items = service.rules.len()
            + entry.latencies.len()
            + sites.clone().map(|site| site.tags.len()).sum::<usize>();
        let bytes = wire::size_of_service(service)
            + BYTES_PER_REPLICA * sites.len()
            + BYTES_PER_ITEM * items;
        let intervals =
            sites.filter_map(|site| Some(site.check.as_ref()?.interval.as_millis().max(1)));
        Self {
            service_bytes: bytes as u64,
            record_bytes: 0,
            checks_per_day: intervals.map(|millis| (86_400_000 / millis) as u64).sum(),
        }
    }

    pub(super) fn of_records(set: &RecordSet) -> Self {
        Self {
            record_bytes: set
                .data
                .iter()
                .map(|data| (data.len() + BYTES_PER_RECORD) as u64)
                .sum(),
            ..Self::default()
        }
    }

    fn combine(self, other: Self, by: fn(u64, u64) -> u64) -> Self {
        Self {
            service_bytes: by(self.service_bytes, other.service_bytes),
            record_bytes: by(self.record_bytes, other.record_bytes),
            checks_per_day: by(self.checks_per_day, other.checks_per_day),
        }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }

    pub(super) fn minus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }

    /// Puts one part in the place of another, unless that grows past a limit.
    pub(super) fn exchange(
        &mut self,
        old: Option<Self>,
        new: Self,
        domains: usize,
        limits: &Limits,
    ) -> Result<(), Invalid> {
        let after = self.minus(old.unwrap_or_default()).plus(new);
        let bytes = limits.service_bytes_per_account;
        let checks = limits.checks_per_second_per_account;
        require!(
            after.service_bytes <= self.service_bytes.max(bytes),
            "an account's services may take {} MiB in all",
            bytes >> 20
        );
        require!(
            after.checks_per_day <= self.checks_per_day.max(checks.saturating_mul(86_400)),
            "an account's health checks may run {checks} times a second in all"
        );
        if after.record_bytes > self.record_bytes {
            after.admit_domains(domains, limits)?;
        }
        *self = after;
        Ok(())
    }

    /// A node builds the records once under the account's name, and again under each of its domains.
    pub(super) fn admit_domains(self, domains: usize, limits: &Limits) -> Result<(), Invalid> {
        let bytes = limits.record_bytes_per_account;
        require!(
            self.record_bytes * (1 + domains as u64) <= bytes,
            "an account's records may take {} MiB in all, counted again for each of its domains",
            bytes >> 20
        );
        Ok(())
    }
}

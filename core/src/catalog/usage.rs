//! What an account takes of every node, over all of its services and records.

use super::Entry;
use crate::limits::{HOST_ADDRESSES_PER_FAMILY, Limits, MIB};
use crate::policy::{Endpoint, Service};
use crate::zone::RecordSet;
use crate::{Invalid, require};

/// Small things take far more memory than their bytes on the wire.
const BYTES_PER_REPLICA: usize = 256;
const BYTES_PER_RECORD: usize = 256;
const BYTES_PER_NAME: usize = 256;
/// For each rule, imported latency and tag.
const BYTES_PER_ITEM: usize = 32;
/// For each of a route's clients and replicas. A network also takes room in two tables.
const BYTES_PER_ROUTE_ENTRY: usize = 64;

const SECONDS_PER_DAY: u64 = 86_400;
const MILLISECONDS_PER_DAY: u128 = 1000 * SECONDS_PER_DAY as u128;

/// The memory and the health checks that count against an account's limits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    /// The estimated memory of services.
    pub service_bytes: u64,
    /// The estimated memory of one copy of the static records.
    pub record_bytes: u64,
    /// Counted by the day, so that a slow check is still a whole number.
    checks_per_day: u64,
    /// The replicas that have a `host`.
    hosts: u64,
}

impl Usage {
    /// What one service takes.
    pub fn of_service(entry: &Entry) -> Self {
        let service = &entry.service;
        let endpoints = || service.replicas.iter().map(|replica| &replica.endpoint);
        let tags: usize = endpoints().map(|endpoint| endpoint.tags.len()).sum();
        let items = service.rules.len() + entry.latencies.len() + tags;
        let routes = service.routes.iter();
        let route_entries: usize = routes
            .map(|route| route.clients.len() + route.replicas.len())
            .sum();
        let bytes = service.encoded_size()
            + BYTES_PER_NAME * service.names.len()
            + BYTES_PER_ROUTE_ENTRY * route_entries
            + BYTES_PER_REPLICA * service.replicas.len()
            + BYTES_PER_ITEM * items;
        Self {
            service_bytes: bytes as u64,
            record_bytes: 0,
            checks_per_day: endpoints()
                .map(|endpoint| probes_per_day(service, endpoint))
                .sum(),
            hosts: endpoints()
                .filter(|endpoint| endpoint.host.is_some())
                .count() as u64,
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
            hosts: by(self.hosts, other.hosts),
        }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }

    pub(super) fn minus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }

    /// Puts one part in the place of another, unless that grows past a limit. An account that is
    /// over a limit already may still shrink.
    pub(super) fn exchange(
        &mut self,
        old: Option<Self>,
        new: Self,
        domains: usize,
        limits: &Limits,
    ) -> Result<(), Invalid> {
        let after = self.minus(old.unwrap_or_default()).plus(new);
        let most_bytes = limits.service_bytes_per_account;
        require!(
            after.service_bytes <= self.service_bytes.max(most_bytes),
            "an account's services may take {} MiB in all",
            most_bytes / MIB
        );
        let most_per_second = limits.checks_per_second_per_account;
        let most_per_day = most_per_second.saturating_mul(SECONDS_PER_DAY);
        require!(
            after.checks_per_day <= self.checks_per_day.max(most_per_day),
            "an account's health checks may run {most_per_second} times a second in all"
        );
        let most_hosts = limits.hosts_per_account;
        require!(
            after.hosts <= self.hosts.max(most_hosts),
            "an account may have at most {most_hosts} replicas with a host"
        );
        if after.record_bytes > self.record_bytes {
            after.admit_domains(domains, limits)?;
        }
        *self = after;
        Ok(())
    }

    /// Refuses this many domains if the records would not fit. A node builds the records once under
    /// the account's name, and again under each of its domains.
    pub(super) fn admit_domains(self, domains: usize, limits: &Limits) -> Result<(), Invalid> {
        let bytes = limits.record_bytes_per_account;
        require!(
            self.record_bytes * (1 + domains as u64) <= bytes,
            "an account's records may take {} MiB in all, counted again for each of its domains",
            bytes / MIB
        );
        Ok(())
    }
}

/// A check by address counts for each, and a host for as many as it may turn out to have.
fn probes_per_day(service: &Service, endpoint: &Endpoint) -> u64 {
    let Some(check) = service.check_of(endpoint) else {
        return 0;
    };
    let targets = if !check.probe.is_by_address() {
        1
    } else if endpoint.host.is_some() {
        2 * HOST_ADDRESSES_PER_FAMILY
    } else {
        endpoint.addresses.len().max(1)
    };
    targets as u64 * (MILLISECONDS_PER_DAY / check.interval.as_millis().max(1)) as u64
}

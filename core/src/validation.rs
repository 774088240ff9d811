//! What makes a service or a change valid, under given limits.
//!
//! The catalog runs these checks as it applies the log, so they are part of the log's format:
//! whatever they take or refuse today, they must always. A check may differ only for a key that
//! came with a later feature level. A stricter opinion belongs in the node's admission, which runs
//! before a change is proposed.

mod routes;

pub use routes::RouteChecker;

use crate::limits::Limits;
use crate::name::ReplicaName;
use crate::net::{Prefix, Url};
use crate::observed::{Imported, network_of};
use crate::policy::{Endpoint, Limit, Replica, Service, Solver, Steering};
use crate::update::Change;
use crate::zone::RecordSet;
use crate::{Invalid, invalid, require};
use alloc::{collections::BTreeSet, format, vec::Vec};
use core::net::IpAddr;

/// Keeps sums of weights and caps far from overflow.
const LARGEST_NUMBER: f64 = 1e15;

impl Limits {
    /// Refuses what is too large for any catalog, so that it need not go through the log.
    pub fn check_change(&self, change: &Change) -> Result<(), Invalid> {
        match change {
            Change::Apply(service) => self.check_service(service),
            Change::ImportLatencies { latencies, .. } => self.check_latency_count(latencies),
            Change::SetAll { limits, .. } => self.check_replica_count(limits.len()),
            Change::SetRecords { records, .. } => self.check_records(records),
            _ => Ok(()),
        }
    }

    /// Checks a whole service: its settings, its replicas and its rules.
    pub fn check_service(&self, service: &Service) -> Result<(), Invalid> {
        self.check_ttl(service.ttl)?;
        service.solver.validate()?;
        self.check_steering(service)?;
        self.check_replica_count(service.replicas.len())?;
        let most_rules = self.client_rules_per_service;
        require!(
            service.rules.len() <= most_rules,
            "a service may have at most {most_rules} match and prefer rules"
        );
        check_cname(service)?;
        if let Some(check) = &service.check {
            self.check_health_check(check)?;
        }
        self.check_names(service)?;
        self.check_replicas(service)?;
        RouteChecker::new(service, self.routes).check_all()?;
        check_rules(service)
    }

    fn check_names(&self, service: &Service) -> Result<(), Invalid> {
        let most = self.zones.names_per_service;
        require!(
            service.names.len() <= most,
            "a service may have at most {most} names"
        );
        let mut names = BTreeSet::new();
        for name in &service.names {
            let is_new = names.insert(name);
            require!(is_new, "names: {name} is listed twice");
        }
        Ok(())
    }

    fn check_replicas(&self, service: &Service) -> Result<(), Invalid> {
        let mut names = BTreeSet::new();
        for Replica { endpoint, limit } in &service.replicas {
            let is_new = names.insert(&endpoint.name);
            require!(is_new, "replica {} is listed twice", endpoint.name);
            let in_replica = |cause: Invalid| invalid!("replica {}: {cause}", endpoint.name);
            self.check_endpoint(endpoint, service).map_err(in_replica)?;
            limit.validate().map_err(in_replica)?;
        }
        if let Some(first) = service.replicas.first() {
            let all_are_zero = service
                .replicas
                .iter()
                .all(|replica| replica.limit.is_zero());
            require!(
                !all_are_zero,
                "replica {}: its weight is 0, and no other replica can take the traffic",
                first.endpoint.name
            );
        }
        Ok(())
    }

    /// Refuses a TTL that is too long.
    pub fn check_ttl(&self, ttl: u32) -> Result<(), Invalid> {
        require!(
            ttl <= self.ttl_seconds,
            "ttl {ttl} is above the limit of {} seconds",
            self.ttl_seconds
        );
        Ok(())
    }

    /// Checks a service's steering, against its TTL and its replicas' limits.
    pub fn check_steering(&self, service: &Service) -> Result<(), Invalid> {
        let Steering {
            scheduler,
            min_ttl,
            max_ttl,
            answers,
            measure,
            ..
        } = &service.steering;
        let ttl = service.ttl;
        if let Some(floor) = *min_ttl {
            require!(floor <= ttl, "min_ttl {floor} is above the ttl of {ttl}");
        }
        if let Some(ceiling) = *max_ttl {
            require!(
                ttl <= ceiling,
                "max_ttl {ceiling} is below the ttl of {ttl}"
            );
            self.check_ttl(ceiling)?;
        }
        if let Some(count) = answers {
            let most = self.replicas_per_answer;
            require!(
                (1..=most).contains(count),
                "answers must be from 1 to {most}"
            );
        }
        if let Some(path) = measure {
            let is_path =
                path.starts_with('/') && format!("http://host{path}").parse::<Url>().is_ok();
            require!(is_path, "measure must be a path, such as /favicon.ico");
        }
        if scheduler.is_some() {
            let limits = || service.replicas.iter().map(|replica| replica.limit);
            let has_cap = limits().any(|limit| limit.cap().is_some());
            let has_weight =
                limits().any(|limit| matches!(limit, Limit::Weight { weight, .. } if weight > 0.0));
            require!(
                !(has_cap && has_weight),
                "a scheduler takes weights or caps as capacities, not both"
            );
        }
        Ok(())
    }

    /// Checks one replica against its service's settings. The error does not name the replica.
    pub fn check_endpoint(&self, endpoint: &Endpoint, service: &Service) -> Result<(), Invalid> {
        let Endpoint {
            addresses,
            url,
            lifetime,
            tags,
            check,
            ..
        } = endpoint;
        check_host(endpoint, service)?;
        require!(
            service.http.is_some() || !addresses.is_empty() || endpoint.host.is_some(),
            "it needs an address"
        );
        require!(
            service.http.is_none() || url.is_some(),
            "it needs a url, since the service uses http"
        );
        require!(
            url.as_ref().is_none_or(|url| !url.path().contains('?')),
            "its url cannot have a query"
        );
        let most_addresses = self.addresses_per_replica;
        require!(
            addresses.len() <= most_addresses,
            "it may have at most {most_addresses} addresses"
        );
        for (index, address) in addresses.iter().enumerate() {
            require!(
                !addresses[..index].contains(address),
                "address {address} is listed twice"
            );
        }
        let lifetimes = self.shortest_lifetime..=self.longest_period;
        require!(
            lifetime.is_none_or(|span| lifetimes.contains(&span)),
            "its lifetime must be between a second and a year"
        );
        let tags_are_short = tags
            .iter()
            .all(|(key, value)| key.len().max(value.len()) <= self.text_bytes);
        require!(
            tags.len() <= self.tags_per_replica && tags_are_short,
            "it may have at most {} tags, of {} bytes each",
            self.tags_per_replica,
            self.text_bytes
        );
        if let Some(check) = check {
            self.check_health_check(check)?;
        }
        Ok(())
    }

    pub(crate) fn check_latency(
        &self,
        client: Prefix,
        replica: &ReplicaName,
        ms: f32,
        samples: u32,
    ) -> Result<(), Invalid> {
        require!(
            client == network_of(client.first()),
            "{client} is not a /24 or a /48"
        );
        let is_in_range = (0.0..=self.longest_latency_ms).contains(&ms) && samples > 0;
        require!(
            is_in_range,
            "the latency from {client} to {replica} is out of range"
        );
        Ok(())
    }

    pub(crate) fn check_latency_count(&self, imported: &Imported) -> Result<(), Invalid> {
        let most = self.latencies_per_service;
        require!(
            imported.len() <= most,
            "a service may store latencies for {most} pairs of network and replica"
        );
        Ok(())
    }

    fn check_replica_count(&self, count: usize) -> Result<(), Invalid> {
        let most = self.replicas_per_service;
        require!(count <= most, "a service may have at most {most} replicas");
        Ok(())
    }

    pub(crate) fn check_records(&self, records: &RecordSet) -> Result<(), Invalid> {
        self.check_ttl(records.ttl)?;
        let bytes: usize = records.data.iter().map(Vec::len).sum();
        require!(
            (1..=self.records_per_set).contains(&records.data.len())
                && bytes <= self.record_set_bytes,
            "a name and type take 1 to {} records, of {} bytes in all",
            self.records_per_set,
            self.record_set_bytes
        );
        Ok(())
    }
}

/// Refuses what a CNAME cannot be combined with.
pub fn check_cname(service: &Service) -> Result<(), Invalid> {
    if service.cname {
        require!(
            service.http.is_none(),
            "a service takes cname or http, not both"
        );
        require!(
            service.steering.answers.is_none_or(|count| count == 1),
            "a name can have only one CNAME, so answers must be 1"
        );
    }
    Ok(())
}

fn check_host(endpoint: &Endpoint, service: &Service) -> Result<(), Invalid> {
    let Some(host) = &endpoint.host else {
        require!(
            !service.cname,
            "it needs a host, since the service uses cname"
        );
        return Ok(());
    };
    require!(
        endpoint.addresses.is_empty(),
        "give it an address or a host, not both"
    );
    require!(
        host.as_str().parse::<IpAddr>().is_err(),
        "its host {host} is an address, so give it as one"
    );
    Ok(())
}

/// Each network has at most one rule, and each rule names one of the service's replicas.
fn check_rules(service: &Service) -> Result<(), Invalid> {
    let names: BTreeSet<&ReplicaName> = service
        .replicas
        .iter()
        .map(|replica| &replica.endpoint.name)
        .collect();
    let mut networks = BTreeSet::new();
    for rule in &service.rules {
        let is_new = networks.insert(rule.clients);
        require!(is_new, "{} has more than one rule", rule.clients);
        require!(
            names.contains(&rule.replica),
            "service {} has no replica {}",
            service.name,
            rule.replica
        );
    }
    Ok(())
}

impl Service {
    /// Checks the service under this binary's limits.
    pub fn validate(&self) -> Result<(), Invalid> {
        Limits::CURRENT.check_service(self)
    }
}

impl Solver {
    /// Refuses a step that is not a usable number.
    pub fn validate(self) -> Result<(), Invalid> {
        if let Self::Paper { step } = self {
            require!(
                step > 0.0 && step <= LARGEST_NUMBER,
                "step {step} is not a number above 0 and up to {LARGEST_NUMBER:e}"
            );
        }
        Ok(())
    }
}

impl Limit {
    /// Refuses a weight, tolerance or cap that is not a usable number.
    pub fn validate(self) -> Result<(), Invalid> {
        let usable = |number: f64| (0.0..=LARGEST_NUMBER).contains(&number);
        match self {
            Self::None => {}
            Self::Weight { weight, tolerance } => {
                require!(
                    usable(weight),
                    "weight {weight} is not a number from 0 to {LARGEST_NUMBER:e}"
                );
                require!(
                    (0.0..=1.0).contains(&tolerance),
                    "tolerance {tolerance} is not a fraction from 0 to 1 (0.01 is one point)"
                );
            }
            Self::Cap {
                rate,
                fallback_weight,
            } => {
                require!(
                    usable(rate),
                    "cap {rate} is not a number from 0 to {LARGEST_NUMBER:e}"
                );
                let weight = fallback_weight.unwrap_or(0.0);
                require!(
                    usable(weight),
                    "fallback_weight {weight} is not a number from 0 to {LARGEST_NUMBER:e}"
                );
            }
        }
        Ok(())
    }
}

//! Finds where replicas are that have only a URL, by resolving its host.

use super::action::{Job, JobId};
use super::outbox::Outbox;
use super::timers::Timers;
use crate::geo::Atlas;
use crate::id::ServiceId;
use crate::net::Server;
use crate::policy::{Replica, Service, Site};
use alloc::{collections::BTreeMap, string::String, sync::Arc, vec::Vec};
use core::{net::IpAddr, time::Duration};

/// A host is looked up again when its addresses lapse, but within these bounds.
const SOONEST: Duration = Duration::from_secs(1);
const LATEST: Duration = Duration::from_secs(300);
const AFTER_FAILURE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Locations {
    by_service: BTreeMap<ServiceId, BTreeMap<Server, Lookup>>,
    lookups: Timers<(ServiceId, Server)>,
}

#[derive(Default)]
struct Lookup {
    job: Option<JobId>,
    /// The latest that were found. A failed lookup leaves them.
    addresses: Vec<IpAddr>,
}

fn server_to_resolve(site: &Site) -> Option<&Server> {
    if site.location.is_some() || !site.addresses.is_empty() {
        return None;
    }
    Some(&site.url.as_ref()?.server)
}

impl Locations {
    /// Starts and stops lookups to match a service's replicas.
    pub fn follow(
        &mut self,
        service: &ServiceId,
        replicas: &[Replica],
        now: Duration,
        out: &mut Outbox,
    ) {
        let mut old = self.by_service.remove(service).unwrap_or_default();
        let mut new = BTreeMap::new();
        for server in replicas
            .iter()
            .filter_map(|replica| server_to_resolve(&replica.site))
        {
            if !new.contains_key(server) {
                let lookup = old
                    .remove(server)
                    .unwrap_or_else(|| self.start(service, server, now));
                new.insert(server.clone(), lookup);
            }
        }
        for (server, lookup) in old {
            out.cancel(lookup.job);
            self.lookups.cancel(&(service.clone(), server));
        }
        if !new.is_empty() {
            self.by_service.insert(service.clone(), new);
        }
    }

    fn start(&mut self, service: &ServiceId, server: &Server, now: Duration) -> Lookup {
        if server.address().is_none() {
            self.lookups.set((service.clone(), server.clone()), now);
        }
        Lookup {
            job: None,
            addresses: server.address().into_iter().collect(),
        }
    }

    pub fn next_timeout(&self) -> Option<Duration> {
        self.lookups.next()
    }

    pub fn start_due_lookups(&mut self, now: Duration, out: &mut Outbox) {
        while let Some((_, (service, server))) = self.lookups.pop_due(now) {
            if let Some(lookup) = self.lookup_mut(&service, &server) {
                lookup.job = Some(out.start(Job::Resolve(service, server)));
            }
        }
    }

    /// Takes the result of a lookup. Returns whether the addresses have changed.
    pub fn take_result(
        &mut self,
        service: &ServiceId,
        server: Server,
        job: JobId,
        result: Result<(Vec<IpAddr>, Duration), String>,
        now: Duration,
    ) -> bool {
        let Some(lookup) = self
            .lookup_mut(service, &server)
            .filter(|lookup| lookup.job == Some(job))
        else {
            return false;
        };
        lookup.job = None;
        let mut has_changed = false;
        let mut wait = AFTER_FAILURE;
        if let Ok((addresses, lifetime)) = result {
            has_changed = addresses != lookup.addresses;
            lookup.addresses = addresses;
            wait = lifetime.clamp(SOONEST, LATEST);
        }
        self.lookups.set((service.clone(), server), now + wait);
        has_changed
    }

    /// The service, with a location for each replica whose host has been found.
    pub fn locate(&self, id: &ServiceId, service: &Arc<Service>, atlas: &Atlas) -> Arc<Service> {
        let Some(lookups) = self.by_service.get(id) else {
            return service.clone();
        };
        let mut located = Service::clone(service);
        for Replica { site, .. } in &mut located.replicas {
            if let Some(lookup) = server_to_resolve(site).and_then(|server| lookups.get(server)) {
                site.location = lookup
                    .addresses
                    .iter()
                    .find_map(|address| atlas.position_of(*address));
            }
        }
        Arc::new(located)
    }

    fn lookup_mut(&mut self, service: &ServiceId, server: &Server) -> Option<&mut Lookup> {
        self.by_service.get_mut(service)?.get_mut(server)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{jobs, seconds, service, service_id, site};

    #[test]
    fn a_host_is_looked_up_as_its_addresses_lapse_and_a_failure_leaves_them() {
        let by_url = |name| Site {
            addresses: Vec::new(),
            url: "http://a.test".parse().ok(),
            ..site(name)
        };
        let mut locations = Locations::default();
        let mut out = Outbox::default();
        locations.follow(
            &service_id(),
            &service([by_url("a"), by_url("b")]).replicas,
            seconds(0),
            &mut out,
        );
        let found = |lifetime| Ok((vec![IpAddr::from([192, 0, 2, 1])], seconds(lifetime)));
        for (result, has_changed, wait) in [
            (found(60), true, seconds(60)),
            (Err(String::new()), false, AFTER_FAILURE),
            (found(9999), false, LATEST),
        ] {
            let now = locations.next_timeout().unwrap();
            locations.start_due_lookups(now, &mut out);
            let [(job, Job::Resolve(id, server))] = &jobs(&mut out)[..] else {
                panic!("not one lookup")
            };
            assert_eq!(
                locations.take_result(id, server.clone(), *job, result, now),
                has_changed
            );
            assert_eq!(locations.next_timeout(), Some(now + wait));
        }
        locations.follow(&service_id(), &[], seconds(0), &mut out);
        assert_eq!(locations.next_timeout(), None);
    }
}

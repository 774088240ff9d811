//! Keeps the latest drain of each replica and site, stores it, and spreads it to peers.

mod sites;
#[cfg(test)]
mod tests;

use super::action::{Job, JobId, Notice};
use super::outbox::Outbox;
use super::request::{Answer, Ticket};
use crate::catalog::Life;
use crate::drain::{Drain, SiteDrain};
use crate::gossip::Gossip;
use crate::id::{ReplicaId, ServiceId, SiteId};
use crate::limits::SITE_DRAINS_PER_ACCOUNT;
use crate::policy::Endpoint;
use crate::update::Refusal;
use crate::{Invalid, require};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{format, string::String, vec, vec::Vec};
use core::time::Duration;
use sites::SiteDrains;

/// Why a drain is refused that would change nothing.
pub(super) const OVERTAKEN: &str = "a drain or undrain with a later date is in force";

pub(super) struct Drains {
    latest: BTreeMap<ReplicaId, Drain>,
    sites: SiteDrains,
    /// Customers' drains. Each takes effect only once it is stored, so that none is lost.
    being_stored: BTreeMap<JobId, (Ticket, Requested)>,
    /// The catalog's version at the last pruning, unless a drain has come since.
    pruned_at: Option<u64>,
}

enum Requested {
    Replica(ReplicaId, Drain),
    /// A site's drain, with its replicas' parts in it.
    Site(SiteId, SiteDrain, Vec<(ReplicaId, Drain)>),
}

/// What a customer's drain has changed.
pub(super) enum Drained {
    /// A replica of this service. The customer has been answered.
    Replica(ServiceId),
    /// A site. The customer with this ticket is yet to be answered.
    Site(SiteId, Ticket),
}

impl Drains {
    pub fn new(of_replicas: Vec<(ReplicaId, Drain)>, of_sites: Vec<(SiteId, SiteDrain)>) -> Self {
        let mut sites = SiteDrains::default();
        for (site, drain) in of_sites {
            sites.merge(&site, drain);
        }
        Self {
            latest: of_replicas.into_iter().collect(),
            sites,
            being_stored: BTreeMap::new(),
            pruned_at: None,
        }
    }

    /// Whether no replica has a drain of its own, which may need pruning.
    pub fn is_empty(&self) -> bool {
        self.latest.is_empty()
    }

    pub fn sites(&self) -> &SiteDrains {
        &self.sites
    }

    /// The drain of this life of a replica, unless an undrain has ended it. The replica goes by the
    /// later of its own drain or undrain and its site's.
    pub fn in_force(&self, service: &ServiceId, replica: &Endpoint, life: Life) -> Option<Drain> {
        let of_site = self.sites.latest(service.account, &replica.site());
        let site_date = of_site.map(|drain| drain.issued);
        let counts = |own: &&Drain| {
            let is_latest = if own.is_for_site {
                Some(own.issued) == site_date
            } else {
                Some(own.issued) >= site_date
            };
            own.born == life.born && is_latest
        };
        let own = self.latest.get(&service.replica(&replica.name));
        if let Some(own) = own.filter(counts) {
            return own.ramp.is_some().then_some(*own);
        }
        let of_site = of_site.filter(|drain| drain.is_drained)?;
        Some(Drain {
            born: life.born,
            issued: of_site.issued,
            ramp: Some(Duration::ZERO),
            share: 0,
            is_for_site: true,
        })
    }

    /// Takes a customer's drain or undrain, and responds to it now or once it is stored.
    pub fn request(&mut self, ticket: Ticket, replica: ReplicaId, drain: Drain, out: &mut Outbox) {
        match self.latest.get(&replica) {
            Some(known) if is_retry(known, &drain) => out.respond(ticket, Ok(Answer::AlreadyDone)),
            Some(known) if *known > drain => {
                out.respond(ticket, Err(Refusal::Invalid(OVERTAKEN.into())));
            }
            _ => {
                let job = out.start(Job::StoreDrains(vec![(replica.clone(), Some(drain))]));
                let requested = Requested::Replica(replica, drain);
                self.being_stored.insert(job, (ticket, requested));
            }
        }
    }

    /// Returns whether a customer's drain or undrain of a site is new, rather than a retry.
    pub fn check_site(&self, site: &SiteId, drain: SiteDrain) -> Result<bool, Invalid> {
        let known = self.sites.latest(site.account, &site.name);
        require!(known <= Some(drain), "{OVERTAKEN}");
        require!(
            self.sites.has_room_for(site),
            "an account may drain {SITE_DRAINS_PER_ACCOUNT} different sites"
        );
        Ok(known != Some(drain))
    }

    /// Starts to store a site's drain that [`check_site`](Self::check_site) has found new.
    pub fn request_site(
        &mut self,
        ticket: Ticket,
        site: SiteId,
        drain: SiteDrain,
        mut parts: Vec<(ReplicaId, Drain)>,
        out: &mut Outbox,
    ) {
        parts.retain(|(replica, part)| self.latest.get(replica) < Some(part));
        let sites = vec![(site.clone(), drain)];
        let job = out.start(Job::StoreSiteDrains(sites, parts.clone()));
        let requested = Requested::Site(site, drain, parts);
        self.being_stored.insert(job, (ticket, requested));
    }

    /// Takes the result of storing drains. If they were a customer's, they now take effect.
    pub fn take_result(
        &mut self,
        job: JobId,
        result: Result<(), String>,
        out: &mut Outbox,
    ) -> Option<Drained> {
        let Some((ticket, requested)) = self.being_stored.remove(&job) else {
            if let Err(cause) = result {
                out.notice(Notice::DrainsNotStored(cause));
            }
            return None;
        };
        if let Err(cause) = result {
            let cause = format!("the node cannot store the drain: {cause}");
            out.respond(ticket, Err(Refusal::Unavailable(cause)));
            return None;
        }
        match requested {
            Requested::Replica(replica, drain) => {
                self.merge(&replica, drain, out);
                out.respond(ticket, Ok(Answer::Done));
                Some(Drained::Replica(replica.service))
            }
            Requested::Site(site, drain, parts) => {
                // The parts go first, or a peer would take their replicas out at once.
                for (replica, part) in parts {
                    self.merge(&replica, part, out);
                }
                self.merge_site(&site, drain, out);
                Some(Drained::Site(site, ticket))
            }
        }
    }

    /// Takes a peer's drains, and returns the services to plan again.
    pub fn hear(
        &mut self,
        drains: Vec<(ReplicaId, Drain)>,
        out: &mut Outbox,
    ) -> BTreeSet<ServiceId> {
        let mut news = Vec::new();
        for (replica, drain) in drains {
            let is_news = self.merge(&replica, drain, out);
            if is_news {
                news.push((replica, Some(drain)));
            }
        }
        let services = news
            .iter()
            .map(|(replica, _)| replica.service.clone())
            .collect();
        if !news.is_empty() {
            out.start(Job::StoreDrains(news));
        }
        services
    }

    /// Takes a peer's drains of sites, and returns the sites that have changed.
    pub fn hear_sites(
        &mut self,
        drains: Vec<(SiteId, SiteDrain)>,
        out: &mut Outbox,
    ) -> BTreeSet<SiteId> {
        let mut news = Vec::new();
        for (site, drain) in drains {
            let is_news = self.merge_site(&site, drain, out);
            if is_news {
                news.push((site, drain));
            }
        }
        let sites = news.iter().map(|(site, _)| site.clone()).collect();
        if !news.is_empty() {
            out.start(Job::StoreSiteDrains(news, Vec::new()));
        }
        sites
    }

    /// Returns whether the drain is news. News is passed on, so that it reaches nodes which its
    /// first node cannot.
    fn merge(&mut self, replica: &ReplicaId, drain: Drain, out: &mut Outbox) -> bool {
        let is_news = self.latest.get(replica) < Some(&drain);
        if is_news {
            self.latest.insert(replica.clone(), drain);
            self.pruned_at = None;
            out.tell_peers(Gossip::Drain(replica.clone(), drain));
        }
        is_news
    }

    /// As [`merge`](Self::merge), for a site.
    fn merge_site(&mut self, site: &SiteId, drain: SiteDrain, out: &mut Outbox) -> bool {
        let is_news = self.sites.merge(site, drain);
        if is_news {
            out.tell_peers(Gossip::SiteDrain(site.clone(), drain));
        }
        is_news
    }

    /// Every drain and undrain, for a peer that has just connected.
    pub fn all(&self) -> impl Iterator<Item = Gossip> {
        let replicas = self.latest.iter();
        let sites = self.sites.iter();
        replicas
            .map(|(replica, drain)| Gossip::Drain(replica.clone(), *drain))
            .chain(sites.map(|(site, drain)| Gossip::SiteDrain(site, drain)))
    }

    /// Forgets the drains of replicas that the catalog no longer has at this version. Gossip may
    /// outrun the log, so a drain of a replica that is born later stays.
    pub fn prune(
        &mut self,
        version: u64,
        life_of: impl Fn(&ReplicaId) -> Option<Life>,
        out: &mut Outbox,
    ) {
        if self.pruned_at == Some(version) {
            return;
        }
        self.pruned_at = Some(version);
        let is_removed = |replica: &ReplicaId, drain: &mut Drain| {
            drain.born <= version && life_of(replica).is_none_or(|life| life.born != drain.born)
        };
        let removed = self.latest.extract_if(.., is_removed);
        let removed: Vec<_> = removed.map(|(replica, _)| (replica, None)).collect();
        if !removed.is_empty() {
            out.start(Job::StoreDrains(removed));
        }
    }
}

/// A retry may find the replica with another share, or drained already, so those may differ.
fn is_retry(known: &Drain, new: &Drain) -> bool {
    known.born == new.born
        && known.issued == new.issued
        && known.ramp.is_some() == new.ramp.is_some()
}

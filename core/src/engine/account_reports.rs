//! What the engine tells a customer about many services at once.

use super::Engine;
use super::services::Planned;
use crate::id::{AccountId, SiteId};
use crate::limits::STATUS_PAGE_ITEMS;
use crate::name::{ReplicaName, ServiceName};
use crate::policy::ReplicaState;
use crate::report::{
    AccountStatus, ReplicaCounts, ServiceAtSite, ServiceSummary, SiteChange, SiteSummary,
};
use alloc::{collections::BTreeMap, vec::Vec};

impl Engine {
    /// One page of an account's status. Pages keep the account's turn, and the reply, short.
    pub(super) fn account_status(
        &self,
        account: AccountId,
        from: Option<ServiceName>,
    ) -> AccountStatus {
        let mut sites: BTreeMap<ReplicaName, ReplicaCounts> = BTreeMap::new();
        if from.is_none() {
            for site in self.drains.sites().drained(account) {
                sites.insert(site.clone(), ReplicaCounts::default());
            }
        }
        let mut page = AccountStatus::default();
        let mut items = 0;
        for service in self.services.of_account(account, from) {
            let replicas = &service.stored.entry.service.replicas;
            items += 1 + replicas.len();
            if items > STATUS_PAGE_ITEMS {
                page.next = Some(service.id.name.clone());
                break;
            }
            for (replica, state) in replicas.iter().zip(&service.planner.inputs().states) {
                let counts = sites.entry(replica.endpoint.site()).or_default();
                counts.count(*state);
            }
            page.services.push(self.summary(service));
        }
        for (name, replicas) in sites {
            page.sites.push(SiteSummary {
                drained: self.drains.sites().is_drained(account, &name),
                name,
                replicas,
            });
        }
        page
    }

    fn summary(&self, service: &Planned) -> ServiceSummary {
        let status = self.status(service);
        let mut replicas = ReplicaCounts::default();
        for state in &service.planner.inputs().states {
            replicas.count(*state);
        }
        ServiceSummary {
            split: status.split_verdict(),
            name: status.name,
            replicas,
            rate: status.rate,
            warnings: status.warnings,
        }
    }

    /// The services that have replicas at a site, and what each has left.
    pub(super) fn site_change(&self, site: SiteId) -> SiteChange {
        let mut services = Vec::new();
        for service in self.services.of_account(site.account, None) {
            let all = service.stored.entry.service.replicas.iter();
            let replicas: Vec<ReplicaName> = all
                .filter(|replica| replica.endpoint.site() == site.name)
                .map(|replica| replica.endpoint.name.clone())
                .collect();
            if !replicas.is_empty() {
                services.push(ServiceAtSite {
                    name: self.names.full_name(&service.id),
                    replicas,
                    replicas_left: self.replicas_left(service),
                });
            }
        }
        SiteChange {
            site: site.name,
            services,
        }
    }

    fn replicas_left(&self, service: &Planned) -> usize {
        let states = &service.planner.inputs().states;
        let replicas = service.stored.entry.replicas().zip(states);
        let left = replicas.filter(|((replica, life), state)| {
            let drain = self.drains.in_force(&service.id, &replica.endpoint, *life);
            drain.is_none() && **state < ReplicaState::Down && !replica.limit.is_zero()
        });
        left.count()
    }
}

//! The names under which an account's services and records are served: its own, and its domains.

use super::Planning;
use crate::domains::proof_name;
use donar_core::catalog::Records;
use donar_core::id::{AccountId, ServiceId};
use donar_core::name::{DomainName, ServiceName};
use donar_core::snapshot::Key;
use donar_dns::{Tree, Zone};
use hickory_proto::rr::{Name, RecordType};
use std::sync::Arc;

/// One validated domain, as this node serves it.
pub(super) struct Served {
    name: DomainName,
    apex: Option<ServiceName>,
    zone: Arc<Zone>,
}

fn absolute(name: impl std::fmt::Display) -> Option<Name> {
    Name::from_ascii(format!("{name}.")).ok()
}

impl Planning {
    pub fn set_zones(&mut self, zones: Vec<Arc<Zone>>) {
        self.operator_zones = zones;
        // Domains take their name servers from these zones, and give way to them.
        let mut owners: Vec<AccountId> = self
            .shared
            .mesh
            .applied()
            .catalog
            .domains()
            .iter()
            .map(|(_, domain)| domain.account)
            .collect();
        owners.sort_unstable();
        owners.dedup();
        owners
            .into_iter()
            .for_each(|account| self.follow_account(account));
        self.zones_changed = true;
    }

    pub fn is_the_operators(&self, domain: &DomainName) -> bool {
        let domain = Key::from_text(domain.as_str());
        self.operator_zones
            .iter()
            .map(|zone| Key::of(zone.apex()))
            .any(|apex| apex.is_within(&domain) || domain.is_within(&apex))
    }

    pub(super) fn follow_account(&mut self, id: AccountId) {
        let (account, domains) = {
            let catalog = &self.shared.mesh.applied().catalog;
            let domains: Vec<_> = catalog
                .domains()
                .of(id)
                .map(|(name, domain)| (name.clone(), domain.apex.clone()))
                .collect();
            (
                catalog.account(id).map(|account| account.records().clone()),
                domains,
            )
        };
        let (Some(records), Some(top)) = (account, absolute(self.shared.config.full_name(id)))
        else {
            return;
        };
        self.snapshot.set_account(Tree::of_account(&top, &records));
        self.snapshot_changed = true;
        let served: Vec<Served> = domains
            .into_iter()
            .filter_map(|(name, apex)| self.serve(id, name, apex, &records))
            .collect();
        // A last owner whose own turn is yet to come would take the names along when it lets go.
        let overlaps = |old: &Served| {
            served
                .iter()
                .any(|new| new.name.is_within(&old.name) || old.name.is_within(&new.name))
        };
        let rivals = self
            .domains
            .iter()
            .take_while(|_| !served.is_empty())
            .filter(|(other, _)| **other != id);
        let last_owners: Vec<AccountId> = rivals
            .filter(|(_, theirs)| theirs.iter().any(overlaps))
            .map(|(other, _)| *other)
            .collect();
        let had_domains = if served.is_empty() {
            self.domains.remove(&id)
        } else {
            self.domains.insert(id, served)
        }
        .is_some();
        if had_domains || self.domains.contains_key(&id) {
            self.zones_changed = true;
            self.stale.extend(
                self.numbers
                    .iter()
                    .filter(|(service, _)| service.account == id)
                    .map(|(_, number)| *number),
            );
        }
        last_owners
            .into_iter()
            .for_each(|other| self.follow_account(other));
    }

    fn serve(
        &self,
        account: AccountId,
        name: DomainName,
        apex: Option<ServiceName>,
        records: &Records,
    ) -> Option<Served> {
        let own = absolute(&self.shared.config.zone)?;
        let own = self
            .operator_zones
            .iter()
            .rfind(|zone| *zone.apex() == own)
            .filter(|_| !self.is_the_operators(&name))?;
        // Once the domain is delegated here, this is where the checks will look for its proof.
        let zone = own.lent_to(
            &absolute(&name)?,
            records,
            absolute(proof_name(account, &name))?,
        )?;
        let has_addresses = records
            .keys()
            .any(|(at, kind)| at.as_str() == "@" && RecordType::from(*kind).is_ip_addr());
        Some(Served {
            apex: apex.or_else(|| "www".parse().ok().filter(|_| !has_addresses)),
            name,
            zone: Arc::new(zone),
        })
    }

    /// Every name that a service answers to.
    pub(super) fn keys_of(&self, id: &ServiceId) -> Vec<Key> {
        let in_domains = self
            .domains
            .get(&id.account)
            .into_iter()
            .flatten()
            .flat_map(|Served { name, apex, .. }| {
                [format!("{}.{name}", id.name)]
                    .into_iter()
                    .chain((apex.as_ref() == Some(&id.name)).then(|| name.to_string()))
            });
        in_domains
            .chain([self.shared.config.full_name(id)])
            .map(|name| Key::from_text(&name))
            .collect()
    }

    pub(super) fn all_zones(&self) -> Vec<Arc<Zone>> {
        self.domains
            .values()
            .flatten()
            .map(|served| &served.zone)
            .chain(&self.operator_zones)
            .cloned()
            .collect()
    }
}

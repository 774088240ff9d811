//! Lays out the operator's zones and accounts' records for the DNS server.

use crate::config::Config;
use crate::domains::proof_name;
use donar_core::engine::ServedAccount;
use donar_core::id::AccountId;
use donar_core::name::{DomainName, Key};
use donar_core::snapshot;
use donar_dns::{AmplificationGuard, Snapshot, Tree, Zone};
use donar_serving::beacon::Labels;
use hickory_proto::rr::Name;
use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

pub struct Zones {
    /// The zone that accounts are named in.
    own_zone: DomainName,
    operator_zones: Vec<Arc<Zone>>,
    domains: HashMap<AccountId, Vec<Arc<Zone>>>,
    /// Whether `next` has yet to get the latest of those two.
    have_zones_changed: bool,
    /// The next snapshot, but for the engine's part.
    next: Snapshot,
}

impl Zones {
    pub fn new(config: &Config, secret: &[u8; 32]) -> Self {
        let mut next = Snapshot::default();
        next.labels = Some(Arc::new(Labels::new(secret)));
        next.guard = Some(Arc::new(AmplificationGuard::new(secret, config.rate_limit)));
        Self {
            own_zone: config.zone.clone(),
            operator_zones: Vec::new(),
            domains: HashMap::new(),
            have_zones_changed: false,
            next,
        }
    }

    /// Returns their apexes.
    pub fn set_operator_zones(&mut self, zones: Vec<Arc<Zone>>) -> Vec<Key> {
        self.operator_zones = zones;
        self.have_zones_changed = true;
        self.operator_zones
            .iter()
            .map(|zone| Key::of(zone.apex()))
            .collect()
    }

    pub fn serve(&mut self, account: &ServedAccount) {
        let Some(top) = absolute(format_args!("{}.{}", account.id, self.own_zone)) else {
            return;
        };
        self.next
            .set_account(Tree::of_account(&top, &account.records));

        let zones = account
            .domains
            .iter()
            .filter_map(|domain| self.zone_of(account, domain));
        let zones: Vec<Arc<Zone>> = zones.map(Arc::new).collect();
        let old_zones = self.domains.remove(&account.id);
        if old_zones.is_some() {
            self.have_zones_changed = true;
        }
        if !zones.is_empty() {
            self.domains.insert(account.id, zones);
            self.have_zones_changed = true;
        }
    }

    /// A domain takes its SOA and name servers from the node's own zone.
    fn zone_of(&self, account: &ServedAccount, domain: &DomainName) -> Option<Zone> {
        let own_apex = absolute(&self.own_zone)?;
        let own = self
            .operator_zones
            .iter()
            .rfind(|zone| *zone.apex() == own_apex)?;
        // Once the domain is delegated here, this is where the checks will look for its proof.
        let proof = absolute(proof_name(account.id, domain))?;
        own.for_domain(&absolute(domain)?, &account.records, proof)
    }

    /// What the DNS server reads: these zones, beside the engine's snapshot.
    pub fn beside(&mut self, mapping: snapshot::Snapshot) -> Snapshot {
        if self.have_zones_changed {
            let domains = self.domains.values().flatten();
            self.next
                .set_zones(domains.chain(&self.operator_zones).cloned());
            self.have_zones_changed = false;
        }
        self.next.mapping = mapping;
        self.next.clone()
    }
}

fn absolute(name: impl Display) -> Option<Name> {
    Name::from_ascii(format!("{name}.")).ok()
}

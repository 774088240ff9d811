//! Changes to the catalog that the engine has been told of, and has yet to follow.

use super::proofs::Claim;
use crate::catalog::{Catalog, Entry, Plugin, Records, Subject};
use crate::id::{AccountId, ServiceId};
use crate::name::{DomainName, Key, ServiceName};
use crate::zone::Zone;
use alloc::{collections::BTreeMap, sync::Arc, vec::Vec};

/// The latest state of each part of the catalog that has changed.
#[derive(Default)]
pub struct CatalogChanges {
    version: u64,
    pub(super) accounts: BTreeMap<AccountId, StoredAccount>,
    /// `None` for a service that was removed.
    pub(super) services: BTreeMap<ServiceId, Option<StoredService>>,
    /// By account and apex. `None` for a zone that was removed, or whose proof is gone.
    pub(super) zones: BTreeMap<(AccountId, Key), Option<Arc<Zone>>>,
    /// Accounts' holds on domains, and whether each still stands. They wait for no turn.
    pub(super) claims: Vec<(Claim, bool)>,
}

/// What an account holds besides its services and zones.
#[derive(Clone, Default)]
pub(super) struct StoredAccount {
    pub records: Arc<Records>,
    /// The validated domains that serve them, each with the service that it names for the apex.
    pub domains: BTreeMap<DomainName, Option<ServiceName>>,
}

/// A service, with the code of its plugin.
#[derive(Clone)]
pub(super) struct StoredService {
    pub entry: Arc<Entry>,
    pub plugin: Option<Plugin>,
}

impl CatalogChanges {
    /// Reads these subjects from the catalog. It copies little, so the catalog is soon free again.
    pub fn read(catalog: &Catalog, subjects: impl IntoIterator<Item = Subject>) -> Self {
        let mut changes = Self {
            version: catalog.version(),
            ..Self::default()
        };
        for subject in subjects {
            match subject {
                Subject::Account(id) => changes.read_account(catalog, id),
                Subject::Domain(account, name) => changes.read_domain(catalog, account, name),
                Subject::Zone(account, apex) => changes.read_zone(catalog, account, apex),
                Subject::Service(id) => {
                    let service = StoredService::read(catalog, &id);
                    changes.services.insert(id, service);
                }
            }
        }
        changes
    }

    fn read_account(&mut self, catalog: &Catalog, id: AccountId) {
        self.accounts
            .entry(id)
            .or_insert_with(|| StoredAccount::read(catalog, id));
    }

    fn read_domain(&mut self, catalog: &Catalog, account: AccountId, name: DomainName) {
        self.read_account(catalog, account);
        if let Some(held) = catalog.account(account) {
            for apex in held.zones().within(&name.key()) {
                self.read_zone(catalog, account, apex.clone());
            }
        }
        let is_held = catalog.domains().owner(&name) == Some(account);
        self.claims.push(((account, name), is_held));
    }

    fn read_zone(&mut self, catalog: &Catalog, account: AccountId, apex: Key) {
        let served = catalog
            .zone(account, &apex)
            .filter(|entry| catalog.is_served(account, entry))
            .map(|entry| entry.zone().clone());
        self.zones.insert((account, apex), served);
    }

    /// Adds later changes. Where both concern one subject, only the later state is kept.
    pub(super) fn merge(&mut self, later: Self) {
        self.version = later.version;
        self.accounts.extend(later.accounts);
        self.services.extend(later.services);
        self.zones.extend(later.zones);
    }

    /// The catalog's version, once every change up to it has been followed.
    pub(super) fn followed_version(&self) -> Option<u64> {
        let is_followed =
            self.accounts.is_empty() && self.services.is_empty() && self.zones.is_empty();
        is_followed.then_some(self.version)
    }
}

impl StoredAccount {
    fn read(catalog: &Catalog, id: AccountId) -> Self {
        let records = catalog.account(id).map(|account| account.records().clone());
        let domains = catalog.domains();
        let with_apex = |name: &DomainName| Some((name.clone(), domains.get(name)?.apex.clone()));
        Self {
            records: records.unwrap_or_default(),
            domains: domains.serving(id).filter_map(with_apex).collect(),
        }
    }
}

impl StoredService {
    fn read(catalog: &Catalog, id: &ServiceId) -> Option<Self> {
        let entry = catalog.entry(id)?.clone();
        let account = catalog.account(id.account)?;
        let plugin = entry
            .plugin
            .as_ref()
            .and_then(|used| account.plugin(used.hash));
        Some(Self { entry, plugin })
    }
}

//! Changes to the catalog that the engine has been told of, and has yet to follow.

use crate::catalog::{Catalog, Entry, Plugin, Records, Subject};
use crate::id::{AccountId, ServiceId};
use crate::name::{DomainName, ServiceName};
use alloc::{collections::BTreeMap, sync::Arc};

/// The latest state of each part of the catalog that has changed.
#[derive(Default)]
pub struct CatalogChanges {
    version: u64,
    pub(super) accounts: BTreeMap<AccountId, StoredAccount>,
    /// `None` for a service that was removed.
    pub(super) services: BTreeMap<ServiceId, Option<StoredService>>,
}

/// What an account holds besides its services.
#[derive(Clone, Default)]
pub(super) struct StoredAccount {
    pub records: Arc<Records>,
    /// Its validated domains, each with the service that it names for the apex.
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
                Subject::Account(id) => {
                    let records = catalog.account(id).map(|account| account.records().clone());
                    let account = StoredAccount {
                        records: records.unwrap_or_default(),
                        domains: BTreeMap::new(),
                    };
                    changes.accounts.insert(id, account);
                }
                Subject::Service(id) => {
                    let service = StoredService::read(catalog, &id);
                    changes.services.insert(id, service);
                }
            }
        }
        if !changes.accounts.is_empty() {
            changes.read_domains(catalog);
        }
        changes
    }

    fn read_domains(&mut self, catalog: &Catalog) {
        for (name, domain) in catalog.domains().iter() {
            if let Some(account) = self.accounts.get_mut(&domain.account) {
                account.domains.insert(name.clone(), domain.apex.clone());
            }
        }
    }

    /// Adds later changes. Where both concern one subject, only the later state is kept.
    pub(super) fn merge(&mut self, later: Self) {
        self.version = later.version;
        self.accounts.extend(later.accounts);
        self.services.extend(later.services);
    }

    /// The catalog's version, once every change up to it has been followed.
    pub(super) fn followed_version(&self) -> Option<u64> {
        (self.accounts.is_empty() && self.services.is_empty()).then_some(self.version)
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

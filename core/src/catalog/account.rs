use super::{Entry, Plugin, PluginHash, PluginUse, Usage};
use crate::name::{RecordName, ServiceName, SiteName};
use crate::observed::{Imported, is_latency, network_of, validate_count};
use crate::policy::{Replica, Service};
use crate::time::Timestamp;
use crate::update::{Change, PublicKey, RecordSet};
use crate::{Invalid, invalid, limits, require};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{sync::Arc, vec::Vec};
use serde::{Deserialize, Serialize};

/// Static records by name and numeric type.
pub type Records = BTreeMap<(RecordName, u16), RecordSet>;

/// The catalog's version with a change, and the date on that change.
type Version = (u64, Timestamp);

const A: u16 = 1;
const NS: u16 = 2;
const CNAME: u16 = 5;
const SOA: u16 = 6;
const AAAA: u16 = 28;
const DNAME: u16 = 39;
const OPT: u16 = 41;

type Services = BTreeMap<ServiceName, Arc<Entry>>;
type Plugins = BTreeMap<PluginHash, Arc<[u8]>>;
type Stored = (Services, Arc<Records>, BTreeSet<PublicKey>, Plugins);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub struct Account {
    services: Services,
    records: Arc<Records>,
    revoked: BTreeSet<PublicKey>,
    plugins: Plugins,
    /// Not stored, so that a later version may count in another way.
    #[serde(skip)]
    usage: Usage,
}

impl From<Stored> for Account {
    fn from((services, records, revoked, plugins): Stored) -> Self {
        let parts =
            services.values().map(|entry| Usage::of_service(entry)).chain(records.values().map(Usage::of_records));
        Self { usage: parts.fold(Usage::default(), Usage::plus), services, records, revoked, plugins }
    }
}

impl Account {
    pub fn services(&self) -> &Services {
        &self.services
    }

    pub fn usage(&self) -> Usage {
        self.usage
    }

    pub fn records(&self) -> &Arc<Records> {
        &self.records
    }

    pub fn entry(&self, name: &ServiceName) -> Result<&Arc<Entry>, Invalid> {
        self.services.get(name).ok_or_else(|| invalid!("this account has no service {name}"))
    }

    pub fn plugin(&self, hash: PluginHash) -> Option<Plugin> {
        Some(Plugin { hash, code: self.plugins.get(&hash)?.clone() })
    }

    pub(super) fn has_revoked(&self, key: PublicKey) -> bool {
        self.revoked.contains(&key)
    }

    pub(super) fn change(
        &mut self,
        change: &Change,
        version: Version,
        domains: impl Fn() -> usize,
    ) -> Result<(), Invalid> {
        // `store` checks a whole service, which is too slow to do twice.
        if !matches!(change, Change::Apply(_)) {
            change.validate()?;
        }
        match change {
            Change::Apply(service) => self.store(service.clone(), version, |_| true),
            Change::Create { service, ttl, http } => {
                require!(!self.services.contains_key(service), "service {service} exists already");
                self.store(Service { ttl: *ttl, http: *http, ..Service::new(service.clone()) }, version, |_| false)
            }
            Change::Add { service, site, limit } => {
                let mut service = self.draft(service)?;
                match service.replicas.iter_mut().find(|replica| replica.site.name == site.name) {
                    Some(old) => *old = Replica { site: site.over(&old.site), limit: limit.unwrap_or(old.limit) },
                    None => service.replicas.push(Replica { site: (**site).clone(), limit: limit.unwrap_or_default() }),
                }
                self.store(service, version, |name| *name == site.name)
            }
            Change::Set { service, replica, limit } => self.edit(service, version, |service| {
                let index = service.index_of(replica)?;
                service.replicas[index].limit = *limit;
                Ok(())
            }),
            Change::Rule { service, rule } => self.edit(service, version, |service| {
                service.rules.retain(|other| other.clients != rule.clients);
                service.rules.push(rule.clone());
                Ok(())
            }),
            Change::RemoveRule { service, clients } => self.edit(service, version, |service| {
                let index = service.rules.iter().position(|rule| rule.clients == *clients);
                service.rules.remove(index.ok_or_else(|| invalid!("there is no rule for {clients}"))?);
                Ok(())
            }),
            Change::RemoveReplica { service, replica } => self.edit(service, version, |service| {
                service.replicas.remove(service.index_of(replica)?);
                service.rules.retain(|rule| rule.replica != *replica);
                Ok(())
            }),
            Change::RemoveService { service } => {
                if self.entry(service)?.plugin.is_some() {
                    self.set_plugin(service, None)?;
                }
                self.usage = self
                    .services
                    .remove(service)
                    .iter()
                    .map(|old| Usage::of_service(old))
                    .fold(self.usage, Usage::minus);
                Ok(())
            }
            Change::SetAll { service, limits } => self.edit(service, version, |service| {
                limits.iter().try_for_each(|(replica, limit)| {
                    service.index_of(replica).map(|index| service.replicas[index].limit = *limit)
                })
            }),
            // The catalog keeps these, since they concern all accounts.
            Change::Validate { .. } | Change::Release { .. } => Ok(()),
            Change::SetPlugin { service, code } => self.set_plugin(service, code.clone().map(Plugin::new)),
            Change::ImportLatencies { service, latencies, replace } => {
                self.import_latencies(service, latencies, *replace)
            }
            Change::SetRecords { name, kind, records } => self.set_records(name, *kind, records, domains()),
            Change::RemoveRecords { name, kind } => {
                let key = (name.clone(), *kind);
                require!(self.records.contains_key(&key), "{name} has no records of that type");
                let old = Arc::make_mut(&mut self.records).remove(&key);
                self.usage = old.iter().map(Usage::of_records).fold(self.usage, Usage::minus);
                Ok(())
            }
            Change::Revoke { delegate } => {
                let limit = limits::REVOKED_KEYS_PER_ACCOUNT;
                require!(self.revoked.len() < limit, "an account may revoke at most {limit} keys");
                self.revoked.insert(*delegate);
                Ok(())
            }
        }
    }

    pub(super) fn expire(&mut self, service: &ServiceName, replica: &SiteName, renewed: u64) {
        if let Some(entry) = self.services.get_mut(service)
            && let Ok(index) = entry.service.index_of(replica)
            && entry.lives[index].renewed == renewed
        {
            Arc::make_mut(entry).lives[index].expired = true;
        }
    }

    fn draft(&self, name: &ServiceName) -> Result<Service, Invalid> {
        Ok(Service::clone(&self.entry(name)?.service))
    }

    fn edit(
        &mut self,
        name: &ServiceName,
        version: Version,
        edit: impl FnOnce(&mut Service) -> Result<(), Invalid>,
    ) -> Result<(), Invalid> {
        let mut service = self.draft(name)?;
        edit(&mut service)?;
        self.store(service, version, |_| false)
    }

    fn store(&mut self, service: Service, version: Version, added: impl Fn(&SiteName) -> bool) -> Result<(), Invalid> {
        service.validate()?;
        let (name, limit) = (service.name.clone(), limits::SERVICES_PER_ACCOUNT);
        let old = self.services.get(&name);
        require!(old.is_some() || self.services.len() < limit, "an account may have at most {limit} services");
        require!(
            !self.kinds_at(&name.as_str().parse()?).into_iter().any(displaces_a_service),
            "{name} has A, AAAA, CNAME or NS records, so it cannot be a service"
        );
        self.put(Entry::succeeding(old.map(Arc::as_ref), service, version, added))
    }

    fn put(&mut self, entry: Entry) -> Result<(), Invalid> {
        let old = self.services.get(&entry.service.name).map(|old| Usage::of_service(old));
        self.usage.exchange(old, Usage::of_service(&entry), 0)?;
        self.services.insert(entry.service.name.clone(), Arc::new(entry));
        Ok(())
    }

    fn set_plugin(&mut self, name: &ServiceName, plugin: Option<Plugin>) -> Result<(), Invalid> {
        let entry = self.entry(name)?;
        require!(plugin.is_some() || entry.plugin.is_some(), "service {name} has no plugin");
        let others =
            self.services.iter().filter(|(other, _)| *other != name).filter_map(|(_, entry)| entry.plugin.as_ref());
        let mut code: Vec<Plugin> = others.filter_map(|used| self.plugin(used.hash)).collect();
        code.extend(plugin.clone());
        let (services, bytes) = (limits::PLUGIN_SERVICES_PER_ACCOUNT, limits::PLUGIN_BYTES_PER_ACCOUNT);
        require!(code.len() <= services, "an account may have at most {services} services with a plugin");
        let plugins: Plugins = code.into_iter().map(|plugin| (plugin.hash, plugin.code)).collect();
        require!(
            plugins.values().map(|code| code.len()).sum::<usize>() <= bytes,
            "an account's plugins may have {} MiB in all",
            bytes >> 20
        );
        let plugin = plugin.map(|plugin| PluginUse { hash: plugin.hash, tried_on: entry.service.clone() });
        self.put(Entry { plugin, ..Entry::clone(entry) })?;
        self.plugins = plugins;
        Ok(())
    }

    fn import_latencies(&mut self, name: &ServiceName, new: &Imported, replace: bool) -> Result<(), Invalid> {
        let entry = self.entry(name)?;
        for ((client, replica), (ms, samples)) in new {
            entry.service.index_of(replica)?;
            require!(*client == network_of(client.first()), "{client} is not a /24 or a /48");
            require!(is_latency(*ms) && *samples > 0, "the latency from {client} to {replica} is out of range");
        }
        let latencies: Imported =
            entry.latencies.iter().filter(|_| !replace).chain(new).map(|(key, value)| (key.clone(), *value)).collect();
        validate_count(&latencies)?;
        self.put(Entry { latencies: Arc::new(latencies), ..Entry::clone(entry) })
    }

    fn kinds_at(&self, name: &RecordName) -> Vec<u16> {
        self.records.range((name.clone(), 0)..=(name.clone(), u16::MAX)).map(|((_, kind), _)| *kind).collect()
    }

    fn set_records(
        &mut self,
        name: &RecordName,
        kind: u16,
        records: &RecordSet,
        domains: usize,
    ) -> Result<(), Invalid> {
        require!(!matches!(kind, 0 | SOA | OPT | 128..=255), "records of that type cannot be stored");
        require!(!matches!(kind, CNAME | DNAME) || records.data.len() == 1, "a name takes one CNAME or DNAME");
        require!(
            name.as_str() != "@" || !matches!(kind, NS | CNAME | DNAME),
            "NS, CNAME or DNAME records at @ would hide the account's names or its domains' own records"
        );
        let kinds = self.kinds_at(name);
        require!(
            kinds.iter().all(|other| *other == kind || (*other != CNAME && kind != CNAME)),
            "{name} cannot have a CNAME beside other records"
        );
        let is_service = name.as_str().parse().is_ok_and(|name: ServiceName| self.services.contains_key(&name));
        require!(
            !(is_service && displaces_a_service(kind)),
            "{name} is a service, so it cannot have A, AAAA, CNAME or NS records"
        );
        let limit = limits::RECORD_SETS_PER_ACCOUNT;
        require!(
            kinds.contains(&kind) || self.records.len() < limit,
            "an account may have at most {limit} record sets"
        );
        let key = (name.clone(), kind);
        self.usage.exchange(self.records.get(&key).map(Usage::of_records), Usage::of_records(records), domains)?;
        Arc::make_mut(&mut self.records).insert(key, records.clone());
        Ok(())
    }
}

fn displaces_a_service(kind: u16) -> bool {
    matches!(kind, A | AAAA | CNAME | NS)
}

use super::{Entry, Plugin, PluginHash, PluginUse, Usage};
use crate::limits::Limits;
use crate::name::{RecordName, ServiceName, SiteName};
use crate::observed::Imported;
use crate::policy::{Replica, Service};
use crate::time::Timestamp;
use crate::update::{Change, PublicKey, RecordSet};
use crate::{Invalid, invalid, require};
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{sync::Arc, vec::Vec};

/// Static records by name and numeric type.
pub type Records = BTreeMap<(RecordName, u16), RecordSet>;

/// What applying a change depends on, besides the change and its account.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    /// The catalog's version with this change.
    pub version: u64,
    /// The date on the change.
    pub issued: Timestamp,
    pub limits: &'a Limits,
}

const A: u16 = 1;
const NS: u16 = 2;
const CNAME: u16 = 5;
const SOA: u16 = 6;
const AAAA: u16 = 28;
const DNAME: u16 = 39;
const OPT: u16 = 41;

type Services = BTreeMap<ServiceName, Arc<Entry>>;
type Plugins = BTreeMap<PluginHash, Arc<[u8]>>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Account {
    pub(crate) services: Services,
    pub(crate) records: Arc<Records>,
    pub(crate) revoked: BTreeSet<PublicKey>,
    pub(crate) plugins: Plugins,
    /// It follows from the rest, so it is not stored.
    pub(crate) usage: Usage,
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
        self.services
            .get(name)
            .ok_or_else(|| invalid!("this account has no service {name}"))
    }

    pub fn plugin(&self, hash: PluginHash) -> Option<Plugin> {
        Some(Plugin {
            hash,
            code: self.plugins.get(&hash)?.clone(),
        })
    }

    /// Finishes an account that has been read from a snapshot.
    pub(crate) fn count_usage(&mut self) {
        let services = self.services.values().map(|entry| Usage::of_service(entry));
        let records = self.records.values().map(Usage::of_records);
        self.usage = services.chain(records).fold(Usage::default(), Usage::plus);
    }

    pub(super) fn has_revoked(&self, key: PublicKey) -> bool {
        self.revoked.contains(&key)
    }

    pub(super) fn change(
        &mut self,
        change: &Change,
        context: Context<'_>,
        domains: impl Fn() -> usize,
    ) -> Result<(), Invalid> {
        let limits = context.limits;
        // `store` checks a whole service, which is too slow to do twice.
        if !matches!(change, Change::Apply(_)) {
            limits.check_change(change)?;
        }
        match change {
            Change::Apply(service) => self.store(service.clone(), context, |_| true),
            Change::Create { service, ttl, http } => {
                require!(
                    !self.services.contains_key(service),
                    "service {service} exists already"
                );
                self.store(
                    Service {
                        ttl: *ttl,
                        http: *http,
                        ..Service::new(service.clone())
                    },
                    context,
                    |_| false,
                )
            }
            Change::Add {
                service,
                site,
                limit,
            } => {
                let mut service = self.draft(service)?;
                match service
                    .replicas
                    .iter_mut()
                    .find(|replica| replica.site.name == site.name)
                {
                    Some(old) => {
                        *old = Replica {
                            site: site.over(&old.site),
                            limit: limit.unwrap_or(old.limit),
                        }
                    }
                    None => service.replicas.push(Replica {
                        site: (**site).clone(),
                        limit: limit.unwrap_or_default(),
                    }),
                }
                self.store(service, context, |name| *name == site.name)
            }
            Change::Set {
                service,
                replica,
                limit,
            } => self.edit(service, context, |service| {
                let index = service.index_of(replica)?;
                service.replicas[index].limit = *limit;
                Ok(())
            }),
            Change::Rule { service, rule } => self.edit(service, context, |service| {
                service.rules.retain(|other| other.clients != rule.clients);
                service.rules.push(rule.clone());
                Ok(())
            }),
            Change::RemoveRule { service, clients } => self.edit(service, context, |service| {
                let index = service
                    .rules
                    .iter()
                    .position(|rule| rule.clients == *clients);
                service
                    .rules
                    .remove(index.ok_or_else(|| invalid!("there is no rule for {clients}"))?);
                Ok(())
            }),
            Change::RemoveReplica { service, replica } => self.edit(service, context, |service| {
                service.replicas.remove(service.index_of(replica)?);
                service.rules.retain(|rule| rule.replica != *replica);
                Ok(())
            }),
            Change::RemoveService { service } => {
                if self.entry(service)?.plugin.is_some() {
                    self.set_plugin(service, None, limits)?;
                }
                self.usage = self
                    .services
                    .remove(service)
                    .iter()
                    .map(|old| Usage::of_service(old))
                    .fold(self.usage, Usage::minus);
                Ok(())
            }
            Change::SetAll {
                service,
                limits: all,
            } => self.edit(service, context, |service| {
                all.iter().try_for_each(|(replica, limit)| {
                    service
                        .index_of(replica)
                        .map(|index| service.replicas[index].limit = *limit)
                })
            }),
            // The catalog keeps these, since they concern all accounts.
            Change::Validate { .. } | Change::Release { .. } => Ok(()),
            Change::SetPlugin { service, code } => {
                self.set_plugin(service, code.clone().map(Plugin::new), limits)
            }
            Change::ImportLatencies {
                service,
                latencies,
                replace,
            } => self.import_latencies(service, latencies, *replace, limits),
            Change::SetRecords {
                name,
                kind,
                records,
            } => self.set_records(name, *kind, records, domains(), limits),
            Change::RemoveRecords { name, kind } => {
                let key = (name.clone(), *kind);
                require!(
                    self.records.contains_key(&key),
                    "{name} has no records of that type"
                );
                let old = Arc::make_mut(&mut self.records).remove(&key);
                self.usage = old
                    .iter()
                    .map(Usage::of_records)
                    .fold(self.usage, Usage::minus);
                Ok(())
            }
            Change::Revoke { delegate } => {
                let limit = limits.revoked_keys_per_account;
                require!(
                    self.revoked.len() < limit,
                    "an account may revoke at most {limit} keys"
                );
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
        context: Context<'_>,
        edit: impl FnOnce(&mut Service) -> Result<(), Invalid>,
    ) -> Result<(), Invalid> {
        let mut service = self.draft(name)?;
        edit(&mut service)?;
        self.store(service, context, |_| false)
    }

    fn store(
        &mut self,
        service: Service,
        context: Context<'_>,
        added: impl Fn(&SiteName) -> bool,
    ) -> Result<(), Invalid> {
        let Context {
            version,
            issued,
            limits,
        } = context;
        limits.check_service(&service)?;
        let name = service.name.clone();
        let limit = limits.services_per_account;
        let old = self.services.get(&name);
        require!(
            old.is_some() || self.services.len() < limit,
            "an account may have at most {limit} services"
        );
        require!(
            !self
                .kinds_at(&name.as_str().parse()?)
                .into_iter()
                .any(displaces_a_service),
            "{name} has A, AAAA, CNAME or NS records, so it cannot be a service"
        );
        self.put(
            Entry::succeeding(old.map(Arc::as_ref), service, (version, issued), added),
            limits,
        )
    }

    fn put(&mut self, entry: Entry, limits: &Limits) -> Result<(), Invalid> {
        let old = self
            .services
            .get(&entry.service.name)
            .map(|old| Usage::of_service(old));
        self.usage
            .exchange(old, Usage::of_service(&entry), 0, limits)?;
        self.services
            .insert(entry.service.name.clone(), Arc::new(entry));
        Ok(())
    }

    fn set_plugin(
        &mut self,
        name: &ServiceName,
        plugin: Option<Plugin>,
        limits: &Limits,
    ) -> Result<(), Invalid> {
        let entry = self.entry(name)?;
        require!(
            plugin.is_some() || entry.plugin.is_some(),
            "service {name} has no plugin"
        );
        let others = self
            .services
            .iter()
            .filter(|(other, _)| *other != name)
            .filter_map(|(_, entry)| entry.plugin.as_ref());
        let mut code: Vec<Plugin> = others.filter_map(|used| self.plugin(used.hash)).collect();
        code.extend(plugin.clone());
        let services = limits.plugin_services_per_account;
        let bytes = limits.plugin_bytes_per_account;
        require!(
            code.len() <= services,
            "an account may have at most {services} services with a plugin"
        );
        let plugins: Plugins = code
            .into_iter()
            .map(|plugin| (plugin.hash, plugin.code))
            .collect();
        require!(
            plugins.values().map(|code| code.len()).sum::<usize>() <= bytes,
            "an account's plugins may have {} MiB in all",
            bytes >> 20
        );
        let plugin = plugin.map(|plugin| PluginUse {
            hash: plugin.hash,
            tried_on: entry.service.clone(),
        });
        self.put(
            Entry {
                plugin,
                ..Entry::clone(entry)
            },
            limits,
        )?;
        self.plugins = plugins;
        Ok(())
    }

    fn import_latencies(
        &mut self,
        name: &ServiceName,
        new: &Imported,
        replace: bool,
        limits: &Limits,
    ) -> Result<(), Invalid> {
        let entry = self.entry(name)?;
        for ((client, replica), (ms, samples)) in new {
            entry.service.index_of(replica)?;
            limits.check_latency(*client, replica, *ms, *samples)?;
        }
        let latencies: Imported = entry
            .latencies
            .iter()
            .filter(|_| !replace)
            .chain(new)
            .map(|(key, value)| (key.clone(), *value))
            .collect();
        limits.check_latency_count(&latencies)?;
        self.put(
            Entry {
                latencies: Arc::new(latencies),
                ..Entry::clone(entry)
            },
            limits,
        )
    }

    fn kinds_at(&self, name: &RecordName) -> Vec<u16> {
        self.records
            .range((name.clone(), 0)..=(name.clone(), u16::MAX))
            .map(|((_, kind), _)| *kind)
            .collect()
    }

    fn set_records(
        &mut self,
        name: &RecordName,
        kind: u16,
        records: &RecordSet,
        domains: usize,
        limits: &Limits,
    ) -> Result<(), Invalid> {
        require!(
            !matches!(kind, 0 | SOA | OPT | 128..=255),
            "records of that type cannot be stored"
        );
        require!(
            !matches!(kind, CNAME | DNAME) || records.data.len() == 1,
            "a name takes one CNAME or DNAME"
        );
        require!(
            name.as_str() != "@" || !matches!(kind, NS | CNAME | DNAME),
            "NS, CNAME or DNAME records at @ would hide the account's names or its domains' own records"
        );
        let kinds = self.kinds_at(name);
        require!(
            kinds
                .iter()
                .all(|other| *other == kind || (*other != CNAME && kind != CNAME)),
            "{name} cannot have a CNAME beside other records"
        );
        let is_service = name
            .as_str()
            .parse()
            .is_ok_and(|name: ServiceName| self.services.contains_key(&name));
        require!(
            !(is_service && displaces_a_service(kind)),
            "{name} is a service, so it cannot have A, AAAA, CNAME or NS records"
        );
        let limit = limits.record_sets_per_account;
        require!(
            kinds.contains(&kind) || self.records.len() < limit,
            "an account may have at most {limit} record sets"
        );
        let key = (name.clone(), kind);
        self.usage.exchange(
            self.records.get(&key).map(Usage::of_records),
            Usage::of_records(records),
            domains,
            limits,
        )?;
        Arc::make_mut(&mut self.records).insert(key, records.clone());
        Ok(())
    }
}

fn displaces_a_service(kind: u16) -> bool {
    matches!(kind, A | AAAA | CNAME | NS)
}

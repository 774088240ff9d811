//! A catalog as a run of small items, so that it is never in memory twice.

use super::catalog::{Domain, Entry, Limits};
use super::policy::RecordSet;
use super::update::Refusal;
use super::values::{AccountId, Map, PluginHash, PublicKey, Timestamp, UpdateId};
use super::zones::{Name, NamedSet};
use super::{of, take_from_bytes};
use crate::catalog::{self, Account, Catalog, Import, ReplayGuard, ZoneEntry};
use crate::features::Level;
use crate::name::Key;
use crate::wire::Mirror;
use crate::{Invalid, invalid, require, zone};
use alloc::{string::String, sync::Arc, vec::Vec};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// One part of a stored catalog.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Item {
    /// The first item, with what concerns the whole catalog.
    Start {
        version: u64,
        level: u32,
        limits: Limits,
    },
    /// The services, records, plugins and zones that follow are this account's.
    Account {
        id: AccountId,
        revoked: Vec<PublicKey>,
    },
    Service(Entry),
    Records {
        name: String,
        kind: u16,
        records: RecordSet,
    },
    Plugin {
        hash: PluginHash,
        code: ByteBuf,
    },
    /// A large zone takes several of these.
    Zone(ZonePart),
    /// The same for an unfinished import.
    Import {
        account: AccountId,
        import: u64,
        continued: Timestamp,
        part: ZonePart,
    },
    Domain {
        name: String,
        domain: Domain,
    },
    /// A recent update, and its refusal if it had one. There are many, so the fields have no names.
    Seen(Timestamp, UpdateId, AccountId, Option<Refusal>),
    Forgotten {
        account: AccountId,
        runs: Map<Timestamp, Timestamp>,
    },
    /// Shows that nothing was cut off.
    End,
}

/// Some of a zone's records.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ZonePart {
    apex: Name,
    needs_proof: bool,
    sets: Vec<NamedSet>,
    /// Stands for all the records, in items that are only hashed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    revision: Option<u64>,
}

/// How much of each zone the items hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    Records,
    /// Only its hash, which is at hand however large the zone is.
    Revision,
}

/// Passes a catalog's items to `emit`, in the order in which they are stored.
pub fn for_each_item(catalog: &Catalog, detail: Detail, mut emit: impl FnMut(Item)) {
    let Catalog {
        version,
        level,
        limits,
        accounts,
        domains,
        imports,
        replay,
    } = catalog;
    emit(Item::Start {
        version: *version,
        level: level.0,
        limits: of(limits),
    });
    for (id, account) in accounts {
        let Account {
            services,
            records,
            zones,
            revoked,
            plugins,
            usage: _,
        } = account;
        emit(Item::Account {
            id: of(id),
            revoked: of(revoked),
        });
        for entry in services.values() {
            emit(Item::Service(of(entry)));
        }
        for ((name, kind), records) in records.iter() {
            emit(Item::Records {
                name: of(name),
                kind: *kind,
                records: of(records),
            });
        }
        for (hash, code) in plugins {
            emit(Item::Plugin {
                hash: of(hash),
                code: of(code),
            });
        }
        for entry in zones.iter() {
            for_each_part(entry, detail, |part| emit(Item::Zone(part)));
        }
    }
    for ((account, number), import) in imports.iter() {
        for_each_part(&import.entry, detail, |part| {
            emit(Item::Import {
                account: of(account),
                import: *number,
                continued: import.continued.0,
                part,
            })
        });
    }
    for (name, domain) in domains.iter() {
        emit(Item::Domain {
            name: of(name),
            domain: of(domain),
        });
    }
    let ReplayGuard { seen, forgotten } = replay;
    for ((issued, id), (account, result)) in seen {
        emit(Item::Seen(
            issued.0,
            of(id),
            of(account),
            result.as_ref().err().map(of),
        ));
    }
    for (account, runs) in forgotten {
        emit(Item::Forgotten {
            account: of(account),
            runs: of(runs),
        });
    }
    emit(Item::End);
}

fn for_each_part(entry: &ZoneEntry, detail: Detail, mut emit: impl FnMut(ZonePart)) {
    let zone = entry.zone();
    let part_with = |sets: Vec<zone::NamedSet>| ZonePart {
        apex: of(zone.apex()),
        needs_proof: entry.needs_proof,
        sets: of(&sets),
        revision: (detail == Detail::Revision).then(|| entry.revision()),
    };
    if detail == Detail::Revision || zone.record_count() == 0 {
        return emit(part_with(Vec::new()));
    }
    for sets in zone.parts() {
        emit(part_with(sets));
    }
}

/// Builds a catalog from the bytes of its items.
pub fn read_items(mut bytes: &[u8]) -> Result<Catalog, Invalid> {
    let mut catalog = Catalog::default();
    loop {
        let (item, rest) = take_from_bytes(bytes)?;
        if matches!(item, Item::End) {
            require!(rest.is_empty(), "it has bytes left over");
            return Ok(catalog);
        }
        add(&mut catalog, item)?;
        bytes = rest;
    }
}

fn add(catalog: &mut Catalog, item: Item) -> Result<(), Invalid> {
    match item {
        Item::Start {
            version,
            level,
            limits,
        } => {
            require!(
                Level(level) <= Level::HIGHEST,
                "it is at feature level {level}, which needs a later version"
            );
            catalog.version = version;
            catalog.level = Level(level);
            catalog.limits = limits.into_model()?;
        }
        Item::Account { id, revoked } => {
            let account = Account {
                revoked: revoked.into_model()?,
                ..Account::default()
            };
            catalog.accounts.insert(id.into_model()?, account);
        }
        Item::Service(entry) => {
            let entry: Arc<catalog::Entry> = entry.into_model()?;
            latest_account(catalog)?
                .services
                .insert(entry.service.name.clone(), entry);
        }
        Item::Records {
            name,
            kind,
            records,
        } => {
            let all = Arc::make_mut(&mut latest_account(catalog)?.records);
            all.insert((name.into_model()?, kind), records.into_model()?);
        }
        Item::Plugin { hash, code } => {
            latest_account(catalog)?
                .plugins
                .insert(hash.into_model()?, code.into_model()?);
        }
        Item::Domain { name, domain } => {
            catalog
                .domains
                .insert(name.into_model()?, domain.into_model()?);
        }
        Item::Zone(part) => {
            let zones = &mut latest_account(catalog)?.zones;
            let entry = part.add_to(|apex| zones.take(apex))?;
            zones.insert(entry);
        }
        Item::Import {
            account,
            import,
            continued,
            part,
        } => {
            let id = (account.into_model()?, import);
            let entry = part.add_to(|_| Some(catalog.imports.take(id)?.entry))?;
            let continued = continued.into_model()?;
            catalog.imports.insert(id, Import { entry, continued });
        }
        Item::Seen(issued, id, account, refusal) => {
            let result = refusal.map_or(Ok(()), Err).into_model()?;
            catalog
                .replay
                .seen
                .insert((issued, id).into_model()?, (account.into_model()?, result));
        }
        Item::Forgotten { account, runs } => {
            catalog
                .replay
                .forgotten
                .insert(account.into_model()?, runs.into_model()?);
        }
        Item::End => {}
    }
    Ok(())
}

impl ZonePart {
    /// The zone with these records, and those of the earlier parts that `take_earlier` gives.
    fn add_to(
        self,
        take_earlier: impl FnOnce(&Key) -> Option<ZoneEntry>,
    ) -> Result<ZoneEntry, Invalid> {
        let apex: Key = self.apex.into_model()?;
        let earlier = take_earlier(&apex);
        let mut entry = earlier.unwrap_or_else(|| ZoneEntry::new(apex, self.needs_proof));
        for set in self.sets {
            let set: zone::NamedSet = set.into_model()?;
            entry.put(&set.name, set.kind, set.records)?;
        }
        Ok(entry)
    }
}

/// The account that was read last. Accounts come in the order of their ids.
fn latest_account(catalog: &mut Catalog) -> Result<&mut Account, Invalid> {
    catalog
        .accounts
        .values_mut()
        .next_back()
        .ok_or_else(|| invalid!("it has an item before any account"))
}

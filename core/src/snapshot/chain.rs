//! Follows ALIAS, CNAME and DNAME records through the zones that are served here, to where a name
//! gets its addresses.

use super::{Entry, Found, Resolved, Snapshot};
use crate::id::AccountId;
use crate::name::Key;
use crate::plan::Rules;
use crate::zone::kind;
use alloc::{sync::Arc, vec, vec::Vec};
use core::ops::ControlFlow::{self, Break, Continue};

/// The most names that one query visits by following aliases.
pub const LONGEST_CHAIN: usize = 16;

/// The way from a name to its addresses.
pub struct Chain<'a> {
    /// The names on the way, in order.
    pub names: Vec<Key>,
    /// The least TTL of the records that were followed.
    pub ttl: u32,
    /// The first account whose record was followed. `None` if all were the operator's.
    pub owner: Option<AccountId>,
    /// What there is at the last name.
    pub end: ChainEnd<'a>,
}

/// What a [`Chain`] leads to.
#[derive(Clone, Copy)]
pub enum ChainEnd<'a> {
    /// A service of the chain's owner, or any service if the chain is the operator's; and its account.
    Service(&'a Arc<Rules>, Option<AccountId>),
    /// Another account's service.
    ForeignService(&'a Arc<Rules>),
    /// A name whose static records have its addresses, if it has any.
    Records(Entry<'a>),
    /// A name that other servers answer for.
    Outside,
    /// A name that does not exist.
    Nothing,
    /// A loop, or a zone that could not be loaded.
    Broken,
}

impl Chain<'_> {
    /// The name that a resolver must be asked for, if the addresses cannot be had here.
    pub fn name_to_resolve(&self) -> Option<&Key> {
        let is_elsewhere = matches!(self.end, ChainEnd::Outside | ChainEnd::ForeignService(_));
        self.names.last().filter(|_| is_elsewhere)
    }
}

impl Snapshot {
    /// Follows the chain that starts at the target of one of `owner`'s records.
    pub fn follow(&self, target: Key, owner: Option<AccountId>) -> Chain<'_> {
        let mut chain = Chain {
            names: vec![target.clone()],
            ttl: u32::MAX,
            owner,
            end: ChainEnd::Broken,
        };
        let mut name = target;
        while chain.names.len() <= LONGEST_CHAIN {
            match self.step(&name, &mut chain) {
                Continue(next) => name = next,
                Break(end) => return Chain { end, ..chain },
            }
            chain.names.push(name.clone());
        }
        chain
    }

    /// What a resolver has given for the end of a chain, if that is one to be resolved.
    pub fn resolved(&self, chain: &Chain<'_>) -> Option<&Resolved> {
        self.zones.resolved(chain.name_to_resolve()?, chain.owner)
    }

    /// The service that a host name leads to: by any of its names, or through aliases.
    pub fn service_for(&self, host: &Key) -> Option<&Arc<Rules>> {
        if let Some(rules) = self.services.get(host.bytes()) {
            return Some(rules);
        }
        match self.follow(Key::from_wire(host.bytes())?, None).end {
            ChainEnd::Service(rules, _) => Some(rules),
            // A stranger must not choose the Host header that a service's replicas get.
            ChainEnd::ForeignService(rules) if !rules.service().preserve_host => Some(rules),
            _ => None,
        }
    }

    /// Ends the chain at `name`, or gives the next name.
    fn step<'a>(&'a self, name: &Key, chain: &mut Chain<'a>) -> ControlFlow<ChainEnd<'a>, Key> {
        let Some(zone) = self.zones.holding(name) else {
            return Break(ChainEnd::Outside);
        };
        if zone.soa().is_none() {
            return Break(ChainEnd::Broken);
        }
        let (entry, next, ttl) = match self.find(zone, name) {
            Found::Exact(entry) | Found::Wildcard(entry) => {
                let (target, ttl) = next_from(entry, chain.owner)?;
                (entry, target, ttl)
            }
            Found::Dname(above, entry) => {
                let moved = entry
                    .target(kind::DNAME)
                    .and_then(|(target, ttl)| Some((name.moved(&above, &target)?, ttl)));
                let Some((next, ttl)) = moved else {
                    return Break(ChainEnd::Broken);
                };
                (entry, next, ttl)
            }
            Found::Cut(..) => return Break(ChainEnd::Outside),
            Found::Nothing => return Break(ChainEnd::Nothing),
        };
        chain.ttl = chain.ttl.min(ttl);
        chain.owner = chain.owner.or(entry.owner);
        Continue(next)
    }
}

/// Ends `owner`'s chain at an entry, or gives the target and TTL of the entry's alias.
fn next_from(entry: Entry<'_>, owner: Option<AccountId>) -> ControlFlow<ChainEnd<'_>, (Key, u32)> {
    match entry.service {
        Some(rules) if owner.is_none() || owner == entry.owner => {
            Break(ChainEnd::Service(rules, entry.owner))
        }
        Some(rules) => Break(ChainEnd::ForeignService(rules)),
        None => match entry
            .target(kind::CNAME)
            .or_else(|| entry.target(kind::ALIAS))
        {
            Some(next) => Continue(next),
            None => Break(ChainEnd::Records(entry)),
        },
    }
}

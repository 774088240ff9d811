//! Finds what decides a name in a zone: the walk of RFC 1034, with wildcards (RFC 4592) and DNAME
//! (RFC 6672). A service's names count as names of the zone.

use super::{ServedZone, Snapshot};
use crate::id::AccountId;
use crate::name::Key;
use crate::plan::Rules;
use crate::zone::{RecordSet, kind};
use alloc::{sync::Arc, vec::Vec};

/// The label `*` in wire form.
const WILDCARD_LABEL: &[u8] = b"\x01*";

/// What there is at a name that exists.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    /// Its static records, by type.
    pub sets: &'a [(u16, RecordSet)],
    /// The service that answers there.
    pub service: Option<&'a Arc<Rules>>,
    /// The account that the name belongs to, or `None` for the operator.
    pub owner: Option<AccountId>,
}

/// Where the walk from a zone's apex down to a name ends.
pub enum Found<'a> {
    /// The name exists.
    Exact(Entry<'a>),
    /// The name does not exist, and this wildcard stands in for it.
    Wildcard(Entry<'a>),
    /// This name, which is the one sought or lies above it, is delegated to other servers.
    Cut(Key, Entry<'a>),
    /// This name, which lies above the one sought, has a DNAME record.
    Dname(Key, Entry<'a>),
    /// There is no such name.
    Nothing,
}

impl<'a> Entry<'a> {
    /// The records of one type.
    pub fn set(self, kind: u16) -> Option<&'a RecordSet> {
        let (_, set) = self.sets.iter().find(|(own, _)| *own == kind)?;
        Some(set)
    }

    /// The name that its CNAME, DNAME or ALIAS record leads to, and that record's TTL.
    pub fn target(self, kind: u16) -> Option<(Key, u32)> {
        let set = self.set(kind)?;
        Some((Key::from_wire(set.data.first()?)?, set.ttl))
    }
}

impl Snapshot {
    /// Walks from the zone's apex down to `name`, as far as the first place that decides it.
    pub fn find<'a>(&'a self, zone: &'a ServedZone, name: &Key) -> Found<'a> {
        let apex = zone.records.apex().bytes();
        let path: Vec<&[u8]> = name
            .ancestry()
            .take_while(|here| here.len() >= apex.len())
            .collect();
        let mut holder = zone;
        let mut closest_encloser = apex;
        for here in path.into_iter().rev() {
            if holder.owner.is_none()
                && let Some(account) = self.zones.accounts.get(here)
            {
                holder = account;
            }
            let Some(entry) = self.entry(holder, here) else {
                let wildcard = [WILDCARD_LABEL, closest_encloser].concat();
                return self
                    .entry(holder, &wildcard)
                    .map_or(Found::Nothing, Found::Wildcard);
            };
            if here != apex && entry.set(kind::NS).is_some() {
                return Found::Cut(here.into(), entry);
            }
            if here == name.bytes() {
                return Found::Exact(entry);
            }
            if entry.set(kind::DNAME).is_some() {
                return Found::Dname(here.into(), entry);
            }
            closest_encloser = here;
        }
        Found::Nothing
    }

    /// Whether a name exists in its own right, and not by a wildcard.
    pub fn has_name(&self, name: &Key) -> bool {
        let zone = self.zones.holding(name);
        zone.is_some_and(|zone| matches!(self.find(zone, name), Found::Exact(_)))
    }

    /// The static records of a name, even if it lies below a cut, as glue does.
    pub fn glue<'a>(&'a self, zone: &'a ServedZone, name: &Key) -> Option<Entry<'a>> {
        let account = name
            .ancestry()
            .find_map(|above| self.zones.accounts.get(above))
            .filter(|_| name.is_within(zone.records.apex()));
        self.entry(account.map_or(zone, Arc::as_ref), name.bytes())
    }

    fn entry<'a>(&'a self, holder: &'a ServedZone, name: &[u8]) -> Option<Entry<'a>> {
        let sets = holder.records.get(name);
        let service = self.services.get(name);
        let exists =
            sets.is_some() || service.is_some() || self.zones.non_terminals.get(name).is_some();
        exists.then_some(Entry {
            sets: sets.unwrap_or_default(),
            service,
            owner: holder.owner,
        })
    }
}

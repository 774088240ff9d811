//! Gives out a zone page by page, all from one revision of it, while the zone goes on changing.

use donar_core::catalog::ZoneEntry;
use donar_core::id::AccountId;
use donar_core::limits::EXPORTS_PER_ACCOUNT;
use donar_core::name::Key;
use donar_core::report::ZonePage;
use donar_core::update::Refusal;
use donar_core::wire::pack_sets;
use donar_core::zone::{NamedSet, Zone, take_part};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

/// An export is forgotten once no page has been asked for in this long.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// Sorting more records than this may take until the client sends its request again.
const QUICKLY_SORTED_RECORDS: usize = 10_000;

/// Each account's exports with the time of their last use, in that order.
type ByAccount = BTreeMap<AccountId, Vec<(Arc<Export>, Instant)>>;

/// The exports of more than one page that are under way at this node.
#[derive(Default)]
pub struct Exports(Mutex<ByAccount>);

/// One revision of a zone.
struct Export {
    revision: u64,
    zone: Arc<Zone>,
    /// Its record sets in the order of the pages, once a request has sorted them.
    order: OnceLock<Vec<(Key, u16)>>,
}

impl Exports {
    /// The page that starts at `offset`, of that revision or else of the `current` one.
    pub fn page(
        &self,
        account: AccountId,
        current: &ZoneEntry,
        revision: Option<u64>,
        offset: usize,
    ) -> Result<ZonePage, Refusal> {
        let revision = revision.unwrap_or(current.revision());
        let export = match self.under_way(account, revision) {
            Some(export) => export,
            None if revision == current.revision() => {
                self.start(account, revision, current.zone().clone())
            }
            None => {
                return Err(Refusal::Invalid(format!(
                    "zone {} changed while its export was interrupted; start it again",
                    current.zone().apex()
                )));
            }
        };
        let sets = export.sets_from(offset);
        let records = export.zone.record_count();
        if sets.len() < export.order().len() {
            self.keep(account, export);
        }
        Ok(ZonePage {
            revision,
            records,
            sets: pack_sets(sets),
        })
    }

    /// Frees the revisions that abandoned and finished exports hold.
    pub async fn keep_expiring(&self) {
        loop {
            tokio::time::sleep(LONGEST_PAUSE).await;
            let mut all = self.lock();
            for exports in all.values_mut() {
                exports.retain(|(_, used)| used.elapsed() < LONGEST_PAUSE);
            }
            all.retain(|_, exports| !exports.is_empty());
        }
    }

    fn under_way(&self, account: AccountId, revision: u64) -> Option<Arc<Export>> {
        let all = self.lock();
        let mut exports = all.get(&account)?.iter().map(|(export, _)| export);
        exports.find(|export| export.revision == revision).cloned()
    }

    /// A large zone's export is kept before it is sorted, so that a request which is sent again
    /// waits for that sorting and starts no other.
    fn start(&self, account: AccountId, revision: u64, zone: Arc<Zone>) -> Arc<Export> {
        let export = Arc::new(Export {
            revision,
            zone,
            order: OnceLock::new(),
        });
        if export.zone.record_count() > QUICKLY_SORTED_RECORDS {
            self.keep(account, export.clone());
        }
        export
    }

    fn keep(&self, account: AccountId, export: Arc<Export>) {
        let mut all = self.lock();
        let exports = all.entry(account).or_default();
        exports.retain(|(other, _)| other.revision != export.revision);
        exports.push((export, Instant::now()));
        if exports.len() > EXPORTS_PER_ACCOUNT {
            exports.remove(0);
        }
    }

    fn lock(&self) -> MutexGuard<'_, ByAccount> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Export {
    fn order(&self) -> &[(Key, u16)] {
        self.order.get_or_init(|| {
            let sets = self.zone.in_fixed_order().into_iter();
            sets.map(|(name, kind, _)| (name.clone(), kind)).collect()
        })
    }

    fn sets_from(&self, offset: usize) -> Vec<NamedSet> {
        let rest = self.order().get(offset..).unwrap_or_default().iter();
        take_part(rest.filter_map(|(name, kind)| {
            Some((name, *kind, self.zone.records(name.bytes(), *kind)?))
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use donar_core::update::SecretKey;

    #[test]
    fn a_large_export_is_found_again_before_it_is_sorted() {
        let text = "z.test. 1 SOA a. b. 1 1 1 1 1\n$GENERATE 1-10000 h$.z.test. 1 A 192.0.2.1";
        let zone = donar_zone_file::parse(text).unwrap().zone;
        let account = SecretKey::from_seed([1; 32]).public().account();
        let exports = Exports::default();
        let started = exports.start(account, 7, Arc::new(zone));
        let found = exports.under_way(account, 7).unwrap();
        assert!(Arc::ptr_eq(&started, &found) && found.order.get().is_none());
    }
}

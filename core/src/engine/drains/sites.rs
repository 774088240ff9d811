//! The latest drain or undrain of each site.

use crate::drain::SiteDrain;
use crate::id::{AccountId, SiteId};
use crate::limits::SITE_DRAINS_PER_ACCOUNT;
use crate::name::SiteName;
use alloc::collections::BTreeMap;

/// An undrain is kept too, or a peer that had missed it would bring the drain back.
#[derive(Default)]
pub(in crate::engine) struct SiteDrains(BTreeMap<AccountId, BTreeMap<SiteName, SiteDrain>>);

impl SiteDrains {
    pub fn latest(&self, account: AccountId, site: &SiteName) -> Option<SiteDrain> {
        self.0.get(&account)?.get(site).copied()
    }

    pub fn is_drained(&self, account: AccountId, site: &SiteName) -> bool {
        self.latest(account, site)
            .is_some_and(|drain| drain.is_drained)
    }

    /// The account's sites that are drained.
    pub fn drained(&self, account: AccountId) -> impl Iterator<Item = &SiteName> {
        let sites = self.0.get(&account).into_iter().flatten();
        sites.filter_map(|(site, drain)| drain.is_drained.then_some(site))
    }

    /// Whether a drain of this site would keep its account within the limit.
    pub(super) fn has_room_for(&self, site: &SiteId) -> bool {
        self.0.get(&site.account).is_none_or(|sites| {
            sites.len() < SITE_DRAINS_PER_ACCOUNT || sites.contains_key(&site.name)
        })
    }

    /// Keeps the drain if it is the site's latest, and returns whether it is.
    pub(super) fn merge(&mut self, site: &SiteId, drain: SiteDrain) -> bool {
        let is_news = self.latest(site.account, &site.name) < Some(drain);
        if is_news {
            let sites = self.0.entry(site.account).or_default();
            sites.insert(site.name.clone(), drain);
        }
        is_news
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (SiteId, SiteDrain)> {
        self.0.iter().flat_map(|(account, sites)| {
            sites.iter().map(|(name, drain)| {
                let site = SiteId {
                    account: *account,
                    name: name.clone(),
                };
                (site, *drain)
            })
        })
    }
}

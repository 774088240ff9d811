//! The stored drains of replicas and of sites.

use super::{DRAINS, Disk, SITE_DRAINS, from_stored, to_stored};
use anyhow::{Context, Result};
use donar_core::drain::{Drain, SiteDrain};
use donar_core::id::{ReplicaId, SiteId};
use donar_core::wire::{v1, v2};
use redb::{ReadableTable, WriteTransaction};

impl Disk {
    /// Every stored drain of a replica.
    pub fn drains(&self) -> Result<Vec<(ReplicaId, Drain)>> {
        let table = self.read()?.open_table(DRAINS)?;
        let rows = table.iter()?.map(|row| {
            let (replica, drain) = row?;
            anyhow::Ok((
                v1::decode::<v1::ReplicaId, _>(replica.value())?,
                from_stored(drain.value())?,
            ))
        });
        rows.collect::<Result<_>>()
            .context("a stored drain is damaged")
    }

    /// Every stored drain of a site. Release 1 has none, so they are all in version 2.
    pub fn site_drains(&self) -> Result<Vec<(SiteId, SiteDrain)>> {
        let table = self.read()?.open_table(SITE_DRAINS)?;
        let rows = table.iter()?.map(|row| {
            let (site, drain) = row?;
            anyhow::Ok((
                v2::decode::<v2::SiteId, _>(site.value())?,
                v2::decode::<v2::SiteDrain, _>(drain.value())?,
            ))
        });
        rows.collect::<Result<_>>()
            .context("a stored drain of a site is damaged")
    }

    /// Stores these drains in one write. `None` deletes a drain.
    pub fn save_drains(&self, drains: &[(ReplicaId, Option<Drain>)]) -> Result<()> {
        if drains.is_empty() {
            return Ok(());
        }
        let drains = drains.iter().map(|(replica, drain)| (replica, *drain));
        self.write(|transaction| write_drains(transaction, drains))
    }

    /// Stores sites' drains and their replicas' parts in one write.
    pub fn save_site_drains(
        &self,
        sites: &[(SiteId, SiteDrain)],
        parts: &[(ReplicaId, Drain)],
    ) -> Result<()> {
        self.write(|transaction| {
            let mut table = transaction.open_table(SITE_DRAINS)?;
            for (site, drain) in sites {
                let key = v2::encode::<v2::SiteId, _>(site);
                let value = v2::encode::<v2::SiteDrain, _>(drain);
                table.insert(&key[..], &value[..])?;
            }
            let parts = parts.iter().map(|(replica, part)| (replica, Some(*part)));
            write_drains(transaction, parts)
        })
    }
}

fn write_drains<'a>(
    transaction: &WriteTransaction,
    drains: impl Iterator<Item = (&'a ReplicaId, Option<Drain>)>,
) -> Result<()> {
    let mut table = transaction.open_table(DRAINS)?;
    for (replica, drain) in drains {
        let key = v1::encode::<v1::ReplicaId, _>(replica)?;
        match drain {
            Some(drain) => table.insert(&key[..], &to_stored(transaction, &drain)?[..])?,
            None => table.remove(&key[..])?,
        };
    }
    Ok(())
}

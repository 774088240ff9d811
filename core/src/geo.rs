//! The regions that clients are grouped into.

pub use donar_geometry::{Country, EARTH_RADIUS_KM, Position};

use crate::net::PrefixTable;
use alloc::{vec, vec::Vec};
use core::net::IpAddr;

/// An index into one [`Atlas`]. It means nothing on another node or after a reload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RegionId(pub u32);

impl RegionId {
    /// The clients that no geo source knows. Every replica costs them the same.
    pub const UNLOCATED: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Region {
    pub position: Option<Position>,
    pub country: Option<Country>,
}

/// The regions, and which addresses lie in each.
#[derive(Clone, Debug, PartialEq)]
pub struct Atlas {
    regions: Vec<Region>,
    directions: Vec<Option<[f32; 3]>>,
    table: PrefixTable,
}

impl Default for Atlas {
    fn default() -> Self {
        Self::new(Vec::new(), PrefixTable::default())
    }
}

impl Atlas {
    /// `located[i]` becomes region `i + 1`, and the table's values are region ids.
    pub fn new(located: Vec<Region>, mut table: PrefixTable) -> Self {
        let mut regions = vec![Region::default()];
        regions.extend(located);
        let direction = |position: Position| position.direction().map(|axis| axis as f32);
        let directions = regions
            .iter()
            .map(|region| region.position.map(direction))
            .collect();
        table.finish();
        Self {
            regions,
            directions,
            table,
        }
    }

    /// Every region, the unlocated one first.
    pub fn regions(&self) -> &[Region] {
        &self.regions
    }

    pub fn region(&self, id: RegionId) -> Region {
        self.regions.get(id.index()).copied().unwrap_or_default()
    }

    pub fn is_empty(&self) -> bool {
        self.regions.len() == 1
    }

    /// An address's region, and how many of its leading bits decide that.
    #[inline]
    pub fn locate(&self, address: IpAddr) -> (RegionId, u8) {
        let found = self.table.find(address);
        (
            found
                .value
                .map_or(RegionId::UNLOCATED, |id| RegionId(id.into())),
            found.scope,
        )
    }

    /// Makes [`locate`](Self::locate) quick for these addresses.
    #[inline]
    pub fn preload(&self, addresses: &[IpAddr]) {
        self.table.preload(addresses);
    }

    pub fn position_of(&self, address: IpAddr) -> Option<Position> {
        self.region(self.locate(address.to_canonical()).0).position
    }

    pub fn country_near(&self, position: Position) -> Option<Country> {
        self.region(self.nearest(position.direction().map(|axis| axis as f32)))
            .country
    }

    fn nearest(&self, from: [f32; 3]) -> RegionId {
        let gap = |(id, to): (usize, &Option<[f32; 3]>)| Some((chord_squared(from, (*to)?), id));
        let best = self
            .directions
            .iter()
            .enumerate()
            .filter_map(gap)
            .min_by(|a, b| a.0.total_cmp(&b.0));
        best.map_or(RegionId::UNLOCATED, |(_, id)| RegionId(id as u32))
    }

    /// For each region of `old`, the region here that takes over its demand.
    pub fn successors(&self, old: &Self) -> Vec<RegionId> {
        let nearest = |(id, from): (usize, &Option<[f32; 3]>)| {
            if self.regions.get(id) == old.regions.get(id) {
                return RegionId(id as u32);
            }
            from.map_or(RegionId::UNLOCATED, |from| self.nearest(from))
        };
        old.directions.iter().enumerate().map(nearest).collect()
    }

    #[inline]
    pub(crate) fn direction(&self, id: RegionId) -> Option<[f32; 3]> {
        self.directions.get(id.index()).copied().flatten()
    }
}

#[inline]
pub(crate) fn chord_squared(a: [f32; 3], b: [f32; 3]) -> f32 {
    let (x, y, z) = (a[0] - b[0], a[1] - b[1], a[2] - b[2]);
    x * x + y * y + z * z
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn demand_moves_to_the_nearest_new_region() {
        let atlas = |places: &[&str]| {
            let regions = places.iter().map(|at| Region {
                position: at.parse().ok(),
                country: None,
            });
            Atlas::new(regions.collect(), PrefixTable::default())
        };
        let successors = atlas(&["40,-74", "50,8"]).successors(&atlas(&["51,9", "41,-73"]));
        assert_eq!(successors, [RegionId(0), RegionId(2), RegionId(1)]);
    }
}

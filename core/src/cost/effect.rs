use super::{Costs, Matrix};
use crate::geo::RegionId;
use serde::{Deserialize, Serialize};

/// How given costs differ from those by distance, before any limit is applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Effect {
    pub regions: usize,
    /// Regions whose cheapest replica is no longer the nearest.
    pub regions_moved: usize,
    pub forbidden_pairs: usize,
}

impl Effect {
    pub fn of(by_distance: &Costs, matrix: &Matrix) -> Self {
        let (mut effect, mut distances) =
            (Self::default(), alloc::vec![0.0; by_distance.replicas()]);
        for region in (1..by_distance.atlas.regions().len() as u32).map(RegionId) {
            let costs = matrix.excess(region).unwrap_or_default();
            by_distance.fill_by_distance(region, &mut distances);
            let nearest = (0..costs.len()).min_by(|a, b| distances[*a].total_cmp(&distances[*b]));
            effect.regions += 1;
            effect.regions_moved +=
                usize::from(nearest.is_some_and(|at| costs[at] > 0.0 && costs.contains(&0.0)));
            effect.forbidden_pairs += costs.iter().filter(|cost| cost.is_infinite()).count();
        }
        effect
    }
}

//! Turns measured round trips into a robust estimate for each region and replica.
//!
//! An estimate is a median with one vote for each client network, so sending more gains nothing.
//! Where measurements are few, it leans on the cost by distance.

use crate::cost::Costs;
use crate::geo::{Atlas, RegionId};
use crate::name::ReplicaName;
use crate::net::Prefix;
use crate::observed::{Estimate, Imported, Latencies, Measured, median};
use crate::policy::Service;
use alloc::{collections::BTreeMap, vec, vec::Vec};

/// Browsers are not trusted. With this many networks, one liar cannot decide the median.
const QUORUM: usize = 3;
/// An estimate moves from distance to measurement over this many samples.
const TRUSTED_SAMPLES: u32 = 3;

/// What one client network says about one replica.
struct Vote {
    /// The median of the network's samples.
    ms: f32,
    samples: u32,
    /// Whether it comes from the service's owner rather than from browsers.
    is_imported: bool,
}

impl Measured {
    /// Estimates a service's round trips from its owner's measurements and from browsers'.
    pub fn new(
        service: &Service,
        atlas: &Atlas,
        by_distance: &Costs,
        imported: &Imported,
        live: &Latencies,
    ) -> Self {
        let mut measured = Self::default();
        let mut row = vec![0.0; service.replicas.len()];
        for ((region, replica), votes) in group_votes(service, atlas, imported, live) {
            by_distance.fill_by_distance(region, &mut row);
            if let Some(estimate) = estimate(replica, votes, row[replica]) {
                measured.insert(region, estimate);
            }
        }
        measured
    }
}

/// Every vote, with its network and replica. An imported one takes the place of browsers'.
fn all_votes<'a>(
    imported: &'a Imported,
    live: &'a Latencies,
) -> impl Iterator<Item = (&'a (Prefix, ReplicaName), Vote)> {
    let of_owner = imported.iter().map(|(pair, &(ms, samples))| {
        let vote = Vote {
            ms,
            samples,
            is_imported: true,
        };
        (pair, vote)
    });
    let of_browsers = live
        .by_pair()
        .iter()
        .filter(|(pair, _)| !imported.contains_key(*pair))
        .map(|(pair, samples)| {
            let mut times: Vec<f32> = samples.iter().map(|(_, ms)| *ms).collect();
            let vote = Vote {
                ms: median(&mut times),
                samples: samples.len() as u32,
                is_imported: false,
            };
            (pair, vote)
        });
    of_owner.chain(of_browsers)
}

/// The votes, by region and the replica's index.
fn group_votes(
    service: &Service,
    atlas: &Atlas,
    imported: &Imported,
    live: &Latencies,
) -> BTreeMap<(RegionId, usize), Vec<Vote>> {
    let names = service
        .replicas
        .iter()
        .map(|replica| &replica.endpoint.name);
    let indices: BTreeMap<&ReplicaName, usize> = names.zip(0..).collect();
    let mut groups: BTreeMap<_, Vec<Vote>> = BTreeMap::new();
    for ((client, replica), vote) in all_votes(imported, live) {
        let (region, _) = atlas.locate(client.first());
        // Unlocated clients have nothing in common.
        if region != RegionId::UNLOCATED
            && let Some(index) = indices.get(replica)
        {
            groups.entry((region, *index)).or_default().push(vote);
        }
    }
    groups
}

/// The estimate from one region's votes on a replica, unless none of them counts.
fn estimate(replica: usize, mut votes: Vec<Vote>, by_distance_ms: f32) -> Option<Estimate> {
    if votes.len() < QUORUM {
        votes.retain(|vote| vote.is_imported);
    }
    let samples = votes
        .iter()
        .map(|vote| vote.samples)
        .fold(0, u32::saturating_add);
    if samples == 0 {
        return None;
    }

    let mut times: Vec<f32> = votes.iter().map(|vote| vote.ms).collect();
    // Distance settles a tie among browsers, where a mean of two would follow either.
    let has_browsers = votes.iter().any(|vote| !vote.is_imported);
    if has_browsers && votes.len().is_multiple_of(2) {
        times.push(by_distance_ms);
    }
    let middle = median(&mut times);
    let trust = samples.min(TRUSTED_SAMPLES) as f32 / TRUSTED_SAMPLES as f32;
    Some(Estimate {
        replica,
        ms: middle + (1.0 - trust) * (by_distance_ms - middle),
        samples,
    })
}

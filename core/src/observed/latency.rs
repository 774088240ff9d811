//! Measured round trips, and robust estimates by region and replica.
//!
//! An estimate is a median with one vote for each client network, so sending more gains nothing.

use crate::cost::Costs;
use crate::geo::{Atlas, RegionId};
use crate::limits;
use crate::name::SiteName;
use crate::net::Prefix;
use crate::policy::Service;
use crate::time::Timestamp;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::{vec, vec::Vec};
use hashbrown::HashMap;

/// One measurement by a browser.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub client: Prefix,
    pub replica: SiteName,
    pub ms: f32,
    pub taken: Timestamp,
}

/// The owner's own measurements: by client network and replica, a median and how many samples it is of.
pub type Imported = BTreeMap<(Prefix, SiteName), (f32, u32)>;

pub fn is_latency(ms: f32) -> bool {
    (0.0..=limits::LONGEST_LATENCY_MS).contains(&ms)
}

/// Zero for no values.
pub fn median(values: &mut [f32]) -> f32 {
    values.sort_by(f32::total_cmp);
    values
        .get(values.len() / 2)
        .map_or(0.0, |upper| (values[(values.len() - 1) / 2] + upper) / 2.0)
}

const SAMPLES_PER_NETWORK: usize = 5;
/// Browsers are strangers. With this many networks, one liar cannot decide the median.
const QUORUM: usize = 3;
/// An estimate moves from distance to measurement over this many samples.
const TRUSTED_SAMPLES: u32 = 3;

/// Browsers' latest samples.
#[derive(Clone, Debug, Default)]
pub struct Latencies {
    /// The latest last.
    cells: BTreeMap<(Prefix, SiteName), Vec<(Timestamp, f32)>>,
    by_age: BTreeSet<(Timestamp, (Prefix, SiteName))>,
}

impl Latencies {
    pub fn add(
        &mut self,
        Sample {
            client,
            replica,
            ms,
            taken,
        }: Sample,
    ) {
        if !is_latency(ms) {
            return;
        }
        let key = (client, replica);
        let samples = self.cells.entry(key.clone()).or_default();
        let latest = samples.last().map_or(taken, |(latest, _)| *latest);
        if let Err(at) = samples.binary_search_by_key(&taken, |(taken, _)| *taken) {
            samples.insert(at, (taken, ms));
            samples.drain(..samples.len().saturating_sub(SAMPLES_PER_NETWORK));
        }
        self.by_age.remove(&(latest, key.clone()));
        self.by_age.insert((latest.max(taken), key));
        if self.cells.len() > limits::LATENCIES_PER_SERVICE {
            self.drop_oldest();
        }
    }

    pub fn expire(&mut self, now: Timestamp) {
        while self
            .by_age
            .first()
            .is_some_and(|(taken, _)| now.since(*taken) > limits::OBSERVATION_AGE)
        {
            self.drop_oldest();
        }
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn samples(&self) -> impl Iterator<Item = Sample> {
        self.cells.iter().flat_map(|((client, replica), samples)| {
            samples.iter().map(|(taken, ms)| Sample {
                client: *client,
                replica: replica.clone(),
                ms: *ms,
                taken: *taken,
            })
        })
    }

    fn drop_oldest(&mut self) {
        self.by_age
            .pop_first()
            .map(|(_, key)| self.cells.remove(&key));
    }
}

/// One network's median, its number of samples, and whether the owner imported them.
type Vote = (f32, u32, bool);

/// For each region, the replicas that have an estimate: index, milliseconds and samples.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Measured(HashMap<RegionId, Vec<(usize, f32, u32)>>);

impl Measured {
    pub fn new(
        service: &Service,
        atlas: &Atlas,
        by_distance: &Costs,
        imported: &Imported,
        live: &Latencies,
    ) -> Self {
        let columns: BTreeMap<&SiteName, usize> = service
            .replicas
            .iter()
            .map(|replica| &replica.site.name)
            .zip(0..)
            .collect();
        let of_browsers = live
            .cells
            .iter()
            .filter(|(key, _)| !imported.contains_key(*key))
            .map(|(key, samples)| {
                (
                    key,
                    median(&mut samples.iter().map(|(_, ms)| *ms).collect::<Vec<f32>>()),
                    samples.len() as u32,
                    false,
                )
            });
        let mut votes: BTreeMap<(RegionId, usize), Vec<Vote>> = BTreeMap::new();
        for ((client, replica), ms, samples, is_owners) in imported
            .iter()
            .map(|(key, (ms, n))| (key, *ms, *n, true))
            .chain(of_browsers)
        {
            let region = atlas.locate(client.first()).0;
            // Unlocated clients have nothing in common.
            if let Some(column) = columns
                .get(replica)
                .filter(|_| region != RegionId::UNLOCATED)
            {
                votes
                    .entry((region, *column))
                    .or_default()
                    .push((ms, samples, is_owners));
            }
        }
        let (mut measured, mut row) = (Self::default(), vec![0.0; service.replicas.len()]);
        for ((region, column), mut votes) in votes {
            if votes.len() < QUORUM {
                votes.retain(|(.., is_owners)| *is_owners);
            }
            by_distance.fill_by_distance(region, &mut row);
            let samples = votes
                .iter()
                .fold(0, |sum: u32, (_, samples, _)| sum.saturating_add(*samples));
            // Distance settles a tie among strangers, where a mean of two would follow either.
            let tie_break = (votes.len().is_multiple_of(2)
                && !votes.iter().all(|(.., is_owners)| *is_owners))
            .then_some(row[column]);
            let middle = median(
                &mut votes
                    .iter()
                    .map(|(ms, ..)| *ms)
                    .chain(tie_break)
                    .collect::<Vec<f32>>(),
            );
            let trust = samples.min(TRUSTED_SAMPLES) as f32 / TRUSTED_SAMPLES as f32;
            if samples > 0 {
                measured.0.entry(region).or_default().push((
                    column,
                    middle + (1.0 - trust) * (row[column] - middle),
                    samples,
                ));
            }
        }
        measured
    }

    /// Overwrites costs by distance with what has been measured.
    #[inline]
    pub fn apply(&self, region: RegionId, row: &mut [f32]) {
        for (column, ms, _) in self.0.get(&region).into_iter().flatten() {
            row.get_mut(*column)
                .into_iter()
                .for_each(|cost| *cost = *ms);
        }
    }

    /// The estimate, and how many samples it rests on.
    pub fn get(&self, region: RegionId, replica: usize) -> Option<(f32, u32)> {
        self.0
            .get(&region)?
            .iter()
            .find(|(column, ..)| *column == replica)
            .map(|(_, ms, samples)| (*ms, *samples))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

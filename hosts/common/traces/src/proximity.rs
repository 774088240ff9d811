//! How near clients are to their resolvers, by the metrics of the proximity study (see docs/clients.md).

use crate::Broken;
use crate::probes::{Probes, divergence};
use donar_core::geo::Position;
use donar_core::net::Prefix;
use donar_files::{FileError, table};
use serde::Serialize;
use std::collections::BTreeMap;

pub struct Pair {
    pub client: Prefix,
    pub resolver: Prefix,
    pub sends_subnet: bool,
    pub hits: f64,
    /// Of the client and of the resolver.
    pub locations: Option<(Position, Position)>,
}

/// `client,resolver`, and optionally `hits`.
pub fn read_pairs(text: &str, broken: &mut Broken) -> Result<Vec<Pair>, FileError> {
    let text = broken.without_stray_quotes(text);
    let (header, [client, resolver], rows) = table::open(&text, ["client", "resolver"])?;
    let pair = |row: table::Row| {
        let hits = header
            .column("hits")
            .filter(|at| !row.cell(*at).is_empty())
            .map(|at| row.amount(at, "hits"));
        Ok((
            (
                row.parse(client, "client")?,
                row.parse(resolver, "resolver")?,
            ),
            hits.transpose()?.unwrap_or(0.0),
        ))
    };
    let mut pairs: BTreeMap<(Prefix, Prefix), f64> = BTreeMap::new();
    rows.filter_map(|row| broken.keep(row.and_then(pair)))
        .for_each(|(key, hits)| *pairs.entry(key).or_default() += hits);
    Ok(pairs
        .into_iter()
        .map(|((client, resolver), hits)| Pair {
            client,
            resolver,
            sends_subnet: false,
            hits,
            locations: None,
        })
        .collect())
}

/// How often something holds, among the pairs for which it is known.
#[derive(Serialize)]
pub struct Share {
    pub pairs: usize,
    pub of_pairs: f64,
    pub of_hits: Option<f64>,
}

/// `degree` says how far it holds for a pair, from 0 to 1.
fn share(pairs: &[Pair], degree: impl Fn(&Pair) -> Option<f64>) -> Option<Share> {
    let known: Vec<(f64, f64)> = pairs
        .iter()
        .filter_map(|pair| Some((degree(pair)?, pair.hits)))
        .collect();
    let hits: f64 = known.iter().map(|(_, hits)| hits).sum();
    (!known.is_empty()).then(|| Share {
        pairs: known.len(),
        of_pairs: known.iter().map(|(degree, _)| degree).sum::<f64>() / known.len() as f64,
        of_hits: (hits > 0.0).then(|| {
            known
                .iter()
                .map(|(degree, hits)| degree * hits)
                .sum::<f64>()
                / hits
        }),
    })
}

pub fn same<T: PartialEq>(
    pairs: &[Pair],
    cluster: impl Fn(std::net::IpAddr) -> Option<T>,
) -> Option<Share> {
    share(pairs, |pair| {
        Some((cluster(pair.client.first())? == cluster(pair.resolver.first())?).into())
    })
}

#[derive(Serialize)]
pub struct Divergence {
    /// One for each pair and probe site with both paths.
    pub paths: usize,
    pub mean: f64,
    pub median: usize,
}

pub fn traceroute_divergence(pairs: &[Pair], sites: &[Probes]) -> Option<Divergence> {
    let from = |site: &Probes, pair: &Pair| {
        Some(divergence(
            site.path(pair.client)?,
            site.path(pair.resolver)?,
        ))
    };
    let mut all: Vec<usize> = sites
        .iter()
        .flat_map(|site| pairs.iter().filter_map(move |pair| from(site, pair)))
        .collect();
    all.sort_unstable();
    Some(Divergence {
        paths: all.len(),
        median: *all.get(all.len() / 2)?,
        mean: all.iter().sum::<usize>() as f64 / all.len() as f64,
    })
}

/// To the client and to the resolver, from each site that reached both.
fn round_trips(pair: &Pair, sites: &[Probes]) -> Vec<(f64, f64)> {
    sites
        .iter()
        .filter_map(|site| {
            site.round_trip(pair.client)
                .zip(site.round_trip(pair.resolver))
        })
        .collect()
}

/// Of two sites, how often the one nearer to the resolver is also nearer to the client.
pub fn rtt_agreement(pairs: &[Pair], sites: &[Probes]) -> Option<Share> {
    share(pairs, |pair| {
        let times = round_trips(pair, sites);
        let ordered = || {
            times.iter().flat_map(|a| {
                times
                    .iter()
                    .filter(move |b| a.1 < b.1)
                    .map(move |b| a.0 < b.0)
            })
        };
        ordered()
            .next()
            .map(|_| ordered().filter(|agrees| *agrees).count() as f64 / ordered().count() as f64)
    })
}

/// Clients whose resolver's best choice is worse for them than their own. The choices are the
/// probe sites where two have timed both ends, and otherwise the replicas by distance.
pub fn misdirected(pairs: &[Pair], sites: &[Probes], replicas: &[Position]) -> Option<Share> {
    share(pairs, |pair| {
        let by_distance = || {
            let (client, resolver) = pair.locations?;
            Some(
                replicas
                    .iter()
                    .map(|replica| (replica.distance_km(client), replica.distance_km(resolver)))
                    .collect(),
            )
        };
        let costs: Vec<(f64, f64)> = Some(round_trips(pair, sites))
            .filter(|times| times.len() > 1)
            .or_else(by_distance)?;
        let chosen = costs.iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((!pair.sends_subnet && costs.iter().any(|other| other.0 < chosen.0)).into())
    })
}

#[derive(Serialize)]
pub struct HiddenLoad {
    pub resolver: String,
    pub clients: usize,
    pub hits: f64,
}

/// The busiest first.
pub fn hidden_loads(pairs: &[Pair]) -> Vec<HiddenLoad> {
    let mut by_resolver: BTreeMap<Prefix, (usize, f64)> = BTreeMap::new();
    for pair in pairs {
        let (clients, hits) = by_resolver.entry(pair.resolver).or_default();
        (*clients, *hits) = (*clients + 1, *hits + pair.hits);
    }
    let mut loads: Vec<HiddenLoad> = by_resolver
        .into_iter()
        .map(|(resolver, (clients, hits))| HiddenLoad {
            resolver: resolver.to_string(),
            clients,
            hits,
        })
        .collect();
    loads.sort_by(|a, b| b.hits.total_cmp(&a.hits).then(b.clients.cmp(&a.clients)));
    loads
}

//! How near clients are to their resolvers, by the metrics of the proximity study (see docs/clients.md).

use crate::Broken;
use crate::probes::{Probes, divergence};
use donar_core::geo::Position;
use donar_core::net::Prefix;
use donar_files::{FileError, table};
use serde::Serialize;
use std::collections::BTreeMap;

/// A client network and a resolver that it uses.
pub struct Pair {
    pub client: Prefix,
    pub resolver: Prefix,
    /// Whether the resolver passes on the client's subnet.
    pub sends_subnet: bool,
    pub hits: f64,
    /// The positions of the client and of the resolver.
    pub locations: Option<(Position, Position)>,
}

/// Reads `client,resolver`, and optionally `hits`. Rows for the same pair are added up.
pub fn read_pairs(text: &str, broken: &mut Broken) -> Result<Vec<Pair>, FileError> {
    let text = broken.without_stray_quotes(text);
    let (header, [client, resolver], rows) = table::open(&text, ["client", "resolver"])?;
    let read_row = |row: table::Row| {
        let client: Prefix = row.parse(client, "client")?;
        let resolver: Prefix = row.parse(resolver, "resolver")?;
        let hits = match header.column("hits") {
            Some(column) if !row.cell(column).is_empty() => row.amount(column, "hits")?,
            _ => 0.0,
        };
        Ok(((client, resolver), hits))
    };
    let mut pairs: BTreeMap<(Prefix, Prefix), f64> = BTreeMap::new();
    for row in rows {
        match row.and_then(read_row) {
            Ok((key, hits)) => *pairs.entry(key).or_default() += hits,
            Err(error) => broken.count(error),
        }
    }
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
    if known.is_empty() {
        return None;
    }
    let all_hits: f64 = known.iter().map(|(_, hits)| hits).sum();
    let holding_pairs: f64 = known.iter().map(|(degree, _)| degree).sum();
    let holding_hits: f64 = known.iter().map(|(degree, hits)| degree * hits).sum();
    Some(Share {
        pairs: known.len(),
        of_pairs: holding_pairs / known.len() as f64,
        of_hits: (all_hits > 0.0).then(|| holding_hits / all_hits),
    })
}

/// How often a client and its resolver are in the same cluster, such as an AS or a routed prefix.
pub fn same<T: PartialEq>(
    pairs: &[Pair],
    cluster: impl Fn(std::net::IpAddr) -> Option<T>,
) -> Option<Share> {
    share(pairs, |pair| {
        let of_client = cluster(pair.client.first())?;
        let of_resolver = cluster(pair.resolver.first())?;
        Some(f64::from(of_client == of_resolver))
    })
}

/// For how many hops the paths to a client and to its resolver run apart.
#[derive(Serialize)]
pub struct Divergence {
    /// One for each pair and probe site with both paths.
    pub paths: usize,
    pub mean: f64,
    pub median: usize,
}

/// `None` if no site has traced both ends of any pair.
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

/// How far one site is from each end of a pair, in milliseconds or in kilometres.
struct Costs {
    client: f64,
    resolver: f64,
}

/// The round trips from each site that reached both ends.
fn round_trips(pair: &Pair, sites: &[Probes]) -> Vec<Costs> {
    let from = |site: &Probes| {
        Some(Costs {
            client: site.round_trip(pair.client)?,
            resolver: site.round_trip(pair.resolver)?,
        })
    };
    sites.iter().filter_map(from).collect()
}

/// The distances from each replica, if both ends are located.
fn distances(pair: &Pair, replicas: &[Position]) -> Option<Vec<Costs>> {
    let (client, resolver) = pair.locations?;
    let from = |replica: &Position| Costs {
        client: replica.distance_km(client),
        resolver: replica.distance_km(resolver),
    };
    Some(replicas.iter().map(from).collect())
}

/// Of two sites, how often the one nearer to the resolver is also nearer to the client.
pub fn rtt_agreement(pairs: &[Pair], sites: &[Probes]) -> Option<Share> {
    share(pairs, |pair| {
        let times = round_trips(pair, sites);
        let mut compared: usize = 0;
        let mut agreeing = 0;
        for nearer in &times {
            for further in times
                .iter()
                .filter(|other| nearer.resolver < other.resolver)
            {
                compared += 1;
                agreeing += usize::from(nearer.client < further.client);
            }
        }
        (compared > 0).then(|| agreeing as f64 / compared as f64)
    })
}

/// Clients whose resolver's best choice is worse for them than their own. The choices are the
/// probe sites where two have timed both ends, and otherwise the replicas by distance.
pub fn misdirected(pairs: &[Pair], sites: &[Probes], replicas: &[Position]) -> Option<Share> {
    share(pairs, |pair| {
        let times = round_trips(pair, sites);
        let costs = if times.len() > 1 {
            times
        } else {
            distances(pair, replicas)?
        };
        let chosen = costs
            .iter()
            .min_by(|a, b| a.resolver.total_cmp(&b.resolver))?;
        let has_better = costs.iter().any(|other| other.client < chosen.client);
        Some(f64::from(has_better && !pair.sends_subnet))
    })
}

/// The clients and hits behind one resolver.
#[derive(Serialize)]
pub struct HiddenLoad {
    pub resolver: String,
    pub clients: usize,
    pub hits: f64,
}

/// Each resolver's load, the busiest first.
pub fn hidden_loads(pairs: &[Pair]) -> Vec<HiddenLoad> {
    let mut by_resolver: BTreeMap<Prefix, HiddenLoad> = BTreeMap::new();
    for pair in pairs {
        let load = by_resolver
            .entry(pair.resolver)
            .or_insert_with(|| HiddenLoad {
                resolver: pair.resolver.to_string(),
                clients: 0,
                hits: 0.0,
            });
        load.clients += 1;
        load.hits += pair.hits;
    }
    let mut loads: Vec<HiddenLoad> = by_resolver.into_values().collect();
    loads.sort_by(|a, b| b.hits.total_cmp(&a.hits).then(b.clients.cmp(&a.clients)));
    loads
}

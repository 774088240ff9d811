//! `donar proximity`: gathers pairs of a client and its resolver, and prints what
//! [`donar_traces::proximity`] finds of their nearness. It reads files and asks a node; it probes
//! nothing.

use crate::customer::Access;
use crate::output::{self, optional, percent};
use anyhow::Result;
use donar_core::geo::Position;
use donar_core::plan::Inputs;
use donar_core::report::Pairing;
use donar_core::update::Query;
use donar_files::{FileError, text};
use donar_geo::AsDatabase;
use donar_traces::Broken;
use donar_traces::probes::Probes;
use donar_traces::proximity::{self, Divergence, HiddenLoad, Pair, Share};
use donar_traces::routes::Routes;
use std::path::{Path, PathBuf};

/// The rows in the table of resolvers. The JSON has them all.
const SHOWN_RESOLVERS: usize = 20;

#[derive(clap::Args)]
pub struct Options {
    /// Take the associations from this service's beacon
    #[arg(required_unless_present = "associations", conflicts_with_all = ["associations", "geo"])]
    service: Option<String>,
    /// Header `client,resolver`, and optionally `hits`
    #[arg(long, value_name = "FILE")]
    associations: Option<PathBuf>,
    /// An AS database: mmdb, or lines of prefix and AS number
    #[arg(long, value_name = "FILE")]
    asn: Option<PathBuf>,
    /// A routing table, with a prefix on each line
    #[arg(long, value_name = "FILE")]
    prefixes: Option<PathBuf>,
    /// All output of traceroute and ping from one site; may be repeated
    #[arg(long, value_name = "FILE")]
    probes: Vec<PathBuf>,
    /// A geo source that locates the file's associations; may be repeated
    #[arg(long, value_name = "FILE", requires = "replicas")]
    geo: Vec<PathBuf>,
    /// The service.toml that says where the replicas are
    #[arg(long, value_name = "FILE", requires = "geo")]
    replicas: Option<PathBuf>,
}

/// Every metric. One is `None` if the inputs say nothing of it.
#[derive(serde::Serialize)]
struct Report {
    associations: usize,
    broken_lines: u64,
    same_as: Option<Share>,
    same_cluster: Option<Share>,
    divergence: Option<Divergence>,
    rtt_agreement: Option<Share>,
    misdirected: Option<Share>,
    resolvers: Vec<HiddenLoad>,
}

/// Which resolvers clients use, and where the replicas are that they might be sent to.
struct Associations {
    pairs: Vec<Pair>,
    replicas: Vec<Position>,
}

/// Reads files, and warns of their broken lines and counts them.
#[derive(Default)]
struct Files {
    broken_lines: u64,
}

impl Files {
    fn read<T>(
        &mut self,
        path: &Path,
        parse: impl FnOnce(&str, &mut Broken) -> Result<T, FileError>,
    ) -> Result<T> {
        let mut broken = Broken::default();
        let value = text::load_damaged(path, |text| parse(text, &mut broken))?;
        output::skipped(path, &broken);
        self.broken_lines += broken.lines;
        Ok(value)
    }

    fn routes(&mut self, path: &Path) -> Result<Routes> {
        self.read(path, |text, broken| Ok(Routes::read(text, broken)))
    }

    fn probes(&mut self, path: &Path) -> Result<Probes> {
        self.read(path, |text, broken| Ok(Probes::read(text, broken)))
    }

    /// The share of pairs within one AS, by a file that is either an mmdb or a routing table.
    fn same_as(&mut self, path: &Path, pairs: &[Pair]) -> Result<Option<Share>> {
        if let Some(database) = AsDatabase::open(path)? {
            return Ok(proximity::same(pairs, |address| database.find(address)));
        }
        let routes = self.routes(path)?;
        if routes.without_origin() > 0 {
            let lines = output::count(routes.without_origin() as u64, "line");
            output::warn(format_args!("{}: no AS number on {lines}", path.display()));
        }
        Ok(same_origin(pairs, &routes))
    }
}

pub fn run(options: &Options, access: &Access) -> Result<()> {
    let mut files = Files::default();
    let Associations { pairs, replicas } = match &options.associations {
        Some(path) => {
            let pairs = files.read(path, proximity::read_pairs)?;
            locate(pairs, options)?
        }
        None => fetch(options.service.as_deref().unwrap_or_default(), access)?,
    };
    let mut sites = Vec::new();
    for path in &options.probes {
        sites.push(files.probes(path)?);
    }
    let routes = match &options.prefixes {
        Some(path) => files.routes(path)?,
        None => Routes::default(),
    };
    let same_as = match &options.asn {
        Some(path) => files.same_as(path, &pairs)?,
        None => same_origin(&pairs, &routes),
    };
    let report = Report {
        associations: pairs.len(),
        broken_lines: files.broken_lines,
        same_as,
        same_cluster: same_prefix(&pairs, &routes),
        divergence: proximity::traceroute_divergence(&pairs, &sites),
        rtt_agreement: proximity::rtt_agreement(&pairs, &sites),
        misdirected: proximity::misdirected(&pairs, &sites, &replicas),
        resolvers: proximity::hidden_loads(&pairs),
    };
    if access.json {
        return output::json(&report);
    }
    print(&report);
    Ok(())
}

/// The share of pairs whose routes come from one AS.
fn same_origin(pairs: &[Pair], routes: &Routes) -> Option<Share> {
    proximity::same(pairs, |address| {
        let (_, origin) = routes.find(address)?;
        origin
    })
}

/// The share of pairs that lie in one routed prefix, which is called a network cluster.
fn same_prefix(pairs: &[Pair], routes: &Routes) -> Option<Share> {
    proximity::same(pairs, |address| {
        let (prefix, _) = routes.find(address)?;
        Some(prefix)
    })
}

/// Asks a node for what a service's beacon has seen.
fn fetch(service: &str, access: &Access) -> Result<Associations> {
    let session = access.session()?;
    let service = session.service(service)?;
    let status = session.status(service.clone())?;
    let pairings: Vec<Pairing> = session.query(Query::Associations { service })?;
    let mut pairs = Vec::new();
    for pairing in pairings {
        pairs.push(Pair {
            client: pairing.client.parse()?,
            resolver: pairing.resolver.parse()?,
            sends_subnet: pairing.sends_subnet,
            hits: pairing.hits,
            locations: pairing.client_location.zip(pairing.resolver_location),
        });
    }
    let replicas = status
        .replicas
        .iter()
        .filter_map(|replica| replica.location)
        .collect();
    Ok(Associations { pairs, replicas })
}

/// Places a file's pairs and the replicas on the map, if --geo and --replicas are given.
fn locate(mut pairs: Vec<Pair>, options: &Options) -> Result<Associations> {
    let Some(path) = &options.replicas else {
        return Ok(Associations {
            pairs,
            replicas: Vec::new(),
        });
    };
    let service = donar_files::service::load(path)?;
    let atlas = donar_geo::load_with_warnings(&options.geo, output::warn)?;
    let inputs = Inputs::new(service.into(), atlas.into());
    for pair in &mut pairs {
        let client = inputs.atlas.position_of(pair.client.first());
        let resolver = inputs.atlas.position_of(pair.resolver.first());
        pair.locations = client.zip(resolver);
    }
    let replicas = inputs.positions().into_iter().flatten().collect();
    Ok(Associations { pairs, replicas })
}

fn print(report: &Report) {
    output::say(format!("{} associations", report.associations));

    let headings = [
        "metric",
        "known pairs",
        "of pairs",
        "of hits",
        "needs pairs found in",
    ];
    let rows = [
        share_row("same AS", &report.same_as, "--asn"),
        share_row("same network cluster", &report.same_cluster, "--prefixes"),
        share_row(
            "RTT agreement",
            &report.rtt_agreement,
            "--probes from two sites",
        ),
        share_row("misdirected", &report.misdirected, "probes or locations"),
    ];
    output::say(output::table(&headings, &rows));

    let divergence = match &report.divergence {
        Some(Divergence {
            paths,
            mean,
            median,
        }) => {
            format!("median {median}, mean {mean:.1}, over {paths} pairs of paths")
        }
        None => "needs --probes with both paths".into(),
    };
    output::say(format!("traceroute divergence: {divergence}\n"));

    let headings = ["busiest resolvers", "clients", "hidden load"];
    let busiest = report.resolvers.iter().take(SHOWN_RESOLVERS);
    let rows: Vec<Vec<String>> = busiest.map(resolver_row).collect();
    output::say(output::table(&headings, &rows));
}

/// A metric's row. Without a result, it says which input the metric `needs`.
fn share_row(metric: &str, share: &Option<Share>, needs: &str) -> Vec<String> {
    match share {
        Some(share) => vec![
            metric.into(),
            share.pairs.to_string(),
            percent(share.of_pairs),
            optional(share.of_hits, percent),
            String::new(),
        ],
        None => vec![
            metric.into(),
            "0".into(),
            String::new(),
            String::new(),
            needs.into(),
        ],
    }
}

fn resolver_row(load: &HiddenLoad) -> Vec<String> {
    vec![
        load.resolver.clone(),
        load.clients.to_string(),
        format!("{:.1}", load.hits),
    ]
}

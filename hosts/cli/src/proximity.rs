//! `donar proximity`. It reads files and asks a node; it probes nothing.

use crate::customer::Access;
use crate::output::{self, optional, percent};
use anyhow::Result;
use donar_core::geo::Position;
use donar_core::report::{Pairing, Status};
use donar_core::update::Query;
use donar_files::{FileError, text};
use donar_geo::AsDatabase;
use donar_traces::Broken;
use donar_traces::probes::Probes;
use donar_traces::proximity::{self, Divergence, HiddenLoad, Pair, Share};
use donar_traces::routes::Routes;
use std::path::{Path, PathBuf};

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

/// Reads files, and tells of their broken lines.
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

    fn same_as(&mut self, path: &Path, pairs: &[Pair]) -> Result<Option<Share>> {
        Ok(match AsDatabase::open(path)? {
            Some(database) => proximity::same(pairs, |address| database.find(address)),
            None => {
                let routes = self.routes(path)?;
                if routes.without_origin() > 0 {
                    output::warn(format_args!(
                        "{}: no AS number on {}",
                        path.display(),
                        output::count(routes.without_origin() as u64, "line")
                    ));
                }
                proximity::same(pairs, |address| routes.find(address)?.1)
            }
        })
    }
}

pub fn run(options: &Options, access: &Access) -> Result<()> {
    let mut files = Files::default();
    let (pairs, replicas) = match &options.associations {
        Some(path) => locate(files.read(path, proximity::read_pairs)?, options)?,
        None => fetch(options.service.as_deref().unwrap_or_default(), access)?,
    };
    let sites: Vec<Probes> = options
        .probes
        .iter()
        .map(|path| files.read(path, |text, broken| Ok(Probes::read(text, broken))))
        .collect::<Result<_>>()?;
    let routes = options
        .prefixes
        .as_ref()
        .map(|path| files.routes(path))
        .transpose()?
        .unwrap_or_default();
    let report = Report {
        associations: pairs.len(),
        same_as: match &options.asn {
            Some(path) => files.same_as(path, &pairs)?,
            None => proximity::same(&pairs, |address| routes.find(address)?.1),
        },
        same_cluster: proximity::same(&pairs, |address| Some(routes.find(address)?.0)),
        divergence: proximity::traceroute_divergence(&pairs, &sites),
        rtt_agreement: proximity::rtt_agreement(&pairs, &sites),
        misdirected: proximity::misdirected(&pairs, &sites, &replicas),
        resolvers: proximity::hidden_loads(&pairs),
        broken_lines: files.broken_lines,
    };
    if access.json {
        return output::json(&report);
    }
    output::say(describe(&report));
    Ok(())
}

fn fetch(service: &str, access: &Access) -> Result<(Vec<Pair>, Vec<Position>)> {
    let session = access.session()?;
    let status: Status = session.query(Query::Status {
        service: session.service(service)?,
    })?;
    let pairings: Vec<Pairing> = session.query(Query::Associations {
        service: session.service(service)?,
    })?;
    let pair = |Pairing {
                    client,
                    resolver,
                    sends_subnet,
                    hits,
                    client_location,
                    resolver_location,
                }: Pairing| {
        Ok(Pair {
            client: client.parse()?,
            resolver: resolver.parse()?,
            sends_subnet,
            hits,
            locations: client_location.zip(resolver_location),
        })
    };
    Ok((
        pairings.into_iter().map(pair).collect::<Result<_>>()?,
        status
            .replicas
            .iter()
            .filter_map(|replica| replica.location)
            .collect(),
    ))
}

fn locate(mut pairs: Vec<Pair>, options: &Options) -> Result<(Vec<Pair>, Vec<Position>)> {
    let Some(path) = &options.replicas else {
        return Ok((pairs, Vec::new()));
    };
    let inputs = donar_core::plan::Inputs::new(
        text::load(path, donar_files::service::parse)?.into(),
        donar_geo::load(&options.geo)?.into(),
    );
    for pair in &mut pairs {
        pair.locations = inputs
            .atlas
            .position_of(pair.client.first())
            .zip(inputs.atlas.position_of(pair.resolver.first()));
    }
    Ok((pairs, inputs.positions().into_iter().flatten().collect()))
}

fn describe(report: &Report) -> String {
    let row = |(name, share, needs): (&str, &Option<Share>, &str)| match share {
        Some(Share {
            pairs,
            of_pairs,
            of_hits,
        }) => {
            vec![
                name.into(),
                pairs.to_string(),
                percent(*of_pairs),
                optional(*of_hits, percent),
                String::new(),
            ]
        }
        None => vec![
            name.into(),
            "0".into(),
            String::new(),
            String::new(),
            needs.into(),
        ],
    };
    let shares = [
        ("same AS", &report.same_as, "--asn"),
        ("same network cluster", &report.same_cluster, "--prefixes"),
        (
            "RTT agreement",
            &report.rtt_agreement,
            "--probes from two sites",
        ),
        ("misdirected", &report.misdirected, "probes or locations"),
    ];
    let divergence = report.divergence.as_ref().map_or(
        "needs --probes with both paths".into(),
        |Divergence {
             paths,
             mean,
             median,
         }| { format!("median {median}, mean {mean:.1}, over {paths} pairs of paths") },
    );
    let load = |HiddenLoad {
                    resolver,
                    clients,
                    hits,
                }: &HiddenLoad| {
        vec![resolver.clone(), clients.to_string(), format!("{hits:.1}")]
    };
    format!(
        "{} associations\n{}\ntraceroute divergence: {divergence}\n\n{}",
        report.associations,
        output::table(
            &[
                "metric",
                "known pairs",
                "of pairs",
                "of hits",
                "needs pairs found in"
            ],
            &shares.map(row)
        ),
        output::table(
            &["busiest resolvers", "clients", "hidden load"],
            &report
                .resolvers
                .iter()
                .take(20)
                .map(load)
                .collect::<Vec<_>>()
        )
    )
}

//! Reads `service.toml`, with errors that name the line and the key at fault.

pub use crate::export::to_toml;

use crate::FileError;
use crate::toml::{self, List, Location, Parsed, Scalar, Span, Spanned, fault};
use donar_core::Invalid;
use donar_core::health::{Check, Probe};
use donar_core::limits::{Limits, REPLICAS_PER_SERVICE};
use donar_core::name::{ServiceName, SiteName};
use donar_core::net::{Prefix, Server, Url};
use donar_core::policy::{
    AllDown, ClientRule, HttpMode, Limit, Replica, RuleKind, Service, Site, Solver,
};
use donar_core::sharing::Algorithm;
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

const LIMITS: Limits = Limits::CURRENT;

/// The file as it is written. A value is `Spanned` if a later check may have to name its line.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ServiceFile {
    name: Parsed<ServiceName>,
    ttl: Option<Spanned<Span>>,
    http: Option<HttpMode>,
    solver: Option<SolverName>,
    step: Option<Spanned<f64>>,
    scheduler: Option<Spanned<Parsed<Algorithm>>>,
    min_ttl: Option<Spanned<Span>>,
    max_ttl: Option<Spanned<Span>>,
    #[serde(default)]
    beacon: bool,
    measure: Option<Spanned<String>>,
    answers: Option<Spanned<u8>>,
    #[serde(default)]
    all_down: AllDown,
    #[serde(default)]
    replica: Vec<Spanned<ReplicaTable>>,
    #[serde(default)]
    r#match: Vec<RuleTable>,
    #[serde(default)]
    prefer: Vec<RuleTable>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum SolverName {
    Sketch,
    Paper,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ReplicaTable {
    name: Spanned<Parsed<SiteName>>,
    #[serde(default)]
    address: List<IpAddr>,
    location: Option<Location>,
    weight: Option<Spanned<f64>>,
    tolerance: Option<Spanned<f64>>,
    cap: Option<Spanned<f64>>,
    fallback_weight: Option<Spanned<f64>>,
    lifetime: Option<Span>,
    tier: Option<u8>,
    url: Option<Parsed<Url>>,
    #[serde(default)]
    tags: BTreeMap<String, Scalar>,
    check: Option<Spanned<CheckTable>>,
}

impl ReplicaTable {
    /// A cause with this replica's name in front.
    fn named(&self, cause: Invalid) -> String {
        format!("replica {}: {cause}", self.name.as_ref().0)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CheckTable {
    http: Option<Parsed<Url>>,
    tcp: Option<Parsed<Server>>,
    status: Option<u16>,
    body: Option<String>,
    interval: Option<Span>,
    timeout: Option<Span>,
    rise: Option<u8>,
    fall: Option<u8>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleTable {
    clients: Spanned<List<Prefix>>,
    replica: Spanned<Parsed<SiteName>>,
}

/// Reads and validates a service.
pub fn parse(text: &str) -> Result<Service, FileError> {
    let file: ServiceFile = toml::parse(text)?;
    let mut service = Service {
        http: file.http,
        all_down: file.all_down,
        ..Service::new(file.name.0.clone())
    };
    if let Some(ttl) = &file.ttl {
        service.ttl = read_ttl(text, ttl, "ttl")?;
    }
    service.solver = read_solver(text, &file)?;
    for table in &file.replica {
        let replica = read_replica(text, table, service.http)?;
        if service.index_of(&replica.site.name).is_ok() {
            let cause = format!("replica {} is listed twice", replica.site.name);
            return Err(fault(text, &table.as_ref().name, "replica.name", cause));
        }
        service.replicas.push(replica);
    }
    read_steering(text, &file, &mut service)?;
    read_rules(text, &file, &mut service)?;
    service
        .validate()
        .map_err(|cause| whole_service_fault(text, &file, &service, cause))?;
    Ok(service)
}

fn read_solver(text: &str, file: &ServiceFile) -> Result<Solver, FileError> {
    match (&file.solver, &file.step) {
        (Some(SolverName::Paper), None) => Ok(Solver::Paper {
            step: Solver::DEFAULT_STEP,
        }),
        (Some(SolverName::Paper), Some(step)) => {
            let solver = Solver::Paper {
                step: *step.as_ref(),
            };
            solver
                .validate()
                .map_err(|cause| fault(text, step, "step", cause))?;
            Ok(solver)
        }
        (_, Some(step)) => {
            let cause = "only solver = \"paper\" takes a step";
            Err(fault(text, step, "step", cause))
        }
        (_, None) => Ok(Solver::Sketch),
    }
}

/// Adds a rule for each network in the `match` and `prefer` tables.
fn read_rules(text: &str, file: &ServiceFile, service: &mut Service) -> Result<(), FileError> {
    let mut networks = BTreeSet::new();
    for (kind, key, tables) in [
        (RuleKind::Match, "match", &file.r#match),
        (RuleKind::Prefer, "prefer", &file.prefer),
    ] {
        for table in tables {
            let replica = &table.replica.as_ref().0;
            service
                .index_of(replica)
                .map_err(|cause| fault(text, &table.replica, &format!("{key}.replica"), cause))?;
            for clients in &table.clients.as_ref().0 {
                let is_new = networks.insert(*clients);
                if !is_new {
                    let key = format!("{key}.clients");
                    let cause = format!("{clients} has more than one rule");
                    return Err(fault(text, &table.clients, &key, cause));
                }
                service.rules.push(ClientRule {
                    clients: *clients,
                    kind,
                    replica: replica.clone(),
                });
            }
        }
    }
    Ok(())
}

/// Finds a line for what is wrong with the service as a whole: its size, or weights that are all zero.
fn whole_service_fault(
    text: &str,
    file: &ServiceFile,
    service: &Service,
    cause: Invalid,
) -> FileError {
    if let Some(surplus) = file.replica.get(REPLICAS_PER_SERVICE) {
        return fault(text, surplus, "replica", cause);
    }
    let all_zero = service
        .replicas
        .iter()
        .all(|replica| replica.limit.is_zero());
    if all_zero
        && let Some(first) = file.replica.first()
        && let Some(weight) = &first.as_ref().weight
    {
        return fault(text, weight, "replica.weight", cause);
    }
    FileError::new(cause)
}

/// Sets the steering keys one at a time and checks after each, which finds the one to blame.
fn read_steering(text: &str, file: &ServiceFile, service: &mut Service) -> Result<(), FileError> {
    service.steering.beacon = file.beacon;
    if let Some(span) = &file.min_ttl {
        service.steering.min_ttl = Some(read_ttl(text, span, "min_ttl")?);
        check_steering(text, span, "min_ttl", service)?;
    }
    if let Some(span) = &file.max_ttl {
        service.steering.max_ttl = Some(read_ttl(text, span, "max_ttl")?);
        check_steering(text, span, "max_ttl", service)?;
    }
    if let Some(count) = &file.answers {
        service.steering.answers = Some(*count.as_ref());
        check_steering(text, count, "answers", service)?;
    }
    if let Some(path) = &file.measure {
        service.steering.measure = Some(path.as_ref().clone());
        check_steering(text, path, "measure", service)?;
    }
    if let Some(name) = &file.scheduler {
        service.steering.scheduler = Some(name.as_ref().0);
        check_steering(text, name, "scheduler", service)?;
    }
    Ok(())
}

/// Checks the service's steering, and blames any fault on `value`.
fn check_steering<T>(
    text: &str,
    value: &Spanned<T>,
    key: &str,
    service: &Service,
) -> Result<(), FileError> {
    LIMITS
        .check_steering(service)
        .map_err(|cause| fault(text, value, key, cause))
}

fn read_ttl(text: &str, span: &Spanned<Span>, key: &str) -> Result<u32, FileError> {
    whole_ttl(*span.as_ref()).map_err(|cause| fault(text, span, key, cause))
}

/// A span as a TTL: whole seconds, within the limit.
pub fn whole_ttl(span: Span) -> Result<u32, Invalid> {
    if span.0.subsec_nanos() != 0 {
        return Err(Invalid(format!(
            "ttl {span} is not a whole number of seconds"
        )));
    }
    let ttl = u32::try_from(span.0.as_secs()).unwrap_or(u32::MAX);
    LIMITS.check_ttl(ttl)?;
    Ok(ttl)
}

fn read_replica(
    text: &str,
    spanned: &Spanned<ReplicaTable>,
    http: Option<HttpMode>,
) -> Result<Replica, FileError> {
    let table = spanned.as_ref();
    let name = &table.name.as_ref().0;
    let limit = read_limit(text, table)?;
    let check = |check: &Spanned<CheckTable>| {
        read_check(check.as_ref())
            .map_err(|cause| fault(text, check, "replica.check", table.named(cause)))
    };
    let site = Site {
        location: table.location.map(|location| location.0),
        tier: table.tier,
        lifetime: table.lifetime.map(|span| span.0),
        url: table.url.clone().map(|url| url.0),
        tags: table
            .tags
            .iter()
            .map(|(key, value)| (key.clone(), value.0.clone()))
            .collect(),
        check: table.check.as_ref().map(check).transpose()?,
        ..Site::new(name.clone(), table.address.0.clone())
    };
    LIMITS
        .check_site(&site, http)
        .map_err(|cause| fault(text, spanned, "replica", table.named(cause)))?;
    Ok(Replica { site, limit })
}

/// Adds the limit's numbers one at a time and checks after each, which finds the key to blame.
fn read_limit(text: &str, table: &ReplicaTable) -> Result<Limit, FileError> {
    let keys = [
        ("replica.weight", &table.weight),
        ("replica.tolerance", &table.tolerance),
        ("replica.cap", &table.cap),
        ("replica.fallback_weight", &table.fallback_weight),
    ];
    let mut numbers = [None; 4];
    let mut limit = Limit::None;
    for (index, (key, value)) in keys.into_iter().enumerate() {
        let Some(value) = value else { continue };
        numbers[index] = Some(*value.as_ref());
        let [weight, tolerance, cap, fallback] = numbers;
        limit = Limit::from_parts(weight, tolerance, cap, fallback)
            .map_err(|cause| fault(text, value, key, table.named(cause)))?;
    }
    Ok(limit)
}

fn read_check(table: &CheckTable) -> Result<Check, Invalid> {
    let probe = match table {
        CheckTable {
            http: Some(url),
            tcp: None,
            status,
            body,
            ..
        } => Probe::Http {
            url: url.0.clone(),
            status: *status,
            body: body.clone(),
        },
        CheckTable {
            http: None,
            tcp: Some(server),
            status: None,
            body: None,
            ..
        } => Probe::Tcp(server.0.clone()),
        _ => {
            return Err(Invalid(
                "a check takes either http, with status and body if wanted, or tcp".into(),
            ));
        }
    };
    let interval = table
        .interval
        .map_or(Check::DEFAULT_INTERVAL, |span| span.0);
    let usual = Check::new(probe, interval);
    let check = Check {
        timeout: table.timeout.map_or(usual.timeout, |span| span.0),
        rise: table.rise.unwrap_or(usual.rise),
        fall: table.fall.unwrap_or(usual.fall),
        ..usual
    };
    LIMITS.check_health_check(&check)?;
    Ok(check)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = r#"name = "www"
ttl = 30

[[replica]]
name = "fra"
address = ["192.0.2.1", "2001:db8::1"]
location = [50.11, 8]
weight = 40
tolerance = 0.01
tags = { price = "3", rack = 7 }
check = { http = "http://192.0.2.1/health", interval = "1s", rise = 2, fall = 3 }

[[match]]
clients = "198.51.100.0/24"
replica = "fra"
"#;

    #[test]
    fn reads_every_key() {
        let service = parse(SAMPLE).unwrap();
        let Replica { site, limit } = &service.replicas[0];
        assert_eq!(
            *limit,
            Limit::Weight {
                weight: 40.0,
                tolerance: 0.01
            }
        );
        assert_eq!((site.addresses.len(), site.tags["rack"].as_str()), (2, "7"));
        assert_eq!(site.location, "50.11,8".parse().ok());
        assert_eq!(site.check.as_ref().unwrap().timeout.as_secs(), 1);
        assert_eq!(service.rules[0].kind, RuleKind::Match);
    }

    #[test]
    fn an_exported_service_reads_back_the_same() {
        let odd = SAMPLE
            .replace("rack = 7", r#""a.b\"" = "x\n\"]""#)
            .replace("ttl = 30", "solver = 'paper'");
        for text in [
            SAMPLE,
            &odd,
            &SAMPLE.replace(
                "weight = 40\ntolerance = 0.01",
                "cap = 1e15\nlifetime = '90s'",
            ),
        ] {
            let service = parse(text).unwrap();
            assert_eq!(parse(&to_toml(&service)), Ok(service));
        }
    }

    #[test]
    fn errors_name_the_line_the_key_and_the_replica() {
        for (from, to, expected) in [
            (
                "weight = 40",
                "weight = -1",
                "line 8: replica.weight: replica fra: weight -1",
            ),
            (
                "weight = 40",
                "weight = nan",
                "line 8: replica.weight: replica fra: weight NaN",
            ),
            (
                "weight = 40",
                "weight = 0",
                "line 8: replica.weight: replica fra: its weight is 0",
            ),
            (
                "weight = 40",
                "weight = \"a\"",
                "line 8: replica.weight: invalid type",
            ),
            ("weight = 40", "weight = 4 0", "line 8: weight: "),
            (
                "weight = 40",
                "wieght = 40",
                "line 8: replica.wieght: unknown key `wieght`",
            ),
            (
                "tolerance = 0.01",
                "tolerance = 2",
                "line 9: replica.tolerance: replica fra: tolerance 2",
            ),
            (
                "tolerance = 0.01",
                "cap = 5",
                "line 9: replica.cap: replica fra: give a weight or a cap",
            ),
            (
                "192.0.2.1\",",
                "192.0.2\",",
                "line 6: replica.address: \"192.0.2\": invalid IP",
            ),
            (
                "[50.11, 8]",
                "[95, 8]",
                "line 7: replica.location: latitude 95",
            ),
            (
                "fall = 3",
                "fall = 0",
                "line 11: replica.check: replica fra: a check's rise and fall",
            ),
            (
                "100.0/24",
                "100.1/24",
                "line 14: match.clients: 198.51.100.1/24 has bits set",
            ),
            (
                "replica = \"fra\"",
                "replica = \"x\"",
                "line 15: match.replica: service www has no replica x",
            ),
            (
                "\"www\"",
                "\"www.other\"",
                "line 1: name: \"www.other\" is not a service name",
            ),
            ("ttl = 30", "ttl = -3", "line 2: ttl: "),
        ] {
            let error = parse(&SAMPLE.replace(from, to)).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}

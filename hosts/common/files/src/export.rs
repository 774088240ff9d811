//! Writes a service as `service.toml`.

use crate::toml::Span;
use donar_core::health::{Check, Probe};
use donar_core::policy::{AllDown, HttpMode, Limit, Replica, RuleKind, Service, Solver};
use std::fmt::Display;

type Entries = Vec<(&'static str, Option<String>)>;

fn quoted(text: impl Display) -> Option<String> {
    Some(::toml::Value::String(text.to_string()).to_string())
}

fn plain(value: impl Display) -> Option<String> {
    Some(value.to_string())
}

fn pairs(entries: Entries) -> impl Iterator<Item = String> {
    entries
        .into_iter()
        .filter_map(|(key, value)| Some(format!("{key} = {}", value?)))
}

fn table(heading: &str, entries: Entries) -> String {
    pairs(entries).fold(heading.into(), |text: String, line| text + &line + "\n")
}

fn inline(pairs: impl Iterator<Item = String>) -> String {
    format!("{{ {} }}", pairs.collect::<Vec<String>>().join(", "))
}

pub fn to_toml(service: &Service) -> String {
    let step = if let Solver::Paper { step } = service.solver {
        Some(step)
    } else {
        None
    };
    let head = vec![
        ("name", quoted(&service.name)),
        ("ttl", plain(service.ttl)),
        (
            "http",
            service.http.and_then(|mode| {
                quoted(if mode == HttpMode::Proxy {
                    "proxy"
                } else {
                    "redirect"
                })
            }),
        ),
        ("solver", step.and(quoted("paper"))),
        ("step", step.and_then(plain)),
        ("scheduler", service.steering.scheduler.and_then(quoted)),
        ("min_ttl", service.steering.min_ttl.and_then(plain)),
        ("max_ttl", service.steering.max_ttl.and_then(plain)),
        ("answers", service.steering.answers.and_then(plain)),
        (
            "beacon",
            service.steering.beacon.then_some(true).and_then(plain),
        ),
        (
            "measure",
            service.steering.measure.as_ref().and_then(quoted),
        ),
        (
            "all_down",
            (service.all_down == AllDown::None)
                .then_some("none")
                .and_then(quoted),
        ),
    ];
    let replicas = service
        .replicas
        .iter()
        .map(|replica| table("\n[[replica]]\n", replica_entries(replica)));
    let rules = service.rules.iter().map(|rule| {
        let heading = if rule.kind == RuleKind::Match {
            "\n[[match]]\n"
        } else {
            "\n[[prefer]]\n"
        };
        table(
            heading,
            vec![
                ("clients", quoted(rule.clients)),
                ("replica", quoted(&rule.replica)),
            ],
        )
    });
    [table("", head)]
        .into_iter()
        .chain(replicas)
        .chain(rules)
        .collect()
}

fn replica_entries(Replica { site, limit }: &Replica) -> Entries {
    let addresses: Vec<String> = site.addresses.iter().filter_map(quoted).collect();
    let tags = site.tags.iter().filter_map(|(key, value)| {
        Some(format!(
            "{} = {}",
            ::toml_writer::ToTomlKey::to_toml_key(key.as_str()),
            quoted(value)?
        ))
    });
    let mut entries = vec![
        ("name", quoted(&site.name)),
        (
            "address",
            if addresses.len() > 1 {
                Some(format!("[{}]", addresses.join(", ")))
            } else {
                addresses.first().cloned()
            },
        ),
        (
            "location",
            site.location
                .map(|at| format!("[{}, {}]", at.latitude(), at.longitude())),
        ),
    ];
    entries.extend(match *limit {
        Limit::None => Vec::new(),
        Limit::Weight { weight, tolerance } => {
            vec![("weight", plain(weight)), ("tolerance", plain(tolerance))]
        }
        Limit::Cap {
            rate,
            fallback_weight,
        } => {
            vec![
                ("cap", plain(rate)),
                ("fallback_weight", fallback_weight.and_then(plain)),
            ]
        }
    });
    entries.extend([
        ("tier", site.tier.and_then(plain)),
        ("lifetime", site.lifetime.map(Span).and_then(quoted)),
        ("url", site.url.as_ref().and_then(quoted)),
        ("tags", (!site.tags.is_empty()).then(|| inline(tags))),
        (
            "check",
            site.check
                .as_ref()
                .map(|check| inline(pairs(check_entries(check)))),
        ),
    ]);
    entries
}

fn check_entries(check: &Check) -> Entries {
    let mut entries = match &check.probe {
        Probe::Tcp(server) => vec![("tcp", quoted(server))],
        Probe::Http { url, status, body } => {
            vec![
                ("http", quoted(url)),
                ("status", status.and_then(plain)),
                ("body", body.as_ref().and_then(quoted)),
            ]
        }
    };
    let Check {
        interval,
        timeout,
        rise,
        fall,
        ..
    } = *check;
    entries.extend([
        ("interval", quoted(Span(interval))),
        ("timeout", quoted(Span(timeout))),
        ("rise", plain(rise)),
        ("fall", plain(fall)),
    ]);
    entries
}

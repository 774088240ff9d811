//! One replica's check as this node runs it: what is probed, and what has come of that.

use crate::engine::action::JobId;
use crate::health::{Attempt, Ballot, Check, Failure, Probe, ProbeSpec, Verdict, Vote};
use crate::net::{Server, Url};
use crate::plan::Family;
use crate::policy::{Endpoint, Service};
use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::{format, vec, vec::Vec};
use core::{net::IpAddr, time::Duration};

const HTTP_PORT: u16 = 80;
const HTTPS_PORT: u16 = 443;

/// What has a health of its own: one of a replica's addresses, or with `None` the whole replica.
pub(super) type Target = Option<IpAddr>;

/// A replica's check, and the state of each target.
pub(super) struct Watch {
    pub plan: Plan,
    pub targets: BTreeMap<Target, Probing>,
}

/// All that a replica's probes are made from.
#[derive(PartialEq)]
pub(super) struct Plan {
    pub check: Check,
    /// The replica's URL, if requests are sent to it.
    url: Option<Url>,
    /// The name that the replica's addresses are looked up by.
    pub host: Option<String>,
}

/// The probing of one target.
#[derive(Clone, Default)]
pub(super) struct Probing {
    /// `None` while the first probe is to decide.
    pub verdict: Option<Verdict>,
    /// The verdict is from a first probe, and has not been voted on yet.
    pub is_held_back: bool,
    /// Whether this node had a route for the latest probe.
    pub has_route: Option<bool>,
    /// The probe that is under way.
    pub job: Option<JobId>,
    /// When the latest probe was due.
    pub last_due: Duration,
}

impl Plan {
    /// The plan and the targets for a replica whose host has been resolved, if it has a check.
    pub fn of(service: &Service, endpoint: &Endpoint) -> Option<(Self, Vec<Target>)> {
        let check = service.check_of(endpoint)?;
        let targets = if !check.probe.is_by_address() {
            vec![None]
        } else if endpoint.addresses.is_empty() && (endpoint.host.is_none() || service.cname) {
            // Clients reach it by a name, so the probe does too.
            vec![None]
        } else {
            endpoint.addresses.iter().copied().map(Some).collect()
        };
        let plan = Self {
            check: check.clone(),
            url: service.http.and(endpoint.url.clone()),
            host: endpoint.host.as_ref().map(ToString::to_string),
        };
        Some((plan, targets))
    }

    /// How one target is tried. Any valid policy gives a way.
    pub fn attempt(&self, target: Target) -> Option<Attempt> {
        let probe = match &self.check.probe {
            ProbeSpec::Fixed(probe) => probe.clone(),
            ProbeSpec::Port(port) => {
                Probe::Tcp(format!("{}:{port}", self.host_for(target)?).parse().ok()?)
            }
            ProbeSpec::Path {
                path,
                port,
                tls,
                exchange,
            } => {
                let has_https_url = self.url.as_ref().is_some_and(|url| url.secure);
                let tls = tls.unwrap_or(has_https_url || exchange.says_whom_to_trust());
                let origin = self.origin(target, tls, *port)?;
                Probe::Http(format!("{origin}{path}").parse().ok()?, exchange.clone())
            }
        };
        Some(Attempt {
            probe,
            address: target,
            timeout: self.check.timeout,
        })
    }

    /// The server that a target's probes connect to.
    pub fn server(&self, target: Target) -> Option<Server> {
        Some(self.attempt(target)?.probe.server().clone())
    }

    /// A URL's scheme, host and port.
    fn origin(&self, target: Target, tls: bool, port: Option<u16>) -> Option<String> {
        let (scheme, usual_port) = match tls {
            true => ("https", HTTPS_PORT),
            false => ("http", HTTP_PORT),
        };
        let of_same_scheme = self.url.as_ref().filter(|url| url.secure == tls);
        let port = port.or(of_same_scheme.map(|url| url.server.port()));
        let host = self.host_for(target)?;
        Some(match port.filter(|port| *port != usual_port) {
            Some(port) => format!("{scheme}://{host}:{port}"),
            None => format!("{scheme}://{host}"),
        })
    }

    /// What clients know the replica as, in the form that a URL has.
    fn host_for(&self, target: Target) -> Option<String> {
        let host = match (&self.url, &self.host) {
            (Some(url), _) => url.server.host().into(),
            (None, Some(host)) => host.clone(),
            (None, None) => target?.to_string(),
        };
        let is_ipv6 = host.contains(':');
        Some(if is_ipv6 { format!("[{host}]") } else { host })
    }
}

impl Probing {
    pub fn failure(&self) -> Option<&String> {
        self.verdict.as_ref()?.failure.as_ref()
    }

    /// Takes one probe's result. Returns whether the target has gone down or come back.
    pub fn record(&mut self, result: Result<(), Failure>, check: &Check) -> bool {
        let failure = result.err();
        self.has_route = Some(failure.as_ref().is_none_or(|failure| !failure.lacks_route));
        let cause = failure.map(|failure| failure.cause);
        if let Some(verdict) = &mut self.verdict {
            return verdict.record(cause, check);
        }
        self.is_held_back = cause.is_some();
        self.verdict = Some(Verdict::starting(cause));
        self.is_held_back
    }

    fn counts_as_down(&self) -> bool {
        self.failure().is_some() && !self.is_held_back
    }
}

impl Watch {
    /// Takes in the new addresses of the replica's host, and returns them. Each starts where the
    /// healthiest one of its family stands. Otherwise a CDN that is down would be back whenever its
    /// addresses change, and would never go down if they changed often.
    pub fn add_hosts_addresses(&mut self, targets: &[Target], now: Duration) -> Vec<Target> {
        let successor = |target: &Target| {
            let siblings = self.targets.iter();
            let (_, healthiest) = siblings
                .filter(|(other, _)| other.map(Family::of) == target.map(Family::of))
                .min_by_key(|(_, probing)| probing.verdict.as_ref().map(Verdict::badness))?;
            let probing = Probing {
                job: None,
                last_due: now,
                ..healthiest.clone()
            };
            Some((*target, probing))
        };
        let is_new = |target: &&Target| !self.targets.contains_key(target);
        let new = targets.iter().filter(is_new);
        let successors: BTreeMap<Target, Probing> = new.filter_map(successor).collect();
        let added = successors.keys().copied().collect();
        self.targets.extend(successors);
        added
    }

    /// Whether this node finds the whole replica down, by a check that is not by address.
    pub fn is_down(&self) -> bool {
        self.targets.get(&None).is_some_and(Probing::counts_as_down)
    }

    /// Whether a probe has shown that this node has a route to an IPv6 address.
    pub fn shows_ipv6(&self) -> bool {
        let mut targets = self.targets.iter();
        targets.any(|(target, probing)| is_ipv6(*target) && probing.has_route == Some(true))
    }

    /// This node's votes on the replica's addresses. `has_ipv6` says whether it can reach any
    /// IPv6 address of the service. If it can, the lack of a route to another is that one's fault.
    pub fn ballot(&self, has_ipv6: bool) -> Ballot {
        let mut ballot = Ballot::new();
        for (target, probing) in &self.targets {
            let Some(address) = target else { continue };
            if !probing.counts_as_down() {
                if self.plan.host.is_some() {
                    ballot.insert(*address, Vote::Up);
                }
            } else if address.is_ipv6() && !has_ipv6 {
                ballot.insert(*address, Vote::Abstain);
            } else {
                ballot.insert(*address, Vote::Down);
            }
        }
        ballot
    }

    /// The targets that fail this node's check, and why.
    pub fn failures(&self) -> impl Iterator<Item = (Target, &String)> {
        let targets = self.targets.iter();
        targets.filter_map(|(target, probing)| Some((*target, probing.failure()?)))
    }
}

fn is_ipv6(target: Target) -> bool {
    target.is_some_and(|address| address.is_ipv6())
}

/// A target's failure as one line, which starts with its address if it has one.
pub(super) fn describe(target: Target, cause: &str) -> String {
    match target {
        Some(address) => format!("{address}: {cause}"),
        None => cause.into(),
    }
}

/// Finds a target's failure among lines that [`describe`] wrote.
pub(super) fn failure_in(lines: &str, target: Target) -> Option<String> {
    let start = describe(target, "");
    let cause = lines.lines().find_map(|line| line.strip_prefix(&start));
    cause.map(String::from)
}

//! Checks that a node on this machine answers on each listener that clients use.

use anyhow::{Context, Result, ensure};
use donar_core::health::{Check, Probe};
use donar_core::name::DomainName;
use donar_http::Outbound;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;
use tokio::time::timeout;

/// The time between rounds of checks, and the most that one may take. Three failures in a row
/// withdraw the route, so that takes at most two seconds.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(500);

const HTTP_OK: u16 = 200;
const HTTP_BAD_REQUEST: u16 = 400;

/// The node to watch. An unspecified address, such as 0.0.0.0, is checked on loopback.
pub struct WatchedNode {
    /// The zone whose SOA record the node must give.
    pub zone: DomainName,
    /// Its DNS listeners, of which there is at least one.
    pub dns: Vec<SocketAddr>,
    /// Its admin listeners, which must say that it is ready.
    pub admin: Vec<SocketAddr>,
    /// Its HTTP listeners, which must answer a request.
    pub http: Vec<SocketAddr>,
    /// Its HTTPS listeners, which must accept a connection.
    pub https: Vec<SocketAddr>,
}

/// Everything that a healthy node passes.
pub struct NodeChecks<'a> {
    node: &'a WatchedNode,
    /// One for each listener other than those of DNS.
    checks: Vec<Check>,
    thresholds: Check,
}

impl<'a> NodeChecks<'a> {
    pub fn new(node: &'a WatchedNode) -> Result<Self> {
        let mut checks = Vec::new();
        for &address in &node.admin {
            checks.push(http_check(address, "/ready", HTTP_OK)?);
        }
        for &address in &node.http {
            // Asked for no service, a front end that works says so.
            checks.push(http_check(address, "/v1/select", HTTP_BAD_REQUEST)?);
        }
        for &address in &node.https {
            checks.push(tcp_check(address)?);
        }
        Ok(Self {
            node,
            checks,
            thresholds: tcp_check(node.dns[0])?,
        })
    }

    /// A check that is never run. It says how many results in a row change the verdict.
    pub fn thresholds(&self) -> &Check {
        &self.thresholds
    }

    /// Runs the checks in turn, and describes the first that fails.
    pub async fn first_failure(&self) -> Option<String> {
        match timeout(CHECK_INTERVAL, self.run()).await {
            Ok(Ok(())) => None,
            Ok(Err(cause)) => Some(format!("{cause:#}")),
            Err(_) => Some("the node does not answer in time".into()),
        }
    }

    async fn run(&self) -> Result<()> {
        let zone = self.node.zone.as_str();
        for address in self.node.dns.iter().copied().map(reachable) {
            let reply = donar_resolver::ask(address, zone, RecordType::SOA).await;
            ensure!(
                reply.is_ok_and(|reply| reply.metadata.response_code == ResponseCode::NoError),
                "DNS at {address} does not answer"
            );
        }
        for check in &self.checks {
            let allow_private = true;
            donar_http::probe(&Outbound::new(allow_private, None), check)
                .await
                .with_context(|| check.probe.server().to_string())?;
        }
        Ok(())
    }
}

fn http_check(listener: SocketAddr, path: &str, status: u16) -> Result<Check> {
    let probe = Probe::Http {
        url: format!("http://{}{path}", reachable(listener)).parse()?,
        status: Some(status),
        body: None,
    };
    Ok(Check::new(probe, CHECK_INTERVAL))
}

fn tcp_check(listener: SocketAddr) -> Result<Check> {
    let probe = Probe::Tcp(reachable(listener).to_string().parse()?);
    Ok(Check::new(probe, CHECK_INTERVAL))
}

/// Where to connect to reach a listener.
fn reachable(mut listener: SocketAddr) -> SocketAddr {
    if listener.ip().is_unspecified() {
        let loopback: IpAddr = match listener {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        };
        listener.set_ip(loopback);
    }
    listener
}

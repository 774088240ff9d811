//! Checks that a node on this machine answers on each listener that clients use.

use anyhow::{Result, anyhow, ensure};
use donar_core::health::{Attempt, Check, Exchange, Probe};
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
    probes: Vec<Probe>,
    thresholds: Check,
}

impl<'a> NodeChecks<'a> {
    pub fn new(node: &'a WatchedNode) -> Result<Self> {
        let mut probes = Vec::new();
        for &address in &node.admin {
            probes.push(http_probe(address, "/ready", HTTP_OK)?);
        }
        for &address in &node.http {
            // Asked for no service, a front end that works says so.
            probes.push(http_probe(address, "/v1/select", HTTP_BAD_REQUEST)?);
        }
        for &address in &node.https {
            probes.push(tcp_probe(address)?);
        }
        Ok(Self {
            node,
            probes,
            thresholds: Check::new(tcp_probe(node.dns[0])?, CHECK_INTERVAL),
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
        for probe in &self.probes {
            let allow_private = true;
            let attempt = Attempt {
                probe: probe.clone(),
                address: None,
                timeout: CHECK_INTERVAL,
            };
            donar_http::probe(&Outbound::new(allow_private, None), &attempt)
                .await
                .map_err(|failure| anyhow!("{}: {}", probe.server(), failure.cause))?;
        }
        Ok(())
    }
}

fn http_probe(listener: SocketAddr, path: &str, status: u16) -> Result<Probe> {
    let url = format!("http://{}{path}", reachable(listener)).parse()?;
    Ok(Probe::Http(
        url,
        Exchange::expecting(Some(status), None).into(),
    ))
}

fn tcp_probe(listener: SocketAddr) -> Result<Probe> {
    Ok(Probe::Tcp(reachable(listener).to_string().parse()?))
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

//! `donar anycast`: a process apart from the node, so that it can withdraw the route of one that hangs.

mod bird;

use crate::node::{Logging, block_on, stop_signal};
use anyhow::{Context, Result, ensure};
use bird::Bird;
use donar_core::health::{Check, Probe, Verdict};
use donar_http::Outbound;
use donar_node::Config;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;
use tokio::time::{Instant, timeout};

/// Three failures in a row withdraw the route, so that takes at most two seconds.
const INTERVAL: Duration = Duration::from_millis(500);
/// BIRD forgets what it was told when it restarts or reloads.
const REPEAT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Options {
    /// The configuration of the node to watch
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// BIRD's control socket
    #[arg(long, value_name = "FILE", default_value = "/run/bird/bird.ctl")]
    bird: PathBuf,
    /// The static protocol in bird.conf that holds the prefix; may be repeated
    #[arg(long, value_name = "NAME", default_value = "anycast")]
    protocol: Vec<String>,
    /// Withdraw the prefix and exit
    #[arg(long)]
    withdraw: bool,
    #[command(flatten)]
    logging: Logging,
}

pub fn run(options: &Options) -> Result<()> {
    let is_symbol = |name: &String| {
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    ensure!(
        options.protocol.iter().all(is_symbol),
        "--protocol takes letters, digits and '_'"
    );
    options.logging.start();
    let bird = Bird {
        socket: &options.bird,
        protocols: &options.protocol,
    };
    block_on(async {
        let mut stop = std::pin::pin!(stop_signal()?);
        if !options.withdraw {
            let config = Config::load(&options.config)?;
            tokio::select! {
                // Nothing has been announced yet, so there is nothing to withdraw.
                () = &mut stop => return Ok(()),
                checked = bird.wait_and_check() => checked?,
            }
            tokio::select! {
                () = stop => {}
                ended = watch(&config, &bird) => ended?,
            }
        }
        bird.announce(false).await
    })
}

async fn watch(config: &Config, bird: &Bird<'_>) -> Result<()> {
    let http = |address: &SocketAddr, path: &str, status: u16| {
        anyhow::Ok(Probe::Http {
            url: format!("http://{}{path}", reachable(*address)).parse()?,
            status: Some(status),
            body: None,
        })
    };
    let listen = &config.listen;
    let probes = listen
        .admin
        .iter()
        .map(|address| http(address, "/ready", 200));
    // Asked for no service, a front end that works says so.
    let probes = probes.chain(
        listen
            .http
            .iter()
            .map(|address| http(address, "/v1/select", 400)),
    );
    let probes = probes.chain(
        listen
            .https
            .iter()
            .map(|address| Ok(Probe::Tcp(reachable(*address).to_string().parse()?))),
    );
    let checks: Vec<Check> = probes
        .map(|probe| probe.map(|probe| Check::new(probe, INTERVAL)))
        .collect::<Result<_>>()?;
    let rule = Check::new(
        Probe::Tcp(reachable(listen.dns[0]).to_string().parse()?),
        INTERVAL,
    );

    let first = examine(config, &checks).await;
    let mut verdict = Verdict::starting(first.is_ok());
    let mut told = tell(bird, &verdict).await;
    tracing::info!(
        announced = first.is_ok(),
        cause = first.err().map(|cause| format!("{cause:#}")),
        "watching the node"
    );
    let mut ticks = tokio::time::interval(INTERVAL);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let failure = examine(config, &checks)
            .await
            .err()
            .map(|cause| format!("{cause:#}"));
        if verdict.record(failure.is_none(), &rule) {
            tracing::warn!(
                announced = !verdict.is_down(),
                cause = failure,
                "the node's health changed"
            );
            told = None;
        }
        if told.is_none_or(|at| at.elapsed() >= REPEAT) {
            told = tell(bird, &verdict).await;
        }
    }
}

/// Returns when BIRD was told, or `None` if it must be told again.
async fn tell(bird: &Bird<'_>, verdict: &Verdict) -> Option<Instant> {
    match bird.announce(!verdict.is_down()).await {
        Ok(()) => Some(Instant::now()),
        Err(error) => {
            tracing::error!("{error:#}");
            None
        }
    }
}

async fn examine(config: &Config, checks: &[Check]) -> Result<()> {
    let all = async {
        for address in config.listen.dns.iter().copied().map(reachable) {
            let reply = donar_resolver::ask(address, config.zone.as_str(), RecordType::SOA).await;
            ensure!(
                reply.is_ok_and(|reply| reply.metadata.response_code == ResponseCode::NoError),
                "DNS at {address} does not answer"
            );
        }
        for check in checks {
            donar_http::probe(&Outbound::new(true, None), check)
                .await
                .with_context(|| check.probe.server().to_string())?;
        }
        Ok(())
    };
    timeout(INTERVAL, all)
        .await
        .ok()
        .context("the node does not answer in time")?
}

fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

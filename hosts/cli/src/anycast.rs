//! `donar anycast`: a process apart from the node, so that it can withdraw the route of one that hangs.

use crate::node::{Logging, block_on, stop_signal};
use anyhow::{Context, Result, bail, ensure};
use donar_core::health::{Check, Probe, Verdict};
use donar_http::Outbound;
use donar_node::Config;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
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
    let is_symbol = |name: &String| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    ensure!(options.protocol.iter().all(is_symbol), "--protocol takes letters, digits and '_'");
    options.logging.start();
    block_on(async {
        let stop = stop_signal()?;
        if !options.withdraw {
            let config = Config::load(&options.config)?;
            tokio::select! {
                () = stop => {}
                ended = watch(&config, options) => ended?,
            }
        }
        announce(options, false).await
    })
}

async fn watch(config: &Config, options: &Options) -> Result<()> {
    let http = |address: &SocketAddr, path: &str, status: u16| {
        anyhow::Ok(Probe::Http {
            url: format!("http://{}{path}", reachable(*address)).parse()?,
            status: Some(status),
            body: None,
        })
    };
    let listen = &config.listen;
    let probes = listen.admin.iter().map(|address| http(address, "/ready", 200));
    // Asked for no service, a front end that works says so.
    let probes = probes.chain(listen.http.iter().map(|address| http(address, "/v1/select", 400)));
    let probes =
        probes.chain(listen.https.iter().map(|address| Ok(Probe::Tcp(reachable(*address).to_string().parse()?))));
    let checks: Vec<Check> =
        probes.map(|probe| probe.map(|probe| Check::new(probe, INTERVAL))).collect::<Result<_>>()?;
    let rule = Check::new(Probe::Tcp(reachable(listen.dns[0]).to_string().parse()?), INTERVAL);

    // Failing here, on a wrong socket or name, beats finding out when the route must go.
    let first = examine(config, &checks).await;
    let mut verdict = Verdict::starting(first.is_ok());
    announce(options, first.is_ok()).await?;
    tracing::info!(
        announced = first.is_ok(),
        cause = first.err().map(|cause| format!("{cause:#}")),
        "watching the node"
    );
    let (mut ticks, mut told) = (tokio::time::interval(INTERVAL), Some(Instant::now()));
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let failure = examine(config, &checks).await.err().map(|cause| format!("{cause:#}"));
        if verdict.record(failure.is_none(), &rule) {
            tracing::warn!(announced = !verdict.is_down(), cause = failure, "the node's health changed");
            told = None;
        }
        if told.is_none_or(|at| at.elapsed() >= REPEAT) {
            let result = announce(options, !verdict.is_down()).await;
            told = result.inspect_err(|error| tracing::error!("{error:#}")).ok().map(|()| Instant::now());
        }
    }
}

async fn examine(config: &Config, checks: &[Check]) -> Result<()> {
    let all = async {
        for address in config.listen.dns.iter().copied().map(reachable) {
            let reply = donar_dns::stub::ask(address, config.zone.as_str(), RecordType::SOA).await;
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
    timeout(INTERVAL, all).await.ok().context("the node does not answer in time")?
}

fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    address
}

async fn announce(options: &Options, announced: bool) -> Result<()> {
    for protocol in &options.protocol {
        let command = format!("{} {protocol}", if announced { "enable" } else { "disable" });
        let told = timeout(INTERVAL, tell_bird(&options.bird, &command)).await.map_err(anyhow::Error::from).flatten();
        told.with_context(|| format!("BIRD at {} did not take `{command}`", options.bird.display()))?;
    }
    Ok(())
}

/// BIRD greets, and then answers each command. A four-digit code and a space end a reply, and codes
/// from 8000 are errors.
async fn tell_bird(socket: &Path, command: &str) -> Result<()> {
    let mut stream = UnixStream::connect(socket).await?;
    stream.write_all(format!("{command}\n").as_bytes()).await?;
    let (mut lines, mut replies) = (BufReader::new(stream).lines(), 0);
    while let Some(line) = lines.next_line().await? {
        ensure!(!line.starts_with(['8', '9']), "{}", line.get(5..).unwrap_or_default());
        replies += usize::from(line.starts_with(|c: char| c.is_ascii_digit()) && line.get(4..5) == Some(" "));
        if replies == 2 {
            return Ok(());
        }
    }
    bail!("it closed the connection")
}

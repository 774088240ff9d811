//! `donar dns-proxy`: the arguments of [`donar_dns_proxy`], and its report when it stops.

use crate::address::dns_address;
use crate::logging::Logging;
use crate::output;
use crate::runtime::{block_on, outlive_hangups, stop_signal};
use anyhow::{Result, ensure};
use donar_core::net::Prefix;
use donar_core::selection::Strategy;
use donar_dns_proxy::{Method, Proxy, Settings};
use donar_files::toml::Span;
use std::net::SocketAddr;

const MOST_UPSTREAMS: usize = 32;
/// How long a stub resolver waits for an answer, by default.
const CLIENT_TIMEOUT_SECONDS: u64 = 5;

#[derive(clap::Args)]
pub struct Options {
    /// May be repeated
    #[arg(long, default_value = "127.0.0.1:53", value_name = "ADDRESS", value_parser = dns_address)]
    listen: Vec<SocketAddr>,
    /// A resolver to ask; may be repeated
    #[arg(long, required = true, value_name = "ADDRESS", value_parser = dns_address)]
    upstream: Vec<SocketAddr>,
    /// Ask only this many upstreams, and the rest if those fail [default: all]
    #[arg(long, value_name = "COUNT")]
    ask: Option<usize>,
    /// How to choose them: bind8, bind4, or bind4 with a penalty such as bind4:x^2
    #[arg(long, default_value = "bind8", requires = "ask")]
    algorithm: Strategy,
    /// How long a cold query waits for probes
    #[arg(long, default_value = "30ms")]
    deadline: Span,
    /// Time a TCP connection, or an HTTP HEAD request
    #[arg(long, default_value = "connect", value_parser = ["connect", "head"])]
    probe: String,
    /// May be repeated
    #[arg(long, default_values_t = [80, 443], value_delimiter = ',', value_name = "PORT")]
    probe_port: Vec<u16>,
    /// The most addresses to probe a second
    #[arg(long, default_value_t = 100, value_name = "COUNT")]
    probe_rate: u16,
    /// Probe loopback and private addresses too
    #[arg(long)]
    probe_private: bool,
    /// The most names to cache
    #[arg(long, default_value_t = 100_000, value_name = "COUNT")]
    cache: usize,
    /// Answer this network too, besides private ones; may be repeated
    #[arg(long, value_name = "NETWORK")]
    allow: Vec<Prefix>,
    #[command(flatten)]
    logging: Logging,
}

impl Options {
    fn validate(&self) -> Result<()> {
        ensure!(
            self.upstream.len() <= MOST_UPSTREAMS,
            "give at most {MOST_UPSTREAMS} upstreams"
        );
        ensure!(self.ask != Some(0), "--ask must be at least 1");
        ensure!(
            self.deadline.0.as_secs() < CLIENT_TIMEOUT_SECONDS,
            "--deadline must be under {CLIENT_TIMEOUT_SECONDS} seconds, after which clients give \
             up; give a unit, as in 30ms"
        );
        Ok(())
    }

    fn into_settings(self) -> Settings {
        Settings {
            listen: self.listen,
            ask: self.ask.unwrap_or(self.upstream.len()),
            upstreams: self.upstream,
            strategy: self.algorithm,
            deadline: self.deadline.0,
            probe: match self.probe.as_str() {
                "head" => Method::Head,
                _ => Method::Connect,
            },
            probe_ports: self.probe_port,
            probes_per_second: self.probe_rate.into(),
            probe_private: self.probe_private,
            cache_names: self.cache,
            allow: self.allow,
        }
    }
}

pub fn run(options: Options, json: bool) -> Result<()> {
    options.validate()?;
    options.logging.start();
    outlive_hangups()?;
    donar_node::raise_file_limit();
    block_on(async {
        let stop = stop_signal()?;
        let proxy = Proxy::start(options.into_settings())?;
        stop.await;
        let report = proxy.report();
        if json {
            return output::json(&report);
        }
        output::say(report.lines().join("\n"));
        Ok(())
    })
}

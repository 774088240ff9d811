//! `donar dns-proxy`.

use crate::node::{Logging, block_on, stop_signal};
use crate::output;
use anyhow::{Result, ensure};
use donar_core::net::Prefix;
use donar_core::selection::Strategy;
use donar_dns_proxy::{Method, Proxy, Settings};
use donar_files::toml::Span;
use std::net::{AddrParseError, IpAddr, SocketAddr};

const MOST_UPSTREAMS: usize = 32;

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

/// The port is 53 unless one is given.
pub fn dns_address(text: &str) -> Result<SocketAddr, AddrParseError> {
    text.parse::<IpAddr>()
        .map(|address| (address, 53).into())
        .or_else(|_| text.parse())
}

pub fn run(options: Options, json: bool) -> Result<()> {
    ensure!(
        options.upstream.len() <= MOST_UPSTREAMS,
        "give at most {MOST_UPSTREAMS} upstreams"
    );
    ensure!(options.ask != Some(0), "--ask must be at least 1");
    ensure!(
        options.deadline.0.as_secs() < 5,
        "--deadline must be under 5 seconds, after which clients give up; give a unit, as in 30ms"
    );
    options.logging.start();
    donar_node::raise_file_limit();
    block_on(async {
        let stop = stop_signal()?;
        let proxy = Proxy::start(Settings {
            listen: options.listen,
            ask: options.ask.unwrap_or(options.upstream.len()),
            upstreams: options.upstream,
            strategy: options.algorithm,
            deadline: options.deadline.0,
            probe: if options.probe == "head" {
                Method::Head
            } else {
                Method::Connect
            },
            probe_ports: options.probe_port,
            probes_per_second: options.probe_rate.into(),
            probe_private: options.probe_private,
            cache_names: options.cache,
            allow: options.allow,
        })?;
        stop.await;
        if json {
            return output::json(&proxy.report());
        }
        output::say(proxy.report().lines().join("\n"));
        Ok(())
    })
}

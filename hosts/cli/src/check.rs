//! `donar check`: the arguments of [`donar_check`], and its report as text.

use crate::address::dns_address;
use crate::output::{self, one_line};
use crate::runtime::block_on;
use anyhow::{Result, ensure};
use donar_check::{Problem, Report, Settings, list};
use std::net::SocketAddr;

#[derive(clap::Args)]
pub struct Options {
    #[arg(value_parser = donar_files::idn::parse::<String>)]
    domain: String,
    /// A server of any zone above the domain. The servers that it refers to are asked on the same port.
    #[arg(long, value_name = "ADDRESS", value_parser = dns_address)]
    server: SocketAddr,
    /// A resolver for name servers that lie outside what --server knows
    #[arg(long, value_name = "ADDRESS", value_parser = dns_address)]
    resolver: Option<SocketAddr>,
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    let domain = donar_check::parse_domain(&options.domain)?;
    let settings = Settings {
        server: options.server,
        resolver: options.resolver,
    };
    let report = block_on(donar_check::check(&domain, settings))?;
    if !report.has_seen_parent {
        output::warn(
            "a server of the domain itself answered, so the parent's NS set and glue were not seen",
        );
    }
    if json {
        output::json(&report)?;
    } else {
        print(&report);
    }
    ensure!(
        report.problems.is_empty(),
        "the delegation of {domain} did not pass: {}",
        list(&report.problem_kinds())
    );
    Ok(())
}

fn print(report: &Report) {
    for (name, addresses) in &report.servers {
        output::say(one_line(format!("{name} {}", list(addresses))));
    }
    for Problem { kind, detail } in &report.problems {
        output::say(one_line(format!("{kind}: {detail}")));
    }
}

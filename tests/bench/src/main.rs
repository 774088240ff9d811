//! The parts of the benchmarks that must be fast. The Python scripts beside them run the rest.

mod load;
mod plugin;
mod settle;
mod solver;
mod updates;

use clap::Parser;
use std::net::SocketAddr;

#[derive(Parser)]
enum Command {
    /// Send each datagram back, with the node's own system calls: the limit for any DNS server
    Echo { address: SocketAddr },
    /// Send DNS queries with random client subnets, and print the result as JSON
    Load(load::Options),
    /// Send them at a fixed rate, and print how long replies take
    Latency(load::Options),
    /// Make many services or change their weights, and print the result as JSON
    Updates(updates::Options),
    /// Count the rounds that each solver takes to settle
    Settle,
    /// Time the solver on one instance, from cold and after a change in demand
    Solver { file: std::path::PathBuf },
    /// Time egress_price.wasm beside the same function compiled natively
    Plugin { file: std::path::PathBuf },
}

fn main() -> anyhow::Result<()> {
    donar_sandbox::compile_if_asked();
    match Command::parse() {
        Command::Echo { address } => echo(address),
        Command::Load(options) => load::throughput::report(&options),
        Command::Latency(options) => load::latency::report(&options),
        Command::Updates(options) => updates::report(&options),
        Command::Settle => settle::report(),
        Command::Solver { file } => solver::report(&file),
        Command::Plugin { file } => plugin::report(&file),
    }
}

/// Runs until the process is ended.
fn echo(address: SocketAddr) -> anyhow::Result<()> {
    let socket = donar_dns::bind_pair(address, 1, &[])?.udp.remove(0);
    let mut batch = donar_dns::Batch::new(socket)?;
    loop {
        batch.receive();
        batch.answer(|message, _, reply| message.clone_into(reply));
    }
}

//! `donar demo`: three real nodes on loopback, with made-up clients in real cities.

mod cities;
mod nodes;
mod traffic;

use crate::customer::report::describe_status;
use crate::logging::Logging;
use crate::output::{say, warn};
use crate::runtime::{block_on, stop_signal};
use anyhow::Result;
use cities::{CITIES, City};
use donar_client::{Client, keys};
use donar_core::name::ServiceName;
use donar_core::report::Status;
use donar_core::update::{Change, Credentials, Query, Request};
use donar_files::toml::Span;
use donar_node::Node;
use hickory_proto::rr::Name;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::{JoinSet, block_in_place};
use tracing::level_filters::LevelFilter;

/// The sample service, as a service.toml.
pub const SERVICE: &str = include_str!("../../../../examples/service.toml");

const NODES: usize = 3;
/// The key of the sample service's account, in the demo's folder.
const ACCOUNT_KEY_FILE: &str = "demo.key";
const STATUS_INTERVAL: Duration = Duration::from_secs(4);
/// How far a share must move for the status to be printed again. Printing only news keeps the
/// suggested commands on the screen.
const NOTABLE_SHARE_CHANGE: f64 = 0.003;

#[derive(clap::Args)]
pub struct Options {
    /// Stop after this long, if Ctrl-C has not come first
    #[arg(long, default_value = "1h")]
    duration: Span,
}

pub fn run(options: &Options) -> Result<()> {
    let logging = Logging {
        log_level: LevelFilter::ERROR,
        log_json: false,
    };
    logging.start();
    let folder = tempfile::Builder::new().prefix("donar-demo-").tempdir()?;
    let cities = cities::with_nearest_of(NODES);
    block_on(async {
        let stop = stop_signal()?;
        // Its terminal has closed, so nobody would be left to stop it.
        let mut hangups = signal(SignalKind::hangup())?;
        let nodes = nodes::start(NODES, folder.path(), &cities).await?;
        let result = tokio::select! {
            () = stop => Ok(()),
            _ = hangups.recv() => {
                warn("SIGHUP ends the demo");
                Ok(())
            }
            () = tokio::time::sleep(options.duration.0) => Ok(()),
            result = demonstrate(&nodes, cities, folder.path()) => result,
        };
        for node in nodes {
            node.shut_down().await;
        }
        result
    })
}

/// Applies the sample service, says what to try, and then sends queries and shows their split.
async fn demonstrate(nodes: &[Node], cities: Vec<City>, folder: &Path) -> Result<()> {
    let credentials = Credentials {
        key: keys::generate(&folder.join(ACCOUNT_KEY_FILE))?,
        delegation: None,
    };
    let client = Client::new(nodes[0].config.listen.update[0], credentials);
    let service = donar_files::service::parse(SERVICE)?;
    let name = service.name.clone();
    let apply = Request::Change(Change::Apply(Box::new(service)));
    let full_name = block_in_place(|| client.send(&apply))?;

    let servers: Vec<SocketAddr> = nodes.iter().map(|node| node.config.listen.dns[0]).collect();
    suggest_queries(&full_name, &servers, &cities);
    suggest_commands(&nodes[0], folder)?;

    // Dropping the set stops the traffic.
    let mut tasks = JoinSet::new();
    tasks.spawn(traffic::send(
        servers,
        cities,
        Name::from_ascii(&full_name)?,
    ));
    follow_status(&client, name).await
}

fn suggest_queries(full_name: &str, servers: &[SocketAddr], cities: &[City]) {
    say(format!("Three nodes serve {full_name}."));
    say(format!("Each sees only its own part of {CITIES} cities."));
    say("\nAsk as one of their clients:");
    for name in ["London", "Tokyo", "New York City"] {
        let Some(city) = cities.iter().find(|city| city.region.name == name) else {
            continue;
        };
        let server = servers[city.node];
        say(format!(
            "  dig @{} -p {} {full_name} +subnet={} +short  # {name}",
            server.ip(),
            server.port(),
            city.network,
        ));
    }
}

fn suggest_commands(node: &Node, folder: &Path) -> Result<()> {
    let program = std::env::current_exe()?;
    let listen = &node.config.listen;
    say("\nChange the split and watch the shares follow:");
    say(format!(
        "  export DONAR_KEY={} DONAR_NODE={}",
        folder.join(ACCOUNT_KEY_FILE).display(),
        listen.update[0]
    ));
    let mesh_key = folder.join(nodes::MESH_KEY_FILE);
    for command in [
        "set www sin --weight 60 --tolerance 0.01",
        "drain www fra",
        "explain www 198.18.0.1",
        &format!("mesh list --key {}", mesh_key.display()),
    ] {
        say(format!("  {} {command}", program.display()));
    }
    say(format!("  curl http://{}/metrics", listen.admin[0]));
    say("\nCtrl-C stops the demo.");
    Ok(())
}

/// Prints the service's status whenever its shares have moved.
async fn follow_status(client: &Client, service: ServiceName) -> Result<()> {
    let request = Request::Query(Query::Status { service });
    let mut shown = Vec::new();
    loop {
        tokio::time::sleep(STATUS_INTERVAL).await;
        let reply = block_in_place(|| client.send(&request))?;
        let status: Status = serde_json::from_str(&reply)?;
        let shares: Vec<f64> = status.replicas.iter().map(|row| row.actual).collect();
        if differ_notably(&shares, &shown) {
            say(format!("\n{}", describe_status(&status)));
            shown = shares;
        }
    }
}

fn differ_notably(shares: &[f64], shown: &[f64]) -> bool {
    let has_moved = |(now, before): (&f64, &f64)| (now - before).abs() > NOTABLE_SHARE_CHANGE;
    shares.len() != shown.len() || shares.iter().zip(shown).any(has_moved)
}

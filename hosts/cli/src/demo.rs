//! `donar demo`: a real node on loopback, with made-up clients in real cities.

use crate::node::{Logging, block_on, stop_signal};
use crate::output::say;
use anyhow::Result;
use donar_client::{Client, keys};
use donar_core::report::Status;
use donar_core::update::{Change, Credentials, Query, Request};
use donar_files::toml::Span;
use donar_node::{Config, Node};
use hickory_proto::op::{self, Edns, Message};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;
use tokio::net::UdpSocket;

const SERVICE: &str = include_str!("../../../examples/service.toml");
const CITIES: usize = 400;
const QUERIES_PER_SECOND: usize = 2000;

#[derive(clap::Args)]
pub struct Options {
    /// Stop after this long, if Ctrl-C has not come first
    #[arg(long, default_value = "1h")]
    duration: Span,
}

pub fn run(options: &Options) -> Result<()> {
    Logging { log_level: tracing::Level::ERROR.into(), log_json: false }.start();
    let folder = tempfile::Builder::new().prefix("donar-demo-").tempdir()?;
    block_on(async {
        let stop = stop_signal()?;
        let node = start_node(folder.path()).await?;
        let result = tokio::select! {
            () = stop => Ok(()),
            () = tokio::time::sleep(options.duration.0) => Ok(()),
            result = perform(&node, folder.path()) => result,
        };
        node.shut_down().await;
        result
    })
}

/// Each city gets a /24 of the range that is set aside for benchmarks.
fn network(city: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + 256 * city as u32)
}

async fn start_node(folder: &Path) -> Result<Node> {
    let rows = donar_geo::largest_cities().take(CITIES).enumerate();
    let geo: String =
        rows.map(|(city, (_, country, position))| format!("{}/24,{position},{country}\n", network(city))).collect();
    std::fs::write(folder.join("cities.csv"), geo)?;
    let listen = "dns = '127.0.0.1:0'\nupdate = '127.0.0.1:0'\nadmin = '127.0.0.1:0'";
    let config = format!("name = 'demo'\nzone = 'donar.test'\ngeo = 'cities.csv'\ndns_threads = 1\n[listen]\n{listen}");
    Node::start(Config::parse(&config, folder)?).await
}

async fn perform(node: &Node, folder: &Path) -> Result<()> {
    let (dns, update, admin) = (node.listen.dns[0], node.listen.update[0], node.listen.admin[0]);
    let key_file = folder.join("demo.key");
    let client = Client::new(update, Credentials { key: keys::generate(&key_file)?, delegation: None });
    let send = |request: Request| tokio::task::block_in_place(|| client.send(&request));
    let service = donar_files::service::parse(SERVICE)?;
    let status = Request::Query(Query::Status { service: service.name.clone() });
    let name = send(Request::Change(Change::Apply(service)))?;

    say(format!("A node is serving {name} to clients in {CITIES} cities.\n\nAsk it as one of them:"));
    let cities = donar_geo::largest_cities().take(CITIES).enumerate();
    for (city, (place, ..)) in cities.filter(|(_, (place, ..))| ["London", "Tokyo", "New York City"].contains(place)) {
        say(format!("  dig @{} -p {} {name} +subnet={}/24 +short  # {place}", dns.ip(), dns.port(), network(city)));
    }
    let program = std::env::current_exe()?;
    say(format!(
        "\nChange the split and watch the shares follow:\n  export DONAR_KEY={} DONAR_NODE={update}",
        key_file.display()
    ));
    for command in ["set www sin --weight 60 --tolerance 0.01", "drain www fra", "explain www 198.18.0.1"] {
        say(format!("  {} {command}", program.display()));
    }
    say(format!("  curl http://{admin}/metrics\n\nCtrl-C stops the demo."));

    let mut traffic = tokio::task::JoinSet::new();
    traffic.spawn(send_traffic(dns, Name::from_ascii(&name)?));
    let mut shown = Vec::new();
    loop {
        tokio::time::sleep(Duration::from_secs(4)).await;
        let status: Status = serde_json::from_str(&send(status.clone())?)?;
        // Only news is printed, so that the commands above stay on the screen.
        let moved =
            |(replica, before): (&donar_core::report::ReplicaStatus, &f64)| (replica.actual - before).abs() > 0.005;
        if shown.len() != status.replicas.len() || status.replicas.iter().zip(&shown).any(moved) {
            say(format!("\n{}", crate::customer::report::status(&status)));
            shown = status.replicas.iter().map(|replica| replica.actual).collect();
        }
    }
}

async fn send_traffic(node: SocketAddr, name: Name) -> Result<()> {
    let query = |city: usize| {
        let mut edns = Edns::new();
        edns.options_mut().insert(EdnsOption::Subnet(ClientSubnet::new(network(city).into(), 24, 0)));
        Message::query().add_query(op::Query::query(name.clone(), RecordType::A)).set_edns(edns).to_vec()
    };
    let queries: Vec<Vec<u8>> = (0..CITIES).map(query).collect::<Result<_, _>>()?;
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let mut ticks = tokio::time::interval(Duration::from_millis(10));
    let mut draw: f64 = 0.0;
    loop {
        ticks.tick().await;
        for _ in 0..QUERIES_PER_SECOND / 100 {
            // Squaring an even sequence favours the larger cities.
            draw = (draw + std::f64::consts::SQRT_2).fract();
            socket.send_to(&queries[(draw * draw * CITIES as f64) as usize], node).await?;
        }
        while socket.try_recv(&mut [0; 512]).is_ok() {}
    }
}

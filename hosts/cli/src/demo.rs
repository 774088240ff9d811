//! `donar demo`: three real nodes on loopback, with made-up clients in real cities.

use crate::logging::Logging;
use crate::output::say;
use crate::runtime::{block_on, stop_signal};
use anyhow::{Context, Result};
use donar_client::{Client, keys};
use donar_core::geo::Position;
use donar_core::net::Prefix;
use donar_core::report::{ReplicaStatus, Status};
use donar_core::update::{Change, Credentials, Query, Request};
use donar_files::toml::Span;
use donar_node::{Config, Node};
use donar_sim::mesh::world;
use hickory_proto::op::{self, Edns, Message};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;
use tokio::net::UdpSocket;

pub const SERVICE: &str = include_str!("../../../examples/service.toml");
const NODES: usize = 3;
const CITIES: usize = 400;
const QUERIES_PER_SECOND: usize = 3000;

#[derive(clap::Args)]
pub struct Options {
    /// Stop after this long, if Ctrl-C has not come first
    #[arg(long, default_value = "1h")]
    duration: Span,
}

struct City {
    region: world::Region,
    position: Position,
    network: Prefix,
    /// The index of the nearest node.
    node: usize,
}

pub fn run(options: &Options) -> Result<()> {
    Logging {
        log_level: tracing::Level::ERROR.into(),
        log_json: false,
    }
    .start();
    let folder = tempfile::Builder::new().prefix("donar-demo-").tempdir()?;
    let cities = cities();
    block_on(async {
        let stop = stop_signal()?;
        let nodes = start_nodes(folder.path(), &cities).await?;
        let result = tokio::select! {
            () = stop => Ok(()),
            () = tokio::time::sleep(options.duration.0) => Ok(()),
            result = perform(&nodes, cities, folder.path()) => result,
        };
        for node in nodes {
            node.shut_down().await;
        }
        result
    })
}

fn cities() -> Vec<City> {
    let sites: Vec<Position> = world::sites()
        .take(NODES)
        .map(|(_, position)| position)
        .collect();
    let city = |(index, region): (usize, world::Region)| {
        let position = region.position?;
        let node = (0..NODES).min_by(|a, b| {
            position
                .distance_km(sites[*a])
                .total_cmp(&position.distance_km(sites[*b]))
        })?;
        Some(City {
            region,
            position,
            network: world::network(index)?,
            node,
        })
    };
    world::cities()
        .take(CITIES)
        .enumerate()
        .filter_map(city)
        .collect()
}

async fn start_nodes(folder: &Path, cities: &[City]) -> Result<Vec<Node>> {
    let row = |City {
                   region,
                   position,
                   network,
                   ..
               }: &City| {
        format!(
            "{network},{position},{}\n",
            region.country.map(String::from).unwrap_or_default()
        )
    };
    std::fs::write(
        folder.join("cities.csv"),
        cities.iter().map(row).collect::<String>(),
    )?;
    keys::generate(&folder.join("mesh.key"))?;
    let listen = ["dns", "update", "mesh", "admin"]
        .map(|key| format!("{key} = '127.0.0.1:0'\n"))
        .concat();
    let mut nodes: Vec<Node> = Vec::new();
    for (name, position) in world::sites().take(NODES) {
        let join = nodes
            .first()
            .map(|first| format!("'{}'", first.config.listen.mesh[0]))
            .unwrap_or_default();
        let text = format!(
            "name = '{name}'\nlocation = [{position}]\ndata = '{name}'\nzone = 'donar.test'\ngeo = 'cities.csv'\n\
             dns_threads = 1\n[listen]\n{listen}[mesh]\nkey = 'mesh.key'\njoin = [{join}]"
        );
        nodes.push(
            Node::start(Config {
                founds_at_once: true,
                ..Config::parse(&text, folder)?
            })
            .await?,
        );
    }
    Ok(nodes)
}

async fn perform(nodes: &[Node], cities: Vec<City>, folder: &Path) -> Result<()> {
    let (update, admin) = (
        nodes[0].config.listen.update[0],
        nodes[0].config.listen.admin[0],
    );
    let servers: Vec<SocketAddr> = nodes.iter().map(|node| node.config.listen.dns[0]).collect();
    let key_file = folder.join("demo.key");
    let client = Client::new(
        update,
        Credentials {
            key: keys::generate(&key_file)?,
            delegation: None,
        },
    );
    let send = |request: Request| tokio::task::block_in_place(|| client.send(&request));
    let service = donar_files::service::parse(SERVICE)?;
    let status = Request::Query(Query::Status {
        service: service.name.clone(),
    });
    let name = send(Request::Change(Change::Apply(service)))?;

    say(format!(
        "Three nodes serve {name}.\nEach sees only its own part of {CITIES} cities.\n\nAsk as one of their clients:"
    ));
    let named = |name: &&str| cities.iter().find(|city| city.region.name == *name);
    for city in ["London", "Tokyo", "New York City"]
        .iter()
        .filter_map(named)
    {
        let server = servers[city.node];
        say(format!(
            "  dig @{} -p {} {name} +subnet={} +short  # {}",
            server.ip(),
            server.port(),
            city.network,
            city.region.name
        ));
    }
    let (program, mesh_key) = (std::env::current_exe()?, folder.join("mesh.key"));
    say(format!(
        "\nChange the split and watch the shares follow:\n  export DONAR_KEY={} DONAR_NODE={update}",
        key_file.display()
    ));
    let list = format!("mesh list --key {}", mesh_key.display());
    for command in [
        "set www sin --weight 60 --tolerance 0.01",
        "drain www fra",
        "explain www 198.18.0.1",
        &list,
    ] {
        say(format!("  {} {command}", program.display()));
    }
    say(format!(
        "  curl http://{admin}/metrics\n\nCtrl-C stops the demo."
    ));

    let mut traffic = tokio::task::JoinSet::new();
    traffic.spawn(send_traffic(servers, cities, Name::from_ascii(&name)?));
    let mut shown = Vec::new();
    loop {
        tokio::time::sleep(Duration::from_secs(4)).await;
        let status: Status = serde_json::from_str(&send(status.clone())?)?;
        // Only news is printed, so that the commands above stay on the screen.
        let moved =
            |(replica, before): (&ReplicaStatus, &f64)| (replica.actual - before).abs() > 0.003;
        if shown.len() != status.replicas.len() || status.replicas.iter().zip(&shown).any(moved) {
            say(format!("\n{}", crate::customer::report::status(&status)));
            shown = status
                .replicas
                .iter()
                .map(|replica| replica.actual)
                .collect();
        }
    }
}

async fn send_traffic(servers: Vec<SocketAddr>, cities: Vec<City>, name: Name) -> Result<()> {
    let mut total = 0.0;
    let mut queries = Vec::new();
    for City {
        region,
        network,
        node,
        ..
    } in &cities
    {
        let mut edns = Edns::new();
        edns.options_mut()
            .insert(EdnsOption::Subnet(ClientSubnet::new(
                network.first(),
                network.length(),
                0,
            )));
        total += region.demand;
        queries.push((
            total,
            servers[*node],
            Message::query()
                .add_query(op::Query::query(name.clone(), RecordType::A))
                .set_edns(edns)
                .to_vec()?,
        ));
    }
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let mut ticks = tokio::time::interval(Duration::from_millis(10));
    let mut draw: f64 = 0.0;
    loop {
        ticks.tick().await;
        for _ in 0..QUERIES_PER_SECOND / 100 {
            draw = (draw + std::f64::consts::SQRT_2).fract();
            let (_, server, query) = queries
                .get(queries.partition_point(|(end, ..)| *end < draw * total))
                .context("there is no city")?;
            socket.send_to(query, server).await?;
        }
        while socket.try_recv(&mut [0; 512]).is_ok() {}
    }
}

//! Sends the demo's DNS queries, from each city in proportion to its demand.

use super::cities::City;
use anyhow::{Context, Result};
use donar_core::net::Prefix;
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use std::f64::consts::SQRT_2;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;
use tokio::net::UdpSocket;

const QUERIES_PER_SECOND: u32 = 3000;
const BURSTS_PER_SECOND: u32 = 100;
/// Replies are read only to be thrown away, so it does no harm to cut one short.
const REPLY_BYTES: usize = 512;

/// The query that one city sends again and again.
struct CityQuery {
    /// The demand of this city and of all before it.
    cumulative_demand: f64,
    server: SocketAddr,
    packet: Vec<u8>,
}

/// Asks for `name` until the task is dropped. `servers` has each node's DNS listener.
pub async fn send(servers: Vec<SocketAddr>, cities: Vec<City>, name: Name) -> Result<()> {
    let mut total_demand = 0.0;
    let mut queries = Vec::new();
    for city in &cities {
        total_demand += city.region.demand;
        queries.push(CityQuery {
            cumulative_demand: total_demand,
            server: servers[city.node],
            packet: encode_query(&name, city.network)?,
        });
    }

    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let mut bursts = tokio::time::interval(Duration::from_secs(1) / BURSTS_PER_SECOND);
    let mut draw: f64 = 0.0;
    loop {
        bursts.tick().await;
        for _ in 0..QUERIES_PER_SECOND / BURSTS_PER_SECOND {
            // Steps of an irrational length cover 0..1 more evenly than random draws do.
            draw = (draw + SQRT_2).fract();
            let point = draw * total_demand;
            let index = queries.partition_point(|query| query.cumulative_demand < point);
            let query = queries.get(index).context("there is no city")?;
            socket.send_to(&query.packet, query.server).await?;
        }
        discard_replies(&socket);
    }
}

/// An A query with `network` as its client subnet.
fn encode_query(name: &Name, network: Prefix) -> Result<Vec<u8>> {
    let scope_length = 0;
    let subnet = ClientSubnet::new(network.first(), network.length(), scope_length);
    let mut edns = Edns::new();
    edns.options_mut().insert(EdnsOption::Subnet(subnet));
    let mut message = Message::query();
    message.add_query(Query::query(name.clone(), RecordType::A));
    message.set_edns(edns);
    Ok(message.to_vec()?)
}

fn discard_replies(socket: &UdpSocket) {
    while socket.try_recv(&mut [0; REPLY_BYTES]).is_ok() {}
}

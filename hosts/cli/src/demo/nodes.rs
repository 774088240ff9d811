//! Starts the demo's mesh in this process, on free ports of loopback.

use super::cities::{self, City};
use anyhow::Result;
use donar_client::keys;
use donar_core::geo::Position;
use donar_node::{Config, Node};
use donar_sim::mesh::world;
use std::net::SocketAddr;
use std::path::Path;

/// The mesh's key, in the demo's folder.
pub const MESH_KEY_FILE: &str = "mesh.key";
const GEO_FILE: &str = "cities.csv";

/// Starts nodes at the simulator's first sites, with all their files in `folder`.
pub async fn start(count: usize, folder: &Path, cities: &[City]) -> Result<Vec<Node>> {
    std::fs::write(folder.join(GEO_FILE), cities::geo_source(cities))?;
    keys::generate(&folder.join(MESH_KEY_FILE))?;
    let mut nodes: Vec<Node> = Vec::new();
    for (name, position) in world::sites().take(count) {
        let join = nodes.first().map(|first| first.config.listen.mesh[0]);
        let config = Config {
            founds_at_once: true,
            ..Config::parse(&config_text(&name, position, join), folder)?
        };
        nodes.push(Node::start(config).await?);
    }
    Ok(nodes)
}

fn config_text(name: &str, position: Position, join: Option<SocketAddr>) -> String {
    let join = join.map(|first| format!("'{first}'")).unwrap_or_default();
    format!(
        "name = '{name}'
location = [{position}]
data = '{name}'
zone = 'donar.test'
geo = '{GEO_FILE}'
dns_threads = 1
[listen]
dns = '127.0.0.1:0'
update = '127.0.0.1:0'
mesh = '127.0.0.1:0'
admin = '127.0.0.1:0'
[mesh]
key = '{MESH_KEY_FILE}'
join = [{join}]"
    )
}

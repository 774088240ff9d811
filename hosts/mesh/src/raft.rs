//! openraft's types and settings.

use donar_core::catalog::{Command, Outcome};
use donar_core::geo::Position;
use donar_core::mesh::NodeId;
use openraft::{Config, SnapshotPolicy};
use serde::{Deserialize, Serialize};
use std::io::Cursor;
use std::net::SocketAddr;

// An entry is a batch of commands, so that one write to disk serves many updates.
openraft::declare_raft_types!(pub Types: D = Vec<Command>, R = Vec<Outcome>, NodeId = NodeId, Node = Member);

pub type Raft = openraft::Raft<Types>;
pub type Entry = openraft::Entry<Types>;
pub type LogId = openraft::LogId<NodeId>;
pub type Membership = openraft::StoredMembership<NodeId, Member>;

/// What the log records about a node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    /// Where peers reach it; a lone node has none.
    pub address: Option<SocketAddr>,
    pub location: Option<Position>,
    /// Where clients reach its HTTP front end; none if it has no such listener.
    pub http: Vec<std::net::IpAddr>,
    /// Where resolvers reach its DNS listener.
    pub dns: Vec<std::net::IpAddr>,
    /// It has a top-level listener, which gives the whole mesh two levels.
    pub is_top: bool,
}

// A position is never NaN.
impl Eq for Member {}

pub fn config() -> anyhow::Result<Config> {
    let config = Config {
        heartbeat_interval: 300,
        election_timeout_min: 700,
        election_timeout_max: 1200,
        install_snapshot_timeout: 60_000,
        snapshot_max_chunk_size: 1 << 20,
        snapshot_policy: SnapshotPolicy::LogsSinceLast(1000),
        max_in_snapshot_log_to_keep: 50,
        // Turned on only while an election could succeed; see `upkeep`.
        enable_elect: false,
        ..Config::default()
    };
    Ok(config.validate()?)
}

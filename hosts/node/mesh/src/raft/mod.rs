//! openraft's types and settings, as the mesh uses them.

mod runtime;

use donar_core::catalog::{Command, Outcome};
use donar_core::geo::Position;
use donar_core::id::NodeId;
use openraft::{Config, SnapshotPolicy};
use std::io::Cursor;
use std::net::{IpAddr, SocketAddr};

/// A snapshot is taken after this many entries, and the log before it is dropped. `upkeep` asks for
/// one sooner if the entries are large.
const ENTRIES_PER_SNAPSHOT: u64 = 1000;
/// So many entries stay in the log, so that a peer which lags a little needs no snapshot.
const ENTRIES_KEPT: u64 = 50;
/// Each chunk of a snapshot costs a round trip.
const SNAPSHOT_CHUNK_BYTES: u64 = 4 << 20;

// An entry is a batch of commands, so that one write to disk serves many updates.
openraft::declare_raft_types!(
    pub Types:
        D = Vec<Command>,
        R = Vec<Outcome>,
        NodeId = NodeId,
        Node = Member,
        AsyncRuntime = runtime::Runtime,
);

pub type Raft = openraft::Raft<Types>;
pub type Entry = openraft::Entry<Types>;
pub type LogId = openraft::LogId<NodeId>;
pub type Vote = openraft::Vote<NodeId>;
pub type Membership = openraft::Membership<NodeId, Member>;
pub type StoredMembership = openraft::StoredMembership<NodeId, Member>;
pub type SnapshotMeta = openraft::SnapshotMeta<NodeId, Member>;

/// A snapshot as the store keeps it.
pub struct SavedSnapshot {
    pub meta: SnapshotMeta,
    /// From [`donar_core::wire::snapshot::encode`].
    pub catalog: Vec<u8>,
}

/// What the log records about a node.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Member {
    pub name: String,
    /// Where peers reach it; a lone node has none.
    pub address: Option<SocketAddr>,
    pub location: Option<Position>,
    /// Where clients reach its HTTP front end; none if it has no such listener.
    pub http: Vec<IpAddr>,
    /// Where resolvers reach its DNS listener.
    pub dns: Vec<IpAddr>,
    /// It has a top-level listener, which gives the whole mesh two levels.
    pub is_top: bool,
}

// A position is never NaN.
impl Eq for Member {}

/// openraft's settings. The times, in milliseconds, suit a near mesh. `upkeep` holds elections back
/// for longer on a far one.
pub(crate) fn config() -> anyhow::Result<Config> {
    let config = Config {
        heartbeat_interval: 300,
        election_timeout_min: 700,
        election_timeout_max: 1200,
        snapshot_max_chunk_size: SNAPSHOT_CHUNK_BYTES,
        snapshot_policy: SnapshotPolicy::LogsSinceLast(ENTRIES_PER_SNAPSHOT),
        max_in_snapshot_log_to_keep: ENTRIES_KEPT,
        // `upkeep` allows elections while this node could win one.
        enable_elect: false,
        ..Config::default()
    };
    Ok(config.validate()?)
}

//! What the node's tasks share.

use crate::config::Config;
use crate::counters::Counters;
use crate::mailbox::Mailbox;
use crate::plugins::Plugins;
use donar_core::id::AccountId;
use donar_core::snapshot::Snapshot;
use donar_http::{Front, Outbound};
use donar_mesh::Mesh;
use donar_serving::QueryChannel;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub struct Shared {
    pub config: Config,
    pub mesh: Arc<Mesh>,
    /// The account of the mesh's key.
    pub operator: Option<AccountId>,
    /// Whether the node answers clients, and does not mean to stop.
    pub ready: AtomicBool,
    pub stopping: AtomicBool,
    pub engine: Mailbox,
    /// Carries snapshots to the DNS threads, and their picks back.
    pub dns_channel: Arc<donar_dns::QueryChannel>,
    /// The same for the HTTP front ends.
    pub http_channel: Arc<QueryChannel<Snapshot>>,
    pub outbound: Arc<Outbound>,
    pub front: Arc<Front>,
    pub plugins: Plugins,
    pub counters: Counters,
}

//! What a node says of itself. A receiver skips the keys that it does not know.

use crate::messages;
use donar_core::mirror;
use donar_core::wire::v2::{Address, Gossip, Timestamp};
use serde::{Deserialize, Serialize};
use std::time::Duration;

#[derive(Serialize, Deserialize)]
pub struct Hello {
    pub id: u64,
    pub name: String,
    pub zone: String,
    pub cluster: Option<Cluster>,
    pub boot: u64,
    pub address: Address,
    pub you_are: Address,
    pub release: Release,
    pub may_found: bool,
}
mirror!(struct Hello for messages::Hello { id, name, zone, cluster, boot, address, you_are, release, may_found });

#[derive(Serialize, Deserialize)]
pub struct Cluster {
    pub id: u64,
    pub founded: Timestamp,
    pub has_data: bool,
    pub level: u32,
}
mirror!(struct Cluster for messages::Cluster { id, founded, has_data, level });

#[derive(Serialize, Deserialize)]
pub struct Release {
    pub version: String,
    pub highest_level: u32,
}
mirror!(struct Release for messages::Release { version, highest_level });

#[derive(Serialize, Deserialize)]
pub struct Ping {
    pub leading: bool,
    pub started: bool,
    pub sent: Duration,
    pub digests: Vec<Digest>,
}
mirror!(struct Ping for messages::Ping { leading, started, sent, digests });

#[derive(Serialize, Deserialize)]
pub struct Digest {
    pub index: u64,
    pub hash: u64,
}
mirror!(struct Digest for messages::Digest { index, hash });

#[derive(Serialize, Deserialize)]
pub struct Dated {
    pub made: Duration,
    pub gossip: Gossip,
}
mirror!(struct Dated for messages::Dated { made, gossip });

//! The types of version 1. Frozen: no field or variant here is ever added, moved or changed.
//!
//! The model's types of the same names say what the fields mean.

use alloc::{string::String, vec::Vec};
use core::{net::IpAddr, time::Duration};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

pub type Map<K, V> = Vec<(K, V)>;
pub type Timestamp = u64;
pub type Position = (f64, f64);
pub type Prefix = (IpAddr, u8);
pub type PublicKey = [u8; 32];
pub type AccountId = [u8; 16];
pub type UpdateId = [u8; 16];
pub type PluginHash = [u8; 16];
pub type ReplicaKey = [u8; 6];
pub type Imported = Map<(Prefix, String), (f32, u32)>;

// Policies

#[derive(Serialize, Deserialize)]
pub struct Service {
    pub name: String,
    pub ttl: u32,
    pub http: Option<HttpMode>,
    pub solver: Solver,
    pub replicas: Vec<Replica>,
    pub rules: Vec<ClientRule>,
    pub steering: Steering,
}

#[derive(Serialize, Deserialize)]
pub struct Steering {
    pub scheduler: Option<String>,
    pub min_ttl: Option<u32>,
    pub max_ttl: Option<u32>,
    pub answers: Option<u8>,
    pub beacon: bool,
    pub measure: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub enum HttpMode {
    Redirect,
    Proxy,
}

#[derive(Serialize, Deserialize)]
pub enum Solver {
    Sketch,
    Paper { step: f64 },
}

#[derive(Serialize, Deserialize)]
pub struct Replica {
    pub endpoint: Endpoint,
    pub limit: Limit,
}

#[derive(Serialize, Deserialize)]
pub struct Endpoint {
    pub name: String,
    pub addresses: Vec<IpAddr>,
    pub location: Option<Position>,
    pub lifetime: Option<Duration>,
    pub url: Option<String>,
    pub tags: Map<String, String>,
    pub check: Option<Check>,
    pub tier: Option<u8>,
}

#[derive(Serialize, Deserialize)]
pub enum Limit {
    None,
    Weight {
        weight: f64,
        tolerance: f64,
    },
    Cap {
        rate: f64,
        fallback_weight: Option<f64>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct ClientRule {
    pub clients: Prefix,
    pub kind: RuleKind,
    pub replica: String,
}

#[derive(Serialize, Deserialize)]
pub enum RuleKind {
    Match,
    Prefer,
}

#[derive(Serialize, Deserialize)]
pub struct Check {
    pub probe: Probe,
    pub interval: Duration,
    pub timeout: Duration,
    pub rise: u8,
    pub fall: u8,
}

#[derive(Serialize, Deserialize)]
pub enum Probe {
    Tcp(String),
    Http {
        url: String,
        status: Option<u16>,
        body: Option<String>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct RecordSet {
    pub ttl: u32,
    pub data: Vec<ByteBuf>,
}

// Updates

#[derive(Serialize, Deserialize)]
pub struct Header {
    pub signer: PublicKey,
    pub delegation: Option<Delegation>,
    pub issued: Timestamp,
    pub nonce: [u8; 8],
}

#[derive(Serialize, Deserialize)]
pub struct Delegation {
    pub owner: PublicKey,
    pub delegate: PublicKey,
    pub service: String,
    pub replica: String,
    pub expires: Timestamp,
    pub signature: ByteBuf,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    Change(Change),
    Query(Query),
    Heartbeat {
        service: String,
        endpoint: Endpoint,
    },
    Drain {
        service: String,
        replica: String,
        ramp: Option<Duration>,
    },
    Mesh(MeshRequest),
    Load {
        service: String,
        replica: String,
        load: Load,
    },
}

#[derive(Serialize, Deserialize)]
pub enum MeshRequest {
    List,
    Promote(u64),
    Remove(u64),
}

#[derive(Serialize, Deserialize)]
pub enum Change {
    Apply(Service),
    Create {
        service: String,
        ttl: u32,
        http: Option<HttpMode>,
    },
    Add {
        service: String,
        endpoint: Endpoint,
        limit: Option<Limit>,
    },
    Set {
        service: String,
        replica: String,
        limit: Limit,
    },
    Rule {
        service: String,
        rule: ClientRule,
    },
    RemoveRule {
        service: String,
        clients: Prefix,
    },
    RemoveReplica {
        service: String,
        replica: String,
    },
    RemoveService {
        service: String,
    },
    SetRecords {
        name: String,
        kind: u16,
        records: RecordSet,
    },
    RemoveRecords {
        name: String,
        kind: u16,
    },
    Revoke {
        delegate: PublicKey,
    },
    SetPlugin {
        service: String,
        code: Option<ByteBuf>,
    },
    SetAll {
        service: String,
        limits: Vec<(String, Limit)>,
    },
    Validate {
        domain: String,
        apex: Option<String>,
    },
    Release {
        domain: String,
    },
    ImportLatencies {
        service: String,
        latencies: Imported,
        replace: bool,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Query {
    Status { service: String },
    Explain { service: String, client: IpAddr },
    List,
    Export { service: String },
    Associations { service: String },
}

#[derive(Serialize, Deserialize)]
pub struct Load {
    pub alarm: Alarm,
    pub span: Duration,
    pub hits: Option<Vec<(Prefix, f32)>>,
}

#[derive(Serialize, Deserialize)]
pub enum Alarm {
    Normal,
    Strained,
    Overloaded,
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Refused(Refusal),
    Done { name: String },
    AlreadyDone { name: String },
    Report(String),
    UseTcp,
}

#[derive(Serialize, Deserialize)]
pub enum Refusal {
    Version { supported: u8 },
    Malformed,
    Forged,
    Expired { node_time: Timestamp },
    Forbidden(String),
    Invalid(String),
    NotCurrent,
    Unavailable(String),
}

// The log and the catalog

#[derive(Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "nearly all are changes")]
pub enum Command {
    Change {
        author: Author,
        accepted: Timestamp,
        change: Change,
    },
    Expire {
        service: ServiceId,
        replica: String,
        renewed: u64,
    },
    Release {
        domain: String,
        account: AccountId,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Author {
    pub account: AccountId,
    pub delegate: Option<PublicKey>,
    pub issued: Timestamp,
    pub id: UpdateId,
}

#[derive(Serialize, Deserialize)]
pub enum Outcome {
    Applied,
    Repeated,
    Refused(Refusal),
}

#[derive(Serialize, Deserialize)]
pub struct ServiceId {
    pub account: AccountId,
    pub name: String,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub service: Service,
    pub lives: Vec<Life>,
    pub plugin: Option<PluginUse>,
    pub latencies: Imported,
}

#[derive(Serialize, Deserialize)]
pub struct Life {
    pub born: u64,
    pub since: Timestamp,
    pub renewed: u64,
    pub expired: bool,
}

#[derive(Serialize, Deserialize)]
pub struct PluginUse {
    pub hash: PluginHash,
    pub tried_on: Service,
}

#[derive(Serialize, Deserialize)]
pub struct Domain {
    pub account: AccountId,
    pub apex: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct ReplayGuard {
    pub seen: Map<(Timestamp, UpdateId), (AccountId, Result<(), Refusal>)>,
    pub forgotten: Map<AccountId, Map<Timestamp, Timestamp>>,
}

#[derive(Serialize, Deserialize)]
pub struct Catalog {
    pub version: u64,
    pub accounts: Map<AccountId, Account>,
    pub domains: Map<String, Domain>,
    pub replay: ReplayGuard,
}

#[derive(Serialize, Deserialize)]
pub struct Account {
    pub services: Map<String, Entry>,
    pub records: Map<(String, u16), RecordSet>,
    pub revoked: Vec<PublicKey>,
    pub plugins: Map<PluginHash, ByteBuf>,
}

// Gossip

#[derive(Serialize, Deserialize)]
pub enum Gossip {
    Sketch(ServiceId, Vec<PoolSketch>),
    Drain(ReplicaId, Drain),
    Heartbeat(ReplicaId, Timestamp),
    Verdict(ReplicaId, bool),
    AllDown(Vec<ReplicaId>),
    Observed(ServiceId, Vec<Observation>),
}

#[derive(Serialize, Deserialize)]
pub struct ReplicaId {
    pub service: ServiceId,
    pub name: String,
}

#[derive(Serialize, Deserialize)]
pub struct Drain {
    pub born: u64,
    pub issued: Timestamp,
    pub ramp: Option<Duration>,
    pub share: u32,
}

#[derive(Serialize, Deserialize)]
pub struct PoolSketch {
    pub pool: u8,
    pub sketch: Sketch,
    pub answered: Vec<(ReplicaKey, f32)>,
}

#[derive(Serialize, Deserialize)]
pub struct Sketch {
    pub rate: f32,
    pub samples: f32,
    pub temperature: f32,
    pub columns: Vec<Column>,
    pub body: Body,
}

#[derive(Serialize, Deserialize)]
pub struct Column {
    pub replica: ReplicaKey,
    pub price: f32,
    pub share: f32,
}

#[derive(Serialize, Deserialize)]
pub enum Body {
    None,
    Groups {
        temperature: f32,
        groups: Vec<Group>,
    },
    Multipliers {
        version: u64,
        values: Vec<f32>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Group {
    pub share: f32,
    pub rough: Vec<u8>,
    pub fine: Vec<(u8, u16)>,
}

#[derive(Serialize, Deserialize)]
pub enum Observation {
    Load(String, Timestamp, Load),
    Association(Association),
    Latency(Sample),
}

#[derive(Serialize, Deserialize)]
pub struct Association {
    pub client: Prefix,
    pub resolver: Prefix,
    pub sends_subnet: bool,
    pub seen: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct Sample {
    pub client: Prefix,
    pub replica: String,
    pub ms: f32,
    pub taken: Timestamp,
}

//! Requests and replies. A node refuses a request with a key that it does not know, while a client
//! skips such a key in a reply.

use super::policy::{ClientRule, Endpoint, HttpMode, Limit, RecordSet, Service};
use super::values::{Address, Imported, Prefix, PublicKey, Timestamp};
use super::zones::{Name, RecordEdit, ZoneChange, ZoneQuery};
use crate::wire::mirror::mirror_with;
use crate::{mirror, observed, sharing, time, update};
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteArray, ByteBuf};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Header {
    pub signer: PublicKey,
    pub delegation: Option<Delegation>,
    pub issued: Timestamp,
    pub nonce: ByteArray<8>,
}
mirror!(struct Header for update::Header { signer, delegation, issued, nonce });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Delegation {
    pub owner: PublicKey,
    pub delegate: PublicKey,
    pub service: String,
    pub replica: String,
    pub expires: Timestamp,
    pub signature: ByteBuf,
}
mirror!(struct Delegation for update::Delegation {
    owner, delegate, service, replica, expires, signature
});

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Request {
    Change(Change),
    Query(Query),
    Heartbeat {
        service: String,
        #[serde(rename = "site")]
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
    DrainSite {
        site: String,
        ramp: Option<Duration>,
    },
}
mirror!(enum Request for update::Request {
    Change(change),
    Query(query),
    Heartbeat { service, endpoint },
    Drain { service, replica, ramp },
    Mesh(request),
    Load { service, replica, load },
    DrainSite { site, ramp },
});

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MeshRequest {
    List,
    Promote(u64),
    Remove(u64),
}
mirror!(enum MeshRequest for update::MeshRequest { List, Promote(node), Remove(node) });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Change {
    Apply(Service),
    Create {
        service: String,
        ttl: u32,
        http: Option<HttpMode>,
    },
    Add {
        service: String,
        #[serde(rename = "site")]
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
    EditRecords {
        name: String,
        kind: u16,
        edit: RecordEdit,
    },
    Zone {
        apex: Name,
        change: ZoneChange,
    },
}
mirror!(enum Change for update::Change {
    Apply(service),
    Create { service, ttl, http },
    Add { service, endpoint, limit },
    Set { service, replica, limit },
    Rule { service, rule },
    RemoveRule { service, clients },
    RemoveReplica { service, replica },
    RemoveService { service },
    SetRecords { name, kind, records },
    RemoveRecords { name, kind },
    Revoke { delegate },
    SetPlugin { service, code },
    SetAll { service, limits },
    Validate { domain, apex },
    Release { domain },
    ImportLatencies { service, latencies, replace },
    EditRecords { name, kind, edit },
    Zone { apex, change },
});

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Query {
    Status { service: String },
    Explain { service: String, client: Address },
    List,
    Export { service: String },
    Zone(ZoneQuery),
    Associations { service: String },
    AccountStatus { from: Option<String> },
}
mirror!(enum Query for update::Query {
    Status { service },
    Explain { service, client },
    List,
    Export { service },
    Zone(query),
    Associations { service },
    AccountStatus { from },
});

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Load {
    pub alarm: Alarm,
    pub span: Duration,
    pub hits: Option<Vec<(Prefix, f32)>>,
}
mirror!(struct Load for observed::Load { alarm, span, hits });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Alarm {
    Normal,
    Strained,
    Overloaded,
}
mirror!(enum Alarm for sharing::Alarm { Normal, Strained, Overloaded });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    Refused(Refusal),
    Done { name: String },
    AlreadyDone { name: String },
    Report(String),
    UseTcp,
}
mirror!(enum Reply for update::Reply {
    Refused(refusal),
    Done { name },
    AlreadyDone { name },
    Report(json),
    UseTcp,
});

/// A client that does not know the `kind` still has the text to show.
#[derive(Serialize, Deserialize)]
pub struct Refusal {
    pub kind: String,
    pub text: String,
    /// The node's time for `expired`, and its latest version for `version`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub number: Option<u64>,
}
mirror_with!(Refusal, update::Refusal, write_refusal, |refusal| Ok(
    read_refusal(refusal)
));

fn write_refusal(refusal: &update::Refusal) -> Refusal {
    let (kind, number) = match refusal {
        update::Refusal::Version { supported } => ("version", Some(u64::from(*supported))),
        update::Refusal::Malformed => ("malformed", None),
        update::Refusal::Forged => ("forged", None),
        update::Refusal::Expired { node_time } => ("expired", Some(node_time.0)),
        update::Refusal::Forbidden(_) => ("forbidden", None),
        update::Refusal::Invalid(_) => ("invalid", None),
        update::Refusal::NotCurrent => ("not_current", None),
        update::Refusal::Unavailable(_) => ("unavailable", None),
    };
    Refusal {
        kind: kind.into(),
        text: refusal.to_string(),
        number,
    }
}

fn read_refusal(Refusal { kind, text, number }: Refusal) -> update::Refusal {
    match (kind.as_str(), number) {
        ("version", Some(supported)) => update::Refusal::Version {
            supported: supported as u8,
        },
        ("malformed", _) => update::Refusal::Malformed,
        ("forged", _) => update::Refusal::Forged,
        ("expired", Some(millis)) => update::Refusal::Expired {
            node_time: time::Timestamp(millis),
        },
        ("forbidden", _) => update::Refusal::Forbidden(text),
        ("not_current", _) => update::Refusal::NotCurrent,
        ("unavailable", _) => update::Refusal::Unavailable(text),
        _ => update::Refusal::Invalid(text),
    }
}

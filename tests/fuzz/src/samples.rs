//! One of each message of each format. The fixtures hold their bytes, which must never change.

use crate::world::SERVICE;
use donar_core::catalog::{Catalog, Command, Outcome};
use donar_core::drain::Drain;
use donar_core::features::Level;
use donar_core::gossip::Gossip;
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::limits::Limits;
use donar_core::observed::{Association, Load, Observation, Sample};
use donar_core::plan::sketch::{Body, Column, Group};
use donar_core::plan::{PoolSketch, ReplicaKey, ServiceSketch, Sketch};
use donar_core::policy::{AllDown, HttpMode, Limit, Service};
use donar_core::sharing::Alarm;
use donar_core::time::Timestamp;
use donar_core::update::{
    Author, Change, Credentials, Delegation, MeshRequest, Query, RecordSet, Refusal, Reply,
    Request, SecretKey, Update,
};
use donar_core::wire::{Version, snapshot, v1, v2};
use donar_mesh::Member;
use donar_mesh::messages::{
    Applicant, Call, Cluster, Committed, Dated, Digest, Error, Hello, Piece, Ping, Proposal,
    Release, Response,
};
use donar_mesh::wire::{self as mesh_wire, Message};
use openraft::error::SnapshotMismatch;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{
    CommittedLeaderId, Entry, EntryPayload, LogId, Membership, SnapshotMeta, StoredMembership, Vote,
};
use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

pub const DATE: Timestamp = Timestamp(1_800_000_000_000);
const SPAN: Duration = Duration::from_millis(1500);
const CHECKED: &str = r#"name = "shop"
http = "proxy"
solver = "paper"
replica = [
    { name = "a", url = "https://a.example.org/x", check = { http = "https://a.example.org/health", status = 204, body = "ok" } },
    { name = "b", url = "http://192.0.2.2:81", check = { tcp = "192.0.2.2:81" } },
]
match = [{ clients = "2001:db8::/32", replica = "b" }]"#;
const SCHEDULED: &str =
    "name = 'old'\nscheduler = 'drr2-ttl/s_k'\nreplica = [{ name = 'a', address = '192.0.2.1' }]";

pub static AUTHOR: LazyLock<Author> =
    LazyLock::new(|| Update::open(&signed(None), DATE).unwrap().author);

fn read<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed([seed; 32])
}

fn load() -> Load {
    Load {
        alarm: Alarm::Strained,
        span: SPAN,
        hits: Some(vec![(read("11.1.0.0/24"), 7.0)]),
    }
}

fn signed(delegation: Option<Delegation>) -> Vec<u8> {
    let credentials = Credentials {
        key: key(if delegation.is_some() { 2 } else { 1 }),
        delegation,
    };
    credentials.sign(
        &Request::Load {
            service: read("www"),
            replica: read("fra"),
            load: load(),
        },
        DATE,
        [3; 8],
    )
}

fn strict_service() -> Change {
    Change::Apply(Service {
        name: read("strict"),
        all_down: AllDown::None,
        ..Service::clone(&SERVICE)
    })
}

fn changes() -> Vec<Change> {
    let (service, limit) = (
        || read("www"),
        Limit::Weight {
            weight: 0.25,
            tolerance: 0.5,
        },
    );
    let apply = |text: &str| Change::Apply(donar_files::service::parse(text).unwrap());
    let records = |kind: u16, data: &[u8]| Change::SetRecords {
        name: read("mail"),
        kind,
        records: RecordSet {
            ttl: 5,
            data: vec![data.into()],
        },
    };
    vec![
        Change::Apply(Service::clone(&SERVICE)),
        apply(CHECKED),
        apply(SCHEDULED),
        Change::Create {
            service: read("new"),
            ttl: 9,
            http: Some(HttpMode::Redirect),
        },
        Change::Add {
            service: service(),
            site: SERVICE.replicas[1].site.clone().into(),
            limit: Some(Limit::None),
        },
        Change::Set {
            service: service(),
            replica: read("fra"),
            limit,
        },
        Change::Rule {
            service: service(),
            rule: SERVICE.rules[0].clone(),
        },
        Change::RemoveRule {
            service: service(),
            clients: read("198.51.100.0/24"),
        },
        Change::RemoveReplica {
            service: service(),
            replica: read("nyc"),
        },
        Change::RemoveService {
            service: read("new"),
        },
        records(15, b"\0\x05\x02mx\0"),
        records(16, b"\x02hi"),
        Change::RemoveRecords {
            name: read("mail"),
            kind: 16,
        },
        Change::Revoke {
            delegate: key(3).public(),
        },
        Change::SetPlugin {
            service: service(),
            code: Some(b"\0asm"[..].into()),
        },
        Change::SetAll {
            service: service(),
            limits: vec![(read("lon"), limit)],
        },
        Change::Validate {
            domain: read("example.org"),
            apex: Some(service()),
        },
        Change::Release {
            domain: read("example.com"),
        },
        Change::ImportLatencies {
            service: service(),
            latencies: [((read("11.1.0.0/24"), read("fra")), (30.0, 3))].into(),
            replace: true,
        },
    ]
}

/// Each change is a minute after the last, so that the earliest are forgotten.
fn commands() -> Vec<Command> {
    let dated = |(change, minutes): (Change, u64)| {
        let issued = Timestamp(DATE.0 - 60_000 * minutes);
        Command::Change {
            author: Author { issued, ..*AUTHOR },
            accepted: issued,
            change,
        }
    };
    let others = [
        Command::Expire {
            service: replica().service,
            replica: read("lon"),
            renewed: 1,
        },
        Command::Release {
            domain: read("example.net"),
            account: AUTHOR.account,
        },
    ];
    changes()
        .into_iter()
        .zip((0..30).rev())
        .map(dated)
        .chain(others)
        .collect()
}

pub fn catalog() -> Catalog {
    let mut catalog = Catalog::default();
    commands()
        .iter()
        .for_each(|command| drop(catalog.apply(command)));
    catalog
}

/// The limits are release 1's, because the current ones may change and the fixtures may not.
fn level_2_commands() -> Vec<Command> {
    let raise = Command::RaiseLevel {
        level: Level(2),
        limits: Limits::RELEASE_1.into(),
    };
    vec![
        raise,
        Command::Change {
            author: *AUTHOR,
            accepted: DATE,
            change: strict_service(),
        },
    ]
}

fn requests() -> Vec<Request> {
    let service = || read("www");
    let queries = [
        Query::Status { service: service() },
        Query::Explain {
            service: service(),
            client: read("2001:db8::1"),
        },
        Query::List,
        Query::Export { service: service() },
        Query::Associations { service: service() },
    ];
    let others = [
        Request::Heartbeat {
            service: service(),
            site: SERVICE.replicas[2].site.clone().into(),
        },
        Request::Drain {
            service: service(),
            replica: read("fra"),
            ramp: Some(SPAN),
        },
        Request::Load {
            service: service(),
            replica: read("fra"),
            load: load(),
        },
    ];
    let mesh = [
        MeshRequest::List,
        MeshRequest::Promote(1),
        MeshRequest::Remove(2),
    ]
    .map(Request::Mesh);
    queries
        .map(Request::Query)
        .into_iter()
        .chain(others)
        .chain(mesh)
        .collect()
}

fn replies() -> Vec<Reply> {
    let refusals = [
        Refusal::Version { supported: 1 },
        Refusal::Malformed,
        Refusal::Forged,
        Refusal::Expired { node_time: DATE },
        Refusal::Forbidden("a".into()),
        Refusal::Invalid("b".into()),
        Refusal::NotCurrent,
        Refusal::Unavailable("c".into()),
    ];
    let others = [
        Reply::Done { name: "d".into() },
        Reply::AlreadyDone { name: "e".into() },
        Reply::Report("{}".into()),
        Reply::UseTcp,
    ];
    refusals
        .map(Reply::Refused)
        .into_iter()
        .chain(others)
        .collect()
}

fn replica() -> ReplicaId {
    ReplicaId {
        service: ServiceId {
            account: AUTHOR.account,
            name: read("www"),
        },
        name: read("fra"),
    }
}

fn gossip() -> Vec<Gossip> {
    let columns = ["fra", "lon"].map(|name| Column {
        replica: ReplicaKey::of(&read(name)),
        price: 1.0,
        share: 0.5,
    });
    let group = Group {
        share: 1.0,
        rough: [0, 20][..].into(),
        fine: [(0, 0), (1, 1500)][..].into(),
    };
    let bodies = [
        Body::Groups {
            temperature: 0.5,
            groups: vec![group],
        },
        Body::Multipliers {
            version: 3,
            values: vec![1.0, 2.0],
        },
        Body::None,
    ];
    let part = |(body, pool): (Body, u8)| PoolSketch {
        pool,
        sketch: Sketch {
            rate: 10.0,
            samples: 99.0,
            temperature: 0.5,
            columns: columns.into(),
            body,
        },
        answered: vec![(columns[0].replica, 1.0)],
    };
    let (client, resolver) = (read("11.1.0.0/24"), read("11.2.0.0/24"));
    let observations = vec![
        Observation::Load(read("fra"), DATE, load()),
        Observation::Load(read("lon"), DATE, load()),
        Observation::Association(Association {
            client,
            resolver,
            sends_subnet: false,
            seen: DATE,
        }),
        Observation::Latency(Sample {
            client,
            replica: read("fra"),
            ms: 12.0,
            taken: DATE,
        }),
    ];
    vec![
        Gossip::Sketch(
            replica().service,
            ServiceSketch(bodies.into_iter().zip(0..).map(part).collect()),
        ),
        Gossip::Drain(
            replica(),
            Drain {
                born: 1,
                issued: DATE,
                ramp: Some(SPAN),
                share: 9,
            },
        ),
        Gossip::Heartbeat(replica(), DATE),
        Gossip::Verdict(replica(), true),
        Gossip::AllDown(vec![replica()]),
        Gossip::Observed(replica().service, observations),
    ]
}

fn calls() -> (Vec<Call>, Vec<Response>) {
    let (vote, log_id) = (
        Vote::new_committed(4, 1),
        LogId::new(CommittedLeaderId::new(4, 1), 7),
    );
    let member = Member {
        name: "fra1".into(),
        address: Some(read("192.0.2.1:5302")),
        location: Some(read("50,8")),
        http: vec![read("192.0.2.1")],
        dns: vec![read("2001:db8::1")],
        is_top: true,
    };
    let membership = Membership::new(vec![[1].into()], BTreeMap::from([(1, member.clone())]));
    let payloads = [
        EntryPayload::Blank,
        EntryPayload::Normal(commands()),
        EntryPayload::Membership(membership.clone()),
    ];
    let (entries, last) = (
        payloads.map(|payload| Entry { log_id, payload }).into(),
        Some(log_id),
    );
    let meta = SnapshotMeta {
        last_log_id: last,
        last_membership: StoredMembership::new(last, membership),
        snapshot_id: "s".into(),
    };
    let raft = [
        Call::Append(AppendEntriesRequest {
            vote,
            prev_log_id: last,
            entries,
            leader_commit: last,
        }),
        Call::Vote(VoteRequest {
            vote,
            last_log_id: last,
        }),
        Call::Snapshot(InstallSnapshotRequest {
            vote,
            meta,
            offset: 5,
            data: vec![1, 2],
            done: true,
        }),
    ];
    let applicant = Applicant {
        id: 2,
        member,
        was_member: true,
        highest_level: Level(2),
    };
    let proposals = [
        Proposal::Write(Vec::new()),
        Proposal::Join(applicant),
        Proposal::Promote(2),
        Proposal::Remove(3),
    ];
    let proposals = proposals.map(|proposal| Call::Propose {
        proposal,
        may_forward: true,
    });
    let outcomes = vec![
        Outcome::Applied,
        Outcome::Repeated,
        Outcome::Refused(Refusal::Forged),
    ];
    let responses = vec![
        Response::Append(AppendEntriesResponse::Success),
        Response::Append(AppendEntriesResponse::Conflict),
        Response::Append(AppendEntriesResponse::HigherVote(vote)),
        Response::Vote(VoteResponse {
            vote,
            vote_granted: true,
            last_log_id: last,
        }),
        Response::Snapshot(Ok(InstallSnapshotResponse { vote })),
        Response::Proposed(Ok(Committed { index: 7, outcomes })),
        Response::Proposed(Err(Error::Temporary("a".into()))),
        Response::Proposed(Err(Error::Permanent("b".into()))),
        Response::Proposed(Err(Error::Removed)),
    ];
    (raft.into_iter().chain(proposals).collect(), responses)
}

fn hello() -> Hello {
    Hello {
        id: 1,
        name: "fra1".into(),
        zone: "donar.test".into(),
        cluster: Some(Cluster {
            id: 2,
            founded: DATE,
            has_data: true,
            level: Level(2),
        }),
        boot: 3,
        address: read("192.0.2.1:5302"),
        you_are: read("192.0.2.2"),
        release: Release {
            version: "0.2.0".into(),
            highest_level: Level(2),
        },
        may_found: true,
    }
}

fn ping() -> Ping {
    Ping {
        leading: true,
        started: true,
        sent: SPAN,
        digests: vec![Digest { index: 7, hash: 8 }],
    }
}

/// A fixture's path in its format's folder, and its bytes.
pub type Fixture = (String, Vec<u8>);

pub fn format_1() -> Vec<Fixture> {
    use mesh_wire::v1 as mesh;
    let delegation = Delegation::new(
        &key(1),
        key(2).public(),
        read("www"),
        read("fra"),
        DATE.plus(SPAN),
    );
    let (calls, responses) = calls();
    let encode_requests =
        |requests: &Vec<Request>| v1::encode::<Vec<v1::Request>, _>(requests).unwrap();
    let whole = [
        ("update/signed", signed(None)),
        ("update/delegated", signed(Some(delegation))),
        ("update/requests", encode_requests(&requests())),
        ("update/reply", Reply::UseTcp.encode(&signed(None))),
        (
            "update/replies",
            v1::encode::<Vec<v1::Reply>, _>(&replies()).unwrap(),
        ),
        ("mesh/hello", hello().encode(Version::V1).unwrap()),
        ("mesh/ping", ping().encode(Version::V1).unwrap()),
        (
            "mesh/calls",
            v1::encode::<Vec<mesh::Call>, _>(&calls).unwrap(),
        ),
        (
            "mesh/responses",
            v1::encode::<Vec<mesh::Response>, _>(&responses).unwrap(),
        ),
        (
            "mesh/pass",
            v1::to_bytes(&vec![mesh::Call::Pass {
                to: 2,
                call: vec![1].into(),
            }]),
        ),
        (
            "mesh/passed",
            v1::to_bytes(&vec![mesh::Response::Passed(Some(vec![1].into()))]),
        ),
        ("mesh/gossip", gossip_frame(Version::V1)),
        ("mesh/snapshot", snapshot::encode(&catalog())),
    ];
    with_changes(whole.into(), changes(), encode_requests)
}

pub fn format_2() -> Vec<Fixture> {
    use mesh_wire::v2 as mesh;
    let strict = Credentials {
        key: key(1),
        delegation: None,
    }
    .sign(&Request::Change(strict_service()), DATE, [3; 8]);
    let mut catalog = catalog();
    level_2_commands()
        .iter()
        .for_each(|command| assert_eq!(catalog.apply(command), Outcome::Applied));
    let (mut calls, mut responses) = calls();
    calls.extend([
        Call::Propose {
            proposal: Proposal::Write(level_2_commands()),
            may_forward: false,
        },
        Call::Reaches(2),
        Call::Pass {
            to: 2,
            call: Call::Catalog { least_index: 7 }.into(),
        },
        Call::Hold(vec![1]),
        Call::Abridged(vec![Piece::Bytes(vec![1]), Piece::Held(vec![2; 32])]),
    ]);
    responses.extend([
        Response::Snapshot(Err(SnapshotMismatch {
            expect: ("s", 0).into(),
            got: ("s", 5).into(),
        })),
        Response::Reaches(true),
        Response::Passed(Response::Held.into()),
        Response::Missing,
        Response::Catalog {
            index: 7,
            bytes: vec![1],
        },
        Response::Failed("c".into()),
    ]);
    let encode_requests = |requests: &Vec<Request>| v2::encode::<Vec<v2::Request>, _>(requests);
    let whole = [
        ("update/reply", Reply::UseTcp.encode(&strict)),
        ("update/signed", strict),
        ("update/requests", encode_requests(&requests())),
        (
            "update/replies",
            v2::encode::<Vec<v2::Reply>, _>(&replies()),
        ),
        ("mesh/hello", hello().encode(Version::V2).unwrap()),
        ("mesh/ping", ping().encode(Version::V2).unwrap()),
        ("mesh/calls", v2::encode::<Vec<mesh::Call>, _>(&calls)),
        (
            "mesh/responses",
            v2::encode::<Vec<mesh::Response>, _>(&responses),
        ),
        ("mesh/gossip", gossip_frame(Version::V2)),
        ("mesh/snapshot", snapshot::encode(&catalog)),
        (
            "mesh/digest",
            snapshot::digest(&catalog.contents()).to_be_bytes().into(),
        ),
    ];
    with_changes(
        whole.into(),
        [changes(), vec![strict_service()]].concat(),
        encode_requests,
    )
}

/// Without the frame's length.
fn gossip_frame(version: Version) -> Vec<u8> {
    let encode =
        |gossip| mesh_wire::gossip::encode(version, &Dated { made: SPAN, gossip }).unwrap();
    let messages: Vec<Vec<u8>> = gossip().into_iter().map(encode).collect();
    mesh_wire::gossip::frame(version, &Vec::from_iter(messages.iter().map(Vec::as_slice)))
        .split_off(4)
}

/// Each change has a file of its own, which gives the fuzzer small seeds.
fn with_changes(
    whole: Vec<(&str, Vec<u8>)>,
    changes: Vec<Change>,
    encode: impl Fn(&Vec<Request>) -> Vec<u8>,
) -> Vec<Fixture> {
    let mut fixtures: Vec<Fixture> = whole
        .into_iter()
        .map(|(name, bytes)| (name.into(), bytes))
        .collect();
    for (number, change) in changes.into_iter().enumerate() {
        fixtures.push((
            format!("update/change-{number:02}"),
            encode(&vec![Request::Change(change)]),
        ));
    }
    fixtures
}

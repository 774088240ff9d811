//! The targets for DNS queries, upstreams' replies and zone files.

use crate::world;
use donar_core::name::Key;
use donar_core::net::Prefix;
use donar_dns::query::{HEADER_BYTES, Query};
use donar_dns::{AmplificationGuard, QueryChannel, Responder, Snapshot, Transport, wire};
use donar_dns_proxy::reply::Reply;
use hickory_proto::op::{self, Message};
use hickory_proto::rr::rdata::opt::{EdnsCode, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

const ID_BYTES: usize = 2;
/// An OPT record without options.
const OPT_BYTES: usize = 11;
/// An option's code and length.
const OPTION_HEAD_BYTES: usize = 4;
const LONGEST_NAME: usize = 255;
/// The room in a datagram without EDNS, and the least with it.
const PLAIN_DATAGRAM_BYTES: u16 = 512;
/// After the id: a request for recursion, with one question and no records.
const PLAIN_FLAGS_AND_COUNTS: &[u8] = b"\x01\0\0\x01\0\0\0\0\0\0";
/// Enough of a zone's records to reach its odd ones, and few enough to keep the fuzzer fast.
const RECORDS_ASKED_FOR: usize = 30;

/// A zone with every kind of record, and two services.
static SNAPSHOT: LazyLock<Snapshot> = LazyLock::new(|| {
    let file = donar_zone_file::parse(include_str!("../corpus/zone/every-kind"));
    let zone = file.unwrap().zone;
    let plain =
        donar_files::service::parse(include_str!("../../../examples/service.toml")).unwrap();
    let mut snapshot = Snapshot::default();
    snapshot.set_zones([zone]);
    for (name, service) in [
        ("www.a.test", world::SERVICE.clone()),
        ("s.a.test", plain.into()),
    ] {
        let rules = Arc::new(world::planner(service).rules());
        snapshot
            .mapping
            .services
            .insert(Key::from_text(name), rules);
    }
    snapshot.guard = Some(Arc::new(AmplificationGuard::new(&[0; 32], None)));
    snapshot.labels = Some(Arc::new(donar_serving::beacon::Labels::new(&[0; 32])));
    snapshot
});

/// The reply over UDP, which must fit the room that the query gives.
pub(crate) fn respond(snapshot: &Snapshot, message: &[u8]) -> Vec<u8> {
    thread_local!(static RESPONDER: RefCell<Responder> = Responder::new(QueryChannel::default().recorder()).into());
    let mut reply = Vec::new();
    RESPONDER.with_borrow_mut(|responder| {
        responder.respond(
            snapshot,
            message,
            world::CLIENT.into(),
            Transport::Udp,
            &mut reply,
        )
    });
    let room = Query::read(message).map_or(0, |query| wire::datagram_room(&query));
    assert!(reply.len() <= room);
    reply
}

pub(crate) fn question(name: &Name, kind: RecordType) -> Vec<u8> {
    Message::query()
        .add_query(op::Query::query(name.clone(), kind))
        .to_vec()
        .unwrap()
}

/// The fast path must read what hickory-proto reads, and hickory-proto must read every reply.
pub fn query(bytes: &[u8]) {
    let reply = respond(&SNAPSHOT, bytes);
    let Some(ours) = Query::read(bytes) else {
        return;
    };
    // dig's family 0 must be echoed, but hickory-proto knows no such family.
    if ours.subnet().is_some_and(|subnet| subnet.raw[1] == 0) {
        assert!(Message::from_vec(bytes).is_err());
        assert_eq!(reply[..ID_BYTES], bytes[..ID_BYTES]);
        return;
    }
    let reply = Message::from_vec(&reply).expect("the reply is well formed");
    assert_eq!(reply.metadata.id, ours.id);
    match (Message::from_vec(bytes), ours.malformed) {
        (Ok(theirs), false) => {
            assert_same_question(&ours, &theirs);
            assert_same_edns(&ours, &theirs);
        }
        // It is stricter on purpose, but what hickory-proto writes anew for a plain question must pass.
        (Ok(theirs), true) if theirs.queries.len() == 1 && theirs.edns.is_none() => {
            let asked = &theirs.queries[0];
            let rewritten = question(&asked.name, asked.query_type);
            assert!(!Query::read(&rewritten).unwrap().malformed);
        }
        (Err(error), false) => assert!(has_skipped_data(&ours, bytes), "{error}"),
        _ => {}
    }
}

/// Whether a query has records or options that the fast path has no use for, and so does not read.
fn has_skipped_data(query: &Query<'_>, bytes: &[u8]) -> bool {
    /// The counts of answer, authority and additional records end the header.
    const RECORD_COUNTS_AT: usize = 6;
    let only_opt = [0, 0, 0, 0, 0, u8::from(query.edns.is_some())];
    let has_records = bytes[RECORD_COUNTS_AT..HEADER_BYTES] > only_opt[..];
    let subnet_bytes = query
        .subnet()
        .map_or(0, |subnet| OPTION_HEAD_BYTES + subnet.raw.len());
    let has_options = bytes.len() > HEADER_BYTES + query.question.len() + OPT_BYTES + subnet_bytes;
    has_records || has_options
}

fn assert_same_question(ours: &Query<'_>, theirs: &Message) {
    assert_eq!(ours.id, theirs.metadata.id);
    assert_eq!(ours.opcode(), u16::from(u8::from(theirs.metadata.op_code)));
    assert_eq!(ours.question.is_empty(), theirs.queries.is_empty());
    if let Some(asked) = theirs.queries.first() {
        assert_eq!(
            Key::from(ours.key(&mut [0; LONGEST_NAME])),
            Key::of(&asked.name)
        );
        assert_eq!(ours.kind, u16::from(asked.query_type));
        assert_eq!(ours.class, u16::from(asked.query_class));
    }
}

fn assert_same_edns(ours: &Query<'_>, theirs: &Message) {
    assert_eq!(ours.edns.is_some(), theirs.edns.is_some());
    let (Some(our_edns), Some(their_edns)) = (ours.edns, &theirs.edns) else {
        return;
    };
    assert_eq!(
        our_edns.payload.max(PLAIN_DATAGRAM_BYTES),
        their_edns.max_payload().max(PLAIN_DATAGRAM_BYTES)
    );
    assert_eq!(our_edns.version, their_edns.version());
    assert_eq!(our_edns.dnssec_ok, their_edns.flags().dnssec_ok);
    // Options have a meaning only in version 0.
    if their_edns.version() != 0 {
        return;
    }
    let subnet = match their_edns.option(EdnsCode::Subnet) {
        Some(EdnsOption::Subnet(subnet)) => {
            Some(Prefix::around(subnet.addr(), subnet.source_prefix()))
        }
        _ => None,
    };
    assert_eq!(ours.subnet().map(|subnet| subnet.prefix), subnet);
    let cookie = their_edns
        .option(EdnsCode::Cookie)
        .map(|option| Vec::try_from(option).unwrap());
    assert_eq!(our_edns.cookie, cookie.as_deref());
}

/// A reply from one of the DNS proxy's upstreams. Whole or narrowed, it must fit a plain datagram.
pub fn upstream(bytes: &[u8]) {
    donar_dns_proxy::reply::Opt::find(bytes);
    let Some(reply) = Reply::read(bytes.into()) else {
        return;
    };
    let narrowed = reply
        .addresses()
        .and_then(|addresses| reply.narrowed_to(addresses.get(..1)?));
    let asked = [
        &bytes[..ID_BYTES],
        PLAIN_FLAGS_AND_COUNTS,
        &bytes[HEADER_BYTES..],
    ]
    .concat();
    let query = Query::read(&asked).unwrap();
    let mut out = Vec::new();
    for reply in narrowed.into_iter().chain([reply]) {
        reply.write(&query, Transport::Udp, |ttl| ttl, &mut out);
        assert!(out.len() <= usize::from(PLAIN_DATAGRAM_BYTES));
        assert!(out[HEADER_BYTES..].starts_with(query.question));
    }
}

/// Whether a line is a `$GENERATE` that may make so many records as to slow the fuzzer down.
fn generates_many(line: &str) -> bool {
    let mut numbers = line.split(|character: char| !character.is_ascii_digit());
    line.to_ascii_lowercase().contains("$generate") && numbers.any(|digits| digits.len() > 3)
}

/// A zone file. What is written of it must read back as the same zone, and questions for its
/// names, and for names below them, must get replies.
pub fn zone(bytes: &[u8]) {
    let Ok(text) = donar_files::text::decode(bytes) else {
        return;
    };
    // The fuzzer is not to open files of its choosing.
    if text.to_ascii_lowercase().contains("include") {
        return;
    }
    if text.lines().any(generates_many) {
        return;
    }
    let Ok(zone) = donar_zone_file::parse(&text).map(|file| file.zone) else {
        return;
    };
    let written = donar_zone_file::write(&zone);
    let read_back = donar_zone_file::parse(&written).unwrap();
    assert!(read_back.zone == zone, "{written}");
    let mut snapshot = Snapshot::default();
    snapshot.set_zones([zone.clone()]);
    for (owner, kind, _) in zone.sorted().into_iter().take(RECORDS_ASKED_FOR) {
        let owner = Name::from_labels(owner.labels()).unwrap();
        let below = owner.prepend_label("x").ok();
        for name in below.iter().chain([&owner]) {
            let reply = respond(&snapshot, &question(name, kind.into()));
            assert!(!reply.is_empty());
        }
    }
}

use crate::world;
use donar_core::snapshot::Key;
use donar_dns::query::Query;
use donar_dns::{
    AmplificationGuard, QueryChannel, Responder, Snapshot, Transport, wire, zone_file,
};
use donar_dns_proxy::reply::Reply;
use hickory_proto::op::{self, Message};
use hickory_proto::rr::rdata::opt::{EdnsCode, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

static SNAPSHOT: LazyLock<Snapshot> = LazyLock::new(|| {
    let mut snapshot = Snapshot::default();
    snapshot.set_zones([Arc::new(
        zone_file::parse(include_str!("../corpus/zone/every-kind")).unwrap(),
    )]);
    snapshot.mapping.services.insert(
        Key::from_text("www.a.test"),
        Arc::new(world::planner(world::SERVICE.clone()).rules()),
    );
    let plain =
        donar_files::service::parse(include_str!("../../../examples/service.toml")).unwrap();
    snapshot.mapping.services.insert(
        Key::from_text("s.a.test"),
        Arc::new(world::planner(plain.into()).rules()),
    );
    snapshot.guard = Some(Arc::new(AmplificationGuard::new(&[0; 32], None)));
    snapshot.labels = Some(Arc::new(donar_serving::beacon::Labels::new(&[0; 32])));
    snapshot
});

pub(crate) fn respond(snapshot: &Snapshot, message: &[u8]) -> Vec<u8> {
    thread_local!(static RESPONDER: RefCell<Responder> = Responder::new(QueryChannel::default().recorder()).into());
    let mut reply = Vec::new();
    RESPONDER.with_borrow_mut(|responder| {
        responder.respond(
            snapshot,
            message,
            [11, 1, 0, 1].into(),
            Transport::Udp,
            &mut reply,
        )
    });
    assert!(reply.len() <= Query::read(message).map_or(0, |query| wire::datagram_room(&query)));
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
        return assert!(Message::from_vec(bytes).is_err() && reply[..2] == bytes[..2]);
    }
    assert_eq!(
        Message::from_vec(&reply)
            .expect("the reply is well formed")
            .metadata
            .id,
        ours.id
    );
    match (Message::from_vec(bytes), ours.malformed) {
        (Ok(theirs), false) => assert_same(&ours, &theirs),
        // It is stricter on purpose, but what hickory-proto writes anew for a plain question must pass.
        (Ok(theirs), true) if theirs.queries.len() == 1 && theirs.edns.is_none() => {
            assert!(
                !Query::read(&question(
                    &theirs.queries[0].name,
                    theirs.queries[0].query_type
                ))
                .unwrap()
                .malformed
            );
        }
        // It skips the data of records and options that it has no use for.
        (Err(error), false) => {
            let has_more = bytes[6..11] != [0; 5] || bytes[11] > u8::from(ours.edns.is_some());
            let used = ours.subnet().map_or(0, |subnet| 4 + subnet.raw.len());
            let has_options = bytes.len() > 12 + ours.question.len() + 11 + used;
            assert!(has_more || has_options, "{error}");
        }
        _ => {}
    }
}

fn assert_same(ours: &Query<'_>, theirs: &Message) {
    assert_eq!(
        (ours.id, ours.opcode()),
        (theirs.metadata.id, u8::from(theirs.metadata.op_code).into())
    );
    let asked = (!ours.question.is_empty())
        .then(|| (Key::from(ours.key(&mut [0; 255])), ours.kind, ours.class));
    assert_eq!(
        asked,
        theirs.queries.first().map(|q| (
            Key::of(&q.name),
            q.query_type.into(),
            q.query_class.into()
        ))
    );
    assert_eq!(
        ours.edns
            .map(|edns| (edns.payload.max(512), edns.version, edns.dnssec_ok)),
        theirs.edns.as_ref().map(|edns| (
            edns.max_payload().max(512),
            edns.version(),
            edns.flags().dnssec_ok
        ))
    );
    let Some(edns) = theirs.edns.as_ref().filter(|edns| edns.version() == 0) else {
        return;
    };
    let subnet = match edns.option(EdnsCode::Subnet) {
        Some(EdnsOption::Subnet(subnet)) => Some(donar_core::net::Prefix::around(
            subnet.addr(),
            subnet.source_prefix(),
        )),
        _ => None,
    };
    assert_eq!(ours.subnet().map(|subnet| subnet.prefix), subnet);
    let cookie = edns
        .option(EdnsCode::Cookie)
        .map(|option| Vec::try_from(option).unwrap());
    assert_eq!(ours.edns.and_then(|edns| edns.cookie), cookie.as_deref());
}

/// A reply from one of the DNS proxy's upstreams.
pub fn upstream(bytes: &[u8]) {
    let Some(reply) = Reply::read(bytes.into()) else {
        return;
    };
    let narrowed = reply
        .addresses()
        .and_then(|addresses| reply.narrowed_to(addresses.get(..1)?));
    let asked = [&bytes[..2], b"\x01\0\0\x01\0\0\0\0\0\0", &bytes[12..]].concat();
    let (query, mut out) = (Query::read(&asked).unwrap(), Vec::new());
    for reply in narrowed.into_iter().chain([reply]) {
        reply.write(&query, Transport::Udp, |ttl| ttl, &mut out);
        assert!(out.len() <= 512 && out[12..].starts_with(query.question));
    }
}

pub fn zone(bytes: &[u8]) {
    // The fuzzer is not to open files of its choosing.
    let text = donar_files::text::decode(bytes)
        .ok()
        .filter(|text| !text.to_ascii_lowercase().contains("include"));
    let Some(zone) = text
        .and_then(|text| zone_file::parse(&text).ok())
        .map(Arc::new)
    else {
        return;
    };
    let mut snapshot = Snapshot::default();
    snapshot.set_zones([zone.clone()]);
    for record in zone.tree().records().take(30) {
        for name in record
            .name
            .prepend_label("x")
            .into_iter()
            .chain([record.name.clone()])
        {
            assert!(!respond(&snapshot, &question(&name, record.record_type())).is_empty());
        }
    }
}

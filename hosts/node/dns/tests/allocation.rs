//! Checks that the fast path allocates nothing. It is a test binary of its own, since it replaces
//! the allocator.

use donar_core::name::Key;
use donar_core::plan::{Inputs, Planner};
use donar_dns::{QueryChannel, Responder, Snapshot, Transport};
use std::sync::Arc;

/// An A query for `WwW`, from the client subnet 11.1.2.0/24.
const QUERY: &[&[u8]] = &[
    b"\0\x07\0\0\0\x01\0\0\0\0\0\x01",       // the header
    b"\x03WwW\0\0\x01\0\x01",                // the question
    b"\0\0\x29\x10\0\0\0\0\0\0\x0b",         // the OPT record
    b"\0\x08\0\x07\0\x01\x18\0\x0b\x01\x02", // its option
];

#[test]
fn a_service_query_allocates_nothing() {
    let file = r#"name = "www"
        replica = [{ name = "a", address = "192.0.2.1", weight = 1 }, { name = "b", address = "192.0.2.2", weight = 2 }]"#;
    let inputs = Inputs::new(
        Arc::new(donar_files::service::parse(file).unwrap()),
        Arc::default(),
    );
    let mut snapshot = Snapshot::default();
    snapshot.mapping.services.insert(
        Key::from_text("www"),
        Arc::new(Planner::new(0, 0, inputs).rules()),
    );
    let channel = QueryChannel::default();
    channel.publish(snapshot);
    // A thread's first load of a snapshot may allocate.
    drop(channel.snapshot());
    let mut responder = Responder::new(channel.recorder());
    let mut reply = Vec::with_capacity(512);
    let query = QUERY.concat();
    let counted = allocation_counter::measure(|| {
        for _ in 0..1000 {
            responder.respond(
                &channel.snapshot(),
                &query,
                [11, 0, 0, 1].into(),
                Transport::Udp,
                &mut reply,
            );
        }
    });
    let mut picks = 0;
    channel.collect(|_| picks += 1);
    assert_eq!((counted.count_total, picks), (0, 1000));
}

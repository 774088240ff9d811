//! Reading, narrowing and writing replies, both sound and damaged.

use super::narrow::DNAME;
use super::*;
use hickory_proto::op::Message;
use proptest::prelude::*;
use std::net::IpAddr;

/// For the IPv4 addresses of `a.`
const QUERY: &[u8] = b"\0\x01\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01";
/// `a. CNAME b.`, `b. A 192.0.2.1`, and the unrelated `c. A 192.0.2.2`.
const RECORDS: &[u8] = b"\xc0\x0c\0\x05\0\x01\0\0\0\x3c\0\x03\x01b\0\xc0\x1f\0\x01\0\x01\0\0\0\x1e\0\x04\xc0\0\x02\x01\x01c\0\0\x01\0\x01\0\0\0\x1e\0\x04\xc0\0\x02\x02";

fn sample() -> Vec<u8> {
    [b"\0\x01\x81\x80\0\x01\0\x03\0\0\0\0", &QUERY[12..], RECORDS].concat()
}

#[test]
fn only_addresses_on_the_chain_count() {
    let reply = Reply::read(sample()).unwrap();
    assert_eq!(
        (reply.addresses().unwrap(), reply.lifetime.as_secs()),
        (vec![IpAddr::from([192, 0, 2, 1])], 30)
    );
}

#[test]
fn a_narrowed_answer_keeps_the_dname_behind_its_alias() {
    let dname = b"\0\0\x27\0\x01\0\0\0\x3c\0\x03\x01x\0";
    let mut bytes = [&sample()[..], dname].concat();
    bytes[7] += 1;
    let narrowed = Reply::read(bytes)
        .unwrap()
        .narrowed_to(&[[192, 0, 2, 1].into()])
        .unwrap();
    let answers = Message::from_vec(&narrowed.bytes).unwrap().answers;
    assert_eq!(
        answers
            .iter()
            .map(|record| u16::from(record.record_type()))
            .collect::<Vec<_>>(),
        [DNAME, 5, 1]
    );
}

#[test]
fn answers_to_something_else_contradictions_and_referrals_are_refused() {
    let reply = |header: &[u8], records: &[u8]| {
        Reply::read([b"\0\x01\x81", header, &QUERY[12..], records].concat())
    };
    assert!(reply(b"\x80\0\x01\0\x01\0\0\0\0", &RECORDS[31..]).is_none());
    assert!(reply(b"\x83\0\x01\0\x03\0\0\0\0", RECORDS).is_none());
    assert!(
        reply(
            b"\x80\0\x01\0\0\0\x01\0\0",
            b"\0\0\x02\0\x01\0\0\0\x01\0\x01\0"
        )
        .is_none()
    );
    assert!(
        reply(
            b"\x80\0\x01\0\x01\0\0\0\0",
            b"\xc0\x0c\0\x01\0\x01\0\0\0\x01\0\x01\0"
        )
        .is_none()
    );
}

/// The sample's question with these counts of records. Each is an address of `a.`, whose name is
/// not compressed.
fn with_records(counts: [u8; 3]) -> Reply {
    let [answers, authorities, additionals] = counts;
    let record = b"\x01a\0\0\x01\0\x01\0\0\0\x1e\0\x04\xc0\0\x02\x01";
    let records = record.repeat(counts.map(usize::from).iter().sum());
    let counts = [0, 1, 0, answers, 0, authorities, 0, additionals];
    Reply::read([&b"\0\x01\x81\x80"[..], &counts, &QUERY[12..], &records].concat()).unwrap()
}

#[test]
fn a_client_without_edns_gets_whatever_fits() {
    // 30 compressed addresses fit, and 29 that are not.
    for (counts, is_signed, expected) in [
        ([30, 0, 0], false, Some([30, 0, 0])),
        ([10, 10, 10], false, Some([10, 10, 10])),
        ([10, 10, 11], false, Some([10, 10, 0])),
        ([10, 21, 1], false, Some([10, 0, 0])),
        ([10, 21, 1], true, None),
        ([31, 0, 0], false, None),
    ] {
        let mut out = Vec::new();
        let mut reply = with_records(counts);
        reply.is_signed = is_signed;
        reply.write(
            &Query::read(QUERY).unwrap(),
            Transport::Udp,
            |ttl| ttl,
            &mut out,
        );
        let message = Message::from_vec(&out).unwrap();
        let sections = [&message.answers, &message.authorities, &message.additionals];
        let written = (!message.metadata.truncation).then(|| sections.map(Vec::len));
        assert_eq!(written, expected, "{counts:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 20_000,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]
    #[test]
    fn a_damaged_reply_is_refused_or_passed_on_with_its_question(
        edits in prop::collection::vec((2..67usize, any::<u8>()), 1..4),
        cut in 0..200usize,
    ) {
        let mut bytes = sample();
        let mut out = Vec::new();
        for (at, byte) in edits {
            bytes[at] = byte;
        }
        bytes.truncate(cut);
        if let Some(reply) = Reply::read(bytes) {
            let narrowed = reply.addresses().and_then(|addresses| reply.narrowed_to(&addresses));
            let query = Query::read(QUERY).unwrap();
            narrowed.unwrap_or(reply).write(&query, Transport::Udp, |ttl| ttl, &mut out);
            prop_assert_eq!(&out[12..19], &QUERY[12..]);
        }
    }
}

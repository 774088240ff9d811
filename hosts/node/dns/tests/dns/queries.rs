//! Services, client subnets and malformed queries.

use crate::{Server, lines, query};
use donar_core::geo::{Atlas, Region};
use donar_core::name::Key;
use donar_core::net::{Prefix, PrefixTable};
use donar_core::plan::{Inputs, Planner};
use donar_dns::Transport;
use donar_dns::query::{HEADER_BYTES, Query};
use hickory_proto::op::{Message, ResponseCode};
use proptest::prelude::*;
use std::net::IpAddr;
use std::sync::Arc;

/// Where the low byte of the count of additional records is in a header.
const ADDITIONAL_COUNT_AT: usize = 11;
/// Where the scope is in the data of a client-subnet option.
const SCOPE_AT: usize = 3;

const WWW: &str = r#"name = "www"
replica = [
    { name = "east", address = "192.0.2.1", location = [0, 50] },
    { name = "west", address = "192.0.2.22", location = [0, -50] },
    { name = "own", address = ["192.0.2.3", "2001:db8::3"] },
]
match = [{ clients = "11.1.0.0/16", replica = "own" }]
"#;

/// The resolver, at 11.9.0.1, is in the west; 12.0.0.0/8 and 2001:db8::/32 are in the east.
fn server() -> Server {
    let long = format!("long TXT {}\n", "x".repeat(900));
    let zone = format!(
        "$ORIGIN example.test.\n@ 60 SOA ns h 1 1 1 1 60\nwww TXT hello\nalias CNAME www\n{long}"
    );
    let mut server = Server::new([donar_zone_file::parse(&zone).unwrap().zone]);
    let regions = ["0,50", "0,-50"].map(|place| Region {
        position: place.parse().ok(),
        ..Region::default()
    });
    let networks = [("12.0.0.0/8", 1), ("2001:db8::/32", 1), ("11.9.0.0/16", 2)];
    let table = PrefixTable::from_prefixes(
        networks.map(|(network, region)| (network.parse().unwrap(), region)),
    );
    let inputs = Inputs::new(
        Arc::new(donar_files::service::parse(WWW).unwrap()),
        Arc::new(Atlas::new(regions.into(), table)),
    );
    server.snapshot.mapping.services.insert(
        Key::from_text("www.example.test"),
        Arc::new(Planner::new(0, 0, inputs).rules()),
    );
    server
}

/// Adds an OPT record whose client-subnet option has these bytes as its data.
fn with_option(mut query: Vec<u8>, option: &[u8]) -> Vec<u8> {
    let length = option.len() as u8;
    query[ADDITIONAL_COUNT_AT] = 1;
    query.extend([0, 0, 41]); // the root's name, and the type OPT
    query.extend([16, 0]); // room for 4,096 bytes
    query.extend([0, 0, 0, 0]); // no error, version or flags
    query.extend([0, length + 4]); // the length of all options
    query.extend([0, 8, 0, length]); // this option's code and length
    query.extend(option);
    query
}

/// The data of a client-subnet option.
fn subnet_option(subnet: &str) -> Vec<u8> {
    let prefix: Prefix = subnet.parse().unwrap();
    let (family, octets) = match prefix.first() {
        IpAddr::V4(v4) => (1, v4.octets().to_vec()),
        IpAddr::V6(v6) => (2, v6.octets().to_vec()),
    };
    [
        &[0, family, prefix.length(), 0],
        &octets[..usize::from(prefix.length()).div_ceil(8)],
    ]
    .concat()
}

/// The reply and its scope, having checked that the question and the option are echoed.
fn ask(server: &mut Server, name: &str, kind: &str, option: &[u8]) -> (Message, u8) {
    let question = query(name, kind);
    let reply = server.exchange(&with_option(question.clone(), option), Transport::Udp);
    assert_eq!(
        reply[HEADER_BYTES..question.len()],
        question[HEADER_BYTES..]
    );
    let echo = &reply[reply.len() - option.len()..];
    assert_eq!(echo[..SCOPE_AT], option[..SCOPE_AT]);
    assert_eq!(echo[SCOPE_AT + 1..], option[SCOPE_AT + 1..]);
    (Message::from_vec(&reply).unwrap(), echo[SCOPE_AT])
}

#[test]
fn each_subnet_gets_its_replica_and_scope() {
    let mut server = server();
    for (subnet, address, scope) in [
        ("11.1.2.3/32", "192.0.2.3", 16),
        ("11.2.0.0/24", "192.0.2.22", 15),
        ("12.5.5.0/24", "192.0.2.1", 8),
        ("2001:db8:1::/56", "192.0.2.1", 32),
        ("127.0.0.1/32", "192.0.2.22", 2),
        ("169.254.1.0/24", "192.0.2.22", 1),
        ("0.0.0.0/0", "192.0.2.22", 0),
    ] {
        for (name, kind) in [
            ("www.example.test", "A"),
            ("wWw.eXample.TEST", "A"),
            ("Alias.example.test", "A"),
            ("www.example.test", "ANY"),
        ] {
            let (reply, given) = ask(&mut server, name, kind, &subnet_option(subnet));
            let last = reply.answers.last().unwrap();
            assert_eq!(
                (last.data.to_string().as_str(), last.ttl, given),
                (address, 30, scope),
                "{name} from {subnet}"
            );
        }
    }
}

#[test]
fn a_mapped_subnet_is_scoped_in_its_own_family() {
    let option = [&[0, 2, 120, 0][..], &[0; 10], &[255, 255, 12, 5, 5]].concat();
    assert_eq!(ask(&mut server(), "www.example.test", "A", &option).1, 104);
}

#[test]
fn what_exists_is_the_same_for_every_client_and_has_scope_zero() {
    let mut server = server();
    for subnet in ["11.1.2.0/24", "12.0.0.0/24"].map(subnet_option) {
        let (reply, scope) = ask(&mut server, "www.example.test", "TXT", &subnet);
        assert_eq!(
            (lines(&reply.answers), scope),
            (vec!["www.example.test. 60 IN TXT \"hello\"".into()], 0)
        );
        for kind in ["AAAA", "HTTPS", "MX"] {
            let (reply, scope) = ask(&mut server, "www.example.test", kind, &subnet);
            assert_eq!(
                (reply.metadata.response_code, reply.answers.len(), scope),
                (ResponseCode::NoError, 0, 0)
            );
            assert!(lines(&reply.authorities)[0].contains("SOA"));
        }
    }
}

#[test]
fn malformed_queries_get_formerr() {
    let plain = query("www.example.test", "A");
    let subnets: [&[u8]; 6] = [
        &[0, 3, 8, 0, 11],
        &[0, 1, 8, 0, 11, 0],
        &[0, 1, 16, 0, 11],
        &[0, 1, 7, 0, 11],
        &[0, 1, 40, 0, 1, 1, 1, 1, 1],
        &[0, 1],
    ];
    let mut queries: Vec<Vec<u8>> = subnets
        .iter()
        .map(|option| with_option(plain.clone(), option))
        .collect();
    let mut two_opts = with_option(with_option(plain.clone(), &[0, 1, 0, 0]), &[0, 1, 0, 0]);
    two_opts[ADDITIONAL_COUNT_AT] = 2;
    queries.extend([
        two_opts,
        [&plain[..], &[0]].concat(),
        [&plain[..HEADER_BYTES], &[0xc0, 12, 0, 1, 0, 1]].concat(),
    ]);
    queries.extend((HEADER_BYTES..plain.len()).map(|length| plain[..length].to_vec()));
    let mut server = server();
    for query in queries {
        let reply = Message::from_vec(&server.exchange(&query, Transport::Udp)).unwrap();
        assert_eq!(
            (reply.metadata.id, reply.metadata.response_code),
            (7, ResponseCode::FormErr),
            "{query:?}"
        );
    }
    let reply = server.exchange(&plain, Transport::Udp);
    let less_than_a_header = &plain[..HEADER_BYTES - 1];
    for ignored in [&reply[..], less_than_a_header] {
        assert!(server.exchange(ignored, Transport::Udp).is_empty());
    }
}

#[test]
fn a_long_answer_is_truncated_only_where_it_does_not_fit() {
    let mut server = server();
    let plain = query("long.example.test", "TXT");
    let extended = with_option(plain.clone(), &[0, 1, 0, 0]);
    for (query, transport, truncated) in [
        (&plain, Transport::Udp, true),
        (&extended, Transport::Udp, false),
        (&plain, Transport::Tcp, false),
    ] {
        let reply = Message::from_vec(&server.exchange(query, transport)).unwrap();
        assert_eq!(
            (reply.metadata.truncation, reply.answers.is_empty()),
            (truncated, truncated)
        );
    }
}

#[test]
fn damaged_queries_get_a_readable_reply_or_none() {
    let server = std::cell::RefCell::new(server());
    let config = ProptestConfig {
        cases: 20_000,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let intact = with_option(
        query("www.example.test", "A"),
        &subnet_option("12.1.1.0/24"),
    );
    let change = (0..intact.len(), any::<u8>());
    proptest!(config, |(changes in prop::collection::vec(change, 1..4))| {
        let mut message = intact.clone();
        for (at, byte) in changes {
            message[at] = byte;
        }
        let reply = server.borrow_mut().exchange(&message, Transport::Udp);
        if !reply.is_empty() && Query::read(&message).unwrap().opcode() == 0 {
            prop_assert!(Message::from_vec(&reply).is_ok());
        }
    });
}

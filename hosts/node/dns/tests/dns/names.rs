//! Services at names in a zone, ALIAS records, CNAME answers, and the order of addresses.

use crate::{Server, lines, query};
use donar_core::name::Key;
use donar_core::plan::{Inputs, Planner};
use donar_core::policy::ReplicaState;
use donar_core::zone::{Zone, kind};
use donar_dns::{QueryChannel, Responder, Transport};
use hickory_proto::op::{Message, ResponseCode};
use std::collections::BTreeSet;
use std::sync::Arc;

const WWW: &str = "name = 'www'\nreplica = [{ name = 'a', address = '192.0.2.1' }]";
const CDN: &str = "name = 'cdn'\ncname = true\nreplica = [
    { name = 'a', host = 'a.cdn.test', weight = 1 },
    { name = 'b', host = 'three.z.test', weight = 1 },
]";

/// The zone `z.test`, whose negative answers hold for an hour, with these records too.
fn zone(records: &str) -> Zone {
    let head = "$ORIGIN z.test.\n$TTL 600\n@ 1d SOA ns h 1 1 1 1 1h\n";
    let three = "three A 192.0.2.11\n A 192.0.2.12\n A 192.0.2.13\n";
    crate::parse(&[head, three, records].concat())
}

fn serve(server: &mut Server, name: &str, file: &str, state: ReplicaState) {
    let service = Arc::new(donar_files::service::parse(file).unwrap());
    let mut inputs = Inputs::new(service, Arc::default());
    inputs.states.fill(state);
    let rules = Arc::new(Planner::new(0, 0, inputs).rules());
    let services = &mut server.snapshot.mapping.services;
    services.insert(Key::from_text(name), rules);
}

/// Has the server's picks go to a new channel. The result counts those since it was last called.
fn count_picks(server: &mut Server) -> impl Fn() -> usize + use<> {
    let channel = QueryChannel::default();
    server.responder = Responder::new(channel.recorder());
    move || {
        let mut picks = 0;
        channel.collect(|_| picks += 1);
        picks
    }
}

fn code(server: &mut Server, name: &str) -> ResponseCode {
    server.ask(name, "A").metadata.response_code
}

/// For how long an empty answer may be cached.
fn negative_ttl(server: &mut Server, name: &str, kind: &str) -> u32 {
    let reply = server.ask(name, kind);
    assert_eq!(reply.metadata.response_code, ResponseCode::NoError);
    assert_eq!(reply.answers, []);
    reply.authorities[0].ttl
}

#[test]
fn each_of_three_addresses_comes_first_at_times() {
    let mut server = Server::new([zone("alias ALIAS three\nflat ALIAS www\n")]);
    let www = WWW.replace(
        "'192.0.2.1'",
        "['192.0.2.1', '::1', '192.0.2.2', '192.0.2.3']",
    );
    serve(&mut server, "www.z.test", &www, ReplicaState::Up);
    for name in ["three.z.test", "alias.z.test", "www.z.test", "flat.z.test"] {
        let orders: BTreeSet<Vec<String>> = (0..100).map(|_| server.answers(name, "A")).collect();
        let firsts: BTreeSet<&String> = orders.iter().map(|order| &order[0]).collect();
        assert_eq!(firsts.len(), 3);
        assert!(orders.iter().all(|order| order.len() == 3));
    }
}

#[test]
fn a_query_gathers_no_more_glue_than_its_reply_has_room_for() {
    let mut records = String::new();
    for server in 0..200 {
        records += &format!("@ NS ns{server}\ncut NS ns{server}\n");
        records += &format!("$GENERATE 1-200 ns{server} A 192.0.2.$\n");
    }
    let mut server = Server::new([zone(&records)]);
    for (name, is_truncated) in [("three.z.test", false), ("cut.z.test", true)] {
        let mut reply = Vec::new();
        let allocated = allocation_counter::measure(|| {
            reply = server.exchange(&query(name, "A"), Transport::Udp);
        });
        assert!(allocated.bytes_total < 100_000, "{allocated:?}");
        let reply = Message::from_vec(&reply).unwrap();
        assert_eq!(reply.metadata.truncation, is_truncated);
        assert_eq!(reply.answers.len(), if is_truncated { 0 } else { 3 });
    }
}

#[test]
fn data_goes_out_byte_for_byte() {
    // It looks like the question's name and a pointer, and is neither.
    let data = b"\x03odd\x01z\x04test\0\xc0\x0c".to_vec();
    for number in [17, 29, 33, 256, 65280] {
        let mut zone = zone("");
        let name = Key::from_text("odd.z.test");
        zone.add(&name, number, 60, data.clone()).unwrap();
        let question = query("odd.z.test", &format!("TYPE{number}"));
        let reply = Server::new([zone]).exchange(&question, Transport::Udp);
        assert!(reply.ends_with(&data), "{number}");
    }
}

#[test]
fn names_are_compressed_and_keep_their_case() {
    let servers: String = (10..30).map(|n| format!("@ MX 1 Mx{n}\n")).collect();
    let mut server = Server::new([zone(&servers)]);
    let reply = server.exchange(&query("z.test", "MX"), Transport::Udp);
    assert_eq!(reply.len(), query("z.test", "MX").len() + 20 * 21);
    assert_eq!(
        server.answers("Z.tEst", "MX")[0],
        "Z.tEst. 600 IN MX 1 Mx10.z.test."
    );
}

#[test]
fn a_zone_that_could_not_be_loaded_fails_and_its_parent_answers() {
    let failed = Zone::new(Key::from_text("bad.z.test"));
    let mut server = Server::new([zone("alias ALIAS www.bad\n"), failed]);
    for name in ["bad.z.test", "www.bad.z.test", "alias.z.test"] {
        assert_eq!(code(&mut server, name), ResponseCode::ServFail);
    }
    assert_eq!(code(&mut server, "three.z.test"), ResponseCode::NoError);
}

#[test]
fn ds_comes_from_the_parent_only_if_that_delegates() {
    let child = |apex: &str| crate::parse(&format!("{apex}. 60 SOA ns.test. h.test. 1 1 1 1 1"));
    let parent = zone("signed NS ns.test.\n DS 1 13 9 ab\n");
    let mut server = Server::new([parent, child("signed.z.test"), child("other.z.test")]);
    assert_eq!(server.answers("signed.z.test", "DS").len(), 1);
    assert_eq!(negative_ttl(&mut server, "other.z.test", "DS"), 1);
}

#[test]
fn a_wildcard_service_yields_to_names_that_exist() {
    let records = "own.img TXT x\na.b.img TXT x\ncut.img NS ns.test.\n*.img MX 1 mx\n";
    let mut server = Server::new([zone(records)]);
    serve(&mut server, "*.img.z.test", WWW, ReplicaState::Up);
    for name in ["x.img.z.test", "x.y.img.z.test"] {
        let expected = format!("{name}. 30 IN A 192.0.2.1");
        assert_eq!(server.answers(name, "A"), [expected]);
        assert_eq!(server.answers(name, "MX").len(), 1);
    }
    for name in ["img.z.test", "own.img.z.test", "b.img.z.test"] {
        assert_eq!(negative_ttl(&mut server, name, "A"), 3600);
    }
    assert_eq!(code(&mut server, "x.b.img.z.test"), ResponseCode::NXDomain);
    assert!(!server.ask("x.cut.img.z.test", "A").metadata.authoritative);
}

#[test]
fn a_services_empty_answer_is_cached_no_longer_than_its_ttl() {
    let mut server = Server::new([zone(
        "cname CNAME www\nalias ALIAS www\nshort 5 ALIAS www\n",
    )]);
    let none = format!("all_down = 'none'\n{WWW}");
    for (file, state) in [
        (WWW, ReplicaState::Expired),
        (&none, ReplicaState::Down),
        (CDN, ReplicaState::Expired),
    ] {
        serve(&mut server, "www.z.test", file, state);
        for kind in ["A", "AAAA"] {
            assert_eq!(negative_ttl(&mut server, "www.z.test", kind), 30);
            assert_eq!(negative_ttl(&mut server, "alias.z.test", kind), 30);
            assert_eq!(negative_ttl(&mut server, "short.z.test", kind), 5);
            assert_eq!(server.ask("cname.z.test", kind).authorities[0].ttl, 30);
        }
    }
}

#[test]
fn an_alias_gives_its_targets_addresses_with_the_least_ttl_on_the_way() {
    let records = "@ ALIAS www\n MX 1 mx\nfar ALIAS hop.y.test.\n*.w 7 ALIAS z.test.\n\
        one A 192.0.2.9\nold 9 DNAME z.test.\nmoved ALIAS one.old\nlost ALIAS nowhere\n";
    let other = "$ORIGIN y.test.\n@ 1 SOA ns h 1 1 1 1 1\nhop 20 CNAME one.z.test.\n";
    let mut server = Server::new([zone(records), crate::parse(other)]);
    serve(&mut server, "www.z.test", WWW, ReplicaState::Up);
    let picks = count_picks(&mut server);
    for (name, rest, counted) in [
        ("z.test", "30 IN A 192.0.2.1", 1),
        ("a.w.z.test", "7 IN A 192.0.2.1", 1),
        ("far.z.test", "20 IN A 192.0.2.9", 0),
        ("moved.z.test", "9 IN A 192.0.2.9", 0),
    ] {
        assert_eq!(server.answers(name, "A"), [format!("{name}. {rest}")]);
        assert_eq!(picks(), counted);
    }
    assert_eq!(server.answers("z.test", "MX").len(), 1);
    assert_eq!(negative_ttl(&mut server, "far.z.test", "AAAA"), 20);
    assert_eq!(negative_ttl(&mut server, "lost.z.test", "A"), 600);
    let any = server.ask("far.z.test", "ANY");
    assert_eq!(u16::from(any.answers[0].record_type()), kind::A);
}

#[test]
fn an_alias_that_loops_or_is_yet_to_be_resolved_fails() {
    let records = "a ALIAS b\nb CNAME a\nout ALIAS lb.cloud.test.\nflat ALIAS cdn\n";
    let mut server = Server::new([zone(records)]);
    let looping = "name = 'cdn'\ncname = true\nreplica = [{ name = 'a', host = 'flat.z.test' }]";
    serve(&mut server, "cdn.z.test", looping, ReplicaState::Up);
    for name in ["a.z.test", "b.z.test", "out.z.test", "flat.z.test"] {
        let reply = server.ask(name, "A");
        assert_eq!(reply.metadata.response_code, ResponseCode::ServFail);
        assert!(reply.answers.is_empty() && reply.authorities.is_empty());
    }
}

#[test]
fn a_cname_answers_every_type_and_is_followed_within_the_zone() {
    let mut server = Server::new([zone("")]);
    serve(&mut server, "cdn.z.test", CDN, ReplicaState::Up);
    for kind in ["A", "AAAA", "HTTPS", "TXT", "CNAME", "ANY"] {
        let mut targets = BTreeSet::new();
        for _ in 0..20 {
            let answers = server.answers("cdn.z.test", kind);
            let target = answers[0].strip_prefix("cdn.z.test. 30 IN CNAME ").unwrap();
            let is_followed = kind == "A" && target == "three.z.test.";
            assert_eq!(answers.len(), if is_followed { 4 } else { 1 });
            targets.insert(target.to_owned());
        }
        assert_eq!(targets.len(), 2, "{kind}");
    }
}

#[test]
fn the_queries_of_one_visit_agree_and_count_once() {
    let mut server = Server::new([zone("")]);
    serve(&mut server, "cdn.z.test", CDN, ReplicaState::Up);
    let picks = count_picks(&mut server);
    let mut firsts = 0;
    for _ in 0..100 {
        let [https, v4, v6] =
            ["HTTPS", "A", "AAAA"].map(|kind| lines(&server.ask("cdn.z.test", kind).answers[..1]));
        assert_eq!((&https, &v6), (&v4, &v4));
        firsts += usize::from(v4[0].ends_with("a.cdn.test."));
    }
    assert_eq!(picks(), 100);
    assert!((45..=55).contains(&firsts), "{firsts}");

    // New rules end a visit, so that a replica which has just left is not named again.
    server.ask("cdn.z.test", "A");
    serve(&mut server, "cdn.z.test", CDN, ReplicaState::Expired);
    assert_eq!(negative_ttl(&mut server, "cdn.z.test", "AAAA"), 30);
}

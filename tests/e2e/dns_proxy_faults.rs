//! `donar dns-proxy`, before upstreams that deny, fail or want cookies.

use crate::dns_proxy::{Proxy, Upstream, giving, upstream, upstream_that_reads, with_hosts};
use crate::harness::*;
use donar_dns::query::Query;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::time::Duration;

const NOERROR: u8 = 0;
const FORMERR: u8 = 1;
const SERVFAIL: u8 = 2;
const NXDOMAIN: u8 = 3;
const NOTIMP: u8 = 4;
const BADCOOKIE: u8 = 23;

// Where a DNS header has its response code, and the low bytes of two of its counts.
const CODE_AT: usize = 3;
const AUTHORITY_COUNT_AT: usize = 9;
const ADDITIONAL_COUNT_AT: usize = 11;

/// The root's SOA, whose TTL and minimum are both a day.
const SOA: &[u8] =
    b"\0\0\x06\0\x01\0\x01\x51\x80\0\x16\0\0\0\0\0\x01\0\0\0\x01\0\0\0\x01\0\0\0\x01\0\x01\x51\x80";

/// An upstream that answers with this code and an SOA.
fn saying(code: u8) -> Upstream {
    upstream(move |mut reply| {
        reply[CODE_AT] |= code;
        reply[AUTHORITY_COUNT_AT] = 1;
        vec![[&reply, SOA].concat()]
    })
}

/// Ends a reply with an OPT record, which holds the high bits of the code and a cookie.
fn with_cookie(mut reply: Vec<u8>, code: u8, cookie: &[u8]) -> Vec<u8> {
    reply[CODE_AT] |= code & 0xf;
    reply[ADDITIONAL_COUNT_AT] = 1;
    let length = cookie.len() as u8;
    reply.extend([0, 0, 41, 4, 0, code >> 4, 0, 0, 0, 0, length + 4]);
    [&reply, &[0, 10, 0, length][..], cookie].concat()
}

/// The cookie that was sent, and the one that a server wants in its place.
fn cookies(query: &Query) -> (Vec<u8>, Vec<u8>) {
    let sent = query.edns.unwrap().cookie.unwrap();
    (sent.into(), [&sent[..8], b"server's"].concat())
}

fn ttl_of_denial(proxy: &Proxy) -> u32 {
    let soa = dig(proxy.address, "a.test +noall +authority");
    soa.split_whitespace().nth(1).unwrap().parse().unwrap()
}

#[test]
fn a_denial_is_brief_while_another_upstream_fails() {
    let cases = [NXDOMAIN, NOERROR].map(|code| {
        let agreed = Proxy::start(&[saying(code).address, saying(code).address], "");
        eventually("a denial by all lasts", || {
            (10_000..=10_800).contains(&ttl_of_denial(&agreed))
        });
        let denier = saying(code);
        let proxy = Proxy::start(&[denier.address, saying(SERVFAIL).address], "");
        assert!(ttl_of_denial(&proxy) <= 5);
        (proxy, denier)
    });
    for (proxy, denier) in cases {
        eventually("the upstreams are asked again", || {
            assert!(ttl_of_denial(&proxy) <= 5);
            denier.queries() > 1
        });
    }
}

#[test]
fn no_data_waits_for_a_slower_upstreams_address() {
    let proxy = Proxy::start(&[saying(NOERROR).address, giving(&[2], 60, 60).address], "");
    assert_eq!(proxy.ask("a.test"), "2 127.0.0.2");
}

#[test]
fn an_upstream_that_was_silent_on_one_name_is_still_waited_for() {
    let slow = upstream_that_reads(|reply, query| {
        if query.name().starts_with(b"\x04lame") {
            return Vec::new();
        }
        std::thread::sleep(Duration::from_millis(100));
        vec![with_hosts(reply, &[2], 60)]
    });
    let proxy = Proxy::start(&[saying(NXDOMAIN).address, slow.address], "");
    assert_has(&dig(proxy.address, "lame.test"), "NXDOMAIN");
    eventually("it has timed out", || {
        dig(proxy.address, "report.donar CH TXT").contains("asked 1, failed 1")
    });
    assert_eq!(proxy.ask("a.test"), "2 127.0.0.2");
}

#[test]
fn a_failure_is_remembered_for_a_while() {
    let failing = saying(SERVFAIL);
    let proxy = Proxy::start(&[failing.address], "");
    for _ in 0..3 {
        assert_has(&dig(proxy.address, "a.test"), "SERVFAIL");
    }
    assert_eq!(failing.queries(), 1);
    eventually("the upstream is asked again", || {
        assert_has(&dig(proxy.address, "a.test"), "SERVFAIL");
        failing.queries() == 2
    });
}

#[test]
fn not_implemented_is_passed_on_unless_another_upstream_answers() {
    let unable = saying(NOTIMP).address;
    let proxy = Proxy::start(&[saying(SERVFAIL).address, unable], "");
    for _cold_and_warm in 0..2 {
        assert_has(&dig(proxy.address, "a.test"), "status: NOTIMP");
    }
    let proxy = Proxy::start(&[unable, giving(&[2], 60, 60).address], "");
    assert_eq!(proxy.ask("a.test"), "2 127.0.0.2");
}

#[test]
fn an_upstreams_cookie_is_learnt_and_a_reply_with_another_is_ignored() {
    let strict = upstream_that_reads(|reply, query| {
        let (sent, wanted) = cookies(query);
        if sent != wanted {
            return vec![with_cookie(reply, BADCOOKIE, &wanted)];
        }
        vec![
            with_cookie(with_hosts(reply.clone(), &[66], 60), NOERROR, &[7; 16]),
            with_cookie(with_hosts(reply, &[2], 60), NOERROR, &wanted),
        ]
    });
    let proxy = Proxy::start(&[strict.address], "");
    assert_eq!(proxy.ask("a.test"), "2 127.0.0.2");
    assert_eq!(proxy.ask("b.test"), "2 127.0.0.2");
    assert_eq!(strict.queries(), 3);
}

#[test]
fn an_upstream_that_takes_no_cookie_is_asked_over_tcp_or_without_one() {
    let never_content =
        upstream_that_reads(|reply, query| vec![with_cookie(reply, BADCOOKIE, &cookies(query).1)]);
    let listener = TcpListener::bind(never_content.address).unwrap();
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let mut length = [0; 2];
        stream.read_exact(&mut length).unwrap();
        let mut message = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut message).unwrap();
        let question = Query::read(&message).unwrap().question;
        let empty = [&message[..2], b"\x81\x80\0\x01\0\0\0\0\0\0", question].concat();
        let reply = with_hosts(empty, &[2], 60);
        let framed = [&[0, reply.len() as u8], &reply[..]].concat();
        stream.write_all(&framed).unwrap();
    });
    let confused = upstream_that_reads(|reply, query| match query.edns.unwrap().cookie {
        Some(sent) => vec![with_cookie(reply, FORMERR, sent)],
        None => vec![with_hosts(reply, &[2], 60)],
    });
    for upstream in [never_content, confused] {
        let proxy = Proxy::start(&[upstream.address], "");
        assert_eq!(proxy.ask("a.test"), "2 127.0.0.2");
        assert_eq!(upstream.queries(), 2);
    }
}

#[test]
fn extra_records_do_not_truncate_an_answer_without_edns() {
    let wordy = upstream(|reply| {
        let mut reply = with_hosts(reply, &[2], 60);
        reply[AUTHORITY_COUNT_AT] = 20;
        vec![[reply, SOA.repeat(20)].concat()]
    });
    let proxy = Proxy::start(&[wordy.address], "");
    let reply = dig(proxy.address, "a.test +noedns +ignore");
    assert_has(&reply, "flags: qr rd ra; QUERY: 1, ANSWER: 1, AUTHORITY: 0");
}

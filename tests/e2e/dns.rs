//! The DNS server against dig, Unbound and raw sockets.

use crate::harness::*;
use hickory_proto::op::Message;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

#[test]
fn dig_gets_the_nearest_replica_and_its_scope() {
    let node = Node::new();
    let name = Customer::new(&node).apply(WWW);
    for transport in ["+notcp", "+tcp"] {
        let reply = dig(
            node.dns,
            &format!("{name} {transport} +subnet=2001:db8:1::/48"),
        );
        assert_has(&reply, "CLIENT-SUBNET: 2001:db8:1::/48/32");
        assert_has(&reply, "192.0.2.3");
    }
    assert_has(&dig(node.dns, "donar.test NS"), "ns.donar.test.");
    assert_has(&dig(node.dns, "example.org"), "REFUSED");
    assert_has(&dig(node.dns, "donar.test AXFR"), "Transfer failed");
}

#[test]
fn unbound_resolves_through_it_with_mixed_case_and_minimised_names() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let name = customer.apply(WWW);
    customer.run(&format!("record set a.b.c CNAME {name}"));
    let unbound = Unbound::start("donar.test", node.dns);
    for (subnet, address) in [
        (LONDON, "192.0.2.2\n"),
        (NEW_YORK, "192.0.2.3\n"),
        ("11.2.9.0/24", "192.0.2.2\n"),
    ] {
        assert_eq!(
            dig(unbound.address, &format!("{name} +short +subnet={subnet}")),
            address
        );
    }
    assert_has(
        &dig(
            unbound.address,
            &format!("a.b.c.{}.donar.test +short", customer.account),
        ),
        "192.0.2.",
    );
    assert_has(
        &dig(unbound.address, &format!("{name} AAAA")),
        "status: NOERROR",
    );
    assert_has(
        &dig(unbound.address, &format!("x.{name}")),
        "status: NXDOMAIN",
    );
}

/// Whether dig's output meets one "expect:" line of RFC 8906.
fn meets(output: &str, expectation: &str) -> bool {
    let line = |start: &str| {
        output
            .lines()
            .find(|line| line.starts_with(start))
            .unwrap_or("")
    };
    let flags = line(";; flags:").split(';').nth(2).unwrap_or("");
    let present = match expectation {
        text if text.starts_with("status: ") || text == "NOERROR" => output.contains(text),
        "opcode: 15" => output.contains("opcode: RESERVED15"),
        text if text.starts_with("flag: ") => flags.contains(&text[5..8]),
        text if text.contains("SOA record") => {
            output.contains("ANSWER: 1") && output.contains("SOA\tns.")
        }
        text if text.contains("ersion") && text.contains(" 0") && !text.starts_with("DO") => {
            line("; EDNS").contains("version: 0")
        }
        text if text.contains("OPT record") => output.contains("OPT PSEUDOSECTION"),
        text if text.starts_with("MBZ") => output.contains("MBZ"),
        text if text.starts_with("OPT=100") => output.contains("OPT=100"),
        text if text.starts_with("DO=1") => line("; EDNS").contains(" do"),
        "an empty answer section." => output.contains("ANSWER: 0"),
        "all sections to be empty" => {
            output.contains("QUERY: 0, ANSWER: 0, AUTHORITY: 0, ADDITIONAL: 0")
        }
        unknown => panic!("no check for {unknown:?}"),
    };
    present != expectation.to_lowercase().contains(" not ")
}

#[test]
#[ignore = "needs data set rfc8906"]
fn it_passes_the_tests_of_rfc_8906() {
    let path = donar_test_data::find("rfc8906/cases.json");
    let node = Node::new();
    for case in
        serde_json::from_slice::<Vec<serde_json::Value>>(&std::fs::read(path).unwrap()).unwrap()
    {
        let output = dig(
            node.dns,
            &case["dig"]
                .as_str()
                .unwrap()
                .replace("$zone", "donar.test")
                .replace("@$server", ""),
        );
        for expectation in case["expect"].as_array().unwrap() {
            assert!(
                meets(&output, expectation.as_str().unwrap()),
                "{}: {expectation}\n{output}",
                case["section"]
            );
        }
    }
}

#[test]
fn unknown_versions_flags_and_opcodes_get_the_right_reply() {
    let node = Node::new();
    for (arguments, expectation) in [
        ("+edns=1 +noednsneg", "status: BADVERS"),
        ("+ednsflags=0x40 +zflag", "MBZ to NOT be present"),
        ("+ednsopt=100", "OPT=100 to NOT be present"),
        ("+dnssec", "DO=1"),
        ("+opcode=15", "status: NOTIMP"),
        ("+header-only +nocookie", "status: FORMERR"),
    ] {
        let output = dig(node.dns, &format!("donar.test SOA {arguments}"));
        assert!(
            meets(&output, expectation) && output.contains("status"),
            "{output}"
        );
    }
}

#[test]
fn a_wildcard_listener_replies_from_the_address_asked_and_sees_ipv4_clients_as_such() {
    for wildcard in ["0.0.0.0", "[::]"] {
        let mut node = Node::prepare("");
        node.edit_config(
            &node.dns.to_string(),
            &format!("{wildcard}:{}", node.dns.port()),
        );
        node.start();
        let name = Customer::new(&node).apply(&format!(
            "{WWW}match = [{{ clients = '127.0.0.3', replica = 'nyc' }}]"
        ));
        let socket = UdpSocket::bind("127.0.0.3:0").unwrap();
        let asked = SocketAddr::from(([127, 0, 0, 2], node.dns.port()));
        socket
            .set_read_timeout(Some(Duration::from_secs(5)))
            .unwrap();
        socket.send_to(&query(&name, "0.0.0.0/0"), asked).unwrap();
        let mut buffer = [0; 512];
        let (length, replier) = socket.recv_from(&mut buffer).unwrap();
        assert_eq!(replier, asked);
        assert_eq!(
            Message::from_vec(&buffer[..length]).unwrap().answers[0]
                .data
                .to_string(),
            "192.0.2.3"
        );
        assert_eq!(
            dig(asked, &format!("-b 127.0.0.3 +tcp +short {name}")),
            "192.0.2.3\n"
        );
        if wildcard == "[::]" {
            assert_has(
                &dig(
                    format!("[::1]:{}", asked.port()).parse().unwrap(),
                    &format!("+short {name}"),
                ),
                "192.0.2.",
            );
        }
    }
}

#[test]
fn tcp_takes_queries_in_any_pieces_and_closes_when_idle() {
    let node = Node::new();
    let message = query(&Customer::new(&node).apply(WWW), LONDON);
    let framed = [&(message.len() as u16).to_be_bytes()[..], &message].concat();
    let mut stream = TcpStream::connect(node.dns).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
        .set_read_timeout(Some(Duration::from_secs(30)))
        .unwrap();
    stream.write_all(&framed.repeat(2)).unwrap();
    for byte in framed.iter() {
        stream.write_all(&[*byte]).unwrap();
    }
    let mut replies = Vec::new();
    stream
        .read_to_end(&mut replies)
        .expect("the idle connection stayed open");
    for reply in replies.chunks(replies.len() / 3) {
        assert_eq!(
            Message::from_vec(&reply[2..]).unwrap().answers[0]
                .data
                .to_string(),
            "192.0.2.2"
        );
    }
}

#[test]
fn a_flood_is_limited_but_tcp_and_cookies_get_through() {
    let node = Node::with("rate_limit = 5");
    let name = Customer::new(&node).apply(WWW);
    let reply = dig(node.dns, &format!("{name} +cookie +subnet=11.1.0.0/24"));
    let cookie = reply
        .split("COOKIE: ")
        .nth(1)
        .unwrap()
        .split_once(" (good)")
        .unwrap()
        .0;
    let bare = dig(node.dns, "+header-only +cookie");
    for part in ["status: NOERROR", "QUERY: 0", "(good)"] {
        assert_has(&bare, part);
    }
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let flood = || {
        for _ in 0..40 {
            let _ = socket.send_to(&query(&name, FRANKFURT), node.dns);
        }
    };
    for way in ["+tcp".into(), format!("+cookie={cookie} +ignore")] {
        flood();
        assert_has(&dig(node.dns, &format!("{name} {way}")), "ANSWER: 1");
    }
    eventually("most are slipped or dropped", || {
        ["truncated", "limited"].iter().all(|ending| {
            node.get("/metrics").lines().any(|line| {
                line.contains(ending)
                    && line
                        .rsplit(' ')
                        .next()
                        .unwrap()
                        .parse()
                        .is_ok_and(|count: f64| count >= 25.0)
            })
        })
    });
    assert_has(
        &dig(node.dns, &format!("{name} +tcp +nocookie +ednsopt=10:01")),
        "FORMERR",
    );
}

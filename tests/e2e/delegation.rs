//! Two-level DNS, and `donar check`.

use crate::harness::*;
use std::net::{SocketAddr, UdpSocket};

#[test]
#[ignore = "needs port 53"]
fn unbound_resolves_through_two_levels_and_fails_over() {
    // Glue has no port, so low-level nodes need port 53, each on a loopback address of this test's own.
    let [high, low] = free_address().port().to_be_bytes();
    let top = free_address();
    let address = |node: usize| SocketAddr::from(([127, high, low, node as u8 + 1], 53));
    UdpSocket::bind(address(0)).expect("this test needs port 53");
    let geo = format!("{GEO}127.0.9.0/24,40.7,-74.0,US\n");
    let mut cluster = Cluster::of_numbered(&geo, |at, node| {
        let top = if at == 0 {
            format!("dns_top = '{top}'")
        } else {
            String::new()
        };
        node.edit_config(
            &format!("dns = '{}'", node.dns),
            &format!("dns = '{}'\n{top}", address(at)),
        );
        node.edit_config(
            "[listen]",
            &format!(
                "location = {}\n[listen]",
                ["[35.7, 139.7]", "[40.7, -74]", "[51.5, 0]"][at]
            ),
        );
    });
    let customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(&format!("ttl = 1\n{WWW}"));
    eventually("the service has spread", || {
        dig(address(1), &name).contains("192.0.2.")
    });
    let referred = || {
        let reply = dig(top, &format!("-b 127.0.9.1 {name} +norecurse"));
        assert_has(&reply, "flags: qr; QUERY: 1, ANSWER: 0");
        [0, 1, 2].map(|node| {
            reply.contains(&format!("A\t{}\n", address(node).ip()))
                || reply.contains(&format!("A {}\n", address(node).ip()))
        })
    };
    eventually("the nearest two are named", || {
        referred() == [false, true, true]
    });
    let account = format!("{}.donar.test", customer.account);
    assert_has(
        &dig(address(1), &format!("{account} SOA +noall +answer")),
        &account,
    );
    customer.run(&format!("record set alias CNAME {account}"));
    eventually("an alias leads to the name servers", || {
        dig(address(1), &format!("alias.{account} NS +short"))
            .lines()
            .count()
            == 3
    });
    // This resolver has no place, so all nodes are as near.
    let servers = |node: SocketAddr| dig(node, &format!("-b 127.0.8.1 {account} NS +short"));
    assert!((0..9).all(|turn| servers(address(turn % 3)) == servers(address(1))));
    let unbound = Unbound::plain("donar.test", top, "127.0.9.1");
    let resolves = || dig(unbound.address, &format!("{name} +short +time=10")) == "192.0.2.3\n";
    assert!(resolves());
    assert_has(
        &dig(unbound.address, &format!("none.{account}")),
        "NXDOMAIN",
    );

    cluster.nodes[1].kill();
    let answers = |cluster: &Cluster| cluster.nodes[2].metric("donar_dns_queries_total");
    let before = answers(&cluster);
    eventually("the other node takes over", || {
        assert!(resolves());
        answers(&cluster) >= before + 3.0
    });
    eventually("the dead one is no longer named", || {
        referred() == [true, false, true]
    });
}

#[test]
fn check_finds_lame_servers_missing_glue_and_disagreements() {
    let port = free_address().port();
    let serving = |host: u8, zones: &[(&str, &str)]| {
        let mut node = Node::prepare("zone_files = 'zones'");
        node.edit_config(
            &format!("dns = '{}'", node.dns),
            &format!("dns = '127.0.0.{host}:{port}'"),
        );
        std::fs::create_dir(node.path("zones")).unwrap();
        for (zone, records) in zones {
            node.write(
                &format!("zones/{zone}.zone"),
                format!("$ORIGIN {zone}.\n$TTL 60\n@ SOA ns h 1 1 1 1 1\n{records}\n"),
            );
        }
        node.start();
        node
    };
    let delegations = "@ NS ns\nns A 127.0.0.2\nhost A 127.0.0.3\ngood NS host\nbad NS a.bad\nbad NS b.bad\nbad NS c.bad\nbad NS ns\na.bad A 127.0.0.3\nb.bad A 127.0.0.4\n\
        far NS ns.other.test.\ndeep NS a.sub.deep\na.sub.deep A 127.0.0.3";
    let _nodes = [
        serving(
            1,
            &[(
                "top.test",
                "@ NS ns\nns A 127.0.0.1\nmid NS ns.mid\nns.mid A 127.0.0.2",
            )],
        ),
        serving(2, &[("mid.top.test", delegations)]),
        serving(
            3,
            &[
                ("good.mid.top.test", "@ NS host.mid.top.test."),
                ("bad.mid.top.test", "@ NS a\na A 127.0.0.5"),
                (
                    "deep.mid.top.test",
                    "@ NS a.sub\nsub NS a.sub\na.sub A 127.0.0.3",
                ),
            ],
        ),
    ];
    let check = |domain: &str| {
        donar(&format!(
            "check {domain}.mid.top.test --server 127.0.0.1:{port}"
        ))
    };
    assert_eq!(succeeds(&mut check("good")), "host.mid.top.test. 127.0.0.3");
    succeeds(&mut check("deep"));
    assert_has(
        &String::from_utf8(check("far").output().unwrap().stdout).unwrap(),
        "it may need --resolver",
    );
    assert_has(&fails(&mut check("none")), "is not delegated");
    assert_has(
        &fails(&mut check("bad")),
        "disagreement, lame, missing glue",
    );
    let report = String::from_utf8(check("bad").output().unwrap().stdout).unwrap();
    for finding in [
        "lame: b.bad.mid.top.test. at 127.0.0.4: it does not answer",
        "lame: ns.mid.top.test. at 127.0.0.2: it is not authoritative",
        "missing glue: c.bad.mid.top.test.",
        "but 127.0.0.3 lists a.bad.mid.top.test.",
        "but 127.0.0.3 puts it at 127.0.0.5",
    ] {
        assert_has(&report, finding);
    }
}

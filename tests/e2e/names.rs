//! Services at names in accounts' zones, ALIAS records and CNAME answers, by DNS and by HTTP.

use crate::harness::*;
use crate::http::{Front, SETTINGS, read_head};
use std::io::Write;
use std::net::TcpListener;

/// The head of a zone whose negative answers hold for an hour.
const SOA: &str = "$TTL 600\n@ 1d SOA ns h 1 1 1 1 1h\n NS ns.donar.test.\n";
const NO_PROOF: &str = "geo = 'geo.csv'\ndomain_proof = false";

fn import(customer: &Customer, apex: &str, records: &str) {
    customer.write("zone", format!("$ORIGIN {apex}.\n{SOA}{records}"));
    customer.run("zone import zone");
}

fn short(node: &Node, question: &str) -> String {
    dig(node.dns, &format!("+short {question}")).trim().into()
}

/// The words of each record in the answer and authority sections.
fn records(node: &Node, question: &str) -> Vec<Vec<String>> {
    let text = dig(node.dns, &format!("+noall +answer +authority {question}"));
    let words = |line: &str| line.split_whitespace().map(str::to_owned).collect();
    text.lines().map(words).collect()
}

#[test]
fn a_service_answers_at_its_names_beside_the_zones_records() {
    let mut node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    let zone = "@ MX 10 mx\nown.img TXT x\nsub NS ns.sub\nns.sub A 192.0.2.53\n* TXT any\n";
    import(&customer, "shop.test", zone);
    import(&customer, "eu.shop.test", "@ TXT child\n");
    let names = "names = ['shop.test', 'a.b.c.shop.test', '*.img.shop.test', 'www.eu.shop.test']";
    customer.apply(&format!("{names}\n{WWW}"));
    node.restart();

    for name in ["", "a.b.c.", "x.img.", "x.y.img.", "www.eu."] {
        let asker = node.asker(&format!("{name}shop.test"));
        assert_eq!([asker.ask(LONDON), asker.ask(NEW_YORK)], [2, 3], "{name}");
    }
    assert_eq!(short(&node, "shop.test MX"), "10 mx.shop.test.");
    assert_eq!(short(&node, "eu.shop.test TXT"), "\"child\"");
    assert_eq!(short(&node, "own.img.shop.test A"), "");
    // The names above a deep one exist, so the zone's wildcard covers neither them nor those below.
    for name in ["c", "b.c", "img"] {
        let reply = dig(node.dns, &format!("{name}.shop.test TXT"));
        assert!(
            reply.contains("NOERROR") && reply.contains("ANSWER: 0"),
            "{reply}"
        );
    }
    assert_has(&dig(node.dns, "x.c.shop.test TXT"), "NXDOMAIN");
    assert_has(&dig(node.dns, "x.sub.shop.test"), "192.0.2.53");
    let proof = format!("validate-{}.shop.test CNAME", customer.account);
    assert_eq!(short(&node, &proof), "donar.test.");
    assert_eq!(
        customer.json("status www")["names"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
    assert_has(&customer.run("status www"), "*.img.shop.test");

    customer.apply(WWW);
    assert_eq!(short(&node, "shop.test A"), "");
    assert_eq!(short(&node, "c.shop.test TXT"), "\"any\"");
}

#[test]
fn an_empty_answer_lasts_no_longer_than_the_ttl_and_holds_only_for_its_clients() {
    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    import(&customer, "shop.test", "@ ALIAS www\n");
    let route = "route = [{ clients = '11.1.0.0/16', replicas = ['fra'], otherwise = 'none' }]";
    customer.apply(&format!(
        "names = ['www.shop.test']\nttl = 20\n{route}\n{WWW}"
    ));
    customer.run("drain www fra");
    for name in ["www.shop.test", "shop.test"] {
        let question = format!("{name} +subnet={FRANKFURT}");
        assert_eq!(records(&node, &question)[0][1..4], ["20", "IN", "SOA"]);
        assert_has(&dig(node.dns, &question), "11.1.0.0/24/16");
        let elsewhere = dig(node.dns, &format!("{name} +subnet={LONDON}"));
        assert_has(&elsewhere, "192.0.2.2");
        assert_has(&elsewhere, "11.2.0.0/24/16");
    }

    let brief = "replica = [{ name = 'a', address = '192.0.2.1', lifetime = '1s' }]";
    customer.apply(&format!(
        "name = 'brief'\nnames = ['brief.shop.test']\n{brief}"
    ));
    eventually("the only replica expires", || {
        records(&node, "brief.shop.test")[0][1..4] == ["30", "IN", "SOA"]
    });
}

#[test]
fn aliases_to_outside_names_follow_their_targets_and_outlast_the_resolver() {
    let mut cloud = Node::prepare("zone_files = 'db.cloud.test'");
    let cloud_zone = |host: u8| {
        format!("{SOA}lb 1 A 11.0.0.{host}\n 1 AAAA 2a00::1\nedge A 11.0.0.9\ninner A 10.0.0.1\n")
    };
    cloud.write("db.cloud.test", cloud_zone(1));
    let settings = format!(
        "{NO_PROOF}\nzone_files = 'db.own.test'\nresolver = '{}'",
        cloud.dns
    );
    let mut node = Node::prepare(&settings);
    let own_zone = "@ ALIAS inner.cloud.test.\nshop ALIAS www.shop.test.\n";
    node.write("db.own.test", [SOA, own_zone].concat());
    node.start();
    let customer = Customer::new(&node);
    let zone = "@ 60 ALIAS hop\nhop CNAME lb.cloud.test.\ninner ALIAS own.test.\nflat ALIAS cdn\n";
    import(&customer, "shop.test", zone);
    customer.apply(&format!("names = ['www.shop.test']\n{WWW}"));
    let replica = "replica = [{ name = 'a', host = 'edge.cloud.test', location = [0, 0] }]";
    customer.apply(&format!(
        "name = 'cdn'\nnames = ['cdn.shop.test']\ncname = true\n{replica}"
    ));
    assert_has(&dig(node.dns, "shop.test"), "SERVFAIL");
    assert_eq!(short(&node, "cdn.shop.test TXT"), "edge.cloud.test.");
    assert_eq!(node.asker("shop.own.test").ask(NEW_YORK), 3);

    cloud.start();
    let becomes = |question: &str, address: &str| {
        eventually(question, || short(&node, question) == address);
    };
    becomes("shop.test A", "11.0.0.1");
    becomes("shop.test AAAA", "2a00::1");
    becomes("flat.shop.test A", "11.0.0.9");
    assert_eq!(records(&node, "shop.test")[0][1], "1");
    // Only the operator may have a private address served.
    becomes("own.test A", "10.0.0.1");
    assert_has(&dig(node.dns, "inner.shop.test"), "SERVFAIL");

    cloud.write("db.cloud.test", cloud_zone(2));
    becomes("shop.test A", "11.0.0.2");
    let failures = || {
        let is_failure = |line: &&str| line.contains("cannot be") && line.contains("lb.cloud");
        node.log().lines().filter(is_failure).count()
    };
    let earlier = failures();
    cloud.kill();
    eventually("a lookup fails", || failures() > earlier);
    assert_eq!(short(&node, "shop.test A"), "11.0.0.2");

    customer.run("record set hop.shop.test. CNAME www.shop.test.");
    assert_eq!(node.asker("shop.test").ask(LONDON), 2);
}

/// A replica that answers so many requests, each with the `Host` that it was given.
fn host_echo(requests: usize) -> String {
    let listener = TcpListener::bind(free_address()).unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().take(requests) {
            let head = read_head(&mut stream).to_lowercase();
            let host = head.lines().find_map(|line| line.strip_prefix("host: "));
            let reply = format!(
                "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{}",
                host.unwrap()
            );
            stream.write_all(reply.as_bytes()).unwrap();
        }
    });
    address.to_string()
}

#[test]
fn http_finds_a_service_by_any_name_that_leads_to_it() {
    let node = Node::prepare(&format!("{SETTINGS}\ndomain_proof = false"));
    let front = Front::start(node, WWW);
    let customer = &front.customer;
    import(
        customer,
        "shop.test",
        "@ ALIAS www\n* CNAME www\nmail A 192.0.2.25\n",
    );
    let stranger = Customer::new(&front.node);
    import(&stranger, "other.test", "@ ALIAS www.shop.test.\n");
    let hosts = [
        "www.shop.test",
        "shop.test",
        "a.shop.test",
        "a.b.img.shop.test",
    ];
    let origin = host_echo(2 * hosts.len() + 1);
    let apply = |settings: &str| {
        let names = "names = ['www.shop.test', '*.img.shop.test']";
        let replica = format!("replica = [{{ name = 'a', url = 'http://{origin}' }}]");
        customer.apply(&format!(
            "name = 'www'\nbeacon = true\n{names}\n{settings}\n{replica}"
        ));
    };
    let get = |host: &str, path: &str, format: &str| {
        let url = format!("http://{}{path}", front.http);
        curl(&["-H", &format!("Host: {host}"), "-w", format, &url])
    };

    apply("http = 'proxy'");
    for host in hosts.into_iter().chain(["other.test"]) {
        assert_eq!(get(host, "/image.gif", ""), origin);
    }
    assert_has(&get("mail.shop.test", "/", "%{http_code}"), "404");
    apply("http = 'proxy'\npreserve_host = true");
    for host in hosts {
        assert_eq!(get(host, "/", ""), host);
    }
    assert_has(&get("other.test", "/", "%{http_code}"), "404");

    apply("http = 'redirect'");
    for host in hosts {
        assert_eq!(
            get(host, "/x", "%{redirect_url}"),
            format!("http://{origin}/x")
        );
        let selected = front.node.get(&format!("/v1/select?service={host}"));
        assert_has(&selected, "\"replica\":\"a\"");

        let image = get(&format!("beacon.{host}"), "/pixel.gif", "%{redirect_url}");
        let labelled = image.split('/').nth(2).unwrap();
        assert!(labelled.ends_with(host), "{image}");
        assert_eq!(short(&front.node, labelled), "127.0.0.1");
        assert!(get(labelled, "/image.gif", "").starts_with("GIF"));
    }
}

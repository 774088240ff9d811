//! Checks of a replica's own addresses, and what a check can send and trust.

use crate::harness::*;
use serde_json::json;
use std::net::IpAddr;
use std::process::Command;

/// The second IPv6 address is one that leads to IPv4 loopback, since IPv6 has only one of its own.
fn dual_stack(check: &str) -> String {
    format!(
        "name = 'www'
        check = {{ {check}, interval = '200ms', rise = 1, fall = 2 }}
        replica = [
            {{ name = 'fra', address = ['127.0.0.2', '127.0.0.3', '::1'], location = [50, 8] }},
            {{ name = 'nyc', address = ['127.0.0.4', '::ffff:127.0.0.5'], location = [40, -74] }},
        ]"
    )
}

/// A server at each address of [`dual_stack`], and their port.
fn dual_stack_origins() -> ([Origin; 5], u16) {
    let port = free_address().port();
    let start = |address: &str| Origin::at((address.parse::<IpAddr>().unwrap(), port), &[200]);
    let addresses = ["127.0.0.2", "127.0.0.3", "::1", "127.0.0.4", "127.0.0.5"];
    (addresses.map(start), port)
}

#[test]
fn a_dead_address_leaves_the_answers_and_its_siblings_stay() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let ([first, second, fra_v6, _nyc_v4, nyc_v6], port) = dual_stack_origins();
    let service = dual_stack(&format!("path = '/up', port = {port}"));
    let name = customer.apply(&service);
    let answers = || ["A", "AAAA"].map(|kind| addresses_at(&node, &name, kind));
    assert_eq!(answers(), ["127.0.0.2 127.0.0.3", "::1"]);

    first.play(&[500]);
    fra_v6.play(&[503]);
    eventually("both are out", || {
        answers() == ["127.0.0.3", "::ffff:127.0.0.5"]
    });
    let status = customer.run("status www");
    assert_has(&status, "replica fra: address ::1 is down");
    assert_has(
        &status,
        "fra fails this node's check at ::1: the status is 503",
    );
    let fra = &customer.json("status www")["replicas"][0];
    assert_eq!(fra["state"], "up");
    assert_eq!(fra["down_addresses"], json!(["127.0.0.2", "::1"]));

    nyc_v6.play(&[500]);
    eventually("IPv6 is as if all were up", || {
        answers() == ["127.0.0.3", "::1"]
    });
    customer.apply(&format!("all_down = 'none'\n{service}"));
    assert_eq!(answers(), ["127.0.0.3", ""]);

    second.play(&[500]);
    eventually("fra is down", || answers() == ["127.0.0.4", ""]);
    assert_eq!(customer.states(), "down up");
    fra_v6.play(&[200]);
    eventually("it is back for IPv6", || answers() == ["127.0.0.4", "::1"]);
}

#[test]
fn the_nodes_vote_on_each_address() {
    // The last node's guard fails all of its probes.
    let mut cluster = Cluster::of_numbered(GEO, |index, node| {
        if index == 2 {
            node.edit_config("allow_private_targets = true", "");
        }
    });
    let ([first, _second, _others @ ..], port) = dual_stack_origins();
    let customer = Customer::new(&cluster.nodes[0]);
    let name = customer.apply(&dual_stack(&format!("port = {port}")));
    cluster.await_service(&name);
    let has_failed = |node: &Node| {
        let status = customer.run_at(node, "status www");
        status.matches("allow_private_targets").count() == 5
    };
    eventually("its probes fail", || has_failed(&cluster.nodes[2]));
    for node in &cluster.nodes {
        assert_eq!(addresses_at(node, &name, "A"), "127.0.0.2 127.0.0.3");
    }
    drop(first);
    cluster.nodes[2].restart();
    eventually("all leave out just the dead address", || {
        let mut nodes = cluster.nodes.iter();
        has_failed(&cluster.nodes[2])
            && nodes.all(|node| addresses_at(node, &name, "A") == "127.0.0.3")
    });
}

#[test]
fn a_check_sends_its_method_host_and_headers_and_keeps_them_out_of_the_log() {
    let node = Node::new();
    let origin = Origin::start(&[401]);
    let customer = Customer::new(&node);
    customer.run("create www");
    let mut add = customer.command(&format!(
        "add www fra 127.0.0.1 --check-path /up?deep --check-port {} --check-host example.org \
         --check-method post --check-header Authorization:sesame --check-header User-Agent:mine \
         --check-status 401,300-302 --check-interval 200ms",
        origin.address.port()
    ));
    let (_, added) = outputs(&mut add);
    assert_has(&added, "check.host \"example.org\", check.headers set");
    eventually("five checks run", || origin.requests() >= 5);
    assert_eq!(customer.states(), "up");
    let request = origin.last_request();
    assert!(request.starts_with("POST /up?deep HTTP/1.1\n"), "{request}");
    for header in [
        "host: example.org",
        "authorization: sesame",
        "user-agent: mine",
    ] {
        assert_has(&request, &format!("\n{header}\n"));
    }
    assert!(!request.contains("donar"));
    origin.play(&[200]);
    eventually("it is down", || customer.states() == "down");
    let shown = node.log() + &customer.run("status www") + &node.get("/v1/overview");
    let replace = format!("add www fra --check-port {}", origin.address.port());
    let (_, replaced) = outputs(&mut customer.command(&replace));
    assert_has(&replaced, "check.headers removed");
    assert!(![shown, added, replaced].concat().contains("sesame"));
}

/// Makes `NAME.pem` and `NAME.key` in the customer's folder `tls`.
fn make_certificate(customer: &Customer, name: &str, options: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
         -addext subjectAltName=DNS:example.org -keyout {name}.key -out {name}.pem {options}"
    );
    let mut openssl = Command::new("openssl");
    openssl.args(arguments.split_whitespace());
    succeeds(openssl.current_dir(customer.path("tls")));
}

#[test]
fn a_check_trusts_its_own_ca_or_anyone_and_the_ca_travels_with_the_policy() {
    let node = Node::new();
    let customer = Customer::new(&node);
    std::fs::create_dir(customer.path("tls")).unwrap();
    make_certificate(&customer, "ca", "");
    make_certificate(&customer, "self", "");
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE";
    make_certificate(&customer, "signed", signed);
    let [signed, self_signed] = ["signed", "self"].map(|name| {
        let files = customer.path("tls").join(name).display().to_string();
        let tls = format!("ssl; ssl_certificate {files}.pem; ssl_certificate_key {files}.key");
        Nginx::with(name, &tls)
    });
    let cases = [
        (&signed, "host = 'example.org', ca = 'ca.pem'", "up"),
        (&signed, "host = 'example.net', ca = 'ca.pem'", "down"),
        (&signed, "host = 'example.org', ca = 'self.pem'", "down"),
        (&signed, "host = 'example.org', tls = true", "down"),
        (&signed, "insecure = true", "up"),
        (
            &self_signed,
            "host = 'example.org:1', ca = 'self.pem'",
            "up",
        ),
        (
            &self_signed,
            "host = 'example.net', ca = 'self.pem'",
            "down",
        ),
        (&self_signed, "host = 'example.org', ca = 'ca.pem'", "down"),
    ];
    let mut service = String::from("name = 'www'\n");
    for (number, (server, keys, _)) in cases.iter().enumerate() {
        service += &format!(
            "[[replica]]\nname = 'r{number}'\naddress = '127.0.0.1'\n\
             check = {{ path = '/', port = {}, {keys}, interval = '1s', rise = 1, fall = 1 }}\n",
            server.address.port()
        );
    }
    customer.write("tls/service.toml", service);
    customer.run("apply tls/service.toml");
    let expected = cases.map(|(_, _, state)| state).join(" ");
    let requests = |server: &Nginx| {
        let log = std::fs::read_to_string(server.path("access.log"));
        log.unwrap().lines().count()
    };
    eventually("just the trusted ones pass", || {
        requests(&signed) >= 4 && requests(&self_signed) >= 2 && customer.states() == expected
    });

    let exported = customer.run("export www");
    assert_has(&exported, "BEGIN CERTIFICATE");
    customer.apply(&exported);
    assert_eq!(customer.run("export www"), exported);
    customer.write("bad.toml", exported.replace("\nMII", "\nAAA"));
    assert_has(
        &customer.fail("apply bad.toml"),
        "ca: a certificate is damaged",
    );
    let missing = customer.fail("add www r0 --check-path / --check-ca none.pem");
    assert_has(&missing, "none.pem");
}

#[test]
fn a_private_address_is_not_checked_however_it_meets_the_check() {
    let node = Node::with("");
    let customer = Customer::new(&node);
    let check = format!("port = {}", free_address().port());
    customer.write("service.toml", dual_stack(&check));
    assert_has(
        &customer.fail("apply service.toml"),
        "replica fra: check: 127.0.0.2",
    );

    customer.apply(&format!("name = 'www'\ncheck = {{ {check} }}"));
    assert_has(
        &customer.fail("add www fra 127.0.0.2"),
        "allow_private_targets",
    );

    customer.run("create api");
    customer.run("add api fra 127.0.0.2");
    let flag = check.replace("port =", "--check-port");
    assert_has(
        &customer.fail(&format!("add api fra {flag}")),
        "allow_private_targets",
    );
}

#[test]
fn a_check_or_host_that_leads_to_the_service_itself_is_warned_of() {
    let node = Node::with(&format!(
        "resolver = '{}'\ndomain_proof = false",
        free_address()
    ));
    let customer = Customer::new(&node);
    let zone = "@ 60 SOA ns root 1 1 1 1 1\n@ NS ns.test.\nshop CNAME any\nfra A 192.0.2.1\n";
    customer.write("own.test", zone);
    customer.run("zone import own.test");
    let warns = |command: &str| {
        let (_, said) = outputs(&mut customer.command(command));
        said.contains("the service's own name")
    };
    for (host, is_own) in [
        (format!("WWW.{}.donar.test", customer.account), true),
        (format!("fra.{}.donar.test", customer.account), false),
        ("any.own.test".into(), true),
        ("shop.own.test".into(), true),
        ("fra.own.test".into(), false),
    ] {
        let keys = format!("names = ['*.own.test']\ncheck = {{ http = 'https://{host}/up' }}");
        customer.write("service.toml", format!("{keys}\n{WWW}"));
        assert_eq!(warns("apply service.toml"), is_own, "{host}");
    }
    assert!(warns("add www fra --check-tcp shop.own.test:443"));
    assert!(warns("add www lon --host shop.own.test"));
}

#[test]
#[ignore = "needs network namespaces"]
fn a_node_without_an_ipv6_route_keeps_answering_for_ipv6() {
    let namespace = Namespace::new("no-ipv6");
    let mut node = Node::prepare("allow_private_targets = true");
    let mut start = namespace.inside(&node.command());
    node.process = Some(Process::start(&mut start, &node.path("log")));
    let customer = Customer::new(&node);
    let inside = |arguments: &str| {
        let mut command = namespace.inside(&customer.command(arguments));
        command.current_dir(customer.path(""));
        command
    };
    eventually("it takes updates", || {
        inside("list").output().unwrap().status.success()
    });
    // The node's own admin listener stands in for fra, and nothing listens for lon.
    let service = format!(
        "name = 'www'
        all_down = 'none'
        check = {{ port = {}, interval = '200ms' }}
        replica = [
            {{ name = 'fra', address = ['127.0.0.1', 'fd00::1'] }},
            {{ name = 'lon', address = ['127.0.0.2', 'fd00::2'] }},
        ]",
        node.admin.port()
    );
    customer.write("service.toml", service);
    let name = succeeds(&mut inside("apply service.toml"));
    eventually("all have been tried", || {
        let status = succeeds(&mut inside("status www"));
        status.matches("no IPv6 route").count() == 2 && status.contains("at 127.0.0.2")
    });
    let mut dig = Command::new("dig");
    dig.args([
        "-r",
        "+short",
        "@127.0.0.1",
        "-p",
        &node.dns.port().to_string(),
    ]);
    dig.args([&name, "AAAA"].repeat(4));
    assert_eq!(
        succeeds(&mut namespace.inside(&dig)),
        ["fd00::1"; 4].join("\n")
    );
}

//! Replicas that are host names.

use crate::harness::*;

/// Someone else's DNS: a node with a zone of its own, and an account that edits records there.
struct Cloud {
    node: Node,
    owner: Customer,
}

impl Cloud {
    fn start() -> Self {
        let mut node = Node::prepare("");
        node.edit_config("donar.test", "cloud.test");
        node.start();
        let owner = Customer::new(&node);
        Self { node, owner }
    }

    /// A running node that has this one as its resolver.
    fn client_with(&self, settings: &str) -> Node {
        Node::with(&format!("resolver = '{}'\n{settings}", self.node.dns))
    }

    fn host(&self, label: &str) -> String {
        format!("{label}.{}.cloud.test", self.owner.account)
    }

    fn set(&self, record: &str) {
        self.owner.run(&format!("record set {record} --ttl 1"));
    }
}

#[test]
fn a_host_is_resolved_located_followed_and_kept_through_a_failure() {
    let mut cloud = Cloud::start();
    cloud.set("lb A 11.1.9.1");
    cloud.set("lb AAAA 2001:db8::1");
    let mut node = cloud.client_with("geo = 'geo.csv'");
    let customer = Customer::new(&node);
    let name = customer.apply(&format!(
        "name = 'www'
        replica = [
            {{ name = 'lb', host = '{}' }},
            {{ name = 'lon', address = '192.0.2.2', location = [51.5, -0.1] }},
            {{ name = 'gone', host = '{}', location = [50.11, 8.68] }},
        ]",
        cloud.host("lb"),
        cloud.host("gone")
    ));
    assert_eq!(addresses_at(&node, &name, "A"), "11.1.9.1");
    assert_eq!(addresses_at(&node, &name, "AAAA"), "2001:db8::1");
    let status = customer.run("status www");
    assert_has(
        &status,
        "replica gone is out, since this node cannot resolve gone.",
    );
    assert_has(&status, "there is no such name");
    assert!(!customer.run("export www").contains("11.1.9.1"));
    node.restart();
    assert_eq!(addresses_at(&node, &name, "A"), "11.1.9.1");

    cloud.set("lb A 11.3.9.7");
    eventually("it has moved to New York", || {
        node.asker(&name).ask_all(&[FRANKFURT, NEW_YORK]) == [2, 7]
    });
    cloud.node.kill();
    eventually("the lookup fails", || {
        customer
            .run("status www")
            .contains("lb keeps its last addresses")
    });
    assert_eq!(node.asker(&name).ask(NEW_YORK), 7);
}

#[test]
fn a_host_that_is_gone_loses_its_addresses_and_resolvers_are_sent_to_another_node() {
    let cloud = Cloud::start();
    cloud.set("lb A 192.0.2.7");
    let node = cloud.client_with("");
    let customer = Customer::new(&node);
    let name = customer.run("create www");
    customer.run(&format!("add www lb --host {}", cloud.host("lb")));
    assert_eq!(addresses_at(&node, &name, "A"), "192.0.2.7");

    cloud.owner.run("record remove lb A");
    eventually("the address is dropped", || {
        dig(node.dns, &name).contains("status: SERVFAIL")
    });
    assert_has(&dig(node.dns, &format!("{name} TXT")), "status: NOERROR");
    assert_has(&node.log(), "a replica's host cannot be resolved");
    assert_has(&customer.run("status"), "warning: replica lb is out");
    cloud.set("lb A 192.0.2.8");
    eventually("it is back", || {
        addresses_at(&node, &name, "A") == "192.0.2.8"
    });
}

#[test]
fn a_hosts_addresses_are_each_checked_under_its_name() {
    let cloud = Cloud::start();
    let port = free_address().port();
    let [first, _second, third] = [(2, 200), (3, 500), (4, 200)]
        .map(|(last, status)| Origin::at(([127, 0, 0, last], port), &[status]));
    cloud.set("lb A 127.0.0.2 127.0.0.3");
    let node = cloud.client_with("allow_private_targets = true");
    let customer = Customer::new(&node);
    let name = customer.run("create www");
    let host = cloud.host("lb");
    customer.run(&format!(
        "add www lb --host {host} --check-path / --check-port {port} --check-interval 200ms"
    ));
    eventually("one is out", || {
        addresses_at(&node, &name, "A") == "127.0.0.2"
    });
    assert_has(&first.last_request(), &format!("host: {host}:{port}\n"));

    cloud.set("lb A 127.0.0.3 127.0.0.4");
    eventually("the new address is probed", || third.requests() > 0);
    assert_eq!(addresses_at(&node, &name, "A"), "127.0.0.4");
}

#[test]
fn a_host_that_is_served_here_needs_no_resolver_and_private_ones_elsewhere_are_refused() {
    let cloud = Cloud::start();
    cloud.set("public A 192.0.2.8");
    cloud.set("private A 127.0.0.9");
    let node = cloud.client_with("");
    let customer = Customer::new(&node);
    customer.run("record set lb A 192.0.2.7");
    customer.run(&format!("record set far CNAME {}.", cloud.host("public")));
    let here = |label: &str| format!("{label}.{}.donar.test", customer.account);
    let name = customer.run("create www");
    for (host, expected) in [
        (here("lb"), "192.0.2.7"),
        (here("far"), "192.0.2.8"),
        (cloud.host("private"), ""),
    ] {
        customer.run(&format!("add www lb --host {host}"));
        assert_eq!(addresses_at(&node, &name, "A"), expected);
    }
    assert_has(&customer.run("status www"), "allow_private_targets");
    assert_eq!(customer.states(), "down");
}

#[test]
fn cnames_are_split_by_weight_whatever_they_resolve_to_until_a_check_fails() {
    let cloud = Cloud::start();
    cloud.set("a A 127.0.0.1");
    let origin = Origin::start(&[200]);
    let node = cloud.client_with("geo = 'geo.csv'\nallow_private_targets = true");
    let customer = Customer::new(&node);
    let service = format!(
        "name = 'www'
        cname = true
        replica = [{{ name = 'a', host = '{}', weight = 3 }}, {{ name = 'b', host = '{}', weight = 1 }}]",
        cloud.host("a"),
        cloud.host("b")
    );
    customer.apply(&service);
    let status = customer.json("status www");
    assert_eq!(status["warnings"], serde_json::json!([]));
    assert_eq!(status["replicas"][1]["target"], 0.25);
    assert_eq!(customer.states(), "up up");
    assert_has(&customer.fail("add www c 192.0.2.1"), "it needs a host");

    let port = origin.address.port();
    customer.apply(&format!(
        "check = {{ path = '/', port = {port}, interval = '200ms' }}\n{service}"
    ));
    eventually("the one without an address fails", || {
        origin.requests() > 3 && customer.states() == "up down"
    });
}

#[test]
fn an_http_services_replicas_are_checked_at_their_host_or_else_their_url() {
    let cloud = Cloud::start();
    cloud.set("lb A 127.0.0.2");
    let by_url = Origin::start(&[200]);
    let by_host = Origin::at(([127, 0, 0, 2], by_url.address.port()), &[500]);
    let node = cloud.client_with("allow_private_targets = true");
    let customer = Customer::new(&node);
    let url = format!("http://{}/app", by_url.address);
    customer.apply(&format!(
        "name = 'www'
        http = 'proxy'
        check = {{ path = '/up', interval = '200ms' }}
        replica = [{{ name = 'a', url = '{url}' }}, {{ name = 'b', url = '{url}', host = '{}' }}]",
        cloud.host("lb")
    ));
    eventually("b is down", || customer.states() == "up down");
    assert_has(&by_url.last_request(), "GET /up ");
    assert_has(
        &by_host.last_request(),
        &format!("host: {}\n", by_url.address),
    );
}

//! Routes on real nodes, by DNS and HTTP.

use crate::harness::*;
use crate::http::{Front, SETTINGS, service, url};
use std::thread::sleep;
use std::time::{Duration, Instant};

const ROUTES: &str = r#"
[[route]]
clients = ["country:DE", "11.3.8.0/22"]
replicas = ["nyc", "lon"]

[[route]]
clients = "continent:EU"
replicas = "nyc"
otherwise = "none"
"#;

/// Asks each node at an even pace, and returns the answers a second that named each replica.
fn rates(askers: &[Asker], subnet: &str) -> [f64; 3] {
    let start = Instant::now();
    let mut counts = [0.0; 3];
    for _ in 0..100 {
        for replica in askers.iter().flat_map(|asker| asker.ask_all(&[subnet; 6])) {
            counts[usize::from(replica) - 1] += 1.0;
        }
        sleep(Duration::from_millis(20));
    }
    counts.map(|count| count / start.elapsed().as_secs_f64())
}

#[test]
fn a_cap_spills_down_a_list_across_three_nodes() {
    let cluster = Cluster::new(GEO);
    let customer = Customer::new(&cluster.nodes[0]);
    let capped = WWW
        .replace("name = \"nyc\"", "name = \"nyc\", cap = 100")
        .replace("name = \"lon\"", "name = \"lon\", cap = 200");
    let route = "route = [{ clients = 'country:DE', replicas = ['nyc', 'lon', 'fra'] }]";
    let name = customer.apply(&format!("{capped}{route}"));
    cluster.await_service(&name);
    let askers: Vec<Asker> = cluster.nodes.iter().map(|node| node.asker(&name)).collect();
    assert_eq!(askers[0].ask(FRANKFURT), 3);

    eventually("the first two are full, and the third has the rest", || {
        let [fra, lon, nyc] = rates(&askers, FRANKFURT);
        (85.0..110.0).contains(&nyc) && (170.0..220.0).contains(&lon) && fra > 0.0
    });

    customer.apply(&format!("{capped}{}", route.replace(", 'fra'", "")));
    eventually("a full list keeps its clients, and says so", || {
        let [fra, ..] = rates(&askers, FRANKFURT);
        fra == 0.0
            && customer
                .run("status www")
                .contains("routes and caps cannot both hold")
    });
}

#[test]
fn dig_follows_routes_and_a_closed_list_never_leaks() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let name = customer.apply(&format!("{WWW}{ROUTES}"));
    let assert_gets = |subnet: &str, answer: &str, scope: u8| {
        let reply = dig(node.dns, &format!("{name} +subnet={subnet}"));
        assert_has(&reply, "status: NOERROR");
        assert_has(&reply, answer);
        assert_has(&reply, &format!("CLIENT-SUBNET: {subnet}/{scope}\n"));
    };
    assert_gets(FRANKFURT, "192.0.2.3", 16);
    assert_gets(LONDON, "192.0.2.3", 16);
    assert_gets("11.3.9.0/24", "192.0.2.3", 22);
    assert_gets(NEW_YORK, "192.0.2.3", 21);
    assert_has(
        &customer.run("explain www 11.1.0.1"),
        "route   country:DE goes to nyc, then lon; otherwise any",
    );
    assert_eq!(
        customer.json("explain www 11.2.0.1")["route"]["clients"],
        "continent:EU"
    );

    customer.run("drain www nyc");
    assert_gets(FRANKFURT, "192.0.2.2", 16);
    assert_gets(LONDON, "ANSWER: 0", 16);
    assert_has(&customer.run("status www"), "its clients get no answer");

    customer.run("remove www nyc");
    customer.apply(&customer.run("export www"));
    assert_gets(LONDON, "ANSWER: 0", 16);
    customer.run("remove www lon");
    assert_gets(FRANKFURT, "ANSWER: 0", 16);
    // The route for the network went with its last replica, and no longer narrows the scope.
    assert_gets(NEW_YORK, "192.0.2.1", 16);
}

#[test]
fn apply_warns_of_a_rule_that_no_subnet_fits_in() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let rule = "match = [{ clients = '11.1.2.0/28', replica = 'nyc' }]";
    let name = customer.apply(&format!("{WWW}{rule}"));
    let output = customer.command("apply service.toml").output().unwrap();
    assert_has(
        &String::from_utf8_lossy(&output.stderr),
        "11.1.2.0/28 is longer",
    );
    let reply = dig(node.dns, &format!("{name} +subnet=11.1.2.0/24"));
    assert_has(&reply, "192.0.2.1");
    assert_has(&reply, "CLIENT-SUBNET: 11.1.2.0/24/24");
}

#[test]
fn a_proxy_retries_outside_a_list_only_if_it_is_open() {
    let fra = Origin::start(&[200]);
    let urls = [url(fra.address), url(free_address()), url(free_address())];
    let routed = format!("{}{ROUTES}", service("proxy", urls, false));
    let front = Front::start(Node::prepare(SETTINGS), &routed);
    let status_for = |client: &str| {
        let forwarded = format!("X-Forwarded-For: {client}");
        front.curl(
            "/",
            &["-H", &forwarded, "-o", "/dev/null", "-w", "%{http_code}"],
        )
    };
    assert_eq!(status_for("11.2.0.1"), "502");
    assert_eq!(fra.requests(), 0);
    assert_eq!(status_for("11.1.0.1"), "200");

    let select = |client: &str| {
        let query = format!("service={}&client={client}", front.name);
        curl(&[&format!("{}/v1/select?{query}", url(front.http))])
    };
    assert_has(&select("11.2.0.1"), "\"nyc\"");
    front.customer.run("drain www nyc");
    assert_eq!(status_for("11.2.0.1"), "503");
    assert_has(&select("11.2.0.1"), "no replica");
    assert_has(&select("11.1.0.1"), "\"lon\"");
}

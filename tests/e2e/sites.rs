//! Drains of whole sites, folders of services, and the status of a whole account.

use crate::harness::*;
use serde_json::{Value, json};

/// Its replica `one` is at the site that [`WWW`]'s `fra` has by its name, in another letter case.
const SHOP: &str = r#"name = "shop"
replica = [
    { name = "one", site = "FRA", address = "192.0.2.1", location = [50.11, 8.68], weight = 1 },
    { name = "two", site = "lon", address = "192.0.2.2", location = [51.5, -0.1], weight = 1 },
]
"#;
const LONELY: &str = "name = 'lonely'\nreplica = [{ name = 'fra', address = '192.0.2.1' }]";

fn write_folder(customer: &Customer, services: impl IntoIterator<Item = String>) {
    std::fs::create_dir_all(customer.path("services")).unwrap();
    for (number, service) in services.into_iter().enumerate() {
        customer.write(&format!("services/{number:05}.toml"), service);
    }
}

/// The line of a site in the status of the account, as one node gives it.
fn site_at(customer: &Customer, node: &Node, name: &str) -> Value {
    let status: Value = serde_json::from_str(&customer.run_at(node, "status --json")).unwrap();
    let mut sites = status["sites"].as_array().unwrap().iter();
    let site = sites.find(|site| site["name"] == name);
    site.cloned().unwrap_or_default()
}

#[test]
fn a_site_is_drained_in_every_service_and_stays_so() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    let neighbour = Customer::new(&node);
    let theirs = node.asker(&neighbour.apply(WWW));
    let names = [LONELY, SHOP, WWW].map(|service| customer.apply(service));
    let shop = node.asker(&names[1]);
    let www = node.asker(&names[2]);

    let (drained, said) = outputs(&mut customer.command("drain --site fra"));
    assert_eq!(drained, names.join("\n"));
    assert_has(&said, "drained site fra: 3 replicas of 3 services");
    assert_has(&said, &format!("is left to {}. ", names[0]));
    assert_eq!(
        [&shop, &www, &theirs].map(|one| one.ask(FRANKFURT)),
        [2, 2, 1]
    );

    node.restart();
    customer.run("remove www");
    customer.apply(WWW);
    let add = "add www fra2 192.0.2.4 --site fra --location 50.11,8.68";
    assert_has(&outputs(&mut customer.command(add)).1, "at a drained site");
    assert_eq!(customer.states(), "drained up up drained");
    let status = customer.run("status");
    let words: Vec<&str> = status.split_whitespace().collect();
    let expected = format!("{} 2 0 2 0.0 unlimited", names[2]);
    assert_has(&words.join(" "), &expected);
    assert_has(&words.join(" "), "fra 0 0 4 the site is drained lon 2 0 0");

    // Whichever comes later counts.
    customer.run("undrain www fra");
    assert_eq!(customer.states(), "up up up drained");
    customer.run("drain www lon");
    customer.run("undrain --site fra");
    assert_eq!(customer.states(), "up drained up up");
    customer.run("undrain --site Lon");
    node.restart();
    assert_eq!(customer.states(), "up up up up");
}

#[test]
fn a_site_is_drained_over_time_and_that_brings_no_replica_back() {
    let mut node = Node::new();
    let customer = Customer::new(&node);
    customer.apply(SHOP);
    customer.apply(WWW);
    customer.run("drain www fra");
    customer.run("drain --site fra --over 5m");
    node.restart();
    assert_eq!(customer.states(), "drained up up");
    let target = || customer.json("status shop")["replicas"][0]["target"].as_f64();
    eventually("its share begins to fall", || target() < Some(0.5));
    assert!(target() > Some(0.4));

    customer.run("drain --site fra --over 1s");
    eventually("the ramp ends", || {
        site_at(&customer, &node, "fra")["replicas"]["drained"] == 2
    });
}

#[test]
fn only_the_owner_drains_a_site_and_only_one_that_exists() {
    let node = Node::new();
    let owner = Customer::new(&node);
    owner.apply(WWW);
    assert_has(
        &owner.fail("drain --site NY"),
        "nearest names are nyc, fra, lon",
    );
    assert_has(&owner.fail("drain www --site fra"), "cannot be used with");

    let agent = Customer::new(&node);
    let key = agent.json("whoami")["public_key"].take();
    let delegate = format!("delegate www fra --to {}", key.as_str().unwrap());
    agent.write("permit", owner.run(&delegate));
    for command in ["drain --site fra", "undrain --site fra", "status"] {
        let refusal = agent.fail(&format!("{command} --delegation permit"));
        assert_has(&refusal, "only replica fra");
    }
    assert_eq!(owner.states(), "up up up");

    // A drained site outlasts its replicas.
    owner.run("drain --site fra");
    owner.run("remove www fra");
    assert_eq!(site_at(&owner, &node, "fra")["drained"], true);
    owner.run("undrain --site fra");
    assert_eq!(site_at(&owner, &node, "fra"), Value::Null);
}

#[test]
fn a_sites_drain_needs_no_quorum_and_reaches_every_node() {
    let mut cluster = Cluster::new(GEO);
    let customer = Customer::new(&cluster.nodes[0]);
    customer.apply(SHOP);
    let name = customer.apply(WWW);
    cluster.await_service(&name);
    let answer_of = |node: &Node| node.asker(&name).ask(FRANKFURT);

    cluster.nodes[1].kill();
    cluster.nodes[2].kill();
    customer.run("drain --site fra");
    assert_eq!(answer_of(&cluster.nodes[0]), 2);
    cluster.nodes[1].start();
    cluster.nodes[2].start();
    eventually("the others hear of it", || {
        cluster.nodes.iter().all(|node| answer_of(node) == 2)
    });

    customer.run_at(&cluster.nodes[1], "undrain --site fra");
    eventually("all hear of the undrain", || {
        cluster.nodes.iter().all(|node| answer_of(node) == 1)
    });
    customer.run_at(&cluster.nodes[1], "drain --site fra --over 1h");
    eventually("another node ramps down too", || {
        let status = customer.run_at(&cluster.nodes[2], "status shop");
        status.contains("replica one is being drained")
    });
    cluster.kill_all();
    cluster.nodes[2].start();
    let site = site_at(&customer, &cluster.nodes[2], "fra");
    assert_eq!(site["drained"], true);
    assert_eq!(site["replicas"]["up"], 2);
    // This node has had no quorum since it started.
    customer.run_at(&cluster.nodes[2], "drain --site fra");
    assert_eq!(answer_of(&cluster.nodes[2]), 2);
}

#[test]
fn a_folder_is_checked_whole_before_any_of_it_is_applied() {
    let node = Node::new();
    let customer = Customer::new(&node);
    write_folder(&customer, []);
    assert_has(&customer.fail("apply services"), "no .toml file");
    write_folder(&customer, [WWW, SHOP].map(String::from));
    customer.write("services/README.md", "# Ours");
    customer.write("services/.#lock.toml", "an editor's");
    for (last, cause) in [
        ("name = 'z'\ncolour = 1", "services/z.toml: line 2: colour"),
        (
            WWW,
            "00000.toml and services/z.toml both describe service www",
        ),
    ] {
        customer.write("services/z.toml", last);
        assert_has(&customer.fail("apply services"), cause);
        assert_eq!(customer.json("status")["services"], json!([]));
    }

    customer.write("services/z.toml", LONELY);
    let (names, said) = outputs(&mut customer.command("apply services"));
    let expected = ["www", "shop", "lonely"];
    let expected = expected.map(|name| format!("{name}.{}.donar.test", customer.account));
    assert_eq!(names, expected.join("\n"));
    assert_has(
        &said,
        "warning: services/z.toml: replica fra has no location",
    );
}

#[test]
fn a_service_that_the_node_refuses_does_not_stop_the_rest_of_its_folder() {
    let node = Node::new();
    let customer = Customer::new(&node);
    customer.run("record set www A 192.0.2.9");
    customer.run("record set lonely A 192.0.2.9");
    write_folder(&customer, [WWW, SHOP, LONELY].map(String::from));
    let error = customer.fail("apply services");
    assert_has(&error, "services/00000.toml: ");
    assert_has(&error, "1 of 3 services were applied");
    assert_has(&error, "also refused: services/00002.toml");
    customer.run("status shop");
}

#[test]
fn a_folder_moves_names_between_services_whatever_the_order_of_its_files() {
    let node = Node::with("domain_proof = false");
    let customer = Customer::new(&node);
    customer.write("own.test", "@ 60 SOA ns root 1 1 1 1 1\n@ NS ns.test.\n");
    customer.run("zone import own.test");
    for shift in [0, 1] {
        let service = |number: u8| {
            let names = format!("names = ['n{}.own.test']", number + shift);
            format!("{names}\n{}", www_named(&format!("s{number}")))
        };
        write_folder(&customer, (0..8).map(service));
        assert_eq!(customer.run("apply services").lines().count(), 8);
    }
}

#[test]
fn ten_thousand_services_are_applied_drained_and_listed_by_one_command_each() {
    const SERVICES: usize = donar_core::limits::SERVICES_PER_ACCOUNT;
    let node = Node::new();
    let customer = Customer::new(&node);
    let services = (0..SERVICES).map(|number| www_named(&format!("s{number}")));
    write_folder(&customer, services);
    let names = customer.run("apply services");
    let last = node.asker(names.lines().last().unwrap());
    assert_eq!(last.ask(FRANKFURT), 1);

    assert_eq!(customer.run("drain --site fra").lines().count(), SERVICES);
    assert_eq!(last.ask(FRANKFURT), 2);
    customer.run("drain --site lon --over 1h");
    let status = customer.json("status");
    assert_eq!(status["services"].as_array().unwrap().len(), SERVICES);
    assert_eq!(status["sites"][0]["replicas"]["drained"], SERVICES);
    assert_eq!(status["sites"][1]["replicas"]["up"], SERVICES);
    customer.run("undrain --site fra");
    assert_eq!(last.ask(FRANKFURT), 1);
}

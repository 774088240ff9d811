//! The operator's zone files: folders with bad ones, origins, `node --check` and SIGHUP.

use crate::harness::*;

const SOA: &str = "@ 60 SOA ns h 1 1 1 1 1\n";

/// A zone whose apex has the address 192.0.2.`host`.
fn zone(host: impl std::fmt::Display) -> String {
    format!("{SOA}@ A 192.0.2.{host}\n")
}

/// A node that is yet to start, with these files in its folder `zones`.
fn node_with(settings: &str, files: &[(&str, &str)]) -> Node {
    let node = Node::prepare(settings);
    std::fs::create_dir(node.path("zones")).unwrap();
    for (name, text) in files {
        node.write(&format!("zones/{name}"), text);
    }
    node
}

fn address(node: &Node, name: &str) -> String {
    dig(node.dns, &format!("+short {name}")).trim().into()
}

fn bad_zones(node: &Node) -> Vec<String> {
    let metrics = node.get("/metrics");
    let labels = metrics
        .lines()
        .filter_map(|line| line.strip_prefix("donar_zone_file_bad"));
    labels.map(Into::into).collect()
}

#[test]
fn a_bad_zone_leaves_the_others_alone_and_keeps_its_last_good_data() {
    let files = [
        ("a.test", &*zone(1)),
        ("b.test", &zone(999)),
        ("README.md", "# Zones (don't edit\n"),
    ];
    let mut node = node_with("zone_files = 'zones'", &files);
    node.start();
    assert_eq!(address(&node, "a.test"), "192.0.2.1");
    assert_has(&dig(node.dns, "x.b.test"), "SERVFAIL");
    assert_eq!(
        bad_zones(&node),
        [r#"{zone="b.test",answers="servfail"} 1"#]
    );
    assert_has(&node.log(), "zones/b.test: line 2: ");
    assert_has(
        &node.log(),
        "README.md: it has no SOA record, so it is skipped",
    );

    // A fault, a file that was cut inside a line, and one that was emptied.
    let cut = zone(1).replace("A 192.0.2.1\n", "TXT a");
    for (host, bad) in [(2, zone(999)), (3, cut), (4, String::new())] {
        node.write("zones/a.test", bad);
        node.write("zones/b.test", zone(host));
        eventually("the good zone counts", || {
            address(&node, "b.test") == format!("192.0.2.{host}")
                && bad_zones(&node) == [r#"{zone="a.test",answers="stale"} 1"#]
        });
        assert_eq!(address(&node, "a.test"), "192.0.2.1");
    }
    // A new process would not have the last good data.
    node.write("zones/a.test", zone(999));
    assert_has(&fails(node.command().arg("--reload")), "a.test: line 2");
    assert_eq!(address(&node, "a.test"), "192.0.2.1");

    std::fs::remove_file(node.path("zones/a.test")).unwrap();
    eventually("the zone is gone", || {
        dig(node.dns, "a.test").contains("REFUSED") && bad_zones(&node).is_empty()
    });
    assert_has(&node.log(), "no file describes it zone=a.test");
    std::fs::rename(node.path("zones"), node.path("moved")).unwrap();
    eventually("the folder is missed", || !bad_zones(&node).is_empty());
    assert_eq!(address(&node, "b.test"), "192.0.2.4");
}

#[test]
fn each_load_names_its_zone_and_an_origin_can_be_stated() {
    let export = "$ORIGIN .\n@ 60 IN SOA a.test. root.a.test. (1 1 1 1 1)\na.test A 192.0.2.1\n";
    let files = [
        ("a.test", export),
        ("db.lab", &zone(2)),
        ("db.office", &zone(3)),
    ];
    let settings = "zone_files = ['zones', { path = 'zones/db.lab', origin = 'bücher.test' }]";
    let mut node = node_with(settings, &files);
    node.start();
    assert_eq!(address(&node, "a.test"), "192.0.2.1");
    assert_eq!(address(&node, "xn--bcher-kva.test"), "192.0.2.2");
    for outside in ["other.test", "lab"] {
        assert_has(&dig(node.dns, outside), "REFUSED");
    }
    let log = node.log();
    assert_has(&log, "zone loaded zone=xn--bcher-kva.test records=2");
    assert_has(&log, "db.office: the zone's name, office., is a guess");
    assert_eq!(log.matches("is a guess").count(), 1);
}

#[test]
fn check_reports_every_bad_file_and_touches_nothing() {
    let files = [("a.test", &*zone(1)), ("notes", "none\n")];
    let settings = "geo = 'geo.csv'\nzone_files = 'zones'\nvalidation_interval = '5M'";
    let mut node = node_with(settings, &files);
    let report = succeeds(node.command().arg("--check"));
    assert_has(&report, "zone a.test: 2 records from ");
    assert!(!node.path("state").exists());
    node.start();
    assert_eq!(succeeds(node.command().arg("--check")), report);

    node.write("geo.csv", "11.1.0.0/16,95,0\n");
    node.write("zones/b.test", zone(999));
    node.write("zones/c.test", format!("{SOA}\nx MX\n"));
    node.append_config("[mesh]\nkey = 'absent.key'\n[[certificate]]\nchain = 'geo.csv'\nkey = 'x'");
    let output = node.command().arg("--check").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let errors = String::from_utf8(output.stderr).unwrap();
    for fault in [
        "error: mesh.key: ",
        "geo.csv: line 1",
        "b.test: line 2",
        "c.test: line 3",
        "error: certificate: ",
        "notes: it has no SOA record",
        "month",
    ] {
        assert_has(&errors, fault);
    }
    node.append_config("colour = 1");
    assert_has(&fails(node.command().arg("--check")), "colour: unknown key");
    assert_eq!(address(&node, "a.test"), "192.0.2.1");
}

#[test]
fn sighup_reloads_a_nodes_files_even_if_they_seem_unchanged() {
    let mut node = node_with("zone_files = 'zones'", &[("a.test", &zone(1))]);
    node.start();
    node.append_config("# A change.");
    node.process.as_ref().unwrap().signal("HUP");
    eventually("all three kinds of file are loaded", || {
        let metrics = node.get("/metrics");
        metrics.matches(r#"",result="ok"} 1"#).count() == 3
    });
    assert_eq!(node.log().matches("zone loaded zone=a.test").count(), 2);
    eventually("the log says what SIGHUP does not do", || {
        node.log().contains("takes --reload")
    });
    assert_eq!(address(&node, "a.test"), "192.0.2.1");
}

#[test]
fn an_agent_outlives_sighup() {
    let node = Node::new();
    let customer = Customer::new(&node);
    customer.apply(WWW);
    let mut command = customer.command("agent www fra");
    let mut agent = Process::start(&mut command, &customer.path("agent.log"));
    eventually("it reports", || agent.output().contains("reporting"));
    agent.signal("HUP");
    eventually("it says so", || agent.output().contains("SIGHUP"));
    assert_eq!(agent.status(), None);
}

#[test]
fn commands_take_unicode_names() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let name = customer.apply(&www_named("bücher"));
    assert!(name.starts_with("xn--bcher-kva."), "{name}");
    customer.run("status bücher");
    customer.run("record set straße2 CNAME bücher.test");
    assert_has(
        &customer.run("list"),
        "xn--strae2-eta 300 CNAME xn--bcher-kva.test.",
    );
}

//! `donar import`: its files are taken by a node unchanged, and give the answers that the old
//! server gave.

mod beside_gdnsd;
mod database;
mod large_map;

use crate::harness::{
    Customer, FRANKFURT, LONDON, NEW_YORK, Node, assert_has, dig, donar, eventually, fails,
    succeeds,
};
use std::fs;
use std::path::PathBuf;
use std::process::Command;

/// One of the inputs beside this file.
fn sample(name: &str) -> PathBuf {
    donar_test_data::in_checkout("tests/e2e/import").join(name)
}

#[test]
fn a_route_53_zone_is_served_with_its_policies() {
    let node = Node::with("geo = 'geo.csv'\ndomain_proof = false");
    let customer = Customer::new(&node);
    customer.write("zone.json", fs::read(sample("route53.json")).unwrap());
    let report = customer.json("import route53 zone.json --out out");
    assert_eq!(report["zones"][0], "example.org");
    assert_eq!(report["services"].as_array().unwrap().len(), 4);
    let [note] = &report["left_out"].as_array().unwrap()[..] else {
        panic!("{report}");
    };
    assert_eq!(
        (&note["file"], &note["line"]),
        (&"zone.json".into(), &8.into())
    );
    assert_has(note["reason"].as_str().unwrap(), "health check 0000-aaaa");
    customer.run("zone import out/zones");
    customer.run("apply out/services");

    let short = |question: &str| dig(node.dns, &format!("+short {question}"));
    assert_eq!(short("example.org MX"), "10 mail.example.net.\n");
    assert_eq!(short("x.any.example.org"), "192.0.2.9\n");
    assert_eq!(short("cdn.example.org"), "a.example.net.\n");
    let clients = [FRANKFURT, LONDON, NEW_YORK];
    assert_eq!(node.asker("example.org").ask_all(&clients), [1, 1, 3]);
    assert_eq!(node.asker("geo.example.org").ask_all(&clients), [1, 2, 0]);
    let split = node.asker("split.example.org");
    eventually("the weights hold", || {
        matches!(split.percents(LONDON), [73..=77, 23..=27, 0])
    });
    customer.run("drain cdn-example-org a");
    assert_eq!(short("cdn.example.org"), "b.example.net.\n");
}

#[test]
fn a_maps_countries_are_checked_against_its_database() {
    let folder = tempfile::tempdir().unwrap();
    let gdnsd = folder.path().join("gdnsd");
    succeeds(
        Command::new("cp")
            .arg("-r")
            .args([&sample("gdnsd"), &gdnsd]),
    );
    let places = [
        ("11.0.0.0/16", "EU", "FR"),
        ("11.1.0.0/16", "EU", "TR"),
        ("11.2.0.0/16", "AS", "TR"),
    ];
    let networks = places.map(|(network, continent, country)| {
        (network.parse().unwrap(), (continent, country, "", 0.0, 0.0))
    });
    fs::write(gdnsd.join("geoip/places.mmdb"), database::write(&networks)).unwrap();
    fs::write(gdnsd.join("server-options"), "").unwrap();
    let printed = succeeds(donar("import gdnsd gdnsd --out out").current_dir(&folder));
    assert_has(
        &printed,
        "line 10: TR: the database has TR in both AS and EU",
    );
    assert_has(&printed, "line 12: FR: left out: the database has FR in EU");
}

#[test]
fn an_import_replaces_no_other_file_unasked() {
    let folder = tempfile::tempdir().unwrap();
    fs::copy(sample("route53.json"), folder.path().join("zone.json")).unwrap();
    let import = |flags: &str| {
        let mut command = donar(&format!("import route53 zone.json --out out {flags}"));
        command.current_dir(&folder);
        command
    };
    let printed = succeeds(&mut import(""));
    assert_has(
        &printed,
        "Wrote 1 zone to out/zones and 4 services to out/services",
    );
    assert_has(
        &printed,
        "zone.json: line 8: cdn.example.org. CNAME a: health check",
    );
    assert_eq!(succeeds(&mut import("")), printed);

    let zone = folder.path().join("out/zones/example.org.zone");
    let service = folder.path().join("out/services/www-example-org.toml");
    let outside = folder.path().join("outside");
    fs::write(&outside, "mine").unwrap();
    fs::remove_file(&zone).unwrap();
    fs::remove_file(&service).unwrap();
    std::os::unix::fs::symlink(&outside, &service).unwrap();
    assert_has(&fails(&mut import("")), "www-example-org.toml: it exists");
    assert!(!zone.exists());
    succeeds(&mut import("--force"));
    assert_has(&fs::read_to_string(service).unwrap(), "[[replica]]");
    assert_eq!(fs::read_to_string(outside).unwrap(), "mine");

    let mut into_itself = donar("import gdnsd out --out ./out --force");
    assert_has(
        &fails(into_itself.current_dir(&folder)),
        "gdnsd's own folder",
    );
}

//! Accounts' zones, through the commands that import, edit and export them.

mod mesh;
mod proofs;
mod records;

use crate::harness::*;
use serde_json::json;

const NO_PROOF: &str = "geo = 'geo.csv'\ndomain_proof = false";

/// A zone file with these lines after its SOA and NS records.
fn zone_file(origin: &str, lines: &str) -> String {
    format!("$ORIGIN {origin}.\n$TTL 60\n@ SOA ns h 100 1 1 1 1\n@ NS ns.donar.test.\n{lines}\n")
}

/// A zone example.org that takes several parts, in which every TXT record starts with `word`.
fn large_zone_file(word: &str) -> String {
    let filling = "x".repeat(200);
    let line = |number| format!("t{number} TXT {word} {filling}\n");
    zone_file("example.org", &(0..4000).map(line).collect::<String>())
}

/// Imports the text of a zone file, and returns what the command says has changed.
#[track_caller]
fn import(customer: &Customer, text: &str) -> String {
    customer.write("new.zone", text);
    remarks(customer, "zone import new.zone")
}

/// What a command that must succeed writes on standard error.
#[track_caller]
fn remarks(customer: &Customer, arguments: &str) -> String {
    let output = customer.command(arguments).output().unwrap();
    let remarks = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{arguments}: {remarks}");
    remarks
}

/// The data of the records in an answer, in order of their text.
fn answer(node: &Node, question: &str) -> Vec<String> {
    let text = dig(node.dns, &format!("+short {question}"));
    let mut lines: Vec<String> = text.lines().map(String::from).collect();
    lines.sort();
    lines
}

#[test]
fn a_zone_is_imported_replaced_exported_and_removed() {
    let mut node = Node::with(NO_PROOF);
    assert_has(&node.log(), "domain_proof is false and signup is open");
    let customer = Customer::new(&node);
    let first = zone_file("example.org", "old A 192.0.2.1\n@ 30d MX 5 mail");
    assert_has(
        &import(&customer, &first),
        "created zone example.org (4 records, serial 100)",
    );
    assert_eq!(answer(&node, "old.example.org A"), ["192.0.2.1"]);

    let second = first.replace("old A", "*.new A");
    assert_has(
        &import(&customer, &second),
        "replaced zone example.org (4 records, serial 101)",
    );
    node.restart();
    assert_has(&dig(node.dns, "old.example.org"), "NXDOMAIN");
    assert_eq!(answer(&node, "x.new.example.org A"), ["192.0.2.1"]);
    assert_has(&answer(&node, "example.org SOA")[0], " 101 ");
    assert_has(
        &customer.run("list"),
        "zone example.org (4 records, serial 101)",
    );
    assert_eq!(
        customer.json("zone list"),
        json!([{ "name": "example.org", "serial": 101, "records": 4, "served": true }])
    );

    let exported = customer.run("zone export Example.org.");
    for same in [&exported, &second] {
        assert_has(
            &import(&customer, same),
            "nothing changed in zone example.org",
        );
    }
    assert_eq!(
        customer.json("zone export example.org"),
        format!("{exported}\n")
    );

    customer.write("bad.zone", first + "www A 192.0.2\n");
    assert_has(&customer.fail("zone import bad.zone"), "line 7");
    assert_has(&customer.fail("zone remove example.org"), "--yes");
    assert_eq!(customer.run("zone export example.org"), exported);
    assert_has(
        &remarks(&customer, "zone remove example.org --yes"),
        "4 records",
    );
    assert_has(&dig(node.dns, "example.org SOA"), "REFUSED");
    assert_has(
        &customer.fail("zone export example.org"),
        "no zone example.org",
    );
}

#[test]
fn a_folders_good_zones_are_imported_and_its_bad_ones_named() {
    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    import(&Customer::new(&node), &zone_file("taken.test", ""));
    std::fs::create_dir(customer.path("zones")).unwrap();
    assert_has(&customer.fail("zone import zones"), "no zone file");

    let good = [
        "0/25.2.0.192.in-addr.arpa",
        "_msdcs.example.org",
        "example.org",
    ];
    for origin in good.into_iter().chain(["a.taken.test", "a.donar.test"]) {
        let text = zone_file(origin, &format!("1 TXT {origin}"));
        customer.write(&format!("zones/{}", origin.replace('/', "-")), text);
    }
    customer.write("zones/bad.test", zone_file("bad.test", "@ A nothing"));
    customer.write("zones/README.md", "Our zones.\n");
    let output = customer.command("zone import zones").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let remarks = String::from_utf8(output.stderr).unwrap();
    for part in [
        "README.md has no SOA record",
        "bad.test",
        "zone a.taken.test: taken.test belongs to another account",
        "a.donar.test overlaps a zone of this node's operator: donar.test, the `zone` in node.toml",
        "only 3 of 6 zones were imported",
    ] {
        assert_has(&remarks, part);
    }
    assert_eq!(String::from_utf8(output.stdout).unwrap().lines().count(), 3);
    for origin in good {
        assert_eq!(
            answer(&node, &format!("1.{origin} TXT")),
            [format!("\"{origin}\"")]
        );
    }

    customer.write("db.lab", "@ 60 SOA ns h 1 1 1 1 1\n@ 60 NS ns\n");
    assert_eq!(
        customer.run("zone import db.lab --origin bücher.example"),
        "xn--bcher-kva.example"
    );
}

#[test]
fn a_large_export_is_of_one_revision_while_the_zone_changes() {
    use donar_core::name::Key;
    use donar_core::report::ZonePage;
    use donar_core::update::{Query, Request, ZoneQuery};

    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    import(&customer, &large_zone_file("first"));
    let exported = customer.run("zone export example.org");
    assert_eq!(exported.matches("\"first\"").count(), 4000);
    assert_has(&import(&customer, &exported), "nothing changed");

    let page = |revision: Option<u64>, offset: usize| -> ZonePage {
        let query = ZoneQuery::Export {
            apex: Key::from_text("example.org"),
            revision,
            offset,
        };
        let reply = customer.client().send(&Request::Query(Query::Zone(query)));
        serde_json::from_str(&reply.unwrap()).unwrap()
    };
    let revision = Some(page(None, 0).revision);
    let last_page = page(revision, 4000);
    import(&customer, &large_zone_file("second"));
    assert_eq!(page(revision, 4000), last_page);
    assert_ne!(page(None, 4000).sets, last_page.sets);
}

#[test]
fn on_a_terminal_an_import_shows_its_progress() {
    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    customer.write("new.zone", large_zone_file("first"));
    let import = format!(
        "stty cols 80; '{THIS_VERSION}' zone import new.zone --key my.key --node {}",
        node.update
    );
    let mut script = std::process::Command::new("script");
    script.args(["-qec", &import, "/dev/null"]);
    script.env("TERM", "xterm").current_dir(customer.path(""));
    assert_has(&succeeds(&mut script), " of 4,002 records");
}

//! A domain that release 1 validated gets the same answers from this version.

use crate::fleet::{Version, feature_level, install};
use crate::harness::*;

const NAMES: [&str; 9] = [
    "",
    "www.",
    "x.www.",
    "mail.",
    "b.",
    "a.b.",
    "any.wild.",
    "blog.",
    "absent.",
];
const TYPES: [&str; 7] = ["A", "AAAA", "CNAME", "MX", "NS", "SOA", "TXT"];

/// The outcome and the records of a question for each name and type.
fn answers(node: &Node, proof: &str) -> Vec<String> {
    let mut questions = String::from("+noall +comments +answer +authority +subnet=");
    questions += LONDON;
    for name in NAMES.into_iter().chain([proof]) {
        for kind in TYPES {
            questions += &format!(" {name}example.test {kind}");
        }
    }
    let output = dig(node.dns, &questions);
    let lines = output
        .lines()
        .filter_map(|line| match line.split_once(", id:") {
            Some((outcome, _)) => Some(outcome),
            None => (!line.starts_with(';') && !line.is_empty()).then_some(line),
        });
    lines.map(String::from).collect()
}

#[test]
fn a_validated_domain_answers_as_it_did() {
    let mut registrar = Node::prepare("zone_files = 'db.example.test'");
    let unbound = Unbound::start("example.test", registrar.dns);
    let settings = format!("geo = 'geo.csv'\nresolver = '{}'", unbound.address);
    let mut node = Node::prepare(&settings);
    install(&mut node, Version::Old);
    node.start();
    let customer = Customer::new(&node);
    let proof = format!("validate-{}.", customer.account);
    let head = "@ 0 SOA ns h 1 1 1 1 0\n NS ns.donar.test.\n";
    let zone = format!("{head}{proof}example.test. CNAME donar.test.\n");
    registrar.write("db.example.test", zone);
    registrar.start();

    customer.apply(WWW);
    for record in [
        "@ TXT hello",
        "mail A 192.0.2.25",
        "a.b AAAA 2001:db8::1",
        "*.wild TXT wild",
        "blog CNAME www.example.test.",
    ] {
        customer.run(&format!("record set {record}"));
    }
    customer.run("validate example.test");
    let before = answers(&node, &proof);
    for part in ["192.0.2.25", "\"wild\"", "NXDOMAIN"] {
        assert_has(&before.concat(), part);
    }

    install(&mut node, Version::New);
    node.restart();
    eventually("the feature level is 2", || feature_level(&node) == 2.0);
    assert_eq!(answers(&node, &proof), before);
}

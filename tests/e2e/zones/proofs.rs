//! Zones in validated domains, and on nodes that ask for no proof.

use super::*;

#[test]
fn a_zone_needs_a_proof_and_outlasts_it() {
    let mut registrar = Node::prepare("zone_files = 'db.example.test'");
    let unbound = Unbound::start("example.test", registrar.dns);
    let node = Node::with(&format!(
        "geo = 'geo.csv'\nresolver = '{}'\nvalidation_interval = '500ms'",
        unbound.address
    ));
    let customer = Customer::new(&node);
    let proof_name = format!("validate-{}.example.test", customer.account);
    let unproved = "@ 0 SOA ns h 1 1 1 1 0\n NS ns.donar.test.\n";
    let proved = format!("{unproved}{proof_name}. CNAME donar.test.\n");
    registrar.write("db.example.test", &proved);
    registrar.start();

    let text = zone_file("example.test", "@ TXT zone");
    customer.write("new.zone", &text);
    assert_has(
        &customer.fail("zone import new.zone"),
        "donar validate example.test",
    );
    customer.run("record set @ TXT domain");
    customer.run("validate example.test");
    assert_eq!(answer(&node, "example.test TXT"), ["\"domain\""]);
    let warning = "example.test: the zone replaces the validated domain";
    assert_has(&import(&customer, &text), warning);
    for later in [text, zone_file("eu.example.test", "")] {
        assert!(!import(&customer, &later).contains("warning"));
    }
    assert_eq!(answer(&node, "example.test TXT"), ["\"zone\""]);
    assert_eq!(
        answer(&node, &format!("{proof_name} CNAME")),
        ["donar.test."]
    );
    customer.apply(&format!("names = 'example.test'\n{WWW}"));
    let exported = customer.run("zone export example.test");

    registrar.write("db.example.test", unproved);
    eventually("it is released", || {
        ["example.test", "eu.example.test"]
            .iter()
            .all(|name| dig(node.dns, name).contains("REFUSED"))
    });
    assert_eq!(customer.run("zone list").matches("no proof").count(), 2);
    assert_eq!(customer.run("zone export example.test"), exported);

    registrar.write("db.example.test", &proved);
    eventually("it is validated again", || {
        let output = customer.command("validate example.test").output();
        output.unwrap().status.success()
    });
    assert_eq!(node.asker("example.test").ask(LONDON), 2);
    customer.apply(WWW);
    customer.run("zone remove example.test --yes");
    assert_eq!(answer(&node, "example.test TXT"), ["\"domain\""]);
    assert_has(
        &remarks(&customer, "release example.test"),
        "zone eu.example.test is kept, but not served",
    );
}

#[test]
fn without_proofs_any_free_domain_is_validated_and_a_signup_list_ends_the_warning() {
    let mut node = Node::prepare("domain_proof = false\nsignup = 'open'");
    let customer = Customer::new(&node);
    node.edit_config("'open'", &format!("'{}'", customer.account));
    node.start();
    assert!(!node.log().contains("domain_proof"));
    customer.run("record set @ TXT domain");
    customer.run("validate example.test");
    assert_eq!(answer(&node, "example.test TXT"), ["\"domain\""]);
    assert_has(&customer.fail("validate a.donar.test"), "operator");
}

#[test]
fn a_dname_at_the_apex_does_not_cost_its_holder_the_domain() {
    let mut registrar = Node::prepare("zone_files = 'db.old.test'");
    let node = Node::with(&format!("resolver = '{}'", registrar.dns));
    let customer = Customer::new(&node);
    let proof = format!("validate-{} CNAME donar.test.", customer.account);
    registrar.write("db.old.test", zone_file("old.test", &proof));
    registrar.start();
    customer.run("validate old.test");
    let redirecting = zone_file("old.test", "@ DNAME other.test.");
    import(&customer, &redirecting);

    // From here on the resolver gives what the nodes would, were the domain delegated to them.
    registrar.write("db.old.test", &redirecting);
    eventually("the proof is hidden", || {
        !answer(&registrar, "old.test DNAME").is_empty()
    });
    customer.run("validate old.test");

    // Whoever has given the domain up needs a real proof to get it back.
    customer.run("release old.test");
    assert_has(&customer.fail("validate old.test"), "the proof is missing");
}

//! Customers' own domains, validated through a real Unbound.

use crate::harness::*;

#[test]
fn a_domain_has_one_owner_for_as_long_as_its_proof_stands() {
    let mut registrar = Node::prepare("zone_files = 'db.example.test'");
    let unbound = Unbound::start("example.test", registrar.dns);
    let mut node = Node::with(&format!(
        "geo = 'geo.csv'\nresolver = '{}'\nvalidation_interval = '500ms'",
        unbound.address
    ));
    let owner = Customer::new(&node);
    let rival = Customer::new(&node);
    let proof = |customer: &Customer, below: &str| {
        format!("validate-{}{below} CNAME donar.test.\n", customer.account)
    };
    let zone = |records: String| format!("@ 0 SOA ns h 1 1 1 1 0\n NS ns.donar.test.\n{records}");
    let misdirected = format!(
        "validate-{}.other CNAME {}.donar.test.\n",
        rival.account, owner.account
    );
    registrar.write(
        "db.example.test",
        zone(proof(&owner, "") + &proof(&rival, ".sub") + &misdirected),
    );
    registrar.start();
    owner.apply(WWW);
    owner.run("record set @ TXT hello");

    for domain in ["example.test", "other.example.test"] {
        assert_has(
            &rival.fail(&format!("validate {domain}")),
            &format!(
                "add the record validate-{}.{domain}. CNAME donar.test.",
                rival.account
            ),
        );
    }
    assert_has(&dig(node.dns, "example.test"), "REFUSED");
    assert_eq!(owner.run("validate Example.test."), "example.test");
    node.restart();
    for name in ["www.example.test", "example.test"] {
        assert_eq!(node.asker(name).ask(LONDON), 2);
    }
    assert_eq!(
        dig(node.dns, "+short example.test TXT example.test NS"),
        "\"hello\"\nns.donar.test.\n"
    );
    assert_eq!(
        dig(
            node.dns,
            &format!("+short validate-{}.example.test CNAME", owner.account)
        ),
        "donar.test.\n"
    );
    assert_has(&dig(node.dns, "x.example.test"), "NXDOMAIN");
    assert_has(&owner.run("list"), "domain example.test");
    assert_has(
        &rival.fail("validate sub.example.test"),
        "belongs to another account",
    );
    for domain in [
        "donar.test",
        "test",
        &format!("{}.donar.test", owner.account),
    ] {
        assert_has(
            &rival.fail(&format!("validate {domain}")),
            "zone of this node's operator",
        );
    }

    registrar.write(
        "db.example.test",
        zone(proof(&owner, "") + &proof(&rival, "")),
    );
    eventually("both have a proof", || {
        rival
            .fail("validate example.test")
            .contains("belongs to another account")
    });
    registrar.write("db.example.test", zone(proof(&rival, "")));
    rival.apply(&WWW.replace("\"www\"", "\"shop\""));
    eventually("it changes hands", || {
        rival
            .command("validate example.test --apex shop")
            .output()
            .unwrap()
            .status
            .success()
    });
    assert_eq!(
        [
            node.asker("www.example.test").ask(LONDON),
            node.asker("example.test").ask(LONDON)
        ],
        [0, 2]
    );
    registrar.write("db.example.test", zone(String::new()));
    eventually("it is released", || {
        dig(node.dns, "example.test").contains("REFUSED")
    });
}

#[test]
fn without_a_resolver_no_domain_is_validated() {
    assert_has(
        &Customer::new(&Node::new()).fail("validate example.test"),
        "no `resolver`",
    );
}

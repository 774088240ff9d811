//! Single records, in zones and below an account's own name.

use super::*;

#[test]
fn single_records_of_a_zone_are_set_added_and_removed() {
    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    import(&customer, &zone_file("example.org", ""));
    assert_eq!(
        customer.run("record set WWW.example.org. TXT a b --ttl 30d"),
        "www.example.org"
    );
    assert_eq!(
        remarks(&customer, "record add www.example.org. TXT b c"),
        "added to zone example.org: www.example.org. 2592000 TXT \"c\"\n"
    );
    customer.run("record remove www.example.org. TXT a");
    assert_eq!(answer(&node, "www.example.org TXT"), ["\"b\"", "\"c\""]);
    assert_has(
        &customer.fail("record remove www.example.org. TXT b z"),
        "no record with that data",
    );
    assert_has(
        &customer.fail("record add www.example.org. CNAME a.test."),
        "CNAME beside",
    );
    assert_has(&answer(&node, "example.org SOA")[0], " 103 ");
    customer.run("record remove www.example.org. TXT");
    assert_has(&dig(node.dns, "www.example.org TXT"), "NXDOMAIN");

    std::thread::scope(|scope| {
        for number in 0..8 {
            let mut add = customer.command(&format!(
                "record add bücher.example.org. A 192.0.2.{number}"
            ));
            scope.spawn(move || succeeds(&mut add));
        }
    });
    assert_eq!(answer(&node, "xn--bcher-kva.example.org A").len(), 8);
    customer.run("record set example.org. ALIAS bücher.example.org.");
    assert_eq!(answer(&node, "example.org A").len(), 8);

    assert_has(
        &customer.fail("record set example.net. TXT a"),
        "none of this account's zones",
    );
    assert_has(
        &remarks(&customer, "record set www.example.org TXT a"),
        "end it with a dot",
    );
}

#[test]
fn a_record_goes_to_the_closest_zone_but_a_ds_to_the_parent() {
    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    for origin in ["example.org", "eu.example.org"] {
        import(&customer, &zone_file(origin, ""));
    }
    for (record, zone) in [
        ("TXT a", "eu.example.org"),
        ("NS ns.test. --zone example.org", "example.org"),
    ] {
        let remarks = remarks(&customer, &format!("record add eu.example.org. {record}"));
        assert_has(&remarks, &format!("added to zone {zone}:"));
    }
    let mut add = customer.command("record add eu.example.org. DS");
    succeeds(add.arg(format!("1 13 2 {}", "ab".repeat(32))));
    assert_has(&customer.run("zone export example.org"), "DS");
}

#[test]
fn a_clash_with_a_service_names_both() {
    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    import(&customer, &zone_file("example.org", "@ A 192.0.2.9"));
    customer.write("www.toml", format!("names = 'example.org'\n{WWW}"));
    let clash = "service www at example.org. clashes with the A record of example.org.";
    assert_has(&customer.fail("apply www.toml"), clash);

    customer.run("record remove example.org. A");
    customer.run("apply www.toml");
    assert_eq!(node.asker("example.org").ask(LONDON), 2);
    assert_has(&answer(&node, "example.org SOA")[0], " 102 ");
    for command in [
        "record add example.org. A 192.0.2.9",
        "zone import new.zone",
    ] {
        assert_has(&customer.fail(command), clash);
    }
    assert_has(
        &customer.fail("zone remove example.org --yes"),
        "service www",
    );
}

#[test]
fn static_records_are_edited_singly_and_by_their_full_names() {
    let node = Node::new();
    let customer = Customer::new(&node);
    let top = format!("{}.donar.test", customer.account);
    let name = format!("t.{top}");
    assert_eq!(customer.run(&format!("record set {name} TXT a")), name);
    assert_eq!(customer.run(&format!("record add {name}. TXT b c")), name);
    customer.run("record remove t TXT b");
    assert_eq!(answer(&node, &format!("{name} TXT")), ["\"a\"", "\"c\""]);
    customer.run("record remove t TXT a c");
    assert_has(&dig(node.dns, &name), "NXDOMAIN");
    assert_eq!(customer.run(&format!("record set {top} TXT a")), top);
    assert_eq!(
        customer.run("record set bücher TXT a"),
        format!("xn--bcher-kva.{top}")
    );
    assert_has(
        &customer.fail("record set t ALIAS example.org."),
        "belongs in a zone",
    );
}

#[test]
fn slips_in_records_are_named() {
    let node = Node::with(NO_PROOF);
    let customer = Customer::new(&node);
    let without_servers = "$ORIGIN example.org.\n@ 60 SOA ns h 1 1 1 1 1\nsub 60 NS ns.test.\n";
    assert_has(&import(&customer, without_servers), "has no NS record");
    assert_has(
        &remarks(&customer, "record set a.sub.example.org. TXT x"),
        "end at the NS or DNAME record of sub.example.org.",
    );
    let ds = format!("1 13 2 {}", "ab".repeat(32));
    for command in [
        "add sub.example.org. NS b.test.",
        "remove a.sub.example.org. TXT",
    ] {
        assert!(!remarks(&customer, &format!("record {command}")).contains("warning"));
    }
    for (arguments, data, cause) in [
        (
            "example.org. MX 10",
            "mx.test.",
            "quotes around this one: '10 mx.test.'",
        ),
        (
            "www TXT --zone example.org",
            "x",
            "give the record's full name",
        ),
        ("example.org. DS", &ds, "belong in a zone above it"),
        ("example.org. NSEC", "a.example.org. A", "served unsigned"),
    ] {
        let mut command = customer.command(&format!("record set {arguments}"));
        let output = command.arg(data).output().unwrap();
        assert!(!output.status.success());
        assert_has(&String::from_utf8(output.stderr).unwrap(), cause);
    }
    customer.write("root", "@ 60 SOA ns h 1 1 1 1 1\n@ 60 NS ns\n");
    assert_has(
        &customer.fail("zone import root --origin ."),
        "zone .: . overlaps",
    );
}

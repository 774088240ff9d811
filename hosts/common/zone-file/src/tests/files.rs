//! The lines and directives of one zone's file.

use super::{HEAD, folder_of, lines, zone_with};
use crate::{GdnsdZone, parse, parse_gdnsd, read, write};
use donar_core::name::Key;

#[test]
fn faults_name_their_line() {
    for (line, cause) in [
        ("x A 192.0.2", "not an IPv4 address"),
        ("x BOGUS 1", "not a record type"),
        ("x MX mail", "1 values"),
        ("x TXT \"open", "not closed"),
        ("x TXT ( a", "not closed"),
        ("x 1y A 192.0.2.1", "not a time"),
        ("x 2147483648 A 192.0.2.1", "not a time"),
        ("x CH A 192.0.2.1", "only the class IN"),
        ("x HTTPS 1 . mandatory=alpn", "mandatory"),
        ("x HTTPS 1 . port=1 port=2", "twice"),
        ("x CAA 0 issue ca.test extra", "4 values"),
        ("x HTTPS 1 . alpn=h2,,h3", "empty entry"),
        ("x CAA 0 is-sue ca.test", "malformed"),
        ("x SSHFP 4 2 abcd", "32 bytes, not 2"),
        ("x DS 1 13 1 abcd", "20 bytes, not 2"),
        ("x..y A 192.0.2.1", "not a name"),
        ("ns CNAME x", "CNAME beside"),
        ("ns ALIAS x", "ALIAS beside"),
        ("x SOA a b 1 1 1 1 1", "second SOA"),
        ("@ SOA a b 2 1 1 1 1", "more than one SOA"),
        ("x DYNA geoip!web", "not a record type"),
        ("$GENERATE 0-4294967295 x$ A 192.0.2.1", "at most 1048576"),
        ("$GENERATE 2-1 x$ A 192.0.2.1", "not a range"),
        ("$GENERATE 1-2/0 x$ A 192.0.2.1", "not a range"),
        ("$GENERATE 1-2 x${0,999999999} A 192.0.2.1", "a width"),
        ("$GENERATE 255-256 x$ A 192.0.2.$", "192.0.2.256"),
        ("$UNKNOWN 1", "$UNKNOWN is not"),
    ] {
        let error = parse(&format!("{HEAD}ns A 192.0.2.53\n{line}\n")).unwrap_err();
        assert!(
            error.line == Some(5) && error.cause.contains(cause),
            "{line}: {error}"
        );
    }
}

#[test]
fn generate_takes_steps_and_modifiers() {
    let file = zone_with("$GENERATE 8-12/4 host${1,3,x} 5m MX $ mail$");
    let expected = [
        "host009.a.test. 300 IN MX 8 mail8.a.test.",
        "host00d.a.test. 300 IN MX 12 mail12.a.test.",
    ];
    assert_eq!(lines(&file), expected);
}

#[test]
fn what_windows_adds_is_ignored() {
    let file = zone_with(
        "pc [AGE:3612345] 1200 A 192.0.2.7\n\t[AGE:3612346]\t1200\tAAAA\t::7\n\
         @ 0 WINS L2 C900 ( 192.0.2.9 )",
    );
    let expected = [
        "pc.a.test. 1200 IN A 192.0.2.7",
        "pc.a.test. 1200 IN AAAA ::7",
    ];
    assert_eq!(lines(&file), expected);
    assert!(file.warnings[0].starts_with("line 6: WINS"));
}

#[test]
fn signatures_are_dropped_with_a_note() {
    let file = zone_with(
        "@ DNSKEY 257 3 13 AQID\n NSEC3PARAM 1 0 0 -\nx CNAME y\n\
         \tRRSIG CNAME 13 3 60 20300101000000 1700000000 5 a.test. AQID\n\
         \tNSEC y CNAME RRSIG NSEC\nh NSEC3 1 0 0 ab CPNMU A",
    );
    let expected = [
        "a.test. 60 IN DNSKEY 257 3 13 AQID",
        "x.a.test. 60 IN CNAME y.a.test.",
    ];
    assert_eq!(lines(&file), expected);
    assert!(file.notes[0].starts_with("4 RRSIG") && file.warnings.is_empty());
}

#[test]
fn aliases_and_unicode_names_read_back() {
    let file = zone_with("@ ALIAS www\n*.bücher CNAME straße.example.");
    let expected = [
        "a.test. 60 IN ALIAS www.a.test.",
        "*.xn--bcher-kva.a.test. 60 IN CNAME xn--strae-oqa.example.",
    ];
    assert_eq!(lines(&file), expected);
    assert!(parse(&write(&file.zone)).unwrap().zone == file.zone);
}

#[test]
fn a_ttl_comes_from_the_record_before_unless_the_soa_had_none() {
    for (soa_ttl, inherited) in [("9", "5"), ("", "77")] {
        let text = format!("a.test. {soa_ttl} SOA a h 1 1 1 1 77\nx 5 TXT a\ny TXT a\n");
        let last = lines(&parse(&text).unwrap()).pop().unwrap();
        assert_eq!(last, format!("y.a.test. {inherited} IN TXT \"a\""));
    }
}

#[test]
fn warnings_are_counted_past_the_first_twenty() {
    let file = zone_with("$GENERATE 1-50 x$.other.test. A 192.0.2.1");
    assert_eq!(file.zone.record_count(), 1);
    assert!(file.warnings[0].contains("x1.other.test. lies outside"));
    assert_eq!(file.warnings[20..], ["there are 30 more warnings"]);
}

#[test]
fn a_set_is_read_without_its_repeats() {
    let cased = zone_with("x MX 1 Mail\nX MX 1 mail");
    assert_eq!(lines(&cased), ["x.a.test. 60 IN MX 1 Mail.a.test."]);
    let twice = "$GENERATE 1-40000 x AAAA ::${0,0,x}\n".repeat(2);
    assert_eq!(zone_with(&twice).zone.record_count(), 40_001);
}

#[test]
fn includes_count_from_their_file_and_have_bounds() {
    let main =
        "\u{feff}$TTL 60\r\n\r\n@ SOA ns h 1 1 1 1 1\r\n$INCLUDE part sub\r\nafter TXT b\r\n";
    let with_part = |part: &str| {
        let folder = folder_of(&[("db.a.test", main), ("part", part), ("empty", "")]);
        read(&folder.path().join("db.a.test"), None)
    };
    let expected = [
        "after.a.test. 60 IN TXT \"b\"",
        "x.sub.a.test. 60 IN TXT \"a\"",
    ];
    assert_eq!(lines(&with_part("x TXT a\n").unwrap()), expected);
    for (part, cause) in [
        ("$INCLUDE part\n", "loops"),
        ("$INCLUDE db.a.test\n", "loops"),
        (&"$INCLUDE empty\n".repeat(1000), "1000 times"),
        ("$INCLUDE .\n", "not a file"),
        ("$INCLUDE absent\n", "part: line 1: $INCLUDE"),
        ("\nx A 1\n", "part: line 2"),
    ] {
        let error = with_part(part).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_legacy_code_page_is_refused_only_outside_comments() {
    let folder = folder_of(&[("zone", &format!("{HEAD}$INCLUDE part\n"))]);
    let with_part = |part: &[u8]| {
        std::fs::write(folder.path().join("part"), part).unwrap();
        read(&folder.path().join("zone"), None)
    };
    let file = with_part(b"x TXT a ; M\xfcller\n").unwrap();
    assert_eq!(lines(&file), ["x.a.test. 60 IN TXT \"a\""]);
    for bad in [&b"\nx TXT \"; M\xfcller\"\n"[..], b"\nx TXT #\xfc\n"] {
        let error = with_part(bad).unwrap_err().to_string();
        assert!(error.contains("part: line 2: this is not UTF-8"), "{error}");
    }
}

#[test]
fn gdnsd_has_dynamic_records_and_names_for_its_origins() {
    let main = "@ SOA ns h 1 1 1 1 1\n$INCLUDE part sub\nwww 30/10 DYNA geoip!web\n dync x!y\n";
    let part = "$TTL 5\n$ORIGIN other.@Z\nx CNAME y.@F\nz CNAME @Z\n";
    let folder = folder_of(&[("zone", main), ("part", part)]);
    let apex = Key::from_text("a.test");
    let path = folder.path().join("zone");
    let GdnsdZone { file, dynamic, .. } = parse_gdnsd(main, Some(&path), &apex, 86400).unwrap();
    let expected = [
        "x.other.a.test. 5 IN CNAME y.sub.a.test.",
        "z.other.a.test. 5 IN CNAME a.test.",
    ];
    assert_eq!(lines(&file), expected);
    let found: Vec<_> = dynamic
        .iter()
        .map(|it| (it.kind, it.ttl, it.least_ttl, it.resource.as_str(), it.line))
        .collect();
    let expected = [
        ("DYNA", 30, Some(10), "geoip!web", 3),
        ("DYNC", 86400, None, "x!y", 4),
    ];
    assert_eq!(found, expected);
    assert_eq!(dynamic[1].owner, Key::from_text("www.a.test"));
}

#[test]
fn a_gdnsd_zone_is_never_read_without_its_soa() {
    let apex = Key::from_text("a.test");
    for first_line in ["@ SOA other h 1 1 1 1 1", "@ CNAME b.test."] {
        let text = format!("{first_line}\n@ SOA ns h 1 1 1 1 1\n");
        let error = parse_gdnsd(&text, None, &apex, 60).unwrap_err();
        assert_eq!(error.line, Some(2), "{error}");
    }
}

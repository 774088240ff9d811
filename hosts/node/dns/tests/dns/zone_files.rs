//! Reading zone files, and the answers that their records give.

use crate::{Server, lines};
use donar_core::zone::Zone;
use donar_dns::zone_file;
use donar_files::FileError;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{Name, Record, RecordType};
use std::path::Path;

const ZONE: &str = r#"$ORIGIN example.test.
$TTL 1h
@ IN SOA ns hostmaster ( 1 1d 30m ; a comment (with parentheses
    4w 5m )
  NS ns
  MX 10 mail.elsewhere.test.
ns 2m IN A 192.0.2.53
a.b IN 1d2h AAAA 2001:db8::1
text TXT "a; b" c\032d "\"" ""
_sip._tcp SRV 1 2 5060 ns
caa CAA 0 issue "ca.test"
web HTTPS 1 pool alpn="h2,h3"
odd TYPE65280 \# 2 abCD
*.wild CNAME ns
here.wild TXT "x"
old DNAME wild
child NS ns.child
  DS 1 13 9 ab cd
ns.child A 192.0.2.54
loop CNAME loop
web SVCB 1 . port=443 alpn=h2
web SSHFP 4 9 ( aabb ccdd )
web HINFO "a b" c\032d
"#;

fn server() -> Server {
    Server::new([zone_file::parse(ZONE).unwrap()])
}

fn load(path: &Path) -> Result<Vec<Zone>, FileError> {
    zone_file::load(&[path.into()], &mut Vec::new())
}

#[test]
fn common_types_and_units_have_the_right_values() {
    let mut server = server();
    for (name, kind, expected) in [
        (
            "",
            "SOA",
            "3600 IN SOA ns.example.test. hostmaster.example.test. 1 86400 1800 2419200 300",
        ),
        ("", "MX", "3600 IN MX 10 mail.elsewhere.test."),
        ("ns.", "A", "120 IN A 192.0.2.53"),
        ("a.b.", "AAAA", "93600 IN AAAA 2001:db8::1"),
        ("text.", "TXT", r#"3600 IN TXT "a; b" "c d" "\"" """#),
        ("_sip._tcp.", "SRV", "3600 IN SRV 1 2 5060 ns.example.test."),
        ("caa.", "CAA", "3600 IN CAA 0 issue \"ca.test\""),
        (
            "web.",
            "HTTPS",
            "3600 IN HTTPS 1 pool.example.test. alpn=h2,h3",
        ),
        ("odd.", "TYPE65280", "3600 IN TYPE65280 \\# 2 ABCD"),
        ("child.", "DS", "3600 IN TYPE43 \\# 6 00010D09ABCD"),
        ("web.", "SVCB", "3600 IN SVCB 1 . alpn=h2, port=443"),
        ("web.", "SSHFP", "3600 IN SSHFP 4 9 aabbccdd"),
        ("web.", "HINFO", "3600 IN HINFO a b c d"),
        ("loop.", "A", "3600 IN CNAME loop.example.test."),
    ] {
        let name = format!("{name}example.test.");
        let answers: Vec<String> = server
            .answers(&name, kind)
            .iter()
            .map(|line| line.trim_end_matches(',').into())
            .collect();
        assert_eq!(answers, [format!("{name} {expected}")]);
    }
}

#[test]
fn escapes_and_lists_have_the_right_wire_form() {
    let cases: [(&str, &str, &[u8]); 7] = [
        ("CAA", r#"0 issue "a\059 b""#, b"\0\x05issuea; b"),
        ("CAA", r"128 issue a\;b", b"\x80\x05issuea;b"),
        (
            "NAPTR",
            r#"1 2 u "" "!\\1\064!" ."#,
            b"\0\x01\0\x02\x01u\0\x05!\\1@!\0",
        ),
        (
            "SVCB",
            r#"1 . key667="a;\210""#,
            b"\0\x01\0\x02\x9b\0\x03a;\xd2",
        ),
        (
            "SVCB",
            r#"1 a. alpn="x\\,y,h2" dohpath=/{?dns}"#,
            b"\0\x01\x01a\0\0\x01\0\x07\x03x,y\x02h2\0\x07\0\x07/{?dns}",
        ),
        (
            "HTTPS",
            "1 . port=1 mandatory=port,alpn alpn=h,",
            b"\0\x01\0\0\0\0\x04\0\x01\0\x03\0\x01\0\x02\x01h\0\x03\0\x02\0\x01",
        ),
        (
            "HTTPS",
            "1 . ech=AQI= ipv4hint=1.2.3.4,",
            b"\0\x01\0\0\x04\0\x04\x01\x02\x03\x04\0\x05\0\x02\x01\x02",
        ),
    ];
    for (kind, text, wire) in cases {
        assert_eq!(
            zone_file::encode_data(zone_file::parse_kind(kind).unwrap(), text).unwrap(),
            wire,
            "{text}"
        );
    }
    let error = zone_file::encode_data(RecordType::MX.into(), "10 mail").unwrap_err();
    assert!(error.contains("not a full name"));
}

#[test]
fn an_included_zone_is_still_served_but_a_shared_part_and_a_backup_are_not() {
    let folder = tempfile::tempdir().unwrap();
    let soa = "@ 60 SOA ns h 1 1 1 1 1\n";
    for (name, text) in [
        ("common", soa),
        ("db.a.test", "$INCLUDE common\n"),
        ("db.b.test", "$INCLUDE db.a.test\n"),
        ("c.test.bak", soa),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let zones = load(folder.path()).unwrap();
    assert_eq!(
        zones
            .iter()
            .map(|zone| zone.apex().to_string())
            .collect::<Vec<_>>(),
        ["b.test.", "a.test."]
    );
}

#[test]
fn aliases_and_wildcards_are_followed() {
    let expected = [
        "old.example.test. 3600 IN DNAME wild.example.test.",
        "x.old.example.test. 3600 IN CNAME x.wild.example.test.",
        "x.wild.example.test. 3600 IN CNAME ns.example.test.",
        "ns.example.test. 120 IN A 192.0.2.53",
    ];
    assert_eq!(server().answers("x.old.example.test", "A"), expected);
}

#[test]
fn a_delegation_comes_with_glue() {
    let reply = server().ask("x.child.example.test", "A");
    assert!(!reply.metadata.authoritative && reply.answers.is_empty());
    assert_eq!(
        lines(&reply.authorities),
        ["child.example.test. 3600 IN NS ns.child.example.test."]
    );
    assert_eq!(
        lines(&reply.additionals),
        ["ns.child.example.test. 3600 IN A 192.0.2.54"]
    );
}

#[test]
fn negative_answers_carry_the_soa() {
    use ResponseCode::{NXDomain, NoError};
    for (name, code) in [
        ("b", NoError),
        ("here.wild", NoError),
        ("c", NXDomain),
        ("x.here.wild", NXDomain),
    ] {
        let reply = server().ask(&format!("{name}.example.test"), "A");
        assert_eq!(
            (reply.metadata.response_code, reply.answers.len()),
            (code, 0),
            "{name}"
        );
        assert!(lines(&reply.authorities)[0].starts_with("example.test. 300 IN SOA"));
    }
    assert_eq!(
        server().ask("other.test", "A").metadata.response_code,
        ResponseCode::Refused
    );
}

#[test]
fn faults_name_their_line() {
    for (line, cause) in [
        ("x A 192.0.2", "not an IPv4 address"),
        ("x BOGUS 1", "not a record type"),
        ("x MX mail", "1 values"),
        ("x TXT \"open", "not closed"),
        ("x TXT ( a", "not closed"),
        ("x 1y A 192.0.2.1", "not a time"),
        ("x HTTPS 1 . mandatory=alpn", "mandatory"),
        ("x HTTPS 1 . port=1 port=2", "twice"),
        ("x CAA 0 issue ca.test extra", "4 values"),
        ("x HTTPS 1 . alpn=h2,,h3", "empty entry"),
        ("x CAA 0 is-sue ca.test", "malformed"),
        ("x SSHFP 4 2 abcd", "32 bytes, not 2"),
        ("x DS 1 13 1 abcd", "20 bytes, not 2"),
        ("x..y A 192.0.2.1", "not a name"),
        ("ns CNAME x", "CNAME beside"),
        ("x SOA a b 1 1 1 1 1", "second SOA"),
        ("$GENERATE 1-2 x$ A 192.0.2.$", "$GENERATE"),
    ] {
        let error = zone_file::parse(&format!("{ZONE}{line}\n")).unwrap_err();
        assert!(
            error.line == Some(24) && error.cause.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn includes_count_from_their_file_and_cannot_loop() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write(
        "db.a.test",
        "\u{feff}$TTL 60\r\n\r\n@ SOA ns h 1 1 1 1 1\r\n$INCLUDE part sub\r\nafter A 192.0.2.2\r\n",
    );
    write("part", "x A 192.0.2.1\n");
    let mut server = Server::new(load(folder.path()).unwrap());
    assert_eq!(
        server.answers("x.sub.a.test", "A"),
        ["x.sub.a.test. 60 IN A 192.0.2.1"]
    );
    assert_eq!(
        server.answers("after.a.test", "A"),
        ["after.a.test. 60 IN A 192.0.2.2"]
    );
    write("part", "$INCLUDE part\n");
    let error = load(folder.path()).unwrap_err();
    assert!(error.cause.contains("loops"));
    write("db.a.test", "$INCLUDE db.a.test\n");
    let error = load(&folder.path().join("db.a.test")).unwrap_err();
    assert!(error.cause.contains("loops"));
}

#[test]
#[ignore = "needs data set zones"]
fn real_zones_load_with_the_right_values() {
    let folder = donar_test_data::find("zones/ocf/zones");
    let zones = zone_file::load(&[folder], &mut Vec::new()).unwrap();
    assert_eq!(zones.len(), 9);
    let records: Vec<_> = zones
        .iter()
        .flat_map(Zone::sets)
        .flat_map(|(name, kind, set)| {
            set.data.iter().map(move |data| {
                let name = Name::from_labels(name.labels()).unwrap();
                Record::from_rdata(name, set.ttl, zone_file::decode_data(kind, data).unwrap())
            })
        })
        .collect();
    let mut server = Server::new(zones);
    assert_eq!(
        server.answers("firewall.ocf.io", "A"),
        ["firewall.ocf.io. 3600 IN A 128.32.84.11"]
    );
    assert!(
        server.answers("ocf.berkeley.edu", "SOA")[0]
            .ends_with("2026052600 86400 1800 2419200 1800")
    );
    assert_eq!(
        server.answers("_dkim.ocf.berkeley.edu", "TXT")[0]
            .matches('"')
            .count(),
        6
    );
    assert!(records.len() > 2500);
    for record in records {
        let reply = server.ask(
            &record.name.to_ascii().replace('\\', ""),
            &format!("TYPE{}", u16::from(record.record_type())),
        );
        assert!(
            reply.answers.contains(&record) || !reply.metadata.authoritative,
            "{record}"
        );
    }
}

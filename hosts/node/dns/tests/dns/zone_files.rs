//! The answers that a zone file's records give.

use crate::{Server, lines};
use donar_core::zone::Zone;
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecoder, Restrict};
use std::path::PathBuf;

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
    Server::new([crate::parse(ZONE)])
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
        ("child.", "DS", "3600 IN DS 1 13 9 abcd"),
        ("web.", "SVCB", "3600 IN SVCB 1 . alpn=h2 port=443"),
        ("web.", "SSHFP", "3600 IN SSHFP 4 9 aabbccdd"),
        ("web.", "HINFO", r#"3600 IN HINFO "a b" "c d""#),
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
#[ignore = "needs data set zones"]
fn real_zones_load_with_the_right_values() {
    let folder = donar_test_data::find("zones/ocf/zones");
    let paths = donar_zone_file::list(&folder).unwrap();
    let read = |path: &PathBuf| donar_zone_file::read(path, None).unwrap().zone;
    let zones: Vec<Zone> = paths.iter().map(read).collect();
    assert_eq!(zones.len(), 9);
    let records: Vec<_> = zones
        .iter()
        .flat_map(Zone::sets)
        .flat_map(|(name, kind, set)| {
            set.data.iter().map(move |data| {
                let name = Name::from_labels(name.labels()).unwrap();
                let length = Restrict::new(data.len() as u16);
                let data = RData::read(&mut BinDecoder::new(data), RecordType::from(kind), length)
                    .unwrap();
                Record::from_rdata(name, set.ttl, data)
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

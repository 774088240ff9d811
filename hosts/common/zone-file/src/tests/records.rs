//! Single records, from text to wire form and back.

use crate::record::{check_data, describe_data, encode_data, parse_kind, same_data};

fn encode(line: &str) -> Result<(u16, Vec<u8>), String> {
    let (kind, text) = line.split_once(' ').unwrap();
    let kind = parse_kind(kind)?;
    Ok((kind, encode_data(kind, text)?))
}

#[test]
fn escapes_and_lists_have_the_right_wire_form() {
    let cases: [(&str, &[u8]); 8] = [
        (r#"CAA 0 issue "a\059 b""#, b"\0\x05issuea; b"),
        (r"CAA 128 issue a\;b", b"\x80\x05issuea;b"),
        (
            r#"NAPTR 1 2 u "" "!\\1\064!" ."#,
            b"\0\x01\0\x02\x01u\0\x05!\\1@!\0",
        ),
        (
            r#"SVCB 1 . key667="a;\210""#,
            b"\0\x01\0\x02\x9b\0\x03a;\xd2",
        ),
        (
            r#"SVCB 1 a. alpn="x\\,y,h2" dohpath=/{?dns}"#,
            b"\0\x01\x01a\0\0\x01\0\x07\x03x,y\x02h2\0\x07\0\x07/{?dns}",
        ),
        (
            "HTTPS 1 . port=1 mandatory=port,alpn alpn=h,",
            b"\0\x01\0\0\0\0\x04\0\x01\0\x03\0\x01\0\x02\x01h\0\x03\0\x02\0\x01",
        ),
        (
            "HTTPS 1 . ech=AQI= ipv4hint=1.2.3.4,",
            b"\0\x01\0\0\x04\0\x04\x01\x02\x03\x04\0\x05\0\x02\x01\x02",
        ),
        ("TXT v=spf1 -all", b"\x0bv=spf1 -all"),
    ];
    for (line, wire) in cases {
        assert_eq!(encode(line).unwrap().1, wire, "{line}");
    }
}

#[test]
fn data_is_written_in_its_usual_form() {
    for (line, written) in [
        ("MX 10 Bücher.example", "MX 10 xn--bcher-kva.example."),
        ("ANAME lb.example", "ALIAS lb.example."),
        ("DS 1 RSASHA256 9 AB CD", "DS 1 8 9 abcd"),
        ("WKS 192.0.2.1 TCP smtp http", "WKS 192.0.2.1 6 25 80"),
        (
            "HTTPS 1 . ohttp alpn=\"h2,h3\"",
            "HTTPS 1 . alpn=h2,h3 key8",
        ),
        ("NSEC3 1 0 5 - CPNMU A", "NSEC3 1 0 5 - cpnmu A"),
        ("TYPE65280 \\# 0", "TYPE65280 \\# 0"),
        // A version of LOC that has no text.
        ("LOC \\# 2 01ab", "TYPE29 \\# 2 01AB"),
    ] {
        let (kind, wire) = encode(line).unwrap();
        assert_eq!(describe_data(kind, &wire), written);
    }
}

#[test]
fn malformed_data_is_refused() {
    for (line, cause) in [
        ("MX 10 mail", "not a full name"),
        ("MX 65536 a.test", "not a number in range"),
        ("A \\# 0", "too short"),
        ("A \\# 5 0102030405", "too long"),
        ("A \\# 4 01", "1 bytes, not 4"),
        ("NS \\# 2 c00c", "compressed"),
        ("LOC 91 N 0 E 0", "not a part of an angle"),
        ("LOC 90 1 N 0 E 0", "too large"),
        ("OPENPGPKEY A", "not base64"),
        ("EUI48 0-0-0-0-0-100", "6 groups"),
        ("AXFR \\# 0", "not a record type"),
        ("TYPE41 \\# 0", "not a record type"),
    ] {
        let error = encode(line).unwrap_err();
        assert!(error.contains(cause), "{line}: {error}");
    }
    assert!(check_data(65280, &vec![0; 65536]).is_err());
}

#[test]
fn letter_case_counts_only_outside_names() {
    let same = |one: &str, other: &str| {
        let (kind, one) = encode(one).unwrap();
        same_data(kind, &one, &encode(other).unwrap().1)
    };
    assert!(same("MX 1 A.test", "MX 1 a.TEST"));
    assert!(!same("MX 65 a.test", "MX 97 a.test"));
    assert!(!same("TXT A", "TXT a"));
}

//! Tests of reading and exporting `service.toml`.

use super::{parse, to_toml};
use donar_core::policy::{Limit, Replica, RuleKind};

const SAMPLE: &str = r#"name = "www"
ttl = 30

[[replica]]
name = "fra"
address = ["192.0.2.1", "2001:db8::1"]
location = [50.11, 8]
weight = 40
tolerance = 0.01
tags = { price = "3", rack = 7 }
check = { http = "http://192.0.2.1/health", interval = "1s", rise = 2, fall = 3 }

[[match]]
clients = "198.51.100.0/24"
replica = "fra"
"#;

#[test]
fn reads_every_key() {
    let service = parse(SAMPLE).unwrap();
    let Replica { endpoint, limit } = &service.replicas[0];
    assert_eq!(
        *limit,
        Limit::Weight {
            weight: 40.0,
            tolerance: 0.01
        }
    );
    assert_eq!(
        (endpoint.addresses.len(), endpoint.tags["rack"].as_str()),
        (2, "7")
    );
    assert_eq!(endpoint.location, "50.11,8".parse().ok());
    assert_eq!(endpoint.check.as_ref().unwrap().timeout.as_secs(), 1);
    assert_eq!(service.rules[0].kind, RuleKind::Match);
}

#[test]
fn an_exported_service_reads_back_the_same() {
    let odd = SAMPLE
        .replace("rack = 7", r#""a.b\"" = "x\n\"]""#)
        .replace("ttl = 30", "solver = 'paper'");
    for text in [
        SAMPLE,
        &odd,
        &SAMPLE.replace(
            "weight = 40\ntolerance = 0.01",
            "cap = 1e15\nlifetime = '90s'",
        ),
    ] {
        let service = parse(text).unwrap();
        assert_eq!(parse(&to_toml(&service)), Ok(service));
    }
}

#[test]
fn errors_name_the_line_the_key_and_the_replica() {
    for (from, to, expected) in [
        (
            "weight = 40",
            "weight = -1",
            "line 8: replica.weight: replica fra: weight -1",
        ),
        (
            "weight = 40",
            "weight = nan",
            "line 8: replica.weight: replica fra: weight NaN",
        ),
        (
            "weight = 40",
            "weight = 0",
            "line 8: replica.weight: replica fra: its weight is 0",
        ),
        (
            "weight = 40",
            "weight = \"a\"",
            "line 8: replica.weight: invalid type",
        ),
        ("weight = 40", "weight = 4 0", "line 8: weight: "),
        (
            "weight = 40",
            "wieght = 40",
            "line 8: replica.wieght: unknown key `wieght`",
        ),
        (
            "tolerance = 0.01",
            "tolerance = 2",
            "line 9: replica.tolerance: replica fra: tolerance 2",
        ),
        (
            "tolerance = 0.01",
            "cap = 5",
            "line 9: replica.cap: replica fra: give a weight or a cap",
        ),
        (
            "192.0.2.1\",",
            "192.0.2\",",
            "line 6: replica.address: \"192.0.2\": invalid IP",
        ),
        (
            "[50.11, 8]",
            "[95, 8]",
            "line 7: replica.location: latitude 95",
        ),
        (
            "fall = 3",
            "fall = 0",
            "line 11: replica.check: replica fra: a check's rise and fall",
        ),
        (
            "100.0/24",
            "100.1/24",
            "line 14: match.clients: 198.51.100.1/24 has bits set",
        ),
        (
            "replica = \"fra\"",
            "replica = \"x\"",
            "line 15: match.replica: service www has no replica x",
        ),
        (
            "\"www\"",
            "\"www.other\"",
            "line 1: name: \"www.other\" is not a service name",
        ),
        ("ttl = 30", "ttl = -3", "line 2: ttl: "),
        (
            "ttl = 30",
            "cname = true",
            "line 4: replica: replica fra: it needs a host",
        ),
        (
            "weight = 40\ntolerance = 0.01",
            "host = 'lb.test'",
            "line 4: replica: replica fra: give it an address or",
        ),
        (
            "address = [",
            "host = '192.0.2.1' # ",
            "line 4: replica: replica fra: its host 192.0.2.1 is an",
        ),
    ] {
        let error = parse(&SAMPLE.replace(from, to)).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn names_may_be_written_in_unicode() {
    let text = "name = 'bücher'\nnames = ['*.bücher.test']\n\
                check = { path = '/', host = 'bücher.test' }\n\
                [[replica]]\nname = 'a'\nhost = 'lb.bücher.test'\nlocation = [0, 0]\n\
                url = 'https://bücher.test/'\ncheck = { tcp = 'bücher.test:80' }\n";
    let ascii = text.replace("bücher", "xn--bcher-kva");
    assert_eq!(parse(text).unwrap(), parse(&ascii).unwrap());
}

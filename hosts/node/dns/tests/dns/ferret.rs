//! Ferret's cases: small zones, and what BIND, NSD, Knot and PowerDNS answered.

use crate::{Server, lines};
use hickory_proto::op::Message;
use serde_json::Value;

/// A response as Ferret prints it, without its id and with each section sorted.
fn normalised(lines: Vec<String>) -> Vec<String> {
    let mut sections = lines[1..].to_vec();
    for section in sections.split_mut(|line| line.starts_with(';')).skip(1) {
        section.sort();
    }
    sections
}

/// Our reply to a question, in the lines that Ferret would print.
fn printed(reply: &Message, name: &str, kind: &str) -> Vec<String> {
    let code = format!("{:?}", reply.metadata.response_code).to_uppercase();
    let flags = if reply.metadata.authoritative {
        "flags QR AA"
    } else {
        "flags QR"
    };
    let mut printed = vec![
        "id".into(),
        "opcode QUERY".into(),
        format!("rcode {code}"),
        flags.into(),
        ";QUESTION".into(),
        format!("{name} IN {kind}"),
    ];
    for (title, records) in [
        (";ANSWER", &reply.answers),
        (";AUTHORITY", &reply.authorities),
        (";ADDITIONAL", &reply.additionals),
    ] {
        printed.push(title.into());
        printed.extend(lines(records));
    }
    printed
}

/// Each response that an established server gave in one test.
fn expected_responses(test: &Value) -> Vec<Vec<String>> {
    let expected = test["Expected Response"].as_array().unwrap();
    expected
        .iter()
        .map(|one| normalised(serde_json::from_value(one["Response"].clone()).unwrap()))
        .collect()
}

#[test]
#[ignore = "needs data set ferret"]
fn every_answer_is_one_that_an_established_server_gave() {
    let path = donar_test_data::find("ferret/valid.jsonl.gz");
    let cases = String::from_utf8(donar_test_data::gunzip(&path)).unwrap();
    let mut server = Server::new([]);
    let mut checked = 0;
    let mut failures = Vec::new();
    for line in cases.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let zone = case["zone"].as_str().unwrap();
        server
            .snapshot
            .set_zones([donar_zone_file::parse(zone).unwrap().zone]);
        for test in case["tests"].as_array().unwrap() {
            let name = test["Query"]["Name"].as_str().unwrap();
            let kind = test["Query"]["Type"].as_str().unwrap();
            let ours = printed(&server.ask(name, kind), name, kind);
            let theirs = expected_responses(test);
            if !theirs.contains(&normalised(ours.clone())) {
                failures.push(format!(
                    "case {}\n{zone}ours {ours:?}\ntheirs {theirs:?}",
                    case["id"]
                ));
            }
            checked += 1;
        }
    }
    assert!(
        failures.is_empty(),
        "{} failed:\n{}",
        failures.len(),
        failures[..failures.len().min(4)].join("\n")
    );
    assert!(checked > 6000);
}

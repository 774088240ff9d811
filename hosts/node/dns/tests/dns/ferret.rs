//! Ferret's cases: small zones, and what BIND, NSD, Knot and PowerDNS answered.

use crate::{Server, lines};
use serde_json::Value;

/// A response as Ferret prints it, without its id and with each section sorted.
fn normalised(lines: Vec<String>) -> Vec<String> {
    let mut sections = lines[1..].to_vec();
    sections
        .split_mut(|line| line.starts_with(';'))
        .skip(1)
        .for_each(<[String]>::sort);
    sections
}

#[test]
#[ignore = "needs data set ferret"]
fn every_answer_is_one_that_an_established_server_gave() {
    let path = donar_test_data::find("ferret/valid.jsonl.gz");
    let (mut server, mut checked, mut failures) = (Server::new([]), 0, Vec::new());
    for line in String::from_utf8(donar_test_data::gunzip(&path))
        .unwrap()
        .lines()
    {
        let case: Value = serde_json::from_str(line).unwrap();
        let zone = case["zone"].as_str().unwrap();
        server
            .snapshot
            .set_zones([donar_dns::zone_file::parse(zone).unwrap().into()]);
        for test in case["tests"].as_array().unwrap() {
            let (name, kind) = (
                test["Query"]["Name"].as_str().unwrap(),
                test["Query"]["Type"].as_str().unwrap(),
            );
            let reply = server.ask(name, kind);
            let code = format!("rcode {:?}", reply.metadata.response_code)
                .to_uppercase()
                .replace("RCODE", "rcode");
            let flags = if reply.metadata.authoritative {
                "flags QR AA"
            } else {
                "flags QR"
            };
            let mut ours = [
                "id",
                "opcode QUERY",
                &code,
                flags,
                ";QUESTION",
                &format!("{name} IN {kind}"),
            ]
            .map(String::from)
            .to_vec();
            for (title, records) in [
                (";ANSWER", &reply.answers),
                (";AUTHORITY", &reply.authorities),
                (";ADDITIONAL", &reply.additionals),
            ] {
                ours.push(title.into());
                ours.extend(lines(records));
            }
            let theirs = test["Expected Response"].as_array().unwrap().iter();
            let theirs: Vec<_> = theirs
                .map(|one| normalised(serde_json::from_value(one["Response"].clone()).unwrap()))
                .collect();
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

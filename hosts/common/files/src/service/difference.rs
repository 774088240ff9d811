//! Says how a replica has changed, in the keys of `service.toml`.

use super::export::{check_entries, replica_entries};
use donar_core::policy::Replica;
use std::collections::BTreeMap;

/// Keys whose values are not shown: headers may hold passwords, and certificates are long.
const UNSHOWN_KEYS: [&str; 2] = ["check.headers", "check.ca"];

/// One phrase for each key that differs, such as "weight 40 → 25". With no `old`, one for each key.
pub fn describe_difference(old: Option<&Replica>, new: &Replica) -> Vec<String> {
    let mut old: BTreeMap<String, String> = old.into_iter().flat_map(stated_keys).collect();
    let mut phrases = Vec::new();
    for (key, value) in stated_keys(new) {
        let before = old.remove(&key);
        if before.as_ref() != Some(&value) {
            phrases.push(describe(&key, before, Some(value)));
        }
    }
    for (key, before) in old {
        phrases.push(describe(&key, Some(before), None));
    }
    phrases
}

fn describe(key: &str, before: Option<String>, after: Option<String>) -> String {
    if UNSHOWN_KEYS.contains(&key) {
        let verb = if after.is_some() { "set" } else { "removed" };
        return format!("{key} {verb}");
    }
    let after = after.as_deref().unwrap_or("none");
    match before {
        Some(before) => format!("{key} {before} → {after}"),
        None => format!("{key} {after}"),
    }
}

/// The replica's keys and values, with those of its check one by one.
fn stated_keys(replica: &Replica) -> Vec<(String, String)> {
    let mut stated = Vec::new();
    for (key, value) in replica_entries(replica) {
        if key != "name" && key != "check" {
            stated.extend(value.map(|value| (key.into(), value)));
        }
    }
    for (key, value) in replica.endpoint.check.iter().flat_map(check_entries) {
        stated.extend(value.map(|value| (format!("check.{key}"), value)));
    }
    stated
}

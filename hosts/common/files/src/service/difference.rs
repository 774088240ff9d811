//! Says how a replica has changed, in the keys of `service.toml`.

use super::export::replica_entries;
use donar_core::policy::Replica;
use std::collections::BTreeMap;

/// One phrase for each key that differs, such as "weight 40 → 25". With no `old`, one for each key.
pub fn describe_difference(old: Option<&Replica>, new: &Replica) -> Vec<String> {
    let mut old: BTreeMap<&str, String> = old.into_iter().flat_map(stated_keys).collect();
    let mut phrases = Vec::new();
    for (key, value) in stated_keys(new) {
        match old.remove(key) {
            None => phrases.push(format!("{key} {value}")),
            Some(before) if before != value => phrases.push(format!("{key} {before} → {value}")),
            Some(_) => {}
        }
    }
    for (key, before) in old {
        phrases.push(format!("{key} {before} → none"));
    }
    phrases
}

fn stated_keys(replica: &Replica) -> impl Iterator<Item = (&'static str, String)> + use<> {
    let entries = replica_entries(replica).into_iter();
    entries
        .filter(|(key, _)| *key != "name")
        .filter_map(|(key, value)| Some((key, value?)))
}

//! Makes valid names for services, replicas and files from whatever the input calls them.

use donar_core::name::Key;
use std::collections::{BTreeMap, BTreeSet};

/// The longest stem of a name. It leaves room for suffixes in a 63-byte label.
const STEM_BYTES: usize = 48;
/// The longest stem of a file's name. Most file systems take 255 bytes.
const FILE_STEM_BYTES: usize = 200;

/// What a service's name is made from.
#[derive(Clone)]
pub struct ServiceLabel {
    /// What the input calls it, such as a resource or a DNS name.
    pub stem: String,
    pub ttl: u32,
    /// Tells it from every other service of that TTL.
    pub identity: String,
}

/// A distinct name for each service: its stem, with its TTL or a hash only where that is needed.
/// The names do not depend on the order of the input.
pub fn service_names(labels: &[&ServiceLabel]) -> Vec<String> {
    let choices: Vec<[String; 3]> = labels.iter().map(|label| choices_for(label)).collect();
    let mut uses: BTreeMap<&str, usize> = BTreeMap::new();
    for name in choices.iter().flatten() {
        *uses.entry(name).or_default() += 1;
    }
    let mut taken = Taken::default();
    let mut names = Vec::new();
    for own in &choices {
        let [.., last] = own;
        let unshared = own.iter().find(|name| uses[name.as_str()] == 1);
        names.push(taken.claim(unshared.unwrap_or(last)));
    }
    names
}

fn choices_for(label: &ServiceLabel) -> [String; 3] {
    let ServiceLabel {
        stem,
        ttl,
        identity,
    } = label;
    let stem = word(&stem.to_ascii_lowercase(), "");
    let with_ttl = format!("{stem}-{ttl}");
    let with_hash = format!("{stem}-{:08x}", hash(&format!("{identity} {ttl}")));
    [stem, with_ttl, with_hash]
}

/// A valid name for a replica or a site.
pub fn site_name(text: &str) -> String {
    word(text, "_.")
}

/// A name for a zone's file that cannot lead out of its folder, or be hidden in it.
pub fn zone_file_name(apex: &Key) -> String {
    let name = apex.to_string();
    let name = name.trim_end_matches('.');
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
    if !name.is_empty() && name.len() <= FILE_STEM_BYTES && name.chars().all(is_plain) {
        return format!("{name}.zone");
    }
    let stem = word(name, "_.");
    format!("{}-{:08x}.zone", stem.trim_start_matches('.'), hash(name))
}

/// The letters, digits and allowed punctuation of a text, with a hyphen for anything else. A long
/// one is cut, and ends in a hash of the whole.
fn word(text: &str, punctuation: &str) -> String {
    const HASH_BYTES: usize = "-01234567".len();
    let is_kept = |letter: char| letter.is_ascii_alphanumeric() || punctuation.contains(letter);
    let replaced = text.replace(|letter| !is_kept(letter), "-");
    match replaced.trim_matches('-') {
        "" => "unnamed".into(),
        short if short.len() <= STEM_BYTES => short.into(),
        long => format!("{}-{:08x}", &long[..STEM_BYTES - HASH_BYTES], hash(text)),
    }
}

/// FNV-1a, which unlike the standard library's hash is the same in every release.
fn hash(text: &str) -> u32 {
    const OFFSET_BASIS: u32 = 0x811c_9dc5;
    const PRIME: u32 = 0x0100_0193;
    text.bytes().fold(OFFSET_BASIS, |hash, byte| {
        (hash ^ u32::from(byte)).wrapping_mul(PRIME)
    })
}

/// The names that are in use.
#[derive(Default)]
pub struct Taken(BTreeSet<String>);

impl Taken {
    /// Takes this name, or if that is in use the first free one with a number after it.
    pub fn claim(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        let mut number = 1;
        while self.0.contains(&name) {
            number += 1;
            name = format!("{wanted}-{number}");
        }
        self.0.insert(name.clone());
        name
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use donar_core::name::ServiceName;

    fn names(services: &[(&str, u32)]) -> Vec<String> {
        let label = |(stem, ttl): &(&str, u32)| ServiceLabel {
            stem: stem.to_string(),
            ttl: *ttl,
            identity: stem.to_string(),
        };
        let labels: Vec<ServiceLabel> = services.iter().map(label).collect();
        service_names(&labels.iter().collect::<Vec<_>>())
    }

    #[test]
    fn a_service_gets_a_suffix_only_where_it_needs_one() {
        assert_eq!(
            names(&[("Text_Addrs", 600), ("www", 60), ("www", 300)]),
            ["text-addrs", "www-60", "www-300"]
        );
    }

    #[test]
    fn any_stems_give_valid_and_distinct_names_in_any_order() {
        let long = "x".repeat(300);
        let longer = "x".repeat(301);
        let stems = ["a.b", "a-b", "a-b-5", "../..", "é", "", &long, &longer];
        let mut services = stems.map(|stem| (stem, 5));
        let forward = names(&services);
        assert_eq!(BTreeSet::from_iter(&forward).len(), stems.len());
        for name in &forward {
            assert!(name.parse::<ServiceName>().is_ok(), "{name}");
        }
        services.reverse();
        assert!(names(&services).iter().rev().eq(&forward));
    }

    #[test]
    fn a_zones_file_stays_in_its_folder() {
        let file = |labels: &[&str]| zone_file_name(&Key::of(labels.iter().map(|l| l.as_bytes())));
        assert_eq!(file(&["example", "org"]), "example.org.zone");
        for labels in [&["../../etc", "x"][..], &["/tmp/x"], &[".a"], &[]] {
            let name = file(labels);
            assert!(!name.contains('/') && !name.starts_with('.'), "{name}");
        }
    }
}

//! The zone that a file's name implies, as in `db.example.org`, `example.org.zone` or `example.org`.

use crate::record::parse_name;
use donar_core::name::Key;
use std::path::Path;

/// What zone files' names end with, after the zone's.
const ENDINGS: [&str; 8] = [
    "zone", "db", "dns", "txt", "hosts", "signed", "zonefile", "bind",
];
/// Other endings, which files have far more often than zones do.
const DOUBTFUL_ENDINGS: [&str; 14] = [
    "rev", "reverse", "fwd", "forward", "master", "primary", "external", "ext", "conf", "data",
    "new", "copy", "backup", "export",
];
/// The most octets in the name of a reverse zone for IPv4.
const MOST_OCTETS: usize = 3;

/// A zone's name, as guessed from its file's.
pub struct Guess {
    pub apex: Key,
    /// Whether it may well be wrong.
    pub is_doubtful: bool,
}

impl Guess {
    /// The guess for a file, unless its name could be no zone's. `contacts` are the names in its
    /// SOA record.
    pub fn from_path(path: &Path, contacts: &[Key]) -> Option<Self> {
        let file_name = path.file_name()?.to_str()?.to_lowercase();
        let mut labels: Vec<&str> = file_name.split_terminator('.').collect();
        let has_prefix = labels.len() > 1 && labels[0] == "db";
        if has_prefix {
            labels.remove(0);
        }
        // `zone` is a top-level domain too, so all but the first cut must leave two labels.
        let mut fewest_labels = if has_prefix { 2 } else { 1 };
        while labels.len() > fewest_labels
            && ENDINGS.contains(labels.last()?)
            && !ends_as_a_contact(&labels, contacts)
        {
            labels.pop();
            fewest_labels = 2;
        }
        let is_odd = labels.len() < 2
            || !could_be_top_level(labels.last()?)
            || file_name.contains([' ', '(', '_']);

        // By custom, `db.192.0.2` is the reverse zone of that network.
        let is_octet = |label: &&str| label.parse::<u8>().is_ok();
        if has_prefix && labels.len() <= MOST_OCTETS && labels.iter().all(is_octet) {
            labels.reverse();
            labels.extend(["in-addr", "arpa"]);
        }
        let apex = parse_name(&labels.join(".")).ok()?;
        let is_doubtful = is_odd || has_unknown_ending(&apex, contacts);
        Some(Self { apex, is_doubtful })
    }
}

/// Whether the SOA record has a name with the same last two labels. Then the last is no ending,
/// as in a file `db.shop.example.zone` whose server is `ns.example.zone`.
fn ends_as_a_contact(labels: &[&str], contacts: &[Key]) -> bool {
    let [.., second_last, last] = labels else {
        return false;
    };
    let domain = parse_name(&format!("{second_last}.{last}"));
    domain.is_ok_and(|domain| contacts.iter().any(|contact| contact.is_within(&domain)))
}

/// Whether the SOA record speaks of the name without its last label, as of `example.org` in a file
/// `example.org.public`. A country's code is no ending.
fn has_unknown_ending(apex: &Key, contacts: &[Key]) -> bool {
    let labels: Vec<&[u8]> = apex.labels().collect();
    let [before @ .., last] = &labels[..] else {
        return false;
    };
    let shorter = Key::of(before.iter().copied());
    let is_named = contacts.iter().any(|contact| contact.is_within(&shorter));
    before.len() > 1 && last.len() > 2 && is_named
}

fn could_be_top_level(label: &str) -> bool {
    let is_word = label.starts_with("xn--") || label.chars().all(char::is_alphabetic);
    is_word && !DOUBTFUL_ENDINGS.contains(&label)
}

//! Finds out which zone a file describes, before its records are read.
//!
//! BIND is told that by its configuration, so many files do not say. The evidence is, from the
//! strongest: a stated origin, the name of the SOA record with any `$ORIGIN` before it, and the
//! file's name.

use crate::file_name::Guess;
use crate::lexer::{self, Line};
use crate::parts::before_type;
use crate::record::name::{self, ROOT};
use crate::record::parse_name;
use crate::scope::Scope;
use donar_core::name::Key;
use std::path::Path;

/// How to start reading a file.
#[derive(Default)]
pub struct Origin {
    pub scope: Scope,
    /// Whether the user gave the zone's name, so that a file for another zone is a fault.
    pub is_stated: bool,
    /// Why the zone's name may be wrong.
    pub doubt: Option<String>,
}

impl Origin {
    /// For a file whose names are relative to the zone's own.
    pub fn at(apex: &Key) -> Self {
        let scope = Scope {
            origin: Some(apex.bytes().into()),
            apex: Some(apex.clone()),
            ..Scope::default()
        };
        Self {
            scope,
            ..Self::default()
        }
    }

    fn without_dots(apex: &Key) -> Self {
        let mut origin = Self::at(apex);
        origin.scope.omits_dots = true;
        origin
    }
}

/// What a file says up to its SOA record.
#[derive(Default)]
struct Head<'a> {
    /// The origin that `$ORIGIN` has set, in wire form.
    origin: Option<Vec<u8>>,
    /// The SOA record's name as written, or `None` if the record is not in this file.
    owner: Option<&'a str>,
    /// The names of the SOA record's server and contact, taken as full ones.
    contacts: Vec<Key>,
}

/// How to start reading `text`, which is the file at `path`.
pub fn find(text: &str, path: Option<&Path>, stated: Option<&Key>) -> Origin {
    let guess = path.and_then(Guess::from_path);
    let guessed_apex = guess.as_ref().map(|guess| &guess.apex);
    let head = read_head(text, stated.or(guessed_apex));
    let Some(apex) = stated else {
        return infer(text, &head, guess);
    };
    let mut origin = Origin::at(apex);
    origin.is_stated = true;
    origin.scope.omits_dots = head.owner_without_dot().as_ref() == Some(apex);
    origin
}

fn infer(text: &str, head: &Head<'_>, guess: Option<Guess>) -> Origin {
    let doubt = guess.as_ref().and_then(|guess| guess.doubt(&head.contacts));
    let guess = guess.map(|guess| guess.apex);
    let owner = head.owner.unwrap_or("@");
    if owner == "@" && head.origin.as_deref() == Some(ROOT) && head.owner.is_some() {
        return Origin::at(&apex_below_root(text, head, guess));
    }
    if let Some(full) = head.owner_without_dot() {
        let means_full = match &head.origin {
            Some(origin) => name::key(origin.clone()) == full,
            None => full.labels().count() > 1 || guess.as_ref() == Some(&full),
        };
        if means_full {
            return Origin::without_dots(&full);
        }
    }
    if let Ok(apex) = name::parse(owner, head.origin.as_deref()).map(name::key) {
        let mut origin = Origin::at(&apex);
        // A file that is named for a parent of its zone has its names relative to that parent.
        if let Some(guess) = guess.filter(|guess| apex.is_within(guess)) {
            origin.scope.origin = Some(guess.bytes().into());
        }
        return origin;
    }
    let Some(guess) = guess else {
        return Origin::default();
    };
    let mut origin = Origin::at(&guess);
    origin.scope.apex = name::parse(owner, Some(guess.bytes())).ok().map(name::key);
    origin.doubt = doubt;
    origin
}

/// Reads as far as the SOA record. Faults are left for the reader to report.
fn read_head<'a>(text: &'a str, first_origin: Option<&Key>) -> Head<'a> {
    let mut head = Head::default();
    let mut owner = "@";
    for line in lexer::lines(text).map_while(Result::ok) {
        if let [directive, name] = line.words[..]
            && directive.eq_ignore_ascii_case("$ORIGIN")
        {
            let current = head.origin.as_deref().or(first_origin.map(Key::bytes));
            head.origin = name::parse(name, current).ok();
            continue;
        }
        owner = written_owner(&line).unwrap_or(owner);
        let after_owner = &line.words[usize::from(!line.indented)..];
        let mut words = after_owner.iter().skip_while(|word| before_type(word));
        if words.next().is_some_and(|word| is_soa(word)) {
            head.owner = Some(owner);
            head.contacts = words.take(2).flat_map(|word| parse_name(word)).collect();
            break;
        }
    }
    head
}

impl Head<'_> {
    /// The SOA record's name taken as a full one, if it is written as a relative one.
    fn owner_without_dot(&self) -> Option<Key> {
        let owner = self.owner?;
        if owner == "@" || owner.ends_with('.') {
            return None;
        }
        parse_name(owner).ok()
    }
}

/// Whether a word names the type SOA.
pub fn is_soa(word: &str) -> bool {
    word.eq_ignore_ascii_case("SOA") || word.eq_ignore_ascii_case("TYPE6")
}

fn written_owner<'a>(line: &Line<'a>) -> Option<&'a str> {
    let first = line.words[0];
    (!line.indented && !first.starts_with('$')).then_some(first)
}

/// The zone of a file that has `$ORIGIN .` and then `@ SOA`. By the letter that is the root, but
/// DNS hosts export other zones so. Those have all their names in one place, which the file's name
/// or the SOA record tells.
fn apex_below_root(text: &str, head: &Head<'_>, guess: Option<Key>) -> Key {
    let root = Key::from(ROOT);
    let mut owners = Vec::new();
    let mut origin = ROOT.to_vec();
    for line in lexer::lines(text).map_while(Result::ok) {
        if let [directive, name] = line.words[..]
            && directive.eq_ignore_ascii_case("$ORIGIN")
        {
            origin = name::parse(name, Some(&origin)).unwrap_or(origin);
        } else if let Some(owner) = written_owner(&line) {
            owners.extend(name::parse(owner, Some(&origin)).map(name::key));
        }
    }
    owners.retain(|owner| *owner != root);

    let count_within = |apex: &Key| owners.iter().filter(|name| name.is_within(apex)).count();
    // Old zones carry some glue for other people's servers.
    let holds_most = |apex: &Key| owners.is_empty() || 2 * count_within(apex) >= owners.len();
    let holds_all = |apex: &Key| !owners.is_empty() && count_within(apex) == owners.len();
    let is_domain = |apex: &Key| apex.labels().count() > 1;
    let by_name = guess.filter(|guess| is_domain(guess) && holds_most(guess));
    let by_soa = head
        .contacts
        .iter()
        .flat_map(|contact| contact.ancestry().map(Key::from))
        .filter(|apex| is_domain(apex) && holds_all(apex))
        .min_by_key(|apex| (!owners.contains(apex), apex.labels().count()));
    by_name.or(by_soa).unwrap_or(root)
}

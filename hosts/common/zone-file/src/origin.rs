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
    /// Whether the zone's name is a guess that may well be wrong.
    pub is_doubtful: bool,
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

    fn stated(apex: &Key, head: &Head<'_>) -> Self {
        let mut origin = Self::at(apex);
        origin.is_stated = true;
        origin.scope.omits_dots = head.owner.and_then(as_full_name).as_ref() == Some(apex);
        origin
    }

    fn without_dots(apex: &Key) -> Self {
        let mut origin = Self::at(apex);
        origin.scope.omits_dots = true;
        origin
    }
}

/// What a file says up to its SOA record. If it has none, that is taken to be in the first file
/// that it includes.
#[derive(Clone, Default)]
struct Head<'a> {
    /// The name after the first `$ORIGIN`, as written.
    first_origin: Option<&'a str>,
    /// The origin that `$ORIGIN` has set, in wire form.
    origin: Option<Vec<u8>>,
    /// The SOA record's name as written, or `None` if the record is not in this file.
    owner: Option<&'a str>,
    /// The names of the SOA record's server and contact, taken as full ones.
    contacts: Vec<Key>,
}

/// How to start reading `text`, which is the file at `path`.
pub fn find(text: &str, path: Option<&Path>, stated: Option<&Key>) -> Origin {
    let head = read_head(text, Some(ROOT));
    let guess = path.and_then(|path| Guess::from_path(path, &head.contacts));
    let named = stated.or(guess.as_ref().map(|guess| &guess.apex));
    let is_sure = stated.is_some() || guess.as_ref().is_some_and(|guess| !guess.is_doubtful);

    // By the letter, `$ORIGIN example.org` in that zone's file is example.org.example.org.
    let is_meant_as_full = |name: Key| named == Some(&name) || (!is_sure && is_domain(&name));
    let first_origin = head.first_origin.and_then(as_full_name);
    let origin_omits_dot = first_origin.is_some_and(is_meant_as_full);
    let head = if origin_omits_dot {
        head
    } else {
        read_head(text, named.map(Key::bytes))
    };

    let mut origin = match stated {
        Some(apex) => Origin::stated(apex, &head),
        None => infer(text, &head, guess),
    };
    if origin_omits_dot {
        origin.scope.origin = Some(ROOT.into());
        origin.scope.omits_dots = true;
    }
    origin
}

fn infer(text: &str, head: &Head<'_>, guess: Option<Guess>) -> Origin {
    let is_doubtful = guess.as_ref().is_some_and(|guess| guess.is_doubtful);
    let guess = guess.map(|guess| guess.apex);
    if head.owner == Some("@") && head.origin.as_deref() == Some(ROOT) {
        return below_root(text, head, guess);
    }
    if let Some(full) = head.owner.and_then(as_full_name) {
        let means_full = match &head.origin {
            Some(origin) => name::key(origin.clone()) == full,
            None => is_domain(&full) || guess.as_ref() == Some(&full),
        };
        if means_full {
            return Origin::without_dots(&full);
        }
    }
    let owner = head.owner.unwrap_or("@");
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
    origin.is_doubtful = is_doubtful;
    origin
}

/// Reads as far as the SOA record. Faults are left for the reader to report.
fn read_head<'a>(text: &'a str, start: Option<&[u8]>) -> Head<'a> {
    let mut head = Head::default();
    let mut at_first_include = None;
    let mut owner = "@";
    for line in lexer::lines(text).map_while(Result::ok) {
        if let Some(name) = new_origin(&line) {
            head.first_origin.get_or_insert(name);
            head.origin = name::parse(name, head.origin.as_deref().or(start)).ok();
            continue;
        }
        if line.words[0].eq_ignore_ascii_case("$INCLUDE") {
            at_first_include.get_or_insert_with(|| head.clone());
            continue;
        }
        owner = written_owner(&line).unwrap_or(owner);
        let after_owner = &line.words[usize::from(!line.indented)..];
        let mut words = after_owner.iter().skip_while(|word| before_type(word));
        if words.next().is_some_and(|word| is_soa(word)) {
            head.owner = Some(owner);
            head.contacts = words.take(2).flat_map(|word| parse_name(word)).collect();
            return head;
        }
    }
    at_first_include.unwrap_or(head)
}

/// A name that is written as a relative one, taken as a full one.
fn as_full_name(text: &str) -> Option<Key> {
    if text == "@" || text.ends_with('.') {
        return None;
    }
    parse_name(text).ok()
}

/// Whether a name lies below the top level.
fn is_domain(name: &Key) -> bool {
    name.labels().count() > 1
}

/// The name in a line that is `$ORIGIN name`.
fn new_origin<'a>(line: &Line<'a>) -> Option<&'a str> {
    let [directive, name] = line.words[..] else {
        return None;
    };
    directive.eq_ignore_ascii_case("$ORIGIN").then_some(name)
}

/// Whether a word names the type SOA.
pub fn is_soa(word: &str) -> bool {
    word.eq_ignore_ascii_case("SOA") || word.eq_ignore_ascii_case("TYPE6")
}

fn written_owner<'a>(line: &Line<'a>) -> Option<&'a str> {
    let first = line.words[0];
    (!line.indented && !first.starts_with('$')).then_some(first)
}

/// For a file that has `$ORIGIN .` and then `@ SOA`. By the letter that is the root, but DNS hosts
/// export other zones so. Those have all their names in one place, which the file's name, the SOA
/// record or one of the names tells.
fn below_root(text: &str, head: &Head<'_>, guess: Option<Key>) -> Origin {
    let root = Key::from(ROOT);
    if guess == Some(Key::from_text("root")) {
        return Origin::at(&root);
    }
    let mut owners = owners_from_root(text);
    owners.retain(|owner| *owner != root);

    let count_within = |apex: &Key| owners.iter().filter(|name| name.is_within(apex)).count();
    // Old zones carry some glue for other people's servers.
    let holds_most = |apex: &Key| owners.is_empty() || 2 * count_within(apex) >= owners.len();
    let holds_all = |apex: &Key| !owners.is_empty() && count_within(apex) == owners.len();
    let by_name = guess.filter(|guess| is_domain(guess) && holds_most(guess));
    let by_soa = head
        .contacts
        .iter()
        .flat_map(|contact| contact.ancestry().map(Key::from))
        .filter(|apex| is_domain(apex) && holds_all(apex))
        .min_by_key(|apex| (!owners.contains(apex), apex.labels().count()));
    if let Some(apex) = by_name.or(by_soa) {
        return Origin::at(&apex);
    }
    let shortest = owners.iter().min_by_key(|owner| owner.labels().count());
    let by_owner = shortest.filter(|apex| is_domain(apex) && holds_all(apex));
    Origin {
        is_doubtful: true,
        ..Origin::at(by_owner.unwrap_or(&root))
    }
}

/// The names that a file gives its records, if it starts at the root.
fn owners_from_root(text: &str) -> Vec<Key> {
    let mut owners = Vec::new();
    let mut origin = ROOT.to_vec();
    for line in lexer::lines(text).map_while(Result::ok) {
        if let Some(name) = new_origin(&line) {
            origin = name::parse(name, Some(&origin)).unwrap_or(origin);
        } else if let Some(owner) = written_owner(&line) {
            owners.extend(name::parse(owner, Some(&origin)).map(name::key));
        }
    }
    owners
}

//! What a name that is written at some place in a file stands for.

use crate::gdnsd::before_marker;
use crate::record::name::{self, ROOT};
use donar_core::name::Key;

/// The names that others are relative to. A file cannot change those of the one that includes it.
#[derive(Clone, Default)]
pub struct Scope {
    /// The name that relative names are below, in wire form.
    pub origin: Option<Vec<u8>>,
    /// The zone's name, if it is known before its SOA record is read.
    pub apex: Option<Key>,
    /// Whether the file writes full names without their final dots.
    pub omits_dots: bool,
    /// In gdnsd's files: the origin with which this one began.
    pub file_origin: Option<Vec<u8>>,
}

impl Scope {
    /// A name in wire form.
    pub fn resolve(&self, text: &str) -> Result<Vec<u8>, String> {
        let apex = self.apex.as_ref().map(Key::bytes);
        if let Some(file_origin) = &self.file_origin {
            if let Some(before) = before_marker(text, "@Z") {
                return name::parse(before, apex);
            }
            if let Some(before) = before_marker(text, "@F") {
                return name::parse(before, Some(file_origin));
            }
        }
        // Some hosts export `$ORIGIN .`, and still mean the zone by `@`.
        if text == "@" && self.origin.as_deref() == Some(ROOT) {
            return name::parse(text, apex.or(Some(ROOT)));
        }
        if self.is_full_without_dot(text) {
            return name::parse(text, Some(ROOT));
        }
        name::parse(text, self.origin.as_deref())
    }

    /// A name in the data of a record whose owner is written without its final dot. It may lie in
    /// any zone, so it counts as full if it has several labels.
    pub fn resolve_as_full(&self, text: &str) -> Result<Vec<u8>, String> {
        if text.contains('.') {
            name::parse(text, Some(ROOT))
        } else {
            self.resolve(text)
        }
    }

    /// Whether the file omits dots, and this name ends with the zone's own but has no final dot.
    fn is_full_without_dot(&self, text: &str) -> bool {
        let Some(apex) = self.apex.as_ref().filter(|_| self.omits_dots) else {
            return false;
        };
        let as_full = name::parse(text, Some(ROOT));
        !text.ends_with('.') && as_full.is_ok_and(|wire| name::key(wire).is_within(apex))
    }
}

/// A record's name.
#[derive(Clone)]
pub struct Owner {
    pub name: Key,
    /// Whether it is a full name that is written without its final dot.
    pub omits_dot: bool,
}

impl Owner {
    pub fn parse(text: &str, scope: &Scope) -> Result<Self, String> {
        Ok(Self {
            name: name::key(scope.resolve(text)?),
            omits_dot: scope.is_full_without_dot(text),
        })
    }
}

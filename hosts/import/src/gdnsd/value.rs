//! The values of gdnsd's configuration language, each of which knows where it was written.

use crate::notes::{Notes, Source};
use donar_files::FileError;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::rc::Rc;
use std::str::FromStr;

/// A string, an array or a hash.
#[derive(Debug)]
pub struct Value {
    /// Its subject is the key that the value has, or that its array has.
    pub source: Source,
    pub content: Content,
}

#[derive(Debug)]
pub enum Content {
    Text(String),
    Array(Vec<Value>),
    Hash(Hash),
}

/// Values with distinct keys, in the order in which they were written.
#[derive(Debug, Default)]
pub struct Hash {
    entries: Vec<Value>,
    index_by_key: BTreeMap<Rc<str>, usize>,
}

impl Hash {
    pub fn insert(&mut self, value: Value) -> Result<(), FileError> {
        if let Some(index) = self.index_by_key.get(value.key()) {
            let Source { file, line, .. } = &self.entries[*index].source;
            return Err(value.fault(format!("it is set already, in {file} on line {line}")));
        }
        let key = value.source.subject.clone();
        self.index_by_key.insert(key, self.entries.len());
        self.entries.push(value);
        Ok(())
    }

    pub fn into_entries(self) -> Vec<Value> {
        self.entries
    }
}

impl Value {
    pub fn key(&self) -> &str {
        &self.source.subject
    }

    /// An error or a note about this value.
    pub fn fault(&self, cause: impl Display) -> FileError {
        self.source.fault(cause)
    }

    pub fn is_hash(&self) -> bool {
        matches!(self.content, Content::Hash(_))
    }

    /// The value of a key, if this is a hash that has it.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Content::Hash(hash) = &self.content else {
            return None;
        };
        hash.entries.get(*hash.index_by_key.get(key)?)
    }

    pub fn require(&self, key: &str) -> Result<&Self, FileError> {
        let missing = || self.fault(format!("it needs `{key}`"));
        self.get(key).ok_or_else(missing)
    }

    /// The values of a hash.
    pub fn entries(&self) -> Result<&[Self], FileError> {
        match &self.content {
            Content::Hash(hash) => Ok(&hash.entries),
            _ => Err(self.fault("it must be a hash, in { }")),
        }
    }

    /// The items of an array. Any other value stands for an array of itself.
    pub fn items(&self) -> &[Self] {
        match &self.content {
            Content::Array(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn text(&self) -> Result<&str, FileError> {
        match &self.content {
            Content::Text(text) => Ok(text),
            _ => Err(self.fault("it must be a single value")),
        }
    }

    /// The text as a `T`, which the error calls `what`.
    pub fn parse<T: FromStr>(&self, what: &str) -> Result<T, FileError> {
        let text = self.text()?;
        let unreadable = |_| self.fault(format!("{text:?} is not {what}"));
        text.parse().map_err(unreadable)
    }

    /// The whole number at a key, or a default if the key is absent.
    pub fn number_or<T: FromStr>(&self, key: &str, default: T) -> Result<T, FileError> {
        self.get(key)
            .map_or(Ok(default), |value| value.parse("a whole number in range"))
    }

    pub fn boolean(&self) -> Result<bool, FileError> {
        let text = self.text()?;
        let unreadable = |_| self.fault(format!("{text:?} is not true or false"));
        text.to_ascii_lowercase().parse().map_err(unreadable)
    }

    /// Lists the keys of a hash that are in none of the `known` sets.
    pub fn note_other_keys(&self, known: &[&[&str]], notes: &mut Notes) {
        for entry in self.entries().unwrap_or_default() {
            if !known.iter().any(|keys| keys.contains(&entry.key())) {
                notes.add(entry.fault("left out: this key is not known here"));
            }
        }
    }
}

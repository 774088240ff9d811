//! The list of what an import left out or changed.

use donar_files::FileError;
use serde::Serialize;
use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::rc::Rc;

/// Something in the input that the user must know about. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Note {
    pub file: Option<String>,
    /// Counted from 1.
    pub line: Option<usize>,
    /// The key or the record that it is about.
    pub subject: Option<String>,
    pub reason: String,
}

impl From<FileError> for Note {
    fn from(error: FileError) -> Self {
        Self {
            file: error.file,
            line: error.line,
            subject: error.key,
            reason: error.cause,
        }
    }
}

impl Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let as_error = FileError {
            file: self.file.clone(),
            line: self.line,
            key: self.subject.clone(),
            cause: self.reason.clone(),
        };
        as_error.fmt(f)
    }
}

/// Gathers notes. Each is kept once, however many names share its cause.
#[derive(Default)]
pub struct Notes(BTreeSet<Note>);

impl Notes {
    pub fn add(&mut self, fault: FileError) {
        self.0.insert(fault.into());
    }

    /// The value, or else a note of why there is none.
    pub fn keep<T>(&mut self, result: Result<T, FileError>) -> Option<T> {
        result.map_err(|fault| self.add(fault)).ok()
    }

    /// In order of file and line.
    pub fn into_list(self) -> Vec<Note> {
        self.0.into_iter().collect()
    }
}

/// Where something stands in the input, and what it is called there.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub file: Rc<str>,
    pub line: usize,
    pub subject: Rc<str>,
}

impl Source {
    /// An error or a note about this place.
    pub fn fault(&self, cause: impl Display) -> FileError {
        FileError {
            file: (!self.file.is_empty()).then(|| self.file.to_string()),
            line: Some(self.line),
            key: (!self.subject.is_empty()).then(|| self.subject.to_string()),
            cause: cause.to_string(),
        }
    }
}

//! The one error type for everything that is read from a file.

use std::fmt::{self, Display};
use std::path::Path;

/// What is wrong with a file, and where. It displays as one line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileError {
    pub file: Option<String>,
    /// Counted from 1.
    pub line: Option<usize>,
    /// The TOML key or the column.
    pub key: Option<String>,
    pub cause: String,
}

impl FileError {
    /// An error about the file as a whole.
    pub fn new(cause: impl Display) -> Self {
        Self {
            cause: cause.to_string(),
            ..Self::default()
        }
    }

    /// An error about one line.
    pub fn at(line: usize, cause: impl Display) -> Self {
        Self {
            line: Some(line),
            ..Self::new(cause)
        }
    }

    /// Names the key or the column at fault.
    pub fn with_key(self, key: impl Display) -> Self {
        Self {
            key: Some(key.to_string()),
            ..self
        }
    }

    /// Names the file, unless an included one is named already.
    pub fn in_file(self, path: impl AsRef<Path>) -> Self {
        Self {
            file: self
                .file
                .or_else(|| Some(path.as_ref().display().to_string())),
            ..self
        }
    }
}

impl Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!("line {line}"));
        let parts = [
            self.file.as_deref(),
            line.as_deref(),
            self.key.as_deref(),
            Some(self.cause.trim()),
        ];
        let known: Vec<&str> = parts.into_iter().flatten().collect();
        f.write_str(&known.join(": ").replace(char::is_control, " "))
    }
}

impl std::error::Error for FileError {}

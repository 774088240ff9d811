//! Reads gdnsd's configuration language, as gdnsd.config(5) describes it.

use super::glob;
use super::value::{Content, Hash, Value};
use crate::notes::Source;
use donar_files::FileError;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// How deep hashes, arrays and includes may nest. This also ends a loop of includes.
const DEEPEST_NESTING: usize = 64;
/// The most files, bytes and values in one configuration. Includes multiply all three.
const MOST_FILES: usize = 10_000;
const MOST_BYTES: usize = 64 << 20;
const MOST_VALUES: usize = 1_000_000;

const INCLUDE: &[u8] = b"$include{";
/// What ends a string without quotes, besides white space.
const PUNCTUATION: &[u8] = b"][}{;#,\"=";

/// How much of the limits a configuration has used.
#[derive(Default)]
pub struct Budget {
    files: usize,
    bytes: usize,
    values: usize,
}

/// Reads a file and those that it includes.
pub fn read(path: &Path, budget: &mut Budget) -> Result<Value, FileError> {
    read_nested(path, budget, 0)
}

/// Reads text that is in no file, and so cannot include any.
pub fn parse(text: &str, name: &str) -> Result<Value, FileError> {
    let mut parser = Parser {
        rest: text.as_bytes(),
        file: name.into(),
        line: 1,
        folder: None,
        depth: 0,
        budget: &mut Budget::default(),
    };
    parser.whole_file()
}

fn read_nested(path: &Path, budget: &mut Budget, depth: usize) -> Result<Value, FileError> {
    // A pipe would never end.
    if path.exists() && !path.is_file() {
        return Err(FileError::new("it is not a plain file").in_file(path));
    }
    // gdnsd takes any bytes, so comments in a legacy code page are common.
    donar_files::text::load_damaged(path, |text| {
        budget.files += 1;
        budget.bytes += text.len();
        if budget.files > MOST_FILES || budget.bytes > MOST_BYTES {
            return Err(FileError::new(format!(
                "a configuration may have {MOST_FILES} files, of {} MiB in all",
                MOST_BYTES >> 20
            )));
        }
        let mut parser = Parser {
            rest: text.as_bytes(),
            file: path.display().to_string().into(),
            line: 1,
            folder: path.parent(),
            depth,
            budget,
        };
        parser.whole_file()
    })
}

struct Parser<'a> {
    rest: &'a [u8],
    file: Rc<str>,
    line: usize,
    /// What included paths are relative to.
    folder: Option<&'a Path>,
    depth: usize,
    budget: &'a mut Budget,
}

impl Parser<'_> {
    /// A file is a hash without braces, or one array.
    fn whole_file(&mut self) -> Result<Value, FileError> {
        let source = self.here("");
        self.skip_blanks();
        let value = if self.rest.starts_with(b"[") {
            self.value(source)?
        } else {
            let content = Content::Hash(self.entries()?);
            Value { source, content }
        };
        self.skip_blanks();
        if self.rest.is_empty() {
            Ok(value)
        } else {
            Err(self.unexpected("", "the end of the file"))
        }
    }

    /// The entries up to a closing brace or the end of the file.
    fn entries(&mut self) -> Result<Hash, FileError> {
        let mut hash = Hash::default();
        while !self.is_at_end_or(b'}') {
            if self.rest.starts_with(INCLUDE) {
                self.merge_includes(&mut hash)?;
            } else {
                hash.insert(self.entry()?)?;
            }
            self.take(b",");
        }
        Ok(hash)
    }

    fn entry(&mut self) -> Result<Value, FileError> {
        let mut source = self.here("");
        source.subject = self.string("", "a key")?.into();
        let has_separator = self.take(b"=>") || self.take(b"=");
        if !has_separator {
            return Err(self.unexpected(&source.subject, "=>"));
        }
        self.value(source)
    }

    fn value(&mut self, source: Source) -> Result<Value, FileError> {
        self.budget.values += 1;
        if self.budget.values > MOST_VALUES {
            return Err(source.fault(format!("a configuration may have {MOST_VALUES} values")));
        }
        if self.depth >= DEEPEST_NESTING {
            return Err(too_deep(&source));
        }
        self.depth += 1;
        let content = self.content(&source)?;
        self.depth -= 1;
        Ok(Value { source, content })
    }

    fn content(&mut self, source: &Source) -> Result<Content, FileError> {
        self.skip_blanks();
        match self.rest.first() {
            Some(b'{') => {
                self.advance();
                let hash = self.entries()?;
                self.close(b"}", source)?;
                Ok(Content::Hash(hash))
            }
            Some(b'[') => {
                self.advance();
                let mut items = Vec::new();
                while !self.is_at_end_or(b']') {
                    let line = self.line;
                    items.push(self.value(Source {
                        line,
                        ..source.clone()
                    })?);
                    self.take(b",");
                }
                self.close(b"]", source)?;
                Ok(Content::Array(items))
            }
            _ if self.rest.starts_with(INCLUDE) => match self.included_paths()?.as_slice() {
                [path] => Ok(self.include(path, source)?.content),
                _ => Err(source.fault("an $include that is a value must name exactly one file")),
            },
            _ => self.string(&source.subject, "a value").map(Content::Text),
        }
    }

    fn close(&mut self, bracket: &[u8], opened: &Source) -> Result<(), FileError> {
        let is_closed = self.take(bracket);
        if is_closed {
            return Ok(());
        }
        let bracket = String::from_utf8_lossy(bracket);
        Err(opened.fault(format!("its closing {bracket} is missing")))
    }

    fn merge_includes(&mut self, hash: &mut Hash) -> Result<(), FileError> {
        let source = self.here("$include");
        for path in self.included_paths()? {
            let Content::Hash(part) = self.include(&path, &source)?.content else {
                let cause = format!("{} holds an array, where keys are needed", path.display());
                return Err(source.fault(cause));
            };
            for entry in part.into_entries() {
                hash.insert(entry)?;
            }
        }
        Ok(())
    }

    /// Reads `$include{path}`, and finds the files that it names.
    fn included_paths(&mut self) -> Result<Vec<PathBuf>, FileError> {
        let source = self.here("$include");
        self.take(INCLUDE);
        let pattern = self.string("$include", "a path")?;
        self.close(b"}", &source)?;
        let Some(folder) = self.folder else {
            return Err(source.fault("only a file can include others"));
        };
        glob::files(folder, &pattern).map_err(|cause| source.fault(cause))
    }

    fn include(&mut self, path: &Path, source: &Source) -> Result<Value, FileError> {
        if self.depth >= DEEPEST_NESTING {
            return Err(too_deep(source));
        }
        match read_nested(path, self.budget, self.depth + 1) {
            // A fault of the whole file, such as its absence, is reported where it is included.
            Err(error) if error.line.is_none() => Err(source.fault(error)),
            outcome => outcome,
        }
    }

    /// A string with or without quotes, in the value of `key`. The error calls it `what`.
    fn string(&mut self, key: &str, what: &str) -> Result<String, FileError> {
        let is_quoted = self.take(b"\"");
        let source = self.here(key);
        let ends = |byte: u8| match is_quoted {
            true => byte == b'"',
            false => byte.is_ascii_whitespace() || PUNCTUATION.contains(&byte),
        };
        let starts_badly = |byte: &u8| ends(*byte) || *byte == b'$';
        if !is_quoted && self.rest.first().is_none_or(starts_badly) {
            return Err(self.unexpected(key, what));
        }
        let mut bytes = Vec::new();
        while let Some(&byte) = self.rest.first()
            && !ends(byte)
        {
            self.advance();
            bytes.push(match byte {
                b'\\' => self.escaped(key)?,
                _ => byte,
            });
        }
        if is_quoted {
            self.close(b"\"", &source)?;
        }
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    /// The byte that `\X` or `\DDD` stands for, after its backslash.
    fn escaped(&mut self, key: &str) -> Result<u8, FileError> {
        let source = self.here(key);
        let malformed = || source.fault("an escape is \\ and a letter, or \\000 to \\255");
        if !self.rest.first().is_some_and(u8::is_ascii_digit) {
            return self.advance().ok_or_else(malformed);
        }
        let digits = self.rest.split_off(..3).ok_or_else(malformed)?;
        let code = String::from_utf8_lossy(digits).parse();
        code.map_err(|_| malformed())
    }

    fn advance(&mut self) -> Option<u8> {
        let byte = *self.rest.split_off_first()?;
        if byte == b'\n' {
            self.line += 1;
        }
        Some(byte)
    }

    /// Skips white space and comments.
    fn skip_blanks(&mut self) {
        let mut is_in_comment = false;
        while let Some(&byte) = self.rest.first() {
            is_in_comment = byte != b'\n' && (is_in_comment || b"#;".contains(&byte));
            if !is_in_comment && !byte.is_ascii_whitespace() {
                return;
            }
            self.advance();
        }
    }

    /// Goes past `token` if that comes next, and says whether it did.
    fn take(&mut self, token: &[u8]) -> bool {
        self.skip_blanks();
        let after = self.rest.strip_prefix(token);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn is_at_end_or(&mut self, bracket: u8) -> bool {
        self.skip_blanks();
        self.rest.first().is_none_or(|next| *next == bracket)
    }

    fn here(&self, subject: &str) -> Source {
        Source {
            file: self.file.clone(),
            line: self.line,
            subject: subject.into(),
        }
    }

    fn unexpected(&self, key: &str, expected: &str) -> FileError {
        let found = match self.rest.first() {
            Some(byte) => format!("`{}`", byte.escape_ascii()),
            None => "the end of the file".into(),
        };
        self.here(key)
            .fault(format!("expected {expected}, but found {found}"))
    }
}

fn too_deep(source: &Source) -> FileError {
    source.fault(format!(
        "includes loop, or values nest more than {DEEPEST_NESTING} deep"
    ))
}

//! Key and delegation files: one line of a versioned tag and a value, beside any `#` comments.

use data_encoding::HEXLOWER_PERMISSIVE;
use donar_core::update::{Delegation, SecretKey};
use donar_files::secret::KEY_TAG;
use donar_files::{FileError, text};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

const DELEGATION_TAG: &str = "donar-delegation-1";
const OWNER_ONLY: u32 = 0o600;

/// Makes a key in a new file that only its owner can read.
pub fn generate(path: &Path) -> Result<SecretKey, FileError> {
    if key_in(path).is_some() {
        let cause = "--key or DONAR_KEY holds a key already; give the name of a new file";
        return Err(FileError::new(cause));
    }
    let key = SecretKey::from_seed(donar_system::random());
    let content = format!(
        "# Keep this file secret.\n# account {}\n# public key {}\n{KEY_TAG} {}\n",
        key.public().account(),
        key.public(),
        HEXLOWER_PERMISSIVE.encode(&key.seed())
    );
    match write_secret(path, &content) {
        Ok(()) => Ok(key),
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            Err(FileError::new("it exists already, and a key is never overwritten").in_file(path))
        }
        Err(cause) => Err(FileError::new(cause).in_file(path)),
    }
}

fn write_secret(path: &Path, content: &str) -> io::Result<()> {
    let mut file = std::fs::OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(OWNER_ONLY)
        .open(path)?;
    file.write_all(content.as_bytes())?;
    file.sync_all()
}

/// Reads a file that [`generate`] made. In place of its name, `path` may be the key itself.
pub fn read_key(path: &Path) -> Result<SecretKey, FileError> {
    match key_in(path) {
        Some(key) => Ok(key),
        None => read_tagged(path, KEY_TAG, "a key from `donar keygen`", parse_key),
    }
}

fn parse_key(digits: &str) -> Option<SecretKey> {
    let seed = HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok()?;
    Some(SecretKey::from_seed(seed.try_into().ok()?))
}

fn key_in(path: &Path) -> Option<SecretKey> {
    given_in_place(path, KEY_TAG).and_then(parse_key)
}

/// The value, if what should be a file's name is the file's text, its last line, or the bare value.
fn given_in_place<'a>(path: &'a Path, tag: &str) -> Option<&'a str> {
    if path.exists() {
        return None;
    }
    let text = path.to_str()?;
    let value = text.rsplit_once(tag).map_or(text, |(_, value)| value);
    // Stores of secrets may leave quotes around it, and spell its line ends with backslashes.
    let mut words = value.split(|letter: char| letter.is_whitespace() || "\"'\\".contains(letter));
    words.find(|word| !word.is_empty())
}

/// Reads a file that holds the text from [`delegation_file`]. `path` may also be that text.
pub fn read_delegation(path: &Path) -> Result<Delegation, FileError> {
    if let Some(Ok(delegation)) = given_in_place(path, DELEGATION_TAG).map(str::parse) {
        return Ok(delegation);
    }
    read_tagged(
        path,
        DELEGATION_TAG,
        "a delegation from `donar delegate`",
        |value| value.parse().ok(),
    )
}

/// The text of a delegation file, with a comment that says what it allows.
pub fn delegation_file(delegation: &Delegation) -> String {
    let Delegation {
        delegate,
        replica,
        service,
        ..
    } = delegation;
    format!(
        "# Lets key {delegate} change replica {replica} of service {service}.\n{DELEGATION_TAG} {delegation}"
    )
}

/// Parses the value after the first `tag`. `what` names the expected content in an error.
fn read_tagged<T>(
    path: &Path,
    tag: &str,
    what: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<T, FileError> {
    text::load(path, |text| {
        let value = text
            .lines()
            .find_map(|line| line.trim().strip_prefix(tag)?.strip_prefix(' '));
        value
            .and_then(|value| parse(value.trim()))
            .ok_or_else(|| FileError::new(format!("it does not hold {what}")))
    })
}

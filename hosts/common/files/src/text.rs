//! Bytes to text: byte-order marks, UTF-16 and line endings.

use crate::{FileError, secret};
use std::char::REPLACEMENT_CHARACTER;
use std::io::{self, Read};
use std::path::Path;

/// Far above any real configuration or geofeed, and far below what would exhaust memory.
pub const LARGEST_FILE_BYTES: u64 = 256 * 1024 * 1024;

const MIB: u64 = 1 << 20;
const LONGEST_LINE_BYTES: usize = MIB as usize;
/// The kernel may not let a query in during one read, so each is short.
const READ_BYTES: u64 = 64 << 10;
const BYTE_ORDER_MARK: char = '\u{feff}';
const CONTROL_Z: char = '\x1a';

/// Reads a file and hands its text to `parse`; any error names the file.
pub fn load<T>(
    path: &Path,
    parse: impl FnOnce(&str) -> Result<T, FileError>,
) -> Result<T, FileError> {
    read_bytes(path, LARGEST_FILE_BYTES)
        .and_then(|bytes| parse(&decode(&bytes)?))
        .map_err(|error| error.in_file(path))
}

/// For a format whose comments may start anywhere. Bytes that are not text are left for `parse` to
/// refuse, by [`check_characters`].
pub fn load_unchecked<T>(
    path: &Path,
    parse: impl FnOnce(&str) -> Result<T, FileError>,
) -> Result<T, FileError> {
    read_bytes(path, LARGEST_FILE_BYTES)
        .and_then(|bytes| parse(&decode_unchecked(&bytes)?))
        .map_err(|error| error.in_file(path))
}

/// For records from other programs, where bytes that are not text, or too many, spoil only their own line.
pub fn load_damaged<T>(
    path: &Path,
    parse: impl FnOnce(&str) -> Result<T, FileError>,
) -> Result<T, FileError> {
    read_bytes(path, LARGEST_FILE_BYTES)
        .and_then(|bytes| parse(&decode_damaged(&bytes)?))
        .map_err(|error| error.in_file(path))
}

/// Reads a whole file of at most `limit` bytes; any error names the file.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, FileError> {
    read_within(path, limit).map_err(|cause| {
        if secret::may_be_key(path) && !path.exists() {
            let cause = "no file has this name, which is not shown since it may be a key";
            return FileError::new(cause).in_file(secret::HIDDEN);
        }
        FileError::new(cause).in_file(path)
    })
}

fn read_within(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let too_large = || {
        io::Error::other(format!(
            "it is larger than the limit of {} MiB",
            limit / MIB
        ))
    };
    let file = std::fs::File::open(path)?;
    let size = file.metadata()?.len();
    if size > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size as usize + 1)?;
    // Devices and pipes report no size, so the limit also applies to what is read.
    let mut rest = file.take(limit + 1);
    loop {
        let length = rest.by_ref().take(READ_BYTES).read_to_end(&mut bytes)?;
        if length == 0 {
            break;
        }
    }
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }
    Ok(bytes)
}

/// Gives text with `\n` line ends. A legacy code page cannot be told from another, so it is
/// refused wherever it matters: anywhere but on a line that is only a comment.
pub fn decode(bytes: &[u8]) -> Result<String, FileError> {
    let text = decode_unchecked(bytes)?;
    for (line, number) in text.lines().zip(1..) {
        check_line(line, number)?;
    }
    Ok(text)
}

fn decode_unchecked(bytes: &[u8]) -> Result<String, FileError> {
    check_size(bytes)?;
    let text = decode_lossily(bytes);
    if let Some(index) = text.lines().position(is_too_long) {
        return Err(FileError::at(
            index + 1,
            format!(
                "a line may have at most {} MiB",
                LONGEST_LINE_BYTES as u64 / MIB
            ),
        ));
    }
    Ok(text)
}

/// Like [`decode`], but bytes that are not text, or too many, spoil only their own line.
pub fn decode_damaged(bytes: &[u8]) -> Result<String, FileError> {
    check_size(bytes)?;
    Ok(without_long_lines(decode_lossily(bytes)))
}

/// Refuses a line that was spoilt in decoding, unless it is only a comment.
pub fn check_line(line: &str, number: usize) -> Result<(), FileError> {
    if line.trim_start().starts_with(['#', ';']) {
        return Ok(());
    }
    check_characters(line, number)
}

/// Refuses a part of the line `number` that was spoilt in decoding.
pub fn check_characters(part: &str, number: usize) -> Result<(), FileError> {
    if part.contains([REPLACEMENT_CHARACTER, '\0']) {
        let cause = "this is not UTF-8 or UTF-16 text; save the file as UTF-8";
        return Err(FileError::at(number, cause));
    }
    Ok(())
}

fn check_size(bytes: &[u8]) -> Result<(), FileError> {
    if bytes.len() as u64 > LARGEST_FILE_BYTES {
        return Err(FileError::new(format!(
            "it is larger than the limit of {} MiB for text",
            LARGEST_FILE_BYTES / MIB
        )));
    }
    Ok(())
}

fn is_too_long(line: &str) -> bool {
    line.len() > LONGEST_LINE_BYTES
}

/// Puts a replacement character for each line that is too long, so that it counts as broken.
fn without_long_lines(text: String) -> String {
    if !text.lines().any(is_too_long) {
        return text;
    }
    text.lines()
        .flat_map(|line| [if is_too_long(line) { "\u{fffd}" } else { line }, "\n"])
        .collect()
}

/// UTF-16 is known by its byte-order mark, or by the zeros beside its first two characters.
fn decode_lossily(bytes: &[u8]) -> String {
    let mut text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // Files joined with `cat` carry a mark at each seam, and DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches(CONTROL_Z).len());
    // In place, since the text may be hundreds of megabytes.
    let mut follows_return = false;
    text.retain(|next| {
        if next == BYTE_ORDER_MARK {
            return false;
        }
        let ends_crlf = follows_return && next == '\n';
        follows_return = next == '\r';
        !ends_crlf
    });
    if text.contains('\r') {
        text.replace('\r', "\n")
    } else {
        text
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let units: Vec<u16> = pairs
        .iter()
        .copied()
        .map(unit)
        .chain(odd.iter().map(|_| REPLACEMENT_CHARACTER as u16))
        .collect();
    String::from_utf16_lossy(&units)
}

/// The line, counted from 1, that holds a byte offset.
pub fn line_of(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|byte| *byte == b'\n')
        .count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_saved_form_reads_alike() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
        };
        for bytes in [
            "\u{feff}a é\r\nb\r\n".into(),
            "a é\rb\r".into(),
            wide("\u{feff}a é\r\nb\r\n", u16::to_le_bytes),
            wide("\u{feff}a é\nb\n", u16::to_be_bytes),
            wide("a é\nb\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "a é\nb\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_outside_comments() {
        assert!(decode(b"# caf\xe9\na").is_ok());
        assert_eq!(decode(b"a\ncaf\xe9").unwrap_err().line, Some(2));
    }
}

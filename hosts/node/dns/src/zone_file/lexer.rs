//! Splits a zone file into logical lines of words.

use donar_files::FileError;

pub struct Line<'a> {
    pub number: usize,
    /// An indented record belongs to the name before it.
    pub indented: bool,
    /// As written, with their quotes and escapes. Never empty.
    pub words: Vec<&'a str>,
}

pub fn lines(text: &str) -> Result<Vec<Line<'_>>, FileError> {
    let mut lines = Vec::new();
    let mut open: Option<Line<'_>> = None;
    let mut parentheses: usize = 0;
    for (index, mut rest) in text.lines().enumerate() {
        let fault = |cause: &str| FileError::at(index + 1, cause);
        let line = open.get_or_insert(Line {
            number: index + 1,
            indented: rest.starts_with([' ', '\t']),
            words: Vec::new(),
        });
        loop {
            rest = rest.trim_start();
            let length = match rest.as_bytes().first() {
                None | Some(b';') => break,
                Some(b'(') => {
                    parentheses += 1;
                    1
                }
                Some(b')') => {
                    parentheses = parentheses
                        .checked_sub(1)
                        .ok_or_else(|| fault("this ')' closes nothing"))?;
                    1
                }
                Some(_) => {
                    let length =
                        word_length(rest).ok_or_else(|| fault("a quotation mark is not closed"))?;
                    line.words.push(&rest[..length]);
                    length
                }
            };
            rest = &rest[length..];
        }
        if parentheses == 0 {
            lines.extend(open.take().filter(|line| !line.words.is_empty()));
        }
    }
    open.map_or(Ok(lines), |line| {
        Err(FileError::at(line.number, "a '(' is not closed"))
    })
}

/// A quotation may also start inside a word, as in `alpn="h2,h3"`.
fn word_length(text: &str) -> Option<usize> {
    let (mut quoted, mut escaped) = (false, false);
    for (at, character) in text.char_indices() {
        match character {
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '"' if quoted => return Some(at + 1),
            '"' => quoted = true,
            _ if !quoted && (character.is_whitespace() || "();".contains(character)) => {
                return Some(at);
            }
            _ => {}
        }
    }
    (!quoted).then_some(text.len())
}

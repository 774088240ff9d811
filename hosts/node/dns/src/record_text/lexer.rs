//! Splits a zone file into logical lines of words.

use donar_files::FileError;

/// One record or directive. Parentheses let it run over several lines of the file.
pub struct Line<'a> {
    /// The line of the file on which it starts, counting from 1.
    pub number: usize,
    /// Whether it starts with a blank. An indented record belongs to the name before it.
    pub indented: bool,
    /// Its words as written, with their quotes and escapes. Never empty.
    pub words: Vec<&'a str>,
}

/// The logical lines of `text`, without comments and blank lines.
pub fn lines(text: &str) -> Result<Vec<Line<'_>>, FileError> {
    let mut lines = Vec::new();
    let mut unfinished: Option<Line<'_>> = None;
    let mut open_parentheses = 0;
    for (number, text) in (1..).zip(text.lines()) {
        let mut line = unfinished.take().unwrap_or(Line {
            number,
            indented: text.starts_with([' ', '\t']),
            words: Vec::new(),
        });
        read_words(text, &mut line.words, &mut open_parentheses)
            .map_err(|cause| FileError::at(number, cause))?;
        if open_parentheses > 0 {
            unfinished = Some(line);
        } else if !line.words.is_empty() {
            lines.push(line);
        }
    }
    match unfinished {
        Some(line) => Err(FileError::at(line.number, "a '(' is not closed")),
        None => Ok(lines),
    }
}

/// Adds the words on one line of the file to `words`, and counts its parentheses.
fn read_words<'a>(
    mut rest: &'a str,
    words: &mut Vec<&'a str>,
    open_parentheses: &mut usize,
) -> Result<(), &'static str> {
    loop {
        rest = rest.trim_start();
        if rest.is_empty() || rest.starts_with(';') {
            return Ok(());
        }
        if let Some(after) = rest.strip_prefix('(') {
            *open_parentheses += 1;
            rest = after;
        } else if let Some(after) = rest.strip_prefix(')') {
            *open_parentheses = open_parentheses
                .checked_sub(1)
                .ok_or("this ')' closes nothing")?;
            rest = after;
        } else {
            let length = word_length(rest).ok_or("a quotation mark is not closed")?;
            words.push(&rest[..length]);
            rest = &rest[length..];
        }
    }
}

/// The length of the word that `text` starts with, or `None` if a quotation in it is not closed.
/// A quotation may also start inside a word, as in `alpn="h2,h3"`.
fn word_length(text: &str) -> Option<usize> {
    let mut quoted = false;
    let mut escaped = false;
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

//! Splits a zone file into logical lines of words.

use donar_files::FileError;

/// Enough for the longest data, even if each of its hexadecimal digits is a word.
const MOST_WORDS: usize = 1 << 18;

/// One record or directive. Parentheses let it run over several lines of the file.
pub struct Line<'a> {
    /// The line of the file on which it starts, counting from 1.
    pub number: usize,
    /// Whether it starts with a blank. An indented record belongs to the name before it.
    pub indented: bool,
    /// Its words as written, with their quotes and escapes. Never empty.
    pub words: Vec<&'a str>,
}

/// The logical lines of `text`, without comments and blank lines. They end with the first fault.
pub fn lines(text: &str) -> impl Iterator<Item = Result<Line<'_>, FileError>> {
    let mut lexer = Lexer {
        rest: text,
        number: 1,
    };
    std::iter::from_fn(move || {
        let line = lexer.next_line();
        if line.is_err() {
            lexer.rest = "";
        }
        line.transpose()
    })
}

/// All the words of one record's data.
pub fn words(text: &str) -> Result<Vec<&str>, String> {
    let mut words = Vec::new();
    for line in lines(text) {
        words.extend(line.map_err(|error| error.cause)?.words);
    }
    Ok(words)
}

struct Lexer<'a> {
    rest: &'a str,
    /// The line of the file on which `rest` starts.
    number: usize,
}

impl<'a> Lexer<'a> {
    fn next_line(&mut self) -> Result<Option<Line<'a>>, FileError> {
        while !self.rest.is_empty() {
            let number = self.number;
            let indented = self.rest.starts_with(char::is_whitespace);
            let words = self.read_words()?;
            if !words.is_empty() {
                return Ok(Some(Line {
                    number,
                    indented,
                    words,
                }));
            }
        }
        Ok(None)
    }

    /// Reads up to the first line break that is outside parentheses.
    fn read_words(&mut self) -> Result<Vec<&'a str>, FileError> {
        let first_line = self.number;
        let mut words = Vec::new();
        let mut open_parentheses = 0_usize;
        while let Some(character) = self.rest.chars().next() {
            let mut length = character.len_utf8();
            match character {
                '\n' => self.number += 1,
                ';' => length = self.rest.find('\n').unwrap_or(self.rest.len()),
                '(' => open_parentheses += 1,
                ')' if open_parentheses == 0 => return Err(self.fault("this ')' closes nothing")),
                ')' => open_parentheses -= 1,
                _ if character.is_whitespace() => {}
                _ => {
                    length = self.measure_word()?;
                    words.push(&self.rest[..length]);
                }
            }
            self.rest = &self.rest[length..];
            let has_ended = character == '\n' && open_parentheses == 0;
            if has_ended || words.len() > MOST_WORDS {
                break;
            }
        }
        if open_parentheses > 0 {
            return Err(FileError::at(first_line, "a '(' is not closed"));
        }
        if words.len() > MOST_WORDS {
            return Err(FileError::at(first_line, "the record is too long"));
        }
        Ok(words)
    }

    /// The length of the word that `rest` starts with. Line breaks in it are counted.
    fn measure_word(&mut self) -> Result<usize, FileError> {
        if !self.rest.starts_with('"') {
            return Ok(plain_length(self.rest));
        }
        let length =
            quoted_length(self.rest).ok_or_else(|| self.fault("a quotation mark is not closed"))?;
        self.number += self.rest[..length].matches('\n').count();
        Ok(length)
    }

    fn fault(&self, cause: &str) -> FileError {
        FileError::at(self.number, cause)
    }
}

/// The length of a word without quotation marks. One in it starts the next word.
fn plain_length(text: &str) -> usize {
    let mut escaped = false;
    for (at, character) in text.char_indices() {
        match character {
            '\n' => return at,
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '(' | ')' | ';' | '"' => return at,
            _ if character.is_whitespace() => return at,
            _ => {}
        }
    }
    text.len()
}

/// The length of a quotation, if it is closed. A line break in it must be escaped.
fn quoted_length(text: &str) -> Option<usize> {
    let mut escaped = false;
    for (at, byte) in text.bytes().enumerate().skip(1) {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => return Some(at + 1),
            b'\n' => return None,
            _ => {}
        }
    }
    None
}

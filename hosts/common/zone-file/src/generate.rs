//! BIND's `$GENERATE`, which repeats a record with a counter in the place of each `$`.

use crate::record::words::{number, unquoted};

/// The widest that a number may be padded. No name is longer.
const MOST_WIDTH: usize = 255;

/// The values of the counter, for a range of the form `FIRST-LAST` or `FIRST-LAST/STEP`.
pub fn range(text: &str) -> Result<impl ExactSizeIterator<Item = u32>, String> {
    let fault = || format!("{text:?} is not a range such as 1-20 or 0-100/5");
    let (ends, step) = text.split_once('/').unwrap_or((text, "1"));
    let (first, last) = ends.split_once('-').ok_or_else(fault)?;
    let value = |text: &str| text.parse::<u32>().map_err(|_| fault());
    let first = value(first)?;
    let end = value(last)?.saturating_add(1);
    let step = value(step)?;
    if first >= end || step == 0 {
        return Err(fault());
    }
    Ok((first..end).step_by(step as usize))
}

/// The pattern of a record's data. If it has several words, BIND wants quotation marks around it.
pub fn data_pattern(words: &[&str]) -> String {
    match words {
        [only] => unquoted(only).replace("\\\"", "\""),
        _ => words.join(" "),
    }
}

/// Puts the counter in the place of each `$` and `${OFFSET,WIDTH,BASE}`. `$$` and `\$` are a `$`.
pub fn substitute(pattern: &str, counter: u32) -> Result<String, String> {
    let mut text = String::new();
    let mut rest = pattern;
    while let Some(at) = rest.find(['$', '\\']) {
        text.push_str(&rest[..at]);
        let mut after = rest[at + 1..].chars();
        if rest[at..].starts_with('\\') {
            text.push('\\');
            text.extend(after.next());
            rest = after.as_str();
        } else if let Some(after) = after.as_str().strip_prefix('$') {
            text.push('$');
            rest = after;
        } else if let Some(after) = after.as_str().strip_prefix('{') {
            let (modifiers, after) = after.split_once('}').ok_or("a '${' is not closed")?;
            text.push_str(&modified(counter, modifiers)?);
            rest = after;
        } else {
            text.push_str(&counter.to_string());
            rest = after.as_str();
        }
    }
    text.push_str(rest);
    Ok(text)
}

/// The counter, written as `OFFSET[,WIDTH[,BASE]]` says.
fn modified(counter: u32, modifiers: &str) -> Result<String, String> {
    let mut parts = modifiers.splitn(3, ',');
    let offset: i32 = number(parts.next().unwrap_or_default())?;
    let width: usize = number(parts.next().unwrap_or("0"))?;
    if width > MOST_WIDTH {
        return Err(format!("a width may be at most {MOST_WIDTH}"));
    }
    let value = i64::from(counter) + i64::from(offset);
    match parts.next().unwrap_or("d") {
        "d" => Ok(format!("{value:0width$}")),
        _ if value < 0 => Err(format!("${{{modifiers}}} makes the counter negative")),
        "o" => Ok(format!("{value:0width$o}")),
        "x" => Ok(format!("{value:0width$x}")),
        "X" => Ok(format!("{value:0width$X}")),
        "n" => Ok(nibbles(value, width)),
        "N" => Ok(nibbles(value, width).to_ascii_uppercase()),
        base => Err(format!("{base:?} is not a base: use d, o, x, X, n or N")),
    }
}

/// A number as labels of ip6.arpa: its hexadecimal digits, last first. Dots count to the width.
fn nibbles(value: i64, width: usize) -> String {
    let digits: Vec<String> = format!("{value:x}").chars().rev().map(Into::into).collect();
    let mut text = digits.join(".");
    while text.len() < width {
        text.push(if text.ends_with('.') { '0' } else { '.' });
    }
    text
}

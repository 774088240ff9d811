//! Finds how a table separates and quotes its cells, without parsing it.

/// The comma, semicolon or tab between cells. The first in the text decides, since no table here
/// starts with a number that has a fraction.
pub fn separator(text: &str) -> u8 {
    let lines = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.starts_with('#'));
    lines
        .flat_map(str::bytes)
        .find(|byte| b",;\t".contains(byte))
        .unwrap_or(b',')
}

/// Whether the line ends inside a quoted cell. A quote opens one only at a cell's start.
pub fn leaves_a_quote_open(line: &str, separator: u8) -> bool {
    let mut is_quoted = false;
    let mut may_open = true;
    for byte in line.bytes() {
        let is_quote = byte == b'"';
        if is_quoted {
            is_quoted = !is_quote;
            // A second quote at once opens it again, which is how a quote is written inside.
            may_open = is_quote;
        } else {
            is_quoted = may_open && is_quote;
            may_open = byte == separator;
        }
    }
    is_quoted && !line.starts_with('#')
}

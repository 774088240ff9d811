//! Finds how a table separates and quotes its cells, without parsing it.

const SEPARATORS: [char; 3] = [',', ';', '\t'];
/// How many lines are looked at to find the separator.
const SAMPLE_LINES: usize = 6;

/// The comma, semicolon or tab between cells. The first in the text decides, since no table here
/// starts with a number that has a fraction. A stray first line, whose separator none of the next
/// lines has, is passed over.
pub fn separator(text: &str) -> u8 {
    let lines = text.lines().map(str::trim);
    let sample: Vec<&str> = lines
        .filter(|line| !line.starts_with('#') && line.contains(SEPARATORS))
        .take(SAMPLE_LINES)
        .collect();
    let mut firsts = sample
        .iter()
        .filter_map(|line| line.chars().find(|letter| SEPARATORS.contains(letter)));
    let first = firsts.next().unwrap_or(',');
    let is_stray = sample.len() > 2 && !sample[1..].iter().any(|line| line.contains(first));
    match firsts.next() {
        Some(second) if is_stray => second as u8,
        _ => first as u8,
    }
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

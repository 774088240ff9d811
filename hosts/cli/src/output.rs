//! What commands put out: lines, warnings, errors, JSON, tables and files.

use anyhow::{Context, Result, ensure};
use clap::error::ErrorKind;
use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;

/// The exit code for a mistake in the arguments, as clap has it.
const USAGE_EXIT_CODE: u8 = 2;

/// Prints a line. A reader that has left, as `head` does, is no error.
pub fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// Prints a warning on standard error.
pub fn warn(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "warning: {}", one_line(text));
}

/// Tells a person what has happened, on standard error, where it is out of the way of scripts.
pub fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{}", one_line(text));
}

/// Has a person at a terminal agree to something that cannot be undone. A script is not asked.
pub fn confirm(question: impl Display) -> Result<()> {
    if !std::io::stdin().is_terminal() {
        return Ok(());
    }
    let _ = write!(std::io::stderr(), "{} [y/N] ", one_line(question));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    let agrees = matches!(answer.trim().to_lowercase().as_str(), "y" | "yes");
    ensure!(agrees, "nothing was changed");
    Ok(())
}

/// Warns of a file's broken lines, if it has any.
pub fn skipped(file: &Path, broken: &donar_traces::Broken) {
    if broken.lines > 0 {
        warn(format_args!("{}: {broken}", file.display()));
    }
}

/// Prints a value as indented JSON.
pub fn json(value: &impl serde::Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(value)?);
    Ok(())
}

/// Writes a file, and makes the folders above it first.
pub fn write_file(path: &Path, content: &str) -> Result<()> {
    let failure = || format!("cannot write {}", path.display());
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder).with_context(failure)?;
    }
    std::fs::write(path, content).with_context(failure)
}

/// Prints an error and its causes as one line.
pub fn failure(error: &anyhow::Error) -> ExitCode {
    let causes = one_line(format_args!("{error:#}"));
    let _ = writeln!(std::io::stderr(), "error: {causes}");
    ExitCode::FAILURE
}

/// Prints help as it is, and a mistake as one line.
pub fn usage_error(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    // A key that is given without quotes ends up among the other arguments.
    let text = donar_files::secret::hide_keys(&error.to_string());
    let cause = text
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let words: Vec<&str> = cause.flat_map(str::split_whitespace).collect();
    let _ = writeln!(std::io::stderr(), "{}", one_line(words.join(" ")));
    ExitCode::from(USAGE_EXIT_CODE)
}

/// Blanks control characters, so that text from a file or the network cannot move the cursor or
/// start a new line.
pub fn one_line(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}

/// Lines up columns, the first to the left and the rest to the right. Empty ones are left out.
pub fn table(headings: &[&str], rows: &[Vec<String>]) -> String {
    let mut lines = vec![String::new(); rows.len() + 1];
    for (column, heading) in headings.iter().enumerate() {
        let is_first = column == 0;
        if !is_first && rows.iter().all(|row| row[column].is_empty()) {
            continue;
        }
        let mut cells = vec![one_line(heading)];
        cells.extend(rows.iter().map(|row| one_line(&row[column])));
        let widths = cells.iter().map(|cell| cell.chars().count());
        let width = widths.max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(&cells) {
            let padded = if is_first {
                format!("{cell:<width$}")
            } else {
                format!("  {cell:>width$}")
            };
            line.push_str(&padded);
        }
    }
    let lines: Vec<&str> = lines.iter().map(|line| line.trim_end()).collect();
    lines.join("\n")
}

/// A number with its noun, as in "1 hit" and "2 hits".
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The first few items with commas between them, and how many more there are.
pub fn first_few(items: &[impl Display]) -> String {
    const SHOWN: usize = 5;
    let shown: Vec<String> = items.iter().take(SHOWN).map(one_line).collect();
    match items.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A fraction as a percentage with one decimal.
pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// A value as `show` writes it, or nothing if it is absent.
pub fn optional<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map(show).unwrap_or_default()
}

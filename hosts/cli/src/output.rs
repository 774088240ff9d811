//! What commands print.

use clap::error::ErrorKind;
use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

/// Prints a line. A reader that has left, as `head` does, is no error.
pub fn say(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

pub fn warn(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "warning: {}", one_line(text));
}

pub fn skipped(file: &std::path::Path, broken: &donar_traces::Broken) {
    if broken.lines > 0 {
        warn(format_args!("{}: {broken}", file.display()));
    }
}

pub fn json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    say(serde_json::to_string_pretty(value)?);
    Ok(())
}

pub fn failure(error: &anyhow::Error) -> ExitCode {
    let _ = writeln!(
        std::io::stderr(),
        "error: {}",
        one_line(format_args!("{error:#}"))
    );
    ExitCode::FAILURE
}

/// Prints help as it is, and a mistake as one line.
pub fn usage_error(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    let text = error.to_string();
    let cause = text
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let words: Vec<&str> = cause.flat_map(str::split_whitespace).collect();
    let _ = writeln!(std::io::stderr(), "{}", one_line(words.join(" ")));
    ExitCode::from(2)
}

/// Text from a file or the network must not move the cursor or start a new line.
pub fn one_line(text: impl Display) -> String {
    text.to_string().replace(char::is_control, " ")
}

/// Lines up columns, the first to the left and the rest to the right. Empty ones are left out.
pub fn table(headings: &[&str], rows: &[Vec<String>]) -> String {
    let mut lines = vec![String::new(); rows.len() + 1];
    for (column, heading) in headings.iter().enumerate() {
        let cells: Vec<String> = rows.iter().map(|row| one_line(&row[column])).collect();
        if column > 0 && cells.iter().all(String::is_empty) {
            continue;
        }
        let heading = one_line(heading);
        let width = cells
            .iter()
            .chain([&heading])
            .map(|cell| cell.chars().count())
            .fold(0, usize::max);
        for (line, cell) in lines.iter_mut().zip([&heading].into_iter().chain(&cells)) {
            *line += &if column == 0 {
                format!("{cell:<width$}")
            } else {
                format!("  {cell:>width$}")
            };
        }
    }
    lines
        .iter()
        .map(|line| line.trim_end())
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// Empty for an absent value.
pub fn optional<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map(show).unwrap_or_default()
}

//! Warns of a span such as `5M`, which is five months, in any command's flags or in node.toml.

use crate::output;
use clap::ArgMatches;
use donar_files::toml::{Span, month_warnings};
use donar_files::{FileError, text};
use std::path::Path;

/// No TTL may be a month, so this flag is refused, with the same hint.
const REFUSED_FLAG: &str = "ttl";

pub fn warn_of_flags(matches: &ArgMatches) {
    for id in matches.ids().map(clap::Id::as_str) {
        let is_span = matches!(matches.try_get_one::<Span>(id), Ok(Some(_)));
        if !is_span || id == REFUSED_FLAG {
            continue;
        }
        for text in matches.get_raw(id).into_iter().flatten() {
            if let Some(warning) = Span::month_warning(&text.to_string_lossy()) {
                output::warn(format_args!("--{}: {warning}", id.replace('_', "-")));
            }
        }
    }
    if let Some((_, inner)) = matches.subcommand() {
        warn_of_flags(inner);
    }
}

/// The warnings about a TOML file that has been read without error.
pub fn in_file(path: &Path) -> Vec<String> {
    // A pipe could not be read again.
    if !path.is_file() {
        return Vec::new();
    }
    let warnings = text::load(path, |text| Ok(month_warnings(text))).unwrap_or_default();
    let describe = |warning: FileError| warning.in_file(path).to_string();
    warnings.into_iter().map(describe).collect()
}

//! Finds the files that an `$include` names: one, those in a folder, or those that match a pattern.

use std::path::{Path, PathBuf};

/// The most paths that one pattern may match.
const MOST_MATCHES: usize = 10_000;
const WILDCARDS: [char; 3] = ['*', '?', '['];

/// The files in order of name. As in a shell, a wildcard matches no name that starts with a dot.
pub fn files(folder: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    if !pattern.contains(WILDCARDS) {
        let path = folder.join(pattern);
        return Ok(match path.is_dir() {
            true => matches_in(&path, "*"),
            false => vec![path],
        });
    }
    let mut paths = vec![folder.to_owned()];
    for component in Path::new(pattern) {
        let component = component.to_string_lossy();
        let mut longer = Vec::new();
        for path in paths {
            if component.contains(WILDCARDS) {
                longer.extend(matches_in(&path, &component));
            } else {
                longer.push(path.join(&*component));
            }
            if longer.len() > MOST_MATCHES {
                return Err(format!("{pattern} matches more than {MOST_MATCHES} files"));
            }
        }
        paths = longer;
    }
    paths.retain(|path| path.exists());
    if paths.is_empty() {
        return Err(format!("no file matches {pattern}"));
    }
    Ok(paths)
}

fn matches_in(folder: &Path, pattern: &str) -> Vec<PathBuf> {
    // Joining a dot turns the empty path, which cannot be listed, into the current folder.
    let entries = folder.join(".").read_dir().into_iter().flatten().flatten();
    let mut paths = Vec::new();
    for entry in entries {
        let name = entry.file_name();
        let is_hidden = name.as_encoded_bytes().starts_with(b".") && !pattern.starts_with('.');
        if !is_hidden && is_match(pattern.as_bytes(), name.as_encoded_bytes()) {
            paths.push(folder.join(name));
        }
    }
    paths.sort();
    paths
}

fn is_match(mut pattern: &[u8], mut name: &[u8]) -> bool {
    // Where to go on if what follows the last star does not match.
    let mut retry: Option<(&[u8], &[u8])> = None;
    while let Some((&byte, rest_of_name)) = name.split_first() {
        if let Some(after_star) = pattern.strip_prefix(b"*") {
            pattern = after_star;
            retry = Some((pattern, name));
        } else if let Some(rest_of_pattern) = match_one(pattern, byte) {
            pattern = rest_of_pattern;
            name = rest_of_name;
        } else if let Some((after_star, [_, shorter @ ..])) = retry {
            pattern = after_star;
            name = shorter;
            retry = Some((pattern, name));
        } else {
            return false;
        }
    }
    pattern.iter().all(|byte| *byte == b'*')
}

/// The rest of the pattern, if its first element matches this byte.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (&first, rest) = pattern.split_first()?;
    if first == b'['
        && let Some(end) = rest.iter().position(|next| *next == b']')
    {
        let is_in_set = match &rest[..end] {
            [b'!' | b'^', set @ ..] => !set_holds(set, byte),
            set => set_holds(set, byte),
        };
        return is_in_set.then_some(&rest[end + 1..]);
    }
    (first == b'?' || first == byte).then_some(rest)
}

fn set_holds(mut set: &[u8], byte: u8) -> bool {
    loop {
        let (range, rest) = match set {
            [low, b'-', high, rest @ ..] => (*low..=*high, rest),
            [only, rest @ ..] => (*only..=*only, rest),
            [] => return false,
        };
        if range.contains(&byte) {
            return true;
        }
        set = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_a_shell() {
        for (pattern, name, expected) in [
            ("*.cfg", "a.b.cfg", true),
            ("*.cfg", "a.cfg~", false),
            ("a?c*", "abc", true),
            ("[0-9][!a]x", "1bx", true),
            ("[0-9][!a]x", "1ax", false),
            ("*a*a*a*a*a*a*a*a*b", &"a".repeat(200), false),
        ] {
            let found = is_match(pattern.as_bytes(), name.as_bytes());
            assert_eq!(found, expected, "{pattern} {name}");
        }
    }
}

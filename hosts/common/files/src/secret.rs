//! Keeps private keys out of messages. People give a key itself where the name of its file belongs.

use std::path::Path;

/// What starts the line of a key file that holds the key.
pub const KEY_TAG: &str = "donar-key-1";
/// What stands in a message for something that may be a key.
pub const HIDDEN: &str = "<hidden>";
/// No word in a name is this long, and a key in any encoding is.
const SHORTEST_KEY_LETTERS: usize = 32;

/// Whether a path that leads nowhere may be a key, or a damaged one.
pub(crate) fn may_be_key(path: &Path) -> bool {
    let text = path.to_string_lossy();
    let mut words = text.split(|letter: char| !letter.is_ascii_alphanumeric());
    let has_long_word = words.any(|word| word.len() >= SHORTEST_KEY_LETTERS);
    text.contains(&format!("{KEY_TAG} "))
        || text.contains("PRIVATE KEY")
        || (has_long_word && (path.extension().is_none() || text.contains(KEY_TAG)))
}

/// The text without its long runs of hexadecimal digits.
pub fn hide_keys(text: &str) -> String {
    let runs = text.split(|letter: char| !letter.is_ascii_hexdigit());
    let mut hidden = text.to_owned();
    for run in runs.filter(|run| run.len() >= SHORTEST_KEY_LETTERS) {
        hidden = hidden.replace(run, HIDDEN);
    }
    hidden
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_told_from_the_names_of_files() {
        let digits = "0123456789abcdef".repeat(4);
        for key in [
            digits.clone(),
            format!("/etc/donar/{digits}"),
            format!("# Keep this file secret.\n{KEY_TAG}\t{digits}"),
            format!("{KEY_TAG} 0123"),
            "-----BEGIN EC PRIVATE KEY-----\nMHc".into(),
        ] {
            assert!(may_be_key(Path::new(&key)), "{key}");
        }
        for name in ["donar.key", "donar-key-1", &format!("/run/{digits}/a.key")] {
            assert!(!may_be_key(Path::new(name)), "{name}");
        }
        assert_eq!(hide_keys(&format!("no '{digits}'")), "no '<hidden>'");
    }
}

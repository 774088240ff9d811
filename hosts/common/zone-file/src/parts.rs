//! Tells the parts of a record's line apart.

/// The names of the Internet's class, and of the others.
const INTERNET: [&str; 2] = ["IN", "CLASS1"];
const OTHER_CLASSES: [&str; 4] = ["CH", "CHAOS", "HS", "HESIOD"];

/// What follows a record's name: `[TTL] [IN] type data`, in which the first two may change places.
pub struct Parts<'a> {
    pub ttl: Option<&'a str>,
    pub kind: &'a str,
    pub data: &'a [&'a str],
}

impl<'a> Parts<'a> {
    pub fn of(mut words: &'a [&'a str]) -> Result<Self, String> {
        let mut ttl = None;
        loop {
            let word = *words.split_off_first().ok_or("the record has no type")?;
            if !before_type(word) || (is_ttl(word) && ttl.is_some()) {
                return Ok(Self {
                    ttl,
                    kind: word,
                    data: words,
                });
            }
            if is_ttl(word) {
                ttl = Some(word);
            } else if is_class(word) && !is_among(word, &INTERNET) {
                return Err(format!("only the class IN is served, and not {word}"));
            }
        }
    }
}

/// Whether a word is one of those that may come between a record's name and its type.
pub fn before_type(word: &str) -> bool {
    is_ttl(word) || is_class(word) || is_stamp(word)
}

fn is_ttl(word: &str) -> bool {
    word.starts_with(|first: char| first.is_ascii_digit())
}

fn is_class(word: &str) -> bool {
    is_among(word, &INTERNET) || is_among(word, &OTHER_CLASSES) || starts_with(word, "CLASS")
}

/// Windows notes when a record was last refreshed, as in `[AGE:3612345]`.
fn is_stamp(word: &str) -> bool {
    (starts_with(word, "[AGE:") || starts_with(word, "[AGING:")) && word.ends_with(']')
}

fn is_among(word: &str, names: &[&str]) -> bool {
    names.iter().any(|name| name.eq_ignore_ascii_case(word))
}

fn starts_with(word: &str, prefix: &str) -> bool {
    word.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

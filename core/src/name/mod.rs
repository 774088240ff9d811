//! Names of services, replicas, records and domains, each checked as it is made.

mod key;
mod map;
pub(crate) mod tree;

pub use key::{Key, name_length};
pub use map::Names;

use crate::{Invalid, limits, require};
use alloc::string::String;
use core::{fmt, str::FromStr};
use serde::{Deserialize, Serialize};

/// The longest DNS label.
const LABEL_BYTES: usize = 63;
/// The longest DNS name as text, without its final dot.
pub(crate) const DOMAIN_NAME_BYTES: usize = 253;

/// Defines a string type whose every value, decoded ones included, has passed `$check`.
macro_rules! checked_name {
    ($(#[$doc:meta])* $name:ident, $check:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            /// The name as text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = Invalid;
            fn from_str(text: &str) -> Result<Self, Invalid> {
                $check(text).map(Self)
            }
        }

        impl TryFrom<String> for $name {
            type Error = Invalid;
            fn try_from(text: String) -> Result<Self, Invalid> {
                text.parse()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

checked_name!(
    /// One DNS label, in lower case.
    ServiceName,
    service_name
);
checked_name!(
    /// The name of a replica or of a node.
    ReplicaName,
    replica_name
);

/// The name of a site, which by default is that of its replica.
pub type SiteName = ReplicaName;

impl ReplicaName {
    /// The name in lower case, which is how sites are told apart.
    pub(crate) fn in_lower_case(&self) -> Self {
        Self(self.0.to_ascii_lowercase())
    }
}

checked_name!(
    /// A lower-case DNS name below an account's own, or `@` for the account's own.
    RecordName,
    record_name
);
checked_name!(
    /// A full DNS name, in lower case and without the final dot.
    DomainName,
    domain_name
);

checked_name!(
    /// A full DNS name that a service answers at, in lower case and without the final dot. One
    /// that starts with `*.` is a wildcard.
    HostName,
    host_name
);

impl HostName {
    /// The name as queries are looked up by it.
    pub fn key(&self) -> Key {
        Key::from_text(&self.0)
    }
}

impl ServiceName {
    /// The name that sorts before all others.
    pub(crate) fn first() -> Self {
        Self("0".into())
    }
}

impl RecordName {
    /// The name's labels, leftmost first. `@` has none.
    pub fn labels(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split('.').filter(|label| *label != "@")
    }
}

impl DomainName {
    /// The name as queries are looked up by it.
    pub fn key(&self) -> Key {
        Key::from_text(&self.0)
    }

    /// Whether this name is `other` or lies below it.
    pub fn is_within(&self, other: &Self) -> bool {
        self.0
            .strip_suffix(&other.0)
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }
}

/// Whether the text is one label of letters, digits and that punctuation, with no hyphen first.
fn is_word(text: &str, punctuation: &str) -> bool {
    (1..=LABEL_BYTES).contains(&text.len())
        && !text.starts_with('-')
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

fn is_host_label(text: &str) -> bool {
    is_word(text, "-") && !text.ends_with('-')
}

fn service_name(text: &str) -> Result<String, Invalid> {
    require!(
        is_host_label(text),
        "{text:?} is not a service name: use 1 to 63 letters, digits and inner hyphens, without dots"
    );
    Ok(text.to_ascii_lowercase())
}

fn replica_name(text: &str) -> Result<String, Invalid> {
    require!(
        is_word(text, "-_."),
        "{text:?} is not a name: use 1 to 63 letters, digits, '-', '_' and '.'"
    );
    Ok(text.into())
}

fn record_name(text: &str) -> Result<String, Invalid> {
    let below_wildcard = text.strip_prefix("*.").unwrap_or(text);
    let is_short = text.len() <= limits::RECORD_NAME_BYTES;
    let has_valid_labels = below_wildcard.split('.').all(|label| is_word(label, "-_"));
    require!(
        matches!(text, "@" | "*") || (is_short && has_valid_labels),
        "{text:?} is not a record name: use up to {} characters relative to the account, \
         without a final dot, or @",
        limits::RECORD_NAME_BYTES
    );
    Ok(text.to_ascii_lowercase())
}

fn domain_name(text: &str) -> Result<String, Invalid> {
    let name = text.strip_suffix('.').unwrap_or(text);
    require!(
        name.len() <= DOMAIN_NAME_BYTES && name.split('.').all(is_host_label),
        "{text:?} is not a domain name: use labels of letters, digits and inner hyphens"
    );
    Ok(name.to_ascii_lowercase())
}

fn host_name(text: &str) -> Result<String, Invalid> {
    let name = text.strip_suffix('.').unwrap_or(text);
    let below_wildcard = name.strip_prefix("*.").unwrap_or(name);
    let has_valid_labels = below_wildcard.split('.').all(|label| is_word(label, "-_"));
    require!(
        name.len() <= DOMAIN_NAME_BYTES && has_valid_labels,
        "{text:?} is not a host name: use labels of letters, digits, '-' and '_', \
         after `*.` for a wildcard"
    );
    Ok(name.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn service_names_are_single_lower_case_labels() {
        assert_eq!("WwW".parse::<ServiceName>().unwrap().as_str(), "www");
        for bad in ["", "a.b", "-a", "a-", "a b", "é", "*", &"a".repeat(64)] {
            assert!(bad.parse::<ServiceName>().is_err(), "{bad}");
        }
    }

    #[test]
    fn record_names_stay_relative() {
        for good in ["@", "*", "*.a", "_sip._tcp"] {
            assert!(good.parse::<RecordName>().is_ok(), "{good}");
        }
        for bad in ["", "a.", "a..b", "a.*", "a.@"] {
            assert!(bad.parse::<RecordName>().is_err(), "{bad}");
        }
    }

    #[test]
    fn domains_nest_by_whole_labels() {
        let within = |a: &str, b: &str| {
            a.parse::<DomainName>()
                .unwrap()
                .is_within(&b.parse().unwrap())
        };
        assert!(
            within("a.Example.test.", "example.test") && within("example.test", "example.test")
        );
        assert!(!within("anexample.test", "example.test"));
    }

    #[test]
    fn decoding_checks_too() {
        let bytes = postcard::to_allocvec("a.b").unwrap();
        assert!(postcard::from_bytes::<ServiceName>(&bytes).is_err());
    }
}

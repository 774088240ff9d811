//! Network prefixes, tables keyed by them, and URLs.

mod prefix;
mod table;
mod url;

pub use prefix::{Prefix, is_public, is_unroutable};
pub use table::{Found, PrefixTable};
pub use url::{Server, Url};

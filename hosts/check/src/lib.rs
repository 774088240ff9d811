//! Checks a domain's delegation: follows referrals down to the domain's parent, and compares what
//! the parent says with what each of the domain's own name servers says.

mod compare;
mod lookup;
mod records;
mod report;

pub use compare::check;
pub use lookup::Settings;
pub use report::{Problem, ProblemKind, Report, list};

use anyhow::{Context, Result};
use hickory_proto::rr::Name;

/// Reads a domain's full name, with or without the final dot.
pub fn parse_domain(text: &str) -> Result<Name> {
    Name::from_ascii(format!("{}.", text.trim_end_matches('.')))
        .context("the domain is not a DNS name")
}

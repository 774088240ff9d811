//! What a check finds.

use serde::{Serialize, Serializer};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;

/// The result of checking one delegation.
#[derive(Serialize)]
pub struct Report {
    /// The name servers that the parent lists, with their addresses.
    pub servers: BTreeMap<String, BTreeSet<IpAddr>>,
    /// What is wrong, in the order that it was found. A sound delegation has none.
    pub problems: Vec<Problem>,
    /// False if a server of the domain itself answered in the parent's place, so that the parent's
    /// NS set and glue went unchecked.
    #[serde(skip)]
    pub has_seen_parent: bool,
}

impl Report {
    /// The kinds of problem that were found.
    pub fn problem_kinds(&self) -> BTreeSet<ProblemKind> {
        self.problems.iter().map(|problem| problem.kind).collect()
    }

    pub(crate) fn add(&mut self, kind: ProblemKind, detail: String) {
        self.problems.push(Problem { kind, detail });
    }
}

/// One fault in a delegation.
#[derive(Serialize)]
pub struct Problem {
    /// The class of the fault.
    pub kind: ProblemKind,
    /// A sentence that names the servers concerned.
    pub detail: String,
}

/// The classes of fault, in the alphabetical order in which they are listed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProblemKind {
    /// Two servers give different NS sets, addresses or serials.
    Disagreement,
    /// A listed server has no address, or does not answer for the domain.
    Lame,
    /// A server lies inside the domain, and the parent gives no address for it.
    MissingGlue,
    /// A server's address could not be looked up.
    Unchecked,
}

impl fmt::Display for ProblemKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Disagreement => "disagreement",
            Self::Lame => "lame",
            Self::MissingGlue => "missing glue",
            Self::Unchecked => "unchecked",
        })
    }
}

impl Serialize for ProblemKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A set as text: its items between commas, or "none".
pub fn list<T: ToString>(items: &BTreeSet<T>) -> String {
    if items.is_empty() {
        return "none".into();
    }
    let items: Vec<String> = items.iter().map(T::to_string).collect();
    items.join(", ")
}

//! The ways of mapping clients that a simulation can compare.

use donar_core::Invalid;
use std::{fmt, str::FromStr};

/// What maps the clients: the nodes with one of their solvers, or a baseline that needs no nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// The nodes exchange sketches of their demand.
    Sketch,
    /// The nodes run Table 2 of the DONAR paper.
    Paper,
    /// The exact optimum.
    Central,
    /// The least cost, whatever the limits.
    Closest,
    /// Equal shares, whatever the limits.
    RoundRobin,
}

impl Algorithm {
    pub const ALL: [Self; 5] = [
        Self::Sketch,
        Self::Paper,
        Self::Central,
        Self::Closest,
        Self::RoundRobin,
    ];

    /// Whether the nodes' engines do the mapping.
    pub fn is_decentralized(self) -> bool {
        matches!(self, Self::Sketch | Self::Paper)
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sketch => "sketch",
            Self::Paper => "paper",
            Self::Central => "central",
            Self::Closest => "closest",
            Self::RoundRobin => "round-robin",
        })
    }
}

impl FromStr for Algorithm {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let found = Self::ALL
            .into_iter()
            .find(|algorithm| algorithm.to_string().eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            Invalid(format!(
                "{text:?} is not sketch, paper, central, closest or round-robin"
            ))
        })
    }
}

//! What a customer asks for: services, their replicas, and how traffic is split among them.

use crate::geo::Position;
use crate::health::Check;
use crate::name::{ServiceName, SiteName};
use crate::net::{Prefix, Url};
use crate::sharing::{Algorithm, TtlRange};
use crate::{Invalid, invalid, limits, require};
use alloc::collections::BTreeMap;
use alloc::{string::String, vec::Vec};
use core::{net::IpAddr, time::Duration};
use serde::{Deserialize, Serialize};

pub const DEFAULT_TTL: u32 = 30;

#[derive(Clone, Debug, PartialEq)]
pub struct Service {
    pub name: ServiceName,
    pub ttl: u32,
    pub http: Option<HttpMode>,
    pub solver: Solver,
    pub replicas: Vec<Replica>,
    pub rules: Vec<ClientRule>,
    pub steering: Steering,
    pub all_down: AllDown,
}

/// What clients get while every replica is down or drained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AllDown {
    /// The replicas all the same, since it may be the checks that are wrong.
    #[default]
    Answer,
    None,
}

/// How a service learns about its real clients, and what it does with that.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Steering {
    /// Takes the optimiser's place.
    pub scheduler: Option<Algorithm>,
    pub min_ttl: Option<u32>,
    pub max_ttl: Option<u32>,
    /// How many replicas a DNS answer names; by default one.
    pub answers: Option<u8>,
    pub beacon: bool,
    /// The path that browsers time on each replica's server.
    pub measure: Option<String>,
}

impl Steering {
    pub fn is_adaptive(&self) -> bool {
        self.min_ttl.or(self.max_ttl).is_some()
    }

    /// Whether nodes serve `beacon.<service>`.
    pub fn has_beacon_host(&self) -> bool {
        self.beacon || self.measure.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum HttpMode {
    Redirect,
    Proxy,
}

/// How nodes find their prices together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solver {
    Sketch,
    /// Table 2 of the DONAR paper. A good step size depends on the instance.
    Paper {
        step: f64,
    },
}

impl Solver {
    pub const DEFAULT_STEP: f64 = 100_000.0;
}

#[derive(Clone, Debug, PartialEq)]
pub struct Replica {
    pub site: Site,
    pub limit: Limit,
}

/// What `add` says about a replica: everything but its share of the traffic.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub name: SiteName,
    pub addresses: Vec<IpAddr>,
    /// Looked up from the addresses when absent.
    pub location: Option<Position>,
    /// The replica expires this long after it was last added.
    pub lifetime: Option<Duration>,
    pub url: Option<Url>,
    pub tags: BTreeMap<String, String>,
    pub check: Option<Check>,
    /// A replica is used only while every one of a lower tier is out. The default is 0.
    pub tier: Option<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Limit {
    /// Takes whichever clients are best served there.
    #[default]
    None,
    /// The share of all traffic stays within the normalised weight ± tolerance.
    Weight { weight: f64, tolerance: f64 },
    /// At most `rate` requests a second, summed over all nodes.
    Cap {
        rate: f64,
        fallback_weight: Option<f64>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct ClientRule {
    pub clients: Prefix,
    pub kind: RuleKind,
    pub replica: SiteName,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RuleKind {
    /// These clients use only this replica, and it serves only matched clients.
    Match,
    /// These clients get this replica before any others do.
    Prefer,
}

impl Service {
    pub fn new(name: ServiceName) -> Self {
        Self {
            name,
            ttl: DEFAULT_TTL,
            http: None,
            solver: Solver::Sketch,
            replicas: Vec::new(),
            rules: Vec::new(),
            steering: Steering::default(),
            all_down: AllDown::default(),
        }
    }

    pub fn ttl_range(&self) -> TtlRange {
        let (
            Steering {
                min_ttl, max_ttl, ..
            },
            TtlRange {
                floor,
                usual,
                ceiling,
            },
        ) = (&self.steering, TtlRange::around(self.ttl));
        TtlRange {
            floor: min_ttl.unwrap_or(floor),
            usual,
            ceiling: max_ttl.unwrap_or(ceiling.min(limits::TTL_SECONDS)),
        }
    }

    pub fn index_of(&self, name: &SiteName) -> Result<usize, Invalid> {
        let index = self
            .replicas
            .iter()
            .position(|replica| replica.site.name == *name);
        index.ok_or_else(|| invalid!("service {} has no replica {name}", self.name))
    }
}

impl Site {
    pub fn tier(&self) -> u8 {
        self.tier.unwrap_or(0)
    }

    pub fn new(name: SiteName, addresses: Vec<IpAddr>) -> Self {
        Self {
            name,
            addresses,
            location: None,
            lifetime: None,
            url: None,
            tags: BTreeMap::new(),
            check: None,
            tier: None,
        }
    }

    /// This site, with what it leaves unsaid taken from an earlier description.
    pub fn over(&self, earlier: &Self) -> Self {
        Self {
            name: self.name.clone(),
            addresses: if self.addresses.is_empty() {
                &earlier.addresses
            } else {
                &self.addresses
            }
            .clone(),
            location: self.location.or(earlier.location),
            lifetime: self.lifetime.or(earlier.lifetime),
            url: self.url.as_ref().or(earlier.url.as_ref()).cloned(),
            tags: earlier
                .tags
                .clone()
                .into_iter()
                .chain(self.tags.clone())
                .collect(),
            tier: self.tier.or(earlier.tier),
            check: self.check.as_ref().or(earlier.check.as_ref()).cloned(),
        }
    }
}

impl Limit {
    /// Builds a limit from the optional numbers that files and flags give.
    pub fn from_parts(
        weight: Option<f64>,
        tolerance: Option<f64>,
        cap: Option<f64>,
        fallback_weight: Option<f64>,
    ) -> Result<Self, Invalid> {
        require!(
            weight.is_none() || cap.is_none(),
            "give a weight or a cap, not both"
        );
        require!(
            tolerance.is_none() || weight.is_some(),
            "a tolerance needs a weight"
        );
        require!(
            fallback_weight.is_none() || cap.is_some(),
            "a fallback_weight needs a cap"
        );
        let limit = match (weight, cap) {
            (Some(weight), _) => Self::Weight {
                weight,
                tolerance: tolerance.unwrap_or(0.0),
            },
            (_, Some(rate)) if rate != f64::INFINITY => Self::Cap {
                rate,
                fallback_weight,
            },
            _ => Self::None,
        };
        limit.validate().map(|()| limit)
    }

    /// The weight or the cap, and the tolerance; zero where there is none.
    pub fn numbers(self) -> (f64, f64) {
        match self {
            Self::Weight { weight, tolerance } => (weight, tolerance),
            other => (other.cap().unwrap_or(0.0), 0.0),
        }
    }

    pub fn cap(self) -> Option<f64> {
        if let Self::Cap { rate, .. } = self {
            Some(rate)
        } else {
            None
        }
    }

    pub(crate) fn with_cap_scaled(self, factor: f64) -> Self {
        match self {
            Self::Cap {
                rate,
                fallback_weight,
            } => Self::Cap {
                rate: rate * factor,
                fallback_weight,
            },
            other => other,
        }
    }

    /// Whether the replica is to get no traffic at all.
    pub fn is_zero(self) -> bool {
        matches!(self, Self::Weight { weight, .. } if weight == 0.0)
    }
}

//! Feature levels: what a cluster may put in its log.
//!
//! Every member must be able to apply every entry. So whatever a release adds to the log belongs
//! to a new level, and a cluster rises to that level only once all of its members support it.

use crate::policy::{AllDown, Service, Site, Steering};
use crate::update::Change;
use core::fmt;

/// A feature level. Each includes all that the lower ones allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(pub u32);

impl Level {
    /// Release 1, and where every cluster starts.
    pub const FIRST: Self = Self(1);
    /// The highest that this binary supports.
    pub const HIGHEST: Self = Self(2);
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Something that release 1 does not have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Feature {
    /// The key or command, as users know it.
    pub name: &'static str,
    /// The lowest level at which a cluster may use it.
    pub level: Level,
}

const ALL_DOWN: Feature = Feature {
    name: "all_down",
    level: Level(2),
};

impl Change {
    /// Of the features that this change uses, the one with the highest level.
    pub fn newest_feature(&self) -> Option<Feature> {
        match self {
            Self::Apply(service) => service.newest_feature(),
            Self::Add { site, .. } => site.newest_feature(),
            _ => None,
        }
    }
}

// These name every field, so that a new key does not compile until it has been given a level.

impl Service {
    fn newest_feature(&self) -> Option<Feature> {
        let Self {
            name: _,
            ttl: _,
            http: _,
            solver: _,
            rules: _,
            steering,
            replicas,
            all_down,
        } = self;
        let Steering {
            scheduler: _,
            min_ttl: _,
            max_ttl: _,
            answers: _,
            beacon: _,
            measure: _,
        } = steering;
        let of_sites = replicas
            .iter()
            .filter_map(|replica| replica.site.newest_feature());
        let own = (*all_down != AllDown::default()).then_some(ALL_DOWN);
        of_sites.chain(own).max_by_key(|feature| feature.level)
    }
}

impl Site {
    fn newest_feature(&self) -> Option<Feature> {
        let Self {
            name: _,
            addresses: _,
            location: _,
            lifetime: _,
            url: _,
            tags: _,
            check: _,
            tier: _,
        } = self;
        None
    }
}

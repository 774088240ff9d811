//! How long an answer may be cached, by the TTL rules of `docs/ttl.md`.
//!
//! An adaptive TTL is inverse to its domain's rate, so that every answer brings about as many hits.

use super::{TtlRule, mean};
use alloc::vec::Vec;
use core::ops::Range;

/// The TTLs that a service allows, in seconds, with `floor <= usual <= ceiling`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TtlRange {
    /// The shortest TTL.
    pub floor: u32,
    /// The constant TTL, the base of a variable one, or the mean of adaptive ones over the domains.
    pub usual: u32,
    /// The longest TTL.
    pub ceiling: u32,
}

/// The study pairs a mean of 400 s with a ceiling of 1,200 s.
const CEILING_FACTOR: u32 = 3;

impl TtlRange {
    /// The default range for a usual TTL: from one second to three times as long as it.
    pub fn around(usual: u32) -> Self {
        Self {
            floor: usual.min(1),
            usual,
            ceiling: usual.saturating_mul(CEILING_FACTOR),
        }
    }
}

/// A [`TtlRule`] fitted to the present domains and servers, which gives each answer its TTL.
#[derive(Clone, Debug)]
pub struct Ttls {
    range: TtlRange,
    /// The TTL, for rules that give everyone the same.
    fixed: Option<u32>,
    /// The quietest first. Empty if each domain is a class.
    classes: Vec<RateClass>,
    by_capacity: bool,
    /// The factor that brings the mean of adaptive TTLs to the usual one.
    scale: f64,
}

/// Domains of similar rates, which get the same TTL.
#[derive(Clone, Debug)]
struct RateClass {
    /// Every rate in the class is above this.
    lower_bound: f64,
    mean_rate: f64,
}

/// varTTL drops by a fifth of its base for each overloaded server, up to this many.
const MOST_STEPS: usize = 4;
/// This many domains are enough to find the scale.
const SAMPLED_DOMAINS: usize = 128;
/// Where the scale is searched for. This covers any rates and TTLs.
const SCALES: Range<f64> = 1e-12..1e24;
/// This many bisections find the scale to a few parts in a million.
const BISECTIONS: usize = 24;

impl Ttls {
    /// Fits a rule to the domains and servers, of which `overloaded` have raised that alarm.
    ///
    /// `domains` are rates above zero in ascending order; `capacities` are relative to the largest.
    pub fn new(
        rule: TtlRule,
        range: TtlRange,
        domains: &[f64],
        capacities: &[f64],
        overloaded: usize,
    ) -> Self {
        let mut ttls = Self {
            range,
            fixed: None,
            classes: Vec::new(),
            by_capacity: false,
            scale: 1.0,
        };
        match rule {
            TtlRule::Constant => ttls.fixed = Some(range.usual),
            TtlRule::Variable => {
                let left = 1.0 - overloaded.min(MOST_STEPS) as f64 / (MOST_STEPS + 1) as f64;
                ttls.fixed = Some(ttls.bounded(f64::from(range.usual) * left));
            }
            TtlRule::Adaptive {
                classes,
                by_capacity,
            } => {
                ttls.by_capacity = by_capacity;
                let capacities = if by_capacity { capacities } else { &[1.0] };
                if domains.is_empty() {
                    // Until hits are known, all domains count as alike.
                    ttls.fit(&[1.0], Some(1), capacities);
                } else {
                    ttls.fit(domains, classes, capacities);
                }
            }
        }
        ttls
    }

    /// The TTL in seconds for a domain of this rate and a server of this relative capacity.
    #[inline]
    pub fn of(&self, rate: f64, capacity: f64) -> u32 {
        self.fixed
            .unwrap_or_else(|| self.bounded(self.scale * self.unscaled(rate, capacity)))
    }

    fn bounded(&self, seconds: f64) -> u32 {
        (libm::round(seconds) as u32)
            .max(self.range.floor)
            .min(self.range.ceiling)
    }

    fn unscaled(&self, rate: f64, capacity: f64) -> f64 {
        let class = self
            .classes
            .iter()
            .rfind(|class| rate > class.lower_bound)
            .or(self.classes.first());
        let rate = class.map_or(rate, |class| class.mean_rate);
        let capacity = if self.by_capacity { capacity } else { 1.0 };
        capacity / rate
    }

    /// Sets the classes and the scale of an adaptive rule.
    fn fit(&mut self, domains: &[f64], classes: Option<u8>, capacities: &[f64]) {
        if let Some(count) = classes {
            self.classes = classes_of(domains, count);
        }
        let stride = domains.len().div_ceil(SAMPLED_DOMAINS);
        let mut unscaled = Vec::new();
        for rate in domains.iter().skip(stride / 2).step_by(stride) {
            for capacity in capacities {
                unscaled.push(self.unscaled(*rate, *capacity));
            }
        }
        self.scale = scale_for(&unscaled, self.range);
    }
}

/// The factor that brings the mean of these TTLs to the usual one. The floor and ceiling bend the
/// mean, so it is found by bisection, on a logarithmic scale.
fn scale_for(unscaled: &[f64], range: TtlRange) -> f64 {
    let floor = f64::from(range.floor);
    let ceiling = f64::from(range.ceiling);
    let wanted_sum = f64::from(range.usual) * unscaled.len() as f64;
    let mut bracket = SCALES;
    let mut scale = 1.0;
    for _ in 0..BISECTIONS {
        scale = libm::sqrt(bracket.start * bracket.end);
        let sum: f64 = unscaled
            .iter()
            .map(|ttl| (scale * ttl).max(floor).min(ceiling))
            .sum();
        if sum < wanted_sum {
            bracket.start = scale;
        } else {
            bracket.end = scale;
        }
    }
    scale
}

/// Sorts domains into at most `count` classes. Two classes part at the mean rate, as in the study.
/// Each further one splits the hottest at its own mean.
fn classes_of(domains: &[f64], count: u8) -> Vec<RateClass> {
    let mut classes = Vec::new();
    let mut lower_bound = 0.0;
    let mut rest = domains;
    for _ in 1..count {
        let middle = mean(rest);
        let (normal, hot) = rest.split_at(rest.partition_point(|rate| *rate <= middle));
        if normal.is_empty() || hot.is_empty() {
            break;
        }
        classes.push(RateClass {
            lower_bound,
            mean_rate: mean(normal),
        });
        lower_bound = middle;
        rest = hot;
    }
    classes.push(RateClass {
        lower_bound,
        mean_rate: mean(rest),
    });
    classes
}

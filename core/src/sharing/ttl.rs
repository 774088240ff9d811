//! How long an answer may be cached.

use super::{TtlRule, mean};
use alloc::{vec, vec::Vec};

/// In seconds, with `floor <= usual <= ceiling`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TtlRange {
    pub floor: u32,
    /// The constant TTL, the base of a variable one, or the mean of adaptive ones over the domains.
    pub usual: u32,
    pub ceiling: u32,
}

impl TtlRange {
    /// The study pairs a mean of 400 s with a ceiling of 1,200 s.
    pub fn around(usual: u32) -> Self {
        Self {
            floor: usual.min(1),
            usual,
            ceiling: usual.saturating_mul(3),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Ttls {
    range: TtlRange,
    /// For rules that give everyone the same.
    fixed: Option<u32>,
    /// Each class's lower bound and mean rate, the quietest first. Empty if each domain is a class.
    classes: Vec<(f64, f64)>,
    by_capacity: bool,
    scale: f64,
}

/// varTTL drops by a fifth of its base for each overloaded server, up to this many.
const MOST_STEPS: usize = 4;
/// This many domains are enough to find the scale.
const SAMPLED_DOMAINS: usize = 128;

impl Ttls {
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
                let (domains, classes) = if domains.is_empty() {
                    (&[1.0][..], Some(1))
                } else {
                    (domains, classes)
                };
                ttls.classes = classes
                    .map(|count| classes_of(domains, count))
                    .unwrap_or_default();
                ttls.by_capacity = by_capacity;
                ttls.fit_scale(domains, if by_capacity { capacities } else { &[1.0] });
            }
        }
        ttls
    }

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
            .rfind(|(bound, _)| rate > *bound)
            .or(self.classes.first());
        (if self.by_capacity { capacity } else { 1.0 }) / class.map_or(rate, |(_, mean)| *mean)
    }

    /// The floor and ceiling bend the mean, so the scale is found by bisection.
    fn fit_scale(&mut self, domains: &[f64], capacities: &[f64]) {
        let stride = domains.len().div_ceil(SAMPLED_DOMAINS);
        let pairs = domains
            .iter()
            .skip(stride / 2)
            .step_by(stride)
            .flat_map(|rate| capacities.iter().map(move |c| (*rate, *c)));
        let shapes: Vec<f64> = pairs
            .map(|(rate, capacity)| self.unscaled(rate, capacity))
            .collect();
        let [floor, usual, ceiling] =
            [self.range.floor, self.range.usual, self.range.ceiling].map(f64::from);
        let (mut low, mut high) = (1e-12, 1e24);
        for _ in 0..24 {
            self.scale = libm::sqrt(low * high);
            let sum: f64 = shapes
                .iter()
                .map(|shape| (self.scale * shape).max(floor).min(ceiling))
                .sum();
            *(if sum < usual * shapes.len() as f64 {
                &mut low
            } else {
                &mut high
            }) = self.scale;
        }
    }
}

/// Two classes part at the mean rate, as in the study. Each further one splits the hottest at its own mean.
fn classes_of(domains: &[f64], count: u8) -> Vec<(f64, f64)> {
    let (mut classes, mut bound, mut rest) = (vec![], 0.0, domains);
    for _ in 1..count {
        let middle = mean(rest);
        let (normal, hot) = rest.split_at(rest.partition_point(|rate| *rate <= middle));
        if normal.is_empty() || hot.is_empty() {
            break;
        }
        classes.push((bound, mean(normal)));
        (bound, rest) = (middle, hot);
    }
    classes.push((bound, mean(rest)));
    classes
}

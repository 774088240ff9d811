//! Turns weights and caps into a *band* for each replica: the range of shares that it may get.

use crate::policy::Limit;
use alloc::vec::Vec;
use serde::{Deserialize, Serialize};

/// The share of all traffic that a replica may get.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    /// The least share.
    pub low: f64,
    /// The largest share.
    pub high: f64,
    /// The share that it gets when cost does not matter.
    pub target: f64,
    /// Whether `high` comes from a cap, and not from a tolerance around the target.
    pub is_cap: bool,
}

/// How a service copes when its caps cannot hold its load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Overload {
    /// The capped replicas divide their traffic by their fallback weights.
    FallbackWeights,
    /// Each capped replica takes its cap, and an equal part of the excess.
    ExcessSpread,
}

/// The bands of a set of replicas. Some split always satisfies them, unless pairs are forbidden.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bands {
    /// One for each replica.
    pub bands: Vec<Band>,
    /// How the caps gave way, if they could not hold the load.
    pub overload: Option<Overload>,
    /// Whether the weights were scaled down because they exceeded 1, in a service where only some
    /// replicas have one.
    pub normalised: bool,
}

/// Noise may take this much of a tolerance. More would cost latency for little safety.
const TOLERANCE_FOR_NOISE: f64 = 0.2;
/// Noise may take this much of a cap.
const CAP_FOR_NOISE: f64 = 0.02;
/// A sum of shares that exceeds 1 by no more than this does so only by rounding.
const ROUNDING: f64 = 1e-9;

impl Bands {
    /// The bands for the `limits` of the live replicas, when `rate` is their total load.
    pub fn new(limits: &[Limit], rate: f64) -> Self {
        let weights: Vec<f64> = limits.iter().filter_map(|limit| weight(*limit)).collect();
        let weight_sum: f64 = weights.iter().sum();
        let unweighted = limits.len() - weights.len();
        // Weights alone are relative. Beside other limits they are fractions of the whole.
        let is_mixed = unweighted > 0;
        let whole = if is_mixed {
            weight_sum.max(1.0)
        } else {
            weight_sum.max(f64::MIN_POSITIVE)
        };
        let unweighted_target = (1.0 - weight_sum / whole) / unweighted.max(1) as f64;
        let rate = rate.max(f64::MIN_POSITIVE);
        let band = |limit: &Limit| match *limit {
            Limit::Weight { weight: 0.0, .. } => Band::exactly(0.0),
            Limit::Weight { weight, tolerance } => Band::around(weight / whole, tolerance),
            Limit::Cap { rate: cap, .. } if cap < rate => Band {
                low: 0.0,
                high: cap / rate,
                target: unweighted_target,
                is_cap: true,
            },
            Limit::Cap { .. } | Limit::None => Band {
                low: 0.0,
                high: 1.0,
                target: unweighted_target,
                is_cap: false,
            },
        };
        let mut bands: Vec<Band> = limits.iter().map(band).collect();
        let excess = -spare(&bands);
        let mut overload = None;
        if is_mixed && excess > ROUNDING {
            overload = Some(place_excess(&mut bands, limits, excess));
        }
        Self {
            bands,
            overload,
            normalised: is_mixed && weight_sum > 1.0 + ROUNDING,
        }
    }

    /// The bands to plan in when shares are estimated from this many independent requests:
    /// narrower by a standard error, so that the shares really answered stay inside.
    pub fn narrowed(&self, samples: f64) -> Vec<Band> {
        // Half of the spare room is left, so that some split still fits.
        let room = spare(&self.bands).max(0.0) / (2 * self.bands.len()) as f64;
        let narrowed = |band: &Band| band.narrowed(samples, room);
        self.bands.iter().map(narrowed).collect()
    }
}

impl Band {
    fn exactly(share: f64) -> Self {
        Self {
            low: share,
            high: share,
            target: share,
            is_cap: false,
        }
    }

    fn around(target: f64, tolerance: f64) -> Self {
        Self {
            low: (target - tolerance).max(0.0),
            high: (target + tolerance).min(1.0),
            target,
            is_cap: false,
        }
    }

    /// Whether the band allows every share.
    pub fn is_free(self) -> bool {
        self.low <= 0.0 && self.high >= 1.0
    }

    /// How far a share lies outside the band.
    pub fn miss(self, share: f64) -> f64 {
        (self.low - share).max(share - self.high).max(0.0)
    }

    /// See [`Bands::narrowed`]. The upper edge comes down by at most `room`.
    fn narrowed(self, samples: f64, room: f64) -> Self {
        let standard_error = |variance: f64| libm::sqrt(variance.max(0.0) / samples.max(1.0));
        // However good the estimate, the traffic to come is a sample too.
        let least_part = if samples.is_finite() {
            TOLERANCE_FOR_NOISE / 2.0
        } else {
            0.0
        };
        let margin_within = |tolerance: f64| {
            standard_error(self.target * (1.0 - self.target))
                .max(least_part * tolerance)
                .min(TOLERANCE_FOR_NOISE * tolerance)
        };
        let mut narrowed = self;
        if self.low > 0.0 {
            narrowed.low += margin_within(self.target - self.low);
        }
        if self.high < 1.0 {
            let margin = if self.is_cap {
                standard_error(self.high)
                    .max(least_part * CAP_FOR_NOISE * self.high)
                    .min(CAP_FOR_NOISE * self.high)
            } else {
                margin_within(self.high - self.target)
            };
            narrowed.high -= margin.min(room);
        }
        narrowed
    }
}

fn weight(limit: Limit) -> Option<f64> {
    match limit {
        Limit::Weight { weight, .. } => Some(weight),
        _ => None,
    }
}

/// How much more than all the traffic the bands could take.
fn spare(bands: &[Band]) -> f64 {
    bands.iter().map(|band| band.high).sum::<f64>() - 1.0
}

/// Fills every replica, and hands the excess to the capped ones.
fn place_excess(bands: &mut [Band], limits: &[Limit], excess: f64) -> Overload {
    // Each capped replica's index and fallback weight.
    let mut capped: Vec<(usize, Option<f64>)> = Vec::new();
    for (index, limit) in limits.iter().enumerate() {
        if let Limit::Cap {
            fallback_weight, ..
        } = limit
        {
            capped.push((index, *fallback_weight));
        }
    }
    let within_caps: f64 = capped.iter().map(|(index, _)| bands[*index].high).sum();
    let capped_share = excess + within_caps;
    // Fallback weights count only if every capped replica has one.
    let fallback_sum: Option<f64> = capped.iter().map(|(_, weight)| *weight).sum();
    let fallback_sum = fallback_sum.filter(|sum| *sum > 0.0);
    for (index, weight) in &capped {
        bands[*index].high = match weight.zip(fallback_sum) {
            Some((weight, sum)) => capped_share * weight / sum,
            None => bands[*index].high + excess / capped.len() as f64,
        };
    }
    for band in bands {
        *band = Band::exactly(band.high);
    }
    if fallback_sum.is_some() {
        Overload::FallbackWeights
    } else {
        Overload::ExcessSpread
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn weight(weight: f64, tolerance: f64) -> Limit {
        Limit::Weight { weight, tolerance }
    }

    fn cap(rate: f64, fallback_weight: Option<f64>) -> Limit {
        Limit::Cap {
            rate,
            fallback_weight,
        }
    }

    fn percent(bands: &[Band]) -> Vec<(f64, f64)> {
        bands
            .iter()
            .map(|band| {
                (
                    (band.low * 1e4).round() / 100.0,
                    (band.high * 1e4).round() / 100.0,
                )
            })
            .collect()
    }

    #[test]
    fn weights_alone_are_normalised() {
        let bands = Bands::new(&[weight(3.0, 0.01), weight(1.0, 0.0)], 10.0);
        assert_eq!(percent(&bands.bands), [(74.0, 76.0), (25.0, 25.0)]);
        assert!(!bands.normalised);
    }

    #[test]
    fn mixed_weights_are_fractions_until_they_exceed_one() {
        let bands = Bands::new(&[weight(0.2, 0.0), cap(5.0, None), Limit::None], 10.0);
        assert_eq!(
            percent(&bands.bands),
            [(20.0, 20.0), (0.0, 50.0), (0.0, 100.0)]
        );
        let bands = Bands::new(&[weight(3.0, 0.0), weight(1.0, 0.0), Limit::None], 10.0);
        assert_eq!(
            percent(&bands.bands),
            [(75.0, 75.0), (25.0, 25.0), (0.0, 100.0)]
        );
        assert!(bands.normalised);
    }

    #[test]
    fn overload_reverts_to_fallback_weights_or_spreads_the_excess() {
        let bands = Bands::new(&[cap(10.0, Some(3.0)), cap(30.0, Some(1.0))], 100.0);
        assert_eq!(percent(&bands.bands), [(75.0, 75.0), (25.0, 25.0)]);
        assert_eq!(bands.overload, Some(Overload::FallbackWeights));
        let bands = Bands::new(&[cap(10.0, None), cap(30.0, None), weight(0.2, 0.0)], 100.0);
        assert_eq!(
            percent(&bands.bands),
            [(30.0, 30.0), (50.0, 50.0), (20.0, 20.0)]
        );
        assert_eq!(bands.overload, Some(Overload::ExcessSpread));
    }

    #[test]
    fn noise_narrows_bands_but_leaves_them_feasible() {
        let bands = Bands::new(&[weight(1.0, 0.01), weight(1.0, 0.01)], 10.0);
        assert_eq!(percent(&bands.narrowed(100.0)), [(49.2, 50.8); 2]);
        assert_eq!(percent(&bands.narrowed(1e6)), [(49.1, 50.9); 2]);
        assert_eq!(bands.narrowed(f64::INFINITY), bands.bands);
        let tight = Bands::new(&[cap(50.0, None), cap(50.1, None)], 100.0);
        assert!(spare(&tight.narrowed(10.0)) > 0.0);
    }
}

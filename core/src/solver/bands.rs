//! Turns weights and caps into a range of shares for each replica.

use crate::policy::Limit;
use alloc::vec::Vec;
use serde::{Deserialize, Serialize};

/// The share of all traffic that a replica may get.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    pub low: f64,
    pub high: f64,
    /// The share that it gets when cost does not matter.
    pub target: f64,
    pub is_cap: bool,
}

/// How a service copes when its caps cannot hold its load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Overload {
    FallbackWeights,
    ExcessSpread,
}

/// Bands that some split always satisfies, unless pairs are forbidden.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bands {
    pub bands: Vec<Band>,
    pub overload: Option<Overload>,
    /// The weights of a mixed service exceeded 1.
    pub normalised: bool,
}

/// Noise may take this much of a tolerance. More would cost latency for little safety.
const TOLERANCE_FOR_NOISE: f64 = 0.2;
const CAP_FOR_NOISE: f64 = 0.02;

impl Bands {
    /// `limits` are those of the live replicas, and `rate` is their total load.
    pub fn new(limits: &[Limit], rate: f64) -> Self {
        let weights: Vec<f64> = limits.iter().filter_map(|limit| weight(*limit)).collect();
        let (sum, mixed) = (weights.iter().sum::<f64>(), weights.len() < limits.len());
        let scale = if mixed {
            sum.max(1.0)
        } else {
            sum.max(f64::MIN_POSITIVE)
        };
        let even = (1.0 - sum / scale) / (limits.len() - weights.len()).max(1) as f64;
        let rate = rate.max(f64::MIN_POSITIVE);
        let band = |limit: &Limit| match *limit {
            Limit::Weight { weight: 0.0, .. } => Band::exactly(0.0),
            Limit::Weight { weight, tolerance } => {
                let target = weight / scale;
                Band {
                    low: (target - tolerance).max(0.0),
                    high: (target + tolerance).min(1.0),
                    target,
                    is_cap: false,
                }
            }
            Limit::Cap { rate: cap, .. } if cap < rate => Band {
                low: 0.0,
                high: cap / rate,
                target: even,
                is_cap: true,
            },
            Limit::Cap { .. } | Limit::None => Band {
                low: 0.0,
                high: 1.0,
                target: even,
                is_cap: false,
            },
        };
        let mut bands: Vec<Band> = limits.iter().map(band).collect();
        let excess = -spare(&bands);
        let overload = (mixed && excess > 1e-9).then(|| overflow(&mut bands, limits, excess));
        Self {
            bands,
            overload,
            normalised: mixed && sum > 1.0 + 1e-9,
        }
    }

    /// The bands to plan in when shares are estimated from this many independent requests:
    /// narrower by a standard error, so that the shares really answered stay inside.
    pub fn narrowed(&self, samples: f64) -> Vec<Band> {
        let error = |share: f64| libm::sqrt(share.max(0.0) / samples.max(1.0));
        // However good the estimate, the traffic to come is a sample too.
        let floor = if samples.is_finite() {
            TOLERANCE_FOR_NOISE / 2.0
        } else {
            0.0
        };
        let room = spare(&self.bands).max(0.0) / (2 * self.bands.len()) as f64;
        let narrow = |band: &Band| {
            let Band {
                low,
                high,
                target,
                is_cap,
            } = *band;
            let margin = |gap: f64| {
                error(target * (1.0 - target))
                    .max(floor * gap)
                    .min(TOLERANCE_FOR_NOISE * gap)
            };
            let above = if is_cap {
                error(high)
                    .max(floor * CAP_FOR_NOISE * high)
                    .min(CAP_FOR_NOISE * high)
            } else {
                margin(high - target)
            };
            Band {
                low: if low > 0.0 {
                    low + margin(target - low)
                } else {
                    low
                },
                high: if high < 1.0 {
                    high - above.min(room)
                } else {
                    high
                },
                ..*band
            }
        };
        self.bands.iter().map(narrow).collect()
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

    pub fn is_free(self) -> bool {
        self.low <= 0.0 && self.high >= 1.0
    }

    /// How far a share lies outside the band.
    pub fn miss(self, share: f64) -> f64 {
        (self.low - share).max(share - self.high).max(0.0)
    }
}

fn weight(limit: Limit) -> Option<f64> {
    if let Limit::Weight { weight, .. } = limit {
        Some(weight)
    } else {
        None
    }
}

fn spare(bands: &[Band]) -> f64 {
    bands.iter().map(|band| band.high).sum::<f64>() - 1.0
}

/// Fills every replica, and hands what is left to the capped ones.
fn overflow(bands: &mut [Band], limits: &[Limit], excess: f64) -> Overload {
    let capped: Vec<(usize, Option<f64>)> = (limits.iter().enumerate())
        .filter_map(|(index, limit)| match limit {
            Limit::Cap {
                fallback_weight, ..
            } => Some((index, *fallback_weight)),
            _ => None,
        })
        .collect();
    let capped_share = excess
        + capped
            .iter()
            .map(|(index, _)| bands[*index].high)
            .sum::<f64>();
    let fallback_sum = capped
        .iter()
        .map(|(_, weight)| *weight)
        .sum::<Option<f64>>()
        .filter(|sum| *sum > 0.0);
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

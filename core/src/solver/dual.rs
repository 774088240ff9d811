//! The smoothed dual of the assignment problem, with its first and second derivatives.

use super::shortlist::Clients;
use super::{Band, PRICE_BOUND};
use alloc::{vec, vec::Vec};

/// What a replica's limit adds to the dual.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Band(Band),
    /// A cost of `stiffness * (share - ideal)^2`.
    Quadratic {
        stiffness: f64,
        ideal: f64,
    },
}

pub(super) struct Point {
    pub value: f64,
    pub shares: Vec<f64>,
    pub gradient: Vec<f64>,
    /// What the terms add to the diagonal of the clients' second derivatives.
    pub curvature: Vec<f64>,
}

impl Point {
    /// `bound_temperature` fixes the price bound while `temperature` steps down its ladder.
    pub fn new(
        clients: Clients,
        terms: &[Term],
        prices: &[f64],
        temperature: f64,
        bound_temperature: f64,
    ) -> Self {
        let (Clients { value, shares }, n) = (clients, prices.len());
        let mut point = Self {
            value,
            shares,
            gradient: vec![0.0; n],
            curvature: vec![0.0; n],
        };
        for (i, (term, price)) in terms.iter().zip(prices).enumerate() {
            let [value, slope, curvature] = term.evaluate(*price, temperature, n);
            let beyond = (price.abs() - PRICE_BOUND * bound_temperature).max(0.0);
            point.value += value + beyond * beyond / (2.0 * temperature);
            point.gradient[i] = slope + beyond.copysign(*price) / temperature - point.shares[i];
            point.curvature[i] = curvature + if beyond > 0.0 { 1.0 / temperature } else { 0.0 };
        }
        point
    }
}

impl Term {
    /// The term's value, slope and curvature. The slope is the share wanted at this price.
    fn evaluate(self, price: f64, temperature: f64, replicas: usize) -> [f64; 3] {
        let band = match self {
            Self::Band(band) => band,
            Self::Quadratic { stiffness, ideal } => {
                // No stiffness means a price of zero; this little leaves it within rounding of that.
                let give = 0.5 / stiffness.max(1e-9 * temperature);
                return [
                    price * (ideal + give * price / 2.0),
                    ideal + give * price,
                    give,
                ];
            }
        };
        // A floor of zero can never bind. Mirroring the band keeps an unused replica's price at
        // zero, where it would sink without end and attract clients not seen so far.
        let (low, high) = match band {
            _ if band.is_free() => (-8.0, 8.0),
            Band {
                low: ..=0.0, high, ..
            } => (-high, high),
            Band { low, high, .. } => (low, high),
        };
        // Centred so that, when all costs are equal, shares land on their targets.
        let centre = -temperature * libm::log((band.target * replicas as f64).max(1e-3));
        let softness = temperature / 4.0;
        let x = (price - centre) / softness;
        let tail = libm::exp(-x.abs());
        let step = if x > 0.0 {
            1.0 / (1.0 + tail)
        } else {
            tail / (1.0 + tail)
        };
        let width = high - low;
        [
            low * price + softness * width * (x.max(0.0) + libm::log1p(tail)),
            low + width * step,
            width * step * (1.0 - step) / softness,
        ]
    }
}

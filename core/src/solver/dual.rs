//! The smoothed dual of the assignment problem, with its first and second derivatives.
//!
//! It is the sum of the clients' part, which a shortlist evaluates, and a term for each replica's
//! limit. "Finding the prices" in `docs/solver.md` has the formula.

use super::shortlist::Clients;
use super::{Band, PRICE_BOUND};
use alloc::{vec, vec::Vec};

/// What a replica's limit adds to the dual.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    /// The replica's share must lie within this band.
    Band(Band),
    /// The share should lie within this band, and a miss costs its square.
    Elastic(Band),
    /// A cost of `stiffness * (share - ideal)^2`, as in the DONAR paper's algorithm.
    Quadratic {
        /// How dear it is to stray from the ideal.
        stiffness: f64,
        /// The share that costs nothing.
        ideal: f64,
    },
}

/// The dual at one set of prices.
pub(super) struct Point {
    pub value: f64,
    /// Each replica's share of the demand.
    pub shares: Vec<f64>,
    /// For each replica, the share that its term wants less the share that it gets.
    pub gradient: Vec<f64>,
    /// What the terms add to the diagonal of the clients' second derivatives.
    pub curvature: Vec<f64>,
}

/// One term at one price.
struct TermAtPrice {
    value: f64,
    /// The first derivative, which is the share that the term wants at this price.
    slope: f64,
    curvature: f64,
}

/// In temperatures. No stiffness means a price of zero; this little leaves it within rounding of
/// that.
const LEAST_STIFFNESS: f64 = 1e-9;
/// A replica without a limit gets a band from minus this to this. It is so much wider than any
/// share that the price stays near zero.
const FREE_BAND_RADIUS: f64 = 8.0;
/// The least target, as a part of an even share. It keeps the logarithm of a zero target finite.
const LEAST_RELATIVE_TARGET: f64 = 1e-3;
/// A band's edges are this many times sharper than the clients' choice.
const BAND_SHARPNESS: f64 = 4.0;

impl Point {
    /// Adds the terms to the clients' part. `bound_temperature` fixes the price bound while
    /// `temperature` is lowered in stages.
    pub fn new(
        clients: Clients,
        terms: &[Term],
        prices: &[f64],
        temperature: f64,
        bound_temperature: f64,
    ) -> Self {
        let replicas = prices.len();
        let mut point = Self {
            value: clients.value,
            shares: clients.shares,
            gradient: vec![0.0; replicas],
            curvature: vec![0.0; replicas],
        };
        for (replica, (term, price)) in terms.iter().zip(prices).enumerate() {
            let term = term.evaluate(*price, temperature, replicas);
            let penalty = bound_penalty(*price, PRICE_BOUND * bound_temperature, temperature);
            point.value += term.value + penalty.value;
            point.gradient[replica] = term.slope + penalty.slope - point.shares[replica];
            point.curvature[replica] = term.curvature + penalty.curvature;
        }
        point
    }
}

impl Term {
    fn evaluate(self, price: f64, temperature: f64, replicas: usize) -> TermAtPrice {
        match self {
            Self::Band(band) => band_term(band, price, temperature, replicas),
            Self::Elastic(band) => {
                let term = band_term(band, price, temperature, replicas);
                // A miss of all the traffic just takes the price to its bound.
                let give = 1.0 / (PRICE_BOUND * temperature);
                TermAtPrice {
                    value: term.value + give * price * price / 2.0,
                    slope: term.slope + give * price,
                    curvature: term.curvature + give,
                }
            }
            Self::Quadratic { stiffness, ideal } => {
                let curvature = 0.5 / stiffness.max(LEAST_STIFFNESS * temperature);
                TermAtPrice {
                    value: price * (ideal + curvature * price / 2.0),
                    slope: ideal + curvature * price,
                    curvature,
                }
            }
        }
    }
}

/// A softplus, whose slope rises from the band's lower edge to its upper one with the price.
fn band_term(band: Band, price: f64, temperature: f64, replicas: usize) -> TermAtPrice {
    // A floor of zero can never bind. Mirroring the band keeps an unused replica's price at
    // zero, where it would sink without end and attract clients not seen so far.
    let (low, high) = if band.is_free() {
        (-FREE_BAND_RADIUS, FREE_BAND_RADIUS)
    } else if band.low <= 0.0 {
        (-band.high, band.high)
    } else {
        (band.low, band.high)
    };
    let width = high - low;
    // Centred so that, when all costs are equal, shares land on their targets.
    let relative_target = (band.target * replicas as f64).max(LEAST_RELATIVE_TARGET);
    let centre = -temperature * libm::log(relative_target);
    let softness = temperature / BAND_SHARPNESS;
    let x = (price - centre) / softness;
    // Both functions are written in terms of exp(-|x|), which cannot overflow.
    let tail = libm::exp(-x.abs());
    let softplus = x.max(0.0) + libm::log1p(tail);
    let sigmoid = if x > 0.0 {
        1.0 / (1.0 + tail)
    } else {
        tail / (1.0 + tail)
    };
    TermAtPrice {
        value: low * price + softness * width * softplus,
        slope: low + width * sigmoid,
        curvature: width * sigmoid * (1.0 - sigmoid) / softness,
    }
}

/// A quadratic penalty on how far a price lies beyond the bound, in either direction.
fn bound_penalty(price: f64, bound: f64, temperature: f64) -> TermAtPrice {
    let beyond = (price.abs() - bound).max(0.0);
    TermAtPrice {
        value: beyond * beyond / (2.0 * temperature),
        slope: beyond.copysign(price) / temperature,
        curvature: if beyond > 0.0 { 1.0 / temperature } else { 0.0 },
    }
}

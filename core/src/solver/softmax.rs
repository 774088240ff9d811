//! The softmax by which a group of clients is split between replicas of nearly equal cost.

use super::REACH;
use alloc::vec::Vec;

/// Fills `near` with the replicas that one group uses and their shares of it. Returns the group's
/// soft least cost plus price, which is `-temperature * logsumexp(-total / temperature)`.
#[inline]
pub(crate) fn soft_choice(
    costs: &[f32],
    prices: &[f64],
    temperature: f64,
    near: &mut Vec<(usize, f64)>,
) -> f64 {
    let totals = || {
        costs
            .iter()
            .zip(prices)
            .map(|(cost, price)| f64::from(*cost) + price)
    };
    let best = totals().fold(f64::INFINITY, lesser);
    let cutoff = best + REACH * temperature;
    near.clear();
    near.extend(totals().enumerate().filter(|(_, total)| *total <= cutoff));
    if let [(_, share)] = near.as_mut_slice() {
        *share = 1.0;
        return best;
    }
    // In place, each entry turns from a total into a weight, and then into a share.
    let mut sum = 0.0;
    for (_, entry) in near.iter_mut() {
        *entry = decay((*entry - best) / temperature);
        sum += *entry;
    }
    for (_, entry) in near.iter_mut() {
        *entry /= sum;
    }
    best - temperature * libm::log(sum)
}

/// The lesser of two numbers, in one instruction. [`f64::min`] takes more, to handle NaN.
#[inline]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// `exp(-margin)` to within 1e-9, and zero past [`REACH`]. It has no branch, so loops over it
/// vectorise.
#[inline]
pub(crate) fn decay(margin: f64) -> f64 {
    // Scaling and squaring: exp(y) = exp(y / 32)^32, and a short Taylor series does for y / 32.
    const SQUARINGS: u32 = 5;
    const SCALE: f64 = (1 << SQUARINGS) as f64;
    let x = margin * (-1.0 / SCALE);
    let high_terms = 1.0 / 24.0 + x * (1.0 / 120.0 + x * (1.0 / 720.0));
    let mut power = 1.0 + x * (1.0 + x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * high_terms)));
    for _ in 0..SQUARINGS {
        power *= power;
    }
    if margin <= REACH { power } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decay_is_the_exponential() {
        for margin in (0..=1600).map(|hundredths| f64::from(hundredths) / 100.0) {
            assert!((decay(margin) - (-margin).exp()).abs() < 1e-9, "{margin}");
        }
        assert_eq!([decay(16.1), decay(1e300), decay(f64::INFINITY)], [0.0; 3]);
    }
}

//! Bands and capacities while replicas are drained over time.

use super::{Member, Standing};
use crate::policy::Limit;
use crate::solver::{Band, Bands};
use alloc::vec::Vec;

/// Keeps the part of the traffic that is left for the remaining members above zero, to divide by.
const SMALLEST_REST: f64 = 1e-9;

/// The band of each member, when `rate` is their total load.
///
/// Those that leave keep a falling part of their own bands. The others divide the rest as they
/// will the whole.
pub(super) fn bands(members: &[Member], rate: f64) -> Bands {
    // The members as they were before any drain began.
    let original = || members.iter().filter(|member| !is_arriving(member));
    let original_limits: Vec<Limit> = original().map(|member| member.limit).collect();
    let before = Bands::new(&original_limits, rate);
    if !members.iter().any(is_leaving) {
        return before;
    }

    let with_bands = || original().zip(&before.bands);
    let owed_to_staying: f64 = with_bands()
        .filter(|(member, _)| !is_leaving(member))
        .map(|(_, band)| band.low)
        .sum();
    let room = 1.0 - owed_to_staying;
    let mut leaving: Vec<Band> = with_bands()
        .filter_map(|(member, band)| leaving_band(member, band, room))
        .collect();
    let most: f64 = leaving.iter().map(|band| band.high).sum();
    let held = most.min(room);
    if members.iter().any(is_arriving) {
        // Backups would otherwise take their nearest clients at once.
        for band in &mut leaving {
            band.low = band.high * held / most.max(f64::MIN_POSITIVE);
        }
    }

    let rest = (1.0 - held).max(SMALLEST_REST);
    let remaining = remaining_bands(members, rate, rest);

    // Back into the order of the members.
    let mut leaving_bands = leaving.into_iter();
    let mut remaining_bands = remaining.bands.into_iter();
    let mut bands = Vec::with_capacity(members.len());
    for member in members {
        let band = if is_leaving(member) {
            leaving_bands.next()
        } else {
            remaining_bands.next()
        };
        bands.extend(band);
    }
    Bands {
        bands,
        overload: remaining.overload,
        normalised: before.normalised,
    }
}

/// What a member still has of its band `before`, if it is leaving. `room` is the share that the
/// staying members are not owed.
fn leaving_band(member: &Member, before: &Band, room: f64) -> Option<Band> {
    let Standing::Leaving(ramp) = member.standing else {
        return None;
    };
    let high = ramp.left * before.high.min(ramp.share).min(room.max(0.0));
    Some(Band {
        low: before.low.min(high),
        high,
        target: high,
        is_cap: false,
    })
}

/// The bands of the members that are not leaving, who divide the part `rest` of the traffic.
fn remaining_bands(members: &[Member], rate: f64, rest: f64) -> Bands {
    let limits = || {
        members
            .iter()
            .filter(|member| !is_leaving(member))
            .map(|member| member.limit)
    };
    let within_rest = |limit: Limit| match limit {
        Limit::Weight { weight, tolerance } => Limit::Weight {
            weight: weight / rest,
            tolerance: tolerance / rest,
        },
        other => other,
    };
    let limits_within_rest: Vec<Limit> = limits().map(within_rest).collect();
    let mut remaining = Bands::new(&limits_within_rest, rate * rest);

    // From shares of the rest to shares of the whole.
    for (band, limit) in remaining.bands.iter_mut().zip(limits()) {
        band.target *= rest;
        if matches!(limit, Limit::Weight { .. }) || remaining.overload.is_some() {
            band.low *= rest;
            band.high *= rest;
        } else {
            // These must be free to take what a leaving replica does not use.
            let binding_cap = limit.cap().filter(|cap| *cap < rate);
            band.low = 0.0;
            band.high = binding_cap.map_or(1.0, |cap| cap / rate);
            band.is_cap = band.high < 1.0;
        }
    }
    remaining
}

/// Applies the drains to a scheduler's `capacities`, of which there is one for each replica.
/// Backups share what the others have given up.
pub(super) fn scale_capacities(members: &[Member], capacities: &mut [f64]) {
    let mut freed = 0.0;
    for member in members {
        if let Standing::Leaving(ramp) = member.standing {
            freed += (1.0 - ramp.left) * capacities[member.replica];
            capacities[member.replica] *= ramp.left;
        }
    }
    let arriving = || members.iter().filter(|member| is_arriving(member));
    let total: f64 = arriving().map(|member| capacities[member.replica]).sum();
    for member in arriving() {
        capacities[member.replica] *= freed / total.max(f64::MIN_POSITIVE);
    }
}

fn is_leaving(member: &Member) -> bool {
    matches!(member.standing, Standing::Leaving(_))
}

fn is_arriving(member: &Member) -> bool {
    member.standing == Standing::Arriving
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Ramp, ReplicaKey};
    use crate::random::Random;

    const RATE: f64 = 100.0;

    fn random_limit(random: &mut Random, largest_weight: f64) -> Limit {
        match random.below(3) {
            0 => Limit::None,
            1 => Limit::Cap {
                rate: RATE * random.unit(),
                fallback_weight: None,
            },
            _ => Limit::Weight {
                weight: largest_weight * random.unit(),
                tolerance: 0.05 * random.below(2) as f64,
            },
        }
    }

    /// Members of which the first is leaving, the second is not, and any other may be.
    fn random_members(random: &mut Random, count: usize) -> Vec<Member> {
        let not_leaving = [Standing::Staying, Standing::Arriving][random.below(2)];
        let largest_weight = [0.3, 50.0][random.below(2)];
        let member = |replica: usize| {
            let limit = random_limit(random, largest_weight);
            let ramp = Ramp {
                left: (2.0 * random.unit()).min(1.0),
                share: (2.0 * random.unit()).min(1.0),
            };
            let leaves = match replica {
                0 => true,
                1 => false,
                _ => random.chance(0.5),
            };
            let standing = if leaves {
                Standing::Leaving(ramp)
            } else {
                not_leaving
            };
            Member {
                replica,
                key: ReplicaKey::of(&"a".parse().unwrap()),
                limit,
                standing,
                is_standby: false,
            }
        };
        (0..count).map(member).collect()
    }

    #[test]
    fn some_split_always_fits_and_none_exceeds_its_ramp() {
        for seed in 0..20_000 {
            let members = random_members(&mut Random::new(seed), 2 + seed as usize % 4);
            let bands = bands(&members, RATE).bands;
            let low: f64 = bands.iter().map(|band| band.low).sum();
            let high: f64 = bands.iter().map(|band| band.high).sum();
            assert!(
                low < 1.0 + 1e-6 && high > 1.0 - 1e-6,
                "{members:?} {bands:?}"
            );
            for (member, band) in members.iter().zip(&bands) {
                let most = if let Standing::Leaving(ramp) = member.standing {
                    ramp.left * ramp.share
                } else {
                    1.0
                };
                assert!(
                    band.low <= band.high + 1e-9 && band.high <= most + 1e-9,
                    "{members:?} {bands:?}"
                );
            }
        }
    }
}

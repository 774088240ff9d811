//! Bands and capacities while replicas are drained over time.

use super::{Member, Ramp, Standing};
use crate::policy::Limit;
use crate::solver::{Band, Bands};
use alloc::vec::Vec;

/// Those that leave keep a falling part of their own bands. The others divide the rest as they will the whole.
pub(super) fn bands(members: &[Member], rate: f64) -> Bands {
    let leaves = |member: &&Member| matches!(member.standing, Standing::Leaving(_));
    let earlier = || {
        members
            .iter()
            .filter(|member| member.standing != Standing::Arriving)
    };
    let before = Bands::new(
        &earlier().map(|member| member.limit).collect::<Vec<Limit>>(),
        rate,
    );
    if !members.iter().any(|member| leaves(&member)) {
        return before;
    }
    let with_bands = || earlier().zip(&before.bands);
    let room = 1.0
        - with_bands()
            .filter(|(member, _)| !leaves(member))
            .map(|(_, band)| band.low)
            .sum::<f64>();
    let kept = |(member, band): (&Member, &Band)| {
        let Standing::Leaving(Ramp { left, share }) = member.standing else {
            return None;
        };
        let high = left * band.high.min(share).min(room.max(0.0));
        Some(Band {
            low: band.low.min(high),
            high,
            target: high,
            is_cap: false,
        })
    };
    let mut leaving: Vec<Band> = with_bands().filter_map(kept).collect();
    let most: f64 = leaving.iter().map(|band| band.high).sum();
    let held = most.min(room);
    if earlier().count() < members.len() {
        // Backups would otherwise take their nearest clients at once.
        leaving
            .iter_mut()
            .for_each(|band| band.low = band.high * held / most.max(f64::MIN_POSITIVE));
    }

    let rest = (1.0 - held).max(1e-9);
    let staying: Vec<Limit> = members
        .iter()
        .filter(|member| !leaves(member))
        .map(|member| member.limit)
        .collect();
    let of_rest = |limit: &Limit| match *limit {
        Limit::Weight { weight, tolerance } => Limit::Weight {
            weight: weight / rest,
            tolerance: tolerance / rest,
        },
        other => other,
    };
    let after = Bands::new(
        &staying.iter().map(of_rest).collect::<Vec<Limit>>(),
        rate * rest,
    );
    let of_whole = |(limit, band): (&Limit, &Band)| match limit {
        // These must be free to take what a leaving replica does not use.
        Limit::Cap { .. } | Limit::None if after.overload.is_none() => {
            let high = limit
                .cap()
                .filter(|cap| *cap < rate)
                .map_or(1.0, |cap| cap / rate);
            Band {
                low: 0.0,
                high,
                target: rest * band.target,
                is_cap: high < 1.0,
            }
        }
        _ => Band {
            low: rest * band.low,
            high: rest * band.high,
            target: rest * band.target,
            ..*band
        },
    };
    let (mut leaving, mut staying) = (
        leaving.into_iter(),
        staying.iter().zip(&after.bands).map(of_whole),
    );
    let bands = members.iter().filter_map(|member| {
        if leaves(&member) {
            leaving.next()
        } else {
            staying.next()
        }
    });
    Bands {
        bands: bands.collect(),
        overload: after.overload,
        normalised: before.normalised,
    }
}

/// For a scheduler, with a capacity for each replica. Backups share what the others have given up.
pub(super) fn scale_capacities(members: &[Member], capacities: &mut [f64]) {
    let mut freed = 0.0;
    for member in members {
        if let Standing::Leaving(ramp) = member.standing {
            freed += (1.0 - ramp.left) * capacities[member.replica];
            capacities[member.replica] *= ramp.left;
        }
    }
    let arriving = || {
        members
            .iter()
            .filter(|member| member.standing == Standing::Arriving)
            .map(|member| member.replica)
    };
    let total: f64 = arriving().map(|replica| capacities[replica]).sum();
    arriving().for_each(|replica| capacities[replica] *= freed / total.max(f64::MIN_POSITIVE));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::ReplicaKey;
    use crate::random::Random;

    #[test]
    fn some_split_always_fits_and_none_exceeds_its_ramp() {
        for seed in 0..20_000 {
            let mut random = Random::new(seed);
            let (other, scale) = (
                [Standing::Staying, Standing::Arriving][random.below(2)],
                [0.3, 50.0][random.below(2)],
            );
            let member = |replica: usize| {
                let limit = match random.below(3) {
                    0 => Limit::None,
                    1 => Limit::Cap {
                        rate: 100.0 * random.unit(),
                        fallback_weight: None,
                    },
                    _ => Limit::Weight {
                        weight: scale * random.unit(),
                        tolerance: 0.05 * random.below(2) as f64,
                    },
                };
                let ramp = Ramp {
                    left: (2.0 * random.unit()).min(1.0),
                    share: (2.0 * random.unit()).min(1.0),
                };
                let leaves = replica == 0 || replica > 1 && random.chance(0.5);
                let standing = if leaves {
                    Standing::Leaving(ramp)
                } else {
                    other
                };
                Member {
                    replica,
                    key: ReplicaKey::of(&"a".parse().unwrap()),
                    limit,
                    standing,
                }
            };
            let members: Vec<Member> = (0..2 + seed as usize % 4).map(member).collect();
            let bands = bands(&members, 100.0).bands;
            let (low, high) = bands.iter().fold((0.0, 0.0), |(low, high), band| {
                (low + band.low, high + band.high)
            });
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

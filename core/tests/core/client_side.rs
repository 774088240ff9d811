//! The lecture's theorems about BIND, and the DNS proxy's decisions.

use donar_core::proxy::{Cache, Probes, Reach};
use donar_core::selection::{Selector, Strategy};
use std::net::IpAddr;
use std::time::Duration;

fn mean_time(strategy: &str, times: &[f64]) -> f64 {
    strategy
        .parse::<Strategy>()
        .unwrap()
        .shares(times, 200_000)
        .iter()
        .zip(times)
        .map(|(share, time)| share * time)
        .sum()
}

#[test]
fn theorems_4_1_and_4_3_hold_to_one_percent() {
    let penalties: [fn(f64) -> f64; 5] = [|x| x, |x| x * x, f64::sqrt, f64::exp2, f64::ln_1p];
    for (name, f) in [
        "bind4",
        "bind4:x^2",
        "bind4:x^0.5",
        "bind4:2^x",
        "bind4:log",
    ]
    .into_iter()
    .zip(penalties)
    {
        assert_eq!(name.parse::<Strategy>().unwrap().to_string(), name);
        for times in [&[1.0, 10.0, 10.0][..], &[3.0, 3.5, 7.0, 12.0, 40.0], &[5.0]] {
            let expected = times.iter().map(|s| s / f(*s)).sum::<f64>()
                / times.iter().map(|s| 1.0 / f(*s)).sum::<f64>();
            assert!(
                (mean_time(name, times) / expected - 1.0).abs() < 0.01,
                "{name} {times:?}"
            );
        }
    }
}

#[test]
fn the_bad_cases_of_4_2_and_4_7_are_as_bad_as_claimed() {
    for servers in [2, 5, 13] {
        let mut times = vec![(servers - 1) as f64 / 0.1; servers];
        times[0] = 1.0;
        assert!(mean_time("bind4", &times) >= servers as f64 * (1.0 - 0.1));
    }
    for slow in [1e3, 1e5, 1e7] {
        // The proof's estimate has the score jump to the whole time, where it jumps to 0.3 of it.
        let estimate = 1.0 + slow / f64::log(slow, 1.0 / 0.98);
        assert!(
            (1.0..1.2).contains(&(mean_time("bind8", &[1.0, slow]) / estimate)),
            "{slow}"
        );
    }
}

#[test]
fn a_server_that_never_answered_is_penalised_and_tried_again() {
    for name in ["bind4", "bind8"] {
        let (mut selector, mut failures) = (Selector::new(name.parse().unwrap(), 2), 0);
        for _ in 0..1000 {
            match selector.rank(1)[0] {
                0 => (failures, ()) = (failures + 1, selector.failed(0, 2000.0)),
                server => selector.answered(server, 20.0),
            }
        }
        assert!((2..=11).contains(&failures), "{name}: {failures}");
    }
}

#[test]
fn probes_are_guarded_shared_and_rationed() {
    let now = Duration::ZERO;
    let begins = |private: bool, address: &str| {
        Probes::new(1.0, private).begin(address.parse().unwrap(), now)
    };
    for address in ["127.0.0.1", "10.0.0.1", "::ffff:192.168.0.1", "fd00::1"] {
        assert!(
            !begins(false, address) && begins(true, address),
            "{address}"
        );
    }
    assert!(
        ["0.0.0.0", "169.254.1.1", "fe80::1", "224.0.0.1"]
            .iter()
            .all(|address| !begins(true, address))
    );
    let ([a, b, c], mut probes) = (
        [1, 2, 3].map(|last| IpAddr::from([192, 0, 2, last])),
        Probes::new(1.0, false),
    );
    assert_eq!(
        [a, a, b, c].map(|address| probes.begin(address, now)),
        [true, false, true, false]
    );
    let mut chosen_after = |address: IpAddr, reach: Reach| {
        probes.set(address, reach, now);
        probes.choose(&[&[], &[a, b], &[c]], now).unwrap().addresses
    };
    assert_eq!(chosen_after(a, Reach::Unreachable), [b]);
    assert_eq!(chosen_after(b, Reach::Unreachable), [c]);
    assert_eq!(chosen_after(c, Reach::Unreachable), [a, b]);
    assert_eq!(chosen_after(b, Reach::In(Duration::from_millis(9))), [b]);
    assert_eq!(chosen_after(c, Reach::In(Duration::from_millis(3))), [c]);
}

#[test]
fn a_cache_keeps_within_its_count_and_size() {
    let mut cache = Cache::new(3, 100);
    [1, 2, 2, 3, 4]
        .into_iter()
        .for_each(|key| cache.insert(key, (), 10));
    assert_eq!((cache.count(), cache.get(&1)), (3, None));
    cache.insert(5, (), 95);
    assert_eq!((cache.count(), cache.get(&5)), (1, Some(&())));
}

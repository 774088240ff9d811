//! The lecture's theorems about BIND, and the DNS proxy's decisions.

use donar_core::proxy::{Cache, Probes, Reach};
use donar_core::selection::{Selector, Strategy};
use std::net::IpAddr;
use std::time::Duration;

/// The mean time of a query when a strategy chooses between servers that take these times.
fn mean_time(strategy: &str, times: &[f64]) -> f64 {
    const QUERIES: usize = 200_000;
    let strategy: Strategy = strategy.parse().unwrap();
    let shares = strategy.shares(times, QUERIES);
    shares
        .iter()
        .zip(times)
        .map(|(share, time)| share * time)
        .sum()
}

#[test]
fn theorems_4_1_and_4_3_hold_to_one_percent() {
    type Penalty = fn(f64) -> f64;
    let strategies: [(&str, Penalty); 5] = [
        ("bind4", |x| x),
        ("bind4:x^2", |x| x * x),
        ("bind4:x^0.5", f64::sqrt),
        ("bind4:2^x", f64::exp2),
        ("bind4:log", f64::ln_1p),
    ];
    let server_times: [&[f64]; 3] = [&[1.0, 10.0, 10.0], &[3.0, 3.5, 7.0, 12.0, 40.0], &[5.0]];
    for (name, penalty) in strategies {
        assert_eq!(name.parse::<Strategy>().unwrap().to_string(), name);
        for times in server_times {
            // Each server's share is inverse to its penalty.
            let weighted_time: f64 = times.iter().map(|time| time / penalty(*time)).sum();
            let total_weight: f64 = times.iter().map(|time| 1.0 / penalty(*time)).sum();
            let expected = weighted_time / total_weight;
            let error = mean_time(name, times) / expected - 1.0;
            assert!(error.abs() < 0.01, "{name} {times:?}");
        }
    }
}

#[test]
fn the_bad_cases_of_4_2_and_4_7_are_as_bad_as_claimed() {
    const EPSILON: f64 = 0.1;
    for servers in [2, 5, 13] {
        let mut times = vec![(servers - 1) as f64 / EPSILON; servers];
        times[0] = 1.0;
        assert!(mean_time("bind4", &times) >= servers as f64 * (1.0 - EPSILON));
    }

    /// BIND 8 multiplies the score of each server that it passes over by this.
    const FADING: f64 = 0.98;
    for slow in [1e3, 1e5, 1e7] {
        // The proof's estimate has the score jump to the whole time, where it jumps to 0.3 of it.
        let estimate = 1.0 + slow / f64::log(slow, 1.0 / FADING);
        let ratio = mean_time("bind8", &[1.0, slow]) / estimate;
        assert!((1.0..1.2).contains(&ratio), "{slow}");
    }
}

#[test]
fn a_server_that_never_answered_is_penalised_and_tried_again() {
    const SILENT: usize = 0;
    for name in ["bind4", "bind8"] {
        let mut selector = Selector::new(name.parse().unwrap(), 2);
        let mut failures = 0;
        for _ in 0..1000 {
            let server = selector.rank(1)[0];
            if server == SILENT {
                failures += 1;
                selector.failed(server, 2000.0);
            } else {
                selector.answered(server, 20.0);
            }
        }
        assert!((2..=11).contains(&failures), "{name}: {failures}");
    }
}

#[test]
fn probes_of_private_and_special_addresses_are_guarded() {
    let begins = |allow_private: bool, address: &str| {
        Probes::new(1.0, allow_private).begin(address.parse().unwrap(), Duration::ZERO)
    };
    for private in ["127.0.0.1", "10.0.0.1", "::ffff:192.168.0.1", "fd00::1"] {
        assert!(!begins(false, private), "{private}");
        assert!(begins(true, private), "{private}");
    }
    for special in ["0.0.0.0", "169.254.1.1", "fe80::1", "224.0.0.1"] {
        assert!(!begins(true, special), "{special}");
    }
}

#[test]
fn probes_are_shared_and_rationed_and_decide_the_answer() {
    let now = Duration::ZERO;
    let [a, b, c] = [1, 2, 3].map(|last| IpAddr::from([192, 0, 2, last]));
    let mut probes = Probes::new(1.0, false);
    assert!(probes.begin(a, now));
    assert!(!probes.begin(a, now), "one probe of an address is enough");
    assert!(probes.begin(b, now));
    assert!(!probes.begin(c, now), "the ration is used up");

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
    for key in [1, 2, 2, 3, 4] {
        cache.insert(key, (), 10);
    }
    assert_eq!(cache.count(), 3);
    assert_eq!(cache.get(&1), None);
    cache.insert(5, (), 95);
    assert_eq!(cache.count(), 1);
    assert_eq!(cache.get(&5), Some(&()));
}

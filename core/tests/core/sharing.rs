//! The load-sharing study's schedulers and TTL rules.

use donar_core::sharing::{Algorithm, Schedule, Scheduler, Server, TtlRange};

const DOMAINS: [f64; 4] = [1.0, 1.0, 2.0, 12.0];

fn servers(capacities: &[f64]) -> Vec<Server> {
    capacities
        .iter()
        .map(|capacity| Server {
            capacity: *capacity,
            is_open: true,
            is_strained: false,
            is_overloaded: false,
        })
        .collect()
}

fn schedule(name: &str, servers: &[Server]) -> Schedule {
    Scheduler::new(servers.len(), 0).plan(
        name.parse().unwrap(),
        TtlRange::around(300),
        servers,
        &DOMAINS,
        0.0,
    )
}

fn percents(schedule: &Schedule, rate: f64) -> [usize; 3] {
    let picks: Vec<usize> = (0..100_000)
        .map(|_| schedule.assign(rate, |_| true).unwrap())
        .collect();
    [0, 1, 2].map(|server| (picks.iter().filter(|pick| **pick == server).count() + 500) / 1000)
}

#[test]
fn names_round_trip_and_others_are_refused() {
    for name in [
        "random",
        "drr2-ttl/s_k",
        "prr-alarm2",
        "prr2-alarm2-varttl",
        "restricted-rr2",
        "mrl-ttl/3",
        "drr-ttl/s_1",
    ] {
        assert_eq!(
            name.to_uppercase()
                .parse::<Algorithm>()
                .unwrap()
                .to_string(),
            name
        );
    }
    for name in ["", "drr3", "drr-alarm2", "prr-ttl/0", "prr-ttl/", "dal-"] {
        assert!(name.parse::<Algorithm>().is_err(), "{name}");
    }
}

#[test]
fn each_selector_gives_its_shares() {
    let mut servers = servers(&[100.0, 80.0, 20.0]);
    for (name, rate, expected) in [
        ("random", 1.0, [33, 33, 33]),
        ("drr", 1.0, [33, 33, 33]),
        ("prr", 1.0, [50, 40, 10]),
        ("prr2", 12.0, [50, 40, 10]),
        ("dal", 1.0, [50, 40, 10]),
        ("mrl", 1.0, [50, 40, 10]),
        ("restricted-rr2", 1.0, [50, 40, 10]),
        ("restricted-rr2", 12.0, [56, 44, 0]),
    ] {
        let shares = percents(&schedule(name, &servers), rate);
        assert!(
            shares
                .iter()
                .zip(expected)
                .all(|(share, expected)| share.abs_diff(expected) <= 1),
            "{name}: {shares:?}"
        );
    }
    (servers[1].is_strained, servers[2].is_open) = (true, false);
    assert_eq!(
        percents(&schedule("prr-alarm2", &servers), 1.0),
        [71, 29, 0]
    );
    assert_eq!(
        schedule("drr", &servers).assign(1.0, |server| server == 2),
        None
    );
}

#[test]
fn two_tiers_take_turns_apart() {
    let picks = |name: &str| {
        let schedule = schedule(name, &servers(&[1.0; 2]));
        [12.0, 1.0, 12.0, 1.0].map(|rate| schedule.assign(rate, |_| true).unwrap())
    };
    assert_eq!((picks("drr"), picks("drr2")), ([1, 0, 1, 0], [1, 1, 0, 0]));
}

#[test]
fn mrl_forgets_an_assignment_and_dal_does_not() {
    for (name, expected) in [("mrl", 0), ("dal", 1)] {
        let mut scheduler = Scheduler::new(2, 0);
        let mut assign = |rate: f64, now: f64| {
            scheduler
                .plan(
                    name.parse().unwrap(),
                    TtlRange::around(300),
                    &servers(&[1.0; 2]),
                    &DOMAINS,
                    now,
                )
                .assign(rate, |_| true)
        };
        assert_eq!(
            [assign(12.0, 0.0), assign(1.0, 500.0), assign(1.0, 600.0)],
            [0, 1, expected].map(Some)
        );
    }
}

#[test]
fn ttls_follow_rates_capacities_and_alarms() {
    let mut servers = servers(&[2.0, 1.0]);
    let ttls = |name: &str, servers: &[Server], server: usize| {
        DOMAINS.map(|rate| schedule(name, servers).ttl(rate, server))
    };
    assert_eq!(ttls("prr-ttl/k", &servers, 1), [465, 465, 232, 39]);
    assert_eq!(ttls("prr-ttl/2", &servers, 1), [386, 386, 386, 43]);
    assert_eq!(
        [0, 1].map(|server| ttls("drr-ttl/s_k", &servers, server)),
        [[619, 619, 310, 52], [310, 310, 155, 26]]
    );
    assert_eq!(
        [0, 1].map(|server| ttls("drr-ttl/s_1", &servers, server)),
        [[400; 4], [200; 4]]
    );
    servers[1].is_open = false;
    assert_eq!(ttls("drr-ttl/s_1", &servers, 0), [300; 4]);
    servers = vec![
        Server {
            is_overloaded: true,
            ..servers[0]
        };
        6
    ];
    assert_eq!(
        [1, 6].map(|count| ttls("prr-varttl", &servers[..count], 0)[0]),
        [240, 60]
    );
}

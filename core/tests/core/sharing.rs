//! The load-sharing study's schedulers and TTL rules.

use donar_core::sharing::{Algorithm, Schedule, Scheduler, Server, TtlRange};

/// The hit rates of a normal domain and a hot one.
const NORMAL: f64 = 1.0;
const HOT: f64 = 12.0;
const DOMAINS: [f64; 4] = [NORMAL, NORMAL, 2.0, HOT];
const USUAL_TTL: u32 = 300;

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

fn plan(scheduler: &mut Scheduler, algorithm: &str, servers: &[Server], now: f64) -> Schedule {
    let range = TtlRange::around(USUAL_TTL);
    scheduler.plan(algorithm.parse().unwrap(), range, servers, &DOMAINS, now)
}

/// The first schedule of a new scheduler.
fn schedule(algorithm: &str, servers: &[Server]) -> Schedule {
    plan(
        &mut Scheduler::new(servers.len(), 0),
        algorithm,
        servers,
        0.0,
    )
}

/// How often each of three servers is given to a domain of this rate, in whole percent.
fn percents(schedule: &Schedule, rate: f64) -> [usize; 3] {
    const PICKS_PER_PERCENT: usize = 1000;
    let mut counts = [0; 3];
    for _ in 0..100 * PICKS_PER_PERCENT {
        let server = schedule.assign(rate, |_| true).unwrap();
        counts[server] += 1;
    }
    counts.map(|count| (count + PICKS_PER_PERCENT / 2) / PICKS_PER_PERCENT)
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
        let algorithm: Algorithm = name.to_uppercase().parse().unwrap();
        assert_eq!(algorithm.to_string(), name);
    }
    for name in ["", "drr3", "drr-alarm2", "prr-ttl/0", "prr-ttl/", "dal-"] {
        assert!(name.parse::<Algorithm>().is_err(), "{name}");
    }
}

#[test]
fn each_selector_gives_its_shares() {
    let mut servers = servers(&[100.0, 80.0, 20.0]);
    for (name, rate, expected) in [
        ("random", NORMAL, [33, 33, 33]),
        ("drr", NORMAL, [33, 33, 33]),
        ("prr", NORMAL, [50, 40, 10]),
        ("prr2", HOT, [50, 40, 10]),
        ("dal", NORMAL, [50, 40, 10]),
        ("mrl", NORMAL, [50, 40, 10]),
        ("restricted-rr2", NORMAL, [50, 40, 10]),
        ("restricted-rr2", HOT, [56, 44, 0]),
    ] {
        let shares = percents(&schedule(name, &servers), rate);
        for (share, expected) in shares.into_iter().zip(expected) {
            assert!(share.abs_diff(expected) <= 1, "{name}: {shares:?}");
        }
    }
    servers[1].is_strained = true;
    servers[2].is_open = false;
    assert_eq!(
        percents(&schedule("prr-alarm2", &servers), NORMAL),
        [71, 29, 0]
    );
    let only_the_closed = |server: usize| server == 2;
    assert_eq!(
        schedule("drr", &servers).assign(NORMAL, only_the_closed),
        None
    );
}

#[test]
fn two_tiers_take_turns_apart() {
    let picks = |name: &str| {
        let schedule = schedule(name, &servers(&[1.0; 2]));
        [HOT, NORMAL, HOT, NORMAL].map(|rate| schedule.assign(rate, |_| true).unwrap())
    };
    assert_eq!(picks("drr"), [1, 0, 1, 0]);
    assert_eq!(picks("drr2"), [1, 1, 0, 0]);
}

#[test]
fn mrl_forgets_an_assignment_and_dal_does_not() {
    let servers = servers(&[1.0; 2]);
    for (name, third_server) in [("mrl", 0), ("dal", 1)] {
        let mut scheduler = Scheduler::new(servers.len(), 0);
        let mut assign =
            |rate: f64, now: f64| plan(&mut scheduler, name, &servers, now).assign(rate, |_| true);
        assert_eq!(assign(HOT, 0.0), Some(0));
        assert_eq!(assign(NORMAL, 500.0), Some(1));
        assert_eq!(assign(NORMAL, 600.0), Some(third_server));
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
    assert_eq!(ttls("drr-ttl/s_k", &servers, 0), [619, 619, 310, 52]);
    assert_eq!(ttls("drr-ttl/s_k", &servers, 1), [310, 310, 155, 26]);
    assert_eq!(ttls("drr-ttl/s_1", &servers, 0), [400; 4]);
    assert_eq!(ttls("drr-ttl/s_1", &servers, 1), [200; 4]);

    servers[1].is_open = false;
    assert_eq!(ttls("drr-ttl/s_1", &servers, 0), [USUAL_TTL; 4]);

    let overloaded = Server {
        is_overloaded: true,
        ..servers[0]
    };
    assert_eq!(ttls("prr-varttl", &[overloaded], 0), [240; 4]);
    assert_eq!(ttls("prr-varttl", &[overloaded; 6], 0), [60; 4]);
}

//! The scenarios that the page offers.

use donar_core::policy::Limit;
use donar_core::route::{Order, Otherwise, Route};
use donar_sim::mesh::{Algorithm, Crowd, Event, Scenario, experiments};

pub struct Preset {
    pub title: &'static str,
    /// What to look out for.
    pub watch: &'static str,
    pub scenario: fn() -> Scenario,
    /// A second solver to run beside the first.
    pub rival: Option<Algorithm>,
}

pub const ALL: [Preset; 11] = [
    Preset {
        title: "A day around the world",
        watch: "Demand follows the sun, yet four replicas keep a 40/30/20/10 split: cities near a border change colour. Try a new weight, or drag a replica.",
        scenario: || {
            let mut scenario = Scenario {
                minutes_per_round: 5.0,
                ..Scenario::cities(500, 6, 4)
            };
            scenario.apply(&Event::Weights(vec![40.0, 30.0, 20.0, 10.0]));
            scenario
        },
        rival: None,
    },
    Preset {
        title: "Caps and a flash crowd",
        watch: "Each replica takes at most 4,000 requests a round. At round 10 a crowd arrives in one city: its replica's price rises, and others' clients move aside.",
        scenario: || {
            let mut scenario = Scenario::cities(500, 6, 4);
            scenario.set_limits(Limit::Cap {
                rate: 4000.0,
                fallback_weight: None,
            });
            let crowd = Crowd {
                region: 0,
                size: 0.4,
            };
            scenario.events.push((10, Event::Crowd(crowd)));
            scenario
        },
        rival: None,
    },
    Preset {
        title: "A route spills down its list",
        watch: "Europe is routed to Frankfurt and then Singapore. Frankfurt takes its cap of 1,500 requests, and the rest spill down the list, though Virginia is nearer to many. Raise the cap, or edit the route.",
        scenario: spilling_route,
        rival: None,
    },
    Preset {
        title: "Two solvers from cold",
        watch: "The same seed under both solvers. Sketches settle in about three rounds; the paper's multipliers overshoot, and then creep towards the optimum.",
        scenario: || Scenario::cities(371, 10, 4),
        rival: Some(Algorithm::Paper),
    },
    Preset {
        title: "Paper, figure 6: changing weights",
        watch: "The weights change every 30 rounds. Each share reaches its new band within a few.",
        scenario: experiments::changing_weights,
        rival: None,
    },
    Preset {
        title: "Paper, figure 7: the price of a split",
        watch: "In the latency chart, an equal split stays on the central optimum: a little above closest, and far below round robin.",
        scenario: || experiments::four_equal(0.01),
        rival: None,
    },
    Preset {
        title: "Paper, figure 8: tolerance",
        watch: "The tolerance grows from 0 to 1, 5 and 10 points, every 25 rounds. More clients get their nearest replica each time.",
        scenario: || {
            let events = [(26, 0.01), (51, 0.05), (76, 0.1)]
                .map(|(round, tolerance)| (round, Event::Tolerance(tolerance)));
            Scenario {
                events: events.into(),
                minutes_per_round: 0.0,
                ..experiments::four_equal(0.0)
            }
        },
        rival: None,
    },
    Preset {
        title: "Paper, figure 9: predictable demand",
        watch: "Nodes see only 500 random requests a round. Each city is noisy, but their sum is predictable, so the shares steady as the estimates grow.",
        scenario: || Scenario {
            rate: 500.0,
            minutes_per_round: 0.0,
            ..experiments::four_equal(0.01)
        },
        rival: None,
    },
    Preset {
        title: "Paper, figure 10: closest replica",
        watch: "With no limits, the busiest of ten replicas gets about ten times the least busy, and the order changes through the day.",
        scenario: experiments::ten_closest,
        rival: None,
    },
    Preset {
        title: "Paper, figures 11 and 12: ten equal shares",
        watch: "Ten replicas stay within 10 ± 2%, while most clients still get their nearest or second nearest.",
        scenario: experiments::ten_equal,
        rival: None,
    },
    Preset {
        title: "A large world",
        watch: "1,000 cities, ten nodes and ten replicas. Stop a node or cut the mesh in two, and watch the shares come back.",
        scenario: || Scenario {
            minutes_per_round: 5.0,
            ..Scenario::cities(1000, 10, 10)
        },
        rival: None,
    },
];

/// Europe has more demand than its first replica may take, and nobody else uses that one.
fn spilling_route() -> Scenario {
    const FRANKFURT: usize = 1;
    let mut scenario = Scenario::cities(500, 6, 4);
    scenario.set_limits(Limit::None);
    scenario.service.replicas[FRANKFURT].limit = Limit::Cap {
        rate: 1500.0,
        fallback_weight: None,
    };
    let route = |clients: &str, replicas: &[&str], order| Route {
        clients: clients.parse().into_iter().collect(),
        replicas: replicas.iter().flat_map(|name| name.parse()).collect(),
        order,
        otherwise: Otherwise::Any,
    };
    scenario.service.routes = vec![
        route("continent:EU", &["frankfurt", "singapore"], Order::Listed),
        route(
            "*",
            &["virginia", "singapore", "california"],
            Order::Nearest,
        ),
    ];
    scenario
}

//! The model of the load-sharing study's Table 1: seven servers behind caching name servers.

use crate::plot::{Chart, Shape};
use donar_core::Invalid;
use donar_core::random::Random;
use donar_core::sharing::{Alarm, Algorithm, Scheduler, Server, TtlRange, TtlRule};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

const SERVERS: usize = 7;
/// Hits a second, over all servers.
const CAPACITY: f64 = 1500.0;
/// With ten hits every 15 seconds each, they offer 1,000 hits a second.
const CLIENTS: usize = 1500;
const PAGES_PER_SESSION: f64 = 20.0;
const PAGE_SECONDS: f64 = 15.0;
const HIT_SECONDS: f64 = 0.25;
/// Servers work out their utilisation this often.
const PERIOD_SECONDS: usize = 16;
/// Caches start empty and in step, so the first half hour is not counted.
const WARM_UP_PERIODS: usize = 1800 / PERIOD_SECONDS;
/// The study calls a server overloaded from here on.
const OVERLOAD: f64 = 0.96;
const AHEAD_SECONDS: usize = 4 * PERIOD_SECONDS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    pub algorithm: Algorithm,
    /// How much smaller the smallest server is than the largest, in percent.
    pub heterogeneity: f64,
    pub domains: usize,
    /// The study's 240, 300 or 400 seconds if absent.
    pub ttl: Option<u32>,
    /// Name servers keep an answer at least this long, whatever its TTL.
    pub resolver_min_ttl: u32,
    /// The busiest domain is this many percent busier than estimated, and the others are quieter.
    pub estimation_error: f64,
    pub hours: f64,
    pub seed: u64,
}

impl Settings {
    pub fn new(algorithm: Algorithm) -> Self {
        Self {
            algorithm,
            heterogeneity: 20.0,
            domains: 20,
            ttl: None,
            resolver_min_ttl: 0,
            estimation_error: 0.0,
            hours: 5.0,
            seed: 1,
        }
    }

    fn validate(&self) -> Result<(), Invalid> {
        let checks = [
            (
                (0.0..=95.0).contains(&self.heterogeneity),
                "heterogeneity must be from 0 to 95",
            ),
            (
                (2..=500).contains(&self.domains),
                "domains must be from 2 to 500",
            ),
            (
                (0.0..=50.0).contains(&self.estimation_error),
                "the estimation error must be from 0 to 50",
            ),
            (
                (0.1..=100.0).contains(&self.hours),
                "hours must be from 0.1 to 100",
            ),
            (
                self.ttl.is_none_or(|ttl| (1..=86_400).contains(&ttl)),
                "ttl must be from 1 to 86400",
            ),
        ];
        checks
            .into_iter()
            .find(|(holds, _)| !holds)
            .map_or(Ok(()), |(_, cause)| Err(Invalid(cause.into())))
    }

    fn capacities(&self) -> [f64; SERVERS] {
        let small = 1.0 - self.heterogeneity / 100.0;
        let middle = small.max(0.8);
        let relative = [
            1.0,
            1.0,
            if self.heterogeneity <= 20.0 {
                1.0
            } else {
                middle
            },
            middle,
            small,
            small,
            small,
        ];
        relative.map(|part| CAPACITY * part / relative.iter().sum::<f64>())
    }

    fn range(&self) -> TtlRange {
        TtlRange::around(self.ttl.unwrap_or(match self.algorithm.ttl {
            TtlRule::Constant => 240,
            TtlRule::Variable => 300,
            TtlRule::Adaptive { .. } => 400,
        }))
    }
}

struct Domain {
    estimated_rate: f64,
    server: usize,
    expires: f64,
}

struct Client {
    domain: usize,
    /// A browser keeps its server for the whole session.
    server: Option<usize>,
}

pub struct Simulation {
    settings: Settings,
    random: Random,
    scheduler: Scheduler,
    capacities: [f64; SERVERS],
    alarms: [Alarm; SERVERS],
    domains: Vec<Domain>,
    ascending_rates: Vec<f64>,
    clients: Vec<Client>,
    /// Each client's next page, in milliseconds.
    pages: BinaryHeap<Reverse<(u64, usize)>>,
    /// Seconds of work that reach each server in each coming second.
    arriving: VecDeque<[f64; SERVERS]>,
    backlog: [f64; SERVERS],
    periods: usize,
    /// Each server's utilisation in each counted period.
    pub utilisation: Vec<[f64; SERVERS]>,
    address_requests: usize,
    alarm_signals: usize,
}

impl Simulation {
    pub fn new(settings: Settings) -> Result<Self, Invalid> {
        settings.validate()?;
        let harmonic: f64 = (1..=settings.domains).map(|rank| 1.0 / rank as f64).sum();
        let estimated: Vec<f64> = (1..=settings.domains)
            .map(|rank| 1.0 / rank as f64 / harmonic)
            .collect();
        let busiest = estimated[0] * (1.0 + settings.estimation_error / 100.0);
        let (mut clients, mut covered) = (Vec::new(), 0.0);
        for (domain, share) in estimated.iter().enumerate() {
            covered += if domain == 0 {
                busiest
            } else {
                share * (1.0 - busiest) / (1.0 - estimated[0])
            };
            clients.resize_with((covered * CLIENTS as f64).round() as usize, || Client {
                domain,
                server: None,
            });
        }
        let mut random = Random::new(settings.seed);
        let rates = estimated
            .iter()
            .map(|share| share * CLIENTS as f64 * 10.0 / PAGE_SECONDS);
        Ok(Self {
            scheduler: Scheduler::new(SERVERS, settings.seed),
            capacities: settings.capacities(),
            alarms: Default::default(),
            domains: rates
                .clone()
                .map(|estimated_rate| Domain {
                    estimated_rate,
                    server: 0,
                    expires: 0.0,
                })
                .collect(),
            ascending_rates: rates.rev().collect(),
            pages: (0..clients.len())
                .map(|client| Reverse((random.below(300_000) as u64, client)))
                .collect(),
            clients,
            arriving: vec![[0.0; SERVERS]; AHEAD_SECONDS].into(),
            backlog: [0.0; SERVERS],
            periods: 0,
            utilisation: Vec::new(),
            address_requests: 0,
            alarm_signals: 0,
            random,
            settings,
        })
    }

    pub fn run(settings: Settings) -> Result<Self, Invalid> {
        let mut simulation = Self::new(settings)?;
        while !simulation.is_done() {
            simulation.step();
        }
        Ok(simulation)
    }

    pub fn is_done(&self) -> bool {
        self.hours() >= self.settings.hours
    }

    /// How many have been counted.
    pub fn hours(&self) -> f64 {
        (self.utilisation.len() * PERIOD_SECONDS) as f64 / 3600.0
    }

    /// Runs one period, at whose end the servers signal.
    pub fn step(&mut self) {
        let start = (self.periods * PERIOD_SECONDS) as f64;
        let end_ms = 1000 * ((self.periods + 1) * PERIOD_SECONDS) as u64;
        while let Some(Reverse((ms, client))) =
            self.pages.peek().copied().filter(|page| page.0.0 < end_ms)
        {
            self.fetch_page(client, ms as f64 / 1000.0, start);
            let next = ms + (1000.0 * self.random.exponential(PAGE_SECONDS)).round() as u64;
            self.pages
                .peek_mut()
                .into_iter()
                .for_each(|mut page| *page = Reverse((next, client)));
        }
        let mut busy = [0.0; SERVERS];
        for second in self.arriving.drain(..PERIOD_SECONDS) {
            for server in 0..SERVERS {
                let work = self.backlog[server] + second[server];
                self.backlog[server] = (work - 1.0).max(0.0);
                busy[server] += work.min(1.0) / PERIOD_SECONDS as f64;
            }
        }
        self.arriving.resize(AHEAD_SECONDS, [0.0; SERVERS]);
        let strained = if self.settings.algorithm.two_alarms {
            Alarm::STRAINED
        } else {
            f64::INFINITY
        };
        let alarms = busy.map(|busy| Alarm::at(busy, strained, Alarm::OVERLOADED));
        if self.periods >= WARM_UP_PERIODS {
            self.alarm_signals += alarms
                .iter()
                .zip(&self.alarms)
                .filter(|(new, old)| new != old)
                .count();
            self.utilisation.push(busy);
        }
        (self.alarms, self.periods) = (alarms, self.periods + 1);
    }

    fn fetch_page(&mut self, client: usize, now: f64, period_start: f64) {
        let server = self.clients[client]
            .server
            .unwrap_or_else(|| self.resolve(self.clients[client].domain, now));
        let mut at = now - period_start;
        for _ in 0..5 + self.random.below(11) {
            self.arriving[(at as usize).min(AHEAD_SECONDS - 1)][server] +=
                self.random.exponential(1.0 / self.capacities[server]);
            at += self.random.exponential(HIT_SECONDS);
        }
        self.clients[client].server =
            (!self.random.chance(1.0 / PAGES_PER_SESSION)).then_some(server);
    }

    fn resolve(&mut self, domain: usize, now: f64) -> usize {
        let domain = &mut self.domains[domain];
        if now >= domain.expires {
            let all_overloaded = self.alarms.iter().all(|alarm| *alarm == Alarm::Overloaded);
            let servers: [Server; SERVERS] = std::array::from_fn(|server| {
                let is_overloaded = self.alarms[server] == Alarm::Overloaded;
                let is_strained = self.alarms[server] == Alarm::Strained;
                Server {
                    capacity: self.capacities[server],
                    is_open: all_overloaded || !is_overloaded,
                    is_strained,
                    is_overloaded,
                }
            });
            let schedule = self.scheduler.plan(
                self.settings.algorithm,
                self.settings.range(),
                &servers,
                &self.ascending_rates,
                now,
            );
            domain.server = schedule
                .assign(domain.estimated_rate, |_| true)
                .unwrap_or(0);
            domain.expires = now
                + f64::from(
                    schedule
                        .ttl(domain.estimated_rate, domain.server)
                        .max(self.settings.resolver_min_ttl),
                );
            self.address_requests += usize::from(self.periods >= WARM_UP_PERIODS);
        }
        domain.server
    }

    /// The share of the time that every server's utilisation is below `level`.
    pub fn below(&self, level: f64) -> f64 {
        let calm = self
            .utilisation
            .iter()
            .filter(|servers| servers.iter().all(|busy| *busy < level));
        calm.count() as f64 / self.utilisation.len().max(1) as f64
    }

    pub fn not_overloaded(&self) -> f64 {
        self.below(OVERLOAD)
    }

    /// Address requests, and alarm and normal signals.
    pub fn messages_an_hour(&self) -> [f64; 2] {
        [self.address_requests, self.alarm_signals]
            .map(|count| count as f64 / self.hours().max(1e-9))
    }

    /// The last hour's utilisation of the largest, the middle and the smallest server.
    pub fn utilisation_chart(&self) -> Chart {
        let mut chart = Chart::new(
            &format!("Utilisation under {}", self.settings.algorithm),
            "minute",
            "% busy",
        );
        let first = self.utilisation.len().saturating_sub(3600 / PERIOD_SECONDS);
        for (colour, (name, server)) in [
            ("largest server", 0),
            ("middle", SERVERS / 2),
            ("smallest", SERVERS - 1),
        ]
        .into_iter()
        .enumerate()
        {
            let periods = self.utilisation.iter().enumerate().skip(first);
            chart.add(
                name,
                colour,
                Shape::Line,
                periods
                    .map(|(at, busy)| ((at * PERIOD_SECONDS) as f64 / 60.0, 100.0 * busy[server])),
            );
        }
        chart
    }
}

/// The study's main figure: how often the busiest server stays below each level.
pub fn cumulative_chart(runs: &[Simulation]) -> Chart {
    let mut chart = Chart::new("The busiest server stays below…", "% busy", "% of the time");
    for (colour, run) in runs.iter().enumerate() {
        let points = (60..100).map(|level| {
            (
                f64::from(level),
                100.0 * run.below(f64::from(level) / 100.0),
            )
        });
        chart.add(
            &run.settings.algorithm.to_string(),
            colour,
            Shape::Line,
            points,
        );
    }
    chart
}

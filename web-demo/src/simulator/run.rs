//! A running simulation, and the history that the charts show.

use donar_core::Invalid;
use donar_sim::mesh::{Algorithm, Outcome, Scenario, Simulation};

/// Rounds that the charts span.
const WINDOW: usize = 120;
/// Beyond these a round would freeze the page.
const MOST_PAIRS: usize = 150_000;
const MOST_NODES: usize = 100;

/// Outcomes, each with its round.
pub type History = Vec<(f64, Outcome)>;

pub struct Run {
    pub simulation: Simulation,
    /// The scenario with the user's changes but before its events, which is what starts again.
    pub start: Scenario,
    /// Whether the scenario has changed since the last round.
    pub is_ahead: bool,
    /// Another solver on the same scenario and seed.
    pub rival: Option<Simulation>,
    pub history: History,
    pub rival_history: History,
    pub closest: History,
    pub round_robin: History,
    /// The rounds for which the worker has given the exact optimum.
    pub central: History,
}

fn check_size(scenario: &Scenario) -> Result<(), Invalid> {
    if scenario.regions() * scenario.service.replicas.len() <= MOST_PAIRS
        && scenario.nodes.len() <= MOST_NODES
    {
        return Ok(());
    }
    Err(Invalid(format!(
        "the page takes {MOST_NODES} nodes and {MOST_PAIRS} pairs of region and replica; use donar sim for more"
    )))
}

/// The same scenario under another algorithm.
fn under(algorithm: Algorithm, scenario: &Scenario) -> Scenario {
    Scenario {
        algorithm,
        ..scenario.clone()
    }
}

impl Run {
    pub fn new(mut scenario: Scenario, rival: Option<Algorithm>) -> Result<Self, Invalid> {
        check_size(&scenario)?;
        // The exact optimum is the worker's job.
        if scenario.algorithm == Algorithm::Central {
            scenario.algorithm = Algorithm::Sketch;
        }
        let rival = rival.map(|algorithm| Simulation::new(under(algorithm, &scenario)));
        Ok(Self {
            rival: rival.transpose()?,
            simulation: Simulation::new(scenario.clone())?,
            start: scenario,
            is_ahead: false,
            history: History::new(),
            rival_history: History::new(),
            closest: History::new(),
            round_robin: History::new(),
            central: History::new(),
        })
    }

    pub fn scenario(&self) -> &Scenario {
        self.simulation.scenario()
    }

    pub fn latest(&self) -> Option<&Outcome> {
        self.history.last().map(|(_, outcome)| outcome)
    }

    pub fn names(&self) -> Vec<String> {
        self.scenario().labels()
    }

    /// Makes a change to the running scenario, and to the one that starts again.
    pub fn change(&mut self, change: impl Fn(&mut Scenario)) -> Result<(), Invalid> {
        let mut scenario = self.scenario().clone();
        change(&mut scenario);
        check_size(&scenario)?;
        let old_replicas = self.scenario().service.replicas.iter();
        let stays: Vec<bool> = old_replicas
            .map(|replica| scenario.service.index_of(&replica.endpoint.name).is_ok())
            .collect();
        self.simulation.change(scenario.clone())?;
        if let Some(rival) = &mut self.rival {
            rival.change(under(rival.scenario().algorithm, &scenario))?;
        }
        change(&mut self.start);
        self.is_ahead = true;
        // Outcomes list replicas by position, so a removed one leaves the past too.
        for (_, outcome) in self.history.iter_mut().chain(&mut self.rival_history) {
            let old = outcome.replicas.iter().zip(&stays);
            outcome.replicas = old
                .filter_map(|(replica, stays)| stays.then_some(*replica))
                .collect();
        }
        Ok(())
    }

    pub fn step(&mut self) {
        self.is_ahead = false;
        let outcome = self.simulation.step();
        let round = self.simulation.round() as f64;
        self.history.push((round, outcome));
        if let Some(rival) = &mut self.rival {
            self.rival_history.push((round, rival.step()));
        }
        self.closest
            .push((round, self.simulation.baseline(Algorithm::Closest)));
        self.round_robin
            .push((round, self.simulation.baseline(Algorithm::RoundRobin)));
        for history in [
            &mut self.history,
            &mut self.rival_history,
            &mut self.closest,
            &mut self.round_robin,
            &mut self.central,
        ] {
            history.retain(|(then, _)| *then > round - WINDOW as f64);
        }
    }

    /// Whether one of the scenario's events comes with the next round.
    pub fn has_event_next(&self) -> bool {
        let next = self.simulation.round() + 1;
        let mut events = self.scenario().events.iter();
        events.any(|(round, _)| *round == next)
    }

    /// Adds the exact optimum of a round.
    pub fn add_optimum(&mut self, round: usize, mean_cost: f64) {
        let outcome = Outcome {
            mean_cost,
            ..Outcome::default()
        };
        self.central.push((round as f64, outcome));
    }

    /// Whether the exact optimum of the latest round is known.
    pub fn has_latest_optimum(&self) -> bool {
        let latest = self.simulation.round() as f64;
        let last = self.central.last();
        last.is_some_and(|(round, _)| *round == latest)
    }
}

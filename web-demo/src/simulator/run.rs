//! A running simulation, and the history that the charts show.

use donar_core::Invalid;
use donar_sim::mesh::{Algorithm, Outcome, Scenario, Simulation};

/// Rounds that the charts span.
const WINDOW: usize = 120;
/// Beyond these a round would freeze the page.
const MOST_PAIRS: usize = 150_000;
const MOST_NODES: usize = 100;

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

impl Run {
    pub fn new(scenario: Scenario, rival: Option<Algorithm>) -> Result<Self, Invalid> {
        check_size(&scenario)?;
        // The exact optimum is the worker's job.
        let algorithm = if scenario.algorithm == Algorithm::Central {
            Algorithm::Sketch
        } else {
            scenario.algorithm
        };
        let rival = rival
            .map(|algorithm| {
                Simulation::new(Scenario {
                    algorithm,
                    ..scenario.clone()
                })
            })
            .transpose()?;
        let [history, rival_history, closest, round_robin, central] = Default::default();
        Ok(Self {
            simulation: Simulation::new(Scenario {
                algorithm,
                ..scenario.clone()
            })?,
            start: Scenario {
                algorithm,
                ..scenario
            },
            is_ahead: false,
            rival,
            history,
            rival_history,
            closest,
            round_robin,
            central,
        })
    }

    pub fn scenario(&self) -> &Scenario {
        self.simulation.scenario()
    }

    pub fn latest(&self) -> Option<&Outcome> {
        self.history.last().map(|(_, outcome)| outcome)
    }

    pub fn names(&self) -> Vec<String> {
        self.scenario()
            .service
            .replicas
            .iter()
            .map(|replica| self.scenario().label(&replica.site.name))
            .collect()
    }

    pub fn change(&mut self, change: impl Fn(&mut Scenario)) -> Result<(), Invalid> {
        let mut scenario = self.scenario().clone();
        change(&mut scenario);
        check_size(&scenario)?;
        let (old, new) = (
            self.scenario().service.replicas.clone(),
            scenario.service.clone(),
        );
        self.simulation.change(scenario.clone())?;
        if let Some(rival) = &mut self.rival {
            rival.change(Scenario {
                algorithm: rival.scenario().algorithm,
                ..scenario
            })?;
        }
        change(&mut self.start);
        self.is_ahead = true;
        // Outcomes list replicas by position, so a removed one leaves the past too.
        for (_, outcome) in self.history.iter_mut().chain(&mut self.rival_history) {
            let mut kept = old
                .iter()
                .map(|replica| new.index_of(&replica.site.name).is_ok());
            outcome.replicas.retain(|_| kept.next().unwrap_or(false));
        }
        Ok(())
    }

    pub fn step(&mut self) {
        self.is_ahead = false;
        let outcome = self.simulation.step();
        let round = self.simulation.round() as f64;
        self.history.push((round, outcome));
        self.rival_history
            .extend(self.rival.as_mut().map(|rival| (round, rival.step())));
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
}

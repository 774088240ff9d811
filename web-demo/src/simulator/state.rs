//! What the simulator's views share, and every way in which they change it.

use super::presets;
use super::run::Run;
use crate::worker::{Job, Worker};
use donar_core::Invalid;
use donar_sim::mesh::{Algorithm, Scenario};
use leptos::prelude::*;

/// A message above the page.
#[derive(Clone, PartialEq)]
pub struct Notice {
    pub is_error: bool,
    pub text: String,
}

#[derive(Clone, Copy)]
pub struct State {
    pub run: RwSignal<Run>,
    /// Changes far less often than the run, so forms follow this.
    pub scenario: Memo<Scenario>,
    /// The index of the preset that is running, unless the scenario is the user's own.
    pub preset: RwSignal<Option<usize>>,
    pub playing: RwSignal<bool>,
    /// The region that the inspector explains.
    pub selected: RwSignal<Option<usize>>,
    pub notice: RwSignal<Option<Notice>>,
    worker: Worker,
    optimum: StoredValue<Optimum>,
}

/// The worker has one question at a time, and skips the rounds that pass meanwhile.
#[derive(Default)]
struct Optimum {
    /// How often the scenario has changed.
    edits: u64,
    /// How many new runs there have been.
    restarts: u64,
    asked: Option<Question>,
    /// The latest answer in this run.
    known: Option<(Question, f64)>,
}

/// What the worker was asked for, with the [`Optimum`]'s counts at that time.
#[derive(Clone, Copy)]
struct Question {
    restarts: u64,
    edits: u64,
    round: usize,
}

impl State {
    pub fn new() -> Self {
        let first = (presets::ALL[0].scenario)();
        let run = RwSignal::new(Run::new(first, None).expect("presets are valid"));
        let optimum: StoredValue<Optimum> = StoredValue::default();
        let answered = RwSignal::new(());
        let worker = Worker::new(move |cost: Option<f64>| {
            let optimum = &mut *optimum.write_value();
            let question = optimum.asked.take();
            let Some((question, mean_cost)) = question.zip(cost) else {
                return;
            };
            if question.restarts == optimum.restarts {
                optimum.known = Some((question, mean_cost));
                run.write().add_optimum(question.round, mean_cost);
            }
            answered.notify();
        });
        let state = Self {
            run,
            scenario: Memo::new(move |_| run.read().scenario().clone()),
            preset: RwSignal::new(Some(0)),
            playing: RwSignal::new(true),
            selected: RwSignal::new(None),
            notice: RwSignal::new(None),
            worker,
            optimum,
        };
        Effect::watch(
            move || answered.track(),
            move |(), _, _| state.follow_optimum(),
            false,
        );
        state
    }

    pub fn tell(self, text: impl ToString) {
        self.notice.set(Some(Notice {
            is_error: false,
            text: text.to_string(),
        }));
    }

    pub fn refuse(self, cause: impl ToString) {
        self.notice.set(Some(Notice {
            is_error: true,
            text: format!("Nothing changed: {}", cause.to_string()),
        }));
    }

    pub fn rival(self) -> Option<Algorithm> {
        self.run
            .read()
            .rival
            .as_ref()
            .map(|rival| rival.scenario().algorithm)
    }

    pub fn start(self) -> Scenario {
        self.run.read_untracked().start.clone()
    }

    /// Hands on a number of percent as a fraction, or refuses it.
    pub fn with_percent(self, name: &str, percent: f64, set: impl FnOnce(f64)) {
        match percent {
            0.0..=100.0 => set(percent / 100.0),
            _ => self.refuse(format!("{name} must be from 0 to 100, not {percent}")),
        }
    }

    pub fn step(self) {
        if self.run.with_untracked(Run::has_event_next) {
            self.optimum.write_value().edits += 1;
        }
        self.run.write().step();
        self.follow_optimum();
    }

    /// Starts from round 0. Returns whether the scenario could be run.
    pub fn restart(self, scenario: Scenario, rival: Option<Algorithm>) -> bool {
        let run = match Run::new(scenario, rival) {
            Ok(run) => run,
            Err(cause) => {
                self.refuse(cause);
                return false;
            }
        };
        let regions = run.scenario().regions();
        self.selected
            .update(|selected| *selected = selected.filter(|region| *region < regions));
        self.run.set(run);
        self.optimum.update_value(|optimum| {
            optimum.restarts += 1;
            optimum.known = None;
        });
        self.step();
        self.clear_error();
        true
    }

    /// Starts from round 0 with a change to the scenario.
    pub fn restart_with(self, change: impl FnOnce(&mut Scenario)) {
        let mut scenario = self.start();
        change(&mut scenario);
        self.restart(scenario, untrack(|| self.rival()));
    }

    /// Changes the scenario while the run goes on.
    pub fn edit(self, change: impl Fn(&mut Scenario)) {
        let changed = self.run.write().change(change);
        self.optimum.write_value().edits += 1;
        match changed {
            Ok(()) => self.clear_error(),
            Err(cause) => self.refuse(cause),
        }
    }

    /// As [`edit`](Self::edit), for a change that may be refused. The caller shows why.
    pub fn try_edit(
        self,
        change: impl Fn(&mut Scenario) -> Result<(), Invalid>,
    ) -> Result<(), Invalid> {
        let mut trial = self.run.read_untracked().scenario().clone();
        change(&mut trial)?;
        self.edit(|scenario| drop(change(scenario)));
        Ok(())
    }

    fn clear_error(self) {
        let notice = self.notice.get_untracked();
        if notice.is_some_and(|notice| notice.is_error) {
            self.notice.set(None);
        }
    }

    /// Gets the optimum of the latest round: from an earlier one that had the same demand, or else
    /// from the worker once it is free.
    fn follow_optimum(self) {
        let optimum = &mut *self.optimum.write_value();
        let mut run = self.run.write();
        if optimum.asked.is_some() || run.has_latest_optimum() {
            return;
        }
        let round = run.simulation.round();
        if let Some((question, mean_cost)) = optimum.known
            && question.edits == optimum.edits
            && run.scenario().minutes_per_round == 0.0
        {
            run.add_optimum(round, mean_cost);
            return;
        }
        optimum.asked = Some(Question {
            restarts: optimum.restarts,
            edits: optimum.edits,
            round,
        });
        self.worker.post(&Job::Optimum {
            scenario: run.scenario().to_toml(),
            round,
        });
    }
}

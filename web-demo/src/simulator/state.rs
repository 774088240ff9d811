//! What the simulator's views share, and every way in which they change it.

use super::presets;
use super::run::Run;
use crate::worker::{Job, Worker};
use donar_core::Invalid;
use donar_sim::mesh::{Algorithm, Outcome, Scenario};
use leptos::prelude::*;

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
    pub preset: RwSignal<Option<usize>>,
    pub playing: RwSignal<bool>,
    pub selected: RwSignal<Option<usize>>,
    pub notice: RwSignal<Option<Notice>>,
    worker: Worker,
    optimum: StoredValue<Optimum>,
}

/// The worker has one question at a time, and skips the rounds that pass meanwhile.
#[derive(Default)]
struct Optimum {
    /// Counts changes of the scenario, and new runs.
    edits: u64,
    restarts: u64,
    asked: Option<(u64, u64, usize)>,
    /// The latest answer, and the edit that it is for.
    known: Option<(u64, f64)>,
}

impl State {
    pub fn new() -> Self {
        let run =
            RwSignal::new(Run::new((presets::ALL[0].scenario)(), None).expect("presets are valid"));
        let optimum: StoredValue<Optimum> = StoredValue::default();
        let answered = RwSignal::new(());
        let worker = Worker::new(move |cost: Option<f64>| {
            let optimum = &mut *optimum.write_value();
            if let Some(((restarts, edits, round), mean_cost)) = optimum.asked.take().zip(cost) {
                if restarts == optimum.restarts {
                    optimum.known = Some((edits, mean_cost));
                    run.write().central.push((
                        round as f64,
                        Outcome {
                            mean_cost,
                            ..Outcome::default()
                        },
                    ));
                }
                answered.notify();
            }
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
        let has_event = self.run.with_untracked(|run| {
            run.scenario()
                .events
                .iter()
                .any(|(round, _)| *round == run.simulation.round() + 1)
        });
        self.optimum.write_value().edits += u64::from(has_event);
        self.run.write().step();
        self.follow_optimum();
    }

    /// Starts from round 0. Returns whether the scenario could be run.
    pub fn restart(self, scenario: Scenario, rival: Option<Algorithm>) -> bool {
        let started = Run::new(scenario, rival).map(|run| {
            self.selected.update(|selected| {
                *selected = selected.filter(|region| *region < run.scenario().regions())
            });
            self.run.set(run);
            self.optimum.update_value(|optimum| {
                (optimum.restarts, optimum.known) = (optimum.restarts + 1, None)
            });
            self.step();
        });
        self.report(started)
    }

    pub fn restart_with(self, change: impl FnOnce(&mut Scenario)) {
        let mut scenario = self.start();
        change(&mut scenario);
        self.restart(scenario, untrack(|| self.rival()));
    }

    /// Changes the scenario while the run goes on.
    pub fn edit(self, change: impl Fn(&mut Scenario)) {
        let changed = self.run.write().change(change);
        self.optimum.write_value().edits += 1;
        self.report(changed);
    }

    fn report(self, result: Result<(), Invalid>) -> bool {
        match &result {
            Ok(())
                if self
                    .notice
                    .read_untracked()
                    .as_ref()
                    .is_some_and(|notice| notice.is_error) =>
            {
                self.notice.set(None)
            }
            Ok(()) => {}
            Err(cause) => self.refuse(cause),
        }
        result.is_ok()
    }

    fn follow_optimum(self) {
        let (optimum, mut run) = (&mut *self.optimum.write_value(), self.run.write());
        let round = run.simulation.round();
        if optimum.asked.is_some()
            || run
                .central
                .last()
                .is_some_and(|(last, _)| *last == round as f64)
        {
            return;
        }
        match optimum
            .known
            .filter(|(edits, _)| *edits == optimum.edits && run.scenario().minutes_per_round == 0.0)
        {
            Some((_, mean_cost)) => run.central.push((
                round as f64,
                Outcome {
                    mean_cost,
                    ..Outcome::default()
                },
            )),
            None => {
                optimum.asked = Some((optimum.restarts, optimum.edits, round));
                self.worker.post(&Job::Optimum {
                    scenario: run.scenario().to_toml(),
                    round,
                });
            }
        }
    }
}

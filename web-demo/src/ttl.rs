//! Two of the load-sharing study's algorithms side by side, on one seed.

use crate::browser;
use crate::widgets::{self, chart, figure, labelled_number, percent};
use donar_core::Invalid;
use donar_sim::ttl::{Settings, Simulation, cumulative_chart};
use leptos::prelude::*;
use std::time::Duration;

/// The first two are compared at the start.
const ALGORITHMS: [&str; 21] = [
    "drr2-ttl/s_k",
    "drr",
    "prr2-ttl/k",
    "random",
    "drr2",
    "prr",
    "prr2",
    "dal",
    "mrl",
    "prr-alarm2",
    "prr2-alarm2",
    "restricted-rr2",
    "prr-varttl",
    "prr2-varttl",
    "prr-ttl/2",
    "prr2-ttl/2",
    "prr-ttl/k",
    "drr2-ttl/s_1",
    "drr-ttl/s_2",
    "drr2-ttl/s_2",
    "drr-ttl/s_k",
];
const TICK: Duration = Duration::from_millis(40);
/// Few enough for a frame.
const PERIODS_PER_TICK: usize = 12;

/// What the form holds. Its number fields all give `f64`.
#[derive(Clone, Copy)]
struct Choices {
    /// Indices into [`ALGORITHMS`].
    algorithms: [usize; 2],
    heterogeneity: f64,
    resolver_min_ttl: f64,
    estimation_error: f64,
    seed: f64,
}

impl Choices {
    /// A new run for each of the two algorithms.
    fn start(self) -> Result<Vec<Simulation>, Invalid> {
        if !(self.resolver_min_ttl >= 0.0 && self.seed >= 0.0) {
            return Err(Invalid(
                "the shortest TTL and the seed must be 0 or more".into(),
            ));
        }
        let start = |index: &usize| {
            let name = ALGORITHMS.get(*index).copied().unwrap_or_default();
            Simulation::new(Settings {
                heterogeneity: self.heterogeneity,
                estimation_error: self.estimation_error,
                resolver_min_ttl: self.resolver_min_ttl as u32,
                seed: self.seed as u64,
                ..Settings::new(name.parse()?)
            })
        };
        self.algorithms.iter().map(start).collect()
    }
}

/// The tab about adaptive TTLs.
#[component]
pub fn Ttl() -> impl IntoView {
    let choices = RwSignal::new(Choices {
        algorithms: [0, 1],
        heterogeneity: 35.0,
        resolver_min_ttl: 0.0,
        estimation_error: 0.0,
        seed: 1.0,
    });
    let runs = RwSignal::new(choices.get_untracked().start().unwrap_or_default());
    let problem = RwSignal::new(String::new());
    // A change starts both runs again, or is refused and leaves everything as it was.
    let edit = move |change: &dyn Fn(&mut Choices)| {
        let mut new = choices.get_untracked();
        change(&mut new);
        match new.start() {
            Ok(started) => {
                choices.set(new);
                runs.set(started);
                problem.set(String::new());
            }
            Err(Invalid(cause)) => problem.set(cause),
        }
    };
    browser::repeat(TICK, move || {
        let are_done = runs.with_untracked(|runs| runs.iter().all(Simulation::is_done));
        if !are_done {
            runs.update(|runs| advance(runs));
        }
    });
    let algorithm = move |label: &str, side: usize| {
        let choose = move |index: usize| edit(&|choices| choices.algorithms[side] = index);
        widgets::choice(
            label,
            || widgets::texts(ALGORITHMS),
            move || Some(choices.get().algorithms[side]),
            choose,
        )
    };
    let number = move |label: &'static str, field: fn(&mut Choices) -> &mut f64| {
        labelled_number(
            label,
            move || *field(&mut choices.get()),
            move |value| edit(&|choices| *field(choices) = value),
        )
    };
    let text_of = move |side: usize, show: fn(&Simulation) -> String| {
        move || runs.read().get(side).map(show).unwrap_or_default()
    };
    let utilisation = move |side: usize| {
        move || {
            runs.read()
                .get(side)
                .map(Simulation::utilisation_chart)
                .unwrap_or_default()
        }
    };
    view! {
        <div class="stack">
            <section class="card">
                <p>"Seven unequal servers stand behind 20 caching resolvers, a few of which bring most of the hits. With one TTL for all, a busy resolver swamps its server. Adaptive TTLs bring it back sooner."</p>
                <div class="row">
                    <label>"Compare"{algorithm("First algorithm", 0)}</label>
                    <label>"with"{algorithm("Second algorithm", 1)}</label>
                    {number("Heterogeneity, %", |choices| &mut choices.heterogeneity)}
                    {number("Resolvers' shortest TTL, s", |choices| &mut choices.resolver_min_ttl)}
                    {number("Estimation error, %", |choices| &mut choices.estimation_error)}
                    {number("Seed", |choices| &mut choices.seed)}
                </div>
                <p class="bad" role="alert" id="ttl-problem">{problem}</p>
                <dl class="figures">
                    {figure("ttl-first", "No server overloaded: first", text_of(0, not_overloaded))}
                    {figure("ttl-second", "No server overloaded: second", text_of(1, not_overloaded))}
                    {figure("ttl-hours", "Simulated", text_of(0, progress))}
                </dl>
            </section>
            <div class="charts">
                {chart("ttl-cumulative", move || cumulative_chart(&runs.read()))}
                {chart("ttl-first-servers", utilisation(0))}
                {chart("ttl-second-servers", utilisation(1))}
            </div>
        </div>
    }
}

/// Takes each run one tick further.
fn advance(runs: &mut [Simulation]) {
    for run in runs {
        for _ in 0..PERIODS_PER_TICK {
            if !run.is_done() {
                run.step();
            }
        }
    }
}

fn not_overloaded(run: &Simulation) -> String {
    percent(run.not_overloaded())
}

fn progress(run: &Simulation) -> String {
    if run.is_done() {
        "all 5 hours".into()
    } else {
        format!("{:.1} hours", run.hours())
    }
}

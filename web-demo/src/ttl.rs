//! Two of the load-sharing study's algorithms side by side, on one seed.

use crate::widgets::{self, chart, figure, labelled_number, percent};
use donar_core::Invalid;
use donar_sim::ttl::{Settings, Simulation, cumulative_chart};
use leptos::prelude::*;
use std::time::Duration;

const ALGORITHMS: &str = "drr2-ttl/s_k drr prr2-ttl/k random drr2 prr prr2 dal mrl prr-alarm2 prr2-alarm2 restricted-rr2 \
    prr-varttl prr2-varttl prr-ttl/2 prr2-ttl/2 prr-ttl/k drr2-ttl/s_1 drr-ttl/s_2 drr2-ttl/s_2 drr-ttl/s_k";
/// Few enough for a frame.
const PERIODS_PER_TICK: usize = 12;

#[derive(Clone, Copy)]
struct Choices {
    algorithms: [usize; 2],
    heterogeneity: f64,
    resolver_min_ttl: f64,
    estimation_error: f64,
    seed: f64,
}

impl Choices {
    fn start(self) -> Result<Vec<Simulation>, Invalid> {
        let Self {
            heterogeneity,
            resolver_min_ttl,
            estimation_error,
            seed,
            ..
        } = self;
        if !(resolver_min_ttl >= 0.0 && seed >= 0.0) {
            return Err(Invalid(
                "the shortest TTL and the seed must be 0 or more".into(),
            ));
        }
        let start = |index: &usize| {
            let study = Settings::new(
                ALGORITHMS
                    .split(' ')
                    .nth(*index)
                    .unwrap_or_default()
                    .parse()?,
            );
            Simulation::new(Settings {
                heterogeneity,
                estimation_error,
                resolver_min_ttl: resolver_min_ttl as u32,
                seed: seed as u64,
                ..study
            })
        };
        self.algorithms.iter().map(start).collect()
    }
}

#[component]
pub fn Ttl() -> impl IntoView {
    let choices = RwSignal::new(Choices {
        algorithms: [0, 1],
        heterogeneity: 35.0,
        resolver_min_ttl: 0.0,
        estimation_error: 0.0,
        seed: 1.0,
    });
    let (runs, problem) = (
        RwSignal::new(choices.get_untracked().start().unwrap_or_default()),
        RwSignal::new(String::new()),
    );
    let edit = move |change: &dyn Fn(&mut Choices)| {
        let mut new = choices.get_untracked();
        change(&mut new);
        problem.set(
            new.start()
                .map(|started| (choices.set(new), runs.set(started)))
                .err()
                .map(|cause| cause.0)
                .unwrap_or_default(),
        );
    };
    let tick = move || {
        if runs.with_untracked(|runs| !runs.iter().all(Simulation::is_done)) {
            runs.update(|runs| runs.iter_mut().for_each(advance));
        }
    };
    let timer = set_interval_with_handle(tick, Duration::from_millis(40));
    on_cleanup(move || timer.into_iter().for_each(|timer| timer.clear()));
    let algorithm = move |label: &str, side: usize| {
        let choose = move |index: usize| edit(&|choices| choices.algorithms[side] = index);
        widgets::choice(
            label,
            || widgets::texts(ALGORITHMS.split(' ')),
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
    let of = move |side: usize, show: fn(&Simulation) -> String| {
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
                    {figure("ttl-first", "No server overloaded: first", of(0, |run| percent(run.not_overloaded())))}
                    {figure("ttl-second", "No server overloaded: second", of(1, |run| percent(run.not_overloaded())))}
                    {figure("ttl-hours", "Simulated", of(0, |run| if run.is_done() { "all 5 hours".into() } else { format!("{:.1} hours", run.hours()) }))}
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

fn advance(run: &mut Simulation) {
    for _ in 0..PERIODS_PER_TICK {
        if !run.is_done() {
            run.step();
        }
    }
}

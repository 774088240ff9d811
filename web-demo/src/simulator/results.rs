//! The figures and charts of the run.

use super::run::Run;
use super::state::State;
use crate::widgets::{chart, figure, percent};
use donar_sim::mesh::{Outcome, charts};
use donar_sim::plot::Chart;
use leptos::prelude::*;

const ROUND: &str = "round";

#[component]
pub fn Figures(state: State) -> impl IntoView {
    let of = move |show: fn(&Run, &Outcome) -> Option<String>| {
        move || {
            state
                .run
                .with(|run| run.latest().and_then(|outcome| show(run, outcome)))
                .unwrap_or_else(|| "…".into())
        }
    };
    let optimum = |run: &Run, _: &Outcome| {
        run.central
            .last()
            .map(|(_, best)| format!("{:.1} ms", best.mean_cost))
    };
    let limits = |_: &Run, now: &Outcome| match now.miss() {
        _ if now.rate == 0.0 => Some("no traffic".into()),
        _ if now.overloaded => Some("overloaded".into()),
        miss if miss > 0.0025 => Some(format!("{:.1} points off", 100.0 * miss)),
        _ => Some("held".into()),
    };
    view! {
        <dl class="figures" data-mean-cost=of(|_, now| Some(now.mean_cost.to_string()))>
            {figure("limits", "Limits", of(limits))}
            {figure("latency", "Mean latency", of(|_, now| Some(format!("{:.1} ms", now.mean_cost))))}
            {figure("optimum", "Central optimum", of(optimum))}
            {figure("round-robin", "Round robin", of(|run, _| run.round_robin.last().map(|(_, one)| format!("{:.1} ms", one.mean_cost))))}
            {figure("nearest", "On their nearest", of(|_, now| now.ranks.first().copied().map(percent)))}
        </dl>
    }
}

/// The main solver's history and its rival's, by name.
fn solvers(run: &Run) -> Vec<(String, charts::History<'_>)> {
    let rival = run.rival.as_ref().map(|rival| {
        (
            rival.scenario().algorithm.to_string(),
            &run.rival_history[..],
        )
    });
    [(run.scenario().algorithm.to_string(), &run.history[..])]
        .into_iter()
        .chain(rival)
        .collect()
}

fn shares(run: &Run, side: usize) -> Chart {
    let solvers = solvers(run);
    let (name, history) = &solvers[side.min(solvers.len() - 1)];
    let chart = charts::shares(history, &run.names(), ROUND);
    if solvers.len() > 1 {
        Chart {
            title: format!("Shares and bands under {name}"),
            ..chart
        }
    } else {
        chart
    }
}

fn with_baselines(
    run: &Run,
    baselines: &[&str],
    draw: fn(&[(&str, charts::History<'_>)]) -> Chart,
) -> Chart {
    let solvers = solvers(run);
    let all = [
        ("central optimum", &run.central),
        ("closest", &run.closest),
        ("round-robin", &run.round_robin),
    ];
    let wanted = all.into_iter().filter(|(name, _)| {
        baselines.contains(name) && !solvers.iter().any(|(solver, _)| solver == name)
    });
    let own = solvers
        .iter()
        .map(|(name, history)| (name.as_str(), *history));
    let mut chart = draw(
        &own.chain(wanted.map(|(name, history)| (name, &history[..])))
            .collect::<Vec<_>>(),
    );
    // Each keeps its colour from chart to chart.
    for series in &mut chart.series {
        let names = [
            "sketch",
            "central optimum",
            "closest",
            "round-robin",
            "",
            "paper",
        ];
        series.colour = names
            .iter()
            .position(|name| *name == series.name)
            .unwrap_or(series.colour);
    }
    chart
}

fn ranks(runs: &[(&str, charts::History<'_>)]) -> Chart {
    charts::ranks(
        &runs
            .iter()
            .filter_map(|(name, history)| Some((*name, &history.last()?.1.ranks[..])))
            .collect::<Vec<_>>(),
    )
}

#[component]
pub fn Charts(state: State) -> impl IntoView {
    let of = move |draw: fn(&Run) -> Chart| move || draw(&state.run.read());
    let has_rival = Memo::new(move |_| state.rival().is_some());
    view! {
        <div class="charts">
            {chart("shares", of(|run| shares(run, 0)))}
            {move || has_rival.get().then(|| chart("rival-shares", of(|run| shares(run, 1))))}
            {chart("costs", of(|run| with_baselines(run, &["central optimum", "closest", "round-robin"], |runs| charts::costs(runs, ROUND))))}
            {chart("ranks", of(|run| with_baselines(run, &["round-robin"], ranks)))}
            {chart("prices", of(|run| charts::prices(&run.history, &run.names(), ROUND)))}
            {chart("bytes", of(|run| with_baselines(run, &[], |runs| charts::bytes(runs, ROUND))))}
        </div>
    }
}

//! Playing the run, disturbing it, and its settings.

use super::presets;
use super::state::State;
use crate::widgets::{choice, labelled_number, texts, toggle};
use donar_core::policy::Solver;
use donar_sim::mesh::{Algorithm, Crowd, Event, Node, Scenario, World};
use leptos::prelude::*;
use std::time::Duration;

const ROUNDS_PER_SECOND: [u32; 4] = [1, 3, 10, 30];
/// The exact optimum is always in the latency chart, so it is not among these.
const SOLVERS: [Algorithm; 4] = [
    Algorithm::Sketch,
    Algorithm::Paper,
    Algorithm::Closest,
    Algorithm::RoundRobin,
];

#[component]
pub fn Presets(state: State) -> impl IntoView {
    let titles = move || {
        texts(
            presets::ALL
                .iter()
                .map(|preset| preset.title)
                .chain(state.preset.read().is_none().then_some("Your own scenario")),
        )
    };
    let choose = move |index: usize| {
        if let Some(preset) = presets::ALL.get(index) {
            state.restart((preset.scenario)(), preset.rival);
            state.preset.set(Some(index));
        }
    };
    let watch = move || {
        state.preset.get().map_or(
            "Change a limit and watch the shares, then export the service for donar apply.",
            |index| presets::ALL[index].watch,
        )
    };
    view! {
        <section class="card">
            <div class="row">
                {choice("Preset", titles, move || state.preset.get().or(Some(presets::ALL.len())), choose)}
                <p class="grow">{watch}</p>
            </div>
        </section>
    }
}

/// The next round is timed from the end of the last, so a slow machine never falls behind on input.
fn keep_playing(state: State, speed: RwSignal<usize>, shown: Signal<bool>) {
    let next = move || {
        if state.playing.get_untracked() && shown.get_untracked() {
            state.step();
        }
        keep_playing(state, speed, shown);
    };
    set_timeout(
        next,
        Duration::from_secs(1) / ROUNDS_PER_SECOND[speed.get_untracked()],
    );
}

#[component]
pub fn Transport(state: State, shown: Signal<bool>) -> impl IntoView {
    let speed = RwSignal::new(1);
    keep_playing(state, speed, shown);
    let step = move |_| {
        state.playing.set(false);
        state.step();
    };
    let clock = move || {
        let run = state.run.read();
        let (round, minutes) = (
            run.simulation.round(),
            (run.scenario().hour(run.simulation.round()) * 60.0).round() as u64,
        );
        let time = (run.scenario().minutes_per_round > 0.0)
            .then(|| format!(" · {:02}:{:02} UTC", minutes / 60 % 24, minutes % 60));
        format!("Round {round}{}", time.unwrap_or_default())
    };
    view! {
        <div class="row">
            <button class="primary" id="play" on:click=move |_| state.playing.update(|playing| *playing = !*playing)>
                {move || if state.playing.get() { "Pause" } else { "Play" }}
            </button>
            <button on:click=step>"Step"</button>
            <button on:click=move |_| state.restart_with(|_| {})>"Restart"</button>
            {choice("Speed", || texts(ROUNDS_PER_SECOND.map(|rounds| format!("{rounds} a second"))), move || Some(speed.get()), move |index| speed.set(index))}
            <strong class="push" id="clock">{clock}</strong>
        </div>
    }
}

#[component]
pub fn WhatIf(state: State) -> impl IntoView {
    let is = move |test: fn(&Scenario) -> bool| move || test(&state.scenario.read());
    let crowd = move |on: bool| {
        let region = state.selected.get_untracked().unwrap_or(0);
        state.edit(|scenario| scenario.crowd = on.then_some(Crowd { region, size: 0.4 }));
    };
    let dead_replica = move |on: bool| {
        state.edit(|scenario| {
            if on {
                scenario.apply(&Event::Down {
                    replica: 0,
                    down: true,
                })
            } else {
                scenario.down.clear()
            }
        })
    };
    let dead_node = move |on: bool| {
        state.edit(|scenario| {
            scenario
                .nodes
                .iter_mut()
                .enumerate()
                .for_each(|(index, node)| node.crashed = on && index == 0)
        })
    };
    let is_western = |index: usize, node: &Node| {
        node.position.map_or(index.is_multiple_of(2), |position| {
            position.longitude() < -30.0
        })
    };
    let partition = move |on: bool| {
        state.edit(|scenario| {
            scenario
                .nodes
                .iter_mut()
                .enumerate()
                .for_each(|(index, node)| node.cut_off = on && is_western(index, node))
        })
    };
    view! {
        <section class="card">
            <h2>"What if…"</h2>
            <div class="row">
                {toggle("Day and night", is(|now| now.minutes_per_round > 0.0), move |on| state.edit(|scenario| scenario.minutes_per_round = if on { 5.0 } else { 0.0 }))}
                {toggle("Flash crowd", is(|now| now.crowd.is_some()), crowd)}
                {toggle("Noisy demand", is(|now| now.noise), move |on| state.edit(|scenario| scenario.noise = on))}
                {toggle("Dead replica", is(|now| !now.down.is_empty()), dead_replica)}
                {toggle("Dead node", is(|now| now.nodes.iter().any(|node| node.crashed)), dead_node)}
                {toggle("Partition", is(|now| now.nodes.iter().any(|node| node.cut_off)), partition)}
            </div>
            <div class="row">
                <label>"Solver"{choice("Solver", || texts(SOLVERS), move || SOLVERS.iter().position(|one| *one == state.scenario.read().algorithm), move |index| state.restart_with(|scenario| scenario.set_algorithm(SOLVERS[index])))}</label>
                <label>"beside"{choice(
                    "Second solver",
                    || [vec!["no other".into()], texts(SOLVERS)].concat(),
                    move || Some(SOLVERS.iter().position(|one| Some(*one) == state.rival()).map_or(0, |index| index + 1)),
                    move |index| _ = state.restart(state.start(), index.checked_sub(1).map(|index| SOLVERS[index])),
                )}</label>
            </div>
        </section>
    }
}

#[component]
pub fn Settings(state: State) -> impl IntoView {
    let read = move |value: fn(&Scenario) -> f64| move || value(&state.scenario.read());
    let step = |now: &Scenario| {
        if let Solver::Paper { step } = now.service.solver {
            step
        } else {
            Solver::DEFAULT_STEP
        }
    };
    view! {
        <details class="card" id="settings">
            <summary>"World and network"</summary>
            <div class="row">
                <span class="row" hidden=move || matches!(state.scenario.read().world, World::Tables(_))>
                    {labelled_number("Cities", read(|now| now.regions() as f64), move |count| state.restart_with(|scenario| scenario.world = World::Cities(count as usize)))}
                    {labelled_number("Requests a round", read(|now| now.rate), move |rate| state.edit(|scenario| scenario.rate = rate))}
                </span>
                {labelled_number("Seed", read(|now| now.seed as f64), move |seed| state.restart_with(|scenario| scenario.seed = (seed as u32).into()))}
                {labelled_number("Loss, %", read(|now| 100.0 * now.loss), move |loss| state.with_percent("the loss", loss, |loss| state.edit(|scenario| scenario.loss = loss)))}
                {labelled_number("Delay, ms", read(|now| now.delay_ms), move |delay| state.edit(|scenario| scenario.delay_ms = delay))}
                <span hidden=move || state.scenario.read().algorithm != Algorithm::Paper>
                    {labelled_number("Step size", read(step), move |step| state.edit(|scenario| scenario.service.solver = Solver::Paper { step }))}
                </span>
            </div>
        </details>
    }
}

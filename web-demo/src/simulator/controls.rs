//! Playing the run, disturbing it, and its settings.

use super::presets;
use super::state::State;
use crate::widgets::{choice, labelled_number, texts, toggle};
use donar_core::policy::Solver;
use donar_sim::mesh::{Algorithm, Crowd, Event, Scenario, World};
use leptos::prelude::*;
use std::time::Duration;

const ROUNDS_PER_SECOND: [u32; 4] = [1, 3, 10, 30];
/// How fast the sun moves while day and night are on.
const MINUTES_PER_ROUND: f64 = 5.0;
/// A flash crowd, as a multiple of the whole world's demand.
const CROWD_SIZE: f64 = 0.4;
/// A partition runs down the Atlantic, at this longitude.
const PARTITION_LONGITUDE: f64 = -30.0;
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
        let own = state.preset.read().is_none().then_some("Your own scenario");
        texts(presets::ALL.iter().map(|preset| preset.title).chain(own))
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

fn clock_text(scenario: &Scenario, round: usize) -> String {
    if scenario.minutes_per_round == 0.0 {
        return format!("Round {round}");
    }
    let minutes = (scenario.hour(round) * 60.0).round() as u64;
    format!(
        "Round {round} · {:02}:{:02} UTC",
        minutes / 60 % 24,
        minutes % 60
    )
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
        clock_text(run.scenario(), run.simulation.round())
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

fn set_day_and_night(scenario: &mut Scenario, on: bool) {
    scenario.minutes_per_round = if on { MINUTES_PER_ROUND } else { 0.0 };
}

fn set_dead_replica(scenario: &mut Scenario, on: bool) {
    if on {
        scenario.apply(&Event::Down {
            replica: 0,
            down: true,
        });
    } else {
        scenario.down.clear();
    }
}

fn set_dead_node(scenario: &mut Scenario, on: bool) {
    for (index, node) in scenario.nodes.iter_mut().enumerate() {
        node.crashed = on && index == 0;
    }
}

/// Cuts off the western nodes, and every other one of those that have no place.
fn set_partition(scenario: &mut Scenario, on: bool) {
    for (index, node) in scenario.nodes.iter_mut().enumerate() {
        let is_western = match node.position {
            Some(position) => position.longitude() < PARTITION_LONGITUDE,
            None => index.is_multiple_of(2),
        };
        node.cut_off = on && is_western;
    }
}

fn index_of_solver(algorithm: Algorithm) -> Option<usize> {
    SOLVERS.iter().position(|one| *one == algorithm)
}

#[component]
pub fn WhatIf(state: State) -> impl IntoView {
    let is = move |test: fn(&Scenario) -> bool| move || test(&state.scenario.read());
    let set = move |change: fn(&mut Scenario, bool)| {
        move |on: bool| state.edit(|scenario| change(scenario, on))
    };
    let set_crowd = move |on: bool| {
        let crowd = Crowd {
            region: state.selected.get_untracked().unwrap_or(0),
            size: CROWD_SIZE,
        };
        state.edit(|scenario| scenario.crowd = on.then_some(crowd));
    };
    let solver = move || index_of_solver(state.scenario.read().algorithm);
    let set_solver =
        move |index: usize| state.restart_with(|scenario| scenario.set_algorithm(SOLVERS[index]));
    // The first choice of rival is none.
    let rivals = || [vec!["no other".into()], texts(SOLVERS)].concat();
    let rival = move || {
        let index = state.rival().and_then(index_of_solver);
        Some(index.map_or(0, |index| index + 1))
    };
    let set_rival = move |index: usize| {
        let rival = index.checked_sub(1).map(|index| SOLVERS[index]);
        state.restart(state.start(), rival);
    };
    view! {
        <section class="card">
            <h2>"What if…"</h2>
            <div class="row">
                {toggle("Day and night", is(|now| now.minutes_per_round > 0.0), set(set_day_and_night))}
                {toggle("Flash crowd", is(|now| now.crowd.is_some()), set_crowd)}
                {toggle("Noisy demand", is(|now| now.noise), set(|scenario, on| scenario.noise = on))}
                {toggle("Dead replica", is(|now| !now.down.is_empty()), set(set_dead_replica))}
                {toggle("Dead node", is(|now| now.nodes.iter().any(|node| node.crashed)), set(set_dead_node))}
                {toggle("Partition", is(|now| now.nodes.iter().any(|node| node.cut_off)), set(set_partition))}
            </div>
            <div class="row">
                <label>"Solver"{choice("Solver", || texts(SOLVERS), solver, set_solver)}</label>
                <label>"beside"{choice("Second solver", rivals, rival, set_rival)}</label>
            </div>
        </section>
    }
}

#[component]
pub fn Settings(state: State) -> impl IntoView {
    let read = move |value: fn(&Scenario) -> f64| move || value(&state.scenario.read());
    let step = |now: &Scenario| match now.service.solver {
        Solver::Paper { step } => step,
        Solver::Sketch => Solver::DEFAULT_STEP,
    };
    let set_cities = move |count: f64| {
        state.restart_with(|scenario| scenario.world = World::Cities(count as usize));
    };
    let set_rate = move |rate: f64| state.edit(|scenario| scenario.rate = rate);
    let set_seed =
        move |seed: f64| state.restart_with(|scenario| scenario.seed = (seed as u32).into());
    let set_loss = move |percent: f64| {
        let set = |loss| state.edit(|scenario| scenario.loss = loss);
        state.with_percent("the loss", percent, set);
    };
    let set_delay = move |delay: f64| state.edit(|scenario| scenario.delay_ms = delay);
    let set_step =
        move |step: f64| state.edit(|scenario| scenario.service.solver = Solver::Paper { step });
    view! {
        <details class="card" id="settings">
            <summary>"World and network"</summary>
            <div class="row">
                <span class="row" hidden=move || matches!(state.scenario.read().world, World::Tables(_))>
                    {labelled_number("Cities", read(|now| now.regions() as f64), set_cities)}
                    {labelled_number("Requests a round", read(|now| now.rate), set_rate)}
                </span>
                {labelled_number("Seed", read(|now| now.seed as f64), set_seed)}
                {labelled_number("Loss, %", read(|now| 100.0 * now.loss), set_loss)}
                {labelled_number("Delay, ms", read(|now| now.delay_ms), set_delay)}
                <span hidden=move || state.scenario.read().algorithm != Algorithm::Paper>
                    {labelled_number("Step size", read(step), set_step)}
                </span>
            </div>
        </details>
    }
}

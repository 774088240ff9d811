//! Why one region maps where it does.

use super::run::Run;
use super::sites::rule_choice;
use super::state::State;
use crate::map::main_replica;
use crate::widgets::{self, percent};
use donar_core::policy::RuleKind;
use donar_sim::mesh::world;
use leptos::prelude::*;

#[component]
pub fn Inspector(state: State) -> impl IntoView {
    let regions = Memo::new(move |_| {
        state.scenario.with(|_| {
            state
                .run
                .read_untracked()
                .simulation
                .layout()
                .regions
                .clone()
        })
    });
    let is_unknown = RwSignal::new(false);
    let typed = move |event: web_sys::Event| {
        let text = folded(event_target_value(&event).trim());
        let names: Vec<String> = regions
            .read_untracked()
            .iter()
            .map(|region| folded(&region.name))
            .collect();
        let found = names
            .iter()
            .position(|name| *name == text)
            .or_else(|| names.iter().position(|name| name.starts_with(&text)));
        is_unknown.set(found.is_none());
        state.selected.set(found.filter(|_| !text.is_empty()));
    };
    let network = move || {
        state
            .selected
            .get()
            .and_then(world::network)
            .ok_or_else(|| "this region has no network".to_owned())
    };
    let details = move || {
        let Some(region) = state.selected.get() else {
            return is_unknown
                .get()
                .then(|| view! { <p id="why">"No region here has such a name."</p> }.into_any());
        };
        let run = state.run.read();
        Some(if run.is_ahead && !state.playing.get() {
            view! { <p id="why">"Step or play to see what the change does."</p> }.into_any()
        } else {
            view! { <p id="why">{reason(&run, region)}</p>{widgets::table(&["Replica", "Latency", "Price", "Sum", "Gets"], rows(&run, region))} }.into_any()
        })
    };
    view! {
        <section class="card" id="inspector">
            <div class="row">
                <h2>"Why here?"</h2>
                <input aria-label="Find a region" placeholder="Click a city, or type one" size="20" on:input=typed />
                <label hidden=move || state.selected.read().is_none()>"Rule"{rule_choice(state, "Rule for this region", network)}</label>
            </div>
            {details}
        </section>
    }
}

/// In lower case, and without accents.
fn folded(name: &str) -> String {
    let parts = if name.is_ascii() {
        name.into()
    } else {
        String::from(web_sys::js_sys::JsString::from(name).normalize("NFD"))
    };
    parts
        .to_lowercase()
        .replace(|c: char| ('\u{300}'..='\u{36f}').contains(&c), "")
}

fn reason(run: &Run, region: usize) -> String {
    let (simulation, names) = (&run.simulation, run.names());
    let (layout, place) = (
        simulation.layout(),
        &simulation.layout().regions[region].name,
    );
    let Some(main) = main_replica(&simulation.mapping()[region]) else {
        return format!("{place} sends no requests, or has no node to ask.");
    };
    let row = layout.row(region);
    let nearest = layout
        .members
        .iter()
        .map(|member| member.replica)
        .min_by(|a, b| row[*a].total_cmp(&row[*b]))
        .unwrap_or(main);
    let why = match layout.rules[region] {
        Some((RuleKind::Match, _)) => "a match rule says so".into(),
        Some((RuleKind::Prefer, preferred)) if preferred == main => {
            "it is preferred there, ahead of other clients".into()
        }
        _ if !run.scenario().algorithm.is_decentralized() => {
            format!("the {} baseline says so", run.scenario().algorithm)
        }
        _ if main == nearest => {
            "that is its nearest, and also the least in latency plus price".into()
        }
        _ => format!(
            "prices that hold the limits make it cheaper in sum than {}, its nearest",
            names[nearest]
        ),
    };
    let node = simulation
        .asked_by(region)
        .map(|(node, _)| format!(" It asks node {}.", run.scenario().nodes[node].name));
    format!(
        "{place} goes to {}: {why}.{}",
        names[main],
        node.unwrap_or_default()
    )
}

fn rows(run: &Run, region: usize) -> Vec<(Option<usize>, Vec<String>)> {
    let simulation = &run.simulation;
    let prices = simulation
        .asked_by(region)
        .map_or(&[][..], |(_, prices)| prices);
    let ms = |value: f32| {
        if value.is_finite() {
            format!("{value:.1} ms")
        } else {
            "–".into()
        }
    };
    let row = |(index, name): (usize, String)| {
        let (cost, price) = (
            simulation.layout().row(region)[index],
            prices.get(index).copied().unwrap_or(f32::NAN),
        );
        (
            Some(index),
            vec![
                name,
                ms(cost),
                ms(price),
                ms(cost + price),
                percent(simulation.mapping()[region][index]),
            ],
        )
    };
    run.names().into_iter().enumerate().map(row).collect()
}

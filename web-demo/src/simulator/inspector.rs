//! Why one region maps where it does.

use super::run::Run;
use super::sites::rule_choice;
use super::state::State;
use crate::map::main_replica;
use crate::widgets::{self, percent};
use donar_core::policy::RuleKind;
use donar_core::route::Order;
use donar_sim::mesh::world;
use leptos::prelude::*;
use std::ops::RangeInclusive;

const HEADINGS: &[&str] = &["Replica", "Latency", "Price", "Sum", "Gets"];
/// Unicode's combining accents.
const ACCENTS: RangeInclusive<char> = '\u{300}'..='\u{36f}';

#[component]
pub fn Inspector(state: State) -> impl IntoView {
    let is_unknown = RwSignal::new(false);
    let typed = move |event: web_sys::Event| {
        let text = folded(event_target_value(&event).trim());
        let found = find_region(&state.run.read_untracked(), &text);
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
        if run.is_ahead && !state.playing.get() {
            let text = "Step or play to see what the change does.";
            return Some(view! { <p id="why">{text}</p> }.into_any());
        }
        let table = widgets::table(HEADINGS, rows(&run, region));
        Some(view! { <p id="why">{explanation(&run, region)}</p>{table} }.into_any())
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

/// The region with this [`folded`] name, or else the first whose name starts so.
fn find_region(run: &Run, text: &str) -> Option<usize> {
    let regions = run.simulation.layout().regions.iter();
    let names: Vec<String> = regions.map(|region| folded(&region.name)).collect();
    let exact = names.iter().position(|name| name == text);
    exact.or_else(|| names.iter().position(|name| name.starts_with(text)))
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
        .replace(|c: char| ACCENTS.contains(&c), "")
}

fn explanation(run: &Run, region: usize) -> String {
    let simulation = &run.simulation;
    let place = &simulation.layout().regions[region].name;
    let Some(main) = main_replica(&simulation.mapping()[region]) else {
        return format!("{place} sends no requests, has no node to ask, or gets no answer.");
    };
    let why = reason(run, region, main);
    let mut text = format!("{place} goes to {}: {why}.", run.names()[main]);
    if let Some((node, _)) = simulation.asked_by(region) {
        text += &format!(" It asks node {}.", run.scenario().nodes[node].name);
    }
    text
}

/// Why `main` gets the most of a region's requests.
fn reason(run: &Run, region: usize, main: usize) -> String {
    let scenario = run.scenario();
    let layout = run.simulation.layout();
    match layout.rules[region] {
        Some((RuleKind::Match, _)) => return "a match rule says so".into(),
        Some((RuleKind::Prefer, preferred)) if preferred == main => {
            return "it is preferred there, ahead of other clients".into();
        }
        _ => {}
    }
    if !scenario.algorithm.is_decentralized() {
        return format!("the {} baseline says so", scenario.algorithm);
    }
    if let Some(route) = layout.route_of(region) {
        return reason_by_route(run, route, main);
    }
    let members = || layout.members.iter().map(|member| member.replica);
    let row = layout.row(region);
    if !members().any(|member| member == main) {
        return if members().any(|member| row[member].is_finite()) {
            "it is out of the split, but the node has yet to find that out".into()
        } else {
            "no replica in the split may take it".into()
        };
    }
    if let Some(scheduler) = scenario.service.steering.scheduler {
        return format!("the {scheduler} scheduler shares out all regions alike");
    }
    let nearest = members().min_by(|a, b| row[*a].total_cmp(&row[*b]));
    match nearest.filter(|nearest| *nearest != main) {
        None => "that is its nearest, and also the least in latency plus price".into(),
        Some(nearest) => format!(
            "prices that hold the limits make it cheaper in sum than {}, its nearest",
            run.names()[nearest]
        ),
    }
}

/// Why the route with this index gives its clients to `main`.
fn reason_by_route(run: &Run, index: usize, main: usize) -> String {
    let scenario = run.scenario();
    let route = &scenario.service.routes[index];
    let number = index + 1;
    let name = &scenario.service.replicas[main].endpoint.name;
    let place = route.replicas.iter().position(|listed| listed == name);
    match (place, route.order) {
        (None, _) => format!("no replica of route {number} can take it"),
        (Some(_), Order::Nearest) => {
            format!("of route {number}'s replicas, that is the least in latency plus price")
        }
        (Some(0), Order::Listed) => format!("route {number} lists it first"),
        (Some(_), Order::Listed) => format!(
            "it spills down route {number}, where {} is out or at its limit",
            scenario.label(&route.replicas[0])
        ),
    }
}

/// A row for each replica, with the index of its colour.
fn rows(run: &Run, region: usize) -> Vec<(Option<usize>, Vec<String>)> {
    let simulation = &run.simulation;
    let (_, prices) = simulation.asked_by(region).unwrap_or_default();
    let row = |(index, name): (usize, String)| {
        let cost = simulation.layout().row(region)[index];
        // A route adds to the cost for each step down its list, or rules the replica out.
        let routed_costs = simulation.layout().routed_row(region);
        let routed_cost = routed_costs.map_or(cost, |costs| costs[index]);
        let price = prices.get(index).copied().unwrap_or(f32::NAN);
        let share = percent(simulation.mapping()[region][index]);
        let cells = vec![name, ms(cost), ms(price), ms(routed_cost + price), share];
        (Some(index), cells)
    };
    run.names().into_iter().enumerate().map(row).collect()
}

fn ms(value: f32) -> String {
    if value.is_finite() {
        format!("{value:.1} ms")
    } else {
        "–".into()
    }
}

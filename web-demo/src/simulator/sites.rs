//! The forms for replicas, nodes and client rules.

use super::state::State;
use crate::widgets::{self, checkbox, choice, number, texts};
use donar_core::net::Prefix;
use donar_core::policy::{ClientRule, Limit, RuleKind, Service};
use donar_core::solver::Bands;
use donar_sim::mesh::world::{self, Region};
use donar_sim::mesh::{Event, Node, Outcome};
use leptos::prelude::*;

/// The kinds of limit, in the order of their choice.
const LIMITS: [&str; 3] = ["weight", "cap", "none"];
const WEIGHT: usize = 0;
const CAP: usize = 1;
const NO_LIMIT: usize = 2;
/// A limit of a new kind starts from the replica's share of the rate. These do before any round.
const GUESSED_SHARE: f64 = 0.25;
const GUESSED_RATE: f64 = 1000.0;
const NEW_TOLERANCE: f64 = 0.01;

/// The kinds of rule, in the order of their choice.
const RULES: [(RuleKind, &str); 2] = [(RuleKind::Prefer, "prefer"), (RuleKind::Match, "match")];
const MOST_RULES_SHOWN: usize = 50;

fn remove_button(label: String, remove: impl Fn() + 'static) -> impl IntoView {
    view! { <button class="quiet" aria-label=label on:click=move |_| remove()>"×"</button> }
}

#[component]
pub fn Replicas(state: State) -> impl IntoView {
    let names = Memo::new(move |_| state.run.read().names());
    let scale = move || {
        let replicas = &state.scenario.read().service.replicas;
        let tier = replicas.iter().map(|replica| replica.endpoint.tier()).min();
        let limits: Vec<Limit> = replicas
            .iter()
            .filter(|replica| Some(replica.endpoint.tier()) == tier)
            .map(|replica| replica.limit)
            .collect();
        let weights = limits
            .iter()
            .filter(|limit| matches!(limit, Limit::Weight { .. }))
            .count();
        let exceeds = Bands::new(&limits, 0.0).normalised;
        let more = if exceeds {
            " These add up to more than 1, and leave the others nothing."
        } else {
            ""
        };
        (0 < weights && weights < limits.len()).then(|| {
            view! { <p class="hint" class:bad=exceeds>"Beside other limits, a weight is a fraction of all traffic."{more}</p> }
        })
    };
    view! {
        <section class="card" id="replicas">
            <div class="row">
                <h2>"Replicas and their limits"</h2>
                <button class="push" on:click=move |_| state.edit(|scenario| scenario.add_replica())>"Add replica"</button>
            </div>
            <div class="scroll">
                <table>
                    <thead><tr><th>"Replica"</th><th>"Limit"</th><th>"Value"</th><th>"± points"</th><th>"Share"</th><th>"Up"</th><th></th></tr></thead>
                    <tbody>
                        <For each=move || names.get().into_iter().enumerate() key=|entry| entry.clone() let:entry>{replica_row(state, entry.0, entry.1)}</For>
                    </tbody>
                </table>
            </div>
            {scale}
        </section>
    }
}

fn kind_of(limit: Limit) -> usize {
    match limit {
        Limit::Weight { .. } => WEIGHT,
        Limit::Cap { .. } => CAP,
        Limit::None => NO_LIMIT,
    }
}

/// A limit of this kind that leaves a replica with its share of the rate.
fn limit_of_kind(kind: usize, share: f64, rate: f64) -> Limit {
    match kind {
        WEIGHT => Limit::Weight {
            weight: share,
            tolerance: NEW_TOLERANCE,
        },
        CAP => Limit::Cap {
            rate: (share * rate).round(),
            fallback_weight: None,
        },
        _ => Limit::None,
    }
}

fn replica_row(state: State, index: usize, name: String) -> impl IntoView {
    let replica = move || state.scenario.read().service.replicas.get(index).cloned();
    let limit = Memo::new(move |_| replica().map(|one| one.limit).unwrap_or_default());
    let kind = Memo::new(move |_| kind_of(limit.get()));
    let value = Memo::new(move |_| limit.get().numbers().0);
    let tolerance = Memo::new(move |_| limit.get().numbers().1);
    // Each changes one number, since the scenario that starts again may differ in the other.
    let set_value = move |new: f64| {
        state.edit(
            |scenario| match &mut scenario.service.replicas[index].limit {
                Limit::Weight { weight: value, .. } | Limit::Cap { rate: value, .. } => {
                    *value = new
                }
                Limit::None => {}
            },
        )
    };
    let set_tolerance = move |new: f64| {
        state.edit(|scenario| {
            if let Limit::Weight { tolerance, .. } = &mut scenario.service.replicas[index].limit {
                *tolerance = new;
            }
        })
    };
    let outcome = move || {
        state
            .run
            .read()
            .latest()
            .and_then(|outcome| Some((*outcome.replicas.get(index)?, outcome.rate)))
    };
    let set_points = move |points: f64| state.with_percent("a tolerance", points, set_tolerance);
    let set_kind = move |kind: usize| {
        let limit = match untrack(outcome) {
            Some((replica, rate)) => limit_of_kind(kind, replica.share, rate),
            None => limit_of_kind(kind, GUESSED_SHARE, GUESSED_RATE),
        };
        state.edit(|scenario| scenario.switch_limit(index, limit));
    };
    let is_up = move || {
        replica()
            .is_some_and(|replica| !state.scenario.read().down.contains(&replica.endpoint.name))
    };
    let set_up = move |up: bool| {
        let event = Event::Down {
            replica: index,
            down: !up,
        };
        state.edit(|scenario| scenario.apply(&event));
    };
    let remove = move || state.edit(|scenario| scenario.remove_replica(index));
    let is_outside = move || outcome().is_some_and(|(replica, _)| replica.miss() > Outcome::SLACK);
    let label = {
        let name = name.clone();
        move |what: &str| format!("{what} of {name}")
    };
    view! {
        <tr>
            <td title=name.clone()>{widgets::swatch(index)}{name.clone()}</td>
            <td>{choice(label("Limit"), || texts(LIMITS), move || Some(kind.get()), set_kind)}</td>
            <td style:visibility=move || if kind.get() == NO_LIMIT { "hidden" } else { "" }>
                {number(label("Value"), move || value.get(), set_value)}
            </td>
            <td style:visibility=move || if kind.get() == WEIGHT { "" } else { "hidden" }>
                {number(label("Tolerance"), move || 100.0 * tolerance.get(), set_points)}
            </td>
            <td class="share" class:bad=is_outside>{move || outcome().map(|(replica, _)| widgets::percent(replica.share))}</td>
            <td>{checkbox(format!("Replica {name} is up"), is_up, set_up)}</td>
            <td>{remove_button(format!("Remove replica {name}"), remove)}</td>
        </tr>
    }
}

#[component]
pub fn Nodes(state: State) -> impl IntoView {
    let names =
        Memo::new(move |_| texts(state.scenario.read().nodes.iter().map(|node| &node.name)));
    let row = move |(index, name): (usize, String)| {
        let is = move |test: fn(&Node) -> bool| {
            move || state.scenario.read().nodes.get(index).is_some_and(test)
        };
        let set_up = move |up: bool| state.edit(|scenario| scenario.nodes[index].crashed = !up);
        let set_cut = move |cut: bool| state.edit(|scenario| scenario.nodes[index].cut_off = cut);
        let remove = move || state.edit(|scenario| drop(scenario.nodes.remove(index)));
        view! {
            <tr>
                <td>{name.clone()}</td>
                <td>{checkbox(format!("Node {name} is up"), is(|node| !node.crashed), set_up)}</td>
                <td>{checkbox(format!("Node {name} is cut off"), is(|node| node.cut_off), set_cut)}</td>
                <td>{remove_button(format!("Remove node {name}"), remove)}</td>
            </tr>
        }
    };
    view! {
        <details class="card" id="nodes">
            <summary>{move || format!("Mapping nodes ({})", names.read().len())}</summary>
            <table>
                <thead><tr><th>"Node"</th><th>"Up"</th><th>"Cut off"</th><th></th></tr></thead>
                <tbody><For each=move || names.get().into_iter().enumerate() key=|entry| entry.clone() children=row /></tbody>
            </table>
            <button on:click=move |_| state.edit(|scenario| scenario.add_node())>"Add node"</button>
        </details>
    }
}

/// The choices of rule: none, then prefer and match for each replica.
pub fn rule_choice(
    state: State,
    label: &'static str,
    clients: impl Fn() -> Result<Prefix, String> + Copy + Send + Sync + 'static,
) -> impl IntoView {
    let names = Memo::new(move |_| state.run.read().names());
    let options = move || {
        let mut options = vec!["no rule".to_owned()];
        for name in names.read().iter() {
            options.extend(RULES.map(|(_, word)| format!("{word} {name}")));
        }
        options
    };
    let chosen = move || {
        let service = &state.scenario.read().service;
        let choice = clients()
            .ok()
            .and_then(|clients| choice_of_rule(service, clients));
        Some(choice.unwrap_or(0))
    };
    let choose = move |choice: usize| match untrack(clients) {
        Ok(clients) => state.edit(|scenario| set_rule(&mut scenario.service, clients, choice)),
        Err(cause) => state.refuse(cause),
    };
    choice(label, options, chosen, choose)
}

/// Which of the choices a network's rule is, if it has one.
fn choice_of_rule(service: &Service, clients: Prefix) -> Option<usize> {
    let rule = service.rules.iter().find(|rule| rule.clients == clients)?;
    let replica = service.index_of(&rule.replica).ok()?;
    let kind = RULES.iter().position(|(kind, _)| *kind == rule.kind)?;
    Some(1 + replica * RULES.len() + kind)
}

fn set_rule(service: &mut Service, clients: Prefix, choice: usize) {
    service.rules.retain(|rule| rule.clients != clients);
    let Some(at) = choice.checked_sub(1) else {
        return;
    };
    let (kind, _) = RULES[at % RULES.len()];
    let replica = service.replicas[at / RULES.len()].endpoint.name.clone();
    service.rules.push(ClientRule {
        clients,
        kind,
        replica,
    });
}

/// The name of the one region in a network, or else how many there are.
fn regions_in(clients: Prefix, regions: &[Region]) -> String {
    let is_inside =
        |at: &usize| world::network(*at).is_some_and(|own| clients.contains(own.first()));
    let inside: Vec<usize> = (0..regions.len()).filter(is_inside).collect();
    match inside[..] {
        [only] => regions[only].name.clone(),
        _ => format!("{} regions", inside.len()),
    }
}

#[component]
pub fn Rules(state: State) -> impl IntoView {
    let typed = RwSignal::new(String::new());
    let typed_network = move || {
        let network = typed.read().trim().parse::<Prefix>();
        network.map_err(|cause| cause.0)
    };
    let rules = Memo::new(move |_| {
        let service = &state.scenario.read().service;
        Vec::from_iter(service.rules.iter().map(|rule| rule.clients))
    });
    let row = move |clients: Prefix| {
        let who = regions_in(
            clients,
            &state.run.read_untracked().simulation.layout().regions,
        );
        let rule = rule_choice(state, "Rule", move || Ok(clients));
        view! { <tr><td>{clients.to_string()}</td><td>{who}</td><td>{rule}</td></tr> }
    };
    view! {
        <details class="card" id="rules">
            <summary>{move || format!("Match and prefer ({})", rules.read().len())}</summary>
            <table><tbody><For each=move || rules.get().into_iter().take(MOST_RULES_SHOWN) key=|clients| *clients children=row /></tbody></table>
            <div class="row">
                <input aria-label="Network" placeholder="198.18.0.0/24" size="16" bind:value=typed />
                {rule_choice(state, "Rule for this network", typed_network)}
            </div>
            <p class="hint">"Or click a city. Each has a made-up network in 198.18.0.0/15; rules for other networks are kept but move no city."</p>
        </details>
    }
}

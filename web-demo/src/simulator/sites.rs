//! The forms for replicas, nodes and client rules.

use super::state::State;
use crate::widgets::{self, checkbox, choice, number, texts};
use donar_core::net::Prefix;
use donar_core::policy::{ClientRule, Limit, RuleKind};
use donar_core::solver::Bands;
use donar_sim::mesh::{Event, world};
use leptos::prelude::*;

fn remove_button(label: String, remove: impl Fn() + 'static) -> impl IntoView {
    view! { <button class="quiet" aria-label=label on:click=move |_| remove()>"×"</button> }
}

#[component]
pub fn Replicas(state: State) -> impl IntoView {
    let names = Memo::new(move |_| state.run.read().names());
    let scale = move || {
        let replicas = &state.scenario.read().service.replicas;
        let tier = replicas.iter().map(|replica| replica.site.tier()).min();
        let limits: Vec<Limit> = replicas
            .iter()
            .filter(|replica| Some(replica.site.tier()) == tier)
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

fn replica_row(state: State, index: usize, name: String) -> impl IntoView {
    let limit = Memo::new(move |_| {
        state
            .scenario
            .read()
            .service
            .replicas
            .get(index)
            .map(|replica| replica.limit)
            .unwrap_or_default()
    });
    let kind = Memo::new(move |_| match limit.get() {
        Limit::Weight { .. } => 0,
        Limit::Cap { .. } => 1,
        Limit::None => 2,
    });
    let (value, spread) = (
        Memo::new(move |_| limit.get().numbers().0),
        Memo::new(move |_| limit.get().numbers().1),
    );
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
    let set_kind = move |kind: usize| {
        let (share, rate) =
            untrack(outcome).map_or((0.25, 1000.0), |(replica, rate)| (replica.share, rate));
        state.edit(|scenario| {
            scenario.switch_limit(
                index,
                [
                    Limit::Weight {
                        weight: share,
                        tolerance: 0.01,
                    },
                    Limit::Cap {
                        rate: (share * rate).round(),
                        fallback_weight: None,
                    },
                    Limit::None,
                ][kind],
            )
        });
    };
    let is_up = move || {
        state.scenario.with(|scenario| {
            scenario
                .service
                .replicas
                .get(index)
                .is_some_and(|replica| !scenario.down.contains(&replica.site.name))
        })
    };
    let is_outside = move || {
        outcome().is_some_and(|(replica, _)| {
            replica
                .band
                .is_some_and(|band| band.miss(replica.share) > 0.0025)
        })
    };
    let label = {
        let name = name.clone();
        move |what: &str| format!("{what} of {name}")
    };
    view! {
        <tr>
            <td title=name.clone()>{widgets::swatch(index)}{name.clone()}</td>
            <td>{choice(label("Limit"), || texts(["weight", "cap", "none"]), move || Some(kind.get()), set_kind)}</td>
            <td style:visibility=move || if kind.get() == 2 { "hidden" } else { "" }>
                {number(label("Value"), move || value.get(), set_value)}
            </td>
            <td style:visibility=move || if kind.get() == 0 { "" } else { "hidden" }>
                {number(label("Tolerance"), move || 100.0 * spread.get(), move |points| state.with_percent("a tolerance", points, set_tolerance))}
            </td>
            <td class="share" class:bad=is_outside>{move || outcome().map(|(replica, _)| widgets::percent(replica.share))}</td>
            <td>{checkbox(format!("Replica {name} is up"), is_up, move |up| state.edit(|scenario| scenario.apply(&Event::Down { replica: index, down: !up })))}</td>
            <td>{remove_button(format!("Remove replica {name}"), move || state.edit(|scenario| scenario.remove_replica(index)))}</td>
        </tr>
    }
}

#[component]
pub fn Nodes(state: State) -> impl IntoView {
    let names =
        Memo::new(move |_| texts(state.scenario.read().nodes.iter().map(|node| &node.name)));
    let row = move |(index, name): (usize, String)| {
        let flags = move || {
            state
                .scenario
                .read()
                .nodes
                .get(index)
                .map_or((false, false), |node| (node.crashed, node.cut_off))
        };
        view! {
            <tr>
                <td>{name.clone()}</td>
                <td>{checkbox(format!("Node {name} is up"), move || !flags().0, move |up| state.edit(|scenario| scenario.nodes[index].crashed = !up))}</td>
                <td>{checkbox(format!("Node {name} is cut off"), move || flags().1, move |cut| state.edit(|scenario| scenario.nodes[index].cut_off = cut))}</td>
                <td>{remove_button(format!("Remove node {name}"), move || state.edit(|scenario| drop(scenario.nodes.remove(index))))}</td>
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
    const KINDS: [(RuleKind, &str); 2] = [(RuleKind::Prefer, "prefer"), (RuleKind::Match, "match")];
    let names = Memo::new(move |_| state.run.read().names());
    let options = move || {
        ["no rule".into()]
            .into_iter()
            .chain(
                names
                    .read()
                    .iter()
                    .flat_map(|name| KINDS.map(|(_, word)| format!("{word} {name}"))),
            )
            .collect()
    };
    let chosen = move || {
        let service = &state.scenario.read().service;
        let rule = service
            .rules
            .iter()
            .find(|rule| Ok(rule.clients) == clients());
        Some(
            rule.and_then(|rule| {
                Some(
                    1 + 2 * service.index_of(&rule.replica).ok()?
                        + usize::from(rule.kind == RuleKind::Match),
                )
            })
            .unwrap_or(0),
        )
    };
    let choose = move |index: usize| match untrack(clients) {
        Err(cause) => state.refuse(cause),
        Ok(clients) => state.edit(|scenario| {
            let service = &mut scenario.service;
            service.rules.retain(|rule| rule.clients != clients);
            let rule = |at: usize| ClientRule {
                clients,
                kind: KINDS[at % 2].0,
                replica: service.replicas[at / 2].site.name.clone(),
            };
            let rule = index.checked_sub(1).map(rule);
            service.rules.extend(rule);
        }),
    };
    choice(label, options, chosen, choose)
}

#[component]
pub fn Rules(state: State) -> impl IntoView {
    const SHOWN: usize = 50;
    let typed = RwSignal::new(String::new());
    let rules = Memo::new(move |_| {
        state
            .scenario
            .read()
            .service
            .rules
            .iter()
            .map(|rule| rule.clients)
            .collect::<Vec<Prefix>>()
    });
    let row = move |clients: Prefix| {
        let regions = state
            .run
            .read_untracked()
            .simulation
            .layout()
            .regions
            .clone();
        let inside: Vec<usize> = (0..regions.len())
            .filter(|at| {
                world::network(*at).is_some_and(|network| clients.contains(network.first()))
            })
            .collect();
        let who = if let [only] = inside[..] {
            regions[only].name.clone()
        } else {
            format!("{} regions", inside.len())
        };
        view! { <tr><td>{clients.to_string()}</td><td>{who}</td><td>{rule_choice(state, "Rule", move || Ok(clients))}</td></tr> }
    };
    view! {
        <details class="card" id="rules">
            <summary>{move || format!("Match and prefer ({})", rules.read().len())}</summary>
            <table><tbody><For each=move || rules.get().into_iter().take(SHOWN) key=|clients| *clients children=row /></tbody></table>
            <div class="row">
                <input aria-label="Network" placeholder="198.18.0.0/24" size="16" bind:value=typed />
                {rule_choice(state, "Rule for this network", move || typed.read().trim().parse().map_err(|cause: donar_core::Invalid| cause.0))}
            </div>
            <p class="hint">"Or click a city. Each has a made-up network in 198.18.0.0/15; rules for other networks are kept but move no city."</p>
        </details>
    }
}

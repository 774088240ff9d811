//! The form for a service's routes.

use super::state::State;
use crate::browser;
use crate::widgets::{self, choice, texts};
use donar_core::Invalid;
use donar_core::name::ReplicaName;
use donar_core::route::{Clients, Order, Otherwise, Route};
use donar_sim::mesh::Scenario;
use leptos::prelude::*;

const ORDERS: [(Order, &str); 2] = [
    (Order::Listed, "the first with room"),
    (Order::Nearest, "the nearest with room"),
];
const FALLBACKS: [(Otherwise, &str); 3] = [
    (Otherwise::Any, "any other"),
    (Otherwise::None, "no answer"),
    (Otherwise::Answer, "one of them anyway"),
];
const MOST_ROUTES_SHOWN: usize = 50;
/// The id of the field that adds a route.
const NEW_ROUTE: &str = "new-route";

/// Why the latest edit was refused.
#[derive(Clone, PartialEq)]
struct Problem {
    /// The index of the route, or `None` for a new one.
    route: Option<usize>,
    cause: String,
}

/// What the parts of the form share.
#[derive(Clone, Copy)]
struct Editor {
    state: State,
    routes: Memo<Vec<Route>>,
    problem: RwSignal<Option<Problem>>,
}

impl Editor {
    /// Makes an edit, or shows beside its route why it cannot be made. Returns whether it was made.
    fn edit(
        self,
        route: Option<usize>,
        change: impl Fn(&mut Scenario) -> Result<(), Invalid>,
    ) -> bool {
        let cause = self.state.try_edit(change).err();
        let is_made = cause.is_none();
        self.problem
            .set(cause.map(|Invalid(cause)| Problem { route, cause }));
        is_made
    }

    fn change(self, index: usize, change: impl Fn(&mut Route) -> Result<(), Invalid>) -> bool {
        self.edit(Some(index), |scenario| {
            let mut route = scenario.service.routes[index].clone();
            change(&mut route)?;
            scenario.set_route(index, route)
        })
    }

    /// One part of a route. A route's form may outlive it by a moment, and then has the default.
    fn part<T: Default + PartialEq + Send + Sync + 'static>(
        self,
        index: usize,
        read: fn(&Route) -> T,
    ) -> Memo<T> {
        Memo::new(move |_| self.routes.read().get(index).map(read).unwrap_or_default())
    }

    fn problem_at(self, route: Option<usize>) -> impl IntoView {
        move || {
            let problem = self.problem.get().filter(|own| own.route == route)?;
            let text = format!("Nothing changed: {}", problem.cause);
            Some(view! { <p class="bad" role="alert">{text}</p> })
        }
    }
}

/// Reads clients that have commas or spaces between them, and any quotes as in `service.toml`.
fn parse_clients(text: &str) -> Result<Vec<Clients>, Invalid> {
    let words = text.split(|letter: char| letter.is_whitespace() || ",\"'[]".contains(letter));
    let words = words.filter(|word| !word.is_empty());
    words.map(str::parse).collect()
}

#[component]
pub fn Routes(state: State) -> impl IntoView {
    let editor = Editor {
        state,
        routes: Memo::new(move |_| state.scenario.read().service.routes.clone()),
        problem: RwSignal::new(None),
    };
    // A problem belongs to the routes as they were, and a preset or a file may bring others.
    Effect::watch(
        move || editor.routes.track(),
        move |(), _, _| editor.problem.set(None),
        false,
    );
    let count = Memo::new(move |_| editor.routes.read().len());
    let hidden = move || {
        let more = count.get().saturating_sub(MOST_ROUTES_SHOWN);
        let text = format!("{more} more are simulated and exported, but not shown.");
        (more > 0).then(|| view! { <p class="hint">{text}</p> })
    };
    view! {
        <section class="card" id="routes">
            <h2>{move || format!("Routes ({})", count.get())}</h2>
            <For each=move || 0..count.get().min(MOST_ROUTES_SHOWN) key=|index| *index let:index>{route_form(editor, index)}</For>
            {hidden}
            {new_route_form(editor)}
        </section>
    }
}

/// A new route lists the service's first replica, so that it is valid from the start.
fn new_route_form(editor: Editor) -> impl IntoView {
    let typed = RwSignal::new(String::new());
    let submit = move |event: web_sys::SubmitEvent| {
        event.prevent_default();
        let is_added = editor.edit(None, |scenario| {
            let first = scenario.service.replicas.iter().take(1);
            let route = Route {
                clients: parse_clients(&typed.read_untracked())?,
                replicas: first.map(|replica| replica.endpoint.name.clone()).collect(),
                order: Order::default(),
                otherwise: Otherwise::default(),
            };
            scenario.add_route(route)
        });
        if is_added {
            typed.set(String::new());
        }
    };
    view! {
        <form class="row" on:submit=submit>
            <input class="grow" id=NEW_ROUTE aria-label="Clients of a new route" placeholder="continent:EU, country:TR" bind:value=typed />
            <button type="submit">"Add route"</button>
        </form>
        {editor.problem_at(None)}
        <p class="hint">"Clients are continents, countries, subdivisions such as subdivision:US-NY, networks, or * for everyone. The most specific route wins."</p>
    }
}

fn route_form(editor: Editor, index: usize) -> AnyView {
    let number = index + 1;
    let order = editor.part(index, |route| route.order);
    let otherwise = editor.part(index, |route| route.otherwise);
    let set_order = move |chosen: usize| {
        editor.change(index, |route| {
            route.order = ORDERS[chosen].0;
            Ok(())
        });
    };
    let set_otherwise = move |chosen: usize| {
        editor.change(index, |route| {
            route.otherwise = FALLBACKS[chosen].0;
            Ok(())
        });
    };
    let order_choice = choice(
        format!("Order of route {number}"),
        || texts(ORDERS.map(|(_, words)| words)),
        move || ORDERS.iter().position(|(own, _)| *own == order.get()),
        set_order,
    );
    let otherwise_choice = choice(
        format!("Otherwise of route {number}"),
        || texts(FALLBACKS.map(|(_, words)| words)),
        move || {
            FALLBACKS
                .iter()
                .position(|(own, _)| *own == otherwise.get())
        },
        set_otherwise,
    );
    let remove = move |_| {
        browser::focus(NEW_ROUTE);
        editor.edit(Some(index), |scenario| {
            scenario.remove_route(index);
            Ok(())
        });
    };
    view! {
        <div class="route" role="group" aria-label=format!("Route {number}")>
            <div class="row">
                <span>{format!("{number}.")}</span>
                {clients_field(editor, index)}
                <button class="quiet" aria-label=format!("Remove route {number}") on:click=remove>"×"</button>
            </div>
            {replica_list(editor, index)}
            {replica_adder(editor, index)}
            <div class="row">
                <label>"Use"{order_choice}</label>
                <label>"If none is up"{otherwise_choice}</label>
            </div>
            {editor.problem_at(Some(index))}
        </div>
    }
    .into_any()
}

/// Text that is refused stays to be mended, for as long as its problem is shown.
fn clients_field(editor: Editor, index: usize) -> impl IntoView {
    let in_force = editor.part(index, |route| texts(&route.clients).join(", "));
    let refused: RwSignal<Option<(String, Problem)>> = RwSignal::new(None);
    let pending = Memo::new(move |_| {
        let (text, problem) = refused.get()?;
        (editor.problem.get() == Some(problem)).then_some(text)
    });
    let change = move |event: web_sys::Event| {
        let text = event_target_value(&event);
        editor.change(index, |route| {
            route.clients = parse_clients(&text)?;
            Ok(())
        });
        refused.set(
            editor
                .problem
                .get_untracked()
                .map(|problem| (text, problem)),
        );
    };
    view! {
        <input
            class="grow"
            aria-label=format!("Clients of route {}", index + 1)
            aria-invalid=move || pending.read().is_some().to_string()
            prop:value=move || pending.get().unwrap_or_else(|| in_force.get())
            on:change=change
        />
    }
}

fn replica_list(editor: Editor, index: usize) -> impl IntoView {
    let listed = editor.part(index, |route| route.replicas.clone());
    view! {
        <ol>
            <For each=move || 0..listed.read().len() key=|place| *place let:place>{listed_replica(editor, index, listed, place)}</For>
        </ol>
    }
}

/// One place in a route's list. The places stay while replicas move through them.
fn listed_replica(
    editor: Editor,
    index: usize,
    listed: Memo<Vec<ReplicaName>>,
    place: usize,
) -> AnyView {
    // Its index among the service's replicas, and its label.
    let replica = Memo::new(move |_| {
        let name = listed.read().get(place).cloned()?;
        let scenario = editor.state.scenario.read();
        Some((
            scenario.service.index_of(&name).ok()?,
            scenario.label(&name),
        ))
    });
    let label = move || replica.get().map(|(_, label)| label).unwrap_or_default();
    let mover = move |direction: &'static str, arrow: &'static str, to: Option<usize>| {
        let id = move |place: usize| format!("route-{index}-{place}-{direction}");
        // A button at the end of the list is not disabled, since it would lose the focus.
        let target = move || to.filter(|to| *to < listed.read().len());
        let swap = move |_| {
            let Some(to) = untrack(target) else { return };
            editor.change(index, |route| {
                route.replicas.swap(place, to);
                Ok(())
            });
            browser::focus(&id(to));
        };
        view! {
            <button
                class="quiet"
                id=id(place)
                aria-label=move || format!("Move {} {direction} in route {}", label(), index + 1)
                aria-disabled=move || target().is_none().to_string()
                on:click=swap
            >{arrow}</button>
        }
    };
    let remove = move |_| {
        let is_removed = editor.change(index, |route| {
            route.replicas.remove(place);
            Ok(())
        });
        if is_removed {
            browser::focus(&adder_id(index));
        }
    };
    view! {
        <li>
            <span class="name">{move || replica.get().map(|(colour, _)| widgets::swatch(colour))}{label}</span>
            {mover("up", "↑", place.checked_sub(1))}
            {mover("down", "↓", Some(place + 1))}
            <button class="quiet" aria-label=move || format!("Take {} out of route {}", label(), index + 1) on:click=remove>"×"</button>
        </li>
    }
    .into_any()
}

fn adder_id(index: usize) -> String {
    format!("route-{index}-add")
}

/// Choosing a replica does not add it yet, since arrow keys choose each one that they pass.
fn replica_adder(editor: Editor, index: usize) -> impl IntoView {
    let listed = editor.part(index, |route| route.replicas.clone());
    // The name and label of each replica that the route lacks.
    let others: Memo<Vec<(ReplicaName, String)>> = Memo::new(move |_| {
        let scenario = editor.state.scenario.read();
        let names = scenario
            .service
            .replicas
            .iter()
            .map(|one| &one.endpoint.name);
        names
            .filter(|name| !listed.read().contains(name))
            .map(|name| (name.clone(), scenario.label(name)))
            .collect()
    });
    let wanted = RwSignal::new(0);
    let chosen = move || {
        Some(usize::min(
            wanted.get(),
            others.read().len().checked_sub(1)?,
        ))
    };
    let add = move |_| {
        let Some(chosen) = untrack(chosen) else {
            return;
        };
        let name = others.read_untracked()[chosen].0.clone();
        editor.change(index, |route| {
            route.replicas.push(name.clone());
            Ok(())
        });
    };
    let labels = move || texts(others.read().iter().map(|(_, label)| label));
    let number = index + 1;
    view! {
        <div class="row">
            {choice(format!("Replica to add to route {number}"), labels, chosen, move |at| wanted.set(at))}
            <button id=adder_id(index) aria-disabled=move || chosen().is_none().to_string() on:click=add>{format!("Add to route {number}")}</button>
        </div>
    }
}

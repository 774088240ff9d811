//! Files and links, in and out.

use super::state::State;
use crate::browser;
use data_encoding::BASE64URL_NOPAD;
use donar_files::{FileError, service, table, text};
use donar_sim::mesh::Scenario;
use donar_sim::mesh::tables::{Tables, read_policy};
use leptos::prelude::*;

const LARGEST_BYTES: usize = 8 << 20;

fn to_link(scenario: &Scenario) -> String {
    BASE64URL_NOPAD.encode(&miniz_oxide::deflate::compress_to_vec_zlib(scenario.to_toml().as_bytes(), 6))
}

fn from_link(value: &str) -> Result<Scenario, FileError> {
    // Whole groups of four still decode when the end is missing, which tells how far the text got.
    let decode = |text: &[u8]| BASE64URL_NOPAD.decode(text).ok();
    let packed =
        decode(value.as_bytes()).or_else(|| decode(&value.as_bytes()[..value.len() / 4 * 4])).unwrap_or_default();
    let bytes = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(&packed, LARGEST_BYTES).map_err(|error| {
        FileError::at(1 + error.output.iter().filter(|byte| **byte == b'\n').count(), "it is cut off or damaged here")
    });
    bytes.and_then(|bytes| Scenario::from_toml(&text::decode(&bytes)?)).map_err(|error| error.in_file("the link"))
}

/// Runs the scenario in the page's address, if there is one.
pub fn follow_link(state: State) {
    match browser::link_value("s").map(|value| from_link(&value)) {
        Some(Ok(scenario)) => adopt(state, scenario),
        Some(Err(error)) => state.refuse(error),
        None => {}
    }
}

fn adopt(state: State, scenario: Scenario) {
    if state.restart(scenario, None) {
        state.preset.set(None);
    }
}

/// In the order in which files build on each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Scenario,
    Costs,
    Demand,
    Service,
    Policy,
}

fn kind(name: &str, text: &str) -> Kind {
    let header = table::rows(text).next().and_then(Result::ok);
    let has = |column: &str| header.as_ref().is_some_and(|header| header.column(column).is_some());
    let starts = |key: &str| text.lines().any(|line| line.trim_start().starts_with(key));
    match () {
        () if starts("format =") || starts("format=") => Kind::Scenario,
        () if name.to_lowercase().ends_with(".toml") || starts("[[replica]]") => Kind::Service,
        () if has("node") => Kind::Demand,
        () if has("replica") => Kind::Policy,
        () => Kind::Costs,
    }
}

/// The scenario with these files in it. Costs wait in `costs` until their demand comes.
fn merge(
    mut scenario: Scenario,
    costs: &mut Option<Tables>,
    files: &[(String, Vec<u8>)],
) -> Result<Option<Scenario>, FileError> {
    let mut texts = Vec::new();
    for (name, bytes) in files {
        let text = text::decode(bytes).map_err(|error| error.in_file(name))?;
        texts.push((kind(name, &text), name, text));
    }
    texts.sort();
    let mut is_whole = true;
    for (kind, name, text) in texts {
        let read = match kind {
            Kind::Scenario => Scenario::from_toml(&text).map(|read| scenario = read),
            Kind::Costs => Tables::from_costs(&text).map(|read| (*costs, is_whole) = (Some(read), false)),
            Kind::Demand => {
                let tables = costs.clone().ok_or_else(|| FileError::at(1, "open its costs first, or both together"));
                tables.and_then(|tables| tables.into_scenario(&text)).map(|read| (scenario, is_whole) = (read, true))
            }
            Kind::Service => service::parse(&text).map(|read| scenario.set_service(read)),
            Kind::Policy => read_policy(&mut scenario, &text),
        };
        read.map_err(|error| error.in_file(name))?;
    }
    Ok(is_whole.then_some(scenario))
}

async fn open(state: State, costs: StoredValue<Option<Tables>>, chosen: Vec<web_sys::File>) {
    let mut files = Vec::new();
    for file in chosen {
        let bytes = if file.size() <= LARGEST_BYTES as f64 { browser::read_file(&file).await } else { None };
        let Some(bytes) = bytes else {
            return state.refuse(format!("{}: it cannot be read, or is larger than 8 MiB", file.name()));
        };
        files.push((file.name(), bytes));
    }
    match merge(state.scenario.get_untracked(), &mut costs.write_value(), &files) {
        Err(error) => state.refuse(error),
        Ok(None) => state.tell("The costs are read. Now open the demand, and then the policy."),
        Ok(Some(scenario)) => {
            let unplaced = scenario.service.replicas.iter().any(|replica| replica.site.location.is_none());
            let names: Vec<&str> = files.iter().map(|(name, _)| name.as_str()).collect();
            state.tell(format!(
                "Opened {}.{}",
                names.join(", "),
                if unplaced { " What has no location waits in the Pacific." } else { "" }
            ));
            adopt(state, scenario);
        }
    }
}

#[component]
pub fn Exchange(state: State) -> impl IntoView {
    let costs: StoredValue<Option<Tables>> = StoredValue::new(None);
    let choose = move |event: web_sys::Event| {
        let input: web_sys::HtmlInputElement = event_target(&event);
        let chosen: Vec<web_sys::File> =
            input.files().iter().flat_map(|list| (0..list.length()).filter_map(|index| list.get(index))).collect();
        // So that choosing the same file again counts as a change.
        input.set_value("");
        if !chosen.is_empty() {
            leptos::task::spawn_local(open(state, costs, chosen));
        }
    };
    let save = move |name: &str, write: fn(&Scenario) -> String| {
        drop(browser::download(name, &write(&state.scenario.read_untracked())))
    };
    let share = move |_| {
        browser::share(&format!("s={}", to_link(&state.scenario.read_untracked())));
        state.tell("The link to this scenario is in the address bar, and on the clipboard if the browser allows.");
    };
    view! {
        <section class="card">
            <h2>"Your own files"</h2>
            <div class="row">
                <label class="button">"Open…"<input id="open" type="file" multiple accept=".toml,.csv,.tsv,.txt" on:change=choose /></label>
                <button on:click=move |_| save("service.toml", |scenario| service::to_toml(&scenario.service))>"Export service"</button>
                <button on:click=move |_| save("scenario.toml", Scenario::to_toml)>"Export scenario"</button>
                <button on:click=share>"Share link"</button>
            </div>
            <p class="hint">"Opens a service.toml, a scenario, or costs, demand and policy as CSV. Nothing leaves this page."</p>
        </section>
    }
}

//! Files and links, in and out.

use super::files::merge;
use super::state::State;
use crate::browser;
use data_encoding::BASE64URL_NOPAD;
use donar_files::{FileError, service, text};
use donar_sim::mesh::tables::Tables;
use donar_sim::mesh::{Algorithm, Scenario};
use leptos::prelude::*;
use miniz_oxide::deflate::compress_to_vec_zlib;
use miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;

/// The most that a file, or the scenario in a link, may take.
const LARGEST_BYTES: usize = 8 << 20;
/// zlib's usual level.
const COMPRESSION: u8 = 6;

fn to_link(scenario: &Scenario) -> String {
    let packed = compress_to_vec_zlib(scenario.to_toml().as_bytes(), COMPRESSION);
    BASE64URL_NOPAD.encode(&packed)
}

fn from_link(value: &str) -> Result<Scenario, FileError> {
    // Whole groups of four still decode when the end is missing, which tells how far the text got.
    let decode = |text: &[u8]| BASE64URL_NOPAD.decode(text).ok();
    let packed = decode(value.as_bytes())
        .or_else(|| decode(&value.as_bytes()[..value.len() / 4 * 4]))
        .unwrap_or_default();
    let bytes = decompress_to_vec_zlib_with_limit(&packed, LARGEST_BYTES).map_err(|error| {
        let whole_lines = error.output.iter().filter(|byte| **byte == b'\n').count();
        FileError::at(whole_lines + 1, "it is cut off or damaged here")
    })?;
    Scenario::from_toml(&text::decode(&bytes)?)
}

/// Runs the scenario in the page's address, if there is one.
pub fn follow_link(state: State) {
    let Some(value) = browser::link_value("s") else {
        return;
    };
    let rival = browser::link_value("beside").and_then(|name| name.parse().ok());
    match from_link(&value) {
        Ok(scenario) => adopt(state, scenario, rival),
        Err(error) => state.refuse(error.in_file("the link")),
    }
}

fn adopt(state: State, scenario: Scenario, rival: Option<Algorithm>) {
    let rival = rival.filter(|rival| *rival != Algorithm::Central);
    let has_started = state.restart(scenario, rival);
    if has_started {
        state.preset.set(None);
    }
}

async fn open(state: State, costs: StoredValue<Option<Tables>>, chosen: Vec<web_sys::File>) {
    let mut files = Vec::new();
    for file in chosen {
        let bytes = if file.size() <= LARGEST_BYTES as f64 {
            browser::read_file(&file).await
        } else {
            None
        };
        let Some(bytes) = bytes else {
            return state.refuse(format!(
                "{}: it cannot be read, or is larger than 8 MiB",
                file.name()
            ));
        };
        files.push((file.name(), bytes));
    }
    let is_own = state.preset.read_untracked().is_none();
    match merge(state.start(), is_own, &mut costs.write_value(), &files) {
        Err(error) => state.refuse(error),
        Ok(None) => state.tell("The costs are read. Now open the demand, and then the policy."),
        Ok(Some((scenario, remarks))) => {
            let names: Vec<&str> = files.iter().map(|(name, _)| name.as_str()).collect();
            state.tell(format!("Opened {}.{remarks}", names.join(", ")));
            adopt(state, scenario, None);
        }
    }
}

#[component]
pub fn Exchange(state: State) -> impl IntoView {
    let costs: StoredValue<Option<Tables>> = StoredValue::new(None);
    let choose = move |event: web_sys::Event| {
        let input: web_sys::HtmlInputElement = event_target(&event);
        let chosen: Vec<web_sys::File> = input
            .files()
            .iter()
            .flat_map(|list| (0..list.length()).filter_map(|index| list.get(index)))
            .collect();
        // So that choosing the same file again counts as a change.
        input.set_value("");
        if !chosen.is_empty() {
            leptos::task::spawn_local(open(state, costs, chosen));
        }
    };
    let save = move |name: &str, text: String| drop(browser::download(name, &text));
    let save_service = move |_| {
        let text = service::to_toml(&state.scenario.read_untracked().service);
        save("service.toml", text);
    };
    let share = move |_| {
        let rival = untrack(|| state.rival())
            .map(|rival| format!("&beside={rival}"))
            .unwrap_or_default();
        browser::share(&format!("s={}{rival}", to_link(&state.start())));
        state.tell("The link to this scenario is in the address bar, and on the clipboard if the browser allows.");
    };
    view! {
        <section class="card">
            <h2>"Your own files"</h2>
            <div class="row">
                <label class="button">"Open…"<input id="open" type="file" multiple accept=".toml,.csv,.tsv,.txt" on:change=choose /></label>
                <button on:click=save_service>"Export service"</button>
                <button on:click=move |_| save("scenario.toml", state.start().to_toml())>"Export scenario"</button>
                <button on:click=share>"Share link"</button>
            </div>
            <p class="hint">"Opens a service.toml, a scenario, or costs, demand and policy as CSV. Nothing leaves this page."</p>
        </section>
    }
}

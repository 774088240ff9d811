//! How BIND's algorithms spread a resolver's queries over name servers.

use crate::widgets::{self, TableRow, chart};
use donar_core::Invalid;
use donar_sim::resolver::{self, Run};
use leptos::prelude::*;

const STRATEGIES: [&str; 4] = ["bind4", "bind4:x^2", "bind4:x^0.5", "bind8"];
/// Few enough for a frame.
const QUERIES: usize = 24_000;
/// Each preset's title, and its servers' times.
const PRESETS: [(&str, &str); 3] = [
    ("One near, two far", "1, 10, 10"),
    ("BIND 4 at its worst", "1, 40, 40, 40, 40"),
    ("BIND 8 at its worst", "1, 10000"),
];
const HEADINGS: &[&str] = &["Algorithm", "Simulated, ms", "Theorem, ms", "Of the best"];

/// Runs each strategy on the times that the user typed.
fn run_all(text: &str) -> Result<Vec<Run>, Invalid> {
    let number = |word: &str| {
        word.parse()
            .map_err(|_| Invalid(format!("{word:?} is not a number")))
    };
    let times: Vec<f64> = text
        .split([',', ' '])
        .filter(|word| !word.is_empty())
        .map(number)
        .collect::<Result<_, _>>()?;
    STRATEGIES
        .iter()
        .map(|name| resolver::run(name.parse()?, &times, QUERIES))
        .collect()
}

fn table_row((colour, run): (usize, &Run)) -> TableRow {
    let predicted = run.predicted.map(|time| format!("{time:.2}"));
    let cells = vec![
        run.strategy.to_string(),
        format!("{:.2}", run.mean_time),
        predicted.unwrap_or_default(),
        format!("{:.1}×", run.mean_time / run.best_time),
    ];
    (Some(colour), cells)
}

/// The tab about resolvers.
#[component]
pub fn Resolver() -> impl IntoView {
    let text = RwSignal::new(String::new());
    let runs = RwSignal::new(Vec::new());
    let problem = RwSignal::new(String::new());
    let set_times = move |times: String| {
        match run_all(&times) {
            Ok(new) => {
                runs.set(new);
                problem.set(String::new());
            }
            Err(Invalid(cause)) => problem.set(cause),
        }
        text.set(times);
    };
    let (_, first_times) = PRESETS[0];
    set_times(first_times.into());
    let preset = move |(title, times): (&'static str, &'static str)| {
        view! { <button on:click=move |_| set_times(times.into())>{title}</button> }
    };
    let table = move || {
        let rows = runs.read().iter().enumerate().map(table_row).collect();
        widgets::table(HEADINGS, rows)
    };
    view! {
        <div class="stack">
            <section class="card">
                <p>"A resolver keeps trying a zone's slower name servers, in case they have become faster. So one far server slows everyone, and not every query reaches the nearest node."</p>
                <div class="row">
                    <label>
                        "Servers’ times, ms"
                        <input
                            aria-label="Servers’ times"
                            prop:value=text
                            on:change=move |event| set_times(event_target_value(&event))
                        />
                    </label>
                    {PRESETS.map(preset)}
                </div>
                <p class="bad" role="alert" id="resolver-problem">{problem}</p>
            </section>
            <div class="charts">
                <section class="card" id="resolver-times">
                    <h2>"Mean time of a query"</h2>
                    {table}
                </section>
                {chart("resolver-shares", move || resolver::shares_chart(&runs.read()))}
            </div>
        </div>
    }
}

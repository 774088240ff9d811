//! Small parts that every tab uses.

use donar_sim::plot::{self, Chart};
use leptos::prelude::*;

const CHART_WIDTH: f64 = 430.0;

pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

pub fn swatch(index: usize) -> impl IntoView {
    view! { <span class="swatch" style:background=plot::colour(index)></span> }
}

/// The only place where markup is set as a string; `Chart::svg` escapes every name in it.
pub fn chart(id: &'static str, chart: impl Fn() -> Chart + Send + Sync + 'static) -> impl IntoView {
    view! { <div class="card" id=id inner_html=move || chart().svg(CHART_WIDTH)></div> }
}

pub fn figure(
    id: &'static str,
    title: &'static str,
    value: impl Fn() -> String + Send + Sync + 'static,
) -> impl IntoView {
    view! { <div><dt>{title}</dt><dd id=id>{value}</dd></div> }
}

/// A number field. After a change it shows the value really in force, which a refusal leaves alone.
pub fn number(
    label: String,
    value: impl Fn() -> f64 + Copy + Send + Sync + 'static,
    set: impl Fn(f64) + 'static,
) -> impl IntoView {
    // Rounding hides what 0.07 * 100 adds in binary.
    let text = Memo::new(move |_| ((value() * 1e9).round() / 1e9).to_string());
    let change = move |event: web_sys::Event| {
        let input: web_sys::HtmlInputElement = event_target(&event);
        Some(input.value_as_number())
            .filter(|value| !value.is_nan())
            .into_iter()
            .for_each(&set);
        input.set_value(&text.get_untracked());
    };
    view! { <input type="number" step="any" min="0" aria-label=label prop:value=text on:change=change /> }
}

pub fn labelled_number(
    label: &'static str,
    value: impl Fn() -> f64 + Copy + Send + Sync + 'static,
    set: impl Fn(f64) + 'static,
) -> impl IntoView {
    view! { <label>{label}{number(label.into(), value, set)}</label> }
}

pub fn checkbox(
    label: String,
    value: impl Fn() -> bool + Send + Sync + 'static,
    set: impl Fn(bool) + 'static,
) -> impl IntoView {
    view! { <input type="checkbox" aria-label=label prop:checked=value on:change=move |event| set(event_target_checked(&event)) /> }
}

pub fn toggle(
    title: &'static str,
    value: impl Fn() -> bool + Copy + Send + Sync + 'static,
    set: impl Fn(bool) + 'static,
) -> impl IntoView {
    view! { <button aria-pressed=move || value().to_string() on:click=move |_| set(!untrack(value))>{title}</button> }
}

/// A list to choose from, by index.
pub fn choice(
    label: impl Into<String>,
    options: impl Fn() -> Vec<String> + Send + Sync + 'static,
    chosen: impl Fn() -> Option<usize> + Send + Sync + 'static,
    choose: impl Fn(usize) + 'static,
) -> AnyView {
    let (options, chosen) = (Memo::new(move |_| options()), Memo::new(move |_| chosen()));
    let option = move |(index, text): (usize, String)| view! { <option value=index prop:selected=move || chosen.get() == Some(index)>{text}</option> };
    let change = move |event: web_sys::Event| {
        let select: web_sys::HtmlSelectElement = event_target(&event);
        select.value().parse().into_iter().for_each(&choose);
        select.set_selected_index(chosen.get_untracked().map_or(-1, |index| index as i32));
    };
    view! { <select aria-label=label.into() on:change=change>{move || options.get().into_iter().enumerate().map(option).collect_view()}</select> }.into_any()
}

pub fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

/// A table of text whose first column has a replica's colour.
pub fn table(
    headings: &'static [&'static str],
    rows: Vec<(Option<usize>, Vec<String>)>,
) -> impl IntoView {
    let row = |(colour, cells): (Option<usize>, Vec<String>)| {
        let cell = move |(column, text): (usize, String)| view! { <td>{colour.filter(|_| column == 0).map(swatch)}{text}</td> };
        view! { <tr>{cells.into_iter().enumerate().map(cell).collect_view()}</tr> }
    };
    view! {
        <div class="scroll">
            <table>
                <thead><tr>{headings.iter().map(|heading| view! { <th scope="col">{*heading}</th> }).collect_view()}</tr></thead>
                <tbody>{rows.into_iter().map(row).collect_view()}</tbody>
            </table>
        </div>
    }
}

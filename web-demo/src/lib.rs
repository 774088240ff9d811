//! The simulator in a browser, and a live view of a running node.

mod browser;
mod live;
mod map;
mod resolver;
mod simulator;
mod ttl;
mod widgets;
mod worker;

use leptos::prelude::*;
use wasm_bindgen::prelude::wasm_bindgen;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tab {
    Mesh,
    Ttl,
    Resolver,
    Live,
}

/// Each tab with its word in a link, and its title.
const TABS: [(Tab, &str, &str); 4] = [
    (Tab::Mesh, "mesh", "Simulator"),
    (Tab::Ttl, "ttl", "Adaptive TTLs"),
    (Tab::Resolver, "resolver", "Resolvers"),
    (Tab::Live, "live", "Live node"),
];

#[wasm_bindgen]
pub fn start() {
    leptos::mount::mount_to_body(App);
}

#[component]
fn App() -> impl IntoView {
    let linked = TABS
        .into_iter()
        .find(|(_, word, _)| browser::link_value(word).is_some());
    let tab = RwSignal::new(linked.map_or(Tab::Mesh, |(tab, ..)| tab));
    let button = move |(own, word, title): (Tab, &'static str, &'static str)| {
        view! { <button id=format!("tab-{word}") aria-current=move || (tab.get() == own).then_some("page") on:click=move |_| tab.set(own)>{title}</button> }
    };
    view! {
        <header>
            <h1><img src="icon.svg" alt="" width="22" height="22" />"DONAR"</h1>
            <p>"Each client goes to its nearest replica, as far as your traffic split allows."</p>
            <nav aria-label="Views">{TABS.map(button)}</nav>
        </header>
        <main>
            // Hidden rather than dropped, so that a run survives a look at another tab.
            <div hidden=move || tab.get() != Tab::Mesh>
                <simulator::Simulator shown=Signal::derive(move || tab.get() == Tab::Mesh) />
            </div>
            {move || (tab.get() == Tab::Ttl).then(ttl::Ttl)}
            {move || (tab.get() == Tab::Resolver).then(resolver::Resolver)}
            {move || (tab.get() == Tab::Live).then(live::Live)}
        </main>
        <footer>"Runs DONAR's own core, as WebAssembly. Cities from GeoNames (CC BY 4.0); outlines from Natural Earth."</footer>
    }
}

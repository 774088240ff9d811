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

impl Tab {
    const ALL: [Self; 4] = [Self::Mesh, Self::Ttl, Self::Resolver, Self::Live];

    /// The word after a link's `#` that opens this tab.
    fn link_word(self) -> &'static str {
        match self {
            Self::Mesh => "mesh",
            Self::Ttl => "ttl",
            Self::Resolver => "resolver",
            Self::Live => "live",
        }
    }

    fn title(self) -> &'static str {
        match self {
            Self::Mesh => "Simulator",
            Self::Ttl => "Adaptive TTLs",
            Self::Resolver => "Resolvers",
            Self::Live => "Live node",
        }
    }
}

/// Puts the application on the page. `static/main.js` calls it.
#[wasm_bindgen]
pub fn start() {
    leptos::mount::mount_to_body(App);
}

#[component]
fn App() -> impl IntoView {
    let linked = Tab::ALL
        .into_iter()
        .find(|tab| browser::link_value(tab.link_word()).is_some());
    let tab = RwSignal::new(linked.unwrap_or(Tab::Mesh));
    let button = move |own: Tab| {
        view! {
            <button
                id=format!("tab-{}", own.link_word())
                aria-current=move || (tab.get() == own).then_some("page")
                on:click=move |_| tab.set(own)
            >
                {own.title()}
            </button>
        }
    };
    view! {
        <header>
            <h1><img src="icon.svg" alt="" width="22" height="22" />"DONAR"</h1>
            <p>"Each client goes to its nearest replica, as far as your traffic split allows."</p>
            <nav aria-label="Views">{Tab::ALL.map(button)}</nav>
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

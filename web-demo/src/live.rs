//! A running node's services, shares, health and peers. It only reads.

use crate::browser;
use crate::map::{self, Dot, Map, Marker, Site};
use crate::widgets::{self, percent};
use donar_core::policy::ReplicaState;
use donar_core::report::{NodeStatus, Overview, ReplicaStatus};
use leptos::prelude::*;
use std::time::Duration;

const PATIENCE_MS: u32 = 4000;

#[component]
pub fn Live() -> impl IntoView {
    let own = window().location().origin().unwrap_or_default();
    let address = RwSignal::new(own);
    let service = RwSignal::new(String::new());
    let overview: RwSignal<Option<Overview>> = RwSignal::new(None);
    let failure = RwSignal::new(None::<String>);
    // A node that serves this site says so by a redirect to `#live`; elsewhere, wait to be told.
    let connected = RwSignal::new(browser::link_value("live").map(|_| address.get_untracked()));
    // The request that is out. Only the latest one's answer counts.
    let asking: StoredValue<Option<String>> = StoredValue::new(None);
    let poll = move || {
        let Some(base) = connected.get_untracked() else {
            return;
        };
        let url = format!("{base}/v1/overview?service={}", service.get_untracked());
        if asking.write_value().replace(url.clone()).as_ref() == Some(&url) {
            return;
        }
        leptos::task::spawn_local(async move {
            let read: Option<Overview> = browser::fetch_text(&url, PATIENCE_MS)
                .await
                .and_then(|json| serde_json::from_str(&json).ok());
            // The tab may have been left meanwhile.
            if asking
                .try_write_value()
                .and_then(|mut asking| asking.take_if(|latest| *latest == url))
                .is_none()
            {
                return;
            }
            let advice = format!(
                "No node answers at {base}. Give its admin address, and for a page that is not on loopback, list the page in its admin_origins."
            );
            failure.set(read.is_none().then_some(advice));
            read.into_iter().for_each(|read| overview.set(Some(read)));
        });
    };
    let timer = set_interval_with_handle(poll, Duration::from_secs(1));
    on_cleanup(move || timer.into_iter().for_each(|timer| timer.clear()));
    poll();
    let connect = move |event: web_sys::SubmitEvent| {
        event.prevent_default();
        overview.set(None);
        let typed = address.get_untracked();
        let (scheme, base) = (
            if typed.contains("://") { "" } else { "http://" },
            typed.trim().trim_end_matches('/'),
        );
        connected.set(Some(format!("{scheme}{base}")));
        poll();
    };

    let services = Memo::new(move |_| {
        overview
            .read()
            .as_ref()
            .map(|overview| overview.services.clone())
            .unwrap_or_default()
    });
    let status = Memo::new(move |_| {
        overview
            .read()
            .as_ref()
            .and_then(|overview| overview.status.clone())
    });
    let nodes = Memo::new(move |_| {
        overview
            .read()
            .as_ref()
            .map(|overview| overview.nodes.clone())
            .unwrap_or_default()
    });
    let replicas = move || {
        status
            .get()
            .map(|status| status.replicas)
            .unwrap_or_default()
    };
    let dots = Memo::new(move |_| {
        let (replicas, overview) = (replicas(), overview.read());
        let clients = overview.iter().flat_map(|overview| &overview.clients);
        let index = |name| replicas.iter().position(|replica| replica.name == name);
        clients
            .map(|client| Dot {
                position: client.location,
                share: client.share,
                replica: index(client.replica.clone()),
            })
            .collect::<Vec<Dot>>()
    });
    let markers = Memo::new(move |_| {
        let marker = |site, name, position, is_down| Marker {
            site,
            name,
            position,
            is_down,
            is_cut_off: false,
        };
        let nodes =
            nodes.get().into_iter().zip(0..).map(|(node, at)| {
                marker(Site::Node(at), node.name, node.location, !node.reachable)
            });
        let replicas = replicas().into_iter().zip(0..);
        nodes
            .chain(replicas.map(|(one, at)| {
                marker(
                    Site::Replica(at),
                    one.name.to_string(),
                    one.location,
                    one.state != ReplicaState::Up,
                )
            }))
            .collect::<Vec<Marker>>()
    });
    let chosen = move || {
        status
            .read()
            .as_ref()
            .and_then(|status| services.read().iter().position(|name| *name == status.name))
    };
    let choose = move |index: usize| {
        service.set(
            services
                .read_untracked()
                .get(index)
                .cloned()
                .unwrap_or_default(),
        );
        poll();
    };
    let summary = move || {
        let status = status.get()?;
        let warnings = status
            .warnings
            .into_iter()
            .map(|warning| view! { <p class="bad">{warning}</p> })
            .collect_view();
        Some(
            view! { <p>{format!("{:.0} requests a second, over all nodes", status.rate)}</p>{warnings} },
        )
    };
    view! {
        <div class="stack">
            <form class="card" on:submit=connect>
                <div class="row">
                    <label>"Admin address"<input id="admin" size="26" bind:value=address /></label>
                    <button class="primary" id="connect">"Connect"</button>
                    <p class="hint grow">"Shows a running node, read-only, once a second."</p>
                </div>
                {move || failure.get().map(|advice| view! { <p class="bad" role="alert">{advice}</p> })}
            </form>
            <div class="split" class:stale=move || failure.read().is_some()>
                <section class="card"><Map dots markers />{map::legend("The clients are those of this node.")}</section>
                <div class="stack">
                    <section class="card" id="live-service">
                        <h2>"Service"</h2>
                        {widgets::choice("Service", move || services.get(), chosen, choose)}
                        {move || widgets::table(&["Replica", "Health", "Target", "Planned", "Actual"], replicas().iter().enumerate().map(replica_row).collect())}
                        {summary}
                    </section>
                    <section class="card" id="live-nodes">
                        <h2>"Nodes"</h2>
                        {move || widgets::table(&["Node", "Role", "Link"], nodes.read().iter().map(node_row).collect())}
                    </section>
                </div>
            </div>
        </div>
    }
}

fn replica_row((index, replica): (usize, &ReplicaStatus)) -> (Option<usize>, Vec<String>) {
    let name = format!(
        "{} {}",
        replica.name,
        replica.family.as_deref().unwrap_or("")
    );
    (
        Some(index),
        vec![
            name,
            replica.state.to_string(),
            replica.limit_text(),
            percent(replica.planned),
            percent(replica.actual),
        ],
    )
}

fn node_row(node: &NodeStatus) -> (Option<usize>, Vec<String>) {
    (
        None,
        vec![node.name.clone(), node.role().into(), node.link().into()],
    )
}

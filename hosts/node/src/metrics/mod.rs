//! Writes the node's Prometheus metrics: its counters, and its state as it is when scraped.

mod services;

use crate::counters::{Counters, Labels, result_label};
use crate::mailbox::Readings;
use crate::shared::Shared;
use donar_mesh::Mesh;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use services::Services;
use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// `None` if the node is shutting down.
pub async fn render(shared: Arc<Shared>) -> Option<String> {
    let readings = shared.engine.readings().await?;
    // With many services this takes long enough to hold up the mesh.
    tokio::task::spawn_blocking(move || to_text(&shared, readings))
        .await
        .ok()?
}

fn to_text(shared: &Shared, readings: Readings) -> Option<String> {
    let mut registry = Registry::with_prefix("donar");
    register_traffic(&mut registry, shared);
    register_counters(&mut registry, &shared.counters);
    let regions = ConstGauge::new(readings.regions as i64);
    registry.register(
        "geo_regions",
        "Regions in the geo table; 0 without a geo source",
        regions,
    );
    let services = ConstGauge::new(readings.services.len() as i64);
    registry.register("services", "Services on this node", services);
    register_mesh(registry.sub_registry_with_prefix("mesh"), &shared.mesh);
    registry.register_collector(Box::new(Services(readings.services)));
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).ok()?;
    Some(text)
}

fn register_traffic(registry: &mut Registry, shared: &Shared) {
    let queries = by_result(donar_serving::Ending::ALL, |ending| {
        shared.dns_channel.total(ending)
    });
    registry.register("dns_queries", "DNS queries by how they ended", queries);
    let requests = by_result(donar_http::Ending::ALL, |ending| shared.front.total(ending));
    registry.register("http_requests", "HTTP requests by how they ended", requests);
    let uncounted = shared.dns_channel.dropped_picks() + shared.http_channel.dropped_picks();
    let help = "Answers that the planner was too slow to count as demand";
    registry.register("uncounted_answers", help, ConstCounter::new(uncounted));
}

/// A counter for each ending, labelled with its name in lower case.
fn by_result<Ending: Copy + Debug>(
    endings: impl IntoIterator<Item = Ending>,
    total: impl Fn(Ending) -> u64,
) -> Family<Labels, Counter> {
    let counters: Family<Labels, Counter> = Family::default();
    for ending in endings {
        let label = result_label(&format!("{ending:?}").to_lowercase());
        counters.get_or_create(&label).inc_by(total(ending));
    }
    counters
}

fn register_counters(registry: &mut Registry, counters: &Counters) {
    for (name, help, family) in [
        ("updates", "Updates by how they ended", &counters.updates),
        (
            "reloads",
            "Reloads of geo sources, zone files and certificates",
            &counters.reloads,
        ),
        ("sketches", "Sketches from peers", &counters.sketches),
        (
            "plugin_runs",
            "Runs of stored plugins",
            &counters.plugin_runs,
        ),
    ] {
        registry.register(name, help, family.clone());
    }
    registry.register(
        "zone_file_bad",
        "1 for each zone whose file cannot be loaded",
        counters.bad_zones.clone(),
    );
    registry.register(
        "round_seconds",
        "Time to plan one service",
        counters.round_seconds.clone(),
    );
    registry.register(
        "round_delay_seconds",
        "How late rounds start",
        counters.round_delay_seconds.clone(),
    );
}

fn register_mesh(registry: &mut Registry, mesh: &Mesh) {
    let nodes = mesh.nodes();
    let (applied, compacted) = mesh.progress();
    let counters = mesh.counters();
    for (name, help, value) in [
        ("nodes", "Members of the mesh", nodes.len() as u64),
        (
            "nodes_reachable",
            "Members heard from, this one included",
            nodes.iter().filter(|node| node.reachable).count() as u64,
        ),
        (
            "quorum",
            "1 if this node can take updates",
            mesh.check_quorum().is_ok().into(),
        ),
        ("leading", "1 on the leader", mesh.is_leading().into()),
        (
            "feature_level",
            "The feature level that the cluster is at",
            mesh.level().0.into(),
        ),
        (
            "applied_index",
            "The last entry of the log that is applied",
            applied,
        ),
        (
            "compacted_index",
            "The last entry of the log that a snapshot has replaced",
            compacted,
        ),
    ] {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
    for (name, help, counter) in [
        (
            "gossip_sent_bytes",
            "Sketches, drains and heartbeats sent to peers",
            &counters.gossip_bytes_sent,
        ),
        (
            "unreadable_messages",
            "Messages from peers that were unknown, malformed or too large",
            &counters.unreadable,
        ),
        (
            "refused_peers",
            "Connections refused for their key, version or cluster",
            &counters.refused,
        ),
        (
            "repairs",
            "Times that this node's catalog differed, and it took a peer's",
            &counters.repairs,
        ),
    ] {
        registry.register(name, help, ConstCounter::new(counter.load(Relaxed)));
    }
}

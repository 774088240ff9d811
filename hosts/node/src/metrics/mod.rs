//! Prometheus metrics. Events are counted as they happen; state is read when it is scraped.

mod services;

use crate::Shared;
use donar_core::update::{Refusal, Reply};
use donar_mesh::Mesh;
use donar_serving::Tally;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use services::Services;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

type Labels = Vec<(&'static str, String)>;

pub struct Counters {
    updates: Family<Labels, Counter>,
    reloads: Family<Labels, Counter>,
    sketches: Family<Labels, Counter>,
    plugin_runs: Family<Labels, Counter>,
    round_seconds: Histogram,
    round_delay_seconds: Histogram,
}

impl Default for Counters {
    fn default() -> Self {
        let seconds = || Histogram::new(exponential_buckets(0.000_25, 4.0, 8));
        let counters = Self {
            updates: Family::default(),
            reloads: Family::default(),
            sketches: Family::default(),
            plugin_runs: Family::default(),
            round_seconds: seconds(),
            round_delay_seconds: seconds(),
        };
        // An alert on a rise would miss the first failure of a series that is not there yet.
        for source in ["geo", "zones", "certificates"] {
            drop(counters.reloads.get_or_create(&vec![
                ("source", source.into()),
                ("result", "failed".into()),
            ]));
        }
        drop(
            counters
                .plugin_runs
                .get_or_create(&vec![("result", "failed".into())]),
        );
        drop(
            counters
                .sketches
                .get_or_create(&vec![("result", "dropped".into())]),
        );
        counters
    }
}

impl Counters {
    pub fn update(&self, reply: &Reply) {
        let result = match reply {
            Reply::Done { .. } => "applied",
            Reply::AlreadyDone { .. } => "repeated",
            Reply::Report(_) | Reply::UseTcp => "report",
            Reply::Refused(Refusal::Malformed | Refusal::Version { .. }) => "malformed",
            Reply::Refused(Refusal::Forged) => "forged",
            Reply::Refused(Refusal::Expired { .. }) => "expired",
            Reply::Refused(Refusal::Forbidden(_)) => "forbidden",
            Reply::Refused(Refusal::Invalid(_) | Refusal::NotCurrent) => "invalid",
            Reply::Refused(Refusal::Unavailable(_)) => "unavailable",
        };
        self.updates
            .get_or_create(&vec![("result", result.into())])
            .inc();
    }

    pub fn reload(&self, source: &str, succeeded: bool) {
        let result = if succeeded { "ok" } else { "failed" };
        self.reloads
            .get_or_create(&vec![("source", source.into()), ("result", result.into())])
            .inc();
    }

    pub fn sketch(&self, taken: bool) {
        self.sketches
            .get_or_create(&vec![(
                "result",
                if taken { "taken" } else { "dropped" }.into(),
            )])
            .inc();
    }

    pub fn plugin_run(&self, succeeded: bool) {
        self.plugin_runs
            .get_or_create(&vec![(
                "result",
                if succeeded { "ok" } else { "failed" }.into(),
            )])
            .inc();
    }

    pub fn round(&self, took: Duration, delay: Duration) {
        self.round_seconds.observe(took.as_secs_f64());
        self.round_delay_seconds.observe(delay.as_secs_f64());
    }
}

/// `None` if the node is shutting down.
pub async fn render(shared: Arc<Shared>) -> Option<String> {
    let read = shared.planning.ask(|planning| {
        (
            planning.atlas().regions().len() - 1,
            Services::read(planning),
        )
    });
    let (regions, services) = read.await.ok()?;
    // With many services this takes long enough to hold up the mesh.
    tokio::task::spawn_blocking(move || to_text(&shared, regions, services))
        .await
        .ok()?
}

fn to_text(shared: &Shared, regions: usize, services: Services) -> Option<String> {
    let mut registry = Registry::with_prefix("donar");
    let queries: Family<Labels, Counter> = Family::default();
    for tally in Tally::ENDINGS {
        queries
            .get_or_create(&vec![("result", format!("{tally:?}").to_lowercase())])
            .inc_by(shared.directory.total(tally));
    }
    let Counters {
        updates,
        reloads,
        sketches,
        plugin_runs,
        round_seconds,
        round_delay_seconds,
    } = &shared.counters;
    registry.register("dns_queries", "DNS queries by how they ended", queries);
    let requests: Family<Labels, Counter> = Family::default();
    for ending in donar_http::Ending::ALL {
        requests
            .get_or_create(&vec![("result", format!("{ending:?}").to_lowercase())])
            .inc_by(shared.front.total(ending));
    }
    registry.register("http_requests", "HTTP requests by how they ended", requests);
    let uncounted = ConstCounter::new(
        shared.directory.total(Tally::Uncounted) + shared.http_directory.total(Tally::Uncounted),
    );
    registry.register(
        "uncounted_answers",
        "Answers that the planner was too slow to count as demand",
        uncounted,
    );
    registry.register("updates", "Updates by how they ended", updates.clone());
    registry.register(
        "reloads",
        "Reloads of geo sources, zone files and certificates",
        reloads.clone(),
    );
    registry.register(
        "round_seconds",
        "Time to plan one service",
        round_seconds.clone(),
    );
    registry.register(
        "round_delay_seconds",
        "How late rounds start",
        round_delay_seconds.clone(),
    );
    registry.register(
        "geo_regions",
        "Regions in the geo table; 0 without a geo source",
        ConstGauge::new(regions as i64),
    );
    registry.register(
        "services",
        "Services on this node",
        ConstGauge::new(services.count() as i64),
    );
    registry.register("sketches", "Sketches from peers", sketches.clone());
    registry.register("plugin_runs", "Runs of stored plugins", plugin_runs.clone());
    register_mesh(registry.sub_registry_with_prefix("mesh"), &shared.mesh);
    registry.register_collector(Box::new(services));
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).ok()?;
    Some(text)
}

fn register_mesh(registry: &mut Registry, mesh: &Mesh) {
    let (nodes, (applied, compacted), counters) = (mesh.nodes(), mesh.progress(), mesh.counters());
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

//! Prometheus metrics. Events are counted as they happen; state is read when it is scraped.

use crate::Shared;
use crate::planning::Planning;
use donar_core::plan::ReplicaState;
use donar_core::report::Status;
use donar_core::update::{Refusal, Reply};
use donar_dns::Tally;
use donar_mesh::Mesh;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

type Labels = Vec<(&'static str, String)>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;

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
        Self {
            updates: Family::default(),
            reloads: Family::default(),
            sketches: Family::default(),
            plugin_runs: Family::default(),
            round_seconds: seconds(),
            round_delay_seconds: seconds(),
        }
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
        self.updates.get_or_create(&vec![("result", result.into())]).inc();
    }

    pub fn reload(&self, source: &str, succeeded: bool) {
        let result = if succeeded { "ok" } else { "failed" };
        self.reloads.get_or_create(&vec![("source", source.into()), ("result", result.into())]).inc();
    }

    pub fn sketch(&self, taken: bool) {
        self.sketches.get_or_create(&vec![("result", if taken { "taken" } else { "dropped" }.into())]).inc();
    }

    pub fn plugin_run(&self, succeeded: bool) {
        self.plugin_runs.get_or_create(&vec![("result", if succeeded { "ok" } else { "failed" }.into())]).inc();
    }

    pub fn round(&self, took: Duration, delay: Duration) {
        self.round_seconds.observe(took.as_secs_f64());
        self.round_delay_seconds.observe(delay.as_secs_f64());
    }
}

/// A service's status, and each replica's count of answers.
type Reading = (Status, Vec<(String, u64)>);

fn read_planners(planning: &mut Planning) -> (usize, Vec<Reading>) {
    let read = planning.planners().map(|(id, planner)| {
        let names = planner.inputs().service.replicas.iter().map(|replica| replica.site.name.to_string());
        (planner.status(id.to_string()), names.zip(planner.answers().iter().copied()).collect())
    });
    (planning.atlas().regions().len() - 1, read.collect())
}

/// `None` if the node is shutting down.
pub async fn render(shared: &Shared) -> Option<String> {
    let (regions, services) = shared.planning.ask(read_planners).await.ok()?;
    let mut registry = Registry::with_prefix("donar");
    let queries: Family<Labels, Counter> = Family::default();
    for tally in Tally::ENDINGS {
        queries
            .get_or_create(&vec![("result", format!("{tally:?}").to_lowercase())])
            .inc_by(shared.directory.total(tally));
    }
    let Counters { updates, reloads, sketches, plugin_runs, round_seconds, round_delay_seconds } = &shared.counters;
    registry.register("dns_queries", "DNS queries by how they ended", queries);
    let requests: Family<Labels, Counter> = Family::default();
    for ending in donar_http::Ending::ALL {
        requests
            .get_or_create(&vec![("result", format!("{ending:?}").to_lowercase())])
            .inc_by(shared.front.total(ending));
    }
    registry.register("http_requests", "HTTP requests by how they ended", requests);
    let uncounted = ConstCounter::new(shared.directory.total(Tally::Uncounted));
    registry.register("uncounted_answers", "Answers that the planner was too slow to count as demand", uncounted);
    registry.register("updates", "Updates by how they ended", updates.clone());
    registry.register("reloads", "Reloads of geo sources, zone files and certificates", reloads.clone());
    registry.register("round_seconds", "Time to plan one service", round_seconds.clone());
    registry.register("round_delay_seconds", "How late rounds start", round_delay_seconds.clone());
    registry.register(
        "geo_regions",
        "Regions in the geo table; 0 without a geo source",
        ConstGauge::new(regions as i64),
    );
    registry.register("services", "Services on this node", ConstGauge::new(services.len() as i64));
    registry.register("sketches", "Sketches from peers", sketches.clone());
    registry.register("plugin_runs", "Runs of stored plugins", plugin_runs.clone());
    register_mesh(registry.sub_registry_with_prefix("mesh"), &shared.mesh);
    register_services(&mut registry, &services);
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
        ("quorum", "1 if this node can take updates", mesh.check_quorum().is_ok().into()),
        ("leading", "1 on the leader", mesh.is_leading().into()),
        ("applied_index", "The last entry of the log that is applied", applied),
        ("compacted_index", "The last entry of the log that a snapshot has replaced", compacted),
    ] {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
    for (name, help, counter) in [
        ("gossip_sent_bytes", "Sketches, drains and heartbeats sent to peers", &counters.gossip_bytes_sent),
        ("unreadable_messages", "Messages from peers that were malformed or too large", &counters.unreadable),
        ("refused_peers", "Connections refused for their key, version or cluster", &counters.refused),
    ] {
        registry.register(name, help, ConstCounter::new(counter.load(Relaxed)));
    }
}

fn register_services(registry: &mut Registry, services: &[Reading]) {
    let mut gauges = |name: &str, help: &str| {
        let family = Gauges::default();
        registry.register(name, help, family.clone());
        move |labels: &Labels, value: f64| family.get_or_create(labels).set(value)
    };
    let rate = gauges("service_rate", "Requests a second");
    let overloaded = gauges("service_overloaded", "1 if the caps cannot hold the load");
    let up = gauges("replica_up", "0 if down, drained or expired");
    let planned = gauges("replica_planned_share", "The share that the rules should give");
    let actual = gauges("replica_actual_share", "The share of recent answers");
    let answers: Family<Labels, Counter> = Family::default();
    for (status, counts) in services {
        let service: Labels = vec![("service", status.name.clone())];
        let of_replica = |name: &str| [&service[..], &[("replica", name.into())]].concat();
        rate(&service, status.rate);
        overloaded(&service, status.overload.is_some().into());
        for replica in &status.replicas {
            let mut labels = of_replica(replica.name.as_str());
            up(&labels, (replica.state == ReplicaState::Up).into());
            labels.extend(replica.family.clone().map(|family| ("type", family)));
            planned(&labels, replica.planned);
            actual(&labels, replica.actual);
        }
        for (name, count) in counts {
            answers.get_or_create(&of_replica(name)).inc_by(*count);
        }
    }
    registry.register("answers", "Requests that this node sent to each replica", answers);
}

//! One node: what it keeps on its disk, and the process that runs its engine.

use donar_core::catalog::{Catalog, Command};
use donar_core::drain::Drain;
use donar_core::engine::{CatalogChanges, Engine, Event, JobId, JobResult, Now, Settings};
use donar_core::geo::Atlas;
use donar_core::id::{NodeId, ReplicaId, ServiceId};
use donar_core::name::Key;
use donar_core::plan::{Picker, Rules};
use donar_core::presence::Presence;
use donar_core::snapshot::Snapshot;
use donar_core::time::Timestamp;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

const ZONE: &str = "donar.test";

/// The name that a service answers to.
pub fn key_of(service: &ServiceId) -> Key {
    Key::from_text(&format!("{service}.{ZONE}"))
}

pub struct Node {
    pub id: NodeId,
    /// What its wall clock showed when the run began. No two agree.
    first_date: Timestamp,
    pub catalog: Catalog,
    pub stored_drains: BTreeMap<ReplicaId, Drain>,
    /// `None` while it is stopped.
    pub process: Option<Process>,
}

/// All that a crash loses.
pub struct Process {
    pub started: Duration,
    pub engine: Engine,
    pub snapshot: Snapshot,
    pub picker: Picker,
    pub presence: Presence,
    /// When each peer's process had started, as of the last connection to it.
    pub peers_started: BTreeMap<NodeId, Duration>,
    /// The jobs that are under way, and when each ends.
    pub jobs: BTreeMap<JobId, (Duration, JobResult)>,
}

impl Process {
    pub fn rules(&self, service: &Key) -> Option<Arc<Rules>> {
        self.snapshot.services.get(service.bytes()).cloned()
    }
}

impl Node {
    pub fn new(id: NodeId, first_date: Timestamp) -> Self {
        Self {
            id,
            first_date,
            catalog: Catalog::default(),
            stored_drains: BTreeMap::new(),
            process: None,
        }
    }

    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }

    /// What its own clocks show at that time of the run.
    pub fn clocks(&self, now: Duration) -> Now {
        let started = self.process.as_ref().map_or(now, |process| process.started);
        Now {
            monotonic: now.saturating_sub(started),
            date: self.first_date.plus(now),
        }
    }

    pub fn start(&mut self, atlas: Arc<Atlas>, now: Duration) {
        let settings = Settings {
            node: self.id,
            zone: ZONE.parse().unwrap(),
            atlas,
            proof_interval: Duration::from_secs(3600),
            drains: self.stored_drains.clone().into_iter().collect(),
            site_drains: Vec::new(),
            inherited_failures: BTreeMap::new(),
        };
        self.process = Some(Process {
            started: now,
            engine: Engine::new(settings, self.clocks(now)),
            snapshot: Snapshot::default(),
            picker: Picker::new(self.id),
            presence: Presence::default(),
            peers_started: BTreeMap::new(),
            jobs: BTreeMap::new(),
        });
        let everything = CatalogChanges::read(&self.catalog, self.catalog.subjects());
        self.tell(Event::Catalog(everything), now);
        self.run(now);
        self.tell(Event::Ready, now);
    }

    /// A node that is stopped hears nothing.
    pub fn tell(&mut self, event: Event, now: Duration) {
        let clocks = self.clocks(now);
        if let Some(process) = &mut self.process {
            process.engine.handle(clocks, event);
        }
    }

    pub fn apply(&mut self, command: &Command, now: Duration) {
        self.catalog.apply(command);
        let changes = CatalogChanges::read(&self.catalog, command.subject());
        self.tell(Event::Catalog(changes), now);
    }

    /// Gives the engine the results of the jobs that have ended, and has it do its work.
    pub fn run(&mut self, now: Duration) {
        let clocks = self.clocks(now);
        let Some(process) = &mut self.process else {
            return;
        };
        let presence = Event::Presence(process.presence.clone());
        process.engine.handle(clocks, presence);
        for (job, (_, result)) in process.jobs.extract_if(.., |_, (ends, _)| *ends <= now) {
            process.engine.handle(clocks, Event::Finished(job, result));
        }
        process.engine.run(clocks);
    }
}

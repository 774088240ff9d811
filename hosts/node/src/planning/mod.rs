//! Keeps a planner for every service, and publishes their rules for queries to read.

mod agenda;
mod checks;
mod costing;
mod gossip;
mod inputs;
mod locating;
mod names;
mod nodes;
mod observing;
mod reports;
mod soft;
mod task;
mod thread;

pub use thread::{Handle, PlanningThread, channel};

use crate::Shared;
use anyhow::Result;
use checks::Checks;
use costing::Costing;
use donar_core::catalog::{Entry, Subject};
use donar_core::geo::{Atlas, RegionId};
use donar_core::gossip::Gossip;
use donar_core::health::Votes;
use donar_core::id::{AccountId, ReplicaId, ServiceId};
use donar_core::observed::Observation;
use donar_core::plan::{Inputs, Planner};
use donar_core::presence::Presence;
use donar_core::snapshot::Key;
use donar_core::soft::{Drains, Lifetimes};
use donar_dns::{Guard, Snapshot, Zone};
use donar_serving::beacon::Labels;
use foldhash::{HashMap, HashSet};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub struct Planning {
    shared: Arc<Shared>,
    runtime: tokio::runtime::Handle,
    /// As of the start of this turn.
    presence: Presence,
    agenda: agenda::Agenda,
    clock: donar_core::time::SteadyClock,
    outbox: Vec<Gossip>,
    atlas: Arc<Atlas>,
    numbers: HashMap<ServiceId, u32>,
    slots: HashMap<u32, Box<Slot>>,
    next_number: u32,
    /// The slots that need rounds.
    busy: HashSet<u32>,
    /// The slots whose rules queries have yet to see.
    stale: HashSet<u32>,
    snapshot: Snapshot,
    snapshot_changed: bool,
    operator_zones: Vec<Arc<Zone>>,
    domains: HashMap<AccountId, Vec<names::Served>>,
    zones_changed: bool,
    /// What the snapshot's choices of node were made from.
    front_ends: Option<Inputs>,
    low_level: Option<Inputs>,
    votes: Votes,
    inherited_failures: BTreeMap<ReplicaId, String>,
    /// Services whose inputs change by themselves: with a drain's ramp, who is in reach, or what is observed.
    unsettled: HashSet<ServiceId>,
    early_observations: VecDeque<(ServiceId, Vec<Observation>)>,
    drains: Drains,
    lifetimes: Lifetimes,
    lifetimes_checked: Duration,
    expiring: tokio::task::JoinSet<()>,
}

struct Slot {
    id: ServiceId,
    /// The names that it is published under.
    keys: Vec<Key>,
    locating: locating::Locating,
    entry: Arc<Entry>,
    planner: Planner,
    checks: Checks,
    costing: Costing,
    observing: observing::Observing,
}

impl Planning {
    /// Publishes rules for everything in the store.
    pub fn new(
        shared: Arc<Shared>,
        atlas: Arc<Atlas>,
        zones: Vec<Arc<Zone>>,
        secret: &[u8; 32],
        inherited_failures: BTreeMap<ReplicaId, String>,
    ) -> Result<Self> {
        let mut drains = Drains::default();
        for (replica, drain) in shared.mesh.disk().drains()? {
            drains.merge(&replica, drain);
        }
        let mut planning = Self {
            shared,
            runtime: tokio::runtime::Handle::current(),
            presence: Presence::default(),
            agenda: Default::default(),
            clock: Default::default(),
            outbox: Vec::new(),
            atlas,
            numbers: HashMap::default(),
            slots: HashMap::default(),
            next_number: 0,
            busy: HashSet::default(),
            stale: HashSet::default(),
            snapshot: Snapshot::default(),
            snapshot_changed: false,
            operator_zones: Vec::new(),
            domains: HashMap::default(),
            zones_changed: false,
            front_ends: None,
            low_level: None,
            votes: Votes::default(),
            inherited_failures,
            unsettled: HashSet::default(),
            early_observations: VecDeque::new(),
            drains,
            lifetimes: Lifetimes::default(),
            lifetimes_checked: Duration::ZERO,
            expiring: tokio::task::JoinSet::new(),
        };
        planning.snapshot.labels = Some(Arc::new(Labels::new(secret)));
        planning.snapshot.guard = Some(Arc::new(Guard::new(
            secret,
            planning.shared.config.rate_limit,
        )));
        planning.set_zones(zones);
        planning.schedule_changes();
        planning.work(Duration::MAX);
        planning.vote_as_inherited();
        planning.publish();
        Ok(planning)
    }

    pub fn set_atlas(
        &mut self,
        atlas: Arc<Atlas>,
        successors: &[RegionId],
        predecessors: &[RegionId],
    ) {
        self.atlas = atlas;
        for slot in self.slots.values_mut() {
            slot.planner.relocate(successors);
            slot.costing.relocate(predecessors);
        }
        self.numbers
            .keys()
            .cloned()
            .collect::<Vec<ServiceId>>()
            .iter()
            .for_each(|id| self.replan(id));
    }

    pub fn inputs(&self, id: &ServiceId) -> Option<Inputs> {
        Some(self.slot(id)?.planner.inputs().clone())
    }

    /// As its customer wrote it.
    pub fn service(&self, id: &ServiceId) -> Option<&donar_core::policy::Service> {
        Some(&self.slot(id)?.entry.service)
    }

    pub fn atlas(&self) -> &Atlas {
        &self.atlas
    }

    pub fn planners(&self) -> impl Iterator<Item = (&ServiceId, &Planner)> {
        self.slots.values().map(|slot| (&slot.id, &slot.planner))
    }

    fn now(&self) -> Duration {
        self.shared.mesh.now()
    }

    fn slot(&self, id: &ServiceId) -> Option<&Slot> {
        Some(self.slots.get(self.numbers.get(id)?)?)
    }

    fn slot_mut(&mut self, id: &ServiceId) -> Option<&mut Slot> {
        Some(self.slots.get_mut(self.numbers.get(id)?)?)
    }

    fn follow(&mut self, subject: Subject) {
        let key = Key::from_text(&self.shared.config.full_name(subject.account()));
        if matches!(subject, Subject::Account(_)) || !self.snapshot.has_account(&key) {
            self.follow_account(subject.account());
        }
        if let Subject::Service(id) = subject {
            let entry = self.shared.mesh.applied().catalog.entry(&id).cloned();
            self.follow_service(id, entry);
        }
    }

    fn follow_service(&mut self, id: ServiceId, entry: Option<Arc<Entry>>) {
        self.lifetimes.track(&id, entry.as_deref());
        let Some(entry) = entry else {
            if let Some(slot) = self
                .numbers
                .remove(&id)
                .and_then(|number| self.slots.remove(&number))
            {
                slot.keys
                    .iter()
                    .for_each(|key| self.snapshot.mapping.services.remove(key));
                self.withdraw_votes(&id, slot.checks.failing());
                self.snapshot_changed = true;
            }
            return;
        };
        let number = *self.numbers.entry(id.clone()).or_insert_with(|| {
            self.next_number = self.next_number.wrapping_add(1);
            self.next_number
        });
        let slot = self.slots.entry(number).or_insert_with(|| {
            Box::new(Slot {
                keys: Vec::new(),
                locating: Default::default(),
                planner: Planner::new(
                    number,
                    self.shared.mesh.id(),
                    Inputs::new(entry.service.clone(), self.atlas.clone()),
                ),
                id: id.clone(),
                entry: entry.clone(),
                checks: Checks::default(),
                costing: Costing::default(),
                observing: Default::default(),
            })
        });
        let ended = slot.checks.follow(
            &id,
            &entry.service,
            &self.inherited_failures,
            &self.shared,
            &self.runtime,
        );
        slot.locating
            .follow(&id, &entry.service, &self.shared, &self.runtime);
        slot.entry = entry;
        self.stale.insert(number);
        self.withdraw_votes(&id, ended);
        self.vote_on_first_results(&id);
        self.hear_early_observations(&id);
        self.replan(&id);
    }

    fn publish(&mut self) {
        let now = self.now();
        if std::mem::take(&mut self.zones_changed) {
            self.snapshot.set_zones(self.all_zones());
            self.snapshot_changed = true;
        }
        // A name may pass from one service to another, so all old ones go before any new one comes.
        let stale: Vec<(u32, Vec<Key>)> = self
            .stale
            .iter()
            .filter_map(|number| Some((*number, self.keys_of(&self.slots.get(number)?.id))))
            .collect();
        for slot in self
            .stale
            .drain()
            .filter_map(|number| self.slots.get(&number))
        {
            slot.keys
                .iter()
                .for_each(|key| self.snapshot.mapping.services.remove(key));
        }
        for (number, keys) in stale {
            let Some(slot) = self.slots.get_mut(&number) else {
                continue;
            };
            let rules = Arc::new(slot.planner.rules());
            keys.iter().for_each(|key| {
                self.snapshot
                    .mapping
                    .services
                    .insert(key.clone(), rules.clone())
            });
            slot.keys = keys;
            self.snapshot_changed = true;
            self.outbox.extend(
                slot.planner
                    .poll_sketch(now)
                    .map(|sketch| Gossip::Sketch(slot.id.clone(), sketch)),
            );
        }
        self.shared
            .mesh
            .gossip(None, std::mem::take(&mut self.outbox));
        if std::mem::take(&mut self.snapshot_changed) {
            self.snapshot.mapping.atlas = Some(self.atlas.clone());
            self.shared.directory.publish(self.snapshot.clone());
            self.shared
                .http_directory
                .publish(self.snapshot.mapping.clone());
        }
    }
}

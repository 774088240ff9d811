//! Keeps a planner for every service, and publishes their rules for queries to read.

mod checks;
mod costing;
mod gossip;
mod inputs;
mod locating;
mod names;
mod nodes;
mod observing;
mod soft;
mod thread;

pub use thread::{Handle, PlanningThread, channel};

use crate::Shared;
use anyhow::Result;
use checks::Checks;
use costing::Costing;
use donar_core::catalog::{Entry, ServiceId, Subject};
use donar_core::geo::{Atlas, RegionId};
use donar_core::health::Votes;
use donar_core::mesh::{Gossip, Presence};
use donar_core::plan::{Inputs, Moment, Planner};
use donar_core::report::{Explanation, Overview, Status};
use donar_core::soft::{Drains, Lifetimes};
use donar_core::update::AccountId;
use donar_dns::beacon::Labels;
use donar_dns::{Guard, Key, Snapshot, Zone};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

/// Rounds yield to updates and to other rounds' sightings after this long.
const ROUNDS_PER_TURN: Duration = Duration::from_millis(50);

pub struct Planning {
    shared: Arc<Shared>,
    runtime: tokio::runtime::Handle,
    /// As of the start of this turn.
    presence: Presence,
    outbox: Vec<Gossip>,
    atlas: Arc<Atlas>,
    numbers: HashMap<ServiceId, u32>,
    slots: HashMap<u32, Slot>,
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
    /// Services whose inputs change by themselves: with a drain's ramp, who is in reach, or what is observed.
    unsettled: HashSet<ServiceId>,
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
    pub fn new(shared: Arc<Shared>, atlas: Arc<Atlas>, zones: Vec<Arc<Zone>>, secret: &[u8; 32]) -> Result<Self> {
        let mut drains = Drains::default();
        for (replica, drain) in shared.mesh.disk().drains()? {
            drains.merge(&replica, drain);
        }
        let mut planning = Self {
            shared,
            runtime: tokio::runtime::Handle::current(),
            presence: Presence::default(),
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
            unsettled: HashSet::default(),
            drains,
            lifetimes: Lifetimes::default(),
            lifetimes_checked: Duration::ZERO,
            expiring: tokio::task::JoinSet::new(),
        };
        planning.snapshot.labels = Some(Arc::new(Labels::new(secret)));
        planning.snapshot.guard = Some(Arc::new(Guard::new(secret, planning.shared.config.rate_limit)));
        planning.set_zones(zones);
        planning.follow_catalog();
        planning.publish();
        Ok(planning)
    }

    pub fn set_atlas(&mut self, atlas: Arc<Atlas>, successors: &[RegionId], predecessors: &[RegionId]) {
        self.atlas = atlas;
        for slot in self.slots.values_mut() {
            slot.planner.relocate(successors);
            slot.costing.relocate(predecessors);
        }
        self.numbers.keys().cloned().collect::<Vec<ServiceId>>().iter().for_each(|id| self.replan(id));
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

    pub fn status(&self, id: &ServiceId) -> Option<Status> {
        let slot = self.slot(id)?;
        let mut status = slot.planner.status(self.shared.config.full_name(id));
        status.warnings.extend(slot.checks.failures());
        status.plugin = slot.costing.status();
        if status.plugin.as_ref().is_some_and(|plugin| plugin.failing) {
            status.warnings.push("the plugin is failing, so its last good costs are in force".into());
        }
        let draining = self.ramps(slot).map(|(index, _)| &slot.entry.service.replicas[index].site.name);
        status
            .warnings
            .extend(draining.map(|name| format!("replica {name} is being drained, so its share is falling")));
        let service = &slot.entry.service;
        let missing = service
            .http
            .map(|_| "DNS answers are empty")
            .or(service.steering.has_beacon_host().then_some("the beacon cannot be reached"));
        if let Some(effect) = missing.filter(|_| self.front_ends.as_ref().is_none_or(|nodes| nodes.states.is_empty())) {
            status.warnings.push(format!("no node has an HTTP listener with a known address, so {effect}"));
        }
        let unlocated =
            slot.entry.latencies.keys().filter(|(client, _)| self.atlas.position_of(client.first()).is_none()).count();
        if unlocated > 0 {
            status
                .warnings
                .push(format!("{unlocated} imported latencies are unused, since no geo source knows their networks"));
        }
        let untimed =
            service.replicas.iter().filter(|replica| service.steering.measure.is_some() && replica.site.url.is_none());
        status.warnings.extend(
            untimed.map(|replica| format!("replica {} has no url, so browsers cannot time it", replica.site.name)),
        );
        Some(status)
    }

    pub fn overview(&self, service: &str) -> Overview {
        const MOST_REGIONS: usize = 1500;
        let names: BTreeMap<String, &Slot> =
            self.slots.values().map(|slot| (self.shared.config.full_name(&slot.id), slot)).collect();
        let slot = names.get(service).or(names.values().next());
        Overview {
            nodes: self.shared.mesh.nodes(),
            status: slot.and_then(|slot| self.status(&slot.id)),
            clients: slot.map(|slot| slot.planner.clients(MOST_REGIONS)).unwrap_or_default(),
            services: names.into_keys().collect(),
        }
    }

    pub fn explain(&self, id: &ServiceId, client: IpAddr) -> Option<Explanation> {
        let slot = self.slot(id)?;
        Some(Explanation {
            plugin: slot.costing.status(),
            ..slot.planner.explain(self.shared.config.full_name(id), client)
        })
    }

    fn now(&self) -> Duration {
        self.shared.mesh.now()
    }

    fn slot(&self, id: &ServiceId) -> Option<&Slot> {
        self.slots.get(self.numbers.get(id)?)
    }

    fn slot_mut(&mut self, id: &ServiceId) -> Option<&mut Slot> {
        self.slots.get_mut(self.numbers.get(id)?)
    }

    fn follow_catalog(&mut self) {
        let changed = std::mem::take(&mut self.shared.mesh.applied().changed);
        for subject in changed {
            let (Subject::Account(account) | Subject::Service(ServiceId { account, .. })) = subject;
            let key = Key::from_text(&self.shared.config.full_name(account));
            if matches!(subject, Subject::Account(_)) || !self.snapshot.has_account(&key) {
                self.follow_account(account);
            }
            if let Subject::Service(id) = subject {
                let entry = self.shared.mesh.applied().catalog.entry(&id).cloned();
                self.follow_service(id, entry);
            }
        }
    }

    fn follow_service(&mut self, id: ServiceId, entry: Option<Arc<Entry>>) {
        self.lifetimes.track(&id, entry.as_deref());
        let Some(entry) = entry else {
            if let Some(slot) = self.numbers.remove(&id).and_then(|number| self.slots.remove(&number)) {
                slot.keys.iter().for_each(|key| drop(self.snapshot.services.remove(key)));
                self.withdraw_votes(&id, slot.checks.failing());
                self.snapshot_changed = true;
            }
            return;
        };
        let number = *self.numbers.entry(id.clone()).or_insert_with(|| {
            self.next_number = self.next_number.wrapping_add(1);
            self.next_number
        });
        let slot = self.slots.entry(number).or_insert_with(|| Slot {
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
        });
        let ended = slot.checks.follow(&id, &entry.service, &self.shared, &self.runtime);
        slot.locating.follow(&id, &entry.service, &self.shared, &self.runtime);
        slot.entry = entry;
        self.stale.insert(number);
        self.withdraw_votes(&id, ended);
        self.replan(&id);
    }

    fn collect_sightings(&mut self) {
        let now = self.now();
        self.shared.directory.collect(|sighting| {
            if let Some(slot) = self.slots.get_mut(&sighting.planner) {
                if slot.planner.next_round().is_none() {
                    self.busy.insert(sighting.planner);
                }
                slot.planner.record(sighting, now);
            }
        });
    }

    fn run_rounds(&mut self) {
        self.presence = self.shared.mesh.presence();
        // Sightings and the time must be of one moment, or rates come out wrong.
        self.collect_sightings();
        let now = self.now();
        let mut due: Vec<(Duration, u32)> = Vec::new();
        self.busy.retain(|number| {
            let next = self.slots.get(number).and_then(|slot| slot.planner.next_round());
            due.extend(next.filter(|next| *next <= now).map(|next| (next, *number)));
            next.is_some()
        });
        due.sort_unstable();
        for (next, number) in due {
            let started = self.now();
            if started > now + ROUNDS_PER_TURN {
                break;
            }
            if let Some(slot) = self.slots.get_mut(&number) {
                slot.planner.round(Moment { now, presence: &self.presence });
                self.stale.insert(number);
                self.shared.counters.round(self.now() - started, started - next);
            }
        }
    }

    fn publish(&mut self) {
        let now = self.now();
        if std::mem::take(&mut self.zones_changed) {
            self.snapshot.set_zones(self.all_zones());
            self.snapshot_changed = true;
        }
        // A name may pass from one service to another, so all old ones go before any new one comes.
        let stale: Vec<(u32, Vec<Key>)> =
            self.stale.iter().filter_map(|number| Some((*number, self.keys_of(&self.slots.get(number)?.id)))).collect();
        for slot in self.stale.drain().filter_map(|number| self.slots.get(&number)) {
            slot.keys.iter().for_each(|key| drop(self.snapshot.services.remove(key)));
        }
        for (number, keys) in stale {
            let Some(slot) = self.slots.get_mut(&number) else { continue };
            let rules = Arc::new(slot.planner.rules());
            self.snapshot.services.extend(keys.iter().map(|key| (key.clone(), rules.clone())));
            slot.keys = keys;
            self.snapshot_changed = true;
            self.outbox.extend(slot.planner.poll_sketch(now).map(|sketch| Gossip::Sketch(slot.id.clone(), sketch)));
        }
        self.shared.mesh.gossip(None, &std::mem::take(&mut self.outbox));
        if std::mem::take(&mut self.snapshot_changed) {
            self.shared.directory.publish(self.snapshot.clone());
        }
    }
}

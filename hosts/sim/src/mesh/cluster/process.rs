//! A running node: an engine, and a host for it that does its jobs in the scenario's world.

use super::network::Body;
use crate::mesh::clients;
use crate::mesh::scenario::Scenario;
use crate::mesh::world::Flow;
use donar_core::drain::Drain;
use donar_core::engine::{Action, Engine, Event, Job, JobResult, Now, PluginCosts, Settings};
use donar_core::geo::Atlas;
use donar_core::gossip::Gossip;
use donar_core::id::{NodeId, ReplicaId, ServiceId};
use donar_core::limits::LONGEST_PERIOD;
use donar_core::name::Key;
use donar_core::plan::{Planner, ROUND, Rules, Split};
use donar_core::presence::Presence;
use donar_core::random::Random;
use donar_core::snapshot::Snapshot;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

const ZONE: &str = "donar.invalid";
const NO_DNS: &str = "the simulator has no DNS";

/// What a node stores, and finds again after a crash.
pub(super) type Disk = BTreeMap<ReplicaId, Drain>;

/// Gossip for one peer, or with `None` for all.
pub(super) type Outgoing = (Option<NodeId>, Vec<Gossip>);

/// What a node's jobs find.
pub(super) struct Surroundings<'a> {
    pub scenario: &'a Scenario,
    /// The user's own costs, if there are any.
    pub costs: Option<&'a PluginCosts>,
    pub disk: &'a mut Disk,
}

pub(super) struct Process {
    engine: Engine,
    service: ServiceId,
    /// The name that clients ask for.
    key: Key,
    snapshot: Snapshot,
    pub presence: Presence,
    /// Gossip other than sketches, which the engine hears when it next runs.
    inbox: Vec<(NodeId, Vec<(Duration, Gossip)>)>,
    /// Whether anything has happened since the engine last ran.
    has_events: bool,
    /// Absent while the engine is told its demand exactly.
    arrivals: Option<Arrivals>,
    random: Random,
}

/// Requests that come at random.
struct Arrivals {
    /// Each flow's split, and room for its count.
    counts: Vec<(Split, f64)>,
    /// Each flow's requests a round.
    rates: Vec<f64>,
    counted_until: Duration,
}

impl Process {
    /// A process with no services yet. `random` draws its requests.
    pub fn start(
        node: NodeId,
        service: ServiceId,
        atlas: Arc<Atlas>,
        disk: &Disk,
        random: Random,
        now: Now,
    ) -> Self {
        let settings = Settings {
            node,
            zone: ZONE.parse().expect("it is a domain name"),
            atlas,
            proof_interval: LONGEST_PERIOD,
            drains: disk.clone().into_iter().collect(),
            site_drains: Vec::new(),
            inherited_failures: BTreeMap::new(),
        };
        Self {
            engine: Engine::new(settings, now),
            key: Key::from_text(&format!("{service}.{ZONE}")),
            service,
            snapshot: Snapshot::default(),
            presence: Presence::default(),
            inbox: Vec::new(),
            has_events: false,
            arrivals: None,
            random,
        }
    }

    /// The rules that a query for the service would find.
    pub fn rules(&self) -> Option<&Rules> {
        let rules = self.snapshot.services.get(self.key.bytes())?;
        Some(rules)
    }

    pub fn planner(&self) -> Option<&Planner> {
        let (_, planner) = self.engine.planners().next()?;
        Some(planner)
    }

    pub fn handle(&mut self, now: Now, event: Event) {
        self.engine.handle(now, event);
        self.has_events = true;
    }

    pub fn receive(&mut self, peer: NodeId, sent: Duration, body: Body, now: Now) {
        self.presence.hear(peer, now.monotonic);
        match body {
            Body::Sketch(part) => {
                self.engine
                    .hear_checked(&self.service, peer, part, sent, now.monotonic);
            }
            Body::News(news) => {
                let dated = news.iter().map(|gossip| (sent, gossip.clone()));
                self.inbox.push((peer, dated.collect()));
                self.has_events = true;
            }
        }
    }

    /// Takes the clients that ask this node from now on. With `noise` their requests come at
    /// random, and without it the engine is told their rates.
    pub fn set_clients(&mut self, flows: &[Flow], noise: bool, now: Duration) {
        self.count_arrivals(now);
        let answered = |flow: &Flow| Some((clients::ask(self.rules()?, flow.region)?, flow.rate));
        let rates: Vec<(Split, f64)> = flows.iter().filter_map(answered).collect();
        if noise {
            self.arrivals = Some(Arrivals {
                rates: rates.iter().map(|(_, rate)| *rate).collect(),
                counts: rates,
                counted_until: now,
            });
            // No time has passed, but this starts the engine's rounds.
            self.count_arrivals(now);
        } else {
            self.arrivals = None;
            self.engine.set_exact_demand(&self.service, &rates, now);
        }
    }

    /// Whether [`run`](Self::run) has anything to do.
    pub fn is_due(&self, now: Duration) -> bool {
        self.has_events || self.engine.next_timeout().is_some_and(|due| due <= now)
    }

    /// Runs the engine and carries out its actions, until it has no more. Jobs take no time.
    pub fn run(&mut self, now: Now, mut surroundings: Surroundings<'_>) -> Vec<Outgoing> {
        let presence = Event::Presence(self.presence.clone());
        self.engine.handle(now, presence);
        self.engine.hear_many(now, std::mem::take(&mut self.inbox));
        self.count_arrivals(now.monotonic);
        let mut outgoing = Vec::new();
        loop {
            self.engine.run(now);
            self.has_events = false;
            while let Some(action) = self.engine.poll_action() {
                match action {
                    Action::Publish(snapshot) => self.snapshot = snapshot,
                    Action::Gossip(peer, gossip) => outgoing.push((peer, gossip)),
                    Action::Start(id, job) => {
                        self.handle(now, Event::Finished(id, surroundings.carry_out(job)));
                    }
                    Action::Respond(..) | Action::Cancel(_) | Action::Notice(_) => {}
                }
            }
            if !self.has_events {
                return outgoing;
            }
        }
    }

    /// Records the requests that have come since the last call.
    fn count_arrivals(&mut self, now: Duration) {
        let Some(arrivals) = &mut self.arrivals else {
            return;
        };
        let rounds = (now - arrivals.counted_until).div_duration_f64(ROUND);
        arrivals.counted_until = now;
        for ((_, count), rate) in arrivals.counts.iter_mut().zip(&arrivals.rates) {
            *count = self.random.poisson(rate * rounds);
        }
        self.engine
            .record_many(&self.service, &arrivals.counts, now);
    }
}

impl Surroundings<'_> {
    fn carry_out(&mut self, job: Job) -> JobResult {
        match job {
            Job::Probe(replica, _) => {
                let result = if self.scenario.down.contains(&replica.name) {
                    Err("its server is down".into())
                } else {
                    Ok(())
                };
                JobResult::Probed(replica, result)
            }
            Job::RunPlugin(service, ..) => {
                let costs = self.costs.cloned();
                JobResult::PluginRan(service, costs.ok_or_else(|| "there are no costs".into()))
            }
            Job::StoreDrains(drains) => {
                for (replica, drain) in drains {
                    match drain {
                        Some(drain) => self.disk.insert(replica, drain),
                        None => self.disk.remove(&replica),
                    };
                }
                JobResult::DrainsStored(Ok(()))
            }
            Job::StoreSiteDrains(..) => {
                JobResult::DrainsStored(Err("a simulation drains replicas one by one".into()))
            }
            Job::Resolve(lookup) => JobResult::Resolved(lookup, Err(NO_DNS.into())),
            Job::CheckProof(..) => JobResult::ProofChecked(Err(NO_DNS.into())),
            // Only a leader submits commands, and no simulated node is one.
            Job::Submit(_) => JobResult::Submitted,
        }
    }
}

//! What must hold of every answer, of all answers together, and of the cluster in the end.

mod routes;
mod split;
mod view;

use crate::cluster::{Cluster, STEP};
use crate::network::LONGEST_DELIVERY;
use crate::policies::BROKEN_ADDRESS;
use donar_core::id::ServiceId;
use donar_core::plan::Family;
use donar_core::policy::{AllDown, Endpoint};
use routes::RouteCoverage;
use split::{Counts, WINDOW};
use std::time::Duration;
use view::{Observer, State, View, has_family};

/// The time that a split has to settle, where no node has seen other demand before.
const SETTLING: Duration = Duration::from_secs(6);
/// Nodes average demand over this long, so a change that moves clients shows for as long.
const MEMORY_OF_DEMAND: Duration = Duration::from_secs(20);
/// By this time every node has the first policies.
const FIRST_POLICIES: Duration = Duration::from_secs(1);

/// What a node told one client.
pub struct Answer<'a> {
    pub node: usize,
    pub service: usize,
    pub region: usize,
    pub family: Family,
    pub endpoint: Option<&'a Endpoint>,
}

/// How often each check had something to judge. One that never does proves nothing.
#[derive(Debug, Default)]
pub struct Coverage {
    answers_beside_a_down_replica: u64,
    answers_beside_a_drained_replica: u64,
    answers_with_no_replica_up: u64,
    answers_beside_a_dead_address: u64,
    caps_in_a_whole_mesh: u64,
    caps_in_a_broken_mesh: u64,
    weights: u64,
    expiries: u64,
    routes: RouteCoverage,
}

impl Coverage {
    pub fn add(&mut self, other: &Self) {
        self.answers_beside_a_down_replica += other.answers_beside_a_down_replica;
        self.answers_beside_a_drained_replica += other.answers_beside_a_drained_replica;
        self.answers_with_no_replica_up += other.answers_with_no_replica_up;
        self.answers_beside_a_dead_address += other.answers_beside_a_dead_address;
        self.caps_in_a_whole_mesh += other.caps_in_a_whole_mesh;
        self.caps_in_a_broken_mesh += other.caps_in_a_broken_mesh;
        self.weights += other.weights;
        self.expiries += other.expiries;
        self.routes.add(&other.routes);
    }

    pub fn assert_every_check_ran(&self) {
        assert!(self.answers_beside_a_down_replica > 0);
        assert!(self.answers_beside_a_drained_replica > 0);
        assert!(self.answers_with_no_replica_up > 0);
        assert!(self.answers_beside_a_dead_address > 0);
        assert!(self.caps_in_a_whole_mesh > 0);
        assert!(self.caps_in_a_broken_mesh > 0);
        assert!(self.weights > 0);
        assert!(self.expiries > 0);
        self.routes.assert_every_check_ran();
    }
}

/// The answers for one service since the window began.
struct Window {
    began: Duration,
    counts: Counts,
}

/// For how long one service has been left alone, and what was answered meanwhile.
#[derive(Default)]
struct Calm {
    /// Since when all nodes have had the same, certain view.
    agreed_since: Option<Duration>,
    /// When every node had last had time to hear all the others' demand.
    all_heard: Duration,
    window: Option<Window>,
}

pub struct Checks {
    seed: u64,
    services: Vec<ServiceId>,
    observer: Observer,
    /// For each service, the view of each node in this step. A stopped node has none.
    views: Vec<Vec<Option<View>>>,
    calms: Vec<Calm>,
    coverage: Coverage,
}

impl Checks {
    pub fn new(seed: u64, services: Vec<ServiceId>) -> Self {
        Self {
            seed,
            observer: Observer::default(),
            views: Vec::new(),
            calms: services.iter().map(|_| Calm::default()).collect(),
            services,
            coverage: Coverage::default(),
        }
    }

    fn fail(&self, cluster: &Cluster, service: usize, cause: &str) -> ! {
        let name = &self.services[service].name;
        panic!("seed {} at {:?}, {name}: {cause}", self.seed, cluster.now)
    }

    /// Works out what the nodes must know after a step, and judges the windows that have ended.
    pub fn look_at(&mut self, cluster: &mut Cluster) {
        if !cluster.has_clean_sides() {
            cluster.truth.last_partly_connected = cluster.now;
        }
        let truth = &cluster.truth;
        let last_change = truth.links_changed.max(truth.services_changed);
        if cluster.is_whole() && cluster.now > last_change + LONGEST_DELIVERY + 2 * STEP {
            cluster.truth.spread_drains(cluster.nodes.len());
        }
        self.observer.look_at(cluster, &self.services);
        let views_of = |service: &ServiceId| {
            let running = |node: usize| cluster.nodes[node].is_running().then_some(node);
            let view = |node| self.observer.view(cluster, running(node)?, service);
            cluster.indexes().map(view).collect()
        };
        self.views = self.services.iter().map(views_of).collect();
        for service in 0..self.services.len() {
            if let Err(cause) = self.move_window(cluster, service) {
                self.fail(cluster, service, &cause);
            }
        }
    }

    /// The view that all running nodes have of a service, if it is the same and is certain.
    fn agreed_view(&self, cluster: &Cluster, service: usize) -> Option<&View> {
        let running = cluster
            .indexes()
            .filter(|node| cluster.nodes[*node].is_running());
        let mut views = running.map(|node| self.views[service][node].as_ref());
        let first = views.next()??;
        let is_same = |view: &View| view.service == first.service && view.states == first.states;
        let is_agreed = views.all(|view| view.is_some_and(is_same));
        (is_agreed && !first.states.contains(&State::Changing)).then_some(first)
    }

    /// A window counts answers for as long as nothing changes that gives nodes cause to miss. A
    /// link that is cut is no such cause.
    fn move_window(&mut self, cluster: &Cluster, service: usize) -> Result<(), String> {
        let Cluster { now, truth, .. } = cluster;
        let Some(view) = self.agreed_view(cluster, service) else {
            self.calms[service] = Calm::default();
            return Ok(());
        };
        let replicas = view.states.len();
        let calm = &mut self.calms[service];
        let agreed_since = *calm.agreed_since.get_or_insert(*now);
        let last_change = agreed_since
            .max(truth.services_changed)
            .max(truth.nodes_changed);
        let settling = if last_change < FIRST_POLICIES {
            SETTLING
        } else {
            MEMORY_OF_DEMAND
        };
        if *now < last_change + settling {
            calm.window = None;
            return Ok(());
        }
        if cluster.is_whole() && *now >= truth.links_changed + SETTLING {
            calm.all_heard = *now;
        }
        let ended = calm.window.take_if(|window| *now >= window.began + WINDOW);
        calm.window.get_or_insert_with(|| Window {
            began: *now,
            counts: Counts::new(replicas),
        });
        match ended {
            Some(window) => self.judge_window(cluster, service, &window),
            None => Ok(()),
        }
    }

    fn judge_window(
        &mut self,
        cluster: &Cluster,
        service: usize,
        window: &Window,
    ) -> Result<(), String> {
        let Window { began, counts } = window;
        let view = self.views[service].iter().flatten().next().unwrap();
        if cluster.is_whole() && *began >= cluster.truth.links_changed + SETTLING {
            split::check_caps(view, counts, &mut self.coverage.caps_in_a_whole_mesh)?;
            return split::check_weights(view, counts, &mut self.coverage.weights);
        }
        // A node can keep a part of a cap for its silent peers only if it has heard their demand.
        // Sketches are not passed on, so nodes plan alike only if they all hear the same peers.
        let all_heard = self.calms[service].all_heard;
        let mut processes = cluster.nodes.iter().flat_map(|node| &node.process);
        let is_known = all_heard > cluster.truth.services_changed
            && processes.all(|process| process.started < all_heard);
        if is_known && *began >= cluster.truth.last_partly_connected + SETTLING {
            split::check_caps(view, counts, &mut self.coverage.caps_in_a_broken_mesh)?;
        }
        Ok(())
    }

    pub fn check_answer(&mut self, cluster: &Cluster, answer: &Answer<'_>) {
        if let Err(cause) = self.judge_answer(answer) {
            let cause = format!("node {} {cause}", answer.node);
            self.fail(cluster, answer.service, &cause);
        }
    }

    fn judge_answer(&mut self, answer: &Answer<'_>) -> Result<(), String> {
        let family = answer.family;
        let Some(view) = &self.views[answer.service][answer.node] else {
            return match answer.endpoint {
                Some(_) => Err("answered for a service that it does not have".into()),
                None => Ok(()),
            };
        };
        routes::check(view, answer, &mut self.coverage.routes)?;
        let has_one_up = view.has_one_up(family);
        let Some(endpoint) = answer.endpoint else {
            let has_last_resort =
                view.service.all_down == AllDown::Answer && view.open(family).next().is_some();
            if (has_one_up || has_last_resort) && !view.may_refuse(answer) {
                return Err(format!("gave an empty {family:?} answer"));
            }
            return Ok(());
        };

        let name = &endpoint.name;
        let Ok(index) = view.service.index_of(name) else {
            return Err(format!("answered with {name}, which was removed"));
        };
        let state = view.states[index];
        let is_out = matches!(state, State::Down | State::Drained);
        let has_no_better = !has_one_up || view.may_answer_while_down(answer);
        let may_be_last_resort = has_no_better && !view.must_be_empty(family);
        if state == State::Expired || is_out && !may_be_last_resort {
            let states = &view.states;
            return Err(format!(
                "answered {family:?} with {name}, which is {state:?}, among {states:?}"
            ));
        }
        if !has_family(endpoint, family) || view.service.replicas[index].limit.is_zero() {
            return Err(format!("answered with {name}, against its policy"));
        }
        if state == State::Up && view.knows_addresses[index] {
            if endpoint.addresses.contains(&BROKEN_ADDRESS) {
                return Err(format!("answered with a dead address of {name}"));
            }
            self.coverage.answers_beside_a_dead_address += 1;
        }

        if let Some(window) = &mut self.calms[answer.service].window {
            window.counts.add(family, index);
        }
        let is_beside = |state| u64::from(has_one_up && view.states.contains(&state));
        self.coverage.answers_beside_a_down_replica += is_beside(State::Down);
        self.coverage.answers_beside_a_drained_replica += is_beside(State::Drained);
        self.coverage.answers_with_no_replica_up += u64::from(is_out && !has_one_up);
        Ok(())
    }

    /// Checks that the healed cluster has come to rest, with every node of one mind.
    pub fn finish(mut self, cluster: &Cluster) -> Coverage {
        let is_caught_up = cluster.indexes().all(|node| cluster.is_caught_up(node));
        assert!(is_caught_up, "seed {}: the log still grows", self.seed);
        for service in 0..self.services.len() {
            if let Err(cause) = self.judge_end(cluster, service) {
                self.fail(cluster, service, &cause);
            }
        }
        self.coverage
    }

    fn judge_end(&mut self, cluster: &Cluster, service: usize) -> Result<(), String> {
        let id = &self.services[service];
        let Some(view) = &self.views[service][0] else {
            return Ok(());
        };
        if self.calms[service].window.is_none() {
            return Err("the nodes never came to rest".into());
        }
        for (replica, state) in view.service.replicas.iter().zip(&view.states) {
            let endpoint = &replica.endpoint;
            let is_due =
                endpoint.lifetime.is_some() && cluster.truth.is_dead(&id.replica(&endpoint.name));
            if is_due != (*state == State::Expired) {
                return Err(format!("{} ends up {state:?}", endpoint.name));
            }
            self.coverage.expiries += u64::from(is_due);
        }
        for node in &cluster.nodes {
            let mut planners = node.process.as_ref().unwrap().engine.planners();
            let (_, planner) = planners.find(|(planned, _)| *planned == id).unwrap();
            let states = format!("{:?}", planner.inputs().states);
            if states != format!("{:?}", view.states) {
                return Err(format!("a node has {states}, not {:?}", view.states));
            }
        }
        Ok(())
    }
}

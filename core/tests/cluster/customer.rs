//! The one customer: it changes its services, drains replicas, and sends their heartbeats.

use crate::cluster::{Cluster, FIRST_DATE};
use crate::policies::{self, REPLICA_NAMES, choose};
use donar_core::catalog::Command;
use donar_core::engine::{Event, Request, Ticket};
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::policy::Endpoint;
use donar_core::time::Timestamp;
use donar_core::update::{self, Change, Credentials, Refusal, SecretKey, Update};
use std::collections::BTreeMap;
use std::time::Duration;

pub const LONGEST_RAMP: Duration = Duration::from_secs(6);

pub struct Customer {
    credentials: Credentials,
    pub services: Vec<ServiceId>,
    requests_made: u64,
    /// The last round of heartbeats, and the node that each went to.
    heartbeats: BTreeMap<Ticket, (usize, ServiceId, Endpoint)>,
}

impl Customer {
    pub fn new(services: usize) -> Self {
        let credentials = Credentials {
            key: SecretKey::from_seed([1; 32]),
            delegation: None,
        };
        let service = |number| ServiceId {
            account: credentials.account(),
            name: format!("s{number}").parse().unwrap(),
        };
        Self {
            services: (0..services).map(service).collect(),
            credentials,
            requests_made: 0,
            heartbeats: BTreeMap::new(),
        }
    }

    /// A replica's id, whether or not its service has such a replica now.
    pub fn any_replica(&self, cluster: &mut Cluster) -> ReplicaId {
        let name = policies::replica_name(cluster.random.below(REPLICA_NAMES));
        choose(&mut cluster.random, &self.services).replica(&name)
    }

    pub fn create_services(&mut self, cluster: &mut Cluster) {
        for service in self.services.clone() {
            let policy = policies::service(&mut cluster.random, service.name);
            self.send_change(cluster, 0, Change::Apply(Box::new(policy)));
        }
    }

    pub fn change_something(&mut self, cluster: &mut Cluster, node: usize) {
        let service = choose(&mut cluster.random, &self.services);
        let change = policies::change(&mut cluster.random, service.name.clone());
        self.send_change(cluster, node, change);
    }

    pub fn drain_or_undrain(&mut self, cluster: &mut Cluster, node: usize) {
        let replica = self.any_replica(cluster);
        let ramps = [None, Some(Duration::ZERO), Some(LONGEST_RAMP)];
        let ramp = *choose(&mut cluster.random, &ramps);
        cluster.narrate(format_args!(
            "drain {}/{} over {ramp:?} at node {node}",
            replica.service.name, replica.name
        ));
        cluster.truth.services_changed = cluster.now;
        self.request(cluster, node, Request::Drain(replica, ramp, date(cluster)));
    }

    /// Each live replica with a lifetime reports to a node of its own, as an agent does.
    pub fn send_heartbeats(&mut self, cluster: &mut Cluster) {
        self.heartbeats.clear();
        for service in self.services.clone() {
            for number in 0..REPLICA_NAMES {
                let replica = service.replica(&policies::replica_name(number));
                let node = number % cluster.nodes.len();
                let Some(endpoint) = endpoint_to_keep_alive(cluster, node, &replica) else {
                    continue;
                };
                let heartbeat =
                    Request::Heartbeat(service.clone(), Box::new(endpoint.clone()), date(cluster));
                let ticket = self.request(cluster, node, heartbeat);
                self.heartbeats
                    .insert(ticket, (node, service.clone(), endpoint));
            }
        }
    }

    /// A replica whose heartbeat is refused adds itself again.
    pub fn take_refusals(&mut self, cluster: &mut Cluster) {
        for (ticket, refusal) in std::mem::take(&mut cluster.refusals) {
            let Some((node, service, endpoint)) = self.heartbeats.remove(&ticket) else {
                continue;
            };
            assert_eq!(refusal, Refusal::NotCurrent);
            let change = Change::Add {
                service: service.name,
                endpoint: Box::new(endpoint),
                limit: None,
            };
            self.send_change(cluster, node, change);
        }
    }

    fn send_change(&mut self, cluster: &mut Cluster, node: usize, change: Change) {
        let issued = date(cluster);
        let nonce = self.next_number().to_le_bytes();
        let request = update::Request::Change(change.clone());
        let signed = self.credentials.sign(&request, issued, nonce);
        let author = Update::open(&signed, issued).unwrap().author;
        let follow_up = Request::await_change(author.account, &change, issued);
        cluster.narrate(format_args!("node {node} is sent {change:?}"));
        let command = Command::Change {
            author,
            accepted: cluster.nodes[node].clocks(cluster.now).date,
            change,
        };
        let is_committed = cluster.submit(node, command);
        if is_committed {
            self.request(cluster, node, follow_up);
        }
    }

    fn request(&mut self, cluster: &mut Cluster, node: usize, request: Request) -> Ticket {
        let ticket = Ticket(self.next_number());
        let event = Event::Request(ticket, self.credentials.account(), request);
        cluster.nodes[node].tell(event, cluster.now);
        ticket
    }

    fn next_number(&mut self) -> u64 {
        self.requests_made += 1;
        self.requests_made
    }
}

fn date(cluster: &Cluster) -> Timestamp {
    FIRST_DATE.plus(cluster.now)
}

fn endpoint_to_keep_alive(cluster: &Cluster, node: usize, replica: &ReplicaId) -> Option<Endpoint> {
    let service = &cluster.nodes[node].catalog.entry(&replica.service)?.service;
    let endpoint = &service.replicas[service.index_of(&replica.name).ok()?].endpoint;
    let sends_heartbeats = endpoint.lifetime.is_some() && !cluster.truth.is_dead(replica);
    sends_heartbeats.then(|| endpoint.clone())
}

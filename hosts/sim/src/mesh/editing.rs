//! Changes that a user makes to a scenario.

use super::algorithm::Algorithm;
use super::scenario::{Node, Scenario, replica};
use super::world;
use donar_core::Invalid;
use donar_core::geo::Position;
use donar_core::name::ReplicaName;
use donar_core::policy::{Limit, Replica, Service, Solver};
use donar_core::route::Route;
use donar_core::solver::Bands;

impl Scenario {
    /// Chooses what maps the clients. The service's own choice of solver follows, so that an export says what was simulated.
    pub fn set_algorithm(&mut self, algorithm: Algorithm) {
        self.algorithm = algorithm;
        if algorithm.is_decentralized() {
            self.service.solver = self.solver();
        }
    }

    /// Takes another service and its solver, and forgets what happened to the old replicas.
    pub fn set_service(&mut self, service: Service) {
        self.algorithm = if service.solver == Solver::Sketch {
            Algorithm::Sketch
        } else {
            Algorithm::Paper
        };
        self.service = service;
        self.down.clear();
        self.drained.clear();
        self.events.clear();
    }

    /// Adds a replica at the next well-known site.
    pub fn add_replica(&mut self) {
        let replicas = &self.service.replicas;
        let is_free = |(name, _): &(String, _)| {
            !replicas
                .iter()
                .any(|replica| replica.endpoint.name.as_str() == name)
        };
        let Some((Ok(name), position)) = world::sites()
            .find(is_free)
            .map(|(name, position)| (name.parse(), position))
        else {
            return;
        };
        let new = self.made_up_replica(name, Some(position));
        self.service.replicas.extend(new);
    }

    /// A replica with an address that is free, and the same limit as the last one.
    fn made_up_replica(&self, name: ReplicaName, position: Option<Position>) -> Option<Replica> {
        let replicas = &self.service.replicas;
        let limit = replicas.last().map(|last| last.limit).unwrap_or_default();
        let mut candidates =
            (0..=replicas.len()).map(|index| replica(index, name.clone(), position, limit));
        let mut new = candidates.find(|new| {
            replicas
                .iter()
                .all(|old| old.endpoint.addresses != new.endpoint.addresses)
        })?;
        new.endpoint.url = self
            .service
            .http
            .and_then(|_| format!("http://{name}.example").parse().ok());
        Some(new)
    }

    /// Adds a route after the others. If the service cannot have it, nothing changes.
    pub fn add_route(&mut self, route: Route) -> Result<(), Invalid> {
        self.edit_routes(|routes| routes.push(route))
    }

    /// Puts a route in the place of the one at `index`. If the service cannot have it, nothing
    /// changes.
    pub fn set_route(&mut self, index: usize, route: Route) -> Result<(), Invalid> {
        self.edit_routes(|routes| routes[index] = route)
    }

    /// Removes the route at `index`.
    pub fn remove_route(&mut self, index: usize) {
        self.service.routes.remove(index);
    }

    fn edit_routes(&mut self, edit: impl FnOnce(&mut Vec<Route>)) -> Result<(), Invalid> {
        let mut service = self.service.clone();
        edit(&mut service.routes);
        service.validate()?;
        self.service = service;
        Ok(())
    }

    /// Removes a replica, the rules that name it, and its place in routes.
    pub fn remove_replica(&mut self, index: usize) {
        let name = self.service.replicas[index].endpoint.name.clone();
        self.service.remove_replica(index);
        self.down.remove(&name);
        self.drained.remove(&name);
    }

    /// Adds a node at the next well-known site.
    pub fn add_node(&mut self) {
        let free =
            world::sites().find(|(name, _)| !self.nodes.iter().any(|node| node.name == *name));
        self.nodes
            .extend(free.map(|(name, position)| Node::new(name, Some(position))));
    }

    /// What another scenario calls one of this one's replicas. Names made from labels may differ.
    pub fn name_in(&self, other: &Self, name: &ReplicaName) -> Option<ReplicaName> {
        let label = self.label(name);
        let mut theirs = other
            .service
            .replicas
            .iter()
            .map(|replica| &replica.endpoint.name);
        theirs
            .find(|theirs| other.label(theirs) == label || theirs.as_str() == label)
            .cloned()
    }

    /// Takes another scenario's world, nodes and replicas. Those that this one has too stay as they
    /// are, and so do its settings.
    pub fn move_to(&mut self, new: Self) {
        self.rename_replicas_as_in(&new);
        for Replica { endpoint, .. } in &new.service.replicas {
            if self.service.index_of(&endpoint.name).is_err() {
                let added = self.made_up_replica(endpoint.name.clone(), None);
                self.service.replicas.extend(added);
            }
        }
        let kept = |new: Node| {
            self.nodes
                .iter()
                .find(|old| old.name == new.name)
                .cloned()
                .unwrap_or(new)
        };
        self.nodes = new.nodes.into_iter().map(kept).collect();
        self.world = new.world;
        self.minutes_per_round = 0.0;
        self.crowd = None;
        self.events.clear();
    }

    /// Gives each replica its name in another scenario, and drops those that have none there.
    fn rename_replicas_as_in(&mut self, other: &Self) {
        let old = self.clone();
        let renamed = |name: &ReplicaName| old.name_in(other, name);
        self.service.replicas.clear();
        for mut replica in old.service.replicas.iter().cloned() {
            if let Some(name) = renamed(&replica.endpoint.name) {
                replica.endpoint.name = name;
                self.service.replicas.push(replica);
            }
        }
        self.service.rules.clear();
        for mut rule in old.service.rules.iter().cloned() {
            if let Some(name) = renamed(&rule.replica) {
                rule.replica = name;
                self.service.rules.push(rule);
            }
        }
        for route in &mut self.service.routes {
            route.replicas = route.replicas.iter().filter_map(renamed).collect();
        }
        self.service.routes.retain(|route| !route.is_void());
        self.down = old.down.iter().filter_map(renamed).collect();
        let drained = old.drained.iter();
        self.drained = drained
            .filter_map(|(name, rounds)| Some((renamed(name)?, *rounds)))
            .collect();
    }

    /// Gives a replica another kind of limit. Beside caps, weights are fractions of all traffic,
    /// so those of its tier are first made fractions, and keep their meaning.
    pub fn switch_limit(&mut self, index: usize, limit: Limit) {
        let replicas = &mut self.service.replicas;
        let tier = replicas[index].endpoint.tier();
        let in_tier: Vec<usize> = (0..replicas.len())
            .filter(|at| replicas[*at].endpoint.tier() == tier)
            .collect();
        let limits: Vec<Limit> = in_tier.iter().map(|at| replicas[*at].limit).collect();
        replicas[index].limit = limit;
        for (at, band) in in_tier.into_iter().zip(Bands::new(&limits, 0.0).bands) {
            if let Limit::Weight { weight, .. } = &mut replicas[at].limit {
                let fraction = if at == index { *weight } else { band.target };
                *weight = to_three_places(fraction);
            }
        }
    }
}

fn to_three_places(number: f64) -> f64 {
    (1000.0 * number).round() / 1000.0
}

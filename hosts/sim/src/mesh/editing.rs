//! Changes that a user makes to a scenario.

use super::scenario::replica;
use super::{Algorithm, Node, Scenario, world};
use donar_core::name::SiteName;
use donar_core::policy::{Limit, Replica, Service, Solver};

impl Scenario {
    /// The service's own choice of solver follows, so that an export says what was simulated.
    pub fn set_algorithm(&mut self, algorithm: Algorithm) {
        self.algorithm = algorithm;
        if algorithm.is_decentralized() {
            self.service.solver = self.solver();
        }
    }

    pub fn set_service(&mut self, service: Service) {
        self.algorithm = if service.solver == Solver::Sketch { Algorithm::Sketch } else { Algorithm::Paper };
        (self.service, self.down, self.events) = (service, Default::default(), Vec::new());
    }

    /// At the next well-known site, with the same limit as the last replica.
    pub fn add_replica(&mut self) {
        let replicas = &self.service.replicas;
        let is_free = |(name, _): &(String, _)| !replicas.iter().any(|replica| replica.site.name.as_str() == name);
        let Some((Ok(name), position)) = world::sites().find(is_free).map(|(name, position)| (name.parse(), position))
        else {
            return;
        };
        let limit = replicas.last().map(|last| last.limit).unwrap_or_default();
        let candidates = (0..=replicas.len()).map(|index| replica(index, Clone::clone(&name), Some(position), limit));
        let mut new =
            candidates.into_iter().find(|new| replicas.iter().all(|old| old.site.addresses != new.site.addresses));
        if let Some(new) = new.as_mut().filter(|_| self.service.http.is_some()) {
            new.site.url = format!("http://{name}.example").parse().ok();
        }
        self.service.replicas.extend(new);
    }

    pub fn remove_replica(&mut self, index: usize) {
        let name = self.service.replicas.remove(index).site.name;
        self.service.rules.retain(|rule| rule.replica != name);
        self.down.remove(&name);
    }

    pub fn add_node(&mut self) {
        let free = world::sites().find(|(name, _)| !self.nodes.iter().any(|node| node.name == *name));
        self.nodes.extend(free.map(|(name, position)| Node::new(name, Some(position))));
    }

    /// Takes another scenario's world, nodes and replicas. Those that this one has by the same name
    /// stay as they are, and so do its settings.
    pub fn move_to(&mut self, new: Self) {
        let old = std::mem::take(&mut self.service.replicas);
        let kept = |new: Replica| old.iter().find(|old| old.site.name == new.site.name).cloned().unwrap_or(new);
        let replicas: Vec<Replica> = new.service.replicas.into_iter().map(kept).collect();
        let is_there = |name: &SiteName| replicas.iter().any(|replica| replica.site.name == *name);
        self.service.rules.retain(|rule| is_there(&rule.replica));
        self.down.retain(is_there);
        self.service.replicas = replicas;
        let kept = |new: Node| self.nodes.iter().find(|old| old.name == new.name).cloned().unwrap_or(new);
        self.nodes = new.nodes.into_iter().map(kept).collect();
        (self.world, self.minutes_per_round, self.crowd, self.events) = (new.world, 0.0, None, Vec::new());
    }

    /// Gives a replica another kind of limit. Beside caps, weights are fractions of all traffic,
    /// so those of its tier are first made fractions, and keep their meaning.
    pub fn switch_limit(&mut self, index: usize, limit: Limit) {
        let tier = self.service.replicas[index].site.tier();
        let peers: Vec<(usize, &mut Replica)> =
            self.service.replicas.iter_mut().enumerate().filter(|(_, replica)| replica.site.tier() == tier).collect();
        let limits: Vec<Limit> = peers.iter().map(|(_, replica)| replica.limit).collect();
        for ((at, replica), band) in peers.into_iter().zip(donar_core::solver::Bands::new(&limits, 0.0).bands) {
            replica.limit = if at == index { limit } else { replica.limit };
            if let Limit::Weight { weight, .. } = &mut replica.limit {
                *weight = (1000.0 * if at == index { *weight } else { band.target }).round() / 1000.0;
            }
        }
    }
}

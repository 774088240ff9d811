//! Changes that a user makes to a scenario.

use super::scenario::replica;
use super::{Algorithm, Node, Scenario, world};
use donar_core::geo::Position;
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
        self.algorithm = if service.solver == Solver::Sketch {
            Algorithm::Sketch
        } else {
            Algorithm::Paper
        };
        (self.service, self.down, self.events) = (service, Default::default(), Vec::new());
    }

    /// At the next well-known site.
    pub fn add_replica(&mut self) {
        let replicas = &self.service.replicas;
        let is_free = |(name, _): &(String, _)| {
            !replicas
                .iter()
                .any(|replica| replica.site.name.as_str() == name)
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

    /// With an address that is free, and the same limit as the last replica.
    fn made_up_replica(&self, name: SiteName, position: Option<Position>) -> Option<Replica> {
        let replicas = &self.service.replicas;
        let limit = replicas.last().map(|last| last.limit).unwrap_or_default();
        let mut candidates =
            (0..=replicas.len()).map(|index| replica(index, name.clone(), position, limit));
        let mut new = candidates.find(|new| {
            replicas
                .iter()
                .all(|old| old.site.addresses != new.site.addresses)
        })?;
        new.site.url = self
            .service
            .http
            .and_then(|_| format!("http://{name}.example").parse().ok());
        Some(new)
    }

    pub fn remove_replica(&mut self, index: usize) {
        let name = self.service.replicas.remove(index).site.name;
        self.service.rules.retain(|rule| rule.replica != name);
        self.down.remove(&name);
    }

    pub fn add_node(&mut self) {
        let free =
            world::sites().find(|(name, _)| !self.nodes.iter().any(|node| node.name == *name));
        self.nodes
            .extend(free.map(|(name, position)| Node::new(name, Some(position))));
    }

    /// What another scenario calls one of this one's replicas. Names made from labels may differ.
    pub fn name_in(&self, other: &Self, name: &SiteName) -> Option<SiteName> {
        let label = self.label(name);
        let mut theirs = other
            .service
            .replicas
            .iter()
            .map(|replica| &replica.site.name);
        theirs
            .find(|theirs| other.label(theirs) == label || theirs.as_str() == label)
            .cloned()
    }

    /// Takes another scenario's world, nodes and replicas. Those that this one has too stay as they
    /// are, and so do its settings.
    pub fn move_to(&mut self, new: Self) {
        let old = self.clone();
        let rename = |name: &mut SiteName| {
            old.name_in(&new, name)
                .map(|theirs| *name = theirs)
                .is_some()
        };
        self.service
            .replicas
            .retain_mut(|replica| rename(&mut replica.site.name));
        self.service
            .rules
            .retain_mut(|rule| rename(&mut rule.replica));
        self.down = old
            .down
            .iter()
            .filter_map(|name| old.name_in(&new, name))
            .collect();
        for Replica { site, .. } in &new.service.replicas {
            if self.service.index_of(&site.name).is_err() {
                let added = self.made_up_replica(site.name.clone(), None);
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
        (self.world, self.minutes_per_round, self.crowd, self.events) =
            (new.world, 0.0, None, Vec::new());
    }

    /// Gives a replica another kind of limit. Beside caps, weights are fractions of all traffic,
    /// so those of its tier are first made fractions, and keep their meaning.
    pub fn switch_limit(&mut self, index: usize, limit: Limit) {
        let tier = self.service.replicas[index].site.tier();
        let peers: Vec<(usize, &mut Replica)> = self
            .service
            .replicas
            .iter_mut()
            .enumerate()
            .filter(|(_, replica)| replica.site.tier() == tier)
            .collect();
        let limits: Vec<Limit> = peers.iter().map(|(_, replica)| replica.limit).collect();
        for ((at, replica), band) in peers
            .into_iter()
            .zip(donar_core::solver::Bands::new(&limits, 0.0).bands)
        {
            replica.limit = if at == index { limit } else { replica.limit };
            if let Limit::Weight { weight, .. } = &mut replica.limit {
                *weight =
                    (1000.0 * if at == index { *weight } else { band.target }).round() / 1000.0;
            }
        }
    }
}

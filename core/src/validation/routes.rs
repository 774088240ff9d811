//! What makes a service's routes valid.

use crate::limits::RouteLimits;
use crate::name::ReplicaName;
use crate::policy::Service;
use crate::route::{Clients, Route};
use crate::{Invalid, require};
use alloc::collections::BTreeSet;

/// Checks a service's routes one after another, and each key apart, so that a reader of files can
/// tell where the fault is.
pub struct RouteChecker<'a> {
    service: &'a Service,
    limits: RouteLimits,
    replicas: BTreeSet<&'a ReplicaName>,
    /// The routes so far, and their clients.
    routes: usize,
    clients: BTreeSet<Clients>,
}

impl<'a> RouteChecker<'a> {
    /// A checker for routes among this service's replicas.
    pub fn new(service: &'a Service, limits: RouteLimits) -> Self {
        let replicas = service.replicas.iter();
        Self {
            service,
            limits,
            replicas: replicas.map(|replica| &replica.endpoint.name).collect(),
            routes: 0,
            clients: BTreeSet::new(),
        }
    }

    /// Checks the routes that the service has.
    pub(super) fn check_all(mut self) -> Result<(), Invalid> {
        for route in &self.service.routes {
            self.add_clients(route)?;
            self.check_replicas(route)?;
        }
        Ok(())
    }

    /// Takes the next route, unless its clients have one already or there are too many.
    pub fn add_clients(&mut self, route: &Route) -> Result<(), Invalid> {
        let RouteLimits {
            routes_per_service,
            clients_per_service,
        } = self.limits;
        self.routes += 1;
        require!(
            self.routes <= routes_per_service,
            "a service may have at most {routes_per_service} routes; one route can name many clients"
        );
        require!(
            self.clients.len() + route.clients.len() <= clients_per_service,
            "a service's routes may name at most {clients_per_service} networks and places"
        );
        require!(
            !route.clients.is_empty(),
            "a route needs clients; \"*\" is everyone"
        );
        for clients in &route.clients {
            let is_new = self.clients.insert(*clients);
            require!(is_new, "{clients} is routed twice");
        }
        Ok(())
    }

    /// Checks that a route lists only the service's replicas, each once.
    pub fn check_replicas(&self, route: &Route) -> Result<(), Invalid> {
        require!(
            !route.is_void(),
            "a route needs a replica, unless it refuses its clients with otherwise = \"none\""
        );
        let mut listed = BTreeSet::new();
        for name in &route.replicas {
            require!(
                self.replicas.contains(name),
                "service {} has no replica {name}",
                self.service.name
            );
            let is_new = listed.insert(name);
            require!(is_new, "a route lists replica {name} twice");
        }
        Ok(())
    }
}

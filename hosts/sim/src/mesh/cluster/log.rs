//! The catalog that a scenario's service goes through, as it would through a cluster's log.
//!
//! There is one for all nodes, and each sees a change at once, even across a partition.

use crate::mesh::scenario::Scenario;
use crate::mesh::world::World;
use donar_core::Invalid;
use donar_core::catalog::{Catalog, Command, Outcome};
use donar_core::engine::CatalogChanges;
use donar_core::features::Level;
use donar_core::health::{Check, Probe};
use donar_core::id::ServiceId;
use donar_core::limits::Limits;
use donar_core::plan::ROUND;
use donar_core::policy::Service;
use donar_core::time::Timestamp;
use donar_core::update::{Author, Change};

/// A user's own costs reach the engines as a plugin's do. This stands for its code.
const COSTS_PLUGIN: &[u8] = b"costs.csv";

pub(super) struct Log {
    catalog: Catalog,
    /// It keeps its first name, so that a service which is renamed keeps its demand.
    pub service: ServiceId,
}

impl Log {
    /// A log that holds the scenario's service.
    pub fn new(scenario: &Scenario) -> Result<Self, Invalid> {
        let start = Timestamp::default();
        let mut log = Self {
            catalog: Catalog::default(),
            service: ServiceId {
                account: Author::simulated(0, start).account,
                name: scenario.service.name.clone(),
            },
        };
        log.catalog.apply(&Command::RaiseLevel {
            level: Level::HIGHEST,
            limits: Box::new(Limits::CURRENT),
        });
        log.follow(scenario, start)?;
        if let World::Tables(_) = scenario.world {
            let upload = Change::SetPlugin {
                service: log.service.name.clone(),
                code: Some(COSTS_PLUGIN.into()),
            };
            log.append(upload, start)?;
        }
        Ok(log)
    }

    /// Applies the scenario's service. Returns whether it differs from the stored one.
    pub fn follow(&mut self, scenario: &Scenario, date: Timestamp) -> Result<bool, Invalid> {
        let service = self.service_to_store(scenario)?;
        let stored = self.catalog.entry(&self.service);
        if stored.is_some_and(|entry| *entry.service == service) {
            return Ok(false);
        }
        self.append(Change::Apply(Box::new(service)), date)?;
        Ok(true)
    }

    /// The whole catalog, for an engine.
    pub fn contents(&self) -> CatalogChanges {
        CatalogChanges::read(&self.catalog, self.catalog.subjects())
    }

    fn service_to_store(&self, scenario: &Scenario) -> Result<Service, Invalid> {
        let mut service = Service {
            name: self.service.name.clone(),
            solver: scenario.solver(),
            // A simulation has no zones for them to lie in.
            names: Vec::new(),
            ..scenario.service_without_hosts()
        };
        // Without a check no node could notice a failure. It is there only while it is needed, since
        // probes would be most of a run's work.
        for replica in &mut service.replicas {
            let endpoint = &mut replica.endpoint;
            let is_checked = scenario.service.check_of(endpoint).is_some();
            if !is_checked && scenario.down.contains(&endpoint.name) {
                endpoint.check = Some(prompt_check()?);
            }
        }
        Ok(service)
    }

    fn append(&mut self, change: Change, date: Timestamp) -> Result<(), Invalid> {
        let command = Command::Change {
            author: Author::simulated(self.catalog.version(), date),
            accepted: date,
            change,
        };
        match self.catalog.apply(&command) {
            Outcome::Applied | Outcome::Repeated => Ok(()),
            Outcome::Refused(refusal) => Err(Invalid(refusal.to_string())),
        }
    }
}

/// A check whose first failure decides.
fn prompt_check() -> Result<Check, Invalid> {
    let probe = Probe::Tcp("replica.invalid:80".parse()?);
    Ok(Check {
        fall: 1,
        ..Check::new(probe, ROUND)
    })
}

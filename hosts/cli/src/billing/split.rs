//! Asks a node which replicas share a service's traffic, and gives those their planned weights.

use crate::customer::Session;
use crate::output;
use anyhow::{Result, bail};
use donar_core::billing::{Contract, Plan};
use donar_core::name::ReplicaName;
use donar_core::plan::{Family, Membership};
use donar_core::policy::{Limit, ReplicaState, Service};
use donar_core::report::Status;
use donar_core::update::{Change, Request};

/// The least weight of a replica with any capacity. With weight 0, it would not take over when the
/// others fail.
const STANDBY_WEIGHT: f64 = 1e-4;

/// The replicas that share a service's traffic.
pub struct Split {
    session: Session,
    service: Service,
    /// Those in the split while every replica is up.
    usual: Vec<ReplicaName>,
    /// Those in the split at present.
    live: Vec<ReplicaName>,
}

impl Split {
    /// Fails if a name in `contracted` is no replica, or if a replica in the split has no contract.
    /// Each name is put into the letter case that the service has it in.
    pub fn fetch(session: Session, service: &str, contracted: &mut [ReplicaName]) -> Result<Self> {
        let service = session.export(service)?;
        for index in 0..contracted.len() {
            let name = service.spelling_of(&contracted[index])?;
            if contracted[..index].contains(&name) {
                bail!("replica {name} has two contracts");
            }
            contracted[index] = name;
        }
        let status = session.status(service.name.clone())?;
        let usual = members(&service, &vec![ReplicaState::Up; service.replicas.len()]);
        let live = members(&service, &present_states(&service, &status));
        for name in usual.iter().chain(&live) {
            if !contracted.contains(name) {
                bail!("replica {name} takes traffic, but has no contract");
            }
        }
        if service.steering.scheduler.is_some() {
            output::warn(
                "the service has a scheduler, which follows weights roughly or not at all",
            );
        }
        Ok(Self {
            session,
            service,
            usual,
            live,
        })
    }

    /// The contracts to plan with: a replica outside the present split has no capacity.
    pub fn usable_contracts(&self, names: &[ReplicaName], contracts: &[Contract]) -> Vec<Contract> {
        let mut usable = contracts.to_vec();
        for (name, contract) in names.iter().zip(&mut usable) {
            if !self.live.contains(name) {
                output::warn(format_args!(
                    "replica {name} is outside the split for now, so it is planned with no traffic"
                ));
                contract.capacity = 0.0;
            }
        }
        usable
    }

    /// Sets all the weights in one change. A replica outside the split keeps its limit.
    pub fn set_weights(
        self,
        names: &[ReplicaName],
        contracts: &[Contract],
        plan: &Plan,
    ) -> Result<()> {
        let mut limits = Vec::new();
        for ((name, contract), allowance) in names.iter().zip(contracts).zip(&plan.replicas) {
            if !self.usual.contains(name) && !self.live.contains(name) {
                continue;
            }
            let replica = &self.service.replicas[self.service.index_of(name)?];
            if replica.limit.cap().is_some() {
                output::warn(format_args!(
                    "replica {name} gets a weight in place of its cap"
                ));
            }
            let (planned, tolerance) = allowance.limit.numbers();
            let least = if contract.capacity > 0.0 {
                STANDBY_WEIGHT
            } else {
                0.0
            };
            let weight = planned.max(least);
            limits.push((name.clone(), Limit::Weight { weight, tolerance }));
        }
        let change = Change::SetAll {
            service: self.service.name,
            limits: limits.into_iter().collect(),
        };
        self.session.client.send(&Request::Change(change))?;
        Ok(())
    }
}

/// Each replica's state, in the service's order. One that the status lacks counts as up.
fn present_states(service: &Service, status: &Status) -> Vec<ReplicaState> {
    let state_of = |name: &ReplicaName| {
        let row = status.replicas.iter().find(|row| row.name == *name);
        row.map_or(ReplicaState::Up, |row| row.state)
    };
    service
        .replicas
        .iter()
        .map(|replica| state_of(&replica.endpoint.name))
        .collect()
}

/// The replicas that are in the split of either address family, given each replica's state.
fn members(service: &Service, states: &[ReplicaState]) -> Vec<ReplicaName> {
    let reserved = service.reserved();
    let mut names = Vec::new();
    for family in Family::BOTH {
        for member in Membership::new(service, states, &reserved, family).members {
            names.push(service.replicas[member.replica].endpoint.name.clone());
        }
    }
    names
}

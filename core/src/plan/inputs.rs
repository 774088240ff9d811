//! What a service's planner is told: the policy, the replicas' states, the costs and the time.

use super::{Ramp, ReplicaState};
use crate::cost::{Costs, Matrix};
use crate::geo::{Atlas, Position};
use crate::observed::{Audience, Measured};
use crate::policy::{Replica, Service};
use crate::presence::Presence;
use alloc::{sync::Arc, vec, vec::Vec};
use core::time::Duration;

/// Everything that a service's rules depend on, besides demand.
#[derive(Clone, Debug)]
pub struct Inputs {
    pub service: Arc<Service>,
    /// One for each replica.
    pub states: Vec<ReplicaState>,
    /// The replicas that are part-way through a drain.
    pub ramps: Vec<(usize, Ramp)>,
    pub atlas: Arc<Atlas>,
    /// Costs to use instead of those by distance.
    pub matrix: Option<Arc<Matrix>>,
    pub measured: Option<Arc<Measured>>,
    pub audience: Option<Arc<Audience>>,
}

impl Inputs {
    /// With every replica up.
    pub fn new(service: Arc<Service>, atlas: Arc<Atlas>) -> Self {
        Self {
            states: vec![ReplicaState::Up; service.replicas.len()],
            ramps: Vec::new(),
            service,
            atlas,
            matrix: None,
            measured: None,
            audience: None,
        }
    }

    /// Whether these are the very same inputs, which is quick to tell.
    pub fn is_same(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(
            |Self {
                 matrix,
                 measured,
                 audience,
                 ..
             }| {
                (
                    matrix.as_ref().map(Arc::as_ptr),
                    measured.as_ref().map(Arc::as_ptr),
                    audience.as_ref().map(Arc::as_ptr),
                )
            },
        );
        (&self.states, &self.ramps) == (&other.states, &other.ramps)
            && Arc::ptr_eq(&self.service, &other.service)
            && Arc::ptr_eq(&self.atlas, &other.atlas)
            && own == others
    }

    /// The costs before any plugin.
    pub fn default_costs(&self) -> Costs {
        Costs::by_distance(self.atlas.clone(), &self.positions()).measured(self.measured.clone())
    }

    pub fn positions(&self) -> Vec<Option<Position>> {
        let position = |Replica { site, .. }: &Replica| {
            site.location.or_else(|| {
                site.addresses
                    .iter()
                    .find_map(|address| self.atlas.position_of(*address))
            })
        };
        self.service.replicas.iter().map(position).collect()
    }
}

/// The time, and who has been heard by then.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub now: Duration,
    pub presence: &'a Presence,
}

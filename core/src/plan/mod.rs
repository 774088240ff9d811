//! From a service's policy and its observed demand to the rules that answer queries.

mod balancer;
mod demand;
mod members;
mod pricing;
mod rate;
mod report;
mod rules;
mod service;
mod shift;

pub use balancer::{Balancer, Member, Round};
pub use demand::{Class, Demand, Estimate};
pub use members::ReplicaState;
pub use pricing::Pricing;
pub use rules::{Client, Family, Pick, Picker, Rules, Sighting};
pub use service::{Inputs, Planner};

/// How often a busy service is planned again.
pub const ROUND: core::time::Duration = core::time::Duration::from_secs(1);

//! From a service's policy and its observed demand to the rules that answer queries.

mod balancer;
mod demand;
mod hits;
mod members;
mod multipliers;
mod peers;
mod pool;
mod pricing;
mod ramp;
mod rate;
mod report;
mod rules;
mod schedule;
mod service;
mod shift;
pub mod sketch;

pub use balancer::{Balancer, Member, Round};
pub use demand::{Class, Demand, Estimate};
pub use members::{Membership, ReplicaState, reserved};
pub use pool::{PoolSketch, ServiceSketch};
pub use pricing::Pricing;
pub use ramp::{Ramp, Standing};
pub use rules::{Client, Family, Pick, PickRecord, Picker, Rules};
pub use service::{Inputs, Moment, Planner};
pub use sketch::{Received, ReplicaKey, Sketch};

/// How often a busy service is planned again.
pub const ROUND: core::time::Duration = core::time::Duration::from_secs(1);

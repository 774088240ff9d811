//! From a service's policy and its observed demand to the rules that answer queries.

mod balancer;
mod class;
mod demand;
mod drift;
mod family;
mod hits;
mod inputs;
mod members;
mod multipliers;
mod peers;
mod pool;
mod pricing;
mod ramp;
mod rate;
mod replica;
mod report;
mod rules;
mod schedule;
mod service;
mod sharing;
mod shift;
pub mod sketch;

pub use balancer::{Balancer, Round};
pub use class::Class;
pub use demand::{Demand, Estimate};
pub use family::Family;
pub use inputs::{Inputs, Moment};
pub use members::{Membership, reserved};
pub use pool::{PoolSketch, ServiceSketch};
pub use pricing::Pricing;
pub use replica::{Member, Ramp, ReplicaState, Standing};
pub use rules::{Client, Pick, PickRecord, Picker, Rules};
pub use service::Planner;
pub use sketch::{Received, ReplicaKey, Sketch};

/// How often a busy service is planned again.
pub const ROUND: core::time::Duration = core::time::Duration::from_secs(1);

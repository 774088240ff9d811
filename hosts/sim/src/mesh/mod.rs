//! Mapping nodes that hold one service's split together.

mod baselines;
pub mod charts;
mod editing;
pub mod experiments;
mod file;
mod layout;
mod network;
mod outcome;
mod scenario;
mod simulation;
pub mod tables;
pub mod world;

pub use layout::Layout;
pub use outcome::{Outcome, ReplicaOutcome, settled_after};
pub use scenario::{Algorithm, Crowd, Event, Node, Scenario, World};
pub use simulation::Simulation;

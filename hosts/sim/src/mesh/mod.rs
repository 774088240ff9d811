//! Simulates the mapping nodes that hold one service's split together.
//!
//! A [`Scenario`] says what is simulated. A [`Simulation`] runs it round by round on a cluster of
//! the core's engines, or by a baseline, and scores each round as an [`Outcome`] against the
//! scenario's [`Layout`]. Nothing here decides how a node maps its clients.

mod algorithm;
mod baselines;
pub mod charts;
mod clients;
mod cluster;
mod editing;
mod events;
pub mod experiments;
mod file;
mod layout;
mod left_out;
mod outcome;
mod scenario;
mod simulation;
pub mod tables;
pub mod world;

pub use algorithm::Algorithm;
pub use layout::Layout;
pub use outcome::{Outcome, ReplicaOutcome, settled_after};
pub use scenario::{Crowd, Event, Node, Scenario};
pub use simulation::Simulation;
pub use world::World;

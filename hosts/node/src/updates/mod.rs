//! Takes customers' signed updates: changes go to the log, and the rest to the engine.

mod admission;
mod handler;
mod listener;
mod listing;
mod targets;
mod throttle;

use handler::UpdateHandler;
pub use listener::serve;

//! Takes customers' signed updates: changes go to the log, and the rest to the engine.

mod admission;
mod exports;
mod handler;
mod listener;
mod listing;
mod targets;
mod throttle;
mod zones;

use handler::UpdateHandler;
pub use listener::serve;

//! Deterministic simulations that drive the core's own types. The same scenario and seed give the
//! same figures on every platform, wasm included.

pub mod billing;
pub mod mesh;
pub mod plot;
pub mod resolver;
pub mod ttl;

//! Version 1, as release 1 sends and stores it. `types` is frozen.

mod convert;
mod types;

pub use types::*;

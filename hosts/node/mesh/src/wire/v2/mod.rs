//! Version 2, in CBOR with named fields and variants. It grows as [`donar_core::wire::v2`] does.

mod calls;
mod log;
mod peers;

pub use calls::*;
pub use log::*;
pub use peers::*;

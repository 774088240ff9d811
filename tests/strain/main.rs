//! Tests of the real binary that take all the processor they can get, and so run apart from the others.

mod backlog;
mod handover;
#[path = "../e2e/harness/mod.rs"]
#[allow(dead_code, unused_imports, reason = "these tests use only part of it")]
mod harness;
mod limits;

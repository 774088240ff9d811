//! Real nodes and clients of release 1 and of this version, together. `tests/upgrade` builds and runs these.

mod clients;
mod contents;
mod domains;
mod feature_level;
mod fleet;
#[path = "../e2e/harness/mod.rs"]
#[allow(dead_code, unused_imports, reason = "these tests use only part of it")]
mod harness;
mod joining;
mod rolling;
mod supervisor;

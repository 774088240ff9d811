//! Reads what other programs have written: access logs, measurements, bills, routing tables, and the
//! output of traceroute and ping. Except in a bill, a broken line is counted and skipped.

pub mod access_log;
pub mod billing;
mod dates;
pub mod latency;
pub mod probes;
pub mod proximity;
pub mod routes;
pub mod tail;

pub use donar_files::Broken;

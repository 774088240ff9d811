//! Turns another DNS server's configuration into zone files and services.
//!
//! [`gdnsd`] and [`route53`] each read their input into zones, and into a tree of policies for each
//! steered name. `steering` flattens a tree into a service. Whatever does not carry over exactly
//! becomes a [`Note`], and the rest goes on.

mod assembly;
mod folder;
pub mod gdnsd;
mod naming;
mod notes;
pub mod route53;
mod steering;
#[cfg(test)]
mod testing;

pub use assembly::Import;
pub use folder::{SERVICES_FOLDER, ZONES_FOLDER};
pub use notes::Note;

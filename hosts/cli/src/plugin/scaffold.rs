//! `donar plugin new`: writes a plugin's Cargo project. The project carries its own copy of the
//! SDK, so it builds anywhere.

use crate::output::{self, say};
use anyhow::{Result, ensure};
use std::path::Path;

/// Each file's path and content. The SDK finds its WIT by a relative path, so the layout is that of
/// the DONAR repository.
const FILES: [(&str, &str); 8] = [
    ("Cargo.toml", include_str!("template/project.toml")),
    (".gitignore", "/target\n"),
    ("src/lib.rs", include_str!("template/lib.rs")),
    (
        "sdk/wit/plugin.wit",
        include_str!("../../../../wit/plugin.wit"),
    ),
    (
        "sdk/hosts/plugin/Cargo.toml",
        include_str!("template/sdk.toml"),
    ),
    (
        "sdk/hosts/plugin/src/lib.rs",
        include_str!("../../../plugin/src/lib.rs"),
    ),
    (
        "sdk/core/geometry/Cargo.toml",
        include_str!("template/geometry.toml"),
    ),
    (
        "sdk/core/geometry/src/lib.rs",
        include_str!("../../../../core/geometry/src/lib.rs"),
    ),
];

pub fn create(folder: &Path) -> Result<()> {
    let name = folder
        .file_name()
        .and_then(|name| name.to_str())
        .unwrap_or_default();
    ensure!(
        is_crate_name(name),
        "{name:?} cannot name a crate: start with a letter, and use letters, digits, '-' and '_'"
    );
    ensure!(
        is_absent_or_empty(folder),
        "{} exists already",
        folder.display()
    );
    for (path, content) in FILES {
        output::write_file(&folder.join(path), &content.replace("PLUGIN_NAME", name))?;
    }
    say(format!(
        "Edit src/lib.rs in {}. Then, in that folder:\n  \
         cargo build --release --target wasm32-unknown-unknown\n  \
         donar plugin test target/wasm32-unknown-unknown/release/{}.wasm",
        folder.display(),
        name.replace('-', "_")
    ));
    Ok(())
}

fn is_crate_name(name: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    name.starts_with(|c: char| c.is_ascii_alphabetic()) && name.chars().all(is_allowed)
}

fn is_absent_or_empty(folder: &Path) -> bool {
    match std::fs::read_dir(folder) {
        Ok(mut entries) => entries.next().is_none(),
        Err(_) => !folder.exists(),
    }
}

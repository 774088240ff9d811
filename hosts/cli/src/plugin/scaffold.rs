//! `donar plugin new`. The project carries its own copy of the SDK, so it builds anywhere.

use crate::output::say;
use anyhow::{Context, Result, ensure};
use std::path::Path;

/// The SDK finds its WIT by a relative path, so the layout is that of the DONAR repository.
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
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)),
        "{name:?} cannot name a crate: start with a letter, and use letters, digits, '-' and '_'"
    );
    let is_free =
        std::fs::read_dir(folder).map_or(!folder.exists(), |mut entries| entries.next().is_none());
    ensure!(is_free, "{} exists already", folder.display());
    for (path, content) in FILES {
        let path = folder.join(path);
        let written = std::fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| std::fs::write(&path, content.replace("PLUGIN_NAME", name)));
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    say(format!(
        "Edit src/lib.rs in {}. Then, in that folder:\n  cargo build --release --target wasm32-unknown-unknown\n  \
         donar plugin test target/wasm32-unknown-unknown/release/{}.wasm",
        folder.display(),
        name.replace('-', "_")
    ));
    Ok(())
}

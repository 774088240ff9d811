//! Makes the static site from the built wasm: `donar-web-bundle WASM STATIC_FOLDER OUT_FOLDER`.

use anyhow::{Context, Result};
use std::path::PathBuf;

fn main() -> Result<()> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [wasm, assets, out] = <[PathBuf; 3]>::try_from(arguments)
        .ok()
        .context("give the wasm file, the static folder and the output folder")?;
    let mut bindgen = wasm_bindgen_cli_support::Bindgen::new();
    bindgen
        .input_path(wasm)
        .out_name("donar")
        .web(true)?
        .typescript(false)
        .remove_name_section(true)
        .generate(&out)?;
    for entry in std::fs::read_dir(assets)? {
        let entry = entry?;
        std::fs::copy(entry.path(), out.join(entry.file_name()))?;
    }
    Ok(())
}

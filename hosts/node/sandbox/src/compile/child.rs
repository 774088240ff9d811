//! The child process: it limits itself, then checks and compiles one plugin.

use super::{ARGUMENT, REFUSED};
use anyhow::{Context, Result, anyhow, bail, ensure};
use donar_core::limits::{PLUGIN_COMPILE_BYTES, PLUGIN_COMPILE_TIME, PLUGIN_COMPILED_BYTES};
use rustix::process::{Resource, Rlimit, setrlimit};
use std::io::{self, Read, Write};
use wasmparser::{Parser, Payload};
use wit_component::{ComponentEncoder, StringEncoding};

/// The interface that a plugin implements.
const WIT: &str = include_str!("../../../../../wit/plugin.wit");
/// The bytes that every WebAssembly file starts with.
const WASM_MAGIC: &[u8] = b"\0asm";
/// The highest `oom_score_adj`. Any process may raise its own.
const KILL_FIRST: &str = "1000";
/// The exit code when the output is machine code.
const COMPILED: i32 = 0;
/// The exit code when the output could not be written.
const CANNOT_WRITE: i32 = 1;

/// Acts as the compiler and exits, if this process was started as one. A program that uses the
/// sandbox calls this first.
pub fn compile_if_asked() {
    let first_argument = std::env::args_os().nth(1);
    if first_argument.is_none_or(|argument| argument != ARGUMENT) {
        return;
    }
    limit_this_process();
    let (output, exit_code) = match precompile() {
        Ok(compiled) => (compiled, COMPILED),
        Err(error) => (format!("{error:#}").into_bytes(), REFUSED),
    };
    match write_output(&output) {
        Ok(()) => std::process::exit(exit_code),
        Err(_) => std::process::exit(CANNOT_WRITE),
    }
}

fn limit_this_process() {
    // The parent's deadline comes first. This limit ends a child that has lost its parent.
    limit(Resource::Cpu, PLUGIN_COMPILE_TIME.as_secs() + 1);
    limit(Resource::As, PLUGIN_COMPILE_BYTES);
    limit(Resource::Core, 0);
    // Short of memory, the kernel would kill the largest process, and that may be the node.
    let _ = std::fs::write("/proc/self/oom_score_adj", KILL_FIRST);
}

fn limit(resource: Resource, most: u64) {
    let limit = Rlimit {
        current: Some(most),
        maximum: Some(most),
    };
    // This fails if a tighter limit is already in force.
    let _ = setrlimit(resource, limit);
}

fn write_output(output: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout();
    stdout.write_all(output)?;
    stdout.flush()
}

/// Reads a plugin from the standard input, and returns its machine code.
fn precompile() -> Result<Vec<u8>> {
    let mut code = Vec::new();
    io::stdin().read_to_end(&mut code)?;
    ensure!(code.starts_with(WASM_MAGIC), "it is not a WebAssembly file");
    wasmparser::validate(&code).context("it is cut off or is not valid WebAssembly")?;
    let component = if Parser::is_component(&code) {
        code
    } else {
        wrap_in_component(code)?
    };
    let compiled = crate::runtime::engine()?
        .precompile_component(&component)
        .map_err(|error| anyhow!("it cannot be compiled: {error:#}"))?;
    // A few bytes can declare a table that is written out in full.
    ensure!(
        compiled.len() <= PLUGIN_COMPILED_BYTES,
        "it compiles to more than {} MiB",
        PLUGIN_COMPILED_BYTES >> 20
    );
    Ok(compiled)
}

/// Makes a component of a core module, as cargo builds it.
fn wrap_in_component(mut module: Vec<u8>) -> Result<Vec<u8>> {
    let mut names_its_world = false;
    for payload in Parser::new(0).parse_all(&module) {
        match payload? {
            Payload::ImportSection(imports) => {
                if let Some(import) = imports.into_imports().next().transpose()? {
                    bail!(
                        "it imports {}.{}, but a plugin may import nothing",
                        import.module,
                        import.name
                    );
                }
            }
            Payload::CustomSection(section) if section.name().starts_with("component-type") => {
                names_its_world = true;
            }
            _ => {}
        }
    }
    if !names_its_world {
        embed_world(&mut module)?;
    }
    let encoded = ComponentEncoder::default()
        .validate(true)
        .module(&module)
        .and_then(|mut encoder| encoder.encode());
    encoded.map_err(|error| {
        anyhow!(
            "it does not export donar:plugin/cost@1.0.0: {}",
            error.root_cause()
        )
    })
}

/// Adds the section that says which interface a module implements, as wit-bindgen would have.
fn embed_world(module: &mut Vec<u8>) -> Result<()> {
    let mut resolve = wit_parser::Resolve::default();
    let package = resolve.push_str("plugin.wit", WIT)?;
    let world = resolve.select_world(&[package], None)?;
    wit_component::embed_component_metadata(module, &resolve, world, StringEncoding::UTF8)?;
    Ok(())
}

//! Compiles a plugin in a child process, since a compiler cannot be stopped from inside its own.

use anyhow::{Context, Result, anyhow, bail, ensure};
use donar_core::limits::{
    PLUGIN_BYTES, PLUGIN_COMPILE_BYTES, PLUGIN_COMPILE_TIME, PLUGIN_COMPILED_BYTES,
};
use rustix::process::{Resource, Rlimit, setrlimit};
use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use wasmparser::{Parser, Payload};
use wasmtime::Engine;
use wasmtime::component::Component;
use wit_component::{ComponentEncoder, StringEncoding};

const ARGUMENT: &str = "--compile-plugin";
const WIT: &str = include_str!("../../../../wit/plugin.wit");
/// The child's exit code when the plugin is at fault, with the cause as its output.
const REFUSED: i32 = 3;
/// The highest `oom_score_adj`. Any process may raise its own.
const KILL_FIRST: &str = "1000";

/// A program that uses the sandbox calls this first. In the child process it does not return.
pub fn compile_if_asked() {
    if std::env::args_os()
        .nth(1)
        .is_none_or(|argument| argument != ARGUMENT)
    {
        return;
    }
    let limit = |resource: Resource, most: u64| {
        setrlimit(
            resource,
            Rlimit {
                current: Some(most),
                maximum: Some(most),
            },
        )
    };
    // The first ends an orphan too. A tighter limit that is already in force makes these fail.
    let _ = limit(Resource::Cpu, PLUGIN_COMPILE_TIME.as_secs() + 1);
    let _ = limit(Resource::As, PLUGIN_COMPILE_BYTES);
    let _ = limit(Resource::Core, 0);
    // Short of memory, the kernel would kill the largest process, and that may be the node.
    let _ = std::fs::write("/proc/self/oom_score_adj", KILL_FIRST);
    let (output, code) = precompile().map_or_else(
        |error| (format!("{error:#}").into_bytes(), REFUSED),
        |compiled| (compiled, 0),
    );
    let written = std::io::stdout()
        .write_all(&output)
        .and_then(|()| std::io::stdout().flush());
    std::process::exit(if written.is_ok() { code } else { 1 });
}

fn precompile() -> Result<Vec<u8>> {
    let mut code = Vec::new();
    std::io::stdin().read_to_end(&mut code)?;
    ensure!(code.starts_with(b"\0asm"), "it is not a WebAssembly file");
    wasmparser::validate(&code).context("it is cut off or is not valid WebAssembly")?;
    let component = if Parser::is_component(&code) {
        code
    } else {
        wrap(code)?
    };
    let compiled = crate::engine()?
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
fn wrap(mut module: Vec<u8>) -> Result<Vec<u8>> {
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
            Payload::CustomSection(section) => {
                names_its_world |= section.name().starts_with("component-type")
            }
            _ => {}
        }
    }
    if !names_its_world {
        let mut resolve = wit_parser::Resolve::default();
        let package = resolve.push_str("plugin.wit", WIT)?;
        wit_component::embed_component_metadata(
            &mut module,
            &resolve,
            resolve.select_world(&[package], None)?,
            StringEncoding::UTF8,
        )?;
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

/// Returns the component and the size of its code.
pub fn compile(engine: &Engine, code: &[u8]) -> Result<(Component, usize)> {
    ensure!(
        code.len() <= PLUGIN_BYTES,
        "it is larger than the limit of {} MiB",
        PLUGIN_BYTES >> 20
    );
    // This path stays the running program even after an upgrade has replaced its file.
    let mut command = Command::new("/proc/self/exe");
    command
        .arg(ARGUMENT)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut child = command.spawn().context("cannot start the compiler")?;
    let (mut input, mut output) = child
        .stdin
        .take()
        .zip(child.stdout.take())
        .context("the compiler has no pipes")?;
    let (done, finished) = mpsc::channel();
    let result = std::thread::scope(|scope| {
        scope.spawn(move || {
            let (mut compiled, _) = (Vec::new(), input.write_all(code));
            drop(input);
            done.send(output.read_to_end(&mut compiled).map(|_| compiled))
        });
        finished
            .recv_timeout(PLUGIN_COMPILE_TIME)
            .inspect_err(|_| drop(child.kill()))
    });
    let status = child.wait()?;
    let compiled = result
        .map_err(|_| anyhow!("it takes longer than {PLUGIN_COMPILE_TIME:?} to compile"))??;
    ensure!(
        status.code() != Some(REFUSED),
        "{}",
        String::from_utf8_lossy(&compiled)
            .chars()
            .take(500)
            .collect::<String>()
    );
    ensure!(
        status.success(),
        "compiling it takes more than {} MiB of memory, or crashed ({status})",
        PLUGIN_COMPILE_BYTES >> 20
    );
    // SAFETY: the bytes are the whole output of `precompile_component`, run by this very program
    // with the same engine settings, and came through a pipe that only the child holds.
    #[allow(unsafe_code)]
    let component = unsafe { Component::deserialize(engine, &compiled) };
    Ok((
        component.map_err(|error| anyhow!("{error:#}"))?,
        compiled.len(),
    ))
}

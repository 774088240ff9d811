//! Compiles a plugin in a child process, since a compiler cannot be stopped from inside its own.
//!
//! The child is this same program. It reads the plugin from its standard input, and writes either
//! machine code or the cause of a refusal to its standard output.

mod child;

pub use child::compile_if_asked;

use anyhow::{Context, Result, anyhow, bail, ensure};
use donar_core::limits::{PLUGIN_BYTES, PLUGIN_COMPILE_BYTES, PLUGIN_COMPILE_TIME};
use std::io::{self, Read, Write};
use std::process::{ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use wasmtime::Engine;
use wasmtime::component::Component;

/// The first argument, by which the program knows that it is the child.
const ARGUMENT: &str = "--compile-plugin";
/// The child's exit code when the plugin is at fault, with the cause as its output.
const REFUSED: i32 = 3;
/// How many characters of that cause are passed on. It can quote names from the plugin.
const LONGEST_CAUSE: usize = 500;

/// Compiles a module or a component. Returns the component and the size of its code in bytes.
pub fn compile(engine: &Engine, code: &[u8]) -> Result<(Component, usize)> {
    ensure!(
        code.len() <= PLUGIN_BYTES,
        "it is larger than the limit of {} MiB",
        PLUGIN_BYTES >> 20
    );
    let (status, output) = run_child(code)?;
    if status.code() == Some(REFUSED) {
        let cause = String::from_utf8_lossy(&output);
        bail!("{}", cause.chars().take(LONGEST_CAUSE).collect::<String>());
    }
    ensure!(
        status.success(),
        "compiling it takes more than {} MiB of memory, or crashed ({status})",
        PLUGIN_COMPILE_BYTES >> 20
    );
    // SAFETY: the bytes are the whole output of `precompile_component`, run by this very program
    // with the same engine settings, and came through a pipe that only the child holds.
    #[allow(unsafe_code)]
    let component = unsafe { Component::deserialize(engine, &output) };
    let component = component.map_err(|error| anyhow!("{error:#}"))?;
    Ok((component, output.len()))
}

/// Runs the child on `code`, and returns how it ended and its output. It is killed if it is late.
fn run_child(code: &[u8]) -> Result<(ExitStatus, Vec<u8>)> {
    // This path stays the running program even after an upgrade has replaced its file.
    let mut child = Command::new("/proc/self/exe")
        .arg(ARGUMENT)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .context("cannot start the compiler")?;
    let stdin = child.stdin.take().context("the compiler has no pipes")?;
    let stdout = child.stdout.take().context("the compiler has no pipes")?;
    let (sender, receiver) = mpsc::channel();
    let received = std::thread::scope(|scope| {
        scope.spawn(move || sender.send(write_then_read(code, stdin, stdout)));
        let received = receiver.recv_timeout(PLUGIN_COMPILE_TIME);
        if received.is_err() {
            // This closes the pipes, which ends the thread that the scope waits for.
            let _ = child.kill();
        }
        received
    });
    let status = child.wait()?;
    let Ok(output) = received else {
        bail!("it takes longer than {PLUGIN_COMPILE_TIME:?} to compile");
    };
    Ok((status, output?))
}

fn write_then_read(
    input: &[u8],
    mut stdin: ChildStdin,
    mut stdout: ChildStdout,
) -> io::Result<Vec<u8>> {
    // If the child has stopped reading, its exit status will say why.
    let _ = stdin.write_all(input);
    drop(stdin);
    let mut output = Vec::new();
    stdout.read_to_end(&mut output)?;
    Ok(output)
}

//! Starts the successor, and learns why it failed.

use anyhow::{Context, Result};
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::{Command, Output, Stdio};
use tokio::sync::oneshot;

/// Set for a successor. Its standard error is the log, so its parent reads the cause of a failure
/// from its standard output, which a node has no other use for.
const REPORTS_TO_PARENT: &str = "DONAR_REPORTS_TO_PARENT";

/// A new process that is to take the node's place. It goes on if this is dropped.
pub struct Child {
    pub(super) id: u32,
    cause: oneshot::Receiver<String>,
}

impl Child {
    /// Resolves with the cause when the process has ended.
    pub(super) async fn failure(self) -> String {
        self.cause.await.unwrap_or_default()
    }
}

/// This process's command line, without the flags that say how to start.
pub(super) fn command_line() -> impl Iterator<Item = OsString> {
    std::env::args_os().filter(|word| word != "--replace" && word != "--reload")
}

/// Runs this command again by the name that it was started by, and so a binary installed since.
pub fn start_successor() -> Result<Child> {
    let mut words = command_line();
    let program = words.next().unwrap_or_default();
    let mut command = Command::new(&program);
    command.args(words).arg("--replace");
    command.env(REPORTS_TO_PARENT, "1").stdout(Stdio::piped());
    let process = command
        .spawn()
        .with_context(|| format!("cannot run {}", program.display()))?;

    let (sender, cause) = oneshot::channel();
    let child = Child {
        id: process.id(),
        cause,
    };
    std::thread::Builder::new()
        .name("successor".into())
        .spawn(move || {
            let cause = wait_for_end(process);
            let _ = sender.send(cause);
        })?;
    Ok(child)
}

/// Blocks until the process has ended, and returns why it did.
fn wait_for_end(process: std::process::Child) -> String {
    let Output { status, stdout, .. } = match process.wait_with_output() {
        Ok(output) => output,
        Err(error) => return format!("cannot wait for the new process: {error}"),
    };
    if !status.success() {
        tracing::error!("the new process has failed ({status}), so this one carries on");
    }
    if stdout.is_empty() {
        format!("the new process has ended ({status})")
    } else {
        String::from_utf8_lossy(&stdout).into()
    }
}

/// If a node started this process, tells it why this one is about to end.
pub fn report_failure(error: &anyhow::Error) {
    if std::env::var_os(REPORTS_TO_PARENT).is_some() {
        let mut parent = io::stdout();
        // The parent has gone if this process took over before it failed.
        let _ = write!(parent, "{error:#}");
        let _ = parent.flush();
    }
}

//! Runs the commands that are asynchronous, and tells them when to stop.

use anyhow::Result;
use std::time::Duration;
use tokio::signal::unix::{SignalKind, signal};

/// How long blocking tasks get to end. A reload or a name lookup is not worth waiting for.
const SHUTDOWN_TIME: Duration = Duration::from_secs(1);

/// Runs `work` to its end on a new runtime.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(SHUTDOWN_TIME);
    result
}

/// Resolves on Ctrl-C or SIGTERM, from the moment of this call.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

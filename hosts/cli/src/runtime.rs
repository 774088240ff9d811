//! Runs the commands that are asynchronous, and tells them when to stop.

use anyhow::Result;
use std::time::Duration;
use tokio::runtime::Builder;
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

/// Calls `react` on each SIGHUP from now on, where the signal would have ended the process.
pub fn on_hangup(mut react: impl FnMut() + Send + 'static) -> Result<()> {
    // A runtime of its own lets this serve the commands that have none.
    let runtime = Builder::new_current_thread().enable_io().build()?;
    let mut hangups = {
        let _inside = runtime.enter();
        signal(SignalKind::hangup())?
    };
    std::thread::Builder::new()
        .name("hangups".into())
        .spawn(move || {
            while runtime.block_on(hangups.recv()).is_some() {
                react();
            }
        })?;
    Ok(())
}

/// Keeps a command running on SIGHUP, which tools that rotate logs send.
pub fn outlive_hangups() -> Result<()> {
    on_hangup(|| tracing::info!("SIGHUP changes nothing: this command has no files to reload"))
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

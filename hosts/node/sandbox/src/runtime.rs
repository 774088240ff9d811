//! Wasmtime's settings, which the compiler and the node must share, and its clock.

use anyhow::{Result, anyhow};
use donar_core::limits::PLUGIN_STACK_BYTES;
use std::io;
use std::time::Duration;
use wasmtime::{Config, Engine};

/// How often running plugins are checked against their deadline.
pub const EPOCH: Duration = Duration::from_millis(100);

/// A Wasmtime engine that is deterministic, and can limit a plugin's fuel, time and stack.
pub fn engine() -> Result<Engine> {
    let mut config = Config::new();
    // These two make floating point give the same bits on every processor.
    config.cranelift_nan_canonicalization(true);
    config.relaxed_simd_deterministic(true);

    config.consume_fuel(true);
    config.epoch_interruption(true);
    config.max_wasm_stack(PLUGIN_STACK_BYTES);
    // Copy-on-write images would hold a file descriptor for each cached plugin.
    config.memory_init_cow(false);
    config.wasm_backtrace_max_frames(None);
    Engine::new(&config).map_err(|error| anyhow!("{error:#}"))
}

/// Starts a thread that advances the engine's epoch, until the engine is dropped.
pub fn start_clock(engine: &Engine) -> io::Result<()> {
    let weak = engine.weak();
    let tick = move || {
        while let Some(engine) = weak.upgrade() {
            engine.increment_epoch();
            // This thread must not keep the engine alive while it sleeps.
            drop(engine);
            std::thread::sleep(EPOCH);
        }
    };
    std::thread::Builder::new()
        .name("plugin-clock".into())
        .spawn(tick)?;
    Ok(())
}

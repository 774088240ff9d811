//! Runs customers' cost plugins, within limits and apart from each other.

mod compile;
mod inputs;
mod run;

pub use compile::compile_if_asked;
pub use inputs::{BATCH_REGIONS, ReplicaFacts, fill_matrix};

use anyhow::{Result, anyhow};
use donar_core::catalog::Plugin;
use donar_core::cost::Matrix;
use donar_core::plan::Inputs;
use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use wasmtime::{Config, Engine};

/// How often running plugins are checked against their deadline.
const EPOCH: Duration = Duration::from_millis(100);
/// Compiled code is kept up to this size, the most recently used first.
const CACHED_BYTES: usize = 64 << 20;

pub struct Sandbox {
    engine: Engine,
    cache: Mutex<VecDeque<Compiled>>,
}

#[derive(Clone)]
struct Compiled {
    hash: [u8; 16],
    bytes: usize,
    code: run::Code,
}

fn engine() -> Result<Engine> {
    let mut config = Config::new();
    // These two make floating point give the same bits on every processor.
    config
        .cranelift_nan_canonicalization(true)
        .relaxed_simd_deterministic(true);
    config
        .consume_fuel(true)
        .epoch_interruption(true)
        .max_wasm_stack(donar_core::limits::PLUGIN_STACK_BYTES);
    // Copy-on-write images would hold a file descriptor for each cached plugin.
    config
        .memory_init_cow(false)
        .wasm_backtrace_max_frames(None);
    Engine::new(&config).map_err(|error| anyhow!("{error:#}"))
}

impl Sandbox {
    pub fn new() -> Result<Self> {
        let engine = engine()?;
        let weak = engine.weak();
        std::thread::Builder::new()
            .name("plugin-clock".into())
            .spawn(move || {
                while weak.upgrade().inspect(Engine::increment_epoch).is_some() {
                    std::thread::sleep(EPOCH);
                }
            })?;
        Ok(Self {
            engine,
            cache: Mutex::default(),
        })
    }

    /// The plugin's cost for every region and replica. Each call gets a new instance, so nothing
    /// of one service reaches another. It blocks, and the error says what the plugin did wrong.
    pub fn costs(&self, plugin: &Plugin, inputs: &Inputs) -> Result<Matrix> {
        let mut instance =
            run::Instance::new(&self.engine, &self.code(plugin)?, &ReplicaFacts::of(inputs))?;
        fill_matrix(inputs, |regions, defaults| {
            instance.call(regions, &defaults)
        })
    }

    fn code(&self, plugin: &Plugin) -> Result<run::Code> {
        let lock = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let cached = lock()
            .iter()
            .find(|compiled| compiled.hash == plugin.hash.0)
            .cloned();
        let compiled = match cached {
            Some(compiled) => compiled,
            None => {
                let (component, bytes) = compile::compile(&self.engine, &plugin.code)?;
                Compiled {
                    hash: plugin.hash.0,
                    bytes,
                    code: run::link(&self.engine, &component)?,
                }
            }
        };
        let mut cache = lock();
        cache.retain(|other| other.hash != compiled.hash);
        cache.push_front(compiled.clone());
        while cache.len() > 1
            && cache.iter().map(|compiled| compiled.bytes).sum::<usize>() > CACHED_BYTES
        {
            cache.pop_back();
        }
        Ok(compiled.code)
    }
}

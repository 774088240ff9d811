//! Runs customers' cost plugins, within limits and apart from each other.
//!
//! A plugin is WebAssembly that prices each replica for each region. It is compiled once, in a
//! child process, and gets a new instance each time that it runs.

mod compile;
mod inputs;
mod run;
mod runtime;

pub use compile::compile_if_asked;
pub use inputs::{BATCH_REGIONS, ReplicaFacts, fill_matrix};

use anyhow::Result;
use donar_core::catalog::Plugin;
use donar_core::cost::Matrix;
use donar_core::plan::Inputs;
use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use wasmtime::Engine;

/// How much compiled code is kept.
const CACHED_BYTES: usize = 64 << 20;

/// Compiles and runs plugins. Any number of threads may use it at once.
pub struct Sandbox {
    engine: Engine,
    /// Compiled plugins, the most recently used first.
    cache: Mutex<VecDeque<Compiled>>,
}

#[derive(Clone)]
struct Compiled {
    /// The hash of the plugin that it was compiled from.
    hash: [u8; 16],
    /// The size of its machine code.
    bytes: usize,
    code: run::Code,
}

impl Sandbox {
    /// Makes a sandbox, with a thread that keeps its time until it is dropped.
    pub fn new() -> Result<Self> {
        let engine = runtime::engine()?;
        runtime::start_clock(&engine)?;
        Ok(Self {
            engine,
            cache: Mutex::default(),
        })
    }

    /// The plugin's cost for every region and replica. Each call gets a new instance, so nothing
    /// of one service reaches another. It blocks, and the error says what the plugin did wrong.
    pub fn costs(&self, plugin: &Plugin, inputs: &Inputs) -> Result<Matrix> {
        let code = self.code(plugin)?;
        let mut instance = run::Instance::new(&self.engine, &code, &ReplicaFacts::of(inputs))?;
        fill_matrix(inputs, |regions, defaults| {
            instance.call(regions, &defaults)
        })
    }

    /// The plugin's machine code. The cache is not locked while a plugin compiles.
    fn code(&self, plugin: &Plugin) -> Result<run::Code> {
        let compiled = match self.cached(plugin) {
            Some(compiled) => compiled,
            None => self.compile(plugin)?,
        };
        self.cache_as_newest(compiled.clone());
        Ok(compiled.code)
    }

    fn compile(&self, plugin: &Plugin) -> Result<Compiled> {
        let (component, bytes) = compile::compile(&self.engine, &plugin.code)?;
        Ok(Compiled {
            hash: plugin.hash.0,
            bytes,
            code: run::link(&self.engine, &component)?,
        })
    }

    fn cached(&self, plugin: &Plugin) -> Option<Compiled> {
        self.lock_cache()
            .iter()
            .find(|compiled| compiled.hash == plugin.hash.0)
            .cloned()
    }

    /// Puts a plugin at the front of the cache, and evicts others until the cache fits.
    fn cache_as_newest(&self, compiled: Compiled) {
        let mut cache = self.lock_cache();
        cache.retain(|other| other.hash != compiled.hash);
        cache.push_front(compiled);
        while cache.len() > 1 && total_bytes(&cache) > CACHED_BYTES {
            cache.pop_back();
        }
    }

    fn lock_cache(&self) -> MutexGuard<'_, VecDeque<Compiled>> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn total_bytes(cache: &VecDeque<Compiled>) -> usize {
    cache.iter().map(|compiled| compiled.bytes).sum()
}

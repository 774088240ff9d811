//! One instance of a plugin, under its limits.

use crate::inputs::ReplicaFacts;
use crate::runtime::EPOCH;
use anyhow::{Result, anyhow, bail};
use bindings::exports::donar::plugin::cost as wit;
use bindings::{CostPlugin, CostPluginPre};
use donar_core::geo::{Country, Position, Region};
use donar_core::limits::{
    PLUGIN_FUEL_PER_CALL, PLUGIN_FUEL_PER_PAIR, PLUGIN_MEMORY_BYTES, PLUGIN_RUN_TIME,
};
use wasmtime::component::{Component, Linker};
use wasmtime::{Engine, ResourceLimiter, Store, Trap};

mod bindings {
    wasmtime::component::bindgen!({ path: "../../../wit" });
}

// A component may hold several core modules. These leave room for what toolchains emit, and bound
// what the budget of bytes does not count.
const MOST_INSTANCES: usize = 16;
const MOST_TABLES: usize = 16;
const MOST_MEMORIES: usize = 4;
/// Wasmtime keeps a pointer for each element of a table.
const TABLE_ELEMENT_BYTES: usize = size_of::<usize>();

/// A compiled plugin that is ready to be instantiated.
pub type Code = CostPluginPre<Budget>;

/// Checks that a component imports nothing and exports the cost function.
pub fn link(engine: &Engine, component: &Component) -> Result<Code> {
    if let Some((name, _)) = component.component_type().imports(engine).next() {
        bail!("it imports {name}, but a plugin may import nothing");
    }
    let linked = Linker::new(engine)
        .instantiate_pre(component)
        .and_then(CostPluginPre::new);
    linked.map_err(|error| anyhow!("it does not export donar:plugin/cost@1.0.0: {error:#}"))
}

/// One allowance for all of an instance's memories and tables.
pub struct Budget {
    bytes_left: usize,
}

impl Budget {
    /// Allows growth by `bytes`, or stops the plugin with an error that says why.
    fn take(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        let exceeded = || {
            wasmtime::Error::msg(format!(
                "it wants more than {} MiB of memory",
                PLUGIN_MEMORY_BYTES >> 20
            ))
        };
        self.bytes_left = self.bytes_left.checked_sub(bytes).ok_or_else(exceeded)?;
        Ok(true)
    }
}

impl ResourceLimiter for Budget {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.take(desired.saturating_sub(current))
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        let added_elements = desired.saturating_sub(current);
        self.take(added_elements.saturating_mul(TABLE_ELEMENT_BYTES))
    }

    fn instances(&self) -> usize {
        MOST_INSTANCES
    }

    fn tables(&self) -> usize {
        MOST_TABLES
    }

    fn memories(&self) -> usize {
        MOST_MEMORIES
    }
}

/// A running plugin, with the replicas that it prices.
pub struct Instance {
    store: Store<Budget>,
    plugin: CostPlugin,
    replicas: Vec<wit::Replica>,
}

impl Instance {
    /// Starts a plugin. Its deadline counts from now, for all calls together.
    pub fn new(engine: &Engine, code: &Code, replicas: &[ReplicaFacts]) -> Result<Self> {
        let budget = Budget {
            bytes_left: PLUGIN_MEMORY_BYTES,
        };
        let mut store = Store::new(engine, budget);
        store.limiter(|budget| budget);
        store.set_epoch_deadline(PLUGIN_RUN_TIME.div_duration_f64(EPOCH) as u64);
        store.set_fuel(PLUGIN_FUEL_PER_CALL).map_err(explain)?;
        let plugin = code.instantiate(&mut store).map_err(explain)?;
        Ok(Self {
            store,
            plugin,
            replicas: replicas.iter().map(wit_replica).collect(),
        })
    }

    /// The plugin's costs for a batch of regions, unchecked. Each call gets fuel of its own.
    pub fn call(&mut self, regions: &[Region], defaults: &[f32]) -> Result<Vec<f32>> {
        let regions: Vec<wit::Region> = regions.iter().map(wit_region).collect();
        let fuel = PLUGIN_FUEL_PER_CALL + PLUGIN_FUEL_PER_PAIR * defaults.len() as u64;
        self.store.set_fuel(fuel).map_err(explain)?;
        self.plugin
            .donar_plugin_cost()
            .call_costs(&mut self.store, &regions, &self.replicas, defaults)
            .map_err(explain)
    }
}

fn wit_replica(facts: &ReplicaFacts) -> wit::Replica {
    wit::Replica {
        name: facts.name.to_string(),
        position: facts.position.map(wit_position),
        country: facts.country.map(Country::letters),
        tags: facts.tags.clone().into_iter().collect(),
    }
}

fn wit_region(region: &Region) -> wit::Region {
    wit::Region {
        position: region.position.map(wit_position),
        country: region.country.map(Country::letters),
    }
}

fn wit_position(position: Position) -> wit::Position {
    wit::Position {
        latitude: position.latitude(),
        longitude: position.longitude(),
    }
}

/// Puts a failure in words for the plugin's author.
fn explain(error: wasmtime::Error) -> anyhow::Error {
    match error.downcast_ref::<Trap>() {
        Some(Trap::OutOfFuel) => {
            anyhow!("it ran out of fuel: it loops for ever or does too much work")
        }
        Some(Trap::Interrupt) => anyhow!("it ran for longer than {PLUGIN_RUN_TIME:?}"),
        Some(Trap::StackOverflow) => anyhow!("it overflowed its stack"),
        Some(Trap::MemoryOutOfBounds) => {
            anyhow!(
                "it trapped on memory out of bounds, which is also how a stack overflow may show"
            )
        }
        Some(Trap::UnreachableCodeReached) => anyhow!("it trapped, as a panic does"),
        Some(trap) => anyhow!("it trapped: {trap}"),
        None => anyhow!("{}", error.root_cause()),
    }
}

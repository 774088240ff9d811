//! One instance of a plugin, under its limits.

use crate::{EPOCH, ReplicaFacts};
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

pub type Code = CostPluginPre<Budget>;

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
        self.take(
            desired
                .saturating_sub(current)
                .saturating_mul(size_of::<usize>()),
        )
    }

    fn instances(&self) -> usize {
        16
    }

    fn tables(&self) -> usize {
        16
    }

    fn memories(&self) -> usize {
        4
    }
}

pub struct Instance {
    store: Store<Budget>,
    plugin: CostPlugin,
    replicas: Vec<wit::Replica>,
}

impl Instance {
    pub fn new(engine: &Engine, code: &Code, replicas: &[ReplicaFacts]) -> Result<Self> {
        let mut store = Store::new(
            engine,
            Budget {
                bytes_left: PLUGIN_MEMORY_BYTES,
            },
        );
        store.limiter(|budget| budget);
        store.set_epoch_deadline(PLUGIN_RUN_TIME.div_duration_f64(EPOCH) as u64);
        let plugin = store
            .set_fuel(PLUGIN_FUEL_PER_CALL)
            .and_then(|()| code.instantiate(&mut store))
            .map_err(explain)?;
        let replica = |facts: &ReplicaFacts| wit::Replica {
            name: facts.name.to_string(),
            position: facts.position.map(position),
            country: facts.country.map(Country::letters),
            tags: facts.tags.clone().into_iter().collect(),
        };
        Ok(Self {
            store,
            plugin,
            replicas: replicas.iter().map(replica).collect(),
        })
    }

    pub fn call(&mut self, regions: &[Region], defaults: &[f32]) -> Result<Vec<f32>> {
        let region = |region: &Region| wit::Region {
            position: region.position.map(position),
            country: region.country.map(Country::letters),
        };
        let regions: Vec<wit::Region> = regions.iter().map(region).collect();
        self.store
            .set_fuel(PLUGIN_FUEL_PER_CALL + PLUGIN_FUEL_PER_PAIR * defaults.len() as u64)
            .map_err(explain)?;
        self.plugin
            .donar_plugin_cost()
            .call_costs(&mut self.store, &regions, &self.replicas, defaults)
            .map_err(explain)
    }
}

fn position(position: Position) -> wit::Position {
    wit::Position {
        latitude: position.latitude(),
        longitude: position.longitude(),
    }
}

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

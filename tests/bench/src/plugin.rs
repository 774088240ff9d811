//! Times the egress_price plugin in the sandbox, beside the same function compiled natively.

#[path = "../../../hosts/plugin/examples/egress_price.rs"]
mod egress_price;

use anyhow::{Result, ensure};
use donar_core::catalog::Plugin;
use donar_core::geo::{Atlas, Region};
use donar_core::net::PrefixTable;
use donar_core::plan::Inputs;
use donar_core::policy::{Endpoint, Limit, Replica, Service};
use donar_sandbox::{Sandbox, fill_matrix};
use donar_sim::mesh::world;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

const REGIONS: usize = 5000;
const REPLICAS: usize = 50;
/// Odd, so that one pass is the median.
const PASSES: usize = 51;

/// The times of one pass.
struct Pass {
    /// From regions to a checked matrix.
    native: Duration,
    sandboxed: Duration,
    /// The part of `native` that the plugin's function and its copying take.
    native_call: Duration,
}

/// Prints a Markdown table for the plugin in `file`.
pub fn report(file: &Path) -> Result<()> {
    let inputs = inputs()?;
    let sandbox = Sandbox::new()?;
    let plugin = Plugin::new(std::fs::read(file)?.into());
    let started = Instant::now();
    sandbox.costs(&plugin, &inputs)?;
    let first = milliseconds(started.elapsed());

    let native_replicas = native_replicas(&inputs.service);
    let passes: Vec<Pass> = (0..PASSES)
        .map(|_| time_pass(&sandbox, &plugin, &inputs, &native_replicas))
        .collect::<Result<_>>()?;
    let native = median_ms(&passes, |pass| pass.native);
    let sandboxed = median_ms(&passes, |pass| pass.sandboxed);
    let native_call = median_ms(&passes, |pass| pass.native_call);
    // The work around the call is the same in both.
    let sandboxed_call = sandboxed - (native - native_call);

    println!("| 5,000 regions by 50 replicas | Native, ms | Sandbox, ms | Ratio |");
    println!("|---|--:|--:|--:|");
    print_row("From regions to a checked matrix", native, sandboxed);
    print_row(
        "Of that, the plugin and its copying",
        native_call,
        sandboxed_call,
    );
    println!("| The first run, with compiling | | {first:.0} | |");
    Ok(())
}

fn print_row(title: &str, native_ms: f64, sandboxed_ms: f64) {
    let ratio = sandboxed_ms / native_ms;
    println!("| {title} | {native_ms:.2} | {sandboxed_ms:.2} | {ratio:.1} |");
}

/// Real cities, and a service whose replicas each have a price of their own.
fn inputs() -> Result<Inputs> {
    let cities: Vec<Region> = world::cities()
        .map(|city| Region {
            position: city.position,
            country: city.country,
            ..Region::default()
        })
        .collect();
    let regions = cities.into_iter().cycle().take(REGIONS).collect();
    let atlas = Atlas::new(regions, PrefixTable::default());

    let mut service = Service::new("www".parse()?);
    for (price, (name, position)) in world::sites().take(REPLICAS).enumerate() {
        let endpoint = Endpoint {
            location: Some(position),
            tags: [("price".into(), price.to_string())].into(),
            ..Endpoint::new(name.parse()?, Vec::new())
        };
        service.replicas.push(Replica {
            endpoint,
            limit: Limit::None,
        });
    }
    Ok(Inputs::new(Arc::new(service), Arc::new(atlas)))
}

/// The replicas as the plugin's own code sees them.
fn native_replicas(service: &Service) -> Vec<donar_plugin::Replica> {
    service
        .replicas
        .iter()
        .map(|replica| donar_plugin::Replica::tagged(&[("price", &replica.endpoint.tags["price"])]))
        .collect()
}

/// Works out the costs both ways, and fails if they differ.
fn time_pass(
    sandbox: &Sandbox,
    plugin: &Plugin,
    inputs: &Inputs,
    native_replicas: &[donar_plugin::Replica],
) -> Result<Pass> {
    let mut native_call = Duration::ZERO;
    let started = Instant::now();
    let native_costs = fill_matrix(inputs, |regions, mut costs| {
        let called = Instant::now();
        let regions: Vec<_> = regions
            .iter()
            .map(|region| donar_plugin::Region::new(region.position, region.country))
            .collect();
        donar_plugin::rewrite(&regions, native_replicas, &mut costs, egress_price::cost);
        native_call += called.elapsed();
        Ok(costs)
    })?;
    let native = started.elapsed();

    let started = Instant::now();
    let sandboxed_costs = sandbox.costs(plugin, inputs)?;
    let sandboxed = started.elapsed();

    ensure!(
        native_costs == sandboxed_costs,
        "the two give different costs"
    );
    Ok(Pass {
        native,
        sandboxed,
        native_call,
    })
}

fn median_ms(passes: &[Pass], time_of: fn(&Pass) -> Duration) -> f64 {
    let mut times: Vec<Duration> = passes.iter().map(time_of).collect();
    times.sort();
    milliseconds(times[times.len() / 2])
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}

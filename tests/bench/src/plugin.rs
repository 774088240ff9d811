//! egress_price in the sandbox, beside the same function compiled natively.

#[path = "../../../hosts/plugin/examples/egress_price.rs"]
mod egress_price;

use anyhow::{Result, ensure};
use donar_core::catalog::Plugin;
use donar_core::geo::{Atlas, Region};
use donar_core::net::PrefixTable;
use donar_core::plan::Inputs;
use donar_core::policy::{Limit, Replica, Service, Site};
use donar_sandbox::{Sandbox, fill_matrix};
use donar_sim::mesh::world;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

const PASSES: usize = 51;

pub fn report(file: &Path) -> Result<()> {
    let cities: Vec<Region> = world::cities()
        .map(|city| Region {
            position: city.position,
            country: city.country,
        })
        .collect();
    let atlas = Arc::new(Atlas::new(
        cities.into_iter().cycle().take(5000).collect(),
        PrefixTable::default(),
    ));
    let replica = |(price, (name, position)): (usize, (String, _))| {
        let tags = [("price".into(), price.to_string())].into();
        Ok(Replica {
            site: Site {
                location: Some(position),
                tags,
                ..Site::new(name.parse()?, Vec::new())
            },
            limit: Limit::None,
        })
    };
    let replicas: Vec<Replica> = world::sites()
        .take(50)
        .enumerate()
        .map(replica)
        .collect::<Result<_>>()?;
    let native_replicas: Vec<_> = replicas
        .iter()
        .map(|replica| donar_plugin::Replica::tagged(&[("price", &replica.site.tags["price"])]))
        .collect();
    let inputs = Inputs::new(
        Arc::new(Service {
            replicas,
            ..Service::new("www".parse()?)
        }),
        atlas,
    );
    let (sandbox, plugin) = (Sandbox::new()?, Plugin::new(std::fs::read(file)?.into()));
    let started = Instant::now();
    sandbox.costs(&plugin, &inputs)?;
    let first = started.elapsed();

    let mut passes: [Vec<Duration>; 3] = Default::default();
    for _ in 0..PASSES {
        let (started, mut inside) = (Instant::now(), Duration::ZERO);
        let native = fill_matrix(&inputs, |regions, mut costs| {
            let started = Instant::now();
            let regions: Vec<_> = regions
                .iter()
                .map(|region| donar_plugin::Region::new(region.position, region.country))
                .collect();
            donar_plugin::rewrite(&regions, &native_replicas, &mut costs, egress_price::cost);
            inside += started.elapsed();
            Ok(costs)
        })?;
        let (natively, started) = (started.elapsed(), Instant::now());
        let sandboxed = sandbox.costs(&plugin, &inputs)?;
        [natively, started.elapsed(), inside]
            .into_iter()
            .zip(&mut passes)
            .for_each(|(time, times)| times.push(time));
        ensure!(native == sandboxed, "the two give different costs");
    }
    let [native, sandboxed, inside] = passes.map(|mut times| {
        times.sort();
        times[PASSES / 2].as_secs_f64() * 1000.0
    });
    println!(
        "| 5,000 regions by 50 replicas | Native, ms | Sandbox, ms | Ratio |\n|---|--:|--:|--:|"
    );
    println!(
        "| From regions to a checked matrix | {native:.2} | {sandboxed:.2} | {:.1} |",
        sandboxed / native
    );
    let call = sandboxed - (native - inside);
    println!(
        "| Of that, the plugin and its copying | {inside:.2} | {call:.2} | {:.1} |",
        call / inside
    );
    println!(
        "| The first run, with compiling | | {:.0} | |",
        first.as_secs_f64() * 1000.0
    );
    Ok(())
}

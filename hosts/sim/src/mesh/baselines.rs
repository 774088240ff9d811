//! Ways to map clients that need no mesh. Each gives every region a share for every replica.

use super::Layout;
use microlp::{ComparisonOp, OptimizationDirection, Problem};

pub type Mapping = Vec<Vec<f64>>;

/// The live replicas that a region may use; all of them if every one is forbidden.
fn allowed(layout: &Layout, region: usize) -> Vec<usize> {
    let members = || layout.members.iter().map(|member| member.replica);
    let allowed: Vec<usize> = members()
        .filter(|replica| layout.row(region)[*replica].is_finite())
        .collect();
    if allowed.is_empty() {
        members().collect()
    } else {
        allowed
    }
}

fn evenly(layout: &Layout, choose: impl Fn(usize) -> Vec<usize>) -> Mapping {
    let shares = |region: usize| {
        let (chosen, mut shares) = (choose(region), vec![0.0; layout.costs.replicas()]);
        chosen
            .iter()
            .for_each(|replica| shares[*replica] = 1.0 / chosen.len() as f64);
        shares
    };
    (0..layout.regions.len()).map(shares).collect()
}

pub fn closest(layout: &Layout) -> Mapping {
    evenly(layout, |region| {
        let row = layout.row(region);
        allowed(layout, region)
            .into_iter()
            .min_by(|a, b| row[*a].total_cmp(&row[*b]))
            .into_iter()
            .collect()
    })
}

pub fn round_robin(layout: &Layout) -> Mapping {
    evenly(layout, |region| allowed(layout, region))
}

/// The exact optimum, by microlp. Where no split meets the bands, the one that misses them least.
pub fn central(layout: &Layout, demand: &[f64]) -> Mapping {
    let mut mapping = closest(layout);
    let split = || {
        (0..demand.len()).filter_map(|region| {
            Some((
                region,
                layout.class(region).filter(|_| demand[region] > 0.0)?,
            ))
        })
    };
    let total: f64 = split().map(|(region, _)| demand[region]).sum();
    let finite = |region: usize, replica: usize| {
        Some(f64::from(layout.row(region)[replica]))
            .filter(|cost| cost.is_finite())
            .unwrap_or(0.0)
    };
    let dearest = split()
        .flat_map(|(region, _)| {
            (0..layout.costs.replicas()).map(move |replica| finite(region, replica))
        })
        .fold(1e-30, f64::max);
    // In units of the dearest cost: a preference outranks any chain of moves, and a band outranks both.
    let preference = layout.members.len() as f64 + 1.0;
    let mut program = Problem::new(OptimizationDirection::Minimize);
    let mut loads = vec![Vec::new(); layout.costs.replicas()];
    let mut flows = Vec::new();
    // Shares are scaled up to stay clear of the solver's tolerances.
    let scale = demand.len() as f64;
    for (region, class) in split() {
        let first = flows.len();
        for replica in allowed(layout, region) {
            let spilled = class
                .preferred
                .is_some_and(|preferred| usize::from(preferred) != replica);
            let flow = program.add_var(
                finite(region, replica) / dearest + if spilled { preference } else { 0.0 },
                (0.0, f64::INFINITY),
            );
            loads[replica].push((flow, 1.0));
            flows.push((region, replica, flow));
        }
        program.add_constraint(
            flows[first..].iter().map(|(.., flow)| (*flow, 1.0)),
            ComparisonOp::Eq,
            scale * demand[region] / total,
        );
    }
    for (member, band) in layout.members.iter().zip(layout.bands(total).bands) {
        let load = &mut loads[member.replica];
        load.push((
            program.add_var(0.0, (scale * band.low, scale * band.high)),
            -1.0,
        ));
        load.extend([1.0, -1.0].map(|sign| {
            (
                program.add_var(preference * preference, (0.0, f64::INFINITY)),
                sign,
            )
        }));
        program.add_constraint(&*load, ComparisonOp::Eq, 0.0);
    }
    let solved = program.solve();
    let solution = solved
        .as_ref()
        .ok()
        .and_then(|solved| solved.solution())
        .expect("slack makes the program feasible, and no cost is negative");
    for regions in flows.chunk_by(|a, b| a.0 == b.0) {
        let sum: f64 = regions
            .iter()
            .map(|(.., flow)| solution[*flow].max(0.0))
            .sum();
        for (region, replica, flow) in regions.iter().filter(|_| sum > 0.0) {
            mapping[*region][*replica] = solution[*flow].max(0.0) / sum;
        }
    }
    mapping
}

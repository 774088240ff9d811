//! Ways to map clients that need no nodes, to compare the nodes with.

use super::layout::Layout;
use donar_core::policy::RuleKind;
use donar_core::solver::Band;
use microlp::{ComparisonOp, OptimizationDirection, Problem, Variable};

/// For each region, each replica's share of its requests.
pub type Mapping = Vec<Vec<f64>>;

/// Keeps the unit of cost above zero where every cost is zero.
const SMALLEST_UNIT: f64 = 1e-30;
const NOT_NEGATIVE: (f64, f64) = (0.0, f64::INFINITY);

/// Each region goes to its cheapest replica, or to the first of its route's list.
pub fn closest(layout: &Layout) -> Mapping {
    evenly(layout, |region| {
        let row = layout.deciding_row(region);
        let allowed = allowed(layout, region).into_iter();
        Vec::from_iter(allowed.min_by(|a, b| row[*a].total_cmp(&row[*b])))
    })
}

/// Each region goes alike to all the replicas that it may use.
pub fn round_robin(layout: &Layout) -> Mapping {
    evenly(layout, |region| allowed(layout, region))
}

/// The exact optimum, by microlp. Where no split meets the bands, the one that misses them least.
pub fn central(layout: &Layout, demand: &[f64]) -> Mapping {
    let mut mapping = closest(layout);
    if layout.members.is_empty() {
        return mapping;
    }
    let regions = layout.regions_in_split(demand);
    let total: f64 = regions.iter().map(|region| demand[*region]).sum();
    let mut program = Program::new(layout, &regions);
    let variables: Vec<Vec<(usize, Variable)>> = regions
        .iter()
        .map(|region| program.add_region(*region, demand[*region], total))
        .collect();
    for (member, band) in layout.members.iter().zip(layout.bands(total).bands) {
        program.add_band(member.replica, band);
    }

    let solved = program.problem.solve();
    let solution = solved
        .as_ref()
        .ok()
        .and_then(|solved| solved.solution())
        .expect("slack makes the program feasible, and no cost is negative");
    let amount = |variable: &Variable| solution[*variable].max(0.0);
    for (region, own) in regions.into_iter().zip(variables) {
        let sum: f64 = own.iter().map(|(_, variable)| amount(variable)).sum();
        if sum > 0.0 {
            for (replica, variable) in &own {
                mapping[region][*replica] = amount(variable) / sum;
            }
        }
    }
    mapping
}

/// The members that a region may use; all of them if every one is forbidden, unless a route says
/// otherwise.
fn allowed(layout: &Layout, region: usize) -> Vec<usize> {
    if let Some(row) = layout.routed_row(region) {
        return (0..row.len()).filter(|at| row[*at].is_finite()).collect();
    }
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

/// Divides each region evenly among the replicas that `choose` gives it, unless it is matched.
fn evenly(layout: &Layout, choose: impl Fn(usize) -> Vec<usize>) -> Mapping {
    let shares = |region: usize| {
        let chosen = match layout.replica_by(RuleKind::Match, region) {
            Some(replica) => vec![replica],
            None => choose(region),
        };
        let mut shares = vec![0.0; layout.replicas()];
        for replica in &chosen {
            shares[*replica] = 1.0 / chosen.len() as f64;
        }
        shares
    };
    (0..layout.regions.len()).map(shares).collect()
}

/// The linear program. It has a variable for what each region sends to each replica.
struct Program<'a> {
    layout: &'a Layout,
    problem: Problem,
    /// For each replica, the terms that add up to its load.
    loads: Vec<Vec<(Variable, f64)>>,
    /// The unit of its costs.
    dearest: f64,
    /// What it costs to go against a preference. That outranks any chain of moves, and its square,
    /// the cost of leaving a band, outranks both.
    preference: f64,
    /// Shares are scaled up by this, to stay clear of the solver's tolerances.
    scale: f64,
}

impl<'a> Program<'a> {
    fn new(layout: &'a Layout, regions: &[usize]) -> Self {
        let costs = regions
            .iter()
            .flat_map(|region| layout.deciding_row(*region));
        Self {
            layout,
            problem: Problem::new(OptimizationDirection::Minimize),
            loads: vec![Vec::new(); layout.replicas()],
            dearest: costs.copied().map(paid).fold(SMALLEST_UNIT, f64::max),
            preference: layout.members.len() as f64 + 1.0,
            scale: layout.regions.len() as f64,
        }
    }

    /// Has all of a region's rate sent somewhere. Returns each replica that it may use, with the
    /// variable for that.
    fn add_region(&mut self, region: usize, rate: f64, total: f64) -> Vec<(usize, Variable)> {
        let preferred = self.layout.replica_by(RuleKind::Prefer, region);
        let mut variables = Vec::new();
        for replica in allowed(self.layout, region) {
            let mut cost = paid(self.layout.deciding_row(region)[replica]) / self.dearest;
            if preferred.is_some_and(|preferred| preferred != replica) {
                cost += self.preference;
            }
            let variable = self.problem.add_var(cost, NOT_NEGATIVE);
            self.loads[replica].push((variable, 1.0));
            variables.push((replica, variable));
        }
        let sent = variables.iter().map(|(_, variable)| (*variable, 1.0));
        self.problem
            .add_constraint(sent, ComparisonOp::Eq, self.scale * rate / total);
        variables
    }

    /// Holds a replica's load within its band, but for slack on either side.
    fn add_band(&mut self, replica: usize, band: Band) {
        let bounds = (self.scale * band.low, self.scale * band.high);
        let penalty = self.preference * self.preference;
        let within = self.problem.add_var(0.0, bounds);
        let shortfall = self.problem.add_var(penalty, NOT_NEGATIVE);
        let excess = self.problem.add_var(penalty, NOT_NEGATIVE);
        let load = &mut self.loads[replica];
        load.extend([(within, -1.0), (shortfall, 1.0), (excess, -1.0)]);
        self.problem.add_constraint(&*load, ComparisonOp::Eq, 0.0);
    }
}

/// What a pair adds to the mean cost. A forbidden one is a last resort, and adds nothing.
pub fn paid(cost: f32) -> f64 {
    if cost.is_finite() { cost.into() } else { 0.0 }
}

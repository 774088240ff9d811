//! The summary of its demand that a node sends to its peers.

use crate::name::SiteName;
use crate::solver::{PRICE_BOUND, Problem, REACH, decay, soft_choice};
use crate::{Invalid, limits, require};
use alloc::{collections::BTreeMap, vec, vec::Vec};
use smallvec::SmallVec;

/// Names a replica between nodes, whose lists of live replicas may differ for a moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReplicaKey(pub(crate) [u8; 6]);

impl ReplicaKey {
    pub fn of(name: &SiteName) -> Self {
        let hash = crate::update::short_hash(name.as_str().as_bytes());
        Self(core::array::from_fn(|index| hash[index]))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sketch {
    /// Requests a second at the sender.
    pub rate: f32,
    pub samples: f32,
    /// What the sender's costs call for. All nodes use the highest, so that their rules agree.
    pub temperature: f32,
    pub columns: Vec<Column>,
    pub body: Body,
}

impl Sketch {
    /// The largest change in one replica's load from one sketch to the next, as a part of the sender's traffic.
    pub(super) fn distance(&self, other: &Self) -> f64 {
        if !self
            .columns
            .iter()
            .map(|column| column.replica)
            .eq(other.columns.iter().map(|column| column.replica))
        {
            return 1.0;
        }
        let changes = self
            .columns
            .iter()
            .zip(&other.columns)
            .map(|(a, b)| (a.share * self.rate - b.share * other.rate).abs());
        f64::from(changes.fold(0.0, f32::max) / self.rate.max(other.rate).max(f32::MIN_POSITIVE))
    }
}

/// One of the sender's live replicas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    pub replica: ReplicaKey,
    pub price: f32,
    /// Of the sender's own demand.
    pub share: f32,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Body {
    /// The service has no limit to hold.
    #[default]
    None,
    Groups {
        temperature: f32,
        groups: Vec<Group>,
    },
    /// The paper's multipliers, one for each column. The highest version counts.
    Multipliers { version: u64, values: Vec<f32> },
}

/// One stand-in for many regions. At the sender's prices it loads each replica just as they do.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub share: f32,
    /// For each column, roughly how far it lies above the soft least cost plus price. One figure
    /// for all far columns would be smaller, but takes several times the rounds to settle.
    pub rough: SmallVec<[u8; 16]>,
    /// The same in finer steps, for the few columns that are near enough to get traffic soon.
    pub fine: SmallVec<[(u8, u16); FINE_COLUMNS]>,
}

/// Margins are in temperatures, on a logarithmic scale with this many steps to each doubling.
const ROUGH_STEPS: f64 = 14.0;
const FINE_STEPS: f64 = 1024.0;
const FORBIDDEN: u8 = u8::MAX;
const FINE_COLUMNS: usize = 6;
const WIDEST_FINE_MARGIN: f64 = 200.0;

/// [`from_steps`] for each rough code.
const ROUGH_MARGINS: [f32; 256] = {
    const FOURTEENTH_ROOT_OF_TWO: f64 = 1.050_756_638_653_219_4;
    let (mut margins, mut code, mut power) = ([f32::INFINITY; 256], 0, 1.0);
    while code < FORBIDDEN as usize {
        margins[code] = (power - 1.0) as f32;
        (code, power) = (code + 1, power * FOURTEENTH_ROOT_OF_TWO);
    }
    margins
};

fn to_steps(margin: f64, steps: f64) -> f64 {
    steps * f64::from(libm::log2f(1.0 + margin.max(0.0) as f32))
}

fn from_steps(code: f32, steps: f64) -> f32 {
    libm::exp2f(code / steps as f32) - 1.0
}

pub fn most_groups(replicas: usize) -> usize {
    64 + 4 * replicas
}

/// No encoded sketch of that many replicas is larger, however many regions it stands for.
pub fn most_bytes(replicas: usize) -> usize {
    24 + 14 * replicas + most_groups(replicas) * (7 + replicas + 3 * replicas.min(FINE_COLUMNS))
}

/// A group's key: how wide the gap to the second-best replica is, the best, and the second.
type Kind = (u8, u8, u8);

/// Groups the regions of a problem at these prices.
pub(super) fn group(problem: &Problem, prices: &[f64], temperature: f64) -> Vec<Group> {
    let kinds: Vec<Kind> = problem
        .rows()
        .map(|(_, costs)| kind(costs, prices, temperature))
        .collect();
    let numbers = number_groups(&kinds, prices.len());
    let count = numbers.iter().max().map_or(0, |last| last + 1);
    let (n, coldness) = (prices.len(), 1.0 / temperature);
    let (mut totals, mut sums, mut near) =
        (vec![0.0; count], vec![LogSum::EMPTY; count * n], Vec::new());
    for ((demand, costs), number) in problem.rows().zip(numbers) {
        let least = soft_choice(costs, prices, temperature, &mut near);
        totals[number] += demand;
        for (sum, (cost, price)) in sums[number * n..].iter_mut().zip(costs.iter().zip(prices)) {
            sum.add(demand, (f64::from(*cost) + price - least) * coldness);
        }
    }
    let group = |(number, total): (usize, f64)| {
        let margins: SmallVec<[f64; 16]> = sums[number * n..][..n]
            .iter()
            .map(|sum| sum.margin(total))
            .collect();
        Group::new(total / problem.total_demand(), &margins)
    };
    totals.into_iter().enumerate().map(group).collect()
}

fn kind(costs: &[f32], prices: &[f64], temperature: f64) -> Kind {
    let [mut best, mut second] = [(f64::INFINITY, 0); 2];
    for (column, (cost, price)) in costs.iter().zip(prices).enumerate() {
        let entry = (f64::from(*cost) + price, column as u8);
        if entry.0 < best.0 {
            second = core::mem::replace(&mut best, entry);
        } else if entry.0 < second.0 {
            second = entry;
        }
    }
    let width = (1 + ((second.0 - best.0) / temperature).min(1e9) as u32).ilog2() as u8;
    (width, best.1, second.1)
}

/// Gives each region the group of its kind.
/// Past the limit, the widest gaps share one group for each best replica.
fn number_groups(kinds: &[Kind], replicas: usize) -> Vec<usize> {
    let mut ranked = kinds.to_vec();
    ranked.sort_unstable_by_key(|(width, best, second)| {
        u32::from_be_bytes([0, *width, *best, *second])
    });
    ranked.dedup();
    let apart = if ranked.len() <= most_groups(replicas) {
        ranked.len()
    } else {
        most_groups(replicas) - replicas
    };
    let mut merged: BTreeMap<u8, usize> = BTreeMap::new();
    let number = |(rank, (_, best, _)): (usize, &Kind)| {
        let next = apart + merged.len();
        if rank < apart {
            rank
        } else {
            *merged.entry(*best).or_insert(next)
        }
    };
    let numbers: Vec<usize> = ranked.iter().enumerate().map(number).collect();
    kinds
        .iter()
        .map(|kind| numbers[ranked.partition_point(|other| other < kind)])
        .collect()
}

/// A sum of `demand * exp(-margin)`, kept relative to the least margin so that it cannot vanish.
#[derive(Clone, Copy)]
struct LogSum {
    least: f64,
    sum: f64,
}

impl LogSum {
    const EMPTY: Self = Self {
        least: f64::INFINITY,
        sum: 0.0,
    };

    fn add(&mut self, demand: f64, margin: f64) {
        if margin < self.least {
            *self = Self {
                least: margin,
                sum: self.sum * decay(self.least - margin) + demand,
            };
        } else if margin < self.least + REACH {
            self.sum += demand * decay(margin - self.least);
        }
    }

    fn margin(self, total: f64) -> f64 {
        self.least - f64::from(libm::logf((self.sum / total) as f32))
    }
}

impl Group {
    fn new(share: f64, margins: &[f64]) -> Self {
        let mut near: SmallVec<[usize; 16]> = (0..margins.len())
            .filter(|column| margins[*column] < WIDEST_FINE_MARGIN)
            .collect();
        near.sort_by(|a, b| margins[*a].total_cmp(&margins[*b]));
        // Rounding down keeps the group an upper bound on the regions that it stands for.
        let rough = |margin: &f64| {
            if margin.is_finite() {
                (to_steps(*margin, ROUGH_STEPS) as u8).min(FORBIDDEN - 1)
            } else {
                FORBIDDEN
            }
        };
        let fine = |column: &usize| {
            (
                *column as u8,
                libm::round(to_steps(margins[*column], FINE_STEPS)) as u16,
            )
        };
        Self {
            share: share as f32,
            rough: margins.iter().map(rough).collect(),
            fine: near.iter().take(FINE_COLUMNS).map(fine).collect(),
        }
    }

    fn is_well_formed(&self, columns: usize) -> bool {
        let widest = to_steps(WIDEST_FINE_MARGIN, FINE_STEPS) as u16 + 1;
        is_share(self.share)
            && self.rough.len() == columns
            && self.fine.len() <= FINE_COLUMNS
            && self
                .fine
                .iter()
                .all(|(column, code)| usize::from(*column) < columns && *code <= widest)
    }

    fn unpack(&self, columns: &[Column], temperature: f32, costs: &mut [f32]) {
        costs
            .iter_mut()
            .zip(&self.rough)
            .for_each(|(margin, code)| *margin = ROUGH_MARGINS[usize::from(*code)]);
        self.fine.iter().for_each(|(column, code)| {
            costs[usize::from(*column)] = from_steps((*code).into(), FINE_STEPS)
        });
        costs
            .iter_mut()
            .zip(columns)
            .for_each(|(cost, column)| *cost = *cost * temperature - column.price);
    }
}

/// A peer's sketch that has been checked, with its groups unpacked.
#[derive(Debug)]
pub struct Received {
    pub(super) sketch: Sketch,
    /// Each group's share, followed by its cost for each column.
    rows: Vec<f32>,
}

const LARGEST_RATE: f32 = 1e15;
pub(super) const LARGEST_MULTIPLIER: f32 = 1e12;

pub(super) fn is_share(share: f32) -> bool {
    (0.0..=1.001).contains(&share)
}

impl TryFrom<Sketch> for Received {
    type Error = Invalid;

    fn try_from(mut sketch: Sketch) -> Result<Self, Invalid> {
        let Sketch {
            rate,
            samples,
            temperature,
            columns,
            body,
        } = &mut sketch;
        let is_temperature = |value: f32| crate::cost::TEMPERATURES.contains(&f64::from(value));
        require!(
            (0.0..=LARGEST_RATE).contains(rate) && *samples >= 0.0,
            "its rate is not a number in range"
        );
        require!(
            is_temperature(*temperature),
            "its temperature is not a number in range"
        );
        require!(
            columns.len() <= limits::REPLICAS_PER_SERVICE,
            "it has too many replicas"
        );
        let dearest = (2.0 * PRICE_BOUND * crate::cost::TEMPERATURES.end()) as f32;
        require!(
            columns
                .iter()
                .all(|column| column.price.abs() <= dearest && is_share(column.share)),
            "a price or share is not a number in range"
        );
        let mut rows = Vec::new();
        match body {
            Body::None => {}
            Body::Multipliers { values, .. } => require!(
                values.len() == columns.len()
                    && values
                        .iter()
                        .all(|value| (0.0..=LARGEST_MULTIPLIER).contains(value)),
                "a multiplier is missing or not a number in range"
            ),
            Body::Groups {
                temperature,
                groups,
            } => {
                require!(
                    is_temperature(*temperature),
                    "its temperature is not a number in range"
                );
                require!(
                    groups.len() <= most_groups(columns.len()),
                    "it has too many groups"
                );
                require!(
                    is_share(groups.iter().map(|group| group.share).sum()),
                    "its groups are not shares of one"
                );
                rows.resize(groups.len() * (1 + columns.len()), 0.0);
                for (group, row) in core::mem::take(groups)
                    .iter()
                    .zip(rows.chunks_mut(1 + columns.len()))
                {
                    require!(group.is_well_formed(columns.len()), "a group is malformed");
                    row[0] = group.share;
                    group.unpack(columns, *temperature, &mut row[1..]);
                }
            }
        }
        Ok(Self { sketch, rows })
    }
}

impl Received {
    pub(super) fn rows(&self) -> impl Iterator<Item = (f64, &[f32])> {
        self.rows
            .chunks(1 + self.sketch.columns.len())
            .map(|row| (row[0].into(), &row[1..]))
    }

    /// For each of our replicas, the sender's column for it, if it uses that replica.
    pub(super) fn columns_for(&self, replicas: &[ReplicaKey]) -> Vec<Option<usize>> {
        let columns = &self.sketch.columns;
        let find = |(guess, key): (usize, &ReplicaKey)| match columns.get(guess) {
            Some(column) if column.replica == *key => Some(guess),
            _ => columns.iter().position(|column| column.replica == *key),
        };
        replicas.iter().enumerate().map(find).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_of_rough_margins_follows_the_scale() {
        for (code, margin) in ROUGH_MARGINS[..255].iter().enumerate() {
            assert!(
                (from_steps(code as f32, ROUGH_STEPS) - margin).abs() < 1e-5 * (1.0 + margin),
                "{code}"
            );
        }
    }
}

//! Tells a real change in where clients are from their usual noise.

use super::class::Cell;
use alloc::vec::Vec;

const BUCKETS: usize = 16;
/// Fewer requests than this say too little about the mix.
const WINDOW_REQUESTS: f64 = 64.0;
/// A misfit this many times the usual one is a real change, if the next window bears it out.
const SURPRISE: f64 = 4.0;
/// No burst of a few clients comes near this, so it needs no second window.
const BEYOND_DOUBT: f64 = 24.0;
/// The same by nearest replica, where few buckets are used and chance has a longer tail.
const SURPRISE_BY_REPLICA: f64 = 6.0;
const REMEMBERED_WINDOWS: usize = 9;

type Histogram = [f64; BUCKETS];

/// Requests, counted in two ways. Hashed classes show how noisy traffic is. They blur the loss of a
/// whole continent, which shows at once when clients are counted by their nearest replica.
#[derive(Clone, Copy, Debug, Default)]
struct Counts {
    hashed: Histogram,
    by_replica: Histogram,
}

impl Counts {
    fn add(&mut self, Cell { class, nearest, .. }: &Cell, requests: f64) {
        let key = class.region.0 ^ class.preferred.map_or(0, |index| u32::from(index) + 1) << 16;
        self.hashed[(key.wrapping_mul(0x9e37_79b9) >> 28) as usize] += requests;
        self.by_replica[usize::from(nearest.unwrap_or(0)) % BUCKETS] += requests;
    }

    fn misfit(&self, later: &Self) -> f64 {
        let by_replica =
            misfit(&self.by_replica, &later.by_replica) * SURPRISE / SURPRISE_BY_REPLICA;
        misfit(&self.hashed, &later.hashed).max(by_replica)
    }
}

/// Noise makes each window of requests differ from the last. A change does so only once, but
/// then makes every window differ from the estimate.
#[derive(Clone, Debug, Default)]
pub(super) struct ShiftTest {
    window: Counts,
    last_window: Option<Counts>,
    /// The misfits between neighbouring windows, oldest first.
    steps: Vec<f64>,
    /// The last window held a change, and so most likely some requests from before it too.
    was_mixed: bool,
    /// The last window held either a change or a burst.
    was_in_doubt: bool,
}

impl ShiftTest {
    /// Real clients come in bursts, which makes traffic this many times noisier than dice.
    pub fn dispersion(&self) -> f64 {
        let mut steps = self.steps.clone();
        steps.sort_by(f64::total_cmp);
        steps
            .get(steps.len().saturating_sub(1) / 2)
            .map_or(1.0, |median| median.max(1.0))
    }

    /// Takes in the pending requests. If the mix has changed, returns how many requests the estimate is still worth.
    pub fn observe(&mut self, cells: &[Cell]) -> Option<f64> {
        let mut estimate = Counts::default();
        for cell in cells {
            estimate.add(cell, cell.weight);
            self.window.add(cell, cell.pending);
        }
        let requests: f64 = self.window.hashed.iter().sum();
        if requests < WINDOW_REQUESTS {
            return None;
        }
        let window = core::mem::take(&mut self.window);
        let last = self.last_window.replace(window)?;
        self.steps.push(misfit(&last.hashed, &window.hashed));
        if self.steps.len() > REMEMBERED_WINDOWS {
            self.steps.remove(0);
        }
        let from_estimate = estimate.misfit(&window);
        let surprise = from_estimate / self.dispersion();
        let is_borne_out =
            self.was_in_doubt && surprise > SURPRISE && last.misfit(&window) < from_estimate / 2.0;
        let has_changed = surprise > BEYOND_DOUBT || is_borne_out;
        self.was_in_doubt = surprise > SURPRISE;
        // So weighted, the old mix pulls the estimate about as far as the new one's noise does.
        let trusted = has_changed.then(|| requests / surprise);
        let was_mixed = core::mem::replace(&mut self.was_mixed, has_changed && !is_borne_out);
        if was_mixed {
            Some(requests / surprise.max(20.0))
        } else {
            trusted
        }
    }
}

/// Chi-squared per bucket: about 1 for two samples of independent requests from one mix.
fn misfit(a: &Histogram, b: &Histogram) -> f64 {
    let [in_a, in_b] = [a, b].map(|counts| counts.iter().sum::<f64>().max(1.0));
    let (mut statistic, mut used) = (0.0, 0.0);
    for (a, b) in a.iter().zip(b).filter(|(a, b)| *a + *b > 0.0) {
        let gap = b / in_b - a / in_a;
        statistic += gap * gap / ((a + b) / (in_a * in_b) + 1.0 / (in_b * in_b));
        used += 1.0;
    }
    // Few buckets have a long tail, so count at least a handful.
    statistic / f64::max(used, 5.0)
}

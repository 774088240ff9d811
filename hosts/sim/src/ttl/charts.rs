//! Draws what runs of the study came to.

use super::{HOUR_SECONDS, PERIOD_SECONDS, SERVERS, Simulation};
use crate::plot::{Chart, Shape};

impl Simulation {
    /// The last hour's utilisation of the largest, the middle and the smallest server.
    pub fn utilisation_chart(&self) -> Chart {
        const SHOWN: [(&str, usize); 3] = [
            ("largest server", 0),
            ("middle", SERVERS / 2),
            ("smallest", SERVERS - 1),
        ];
        let title = format!("Utilisation under {}", self.settings.algorithm);
        let mut chart = Chart::new(&title, "minute", "% busy");
        let first = self
            .utilisation
            .len()
            .saturating_sub(HOUR_SECONDS / PERIOD_SECONDS);
        for (colour, (name, server)) in SHOWN.into_iter().enumerate() {
            let periods = self.utilisation.iter().enumerate().skip(first);
            let points = periods.map(|(period, busy)| {
                let minute = (period * PERIOD_SECONDS) as f64 / 60.0;
                (minute, 100.0 * busy[server])
            });
            chart.add(name, colour, Shape::Line, points);
        }
        chart
    }
}

/// The study's main figure: how often the busiest server stays below each level.
pub fn cumulative_chart(runs: &[Simulation]) -> Chart {
    const LEVELS_PERCENT: std::ops::Range<u8> = 60..100;
    let mut chart = Chart::new("The busiest server stays below…", "% busy", "% of the time");
    for (colour, run) in runs.iter().enumerate() {
        let name = run.settings.algorithm.to_string();
        let points = LEVELS_PERCENT
            .map(f64::from)
            .map(|level| (level, 100.0 * run.below(level / 100.0)));
        chart.add(&name, colour, Shape::Line, points);
    }
    chart
}

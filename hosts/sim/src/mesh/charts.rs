//! The usual charts of a run.

use super::outcome::Outcome;
use crate::plot::{Chart, Shape};
use donar_core::solver::Band;

/// A run's outcomes, each with its place on the x axis.
pub type History<'a> = &'a [(f64, Outcome)];

/// Outcomes against their rounds, counted from 1.
pub fn by_round(outcomes: Vec<Outcome>) -> Vec<(f64, Outcome)> {
    (1u32..).map(f64::from).zip(outcomes).collect()
}

fn each(history: History<'_>, value: impl Fn(&Outcome) -> Option<f64>) -> Vec<(f64, f64)> {
    history
        .iter()
        .filter_map(|(x, outcome)| Some((*x, value(outcome)?)))
        .collect()
}

/// Each replica's share, over its band.
pub fn shares(history: History<'_>, names: &[String], x_label: &str) -> Chart {
    let mut chart = Chart::new(
        "Share of traffic, and its allowed band",
        x_label,
        "% of requests",
    );
    for (index, name) in names.iter().enumerate() {
        let outline = band_outline(history, index);
        // Equal bands would pile up, and hide the lines.
        if !chart.series.iter().any(|series| series.points == outline) {
            chart.add("", index, Shape::Area, outline);
        }
        let cap = each(history, |outcome| {
            let band = band_of(outcome, index)?;
            band.is_cap.then_some(100.0 * band.high)
        });
        chart.add("", index, Shape::Dashed, cap);
        let share = each(history, |outcome| {
            Some(100.0 * outcome.replicas.get(index)?.share)
        });
        chart.add(name, index, Shape::Line, share);
    }
    chart
}

/// A replica's band, if it has one that limits it.
fn band_of(outcome: &Outcome, replica: usize) -> Option<Band> {
    let band = outcome.replicas.get(replica)?.band?;
    (!band.is_free()).then_some(band)
}

/// Along the top of a replica's band, and back along its bottom.
fn band_outline(history: History<'_>, replica: usize) -> Vec<(f64, f64)> {
    let ceiling = each(history, |outcome| {
        Some(100.0 * band_of(outcome, replica)?.high)
    });
    // Shading a cap down to zero would hide the other bands, so a cap is only a dashed line.
    let floor = each(history, |outcome| {
        let band = band_of(outcome, replica)?;
        Some(100.0 * if band.is_cap { band.high } else { band.low })
    });
    ceiling.into_iter().chain(floor.into_iter().rev()).collect()
}

/// Each run's mean cost. The first is drawn solid, and those that it is compared with are dashed.
pub fn costs(runs: &[(&str, History<'_>)], x_label: &str) -> Chart {
    let mut chart = Chart::new("Mean latency", x_label, "ms of round trip");
    for (index, (name, history)) in runs.iter().enumerate() {
        let shape = if index == 0 {
            Shape::Line
        } else {
            Shape::Dashed
        };
        chart.add(
            name,
            index,
            shape,
            each(history, |outcome| Some(outcome.mean_cost)),
        );
    }
    chart
}

/// Each run's [`Outcome::ranks`], as bars.
pub fn ranks(runs: &[(&str, &[f64])]) -> Chart {
    let mut chart = Chart::new(
        "Clients on their nth-nearest replica",
        "n (1 is the nearest)",
        "% of requests",
    );
    for (index, (name, ranks)) in runs.iter().enumerate() {
        chart.add(
            name,
            index,
            Shape::Bars,
            (1u32..)
                .map(f64::from)
                .zip(ranks.iter().map(|share| 100.0 * share)),
        );
    }
    chart
}

/// Each replica's price.
pub fn prices(history: History<'_>, names: &[String], x_label: &str) -> Chart {
    let mut chart = Chart::new(
        "Prices: a high one turns clients away",
        x_label,
        "ms added to the cost",
    );
    for (index, name) in names.iter().enumerate() {
        chart.add(
            name,
            index,
            Shape::Line,
            each(history, |outcome| outcome.replicas.get(index)?.price),
        );
    }
    chart
}

/// Each run's traffic between nodes.
pub fn bytes(runs: &[(&str, History<'_>)], x_label: &str) -> Chart {
    let mut chart = Chart::new("Mesh traffic, all nodes together", x_label, "kB a round");
    for (index, (name, history)) in runs.iter().enumerate() {
        chart.add(
            name,
            index,
            Shape::Line,
            each(history, |outcome| Some(outcome.bytes as f64 / 1000.0)),
        );
    }
    chart
}

//! The geometry of the dots that stand for client regions.

use super::Dot;
use super::projection::{Grid, Point, place};
use std::collections::BTreeMap;
use std::fmt::Write;

/// A dot's area follows its demand. One with all of it would have this radius, but for the bounds.
const WHOLE_RADIUS: f64 = 58.0;
const SMALLEST_RADIUS: f64 = 1.3;
const LARGEST_RADIUS: f64 = 30.0;
/// A click further than this from every dot is a click on nothing.
const CLICK_REACH: f64 = 25.0;

pub fn centre(dots: &[Dot], index: usize) -> Point {
    place(dots[index].position, index, dots.len(), Grid::REGIONS)
}

pub fn radius(dot: &Dot) -> f64 {
    (WHOLE_RADIUS * dot.share.sqrt()).clamp(SMALLEST_RADIUS, LARGEST_RADIUS)
}

/// The dot that a click at this point means. Large dots are slightly favoured.
pub fn nearest(dots: &[Dot], (x, y): Point) -> Option<usize> {
    let gap = |index: usize| {
        let (dot_x, dot_y) = centre(dots, index);
        (dot_x - x).hypot(dot_y - y) - radius(&dots[index]) / 2.0
    };
    (0..dots.len())
        .min_by(|a, b| gap(*a).total_cmp(&gap(*b)))
        .filter(|nearest| gap(*nearest) < CLICK_REACH)
}

/// One SVG path for each replica, so that a thousand regions cost the page only a few elements.
pub fn paths(dots: &[Dot]) -> BTreeMap<Option<usize>, String> {
    let mut paths: BTreeMap<Option<usize>, String> = BTreeMap::new();
    for (index, dot) in dots.iter().enumerate() {
        let (x, y) = centre(dots, index);
        let radius = radius(dot);
        let top = y - radius;
        let path = paths.entry(dot.replica).or_default();
        // A circle is an arc from its top almost all the way round.
        let _ = write!(path, "M{x:.1} {top:.1}a{radius:.1} {radius:.1} 0 1 0 .1 0z");
    }
    paths
}

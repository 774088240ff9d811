//! Between the globe and the map. `tools/make-outlines.py` draws the outlines the same way.

use donar_core::geo::Position;

pub const WIDTH: f64 = 1000.0;
pub const HEIGHT: f64 = 440.0;
const NORTH: f64 = 78.0;
const SOUTH: f64 = -57.0;

pub type Point = (f64, f64);

pub fn project(position: Position) -> Point {
    (
        (position.longitude() + 180.0) / 360.0 * WIDTH,
        ((NORTH - position.latitude()) / (NORTH - SOUTH) * HEIGHT).clamp(0.0, HEIGHT),
    )
}

/// To two decimals, which keeps exported files tidy.
pub fn unproject((x, y): Point) -> Option<Position> {
    let tidy = |degrees: f64| (degrees * 100.0).round() / 100.0;
    Position::new(
        tidy(NORTH - (y / HEIGHT).clamp(0.0, 1.0) * (NORTH - SOUTH)),
        tidy((x / WIDTH).clamp(0.0, 1.0) * 360.0 - 180.0),
    )
    .ok()
}

/// Where something stands. Those with no position line up in a grid over the empty Pacific.
pub fn place(
    position: Option<Position>,
    index: usize,
    count: usize,
    top: f64,
    height: f64,
) -> Point {
    const GRID_WIDTH: f64 = 230.0;
    position.map(project).unwrap_or_else(|| {
        let columns = (count as f64 * GRID_WIDTH / height)
            .sqrt()
            .ceil()
            .min(count as f64)
            .max(1.0) as usize;
        let rows = count.div_ceil(columns).max(1);
        let (across, down) = (
            (index % columns) as f64 + 0.5,
            (index / columns) as f64 + 0.5,
        );
        (
            10.0 + across / columns as f64 * GRID_WIDTH,
            top + down / rows as f64 * height,
        )
    })
}

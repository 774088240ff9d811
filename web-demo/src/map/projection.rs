//! Converts between the globe and the map. `tools/make-outlines.py` draws the outlines the same way.

use donar_core::geo::Position;

pub const WIDTH: f64 = 1000.0;
pub const HEIGHT: f64 = 440.0;
// The latitudes of the map's edges, which leave out the empty poles.
const NORTH: f64 = 78.0;
const SOUTH: f64 = -57.0;

/// Across and down from the map's top left corner.
pub type Point = (f64, f64);

/// The point for a position. One beyond the top or the bottom lands on that edge.
pub fn project(position: Position) -> Point {
    let x = (position.longitude() + 180.0) / 360.0 * WIDTH;
    let y = (NORTH - position.latitude()) / (NORTH - SOUTH) * HEIGHT;
    (x, y.clamp(0.0, HEIGHT))
}

/// The position at a point, to two decimals, which keeps exported files tidy.
pub fn unproject((x, y): Point) -> Option<Position> {
    let tidy = |degrees: f64| (degrees * 100.0).round() / 100.0;
    let latitude = NORTH - (y / HEIGHT).clamp(0.0, 1.0) * (NORTH - SOUTH);
    let longitude = (x / WIDTH).clamp(0.0, 1.0) * 360.0 - 180.0;
    Position::new(tidy(latitude), tidy(longitude)).ok()
}

/// An area of the empty Pacific, where things with no position line up.
#[derive(Clone, Copy)]
pub struct Grid {
    top: f64,
    height: f64,
}

impl Grid {
    pub const REGIONS: Self = Self {
        top: 230.0,
        height: 130.0,
    };
    pub const REPLICAS: Self = Self {
        top: 370.0,
        height: 30.0,
    };
    pub const NODES: Self = Self {
        top: 400.0,
        height: 20.0,
    };

    const LEFT: f64 = 10.0;
    const WIDTH: f64 = 230.0;

    /// The middle of one of `count` cells, which are about square.
    fn cell(self, index: usize, count: usize) -> Point {
        let for_squares = (count as f64 * Self::WIDTH / self.height).sqrt().ceil();
        let columns = for_squares.min(count as f64).max(1.0) as usize;
        let rows = count.div_ceil(columns).max(1);
        let across = (index % columns) as f64 + 0.5;
        let down = (index / columns) as f64 + 0.5;
        let x = Self::LEFT + across / columns as f64 * Self::WIDTH;
        let y = self.top + down / rows as f64 * self.height;
        (x, y)
    }
}

/// Where one of `count` things stands: at its position, or else in its cell of the grid.
pub fn place(position: Option<Position>, index: usize, count: usize, grid: Grid) -> Point {
    match position {
        Some(position) => project(position),
        None => grid.cell(index, count),
    }
}

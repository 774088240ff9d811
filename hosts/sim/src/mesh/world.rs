//! The built-in world of real cities.

use donar_core::geo::{Country, Position};
use donar_core::net::Prefix;
use std::net::Ipv4Addr;

pub const MOST_CITIES: usize = 3000;

/// Clients in one place.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    pub name: String,
    pub position: Option<Position>,
    pub country: Option<Country>,
    /// Relative to the other regions', over a whole day.
    pub demand: f64,
}

/// Those with the most demand come first.
pub fn cities() -> impl Iterator<Item = Region> {
    include_str!("../../data/cities.tsv")
        .lines()
        .filter_map(|line| {
            let [name, country, latitude, longitude, demand] =
                line.split('\t').collect::<Vec<&str>>().try_into().ok()?;
            let position = Position::new(latitude.parse().ok()?, longitude.parse().ok()?).ok();
            Some(Region {
                name: name.into(),
                position,
                country: country.parse().ok(),
                demand: demand.parse().ok()?,
            })
        })
}

/// The made-up network of a region's clients, for match and prefer rules. It lies in the range
/// that is set aside for benchmarks, which has room for 8,192.
pub fn network(region: usize) -> Option<Prefix> {
    let first = Ipv4Addr::new(198, 18, 0, 0).to_bits();
    (region < 1 << 13)
        .then(|| Prefix::around(Ipv4Addr::from_bits(first + 16 * region as u32).into(), 28))
}

/// Demand relative to the day's mean. It peaks at 16:00 by the sun, at four times the night's.
pub fn daylight(position: Position, utc_hour: f64) -> f64 {
    let local_hour = utc_hour + position.longitude() / 15.0;
    1.0 + 0.6 * libm::cos((local_hour - 16.0) / 24.0 * std::f64::consts::TAU)
}

/// Places for replicas and nodes, so ordered that the first few already span the world.
const SITES: [(&str, f64, f64); 25] = [
    ("virginia", 39.04, -77.49),
    ("frankfurt", 50.11, 8.68),
    ("singapore", 1.35, 103.82),
    ("california", 37.77, -122.42),
    ("tokyo", 35.68, 139.69),
    ("sao-paulo", -23.55, -46.63),
    ("london", 51.51, -0.13),
    ("mumbai", 19.08, 72.88),
    ("sydney", -33.87, 151.21),
    ("dallas", 32.78, -96.8),
    ("johannesburg", -26.2, 28.05),
    ("stockholm", 59.33, 18.07),
    ("hong-kong", 22.32, 114.17),
    ("chicago", 41.88, -87.63),
    ("dubai", 25.2, 55.27),
    ("madrid", 40.42, -3.7),
    ("seattle", 47.61, -122.33),
    ("seoul", 37.57, 126.98),
    ("mexico", 19.43, -99.13),
    ("warsaw", 52.23, 21.01),
    ("lagos", 6.52, 3.38),
    ("miami", 25.76, -80.19),
    ("istanbul", 41.01, 28.98),
    ("santiago", -33.45, -70.67),
    ("jakarta", -6.21, 106.85),
];

/// Well-known hosting sites, and after them the cities.
pub fn sites() -> impl Iterator<Item = (String, Position)> {
    let known = SITES.into_iter().filter_map(|(name, latitude, longitude)| {
        Some((name.into(), Position::new(latitude, longitude).ok()?))
    });
    known.chain(cities().enumerate().filter_map(|(index, city)| {
        Some((format!("site-{}", SITES.len() + index + 1), city.position?))
    }))
}

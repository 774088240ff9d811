//! The demo's clients: the simulator's cities, each with a made-up network.

use donar_core::geo::Position;
use donar_core::net::Prefix;
use donar_sim::mesh::world;

/// How many cities send queries.
pub const CITIES: usize = 400;

/// The clients of one city.
pub struct City {
    pub region: world::Region,
    pub position: Position,
    pub network: Prefix,
    /// The index of the nearest node, which gets all of the city's queries.
    pub node: usize,
}

/// The cities, divided among nodes at the simulator's first sites.
pub fn with_nearest_of(nodes: usize) -> Vec<City> {
    let sites: Vec<Position> = world::sites()
        .take(nodes)
        .map(|(_, position)| position)
        .collect();
    let city = |(index, region): (usize, world::Region)| {
        let position = region.position?;
        Some(City {
            region,
            position,
            network: world::network(index)?,
            node: nearest(position, &sites)?,
        })
    };
    world::cities()
        .take(CITIES)
        .enumerate()
        .filter_map(city)
        .collect()
}

/// The cities as a geo source in CSV.
pub fn geo_source(cities: &[City]) -> String {
    let row = |city: &City| {
        let country = city.region.country.map(String::from).unwrap_or_default();
        format!("{},{},{country}\n", city.network, city.position)
    };
    cities.iter().map(row).collect()
}

fn nearest(position: Position, sites: &[Position]) -> Option<usize> {
    let distance = |site: usize| position.distance_km(sites[site]);
    (0..sites.len()).min_by(|a, b| distance(*a).total_cmp(&distance(*b)))
}

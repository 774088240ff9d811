//! Write a DONAR cost plugin: one function that prices a replica for any region.
//!
//! ```
//! use donar_plugin::{FORBIDDEN, Region, Replica};
//!
//! fn cost(replica: &Replica) -> impl Fn(&Region, f32) -> f32 {
//!     let reach_km = replica.number("reach").unwrap_or(f32::INFINITY);
//!     move |region, default_ms| match region.distance_km(replica) {
//!         Some(km) if km > f64::from(reach_km) => FORBIDDEN,
//!         _ => default_ms,
//!     }
//! }
//!
//! donar_plugin::export!(cost);
//! ```

pub use donar_geometry::{Country, EARTH_RADIUS_KM, Position, round_trip_ms};

/// The cost of a pair that must not be used.
pub const FORBIDDEN: f32 = f32::INFINITY;

/// Clients in one place. Those that cannot be located have neither a position nor a country.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Region {
    /// Where the clients are.
    pub position: Option<Position>,
    /// The country that they are in.
    pub country: Option<Country>,
}

/// One of the service's replicas.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Replica {
    /// Its name in the service.
    pub name: String,
    /// Where it is, if that is known.
    pub position: Option<Position>,
    /// The country of the region nearest to its position.
    pub country: Option<Country>,
    /// The keys and values that the service gives it.
    pub tags: Vec<(String, String)>,
}

impl Region {
    /// A region with this position and country.
    pub fn new(position: Option<Position>, country: Option<Country>) -> Self {
        Self { position, country }
    }

    /// The distance to a replica along a great circle, if both have a position.
    pub fn distance_km(&self, replica: &Replica) -> Option<f64> {
        Some(self.position?.distance_km(replica.position?))
    }

    /// Whether the region's country has this two-letter code.
    pub fn is_in(&self, code: &str) -> bool {
        self.country
            .is_some_and(|country| country.as_str().eq_ignore_ascii_case(code))
    }
}

impl Replica {
    /// A replica with only tags, for tests.
    pub fn tagged(tags: &[(&str, &str)]) -> Self {
        Self {
            tags: tags
                .iter()
                .map(|(key, value)| ((*key).into(), (*value).into()))
                .collect(),
            ..Self::default()
        }
    }

    /// The value of a tag, if the replica has it.
    pub fn tag(&self, key: &str) -> Option<&str> {
        self.tags
            .iter()
            .find(|(other, _)| other == key)
            .map(|(_, value)| value.as_str())
    }

    /// A tag as a number. One that is there but is no number gives NaN, so that the mistake is
    /// reported instead of being taken for a default.
    pub fn number(&self, key: &str) -> Option<f32> {
        self.tag(key)
            .map(|text| text.trim().parse().unwrap_or(f32::NAN))
    }
}

/// Replaces each of a batch's default costs by the plugin's. [`export!`] calls this.
pub fn rewrite<'a, F>(
    regions: &[Region],
    replicas: &'a [Replica],
    costs: &mut [f32],
    cost: impl Fn(&'a Replica) -> F,
) where
    F: Fn(&Region, f32) -> f32,
{
    let cost_functions: Vec<F> = replicas.iter().map(cost).collect();
    // There is a row for each region, with a cost for each replica.
    let rows = costs.chunks_mut(replicas.len().max(1));
    for (region, row) in regions.iter().zip(rows) {
        for (cost, cost_function) in row.iter_mut().zip(&cost_functions) {
            *cost = cost_function(region, *cost);
        }
    }
}

/// Makes a `fn(&Replica) -> impl Fn(&Region, f32) -> f32` the plugin. The outer function runs once
/// for each replica in a batch; the closure gets each region with its default cost.
#[macro_export]
#[rustfmt::skip] // It would indent the nested macro call wrongly.
macro_rules! export {
    ($cost:path) => {
        const _: () = {
            use $crate::bindings::{self, exports::donar::plugin::cost as wit};
            struct Plugin;
            impl wit::Guest for Plugin {
                fn costs(
                    regions: Vec<wit::Region>,
                    replicas: Vec<wit::Replica>,
                    mut costs: Vec<f32>,
                ) -> Vec<f32> {
                    let (regions, replicas) = bindings::convert(regions, replicas);
                    $crate::rewrite(&regions, &replicas, &mut costs, $cost);
                    costs
                }
            }
            #[cfg(target_family = "wasm")]
            bindings::export_plugin!(Plugin with_types_in bindings);
            // Tests on the host export nothing, so this keeps the function from being dead code.
            #[cfg(not(target_family = "wasm"))]
            let _ = <Plugin as wit::Guest>::costs;
        };
    };
}

/// The glue between the WIT interface and this crate's types, for [`export!`].
#[doc(hidden)]
#[allow(
    unsafe_code,
    clippy::undocumented_unsafe_blocks,
    reason = "wit-bindgen writes the glue"
)]
pub mod bindings {
    wit_bindgen::generate!({ path: "../../wit", pub_export_macro: true, export_macro_name: "export_plugin" });

    use super::{Country, Position, Region, Replica};
    use exports::donar::plugin::cost as wit;

    /// Turns a call's arguments into this crate's types.
    pub fn convert(
        regions: Vec<wit::Region>,
        replicas: Vec<wit::Replica>,
    ) -> (Vec<Region>, Vec<Replica>) {
        let regions = regions.into_iter().map(region).collect();
        let replicas = replicas.into_iter().map(replica).collect();
        (regions, replicas)
    }

    fn region(given: wit::Region) -> Region {
        Region {
            position: given.position.and_then(position),
            country: given.country.and_then(country),
        }
    }

    fn replica(given: wit::Replica) -> Replica {
        Replica {
            name: given.name,
            position: given.position.and_then(position),
            country: given.country.and_then(country),
            tags: given.tags,
        }
    }

    fn position(given: wit::Position) -> Option<Position> {
        Position::new(given.latitude, given.longitude).ok()
    }

    fn country((first, second): wit::Country) -> Option<Country> {
        Country::from_letters(first, second)
    }
}

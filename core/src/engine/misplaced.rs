//! Finds slips in a replica's `location`, by comparing it with where its address is.

use crate::geo::{Atlas, Position};
use crate::policy::Endpoint;
use alloc::{format, string::String};

/// Geo sources are often wrong by this much.
const LEAST_ERROR_KM: f64 = 500.0;
/// A slip explains the error if mending it leaves no more than this part of the distance.
const REMAINING_PART: f64 = 0.35;

/// A warning, if the location is far from the address and an everyday slip would explain that.
/// Distance alone says nothing, since a wrong geo source is a reason to state a location.
pub(super) fn warning(endpoint: &Endpoint, atlas: &Atlas) -> Option<String> {
    let stated = endpoint.location?;
    let mut addresses = endpoint.addresses.iter();
    let found = addresses.find_map(|address| atlas.position_of(*address))?;
    let slip = likely_slip(stated, found)?;
    Some(format!(
        "replica {} has location {stated}, which is {:.0} km from where its address is ({found}); \
         {slip}",
        endpoint.name,
        stated.distance_km(found)
    ))
}

fn likely_slip(stated: Position, found: Position) -> Option<&'static str> {
    let error_km = stated.distance_km(found);
    if error_km < LEAST_ERROR_KM {
        return None;
    }
    let latitude = stated.latitude();
    let longitude = stated.longitude();
    let slips = [
        (longitude, latitude, "are latitude and longitude swapped?"),
        (latitude, -longitude, "has the longitude the wrong sign?"),
        (-latitude, longitude, "has the latitude the wrong sign?"),
    ];
    let remaining = slips.into_iter().filter_map(|(latitude, longitude, slip)| {
        let mended = Position::new(latitude, longitude).ok()?;
        Some((mended.distance_km(found), slip))
    });
    let (remaining_km, slip) = remaining.min_by(|a, b| a.0.total_cmp(&b.0))?;
    (remaining_km <= REMAINING_PART * error_km).then_some(slip)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_error_that_a_slip_explains_is_reported() {
        let slip = |stated: &str, found: &str| {
            likely_slip(stated.parse().unwrap(), found.parse().unwrap()).unwrap_or_default()
        };
        assert!(slip("8.68,50.11", "51,9").contains("swapped"));
        assert!(slip("40.7,74", "39,-77").contains("longitude the wrong sign"));
        assert!(slip("33.9,151.2", "-33.9,151.2").contains("latitude the wrong sign"));
        assert_eq!(slip("51.5,0.1", "51.5,-0.1"), "");
        assert_eq!(slip("50.11,8.68", "37.4,-122.1"), "");
    }
}

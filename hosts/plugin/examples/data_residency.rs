//! Clients use only replicas in their own country or bloc, where it has one.
//!
//! A replica's country is its `country` tag, or else the one at its position. Clients whose bloc has
//! no replica that is up have nowhere allowed, and so get the nearest.

use donar_plugin::{Country, FORBIDDEN, Region, Replica};

/// The European Economic Area.
const EEA: &str =
    "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK";

fn cost(replica: &Replica) -> impl Fn(&Region, f32) -> f32 {
    let home: Option<Country> = match replica.tag("country") {
        Some(code) => code.parse().ok(),
        None => replica.country,
    };
    let bloc: Vec<Country> = EEA
        .split(' ')
        .filter_map(|code| code.parse().ok())
        .collect();
    let served = if home.is_some_and(|home| bloc.contains(&home)) {
        bloc
    } else {
        home.into_iter().collect()
    };
    move |region, default_ms| match region.country {
        Some(country) if served.contains(&country) => default_ms,
        _ => FORBIDDEN,
    }
}

donar_plugin::export!(cost);

#[test]
fn clients_stay_in_their_country_or_bloc() {
    let allowed = |home: &str, client: &str| {
        let replica = Replica::tagged(&[("country", home)]);
        let region = Region::new(None, client.parse().ok());
        cost(&replica)(&region, 9.0) == 9.0
    };
    assert!(allowed("DE", "FR") && allowed("US", "US"));
    assert!(!allowed("GB", "FR") && !allowed("DE", "GB") && !allowed("DE", ""));
}

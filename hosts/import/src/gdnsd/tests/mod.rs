mod files;
mod geoip;
mod plugins;

use crate::Import;
use donar_core::name::Key;

const ZONE_HEAD: &str = "@ 900 SOA ns1 admin 1 7200 900 86400 900\n@ NS ns1\nns1 A 192.0.2.53\n";

/// Imports a configuration with these records in example.org, the first being on line 4.
#[track_caller]
fn import(config: &str, records: &str) -> Import {
    let zone = format!("{ZONE_HEAD}{records}\n");
    super::parse(config, &Key::from_text("example.org"), &zone).unwrap()
}

//! The targets for other servers' configurations.

use donar_core::name::Key;
use donar_files::service;
use donar_import::Import;
use std::path::Component;

/// gdnsd's configuration, then a line of `%%`, and then a zone file.
pub fn gdnsd(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let (config, zone) = text.split_once("\n%%\n").unwrap_or((&text, ""));
    if let Ok(import) = donar_import::gdnsd::parse(config, &Key::from_text("example.org"), zone) {
        check(&import);
    }
}

/// A listing of Route 53.
pub fn route53(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    if let Ok(import) = donar_import::route53::parse(&text, "zone.json", None) {
        check(&import);
    }
}

/// Every file must lie directly in one of the two folders, and be readable.
fn check(import: &Import) {
    for (path, text) in import.files() {
        let components: Vec<Component> = path.components().collect();
        assert!(matches!(
            components[..],
            [Component::Normal(_), Component::Normal(_)]
        ));
        if path.starts_with(donar_import::ZONES_FOLDER) {
            donar_zone_file::parse(&text).unwrap();
        } else {
            service::parse(&text).unwrap();
        }
    }
}

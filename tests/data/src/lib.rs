//! Finds the outside data that some tests read. None of it is part of the project.

pub mod rtt;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

/// A path inside the checkout.
pub fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
}

/// A file or folder under `DONAR_TEST_DATA`. Where it is absent, says that the test is skipped.
pub fn find(name: &str) -> Option<PathBuf> {
    let folder = std::env::var("DONAR_TEST_DATA").unwrap_or_else(|_| "../shared/data".into());
    present(in_checkout(&folder).join(name))
}

/// The DB-IP City files that `just geo` fetches.
pub fn dbip_city() -> Option<Vec<PathBuf>> {
    ["ipv4", "ipv6"]
        .iter()
        .map(|family| present(in_checkout(&format!("geo/dbip-city-{family}.mmdb"))))
        .collect()
}

pub fn gunzip(path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).expect("the file exists");
    flate2::read::GzDecoder::new(file)
        .read_to_end(&mut bytes)
        .expect("the file is gzip");
    bytes
}

fn present(path: PathBuf) -> Option<PathBuf> {
    if !path.exists() {
        // Written directly, since the test harness hides what a passing test prints.
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        let _ = writeln!(
            std::io::stderr(),
            "SKIPPED {test}: {} is absent",
            path.display()
        );
        return None;
    }
    Some(path)
}

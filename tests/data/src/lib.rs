//! Finds the outside data that some tests read. None of it is part of the project.
//!
//! A test that reads it is marked `#[ignore = "needs data set NAME"]`, and `just test` runs it
//! wherever that data set is present.

pub mod rtt;

use std::io::Read;
use std::path::{Path, PathBuf};

/// A path inside the checkout.
pub fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
}

/// The folder of the data sets. `tests/skipped` looks in the same one.
fn data_folder() -> PathBuf {
    let folder = std::env::var("DONAR_TEST_DATA").unwrap_or_else(|_| "../shared/data".into());
    in_checkout(&folder)
}

/// A file or folder under `DONAR_TEST_DATA`. Panics if it is absent.
#[track_caller]
pub fn find(name: &str) -> PathBuf {
    let path = data_folder().join(name);
    assert!(
        path.exists(),
        "{} is absent: set DONAR_TEST_DATA to the folder that holds {name}",
        path.display()
    );
    path
}

/// The DB-IP City files for IPv4 and IPv6. Panics if they are absent.
pub fn dbip_city() -> [PathBuf; 2] {
    ["ipv4", "ipv6"].map(|family| {
        let path = in_checkout(&format!("geo/dbip-city-{family}.mmdb"));
        assert!(
            path.exists(),
            "{} is absent: run `just geo`",
            path.display()
        );
        path
    })
}

/// The unpacked contents of a gzip file.
pub fn gunzip(path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).expect("the file exists");
    flate2::read::GzDecoder::new(file)
        .read_to_end(&mut bytes)
        .expect("the file is gzip");
    bytes
}

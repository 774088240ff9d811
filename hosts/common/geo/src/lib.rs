//! Compiles geo sources into one [`Atlas`]: a table from address to region.

mod asn;
mod columns;
mod gazetteer;
mod location;
mod mmdb;
mod mmdb_record;
mod prefix_csv;
mod regions;

pub use asn::AsDatabase;

use donar_core::geo::Atlas;
use donar_core::net::PrefixTable;
use donar_files::{FileError, text};
use regions::{Detail, Regions};
use std::path::{Path, PathBuf};

const LARGEST_DATABASE_BYTES: u64 = 2 << 30;

/// Loads mmdb files, prefix CSV files and RFC 8805 geofeeds. Where they overlap, later files win.
pub fn load(paths: &[PathBuf]) -> Result<Atlas, FileError> {
    load_with_warnings(paths, |_| {})
}

/// Like [`load`], and tells `warn` what it passed over, such as a geofeed's broken lines.
pub fn load_with_warnings(
    paths: &[PathBuf],
    mut warn: impl FnMut(FileError),
) -> Result<Atlas, FileError> {
    let mut regions = Regions::default();
    let mut table = PrefixTable::default();
    for path in paths {
        let source = load_one(path, &mut regions).map_err(|error| error.in_file(path))?;
        for warning in source.warnings {
            warn(warning.in_file(path));
        }
        table = table.overlaid_with(source.table);
    }
    Ok(Atlas::new(regions.finish(), table))
}

/// What one file gives.
struct Source {
    table: PrefixTable,
    warnings: Vec<FileError>,
}

fn load_one(path: &Path, regions: &mut Regions) -> Result<Source, FileError> {
    // Read, not mapped: a mapped file that is overwritten in place would crash the node.
    let bytes = text::read_bytes(path, LARGEST_DATABASE_BYTES)?;
    let is_named_mmdb = path
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("mmdb"));
    compile(&bytes, is_named_mmdb, regions)
}

/// Reads one source of any kind.
pub fn parse(bytes: &[u8]) -> Result<Atlas, FileError> {
    let mut regions = Regions::default();
    let source = compile(bytes, false, &mut regions)?;
    Ok(Atlas::new(regions.finish(), source.table))
}

/// Makes one source's table, and adds its places to `regions`.
fn compile(bytes: &[u8], is_named_mmdb: bool, regions: &mut Regions) -> Result<Source, FileError> {
    let detail = Detail::for_source(bytes.len());
    let mut warnings = Vec::new();
    let table = if is_named_mmdb || mmdb::is_mmdb(bytes) {
        mmdb::compile(bytes, regions, detail)?
    } else {
        prefix_csv::compile(bytes, regions, detail, &mut warnings)?
    };
    if table.ranges() == 0 {
        return Err(FileError::new(
            "it locates no network: no record has coordinates, a country or a continent",
        ));
    }
    Ok(Source { table, warnings })
}

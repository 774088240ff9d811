//! Walks the networks of a MaxMind DB file.

use crate::mmdb_record::Facts;
use crate::regions::{Detail, Regions};
use donar_core::net::{Prefix, PrefixTable};
use donar_files::FileError;
use foldhash::HashMap;
use maxminddb::{MaxMindDbError, Reader};
use std::collections::hash_map::Entry;

/// The format puts this marker before the metadata, within [`METADATA_BYTES`] of the file's end.
const METADATA_MARKER: &[u8] = b"\xab\xcd\xefMaxMind.com";
const METADATA_BYTES: usize = 128 * 1024;

/// Whether the bytes end as an mmdb file does.
pub fn is_mmdb(bytes: &[u8]) -> bool {
    bytes[bytes.len().saturating_sub(METADATA_BYTES)..]
        .windows(METADATA_MARKER.len())
        .any(|window| window == METADATA_MARKER)
}

/// Makes a table of the database's networks, and adds their places to `regions`.
pub fn compile(
    bytes: &[u8],
    regions: &mut Regions,
    detail: Detail,
) -> Result<PrefixTable, FileError> {
    let reader = Reader::from_source(bytes).map_err(damaged)?;
    // A tree has one leaf more than it has nodes; a damaged one can loop and have endless leaves.
    let most_networks = 4 * (reader.metadata().node_count as usize + 1);
    // Many networks share a record, which is decoded only once.
    let mut region_by_offset: HashMap<u32, Option<u16>> = HashMap::default();
    let mut table = PrefixTable::default();
    let options = maxminddb::WithinOptions::default().include_networks_without_data();
    for (count, found) in reader.networks(options).map_err(damaged)?.enumerate() {
        let found = found.map_err(damaged)?;
        if count > most_networks {
            return Err(FileError::new(
                "it is not a whole mmdb file: its search tree loops",
            ));
        }
        let Some(offset) = found.offset() else {
            continue;
        };
        let region = match region_by_offset.entry(offset as u32) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                let facts: Facts = found.decode().map_err(damaged)?.unwrap_or_default();
                let region = regions.add(&facts.location(), detail)?;
                entry.insert(region);
                region
            }
        };
        if let Some(region) = region {
            let network = found.network().map_err(damaged)?;
            table.insert_in_order(Prefix::around(network.ip(), network.prefix()), region);
        }
    }
    Ok(table)
}

/// The error for a database that cannot be read.
pub fn damaged(cause: MaxMindDbError) -> FileError {
    FileError::new(format!("it is not a whole mmdb file: {cause}"))
}

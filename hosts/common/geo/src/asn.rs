//! Which autonomous system an address is in, from an mmdb file of MaxMind, DB-IP or IPinfo.

use crate::{LARGEST_DATABASE_BYTES, mmdb};
use donar_files::{FileError, text};
use maxminddb::{PathElement::Key, Reader};
use std::net::IpAddr;
use std::path::Path;

/// A database from address to AS number, held in memory.
pub struct AsDatabase(Reader<Vec<u8>>);

impl AsDatabase {
    /// Loads a database, or gives `None` if the file is of another kind.
    pub fn open(path: &Path) -> Result<Option<Self>, FileError> {
        let bytes = text::read_bytes(path, LARGEST_DATABASE_BYTES)?;
        if !mmdb::is_mmdb(&bytes) {
            return Ok(None);
        }
        let reader =
            Reader::from_source(bytes).map_err(|cause| mmdb::damaged(cause).in_file(path))?;
        Ok(Some(Self(reader)))
    }

    /// The number of the AS that holds the address.
    pub fn find(&self, address: IpAddr) -> Option<u32> {
        let found = self.0.lookup(address).ok()?;
        if let Ok(Some(number)) = found.decode_path(&[Key("autonomous_system_number")]) {
            return Some(number);
        }
        // IPinfo writes text such as "AS64500".
        let text: &str = found.decode_path(&[Key("asn")]).ok()??;
        text.trim_start_matches("AS").parse().ok()
    }
}

//! Which autonomous system an address is in, from an mmdb file of MaxMind, DB-IP or IPinfo.

use crate::mmdb::damaged;
use donar_files::FileError;
use maxminddb::{PathElement::Key, Reader};
use std::net::IpAddr;

pub struct AsDatabase(Reader<Vec<u8>>);

impl AsDatabase {
    /// `None` if it is no mmdb file.
    pub fn open(path: &std::path::Path) -> Result<Option<Self>, FileError> {
        let bytes = donar_files::text::read_bytes(path, crate::LARGEST_DATABASE_BYTES)?;
        crate::mmdb::is_one(&bytes)
            .then(|| {
                Reader::from_source(bytes)
                    .map(Self)
                    .map_err(|cause| damaged(cause).in_file(path))
            })
            .transpose()
    }

    pub fn find(&self, address: IpAddr) -> Option<u32> {
        let found = self.0.lookup(address).ok()?;
        let as_text = || {
            found
                .decode_path::<&str>(&[Key("asn")])
                .ok()??
                .trim_start_matches("AS")
                .parse()
                .ok()
        };
        found
            .decode_path(&[Key("autonomous_system_number")])
            .ok()
            .flatten()
            .or_else(as_text)
    }
}

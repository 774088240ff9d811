//! Writes an import's files.

use crate::Import;
use crate::naming::zone_file_name;
use donar_files::FileError;
use donar_files::service::to_toml;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// Where the zone files go, for `donar zone import`.
pub const ZONES_FOLDER: &str = "zones";
/// Where the services go, for `donar apply`.
pub const SERVICES_FOLDER: &str = "services";

impl Import {
    /// Each file's path within the output folder, and its text.
    pub fn files(&self) -> Vec<(PathBuf, String)> {
        let mut files = Vec::new();
        for zone in &self.zones {
            let path = Path::new(ZONES_FOLDER).join(zone_file_name(zone.apex()));
            files.push((path, donar_zone_file::write(zone)));
        }
        for service in &self.services {
            let path = Path::new(SERVICES_FOLDER).join(format!("{}.toml", service.name));
            files.push((path, to_toml(service)));
        }
        files
    }

    /// Writes the files into `out`. If one is there with other contents, nothing is written
    /// unless `may_replace`. Files of other names stay, so that several imports can share a folder.
    pub fn write(&self, out: &Path, may_replace: bool) -> Result<(), FileError> {
        let mut changed = Vec::new();
        for (path, text) in self.files() {
            let path = out.join(path);
            if holds(&path, &text) {
                continue;
            }
            if path.symlink_metadata().is_ok() && !may_replace {
                let cause = "it exists with other contents; give --force to replace it";
                return Err(FileError::new(cause).in_file(path));
            }
            changed.push((path, text));
        }
        for folder in [ZONES_FOLDER, SERVICES_FOLDER] {
            let folder = out.join(folder);
            fs::create_dir_all(&folder).map_err(|cause| cannot_write(&folder, &cause))?;
        }
        for (path, text) in changed {
            replace(&path, &text).map_err(|cause| cannot_write(&path, &cause))?;
        }
        Ok(())
    }
}

fn holds(path: &Path, text: &str) -> bool {
    let has_length = |file: fs::Metadata| file.is_file() && file.len() == text.len() as u64;
    path.metadata().is_ok_and(has_length) && fs::read(path).is_ok_and(|old| old == text.as_bytes())
}

/// Removes the old file first, so that a link in its place is not followed out of the folder.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        _ => File::create_new(path)?.write_all(text.as_bytes()),
    }
}

fn cannot_write(path: &Path, cause: &io::Error) -> FileError {
    FileError::new(format!("cannot write it: {cause}")).in_file(path)
}

//! Reads a map of the geoip plugin, with the files that it names.

use super::database::Database;
use super::map::Map;
use super::places::Places;
use super::syntax::{self, Budget};
use super::value::Value;
use crate::assembly::Assembly;
use crate::notes::Notes;
use donar_files::FileError;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const KEYS: &[&str] = &[
    "auto_dc_coords",
    "auto_dc_limit",
    "datacenters",
    "geoip2_db",
    "ignore_ecs",
    "map",
    "nets",
];
const DEFAULT_AUTO_LIMIT: usize = 3;

/// Reads maps and the files that they name, each database once.
pub struct MapReader {
    /// Where those files are. Without it, none is read.
    folder: Option<PathBuf>,
    databases: BTreeMap<PathBuf, Option<Database>>,
    budget: Budget,
}

impl MapReader {
    pub fn new(config_folder: Option<&Path>) -> Self {
        Self {
            folder: config_folder.map(|folder| folder.join("geoip")),
            databases: BTreeMap::new(),
            budget: Budget::default(),
        }
    }

    pub fn read(&mut self, value: &Value, assembly: &mut Assembly) -> Result<Map, FileError> {
        value.note_other_keys(&[KEYS], &mut assembly.left_out);
        let mut map = Map::of_datacenters(value.require("datacenters")?)?;
        if let Some(coordinates) = value.get("auto_dc_coords") {
            map.locate(coordinates)?;
            let limit = value.number_or("auto_dc_limit", DEFAULT_AUTO_LIMIT)?;
            if (1..map.nearest().branches.len()).contains(&limit) {
                assembly.left_out.add(coordinates.fault(format!(
                    "auto_dc_limit is left out: a client whose nearest {limit} datacenters are \
                     down gets the next"
                )));
            }
        }
        if let Some(ignore_ecs) = value.get("ignore_ecs")
            && ignore_ecs.boolean()?
        {
            let cause = "left out: DONAR goes by the client subnet wherever a resolver sends one";
            assembly.left_out.add(ignore_ecs.fault(cause));
        }
        let database = match value.get("geoip2_db") {
            Some(name) => self.database(name, assembly)?,
            None => None,
        };
        let notes = &mut assembly.left_out;
        let mut places = Places {
            map: &mut map,
            database,
            notes,
        };
        places.read_world(value.get("map"))?;
        if let Some(nets) = value.get("nets") {
            self.read_nets(nets, &mut map, notes)?;
        }
        Ok(map)
    }

    fn database(
        &mut self,
        name: &Value,
        assembly: &mut Assembly,
    ) -> Result<Option<&Database>, FileError> {
        let Some(folder) = &self.folder else {
            return Ok(None);
        };
        let path = folder.join(name.text()?);
        let task = format!("add {} to `geo` in each node.toml", path.display());
        assembly.to_do.add(name.fault(task));
        let entry = self.databases.entry(path);
        let database = entry.or_insert_with_key(|path| Database::read(path));
        if database.is_none() {
            assembly.left_out.add(name.fault(
                "it cannot be read, so the map's places are taken as they are written, \
                 even those that gdnsd never finds in it",
            ));
        }
        Ok(database.as_ref())
    }

    fn read_nets(
        &mut self,
        nets: &Value,
        map: &mut Map,
        notes: &mut Notes,
    ) -> Result<(), FileError> {
        if nets.is_hash() {
            return map.add_networks(nets, notes);
        }
        let Some(folder) = &self.folder else {
            return Err(nets.fault("only a file can name another"));
        };
        match syntax::read(&folder.join(nets.text()?), &mut self.budget) {
            Ok(from_file) => map.add_networks(&from_file, notes),
            Err(error) => {
                notes.add(nets.fault(format!("its networks are left out: {error}")));
                Ok(())
            }
        }
    }
}

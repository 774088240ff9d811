//! Imports a hosted zone of Amazon Route 53, from what `aws route53 list-resource-record-sets`
//! prints.
//!
//! Simple record sets go into the zone. A name whose addresses or CNAME are routed becomes a service.

mod apex;
mod listing;
mod names;
mod policies;
mod record_set;
mod regions;
#[cfg(test)]
mod tests;

use crate::Import;
use crate::assembly::Assembly;
use crate::notes::Notes;
use donar_core::route::Clients;
use donar_files::{FileError, text};
use policies::{MOST_SETS, Sets};
use record_set::{RecordSet, Routing};
use std::mem::discriminant;
use std::path::Path;

/// Reads a listing. `origin` names its zone, which is needed only if the SOA record is missing.
pub fn read(path: &Path, origin: Option<&str>) -> Result<Import, FileError> {
    let bytes = text::read_bytes(path, text::LARGEST_FILE_BYTES)?;
    let name = path.display().to_string();
    let import = match str::from_utf8(&bytes) {
        // Compact JSON is one line, which may be longer than other files' lines may.
        Ok(compact)
            if compact.starts_with(['{', '[']) && !compact.contains(['\0', '\r', '\x1a']) =>
        {
            parse(compact, &name, origin)
        }
        _ => text::decode(&bytes).and_then(|text| parse(&text, &name, origin)),
    };
    import.map_err(|error| error.in_file(path))
}

/// Reads the text of a listing. Notes say that it is in `file`.
pub fn parse(text: &str, file: &str, origin: Option<&str>) -> Result<Import, FileError> {
    let mut assembly = Assembly::default();
    let sets = gather(text, file, &mut assembly.left_out)?;
    let apex = apex::find(&sets, origin)?;
    let (mut zone, steered) = names::sort_out(&sets, apex, &mut assembly.left_out);
    apex::review(&mut zone, &sets, file, &mut assembly.to_do)?;
    note_need_of_geo(&sets, &mut assembly.to_do);
    assembly.steered = steered;
    assembly.add_zone(zone, Path::new(file));
    Ok(assembly.finish())
}

/// Route 53 has its own geo data, and a node has none until it is given some.
fn note_need_of_geo(sets: &Sets, to_do: &mut Notes) {
    let goes_by_place = |set: &&RecordSet| match set.routing {
        Routing::Nearest(_) => true,
        Routing::Clients(clients) => clients != Clients::Everyone,
        _ => false,
    };
    if let Some(first) = sets.0.values().flatten().find(goes_by_place) {
        let task = "it goes by where clients are; add a database to `geo` in each node.toml";
        to_do.add(first.source.fault(task));
    }
}

/// Groups the record sets by name and type. Those of a group are all routed in one way.
fn gather(text: &str, file: &str, notes: &mut Notes) -> Result<Sets, FileError> {
    let mut sets = Sets::default();
    for (listed, source) in listing::read(text, file, notes)? {
        let left_out = |cause: &str| source.fault(format!("left out: {cause}"));
        let set = RecordSet::new(&listed, &source, notes).map_err(|cause| left_out(&cause));
        let Some(set) = notes.keep(set) else {
            continue;
        };
        let group = sets.0.entry((set.name.clone(), set.kind)).or_default();
        match group.first().map(|first| first.routing) {
            Some(Routing::Simple) => notes.add(left_out("its name and type are listed already")),
            Some(routing) if discriminant(&routing) != discriminant(&set.routing) => {
                notes.add(left_out(
                    "others of its name and type are routed another way",
                ));
            }
            _ if group.len() == MOST_SETS => notes.add(left_out("its name has too many sets")),
            _ => group.push(set),
        }
    }
    Ok(sets)
}

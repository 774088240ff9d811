//! The zone's own name, and the SOA and NS records that AWS put there.

use super::policies::Sets;
use super::record_set::parse_name;
use crate::notes::Notes;
use donar_core::name::Key;
use donar_core::zone::{Zone, kind};
use donar_files::FileError;
use donar_zone_file::record::encode_data;

/// What is in the names of all of Route 53's servers.
const AWS_MARK: &[u8] = b"awsdns";
/// The TTL of an SOA or NS record that is made up.
const MADE_UP_TTL: u32 = 900;

/// The name of the SOA record. A part of a listing has none, and its zone is taken to be the longest
/// name that holds all others.
pub fn find(sets: &Sets, origin: Option<&str>) -> Result<Key, FileError> {
    if let Some(origin) = origin {
        return parse_name(origin).map_err(|cause| FileError::new(format!("--origin: {cause}")));
    }
    if let Some((apex, _)) = sets.0.keys().find(|(_, kind)| *kind == kind::SOA) {
        return Ok(apex.clone());
    }
    let names = || sets.0.keys().map(|(name, _)| name);
    let first = names()
        .next()
        .ok_or_else(|| FileError::new("it has no record set that can be read"))?;
    let mut candidates = first.ancestry().map(Key::from);
    let holds_all = |apex: &Key| names().all(|name| name.is_within(apex));
    let apex = candidates
        .find(holds_all)
        .filter(|apex| apex.labels().count() > 1);
    apex.ok_or_else(|| FileError::new("it has no SOA record; name its zone with --origin"))
}

/// Makes up the SOA and NS records if they are missing, and says what must change in them.
pub fn review(
    zone: &mut Zone,
    sets: &Sets,
    file: &str,
    to_do: &mut Notes,
) -> Result<(), FileError> {
    let apex = zone.apex().clone();
    for (kind, name, made_up, task) in [
        (
            kind::SOA,
            "SOA",
            "ns.invalid. hostmaster.invalid. 1 7200 900 1209600 300",
            "put your first name server and your own mail address in it",
        ),
        (
            kind::NS,
            "NS",
            "ns.invalid.",
            "name your nodes in it, and then at the registrar",
        ),
    ] {
        let Some(set) = zone.records(apex.bytes(), kind) else {
            let data = encode_data(kind, made_up).map_err(FileError::new)?;
            zone.add(&apex, kind, MADE_UP_TTL, data)
                .map_err(FileError::new)?;
            let cause = format!("the zone {apex} had no {name} record, so one is made up; {task}");
            to_do.add(FileError::new(cause).in_file(file));
            continue;
        };
        let names_aws = |data: &Vec<u8>| data.windows(AWS_MARK.len()).any(|part| part == AWS_MARK);
        if set.data.iter().any(names_aws)
            && let Some(listed) = sets.at(&apex, kind).first()
        {
            to_do.add(
                listed
                    .source
                    .fault(format!("it still names AWS's servers; {task}")),
            );
        }
    }
    Ok(())
}

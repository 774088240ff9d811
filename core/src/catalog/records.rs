//! An account's static DNS records, and which of them may share a name.

use crate::name::RecordName;
use crate::zone::RecordSet;
use crate::zone::kind::{A, AAAA, CNAME, DNAME, NS, SOA, can_be_stored};
use crate::{Invalid, require};
use alloc::{collections::BTreeMap, vec::Vec};

/// Static records by name and numeric type.
pub type Records = BTreeMap<(RecordName, u16), RecordSet>;

/// The types of the records at a name.
pub(super) fn kinds_at(records: &Records, name: &RecordName) -> Vec<u16> {
    records
        .range((name.clone(), 0)..=(name.clone(), u16::MAX))
        .map(|((_, kind), _)| *kind)
        .collect()
}

/// Whether records of this type would take the place of a service's answers at the same name.
pub(super) fn displaces_a_service(kind: u16) -> bool {
    matches!(kind, A | AAAA | CNAME | NS)
}

/// Refuses a record set that DNS does not allow at this name, beside the types already there.
pub(super) fn check_placement(
    name: &RecordName,
    kind: u16,
    set: &RecordSet,
    present_kinds: &[u16],
) -> Result<(), Invalid> {
    require!(
        can_be_stored(kind) && kind != SOA,
        "records of that type cannot be stored"
    );
    require!(
        !matches!(kind, CNAME | DNAME) || set.data.len() == 1,
        "a name takes one CNAME or DNAME"
    );
    require!(
        name.as_str() != "@" || !matches!(kind, NS | CNAME | DNAME),
        "NS, CNAME or DNAME records at @ would hide the account's names or its domains' own records"
    );
    let can_coexist = |other: &u16| *other == kind || (*other != CNAME && kind != CNAME);
    require!(
        present_kinds.iter().all(can_coexist),
        "{name} cannot have a CNAME beside other records"
    );
    Ok(())
}

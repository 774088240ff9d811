//! Writes a zone as a file.

use crate::record::describe_data;
use donar_core::zone::{Zone, kind};

/// The text of a zone's file: the SOA first, and then a line for each record, with full names.
/// It reads back as the same zone, whatever the file is called.
pub fn write(zone: &Zone) -> String {
    let (soa, others): (Vec<_>, Vec<_>) = zone
        .sorted()
        .into_iter()
        .partition(|(_, kind, _)| *kind == kind::SOA);
    let mut text = format!("$ORIGIN {}\n", zone.apex());
    for (owner, kind, set) in soa.into_iter().chain(others) {
        let head = format!("{owner} {} IN ", set.ttl);
        for data in &set.data {
            text.push_str(&head);
            text.push_str(&describe_data(kind, data));
            text.push('\n');
        }
    }
    text
}

//! The JSON that `aws route53 list-resource-record-sets` prints.

use crate::notes::{Notes, Source};
use donar_files::FileError;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::rc::Rc;

/// A hundred times what a hosted zone may have unless its quota is raised.
const MOST_RECORD_SETS: usize = 1_000_000;

/// One reply. A file may hold several, one after another.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Page<'a> {
    #[serde(borrow)]
    resource_record_sets: Vec<&'a RawValue>,
    is_truncated: Option<bool>,
    next_token: Option<IgnoredAny>,
    next_record_name: Option<IgnoredAny>,
}

/// A record set as it is listed.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Listed {
    pub name: String,
    #[serde(rename = "Type")]
    pub kind: String,
    #[serde(rename = "TTL")]
    pub ttl: Option<u32>,
    pub resource_records: Option<Vec<ResourceRecord>>,
    pub alias_target: Option<AliasTarget>,
    pub set_identifier: Option<String>,
    pub health_check_id: Option<String>,
    pub traffic_policy_instance_id: Option<String>,
    pub weight: Option<u32>,
    pub region: Option<String>,
    pub failover: Option<String>,
    pub multi_value_answer: Option<bool>,
    pub geo_location: Option<GeoLocation>,
    pub geo_proximity_location: Option<GeoProximityLocation>,
    pub cidr_routing_config: Option<CidrRoutingConfig>,
    #[serde(flatten)]
    pub others: BTreeMap<String, Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct ResourceRecord {
    pub value: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct AliasTarget {
    #[serde(rename = "DNSName")]
    pub name: String,
    pub evaluate_target_health: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct GeoLocation {
    pub continent_code: Option<String>,
    pub country_code: Option<String>,
    pub subdivision_code: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct GeoProximityLocation {
    #[serde(rename = "AWSRegion")]
    pub region: Option<String>,
    pub local_zone_group: Option<String>,
    pub coordinates: Option<Coordinates>,
    pub bias: Option<i32>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Coordinates {
    pub latitude: String,
    pub longitude: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct CidrRoutingConfig {
    pub collection_id: String,
    pub location_name: String,
}

/// The record sets of a listing, each with the line on which it starts.
pub fn read(text: &str, file: &str, notes: &mut Notes) -> Result<Vec<(Listed, Source)>, FileError> {
    let mut lines = Lines {
        text,
        file: file.into(),
        offset: 0,
        line: 1,
    };
    let mut sets = Vec::new();
    let mut is_whole = None;
    for document in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
        let document = document.map_err(|error| not_a_listing(1, &error))?.get();
        let start = lines.source_of(document);
        let page = parse_page(document).map_err(|error| not_a_listing(start.line, &error))?;
        let has_next = page.next_token.is_some() || page.next_record_name.is_some();
        is_whole = Some(!has_next && page.is_truncated != Some(true));
        if sets.len() + page.resource_record_sets.len() > MOST_RECORD_SETS {
            return Err(start.fault(format!("a listing may have {MOST_RECORD_SETS} record sets")));
        }
        for set in page.resource_record_sets {
            let source = lines.source_of(set.get());
            sets.extend(notes.keep(parse_set(set.get(), source)));
        }
    }
    if !is_whole.ok_or_else(|| FileError::new("it is empty"))? {
        let cause = "the listing is truncated, so the zone's later records are missing; \
                     list it again without --max-items or --no-paginate";
        notes.add(FileError::new(cause).in_file(file));
    }
    Ok(sets)
}

/// With `--query ResourceRecordSets`, the array is printed alone.
fn parse_page(document: &str) -> serde_json::Result<Page<'_>> {
    if !document.starts_with('[') {
        return serde_json::from_str(document);
    }
    Ok(Page {
        resource_record_sets: serde_json::from_str(document)?,
        is_truncated: None,
        next_token: None,
        next_record_name: None,
    })
}

fn parse_set(text: &str, mut source: Source) -> Result<(Listed, Source), FileError> {
    let fields: Value = serde_json::from_str(text).unwrap_or_default();
    let words = ["Name", "Type", "SetIdentifier"].map(|key| fields[key].as_str());
    source.subject = Vec::from_iter(words.into_iter().flatten()).join(" ").into();
    match serde_json::from_value(fields) {
        Ok(listed) => Ok((listed, source)),
        Err(error) => Err(source.fault(format!("left out: {error}"))),
    }
}

/// The error for JSON that starts on this line.
fn not_a_listing(first_line: usize, error: &serde_json::Error) -> FileError {
    let message = error.to_string();
    let (cause, _) = message.rsplit_once(" at line ").unwrap_or((&message, ""));
    FileError::at(
        first_line + error.line().saturating_sub(1),
        format!("it is not the JSON of `aws route53 list-resource-record-sets`: {cause}"),
    )
}

/// Counts the lines up to ever later parts of a text.
struct Lines<'a> {
    text: &'a str,
    file: Rc<str>,
    offset: usize,
    line: usize,
}

impl Lines<'_> {
    fn source_of(&mut self, part: &str) -> Source {
        let offset = part.as_ptr().addr() - self.text.as_ptr().addr();
        self.line += self.text[self.offset..offset].matches('\n').count();
        self.offset = offset;
        Source {
            file: self.file.clone(),
            line: self.line,
            subject: "".into(),
        }
    }
}

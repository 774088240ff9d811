//! `donar record`: changes the records of one name and type, in a zone or below the account's name.

use super::session::Session;
use super::zone;
use crate::output::{self, count};
use anyhow::{Context, Error, Result, bail, ensure};
use donar_core::limits::Limits;
use donar_core::name::{Key, RecordName};
use donar_core::report::{Finding, ZoneSummary};
use donar_core::update::{Change, Request, ZoneChange};
use donar_core::wire::unpack_sets;
use donar_core::zone::{DEFAULT_TTL, RecordEdit, RecordSet, kind};
use donar_files::idn;
use donar_files::toml::Span;
use donar_zone_file::record::{describe_data, encode_data, parse_kind, parse_name};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Replace the records of one name and type
    Set(NewRecords),
    /// Add records to those of one name and type
    Add(NewRecords),
    /// Remove some or all records of one name and type
    Remove {
        #[command(flatten)]
        target: Target,
        /// The records to remove [default: all]
        data: Vec<String>,
    },
}

#[derive(clap::Args)]
pub struct Target {
    /// A name in a zone, with its final dot; or one relative to the account, which is @ itself
    name: String,
    #[arg(value_name = "TYPE", value_parser = parse_kind)]
    kind: u16,
    /// The zone to change, if not the closest one, as for a child zone's NS records in its parent
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    zone: Option<Key>,
}

#[derive(clap::Args)]
pub struct NewRecords {
    #[command(flatten)]
    target: Target,
    /// One argument for each record, as in a zone file but with full names
    #[arg(required = true)]
    data: Vec<String>,
    /// The TTL of all records of the name and type [default: 300; `add` keeps the present one]
    #[arg(long)]
    ttl: Option<Span>,
}

pub fn run(command: Command, session: &Session) -> Result<()> {
    let (target, edit) = command.into_edit()?;
    if !target.name.ends_with('.') && target.zone.is_none() {
        let name = relative_name(session, &target.name)?;
        edit_static_records(session, name.clone(), target.kind, edit)?;
        warn_if_in_a_zone(session, &name);
        return Ok(());
    }
    let name = parse_name(&target.name).map_err(Error::msg)?;
    if let Some(apex) = &target.zone {
        ensure!(
            name.is_within(apex),
            "{} lies outside zone {apex}; give the record's full name",
            target.name
        );
    }
    let finding = zone::find(session, &name, target.kind, target.zone.as_ref())?;
    if let Some((summary, apex)) = &finding.zone {
        let apex = Key::from_wire(apex).context("the node's report cannot be read")?;
        let place = InZone {
            apex,
            name,
            kind: target.kind,
        };
        return edit_zone(session, place, edit, summary, &finding);
    }
    if let Some(apex) = target.zone {
        bail!("this account has no zone {apex}");
    }
    let is_static = name.is_within(&Key::from_text(&finding.account_name));
    ensure!(
        is_static || target.kind != kind::DS,
        "the DS records of {name} belong in a zone above it, and this account has none"
    );
    ensure!(
        is_static,
        "{name} lies in none of this account's zones; without its final dot, a name is relative to \
         the account"
    );
    let name = relative_name(session, &name.without_dot())?;
    edit_static_records(session, name, target.kind, edit)
}

impl Command {
    fn into_edit(self) -> Result<(Target, RecordEdit)> {
        Ok(match self {
            Self::Set(new) => {
                let ttl = new.ttl()?.unwrap_or(DEFAULT_TTL);
                let data = encode(new.target.kind, &new.data)?;
                (new.target, RecordEdit::Set(RecordSet { ttl, data }))
            }
            Self::Add(new) => {
                let ttl = new.ttl()?;
                let data = encode(new.target.kind, &new.data)?;
                (new.target, RecordEdit::Add { ttl, data })
            }
            Self::Remove { target, data } if data.is_empty() => (target, RecordEdit::Clear),
            Self::Remove { target, data } => {
                let data = encode(target.kind, &data)?;
                (target, RecordEdit::Remove(data))
            }
        })
    }
}

impl NewRecords {
    /// The node knows the limit, which is higher in a zone.
    fn ttl(&self) -> Result<Option<u32>> {
        let Some(span) = self.ttl else {
            return Ok(None);
        };
        ensure!(
            span.0.subsec_nanos() == 0,
            "ttl {span} is not a whole number of seconds"
        );
        Ok(Some(u32::try_from(span.0.as_secs()).unwrap_or(u32::MAX)))
    }
}

fn encode(kind: u16, records: &[String]) -> Result<Vec<Vec<u8>>> {
    let encode_one = |text: &String| encode_data(kind, text).map_err(Error::msg);
    let encoded: Result<_> = records.iter().map(encode_one).collect();
    let joined = records.join(" ");
    if encoded.is_err() && encode_one(&joined).is_ok() {
        bail!("each argument is one record, so put quotes around this one: '{joined}'");
    }
    encoded
}

/// Reads a name that is relative to the account, or the full one that a command printed.
fn relative_name(session: &Session, text: &str) -> Result<RecordName> {
    let ascii = idn::to_ascii(text)
        .map_err(Error::msg)?
        .to_ascii_lowercase();
    let account = session.client.account().to_string();
    let labels: Vec<&str> = ascii.split('.').collect();
    let before_last = &labels[..labels.len() - 1];
    let relative = match before_last.iter().rposition(|label| *label == account) {
        Some(0) => "@".into(),
        Some(index) => labels[..index].join("."),
        None => ascii.clone(),
    };
    Ok(relative.parse()?)
}

/// A name without its final dot is relative, though it may well have been meant for a zone.
fn warn_if_in_a_zone(session: &Session, name: &RecordName) {
    if name.labels().count() < 2 {
        return;
    }
    let finding = zone::find(session, &Key::from_text(name.as_str()), kind::SOA, None);
    if let Ok(Finding {
        zone: Some((zone, _)),
        ..
    }) = finding
    {
        output::warn(format_args!(
            "{name} was taken as relative to the account; for zone {}, end it with a dot",
            zone.name
        ));
    }
}

fn edit_static_records(
    session: &Session,
    name: RecordName,
    kind: u16,
    edit: RecordEdit,
) -> Result<()> {
    ensure!(
        kind != kind::ALIAS || edit.new_data().is_empty(),
        "an ALIAS belongs in a zone; give its full name, with the final dot"
    );
    let done = match &edit {
        RecordEdit::Set(set) => format!("set {}", count(set.data.len() as u64, "record")),
        RecordEdit::Add { data, .. } => format!("added {}", count(data.len() as u64, "record")),
        RecordEdit::Remove(data) => format!("removed {}", count(data.len() as u64, "record")),
        RecordEdit::Clear => "removed all records of that type".into(),
    };
    // Release 1 knows the first two.
    let change = match edit {
        RecordEdit::Set(records) => {
            Limits::CURRENT.check_ttl(records.ttl)?;
            Change::SetRecords {
                name,
                kind,
                records,
            }
        }
        RecordEdit::Clear => Change::RemoveRecords { name, kind },
        edit => Change::EditRecords { name, kind, edit },
    };
    let full_name = session.client.send(&Request::Change(change))?;
    output::note(format_args!("{done} at {full_name}"));
    session.print_name(&full_name)
}

/// A name and type in a zone.
struct InZone {
    apex: Key,
    name: Key,
    kind: u16,
}

fn edit_zone(
    session: &Session,
    InZone { apex, name, kind }: InZone,
    edit: RecordEdit,
    summary: &ZoneSummary,
    finding: &Finding,
) -> Result<()> {
    let old = unpack_sets(&finding.sets)?.pop().map(|set| set.records);
    // This is only to say what changes. The catalog applies the edit to whatever it has by then.
    let new = edit.apply(kind, old.as_ref()).unwrap_or_default();
    let lines_of = |set: Option<RecordSet>| -> Vec<String> {
        let Some(RecordSet { ttl, data }) = set else {
            return Vec::new();
        };
        let line = |data: &Vec<u8>| format!("{name} {ttl} {}", describe_data(kind, data));
        data.iter().map(line).collect()
    };
    let old_lines = lines_of(old);
    let new_lines = lines_of(new);

    let is_storing = !edit.new_data().is_empty();
    let change = ZoneChange::Edit { name, kind, edit };
    let full_name = session
        .client
        .send_persistently(&Request::Change(Change::Zone { apex, change }))?;
    say_what_changed(&summary.name, &old_lines, &new_lines);
    if is_storing && let Some(owner) = &finding.hidden_by {
        output::warn(format_args!(
            "queries for {full_name} end at the NS or DNAME record of {owner}, so this answers \
             none; an address may still serve as glue"
        ));
    }
    if !summary.served {
        zone::warn_of_no_proof(summary);
    }
    session.print_name(&full_name)
}

fn say_what_changed(zone: &str, old_lines: &[String], new_lines: &[String]) {
    for line in old_lines.iter().filter(|line| !new_lines.contains(line)) {
        output::note(format_args!("removed from zone {zone}: {line}"));
    }
    for line in new_lines.iter().filter(|line| !old_lines.contains(line)) {
        output::note(format_args!("added to zone {zone}: {line}"));
    }
    if old_lines == new_lines {
        output::note(format_args!("nothing changed in zone {zone}"));
    }
}

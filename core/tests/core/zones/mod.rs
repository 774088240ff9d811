//! Accounts' zones in the catalog, and the helpers that these tests share.

mod claims;
mod clashes;
mod imports;
mod serials;

use crate::fixtures::{NOW, command_at, owner};
use donar_core::catalog::{Catalog, Command, Outcome, ZoneEntry};
use donar_core::features::Level;
use donar_core::limits::{Limits, ZoneLimits};
use donar_core::name::Key;
use donar_core::time::Timestamp;
use donar_core::update::{Change, ImportPart, ZoneChange};
use donar_core::wire::snapshot;
use donar_core::zone::{RecordEdit, RecordSet, Zone, kind};

const APEX: &str = "example.org";
const ADDRESS: [u8; 4] = [192, 0, 2, 1];

/// A catalog at level 2, and the account and date of the next change to it.
struct Log {
    catalog: Catalog,
    customer: u8,
    now: Timestamp,
}

impl Log {
    fn new() -> Self {
        Self::with_limits(ZoneLimits::LEVEL_2)
    }

    fn with_limits(zones: ZoneLimits) -> Self {
        let mut catalog = Catalog::default();
        let limits = Limits {
            zones,
            ..Limits::CURRENT
        };
        catalog.apply(&Command::RaiseLevel {
            level: Level(2),
            limits: limits.into(),
        });
        Self {
            catalog,
            customer: 1,
            now: NOW,
        }
    }

    /// Applies a change, and returns why it was refused, if it was. Then it changed no account.
    fn send(&mut self, change: Change) -> Result<(), String> {
        let account = owner(self.customer).account();
        let before = self.catalog.account(account).cloned();
        let command = command_at(&owner(self.customer), change, self.now);
        let Outcome::Refused(refusal) = self.catalog.apply(&command) else {
            return Ok(());
        };
        assert_eq!(self.catalog.account(account), before.as_ref());
        Err(refusal.to_string())
    }

    fn send_part(&mut self, apex: &str, part: &ImportPart) -> Result<(), String> {
        self.change_zone(apex, ZoneChange::Import(part.clone()))
    }

    /// Imports a zone through a node that asks for no proof.
    fn import(&mut self, zone: &Zone) -> Result<(), String> {
        for part in parts_of(zone, 1) {
            self.send_part(&zone.apex().to_string(), &part)?;
        }
        Ok(())
    }

    fn change_zone(&mut self, apex: &str, change: ZoneChange) -> Result<(), String> {
        let apex = Key::from_text(apex);
        self.send(Change::Zone { apex, change })
    }

    /// Edits the zone [`APEX`].
    fn edit(&mut self, name: &str, kind: u16, edit: RecordEdit) -> Result<(), String> {
        let name = Key::from_text(name);
        self.change_zone(APEX, ZoneChange::Edit { name, kind, edit })
    }

    fn set(&mut self, name: &str, kind: u16) -> Result<(), String> {
        let data = vec![data_of(kind)];
        self.edit(name, kind, RecordEdit::Set(RecordSet { ttl: 60, data }))
    }

    fn entry(&self, apex: &str) -> Option<&ZoneEntry> {
        let account = owner(self.customer).account();
        self.catalog.zone(account, &Key::from_text(apex))
    }

    fn serial(&self) -> u32 {
        self.entry(APEX).unwrap().serial()
    }

    /// Goes on from a snapshot, which must hold all that the catalog does.
    #[track_caller]
    fn restart(&mut self) {
        let restored = snapshot::decode(&snapshot::encode(&self.catalog)).unwrap();
        assert!(restored == self.catalog);
        assert_eq!(snapshot::digest(&restored), snapshot::digest(&self.catalog));
        self.catalog = restored;
    }
}

fn parts_of(zone: &Zone, import: u64) -> Vec<ImportPart> {
    let without_proof = |part| ImportPart {
        needs_proof: false,
        ..part
    };
    ImportPart::all_of(zone, import)
        .map(without_proof)
        .collect()
}

fn data_of(kind: u16) -> Vec<u8> {
    match kind {
        kind::A => ADDRESS.into(),
        _ => b"\x01x\0".into(),
    }
}

/// A zone with an SOA record, and one record for each of these full names and types.
fn zone(apex: &str, serial: u32, records: &[(&str, u16)]) -> Zone {
    let apex = Key::from_text(apex);
    let mut zone = Zone::new(apex.clone());
    let soa = [&[0, 0][..], &serial.to_be_bytes(), &[0; 16]].concat();
    zone.add(&apex, kind::SOA, 60, soa).unwrap();
    zone.add(&apex, kind::NS, 60, data_of(kind::NS)).unwrap();
    for (name, kind) in records {
        zone.add(&Key::from_text(name), *kind, 60, data_of(*kind))
            .unwrap();
    }
    zone
}

#[track_caller]
fn assert_refused(result: Result<(), String>, cause: &str) {
    let refusal = result.unwrap_err();
    assert!(refusal.contains(cause), "{cause:?} is not in {refusal:?}");
}

//! Zones: the requests about them, and their records.

use super::is_default;
use super::policy::RecordSet;
use crate::name::Key;
use crate::wire::mirror::{Mirror, TooNew, mirror_with};
use crate::{Invalid, invalid, limits, mirror, update, zone};
use alloc::vec::Vec;
use core::time::Duration;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// A DNS name in wire form.
pub type Name = ByteBuf;
mirror_with!(Name, Key, |name| name.bytes().to_vec().into(), |wire| {
    Key::from_wire(&wire).ok_or_else(|| invalid!("a DNS name is malformed"))
});

/// A name, type and TTL, and each record's data. There are many, so the fields have no names.
#[derive(Serialize, Deserialize)]
pub struct NamedSet(pub Name, pub u16, pub u32, pub Vec<ByteBuf>);

impl Mirror<zone::NamedSet> for NamedSet {
    fn of(set: &zone::NamedSet) -> Result<Self, TooNew> {
        let zone::RecordSet { ttl, data } = &set.records;
        let name = Mirror::of(&set.name)?;
        Ok(Self(name, set.kind, *ttl, Mirror::of(data)?))
    }

    fn into_model(self) -> Result<zone::NamedSet, Invalid> {
        let Self(name, kind, ttl, data) = self;
        let data = data.into_model()?;
        Ok(zone::NamedSet {
            name: name.into_model()?,
            kind,
            records: zone::RecordSet { ttl, data },
        })
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum ZoneChange {
    Import(ImportPart),
    Edit {
        name: Name,
        kind: u16,
        edit: RecordEdit,
    },
    Remove,
}
mirror!(enum ZoneChange for update::ZoneChange { Import(part), Edit { name, kind, edit }, Remove });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImportPart {
    pub import: u64,
    pub offset: usize,
    pub sets: Vec<NamedSet>,
    pub is_last: bool,
    pub needs_proof: bool,
}
mirror!(struct ImportPart for update::ImportPart { import, offset, sets, is_last, needs_proof });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum RecordEdit {
    Set(RecordSet),
    Add {
        #[serde(default, skip_serializing_if = "is_default")]
        ttl: Option<u32>,
        data: Vec<ByteBuf>,
    },
    Remove(Vec<ByteBuf>),
    Clear,
}
mirror!(enum RecordEdit for zone::RecordEdit { Set(set), Add { ttl, data }, Remove(data), Clear });

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum ZoneQuery {
    Find {
        name: Name,
        kind: u16,
        apex: Option<Name>,
    },
    Export {
        apex: Name,
        revision: Option<u64>,
        offset: usize,
    },
}
mirror!(enum ZoneQuery for update::ZoneQuery {
    Find { name, kind, apex },
    Export { apex, revision, offset },
});

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ZoneLimits {
    pub zones_per_account: usize,
    pub records_per_zone: usize,
    pub bytes_per_account: u64,
    pub set_bytes: usize,
    pub names_per_service: usize,
    pub alias_targets_per_account: usize,
    pub imports_per_account: usize,
    pub import_pause: Duration,
}
mirror!(struct ZoneLimits for limits::ZoneLimits {
    zones_per_account,
    records_per_zone,
    bytes_per_account,
    set_bytes,
    names_per_service,
    alias_targets_per_account,
    imports_per_account,
    import_pause,
});

impl Default for ZoneLimits {
    fn default() -> Self {
        super::of(&limits::ZoneLimits::default())
    }
}

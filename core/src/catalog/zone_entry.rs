//! A zone as the catalog stores it: its records, and running totals of them.

use crate::limits::ZoneLimits;
use crate::name::Key;
use crate::update::short_hash;
use crate::zone::{NamedSet, RecordEdit, RecordSet, Zone, kind, serial};
use crate::{Invalid, invalid, require};
use alloc::{sync::Arc, vec::Vec};

// About what each takes in memory, beside its own bytes.
const BYTES_PER_ZONE: usize = 1024;
const BYTES_PER_NAME: usize = 160;
const BYTES_PER_SET: usize = 48;
const BYTES_PER_RECORD: usize = 48;

/// The longest TTL that DNS has (RFC 2181).
const LONGEST_TTL: u32 = i32::MAX as u32;

/// A stored zone.
#[derive(Clone, Debug, PartialEq)]
pub struct ZoneEntry {
    zone: Arc<Zone>,
    /// The sum of its record sets' hashes, which leave the serial out. A sum has no order, so an
    /// edit need hash only what it changes.
    hash: u128,
    /// The estimated memory of its record sets.
    set_bytes: usize,
    /// Whether it is served only while it lies in one of its account's validated domains.
    pub(crate) needs_proof: bool,
}

impl ZoneEntry {
    pub(crate) fn new(apex: Key, needs_proof: bool) -> Self {
        Self {
            zone: Arc::new(Zone::new(apex)),
            hash: 0,
            set_bytes: 0,
            needs_proof,
        }
    }

    /// Its records.
    pub fn zone(&self) -> &Arc<Zone> {
        &self.zone
    }

    /// The serial in its SOA record.
    pub fn serial(&self) -> u32 {
        self.zone.serial().unwrap_or_default()
    }

    /// A hash of all of its records, which costs nothing to read.
    pub fn revision(&self) -> u64 {
        (self.hash as u64).wrapping_add(self.serial().into())
    }

    /// Its estimated memory.
    pub(super) fn bytes(&self) -> u64 {
        (BYTES_PER_ZONE + BYTES_PER_NAME * self.zone.name_count() + self.set_bytes) as u64
    }

    /// How many names its ALIAS records lead to.
    pub(super) fn alias_targets(&self) -> usize {
        self.zone.alias_targets().len()
    }

    /// Adds a record set of an import, which must be the first of its name and type.
    pub(super) fn import(&mut self, set: &NamedSet, limits: &ZoneLimits) -> Result<(), Invalid> {
        let NamedSet {
            name,
            kind,
            records,
        } = set;
        require!(
            self.zone.records(name.bytes(), *kind).is_none(),
            "the import has records of {name} with type {kind} twice"
        );
        self.check(name, *kind, records, limits)?;
        self.put(name, *kind, records.clone())
    }

    /// Changes the records of one name and type. It leaves the serial to [`Self::succeed`].
    pub(super) fn edit(
        &mut self,
        name: &Key,
        kind: u16,
        edit: &RecordEdit,
        limits: &ZoneLimits,
    ) -> Result<(), Invalid> {
        let old = self.zone.records(name.bytes(), kind);
        let new = edit
            .apply(kind, old)
            .map_err(|cause| invalid!("{name}: {cause}"))?;
        if let Some(records) = new {
            self.check(name, kind, &records, limits)?;
            return self.put(name, kind, records);
        }
        require!(
            name != self.zone.apex() || !matches!(kind, kind::SOA | kind::NS),
            "zone {name} must keep its SOA record and at least one NS record"
        );
        if let Some(old) = Arc::make_mut(&mut self.zone).remove(name, kind) {
            self.hash = self.hash.wrapping_sub(hash_of(name, kind, &old));
            self.set_bytes -= bytes_of(name, &old);
        }
        Ok(())
    }

    /// Creates or replaces a record set, under no limits.
    pub(crate) fn put(&mut self, name: &Key, kind: u16, records: RecordSet) -> Result<(), Invalid> {
        let totals_of = |set: &RecordSet| (hash_of(name, kind, set), bytes_of(name, set));
        let old = self.zone.records(name.bytes(), kind);
        let (old_hash, old_bytes) = old.map(totals_of).unwrap_or_default();
        let (hash, bytes) = totals_of(&records);
        Arc::make_mut(&mut self.zone).set(name, kind, records)?;
        self.hash = self.hash.wrapping_sub(old_hash).wrapping_add(hash);
        self.set_bytes = self.set_bytes - old_bytes + bytes;
        Ok(())
    }

    /// Sets the serial of a zone that takes the place of `old`. Its own stays if that is higher.
    /// Otherwise the old one rises by one, unless the records are the same.
    pub(super) fn succeed(&mut self, old: &Self) {
        if serial::is_higher(self.serial(), old.serial()) {
            return;
        }
        self.set_serial(old.serial());
        if self.hash != old.hash {
            self.raise_serial();
        }
    }

    pub(super) fn raise_serial(&mut self) {
        self.set_serial(serial::next(self.serial()));
    }

    fn set_serial(&mut self, number: u32) {
        let apex = self.zone.apex().clone();
        let Some(mut soa) = self.zone.records(apex.bytes(), kind::SOA).cloned() else {
            return;
        };
        for data in &mut soa.data {
            serial::write(data, number);
        }
        // It takes the place of a set that was allowed there, and no total counts the serial.
        let _ = Arc::make_mut(&mut self.zone).set(&apex, kind::SOA, soa);
    }

    /// Checks a record set that is to be stored, beyond the rules that every zone has.
    fn check(
        &self,
        name: &Key,
        kind: u16,
        records: &RecordSet,
        limits: &ZoneLimits,
    ) -> Result<(), Invalid> {
        // A zone file loses these when it is read, so an export would not import to the same zone.
        require!(
            !kind::comes_of_signing(kind),
            "{name}: zones are served unsigned, so they hold no RRSIG, NSEC or NSEC3 records"
        );
        require!(
            records.ttl <= LONGEST_TTL,
            "{name} has a TTL above {LONGEST_TTL} seconds"
        );
        require!(
            records.answer_bytes() <= limits.set_bytes,
            "{name} has more records of one type than fit an answer of {} bytes",
            limits.set_bytes
        );
        let replaced = self.zone.records(name.bytes(), kind);
        let others = self.zone.record_count() - replaced.map_or(0, |old| old.data.len());
        require!(
            others + records.data.len() <= limits.records_per_zone,
            "a zone may have at most {} records",
            limits.records_per_zone
        );
        if kind == kind::SOA {
            let apex = self.zone.apex();
            require!(name == apex, "an SOA record belongs at {apex}, not {name}");
            let has_serial = |data: &Vec<u8>| serial::read(data).is_some();
            require!(
                records.data.iter().all(has_serial),
                "the SOA record of {name} is cut off"
            );
        }
        Ok(())
    }
}

fn bytes_of(name: &Key, set: &RecordSet) -> usize {
    let data_bytes: usize = set.data.iter().map(Vec::len).sum();
    BYTES_PER_SET + name.bytes().len() + BYTES_PER_RECORD * set.data.len() + data_bytes
}

/// Nodes compare sums of these, so it is part of the formats. Neither the order of the records
/// nor an SOA record's serial changes it.
fn hash_of(name: &Key, kind: u16, set: &RecordSet) -> u128 {
    let head = [name.bytes(), &kind.to_be_bytes(), &set.ttl.to_be_bytes()].concat();
    let of_record = |data: &Vec<u8>| {
        let mut bytes = [&head[..], data].concat();
        if kind == kind::SOA {
            serial::write(&mut bytes[head.len()..], 0);
        }
        u128::from_be_bytes(short_hash(&bytes))
    };
    set.data.iter().map(of_record).fold(0, u128::wrapping_add)
}

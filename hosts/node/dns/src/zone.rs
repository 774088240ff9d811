//! Static records, by name: those of a zone file, an account or a customer's domain.

use crate::record_data::decode_data;
use donar_core::catalog::Records;
use donar_core::name::Key;
use foldhash::HashMap;
use hickory_proto::rr::rdata::{CNAME, NS, SOA};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use std::net::IpAddr;

/// The TTL of the records in a minimal zone.
const DEFAULT_TTL: u32 = 3600;
/// Short, so that a new service is not hidden for long from those who asked too early.
const NEGATIVE_TTL: u32 = 10;

// The rest of a minimal zone's SOA record. Only secondary servers use these, and zone transfers are
// refused, so they are just customary values.
const SERIAL: u32 = 1;
const REFRESH_SECONDS: i32 = 2 * 60 * 60;
const RETRY_SECONDS: i32 = 30 * 60;
const EXPIRE_SECONDS: i32 = 14 * 24 * 60 * 60;

/// The records at and below one name. Names that only have others below them exist too.
#[derive(Clone, Debug)]
pub struct Tree {
    /// The name that all others are below.
    pub(crate) top: Key,
    names: HashMap<Key, Vec<Record>>,
}

impl Tree {
    /// A tree in which only `top` exists, without records.
    pub fn new(top: &Name) -> Self {
        Self {
            top: Key::of(top),
            names: [(Key::of(top), Vec::new())].into_iter().collect(),
        }
    }

    /// An account's records below `top`. Any whose name would be too long there are left out.
    pub fn of_account(top: &Name, records: &Records) -> Self {
        let mut tree = Self::new(top);
        for ((name, kind), set) in records {
            let labels = name.labels().map(str::as_bytes).chain(top.iter());
            let Ok(name) = Name::from_labels(labels) else {
                continue;
            };
            for wire in &set.data {
                let Ok(data) = decode_data(*kind, wire) else {
                    continue;
                };
                // The catalog has already refused records that conflict.
                let _ = tree.insert(Record::from_rdata(name.clone(), set.ttl, data));
            }
        }
        tree
    }

    /// Adds a record, unless it is there already. It fails if the record conflicts with another.
    pub(crate) fn insert(&mut self, mut record: Record) -> Result<(), String> {
        let key = Key::of(&record.name);
        if !key.is_within(&self.top) {
            return Err(format!("{} lies outside the zone", record.name));
        }
        self.add_ancestors(&key);
        let records = self.names.entry(key).or_default();
        if records.iter().any(|other| other.data == record.data) {
            return Ok(());
        }
        let kind = record.record_type();
        let must_be_single = matches!(
            kind,
            RecordType::CNAME | RecordType::DNAME | RecordType::SOA
        );
        for other in records.iter() {
            let is_same_kind = other.record_type() == kind;
            if is_same_kind && must_be_single {
                return Err(format!("{} has more than one {kind} record", record.name));
            }
            if kind == RecordType::CNAME || other.record_type() == RecordType::CNAME {
                return Err(format!("{} has a CNAME beside other records", record.name));
            }
            if is_same_kind {
                // RFC 2181: a set has one TTL.
                record.ttl = other.ttl;
            }
        }
        records.push(record);
        Ok(())
    }

    /// Makes the names between this one and the top exist, as empty non-terminals.
    fn add_ancestors(&mut self, name: &Key) {
        let ancestors = name
            .ancestry()
            .skip(1)
            .take_while(|ancestor| ancestor.len() > self.top.bytes().len());
        for ancestor in ancestors {
            if !self.names.contains_key(ancestor) {
                self.names.insert(ancestor.into(), Vec::new());
            }
        }
    }

    /// The records of a name in lower-case wire form, if that name exists.
    pub(crate) fn get(&self, name: &[u8]) -> Option<&[Record]> {
        self.names.get(name).map(Vec::as_slice)
    }

    /// Every record, in no particular order.
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.names.values().flatten()
    }
}

/// A tree of records with an SOA record at its top.
#[derive(Clone, Debug)]
pub struct Zone {
    pub(crate) tree: Tree,
    /// The SOA record as negative answers carry it, with their TTL (RFC 2308).
    pub(crate) soa: Record,
}

impl Zone {
    /// A zone with only this record, or `None` if that is no SOA.
    pub(crate) fn new(soa: &Record) -> Option<Self> {
        let RData::SOA(data) = &soa.data else {
            return None;
        };
        let negative_ttl = soa.ttl.min(data.minimum);
        let mut tree = Tree::new(&soa.name);
        tree.insert(soa.clone()).ok()?;
        Some(Self {
            tree,
            soa: Record::from_rdata(soa.name.clone(), negative_ttl, soa.data.clone()),
        })
    }

    /// The zone for services when no file describes it: an SOA, and `ns` at the given addresses.
    pub fn minimal(apex: &Name, addresses: &[IpAddr]) -> Option<Self> {
        let server = apex.prepend_label("ns").ok()?;
        let contact = apex.prepend_label("hostmaster").ok()?;
        let record = |name: &Name, data: RData| Record::from_rdata(name.clone(), DEFAULT_TTL, data);
        let soa = SOA::new(
            server.clone(),
            contact,
            SERIAL,
            REFRESH_SECONDS,
            RETRY_SECONDS,
            EXPIRE_SECONDS,
            NEGATIVE_TTL,
        );
        let mut zone = Self::new(&record(apex, RData::SOA(soa)))?;
        let name_server = record(apex, RData::NS(NS(server.clone())));
        zone.tree.insert(name_server).ok()?;
        for address in addresses {
            zone.tree.insert(record(&server, (*address).into())).ok()?;
        }
        Some(zone)
    }

    /// The zone of a customer's domain: its records, this zone's SOA and name servers, and at
    /// `proof` the CNAME record that proves its ownership.
    pub fn for_domain(&self, domain: &Name, records: &Records, proof: Name) -> Option<Self> {
        let mut tree = Tree::of_account(domain, records);
        for record in self.tree.get(self.tree.top.bytes())? {
            if matches!(record.data, RData::SOA(_) | RData::NS(_)) {
                tree.insert(with_owner(record, domain)).ok()?;
            }
        }
        let proof_data = RData::CNAME(CNAME(self.apex().clone()));
        // The account's own record of that name wins, which lets it give the domain up.
        let _ = tree.insert(Record::from_rdata(proof, NEGATIVE_TTL, proof_data));
        Some(Self {
            tree,
            soa: with_owner(&self.soa, domain),
        })
    }

    /// The zone's own name.
    pub fn apex(&self) -> &Name {
        &self.soa.name
    }

    /// The zone's records.
    pub fn tree(&self) -> &Tree {
        &self.tree
    }
}

/// A copy of a record under another name.
pub(crate) fn with_owner(record: &Record, owner: &Name) -> Record {
    Record::from_rdata(owner.clone(), record.ttl, record.data.clone())
}

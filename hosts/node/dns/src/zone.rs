//! Static records, by name.

use donar_core::catalog::Records;
use donar_core::snapshot::Key;
use foldhash::HashMap;
use hickory_proto::rr::rdata::{CNAME, NS, SOA};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use std::net::IpAddr;

/// The records at and below one name. Names that only have others below them exist too.
#[derive(Clone, Debug)]
pub struct Tree {
    pub(crate) top: Key,
    names: HashMap<Key, Vec<Record>>,
}

impl Tree {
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
            for data in set
                .data
                .iter()
                .filter_map(|wire| crate::zone_file::decode_data(*kind, wire).ok())
            {
                // The catalog has already refused records that conflict.
                let _ = tree.insert(Record::from_rdata(name.clone(), set.ttl, data));
            }
        }
        tree
    }

    pub(crate) fn insert(&mut self, mut record: Record) -> Result<(), String> {
        let (key, kind) = (Key::of(&record.name), record.record_type());
        if !key.is_within(&self.top) {
            return Err(format!("{} lies outside the zone", record.name));
        }
        for ancestor in key
            .ancestry()
            .skip(1)
            .take_while(|name| name.len() > self.top.bytes().len())
        {
            if !self.names.contains_key(ancestor) {
                self.names.insert(ancestor.into(), Vec::new());
            }
        }
        let records = self.names.entry(key).or_default();
        if records.iter().any(|other| other.data == record.data) {
            return Ok(());
        }
        for other in records.iter() {
            let same = other.record_type() == kind;
            if same
                && matches!(
                    kind,
                    RecordType::CNAME | RecordType::DNAME | RecordType::SOA
                )
            {
                return Err(format!("{} has more than one {kind} record", record.name));
            } else if [kind, other.record_type()].contains(&RecordType::CNAME) {
                return Err(format!("{} has a CNAME beside other records", record.name));
            } else if same {
                // RFC 2181: a set has one TTL.
                record.ttl = other.ttl;
            }
        }
        records.push(record);
        Ok(())
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<&[Record]> {
        self.names.get(name).map(Vec::as_slice)
    }

    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.names.values().flatten()
    }
}

#[derive(Clone, Debug)]
pub struct Zone {
    pub(crate) tree: Tree,
    /// With the TTL for negative answers.
    pub(crate) soa: Record,
}

const DEFAULT_TTL: u32 = 3600;
/// Short, so that a new service is not hidden for long from those who asked too early.
const NEGATIVE_TTL: u32 = 10;

impl Zone {
    /// `None` unless the record is an SOA.
    pub(crate) fn new(soa: &Record) -> Option<Self> {
        let RData::SOA(data) = &soa.data else {
            return None;
        };
        let negative = Record::from_rdata(
            soa.name.clone(),
            soa.ttl.min(data.minimum),
            soa.data.clone(),
        );
        let mut tree = Tree::new(&soa.name);
        tree.insert(soa.clone()).ok()?;
        Some(Self {
            tree,
            soa: negative,
        })
    }

    /// The zone for services when no file describes it: an SOA, and `ns` at the given addresses.
    pub fn minimal(apex: &Name, addresses: &[IpAddr]) -> Option<Self> {
        let (server, contact) = (
            apex.prepend_label("ns").ok()?,
            apex.prepend_label("hostmaster").ok()?,
        );
        let record = |name: &Name, data: RData| Record::from_rdata(name.clone(), DEFAULT_TTL, data);
        let soa = SOA::new(
            server.clone(),
            contact,
            1,
            7200,
            1800,
            1_209_600,
            NEGATIVE_TTL,
        );
        let mut zone = Self::new(&record(apex, RData::SOA(soa)))?;
        zone.tree
            .insert(record(apex, RData::NS(NS(server.clone()))))
            .ok()?;
        for address in addresses {
            zone.tree.insert(record(&server, (*address).into())).ok()?;
        }
        Some(zone)
    }

    /// A customer's domain: its records, this zone's SOA and name servers, and its proof of ownership.
    pub fn lent_to(&self, domain: &Name, records: &Records, proof: Name) -> Option<Self> {
        let mut tree = Tree::of_account(domain, records);
        let moved =
            |record: &Record| Record::from_rdata(domain.clone(), record.ttl, record.data.clone());
        for record in self
            .tree
            .get(self.tree.top.bytes())?
            .iter()
            .filter(|record| matches!(record.data, RData::SOA(_) | RData::NS(_)))
        {
            tree.insert(moved(record)).ok()?;
        }
        // The account's own record of that name wins, which lets it give the domain up.
        let _ = tree.insert(Record::from_rdata(
            proof,
            NEGATIVE_TTL,
            RData::CNAME(CNAME(self.apex().clone())),
        ));
        Some(Self {
            tree,
            soa: moved(&self.soa),
        })
    }

    pub fn apex(&self) -> &Name {
        &self.soa.name
    }

    pub fn tree(&self) -> &Tree {
        &self.tree
    }
}

//! A DNS zone's records, as the catalog stores them and the DNS server reads them.

mod edit;
pub mod kind;
pub(crate) mod serial;

pub use edit::{DEFAULT_TTL, RecordEdit};

use crate::limits::ZONE_PART_BYTES;
use crate::name::{Key, Names};
use crate::{Invalid, require};
use alloc::{vec, vec::Vec};

/// The static records of one name and type.
#[derive(Clone, Debug, PartialEq)]
pub struct RecordSet {
    /// Their TTL, in seconds.
    pub ttl: u32,
    /// Each record's data in DNS wire form, uncompressed.
    pub data: Vec<Vec<u8>>,
}

/// A record set with its name and type, as zones travel between clients, nodes and stores.
#[derive(Clone, Debug, PartialEq)]
pub struct NamedSet {
    /// The records' name.
    pub name: Key,
    /// Their numeric type.
    pub kind: u16,
    /// The records.
    pub records: RecordSet,
}

/// The records at and below one name. A copy is cheap, and an edit then copies little.
#[derive(Clone, Debug, PartialEq)]
pub struct Zone {
    apex: Key,
    names: Names<Owner>,
    record_count: usize,
    /// The targets of its ALIAS records, each with a count of those records.
    alias_targets: Names<usize>,
}

/// A name that exists: it has records, or names below it, or is the apex.
#[derive(Clone, Debug, Default, PartialEq)]
struct Owner {
    /// In order of type.
    sets: Vec<(u16, RecordSet)>,
    /// How many names exist directly below it.
    children: u32,
}

impl RecordSet {
    /// The bytes that these records take in an answer.
    pub fn answer_bytes(&self) -> usize {
        /// A pointer to the name, then the type, class, TTL and length.
        const RECORD_HEADER_BYTES: usize = 12;
        let of_record = |data: &Vec<u8>| RECORD_HEADER_BYTES + data.len();
        self.data.iter().map(of_record).sum()
    }
}

impl Zone {
    /// A zone in which only the apex exists, without records.
    pub fn new(apex: Key) -> Self {
        let mut names = Names::default();
        names.insert(apex.clone(), Owner::default());
        Self {
            apex,
            names,
            record_count: 0,
            alias_targets: Names::default(),
        }
    }

    /// The zone's own name.
    pub fn apex(&self) -> &Key {
        &self.apex
    }

    /// How many records it has.
    pub fn record_count(&self) -> usize {
        self.record_count
    }

    /// How many names exist in it, those without records included.
    pub fn name_count(&self) -> usize {
        self.names.len()
    }

    /// The targets of its ALIAS records, each with a count of those records.
    pub fn alias_targets(&self) -> &Names<usize> {
        &self.alias_targets
    }

    /// The serial in its SOA record, if it has one.
    pub fn serial(&self) -> Option<u32> {
        serial::read(self.records(self.apex.bytes(), kind::SOA)?.data.first()?)
    }

    /// The record sets at a name in lower-case wire form, by type, if that name exists. A name that
    /// only has others below it exists, and has none.
    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&[(u16, RecordSet)]> {
        Some(&self.names.get(name)?.sets)
    }

    /// The records of one name and type.
    pub fn records(&self, name: &[u8], kind: u16) -> Option<&RecordSet> {
        let (_, set) = self.get(name)?.iter().find(|(other, _)| *other == kind)?;
        Some(set)
    }

    /// The name and type of a record that keeps queries from reaching `name`: a delegation at or
    /// above it, or a DNAME above it.
    pub fn hiding(&self, name: &Key) -> Option<(Key, u16)> {
        let apex = self.apex.bytes();
        let has = |owner: &[u8], kind: u16| self.records(owner, kind).is_some();
        for owner in name.ancestry().take_while(|here| here.len() >= apex.len()) {
            if owner != apex && has(owner, kind::NS) {
                return Some((owner.into(), kind::NS));
            }
            if owner != name.bytes() && has(owner, kind::DNAME) {
                return Some((owner.into(), kind::DNAME));
            }
        }
        None
    }

    /// Every record set with its name and type, in no particular order.
    pub fn sets(&self) -> impl Iterator<Item = (&Key, u16, &RecordSet)> {
        self.names
            .iter()
            .flat_map(|(name, owner)| owner.sets.iter().map(move |(kind, set)| (name, *kind, set)))
    }

    /// Every record set, in canonical order of name and then by type.
    pub fn sorted(&self) -> Vec<(&Key, u16, &RecordSet)> {
        let mut sets: Vec<_> = self.sets().collect();
        sets.sort_unstable_by_key(|(name, kind, _)| (*name, *kind));
        sets
    }

    /// Every record set, in an order that is the same in every process and is quick to make.
    pub fn in_fixed_order(&self) -> Vec<(&Key, u16, &RecordSet)> {
        let mut sets: Vec<_> = self.sets().collect();
        sets.sort_unstable_by_key(|(name, kind, _)| (name.bytes(), *kind));
        sets
    }

    /// Copies of all record sets, in parts that each suit one message.
    pub fn parts(&self) -> impl Iterator<Item = Vec<NamedSet>> {
        let mut sets = self.in_fixed_order().into_iter();
        core::iter::repeat_with(move || take_part(&mut sets)).take_while(|part| !part.is_empty())
    }

    /// Adds a record, unless it is there already. A set has one TTL (RFC 2181): its first record's.
    pub fn add(&mut self, name: &Key, kind: u16, ttl: u32, data: Vec<u8>) -> Result<(), Invalid> {
        let Some(set) = self.records(name.bytes(), kind) else {
            let data = vec![data];
            return self.set(name, kind, RecordSet { ttl, data });
        };
        if set.data.contains(&data) {
            return Ok(());
        }
        check_count(name, kind, set.data.len() + 1)?;
        let sets = self
            .names
            .get_mut(name.bytes())
            .map(|owner| &mut owner.sets);
        if let Some((_, set)) = sets.into_iter().flatten().find(|(other, _)| *other == kind) {
            set.data.push(data);
            self.record_count += 1;
        }
        Ok(())
    }

    /// Creates or replaces the records of one name and type, if DNS allows them there.
    pub fn set(&mut self, name: &Key, kind: u16, set: RecordSet) -> Result<(), Invalid> {
        check_count(name, kind, set.data.len())?;
        self.check_placement(name, kind)?;
        let replaced = self.records(name.bytes(), kind);
        let replaced_target = replaced.and_then(|old| alias_target(kind, old));
        self.record_count -= replaced.map_or(0, |old| old.data.len());
        if let Some(target) = replaced_target {
            self.alias_targets.count_down(target.bytes());
        }
        if let Some(target) = alias_target(kind, &set) {
            self.alias_targets.count_up(target.bytes());
        }
        self.record_count += set.data.len();
        self.create(name);
        if let Some(owner) = self.names.get_mut(name.bytes()) {
            match owner.sets.binary_search_by_key(&kind, |(other, _)| *other) {
                Ok(index) => owner.sets[index].1 = set,
                Err(index) => {
                    // Most names have one set, and a zone may have a million names.
                    owner.sets.reserve_exact(1);
                    owner.sets.insert(index, (kind, set));
                }
            }
        }
        Ok(())
    }

    /// Removes the records of one name and type, and returns them.
    pub fn remove(&mut self, name: &Key, kind: u16) -> Option<RecordSet> {
        let sets = &mut self.names.get_mut(name.bytes())?.sets;
        let index = sets.iter().position(|(other, _)| *other == kind)?;
        let (_, set) = sets.remove(index);
        self.record_count -= set.data.len();
        if let Some(target) = alias_target(kind, &set) {
            self.alias_targets.count_down(target.bytes());
        }
        self.prune(name);
        Some(set)
    }

    fn check_placement(&self, name: &Key, kind: u16) -> Result<(), Invalid> {
        require!(name.is_within(&self.apex), "{name} lies outside the zone");
        require!(
            kind::can_be_stored(kind),
            "records of that type cannot be stored"
        );
        let present = self.get(name.bytes()).unwrap_or_default();
        for (other, _) in present.iter().filter(|(other, _)| *other != kind) {
            let pair = [kind, *other];
            require!(
                !pair.contains(&kind::CNAME),
                "{name} has a CNAME beside other records"
            );
            let has_address = pair.contains(&kind::A) || pair.contains(&kind::AAAA);
            require!(
                !(has_address && pair.contains(&kind::ALIAS)),
                "{name} has an ALIAS beside A or AAAA records"
            );
        }
        Ok(())
    }

    /// Makes a name exist, and those between it and the apex.
    fn create(&mut self, name: &Key) {
        if self.names.get(name.bytes()).is_some() {
            return;
        }
        self.names.insert(name.clone(), Owner::default());
        for ancestor in name.ancestry().skip(1) {
            if let Some(existing) = self.names.get_mut(ancestor) {
                existing.children += 1;
                return;
            }
            let empty = Owner {
                sets: Vec::new(),
                children: 1,
            };
            self.names.insert(ancestor.into(), empty);
        }
    }

    /// Removes a name that has nothing left at or below it, and those above that then have nothing.
    fn prune(&mut self, name: &Key) {
        for (here, parent) in name.ancestry().zip(name.ancestry().skip(1)) {
            let is_unused = self.names.get(here) == Some(&Owner::default());
            if !is_unused || here == self.apex.bytes() {
                return;
            }
            self.names.remove(&here.into());
            if let Some(parent) = self.names.get_mut(parent) {
                parent.children -= 1;
            }
        }
    }
}

/// Copies as many of these sets as suit one message.
pub fn take_part<'a>(sets: impl Iterator<Item = (&'a Key, u16, &'a RecordSet)>) -> Vec<NamedSet> {
    let mut part = Vec::new();
    let mut bytes = 0;
    for (name, kind, records) in sets {
        bytes += name.bytes().len() + records.answer_bytes();
        part.push(NamedSet {
            name: name.clone(),
            kind,
            records: records.clone(),
        });
        if bytes >= ZONE_PART_BYTES {
            break;
        }
    }
    part
}

/// The target of a record set that is an ALIAS.
fn alias_target(kind: u16, set: &RecordSet) -> Option<Key> {
    let data = set.data.first().filter(|_| kind == kind::ALIAS)?;
    Key::from_wire(data)
}

/// Refuses an empty set, and a second record of a type that a name has only one of.
fn check_count(name: &Key, kind: u16, count: usize) -> Result<(), Invalid> {
    require!(count > 0, "{name} has a record set without records");
    let is_single = matches!(kind, kind::CNAME | kind::DNAME | kind::SOA | kind::ALIAS);
    require!(
        count == 1 || !is_single,
        "{name} has more than one {} record",
        kind::label(kind)
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_exists_while_there_is_a_record_at_or_below_it() {
        let [apex, middle, one, two] =
            ["z.test", "b.z.test", "1.a.b.z.test", "2.b.z.test"].map(Key::from_text);
        let mut zone = Zone::new(apex.clone());
        for name in [&one, &two] {
            zone.add(name, kind::A, 60, vec![192, 0, 2, 1]).unwrap();
        }
        zone.remove(&one, kind::A).unwrap();
        assert_eq!(zone.get(middle.bytes()), Some(&[][..]));
        zone.remove(&two, kind::A).unwrap();
        assert_eq!(zone, Zone::new(apex));
    }

    #[test]
    fn a_cname_stands_alone() {
        let name = Key::from_text("a.z.test");
        let mut zone = Zone::new(Key::from_text("z.test"));
        zone.add(&name, kind::CNAME, 60, vec![0]).unwrap();
        let refusal = zone.add(&name, kind::A, 60, vec![192, 0, 2, 1]);
        assert_eq!(
            refusal.unwrap_err().0,
            "a.z.test. has a CNAME beside other records"
        );
        assert!(zone.add(&name, kind::CNAME, 60, vec![1, b'b', 0]).is_err());
        assert_eq!(zone.record_count(), 1);
    }
}

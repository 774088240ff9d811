//! Answers any query from the zones, as RFC 1034 has it.
//!
//! The snapshot finds what decides a name, and this turns that into records, and goes on with each
//! CNAME that stays in the zone. `services` and `aliases` have the answers that are not static.

mod aliases;
mod name_servers;
mod services;
mod two_levels;

use crate::answer::{Answer, Record};
use crate::protocol::record_type;
use crate::{Level, Snapshot};
use donar_core::name::Key;
use donar_core::plan::Client;
use donar_core::random::Random;
use donar_core::snapshot::{Entry, Found, LONGEST_CHAIN, ServedZone};
use donar_core::zone::kind;
use donar_serving::Recorder;
use hickory_proto::op::ResponseCode;

/// The root's name, then the type, class, TTL and length.
const SMALLEST_RECORD_BYTES: usize = 11;

/// A query, and what its thread has for answering it.
pub(crate) struct Asking<'t> {
    /// The type that is asked for.
    pub kind: u16,
    pub client: Client,
    pub level: Level,
    /// How many bytes the reply may have.
    pub room: usize,
    pub recorder: &'t mut Recorder,
    pub random: &'t mut Random,
}

impl Asking<'_> {
    /// So many records cannot fit the reply. Gathering more would let a customer's huge sets keep
    /// the thread from everyone else's queries.
    fn too_many_records(&self) -> usize {
        self.room / SMALLEST_RECORD_BYTES + 1
    }
}

/// Looks up the records of one name and type.
pub(crate) fn answer<'a>(snapshot: &'a Snapshot, name: Key, asking: Asking<'_>) -> Answer<'a> {
    let failure = |code| Answer {
        code,
        ..Answer::default()
    };
    let Some(zone) = zone_for(snapshot, &name, asking.kind) else {
        return failure(ResponseCode::Refused);
    };
    if zone.soa().is_none() {
        return failure(ResponseCode::ServFail);
    }
    let mut search = Search {
        snapshot,
        zone,
        asking,
        account: None,
        answer: Answer {
            authoritative: true,
            ..Answer::default()
        },
    };
    search.follow_from(name);
    match search.answer.code {
        ResponseCode::ServFail => failure(ResponseCode::ServFail),
        _ => search.answer,
    }
}

/// The zone that answers for a name: the closest one at or above it.
fn zone_for<'a>(snapshot: &'a Snapshot, name: &Key, asked: u16) -> Option<&'a ServedZone> {
    let mapping = &snapshot.mapping;
    // A DS record belongs to the parent's side of a cut.
    if asked == kind::DS
        && let Some(parent) = name
            .parent()
            .and_then(|above| mapping.zones.holding(&above))
        && matches!(mapping.find(parent, name), Found::Cut(..))
    {
        return Some(parent);
    }
    mapping.zones.holding(name)
}

/// One query's lookup, with the answer so far.
///
/// The methods that return `Option<Key>` add to the answer. They return the name to look up next
/// if they added a CNAME, and `None` if the answer is complete.
struct Search<'a, 't> {
    snapshot: &'a Snapshot,
    zone: &'a ServedZone,
    asking: Asking<'t>,
    /// With two levels, the account whose zone the name is in.
    account: Option<Key>,
    answer: Answer<'a>,
}

impl<'a> Search<'a, '_> {
    /// Answers for a name, and for each target of a CNAME that is in the same zone.
    fn follow_from(&mut self, mut name: Key) {
        let mut visited = Vec::new();
        while let Some(target) = self.answer_for(&name) {
            visited.push(name);
            let holder = self.snapshot.mapping.zones.holding(&target);
            let is_in_zone = holder.is_some_and(|zone| zone.records.apex() == self.apex());
            if !is_in_zone || visited.contains(&target) || visited.len() >= LONGEST_CHAIN {
                break;
            }
            name = target;
        }
    }

    fn answer_for(&mut self, name: &Key) -> Option<Key> {
        let is_complete = self.answer_for_two_levels(name);
        if is_complete {
            return None;
        }
        let wildcard = match self.snapshot.mapping.find(self.zone, name) {
            Found::Exact(entry) => return self.answer_from(name, entry),
            Found::Cut(cut, entry) if cut == *name && self.asking.kind == kind::DS => {
                return self.answer_from(name, entry);
            }
            Found::Cut(cut, entry) => {
                self.add_referral(&cut, entry);
                return None;
            }
            Found::Dname(above, entry) => return self.answer_from_dname(name, &above, entry),
            Found::Wildcard(entry) => Some(entry),
            Found::Nothing => None,
        };
        // A beacon's names are in no zone, but they come before a wildcard as if they were.
        match (self.visit_beacon(name), wildcard) {
            (Some(service), _) => self.answer_for_beacon(name, service),
            (None, Some(entry)) => return self.answer_from(name, entry),
            (None, None) => self.add_denial(ResponseCode::NXDomain, u32::MAX),
        }
        None
    }

    fn apex(&self) -> &'a Key {
        self.zone.records.apex()
    }

    /// Whether a CNAME is to be followed, or is itself the answer.
    fn follows_cnames(&self) -> bool {
        !matches!(self.asking.kind, kind::CNAME | record_type::ANY)
    }

    /// Answers for `name` from its own entry, or from a wildcard's.
    fn answer_from(&mut self, name: &Key, entry: Entry<'a>) -> Option<Key> {
        let wants_addresses = !self.families().is_empty();
        match (entry.service, entry.target(kind::ALIAS)) {
            // A CNAME cannot stand at an apex, so there the addresses take its place.
            (Some(service), _) if service.service().cname && entry.set(kind::SOA).is_none() => {
                return self.answer_with_cname(name, service);
            }
            (Some(service), _) if wants_addresses && !self.leaves_to_records(service, entry) => {
                self.answer_with_service(name, service, entry.owner, u32::MAX);
            }
            (None, Some((target, ttl))) if wants_addresses => {
                self.answer_with_alias(name, target, ttl, entry.owner);
            }
            _ => return self.answer_from_records(name, entry),
        }
        None
    }

    fn answer_from_records(&mut self, name: &Key, entry: Entry<'a>) -> Option<Key> {
        let is_any = self.asking.kind == record_type::ANY;
        // RFC 8482: one set is enough for ANY.
        let answers = |kind: u16| is_any || kind == self.asking.kind || kind == kind::CNAME;
        let Some((kind, set)) = entry.sets.iter().find(|(kind, _)| answers(*kind)) else {
            self.add_denial(ResponseCode::NoError, u32::MAX);
            return None;
        };
        let records = Record::of_set(name, *kind, set);
        let records = records.take(self.asking.too_many_records()).collect();
        match *kind {
            kind::A | kind::AAAA => self.add_rotated(records),
            _ => self.answer.answers.extend(records),
        }
        if *kind == kind::CNAME && self.follows_cnames() {
            return entry.target(kind::CNAME).map(|(target, _)| target);
        }
        if !is_any {
            self.add_name_servers();
        }
        None
    }

    /// Adds addresses from a random one on, since most clients use the first. Taking turns would
    /// fall into step with clients that ask in a fixed pattern.
    fn add_rotated(&mut self, mut records: Vec<Record<'a>>) {
        let first = self.asking.random.below(records.len());
        records.rotate_left(first);
        self.answer.answers.extend(records);
    }

    /// Answers with the DNAME record at a name `above` this one, and the CNAME that it implies.
    fn answer_from_dname(&mut self, name: &Key, above: &Key, entry: Entry<'a>) -> Option<Key> {
        let (target, ttl) = entry.target(kind::DNAME)?;
        let dname = Record::of_set(above, kind::DNAME, entry.set(kind::DNAME)?).next()?;
        if !self.answer.answers.contains(&dname) {
            self.answer.answers.push(dname);
        }
        let Some(moved) = name.moved(above, &target) else {
            // RFC 6672 gives this code to a name that has grown too long.
            self.answer.code = ResponseCode::YXDomain;
            return None;
        };
        let cname = Record::pointing(name, kind::CNAME, ttl, &moved);
        self.answer.answers.push(cname);
        // A target below its own DNAME would only be redirected again, without end.
        let is_endless = target.is_within(above);
        (!is_endless && self.asking.kind != kind::CNAME).then_some(moved)
    }

    /// The SOA record of the zone that the name is in, which may be an account's. It has the TTL of
    /// negative answers (RFC 2308), or `longest_ttl` if that is less.
    fn negative_soa(&self, longest_ttl: u32) -> Option<Record<'a>> {
        let owner = self.account.as_ref().unwrap_or(self.apex());
        let soa = Record::of_set(owner, kind::SOA, self.zone.soa()?).next()?;
        let minimum = u32::from_be_bytes(*soa.data.last_chunk()?);
        let ttl = soa.ttl.min(minimum).min(longest_ttl);
        Some(Record { ttl, ..soa })
    }

    /// Makes the answer negative: `NXDomain` if there is no such name, `NoError` if no such type.
    fn add_denial(&mut self, code: ResponseCode, longest_ttl: u32) {
        self.answer.code = code;
        let soa = self.negative_soa(longest_ttl);
        self.answer.authorities.extend(soa);
    }
}

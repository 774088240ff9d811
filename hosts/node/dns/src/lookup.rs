//! The authoritative lookup of RFC 1034, with wildcards (RFC 4592) and DNAME (RFC 6672).
//!
//! It walks from a zone's apex down to the name, and again for each alias that stays in the zone.
//! Besides static records it finds services, their beacons, and the zones of two-level DNS.

use crate::zone::with_owner;
use crate::{Level, Snapshot, Zone, levels};
use donar_core::name::Key;
use donar_core::observed::{Association, Observation, network_of};
use donar_core::plan::{Client, Family, Pick, PickRecord, Rules};
use donar_core::snapshot::ttl_of;
use donar_serving::{Recorder, beacon};
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::rdata::CNAME;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinDecodable;
use std::net::IpAddr;

/// The most names that one query visits by following aliases.
const LONGEST_CHAIN: usize = 16;
/// The label `*` in wire form.
const WILDCARD_LABEL: &[u8] = b"\x01*";

/// The contents of a reply, before they are written.
#[derive(Default)]
pub(crate) struct Answer {
    pub code: ResponseCode,
    pub authoritative: bool,
    pub answers: Vec<Record>,
    pub authorities: Vec<Record>,
    pub additionals: Vec<Record>,
    /// Whether the authority and additional sections are a courtesy, to drop before truncating.
    pub extras_optional: bool,
    /// How many leading bits of the client's subnet decided the answer.
    pub scope: u8,
    /// The pick to count as demand, if the answer is sent whole.
    pub pick_record: Option<PickRecord>,
}

/// Looks up the records of one name and type.
pub(crate) fn answer(
    snapshot: &Snapshot,
    name: &Name,
    kind: RecordType,
    client: Client,
    recorder: &mut Recorder,
    level: Level,
) -> Answer {
    let key = Key::of(name);
    let Some(zone) = zone_for(snapshot, &key, kind) else {
        return Answer {
            code: ResponseCode::Refused,
            ..Answer::default()
        };
    };
    let mut search = Search {
        snapshot,
        zone,
        kind,
        client,
        recorder,
        level,
        account: None,
        answer: Answer {
            authoritative: true,
            ..Answer::default()
        },
    };
    let mut visited = vec![key];
    let mut name = name.clone();
    while let Some(target) = search.walk_to(&name) {
        let key = Key::of(&target);
        let closest_apex = key
            .ancestry()
            .find(|name| snapshot.zones.contains_key(*name));
        let is_in_zone = closest_apex == Some(zone.tree.top.bytes());
        if !is_in_zone || visited.contains(&key) || visited.len() >= LONGEST_CHAIN {
            break;
        }
        visited.push(key);
        name = target;
    }
    search.answer
}

/// The zone that answers for a name: the closest one at or above it.
fn zone_for<'a>(snapshot: &'a Snapshot, name: &Key, kind: RecordType) -> Option<&'a Zone> {
    let zone_at = |apex: &[u8]| snapshot.zones.get(apex).map(AsRef::as_ref);
    // A DS record belongs to the parent's side of a cut.
    if kind == RecordType::DS
        && let Some(parent) = name.ancestry().skip(1).find_map(zone_at)
    {
        return Some(parent);
    }
    name.ancestry().find_map(zone_at)
}

/// One query's lookup, with the answer so far.
///
/// The methods that return `Option<Name>` add to the answer. They return the name to look up next
/// if they met an alias, and `None` if the answer is complete.
struct Search<'a> {
    snapshot: &'a Snapshot,
    zone: &'a Zone,
    /// The type that is asked for.
    kind: RecordType,
    client: Client,
    recorder: &'a mut Recorder,
    level: Level,
    /// With two levels, the account whose zone the name is in.
    account: Option<Name>,
    answer: Answer,
}

/// What there is at a name that exists.
#[derive(Clone, Copy)]
struct Entry<'a> {
    records: &'a [Record],
    service: Option<&'a Rules>,
}

impl<'a> Entry<'a> {
    fn of_kind(self, kind: RecordType) -> impl Iterator<Item = &'a Record> {
        self.records
            .iter()
            .filter(move |record| record.record_type() == kind)
    }
}

impl<'a> Search<'a> {
    /// Walks from the apex down to `name`, and answers from the first place that decides it.
    fn walk_to(&mut self, name: &Name) -> Option<Name> {
        self.account = None;
        let key = Key::of(name);
        let mut path: Vec<&[u8]> = key
            .ancestry()
            .take_while(|name| name.len() >= self.apex().len())
            .collect();
        path.reverse();
        for (depth, &here) in path.iter().enumerate() {
            let is_last = depth + 1 == path.len();
            // A DS record belongs to the parent's side of a cut.
            let may_refer = !(is_last && self.kind == RecordType::DS);

            // With two levels, accounts and nodes have names directly below the apex.
            if depth == 1
                && let Some(nodes) = self.low_level_nodes()
            {
                if self.snapshot.accounts.get(here).is_some() && may_refer {
                    let account = Name::from_bytes(here).ok()?;
                    let is_complete = self.enter_account(nodes, account, is_last);
                    if is_complete {
                        return None;
                    }
                } else if is_last && let Some(node) = levels::node_named(nodes, here) {
                    let entry = Entry {
                        records: &levels::addresses(name, node),
                        service: None,
                    };
                    return self.answer_from(name, entry);
                }
            }

            let Some(entry) = self.entry(here) else {
                let beacon_service = self.visit_beacon(here);
                if is_last && let Some(service) = beacon_service {
                    self.answer_for_beacon(name, service);
                    return None;
                }
                let closest_encloser = path[..depth].last()?;
                return self.answer_from_wildcard(name, closest_encloser);
            };
            let is_cut = depth > 0 && entry.of_kind(RecordType::NS).next().is_some();
            if is_cut && may_refer {
                self.add_referral(entry);
                return None;
            }
            if is_last {
                return self.answer_from(name, entry);
            }
            if let Some(dname) = entry.of_kind(RecordType::DNAME).next() {
                return self.answer_from_dname(name, dname);
            }
        }
        None
    }

    /// The zone's own name, in lower-case wire form.
    fn apex(&self) -> &'a [u8] {
        self.zone.tree.top.bytes()
    }

    /// The rules that pick the nodes to refer to, if this zone has two levels.
    fn low_level_nodes(&self) -> Option<&'a Rules> {
        let (zone, nodes) = self.snapshot.mapping.low_level.as_ref()?;
        (*zone == self.zone.tree.top).then_some(nodes)
    }

    /// What there is at a name in lower-case wire form. An account's records hide the zone's.
    fn entry(&self, name: &[u8]) -> Option<Entry<'a>> {
        let tree = Key::from(name)
            .ancestry()
            .take_while(|name| name.len() > self.apex().len())
            .find_map(|name| self.snapshot.accounts.get(name))
            .map_or(&self.zone.tree, AsRef::as_ref);
        let records = tree.get(name);
        let service = self.snapshot.mapping.services.get(name).map(AsRef::as_ref);
        if records.is_none() && service.is_none() {
            return None;
        }
        Some(Entry {
            records: records.unwrap_or_default(),
            service,
        })
    }

    /// Crosses into an account's zone. Returns whether that completes the answer: with a referral,
    /// or with the NS or SOA records of the account's apex.
    fn enter_account(&mut self, nodes: &Rules, account: Name, is_apex: bool) -> bool {
        let delegation = levels::delegate(nodes, self.client, &account, self.zone.apex());
        self.account = Some(account);
        match (self.level, self.kind) {
            (Level::Top, _) if !delegation.servers.is_empty() => {
                self.answer.authoritative = !self.answer.answers.is_empty();
                self.answer.authorities = delegation.servers;
                self.answer.additionals = delegation.glue;
            }
            (_, RecordType::NS) if is_apex => {
                self.answer.answers.extend(delegation.servers);
                self.answer.additionals = delegation.glue;
            }
            (_, RecordType::SOA) if is_apex => self.answer.answers.push(self.soa()),
            _ => return false,
        }
        true
    }

    /// The SOA record of the zone that the name is in, which may be an account's.
    fn soa(&self) -> Record {
        let soa = &self.zone.soa;
        with_owner(soa, self.account.as_ref().unwrap_or(&soa.name))
    }

    /// Answers for `name` from its own entry, or from a wildcard's.
    fn answer_from(&mut self, name: &Name, entry: Entry<'_>) -> Option<Name> {
        if let Some(service) = entry.service
            && let Some(rules) = self.snapshot.mapping.addresses_for(service)
        {
            let has_addresses = self.add_addresses(name, service, rules);
            if has_addresses {
                return None;
            }
        }
        let kind = match entry.records.first().map(Record::record_type) {
            Some(RecordType::CNAME) => RecordType::CNAME,
            // RFC 8482: one set is enough for ANY.
            Some(first) if self.kind == RecordType::ANY => first,
            _ => self.kind,
        };
        let first_new = self.answer.answers.len();
        let records = entry.of_kind(kind).map(|record| with_owner(record, name));
        self.answer.answers.extend(records);

        let follows_aliases = !matches!(self.kind, RecordType::CNAME | RecordType::ANY);
        match self.answer.answers.get(first_new).map(|first| &first.data) {
            None => self.add_denial(ResponseCode::NoError),
            Some(RData::CNAME(target)) if follows_aliases => return Some(target.0.clone()),
            Some(_) if self.kind == RecordType::ANY => {}
            Some(_) => self.add_name_servers(),
        }
        None
    }

    /// Answers for a name that does not exist. `closest_encloser` is the last one above it that does.
    fn answer_from_wildcard(&mut self, name: &Name, closest_encloser: &[u8]) -> Option<Name> {
        let wildcard = [WILDCARD_LABEL, closest_encloser].concat();
        let Some(entry) = self.entry(&wildcard) else {
            self.add_denial(ResponseCode::NXDomain);
            return None;
        };
        self.answer_from(name, entry)
    }

    /// Answers with a DNAME record above `name`, and the CNAME record that it implies.
    fn answer_from_dname(&mut self, name: &Name, dname: &Record) -> Option<Name> {
        // hickory has no type for DNAME data.
        let RData::Unknown { rdata, .. } = &dname.data else {
            return None;
        };
        let target = Name::from_bytes(&rdata.anything).ok()?;
        if !self.answer.answers.contains(dname) {
            self.answer.answers.push(dname.clone());
        }
        let labels_below_dname = name.iter().len() - dname.name.iter().len();
        let labels = name.iter().take(labels_below_dname).chain(target.iter());
        let Ok(alias) = Name::from_labels(labels) else {
            // RFC 6672 gives this code to a name that has grown too long.
            self.answer.code = ResponseCode::YXDomain;
            return None;
        };
        let data = RData::CNAME(CNAME(alias.clone()));
        let cname = Record::from_rdata(name.clone(), dname.ttl, data);
        self.answer.answers.push(cname);
        // A target below its own DNAME would only be redirected again, without end.
        let is_endless = Key::of(&target).is_within(&Key::of(&dname.name));
        (!is_endless && self.kind != RecordType::CNAME).then_some(alias)
    }

    /// Returns the service whose beacon has this name, if any has. If the name carries a genuine
    /// label, this also reports that the label's client uses the resolver that asks.
    fn visit_beacon(&self, name: &[u8]) -> Option<&'a Rules> {
        let (label, parent) = name[1..].split_at_checked(name[0].into())?;
        let service = self.snapshot.mapping.services.get(parent)?;
        let steering = &service.service().steering;
        if label == beacon::HOST.as_bytes() {
            return steering.has_beacon_host().then_some(service);
        }
        if !steering.beacon {
            return None;
        }
        let now = donar_system::now();
        let association = Association {
            client: self.snapshot.labels.as_ref()?.read(parent, label, now)?,
            resolver: network_of(self.client.source),
            sends_subnet: self.client.network().is_some(),
            seen: now,
        };
        self.recorder
            .observe(service, Observation::Association(association));
        Some(service)
    }

    /// Answers with a node's addresses, since nodes serve beacons by HTTP.
    fn answer_for_beacon(&mut self, name: &Name, service: &Rules) {
        let has_addresses = match self.snapshot.mapping.front_ends.as_deref() {
            Some(front_ends) => self.add_addresses(name, service, front_ends),
            None => false,
        };
        if !has_addresses {
            self.add_denial(ResponseCode::NoError);
        }
    }

    /// Picks by `rules`, and adds the addresses as the answer of `service`. Returns whether there
    /// are any of the type asked for.
    fn add_addresses(&mut self, name: &Name, service: &Rules, rules: &Rules) -> bool {
        let families: &[Family] = match self.kind {
            RecordType::A => &[Family::V4],
            RecordType::AAAA => &[Family::V6],
            RecordType::ANY => &Family::BOTH,
            _ => &[],
        };
        let Some(&family) = families.iter().find(|family| rules.serves(**family)) else {
            return false;
        };
        let Some(pick) = self.recorder.pick(rules, family, self.client) else {
            return false;
        };
        let ttl = ttl_of(service, &pick);
        let replica_count = service.service().steering.answers.unwrap_or(1);
        let picks = rules.with_runners_up(family, self.client, pick, replica_count.into());
        let records = distinct_addresses(&picks, family)
            .into_iter()
            .map(|address| Record::from_rdata(name.clone(), ttl, address.into()));
        self.answer.answers.extend(records);
        self.answer.scope = pick.scope;
        self.answer.pick_record = Some(pick.record);
        true
    }

    /// Makes the answer negative: `NXDomain` if there is no such name, `NoError` if no such type.
    fn add_denial(&mut self, code: ResponseCode) {
        self.answer.code = code;
        self.answer.authorities.push(self.soa());
    }

    /// Refers the client to the servers of the zone below a cut.
    fn add_referral(&mut self, cut: Entry<'a>) {
        // Aliases that led here are still this zone's own.
        self.answer.authoritative = !self.answer.answers.is_empty();
        let servers = cut.of_kind(RecordType::NS).cloned();
        self.answer.authorities.extend(servers);
        self.add_glue(cut);
    }

    /// Adds the zone's own name servers to a positive answer, unless it is from an account's zone.
    fn add_name_servers(&mut self) {
        if self.account.is_some() {
            return;
        }
        let Some(apex) = self.entry(self.apex()) else {
            return;
        };
        let unlisted = apex
            .of_kind(RecordType::NS)
            .filter(|record| !self.answer.answers.contains(record));
        self.answer.authorities.extend(unlisted.cloned());
        self.answer.extras_optional = true;
        self.add_glue(apex);
    }

    /// Adds the addresses that this zone has for the servers in an entry's NS records.
    fn add_glue(&mut self, entry: Entry<'a>) {
        for record in entry.records {
            let RData::NS(server_name) = &record.data else {
                continue;
            };
            let Some(server) = self.entry(Key::of(&server_name.0).bytes()) else {
                continue;
            };
            let unlisted = server
                .of_kind(RecordType::A)
                .chain(server.of_kind(RecordType::AAAA))
                .filter(|record| !self.answer.answers.contains(record));
            self.answer.additionals.extend(unlisted.cloned());
        }
    }
}

/// The picks' addresses of one family, in order and without repeats.
fn distinct_addresses(picks: &[Pick<'_>], family: Family) -> Vec<IpAddr> {
    let mut addresses = Vec::new();
    for &address in picks.iter().flat_map(|pick| &pick.site.addresses) {
        if Family::of(address) == family && !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    addresses
}

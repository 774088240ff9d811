//! The authoritative lookup of RFC 1034, with wildcards (RFC 4592) and DNAME (RFC 6672).

use crate::{Level, Snapshot, Zone, levels};
use donar_core::observed::{Association, Observation, network_of};
use donar_core::plan::{Client, Family, PickRecord, Rules};
use donar_core::snapshot::Key;
use donar_core::snapshot::ttl_of;
use donar_serving::{Lane, beacon};
use hickory_proto::op::ResponseCode;
use hickory_proto::rr::rdata::CNAME;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinDecodable;

const LONGEST_CHAIN: usize = 16;

#[derive(Default)]
pub(crate) struct Answer {
    pub code: ResponseCode,
    pub authoritative: bool,
    pub answers: Vec<Record>,
    pub authorities: Vec<Record>,
    pub additionals: Vec<Record>,
    /// The authority and additional sections are a courtesy, to be dropped before truncating.
    pub extras_optional: bool,
    pub scope: u8,
    pub pick_record: Option<PickRecord>,
}

pub(crate) fn answer(
    snapshot: &Snapshot,
    name: &Name,
    kind: RecordType,
    client: Client,
    lane: &mut Lane,
    level: Level,
) -> Answer {
    let key = Key::of(name);
    let zone_above = |skipped: usize| {
        key.ancestry()
            .skip(skipped)
            .find_map(|name| snapshot.zones.get(name))
    };
    // A DS record belongs to the parent's side of a cut.
    let Some(zone) = zone_above(usize::from(kind == RecordType::DS)).or_else(|| zone_above(0))
    else {
        return Answer {
            code: ResponseCode::Refused,
            ..Answer::default()
        };
    };
    let answer = Answer {
        authoritative: true,
        ..Answer::default()
    };
    let mut search = Search {
        snapshot,
        zone,
        kind,
        client,
        lane,
        level,
        account: None,
        answer,
    };
    let mut visited = vec![key];
    let mut name = name.clone();
    while let Some(target) = search.step(&name) {
        let key = Key::of(&target);
        let in_this_zone = key
            .ancestry()
            .find(|name| snapshot.zones.contains_key(*name))
            == Some(zone.tree.top.bytes());
        if !in_this_zone || visited.contains(&key) || visited.len() >= LONGEST_CHAIN {
            break;
        }
        visited.push(key);
        name = target;
    }
    search.answer
}

struct Search<'a> {
    snapshot: &'a Snapshot,
    zone: &'a Zone,
    kind: RecordType,
    client: Client,
    lane: &'a mut Lane,
    level: Level,
    /// With two levels, the account whose zone the name is in.
    account: Option<Name>,
    answer: Answer,
}

/// A name that exists.
#[derive(Clone, Copy)]
struct Node<'a> {
    records: &'a [Record],
    service: Option<&'a Rules>,
}

impl<'a> Node<'a> {
    fn of_kind(self, kind: RecordType) -> impl Iterator<Item = &'a Record> {
        self.records
            .iter()
            .filter(move |record| record.record_type() == kind)
    }
}

impl<'a> Search<'a> {
    fn node(&self, name: &[u8]) -> Option<Node<'a>> {
        let key = Key::from(name);
        let mut below_apex = key
            .ancestry()
            .take_while(|name| name.len() > self.zone.tree.top.bytes().len());
        let tree = below_apex
            .find_map(|name| self.snapshot.accounts.get(name))
            .map_or(&self.zone.tree, AsRef::as_ref);
        let (records, service) = (
            tree.get(name),
            self.snapshot.mapping.services.get(name).map(AsRef::as_ref),
        );
        (records.is_some() || service.is_some()).then(|| Node {
            records: records.unwrap_or_default(),
            service,
        })
    }

    /// Answers for one name. Returns the next, if this one is an alias.
    fn step(&mut self, name: &Name) -> Option<Name> {
        let key = Key::of(name);
        self.account = None;
        let path: Vec<&[u8]> = key
            .ancestry()
            .take_while(|name| name.len() >= self.zone.tree.top.bytes().len())
            .collect();
        for (depth, here) in path.iter().rev().enumerate() {
            let is_last = depth + 1 == path.len();
            if let Some((zone, nodes)) = &self.snapshot.mapping.low_level
                && depth == 1
                && *zone == self.zone.tree.top
            {
                if self.snapshot.accounts.get(here).is_some()
                    && !(is_last && self.kind == RecordType::DS)
                {
                    if self.enter_account(nodes, Name::from_bytes(here).ok()?, is_last) {
                        return None;
                    }
                } else if is_last
                    && let Some(node) = nodes.service().replicas.iter().find(|node| {
                        here[1..].starts_with(node.site.name.as_str().as_bytes())
                            && usize::from(here[0]) == node.site.name.as_str().len()
                    })
                {
                    let records = levels::addresses(name, &node.site);
                    return self.arrive(
                        name,
                        Node {
                            records: &records,
                            service: None,
                        },
                    );
                }
            }
            let Some(node) = self.node(here) else {
                if let Some(service) = self.beacon_of(here).filter(|_| is_last) {
                    return if self.pick(name, service, self.snapshot.mapping.front_ends.as_deref())
                    {
                        None
                    } else {
                        self.deny(ResponseCode::NoError)
                    };
                }
                let wildcard = [b"\x01*", *path.get(path.len() - depth)?].concat();
                return match self.node(&wildcard) {
                    Some(node) => self.arrive(name, node),
                    None => self.deny(ResponseCode::NXDomain),
                };
            };
            let is_cut = depth > 0 && node.of_kind(RecordType::NS).next().is_some();
            if is_cut && !(is_last && self.kind == RecordType::DS) {
                self.answer.authoritative = !self.answer.answers.is_empty();
                self.answer
                    .authorities
                    .extend(node.of_kind(RecordType::NS).cloned());
                self.add_glue(node);
                return None;
            } else if is_last {
                return self.arrive(name, node);
            } else if let Some(dname) = node.of_kind(RecordType::DNAME).next() {
                return self.redirect(name, dname);
            }
        }
        None
    }

    /// Returns whether that settles the query: with a referral, or with the records of the account's apex.
    fn enter_account(&mut self, nodes: &Rules, account: Name, is_apex: bool) -> bool {
        let [servers, glue] = levels::name_servers(nodes, self.client, &account, self.zone.apex());
        self.account = Some(account);
        match (self.level, self.kind) {
            (Level::Top, _) if !servers.is_empty() => {
                self.answer.authoritative = !self.answer.answers.is_empty();
                (self.answer.authorities, self.answer.additionals) = (servers, glue);
            }
            (_, RecordType::NS) if is_apex => {
                self.answer.answers.extend(servers);
                self.answer.additionals = glue;
            }
            (_, RecordType::SOA) if is_apex => self.answer.answers.push(self.soa()),
            _ => return false,
        }
        true
    }

    fn soa(&self) -> Record {
        let soa = &self.zone.soa;
        Record::from_rdata(
            self.account.as_ref().unwrap_or(&soa.name).clone(),
            soa.ttl,
            soa.data.clone(),
        )
    }

    fn arrive(&mut self, name: &Name, node: Node<'_>) -> Option<Name> {
        if node
            .service
            .is_some_and(|rules| self.pick(name, rules, self.snapshot.mapping.addresses_for(rules)))
        {
            return None;
        }
        // RFC 8482: one set is enough for ANY.
        let first = node.records.first().map(Record::record_type);
        let kind = first
            .filter(|first| self.kind == RecordType::ANY || *first == RecordType::CNAME)
            .unwrap_or(self.kind);
        let found = self.answer.answers.len();
        let renamed =
            |record: &Record| Record::from_rdata(name.clone(), record.ttl, record.data.clone());
        self.answer.answers.extend(node.of_kind(kind).map(renamed));
        match self.answer.answers.get(found).map(|record| &record.data) {
            None => return self.deny(ResponseCode::NoError),
            Some(RData::CNAME(target))
                if !matches!(self.kind, RecordType::CNAME | RecordType::ANY) =>
            {
                return Some(target.0.clone());
            }
            Some(_) if self.kind == RecordType::ANY => {}
            Some(_) => self.add_name_servers(),
        }
        None
    }

    /// The service whose beacon has this name. Asking for a genuine label makes an association.
    fn beacon_of(&self, name: &[u8]) -> Option<&'a Rules> {
        let (label, parent) = name[1..].split_at_checked(name[0].into())?;
        let rules = self.snapshot.mapping.services.get(parent)?;
        let (steering, seen) = (&rules.service().steering, donar_system::now());
        if label == beacon::HOST.as_bytes() {
            return steering.has_beacon_host().then_some(rules);
        }
        let client = self
            .snapshot
            .labels
            .as_ref()
            .filter(|_| steering.beacon)?
            .read(parent, label, seen)?;
        let sends_subnet = self.client.network().is_some();
        self.lane.observe(
            rules,
            Observation::Association(Association {
                client,
                resolver: network_of(self.client.source),
                sends_subnet,
                seen,
            }),
        );
        Some(rules)
    }

    /// Returns whether the service has an answer of the type asked for.
    fn pick(&mut self, name: &Name, service: &Rules, addresses: Option<&Rules>) -> bool {
        let Some(rules) = addresses else { return false };
        let families: &[Family] = match self.kind {
            RecordType::A => &[Family::V4],
            RecordType::AAAA => &[Family::V6],
            RecordType::ANY => &Family::BOTH,
            _ => &[],
        };
        let Some(family) = families
            .iter()
            .copied()
            .find(|family| rules.serves(*family))
        else {
            return false;
        };
        let Some(pick) = self.lane.pick(rules, family, self.client) else {
            return false;
        };
        let ttl = ttl_of(service, &pick);
        let picks = rules.with_runners_up(
            family,
            self.client,
            pick,
            service.service().steering.answers.unwrap_or(1).into(),
        );
        let mut addresses: Vec<_> = Vec::new();
        for address in picks
            .iter()
            .flat_map(|pick| &pick.site.addresses)
            .filter(|address| Family::of(**address) == family)
        {
            addresses.extend((!addresses.contains(&address)).then_some(address));
        }
        self.answer.answers.extend(
            addresses
                .into_iter()
                .map(|address| Record::from_rdata(name.clone(), ttl, (*address).into())),
        );
        (self.answer.scope, self.answer.pick_record) = (pick.scope, Some(pick.record));
        true
    }

    fn redirect(&mut self, name: &Name, dname: &Record) -> Option<Name> {
        let RData::Unknown { rdata, .. } = &dname.data else {
            return None;
        };
        let target = Name::from_bytes(&rdata.anything).ok()?;
        if !self.answer.answers.contains(dname) {
            self.answer.answers.push(dname.clone());
        }
        let kept = name
            .iter()
            .take(name.iter().len() - dname.name.iter().len());
        let Ok(alias) = Name::from_labels(kept.chain(target.iter())) else {
            self.answer.code = ResponseCode::YXDomain;
            return None;
        };
        self.answer.answers.push(Record::from_rdata(
            name.clone(),
            dname.ttl,
            RData::CNAME(CNAME(alias.clone())),
        ));
        // A target below its own DNAME would only be redirected again, without end.
        let is_endless = Key::of(&target).is_within(&Key::of(&dname.name));
        (!is_endless && self.kind != RecordType::CNAME).then_some(alias)
    }

    fn deny(&mut self, code: ResponseCode) -> Option<Name> {
        self.answer.code = code;
        self.answer.authorities.push(self.soa());
        None
    }

    fn add_name_servers(&mut self) {
        let Some(apex) = self
            .node(self.zone.tree.top.bytes())
            .filter(|_| self.account.is_none())
        else {
            return;
        };
        let unlisted = apex
            .of_kind(RecordType::NS)
            .filter(|record| !self.answer.answers.contains(record));
        self.answer.authorities.extend(unlisted.cloned());
        self.answer.extras_optional = true;
        self.add_glue(apex);
    }

    fn add_glue(&mut self, servers: Node<'a>) {
        for record in servers.records {
            let RData::NS(server) = &record.data else {
                continue;
            };
            let Some(node) = self.node(Key::of(&server.0).bytes()) else {
                continue;
            };
            let addresses = node
                .of_kind(RecordType::A)
                .chain(node.of_kind(RecordType::AAAA));
            self.answer.additionals.extend(
                addresses
                    .filter(|record| !self.answer.answers.contains(record))
                    .cloned(),
            );
        }
    }
}

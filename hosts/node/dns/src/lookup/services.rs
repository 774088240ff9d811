//! The answers that come of a pick: a service's addresses or CNAME, and its beacon's addresses.

use super::Search;
use crate::answer::{Record, rotated};
use crate::protocol::record_type;
use donar_core::id::AccountId;
use donar_core::name::Key;
use donar_core::observed::{Association, Observation, network_of};
use donar_core::plan::{Family, Pick, Rules};
use donar_core::random::Random;
use donar_core::snapshot::{Entry, ttl_of};
use donar_core::zone::kind;
use donar_serving::beacon;
use hickory_proto::op::ResponseCode;
use std::net::IpAddr;
use std::sync::Arc;

impl<'a> Search<'a, '_> {
    /// The families of address that would answer the query, the preferred one first.
    pub(super) fn families(&self) -> &'static [Family] {
        match self.asking.kind {
            kind::A => &[Family::V4],
            kind::AAAA => &[Family::V6],
            record_type::ANY => &Family::BOTH,
            _ => &[],
        }
    }

    /// Whether a service has no address of the type asked for, and static records beside it have an
    /// answer.
    pub(super) fn leaves_to_records(&self, service: &Rules, entry: Entry<'_>) -> bool {
        let asked = self.asking.kind;
        let answers =
            |kind: u16| kind == asked || (asked == record_type::ANY && kind != kind::ALIAS);
        let rules = self.snapshot.mapping.addresses_for(service);
        let serves = |family: &Family| rules.is_some_and(|rules| rules.serves(*family));
        entry.sets.iter().any(|(kind, _)| answers(*kind)) && !self.families().iter().any(serves)
    }

    /// Answers with a service's addresses, under `name` and with `longest_ttl` at most.
    pub(super) fn answer_with_service(
        &mut self,
        name: &Key,
        service: &'a Arc<Rules>,
        owner: Option<AccountId>,
        longest_ttl: u32,
    ) {
        if service.service().cname {
            return self.answer_with_hosts_addresses(name, service, owner, longest_ttl);
        }
        // Resolvers would cache an empty answer. After a failure they try another node.
        if service.is_unresolved() && !self.families().is_empty() {
            self.answer.code = ResponseCode::ServFail;
            return;
        }
        let rules = self.snapshot.mapping.addresses_for(service);
        self.answer_by_rules(name, service, rules, longest_ttl);
    }

    /// Answers with a CNAME to the picked replica's host, whatever type is asked for.
    pub(super) fn answer_with_cname(&mut self, name: &Key, service: &'a Arc<Rules>) -> Option<Key> {
        let pick = self.pick_for_visit(service, u32::MAX)?;
        let host = pick.endpoint.host.as_ref()?.key();
        let cname = Record::pointing(name, kind::CNAME, pick.ttl, &host);
        self.answer.answers.push(cname);
        self.follows_cnames().then_some(host)
    }

    /// Picks the replica of a service with `cname`. If there is none, it makes the answer empty.
    pub(super) fn pick_for_visit(
        &mut self,
        service: &'a Arc<Rules>,
        longest_ttl: u32,
    ) -> Option<Pick<'a>> {
        let client = self.asking.client;
        let family = Family::BOTH
            .into_iter()
            .find(|family| service.serves(*family));
        let recorder = &mut *self.asking.recorder;
        let pick_anew = || recorder.pick(service, family?, client);
        let recent_picks = &self.snapshot.recent_picks;
        let Some(visit) = recent_picks.pick(service, client, self.asking.kind, pick_anew) else {
            self.add_refusal(
                service,
                family.map(|family| (&**service, family)),
                longest_ttl,
            );
            return None;
        };
        if visit.is_new {
            self.answer.picks.push(visit.pick.record);
        }
        self.narrow_scope(visit.pick.scope);
        Some(visit.pick)
    }

    /// Picks by `rules`, and gives the addresses as the answer of `service`.
    fn answer_by_rules(
        &mut self,
        name: &Key,
        service: &Rules,
        rules: Option<&Rules>,
        longest_ttl: u32,
    ) {
        let client = self.asking.client;
        let serving = rules.and_then(|rules| {
            let mut families = self.families().iter().copied();
            Some((rules, families.find(|family| rules.serves(*family))?))
        });
        let pick =
            serving.and_then(|(rules, family)| self.asking.recorder.pick(rules, family, client));
        let (Some((rules, family)), Some(pick)) = (serving, pick) else {
            return self.add_refusal(service, serving, longest_ttl);
        };
        let ttl = ttl_of(service, &pick).min(longest_ttl);
        let replica_count = service.service().steering.answers.unwrap_or(1);
        let picks = rules.with_runners_up(family, client, pick, replica_count.into());
        for address in distinct_addresses(&picks, family, self.asking.random) {
            let record = Record::address(name, ttl, address);
            self.answer.answers.push(record);
        }
        self.narrow_scope(pick.scope);
        self.answer.picks.push(pick.record);
    }

    /// Makes a service's answer empty. A replica may be back at any time, so that is cached no
    /// longer than an address would be. `asked` has the rules that refused this client, if they
    /// serve others.
    fn add_refusal(&mut self, service: &Rules, asked: Option<(&Rules, Family)>, longest_ttl: u32) {
        if let Some((rules, family)) = asked {
            self.narrow_scope(rules.refusal_scope(family, self.asking.client));
        }
        let ttl = service.service().ttl.min(longest_ttl);
        self.add_denial(ResponseCode::NoError, ttl);
    }

    /// An answer that takes several picks holds only for the clients that would get all of them.
    fn narrow_scope(&mut self, scope: u8) {
        self.answer.scope = self.answer.scope.max(scope);
    }

    /// Returns the service whose beacon has this name, if any has. If the name carries a genuine
    /// label, this also reports that the label's client uses the resolver that asks.
    pub(super) fn visit_beacon(&self, name: &Key) -> Option<&'a Rules> {
        let label = name
            .labels()
            .next()
            .filter(|label| beacon::may_use(label))?;
        let parent = name.parent()?;
        let service = self.snapshot.mapping.service_for(&parent)?;
        let steering = &service.service().steering;
        if label == beacon::HOST.as_bytes() {
            return steering.has_beacon_host().then_some(service);
        }
        if !steering.beacon {
            return None;
        }
        let now = donar_system::now();
        let labels = self.snapshot.labels.as_ref()?;
        let client = self.asking.client;
        let association = Association {
            client: labels.read(parent.bytes(), label, now)?,
            resolver: network_of(client.source),
            sends_subnet: client.network().is_some(),
            seen: now,
        };
        let observation = Observation::Association(association);
        self.asking.recorder.observe(service, observation);
        Some(service)
    }

    /// Answers with a node's addresses, since nodes serve beacons by HTTP.
    pub(super) fn answer_for_beacon(&mut self, name: &Key, service: &Rules) {
        let front_ends = self.snapshot.mapping.front_ends.as_deref();
        self.answer_by_rules(name, service, front_ends, u32::MAX);
    }

    /// Answers with those of the addresses that are of the type asked for, or else with none.
    pub(super) fn answer_with_addresses(&mut self, name: &Key, addresses: &[IpAddr], ttl: u32) {
        let families = self.families();
        let records: Vec<Record<'a>> = addresses
            .iter()
            .filter(|address| families.contains(&Family::of(**address)))
            .map(|address| Record::address(name, ttl, *address))
            .collect();
        if records.is_empty() {
            self.add_denial(ResponseCode::NoError, ttl);
        } else {
            self.add_rotated(records);
        }
    }
}

/// The picks' addresses of one family, in the order of the picks and without repeats.
fn distinct_addresses(picks: &[Pick<'_>], family: Family, random: &mut Random) -> Vec<IpAddr> {
    let mut addresses = Vec::new();
    for pick in picks {
        for address in rotated(&pick.endpoint.addresses, family, random) {
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        }
    }
    addresses
}

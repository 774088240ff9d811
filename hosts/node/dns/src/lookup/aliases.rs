//! The answers of ALIAS records: the target's addresses, under the name that was asked for.

use super::Search;
use crate::answer::Record;
use crate::protocol::record_type;
use donar_core::id::AccountId;
use donar_core::name::Key;
use donar_core::plan::{Family, Rules};
use donar_core::snapshot::{Chain, ChainEnd, Entry, Resolved};
use donar_core::zone::kind;
use hickory_proto::op::ResponseCode;
use std::net::IpAddr;
use std::sync::Arc;

impl<'a> Search<'a, '_> {
    /// Answers for `owner`'s ALIAS record at `name`, with the least TTL on the way to the addresses.
    pub(super) fn answer_with_alias(
        &mut self,
        name: &Key,
        target: Key,
        ttl: u32,
        owner: Option<AccountId>,
    ) {
        let chain = self.snapshot.mapping.follow(target, owner);
        self.answer_with_chain(name, &chain, ttl);
    }

    /// Where a service's CNAME cannot stand, this answers with the addresses that it would lead to.
    pub(super) fn answer_with_hosts_addresses(
        &mut self,
        name: &Key,
        service: &'a Arc<Rules>,
        owner: Option<AccountId>,
        longest_ttl: u32,
    ) {
        let Some(pick) = self.pick_for_visit(service, longest_ttl) else {
            return;
        };
        let Some(host) = &pick.endpoint.host else {
            return;
        };
        let mut chain = self.snapshot.mapping.follow(host.key(), owner);
        // Such services could lead to each other without end.
        if matches!(chain.end, ChainEnd::Service(next, _) if next.service().cname) {
            chain.end = ChainEnd::Broken;
        }
        self.answer_with_chain(name, &chain, pick.ttl.min(longest_ttl));
    }

    fn answer_with_chain(&mut self, name: &Key, chain: &Chain<'a>, longest_ttl: u32) {
        let ttl = longest_ttl.min(chain.ttl);
        let resolved = self.snapshot.mapping.resolved(chain);
        match (
            chain.end,
            resolved.filter(|resolved| self.is_answered_by(resolved)),
        ) {
            (ChainEnd::Service(service, owner), _) => {
                self.answer_with_service(name, service, owner, ttl);
            }
            (ChainEnd::Records(entry), _) => self.answer_with_addresses_of(name, entry, ttl),
            (ChainEnd::Nothing, _) => self.add_denial(ResponseCode::NoError, ttl),
            (_, Some(resolved)) => {
                self.answer_with_addresses(name, &resolved.addresses, ttl.min(resolved.ttl));
            }
            // Resolvers would cache an empty answer. After a failure they try another node.
            (_, None) => self.answer.code = ResponseCode::ServFail,
        }
    }

    /// Whether a resolver's result has addresses of the type asked for, or is sure that none exist.
    fn is_answered_by(&self, resolved: &Resolved) -> bool {
        let families = self.families();
        let is_wanted = |address: &IpAddr| families.contains(&Family::of(*address));
        let is_sure = resolved
            .unanswered
            .is_none_or(|family| !families.contains(&family));
        is_sure || resolved.addresses.iter().any(is_wanted)
    }

    fn answer_with_addresses_of(&mut self, name: &Key, entry: Entry<'a>, longest_ttl: u32) {
        let asked = self.asking.kind;
        let answers = |kind: u16| {
            matches!(kind, kind::A | kind::AAAA) && (kind == asked || asked == record_type::ANY)
        };
        let Some((kind, set)) = entry.sets.iter().find(|(kind, _)| answers(*kind)) else {
            return self.add_denial(ResponseCode::NoError, longest_ttl);
        };
        let ttl = set.ttl.min(longest_ttl);
        let records = Record::of_set(name, *kind, set).map(|record| Record { ttl, ..record });
        self.add_rotated(records.take(self.asking.too_many_records()).collect());
    }
}

//! The answers of ALIAS records: the target's addresses, under the name that was asked for.

use super::Search;
use crate::answer::Record;
use crate::protocol::record_type;
use donar_core::id::AccountId;
use donar_core::name::Key;
use donar_core::snapshot::{ChainEnd, Entry};
use donar_core::zone::kind;
use hickory_proto::op::ResponseCode;

impl<'a> Search<'a, '_> {
    /// Answers for `owner`'s ALIAS record at `name`, with the least TTL on the way to the addresses.
    pub(super) fn answer_with_alias(
        &mut self,
        name: &Key,
        target: Key,
        ttl: u32,
        owner: Option<AccountId>,
    ) {
        let mapping = &self.snapshot.mapping;
        let chain = mapping.follow(target, owner);
        let ttl = ttl.min(chain.ttl);
        match (chain.end, mapping.resolved(&chain)) {
            (ChainEnd::Service(service), _) => self.answer_with_service(name, service, ttl),
            (ChainEnd::Records(entry), _) => self.answer_with_addresses_of(name, entry, ttl),
            (ChainEnd::Nothing, _) => self.add_denial(ResponseCode::NoError, ttl),
            (_, Some(resolved)) => {
                self.answer_with_addresses(name, &resolved.addresses, ttl.min(resolved.ttl));
            }
            // Resolvers would cache an empty answer. After a failure they try another node.
            (_, None) => self.answer.code = ResponseCode::ServFail,
        }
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
        self.add_rotated(records.collect());
    }
}

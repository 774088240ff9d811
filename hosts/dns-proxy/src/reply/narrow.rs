//! Finds the addresses in a reply, and cuts a reply down to those that probes have chosen.

use super::{LONGEST_CHAIN, Reply};
use donar_core::proxy::REACHED_FOR;
use hickory_proto::op::Message;
use hickory_proto::rr::{Name, RData, Record};
use std::net::IpAddr;

/// The record type that redirects a whole subtree (RFC 6672).
pub(super) const DNAME: u16 = 39;
/// It bounds the probes that one reply can cause.
const MOST_ADDRESSES: usize = 32;

impl Reply {
    /// The addresses at the end of the question's chain of aliases, and no others that were slipped
    /// in. `None` if a record cannot be read.
    pub fn addresses(&self) -> Option<Vec<IpAddr>> {
        let answers = self.with_relevant_answers()?.answers;
        let addresses = answers.iter().filter_map(|record| record.data.ip_addr());
        Some(addresses.take(MOST_ADDRESSES).collect())
    }

    /// The reply with only its aliases and these of its addresses, for no longer than a probe
    /// holds.
    pub fn narrowed_to(&self, addresses: &[IpAddr]) -> Option<Self> {
        let mut message = self.with_relevant_answers()?;
        message.answers.retain(|record| {
            let address = record.data.ip_addr();
            address.is_none_or(|address| addresses.contains(&address))
        });
        for record in &mut message.answers {
            record.ttl = record.ttl.min(REACHED_FOR.as_secs() as u32);
        }
        message.authorities.clear();
        message.additionals.clear();
        // It is no longer the set that the upstream validated.
        message.metadata.authentic_data = false;
        Self::read(message.to_vec().ok()?)
    }

    /// The message, whose answers are only the question's aliases in order and what they lead to.
    fn with_relevant_answers(&self) -> Option<Message> {
        let mut message = Message::from_vec(&self.bytes).ok()?;
        let question = message.queries.first()?;
        let records = std::mem::take(&mut message.answers);
        let mut name = &question.name;
        for _ in 0..LONGEST_CHAIN {
            let Some((alias, target)) = find_alias(&records, name) else {
                break;
            };
            if let Some(dname) = find_dname_above(&records, name) {
                message.answers.push(dname.clone());
            }
            message.answers.push(alias.clone());
            name = target;
        }
        let is_wanted =
            |record: &&Record| record.name == *name && record.record_type() == question.query_type;
        message
            .answers
            .extend(records.iter().filter(is_wanted).cloned());
        Some(message)
    }
}

/// The name's CNAME record, and where it leads.
fn find_alias<'a>(records: &'a [Record], name: &Name) -> Option<(&'a Record, &'a Name)> {
    records.iter().find_map(|record| match &record.data {
        RData::CNAME(target) if record.name == *name => Some((record, &target.0)),
        _ => None,
    })
}

/// The DNAME record from which the name's CNAME was made, if any.
fn find_dname_above<'a>(records: &'a [Record], name: &Name) -> Option<&'a Record> {
    records.iter().find(|record| {
        u16::from(record.record_type()) == DNAME && record.name.zone_of(&name.base_name())
    })
}

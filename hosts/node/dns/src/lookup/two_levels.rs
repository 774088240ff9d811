//! The answers of two-level DNS, where accounts and nodes have names directly below the apex.

use super::Search;
use crate::Level;
use crate::levels::{self, REFERRAL_TTL};
use donar_core::name::Key;
use donar_core::plan::Rules;
use donar_core::zone::kind;

impl Search<'_, '_> {
    /// Notes the account whose zone the name is in. Returns whether the answer is complete.
    pub(super) fn answer_for_two_levels(&mut self, name: &Key) -> bool {
        self.account = None;
        let mapping = &self.snapshot.mapping;
        let apex = self.apex();
        let Some((_, nodes)) = mapping.low_level.as_ref().filter(|(zone, _)| zone == apex) else {
            return false;
        };
        let below_apex = name
            .ancestry()
            .take_while(|above| *above != apex.bytes())
            .last();
        let Some(top) = below_apex else {
            return false;
        };
        let is_top = top == name.bytes();
        if mapping.zones.is_account(top) {
            // A DS record belongs to the parent's side of a cut.
            if is_top && self.asking.kind == kind::DS {
                return false;
            }
            return self.enter_account(nodes, top.into(), is_top);
        }
        let Some(node) = levels::node_named(nodes, name).filter(|_| is_top) else {
            return false;
        };
        self.answer_with_addresses(name, &node.addresses, REFERRAL_TTL);
        true
    }

    /// Crosses into an account's zone. Returns whether that completes the answer: with a referral,
    /// or with the NS or SOA records of the account's apex.
    fn enter_account(&mut self, nodes: &Rules, account: Key, is_apex: bool) -> bool {
        let delegation = levels::delegate(nodes, self.asking.client, &account, self.apex());
        self.account = Some(account);
        match (self.asking.level, self.asking.kind) {
            (Level::Top, _) if !delegation.servers.is_empty() => {
                self.answer.authoritative = !self.answer.answers.is_empty();
                self.answer.authorities = delegation.servers;
                self.answer.additionals = delegation.glue;
            }
            (_, kind::NS) if is_apex => {
                self.answer.answers.extend(delegation.servers);
                self.answer.additionals = delegation.glue;
            }
            (_, kind::SOA) if is_apex => {
                let soa = self.negative_soa(u32::MAX);
                self.answer.answers.extend(soa);
            }
            _ => return false,
        }
        true
    }
}

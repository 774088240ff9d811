//! A service's match and prefer rules, laid out for lookup by address.

use crate::net::PrefixTable;
use crate::policy::{ClientRule, RuleKind, Service};
use core::net::IpAddr;

/// A table whose values hold a replica's index in the low byte. The longest prefix wins.
#[derive(Debug)]
pub(super) struct ClientRules(PrefixTable);

impl ClientRules {
    /// Set in the value of a match rule, and clear in that of a prefer rule.
    const MATCH: u16 = 0x100;

    pub fn new(service: &Service) -> Self {
        let entry = |rule: &ClientRule| {
            let replica = service.index_of(&rule.replica).ok()? as u16;
            let value = match rule.kind {
                RuleKind::Match => replica | Self::MATCH,
                RuleKind::Prefer => replica,
            };
            Some((rule.clients, value))
        };
        let entries = service.rules.iter().filter_map(entry);
        Self(PrefixTable::from_prefixes(entries))
    }

    /// The kind and replica of an address's rule, and how many of its leading bits decide that.
    pub fn find(&self, address: IpAddr) -> (Option<(RuleKind, u8)>, u8) {
        let rule = |value: u16| match value & Self::MATCH {
            0 => (RuleKind::Prefer, value as u8),
            _ => (RuleKind::Match, value as u8),
        };
        let found = self.0.find(address);
        (found.value.map(rule), found.scope)
    }
}

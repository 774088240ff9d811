//! A service's match and prefer rules, laid out for lookup by address.

use super::network_rules::NetworkRules;
use crate::policy::{ClientRule, RuleKind, Service};
use core::net::IpAddr;

/// A table whose values hold a replica's index in the low byte. The longest prefix wins.
#[derive(Debug)]
pub(super) struct ClientRules(NetworkRules);

impl ClientRules {
    /// Set in the value of a match rule, and clear in that of a prefer rule.
    const MATCH: u16 = 0x100;

    /// `None` if the service has no such rules.
    pub fn new(service: &Service) -> Option<Self> {
        let entry = |rule: &ClientRule| {
            let replica = service.index_of(&rule.replica).ok()? as u16;
            let value = match rule.kind {
                RuleKind::Match => replica | Self::MATCH,
                RuleKind::Prefer => replica,
            };
            Some((rule.clients, value))
        };
        let entries = service.rules.iter().filter_map(entry);
        NetworkRules::new(entries).map(Self)
    }

    /// The kind and replica of a subnet's rule, and how many of its leading bits decide that.
    pub fn find(&self, first: IpAddr, length: u8) -> (Option<(RuleKind, u8)>, u8) {
        let rule = |value: u16| match value & Self::MATCH {
            0 => (RuleKind::Prefer, value as u8),
            _ => (RuleKind::Match, value as u8),
        };
        let found = self.0.find(first, length);
        (found.value.map(rule), found.scope)
    }
}

//! Finds the rule for a client's network, be it a match, a prefer or a route.

use crate::net::{Found, Prefix, PrefixTable};
use alloc::vec::Vec;
use core::net::IpAddr;

/// The longest client subnet that resolvers send, as RFC 7871 advises in section 11.1.
pub(super) fn longest_subnet(address: IpAddr) -> u8 {
    if address.is_ipv4() { 24 } else { 56 }
}

/// A number for each of some networks. The longest that covers a client's whole subnet wins.
#[derive(Debug)]
pub(super) struct NetworkRules {
    table: PrefixTable,
    /// In order. The table merges networks, so it cannot tell which lies around another.
    rules: Vec<(Prefix, u16)>,
    /// The lengths that the networks have, from the shortest.
    lengths: Vec<u8>,
}

impl NetworkRules {
    /// `None` if there are no rules.
    pub fn new(rules: impl Iterator<Item = (Prefix, u16)>) -> Option<Self> {
        let mut rules: Vec<(Prefix, u16)> = rules.collect();
        if rules.is_empty() {
            return None;
        }
        rules.sort_unstable();
        rules.shrink_to_fit();
        let mut lengths: Vec<u8> = rules.iter().map(|(network, _)| network.length()).collect();
        lengths.sort_unstable();
        lengths.dedup();
        lengths.shrink_to_fit();
        let mut table = PrefixTable::from_prefixes(rules.iter().copied());
        table.finish();
        Some(Self {
            table,
            rules,
            lengths,
        })
    }

    /// Looks up the subnet that starts at `first`, and has that `length`.
    #[inline]
    pub fn find(&self, first: IpAddr, length: u8) -> Found {
        let found = self.table.find(first);
        if found.scope <= length {
            return found;
        }
        // Rules divide the subnet. A longer scope tells the resolver that a narrower subnet may get
        // another answer, but only as far as it would ever send one.
        Found {
            value: self.covering(first, length),
            scope: found.scope.min(length.max(longest_subnet(first))),
        }
    }

    #[cold]
    fn covering(&self, first: IpAddr, length: u8) -> Option<u16> {
        let value_at = |length: &u8| {
            let network = Prefix::around(first, *length);
            let index = self.rules.binary_search_by_key(&network, |rule| rule.0);
            Some(self.rules[index.ok()?].1)
        };
        let covering = self.lengths.iter().filter(|own| **own <= length);
        covering.rev().find_map(value_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_holds_only_for_subnets_that_it_covers() {
        let rules = [
            ("11.1.0.0/16", 1),
            ("11.1.2.0/28", 2),
            ("11.1.3.0/24", 3),
            ("11.2.2.128/25", 4),
            ("2001:db8::/64", 5),
        ];
        let rules = rules.map(|(network, value)| (network.parse().unwrap(), value));
        let rules = NetworkRules::new(rules.into_iter()).unwrap();
        for (subnet, value, scope) in [
            ("11.1.2.0/24", Some(1), 24),
            ("11.1.2.0/27", Some(1), 27),
            ("11.1.2.0/28", Some(2), 28),
            ("11.1.2.3/32", Some(2), 28),
            ("11.1.3.0/24", Some(3), 24),
            ("11.1.0.0/16", Some(1), 23),
            ("11.2.2.0/24", None, 24),
            ("11.0.0.0/8", None, 16),
            ("2001:db8::/48", None, 56),
            ("2001:db8::/56", None, 56),
            ("2001:db8::/64", Some(5), 64),
        ] {
            let subnet: Prefix = subnet.parse().unwrap();
            let found = rules.find(subnet.first(), subnet.length());
            assert_eq!(found, Found { value, scope }, "{subnet}");
        }
    }
}

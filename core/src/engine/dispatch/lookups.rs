//! Has outside names resolved for ALIAS records, and leads each lookup's result to its users.

use crate::engine::Engine;
use crate::engine::action::{JobId, Notice};
use crate::engine::hosts::User;
use crate::engine::lookup::{Found, Lookup, Purpose};
use crate::engine::names::OutsideName;
use crate::snapshot::Resolved;
use alloc::{collections::BTreeSet, string::String, vec::Vec};

impl Engine {
    /// Starts and stops lookups to match the aliases of the next snapshot.
    pub(in crate::engine) fn follow_aliases(&mut self) {
        let snapshot = self.publisher.with_zones(self.names.served());
        for (name, is_needed) in self.names.update_aliases(snapshot) {
            let lookups: BTreeSet<Lookup> = is_needed.then(|| name.lookup()).into_iter().collect();
            let user = User::Aliases(name.clone());
            self.hosts
                .follow(user, lookups, self.now.monotonic, &mut self.out);
            self.serve_resolved(&name, is_needed);
        }
    }

    pub(super) fn finish_lookup(
        &mut self,
        lookup: Lookup,
        job: JobId,
        result: Result<Found, String>,
    ) {
        let was_failing = self.failure_of(&lookup).is_some();
        let now = self.now.monotonic;
        for user in self.hosts.take_result(lookup.clone(), job, result, now) {
            if let User::Service(service) = user {
                self.follow_addresses(&service);
            }
        }
        // Aliases pass the TTL on, so they have news even if the addresses are the same.
        let name_of = |user: &User| match user {
            User::Aliases(name) => Some(name.clone()),
            User::Service(_) => None,
        };
        let names: Vec<OutsideName> = self.hosts.users(&lookup).filter_map(name_of).collect();
        for name in names {
            self.serve_resolved(&name, true);
        }
        if self.failure_of(&lookup).is_some() != was_failing {
            self.tell_of_change(&lookup);
        }
    }

    /// Says that a name can no longer be resolved, or can again.
    fn tell_of_change(&mut self, lookup: &Lookup) {
        let failure = self.failure_of(lookup);
        let is_alias = |user: &User| matches!(user, User::Aliases(_));
        if self.hosts.users(lookup).any(is_alias) {
            self.out
                .notice(Notice::AliasChanged(lookup.clone(), failure));
        } else if lookup.purpose == Purpose::Addresses {
            self.out
                .notice(Notice::HostChanged(lookup.clone(), failure));
        }
    }

    fn failure_of(&self, lookup: &Lookup) -> Option<String> {
        self.hosts.get(lookup)?.failure.clone()
    }

    /// Puts a name's last good addresses in the next snapshot, or takes them out.
    fn serve_resolved(&mut self, name: &OutsideName, is_needed: bool) {
        let known = self.hosts.get(&name.lookup());
        let resolved = known
            .filter(|known| is_needed && !known.addresses.is_empty())
            .map(|known| Resolved {
                addresses: known.addresses.clone(),
                ttl: known.lifetime.as_secs() as u32,
                unanswered: known.unanswered,
            });
        let has_changed = self.names.set_resolved(name, resolved);
        if has_changed {
            self.publisher.touch();
        }
    }
}

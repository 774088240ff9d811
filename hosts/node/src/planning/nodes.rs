//! The choice of a nearest live node, for HTTP clients and for referrals. That is a service too.

use super::Planning;
use donar_core::plan::{Inputs, Planner, ReplicaState, Rules};
use donar_core::policy::{Limit, Replica, Service, Site};
use donar_core::snapshot::Key;
use donar_mesh::Member;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

/// No service has this planner, so answers that name a node count as nobody's demand.
const NODES: u32 = 0;

impl Planning {
    pub(super) fn follow_nodes(&mut self) {
        let members = self.shared.mesh.members();
        let front_ends = self.nodes_as_replicas(&members, |member| &member.http);
        if let Some(rules) = renewed(&mut self.front_ends, front_ends) {
            (self.snapshot.mapping.front_ends, self.snapshot_changed) = (Some(rules), true);
        }
        let has_levels = members.iter().any(|(member, _)| member.is_top);
        let low_level = self.nodes_as_replicas(if has_levels { &members } else { &[] }, |member| {
            &member.dns
        });
        if let Some(rules) = renewed(&mut self.low_level, low_level) {
            let zone = Key::from_text(self.shared.config.zone.as_str());
            (self.snapshot.mapping.low_level, self.snapshot_changed) =
                (has_levels.then_some((zone, rules)), true);
        }
    }

    fn nodes_as_replicas(
        &self,
        members: &[(Member, bool)],
        addresses: fn(&Member) -> &Vec<IpAddr>,
    ) -> Option<Inputs> {
        let mut holders: BTreeMap<IpAddr, usize> = BTreeMap::new();
        members
            .iter()
            .flat_map(|(member, _)| addresses(member))
            .for_each(|at| *holders.entry(*at).or_default() += 1);
        let replica = |(member, is_reached): &(Member, bool)| {
            // A node's name need not be a DNS label, but this is. An anycast address would not tell it apart.
            let label = format!(
                "ns-{}",
                addresses(member)
                    .iter()
                    .min_by_key(|address| holders[*address])?
            )
            .replace(['.', ':'], "-")
            .trim_end_matches('-')
            .parse()
            .ok()?;
            let site = Site {
                location: member.location,
                ..Site::new(label, addresses(member).clone())
            };
            Some((
                Replica {
                    site,
                    limit: Limit::None,
                },
                if *is_reached {
                    ReplicaState::Up
                } else {
                    ReplicaState::Down
                },
            ))
        };
        let (replicas, states) = members
            .iter()
            .filter_map(replica)
            .take(donar_core::limits::REPLICAS_PER_SERVICE)
            .unzip();
        let service = Service {
            replicas,
            ..Service::new("nodes".parse().ok()?)
        };
        Some(Inputs {
            states,
            ..Inputs::new(Arc::new(service), self.atlas.clone())
        })
    }
}

/// New rules, if the inputs have changed.
fn renewed(kept: &mut Option<Inputs>, new: Option<Inputs>) -> Option<Arc<Rules>> {
    let is_same = |new: &Inputs| {
        kept.as_ref().is_some_and(|old| {
            (&old.service, &old.states) == (&new.service, &new.states)
                && Arc::ptr_eq(&old.atlas, &new.atlas)
        })
    };
    let new = new.filter(|new| !is_same(new))?;
    Some(Arc::new(
        Planner::new(NODES, 0, kept.insert(new).clone()).rules(),
    ))
}

//! Flattens a tree of policies into one service.
//!
//! gdnsd's plugins and Route 53's aliases nest to any depth, and a service does not. For one kind
//! of client a tree amounts to [`ranks`] of targets: the first choices, their backups, and so on.
//! If those are the same for all clients, they become tiers and weights. Otherwise they become
//! [`routes`].

mod policy;
mod ranks;
mod replicas;
mod routes;

pub use policy::{Choice, ClientMap, Policy, Target, enclosing};

use donar_core::policy::{Limit, Service};
use donar_core::route::Clients;
use ranks::{Loss, Losses, Rank};
use replicas::Replicas;

/// The most targets in one tree. Some are merged, so this is above the limit on replicas.
const MOST_TARGETS: usize = 1000;

/// Gives a service the replicas and routes of a policy, and returns how it differs from that.
pub fn express(policy: &Policy, service: &mut Service) -> Result<Losses, String> {
    if policy.targets().len() > MOST_TARGETS {
        return Err(format!("it has more than {MOST_TARGETS} targets"));
    }
    let mut losses = Losses::new();
    let mut replicas = Replicas::default();
    let clients = policy.clients();
    if clients.is_empty() {
        let ranks = ranks::of(policy, Clients::Everyone, &mut losses);
        add_tiers(&ranks, &mut replicas, &mut losses)?;
        service.steering.answers = ranks.first().and_then(|rank| rank.answers);
    } else {
        service.routes = routes::of(policy, &clients, &mut replicas, &mut losses)?;
    }
    replicas.move_into(service);
    if service.replicas.is_empty() {
        return Err("it has nothing to answer with".into());
    }
    Ok(losses)
}

fn add_tiers(ranks: &[Rank], replicas: &mut Replicas, losses: &mut Losses) -> Result<(), String> {
    let mut members = ranks.iter().flat_map(|rank| &rank.members);
    let is_any_in_use = members.any(|member| member.is_in_use());
    for (tier, rank) in ranks.iter().enumerate() {
        if tier > 0 && rank.answers.is_some() {
            losses.insert(Loss::FewerAddresses);
        }
        for member in &rank.members {
            let weight = match (member.is_in_use(), is_any_in_use) {
                (true, _) => member.weight,
                (false, true) => Some(0.0),
                (false, false) => None,
            };
            let replica = replicas.add(member.target)?;
            replica.endpoint.tier = u8::try_from(tier).ok().filter(|tier| *tier > 0);
            replica.limit = weight.map_or(Limit::None, |weight| Limit::Weight {
                weight,
                tolerance: 0.0,
            });
        }
    }
    Ok(())
}

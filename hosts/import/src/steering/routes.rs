//! Makes routes of a policy that depends on the client.

use super::policy::{Policy, Target};
use super::ranks::{self, Loss, Losses, Rank};
use super::replicas::Replicas;
use donar_core::limits::ADDRESSES_PER_REPLICA;
use donar_core::name::ReplicaName;
use donar_core::route::{Clients, Order, Otherwise, Route};
use std::collections::{BTreeMap, BTreeSet};

/// A target with more of a rank's weight than this is better answered alone than beside the others,
/// which may be canaries.
const DOMINANT_SHARE: f64 = 0.75;

/// The replicas that one kind of client gets.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct List {
    replicas: Vec<ReplicaName>,
    is_nearest: bool,
    /// What follows the nearest ones. A route has one order, so it cannot list these.
    backups: Vec<ReplicaName>,
}

/// The routes for these kinds of client. Those who get the same list share one.
pub fn of(
    policy: &Policy,
    kinds: &BTreeSet<Clients>,
    replicas: &mut Replicas,
    losses: &mut Losses,
) -> Result<Vec<Route>, String> {
    let mut clients_by_list: BTreeMap<List, Vec<Clients>> = BTreeMap::new();
    for clients in kinds {
        let ranks = in_use(ranks::of(policy, *clients, losses));
        let list = list(ranks, replicas, losses)?;
        clients_by_list.entry(list).or_default().push(*clients);
    }
    let mut routes = Vec::new();
    for (list, clients) in clients_by_list {
        let others = replicas.count() - list.replicas.len();
        if !list.backups.is_empty() && others > 1 {
            losses.insert(Loss::UnorderedBackups);
        }
        let otherwise = if list.replicas.is_empty() {
            Otherwise::None
        } else if others == 0 || !list.backups.is_empty() {
            Otherwise::Any
        } else {
            // Both gdnsd and Route 53 stay with a client's first choice when its whole list is down.
            Otherwise::Answer
        };
        let order = if list.is_nearest {
            Order::Nearest
        } else {
            Order::Listed
        };
        routes.push(Route {
            clients,
            replicas: list.replicas,
            order,
            otherwise,
        });
    }
    routes.sort_by_key(|route| route.clients.first().copied());
    Ok(routes)
}

/// Leaves out the targets that get no traffic, unless there are no others.
fn in_use(mut ranks: Vec<Rank>) -> Vec<Rank> {
    let has_any = |rank: &Rank| rank.members.iter().any(|member| member.is_in_use());
    if ranks.iter().any(has_any) {
        ranks.retain(has_any);
        for rank in &mut ranks {
            rank.members.retain(|member| member.is_in_use());
        }
    }
    ranks
}

fn list(ranks: Vec<Rank>, replicas: &mut Replicas, losses: &mut Losses) -> Result<List, String> {
    let mut list = List::default();
    for (index, mut rank) in ranks.into_iter().enumerate() {
        let is_backup = list.is_nearest;
        let mut merged = None;
        if rank.has_choice() {
            if rank.is_nearest && index == 0 {
                list.is_nearest = true;
            } else {
                merged = settle(&mut rank, losses);
            }
        }
        let targets: Vec<&Target> = match &merged {
            Some(target) => vec![target],
            None => rank.members.iter().map(|member| member.target).collect(),
        };
        for target in targets {
            let name = replicas.name_of(target)?;
            if is_backup {
                list.backups.push(name);
            } else if !list.replicas.contains(&name) {
                list.replicas.push(name);
            }
        }
    }
    Ok(list)
}

/// Fits a rank that offers a choice into a list, which cannot. It becomes one target if it can, and
/// otherwise its members are put in order of weight.
fn settle(rank: &mut Rank, losses: &mut Losses) -> Option<Target> {
    if rank.is_nearest {
        losses.insert(Loss::NestedNearest);
        return None;
    }
    if rank.answers.is_some() {
        losses.insert(Loss::FewerAddresses);
        return None;
    }
    let weight = |member: &ranks::Member| member.weight.unwrap_or(0.0);
    let is_dominant = |member| {
        let total: f64 = rank.rivals(member).map(weight).sum();
        rank.rivals(member).count() > 1 && weight(member) > DOMINANT_SHARE * total
    };
    let merged = merge(rank).filter(|_| !rank.members.iter().any(is_dominant));
    losses.insert(match merged {
        Some(_) => Loss::WeightsMerged,
        None => Loss::WeightsListed,
    });
    rank.members.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
    merged
}

/// One target with the addresses of all members, if they differ in nothing else and are few enough.
fn merge(rank: &Rank) -> Option<Target> {
    let mut merged = rank.members.first()?.target.clone();
    for member in &rank.members {
        let target = member.target;
        if target.host.is_some() || target.site != merged.site || target.check != merged.check {
            return None;
        }
        for address in &target.addresses {
            if !merged.addresses.contains(address) {
                merged.addresses.push(*address);
            }
        }
    }
    if let Some(site) = &merged.site {
        merged.label = site.clone();
    }
    (merged.addresses.len() <= ADDRESSES_PER_REPLICA).then_some(merged)
}

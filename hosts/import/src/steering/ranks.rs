//! What a tree of policies amounts to for one kind of client.

use super::policy::{ClientMap, Policy, Target, enclosing};
use donar_core::route::{Clients, Order};
use std::collections::BTreeSet;
use std::fmt;

/// Targets that are in use together. The next rank is used only while all of these are out.
#[derive(Default)]
pub struct Rank<'a> {
    pub members: Vec<Member<'a>>,
    /// Whether a client gets the nearest member.
    pub is_nearest: bool,
    /// How many members an answer names, if more than one.
    pub answers: Option<u8>,
}

/// A target in a rank.
pub struct Member<'a> {
    pub target: &'a Target,
    pub weight: Option<f64>,
}

/// A way in which a service differs from the policy that it was made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    SharedBackups,
    NestedWeights,
    NestedNearest,
    FewerAddresses,
    WeightsMerged,
    WeightsListed,
    NetworkInTwoMaps,
    UnorderedBackups,
    MissingFamily,
}

pub type Losses = BTreeSet<Loss>;

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::SharedBackups => {
                "a backup within one branch is used only once every branch's first choice is down"
            }
            Self::NestedWeights => "weights within one location are left out: its share is even",
            Self::NestedNearest => {
                "a choice of the nearest inside another policy does not carry over; \
                 check the service's weights and routes"
            }
            Self::FewerAddresses => "an answer holds only some of the addresses that it did",
            Self::WeightsMerged => {
                "weights hold for a whole service, not within a route, so the weighted addresses \
                 of one place are answered together"
            }
            Self::WeightsListed => {
                "weights hold for a whole service, not within a route, so the heaviest target \
                 of a place comes first and the others are its backups"
            }
            Self::NetworkInTwoMaps => {
                "a network that one of its maps names gets the default of the other"
            }
            Self::UnorderedBackups => "the backups of the nearest targets are used in no order",
            Self::MissingFamily => {
                "a client whose first choice lacks IPv4 or IPv6 gets that family from a backup, \
                 even while the first is up; give the backups addresses of the same families"
            }
        })
    }
}

impl Member<'_> {
    pub fn is_in_use(&self) -> bool {
        !self.target.is_off && self.weight != Some(0.0)
    }
}

impl<'a> Rank<'a> {
    /// The members that could answer a query in this one's place, and itself.
    pub fn rivals(&self, member: &Member<'a>) -> impl Iterator<Item = &Member<'a>> {
        let target = member.target;
        let members = self.members.iter();
        members.filter(move |other| other.target.competes_with(target))
    }

    /// Whether some query has more than one member to choose from.
    pub fn has_choice(&self) -> bool {
        let mut members = self.members.iter();
        members.any(|member| self.rivals(member).count() > 1)
    }

    /// Divides a branch's weight among its members.
    fn share(&mut self, weight: f64) {
        let own = |member: &Member| member.weight.unwrap_or(1.0);
        let share = |member| match self.rivals(member).map(own).sum() {
            0.0 => 0.0,
            total => weight * own(member) / total,
        };
        let shares: Vec<f64> = self.members.iter().map(share).collect();
        for (member, share) in self.members.iter_mut().zip(shares) {
            member.weight = Some(share);
        }
    }

    /// Forgets every weight but zero, and says whether they differed.
    fn drop_weights(&mut self) -> bool {
        let mut weights = Vec::new();
        for member in &mut self.members {
            weights.extend(member.weight.take_if(|weight| *weight > 0.0));
        }
        weights.windows(2).any(|pair| pair[0] != pair[1])
    }
}

/// The ranks that these clients get, from the first choice to the last.
pub fn of<'a>(policy: &'a Policy, clients: Clients, losses: &mut Losses) -> Vec<Rank<'a>> {
    let mut walk = Walk {
        clients,
        is_refused: false,
        losses,
    };
    walk.ranks(policy)
}

struct Walk<'l> {
    clients: Clients,
    /// Whether a map has given these clients an empty list. That counts as an answer, and so ends
    /// any failover.
    is_refused: bool,
    losses: &'l mut Losses,
}

impl Walk<'_> {
    fn ranks<'a>(&mut self, policy: &'a Policy) -> Vec<Rank<'a>> {
        match policy {
            Policy::Answer(target) => vec![Rank {
                members: vec![Member {
                    target,
                    weight: None,
                }],
                ..Rank::default()
            }],
            Policy::Failover(parts) => self.in_order(parts.iter()),
            Policy::Weighted(parts) => self.weighted(parts),
            Policy::Nearest(parts) => self.nearest(parts.iter()),
            Policy::Several(count, parts) => self.several(*count, parts),
            Policy::Families(parts) => side_by_side(self.each(parts.iter())),
            Policy::ByClient(map, branches) => self.by_client(map, branches),
        }
    }

    fn each<'a>(&mut self, parts: impl Iterator<Item = &'a Policy>) -> Vec<Vec<Rank<'a>>> {
        parts.map(|part| self.ranks(part)).collect()
    }

    fn in_order<'a>(&mut self, parts: impl Iterator<Item = &'a Policy>) -> Vec<Rank<'a>> {
        let mut ranks = Vec::new();
        for part in parts {
            ranks.extend(self.ranks(part));
            if self.is_refused {
                break;
            }
        }
        self.note_missing_family(&ranks);
        ranks
    }

    fn note_missing_family(&mut self, ranks: &[Rank]) {
        for is_ipv4 in [true, false] {
            let has_family = |rank: &Rank| {
                let mut members = rank.members.iter();
                members.any(|member| member.target.has_family(is_ipv4))
            };
            if !ranks.first().is_some_and(has_family) && ranks.iter().any(has_family) {
                self.losses.insert(Loss::MissingFamily);
            }
        }
    }

    fn weighted<'a>(&mut self, parts: &'a [(f64, Policy)]) -> Vec<Rank<'a>> {
        let mut branches = self.each(parts.iter().map(|(_, part)| part));
        for ((weight, _), ranks) in parts.iter().zip(&mut branches) {
            for rank in ranks {
                if rank.is_nearest && rank.has_choice() {
                    self.losses.insert(Loss::NestedNearest);
                }
                if rank.answers.is_some() {
                    self.losses.insert(Loss::FewerAddresses);
                }
                rank.is_nearest = false;
                rank.answers = None;
                rank.share(*weight);
            }
        }
        self.together(branches)
    }

    fn nearest<'a>(&mut self, parts: impl Iterator<Item = &'a Policy>) -> Vec<Rank<'a>> {
        let mut branches = self.each(parts);
        for rank in branches.iter_mut().flatten() {
            let were_uneven = rank.drop_weights();
            if were_uneven {
                self.losses.insert(Loss::NestedWeights);
            }
            if rank.answers.is_some() {
                self.losses.insert(Loss::FewerAddresses);
            }
            rank.is_nearest = true;
            rank.answers = None;
        }
        self.together(branches)
    }

    fn several<'a>(&mut self, count: u8, parts: &'a [Policy]) -> Vec<Rank<'a>> {
        let branches = self.each(parts.iter());
        let mut ranks = self.together(branches);
        for rank in &mut ranks {
            rank.answers = Some(count);
        }
        ranks
    }

    /// Puts branches that share clients side by side.
    fn together<'a>(&mut self, branches: Vec<Vec<Rank<'a>>>) -> Vec<Rank<'a>> {
        if branches.len() > 1 && branches.iter().any(|ranks| ranks.len() > 1) {
            self.losses.insert(Loss::SharedBackups);
        }
        side_by_side(branches)
    }

    fn by_client<'a>(&mut self, map: &ClientMap, branches: &'a [Policy]) -> Vec<Rank<'a>> {
        let mut wider = enclosing(self.clients);
        let Some((matched, choice)) = wider.find_map(|clients| map.get_key_value(&clients)) else {
            return Vec::new();
        };
        // Where a network lies is not known until a node has its geo data.
        let is_network = |clients: &Clients| matches!(clients, Clients::Network(_));
        let most_general = map.keys().find(|clients| **clients != Clients::Everyone);
        let has_places = most_general.is_some_and(|clients| !is_network(clients));
        if is_network(&self.clients) && !is_network(matched) && has_places {
            self.losses.insert(Loss::NetworkInTwoMaps);
        }
        self.is_refused |= choice.branches.is_empty();
        let chosen = choice.branches.iter().map(|index| &branches[*index]);
        match choice.order {
            Order::Listed => self.in_order(chosen),
            Order::Nearest => self.nearest(chosen),
        }
    }
}

/// Merges the first ranks of all branches, then their second ranks, and so on.
fn side_by_side(branches: Vec<Vec<Rank>>) -> Vec<Rank> {
    let mut merged: Vec<Rank> = Vec::new();
    for ranks in branches {
        merged.resize_with(merged.len().max(ranks.len()), Rank::default);
        for (whole, part) in merged.iter_mut().zip(ranks) {
            whole.members.extend(part.members);
            whole.is_nearest |= part.is_nearest;
            whole.answers = whole.answers.max(part.answers);
        }
    }
    merged
}

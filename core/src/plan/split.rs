//! How the rules divide the requests of many alike clients, which is what their picks add up to.
//! `explain` shows it, and the simulator uses it in place of a pick for each request.

use super::Family;
use super::pick::PickRecord;
use super::rules::{FamilyRules, Located, Rules};
use super::sharing::Sharing;
use crate::geo::RegionId;
use crate::policy::RuleKind;
use crate::sharing::Schedule;
use alloc::{vec, vec::Vec};
use core::net::IpAddr;

/// What the clients of one region and rule get.
#[derive(Clone, Debug)]
pub struct Split {
    /// Each replica's share of their requests.
    pub shares: Vec<f64>,
    /// The kind and replica of the rule that holds for them.
    pub rule: Option<(RuleKind, usize)>,
    /// The record of any of their picks, but for its replica.
    pub(super) record: PickRecord,
}

impl Rules {
    /// How the clients of a region are divided. Their address serves only to find their match or
    /// prefer rule. `None` if the family has no answer.
    pub fn split(
        &self,
        family: Family,
        region: RegionId,
        address: Option<IpAddr>,
    ) -> Option<Split> {
        let rules = self.families[family as usize].as_ref()?;
        let located = match address {
            Some(address) => self.apply_rule(rules, address, region, 0),
            None => Located {
                region,
                rule: None,
                scope: 0,
            },
        };
        Some(Split {
            shares: self.shares(rules, located),
            rule: located.rule.map(|(kind, replica)| (kind, replica.into())),
            record: self.record_of(rules, located, 0),
        })
    }

    /// Each replica's price, which is infinite outside the split. `None` if the family has no
    /// answer, or a scheduler picks.
    pub fn prices(&self, family: Family) -> Option<&[f32]> {
        let rules = self.families[family as usize].as_ref()?;
        match rules.sharing {
            Sharing::Schedule(_) => None,
            Sharing::None | Sharing::Ttls(_) => Some(&rules.pricing.prices),
        }
    }

    /// Each replica's share of such clients' requests, by the same steps as a pick.
    pub(super) fn shares(&self, rules: &FamilyRules, located: Located) -> Vec<f64> {
        if let Some(replica) = located.replica_by(RuleKind::Match) {
            let mut shares = vec![0.0; self.costs.replicas()];
            shares[usize::from(replica)] = 1.0;
            return shares;
        }
        let class = located.class();
        rules
            .schedule_for(class)
            .and_then(|schedule| self.scheduled_shares(schedule, class.region))
            .unwrap_or_else(|| rules.pricing.shares(&self.costs, class))
    }

    /// `None` if every replica that the scheduler may pick is forbidden to the region.
    fn scheduled_shares(&self, schedule: &Schedule, region: RegionId) -> Option<Vec<f64>> {
        let share = |replica: usize| {
            if self.costs.forbids(region, replica) {
                0.0
            } else {
                schedule.expected_share(replica)
            }
        };
        let shares: Vec<f64> = (0..self.costs.replicas()).map(share).collect();
        let allowed: f64 = shares.iter().sum();
        (allowed > 0.0).then(|| shares.iter().map(|share| share / allowed).collect())
    }
}

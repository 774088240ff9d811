//! Further replicas after the first pick: for answers that name several, and for retries.

use super::pick::{Client, MATCHED_POOL, Pick, PickRecord};
use super::routing::Placement;
use super::rules::{FamilyRules, Rules};
use super::{Class, Family};
use alloc::{vec, vec::Vec};

impl Rules {
    /// A pick, and then the next cheapest replicas of its tier and route, up to `count` in all.
    pub fn with_runners_up<'a>(
        &'a self,
        family: Family,
        client: Client,
        first: Pick<'a>,
        count: usize,
    ) -> Vec<Pick<'a>> {
        let mut picks = vec![first];
        while picks.len() < count
            && let Some(rules) = &self.families[family as usize]
            && let Some(next) = self.next_pick(rules, self.locate(rules, client).class(), &picks)
            && next.endpoint.tier() == first.endpoint.tier()
        {
            picks.push(next);
        }
        picks
    }

    /// The cheapest replica that has not been tried, for a request that could not be delivered.
    /// Once a route's whole list has failed, its `otherwise` decides.
    pub fn pick_another(
        &self,
        family: Family,
        client: Client,
        tried: &[Pick<'_>],
    ) -> Option<Pick<'_>> {
        let rules = self.families[family as usize].as_ref()?;
        let class = self.locate(rules, client).class();
        if let Some(next) = self.next_pick(rules, class, tried) {
            return Some(next);
        }
        if rules.pricing.list_in_force(class)?.is_closed {
            return None;
        }
        let unrouted = Class {
            route: None,
            ..class
        };
        self.next_pick(rules, unrouted, tried)
    }

    /// The cheapest replica that the class may use, and that has not been tried.
    fn next_pick(&self, rules: &FamilyRules, class: Class, tried: &[Pick<'_>]) -> Option<Pick<'_>> {
        let last = tried.last()?;
        let mut costs = vec![0.0; self.costs.replicas()];
        let placement = rules.pricing.fill_costs(&self.costs, class, &mut costs);
        // A matched client, or one that only a spare may take, has no second choice.
        if usize::from(last.record.pool) == MATCHED_POOL || placement != Placement::Priced {
            return None;
        }
        let is_new = |replica: &usize| {
            tried
                .iter()
                .all(|pick| usize::from(pick.record.replica) != *replica)
        };
        let total = |replica: &usize| costs[*replica] + rules.pricing.prices[*replica];
        let members = (0..costs.len()).filter(|replica| total(replica).is_finite());
        let replica = members
            .filter(is_new)
            .min_by(|a, b| total(a).total_cmp(&total(b)))
            .or_else(|| self.best_backup(rules, class, is_new))?;
        Some(Pick {
            endpoint: &self.service.replicas[replica].endpoint,
            record: PickRecord {
                replica: replica as u8,
                ..last.record
            },
            ..*last
        })
    }

    /// The cheapest replica of the first tier, among the spares that may take the class.
    fn best_backup(
        &self,
        rules: &FamilyRules,
        class: Class,
        is_new: impl Fn(&usize) -> bool,
    ) -> Option<usize> {
        // These are the costs before any route, which forbids all spares.
        let mut costs = vec![0.0; self.costs.replicas()];
        self.costs.fill(class.region, &mut costs);
        let list = rules.pricing.list_in_force(class);
        let reserved = self.service.reserved();
        let is_open = |at: &usize| rules.matchable[*at] && !reserved[*at] && costs[*at].is_finite();
        let tier = |at: &usize| self.service.replicas[*at].endpoint.tier();
        let spares = rules.pricing.spares.iter().copied();
        spares
            .filter(is_open)
            .filter(is_new)
            .filter(|spare| list.is_none_or(|list| list.includes(*spare)))
            .min_by(|a, b| tier(a).cmp(&tier(b)).then(costs[*a].total_cmp(&costs[*b])))
    }
}

//! Further replicas after the first pick: for answers that name several, and for retries.

use super::Family;
use super::pick::{Client, MATCHED_POOL, Pick, PickRecord};
use super::rules::{FamilyRules, Rules};
use alloc::{vec, vec::Vec};

impl Rules {
    /// A pick, and then the next cheapest replicas of its tier, up to `count` in all.
    pub fn with_runners_up<'a>(
        &'a self,
        family: Family,
        client: Client,
        first: Pick<'a>,
        count: usize,
    ) -> Vec<Pick<'a>> {
        let mut picks = vec![first];
        while picks.len() < count
            && let Some(next) = self.pick_another(family, client, &picks)
            && next.site.tier() == first.site.tier()
        {
            picks.push(next);
        }
        picks
    }

    /// The cheapest replica that has not been tried, for a request that could not be delivered.
    pub fn pick_another(
        &self,
        family: Family,
        client: Client,
        tried: &[Pick<'_>],
    ) -> Option<Pick<'_>> {
        let rules = self.families[family as usize].as_ref()?;
        let last = tried.last()?;
        let class = self.locate(rules, client).class();
        let mut costs = vec![0.0; self.costs.replicas()];
        let spare = rules.pricing.fill_costs(&self.costs, class, &mut costs);
        // A matched client, or one that only a spare may take, has no second choice.
        if usize::from(last.record.pool) == MATCHED_POOL || spare.is_some() {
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
            .or_else(|| self.best_backup(rules, &costs, is_new))?;
        Some(Pick {
            site: &self.service.replicas[replica].site,
            record: PickRecord {
                replica: replica as u8,
                ..last.record
            },
            ..*last
        })
    }

    /// The cheapest replica of the first tier, among those outside the split that may take anyone.
    fn best_backup(
        &self,
        rules: &FamilyRules,
        costs: &[f32],
        is_new: impl Fn(&usize) -> bool,
    ) -> Option<usize> {
        let reserved = self.service.reserved();
        let is_open = |at: &usize| rules.matchable[*at] && !reserved[*at] && costs[*at].is_finite();
        let tier = |at: &usize| self.service.replicas[*at].site.tier();
        let spares = rules.pricing.spares.iter().copied();
        spares
            .filter(is_open)
            .filter(is_new)
            .min_by(|a, b| tier(a).cmp(&tier(b)).then(costs[*a].total_cmp(&costs[*b])))
    }
}

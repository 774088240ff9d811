//! Holds each answer to its client's route.

use super::Answer;
use super::view::{State, View};
use crate::policies::{client_in, names_of};
use donar_core::plan::Family;
use donar_core::policy::Limit;
use donar_core::route::{Order, Otherwise, Route};

/// How often each check of routes had something to judge.
#[derive(Debug, Default)]
pub struct RouteCoverage {
    refusals: u64,
    kept_in_a_list: u64,
    kept_in_a_down_list: u64,
    sent_out_of_a_list: u64,
    sent_to_the_first: u64,
    sent_further_down: u64,
}

impl RouteCoverage {
    pub fn add(&mut self, other: &Self) {
        self.refusals += other.refusals;
        self.kept_in_a_list += other.kept_in_a_list;
        self.kept_in_a_down_list += other.kept_in_a_down_list;
        self.sent_out_of_a_list += other.sent_out_of_a_list;
        self.sent_to_the_first += other.sent_to_the_first;
        self.sent_further_down += other.sent_further_down;
    }

    pub fn assert_every_check_ran(&self) {
        assert!(self.refusals > 0);
        assert!(self.kept_in_a_list > 0);
        assert!(self.kept_in_a_down_list > 0);
        assert!(self.sent_out_of_a_list > 0);
        assert!(self.sent_to_the_first > 0);
        assert!(self.sent_further_down > 0);
    }
}

impl View {
    fn route_of(&self, region: usize) -> Option<&Route> {
        let routes = || self.service.routes.iter();
        let naming = |clients| routes().find(|route| route.clients.contains(&clients));
        names_of(region).into_iter().find_map(naming)
    }

    /// The replicas of a route's list that the policy lets answer for a family, in its order.
    fn open_in(&self, route: &Route, family: Family) -> impl Iterator<Item = usize> {
        let index = |name| self.service.index_of(name).unwrap();
        let listed = route.replicas.iter().map(index);
        listed.filter(move |index| self.is_open(*index, family))
    }

    /// Those of them that are up.
    pub fn up_in(&self, route: &Route, family: Family) -> Vec<usize> {
        let open = self.open_in(route, family);
        open.filter(|index| self.states[*index] == State::Up)
            .collect()
    }

    /// Whether the client's route may leave it without an answer.
    pub fn may_refuse(&self, answer: &Answer<'_>) -> bool {
        let Some(route) = self.route_of(answer.region) else {
            return false;
        };
        match route.otherwise {
            Otherwise::Any => false,
            Otherwise::None => self.up_in(route, answer.family).is_empty(),
            Otherwise::Answer => {
                let mut open = self.open_in(route, answer.family);
                open.all(|index| self.may_lack_a_family(index))
            }
        }
    }

    /// A replica's addresses are not all found dead or alive at once. While only those of one
    /// family count as dead, it is up and has none of that family.
    fn may_lack_a_family(&self, index: usize) -> bool {
        let endpoint = &self.service.replicas[index].endpoint;
        self.service.is_checked_by_address(endpoint) && !self.knows_addresses[index]
    }

    /// Whether the client's route may give it a replica that is down or drained.
    pub fn may_answer_while_down(&self, answer: &Answer<'_>) -> bool {
        self.route_of(answer.region).is_some_and(|route| {
            route.otherwise == Otherwise::Answer && self.up_in(route, answer.family).is_empty()
        })
    }
}

pub fn check(view: &View, answer: &Answer<'_>, seen: &mut RouteCoverage) -> Result<(), String> {
    let service = &view.service;
    let Some(route) = view.route_of(answer.region) else {
        return Ok(());
    };
    let Some(endpoint) = answer.endpoint else {
        seen.refusals += u64::from(view.has_one_up(answer.family));
        return Ok(());
    };
    let name = &endpoint.name;
    let is_listed = route.replicas.contains(name);
    if route.otherwise != Otherwise::Any && !is_listed {
        return Err(format!("leaked a client to {name}, out of {route:?}"));
    }

    // A match or prefer rule may take a client elsewhere.
    let address = client_in(answer.region).source;
    if service
        .rules
        .iter()
        .any(|rule| rule.clients.contains(address))
    {
        return Ok(());
    }
    let Some(&first) = view.up_in(route, answer.family).first() else {
        seen.sent_out_of_a_list += u64::from(!is_listed);
        seen.kept_in_a_down_list += u64::from(is_listed && view.has_one_up(answer.family));
        return Ok(());
    };
    if !is_listed {
        return Err(format!(
            "answered with {name}, though some of {route:?} is up"
        ));
    }
    seen.kept_in_a_list += 1;
    if route.order == Order::Nearest || view.states.contains(&State::Changing) {
        return Ok(());
    }

    // Only its own limit, or another's weight, can take a client from the first that is up.
    let is_first = *name == service.replicas[first].endpoint.name;
    let mut limits = service.replicas.iter().map(|replica| replica.limit);
    let has_weights = limits.any(|limit| matches!(limit, Limit::Weight { .. }));
    if has_weights || service.replicas[first].limit != Limit::None {
        seen.sent_further_down += u64::from(!is_first);
    } else if is_first {
        seen.sent_to_the_first += 1;
    } else {
        return Err(format!("answered with {name}, out of turn in {route:?}"));
    }
    Ok(())
}

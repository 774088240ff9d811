//! Collects the actions of all the engine's parts until the host takes them.

use super::action::{Action, Job, JobId, Notice};
use super::request::{Response, Ticket};
use crate::gossip::Gossip;
use alloc::{collections::VecDeque, vec::Vec};

#[derive(Default)]
pub(super) struct Outbox {
    actions: VecDeque<Action>,
    /// Gossip for all peers, which goes out together.
    news: Vec<Gossip>,
    /// These wait until queries see what the requests did.
    responses: Vec<(Ticket, Response)>,
    jobs_started: u64,
}

impl Outbox {
    pub fn push(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    pub fn pop(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn start(&mut self, job: Job) -> JobId {
        self.jobs_started += 1;
        let id = JobId(self.jobs_started);
        self.push(Action::Start(id, job));
        id
    }

    /// Cancels the job, if there is one.
    pub fn cancel(&mut self, job: Option<JobId>) {
        self.actions.extend(job.map(Action::Cancel));
    }

    pub fn notice(&mut self, notice: Notice) {
        self.push(Action::Notice(notice));
    }

    pub fn tell_peers(&mut self, gossip: Gossip) {
        self.news.push(gossip);
    }

    pub fn respond(&mut self, ticket: Ticket, response: Response) {
        self.responses.push((ticket, response));
    }

    pub fn has_responses(&self) -> bool {
        !self.responses.is_empty()
    }

    /// Lets the gossip and the responses go, behind the latest snapshot.
    pub fn flush(&mut self) {
        if !self.news.is_empty() {
            let news = core::mem::take(&mut self.news);
            self.push(Action::Gossip(None, news));
        }
        for (ticket, response) in core::mem::take(&mut self.responses) {
            self.push(Action::Respond(ticket, response));
        }
    }
}

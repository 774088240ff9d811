//! How the node's tasks reach the engine, which runs on the driver's thread.

use donar_core::engine::{Event, Request, Response};
use donar_core::id::{AccountId, ReplicaId, ServiceId};
use donar_core::name::Key;
use donar_core::policy::Service;
use donar_core::report::{Overview, Status};
use donar_core::update::Refusal;
use donar_core::zone::Zone;
use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use tokio::sync::oneshot::{self, Sender};

/// Something for the driver.
pub enum Message {
    Event(Event),
    /// The operator's zones were loaded again.
    Zones(Vec<Zone>),
    Request(AccountId, Request, Sender<Response>),
    Question(Question),
    /// Reply once the plugins of one service, or of all, have given their costs.
    AwaitCosts(Option<ServiceId>, Sender<()>),
    Stop,
}

/// What the node itself wants to know. It waits for no account's turn.
pub enum Question {
    Overview(String, Sender<Overview>),
    Readings(Sender<Readings>),
    Failures(Sender<BTreeMap<ReplicaId, String>>),
    IsTheOperators(Key, Sender<bool>),
}

/// The engine's state, for metrics.
pub struct Readings {
    /// How many regions the geo sources locate.
    pub regions: usize,
    pub services: Vec<ServiceReading>,
}

#[derive(Debug)]
pub struct ServiceReading {
    pub status: Status,
    pub policy: Arc<Service>,
    /// How often this node has answered with each replica.
    pub answers: Vec<u64>,
}

/// The sending end. Each method that returns `None` does so only if the node is stopping.
#[derive(Clone)]
pub struct Mailbox(mpsc::Sender<Message>);

impl Mailbox {
    pub fn new() -> (Self, mpsc::Receiver<Message>) {
        let (sender, receiver) = mpsc::channel();
        (Self(sender), receiver)
    }

    /// A message for a driver that has stopped is dropped.
    pub fn send(&self, message: Message) {
        let _ = self.0.send(message);
    }

    pub fn tell(&self, event: Event) {
        self.send(Message::Event(event));
    }

    /// The response comes once queries see the request's effect.
    pub async fn request(&self, account: AccountId, request: Request) -> Response {
        let (reply, response) = oneshot::channel();
        self.send(Message::Request(account, request, reply));
        response.await.unwrap_or_else(|_| Err(shutting_down()))
    }

    /// Waits, at most for `patience`, until queries see the plugin costs of one service or of all.
    pub async fn await_costs(&self, service: Option<ServiceId>, patience: Duration) {
        let (reply, costed) = oneshot::channel();
        self.send(Message::AwaitCosts(service, reply));
        let _ = tokio::time::timeout(patience, costed).await;
    }

    pub async fn overview(&self, service: String) -> Option<Overview> {
        self.ask(|reply| Question::Overview(service, reply)).await
    }

    pub async fn readings(&self) -> Option<Readings> {
        self.ask(Question::Readings).await
    }

    pub async fn failures(&self) -> Option<BTreeMap<ReplicaId, String>> {
        self.ask(Question::Failures).await
    }

    pub async fn is_the_operators(&self, name: Key) -> Option<bool> {
        self.ask(|reply| Question::IsTheOperators(name, reply))
            .await
    }

    async fn ask<T>(&self, question: impl FnOnce(Sender<T>) -> Question) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.send(Message::Question(question(reply)));
        answer.await.ok()
    }
}

pub fn shutting_down() -> Refusal {
    Refusal::Unavailable("the node is shutting down".into())
}

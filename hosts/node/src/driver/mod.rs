//! Drives the core's [`Engine`] on a thread of its own: events go in, and actions are carried out.
//!
//! Nothing is decided here. `jobs` runs what takes time, and `notices` logs and counts.

mod jobs;
mod lookups;
mod mesh;
mod notices;
mod questions;
mod thread;

pub use mesh::event_of;
pub use thread::DriverThread;

use crate::mailbox::{Message, Question};
use crate::shared::Shared;
use anyhow::Result;
use donar_core::engine::{Action, Engine, Event, Now, Response, Settings, Ticket};
use donar_core::geo::Atlas;
use donar_core::id::{ReplicaId, ServiceId};
use donar_core::zone::Zone;
use donar_dns::AmplificationGuard;
use donar_serving::beacon::Labels;
use jobs::Jobs;
use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use tokio::sync::oneshot::Sender;

/// How often picks are collected and timers are looked at. Rounds that fall due in one tick share
/// a snapshot, which spares the query threads' caches.
const TICK: Duration = Duration::from_millis(25);
/// So many messages at most are taken before the next snapshot goes out.
const MESSAGES_PER_PASS: usize = 1000;
/// Accounts' work stops after this long, so that responses and new rules go out.
const WORK_PER_PASS: Duration = Duration::from_millis(10);

/// What a driver starts from, besides the store.
pub struct Start {
    pub atlas: Arc<Atlas>,
    pub zones: Vec<Zone>,
    /// All nodes of a mesh have the same, so that they accept each other's cookies and labels.
    pub secret: [u8; 32],
    /// What the process before this one found down.
    pub inherited_failures: BTreeMap<ReplicaId, String>,
}

pub struct Driver {
    engine: Engine,
    shared: Arc<Shared>,
    jobs: Jobs,
    /// What the DNS server reads: the engine's latest snapshot, and the node's keys.
    dns_snapshot: donar_dns::Snapshot,
    /// Those who wait for the engine's responses.
    requesters: HashMap<Ticket, Sender<Response>>,
    tickets_given: u64,
    /// These are answered at the end of the pass, when the engine's state is published.
    questions: Vec<Question>,
    awaiting_costs: Vec<(Option<ServiceId>, Sender<()>)>,
    next_tick: Duration,
}

impl Driver {
    /// Publishes rules for everything in the store. It must be called inside a Tokio runtime.
    pub fn new(shared: Arc<Shared>, start: Start) -> Result<Self> {
        let settings = Settings {
            node: shared.mesh.id(),
            zone: shared.config.zone.clone(),
            atlas: start.atlas,
            proof_interval: shared.config.validation_interval,
            drains: shared.mesh.disk().drains()?,
            site_drains: shared.mesh.disk().site_drains()?,
            inherited_failures: start.inherited_failures,
        };
        let mut dns_snapshot = donar_dns::Snapshot::default();
        let guard = AmplificationGuard::new(&start.secret, shared.config.rate_limit);
        dns_snapshot.guard = Some(Arc::new(guard));
        dns_snapshot.labels = Some(Arc::new(Labels::new(&start.secret)));
        let mut driver = Self {
            engine: Engine::new(settings, now(&shared)),
            jobs: Jobs::new(shared.clone()),
            dns_snapshot,
            shared,
            requesters: HashMap::new(),
            tickets_given: 0,
            questions: Vec::new(),
            awaiting_costs: Vec::new(),
            next_tick: Duration::ZERO,
        };
        driver.tell_engine(Event::OperatorZones(start.zones));
        driver.look_at_mesh();
        driver.load_services();
        driver.work(Duration::MAX);
        Ok(driver)
    }

    /// Each turn reads the clock anew, so that the services' probes do not all fall due together.
    fn load_services(&mut self) {
        while let Some(turn) = self.engine.take_turn(now(&self.shared)) {
            self.carry_out_actions(now(&self.shared));
            self.engine.charge(turn, Duration::ZERO);
        }
    }

    /// Goes on until it is told to stop.
    fn run(mut self, mailbox: &mpsc::Receiver<Message>) {
        loop {
            let first = match mailbox.recv_timeout(self.time_to_wait()) {
                Ok(message) => Some(message),
                Err(mpsc::RecvTimeoutError::Timeout) => None,
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            };
            let waiting = first.into_iter().chain(mailbox.try_iter());
            let messages: Vec<Message> = waiting.take(MESSAGES_PER_PASS).collect();
            // Only now, so that each request sees every change that came before it.
            self.look_at_mesh();
            for message in messages {
                let flow = self.take(message);
                if flow.is_break() {
                    return;
                }
            }
            self.work(WORK_PER_PASS);
            self.answer_questions();
        }
    }

    fn time_to_wait(&self) -> Duration {
        if self.engine.has_work() {
            return Duration::ZERO;
        }
        self.next_tick.saturating_sub(self.shared.mesh.now())
    }

    fn tell_engine(&mut self, event: Event) {
        self.engine.handle(now(&self.shared), event);
    }

    fn look_at_mesh(&mut self) {
        self.tell_engine(Event::Presence(self.shared.mesh.presence()));
        self.tell_engine(Event::Catalog(mesh::take_changes(&self.shared.mesh)));
        // A node that is joining must know its members by the time that it answers.
        let is_tick_due = self.shared.mesh.now() >= self.next_tick;
        if is_tick_due || !self.shared.ready.load(Relaxed) {
            self.tell_engine(Event::Members(mesh::members(&self.shared.mesh)));
        }
    }

    fn take(&mut self, message: Message) -> ControlFlow<()> {
        match message {
            Message::Event(event) => {
                if let Event::Finished(job, _) = &event {
                    self.jobs.forget(*job);
                }
                self.tell_engine(event);
            }
            Message::Zones(zones) => self.tell_engine(Event::OperatorZones(zones)),
            Message::Request(account, request, requester) => {
                self.tickets_given += 1;
                let ticket = Ticket(self.tickets_given);
                self.requesters.insert(ticket, requester);
                self.tell_engine(Event::Request(ticket, account, request));
            }
            Message::Question(question) => self.questions.push(question),
            Message::AwaitCosts(service, waiter) => self.awaiting_costs.push((service, waiter)),
            Message::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    /// Gives accounts their turns until none has work or that time has passed, and publishes.
    fn work(&mut self, longest: Duration) {
        self.collect_from_queries();
        // The picks and the time must be of one moment, or rates come out wrong.
        let now = now(&self.shared);
        if now.monotonic >= self.next_tick {
            self.next_tick = now.monotonic + TICK;
            self.engine.handle(now, Event::Timeout);
        }
        self.carry_out_actions(now);

        let mut turn_started = self.shared.mesh.now();
        let deadline = turn_started.saturating_add(longest);
        while let Some(turn) = self.engine.take_turn(now) {
            // Storing an account's drains counts as its time too.
            self.carry_out_actions(now);
            let turn_ended = self.shared.mesh.now();
            let took = turn_ended - turn_started;
            if let Some(delay) = turn.round_delay {
                self.shared
                    .counters
                    .round(took, delay + (turn_started - now.monotonic));
            }
            let responses_wait = self.engine.charge(turn, took);
            if responses_wait || turn_ended >= deadline {
                break;
            }
            turn_started = turn_ended;
        }
        self.engine.publish();
        self.carry_out_actions(now);
    }

    fn collect_from_queries(&mut self) {
        let Shared {
            dns_channel,
            http_channel,
            mesh,
            ..
        } = &*self.shared;
        let mut observations = dns_channel.take_observations();
        observations.extend(http_channel.take_observations());
        self.engine
            .handle(now(&self.shared), Event::Observed(observations));
        let now = mesh.now();
        dns_channel.collect(|pick| self.engine.record(pick, now));
        http_channel.collect(|pick| self.engine.record(pick, now));
    }

    fn carry_out_actions(&mut self, now: Now) {
        while let Some(action) = self.engine.poll_action() {
            match action {
                Action::Publish(snapshot) => {
                    self.dns_snapshot.mapping = snapshot.clone();
                    self.shared.dns_channel.publish(self.dns_snapshot.clone());
                    self.shared.http_channel.publish(snapshot);
                }
                Action::Gossip(peer, news) => self.shared.mesh.gossip(peer, news),
                Action::Respond(ticket, response) => {
                    if let Some(requester) = self.requesters.remove(&ticket) {
                        let _ = requester.send(response);
                    }
                }
                Action::Start(id, job) => {
                    if let Some(result) = self.jobs.start(id, job) {
                        self.engine.handle(now, Event::Finished(id, result));
                    }
                }
                Action::Cancel(id) => self.jobs.cancel(id),
                Action::Notice(notice) => notices::report(notice, &self.shared.counters),
            }
        }
    }

    fn answer_questions(&mut self) {
        for question in self.questions.drain(..) {
            questions::answer(question, &self.engine, &self.shared.mesh);
        }
        let is_over = |(service, waiter): &mut (Option<ServiceId>, Sender<()>)| {
            waiter.is_closed() || !self.engine.awaits_costs(service.as_ref())
        };
        for (_, waiter) in self.awaiting_costs.extract_if(.., is_over) {
            let _ = waiter.send(());
        }
    }
}

fn now(shared: &Shared) -> Now {
    Now {
        monotonic: shared.mesh.now(),
        date: donar_system::now(),
    }
}

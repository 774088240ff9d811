//! The planner's thread, and how others hand it work.

use super::Planning;
use donar_core::id::AccountId;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use tokio::sync::oneshot;

/// How often picks are collected and rounds are started.
const TICK: Duration = Duration::from_millis(25);
/// Jobs done before the next snapshot goes out.
const JOBS_PER_TURN: usize = 1000;

/// Accounts' work stops after this long, so that replies and new rules go out.
const WORK_PER_TURN: Duration = Duration::from_millis(10);

pub(super) type Afterwards = Box<dyn FnOnce() + Send>;
pub(super) type Request = Box<dyn FnOnce(&mut Planning) -> Afterwards + Send>;

pub enum Job {
    /// For an account, or for the node itself.
    Run(Option<AccountId>, Request),
    Stop,
}

#[derive(Clone)]
pub struct Handle(mpsc::Sender<Job>);

pub fn channel() -> (Handle, mpsc::Receiver<Job>) {
    let (sender, receiver) = mpsc::channel();
    (Handle(sender), receiver)
}

impl Handle {
    pub fn post(&self, job: impl FnOnce(&mut Planning) + Send + 'static) {
        drop(self.ask(job));
    }

    /// The result comes once queries see the job's effect.
    pub fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Planning) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        self.ask_for(None, job)
    }

    /// An account's job waits for its turn, and then sees every command of that account applied so far.
    pub fn ask_for<T: Send + 'static>(
        &self,
        account: Option<AccountId>,
        job: impl FnOnce(&mut Planning) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, receiver) = oneshot::channel();
        let _ = self.0.send(Job::Run(
            account,
            Box::new(|planning| {
                let result = job(planning);
                Box::new(|| drop(sender.send(result)))
            }),
        ));
        receiver
    }
}

pub struct PlanningThread {
    handle: Handle,
    ended: oneshot::Receiver<()>,
}

impl PlanningThread {
    pub async fn ended(&mut self) {
        if !self.ended.is_terminated() {
            let _ = (&mut self.ended).await;
        }
    }

    pub async fn stop(mut self) {
        let _ = self.handle.0.send(Job::Stop);
        self.ended().await;
    }
}

impl Planning {
    pub fn spawn(self, jobs: mpsc::Receiver<Job>) -> std::io::Result<PlanningThread> {
        let (alive, ended) = oneshot::channel();
        let handle = self.shared.planning.clone();
        std::thread::Builder::new()
            .name("planner".into())
            .spawn(move || {
                let _alive = alive;
                self.run(&jobs);
            })?;
        Ok(PlanningThread { handle, ended })
    }

    fn run(mut self, jobs: &mpsc::Receiver<Job>) {
        let mut scheduled = Duration::ZERO;
        loop {
            let wait = if self.agenda.is_empty() {
                (scheduled + TICK).saturating_sub(self.now())
            } else {
                Duration::ZERO
            };
            let first = match jobs.recv_timeout(wait) {
                Err(RecvTimeoutError::Disconnected) => return,
                received => received.ok(),
            };
            let turn: Vec<Job> = first
                .into_iter()
                .chain(jobs.try_iter())
                .take(JOBS_PER_TURN)
                .collect();
            self.presence = self.shared.mesh.presence();
            self.schedule_changes();
            let mut own_jobs = Vec::new();
            for job in turn {
                match job {
                    Job::Run(Some(account), request) => self.agenda.add_request(account, request),
                    Job::Run(None, request) => own_jobs.push(request),
                    Job::Stop => return,
                }
            }
            if self.now() >= scheduled + TICK {
                scheduled = self.now();
                self.schedule_rounds();
            }
            let mut replies = self.work(WORK_PER_TURN);
            self.collect_observations();
            replies.extend(own_jobs.into_iter().map(|request| request(&mut self)));
            self.follow_time();
            self.publish();
            replies.into_iter().for_each(|reply| reply());
        }
    }
}

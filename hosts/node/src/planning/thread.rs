//! The planner's thread, and how others hand it work.

use super::Planning;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use tokio::sync::oneshot;

/// How often sightings are collected and rounds are started.
const TICK: Duration = Duration::from_millis(25);
/// Jobs done before the next snapshot goes out.
const JOBS_PER_TURN: usize = 1000;

type Afterwards = Box<dyn FnOnce() + Send>;

pub enum Job {
    Run(Box<dyn FnOnce(&mut Planning) -> Afterwards + Send>),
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

    /// The job sees every command applied so far, and its result comes once queries see its effect.
    pub fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Planning) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, receiver) = oneshot::channel();
        let _ = self.0.send(Job::Run(Box::new(|planning| {
            let result = job(planning);
            Box::new(|| drop(sender.send(result)))
        })));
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
        std::thread::Builder::new().name("planner".into()).spawn(move || {
            let _alive = alive;
            self.run(&jobs);
        })?;
        Ok(PlanningThread { handle, ended })
    }

    fn run(mut self, jobs: &mpsc::Receiver<Job>) {
        loop {
            let first = match jobs.recv_timeout(TICK) {
                Err(RecvTimeoutError::Disconnected) => return,
                received => received.ok(),
            };
            let turn: Vec<Job> = first.into_iter().chain(jobs.try_iter()).take(JOBS_PER_TURN).collect();
            self.presence = self.shared.mesh.presence();
            self.collect_sightings();
            self.follow_catalog();
            self.collect_observations();
            let mut replies = Vec::new();
            for job in turn {
                let Job::Run(job) = job else { return };
                replies.push(job(&mut self));
            }
            self.follow_time();
            self.run_rounds();
            self.publish();
            replies.into_iter().for_each(|reply| reply());
        }
    }
}

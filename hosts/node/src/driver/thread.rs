//! Starts and stops the driver's thread.

use super::Driver;
use crate::mailbox::{Mailbox, Message};
use std::sync::mpsc;
use tokio::sync::oneshot;

pub struct DriverThread {
    mailbox: Mailbox,
    /// The thread holds the sender, and drops it however it ends.
    ended: oneshot::Receiver<()>,
}

impl DriverThread {
    pub fn spawn(driver: Driver, messages: mpsc::Receiver<Message>) -> std::io::Result<Self> {
        let (alive, ended) = oneshot::channel();
        let mailbox = driver.shared.engine.clone();
        std::thread::Builder::new()
            .name("planner".into())
            .spawn(move || {
                let _alive = alive;
                driver.run(&messages);
            })?;
        Ok(Self { mailbox, ended })
    }

    pub async fn ended(&mut self) {
        if !self.ended.is_terminated() {
            let _ = (&mut self.ended).await;
        }
    }

    pub async fn stop(mut self) {
        self.mailbox.send(Message::Stop);
        self.ended().await;
    }
}

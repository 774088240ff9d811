//! Runs plugins away from queries and rounds, and shares the time fairly among accounts.

use anyhow::{Context, Result};
use donar_core::catalog::Plugin;
use donar_core::cost::Matrix;
use donar_core::id::AccountId;
use donar_core::plan::Inputs;
use donar_sandbox::Sandbox;
use foldhash::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use tokio::sync::{Semaphore, oneshot};

/// An account has one run at a time, so no account alone can take all of these.
const RUNS_AT_ONCE: usize = 4;
const NICENESS: i32 = 10;
/// Holds a plugin's own stack several times over.
const STACK_BYTES: usize = 8 << 20;

pub struct Plugins {
    /// Made at the first use, since most nodes run no plugin.
    sandbox: Arc<OnceLock<Result<Sandbox>>>,
    runs: Arc<Semaphore>,
    turns: Mutex<HashMap<AccountId, Weak<tokio::sync::Mutex<()>>>>,
}

impl Plugins {
    pub fn new() -> Self {
        Self {
            sandbox: Arc::default(),
            runs: Arc::new(Semaphore::new(RUNS_AT_ONCE)),
            turns: Mutex::default(),
        }
    }

    pub async fn costs(
        &self,
        account: AccountId,
        plugin: Plugin,
        inputs: Inputs,
    ) -> Result<Matrix> {
        // The thread holds these, so giving up on a run does not make room for another.
        let permits = (
            self.turn(account).lock_owned().await,
            self.runs.clone().acquire_owned().await?,
        );
        let (sandbox, (reply, result)) = (self.sandbox.clone(), oneshot::channel());
        std::thread::Builder::new()
            .name("plugin".into())
            .stack_size(STACK_BYTES)
            .spawn(move || {
                let _permits = permits;
                let sandbox = sandbox
                    .get_or_init(Sandbox::new)
                    .as_ref()
                    .map_err(|error| anyhow::anyhow!("{error:#}"));
                // On Linux this concerns one thread, and the compiler that it starts.
                let _ = rustix::process::nice(NICENESS);
                reply.send(sandbox.and_then(|sandbox| sandbox.costs(&plugin, &inputs)))
            })?;
        result.await.context("the sandbox failed")?
    }

    fn turn(&self, account: AccountId) -> Arc<tokio::sync::Mutex<()>> {
        let mut turns = self.turns.lock().unwrap_or_else(PoisonError::into_inner);
        turns.retain(|_, turn| turn.strong_count() > 0);
        let turn = turns
            .get(&account)
            .and_then(Weak::upgrade)
            .unwrap_or_default();
        turns.insert(account, Arc::downgrade(&turn));
        turn
    }
}

//! Runs plugins away from queries and rounds, and shares the time fairly among accounts.

use anyhow::{Context, Result};
use donar_core::catalog::Plugin;
use donar_core::cost::Matrix;
use donar_core::id::AccountId;
use donar_core::plan::Inputs;
use donar_sandbox::Sandbox;
use foldhash::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use tokio::sync::{OwnedMutexGuard, OwnedSemaphorePermit, Semaphore, oneshot};

/// How many plugins run at once. An account has one run at a time, so none can take them all.
const RUNS_AT_ONCE: usize = 4;
/// How far a plugin's thread lowers its priority, to yield the processor to queries and rounds.
const NICENESS: i32 = 10;
/// The stack of a plugin's thread, which holds the plugin's own several times over.
const STACK_BYTES: usize = 8 << 20;

/// Runs cost plugins, each on a thread of its own.
pub struct Plugins {
    /// Made at the first use, since most nodes run no plugin.
    sandbox: Arc<OnceLock<Result<Sandbox>>>,
    /// Has a permit for each run that may be under way.
    runs: Arc<Semaphore>,
    /// The lock of each account that has a run under way or waiting.
    account_locks: Mutex<HashMap<AccountId, Weak<AccountLock>>>,
}

type AccountLock = tokio::sync::Mutex<()>;

/// The right to run one plugin.
struct Permits {
    _account: OwnedMutexGuard<()>,
    _run: OwnedSemaphorePermit,
}

impl Plugins {
    pub fn new() -> Self {
        Self {
            sandbox: Arc::default(),
            runs: Arc::new(Semaphore::new(RUNS_AT_ONCE)),
            account_locks: Mutex::default(),
        }
    }

    /// Waits for the account's turn, and returns the costs that the plugin computes.
    pub async fn costs(
        &self,
        account: AccountId,
        plugin: Plugin,
        inputs: Inputs,
    ) -> Result<Matrix> {
        let permits = self.acquire(account).await?;
        let sandbox = self.sandbox.clone();
        let (reply, result) = oneshot::channel();
        std::thread::Builder::new()
            .name("plugin".into())
            .stack_size(STACK_BYTES)
            .spawn(move || {
                // The thread holds these, so giving up on a run does not make room for another.
                let _permits = permits;
                let costs = run(&sandbox, &plugin, &inputs);
                let _ = reply.send(costs);
            })?;
        result.await.context("the sandbox failed")?
    }

    async fn acquire(&self, account: AccountId) -> Result<Permits> {
        let account_guard = self.account_lock(account).lock_owned().await;
        let run_permit = self.runs.clone().acquire_owned().await?;
        Ok(Permits {
            _account: account_guard,
            _run: run_permit,
        })
    }

    fn account_lock(&self, account: AccountId) -> Arc<AccountLock> {
        let mut locks = self
            .account_locks
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        locks.retain(|_, lock| lock.strong_count() > 0);
        let existing = locks.get(&account).and_then(Weak::upgrade);
        let lock = existing.unwrap_or_default();
        locks.insert(account, Arc::downgrade(&lock));
        lock
    }
}

/// Runs a plugin on the calling thread, and lowers that thread's priority for good.
fn run(sandbox: &OnceLock<Result<Sandbox>>, plugin: &Plugin, inputs: &Inputs) -> Result<Matrix> {
    let sandbox = sandbox.get_or_init(Sandbox::new);
    // On Linux this concerns one thread, and the compiler that it starts.
    let _ = rustix::process::nice(NICENESS);
    match sandbox {
        Ok(sandbox) => sandbox.costs(plugin, inputs),
        Err(error) => Err(anyhow::anyhow!("{error:#}")),
    }
}

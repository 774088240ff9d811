use tokio::runtime::Handle;
use tokio::task::{AbortHandle, Id};

/// A task that ends when this is dropped.
pub(super) struct Task(AbortHandle);

impl Task {
    pub fn spawn(runtime: &Handle, work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(runtime.spawn(work).abort_handle())
    }

    pub fn id(&self) -> Id {
        self.0.id()
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

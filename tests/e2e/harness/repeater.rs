//! Keeps queries or updates going while a test does something else.

use super::eventually;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

/// A thread that repeats one step until it is finished or dropped.
pub struct Repeater<T> {
    thread: Option<JoinHandle<Vec<T>>>,
    steps_done: Arc<AtomicUsize>,
    should_stop: Arc<AtomicBool>,
}

impl<T: Send + 'static> Repeater<T> {
    /// `step` is given its number, from 0.
    pub fn start(pause: Duration, mut step: impl FnMut(usize) -> T + Send + 'static) -> Self {
        let steps_done = Arc::new(AtomicUsize::new(0));
        let should_stop = Arc::new(AtomicBool::new(false));
        let thread = std::thread::spawn({
            let steps_done = steps_done.clone();
            let should_stop = should_stop.clone();
            move || {
                let mut results = Vec::new();
                while !should_stop.load(Relaxed) {
                    results.push(step(results.len()));
                    steps_done.store(results.len(), Relaxed);
                    std::thread::sleep(pause);
                }
                results
            }
        });
        Self {
            thread: Some(thread),
            steps_done,
            should_stop,
        }
    }

    /// Waits for a whole step that began after this call.
    #[track_caller]
    pub fn await_step(&self) {
        let under_way = self.steps_done.load(Relaxed) + 1;
        eventually("a background step ends", || {
            assert!(
                !self.thread.as_ref().unwrap().is_finished(),
                "a background step failed"
            );
            self.steps_done.load(Relaxed) > under_way
        });
    }

    /// Returns what each step gave, and fails the test if one panicked.
    #[track_caller]
    pub fn finish(mut self) -> Vec<T> {
        self.should_stop.store(true, Relaxed);
        self.thread
            .take()
            .unwrap()
            .join()
            .expect("a background step failed")
    }
}

impl<T> Drop for Repeater<T> {
    fn drop(&mut self) {
        self.should_stop.store(true, Relaxed);
    }
}

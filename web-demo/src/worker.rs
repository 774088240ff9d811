//! Jobs too slow for the page's own thread. A worker runs them in its own copy of this module.

use donar_sim::mesh::{Scenario, Simulation};
use leptos::prelude::*;
use serde::{Deserialize, Serialize};
use wasm_bindgen::prelude::*;
use web_sys::{MessageEvent, WorkerOptions, WorkerType};

/// Work for the worker.
#[derive(Serialize, Deserialize)]
pub enum Job {
    /// The exact least mean cost of a scenario, given as TOML, in one round.
    Optimum { scenario: String, round: usize },
}

/// Takes a job and gives its result, both as JSON; `null` if the job is impossible.
#[wasm_bindgen]
pub fn work(job: &str) -> String {
    result_of(job).unwrap_or_else(|| "null".into())
}

fn result_of(job: &str) -> Option<String> {
    let Job::Optimum { scenario, round } = serde_json::from_str(job).ok()?;
    let scenario = Scenario::from_toml(&scenario).ok()?;
    serde_json::to_string(&Simulation::optimum(&scenario, round)).ok()
}

/// The page's handle on a worker. It has none if the browser would not start one.
#[derive(Clone, Copy)]
pub struct Worker(StoredValue<Option<web_sys::Worker>, LocalStorage>);

impl Worker {
    /// `done` gets each job's result, in order. The worker ends with the view that made it.
    pub fn new<T: serde::de::DeserializeOwned>(done: impl Fn(Option<T>) + 'static) -> Self {
        let options = WorkerOptions::new();
        options.set_type(WorkerType::Module);
        let worker = web_sys::Worker::new_with_options("worker.js", &options).ok();
        let listener = move |event: MessageEvent| {
            let json = event.data().as_string();
            done(json.and_then(|json| serde_json::from_str(&json).ok()));
        };
        let listener = Closure::<dyn Fn(MessageEvent)>::new(listener).into_js_value();
        if let Some(worker) = &worker {
            worker.set_onmessage(Some(listener.unchecked_ref()));
        }
        let own = Self(StoredValue::new_local(worker));
        on_cleanup(move || own.with_worker(web_sys::Worker::terminate));
        own
    }

    /// Starts a job, once those before it have ended.
    pub fn post(self, job: &Job) {
        let message = JsValue::from(serde_json::to_string(job).unwrap_or_default());
        self.with_worker(|worker| drop(worker.post_message(&message)));
    }

    fn with_worker(self, action: impl FnOnce(&web_sys::Worker)) {
        if let Some(Some(worker)) = self.0.try_get_value() {
            action(&worker);
        }
    }
}

//! Jobs too slow for the page's own thread. A worker runs them in its own copy of this module.

use donar_sim::mesh::{Scenario, Simulation};
use leptos::prelude::*;
use serde::{Deserialize, Serialize};
use wasm_bindgen::prelude::*;
use web_sys::{MessageEvent, WorkerOptions, WorkerType};

#[derive(Serialize, Deserialize)]
pub enum Job {
    /// The exact least mean cost of a scenario, given as TOML, in one round.
    Optimum { scenario: String, round: usize },
}

/// Takes a job and gives its result, both as JSON; `null` if the job is impossible.
#[wasm_bindgen]
pub fn work(job: &str) -> String {
    let result = serde_json::from_str(job)
        .ok()
        .and_then(|job: Job| match job {
            Job::Optimum { scenario, round } => serde_json::to_string(&Simulation::optimum(
                &Scenario::from_toml(&scenario).ok()?,
                round,
            ))
            .ok(),
        });
    result.unwrap_or_else(|| "null".into())
}

#[derive(Clone, Copy)]
pub struct Worker(StoredValue<Option<web_sys::Worker>, LocalStorage>);

impl Worker {
    /// `done` gets each job's result, in order. The worker ends with the view that made it.
    pub fn new<T: serde::de::DeserializeOwned>(done: impl Fn(Option<T>) + 'static) -> Self {
        let options = WorkerOptions::new();
        options.set_type(WorkerType::Module);
        let worker = web_sys::Worker::new_with_options("worker.js", &options).ok();
        let listener = move |event: MessageEvent| {
            done(
                event
                    .data()
                    .as_string()
                    .and_then(|json| serde_json::from_str(&json).ok()),
            )
        };
        let listener = Closure::<dyn Fn(MessageEvent)>::new(listener).into_js_value();
        worker
            .iter()
            .for_each(|worker| worker.set_onmessage(Some(listener.unchecked_ref())));
        let own = Self(StoredValue::new_local(worker));
        on_cleanup(move || {
            own.0
                .try_with_value(|worker| worker.iter().for_each(web_sys::Worker::terminate))
                .unwrap_or_default()
        });
        own
    }

    pub fn post(self, job: &Job) {
        let message = JsValue::from(serde_json::to_string(job).unwrap_or_default());
        self.0.with_value(|worker| {
            worker
                .iter()
                .for_each(|worker| drop(worker.post_message(&message)))
        });
    }
}

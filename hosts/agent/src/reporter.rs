//! Sends a replica's load to a node, and logs when the outcome changes.

use anyhow::Result;
use donar_client::{Client, Error};
use donar_core::name::{ReplicaName, ServiceName};
use donar_core::observed::Load;
use donar_core::policy::Endpoint;
use donar_core::sharing::Alarm;
use donar_core::update::{Change, Refusal, Request};

/// Reports for one replica.
pub struct Reporter {
    client: Client,
    service: ServiceName,
    replica: ReplicaName,
    last_alarm: Alarm,
    /// Why the last report failed, so that a lasting failure is logged once.
    last_error: Option<String>,
    /// Whether a node has accepted any report.
    has_reported: bool,
}

impl Reporter {
    pub fn new(client: Client, service: ServiceName, replica: ReplicaName) -> Self {
        Self {
            client,
            service,
            replica,
            last_alarm: Alarm::Normal,
            last_error: None,
            has_reported: false,
        }
    }

    /// Sends one report. A refusal at the start is a mistake in the set-up, and is returned. Other
    /// failures may pass, so they are only logged.
    pub fn send(&mut self, load: Load) -> Result<()> {
        if load.alarm != self.last_alarm {
            tracing::info!(alarm = ?load.alarm, "utilisation crossed a threshold");
        }
        self.last_alarm = load.alarm;
        match self.send_or_renew(load) {
            Ok(full_name) => self.log_success(full_name),
            Err(error @ Error::Refused(Refusal::Forbidden(_) | Refusal::Invalid(_)))
                if !self.has_reported =>
            {
                return Err(error.into());
            }
            Err(error) => self.log_failure(&error),
        }
        Ok(())
    }

    /// Returns the service's full name.
    fn send_or_renew(&self, load: Load) -> Result<String, Error> {
        let request = Request::Load {
            service: self.service.clone(),
            replica: self.replica.clone(),
            load,
        };
        match self.client.send(&request) {
            Err(Error::Refused(Refusal::NotCurrent)) => self.renew(),
            sent => sent,
        }
    }

    /// Adds an expired replica again. It keeps every setting that the request leaves out.
    fn renew(&self) -> Result<String, Error> {
        if self.has_reported {
            tracing::warn!("the replica had expired; keep --interval well below its lifetime");
        }
        self.client.send(&Request::Change(Change::Add {
            service: self.service.clone(),
            endpoint: Box::new(Endpoint::new(self.replica.clone(), Vec::new())),
            limit: None,
        }))
    }

    fn log_success(&mut self, full_name: String) {
        if self.last_error.is_some() || !self.has_reported {
            tracing::info!(service = full_name, "reporting");
        }
        self.last_error = None;
        self.has_reported = true;
    }

    fn log_failure(&mut self, error: &Error) {
        let message = error.to_string();
        if self.last_error.as_ref() != Some(&message) {
            tracing::warn!("cannot report: {message}");
        }
        self.last_error = Some(message);
    }
}

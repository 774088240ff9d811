//! The exchanges with a node that several commands have in common.

use crate::output;
use anyhow::{Context, Result, ensure};
use donar_client::{Client, Error};
use donar_core::id::AccountId;
use donar_core::name::ServiceName;
use donar_core::policy::Service;
use donar_core::report::Status;
use donar_core::update::{Change, Query, Request};
use serde::de::DeserializeOwned;

/// A client of one node, for the length of one command.
pub struct Session {
    pub client: Client,
    /// Whether to print JSON instead of text.
    pub json: bool,
}

impl Session {
    /// Reads a service's own name, or the full one that `apply` printed.
    pub fn service(&self, text: &str) -> Result<ServiceName> {
        let text = donar_files::idn::to_ascii(text).map_err(anyhow::Error::msg)?;
        let mut labels = text.split('.');
        let name = labels.next().unwrap_or_default();
        let Some(Ok(account)) = labels.next().map(str::parse::<AccountId>) else {
            return Ok(text.parse()?);
        };
        ensure!(
            account == self.client.account(),
            "{text} belongs to another account; this key's is {}",
            self.client.account()
        );
        Ok(name.parse()?)
    }

    /// Sends a request whose reply is a report in JSON.
    pub fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        let reply = self.client.send(request)?;
        serde_json::from_str(&reply).context("the node's report cannot be read")
    }

    /// Fetches one of the account's reports.
    pub fn query<T: DeserializeOwned>(&self, query: Query) -> Result<T> {
        self.ask(&Request::Query(query))
    }

    /// Fetches a service's status.
    pub fn status(&self, service: ServiceName) -> Result<Status> {
        self.query(Query::Status { service })
    }

    /// Fetches a service's policy.
    pub fn export(&self, service: &str) -> Result<Service> {
        let service = self.service(service)?;
        let text: String = self.query(Query::Export { service })?;
        Ok(donar_files::service::parse(&text)?)
    }

    /// Fetches a service's policy, to say later what a change has done to it. It is `None` if the
    /// node will not tell, as it does not tell a delegate.
    pub fn policy_before_change(&self, service: &ServiceName) -> Result<Option<Service>> {
        match self.export(service.as_str()) {
            Ok(policy) => Ok(Some(policy)),
            Err(error) if matches!(error.downcast_ref(), Some(Error::Unreachable { .. })) => {
                Err(error)
            }
            Err(_) => Ok(None),
        }
    }

    /// Makes a change, and prints the full name that it concerns.
    pub fn change(&self, change: Change) -> Result<()> {
        let name = self.client.send(&Request::Change(change))?;
        self.print_name(&name)
    }

    /// Prints the full name with which a node confirmed a request.
    pub fn print_name(&self, name: &str) -> Result<()> {
        if self.json {
            return output::json(&serde_json::json!({ "name": name }));
        }
        output::say(output::one_line(name));
        Ok(())
    }

    /// Prints a service's warnings after a change. The change is in force by then, so failing to
    /// fetch them is no failure.
    pub fn print_warnings(&self, service: ServiceName) {
        if let Ok(status) = self.status(service) {
            for warning in &status.warnings {
                output::warn(warning);
            }
        }
    }
}

//! Which node to talk to, and as whom.

use crate::address::resolve;
use anyhow::{Context, Result, ensure};
use donar_client::{Client, keys};
use donar_core::id::AccountId;
use donar_core::name::ServiceName;
use donar_core::update::{Change, Credentials, Query, Request};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(next_help_heading = "Account options")]
pub struct Access {
    /// The key that signs updates
    #[arg(
        long,
        global = true,
        env = "DONAR_KEY",
        default_value = "donar.key",
        value_name = "FILE"
    )]
    pub key: PathBuf,
    /// Any node's update listener
    #[arg(
        long,
        global = true,
        env = "DONAR_NODE",
        default_value = "127.0.0.1:5301",
        value_name = "ADDRESS"
    )]
    node: String,
    /// Act for one replica of another key's account
    #[arg(long, global = true, env = "DONAR_DELEGATION", value_name = "FILE")]
    delegation: Option<PathBuf>,
    /// Report as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Access {
    pub fn session(&self) -> Result<Session> {
        let delegation = self
            .delegation
            .as_deref()
            .map(keys::read_delegation)
            .transpose()?;
        let credentials = Credentials {
            key: keys::read_key(&self.key)?,
            delegation,
        };
        Ok(Session {
            client: Client::new(resolve(&self.node).context("--node")?, credentials),
            json: self.json,
        })
    }
}

pub struct Session {
    pub client: Client,
    pub json: bool,
}

impl Session {
    /// Takes a service's own name, or the full one that `apply` printed.
    pub fn service(&self, text: &str) -> Result<ServiceName> {
        let mut labels = text.split('.');
        let (Some(name), Some(Ok(account))) =
            (labels.next(), labels.next().map(str::parse::<AccountId>))
        else {
            return Ok(text.parse()?);
        };
        ensure!(
            account == self.client.account(),
            "{text} belongs to another account; this key's is {}",
            self.client.account()
        );
        Ok(name.parse()?)
    }

    pub fn query<T: serde::de::DeserializeOwned>(&self, query: Query) -> Result<T> {
        serde_json::from_str(&self.client.send(&Request::Query(query))?)
            .context("the node's report cannot be read")
    }

    pub fn export(&self, service: &str) -> Result<donar_core::policy::Service> {
        Ok(donar_files::service::parse(&self.query::<String>(
            Query::Export {
                service: self.service(service)?,
            },
        )?)?)
    }

    /// Makes a change, and prints the full name that it concerns.
    pub fn change(&self, change: Change) -> Result<()> {
        self.confirm(&self.client.send(&Request::Change(change))?)
    }

    pub fn confirm(&self, name: &str) -> Result<()> {
        if self.json {
            return crate::output::json(&serde_json::json!({ "name": name }));
        }
        crate::output::say(crate::output::one_line(name));
        Ok(())
    }
}

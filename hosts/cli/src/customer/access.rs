//! The flags that every command takes: which node to talk to, as whom, and in what form to report.

use super::session::Session;
use crate::address::resolve;
use anyhow::{Context, Result};
use donar_client::{Client, keys};
use donar_core::update::Credentials;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(next_help_heading = "Account options")]
pub struct Access {
    /// The key that signs updates: its file, or the key itself
    #[arg(
        long,
        global = true,
        env = "DONAR_KEY",
        hide_env_values = true,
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
    #[arg(
        long,
        global = true,
        env = "DONAR_DELEGATION",
        hide_env_values = true,
        value_name = "FILE"
    )]
    delegation: Option<PathBuf>,
    /// Report as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Access {
    /// Reads the credentials and looks the node up. It sends nothing yet.
    pub fn session(&self) -> Result<Session> {
        let delegation = match &self.delegation {
            Some(file) => Some(keys::read_delegation(file)?),
            None => None,
        };
        let key = keys::read_key(&self.key)?;
        let node = resolve(&self.node).context("--node")?;
        Ok(Session {
            client: Client::new(node, Credentials { key, delegation }),
            json: self.json,
        })
    }
}
